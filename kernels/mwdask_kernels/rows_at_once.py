"""Bounded least squares for `WIDTH` rows at once, by guessing which variables lie on their bounds.

From one sweep to the next that set hardly changes. So it is taken from the last solution, and corrected a few times
for all variables together (compare Kim and Park 2011). A row that does not pass the test for an optimum by then, or
whose variables are nearly dependent, is left to the active-set method of `least_squares`.

The workspace has a column for each row of the problem, and these parts one below the other: the lower triangles of
the Gram matrices and of their LDL factors (R R each), and then the `_N_VECTORS` vectors named here (R each).
"""

import numpy as np

from mwdask_kernels.jit import Floats, helper, short_loops
from mwdask_kernels.lanes import WIDTH, get, in_any, magnitude, put, spread, where

_N_VECTORS = 9
_X, _RHS, _LOWER, _UPPER, _IS_FREE, _STEP, _INVERSE_PIVOT, _SCALED, _UNSOLVED = range(_N_VECTORS)

MOST_VARIABLES = 32  # beyond which the workspace would leave the cache
ROUNDING = 1e-13  # a gradient below this share of the terms that make it up is rounding error

_MOST_GUESSES = 5
_DOUBTFUL_PIVOT = 1e-9  # of its diagonal element
_LEAST_PIVOT = 1e-290


def new_workspace(n_variables: int) -> Floats:
    size = n_variables if n_variables <= MOST_VARIABLES else 0
    return np.empty((2 * size * size + _N_VECTORS * size, WIDTH))


@helper
def _at(vector: int, R: int) -> int:
    """The row of the workspace at which a vector begins."""
    return (2 * R + vector) * R


@helper
def _take_rows(first: int, gram: Floats, rhs: Floats, x: Floats, lower: Floats, upper: Floats, work: Floats) -> None:
    """Beyond the last row, that one is repeated. A Gram matrix that all rows share is copied only once."""
    short_loops()
    R = x.shape[1]
    for lane in range(WIDTH):
        i = min(first + lane, x.shape[0] - 1)
        for r in range(R):
            work[_at(_X, R) + r, lane] = x[i, r]
            work[_at(_RHS, R) + r, lane] = rhs[i, r]
            work[_at(_LOWER, R) + r, lane] = lower[i, r]
            work[_at(_UPPER, R) + r, lane] = upper[i, r]
        if gram.shape[0] > 1 or first == 0:
            own = min(i, gram.shape[0] - 1)
            for r in range(R):
                for s in range(r + 1):
                    work[r * R + s, lane] = gram[own, r, s]


@helper
def _factorise(R: int, work: Floats) -> None:
    """LDL-factorise on the free variables. The others get an inverse pivot of zero, and so have no effect."""
    short_loops()
    zero = spread(0.0)
    unsolved = get(work, _at(_UNSOLVED, R))
    for p in range(R):
        own = (R + p) * R
        diagonal = get(work, p * R + p)
        pivot = diagonal
        for q in range(p):
            value = get(work, p * R + q)
            for s in range(q):
                value -= get(work, _at(_SCALED, R) + s) * get(work, (R + q) * R + s)
            put(work, _at(_SCALED, R) + q, value)
            factor = value * get(work, _at(_INVERSE_PIVOT, R) + q)
            put(work, own + q, factor)
            pivot -= value * factor
        is_solved_for = get(work, _at(_IS_FREE, R) + p) * (diagonal > zero)
        is_sound = (pivot > spread(_DOUBTFUL_PIVOT) * diagonal) * (pivot > spread(_LEAST_PIVOT))
        put(work, _at(_INVERSE_PIVOT, R) + p, where(is_solved_for * is_sound, spread(1.0) / pivot, zero))
        unsolved += where(is_sound, zero, is_solved_for)
    put(work, _at(_UNSOLVED, R), unsolved)


@helper
def solve_block(first: int, gram: Floats, rhs: Floats, x: Floats, lower: Floats, upper: Floats, work: Floats) -> int:
    """Solve the rows from `first` on, as `solve_rows` does. Returns a bit for each lane whose row is left unchanged."""
    short_loops()
    R = x.shape[1]
    zero = spread(0.0)
    one = spread(1.0)
    solution, step, is_free = _at(_X, R), _at(_STEP, R), _at(_IS_FREE, R)
    _take_rows(first, gram, rhs, x, lower, upper, work)
    put(work, _at(_UNSOLVED, R), zero)
    for r in range(R):
        put(work, step + r, zero)
        put(work, is_free + r, one)

    pending = one
    for guess in range(_MOST_GUESSES + 1):
        # Take the step, and hold each variable that it brings to a bound.
        clipped = zero
        n_free = zero
        for r in range(R):
            low = get(work, _at(_LOWER, R) + r)
            high = get(work, _at(_UPPER, R) + r)
            value = get(work, solution + r) + get(work, step + r)
            clipped += (value < low) + (value > high)
            put(work, solution + r, where(value < low, low, where(value > high, high, value)))
            put(work, is_free + r, (value > low) * (value < high))
            n_free += get(work, is_free + r)
        if guess > 0 and not in_any(spread(R) - n_free):
            pending = zero
            break

        # Where that was the optimum for the free variables, free those that the gradient pulls inward.
        may_free = where(clipped, zero, spread(guess > 0))
        pending = clipped
        for r in range(R):
            descent = get(work, _at(_RHS, R) + r)
            size = magnitude(descent)
            for s in range(R):
                term = get(work, max(r, s) * R + min(r, s)) * get(work, solution + s)
                descent -= term
                size += magnitude(term)
            put(work, step + r, descent)
            value = get(work, solution + r)
            rises = (descent > spread(ROUNDING) * size) * (value < get(work, _at(_UPPER, R) + r))
            falls = (descent < spread(-ROUNDING) * size) * (value > get(work, _at(_LOWER, R) + r))
            was_free = get(work, is_free + r)
            freed = where(was_free, zero, may_free * (rises + falls) * (get(work, r * R + r) > zero))
            put(work, is_free + r, was_free + freed)
            pending += freed
        if guess == _MOST_GUESSES or (guess > 0 and not in_any(pending)):
            break

        _factorise(R, work)
        for p in range(R):
            value = get(work, step + p)
            for q in range(p):
                value -= get(work, (R + p) * R + q) * get(work, step + q)
            put(work, step + p, value)
        for p in range(R - 1, -1, -1):
            value = get(work, step + p) * get(work, _at(_INVERSE_PIVOT, R) + p)
            for q in range(p + 1, R):
                value -= get(work, (R + q) * R + p) * get(work, step + q)
            put(work, step + p, value)

    put(work, _at(_UNSOLVED, R), get(work, _at(_UNSOLVED, R)) + pending)
    unsolved = 0
    for lane in range(min(WIDTH, x.shape[0] - first)):
        if work[_at(_UNSOLVED, R), lane]:
            unsolved |= 1 << lane
        else:
            for r in range(R):
                x[first + lane, r] = work[solution + r, lane]
    return unsolved
