"""A bilinear model of what most samples have in common, against which odd samples and cells stand out.

It is a trimmed principal component analysis of the unfolded samples, which gains one component at a time. At each size
the samples with the largest residuals have no say. So outliers that resemble each other cannot bring in a component of
their own, as they would if all components were fitted at once (compare the forward search of Atkinson, Riani and
Cerioli 2004). It stops when a further component no longer helps the trusted samples.
"""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import TINY, Array
from mwdask.preprocessing._usual import usual_squares

MOST_COMPONENTS = 12
_TRUSTED_SHARE = 0.8
_REFINEMENTS = 3  # after each new component
_SPARE_DIRECTIONS = 3  # in the subspace iteration that finds a new component
_POWER_STEPS = 4
_LEAST_GAIN = 0.05  # of the log of the mean squared residual, beyond what a component of noise would gain
_SEGMENTS = 10
_FURTHER_COMPONENTS = 2  # in case the trimmed model stopped early
_RIDGE = 1e-9  # for samples that have fewer cells than there are components


class Typical(NamedTuple):
    """The model of a matrix (sample, variable)."""

    loadings: Array  # (component, variable), orthonormal
    fitted: Array  # (sample, variable), also in the gaps
    squares: Array  # of each sample: the mean squared residual, allowing for its leverage
    sizes: Array  # of each sample: the root mean square of its fitted values
    usual: Array  # the `squares` of other samples of its size

    @property
    def ratios(self) -> Array:
        """Of each sample's residual to the usual one."""
        return np.sqrt(self.squares / self.usual)

    @property
    def trusted(self) -> Array:
        return self.ratios <= np.quantile(self.ratios, _TRUSTED_SHARE, method="higher")

    @property
    def leverages(self) -> Array:
        """How far each sample's composition is from those of the trusted ones, as a multiple of the usual distance."""
        compositions = self.fitted @ self.loadings.T / (self.sizes[:, None] + TINY)
        inverse = np.linalg.pinv(compositions[self.trusted].T @ compositions[self.trusted], hermitian=True)
        distances = np.sqrt(np.vecdot(compositions @ inverse, compositions))
        return distances / (np.median(distances) or 1.0)

    @property
    def weights(self) -> Array:
        """No sample weighs more than its usual noise allows."""
        return self.trusted / np.maximum(self.squares, self.usual)


def typical_model(matrix: Array) -> Typical:
    """NaN is missing. Each sample and each variable must have some value."""
    observed = ~np.isnan(matrix)
    data = np.where(observed, matrix, 0.0)
    n_samples, n_variables = data.shape
    n_observed = observed.sum(axis=1)
    squares = np.sum(data**2, axis=1) / n_observed + TINY
    model = Typical(np.empty((0, n_variables)), np.zeros(data.shape), squares, np.sqrt(squares), squares)

    largest = max(1, min(MOST_COMPONENTS, int(_TRUSTED_SHARE * n_samples) // 2 + 1, int(np.median(n_observed)) // 3))
    gain_of_noise = 2 / np.sqrt(n_samples * n_variables)  # by which it exceeds its degrees of freedom
    for rank in range(1, largest + 1):
        larger = _with_another_component(model, data, observed)
        gains = np.log(model.squares / larger.squares)[larger.trusted]
        if rank > 1 and gains.mean() < _LEAST_GAIN + gain_of_noise:
            break
        model = larger
    return model


def left_out_ratios(matrix: Array, model: Typical, suspects: Array) -> Array:
    """`Typical.ratios` once more, from a larger model of all but the `suspects`, which has not seen the sample.

    Trimming confirms itself: a good sample that had no say is fitted worse. Here all are on equal terms.
    """
    observed = ~np.isnan(matrix)
    data = np.where(observed, matrix, 0.0)
    weighted = np.where(observed, matrix, model.fitted) / np.sqrt(model.usual)[:, None]
    n_observed = observed.sum(axis=1)
    segments = np.argsort(np.argsort(model.sizes)) % _SEGMENTS
    squares = np.empty(len(matrix))
    for segment in np.unique(segments):
        rows = segments == segment
        others = weighted[~rows & ~suspects]
        rank = min(len(model.loadings) + _FURTHER_COMPONENTS, len(others), max(1, matrix.shape[1] // 2))
        loadings = _leading_directions(others, rank)
        residuals = (data[rows] - scores_of(data[rows], observed[rows], loadings) @ loadings) * observed[rows]
        squares[rows] = np.vecdot(residuals, residuals) / np.maximum(n_observed[rows] - len(loadings), 1)
    return np.sqrt(squares / usual_squares(squares, model.sizes))


def scores_of(data: Array, observed: Array, loadings: Array) -> Array:
    """By least squares on the observed cells. `data` is zero in the others."""
    products = data @ loadings.T
    gappy = np.flatnonzero(~observed.all(axis=1))
    if not gappy.size:
        return products
    rank = len(loadings)
    pairs = (loadings[:, None] * loadings).reshape(rank * rank, -1)
    grams = (observed[gappy].astype(float) @ pairs.T).reshape(-1, rank, rank)
    products[gappy] = np.linalg.solve(grams + _RIDGE * np.eye(rank), products[gappy, :, None])[..., 0]
    return products


def _with_another_component(model: Typical, data: Array, observed: Array) -> Typical:
    weights = model.weights
    residuals = np.where(observed, data - model.fitted, 0.0)
    loadings = np.vstack([model.loadings, _leading_directions(residuals * np.sqrt(weights)[:, None], 1)])
    loadings = np.linalg.qr(loadings.T).Q.T
    scores = scores_of(data, observed, loadings)
    for _ in range(_REFINEMENTS):
        filled = np.where(observed, data, scores @ loadings)
        loadings = np.linalg.qr(filled.T @ (scores * weights[:, None])).Q.T
        scores = scores_of(data, observed, loadings)
        model = _assessed(data, observed, scores, loadings, weights)
        weights = model.weights
    return model


def _leading_directions(matrix: Array, count: int) -> Array:
    """About the first right singular vectors, in rows. They do not depend on the order of the matrix's rows."""
    basis = np.random.default_rng(0).standard_normal((matrix.shape[1], count + _SPARE_DIRECTIONS))
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(matrix.T @ (matrix @ basis)).Q
    return np.linalg.svd(matrix @ basis, full_matrices=False).Vh[:count] @ basis.T


def _assessed(data: Array, observed: Array, scores: Array, loadings: Array, weights: Array) -> Typical:
    """The loadings suit the samples that had a say by `weights` too well, and the others less."""
    fitted = scores @ loadings
    residuals = np.where(observed, data - fitted, 0.0)
    n_observed = observed.sum(axis=1)
    squares = np.vecdot(residuals, residuals) / np.maximum(n_observed - len(loadings), 1) + TINY
    sizes = np.sqrt(np.vecdot(scores, scores) / data.shape[1])

    inverse = np.linalg.pinv(scores.T @ (scores * weights[:, None]), hermitian=True)
    uncertainty = np.vecdot(scores @ inverse, scores) / observed.mean()  # the variance of a fitted value
    leverage = np.minimum(weights * uncertainty, 0.99)
    without_say = 1 + uncertainty / np.maximum(squares, usual_squares(squares, sizes))
    squares /= np.where(weights > 0, 1 - leverage, without_say)
    return Typical(loadings, fitted, squares, sizes, usual_squares(squares, sizes))
