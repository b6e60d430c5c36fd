"""Fill the gaps of a sample with their expected values, given its other cells.

The variables are modelled as ``x = L' t + e``, with t and e of one variance: probabilistic PCA. A component that
does not stand out of the noise gets no length, so the rank needs no tuning. The model is learnt from the training X
alone, never from y.
"""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._unfolding import transposed_times, unfolded_model, unfolded_shape
from mwdask.runner._threads import check_cancelled

_MOST_COMPONENTS = 15
_MOST_ROUNDS = 100
_TOLERANCE = 1e-6  # of the data's norm: the change of the model in a round at which it has settled
_LEAST_NOISE = 1e-11  # of the first component's sum of squares, so that the scores' equations stay regular
_LEAST_NOISE_OF_TOTAL = 1e-30  # of the data's sum of squares, in case that component is zero too
_LEAST_SIGNAL = 1e-6  # a weak component keeps a little length, so that it can still grow


class Filling(NamedTuple):
    """The training data are modelled as ``mean + scores @ loadings``."""

    mean: Array  # (p,)
    scores: Array  # (n, k)
    loadings: Array  # (k, p): L, whose lengths are ratios of signal to noise


class _Product(NamedTuple):
    """A `Filling` as ``left.T @ right``, with the mean as a first component whose scores are one."""

    left: Array  # (1 + k, n)
    right: Array  # (1 + k, p)

    def squared_distance(self, other: "_Product") -> float:
        """The sum of squares of the difference, without forming either product."""
        triangle = np.linalg.qr(np.vstack([self.left, -other.left]).T, mode="r")
        difference = triangle @ np.vstack([self.right, other.right])
        return float(np.vdot(difference, difference))


def expected_scores(gram: Array, rhs: Array) -> Array:
    """The scores (n, k) of samples, from the normal equations of their observed cells on L."""
    return np.linalg.solve(gram + np.eye(gram.shape[-1]), rhs[..., None])[..., 0]


def learn_filling(operand: AnyOperand, seen: Array, row_weights: Array, centred: bool) -> Filling:
    """Alternate exact scores with loadings from the filled data. `seen` is True for the variables with any value."""
    n, p = unfolded_shape(operand)
    free_rows = max(n - centred, 1)
    n_seen = int(seen.sum())
    rank = max(1, min(_MOST_COMPONENTS, 2 * min(free_rows, n_seen) // 3))
    mean_shares = row_weights / row_weights.sum() * centred

    mean = np.zeros(p)
    loadings = _random_loadings(operand, rank)
    effective_rank = 0.0
    previous = _Product(np.zeros((1 + rank, n)), np.zeros((1 + rank, p)))
    for round_number in range(1, _MOST_ROUNDS + 1):
        check_cancelled()
        scores, model, loss = _fit_scores(operand, mean, loadings)
        settled = previous.squared_distance(model) <= _TOLERANCE**2 * operand.ssq
        if settled or round_number == _MOST_ROUNDS or not operand.ssq:
            break
        previous = model

        mean, singular_values, axes = _axes_of_filled_data(operand, model, scores, mean_shares)
        n_parameters = effective_rank * (free_rows + n_seen - effective_rank)
        freedom = max(operand.n_observed - n_seen * centred - n_parameters, free_rows)
        noise = loss / freedom * max(free_rows, n_seen)  # the sum of squares of a component of pure noise
        noise = max(noise, _LEAST_NOISE * singular_values[0] ** 2, _LEAST_NOISE_OF_TOTAL * operand.ssq)
        signal = np.maximum(singular_values**2 / noise - 1, _LEAST_SIGNAL)
        loadings = np.sqrt(signal)[:, None] * axes * seen
        effective_rank = float((signal / (1 + signal)).sum())
    return Filling(mean, scores, loadings)


def _random_loadings(operand: AnyOperand, rank: int) -> Array:
    """Orthonormal mixtures of the samples. The seed is fixed, since PLS and PCR take no `random_state`.

    The random numbers are dealt to the samples by their size, so that their order changes nothing.
    """
    *_, squares = operand.moments(tuple(range(1, len(operand.shape))))
    places_by_size = np.argsort(np.argsort(squares.ravel()))
    mixing = np.random.default_rng(0).standard_normal((rank, operand.shape[0]))[:, places_by_size]
    return np.linalg.qr(transposed_times(operand, mixing).T).Q.T


def _fit_scores(operand: AnyOperand, mean: Array, loadings: Array) -> tuple[Array, _Product, float]:
    """The expected scores, the model with them, and its loss on the observed cells."""
    right = np.vstack([mean, loadings])
    gram, rhs = operand.normal_equations(0, right.reshape(-1, *operand.shape[1:]))
    rhs_about_mean = rhs[:, 1:] - gram[:, 0, 1:]
    scores = expected_scores(gram[:, 1:, 1:], rhs_about_mean)
    left = np.vstack([np.ones(len(scores)), scores.T])
    explained = np.vdot(left.T, 2 * rhs - (gram @ left.T[..., None])[..., 0])
    return scores, _Product(left, right), operand.ssq - explained


def _axes_of_filled_data(
    operand: AnyOperand, model: _Product, scores: Array, mean_shares: Array
) -> tuple[Array, Array, Array]:
    """Fill the gaps with `model`. Give the mean, and the singular values and axes within the span of the scores."""
    centred_scores = scores - mean_shares @ scores
    basis = np.vstack([mean_shares, np.linalg.qr(centred_scores).Q.T])
    basis[1:] -= np.outer(basis[1:].sum(axis=1), mean_shares)  # so that these rows see the data about their mean

    residuals = operand.residuals(unfolded_model(model.left.T, model.right, operand.shape))
    products = transposed_times(residuals, basis) + basis @ model.left.T @ model.right
    _, singular_values, axes = np.linalg.svd(products[1:], full_matrices=False)
    return products[0], singular_values, axes
