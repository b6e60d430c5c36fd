"""How large a residual is usual for a sample, and which samples lie far beyond that.

Noise grows with the signal, so a sample is compared with those of its own size.
"""

import numpy as np
from scipy.optimize import nnls

from mwdask.arrays._algebra import TINY, Array

NORMAL_MEDIAN_MAGNITUDE = 0.6745
FEWEST_SAMPLES = 10  # among fewer, nothing is usual

_MOST_FOR_A_LINE = 200  # samples among whose pairs the first slope is sought
_REWEIGHTINGS = 4
_HALF_WEIGHT = np.log(2)  # a sample whose mean square is twice the usual one has half the say in what is usual
_ROUNDING = 1e-24  # of the mean square of the data

# An outlier's residual is so many robust standard deviations above the usual one, on a log scale, and so many times it.
_OUTLYING_DEVIATIONS = 4.0
_OUTLYING_RATIO = 1.4
_DOUBT = 8  # among so few samples the deviation is uncertain enough to double the first limit


def usual_squares(squares: Array, sizes: Array) -> Array:
    """For each sample, the mean square of the residuals of others of its size. `sizes` are root mean squares.

    It is ``a + b size + c size**2`` with no negative term: noise of the detector, of the signal, and misfit.
    """
    squares = np.maximum(squares, _ROUNDING * np.median(sizes) ** 2 + TINY)
    sizes = sizes / (np.median(sizes) or 1.0) + TINY
    usual = _median_line(squares, sizes)
    if len(squares) < FEWEST_SAMPLES:
        return usual
    terms = sizes[:, None] ** np.arange(3)
    for _ in range(_REWEIGHTINGS):
        say = 1 / (1 + (np.log(squares / usual) / _HALF_WEIGHT) ** 2)
        relative = say / np.maximum(usual, squares)
        design = terms * relative[:, None]
        lengths = np.linalg.norm(design, axis=0)
        usual = terms @ (nnls(design / lengths, squares * relative)[0] / lengths)
        usual *= np.median(squares / usual)
    return usual


def _median_line(squares: Array, sizes: Array) -> Array:
    """A power of the size from 0 to 2, by the median slope between pairs of samples (Theil 1950)."""
    x = np.log(sizes)
    y = np.log(squares)
    few = np.argsort(x)[:: 1 + len(x) // _MOST_FOR_A_LINE]
    runs = np.subtract.outer(x[few], x[few])
    rises = np.subtract.outer(y[few], y[few])
    slopes = rises[runs > 0] / runs[runs > 0]
    slope = np.clip(np.median(slopes), 0, 2) if slopes.size else 0.0
    return np.exp(slope * x + np.median(y - slope * x))


def outlying(ratios: Array) -> Array:
    """Whether each sample is an outlier, from the ratios of their residuals to the usual ones."""
    if len(ratios) < FEWEST_SAMPLES:
        return np.zeros(len(ratios), bool)
    logs = np.log(np.maximum(ratios, TINY))
    deviation = np.median(np.abs(logs - np.median(logs))) / NORMAL_MEDIAN_MAGNITUDE
    return logs > max(np.log(_OUTLYING_RATIO), _OUTLYING_DEVIATIONS * (1 + _DOUBT / len(ratios)) * deviation)
