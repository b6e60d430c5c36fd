"""The quick split-half analysis with which candidates are compared. It works on plain arrays, unlike `split_half`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwdask._types import Size
from mwdask.arrays._algebra import TINY, Array, cosines, khatri_rao, unfold
from mwdask.arrays._checked import Checked
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Parameters
from mwdask.fitting._plan import Plan
from mwdask.selection._candidates import ranks_in

_FEWEST_IN_A_HALF = 3

Loadings = Sequence[Array]  # of the reduced modes but the samples


class HalfTask(NamedTuple):
    plan: Plan[Parameters]
    rows: Array


def halves_of(rows: Array) -> list[Array]:
    """Two splits of some samples: the alternating halves, and then the contiguous ones."""
    return [rows[::2], rows[1::2], *np.array_split(rows, 2)]


def can_halve(n_samples: int, size: Size) -> bool:
    """A half with no more samples than there are components may lack one of them, and is not judged."""
    in_a_half = n_samples // 2
    return in_a_half >= _FEWEST_IN_A_HALF and all(in_a_half > rank for rank in ranks_in(size) if rank is not None)


def samples_of(data: Checked, rows: Array) -> Checked:
    """Some samples, by their positions in the operand."""
    kept_samples, *kept_variables = data.kept
    positions_in_input = rows if kept_samples is None else kept_samples[rows]
    return Checked(data.operand.take([rows]), data.layout, (positions_in_input, *kept_variables))


def fit_half(operand: AnyOperand, task: HalfTask) -> Loadings:
    fit = task.plan.fit(operand.take([task.rows]))
    return where_measured(task.plan.solver.standard_form(fit.model), operand)


def where_measured(model: Parameters, operand: AnyOperand, first_mode: int = 1) -> Loadings:
    """Those from `first_mode` on. Each is multiplied by the root of the share of its slice that some sample has.

    A loading that rests on next to no cell is arbitrary, and may be huge. Without a missing region nothing changes.
    """
    factors = list(model.factors)
    seen = operand.weights.any(axis=0) if operand.in_memory else operand.pattern.any(axis=0)
    if not seen.all() and model.core is None and len(factors) > 2:
        seen = np.broadcast_to(seen, operand.shape[1:])
        loadings = [F for F in factors[1:] if F is not None]
        squares = [F**2 / np.maximum(np.sum(F**2, axis=0), TINY) for F in loadings]
        for axis, F in enumerate(loadings):
            of_others = khatri_rao([*squares[:axis], *squares[axis + 1 :]])
            factors[1 + axis] = F * np.sqrt(unfold(seen, axis) @ of_others)
    return [F for F in factors[first_mode:] if F is not None]


def best_congruence(by_half: Sequence[Loadings]) -> float:
    """That of the better split, from the fits to the four `halves_of` the samples."""
    odd, even, early, late = by_half
    return max(worst_congruence(odd, even), worst_congruence(early, late))


def worst_congruence(first: Loadings, second: Loadings) -> float:
    """Of any matched component in any mode. It is NaN if the modes differ in their numbers of components."""
    from scipy.optimize import linear_sum_assignment

    if len({F.shape[1] for F in first}) != 1:
        return np.nan
    by_mode = np.abs([cosines(a, b) for a, b in zip(first, second, strict=True)])
    components, partners = linear_sum_assignment(by_mode.prod(axis=0), maximize=True)
    return float(by_mode[:, components, partners].min())
