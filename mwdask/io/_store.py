"""`save` and `load`: models and results as labelled zarr stores. The format is in docs/store.md."""

import json
import warnings
from collections.abc import Container
from functools import partial
from pathlib import Path
from typing import NotRequired, TypedDict, cast

import xarray as xr

from mwdask._errors import InputError
from mwdask._paths import FilePath, Place, exists, is_empty_folder, locate, read_bytes
from mwdask._storable import State
from mwdask._version import __version__
from mwdask.io._codec.decode import decode
from mwdask.io._codec.encode import Encoded, encode
from mwdask.io._codec.nodes import ROOT_GROUP, Node
from mwdask.io._download import local_copy
from mwdask.io._integrity import METADATA_FILE, ZARR_FORMAT, checksums_of, verify
from mwdask.io._output import refuse_foreign_files, replacing
from mwdask.runner._journal import records, study_header

FORMAT_NAME = "mwdask"
FORMAT_VERSION = 1


class Header(TypedDict):
    """What a store says of itself, in the attributes of its root group."""

    format: str
    format_version: int
    written_by: str  # the version of mwdask
    content: Node
    limits: NotRequired[Node]
    files: dict[str, int]  # the checksum of every other file


def save(obj: object, path: FilePath) -> None:
    """Store a model or a result as a zarr folder, which `load` and xarray can open.

    A setting that is your own function or constraint is left out, with a warning. A random generator or a Dask
    client among the settings is stored as None.

    Parameters
    ----------
    obj : model, result, or a list, tuple or dict of them
        One of mwdask's estimators or transformers, fitted or not; a Pipeline of them; a Selection, a GridSearch or a
        Monitor; or a Dataset, DataArray, DataFrame, Series or ndarray.
    path : str or path
        The folder to write, such as ``"model.zarr"``. An mwdask store that is there is replaced, and stays whole
        if that fails. The path may begin with ``~``, or be a URL that fsspec opens.

    Raises
    ------
    InputError
        If `path` holds anything but an mwdask store or an empty folder, or if a store cannot hold `obj`.

    Examples
    --------
    >>> import mwdask as mw
    >>> model = mw.PARAFAC(3).fit(mw.datasets.fluorescence().X)
    >>> mw.save(model, "model.zarr")
    >>> mw.load("model.zarr").loss_ == model.loss_
    True
    """
    save_with_limits(obj, None, path)


def save_with_limits(obj: object, limits: State | None, path: FilePath) -> None:
    """`limits` are what a Monitor of the model has learnt. `load` passes over them."""
    target = locate(path)
    check_target(target)
    encoded = encode(obj, limits)
    with replacing(target) as draft:
        _write(encoded, draft)


def check_target(target: Place) -> None:
    """Refuse a path at which saving would destroy something other than a store."""
    if not exists(target):
        return
    header = _read_header(target)
    if header is not None:
        refuse_foreign_files(target, is_ours=lambda name: name == METADATA_FILE or name in header.get("files", ()))
    elif not is_empty_folder(target):
        raise InputError(f"{target} exists and is not an mwdask store: choose another path, or remove it first")


def _write(encoded: Encoded, folder: Path) -> None:
    import zarr

    root = zarr.open_group(folder, mode="w", zarr_format=ZARR_FORMAT)
    for name, data in sorted(encoded.groups.items()):
        # Empty chunks are written too, so that a lost file can never read back as zeros.
        data.to_zarr(folder, group=name, mode="a", consolidated=False, zarr_format=ZARR_FORMAT, write_empty_chunks=True)
    header = Header(
        format=FORMAT_NAME,
        format_version=FORMAT_VERSION,
        written_by=__version__,
        content=encoded.content,
        files=checksums_of(folder),
    )
    if encoded.limits is not None:
        header["limits"] = encoded.limits
    root.attrs.update(header)


def load(path: FilePath) -> object:
    """Open a store that `save` wrote, or the `store` of a study. No code in it is ever run.

    Parameters
    ----------
    path : str or path
        The store's folder, or its URL.

    Returns
    -------
    model or result
        What was saved, with its arrays in memory. The `store` of a search, a selection or a resampling gives a
        Dataset of its results so far, also while it runs, with the attribute ``finished_fits``.

    Raises
    ------
    InputError
        If the folder is not an mwdask store, is damaged, or has a newer format than this version reads.

    Examples
    --------
    >>> import mwdask as mw
    >>> mw.save({"unfitted": mw.PARAFAC(3), "note": "a first try"}, "plans.zarr")
    >>> mw.load("plans.zarr")["unfitted"].n_components
    3
    """
    obj, _ = load_with_limits(path)
    return obj


def load_with_limits(path: FilePath) -> tuple[object, State | None]:
    with local_copy(locate(path)) as folder:
        obj, limits = _load(folder)
    return obj, cast(State | None, limits)


def _load(folder: Path) -> tuple[object, object]:
    if not folder.exists():
        raise InputError(f"{folder} does not exist: give the folder that mw.save wrote, such as model.zarr")
    if study_header(folder) is not None:
        return _results_so_far(folder), None
    header = _read_header(folder)
    if header is None:
        raise InputError(f"{folder} is not an mwdask store, or is damaged: for a data file use mw.read")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has the newer store format {header['format_version']}, and this mwdask "
            f"reads versions up to {FORMAT_VERSION}: upgrade mwdask"
        )
    try:
        verify(folder, header["files"])
        open_group = partial(_open_group, folder, header["files"])
        return decode(header["content"], open_group), decode(header.get("limits"), open_group)
    except InputError as error:
        raise InputError(f"{folder} cannot be loaded: {error}") from error
    except Exception as error:
        raise InputError(f"{folder} is damaged ({error!r:.100}): restore it from a copy, or save it again") from error


def is_store(place: Place) -> bool:
    """Whether it is for `load`, and not a data file for `read`."""
    is_study = isinstance(place, Path) and study_header(place) is not None
    return is_study or _read_header(place) is not None


def _read_header(folder: Place) -> Header | None:
    """None if the folder is not a store that `save` wrote."""
    try:
        header = json.loads(read_bytes(folder / METADATA_FILE))["attributes"]
        is_ours = header["format"] == FORMAT_NAME and isinstance(header["format_version"], int)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    return header if is_ours else None


def _open_group(folder: Path, verified_files: Container[str], name: str) -> xr.Dataset:
    if name != ROOT_GROUP and f"{name.lstrip('/')}/{METADATA_FILE}" not in verified_files:
        raise InputError(f"its group {name!r:.60} is missing: restore it from a copy")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about stray files, such as .DS_Store
        group = xr.open_zarr(
            folder,
            name,
            chunks=None,
            consolidated=False,
            zarr_format=ZARR_FORMAT,
            decode_times=False,
            decode_timedelta=False,
        )
        return group.load()


def _results_so_far(folder: Path) -> xr.Dataset:
    try:
        results = xr.Dataset.from_dict(json.loads((folder / "results.json").read_text(encoding="utf-8")))
    except FileNotFoundError:
        results = xr.Dataset()
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"the results in {folder} are damaged: run the study again to rewrite them") from error
    finished = {key for key, _ in records(folder)}
    return results.assign_attrs(finished_fits=len(finished))
