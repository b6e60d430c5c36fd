"""A matrix with gaps, and the least-squares steps of a bilinear model of it. They cost little where gaps are few."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mwdask.arrays._algebra import TINY, Array, thin_product

_FEW = 0.05  # the share of gaps up to which they are listed
_RIDGE = 1e-9  # for samples that have fewer cells than there are components
_ROUNDING = 1e-14  # of a sample's sum of squares: the least that cross-products can tell from zero


class Gappy(NamedTuple):
    values: Array  # (sample, variable), with 0 in the gaps
    gaps: Array | csr_array  # 1 in the gaps
    n_observed: Array  # of each sample
    ssq: Array  # of each sample

    @classmethod
    def of(cls, matrix: Array) -> "Gappy":
        """NaN is missing."""
        is_gap = np.isnan(matrix)
        n_gaps = np.count_nonzero(is_gap, axis=1)
        values = np.ascontiguousarray(np.where(is_gap, 0.0, matrix))
        gaps = csr_array(is_gap, dtype=float) if n_gaps.sum() <= _FEW * matrix.size else is_gap.astype(float)
        return cls(values, gaps, matrix.shape[1] - n_gaps, np.vecdot(values, values))

    def regress(self, loadings: Array) -> tuple[Array, Array]:
        """The scores on orthonormal `loadings` (component, variable), and the mean squared residuals."""
        rank, n_variables = loadings.shape
        products = thin_product(loadings, self.values.T).T
        if (self.n_observed == n_variables).all():
            return regress_on_products(None, products, self.ssq, self.n_observed)
        pairs = (loadings.T[:, :, None] * loadings.T[:, None]).reshape(n_variables, -1)
        grams = np.eye(rank) - (self.gaps @ pairs).reshape(-1, rank, rank)
        return regress_on_products(grams, products, self.ssq, self.n_observed)

    def residuals(self, scores: Array, loadings: Array) -> Array:
        """They are zero in the gaps."""
        residuals = -scores @ loadings
        residuals += self.values
        residuals[self.gaps.nonzero()] = 0.0
        return residuals

    def filled_products(self, vectors: Array, scores: Array, loadings: Array) -> Array:
        """``vectors.T`` times the matrix that has ``scores @ loadings`` in its gaps."""
        if isinstance(self.gaps, csr_array):
            rows, columns = self.gaps.nonzero()
            filling = csr_array((np.vecdot(scores[rows], loadings.T[columns]), (rows, columns)), self.values.shape)
        else:
            filling = scores @ loadings * self.gaps
        return thin_product(vectors.T, self.values) + (filling.T @ vectors).T


def regress_on_products(grams: Array | None, products: Array, ssq: Array, n_observed: Array) -> tuple[Array, Array]:
    """The scores of samples and their mean squared residuals. Without `grams` each is the identity."""
    rank = products.shape[1]
    scores = products
    explained = np.vecdot(products, products)
    if grams is not None:
        scores = np.linalg.solve(grams + _RIDGE * np.eye(rank), products[..., None])[..., 0]
        explained = np.vecdot(scores, products + _RIDGE * scores)
    left = np.maximum(ssq - explained, _ROUNDING * ssq)
    return scores, left / np.maximum(n_observed - rank, 1) + TINY
