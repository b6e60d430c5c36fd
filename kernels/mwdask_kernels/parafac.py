"""Alternating least squares for PARAFAC (Bro 1998, section 4.3), with weights and compression.

The loadings of all modes are stacked in one matrix x of shape (sum of sizes, R).

A mode's right-hand sides contract the weighted data with the other modes' loadings. Its Gram
matrices contract the weights with their products in pairs. Weights have size 1 along any mode
where they do not vary, so complete data and a pattern shared by all samples cost next to nothing.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mwdask_kernels.blas import gemm, matrix
from mwdask_kernels.contraction import Contraction, best_split, finish, multiply, new_contraction, prepare
from mwdask_kernels.extrapolation import Trail, advance
from mwdask_kernels.jit import Floats, Ints, helper, kernel, short_loops
from mwdask_kernels.least_squares import Scratch, quadratic, solve_rows


class Products(NamedTuple):
    """What is needed to form the cross-products of every mode, and the room for them."""

    values: Contraction  # weights times data; in compressed modes, its coordinates in `bases`
    weights: Contraction
    ssq: float
    offsets: Ints  # (N + 1,) where each mode begins in x
    bases: Floats  # the (size, compressed size) bases of the compressed modes, one after another
    basis_offsets: Ints  # (N + 1,)
    buffer: Floats
    rhs: Floats  # (largest size, R)
    gram: Floats  # (largest size of the weights, R, R)


def new_products(values: Floats, weights: Floats, ssq: float, bases: Sequence[Floats | None], rank: int) -> Products:
    sizes = [size if basis is None else len(basis) for size, basis in zip(values.shape, bases, strict=True)]
    flat = [np.empty(0) if basis is None else basis.ravel() for basis in bases]
    pairs = rank * (rank + 1) // 2
    return Products(
        new_contraction(values, rank, best_split(values.shape)),
        new_contraction(weights, pairs, best_split(weights.shape)),
        ssq,
        np.array([0, *accumulate(sizes)], np.int64),
        np.concatenate(flat),
        np.array([0, *accumulate(basis.size for basis in flat)], np.int64),
        np.empty(max(rank * max(sizes), pairs * max(weights.shape), rank * rank)),
        np.empty((max(sizes), rank)),
        np.empty((max(weights.shape), rank, rank)),
    )


@kernel
def load(p: Products, x: Floats, mode: int) -> None:
    """Take note of the current loadings of a mode."""
    short_loops()
    size, R = p.offsets[mode + 1] - p.offsets[mode], x.shape[1]
    F = matrix(x, p.offsets[mode] * R, size, R)
    start, stop = p.values.offsets[mode], p.values.offsets[mode + 1]
    loadings = p.values.loadings[:, start:stop]
    if stop - start < size:
        gemm(F, True, matrix(p.bases, p.basis_offsets[mode], size, stop - start), False, loadings, 0.0)
    else:
        for r in range(R):
            for i in range(size):
                loadings[r, i] = F[i, r]

    start, stop = p.weights.offsets[mode], p.weights.offsets[mode + 1]
    pairs, sums, k = p.weights.loadings[:, start:stop], matrix(p.buffer, 0, R, R), 0
    if stop - start == 1:
        gemm(F, True, F, False, sums, 0.0)
    for r in range(R):
        for s in range(r + 1):
            if stop - start == 1:
                pairs[k, 0] = sums[r, s]
            else:
                for i in range(size):
                    pairs[k, i] = loadings[r, i] * loadings[s, i]
            k += 1


@kernel
def gather(p: Products, mode: int) -> int:
    """Fill `p.rhs` and `p.gram` from the partial results. Returns the number of Gram matrices."""
    short_loops()
    size, R = p.offsets[mode + 1] - p.offsets[mode], p.rhs.shape[1]
    out = matrix(p.buffer, 0, R, p.values.offsets[mode + 1] - p.values.offsets[mode])
    finish(p.values, mode, out)
    if out.shape[1] < size:
        basis = matrix(p.bases, p.basis_offsets[mode], size, out.shape[1])
        gemm(basis, False, out, True, matrix(p.rhs, 0, size, R), 0.0)
    else:
        for i in range(size):
            for r in range(R):
                p.rhs[i, r] = out[r, i]

    rows = p.weights.offsets[mode + 1] - p.weights.offsets[mode]
    out = matrix(p.buffer, 0, R * (R + 1) // 2, rows)
    finish(p.weights, mode, out)
    for i in range(rows):
        k = 0
        for r in range(R):
            for s in range(r + 1):
                p.gram[i, r, s] = p.gram[i, s, r] = out[k, i]
                k += 1
    return rows


@kernel
def cross_products(p: Products, mode: int) -> int:
    """Form the cross-products of a mode. Modes must be taken in order, beginning with the first."""
    short_loops()
    for c in (p.values, p.weights):
        if mode == 0 or mode == c.split:
            prepare(c, mode == 0)
            multiply(c.array, c.left, c.right, mode == 0, np.int64(0), np.int64(1))
    return gather(p, mode)


@kernel
def update(gram: Floats, rhs: Floats, F: Floats, lower: Floats, upper: Floats, work: Scratch, old: Floats) -> None:
    """Solve for the loadings `F` within bounds, but keep every component alive.

    A column that falls to zero would stay there for good. Half of the step lowers the loss too,
    and lets the other modes turn the component to where it is of use (Bro 1998, section 5.10).
    """
    short_loops()
    size, R = F.shape
    for i in range(size):
        for r in range(R):
            old[i, r] = F[i, r]
    solve_rows(gram, rhs, F, lower, upper, work)
    collapsed = False
    for r in range(R):
        i, movable = 0, False
        while i < size and F[i, r] == 0.0:
            movable |= lower[i, r] < upper[i, r] and old[i, r] != 0.0
            i += 1
        collapsed |= i == size and movable
    if collapsed:
        for i in range(size):
            for r in range(R):
                before = old[i, r]
                if before < lower[i, r]:
                    before = lower[i, r]
                elif before > upper[i, r]:
                    before = upper[i, r]
                F[i, r] = 0.5 * (F[i, r] + before)


@helper
def _sweep(p: Products, x: Floats, lower: Floats, upper: Floats, work: Scratch) -> float:
    short_loops()
    R, order, loss = x.shape[1], p.offsets.size - 1, 0.0
    for mode in range(1, order):
        load(p, x, mode)
    for mode in range(order):
        start, stop = p.offsets[mode], p.offsets[mode + 1]
        gram, rhs, F = p.gram[: cross_products(p, mode)], matrix(p.rhs, 0, stop - start, R), x[start:stop]
        update(gram, rhs, F, lower[start:stop], upper[start:stop], work, matrix(p.buffer, 0, stop - start, R))
        if mode < order - 1:
            load(p, x, mode)
        else:
            loss = p.ssq + quadratic(gram, rhs, F)
    return loss


@kernel
def iterate(p: Products, x: Floats, lower: Floats, upper: Floats, work: Scratch, trail: Trail, sweeps: int) -> bool:
    """Run at most `sweeps` extrapolated sweeps from the flat `x`. True once they have converged."""
    short_loops()
    stacked = matrix(x, 0, lower.shape[0], lower.shape[1])
    for _ in range(sweeps):  # noqa: SIM110 - Numba has no any()
        if advance(trail, x, _sweep(p, stacked, lower, upper, work)):
            return True
    return False
