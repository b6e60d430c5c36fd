"""The limit that a share alpha of new values pass, from the values of samples that were left out.

A new value is as likely to take any rank among n left-out ones. So the value of rank ``(n + 1) (1 - alpha)`` is such a
limit, whatever their distribution. Where n is too small to have that rank, a distribution must be assumed.

`values` have the samples on their first axis, with NaN for those that lack one. Fewer than three give a limit of NaN.
"""

import numpy as np
from scipy.special import bdtrc, stdtrit

from mwdask.arrays._algebra import Array
from mwdask.monitoring._spread import normal_t2_limit

FEWEST_VALUES = 3

_FEWEST_BEYOND = 3  # left-out values that are expected beyond a limit, for their ranks alone to set it
_SIGNIFICANCE = 0.05  # of the binomial test that too many left-out samples pass the normal limit of T2
_ROOT = 3


def sum_of_squares_limit(values: Array, alpha: float) -> Array:
    """With few values it takes their cube roots as normal (Wilson and Hilferty 1931)."""
    counts = _counts(values)
    roots = values ** (1 / _ROOT)
    mean = np.nansum(roots, axis=0) / counts
    spread = np.sqrt(np.nansum((roots - mean) ** 2, axis=0) / (counts - 1))
    by_distribution = (mean + stdtrit(counts - 1, 1 - alpha) * spread * np.sqrt(1 + 1 / counts)).clip(min=0) ** _ROOT
    return np.where((counts + 1) * alpha >= _FEWEST_BEYOND, _by_rank(values, alpha), by_distribution)


def t2_limit(values: Array, alpha: float, rank: Array, n_samples: Array, n_training: Array) -> Array:
    """The limit for normal scores of `n_samples`, unless too many `values` from fits to `n_training` pass theirs."""
    normal = normal_t2_limit(rank, n_samples, alpha)
    n_beyond = (values > normal_t2_limit(rank, n_training, alpha)).sum(axis=0)
    chance = bdtrc(n_beyond - 1, (~np.isnan(values)).sum(axis=0), alpha)
    return np.where(chance < _SIGNIFICANCE, np.fmax(normal, sum_of_squares_limit(values, alpha)), normal)


def error_limit(errors: Array, alpha: float) -> Array:
    """For the size of an error. With too few it is the limit of normal errors, or the largest if that is more."""
    counts = _counts(errors)
    by_rank = _by_rank(np.abs(errors), alpha)
    normal = stdtrit(counts, 1 - alpha / 2) * np.sqrt(np.nansum(errors**2, axis=0) / counts)
    return np.where((counts + 1) * alpha >= 1, by_rank, np.maximum(normal, by_rank))


def _counts(values: Array) -> Array:
    counts = (~np.isnan(values)).sum(axis=0)
    return np.where(counts >= FEWEST_VALUES, counts, np.nan)


def _by_rank(values: Array, alpha: float) -> Array:
    """It interpolates between two ranks, and is at most the largest value."""
    counts = np.maximum((~np.isnan(values)).sum(axis=0, keepdims=True), 1)
    place = np.clip((counts + 1) * (1 - alpha), 1, counts) - 1
    ordered = np.sort(values, axis=0)
    below = np.take_along_axis(ordered, np.floor(place).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), axis=0)
    return (below + (above - below) * (place % 1))[0]
