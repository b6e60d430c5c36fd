"""The leverage and the residual sum of every label, and the labels that pass their limits.

The leverages of a mode with loadings A are ``diag(A (A'A)^-1 A')`` (Bro 1998, section 5.8).
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import InputError
from mwdask._types import Data, Mode, Weights
from mwdask.arrays._algebra import TINY, Array
from mwdask.arrays._checked import Checked
from mwdask.arrays._chunked import AnyOperand
from mwdask.diagnostics._limits import check_alpha, upper_limits
from mwdask.diagnostics._loadings import parameters_by_label
from mwdask.fitting._pipelines import AnyModel
from mwdask.runner._blas import serial_blas
from mwdask.view._decomposition import FittedDecomposition
from mwdask.view._fitted import FittedFactors
from mwdask.view._open import factors_view

_EXACT = 1e-14  # of the data's mean square: smaller residuals are the fit's own tolerance
_DEPENDENT = 1e-7  # of the largest singular value of the loadings
_MEASURES = ["leverage", "leverage_limit", "residual", "residual_limit"]


def leverage(model: AnyModel, X: Data | None = None) -> dict[str, xr.DataArray]:
    """Measure how much each label weighs in a model.

    The leverages of a mode add up to the rank of its loadings. A mode that is not reduced has those
    of its slices of the core.

    Parameters
    ----------
    model : fitted model, Pipeline, Selection or GridSearch
    X : array-like or DataArray, optional
        New samples. Their leverages take the place of the training samples', and can pass 1.

    Returns
    -------
    dict of DataArray
        For each dim the leverages along it, from 0 to 1.
    """
    view = factors_view(model, "leverage")
    found = _training_leverages(view)
    dim = view.layout.sample_dim
    if X is not None and dim in found:
        prepared = view.prepare(X)
        scores = view.match(prepared).layout.label_columns(np.asarray(view.estimator.transform(prepared)))
        found[dim] = _leverages(parameters_by_label(view)[dim], scores)
    return found


def influence(
    model: AnyModel, X: Data, dim: Mode | None = None, *, alpha: float = 0.01, weights: Weights | None = None
) -> xr.Dataset:
    """Compute the leverage and the residual sum of squares of every label of a dim, with their limits.

    Parameters
    ----------
    model : fitted model, Pipeline, Selection or GridSearch
    X : array-like or DataArray
        What it was fitted to. New samples are checked by a `Monitor`.
    dim : dim or position, optional
        The samples by default. A regression with its own model of X has no other.
    alpha : float, default 0.01
        The share of ordinary labels that pass each limit.
    weights : optional
        Those of the fit.

    Returns
    -------
    Dataset
        Along `dim`: ``leverage``, ``residual``, ``leverage_limit``, ``residual_limit``, and ``suspect``
        for a label that passes either. ``residual`` adds up to ``loss_``, unless the fit is robust. Its
        limit allows for missing cells. A mode of fewer than three labels has infinite limits.
    """
    view = factors_view(model, "influence")
    return influence_of_mode(view, view.prepare(X), dim, alpha, weights)


def influence_of_mode(
    view: FittedFactors, X: Data, dim: Mode | None, alpha: float, weights: Weights | None = None
) -> xr.Dataset:
    """`influence`, for an X that has been prepared."""
    axis = 0 if dim is None else view.layout.axis(dim, "dim")
    if isinstance(view, FittedDecomposition):
        return influence_by_dim(view, X, [axis], alpha, weights)[view.layout.modes[axis]]
    if axis != 0 or weights is not None:
        raise InputError("a regression has a leverage and a residual for its samples only: leave dim and weights out")
    return _of_regression(view, view.training_data(X), alpha)


def outliers(model: AnyModel, X: Data, *, alpha: float = 0.01, weights: Weights | None = None) -> pd.DataFrame:
    """List the suspect samples and variables: the labels that pass a limit of `influence`.

    Parameters
    ----------
    model, X, alpha, weights
        As for `influence`.

    Returns
    -------
    DataFrame
        A row for each suspect: ``dim``, ``label``, ``reason`` ("leverage", "residual" or "both"), and the
        two measures with their limits. Samples come first, and within a dim the worst label.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.parafac((20, 8, 6), 2, noise=0.05).X
    >>> X[4] += X[4, ::-1].values
    >>> suspects = mw.diagnostics.outliers(mw.PARAFAC(2).fit(X), X)
    >>> bool(suspects["label"][0] == X.get_index(X.dims[0])[4])
    True
    """
    view = factors_view(model, "outliers")
    if isinstance(view, FittedDecomposition):
        by_dim = influence_by_dim(view, view.prepare(X), range(len(view.layout.modes)), alpha, weights)
    else:
        by_dim = {view.layout.sample_dim: influence_of_mode(view, view.prepare(X), None, alpha, weights)}
    rows = []
    for dim, found in by_dim.items():
        rows += _suspects(dim, found, view.layout.index(dim))
    columns = ["dim", "label", "reason", *_MEASURES]
    table = pd.DataFrame(np.array(rows, object).reshape(-1, len(columns)), columns=columns)
    return table.astype(dict.fromkeys(_MEASURES, float))


def _suspects(dim: str, found: xr.Dataset, labels: pd.Index) -> list[tuple[object, ...]]:
    """The rows of one dim, the worst first."""
    by_leverage, by_residual = (
        np.nan_to_num(found[name].values / np.maximum(found[f"{name}_limit"].values, TINY))
        for name in ("leverage", "residual")
    )
    worst = np.maximum(by_leverage, by_residual)
    rows = []
    for place in sorted(np.flatnonzero(found["suspect"]), key=lambda place: -worst[place]):
        reason = "residual"
        if by_leverage[place] > 1:
            reason = "both" if by_residual[place] > 1 else "leverage"
        measures = [found[name].values[place] for name in _MEASURES]
        rows.append((dim, labels[place], reason, *measures))
    return rows


def influence_by_dim(
    view: FittedDecomposition, X: Data, axes: Iterable[int], alpha: float, weights: Weights | None = None
) -> dict[str, xr.Dataset]:
    """`influence` of several modes, from one set of residuals. X has been prepared."""
    check_alpha(alpha)
    with serial_blas():
        data, model = view.training_part(X, weights)
        residuals = data.operand.residuals(model)
        leverages = _training_leverages(view)
        return {view.layout.modes[axis]: _of_mode(data, residuals, axis, leverages, alpha) for axis in axes}


def _of_regression(view: FittedFactors, X: Data, alpha: float) -> xr.Dataset:
    """`influence` of the samples, for a regression with its own model of X. X has been prepared."""
    check_alpha(alpha)
    dim = view.layout.sample_dim
    leverages = _training_leverages(view)[dim]
    sums = (view.model_of_x.residuals(X) ** 2).sum(view.layout.modes[1:], min_count=1).values
    variables = _with_limits(leverages.values, upper_limits(leverages.values, alpha), sums, upper_limits(sums, alpha))
    return xr.Dataset({name: (dim, values) for name, values in variables.items()}, leverages.coords)


def _of_mode(
    data: Checked, residuals: AnyOperand, axis: int, leverages: dict[str, xr.DataArray], alpha: float
) -> xr.Dataset:
    dim = data.layout.modes[axis]
    other_axes = tuple(other for other in range(len(residuals.shape)) if other != axis)
    counts, _, _, sums = (data.pad(moment.ravel(), [axis]) for moment in residuals.moments(other_axes))
    own = leverages[dim].values if dim in leverages else np.full(len(sums), np.nan)

    # A slice pays for its own loadings, and by its leverage for those of the other modes.
    rank = np.nansum(own)
    other_parameters = sum(float(values.sum()) * values.size for name, values in leverages.items() if name != dim)
    freedom = counts - rank - other_parameters * np.nan_to_num(own) / max(rank, 1)
    freedom = np.where(counts > 0, np.maximum(freedom, counts / 2), np.nan)

    least_mean_square = _EXACT * data.operand.ssq / data.operand.n_observed
    residual_limits = np.maximum(upper_limits(sums / freedom, alpha, freedom), least_mean_square) * freedom
    variables = _with_limits(own, upper_limits(own, alpha), sums, residual_limits)
    return xr.Dataset({name: (dim, values) for name, values in variables.items()}, data.layout.coords_on(dim))


def _with_limits(leverages: Array, leverage_limits: Array, sums: Array, residual_limits: Array) -> dict[str, Array]:
    return {
        "leverage": leverages,
        "residual": sums,
        "leverage_limit": leverage_limits,
        "residual_limit": residual_limits,
        "suspect": (leverages > leverage_limits) | (sums > residual_limits),
    }


def _training_leverages(view: FittedFactors) -> dict[str, xr.DataArray]:
    return {dim: _leverages(parameters, parameters) for dim, parameters in parameters_by_label(view).items()}


def _leverages(loadings: xr.DataArray, rows: xr.DataArray) -> xr.DataArray:
    """The squared distances of `rows` in the metric of the loadings, which may be rank-deficient."""
    known = loadings.values[~np.isnan(loadings.values).any(axis=1)]
    lengths = np.maximum(np.linalg.norm(known, axis=0), TINY)
    _, singular_values, axes = np.linalg.svd(known / lengths, full_matrices=False)
    independent = singular_values > _DEPENDENT * singular_values[0]
    whitened = rows.values / lengths @ axes[independent].T / singular_values[independent]
    labels = rows.isel({rows.dims[1]: 0}, drop=True)
    return labels.copy(data=np.sum(whitened**2, axis=1)).rename("leverage")
