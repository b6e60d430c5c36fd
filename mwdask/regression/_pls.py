"""Partial least squares by SIMPLS: ``X = T P' + E`` and ``Y = T C' + F``, with ``T = X R``.

Each score ``t = X r`` has the largest covariance with Y among those of ``|r| = 1`` that are orthogonal to the earlier
scores. De Jong, Chemometrics and Intelligent Laboratory Systems 18 (1993) 251-263.
"""

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.regression._algebra import dominant_direction, normalised, orthogonal_part
from mwdask.regression._folds import Extraction, Folds, Targets, append_score, least_covariance, nested_slopes
from mwdask.regression._nested import NestedRegression
from mwdask.runner._threads import check_cancelled


class PLS(NestedRegression):
    """Partial least squares regression of one or several responses. Multiway X is unfolded.

    One fit holds the models with fewer components too: see `predict`.

    Parameters
    ----------
    n_components : int
        At most the number of samples, and of variables.
    center : bool, dim or dims
        The modes of X to centre across; True is the samples. If the samples are among them, y is centred too.
    scale : bool, dim or dims
        The modes of X to scale within. True gives every variable and every response unit variance.
    sample_dim : dim, optional
        The first by default.

    Attributes
    ----------
    coef_ : DataArray (the variables' dims, the responses' dims)
        In the data's units.
    intercept_ : DataArray (the responses' dims)
    factors_, y_factors_ : mapping of DataArray (dim, component), by dim or position
        The scores, and the loadings of a two-way X or y.
    loadings_, rotations_ : DataArray (the variables' dims, component)
        P in the model ``X = T P'``, and R in ``T = X R``, for the centred and scaled X.
    explained_x_, explained_y_ : float
        The explained shares of the centred and scaled blocks.
    loss_, explained_ : float
        Of the model of X.

    Examples
    --------
    >>> import mwdask as mw
    >>> data = mw.datasets.fluorescence()
    >>> mw.PLS(3).fit(data.X, data.y).coef_.dims
    ('emission', 'excitation', 'response')
    """

    _works_on_cross_products = True

    def _extract(self, folds: Folds, targets: Targets, count: int) -> Extraction:
        K, n, p = folds.shape
        rotations, loadings, loading_basis = np.zeros((3, K, count, p))
        scores = np.zeros((K, count, n))
        covariances = folds.products(targets.values)
        least = least_covariance(folds, targets)
        for a in range(count):
            check_cancelled()
            if a and not targets.complete:  # a missing response counts as fitted by the model so far
                slopes = targets.regress(scores[:, :a])
                covariances = folds.products(targets.residuals(scores[:, :a], slopes))

            # Weights that are orthogonal to the earlier loadings give a score that is orthogonal to the earlier scores.
            earlier = loading_basis[:, :a]
            covariances = orthogonal_part(covariances, earlier)
            weights = normalised(dominant_direction(covariances), least)
            append_score(folds, weights, rotations, scores, a)

            loading = folds.products(scores[:, a : a + 1])
            loadings[:, a : a + 1] = loading
            new_part = orthogonal_part(loading, earlier)
            new_part = orthogonal_part(new_part, earlier)  # this removes the rounding error of the first time
            loading_basis[:, a : a + 1] = normalised(new_part)
        return Extraction(rotations, loadings, scores, nested_slopes(scores, targets))

    def _weight_vectors(self) -> Array:
        """Those of NIPALS, which are the rotations made orthonormal in their order."""
        rotations = self.rotations_.values
        columns = np.nan_to_num(rotations).reshape(-1, rotations.shape[-1])
        return np.where(np.isnan(rotations), np.nan, np.linalg.qr(columns).Q.reshape(rotations.shape))
