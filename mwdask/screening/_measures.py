"""What the checks of whole samples need to know of each: its size, and how far it lies from what is typical."""

from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import Chunked
from mwdask.preprocessing._typical import Typical, left_out_ratios, typical_model
from mwdask.preprocessing._typical_chunked import typical_of_all
from mwdask.preprocessing._usual import outlying
from mwdask.screening._findings import Examination

if TYPE_CHECKING:
    from dask.array import Array as DaskArray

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
        matrix = _matrix(examined)
        model = typical_model(matrix)
        return cls(examined.kept, model, np.nanmean(matrix**2, axis=1), _is_nonnegative(model), matrix)

    @classmethod
    def by_pass(cls, values: Array, part: Examination) -> "SampleMeasures":
        """Of all the samples of a Dask array that are not empty, by the typical model of a `part` of them."""
        rows, model, mean_squares = typical_of_all(Chunked(cast("DaskArray", values)), part.values)
        is_nonnegative = _is_nonnegative(model._replace(scores=model.scores[:: 1 + len(rows) // len(part.values)]))
        return cls(rows, model, mean_squares, is_nonnegative, None)

    def confirmed(self, suspects: Array) -> Array:
        """Whether each sample stands out on a model that has seen neither it nor the `suspects`."""
        if self.matrix is None:
            return suspects
        return outlying(left_out_ratios(self.matrix, self.model, suspects))


def _matrix(examined: Examination) -> Array:
    """The samples that are kept, by the variables that some of them have."""
    matrix = examined.values[examined.kept].reshape(len(examined.kept), -1)
    return matrix[:, np.nan_to_num(matrix).any(axis=0)]


def _is_nonnegative(model: Typical) -> bool:
    fitted = model.fitted
    return bool(np.sum(np.minimum(fitted, 0) ** 2) <= _NEGATIVE * np.sum(fitted**2))
