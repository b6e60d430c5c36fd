"""Draw the segments of an array, such that leaving one out empties no slice and no centred fibre.

A slice without cells has no loadings, and a centred fibre without cells has no mean, so neither could be predicted.
Where all the observed cells of one fall into the same segment, they are spared: they are never left out.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from mwdask._errors import InputError
from mwdask.arrays._algebra import Array, Window
from mwdask.arrays._checked import Checked
from mwdask.arrays._chunked import Chunked, Piece
from mwdask.arrays._layout import Layout
from mwdask.arrays._operand import Operand
from mwdask.validation.cells._chunked_segments import ChunkedSegments, block_labels
from mwdask.validation.cells._dealing import NEVER, Labeller, Sparing, labeller_for
from mwdask.validation.cells._em import EM
from mwdask.validation.cells._labelled_segments import LabelledSegments
from mwdask.validation.cells._segments import SegmentsInMemory

Segments = SegmentsInMemory | LabelledSegments | ChunkedSegments

_TOO_LARGE_TO_COPY = 1_500_000  # cells. Below this, each thread holds three arrays of the data's size


def draw_segments(cv: EM, data: Checked, centred_axes: tuple[int, ...], may_read_in_blocks: bool) -> Segments:
    """Segments that the user chose are not changed: if they empty a slice or a fibre, it is an error."""
    labeller = labeller_for(cv, data, centred_axes)
    operand = data.operand
    if not operand.in_memory:
        return _draw_chunked(cv, operand, data.inner, centred_axes, labeller)

    labels = _labels_in_memory(cv, operand, data.inner, centred_axes, labeller)
    by_block = (
        np.bincount(labels[window].ravel() - NEVER, minlength=labeller.n_segments + 1) for window, _ in operand.blocks()
    )
    counts = np.sum(list(by_block), axis=0)[1:]
    fewest_segments = 2 if cv.segments is None else 1
    if np.count_nonzero(counts) < fewest_segments:
        raise InputError("too few cells are observed to cross-validate: no slice can spare one")
    if may_read_in_blocks and operand.size >= _TOO_LARGE_TO_COPY and counts.all():
        return LabelledSegments(labels, labeller.n_segments)
    by_segment = np.argsort(labels.ravel(), kind="stable")
    cells = by_segment[operand.size - counts.sum() :]  # those of no segment come first
    return SegmentsInMemory(cells, bounds=np.concatenate([[0], counts[counts > 0].cumsum()]))


def _labels_in_memory(
    cv: EM, operand: Operand, layout: Layout, centred_axes: tuple[int, ...], labeller: Labeller
) -> Array:
    """The segment of each cell. It is `NEVER` for those that are missing or spared."""
    labels = np.empty(operand.shape, np.min_scalar_type(-labeller.n_segments - 1))  # small ones sort fast
    for window, _ in operand.blocks():
        labels[window] = labeller.deal(window)
    observed = np.broadcast_to(operand.weights > 0, operand.shape)

    axes = range(len(operand.shape))
    across_fibres = [(axis,) for axis in centred_axes]
    across_slices = [tuple(other for other in axes if other != axis) for axis in axes]
    for across in [*across_fibres, *across_slices]:
        lowest, highest = _label_range(labels, observed, across, labeller.n_segments)
        spared = _to_spare(cv, layout, across, lowest, highest)
        if spared.any():
            np.copyto(labels, NEVER, where=spared)
    np.copyto(labels, NEVER, where=~observed)
    return labels


def _draw_chunked(
    cv: EM, operand: Chunked, layout: Layout, centred_axes: tuple[int, ...], labeller: Labeller
) -> ChunkedSegments:
    """It takes a pass for each centred mode.

    Slices are not spared here. An emptied one shows in the first pass of its segment's fit.
    """
    for axis in centred_axes:
        found = operand.sum_blocks(partial(_block_label_range, labeller, axis))
        spared = _to_spare(cv, layout, (axis,), lowest=-found["max of minus"], highest=found["max"])
        if spared.any():
            labeller = Sparing(labeller, spared)
    return ChunkedSegments(labeller)


def _label_range(labels: Array, observed: Array, across: tuple[int, ...], n_segments: int) -> tuple[Array, Array]:
    """The lowest and the highest segment among the observed cells of each fibre or slice."""
    lowest = labels.min(axis=across, keepdims=True, where=observed, initial=n_segments)
    highest = labels.max(axis=across, keepdims=True, where=observed, initial=NEVER)
    return lowest, highest


def _block_label_range(labeller: Labeller, axis: int, block: Operand, window: Window) -> Iterator[Piece]:
    labels = block_labels(labeller, block, window)
    lowest, highest = _label_range(labels, block.weights > 0, (axis,), labeller.n_segments)
    origin = tuple(0 if other == axis else part.start for other, part in enumerate(window))
    yield "max", origin, highest
    yield "max of minus", origin, -lowest  # a pass can take maxima, but no minima


def _to_spare(cv: EM, layout: Layout, across: tuple[int, ...], lowest: Array, highest: Array) -> Array:
    """Which fibres or slices lie within one segment."""
    emptied = (lowest == highest) & (lowest != NEVER)
    users_segments = cv.segments is not None
    units_too_large = cv.unit is not None and emptied.all()
    if emptied.any() and (users_segments or units_too_large):
        first = np.argwhere(emptied)[0]
        raise emptied_error(layout, {axis: position for axis, position in enumerate(first) if axis not in across})
    return emptied


def emptied_error(layout: Layout, position_by_axis: Mapping[int, int]) -> InputError:
    named = ", ".join(layout.describe(axis, position) for axis, position in position_by_axis.items())
    return InputError(
        f"one segment holds every observed cell of {named}, which then cannot be predicted: "
        "spread its cells over several segments, or use smaller units"
    )
