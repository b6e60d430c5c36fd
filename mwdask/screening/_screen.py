"""`screen`: run every check, in the order in which each clears the view for the next."""

from collections.abc import Collection
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from mwdask._display import html_table
from mwdask._errors import InputError, collect_warnings, listing
from mwdask._options import load_limit
from mwdask._settings import one_of
from mwdask._types import Data, Label, Mode
from mwdask.arrays._checked import check
from mwdask.arrays._labelled import Labelled, is_lazy, take_labels
from mwdask.preprocessing._base import Transformer
from mwdask.runner._blas import serial_blas
from mwdask.screening._cells import check_saturation, check_slices, check_spikes
from mwdask.screening._findings import CHECKS, Examination, findings_in_words, findings_table
from mwdask.screening._samples import check_blanks_and_outliers, check_empty_samples, check_sizes
from mwdask.screening._scatter import check_scatter

_IN_ORDER = (
    check_empty_samples,
    check_scatter,
    check_saturation,
    check_spikes,
    check_slices,
    check_empty_samples,  # the steps may have emptied one
    check_blanks_and_outliers,
    check_sizes,
)
_ALWAYS_LOADED = 200_000_000  # bytes, whatever the load_limit


@dataclass(eq=False, repr=False)
class Screening:
    """What would mislead a model of an array, and what to do about it. `screen` returns it.

    Parameters
    ----------
    findings : DataFrame
        A row for each, with its ``kind``, ``where`` it is, the ``evidence``, and the ``action`` to take.
    left_out : tuple
        The labels of the samples to set aside.
    steps : list of transformers
        They take the other actions, in this order. They are fitted to the array.

    Attributes
    ----------
    findings, left_out, steps
        As above.
    """

    findings: pd.DataFrame
    left_out: tuple[Label, ...]
    steps: list[Transformer]

    def __repr__(self) -> str:
        return findings_in_words(self.findings)

    def _repr_html_(self) -> str:
        if self.findings.empty:
            return f"<p>{escape(repr(self))}</p>"
        return html_table(self.findings.columns, self.findings.itertuples(index=False))


def screen(
    X: Data, *, sample_dim: Mode | None = None, skip: str | Collection[str] = (), keep: Collection[Label] = ()
) -> Screening:
    """Find what would mislead a model: scatter, faulty cells and slices, blanks, outliers and dominant samples.

    Parameters
    ----------
    X : array-like, DataFrame or DataArray
        NaN is missing. Scatter is sought if it has the dims ``emission`` and ``excitation``, in nm. It is not changed.
    sample_dim : dim, optional
        The dim of the samples; the first by default.
    skip : str or list of str, optional
        The checks to leave out, among "scatter", "saturation", "spikes", "slices", "blanks", "outliers" and "sizes".
    keep : list of labels, optional
        Samples that are not to be set aside. What is found of them is still listed.

    Returns
    -------
    Screening
        With the ``findings``, the samples to be ``left_out``, and the ``steps`` that it recommends.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence().X
    >>> X[4] = X[4].roll(emission=20)
    >>> mw.screen(X).left_out
    ('s5',)
    """
    examined = examine(take_labels(X, sample_dim), skip=skip, keep=keep)
    return Screening(findings_table(examined.findings), examined.left_out, examined.steps)


def examine(
    data: Labelled, *, skip: str | Collection[str] = (), keep: Collection[Label] = (), may_normalise: bool = True
) -> Examination:
    """`screen`, with the data as the steps leave them."""
    if is_lazy(data.values) and data.values.nbytes >= max(load_limit(), _ALWAYS_LOADED):
        raise InputError("screening needs the array in memory: pass a part of the samples, or raise load_limit")
    data = data._replace(values=np.asarray(data.values, np.float64))
    skipped = {one_of(name, "skip", CHECKS) for name in ([skip] if isinstance(skip, str) else skip)}
    with serial_blas(), collect_warnings():  # an empty slice is no fault here
        check(data)
        examined = Examination(data.values, data.layout, skipped, _positions(keep, data), may_normalise)
        for run_check in _IN_ORDER:
            run_check(examined)
    return examined


def _positions(keep: Collection[Label], data: Labelled) -> set[int]:
    labels = data.layout.index(data.layout.sample_dim)
    wanted = [keep] if isinstance(keep, str) or not isinstance(keep, Collection) else list(keep)
    unknown = [label for label in wanted if label not in labels]
    if unknown:
        raise InputError(f"keep names {listing(unknown)}, which are not among the samples: {listing(labels)}")
    return set(np.flatnonzero(labels.isin(wanted)).tolist())
