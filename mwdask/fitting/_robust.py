"""Robust fitting by iterative reweighting (Bro 1998, section 6.2, "Weighted loss function").

The limits are the usual ones, at which the estimates are 95 % efficient for normal errors
(Holland and Welsch 1977). The residuals' scale is their median magnitude, divided by that of a normal.
"""

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._operand import Operand
from mwdask.fitting._fit import Fit, LeastSquares, Reweighting, reweighted
from mwdask.fitting._solver import Params
from mwdask.preprocessing._usual import NORMAL_MEDIAN_MAGNITUDE

KINDS = ("huber", "bisquare")

_LIMITS = {"huber": 1.345, "bisquare": 4.685}
_LEAST_SCALE = 1e-9  # of the data's root mean square
_MOST_ROUNDS = 200
_SETTLED = 1e-5  # the largest change of a weight in the last round
_ROUGHLY_SETTLED = 1e-2  # enough for a stage that only leads up to another
_SECOND_SEARCH = 4  # the round that tries all starts once more, since outliers may have captured the first choice
_TRUSTED_SHARE = 0.8  # of the cells, before there is a model


def stages_of(kind: str) -> tuple[str, ...]:
    """Bisquare has local minima, so it begins where Huber ends."""
    return KINDS[: KINDS.index(kind) + 1]


def robust_weights(errors: Array, kind: str, scale: float) -> Array:
    ratio = np.abs(errors) / (_LIMITS[kind] * scale)
    if kind == "huber":
        return 1 / np.maximum(ratio, 1.0)
    return np.maximum(1 - ratio * ratio, 0.0) ** 2


def fit_robustly(
    roughly: LeastSquares[Params], fully: LeastSquares[Params], operand: Operand, kind: str, start: Fit[Params] | None
) -> Fit[Params]:
    """Fit `roughly` and reweight in turn until the weights settle, and then fit `fully`.

    Bisquare keeps the scale of the residuals that Huber found.
    """
    observed = np.broadcast_to(operand.weights > 0, operand.shape)
    noisy = _cells_with_noise(operand, observed)
    weights = _first_weights(operand, observed, noisy)
    fit = roughly(reweighted(operand, weights), None) if start is None else start
    scale = 0.0
    settled = False
    for stage in stages_of(kind):
        enough = _SETTLED if stage == kind else _ROUGHLY_SETTLED
        for round_ in range(_MOST_ROUNDS):
            if round_ or stage != "huber":
                fit = roughly(reweighted(operand, weights), fit)
            if start is None and stage == "huber" and round_ == _SECOND_SEARCH:
                afresh = roughly(reweighted(operand, weights), None)
                fit = afresh if afresh.loss < fit.loss else fit

            errors = fit.standardisation.apply(operand).residuals(fit.model).data * np.sqrt(operand.weights)
            if stage == "huber":
                least_scale = _LEAST_SCALE * np.sqrt(fit.ssq / observed.sum())
                scale = max(np.median(np.abs(errors[noisy])) / NORMAL_MEDIAN_MAGNITUDE, least_scale)
            before = weights
            weights = robust_weights(errors, stage, scale)
            settled = round_ > _SECOND_SEARCH and np.abs(weights - before)[observed].max() < enough
            if settled:
                break
    last = fully(reweighted(operand, weights), fit)
    return last._replace(converged=last.converged and settled, reweighting=Reweighting(weights * observed, scale))


def _cells_with_noise(operand: Operand, observed: Array) -> Array:
    """Exact zeros, as in counts or blanked regions, hold none. Where they are many, the scale would vanish."""
    noisy = observed & (operand.data != 0)
    return noisy if noisy.any() else observed


def _first_weights(operand: Operand, observed: Array, noisy: Array) -> Array:
    """Before there is a model, distrust the cells that lie furthest from the median of their column."""
    values = np.where(observed | ~observed.any(axis=0), operand.data, np.nan)
    distance = np.abs(operand.data - np.nanmedian(values, axis=0))
    usual = np.quantile(distance[noisy], _TRUSTED_SHARE)
    if usual > 0:
        return 1 / np.maximum(distance / usual, 1.0) ** 2
    return np.ones(operand.shape)
