"""Tell the samples of an array from the blanks and the excluded ones, and pair each sample with its blanks."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import xarray as xr

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask._file_roles import is_aqualog_blank, is_processed
from mwdask._types import Label
from mwdask.fluorescence._log import SampleLog
from mwdask.fluorescence._names import partners
from mwdask.preprocessing._pairing import find_labels, texts

_MEAN_OF_ALL = "every sample gets the mean of all blanks"


class Batch(NamedTuple):
    """The samples to model, and the blanks that were measured with them."""

    samples: xr.DataArray
    blanks: xr.DataArray | None  # with the sample dim first


class PairedBlanks(NamedTuple):
    """As `SubtractBlank` takes them."""

    blanks: xr.DataArray
    by: str | None
    names: list[str]  # for each sample, which blanks it gets


def separate_blanks(X: xr.DataArray, dim: str, blank: xr.DataArray | str | None, exclude: Collection[Label]) -> Batch:
    """`blank` is the blanks themselves, or a text that marks them among the samples."""
    if (exclude or blank is not None) and dim not in X.coords:
        X = X.assign_coords({dim: X[dim].values})
    if exclude:
        remedy = f"give exclude (--exclude) some of {listing(texts(X[dim]))}"
        X = X.drop_isel({dim: find_labels(np.array(list(exclude), object), X[dim].values, "the data", remedy)})
    if blank is None:
        _warn_of_mixed_kinds(X, dim)
        batch = Batch(X, None)
    elif isinstance(blank, str):
        batch = _blanks_by_label(_without_processed(X, dim), dim, blank)
    else:
        batch = Batch(_without_processed(X, dim), _without_processed(_stacked(blank, X, dim), dim, are_blanks=True))
    if not batch.samples.sizes[dim]:
        raise InputError("no sample is left beside the blanks and the excluded ones: check --blank and --exclude")
    return batch


def _warn_of_mixed_kinds(X: xr.DataArray, dim: str) -> None:
    blanks = [label for label in texts(X[dim]) if is_aqualog_blank(label)]
    if blanks:
        mark = "BEM" if blanks[0].endswith("BEM") else "Blank"
        warn(DataWarning(f"{listing(blanks)} are blanks, but count as samples: pass blank={mark!r} (--blank {mark})"))


def _without_processed(X: xr.DataArray, dim: str, are_blanks: bool = False) -> xr.DataArray:
    """A matrix from which the instrument has subtracted the blank is neither a blank nor a raw sample."""
    labels = texts(X[dim])
    processed = np.array([is_processed(label) for label in labels])
    if not processed.any():
        return X
    if processed.all() or (not are_blanks and all(map(is_aqualog_blank, labels[~processed]))):
        raise InputError(
            f"the instrument has subtracted the blank from {listing(labels[processed])}: export the raw samples too, "
            "or leave out blank (--blank) and its files"
        )
    warn(DataWarning(f"left out {listing(labels[processed])}, from which the instrument has subtracted the blank"))
    return X.isel({dim: ~processed})


def _blanks_by_label(X: xr.DataArray, dim: str, text: str) -> Batch:
    labels = texts(X[dim])
    is_blank = labels.str.casefold().str.contains(text.casefold(), regex=False)
    if text.upper() == "BEM" and labels.str.endswith("BEM").any():  # and not a sample called Bemidji
        is_blank = labels.str.endswith("BEM")
    if not is_blank.any():
        raise InputError(
            f"blank (--blank) is {text!r}, which is neither a file nor part of a label ({listing(labels)}): "
            "give the blanks' file or folder, or what their names share"
        )
    return Batch(X.isel({dim: ~is_blank}), X.isel({dim: is_blank}).compute().transpose(dim, ...))


def _stacked(blanks: object, X: xr.DataArray, dim: str) -> xr.DataArray:
    """With `dim` first, also if there is only one."""
    if not isinstance(blanks, xr.DataArray):
        raise InputError(f"blank must be a DataArray or a text, not a {type(blanks).__name__}: read it with mw.read")
    if "sample" in blanks.dims:
        blanks = blanks.rename(sample=dim)
    if {*blanks.dims} == {*X.dims} - {dim}:
        blanks = blanks.expand_dims(dim)
    if dim not in blanks.dims:
        raise InputError(f"blank (--blank) has the dims {listing(blanks.dims)}: give excitation-emission matrices")
    return blanks.transpose(dim, ...)


def pair_blanks(samples: xr.DataArray, blanks: xr.DataArray, by: str | None, log: SampleLog | None) -> PairedBlanks:
    """Without `by` the first of these counts: the log, the names, the folders, and the mean of all."""
    dim = str(blanks.dims[0])
    names = list(texts(samples[dim]))
    blank_names = list(texts(blanks[dim]))
    if by is None or by == "sample":
        own = None if log is None else log.positions("blank", blank_names)
        found = own or partners(names, blank_names, "the blank")
        if None not in found:
            return _each_with_its_own(samples, blanks, [position for position in found if position is not None])
        lacking = [name for name, position in zip(names, found, strict=True) if position is None]
        by = dim if by else _by_folder(samples, blanks)
        if by is None and len(lacking) < len(names) and len(blank_names) > 1:
            warn(DataWarning(f"{listing(lacking)} have no blank of their own, unlike the others: {_MEAN_OF_ALL}"))
    elif by.lower() == "none":
        by = None

    if by is None or by not in blanks.coords or by not in samples.coords:
        return PairedBlanks(blanks, by, [_in_words(blank_names)] * len(names))
    groups = texts(blanks[by])
    of_samples = [_in_words(list(np.array(blank_names)[groups == group])) for group in texts(samples[by])]
    return PairedBlanks(blanks, by, of_samples)


def _each_with_its_own(samples: xr.DataArray, blanks: xr.DataArray, positions: list[int]) -> PairedBlanks:
    dim = str(blanks.dims[0])
    names = list(texts(blanks[dim])[positions])
    if names != list(texts(samples[dim])):
        blanks = blanks.isel({dim: positions}).assign_coords({dim: samples[dim].values})
    return PairedBlanks(blanks, dim, names)


def _in_words(blank_names: list[str]) -> str:
    return blank_names[0] if len(blank_names) == 1 else f"the mean of {listing(blank_names, 4)}"


def _by_folder(samples: xr.DataArray, blanks: xr.DataArray) -> str | None:
    if "folder" not in samples.coords or "folder" not in blanks.coords:
        return None
    with_samples = set(samples["folder"].values)
    with_blanks = set(np.atleast_1d(blanks["folder"].values))
    in_several = len(with_blanks) > 1
    beside_samples = bool(with_samples & with_blanks)
    if in_several and beside_samples:
        return "folder"
    lacking = with_samples - with_blanks
    if lacking and (in_several or beside_samples):
        warn(DataWarning(f"the folders {listing(sorted(lacking))} have no blank: {_MEAN_OF_ALL}"))
    return None
