"""Robust fitting by iterative reweighting (Bro 1998, section 6.2, "Weighted loss function")."""

import numpy as np

from mwdask.arrays._chunked import AnyOperand
from mwdask.fitting._cell_weights import CellWeights, Medians, by_residuals
from mwdask.fitting._fit import Fit, LeastSquares, Reweighting, reweighted
from mwdask.fitting._solver import Params

KINDS = ("huber", "bisquare")

_LEAST_SCALE = 1e-9  # of the data's root mean square
_MOST_ROUNDS = 200
_SETTLED = 1e-5  # the largest change of a weight in the last round
_ROUGHLY_SETTLED = 1e-2  # enough for a stage that only leads up to another
_SECOND_SEARCH = 4  # the round that tries all starts once more, since outliers may have captured the first choice


def stages_of(kind: str) -> tuple[str, ...]:
    """Bisquare has local minima, so it begins where Huber ends."""
    return KINDS[: KINDS.index(kind) + 1]


def fit_robustly(
    roughly: LeastSquares[Params],
    fully: LeastSquares[Params],
    operand: AnyOperand,
    kind: str,
    start: Fit[Params] | None,
) -> Fit[Params]:
    """Fit `roughly` and reweight in turn until the weights settle, and then fit `fully`.

    Bisquare keeps the scale of the residuals that Huber found.
    """
    medians = Medians(operand)
    weights = CellWeights.of(operand, medians.first_weigher())
    fit = roughly(reweighted(operand, weights.values), None) if start is None else start
    scale = 0.0
    settled = False
    for stage in stages_of(kind):
        enough = _SETTLED if stage == kind else _ROUGHLY_SETTLED
        for round_ in range(_MOST_ROUNDS):
            if round_ or stage != "huber":
                fit = roughly(reweighted(operand, weights.values), fit)
            if start is None and stage == "huber" and round_ == _SECOND_SEARCH:
                afresh = roughly(reweighted(operand, weights.values), None)
                fit = afresh if afresh.loss < fit.loss else fit

            if stage == "huber":
                least_scale = _LEAST_SCALE * np.sqrt(fit.ssq / operand.n_observed)
                scale = max(medians.scale(fit.model, fit.standardisation), least_scale)
            before = weights
            weights = CellWeights.of(operand, by_residuals(fit.model, fit.standardisation, stage, scale))
            settled = round_ > _SECOND_SEARCH and weights.largest_change(before) < enough
            if settled:
                break
    last = fully(reweighted(operand, weights.values), fit)
    return last._replace(converged=last.converged and settled, reweighting=Reweighting(weights.values, scale))
