"""What good samples look like to a model, and how others compare with them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mwdask.arrays._algebra import Array
from mwdask.monitoring._limits import error_limit, sum_of_squares_limit, t2_limit
from mwdask.monitoring._measures import Measures
from mwdask.monitoring._spread import ScoreSpread

_EXACT = 1e-14  # of the data's mean square: smaller residuals are the tolerance of the fit

# The dims of each field in a store.
_DIMS = {
    "centre": ("time", "component"),
    "whitening": ("time", "component", "direction"),
    "rank": ("time",),
    "n_samples": ("time",),
    "n_cells": ("time",),
    "least_q": ("time",),
    "n_training": ("time",),
    "residual_mean_square": ("sample", "time"),
    "t2": ("sample", "time"),
    "predictions": ("sample", "time", "response"),
    "truth": ("sample", "response"),
}


class LeftOut(NamedTuple):
    """Good samples as models saw them that were fitted to the others."""

    residual_mean_square: Array  # (sample, time)
    t2: Array  # (sample, time)
    predictions: Array  # (sample, time, response)
    truth: Array  # (sample, response)
    n_training: Array  # (time,): the fewest samples of such a model


class Limits(NamedTuple):
    q: Array  # (time,)
    t2: Array  # (time,)
    error: Array  # (time, response), for a sample without leverage


class Verdict(NamedTuple):
    """Samples beside their limits."""

    q: Array  # (sample, time)
    t2: Array  # (sample, time)
    limits: Limits
    predictions: Array  # (sample, time, response)
    half_width: Array  # of their intervals

    @property
    def flagged(self) -> Array:
        return (self.q > self.limits.q) | (self.t2 > self.limits.t2)


class Baseline(NamedTuple):
    """All that is kept of the good samples. It serves any alpha."""

    spread: ScoreSpread
    n_cells: Array  # (time,) of the most complete sample. Q is a mean square times this, so gaps do not lower it
    least_q: Array  # (time,)
    left_out: LeftOut

    @classmethod
    def of(cls, training: Measures, left_out: LeftOut) -> "Baseline":
        """`training` are the good samples as the model of them all sees them."""
        n_cells = training.n_cells.max(axis=0)
        level = np.nansum(training.mean_square) / max(np.count_nonzero(training.n_cells), 1)
        return cls(ScoreSpread.of(training.scores), n_cells, _EXACT * level * n_cells, left_out)

    def limits(self, alpha: float) -> Limits:
        left_out = self.left_out
        errors = left_out.predictions - left_out.truth[:, None]
        return Limits(
            q=np.maximum(sum_of_squares_limit(left_out.residual_mean_square * self.n_cells, alpha), self.least_q),
            t2=t2_limit(left_out.t2, alpha, self.spread.normal_limit(alpha)),
            error=error_limit(errors / _widening(left_out.t2, left_out.n_training), alpha),
        )

    def judge(self, measures: Measures, limits: Limits) -> Verdict:
        t2 = self.spread.t2(measures.scores)
        half_width = limits.error * _widening(t2, self.spread.n_samples)
        return Verdict(measures.residual_mean_square * self.n_cells, t2, limits, measures.predictions, half_width)

    def judge_left_out(self, limits: Limits) -> Verdict:
        residual_mean_square, t2, predictions, _, n_training = self.left_out
        half_width = limits.error * _widening(t2, n_training)
        return Verdict(residual_mean_square * self.n_cells, t2, limits, predictions, half_width)

    def export(self) -> xr.Dataset:
        """For a store."""
        fields = {**self.spread._asdict(), **self.left_out._asdict(), "n_cells": self.n_cells, "least_q": self.least_q}
        return xr.Dataset({name: (_DIMS[name], values) for name, values in fields.items()})

    @classmethod
    def restore(cls, data: xr.Dataset) -> "Baseline":
        spread = ScoreSpread(*(data[name].values for name in ScoreSpread._fields))
        left_out = LeftOut(*(data[name].values for name in LeftOut._fields))
        return cls(spread, data["n_cells"].values, data["least_q"].values, left_out)


def _widening(t2: Array, n_training: Array) -> Array:
    """The error of a prediction grows as the root of one plus the sample's leverage. It gets an axis of responses."""
    n = np.maximum(n_training, 2)
    return np.sqrt(1 + 1 / n + t2 / (n - 1))[..., None]
