"""Leave segments of cells out of an array in memory, and measure a fit's errors there.

Segments are numbered from 0, and a `range` names those that are left out together.
"""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import Checked
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Parameters
from mwdask.arrays._operand import Operand
from mwdask.fitting._fit import Fit
from mwdask.preprocessing._standardise import Standardisation
from mwdask.validation._press import SegmentSums


class SegmentErrors(NamedTuple):
    sums: SegmentSums
    predicted: Array | None  # the values of the segment's cells; None for chunked data


class SegmentsInMemory(NamedTuple):
    """The observed cells of an operand, as flat indices ordered by segment."""

    cells: Array
    bounds: Array  # (n_segments + 1,): where each segment begins in `cells`

    @property
    def n_segments(self) -> int:
        return len(self.bounds) - 1

    def cells_in(self, segments: range) -> Array:
        return self.cells[self.bounds[segments.start] : self.bounds[segments.stop]]

    def leave_out(self, operand: AnyOperand, segments: range) -> AnyOperand:
        """The operand with the cells of some segments missing."""
        assert operand.in_memory
        return operand.without(self.cells_in(segments))

    def hide(self, values: Array, segments: range, data: Checked) -> Array:
        """The user's array, which still has its empty slices, with NaN in some segments."""
        in_operand = np.unravel_index(self.cells_in(segments), data.operand.shape)
        in_values = [at if kept is None else kept[at] for at, kept in zip(in_operand, data.kept, strict=True)]
        hidden = np.array(values, np.float64)
        hidden[tuple(in_values)] = np.nan
        return hidden

    def pick(self, values: Array, segment: int, data: Checked) -> Array:
        """The values of a segment's cells, from an array that still has the empty slices."""
        for axis, kept in enumerate(data.kept):
            if kept is not None:
                values = values.take(kept, axis)
        return values.reshape(-1)[self.cells_in(only(segment))]

    def errors(self, truth: AnyOperand, fit: Fit[Parameters], segment: int, overall: Standardisation) -> SegmentErrors:
        """`errors_at` the cells of one segment."""
        assert truth.in_memory
        return errors_at(self.cells_in(only(segment)), truth, fit, overall)


def only(segment: int) -> range:
    return range(segment, segment + 1)


def errors_at(cells: Array, truth: Operand, fit: Fit[Parameters], overall: Standardisation) -> SegmentErrors:
    """Compare a fit with the true values at some flat indices.

    `overall` is the standardisation of all the data. Its scales weigh the errors, so that segments can be summed.
    """
    shape = truth.shape
    is_even = truth.uniform or truth.binary  # the cells are observed
    weights = truth.heaviest if is_even else np.broadcast_to(truth.weights, shape).flat[cells]
    for scale in overall.scales:
        weights = weights / np.broadcast_to(scale, shape).flat[cells] ** 2
    true_values = truth.data.reshape(-1)[cells]

    def squared_error(guess: Array) -> float:
        errors = true_values - guess
        return float((weights * errors) @ errors)

    predicted = fit.standardisation.at(cells, shape).undo(fit.model.at(cells))
    # Offsets that were fitted together with a model would not predict well without it.
    without_model = fit.by_observed_means or fit.standardisation
    sums = SegmentSums(
        press=squared_error(predicted),
        baseline=squared_error(without_model.at(cells, shape).undo(0.0)),
        total_ssq=squared_error(overall.at(cells, shape).undo(0.0)),
        n_cells=len(cells),
        unconverged=not fit.converged,
    )
    return SegmentErrors(sums, predicted)
