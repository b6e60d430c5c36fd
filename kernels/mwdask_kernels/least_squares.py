"""Least squares on cross-products, a row at a time, within bounds.

Each row x of a loading matrix minimises ``x G x - 2 h x`` subject to ``lower <= x <= upper``. This
is the fast non-negative least squares of Bro and de Jong (1997; Box 16 in Bro 1998) with general
bounds, started from the row's previous active set. Most rows are solved sooner by `rows_at_once`.
"""

from typing import NamedTuple

import numpy as np

from mwdask_kernels.jit import Floats, Ints, helper, kernel, short_loops
from mwdask_kernels.lanes import WIDTH
from mwdask_kernels.rows_at_once import MOST_VARIABLES, ROUNDING, new_workspace, solve_block

# A pivot below this share of its diagonal element marks a variable that the data do not determine.
_SINGULAR = 1e-13
_FEWEST_AT_ONCE = 3  # rows


class Scratch(NamedTuple):
    """Work space for problems of up to R variables."""

    factor: Floats  # (R + 2, R): an LDL factorisation, its inverse pivots, and a step
    free: Ints  # (2, R): the variables off their bounds, and those that `factor` was made for
    lanes: Floats  # for `solve_block`


def scratch(size: int) -> Scratch:
    return Scratch(np.zeros((size + 2, size)), np.zeros((2, size), np.int64), new_workspace(size))


@helper
def _factorise(gram: Floats, g: int, n: int, free: Ints, factor: Floats) -> None:
    """LDL-factorise ``gram[g]`` on the first `n` of ``free[0]``, leaving out dependent variables."""
    short_loops()
    inverse, work = factor.shape[1], factor.shape[1] + 1
    for p in range(n):
        free[1, p] = free[0, p]
        diagonal = pivot = gram[g, free[0, p], free[0, p]]
        for q in range(p):
            value = gram[g, free[0, p], free[0, q]]
            for s in range(q):
                value -= factor[work, s] * factor[q, s]
            factor[work, q] = value
            factor[p, q] = value * factor[inverse, q]
            pivot -= value * factor[p, q]
        factor[inverse, p] = 1.0 / pivot if pivot > _SINGULAR * diagonal and pivot > 1e-290 else 0.0


@helper
def _substitute(n: int, factor: Floats) -> None:
    """Solve with the factorisation, in place in its step row."""
    short_loops()
    inverse, step = factor.shape[1], factor.shape[1] + 1
    for p in range(n):
        value = factor[step, p]
        for q in range(p):
            value -= factor[p, q] * factor[step, q]
        factor[step, p] = value
    for p in range(n - 1, -1, -1):
        value = factor[step, p] * factor[inverse, p]
        for q in range(p + 1, n):
            value -= factor[q, p] * factor[step, q]
        factor[step, p] = value


@helper
def invert(gram: Floats, work: Scratch, out: Floats) -> None:
    """A generalised inverse of ``gram[0]``, into `out`."""
    short_loops()
    factor, free, _ = work
    R, step = out.shape[0], factor.shape[1] + 1
    for r in range(R):
        free[0, r] = r
    _factorise(gram, np.int64(0), R, free, factor)
    for r in range(R):
        for s in range(R):
            factor[step, s] = 1.0 if r == s else 0.0
        _substitute(R, factor)
        for s in range(R):
            out[r, s] = factor[step, s]


@helper
def _solve_row(
    i: int, gram: Floats, rhs: Floats, x: Floats, lower: Floats, upper: Floats, work: Scratch, factored: int
) -> int:
    """`factored` is the size of the factorisation that the last row left in `work`, or -1. Returns the same."""
    short_loops()
    factor, free, _ = work
    R, step = x.shape[1], factor.shape[1] + 1
    g = i if gram.shape[0] > 1 else 0
    if g > 0:
        factored = -1
    n = 0
    for r in range(R):
        value = x[i, r]
        if value <= lower[i, r]:
            x[i, r] = lower[i, r]
        elif value >= upper[i, r]:
            x[i, r] = upper[i, r]
        else:
            free[0, n] = r
            n += 1

    for _ in range(10 * R + 10):
        stale = n != factored
        for p in range(n):
            stale |= free[0, p] != free[1, p]
        if stale:
            _factorise(gram, g, n, free, factor)
            factored = n
        for p in range(n):
            r = free[0, p]
            value = rhs[i, r]
            for s in range(R):
                value -= gram[g, r, s] * x[i, s]
            factor[step, p] = value
        _substitute(n, factor)

        # Go toward the solution for the free variables, as far as the bounds allow.
        length, blocking = 1.0, -1
        for p in range(n):
            r, move = free[0, p], factor[step, p]
            room = (lower[i, r] if move < 0 else upper[i, r]) - x[i, r]
            if abs(move) * length > abs(room):
                length, blocking = abs(room / move), p
        for p in range(n):
            r = free[0, p]
            value = x[i, r] + length * factor[step, p]
            if value < lower[i, r] or (p == blocking and factor[step, p] < 0):
                value = lower[i, r]
            elif value > upper[i, r] or p == blocking:
                value = upper[i, r]
            x[i, r] = value
        if blocking >= 0:
            n -= 1
            free[0, blocking] = free[0, n]
            continue
        if n == R:
            break

        # Free the variable whose leaving its bound lowers the loss most.
        gain, chosen = 0.0, -1
        for r in range(R):
            held = lower[i, r] < upper[i, r] and gram[g, r, r] > 0
            for p in range(n):
                held &= free[0, p] != r
            if held:
                value, size = rhs[i, r], abs(rhs[i, r])
                for s in range(R):
                    value -= gram[g, r, s] * x[i, s]
                    size += abs(gram[g, r, s] * x[i, s])
                inward = value if x[i, r] <= lower[i, r] else -value
                if inward > ROUNDING * size and inward * inward > gain * gram[g, r, r]:
                    gain, chosen = inward * inward / gram[g, r, r], r
        if chosen < 0:
            break
        free[0, n] = chosen
        n += 1
    return factored


@kernel
def solve_rows(gram: Floats, rhs: Floats, x: Floats, lower: Floats, upper: Floats, work: Scratch) -> None:
    """Overwrite `x` (I, R) with the exact solution for `rhs` (I, R) and `gram` (1 or I, R, R).

    It solves for the change in x, so what the data leave undetermined keeps its value.
    """
    short_loops()
    n_rows, R = x.shape
    factored = np.int64(-1)
    for first in range(0, n_rows, WIDTH):
        unsolved = -1  # every bit
        if R <= MOST_VARIABLES and n_rows >= _FEWEST_AT_ONCE:
            unsolved = solve_block(first, gram, rhs, x, lower, upper, work.lanes)
        for lane in range(min(WIDTH, n_rows - first)):
            if unsolved >> lane & 1:
                factored = _solve_row(first + lane, gram, rhs, x, lower, upper, work, factored)


@kernel
def quadratic(gram: Floats, rhs: Floats, x: Floats) -> float:
    """The sum over rows of ``x G x - 2 h x``: the loss less the data's sum of squares."""
    short_loops()
    total = 0.0
    for i in range(x.shape[0]):
        g = i if gram.shape[0] > 1 else 0
        row = 0.0
        for r in range(x.shape[1]):
            value = 0.5 * gram[g, r, r] * x[i, r] - rhs[i, r]
            for s in range(r):
                value += gram[g, r, s] * x[i, s]
            row += value * x[i, r]
        total += 2.0 * row
    return total
