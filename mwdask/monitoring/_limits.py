"""The limit that a share alpha of new values pass, from the values of n samples that were left out.

A new value is as likely to take any rank among the left-out ones. So the one of rank ``(n + 1) alpha`` from the top is
such a limit, whatever their distribution. The very highest ranks scatter much, and below ``alpha = 1 / (n + 1)`` there
is none. There a shape must be assumed.

`values` have the samples on their first axis, with NaN for those that lack one. Fewer than three give a limit of NaN.
"""

import numpy as np
from scipy.special import stdtrit

from mwdask.arrays._algebra import Array

FEWEST_VALUES = 3

# The tail is the highest quarter of the values, within these counts.
_TAIL_SHARE = 0.25
_SHORTEST_TAIL = 2
_LONGEST_TAIL = 10


def sum_of_squares_limit(values: Array, alpha: float | Array) -> Array:
    """It takes the tail as exponential, as that of any chi-square variable is.

    For k values that exceed the next by s on average, a new excess passes x with chance ``(1 + x / (k s))^-k``. That
    allows for s being an estimate.
    """
    counts = _counts(values)
    k = np.clip(np.floor(_TAIL_SHARE * counts), _SHORTEST_TAIL, _LONGEST_TAIL)
    threshold = _at_rank(values, k + 1)
    total_excess = np.nansum(np.maximum(values - threshold, 0), axis=0)
    rank = (counts + 1) * alpha
    in_tail = threshold + total_excess * (((k + 1) / rank) ** (1 / k) - 1)
    return np.where(rank >= k + 1, _at_rank(values, rank), in_tail)


def t2_limit(values: Array, alpha: float, if_normal: Array) -> Array:
    """Beyond the highest rank it is `if_normal`, the limit for normal scores, unless the values reach further."""
    least_alpha = 1 / (_counts(values) + 1)
    from_values = sum_of_squares_limit(values, np.maximum(alpha, least_alpha))
    return np.where(alpha >= least_alpha, from_values, np.maximum(from_values, if_normal))


def error_limit(errors: Array, alpha: float) -> Array:
    """For the size of an error. Beyond the highest rank it is the limit of normal errors, or the largest if more."""
    counts = _counts(errors)
    rank = (counts + 1) * alpha
    by_rank = _at_rank(np.abs(errors), rank)
    if_normal = stdtrit(counts, 1 - alpha / 2) * np.sqrt(np.nansum(errors**2, axis=0) / counts)
    return np.where(rank >= 1, by_rank, np.maximum(by_rank, if_normal))


def _counts(values: Array) -> Array:
    counts = (~np.isnan(values)).sum(axis=0)
    return np.where(counts >= FEWEST_VALUES, counts, np.nan)


def _at_rank(values: Array, rank: Array) -> Array:
    """Rank 1 is the largest. A fraction lies between two values, and the ends hold beyond them."""
    last = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    place = (np.clip(np.nan_to_num(rank), 1, last) - 1)[None]
    largest_first = -np.sort(-values, axis=0)
    above = np.take_along_axis(largest_first, np.floor(place).astype(int), axis=0)
    below = np.take_along_axis(largest_first, np.ceil(place).astype(int), axis=0)
    return np.where(np.isnan(rank), np.nan, (above + (below - above) * (place % 1))[0])
