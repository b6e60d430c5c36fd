"""From labelled input to an operand that a model can be fitted to."""

from collections.abc import Iterable
from typing import NamedTuple, SupportsInt

import numpy as np

from mwdask._errors import DataWarning, InputError, warn
from mwdask._options import load_limit
from mwdask.arrays._algebra import Array, Kept, along, replaced
from mwdask.arrays._blocks import NotFinite
from mwdask.arrays._chunked import AnyOperand, Chunked
from mwdask.arrays._labelled import Labelled, check_weights, is_lazy
from mwdask.arrays._layout import Layout
from mwdask.arrays._operand import Operand


class KeptSlices(NamedTuple):
    """Which slices of the input were fitted, and how results get back the others."""

    layout: Layout  # of the whole input
    kept: Kept

    @property
    def inner(self) -> Layout:
        """The layout of the slices that remain."""
        return self.layout.take(self.kept)

    def pad(self, array: Array, axes: Iterable[int | None] | None = None) -> Array:
        """Put NaN where slices were dropped. `axes` names the modes of the leading axes of `array`."""
        if axes is None:
            axes = range(array.ndim)
        for position, axis in enumerate(axes):
            if axis is None:
                continue
            kept = self.kept[axis]
            if kept is None or array.shape[position] != len(kept):
                continue
            shape = list(array.shape)
            shape[position] = self.layout.shape[axis]
            if is_lazy(array):
                array = _padded_lazily(array, position, kept, shape[position])
                continue
            padded = np.full(shape, np.nan)
            padded[(slice(None),) * position + (kept,)] = array
            array = padded
        return array


def _padded_lazily(array: Array, axis: int, kept: Array, size: int) -> Array:
    is_kept = np.isin(np.arange(size), kept)
    nearest = along(array, axis, np.maximum(np.cumsum(is_kept) - 1, 0))
    return np.where(is_kept.reshape(replaced([1] * array.ndim, axis, size)), nearest, np.nan)


class Checked(NamedTuple):
    """The data without its empty slices."""

    operand: AnyOperand
    layout: Layout  # of the whole input
    kept: Kept

    @property
    def slices(self) -> KeptSlices:
        """Which slices `operand` holds."""
        return KeptSlices(self.layout, self.kept)

    @property
    def inner(self) -> Layout:
        """The layout of `operand`."""
        return self.slices.inner

    def pad(self, array: Array, axes: Iterable[int | None] | None = None) -> Array:
        """Put NaN where slices were dropped, as `KeptSlices.pad` does."""
        return self.slices.pad(array, axes)


def check(data: Labelled) -> Checked:
    """Refuse data that hold nothing to fit, and drop slices without an observed cell."""
    operand = as_operand(data)
    if not operand.n_observed:
        raise InputError("X has no observed cell: every value is NaN or has weight 0. Check the file and the mask")
    if not operand.ssq:
        raise InputError("X is zero in every observed cell, so there is nothing to fit. Check the file and its units")
    kept: list[Array | None] = [None] * len(data.layout.dims)
    if operand.n_observed < operand.size:
        for axis, counts in enumerate(operand.counts()):
            if not counts.all():
                kept[axis] = np.flatnonzero(counts)
                empty = data.layout.describe(axis, np.flatnonzero(counts == 0))
                warn(DataWarning(f"no cell is observed for {empty}: left out of the fit, with NaN in the results"))
    return Checked(operand.take(kept), data.layout, tuple(kept))


def as_operand(data: Labelled) -> AnyOperand:
    """The operand of the whole input, after a check for infinity. A large Dask array stays where it is."""
    if is_lazy(data.values) and data.values.nbytes >= load_limit():
        return _as_chunked(data)
    values = np.asarray(data.values)
    weights = None
    if data.weights is not None:
        weights = np.asarray(data.weights)
        if is_lazy(data.weights):  # others were checked with the labels
            check_weights(weights)
    with np.errstate(invalid="ignore", over="ignore"):
        operand = Operand.of(values, weights)
        if np.isfinite(operand.ssq):
            return operand
    raise infinite_error(operand.data, data.layout)


def _as_chunked(data: Labelled) -> Chunked:
    chunked = Chunked(data.values, data.weights)
    try:
        chunked.counts()  # the first pass, which meets every cell
    except NotFinite as error:
        cell, value = error.args
        raise _error_at(cell, value, data.layout) from None
    return chunked


def infinite_error(values: Array, layout: Layout) -> InputError:
    """The error for values whose sum of squares is infinite. It names the largest cell."""
    cell = np.unravel_index(np.argmax(np.abs(values)), values.shape)
    return _error_at(cell, values[cell], layout)


def _error_at(cell: Iterable[SupportsInt], value: float, layout: Layout) -> InputError:
    place = ", ".join(layout.describe(axis, int(position)) for axis, position in enumerate(cell))
    if np.isinf(value):
        return InputError(f"X holds infinity at {place}: set such cells to NaN to treat them as missing")
    return InputError(f"X holds {value:.3g} at {place}, whose square overflows: rescale the data")
