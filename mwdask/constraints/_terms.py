"""The constraints of one mode, broken down into the terms that the solvers know."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from mwdask._errors import InputError, listing
from mwdask.arrays._algebra import Array
from mwdask.constraints._region import Region
from mwdask_kernels.shapes import FREE, SYMMETRIC, SYMMETRIC_UNIMODAL, UNIMODAL

Tops = tuple[int, ...]  # for each `Shape`: the number of rising elements, or if it is symmetric twice its centre

_UNEVEN = 0.05  # the most by which the spacing of a symmetric mode may change, in mean steps


class Linear(NamedTuple):
    """``lower <= matrix @ x.ravel() <= upper``."""

    matrix: sparse.sparray
    lower: Array
    upper: Array


class Shape(NamedTuple):
    """Some rows of a column rise, fall, have one top or mirror."""

    kind: int  # one of those in `mwdask_kernels.shapes`
    rows: Array  # in the order of the coordinate
    column: int


class Subspace(NamedTuple):
    """Each column of a region lies in the span of an orthonormal basis."""

    region: Region
    basis: Array


class Roughness(NamedTuple):
    """The sum of squares of ``matrix @ x[:, columns]`` is penalised."""

    columns: Array
    matrix: sparse.sparray


@dataclass
class CurveMemory:
    """The parameters of the curve that was last fitted to a column."""

    parameters: Array | None = None


class Projector(Protocol):
    """What a solver asks of a `ColumnConstraint`."""

    @property
    def _positive(self) -> bool: ...

    def _update(self, target: Array, weights: Array, coords: Array, nonneg: bool, memory: CurveMemory) -> Array: ...


class Projection(NamedTuple):
    """One column of a region has a solver of its own."""

    projector: Projector
    region: Region
    column: int


class Terms:
    """What is asked of a (size, width) matrix x."""

    def __init__(self, dim: str, size: int, width: int) -> None:
        self.dim = dim
        self.lower = np.full((size, width), -np.inf)
        self.upper = np.full((size, width), np.inf)
        self.shapes: list[Shape] = []
        self.steps = np.zeros(size)  # where the rows of the shapes lie along the coordinate
        self.linear: list[Linear] = []
        self.spans: list[Subspace] = []
        self.roughness: list[Roughness] = []
        self.ridge = np.zeros(width)
        self.projections: list[Projection] = []
        self.orthogonal: list[Region] = []
        # For each column: what the standard form must leave as it is, and the constraints to name in an error.
        self.pins_sign = np.zeros(width, bool)
        self.pins_scale = np.zeros(width, bool)
        self.pins_place = np.zeros(width, bool)
        self.names: list[list[str]] = [[] for _ in range(width)]

    def pin(self, region: Region, sign: bool = False, scale: bool = False, place: bool = False) -> None:
        """Forbid the standard form to flip, rescale or reorder the components of a region."""
        self.pins_sign[region.columns] |= sign
        self.pins_scale[region.columns] |= scale
        self.pins_place[region.columns] |= place

    def pin_by_limits(self, region: Region, lower: Array, upper: Array) -> None:
        """Pin what limits with a column for each component do not leave free."""
        limits = np.stack([lower, upper])
        self.pins_sign[region.columns] |= (lower != -upper).any(axis=0)
        self.pins_scale[region.columns] |= (np.isfinite(limits) & (limits != 0)).any(axis=(0, 1))
        self.pins_place[region.columns] |= (limits != limits[..., :1]).any()

    def bound(self, region: Region, lower: Array, upper: Array) -> None:
        self.lower[region.block] = np.maximum(self.lower[region.block], lower)
        self.upper[region.block] = np.minimum(self.upper[region.block], upper)
        self.pin_by_limits(region, lower, upper)
        clashes = (self.lower > self.upper).any(axis=0)
        if clashes.any():
            raise self.conflict(np.flatnonzero(clashes), "leave no value for some loadings")

    def add_shape(self, kind: int, region: Region) -> None:
        region = region.in_order()
        self.steps[region.rows] = region.steps
        for column in region.columns:
            self._add_column_shape(Shape(kind, region.rows, int(column)))
        self.pin(region, sign=True)
        if kind == SYMMETRIC and not np.allclose(np.diff(region.steps, 2), 0, atol=_UNEVEN):
            raise InputError(
                f"Symmetric needs evenly spaced labels of {self.dim!r}, all with data: interpolate the data"
            )

    def _add_column_shape(self, new: Shape) -> None:
        """A shape replaces its like on the same rows. Unimodal and symmetric merge into one."""
        kind = new.kind
        for other in [shape for shape in self.shapes if shape.column == new.column]:
            can_merge = other.kind == new.kind or min(other.kind, new.kind) >= UNIMODAL
            if can_merge and np.array_equal(other.rows, new.rows):
                kind = new.kind if other.kind == new.kind else SYMMETRIC_UNIMODAL
                self.shapes = [shape for shape in self.shapes if shape is not other]
            elif len(np.intersect1d(other.rows, new.rows)) > 1:
                raise self.conflict([new.column], "ask for two shapes of the same labels")
        self.shapes.append(new._replace(kind=kind))

    def add_projection(self, projector: Projector, region: Region) -> None:
        self.projections += [Projection(projector, region, int(column)) for column in region.columns]

    def picker(self, rows: Array, columns: Array) -> sparse.csr_array:
        """The sparse matrix that takes a block, by rows, out of ``x.ravel()``."""
        size, width = self.lower.shape
        cells = (rows[:, None] * width + columns).ravel()
        return sparse.csr_array((np.ones(len(cells)), (np.arange(len(cells)), cells)), (len(cells), size * width))

    def shape_map(self) -> Array | None:
        """The shape that each element belongs to, or None if some column has several."""
        if len({shape.column for shape in self.shapes}) < len(self.shapes):
            return None
        kinds = np.full(self.lower.shape, FREE, np.int64)
        for shape in self.shapes:
            kinds[shape.rows, shape.column] = shape.kind
        return kinds

    def conflict(self, columns: Iterable[int], problem: str) -> InputError:
        """The error for the constraints on some columns."""
        names = listing(dict.fromkeys(name for column in columns for name in self.names[column]))
        return InputError(
            f"the constraints {names} on {self.dim!r} cannot hold together: they {problem}. Drop one, or wrap it in "
            "Soft. Valid together are 'nonneg', 'closure', bounds, linear constraints, Smooth, and one of "
            "'increasing', 'decreasing' and 'unimodal', which also takes 'symmetric'; "
            "'orthogonal' takes only 'nonneg' or Span"
        )
