"""Linear algebra on stacks of vectors and matrices, in which whatever the data leave undetermined becomes zero."""

import numpy as np

from mwdask.arrays._algebra import Array

NEGLIGIBLE = 1e-11  # of the data's norm: a shorter score vector is rounding error

_DEPENDENT = 1e-12  # of the largest eigenvalue of normal equations with a unit diagonal


def as_divisor(values: Array | float) -> Array:
    """Sums of weights or of squares, with 1 in place of 0."""
    return np.where(values > 0, values, 1.0)


def reciprocals(values: Array, least: Array | float = 0.0) -> Array:
    """One over each value, or zero where it is no larger than `least`."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > least)


def normalised(vectors: Array, least: Array | float = 0.0) -> Array:
    """Vectors along the last axis with length one, or zero where they are no longer than `least`."""
    lengths = np.sqrt(np.vecdot(vectors, vectors))[..., None]
    return vectors * reciprocals(lengths, least)


def solve_normal(gram: Array, rhs: Array) -> Array:
    """Solve stacked normal equations, with 0 for what they leave undetermined."""
    # With a unit diagonal the cut-off does not depend on the lengths of the regressors.
    scaling = reciprocals(np.sqrt(np.einsum("...aa->...a", gram)))
    unit_gram = gram * scaling[..., None] * scaling[..., None, :]
    inverse = np.linalg.pinv(unit_gram, rcond=_DEPENDENT, hermitian=True)
    solution = inverse @ (rhs * scaling)[..., None]
    return solution[..., 0] * scaling


def dominant_direction(matrices: Array) -> Array:
    """The first right singular vector of each matrix, times its singular value. It uses the smaller Gram matrix."""
    _, n_rows, n_columns = matrices.shape
    if n_rows == 1:
        return matrices[:, 0]
    if n_rows <= n_columns:
        left_vectors = np.linalg.eigh(matrices @ matrices.mT).eigenvectors
        return (left_vectors[:, None, :, -1] @ matrices)[:, 0]
    squares, right_vectors = np.linalg.eigh(matrices.mT @ matrices)
    return right_vectors[:, :, -1] * np.sqrt(np.maximum(squares[:, -1:], 0.0))


def orthogonal_part(vectors: Array, basis: Array) -> Array:
    """Each fold's `vectors` (K, m, p), less their projection on its orthonormal `basis` (K, a, p)."""
    if not basis.size:
        return vectors
    return vectors - vectors @ basis.mT @ basis
