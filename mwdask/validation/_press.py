"""The outcome of a cross-validation, and when one is better than another.

PRESS is the predicted residual sum of squares: that of the errors with which left-out values are predicted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._multilinear import Parameters
from mwdask.fitting._fit import Fit

EXACT = 1e-12  # of the sum of squares: differences below it are the fits' own tolerance

_STANDARD_ERRORS = 2.0  # by which two PRESS values must differ

# The values of a segment's cells; for chunked data a Dask array of the data's shape that holds them; or for a large
# array in memory the fit that gives them.
Prediction = Array | Fit[Parameters]


class SegmentSums(NamedTuple):
    """What one segment adds to a cross-validation. The sums are weighted, and scaled as the whole data are."""

    press: float
    baseline: float  # the PRESS of the training cells' offsets alone
    total_ssq: float  # about the whole data's offsets
    n_cells: int
    unconverged: bool = False


class Press(NamedTuple):
    """How well one model predicts."""

    by_segment: Array
    total_ssq: float
    n_cells: int
    unconverged: int = 0  # the number of segments whose fit had not converged
    predictions: Sequence[Prediction] = ()  # of each segment, if they were kept
    baseline: Array | None = None  # by segment, the PRESS of the offsets alone

    @classmethod
    def of(cls, sums: Array, predictions: Sequence[Prediction]) -> "Press":
        """From a matrix with the `SegmentSums` of each segment as a row."""
        press, baseline, total_ssq, n_cells, unconverged = sums.T
        return cls(
            by_segment=press,
            total_ssq=float(total_ssq.sum()),
            n_cells=int(n_cells.sum()),
            unconverged=int(unconverged.sum()),
            predictions=predictions,
            baseline=baseline,
        )

    @property
    def press(self) -> float:
        return float(self.by_segment.sum())

    @property
    def q2(self) -> float:
        return 1 - self.press / self.total_ssq if self.total_ssq else 0.0

    @property
    def without_model(self) -> "Press":
        """How well the offsets alone predict."""
        return self._replace(by_segment=np.asarray(self.baseline))


def predicts_better(new: Press, old: Press) -> bool:
    """Whether PRESS is lower by more than the scatter of its differences between segments can explain."""
    gains = old.by_segment - new.by_segment
    return bool(gains.sum() > _STANDARD_ERRORS * standard_error_of_sum(gains) + EXACT * old.total_ssq)


def standard_error_of_sum(parts: Array) -> float:
    """For independent parts. It is 0 for a single one."""
    if len(parts) < 2:
        return 0.0
    return float(np.sqrt(len(parts) * parts.var(ddof=1)))
