"""A fit that outlying samples cannot sway (after Engelen and Hubert 2011).

It is fitted to the samples that it suits best, until those no longer change: least trimmed squares. Then all
that are not outliers to that model are taken back. The others get scores, but have no say in the loadings.
"""

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._operand import Operand
from mwdask.fitting._fit import Fit, LeastSquares, Reweighting, reweighted
from mwdask.fitting._solver import Params
from mwdask.preprocessing._typical import typical_model
from mwdask.preprocessing._usual import outlying, usual_squares

WHOLE_SAMPLES = "samples"

_TRUSTED_SHARE = 0.75
_MOST_ROUNDS = 10


def fit_without_outliers(
    roughly: LeastSquares[Params], fully: LeastSquares[Params], operand: Operand, start: Fit[Params] | None
) -> Fit[Params]:
    """The first trusted samples are those of a bilinear model, which outliers that mask each other do not capture."""
    observed = np.broadcast_to(operand.weights > 0, operand.shape)
    trusted = _best_share(_bilinear_ratios(operand, observed))
    fit = start
    for _ in range(_MOST_ROUNDS):
        fit = roughly(reweighted(operand, _as_weights(trusted, operand)), fit)
        ratios = _ratios(fit, operand)
        before = trusted
        trusted = _best_share(ratios)
        if np.array_equal(trusted, before):
            break

    weights = _as_weights(~outlying(ratios), operand)
    last = fully(reweighted(operand, weights), start)
    scale = float(np.sqrt(last.loss / np.sum(weights * observed)))
    return last._replace(reweighting=Reweighting(weights * observed, scale))


def _bilinear_ratios(operand: Operand, observed: Array) -> Array:
    matrix = np.where(observed, operand.data, np.nan).reshape(operand.shape[0], -1)
    has_data = np.nan_to_num(matrix).any(axis=1)
    ratios = np.ones(len(matrix))
    ratios[has_data] = typical_model(matrix[np.ix_(has_data, np.nan_to_num(matrix).any(axis=0))]).ratios
    return ratios


def _ratios(fit: Fit[Params], operand: Operand) -> Array:
    """Of each sample's residual to the usual one."""
    variable_axes = tuple(range(1, len(operand.shape)))
    standardised = fit.standardisation.apply(operand)
    *_, total = standardised.moments(variable_axes).reshape(-1, operand.shape[0])
    _, weight, _, residual = standardised.residuals(fit.model).moments(variable_axes).reshape(-1, operand.shape[0])
    weight = np.where(weight > 0, weight, 1.0)
    squares = residual / weight
    return np.sqrt(squares / usual_squares(squares, sizes=np.sqrt(np.maximum(total - residual, 0) / weight)))


def _best_share(ratios: Array) -> Array:
    return ratios <= np.quantile(ratios, _TRUSTED_SHARE, method="higher")


def _as_weights(samples: Array, operand: Operand) -> Array:
    return samples.astype(float).reshape(-1, *[1] * (len(operand.shape) - 1))
