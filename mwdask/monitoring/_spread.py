"""Hotelling's ``T2 = (t - m)' S^-1 (t - m)``, for scores t whose training mean is m and whose covariance is S."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from mwdask.arrays._algebra import Array

_CONSTANT = 1e-10  # of the largest score: a smaller standard deviation is rounding error
_DEPENDENT = 1e-10  # an eigenvalue of the scores' correlations


class ScoreSpread(NamedTuple):
    """How the scores of the training samples scatter, at each time."""

    centre: Array  # (time, component)
    whitening: Array  # (time, component, direction): it gives uncorrelated scores of variance one, or zero
    rank: Array  # (time,): the directions in which they scatter
    n_samples: Array  # (time,)

    @classmethod
    def of(cls, scores: Array) -> "ScoreSpread":
        """From scores (sample, time, component), with NaN for a sample that lacks a time."""
        by_time = scores.transpose(1, 0, 2)
        is_known = ~np.isnan(by_time).any(axis=2, keepdims=True)
        n_samples = is_known.sum(axis=1, keepdims=True)
        known = np.where(is_known, by_time, 0.0)
        centre = known.sum(axis=1, keepdims=True) / np.maximum(n_samples, 1)
        deviations = (known - centre) * is_known / np.sqrt(np.maximum(n_samples - 1, 1))

        spreads = np.linalg.norm(deviations, axis=1, keepdims=True)
        largest = np.abs(known).max(axis=(1, 2), keepdims=True, initial=0)
        spreads = np.where(spreads > _CONSTANT * largest, spreads, np.inf)
        variances, directions = np.linalg.eigh((deviations / spreads).mT @ (deviations / spreads))
        scatters = variances > _DEPENDENT
        whitening = directions / spreads.mT / np.sqrt(np.where(scatters, variances, np.inf))[:, None]
        return cls(centre[:, 0], whitening, scatters.sum(axis=1), n_samples.ravel())

    def t2(self, scores: Array) -> Array:
        """(sample, time), from scores (sample, time, component)."""
        whitened = (scores - self.centre)[:, :, None] @ self.whitening
        return (whitened**2).sum(axis=(2, 3))

    def normal_limit(self, alpha: float) -> Array:
        """What a share `alpha` of new samples pass, if the scores are normal. It is NaN with too few samples."""
        n = self.n_samples
        freedom = np.where(n > self.rank, n - self.rank, np.nan)
        quantile = fdtri(np.maximum(self.rank, 1), freedom, 1 - alpha)
        return self.rank * (n**2 - 1) / (np.maximum(n, 1) * freedom) * quantile
