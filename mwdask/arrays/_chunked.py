"""An operand whose numbers stay in a Dask array. A pass is the in-memory pass on each block, and a sum."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from copy import copy
from functools import partial
from math import prod
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar, cast

import numpy as np

from mwdask.arrays._algebra import Array, Window, along, cut, replaced
from mwdask.arrays._blocks import (
    Job,
    Piece,
    Step,
    along_all_but_one,
    columns_in,
    map_over_blocks,
    mixed_unfolding,
    origin_of,
    sum_over_blocks,
)
from mwdask.arrays._labelled import is_lazy
from mwdask.arrays._multilinear import Parameters
from mwdask.arrays._operand import Operand, compact
from mwdask.arrays._workspace import borrow

if TYPE_CHECKING:
    from dask.array import Array as DaskArray

_SKETCH = 24  # columns of the random sketch of each unfolding
_LARGEST_PATTERN = 1 << 21  # cells of a sample up to which a pattern of missing cells that all share is noticed
_ROUNDING = 1e-12  # the relative error of a mean weight that was summed block by block


class Presence(NamedTuple):
    """Which cells are there, and what they weigh."""

    counts: list[Array]  # of the observed cells in each slice of each mode
    total_weight: float
    heaviest: float
    lightest: float
    seen: Array | None  # whether any sample has each cell; None if a sample is too large to tell


class _Summary(NamedTuple):
    """What the first pass finds."""

    ssq: float
    presence: Presence
    sketches: list[Array]  # (size, _SKETCH) for each mode


class Chunked:
    """Has the passes of `Operand`. Deriving one costs nothing: its steps are applied to each block as it is read."""

    in_memory: Literal[False] = False

    def __init__(self, values: "DaskArray", weights: Array | None = None) -> None:
        self._begin(values.shape, weights)
        self.values = values
        self._arrays = (values,) if weights is None else (values, _chunked_like(values, weights))

    def _begin(self, shape: tuple[int, ...], weights: Array | None) -> None:
        self.shape = shape
        self.size = prod(shape)
        self._given_weights = weights
        self._steps: tuple[Step, ...] = ()
        self._same_presence: Chunked | None = None  # an operand with the same weights, which saves a pass
        self._known_summary: _Summary | None = None

    def then(self, step: Step, same_presence: bool = True) -> "Chunked":
        """The operand whose blocks go through one more step. `same_presence` says that it leaves the weights alone."""
        derived = copy(self)
        derived._steps = (*self._steps, step)
        derived._same_presence = self if same_presence else None
        derived._known_summary = None
        return derived

    def sum_blocks(self, job: Job) -> dict[Hashable, Array]:
        """One pass: the sum over all blocks of each named result, or the largest if its name begins with "max"."""
        return sum_over_blocks(self._arrays, self._steps, job)

    # What the first pass finds

    @property
    def _summary(self) -> _Summary:
        if self._known_summary is None:
            self._known_summary = _summarise(self)
        return self._known_summary

    @property
    def presence(self) -> Presence:
        if self._same_presence is not None:
            return self._same_presence.presence
        return self._summary.presence

    @property
    def ssq(self) -> float:
        return self._summary.ssq

    def sketch(self, axis: int) -> Array:
        """Random combinations of the columns of an unfolding."""
        return self._summary.sketches[axis]

    def counts(self) -> list[Array]:
        return self.presence.counts

    @property
    def n_observed(self) -> int:
        return int(self.presence.counts[0].sum())

    @property
    def uniform(self) -> bool:
        return self.presence.lightest == self.presence.heaviest

    @property
    def heaviest(self) -> float:
        return self.presence.heaviest

    @property
    def mean_weight(self) -> float:
        return self.presence.total_weight / self.size

    def varies(self, axis: int) -> bool:
        """Whether the weights may vary along a mode."""
        pattern = self.pattern
        same_mean = np.isclose(pattern.mean(), self.mean_weight, rtol=_ROUNDING, atol=0)
        pattern_is_exact = same_mean and pattern.max() == self.heaviest
        return pattern.shape[axis] > 1 or not pattern_is_exact

    @property
    def pattern(self) -> Array:
        """A small array of weights, constant along some mode, that are nowhere below the true ones."""
        given = self._given_weights
        if given is not None and not is_lazy(given) and 1 in given.shape and given.size <= _LARGEST_PATTERN:
            pattern = np.asarray(given, np.float64)
        else:
            pattern = np.full((1,) * len(self.shape), self.heaviest)
        seen = self.presence.seen
        if seen is not None and not seen.all():
            # This matters more than the weights of the samples: a region that none of them has cannot be filled in.
            pattern = pattern.max(axis=0, keepdims=True) * seen
        return compact(pattern)

    @property
    def sample_weights(self) -> Array | None:
        """The user's weights, if they are at hand and have one number for each sample."""
        given = self._given_weights
        return given if given is not None and not is_lazy(given) and given.size == len(given) else None

    # Derived operands

    def times_weights(self, weights: Array) -> "Chunked":
        """With further weights, in a NumPy or Dask array that broadcasts to the data."""
        derived = Chunked(self.values, weights if self._given_weights is None else self._given_weights * weights)
        derived._steps = self._steps
        return derived

    def map_blocks(self, function: Callable[[Operand, Window], Array]) -> Array:
        """The Dask array of the data's shape that holds ``function(block, window)`` for each block."""
        return map_over_blocks(self._arrays, self._steps, function)

    def without_given_weights(self) -> "Chunked":
        """For an operand whose last step has undone them."""
        derived = copy(self)
        derived._given_weights = None
        return derived

    def take(self, kept: Sequence[Array | None]) -> "Chunked":
        if all(positions is None for positions in kept):
            return self
        values = self.values
        weights = self._given_weights
        old_positions = [np.arange(size) for size in self.shape]
        for axis, positions in enumerate(kept):
            if positions is None:
                continue
            old_positions[axis] = np.asarray(positions)
            values = along(values, axis, positions)
            if weights is not None and weights.shape[axis] != 1:
                weights = along(weights, axis, positions)
        taken = Chunked(values, weights)
        taken._steps = tuple(partial(_at_old_positions, step, old_positions) for step in self._steps)
        return taken

    def standardised(self, scales: Sequence[Array], offsets: Sequence[Array]) -> "Chunked":
        if not scales and not offsets:
            return self
        # Copies, since the caller may go on to change its arrays.
        own_scales = [np.array(scale) for scale in scales]
        own_offsets = [np.array(offset) for offset in offsets]
        return self.then(partial(_standardise, own_scales, own_offsets))

    def residuals(self, model: Parameters) -> "Chunked":
        return self.then(partial(_subtract, model))

    # Passes

    def moments(self, across: tuple[int, ...]) -> Array:
        return self.sum_blocks(partial(_moments, across))["moments"]

    def sample_squares(self) -> Array:
        return self.sum_blocks(_sample_squares)["squares"]

    def loss(self, model: Parameters) -> float:
        return float(self.residuals(model).sum_blocks(_sum_of_squares)["ssq"])

    def project(self, matrices: Sequence[Array | None]) -> Array:
        return self.sum_blocks(partial(_project, None, matrices))["projection"]

    def project_model(self, model: Parameters, matrices: Sequence[Array | None]) -> Array:
        if self.uniform:
            return self.heaviest * model.times(matrices).dense()
        return self.sum_blocks(partial(_project, model, matrices))["projection"]

    def project_residuals(self, model: Parameters, matrices: Sequence[Array | None]) -> Array:
        return self.residuals(model).project(matrices)

    def normal_equations(self, axis: int, design: Array) -> tuple[Array, Array]:
        sums = self.sum_blocks(partial(_normal_equations, axis, design))
        gram = sums["gram"][:1] if self.uniform else sums["gram"]
        return gram, sums["rhs"]


AnyOperand = Operand | Chunked  # a test of `in_memory` tells a type checker which
SameOperand = TypeVar("SameOperand", Operand, Chunked, AnyOperand)  # for a result of the argument's kind


def _chunked_like(values: "DaskArray", weights: Array) -> "DaskArray":
    """The weights in the chunks of the values, or in one chunk along a mode where they broadcast."""
    import dask.array

    chunks = tuple(sizes if size > 1 else (1,) for sizes, size in zip(values.chunks, weights.shape, strict=True))
    if is_lazy(weights):
        return dask.array.rechunk(weights, chunks)
    return dask.array.from_array(weights, chunks)


# Steps


def _at_old_positions(step: Step, old_positions: Sequence[Array], block: Operand, window: Window) -> Operand:
    """A step from before some slices were taken. It gets positions in place of slices, and only indexes with them."""
    rows = tuple(positions[part] for positions, part in zip(old_positions, window, strict=True))
    return step(block, cast("Window", rows))


def _standardise(scales: Sequence[Array], offsets: Sequence[Array], block: Operand, window: Window) -> Operand:
    return block.standardised([cut(scale, window) for scale in scales], [cut(offset, window) for offset in offsets])


def _subtract(model: Parameters, block: Operand, window: Window) -> Operand:
    return block.residuals(model.part(window), borrow)


# Jobs


def _sum_of_squares(block: Operand, window: Window) -> Iterator[Piece]:
    yield "ssq", (), block.ssq


def _sample_squares(block: Operand, window: Window) -> Iterator[Piece]:
    yield "squares", (window[0].start,), block.sample_squares()


def _moments(across: tuple[int, ...], block: Operand, window: Window) -> Iterator[Piece]:
    origin = origin_of(window, [axis not in across for axis in range(len(window))])
    yield "moments", (0, *origin), block.moments(across)


def _project(
    model: Parameters | None, matrices: Sequence[Array | None], block: Operand, window: Window
) -> Iterator[Piece]:
    """Of the model, or without one of the data."""
    columns = columns_in(matrices, window)
    share = block.project(columns) if model is None else block.project_model(model.part(window), columns)
    yield "projection", origin_of(window, [matrix is None for matrix in matrices]), share


def _normal_equations(axis: int, design: Array, block: Operand, window: Window) -> Iterator[Piece]:
    gram, rhs = block.normal_equations(axis, design[replaced(window, axis, slice(None))])
    first_row = window[axis].start
    yield "gram", (first_row, 0, 0), np.broadcast_to(gram, (len(rhs), *gram.shape[1:]))
    yield "rhs", (first_row, 0), rhs


# The first pass


def _summarise(operand: Chunked) -> _Summary:
    """Count and weigh the cells, and sketch each unfolding on the way, which saves the compression a pass."""
    rng = np.random.default_rng(0)
    axes = range(len(operand.shape))
    # Probes shrink the other modes to about twice the sketch's columns in all. A mixer then combines those.
    probes_per_mode = int(np.ceil((2 * _SKETCH) ** (1 / (len(axes) - 1))))
    probes = [rng.standard_normal((min(probes_per_mode, size), size)) for size in operand.shape]
    probed_shape = [len(probe) for probe in probes]
    mixers = [rng.standard_normal(replaced(probed_shape, axis, _SKETCH)) for axis in axes]
    find_seen = prod(operand.shape[1:]) <= _LARGEST_PATTERN

    sums = operand.sum_blocks(partial(_summarise_block, probes, mixers, find_seen))
    presence = Presence(
        counts=[sums["count", axis] for axis in axes],
        total_weight=float(sums["weight"]),
        heaviest=float(sums["max"]),
        lightest=-float(sums["max of minus"]),
        seen=sums["seen"] > 0 if find_seen else None,
    )
    return _Summary(float(sums["ssq"]), presence, [sums["sketch", axis] for axis in axes])


def _summarise_block(
    probes: Sequence[Array], mixers: Sequence[Array], find_seen: bool, block: Operand, window: Window
) -> Iterator[Piece]:
    yield "ssq", (), block.ssq
    yield "weight", (), block.mean_weight * block.size
    yield "max", (), block.heaviest
    yield "max of minus", (), -block.weights.min()
    projected = along_all_but_one(block, window, probes, range(len(window)))
    for axis, counts in enumerate(block.counts()):
        first_row = window[axis].start
        yield ("count", axis), (first_row,), counts
        yield ("sketch", axis), (first_row, 0), mixed_unfolding(projected[axis], window, axis, probes, mixers[axis])
    if find_seen:
        seen = np.broadcast_to(block.weights.any(axis=0, keepdims=True), (1, *block.shape[1:]))
        yield "seen", (0, *(part.start for part in window[1:])), seen
