"""Choose the solver that a mode's terms need, and run it."""

from copy import copy

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.constraints._memory import Memory
from mwdask.constraints._orthogonal import solve_disjoint, solve_orthogonal
from mwdask.constraints._program import fit_shape, solve_program
from mwdask.constraints._region import Region
from mwdask.constraints._sparse_program import Quadratic
from mwdask.constraints._terms import CurveMemory, Projection, Terms
from mwdask_kernels.least_squares import scratch, solve_rows
from mwdask_kernels.shapes import WORK_ROWS, solve_columns

_CYCLES = 3  # over the columns with shapes, in one step
_PROJECTION_CYCLES = 2  # over the columns with projections, if there are several
_LEAST_WEIGHT = 1e-12  # of a row, as a share of the heaviest


class Step:
    """The least-squares step for some terms.

    Columns that are orthogonal or of a functional form are updated on their own, given the rest.
    The rest are solved together: by rows under bounds alone, by columns under shapes, and else, or
    if the columns are `tied` too closely to be taken in turn, as one quadratic program.
    """

    def __init__(self, terms: Terms, tied: bool = False) -> None:
        terms = copy(terms)
        self._terms = terms
        self._claimed = np.zeros(terms.lower.shape, bool)  # the elements that are updated on their own
        self._bases = [self._claim_orthogonal(region) for region in terms.orthogonal]
        for projector, region, column in terms.projections:
            self._claim(region.rows, np.array([column]), takes_nonneg=projector._positive)
        self._shape_map = terms.shape_map()
        is_in_order = all((np.diff(shape.rows) > 0).all() for shape in terms.shapes)
        self._rows_in_order = slice(None) if is_in_order else np.argsort(terms.steps)
        couples_elements = terms.linear or terms.spans or terms.roughness or (terms.shapes and tied)
        self._needs_program = bool(couples_elements) or self._shape_map is None
        self._check_feasible()

    def _claim(self, rows: Array, columns: Array, takes_nonneg: bool) -> None:
        """Reserve a block for a solver of its own, which knows no other term."""
        terms = self._terms
        block = np.ix_(rows, columns)
        in_block = np.zeros_like(self._claimed)
        in_block[block] = True

        lower = terms.lower[block]
        lower_suits = np.isinf(lower).all() or (takes_nonneg and not lower.any())
        is_bounded = np.isfinite(terms.upper[block]).any() or not lower_suits
        is_shared = (
            self._claimed[block].any()
            or any(in_block[shape.rows, shape.column].any() for shape in terms.shapes)
            or any((abs(linear.matrix) @ in_block.ravel()).any() for linear in terms.linear)
            or any(in_block[span.region.block].any() for span in terms.spans)
            or any((abs(rough.matrix) @ in_block[:, rough.columns]).any() for rough in terms.roughness)
        )
        if is_bounded or is_shared:
            raise terms.conflict(columns, "have no common least-squares solver")
        self._claimed |= in_block

    def _claim_orthogonal(self, region: Region) -> Array | None:
        """Also takes over a span of the same block, and returns its basis."""
        spans = self._terms.spans
        basis = None
        for span in spans:
            if np.array_equal(span.region.rows, region.rows) and np.array_equal(span.region.columns, region.columns):
                self._terms.spans = [other for other in spans if other.region is not span.region]
                basis = span.basis
        if basis is not None and basis.shape[1] < len(region.columns):
            raise self._terms.conflict(region.columns, "ask for more orthogonal vectors than the span holds")
        self._claim(region.rows, region.columns, takes_nonneg=basis is None)
        return basis

    def _check_feasible(self) -> None:
        terms = self._terms
        for shape in terms.shapes:
            top, _ = fit_shape(shape, np.zeros(terms.lower.shape), np.ones(1), terms.lower, terms.upper)
            if top < 0:
                raise terms.conflict([shape.column], "ask for a shape that the bounds or fixed values forbid")
        if self._needs_program:  # any problem will do: the solver raises an error if there is no solution
            width = terms.lower.shape[1]
            ones = np.ones(terms.lower.shape)
            self._solve_rest(np.eye(width)[None], ones, ones.copy(), np.ones(width), Memory())

    def solve(self, gram: Array, rhs: Array, x: Array, sizes: Array, memory: Memory) -> Array:
        """As `Rules.solve`, but `x` is overwritten."""
        terms = self._terms
        for _ in range(_PROJECTION_CYCLES if len(terms.projections) > 1 else 1):
            for n, projection in enumerate(terms.projections):
                self._project_column(projection, gram, rhs, x, memory.curves[n])
        for region, basis in zip(terms.orthogonal, self._bases, strict=True):
            own_gram, own_rhs = _given_the_rest(gram, rhs, x, region.rows, region.columns)
            is_nonneg = not terms.lower[region.block].any()
            if is_nonneg:
                x[region.block] = solve_disjoint(own_gram, own_rhs)
            else:
                x[region.block] = solve_orthogonal(own_gram, own_rhs, x[region.block], basis)
        if self._claimed.all():
            return x
        return self._solve_rest(gram, rhs, x, sizes, memory)

    def _project_column(self, projection: Projection, gram: Array, rhs: Array, x: Array, memory: CurveMemory) -> None:
        projector, region, column = projection
        own_gram, own_rhs = _given_the_rest(gram, rhs, x, region.rows, np.array([column]))
        weights = np.broadcast_to(own_gram[:, 0, 0], len(region.rows))
        floor = _LEAST_WEIGHT * weights.max() or 1.0
        floored = np.maximum(weights, floor)
        target = np.where(weights > floor, own_rhs[:, 0] / floored, x[region.rows, column])
        is_nonneg = not self._terms.lower[region.rows, column].any()
        x[region.rows, column] = projector._update(target, floored, region.coords, is_nonneg, memory)

    def _solve_rest(self, gram: Array, rhs: Array, x: Array, sizes: Array, memory: Memory) -> Array:
        terms = self._terms
        lower = terms.lower
        upper = terms.upper
        if terms.projections or terms.orthogonal:
            lower = np.where(self._claimed, x, lower)
            upper = np.where(self._claimed, x, upper)
        if self._needs_program:
            return solve_program(terms, Quadratic(gram, rhs, x, lower, upper, sizes), memory)
        if terms.shapes:
            return self._solve_shapes(gram, rhs, x, lower, upper)
        solve_rows(gram, rhs, x, lower, upper, scratch(x.shape[1]))
        return x

    def _solve_shapes(self, gram: Array, rhs: Array, x: Array, lower: Array, upper: Array) -> Array:
        """The kernel takes the rows in the order of the coordinate."""
        assert self._shape_map is not None
        rows = self._rows_in_order
        ordered = x[rows]
        grams = gram if len(gram) == 1 else gram[rows]
        work = np.empty((WORK_ROWS, len(x) + 1))
        solve_columns(grams, rhs[rows], ordered, lower[rows], upper[rows], self._shape_map[rows], work, _CYCLES)
        x[rows] = ordered
        return x


def _given_the_rest(gram: Array, rhs: Array, x: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """The cross-products of a block, with all other columns held where they are."""
    grams_of_rows = gram if len(gram) == 1 else gram[rows]
    lines = grams_of_rows[:, columns]
    others = x[rows]
    others[:, columns] = 0.0
    return lines[:, :, columns], rhs[np.ix_(rows, columns)] - (lines @ others[:, :, None])[..., 0]
