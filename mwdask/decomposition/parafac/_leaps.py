"""Sweep in short rounds, and between them leap ahead along the logarithm of each loading.

Slow convergence under bounds is mostly an exchange of scale: some loadings shrink toward zero while others grow in
proportion. That path is curved, so the extrapolation between single sweeps follows it badly. In logarithms it is
straight.
"""

from collections.abc import Callable

import numpy as np

from mwdask.arrays._algebra import unit_columns
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._multilinear import Multilinear
from mwdask.fitting._iteration import ROUGH_FLOOR, Run

_SWEEPS_A_ROUND = 30
_LONGER = 1.5  # times as far, after a leap that has helped
_LONGEST = 2.0  # times the way of the last round
_LARGEST_RATIO = 10.0  # of a loading to that a round before

Sweeps = Callable[[Compressed, Multilinear, float, int], Run[Multilinear]]  # of data, a start, tol and max_iter


def descend_in_leaps(
    data_near: Callable[[Multilinear], Compressed], sweeps: Sweeps, start: Multilinear, tol: float, max_iter: int
) -> Run[Multilinear]:
    """`data_near` gives the data for a round from a model. Their loss must be exact at that model.

    It ends where a round gains nothing. Only sweeps on the data themselves can confirm that it has converged.
    """
    data = data_near(start)
    best = sweeps(data, start, tol, min(_SWEEPS_A_ROUND, max_iter))
    n_sweeps = best.n_iter
    earlier: Multilinear | None = None  # where the round that led to the best model began
    length = 1.0
    while n_sweeps < max_iter:
        data = data_near(best.model)
        best = best._replace(loss=data.loss(best.model))
        begin = best.model if earlier is None else _leap(earlier, best.model, length)
        result = sweeps(data, begin, tol, min(_SWEEPS_A_ROUND, max_iter - n_sweeps))
        n_sweeps += result.n_iter
        gain = best.loss - result.loss
        has_leapt = earlier is not None
        if gain > max(tol * best.loss, ROUGH_FLOOR * data.ssq):
            length = min(_LONGER * length, _LONGEST) if has_leapt else 1.0
            is_crawling = has_leapt or not result.converged
            earlier = best.model if is_crawling else None
            best = result
        elif has_leapt:
            earlier = None
        else:
            break
    return best._replace(n_iter=n_sweeps, converged=False)


def _leap(earlier: Multilinear, now: Multilinear, length: float) -> Multilinear:
    """The scores stay, since a sweep derives them from the other modes."""
    factors = list(now.matrices)
    for axis in range(1, len(factors)):
        before = unit_columns(earlier.factor(axis))
        after = unit_columns(now.factor(axis))
        ratios = np.divide(after, before, out=np.ones(after.shape), where=after * before > 0)
        factors[axis] = factors[axis] * np.clip(ratios, 1 / _LARGEST_RATIO, _LARGEST_RATIO) ** length
    return Multilinear(tuple(factors))
