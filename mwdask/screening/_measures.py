"""What the checks of whole samples need to know of each: its size, and how far it lies from what is typical."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array, Window
from mwdask.arrays._blocks import Piece
from mwdask.arrays._chunked import Chunked
from mwdask.arrays._operand import Operand
from mwdask.preprocessing._gappy import Gappy
from mwdask.preprocessing._typical import Typical, left_out_ratios, loadings_for_others, typical_model
from mwdask.preprocessing._usual import outlying, usual_squares
from mwdask.screening._findings import Examination

_NEGATIVE = 0.02  # of the sum of squares: data with less are non-negative but for their noise


class SampleMeasures(NamedTuple):
    """Of the samples at the positions `rows`."""

    rows: Array
    model: Typical
    mean_squares: Array  # of their observed cells
    is_nonnegative: bool
    matrix: Array | None  # the samples themselves, unless the model has not seen most of them

    @classmethod
    def of(cls, examined: Examination) -> "SampleMeasures":
        """Of the samples that are kept, in memory."""
        matrix, _ = _matrix(examined)
        model = typical_model(matrix)
        return cls(examined.kept, model, np.nanmean(matrix**2, axis=1), _is_nonnegative(model), matrix)

    @classmethod
    def by_pass(cls, values: Array, part: Examination) -> "SampleMeasures":
        """Of all the samples of a Dask array that are not empty, by the typical model of a `part` of them."""
        matrix, seen = _matrix(part)
        of_part = typical_model(matrix)
        loadings = loadings_for_others(matrix, of_part)
        whole_samples = values.rechunk((values.chunks[0], *values.shape[1:]))  # type: ignore[attr-defined]
        unfolded = whole_samples.reshape(len(values), -1)
        sums = Chunked(unfolded).sum_blocks(partial(_measure_block, loadings, seen))
        rows = np.flatnonzero(sums["mean squares"])
        scores = sums["scores"][rows]
        squares = sums["squares"][rows]
        sizes = np.sqrt(np.vecdot(scores, scores) / loadings.shape[1])
        model = Typical(loadings, scores, squares, sizes, usual_squares(squares, sizes))
        return cls(rows, model, sums["mean squares"][rows], _is_nonnegative(of_part), None)

    def confirmed(self, suspects: Array) -> Array:
        """Whether each sample stands out on a model that has seen neither it nor the `suspects`."""
        if self.matrix is None:
            return suspects
        return outlying(left_out_ratios(self.matrix, self.model, suspects))


def _matrix(examined: Examination) -> tuple[Array, Array]:
    """The samples that are kept, by the variables that some of them have; and which variables those are."""
    matrix = examined.values[examined.kept].reshape(len(examined.kept), -1)
    seen = np.nan_to_num(matrix).any(axis=0)
    return matrix[:, seen], seen


def _is_nonnegative(model: Typical) -> bool:
    fitted = model.fitted
    return bool(np.sum(np.minimum(fitted, 0) ** 2) <= _NEGATIVE * np.sum(fitted**2))


def _measure_block(loadings: Array, seen: Array, block: Operand, window: Window) -> Iterator[Piece]:
    """A sample of a share is smaller than a block, so the block holds whole ones."""
    samples = Gappy.of(np.where(block.weights > 0, block.data, np.nan)[:, seen])
    scores, squares = samples.regress(loadings)
    first = window[0].start
    yield "scores", (first, 0), scores
    yield "squares", (first,), squares
    yield "mean squares", (first,), samples.ssq / np.maximum(samples.n_observed, 1)
