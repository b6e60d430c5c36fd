"""The scores of new samples, with the loadings of all other modes held fixed (Bro 1998, eq. 74 and 118)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Multilinear
from mwdask.constraints._rules import Rules
from mwdask.fitting._cell_weights import CellWeights, by_residuals
from mwdask.fitting._core import least_squares_core, zero_core
from mwdask.fitting._fit import reweighted
from mwdask.fitting._robust import stages_of
from mwdask.fitting._steps import Steps
from mwdask.preprocessing._standardise import Standardisation, means

_MOST_ROUNDS = 300
_WEIGHTS_SETTLED = 1e-7  # the largest change of a robust weight
_OFFSETS_SETTLED = 1e-22  # their squared change, as a share of the sum of squares
_SCORES_SETTLED = 1e-11  # their largest change, as a share of the largest


class Projection(NamedTuple):
    """The model of new samples, and the offsets and scales that go with it."""

    model: Multilinear
    standardisation: Standardisation


def project(
    operand: AnyOperand, model: Multilinear, learnt: Standardisation, rules: Sequence[Rules | None]
) -> Projection:
    """By least squares. An offset that belongs to a sample is fitted with its scores, as it is in training."""
    standardisation = learnt.for_new_samples(operand)
    own_axes = [axis for axis in standardisation.recipe.center if axis != 0 and operand.varies(axis)]
    for _ in range(_MOST_ROUNDS):
        standardised = standardisation.apply(operand)
        fitted = _regress(standardised, model, rules)
        shifted = standardisation
        change = 0.0
        for axis in own_axes:
            shift = means(shifted.apply(operand).residuals(fitted), axis)
            shifted = shifted.with_offset(axis, shifted.offset(axis) + shift)
            change += float(np.vdot(shift, shift))
        if not change or change * operand.heaviest <= _OFFSETS_SETTLED * standardised.ssq:
            break
        standardisation = shifted
    return Projection(fitted, standardisation)


def project_robustly(
    operand: AnyOperand,
    model: Multilinear,
    learnt: Standardisation,
    rules: Sequence[Rules | None],
    kind: str,
    scale: float,
) -> Projection:
    """By iterative reweighting, with the `scale` of the training residuals."""
    projection = project(operand, model, learnt, rules)
    for stage in stages_of(kind):
        before = None
        for _ in range(_MOST_ROUNDS):
            weights = CellWeights.of(operand, by_residuals(projection.model, projection.standardisation, stage, scale))
            if before is not None and weights.largest_change(before) < _WEIGHTS_SETTLED:
                break
            projection = project(reweighted(operand, weights.values), model, learnt, rules)
            before = weights
    return projection


def _regress(operand: AnyOperand, model: Multilinear, rules: Sequence[Rules | None]) -> Multilinear:
    sample_rules = rules[0]
    if sample_rules is None:  # the samples are not reduced: each has its own slice of the core
        start = zero_core(model.factors, operand.shape)
        return start._replace(core=least_squares_core(operand, start, _MOST_ROUNDS))

    gram, rhs = operand.normal_equations(0, model.design(0))
    steps = Steps(rules, operand.mean_weight)
    scores = np.zeros(sample_rules.lower.shape)
    rounds = 1 if sample_rules.box else _MOST_ROUNDS  # other constraints are solved one column at a time
    for _ in range(rounds):
        before = scores
        scores = steps.solve(model.with_factor(0, before), 0, gram, rhs)
        if np.abs(scores - before).max() <= _SCORES_SETTLED * np.abs(before).max():
            break
    return model.with_factor(0, scores)
