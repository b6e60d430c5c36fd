"""A bilinear model of what most samples have in common, against which odd samples and cells stand out.

It is a trimmed principal component analysis of the unfolded samples, which gains one component at a time. At each size
the samples with the largest residuals have no say. So outliers that resemble each other cannot bring in a component of
their own, as they would if all components were fitted at once (compare the forward search of Atkinson, Riani and
Cerioli 2004). It stops when a further component no longer helps the trusted samples.
"""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import TINY, Array, thin_product
from mwdask.arrays._subspaces import orthonormal
from mwdask.preprocessing._gappy import Gappy
from mwdask.preprocessing._usual import outlying, usual_squares

MOST_COMPONENTS = 12
_TRUSTED_SHARE = 0.8
_REFINEMENTS = 3  # after each new component
_SPARE_DIRECTIONS = 3  # in the subspace iteration that finds a new component
_POWER_STEPS = 4
_LEAST_GAIN = 0.05  # of the log of the mean squared residual, beyond what a component of noise would gain
_SEGMENTS = 10
_FURTHER_COMPONENTS = 2  # in case the trimmed model stopped early


class Typical(NamedTuple):
    """The model of a matrix (sample, variable)."""

    loadings: Array  # (component, variable), orthonormal
    scores: Array  # (sample, component)
    squares: Array  # of each sample: the mean squared residual, allowing for its leverage
    sizes: Array  # of each sample: the root mean square of its fitted values
    usual: Array  # the `squares` of other samples of its size

    @property
    def fitted(self) -> Array:
        """(sample, variable), also in the gaps."""
        return self.scores @ self.loadings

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
        compositions = self.scores / (self.sizes[:, None] + TINY)
        inverse = np.linalg.pinv(compositions[self.trusted].T @ compositions[self.trusted], hermitian=True)
        distances = np.sqrt(np.vecdot(compositions @ inverse, compositions))
        return distances / (np.median(distances) or 1.0)

    @property
    def weights(self) -> Array:
        """No sample weighs more than its usual noise allows."""
        return self.trusted / np.maximum(self.squares, self.usual)


def typical_model(matrix: Array) -> Typical:
    """NaN is missing. Each sample and each variable must have some value."""
    data = Gappy.of(matrix)
    n_samples, n_variables = matrix.shape
    squares = data.ssq / data.n_observed + TINY
    model = Typical(np.empty((0, n_variables)), np.empty((n_samples, 0)), squares, np.sqrt(squares), squares)

    most_for_samples = int(_TRUSTED_SHARE * n_samples) // 2 + 1
    largest = max(1, min(MOST_COMPONENTS, most_for_samples, int(np.median(data.n_observed)) // 3))
    gain_of_noise = 2 / np.sqrt(n_samples * n_variables)  # by which it exceeds its degrees of freedom
    for rank in range(1, largest + 1):
        larger = _with_another_component(model, data)
        gains = np.log(model.squares / larger.squares)[larger.trusted]
        if rank > 1 and gains.mean() < _LEAST_GAIN + gain_of_noise:
            break
        model = larger
    return model


def left_out_ratios(matrix: Array, model: Typical, suspects: Array) -> Array:
    """`Typical.ratios` once more, from a larger model of all but the `suspects`, which has not seen the sample.

    Trimming confirms itself: a good sample that had no say is fitted worse. Here all are on equal terms.
    """
    weighted = _filled_and_weighted(matrix, model)
    segments = np.argsort(np.argsort(model.sizes)) % _SEGMENTS
    squares = np.empty(len(matrix))
    for segment in np.unique(segments):
        rows = segments == segment
        _, squares[rows] = Gappy.of(matrix[rows]).regress(_wider_loadings(weighted[~rows & ~suspects], model))
    return np.sqrt(squares / usual_squares(squares, model.sizes))


def loadings_for_others(matrix: Array, model: Typical) -> Array:
    """Those of the larger model of `left_out_ratios`, by which further samples can be judged."""
    return _wider_loadings(_filled_and_weighted(matrix, model)[~outlying(model.ratios)], model)


def _filled_and_weighted(matrix: Array, model: Typical) -> Array:
    return np.where(np.isnan(matrix), model.fitted, matrix) / np.sqrt(model.usual)[:, None]


def _wider_loadings(weighted: Array, model: Typical) -> Array:
    n_samples, n_variables = weighted.shape
    rank = min(len(model.loadings) + _FURTHER_COMPONENTS, n_samples, max(1, n_variables // 2))
    return _leading_directions(weighted, rank)


def _with_another_component(model: Typical, data: Gappy) -> Typical:
    weights = model.weights
    residuals = data.residuals(model.scores, model.loadings)
    residuals *= np.sqrt(weights)[:, None]
    loadings = orthonormal(np.vstack([model.loadings, _leading_directions(residuals, 1)]).T).T
    scores, _ = data.regress(loadings)
    for _ in range(_REFINEMENTS):
        loadings = orthonormal(data.filled_products(scores * weights[:, None], scores, loadings).T).T
        model = _assessed(data, loadings, weights)
        scores = model.scores
        weights = model.weights
    return model


def _leading_directions(matrix: Array, count: int) -> Array:
    """About the first right singular vectors, in rows. They do not depend on the order of the matrix's rows."""
    n_variables = matrix.shape[1]
    basis = np.random.default_rng(0).standard_normal((n_variables, min(count + _SPARE_DIRECTIONS, n_variables))).T
    for _ in range(_POWER_STEPS):
        basis = orthonormal(thin_product(thin_product(basis, matrix.T), matrix).T).T
    return np.linalg.svd(thin_product(basis, matrix.T).T, full_matrices=False).Vh[:count] @ basis


def _assessed(data: Gappy, loadings: Array, weights: Array) -> Typical:
    """The loadings suit the samples that had a say by `weights` too well, and the others less."""
    scores, squares = data.regress(loadings)
    sizes = np.sqrt(np.vecdot(scores, scores) / loadings.shape[1])

    inverse = np.linalg.pinv(scores.T @ (scores * weights[:, None]), hermitian=True)
    observed_share = data.n_observed.mean() / loadings.shape[1]
    uncertainty = np.vecdot(scores @ inverse, scores) / observed_share  # the variance of a fitted value
    leverage = np.minimum(weights * uncertainty, 0.99)
    without_say = 1 + uncertainty / np.maximum(squares, usual_squares(squares, sizes))
    squares /= np.where(weights > 0, 1 - leverage, without_say)
    return Typical(loadings, scores, squares, sizes, usual_squares(squares, sizes))
