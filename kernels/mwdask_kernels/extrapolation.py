"""Extrapolation between the sweeps of any alternating algorithm, and the test for convergence.

A sweep maps a point to a better, feasible one. Its next input is extrapolated from the last few
sweeps (Anderson 1965). Anderson's step seeks any stationary point, so it fails near a saddle or in
a swamp; momentum takes over there. A sweep that ends worse than the best point is discarded, so
the loss never rises and constraints always hold.
"""

from typing import NamedTuple

import numpy as np

from mwdask_kernels.blas import gemv, matrix, solve_transposed
from mwdask_kernels.jit import Floats, Ints, helper, kernel, short_loops

DEPTH = 10  # sweeps remembered
WINDOW = 3  # accepted sweeps over which the change of the loss is judged
_SHRINKING = 0.5  # the squared change that a sweep makes, as a share of the one before

# Places in Trail.counts.
SWEEPS, ACCEPTED, STORED, KIND, MOMENTUM_LEFT, MOMENTUM_AGE, PATIENCE, DONE = range(8)
# Kinds of input to a sweep.
PLAIN, ANDERSON, MOMENTUM = range(3)


class Trail(NamedTuple):
    """The state of an iteration. Only the last n of the parameters are extrapolated."""

    best: Floats  # all the parameters of the best point so far
    losses: Floats  # (WINDOW + 1,) of the last accepted points, newest first
    vectors: Floats  # (2, n): the input of the running sweep, and the change made by the last one
    outputs: Floats  # (DEPTH, n) differences between successive outputs
    changes: Floats  # (DEPTH, n) differences between successive changes
    small: Floats  # (2 DEPTH + 1, DEPTH): the Gram matrix of `changes`, a copy to solve with, coefficients
    pivots: Ints
    counts: Ints
    limits: Floats  # (2,): the relative tolerance, and the absolute change that is rounding error


def new_trail(x: Floats, skip: int, tol: float, floor: float) -> Trail:
    """Begin at `x`, whose first `skip` elements a sweep derives from the others."""
    n = x.size - skip
    return Trail(
        x.copy(),
        np.array([np.inf] * (WINDOW + 1)),
        np.array([x[skip:], x[skip:]]),
        np.empty((DEPTH, n)),
        np.empty((DEPTH, n)),
        np.zeros((2 * DEPTH + 1, DEPTH)),
        np.zeros(DEPTH, np.int64),
        np.zeros(8, np.int64),
        np.array([tol, floor]),
    )


@helper
def _anderson(trail: Trail, x: Floats) -> bool:
    """Move `x` to where the remembered sweeps predict no further change, if that is onward."""
    short_loops()
    small, point, change = trail.small, trail.vectors[0], trail.vectors[1]
    m = min(trail.counts[STORED], DEPTH)
    system, weights = matrix(small, DEPTH * DEPTH, m, m), small[2 * DEPTH]
    for p in range(m):
        for q in range(m):
            system[p, q] = small[p, q]
        system[p, p] *= 1.0 + 1e-10
    gemv(matrix(trail.changes, 0, m, x.size), False, change, weights)
    if not solve_transposed(system, weights, trail.pivots):
        return False
    gemv(matrix(trail.outputs, 0, m, x.size), True, weights, point)
    onward = 0.0
    for j in range(x.size):
        onward += (change[j] - point[j]) * change[j]
    if not 0.0 < onward < np.inf:
        return False
    for j in range(x.size):
        x[j] -= point[j]
    return True


@kernel
def advance(trail: Trail, x: Floats, loss: float) -> bool:
    """Take a sweep's output `x` and its loss, and overwrite `x` with the next input. True when done."""
    short_loops()
    best, losses, counts = trail.best, trail.losses, trail.counts
    point, change = trail.vectors[0], trail.vectors[1]
    skip = x.size - point.size
    moving, previous = x[skip:], best[skip:]
    counts[SWEEPS] += 1

    if not loss <= losses[0]:
        counts[DONE] = counts[KIND] == PLAIN  # only rounding error makes a plain sweep rise
        if counts[KIND] == ANDERSON:
            counts[PATIENCE] = min(2 * counts[PATIENCE] + 2, 30)
            counts[MOMENTUM_LEFT] = counts[PATIENCE]
        counts[KIND], counts[MOMENTUM_AGE] = PLAIN, 0
        for j in range(x.size):
            x[j] = best[j]
    else:
        slot = counts[STORED] % DEPTH
        output, difference = trail.outputs[slot], trail.changes[slot]
        squared_change = squared_change_before = 0.0
        for j in range(point.size):
            output[j] = moving[j] - previous[j]
            difference[j] = moving[j] - point[j] - change[j]
            squared_change_before += change[j] * change[j]
            change[j] = moving[j] - point[j]
            squared_change += change[j] * change[j]
        for j in range(x.size):
            best[j] = x[j]
        for j in range(WINDOW, 0, -1):
            losses[j] = losses[j - 1]
        losses[0] = loss
        # While each gain is a tenth of the one before, the last tells all. Otherwise a window must be flat.
        gain, earlier = losses[1] - loss, losses[2] - losses[1]
        quick = 100.0 * gain <= 10.0 * earlier <= losses[3] - losses[2] < np.inf
        counts[DONE] = (gain if quick else losses[WINDOW] - loss) <= max(trail.limits[0] * loss, trail.limits[1])
        counts[ACCEPTED] += 1
        # Anderson's step may lead back to the last input, so that nothing changes. Then a plain sweep must confirm it.
        in_doubt = counts[DONE] > 0 and counts[KIND] == ANDERSON and squared_change > _SHRINKING * squared_change_before
        if in_doubt:
            counts[DONE] = 0
        if counts[KIND] == ANDERSON:
            counts[PATIENCE] //= 2
        counts[KIND] = PLAIN
        if counts[ACCEPTED] > 2:  # the first sweeps from a poor start say nothing about the path
            counts[STORED] += 1
            m = min(counts[STORED], DEPTH)
            gemv(matrix(trail.changes, 0, m, point.size), False, difference, trail.small[slot])
            for p in range(m):
                trail.small[p, slot] = trail.small[slot, p]
            counts[MOMENTUM_LEFT] -= 1
            if in_doubt:
                counts[KIND] = PLAIN
            elif counts[MOMENTUM_LEFT] < 0 and _anderson(trail, moving):
                counts[KIND] = ANDERSON
            else:
                counts[KIND] = MOMENTUM
                counts[MOMENTUM_AGE] += 1
                share = (counts[MOMENTUM_AGE] + 1.0) / (counts[MOMENTUM_AGE] + 3.0)
                for j in range(point.size):
                    moving[j] += share * output[j]
    for j in range(point.size):
        point[j] = moving[j]
    return counts[DONE] > 0
