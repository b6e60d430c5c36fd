"""Cross-validate SIMPLS on many samples, from cross-products (Engstrom and Jensen 2025).

Those of a training set are those of all the samples, less those of the few that it lacks. So after one product of X
with itself, no step depends on the number of samples. Cross-products have half the digits of the data: a fold for
which that is too few gets no result here.

There are K folds, p variables and M responses. The columns of X and of y are side by side, p + M in all.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array, Rows, thin_product
from mwdask.regression._algebra import as_divisor, dominant_direction, normalised, orthogonal_part, reciprocals
from mwdask.regression._training import Training
from mwdask.runner._threads import check_cancelled, share_out

_FEWEST_SAMPLES = 200
_SAMPLES_A_VARIABLE = 2  # at least
_PRODUCTS_A_COMPONENT = 4  # of X with a vector, which each fold would otherwise need
_PARTS = 8  # of the samples, which threads share
_CELLS_AT_ONCE = 450_000  # of what the folds lack, which then stay in the cache
_MOST_KEPT = 5_000_000  # numbers in the cross-products of all the segments

_LEAST_LEFT = 1e-4  # of a column's sum of squares, in a training set
_LEAST_SCORE = 1e-9  # of the sum of squares of X
_LEAST_COVARIANCE = 1e-9  # of the first component's


def is_tall(data: Training, n_folds: int, count: int) -> bool:
    """Whether this way applies, and is the quicker."""
    n, p = data.matrix.shape
    scales_columns = data.recipe.scale in ((), (tuple(range(1, len(data.plain.shape))),))
    applies = data.matrix.values is not None and scales_columns and not np.isnan(data.y).any()
    return (
        applies and n >= max(_FEWEST_SAMPLES, _SAMPLES_A_VARIABLE * p) and p <= _PRODUCTS_A_COMPONENT * n_folds * count
    )


class _Moments(NamedTuple):
    """The weighted sums and cross-products of some groups of samples."""

    sums: Array  # (group, p + M)
    grams: Array  # (group, p + M, p + M)


class _LeftOut(NamedTuple):
    """What some folds lack."""

    sums: Array  # (K, p + M)
    squares: Array  # (K, p + M)
    times_gram: Callable[[Array], Array]  # as for `_Folds`


class _Folds(NamedTuple):
    """The centred and scaled training sets of some folds."""

    times_gram: Callable[[Array], Array]  # (K, m, p + M) times each fold's cross-products
    means: Array  # (K, p + M)
    factors: Array  # (K, p + M) by which each fold's own scaling multiplies the columns
    x_ssq: Array  # (K,)
    is_precise: Array  # (K,)


class TallPLS:
    """The cross-products of all the samples. Each of the `segments` holds the samples that one fold leaves out."""

    def __init__(self, data: Training, segments: Sequence[Array]) -> None:
        assert data.matrix.values is not None
        self._data = data
        self._X = data.matrix.values
        self._Y = data.targets.values[0].T
        self._segments = segments
        n, p = self._X.shape
        width = p + self._Y.shape[1]

        # Long segments keep their own cross-products, of which the total is then the sum.
        self._of_segments: _Moments | None = None
        are_long = n >= width * len(segments) and width**2 * len(segments) <= _MOST_KEPT
        if are_long and (np.bincount(np.concatenate(segments), minlength=n) == 1).all():
            self._of_segments = self._moments(segments)
        parts = self._of_segments or self._moments(np.array_split(np.arange(n), _PARTS))
        self._sums = parts.sums.sum(axis=0)
        self._gram = parts.grams.sum(axis=0)

    def _rows(self, positions: Array) -> Array:
        return np.concatenate([self._X[positions], self._Y[positions]], axis=-1)

    def _moments(self, groups: Sequence[Array]) -> _Moments:
        p = self._X.shape[1]
        width = p + self._Y.shape[1]
        moments = _Moments(np.zeros((len(groups), width)), np.zeros((len(groups), width, width)))

        def add_up(part: int, parts: int) -> None:
            for number in range(part, len(groups), parts):
                rows = _as_slice(groups[number])
                roots = np.sqrt(self._data.sample_weights[rows, None])
                X = self._X[rows] if (roots == 1).all() else self._X[rows] * roots
                others = np.hstack([self._Y[rows] * roots, roots])
                of_x = thin_product(others.T, X)
                of_y = others.T @ others[:, :-1]
                moments.grams[number] = np.block([[X.T @ X, of_x[:-1].T], [of_x[:-1], of_y[:-1]]])
                moments.sums[number] = np.concatenate([of_x[-1], of_y[-1]])

        share_out(add_up)
        return moments

    def predict(self, numbers: range, count: int) -> list[Array | None]:
        """For these segments the predictions (count, sample, response) with 1 to `count` components, or None."""
        width = len(self._gram)
        longest = max(len(self._segments[number]) for number in numbers)
        at_once = max(1, _CELLS_AT_ONCE // (width * (longest if self._of_segments is None else width)))
        predictions = []
        for first in range(0, len(numbers), at_once):
            check_cancelled()
            predictions += self._predict_together(numbers[first : first + at_once], count)
        return predictions

    def _predict_together(self, numbers: range, count: int) -> list[Array | None]:
        data = self._data
        p = self._X.shape[1]
        folds = self._folds(numbers)
        rotations, y_loadings, is_precise = _simpls(folds, p, count)
        rotations *= folds.factors[:, None, :p]
        y_loadings *= data.y_scales / folds.factors[:, None, p:]
        mean_scores = rotations @ folds.means[:, :p, None]
        intercepts = folds.means[:, p:] * data.y_scales + data.y_means

        predictions: list[Array | None] = [None] * len(numbers)
        for k in np.flatnonzero(is_precise & folds.is_precise):
            scores = thin_product(rotations[k], self._X[_as_slice(self._segments[numbers[k]])].T) - mean_scores[k]
            predictions[k] = np.cumsum(scores[..., None] * y_loadings[k, :, None], axis=0) + intercepts[k]
        return predictions

    def _left_out(self, numbers: range) -> _LeftOut:
        if self._of_segments is not None:
            sums, grams = (moment[numbers.start : numbers.stop] for moment in self._of_segments)
            return _LeftOut(sums, grams.diagonal(axis1=1, axis2=2), lambda vectors: vectors @ grams)
        lengths = np.array([len(self._segments[number]) for number in numbers])
        is_sample = np.arange(lengths.max()) < lengths[:, None]  # shorter segments are padded with no weight
        positions = np.zeros(is_sample.shape, int)
        positions[is_sample] = np.concatenate([self._segments[number] for number in numbers])
        roots = np.sqrt(self._data.sample_weights[positions] * is_sample)
        rows = self._rows(positions)
        rows *= roots[..., None]
        squares = np.einsum("kmj,kmj->kj", rows, rows)
        return _LeftOut((roots[:, None] @ rows)[:, 0], squares, lambda vectors: vectors @ rows.mT @ rows)

    def _folds(self, numbers: range) -> _Folds:
        data = self._data
        p = self._X.shape[1]
        left_out = self._left_out(numbers)
        weights_left_out = np.array([[data.sample_weights[self._segments[number]].sum()] for number in numbers])
        total_weights = data.sample_weights.sum() - weights_left_out
        means = (self._sums - left_out.sums) / total_weights * data.targets.centred
        all_squares = self._gram.diagonal()
        squares = all_squares - left_out.squares - total_weights * means**2

        is_scaled = np.where(np.arange(len(all_squares)) < p, bool(data.recipe.scale), bool(data.y_recipe.scale))
        factors = np.where(is_scaled & (squares > 0), np.sqrt(all_squares / as_divisor(squares)), 1.0)

        def times_gram(vectors: Array) -> Array:
            scaled = vectors * factors[:, None]
            products = (scaled.reshape(-1, len(all_squares)) @ self._gram).reshape(scaled.shape)
            products -= left_out.times_gram(scaled)
            products -= scaled @ means[..., None] * (total_weights * means)[:, None]
            return products * factors[:, None]

        x_ssq = np.vecdot(squares[:, :p], factors[:, :p] ** 2)
        return _Folds(times_gram, means, factors, x_ssq, is_precise=(squares >= _LEAST_LEFT * all_squares).all(axis=1))


def _as_slice(positions: Array) -> Rows:
    """Neighbouring samples need no copy."""
    are_neighbours = len(positions) > 1 and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if are_neighbours else positions


def _simpls(folds: _Folds, p: int, count: int) -> tuple[Array, Array, Array]:
    """The rotations (K, count, p), the loadings of y (K, count, M), and whether each fold had digits enough."""
    K, width = folds.means.shape
    responses = np.broadcast_to(np.eye(width - p, width, p), (K, width - p, width))
    covariances = folds.times_gram(responses)[..., :p]
    least_covariance = _LEAST_COVARIANCE * np.linalg.norm(covariances, axis=(1, 2))[:, None]
    rotations, loading_basis = np.zeros((2, K, count, p))
    y_loadings = np.zeros((K, count, width - p))
    weights = np.zeros((K, 1, width))
    is_precise = np.ones(K, bool)
    for a in range(count):
        earlier = loading_basis[:, :a]
        covariances = orthogonal_part(covariances, earlier)
        weights[:, 0, :p] = normalised(dominant_direction(covariances), least_covariance)
        products = folds.times_gram(weights)
        score_ssq = np.vecdot(weights, products)
        is_precise &= score_ssq[:, 0] > _LEAST_SCORE * folds.x_ssq
        to_unit_length = np.sqrt(reciprocals(score_ssq))
        rotations[:, a] = weights[:, 0, :p] * to_unit_length
        y_loadings[:, a] = products[:, 0, p:] * to_unit_length

        new_part = orthogonal_part(products[..., :p], earlier)
        new_part = orthogonal_part(new_part, earlier)  # this removes the rounding error of the first time
        loading_basis[:, a : a + 1] = normalised(new_part)
    return rotations, y_loadings, is_precise
