"""`screen`: run every check, in the order in which each clears the view for the next."""

from collections.abc import Collection
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import clone

from mwdask._display import html_table
from mwdask._errors import InputError, collect_warnings, listing
from mwdask._options import load_limit
from mwdask._settings import one_of
from mwdask._types import Data, Label, Mode
from mwdask.arrays._algebra import cut, rows_of
from mwdask.arrays._checked import check
from mwdask.arrays._labelled import Labelled, is_lazy, take_labels
from mwdask.arrays._share import MOST_CELLS, Share
from mwdask.preprocessing._base import Transformer
from mwdask.runner._blas import serial_blas
from mwdask.screening._cells import check_saturation, check_slices, check_spikes
from mwdask.screening._findings import CHECKS, Examination, findings_in_words, findings_table
from mwdask.screening._measures import SampleMeasures
from mwdask.screening._samples import check_empty_samples, check_samples, set_aside_as_empty
from mwdask.screening._scatter import check_scatter

_CHECKS_OF_CELLS = (
    check_empty_samples,
    check_scatter,
    check_saturation,
    check_spikes,
    check_slices,
    check_empty_samples,  # the steps may have emptied one
)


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
    weights : DataArray (sample), optional
        For a fit to the prepared array, if normalising has made some samples much noisier than the rest.

    Attributes
    ----------
    findings, left_out, steps, weights
        As above.
    """

    findings: pd.DataFrame
    left_out: tuple[Label, ...]
    steps: list[Transformer]
    weights: xr.DataArray | None = None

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
        Of a large chunked array every sample is judged, but faulty cells and slices are sought in a part.
    sample_dim : dim, optional
        The dim of the samples; the first by default.
    skip : str or list of str, optional
        The checks to leave out, among "scatter", "saturation", "spikes", "slices", "blanks", "outliers", "sizes" and
        "noise".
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
    weights = None
    if examined.weights is not None:
        dim = examined.layout.sample_dim
        weights = xr.DataArray(examined.weights, examined.layout.coords_on(dim), dim, name="weight")
    return Screening(findings_table(examined.findings), examined.left_out, examined.steps, weights)


def examine(
    data: Labelled, *, skip: str | Collection[str] = (), keep: Collection[Label] = (), may_normalise: bool = True
) -> Examination:
    """`screen`, with the data as the steps leave them."""
    skipped = {one_of(name, "skip", CHECKS) for name in ([skip] if isinstance(skip, str) else skip)}
    protected = _positions(keep, data)
    with serial_blas(), collect_warnings():  # an empty slice is no fault here
        is_large = is_lazy(data.values) and data.values.nbytes >= load_limit() and data.values.size > MOST_CELLS
        if is_large:
            examined = Examination(data.values, data.layout, skipped, protected, may_normalise)
            _examine_chunked(examined, Share.of(check(data)))
            return examined
        data = data._replace(values=np.asarray(data.values, np.float64))
        check(data)
        examined = Examination(data.values, data.layout, skipped, protected, may_normalise)
        for run_check in _CHECKS_OF_CELLS:
            run_check(examined)
        check_samples(examined, SampleMeasures.of(examined))
    return examined


def _examine_chunked(examined: Examination, share: Share) -> None:
    """Faulty cells are sought in a share, whose steps then mend the whole. One pass judges all the samples."""
    values, _, layout = share.labelled
    part = Examination(values, layout, examined.skipped, protected=(), may_normalise=False)
    for run_check in _CHECKS_OF_CELLS:
        run_check(part)
    evidence = "the array is too large to load, so faulty cells and slices were sought only there"
    examined.note("part of the array", share.describe(), evidence, "none")
    examined.findings += [finding for finding in part.findings if finding.kind != "blank"]
    for step in part.steps:
        examined.recommend(clone(step))

    _, *variables = rows_of(share.checked.kept)
    measures = SampleMeasures.by_pass(cut(examined.values, [slice(None), *variables]), part)
    set_aside_as_empty(examined, np.setdiff1d(examined.kept, measures.rows))
    check_samples(examined, measures)


def _positions(keep: Collection[Label], data: Labelled) -> set[int]:
    labels = data.layout.index(data.layout.sample_dim)
    wanted = [keep] if isinstance(keep, str) or not isinstance(keep, Collection) else list(keep)
    unknown = [label for label in wanted if label not in labels]
    if unknown:
        raise InputError(f"keep names {listing(unknown)}, which are not among the samples: {listing(labels)}")
    return set(np.flatnonzero(labels.isin(wanted)).tolist())
