"""A part of an array that is small enough for many fits, and stands for the whole."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array, Kept, Window
from mwdask.arrays._blocks import Piece
from mwdask.arrays._checked import Checked
from mwdask.arrays._chunked import AnyOperand, Chunked
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._operand import Operand, compact

MOST_CELLS = 2_000_000  # of a chunked array that are loaded. Screening holds about ten copies of them

_MOST_SAMPLES = 240  # more would sharpen the evidence little
_FEWEST_SAMPLES = 60  # if a chunked array allows fewer, its variables are thinned


class Share(NamedTuple):
    """Some samples, in memory and in an order that depends on their values alone."""

    data: Checked  # the whole array
    rows: Array  # positions in its operand
    variables: Kept  # the same for each further mode
    operand: Operand
    is_partial: bool  # whether the array was too large to take whole

    @classmethod
    def of(cls, data: Checked) -> "Share":
        rows, variables, operand = part_of(data.operand)
        share = cls(data, rows, variables, operand, is_partial=operand.size < data.operand.size)
        return share._without_empty_slices()

    def _without_empty_slices(self) -> "Share":
        """A slice can have cells in the whole array, and none in a part of it."""
        if not self.is_partial or self.operand.n_observed == self.operand.size:
            return self
        seen = [None if counts.all() else np.flatnonzero(counts) for counts in self.operand.counts()]
        rows, *variables = _within((self.rows, *self.variables), seen)
        assert rows is not None
        return self._replace(rows=rows, variables=tuple(variables), operand=self.operand.take(seen))

    def take(self, positions: Array) -> "Share":
        """`positions` are among its own rows."""
        return self._replace(rows=self.rows[positions], operand=self.operand.take([positions]))

    def without(self, positions: Sequence[int]) -> "Share":
        return self.take(np.delete(np.arange(len(self.rows)), list(positions))) if positions else self

    def in_given_order(self) -> "Share":
        return self.take(np.argsort(self.rows))

    @property
    def checked(self) -> Checked:
        """As if all other slices of the input were empty."""
        return Checked(self.operand, self.data.layout, _within(self.data.kept, (self.rows, *self.variables)))

    @property
    def labelled(self) -> Labelled:
        """With NaN in its gaps, and without weights."""
        return Labelled(self.operand.with_nan(), None, self.checked.inner)

    def describe(self) -> str:
        """Such as "60 of the 8000 samples, at 182 of the 1000 labels of 'emission'"."""
        shape = self.data.operand.shape
        words = f"{len(self.rows)} of the {shape[0]} samples"
        modes = zip(self.data.layout.modes[1:], shape[1:], self.variables, strict=True)
        thinned = [f"{len(kept)} of the {size} labels of {dim!r}" for dim, size, kept in modes if kept is not None]
        return f"{words}, at {' and '.join(thinned)}" if thinned else words


def part_of(whole: AnyOperand) -> tuple[Array, Kept, Operand]:
    """The `rows`, `variables` and `operand` of a share."""
    n_samples, *sizes = whole.shape
    n_rows = min(n_samples, _MOST_SAMPLES)
    variables: Kept = (None,) * len(sizes)
    if not whole.in_memory:
        n_rows = min(n_rows, max(_FEWEST_SAMPLES, MOST_CELLS // prod(sizes)))
        variables = _thinned(sizes, MOST_CELLS // n_rows)
    rows = _order_by_content(whole)[evenly(n_samples, n_rows)]
    operand = whole.take([rows]) if whole.in_memory else loaded(whole.take([None, *variables]), rows)
    return rows, variables, operand


def _order_by_content(operand: AnyOperand) -> Array:
    """The positions of the samples, in an order that depends on their values alone."""
    rng = np.random.default_rng(0)
    probes = [rng.random((1, size)) for size in operand.shape[1:]]
    return np.argsort(operand.project([None, *probes]).ravel(), kind="stable")


def evenly(size: int, count: int) -> Array:
    """Positions that are spread over a mode."""
    return np.linspace(0, size - 1, count).round().astype(int)


def _thinned(sizes: Sequence[int], most_cells: int) -> Kept:
    """Evenly spread slices. The longest modes are thinned first."""
    longest = max(sizes)
    while prod(min(size, longest) for size in sizes) > most_cells:
        longest = longest * 9 // 10
    return tuple(evenly(size, longest) if size > longest else None for size in sizes)


def _within(outer: Sequence[Array | None], inner: Sequence[Array | None]) -> Kept:
    """For each mode the positions that remain after taking `outer`, and then `inner` of those."""
    kept = []
    for first, second in zip(outer, inner, strict=True):
        if second is None:
            kept.append(first)
        else:
            kept.append(second if first is None else first[second])
    return tuple(kept)


def loaded(operand: Chunked, rows: Array) -> Operand:
    """Some samples, in memory."""
    cells = operand.take([np.sort(rows)]).sum_blocks(_cells_of_block)
    in_given_order = Operand.of(cells["values"], compact(cells["weights"]))
    return in_given_order.take([np.argsort(np.argsort(rows))])


def _cells_of_block(block: Operand, window: Window) -> Iterator[Piece]:
    origin = tuple(part.start for part in window)
    yield "values", origin, block.data
    yield "weights", origin, np.broadcast_to(block.weights, block.shape)
