"""A fit that outlying samples cannot sway (after Engelen and Hubert 2011).

It is fitted to the samples that it suits best, until those no longer change: least trimmed squares. Then all
that are not outliers to that model are taken back. The others get scores, but have no say in the loadings.
"""

from functools import partial

import numpy as np

from mwdask.arrays._algebra import Array, Window
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._operand import Operand
from mwdask.arrays._share import part_of
from mwdask.fitting._cell_weights import CellWeights
from mwdask.fitting._fit import Fit, LeastSquares, Reweighting, reweighted
from mwdask.fitting._solver import Params
from mwdask.preprocessing._typical import typical_model
from mwdask.preprocessing._typical_chunked import typical_of_all
from mwdask.preprocessing._usual import outlying, usual_squares

WHOLE_SAMPLES = "samples"

_TRUSTED_SHARE = 0.75
_MOST_ROUNDS = 10


def fit_without_outliers(
    roughly: LeastSquares[Params], fully: LeastSquares[Params], operand: AnyOperand, start: Fit[Params] | None
) -> Fit[Params]:
    """The first trusted samples are those of a bilinear model, which outliers that mask each other do not capture."""
    trusted = _best_share(_bilinear_ratios(operand))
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
    scale = float(np.sqrt(last.loss / (weights.ravel() @ operand.counts()[0])))
    by_cell = CellWeights.of(operand, partial(_weights_of_block, weights)).values
    return last._replace(reweighting=Reweighting(by_cell, scale))


def _weights_of_block(by_sample: Array, block: Operand, window: Window) -> Array:
    return by_sample[window[0]] * np.broadcast_to(block.weights > 0, block.shape)


def _bilinear_ratios(operand: AnyOperand) -> Array:
    ratios = np.ones(operand.shape[0])
    if not operand.in_memory:
        _, variables, part = part_of(operand)
        rows, model, _ = typical_of_all(operand.take([None, *variables]), part.with_nan())
        ratios[rows] = model.ratios
        return ratios
    matrix = operand.with_nan().reshape(operand.shape[0], -1)
    has_data = np.nan_to_num(matrix).any(axis=1)
    ratios[has_data] = typical_model(matrix[np.ix_(has_data, np.nan_to_num(matrix).any(axis=0))]).ratios
    return ratios


def _ratios(fit: Fit[Params], operand: AnyOperand) -> Array:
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


def _as_weights(samples: Array, operand: AnyOperand) -> Array:
    return samples.astype(float).reshape(-1, *[1] * (len(operand.shape) - 1))
