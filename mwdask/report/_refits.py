"""The further fits that a report shows: the other plausible sizes, and each size on two halves of the samples."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline

from mwdask._errors import DegeneracyWarning, InputError, collect_warnings
from mwdask._options import load_limit
from mwdask._types import Size
from mwdask.arrays._algebra import Array, cosines
from mwdask.arrays._share import evenly
from mwdask.diagnostics._factor_match import match_components
from mwdask.fitting._traits import Components, Predicts
from mwdask.runner._run import run
from mwdask.selection._halves import can_halve
from mwdask.selection._selection import Selection
from mwdask.view._fitted import FittedFactors
from mwdask.view._open import factors_view

_MOST_OTHER_SIZES = 3
_HALVES = ("odd", "even")
_MOST_HALVED = 240  # samples

# These fits are only looked at, so they may stop early.
_TOL = 1e-7
_MOST_SWEEPS = 300
_STARTS = 3
_SECONDS_A_FIT = 0.1  # a guess


class Halves(NamedTuple):
    """The loadings (label, component) of both halves by dim, lined up with those of the model of all samples."""

    loadings: dict[str, list[xr.DataArray]]
    congruence: Array  # (component,): the lowest of any mode
    n_samples: int  # in both together


class Refit(NamedTuple):
    size: Size | None  # None where no size was chosen
    view: FittedFactors
    halves: Halves | None
    warnings: list[str]


class _Task(NamedTuple):
    model: BaseEstimator
    rows: Array | None


class _Data(NamedTuple):
    X: xr.DataArray
    dim: str
    weights: Array | None  # of the samples


def refits(view: FittedFactors, X: xr.DataArray, choice: Selection | None) -> list[Refit]:
    """The model itself comes first. `X` is its `training_data`. Data beyond memory get no further fits."""
    size = None if choice is None else choice.n_components
    is_too_large = X.chunks is not None and X.nbytes >= load_limit()
    is_iterated = {"n_starts", "n_components"} <= set(view.estimator.get_params(deep=False))
    if view.traits.predicts is not Predicts.NOTHING or not is_iterated or is_too_large:
        return [Refit(size, view, None, [])]

    data = _Data(X.compute(), view.layout.sample_dim, None if choice is None else choice.weights)
    others = [] if choice is None else [other for other in choice.plausible if other and other != size]
    models = {size: _quick(view.estimator)}
    models |= {other: _quick(view.estimator).set_params(n_components=other) for other in others[:_MOST_OTHER_SIZES]}
    rows = _rows_to_halve(view, () if choice is None else choice.left_out)

    tasks = {}
    for own, model in models.items():
        if own != size:
            tasks[own, "all"] = _Task(model, None)
        if view.traits.components is Components.UNIQUE and can_halve(len(rows), model.n_components):
            tasks |= {(own, half): _Task(model, rows[start::2]) for start, half in enumerate(_HALVES)}
    fits = dict(zip(tasks, run(_fit, data, list(tasks.values()), seconds=_SECONDS_A_FIT, title="report"), strict=True))

    found = []
    for own in models:
        fitted, warnings = (view.estimator, []) if own == size else fits[own, "all"]
        if fitted is not None:
            own_view = factors_view(make_pipeline(*view.preparation, fitted), "a report")
            halves = [fits[own, half][0] for half in _HALVES if (own, half) in fits]
            found.append(Refit(own, own_view, _lined_up(own_view, halves, len(rows)), warnings))
    return found


def _quick(estimator: BaseEstimator) -> BaseEstimator:
    """An unfitted copy. It does not begin from given loadings, since halves must find theirs alone."""
    model = clone(estimator)
    model.set_params(tol=max(model.tol, _TOL), max_iter=min(model.max_iter, _MOST_SWEEPS))
    model.set_params(n_starts=min(model.n_starts or _STARTS, _STARTS))
    return model if isinstance(model.init, str) else model.set_params(init="svd")


def _rows_to_halve(view: FittedFactors, left_out: tuple[object, ...]) -> Array:
    scores = view.factors[view.layout.sample_dim]
    is_kept = ~view.layout.index(view.layout.sample_dim).isin(left_out) & scores.notnull().values.all(axis=1)
    rows = np.flatnonzero(is_kept)
    return rows[evenly(len(rows), min(len(rows), _MOST_HALVED))]


def _fit(data: _Data, task: _Task) -> tuple[BaseEstimator | None, list[str]]:
    """None for a model that cannot be fitted, such as one whose constraints name the samples of the other half."""
    X, dim, weights = data
    if task.rows is not None:
        X = X.assign_coords({dim: X[dim]}).isel({dim: task.rows})
        weights = None if weights is None else weights[task.rows]
    with collect_warnings() as warnings:
        try:
            fitted = clone(task.model).fit(X, weights=None if weights is None else {dim: weights})
        except InputError:
            return None, []
    return fitted, [str(warning) for warning in warnings if isinstance(warning, DegeneracyWarning)]


def _lined_up(view: FittedFactors, halves: list[BaseEstimator | None], n_samples: int) -> Halves | None:
    if not halves or any(half is None for half in halves):
        return None
    dims = [dim for dim in view.loadings if dim != view.layout.sample_dim]
    reference = [view.loadings[dim].values for dim in dims]
    loadings: dict[str, list[xr.DataArray]] = {dim: [] for dim in dims}
    for half in halves:
        own = [factors_view(half, "a report").loadings[dim].values for dim in dims]
        order, signs, _ = match_components(reference, own)
        for dim, matrix, sign in zip(dims, own, signs, strict=True):
            loadings[dim].append(view.loadings[dim].copy(data=matrix[:, order] * sign))
    congruences = [cosines(first.values, second.values).diagonal() for first, second in loadings.values()]
    return Halves(loadings, np.min(congruences, axis=0), n_samples)
