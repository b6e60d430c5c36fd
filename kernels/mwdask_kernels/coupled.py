"""The sweep of `mwdask.decomposition.parafac2._coupled`, which explains the model, under bounds alone.

The parameters are one flat vector: the profiles (K J, R), the scores (K, R), the root (R, R), and the stacked loadings.
"""

from typing import NamedTuple

import numpy as np

from mwdask_kernels.blas import gemm, matrix
from mwdask_kernels.extrapolation import Trail, advance
from mwdask_kernels.jit import Floats, Ints, helper, kernel, short_loops
from mwdask_kernels.least_squares import Scratch, quadratic, solve_rows
from mwdask_kernels.parafac import Products, cross_products, load, update
from mwdask_kernels.parafac2 import nearest_orthonormal


class Coupled(NamedTuple):
    """The problem, and room to work on it."""

    strength: float
    mean_weight: float
    spans: Ints  # (K, 2)
    turns: Floats  # (K, R, R), as for `nearest_orthonormal`
    lower: Floats  # the bounds, in the rows of the parameters
    upper: Floats
    rotations: Floats  # (K, J, R)
    by_rows: Floats  # the stacked loadings of the PARAFAC model whose first mode is the rows of all slabs
    slab: Floats  # (2, J, R): the targets and the right-hand sides of one slab
    slab_gram: Floats  # (J, R, R)
    score_gram: Floats  # (K, R, R)
    by_slab: Floats  # (2, K, R): the right-hand sides of the scores, and the penalty of each profile
    by_component: Floats  # (2, R): the sizes, and the penalty of each component's profiles and scores
    small: Floats  # (R, R)
    spare: Floats  # (R, J)


def new_coupled(
    strength: float, mean_weight: float, spans: Ints, turns: Floats, lower: Floats, upper: Floats, J: int
) -> Coupled:
    K, R, _ = turns.shape
    return Coupled(
        strength,
        mean_weight,
        spans,
        turns,
        lower,
        upper,
        rotations=np.empty((K, J, R)),
        by_rows=np.empty((len(lower) - K - R, R)),
        slab=np.empty((2, J, R)),
        slab_gram=np.empty((J, R, R)),
        score_gram=np.empty((K, R, R)),
        by_slab=np.empty((2, K, R)),
        by_component=np.empty((2, R)),
        small=np.empty((R, R)),
        spare=np.empty((R, J)),
    )


@helper
def _measure_sizes(c: Coupled, p: Products, skipped_mode: int) -> None:
    short_loops()
    for r in range(c.by_rows.shape[1]):
        size = c.mean_weight
        for mode in range(1, p.offsets.size - 1):
            ssq = 0.0
            for i in range(p.offsets[mode], p.offsets[mode + 1]):
                ssq += c.by_rows[i, r] * c.by_rows[i, r]
            size *= 1.0 if mode == skipped_mode else ssq
        c.by_component[0, r] = size


@helper
def _solve_rotations_and_root(c: Coupled, x: Floats) -> None:
    short_loops()
    K, J, R = c.rotations.shape
    scores, root, sizes = x[K * J : K * J + K], x[K * J + K : K * J + K + R], c.by_component[0]
    for k in range(K):
        for r in range(R):
            for q in range(R):
                c.small[r, q] = scores[k, r] * scores[k, r] * sizes[r] * root[q, r]
        gemm(x[k * J : (k + 1) * J], False, c.small, False, c.rotations[k], 0.0)
        for j in range(J):
            for q in range(0 if c.spans[k, 0] <= j < c.spans[k, 1] else R):
                c.rotations[k, j, q] = 0.0
    nearest_orthonormal(c.rotations, c.spans, c.turns, c.spare)

    for k in range(K):
        gemm(c.rotations[k], True, x[k * J : (k + 1) * J], False, c.score_gram[k], 0.0)
    for r in range(R):
        total = 0.0
        for k in range(K):
            total += scores[k, r] * scores[k, r]
        for q in range(R if total > 0 else 0):
            weighted = 0.0
            for k in range(K):
                weighted += c.score_gram[k, q, r] * scores[k, r] * scores[k, r]
            root[q, r] = weighted / total


@helper
def _solve_profiles(c: Coupled, p: Products, x: Floats, k: int, has_row_grams: bool, work: Scratch) -> None:
    """Of slab `k`. It leaves the normal equations of that slab's scores."""
    short_loops()
    K, J, R = c.rotations.shape
    first, stop = k * J, (k + 1) * J
    profiles, scores, sizes = x[first:stop], x[K * J + k], c.by_component[0]
    targets, rhs = c.slab[0], c.slab[1]
    gemm(c.rotations[k], False, x[K * J + K : K * J + K + R], False, targets, 0.0)
    n_grams = J if has_row_grams else 1
    first_gram = first if has_row_grams else 0
    for r in range(R):
        pull = c.strength * scores[r] * scores[r] * sizes[r]
        for j in range(J):
            rhs[j, r] = p.rhs[first + j, r] * scores[r] + pull * targets[j, r]
        for j in range(n_grams):
            for s in range(R):
                c.slab_gram[j, r, s] = p.gram[first_gram + j, r, s] * scores[r] * scores[s]
            c.slab_gram[j, r, r] += pull
    solve_rows(c.slab_gram[:n_grams], rhs, profiles, c.lower[first:stop], c.upper[first:stop], work)

    for r in range(R):
        product = distance = 0.0
        for j in range(J):
            product += profiles[j, r] * p.rhs[first + j, r]
            distance += (profiles[j, r] - targets[j, r]) ** 2
        c.by_slab[0, k, r] = product
        c.by_slab[1, k, r] = c.strength * distance
        for s in range(r + 1):
            total = 0.0
            for j in range(J):
                total += profiles[j, r] * profiles[j, s] * p.gram[first_gram + j * has_row_grams, r, s]
            c.score_gram[k, r, s] = c.score_gram[k, s, r] = total
        c.score_gram[k, r, r] += c.strength * distance * sizes[r]


@helper
def _sweep(c: Coupled, p: Products, x: Floats, work: Scratch) -> float:
    """Returns the loss with the penalty."""
    short_loops()
    K, J, R = c.rotations.shape
    n_rows, order = K * J, p.offsets.size - 1
    shift = K + R  # from a row of loadings in `by_rows` to the same in `x`
    for i in range(n_rows, c.by_rows.shape[0]):
        for r in range(R):
            c.by_rows[i, r] = x[i + shift, r]
    for mode in range(1, order):
        load(p, c.by_rows, mode)
    has_row_grams = cross_products(p, np.int64(0)) > 1
    _measure_sizes(c, p, np.int64(0))
    _solve_rotations_and_root(c, x)
    for k in range(K):
        _solve_profiles(c, p, x, k, has_row_grams, work)

    stop = n_rows + K
    scores = x[n_rows:stop]
    update(
        c.score_gram, c.by_slab[0], scores, c.lower[n_rows:stop], c.upper[n_rows:stop], work, matrix(p.buffer, 0, K, R)
    )
    for r in range(R):
        c.by_component[1, r] = 0.0
        for k in range(K):
            c.by_component[1, r] += c.by_slab[1, k, r] * scores[k, r] * scores[k, r]
            for i in range(k * J, (k + 1) * J):
                c.by_rows[i, r] = x[i, r] * scores[k, r]

    # The penalty is a ridge on the loadings of each further mode.
    loss = 0.0
    for mode in range(1, order):
        load(p, c.by_rows, mode - 1)
        gram = p.gram[: cross_products(p, mode)]
        _measure_sizes(c, p, mode)
        for i in range(gram.shape[0]):
            for r in range(R):
                gram[i, r, r] += c.by_component[0, r] * c.by_component[1, r]
        start, stop = p.offsets[mode] + shift, p.offsets[mode + 1] + shift
        rhs, F = matrix(p.rhs, 0, stop - start, R), x[start:stop]
        update(gram, rhs, F, c.lower[start:stop], c.upper[start:stop], work, matrix(p.buffer, 0, stop - start, R))
        for i in range(start, stop):
            for r in range(R):
                c.by_rows[i - shift, r] = x[i, r]
        loss = p.ssq + quadratic(gram, rhs, F)
    return loss


@kernel
def iterate(c: Coupled, p: Products, x: Floats, work: Scratch, trail: Trail, sweeps: int) -> bool:
    """Run at most `sweeps` extrapolated sweeps from the flat `x`. True once they have converged."""
    short_loops()
    stacked = matrix(x, 0, c.lower.shape[0], c.lower.shape[1])
    for _ in range(sweeps):  # noqa: SIM110 - Numba has no any()
        if advance(trail, x, _sweep(c, p, stacked, work)):
            return True
    return False
