"""Fit a candidate to the two halves of several random splits. The same fits show two things.

Each half predicts the other, which tells whether a component helps. And the two sets of loadings are compared, which
tells whether it is found again. With enough samples those are split, and else the cells.
"""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._multilinear import Parameters
from mwdask.arrays._operand import Operand
from mwdask.diagnostics._core_consistency import consistency
from mwdask.fitting._plan import Plan
from mwdask.selection._halves import where_measured, worst_congruence

_SPLIT_STREAM = 2**33  # beyond the streams of a fit's own random numbers


class SplitTask(NamedTuple):
    plans: tuple[Plan[Parameters], Plan[Parameters]]  # for the two halves
    halves: tuple[Array, Array] | None  # the samples in each, or None to split the cells
    number: int


class SplitOutcome(NamedTuple):
    """A store keeps the fields in this order."""

    errors: Array  # for each sample, the sum of squares that the other half does not predict
    totals: Array  # the same for the offsets alone
    congruence: float  # of the worst component in its worst mode
    lowest_congruence: float  # between two components of one half, in the better half
    core_consistency: float  # of the better half; only where the cells are split, and else NaN


def draw_halves(n_samples: int, seed: int, number: int) -> tuple[Array, Array]:
    shuffled = np.random.default_rng([seed, _SPLIT_STREAM, number]).permutation(n_samples)
    return np.sort(shuffled[::2]), np.sort(shuffled[1::2])


def fit_split(operand: Operand, task: SplitTask) -> SplitOutcome:
    parts = _parts(operand, task)
    errors = np.zeros(operand.shape[0])
    totals = np.zeros(operand.shape[0])
    models = []
    core_consistency = np.nan
    for own, other in ((0, 1), (1, 0)):
        fit = task.plans[own].fit(parts[own])
        models.append(task.plans[own].solver.standard_form(fit.model))
        offsets_alone = fit.by_observed_means or fit.standardisation
        if task.halves is None:
            errors += fit.standardisation.apply(parts[other]).residuals(fit.model).sample_squares()
            totals += offsets_alone.apply(parts[other]).sample_squares()
            as_tucker = task.plans[own].solver.as_tucker(fit.as_fitted(parts[own]), models[own])
            core_consistency = np.fmax(core_consistency, consistency(*as_tucker))
        else:
            rows = task.halves[other]
            errors[rows] = task.plans[other].sample_errors(parts[other], fit)
            totals[rows] = offsets_alone.for_new_samples(parts[other]).apply(parts[other]).sample_squares()
    first_mode = 0 if task.halves is None else 1
    congruence = worst_congruence(*(where_measured(model, operand, first_mode) for model in models))
    lowest = max(float(model.congruence().min()) for model in models)
    return SplitOutcome(errors, totals, congruence, lowest, float(core_consistency))


def _parts(operand: Operand, task: SplitTask) -> list[Operand]:
    if task.halves is not None:
        return [operand.take([rows]) for rows in task.halves]
    rng = np.random.default_rng([task.plans[0].effort.seed, _SPLIT_STREAM, task.number])
    in_first = _half_of_each_variable(operand.shape, rng)
    observed = np.broadcast_to(operand.weights > 0, operand.shape)
    return [operand.without(np.flatnonzero(observed & hidden)) for hidden in (~in_first, in_first)]


def _half_of_each_variable(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Random cells, dealt so that both halves have every variable. Only then can their gaps be filled in."""
    places = rng.random(shape).argsort(axis=0)
    who_begins = rng.integers(2, size=shape[1:])
    return np.asarray((places + who_begins) % 2 == 0)
