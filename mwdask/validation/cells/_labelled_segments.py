"""The same as `_segments`, for a large array in memory. No fit gets a copy of it: each reads it block by block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._in_blocks import InBlocks
from mwdask.arrays._multilinear import Parameters
from mwdask.arrays._operand import Operand
from mwdask.fitting._fit import Fit
from mwdask.preprocessing._standardise import Standardisation
from mwdask.validation.cells._chunked_segments import ChunkedSegments
from mwdask.validation.cells._dealing import GivenSegments
from mwdask.validation.cells._segments import SegmentErrors


class LabelledSegments(NamedTuple):
    """The segment of each cell, in the smallest integers that will do. A missing cell has none."""

    labels: Array
    n_segments: int

    @property
    def _by_blocks(self) -> ChunkedSegments:
        return ChunkedSegments(GivenSegments(self.labels, self.n_segments))

    def leave_out(self, operand: AnyOperand, segments: range) -> AnyOperand:
        """The operand with the cells of some segments missing."""
        assert operand.in_memory
        return self._by_blocks.leave_out(InBlocks(operand), segments)

    def errors(self, truth: AnyOperand, fit: Fit[Parameters], segment: int, overall: Standardisation) -> SegmentErrors:
        """The sums of `errors_at` the cells of one segment."""
        assert truth.in_memory
        return self._by_blocks.errors(InBlocks(truth), fit, segment, overall)

    def predictions(self, operand: Operand, fits: Sequence[Fit[Parameters]]) -> Array:
        """Each cell from the fit that has not seen its segment, or NaN if it is in none."""
        predicted = np.full(operand.shape, np.nan)
        for window, block in operand.blocks():
            for segment, fit in enumerate(fits):
                cells = np.flatnonzero(self.labels[window] == segment)
                standardisation = fit.standardisation.part(window).at(cells, block.shape)
                predicted[window].flat[cells] = standardisation.undo(fit.model.part(window).at(cells))
        return predicted
