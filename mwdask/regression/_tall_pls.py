"""Cross-validate SIMPLS on many samples, from cross-products (Engstrom and Jensen 2025).

Those of a training set are those of all the samples, less those of the few that it lacks. So after one product of X
with itself, no step depends on the number of samples. Cross-products have half the digits of the data: a fold for
which that is too few gets no result here.

There are K folds, p variables and M responses. The columns of X and of y are side by side, p + M in all.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.regression._algebra import as_divisor, dominant_direction, normalised, orthogonal_part, reciprocals
from mwdask.regression._training import Training
from mwdask.runner._threads import check_cancelled, share_out

_FEWEST_SAMPLES = 200
_SAMPLES_A_VARIABLE = 2  # at least
_PRODUCTS_A_COMPONENT = 4  # of X with a vector, which each fold would otherwise need
_CELLS_AT_ONCE = 200_000  # of left-out samples, which then stay in the cache
_ROWS_A_BLOCK = 1024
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
        cover_all_once = np.array_equal(np.sort(np.concatenate(segments)), np.arange(n))
        self._of_segments: Array | None = None
        if cover_all_once and n >= width * len(segments) and width**2 * len(segments) <= _MOST_KEPT:
            self._of_segments = self._grams(segments)
            self._gram = self._of_segments.sum(axis=0)
        else:
            self._gram = self._grams(np.array_split(np.arange(n), 2)).sum(axis=0)
        weights = data.sample_weights
        self._sums = np.concatenate([weights @ self._X, weights @ self._Y])

    def _rows(self, positions: Array) -> Array:
        return np.concatenate([self._X[positions], self._Y[positions]], axis=-1)

    def _grams(self, groups: Sequence[Array]) -> Array:
        width = self._X.shape[1] + self._Y.shape[1]
        grams = np.zeros((len(groups), width, width))

        def add_up(part: int, parts: int) -> None:
            for gram, group in zip(grams[part::parts], groups[part::parts], strict=True):
                for first in range(0, len(group), _ROWS_A_BLOCK):
                    positions = group[first : first + _ROWS_A_BLOCK]
                    rows = self._rows(positions)
                    rows *= np.sqrt(self._data.sample_weights[positions, None])
                    gram += rows.T @ rows

        share_out(add_up)
        return grams

    def predict(self, numbers: range, count: int) -> list[Array | None]:
        """For these segments the predictions (count, sample, response) with 1 to `count` components, or None."""
        longest = max(len(self._segments[number]) for number in numbers)
        at_once = max(1, _CELLS_AT_ONCE // (longest * len(self._gram)))
        predictions = []
        for first in range(0, len(numbers), at_once):
            check_cancelled()
            predictions += self._predict_together(numbers[first : first + at_once], count)
        return predictions

    def _predict_together(self, numbers: range, count: int) -> list[Array | None]:
        data = self._data
        p = self._X.shape[1]
        lengths = np.array([len(self._segments[number]) for number in numbers])
        is_sample = np.arange(lengths.max()) < lengths[:, None]  # shorter segments are padded with no weight
        positions = np.zeros(is_sample.shape, int)
        positions[is_sample] = np.concatenate([self._segments[number] for number in numbers])
        left_out = self._rows(positions)
        folds = self._folds(numbers, left_out, data.sample_weights[positions] * is_sample)

        rotations, y_loadings, is_precise = _simpls(folds, p, count)
        rotations *= folds.factors[:, None, :p]
        y_loadings /= folds.factors[:, None, p:]
        scores = rotations @ left_out[..., :p].mT - rotations @ folds.means[:, :p, None]
        standardised = np.cumsum(scores[..., None] * y_loadings[:, :, None], axis=1) + folds.means[:, None, None, p:]
        predictions = standardised * data.y_scales + data.y_means
        by_fold = zip(predictions, lengths, is_precise & folds.is_precise, strict=True)
        return [predicted[:, :length] if precise else None for predicted, length, precise in by_fold]

    def _folds(self, numbers: range, left_out: Array, weights: Array) -> _Folds:
        """`left_out` are (K, m, p + M), and their `weights` (K, m)."""
        data = self._data
        p = self._X.shape[1]
        total_weights = (data.sample_weights.sum() - weights.sum(axis=1))[:, None]
        means = (self._sums - (weights[:, None] @ left_out)[:, 0]) / total_weights * data.targets.centred
        own_grams = None if self._of_segments is None else self._of_segments[numbers.start : numbers.stop]
        if own_grams is None:
            left_out_squares = np.einsum("km,kmj,kmj->kj", weights, left_out, left_out)
        else:
            left_out_squares = own_grams.diagonal(axis1=1, axis2=2)
        all_squares = self._gram.diagonal()
        squares = all_squares - left_out_squares - total_weights * means**2

        is_scaled = np.where(np.arange(len(all_squares)) < p, bool(data.recipe.scale), bool(data.y_recipe.scale))
        factors = np.where(is_scaled & (squares > 0), np.sqrt(all_squares / as_divisor(squares)), 1.0)

        def times_gram(vectors: Array) -> Array:
            scaled = vectors * factors[:, None]
            products = (scaled.reshape(-1, len(all_squares)) @ self._gram).reshape(scaled.shape)
            if own_grams is None:
                products -= (scaled @ left_out.mT * weights[:, None]) @ left_out
            else:
                products -= scaled @ own_grams
            products -= scaled @ means[..., None] * (total_weights * means)[:, None]
            return products * factors[:, None]

        x_ssq = np.vecdot(squares[:, :p], factors[:, :p] ** 2)
        return _Folds(times_gram, means, factors, x_ssq, is_precise=(squares >= _LEAST_LEFT * all_squares).all(axis=1))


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
