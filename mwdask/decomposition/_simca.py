"""SIMCA: a sample belongs to a class if ``Nq q / q0 + Nh h / h0`` is small for the class's PCA model.

q and h are the orthogonal and score distances, q0 and h0 their training means, and Nq and Nh their
degrees of freedom; the sum is chi-square with Nq + Nh. This is the data-driven form of the method.
The distances are those of Kucheryavskiy, Rodionova and Pomerantsev, Analytica Chimica Acta 1255
(2023) 341096, section 2.3.
"""

from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtri

from mwdask._errors import InputError, listing
from mwdask._settings import significance
from mwdask._types import Data, Label, Mode, Seed, Standardise, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import per_sample
from mwdask.arrays._layout import Layout
from mwdask.decomposition._pca import PCA
from mwdask.fitting._given_loadings import Init
from mwdask.fitting._traits import Components, Predicts, Traits


class SIMCA(PCA):
    """A one-class classifier: a PCA model of one class, with a limit on the distance to it.

    Parameters
    ----------
    n_components : int, default 2
        The number of principal components of the class.
    target : label, optional
        The class to model, where `y` holds a class for each sample. By default all samples train it.
    alpha : float, default 0.05
        The share of the class's own samples that it is meant to reject.
    center, scale, sample_dim, n_starts, init, tol, max_iter, random_state
        As for `PCA`.

    Attributes
    ----------
    loadings_, factors_, loss_, explained_, n_iter_, converged_, starts_, n_features_in_
        As for `PCA`, of the samples of the class.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(40).X
    >>> bool(mw.SIMCA(3).fit(X).predict(5 * X).any())
    False
    """

    _traits = Traits(Components.LATENT, predicts=Predicts.MEMBERSHIP)

    def __init__(
        self,
        n_components: int = 2,
        *,
        target: Label | None = None,
        alpha: float = 0.05,
        center: Standardise = True,
        scale: Standardise = False,
        sample_dim: Mode | None = None,
        n_starts: int | None = None,
        init: Init = "svd",
        tol: float = 1e-10,
        max_iter: int = 5000,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(
            n_components,
            center=center,
            scale=scale,
            sample_dim=sample_dim,
            n_starts=n_starts,
            init=init,
            tol=tol,
            max_iter=max_iter,
            random_state=random_state,
        )
        self.target = target
        self.alpha = alpha

    def fit(self, X: Data, y: Data | None = None, weights: Weights | None = None) -> Self:
        """Model the samples of the class.

        Parameters
        ----------
        X, weights
            As for `PCA.fit`.
        y : array-like (sample,), optional
            The class of each sample. It is needed if `target` is set, and else all samples are of the class.

        Returns
        -------
        self
            The fitted model.
        """
        significance(self.alpha)
        data = self._take(X, weights)
        if self.target is not None:
            data = data.samples(np.flatnonzero(self._training_members(y, data.layout)))
        return self._fit_labelled(data)

    def fit_transform(
        self, X: Data, y: Data | None = None, weights: Weights | None = None
    ) -> xr.DataArray | np.ndarray:
        """Fit the model, and give the scores of all samples, of other classes too.

        Parameters
        ----------
        X, y, weights
            As for `fit`.

        Returns
        -------
        DataArray or ndarray (sample, component)
            A DataArray if `X` is one.
        """
        return self.fit(X, y, weights).transform(X, weights)

    def predict(self, X: Data) -> xr.DataArray | np.ndarray:
        """Decide whether samples are of the class.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Any samples, with the variables of the training data.

        Returns
        -------
        DataArray or ndarray (sample,)
            True for each sample that is accepted. One with no observed cell is not. A DataArray if `X` is one.
        """
        accepted = self._accepted(X).isel(n_components=-1, drop=True)
        return accepted if isinstance(X, xr.DataArray) else accepted.values

    def performance(self, X: Data, y: Data | None = None) -> xr.Dataset:
        """Count the right decisions, with each number of components.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Any samples, with the variables of the training data.
        y : array-like (sample,), optional
            Their classes. Without it, all samples are taken to be of the class.

        Returns
        -------
        Dataset (n_components,)
            ``sensitivity``, the share of the class that is accepted, and ``specificity``, the share of the others
            that is rejected. ``efficiency`` is their geometric mean, or the one that there are samples for.
        """
        return tally(self._accepted(X), self._members(y, self._match(X).layout))

    def score(self, X: Data, y: Data | None = None) -> float:
        """Compute the efficiency with all components.

        Parameters
        ----------
        X, y
            As for `performance`.

        Returns
        -------
        float
            From 0 to 1.
        """
        return float(self.performance(X, y)["efficiency"][-1])

    def _accepted(self, X: Data) -> xr.DataArray:
        """The decisions (sample, n_components)."""
        distances = self.distances(X)
        distribution = self._distance_distribution
        q_weight, h_weight = distribution.freedom / distribution.means
        full_distance = distances["q"] * q_weight + distances["h"] * h_weight
        limit = chdtri(distribution.freedom.sum(axis=0), significance(self.alpha))
        return (full_distance <= limit).rename("accepted")

    def _members(self, y: Data | None, layout: Layout) -> Array:
        """Whether each sample is of the class."""
        if self.target is None or y is None:
            return np.ones(layout.shape[0], bool)
        classes = per_sample(y, layout, "y")
        return np.asarray(classes.astype(object) == self.target, bool)

    def _training_members(self, y: Data | None, layout: Layout) -> Array:
        """The same for training data, which must have some."""
        if self.target is not None and y is None:
            raise InputError(f"target is {self.target!r}, so y must hold the class of each sample")
        members = self._members(y, layout)
        if self.target is not None and not members.any():
            classes = pd.unique(per_sample(y, layout, "y"))
            raise InputError(f"no sample is of class {self.target!r}: set target to one of {listing(classes)}")
        return members


def tally(accepted: xr.DataArray, members: Array) -> xr.Dataset:
    """Sensitivity, specificity and efficiency from decisions (sample, n_components)."""
    is_right = {"sensitivity": accepted.values[members], "specificity": ~accepted.values[~members]}
    shares = {name: decisions.mean(axis=0) for name, decisions in is_right.items() if len(decisions)}
    shares["efficiency"] = np.prod(list(shares.values()), axis=0) ** (1 / len(shares))
    unknown = np.full(accepted.shape[1], np.nan)
    variables = {name: ("n_components", shares.get(name, unknown)) for name in (*is_right, "efficiency")}
    return xr.Dataset(variables, {"n_components": accepted["n_components"]})
