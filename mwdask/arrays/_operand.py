"""Checked numbers in memory, and the passes through which models read them."""

from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import Literal

import numpy as np

from mwdask._cached import cached_property
from mwdask.arrays._algebra import WORTH_A_KERNEL, Array, Window, along, cut, multi_product, unfold, windows
from mwdask.arrays._multilinear import Multilinear, Parameters
from mwdask_kernels.gaps import separate

LARGE = 1 << 21  # cells from which a pass is worth sharing between threads
_BLOCK = 1 << 18  # cells in the temporaries of an elementwise pass
_SPOT_CHECKS = 997  # about so many cells are tested for NaN before the data are tried as complete
_EXACT_IN_FLOAT32 = 1 << 24  # smaller counts are exact in float32
_N_MOMENTS = 4

Allocate = Callable[[tuple[int, ...]], Array]  # gives an uninitialised array of a shape


def kernel_ready(array: Array) -> Array:
    """The one memory layout that the kernels are compiled for."""
    flags = array.flags
    if array.dtype == np.float64 and flags.c_contiguous and flags.writeable and flags.aligned:
        return array
    return np.array(array, np.float64, order="C")


def compact(weights: Array) -> Array:
    """Give weights size 1 along every mode where they do not vary."""
    for axis, size in enumerate(weights.shape):
        if size <= 1:
            continue
        first = along(weights, axis, slice(1))
        last = along(weights, axis, slice(-1, None))
        if (first == last).all() and (weights == first).all():  # the first test is cheap, and mostly decides
            weights = first
    return weights


class Operand:
    """Data and weights, with the sample mode first. A missing cell has weight 0 and value 0.

    `weights` has size 1 along the modes where it is constant. `binary` says that it holds only 0 and 1.
    Nothing writes to either array.
    """

    in_memory: Literal[True] = True

    def __init__(self, data: Array, weights: Array | None = None, binary: bool = True) -> None:
        # A large float32 array is widened only if some pass cannot work on it as it is.
        stays_float32 = data.dtype == np.float32 and data.size >= LARGE and weights is None and data.flags.c_contiguous
        self.stored = data if stays_float32 else kernel_ready(data)
        self.weights = np.ones((1,) * data.ndim) if weights is None else kernel_ready(weights)
        self.binary = binary
        self.shape: tuple[int, ...] = data.shape
        self.size: int = data.size

    def __reduce__(self) -> tuple[type["Operand"], tuple[Array, Array | None, bool]]:
        """A pickle leaves out the cached arrays."""
        weights = None if self.uniform and self.binary else self.weights
        return Operand, (self.stored, weights, self.binary)

    @classmethod
    def of(cls, values: Array, weights: Array | None = None) -> "Operand":
        """From values in which NaN is missing. Whatever stands under a zero weight is ignored."""
        if weights is None and not np.isnan(values.flat[:: 1 + values.size // _SPOT_CHECKS]).any():
            complete = cls(values)
            if np.isfinite(complete.ssq):  # a NaN would show in this sum, which is needed anyway
                return complete
            del complete  # it may hold a copy of the values
        observed = ~np.isnan(values)
        if weights is not None:
            observed &= weights > 0
        pattern = compact(observed)
        if weights is None and pattern.size == values.size > WORTH_A_KERNEL:
            data = np.empty(values.shape)
            flags = np.empty(values.shape)
            separate(kernel_ready(values).ravel(), data.ravel(), flags.ravel())
            return cls(data, flags)
        data = values
        if not pattern.all():
            data = np.zeros(values.shape)
            np.copyto(data, values, where=observed)
        if weights is None:
            return cls(data, pattern)
        weights = compact(compact(weights) * pattern)
        return cls(data, weights, binary=bool(((weights == 0) | (weights == 1)).all()))

    @property
    def uniform(self) -> bool:
        """Whether all cells are observed and weigh the same."""
        return self.weights.size == 1

    def varies(self, axis: int) -> bool:
        """Whether the weights may vary along a mode."""
        return self.weights.shape[axis] > 1

    @cached_property
    def heaviest(self) -> float:
        """The largest weight."""
        return float(self.weights.max())

    @property
    def mean_weight(self) -> float:
        """Over all cells, the missing ones included."""
        return float(self.weights.mean())

    @cached_property
    def data(self) -> Array:
        """The values in float64."""
        return kernel_ready(self.stored)

    @cached_property
    def weighted(self) -> Array:
        """The values times their weights."""
        return self.data if self.binary else self.data * self.weights

    @cached_property
    def ssq(self) -> float:
        """The weighted sum of squares."""
        if self.stored.dtype == np.float32:
            return sum(block.ssq for _, block in self.blocks())
        return float(np.vdot(self.weighted, self.data))

    @cached_property
    def missing(self) -> Array:
        """The flat indices of the missing cells."""
        if self.weights.all():
            return np.empty(0, np.int64)
        return np.flatnonzero(np.broadcast_to(self.weights == 0, self.shape)).astype(np.int64, copy=False)

    @cached_property
    def n_observed(self) -> int:
        return int(np.count_nonzero(self.weights)) * (self.size // self.weights.size)

    def with_nan(self) -> Array:
        """The values as a user would pass them."""
        return np.where(self.weights > 0, self.data, np.nan)

    def blocks(self) -> Iterator[tuple[Window, "Operand"]]:
        """The array in pieces, so that an elementwise pass needs little memory."""
        if self.size <= _BLOCK:
            yield tuple(slice(0, size) for size in self.shape), self
            return
        for window in windows(self.shape, _BLOCK):
            yield window, Operand(self.stored[window], cut(self.weights, window), self.binary)

    # Derived operands

    def take(self, kept: Sequence[Array | None]) -> "Operand":
        """Keep some positions (or None for all) along each mode."""
        data = self.stored
        weights = self.weights
        for axis, positions in enumerate(kept):
            if positions is None:
                continue
            data = data.take(positions, axis)
            if weights.shape[axis] > 1:
                weights = weights.take(positions, axis)
        if data is self.stored:
            return self
        return Operand(data, compact(weights), self.binary)

    def without(self, cells: Array, allocate: Allocate = np.empty) -> "Operand":
        """Make the observed cells at some flat indices missing. Their values leave no trace."""
        data = allocate(self.shape)
        data[...] = self.data
        data.reshape(-1)[cells] = 0.0
        weights = allocate(self.shape)
        weights[...] = self.weights
        weights.reshape(-1)[cells] = 0.0
        operand = Operand(data, weights, self.binary)
        # What is known already goes into the cached properties.
        operand.n_observed = self.n_observed - len(cells)
        if self.uniform:
            operand.missing = cells
        return operand

    def standardised(self, scales: Sequence[Array], offsets: Sequence[Array]) -> "Operand":
        """Divide by each of `scales`, then subtract each of `offsets`."""
        if not scales and not offsets:
            return self
        data = np.empty(self.shape)
        source = self.data
        for scale in scales:
            source = np.divide(source, scale, out=data)
        for offset in offsets:
            source = np.subtract(source, offset, out=data)
        return self._with_data(data)

    def residuals(self, model: Parameters, allocate: Allocate | None = None) -> "Operand":
        """The data less a model, with the same weights."""
        if allocate is not None and isinstance(model, Multilinear):
            values = allocate(self.shape)
            model.dense_into(values)
        else:
            values = model.dense()
        np.subtract(self.data, values, out=values)
        return self._with_data(values)

    def _with_data(self, data: Array) -> "Operand":
        """Takes over `data`, and clears its missing cells."""
        operand = Operand(data, self.weights, self.binary)
        operand.missing = self.missing
        operand.data.reshape(-1)[self.missing] = 0.0
        return operand

    # Passes

    def moments(self, across: tuple[int, ...]) -> Array:
        """The count, and the sums of w, w x and w x^2, across some modes, which keep size 1."""
        shape = tuple(1 if axis in across else size for axis, size in enumerate(self.shape))
        cells_per_weight = prod(self.shape[axis] // self.weights.shape[axis] for axis in across)
        axes = list(range(len(shape)))
        kept_axes = [axis for axis in axes if axis not in across]
        sums = np.empty((_N_MOMENTS, *shape))
        sums[0] = cells_per_weight * np.count_nonzero(self.weights, axis=across, keepdims=True)
        sums[1] = cells_per_weight * self.weights.sum(axis=across, keepdims=True)
        sums[2] = self.weighted.sum(axis=across, keepdims=True)
        sums[3] = np.einsum(self.weighted, axes, self.data, axes, kept_axes).reshape(shape)
        return sums

    def means(self, axis: int) -> Array:
        """The weighted means across a mode, which keeps size 1. They are 0 where a whole fibre is missing."""
        weight = self.weights.sum(axis=axis, keepdims=True) * (self.shape[axis] // self.weights.shape[axis])
        return np.asarray(self.weighted.sum(axis=axis, keepdims=True) / np.where(weight > 0, weight, 1.0))

    def sample_squares(self) -> Array:
        """The weighted sum of squares of each sample."""
        n_samples = self.shape[0]
        return np.vecdot(self.weighted.reshape(n_samples, -1), self.data.reshape(n_samples, -1))

    def counts(self) -> list[Array]:
        """The observed cells in each slice of each mode."""
        observed = self.weights
        if not self.binary:
            observed = (observed > 0).astype(np.float32 if self.size < _EXACT_IN_FLOAT32 else float)
        counts = []
        rest = observed  # summed over the modes that are done
        for n_weights, size in zip(observed.shape, self.shape, strict=True):
            # The sums are products with ones, which are quick along any mode.
            rest = rest.reshape(n_weights, -1)
            totals = (rest @ np.ones(rest.shape[1], rest.dtype)).astype(np.int64)
            rest = np.ones(n_weights, rest.dtype) @ rest
            cells_per_slice = self.size // size
            weights_per_slice = observed.size // n_weights
            counts.append(np.broadcast_to(totals * cells_per_slice // weights_per_slice, size))
        return counts

    def loss(self, model: Parameters) -> float:
        """The weighted sum of squared residuals, computed directly."""
        total = 0.0
        for window, block in self.blocks():
            residuals = model.part(window).dense()
            residuals -= block.data
            total += np.vdot(residuals, residuals * block.weights)
        return float(total)

    def project(self, matrices: Sequence[Array | None]) -> Array:
        """The weighted data times a matrix along each mode that has one."""
        return multi_product(self.weighted, matrices)

    def project_model(self, model: Parameters, matrices: Sequence[Array | None]) -> Array:
        """`project` for the values of a model in place of the data."""
        # Along a mode with constant weights the loadings can be projected first, which keeps the array small.
        before_weights = [None if self.varies(axis) else matrix for axis, matrix in enumerate(matrices)]
        after_weights = [matrix if self.varies(axis) else None for axis, matrix in enumerate(matrices)]
        values = model.times(before_weights).dense()
        values *= self.weights
        return multi_product(values, after_weights)

    def project_residuals(self, model: Parameters, matrices: Sequence[Array | None]) -> Array:
        """`project` for the residuals of a model in place of the data."""
        return self.residuals(model).project(matrices)

    def normal_equations(self, axis: int, design: Array) -> tuple[Array, Array]:
        """The cross-products to regress each slice along `axis` on the R slices of `design`.

        Returns the Gram matrices (1 or size, R, R) and the right-hand sides (size, R).
        """
        return gram_matrices(self.weights, design, axis), slice_products(self.weighted, design, axis)


def gram_matrices(weights: Array, design: Array, axis: int) -> Array:
    """The weighted inner products of the slices of `design` along `axis`, for each slice of the weights."""
    if weights.size == weights.shape[axis]:
        return weights.reshape(-1, 1, 1) * slice_products(design, design, axis)
    rank = design.shape[axis]
    before = (slice(None),) * axis
    constant_axes = tuple(other for other, size in enumerate(weights.shape) if size == 1 and other != axis)
    gram = np.empty((weights.shape[axis], rank, rank))
    for r in range(rank):
        pairs = design[(*before, slice(r, r + 1))] * design[(*before, slice(r, rank))]  # slice r times those from r on
        if constant_axes:
            pairs = pairs.sum(axis=constant_axes, keepdims=True)
        products = slice_products(weights, pairs, axis)
        gram[:, r, r:] = products
        gram[:, r:, r] = products
    return gram


def slice_products(a: Array, b: Array, axis: int) -> Array:
    """The inner product of every slice of `a` along `axis` with every slice of `b`."""
    if axis == a.ndim - 1:  # then no copy is needed
        return a.reshape(-1, a.shape[axis]).T @ b.reshape(-1, b.shape[axis])
    return unfold(a, axis) @ unfold(b, axis).T
