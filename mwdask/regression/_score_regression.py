"""Least squares of y on the scores of any decomposition: ``Y = 1 c' + T B + F``.

It is the multiway form of principal component regression. Bro, *Multi-way analysis in the food industry* (1998),
section 3.7.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self, TypedDict, cast

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import DataWarning, InputError, warn
from mwdask._storable import State
from mwdask._types import Data, Mode, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._layout import Layout
from mwdask.arrays._multilinear import Parameters
from mwdask.decomposition._base import Decomposition
from mwdask.decomposition._pca import PCA
from mwdask.fitting._estimator import Results
from mwdask.fitting._factors import Factors
from mwdask.fitting._traits import Components, Predicts, Traits
from mwdask.preprocessing._standardise import Recipe
from mwdask.regression._base import Regression, explained_share, regression_statistics
from mwdask.regression._response import label_intercept, take_response
from mwdask.regression._training import standardise_responses
from mwdask.regression._weights import WeightParts

_DEFAULT_COMPONENTS = 2


class _Stored(TypedDict):
    data: xr.Dataset  # "coef" and "intercept"
    y_layout: Mapping[str, object]
    model: Decomposition[Parameters]
    explained_y: float


class ScoreRegression(Regression):
    """Decompose X without a look at y, and regress y on the scores.

    Samples whose y is missing still help to decompose X.

    Parameters
    ----------
    model : decomposition, optional
        With its own centring, scaling and constraints. ``PCA(2)`` by default. A copy of it is fitted.
    center : bool
        Whether the regression has an intercept.

    Attributes
    ----------
    model_ : decomposition
        The fitted copy.
    coef_ : DataArray (component, the responses' dims)
    intercept_ : DataArray (the responses' dims)
    explained_x_, explained_y_ : float
        The shares that the decomposition explains of X, and the regression of y.
    factors_, core_, loss_, explained_, n_iter_, converged_, starts_
        Those of `model_`.

    Examples
    --------
    >>> import mwdask as mw
    >>> data = mw.datasets.fluorescence()
    >>> model = mw.ScoreRegression(mw.PARAFAC(3, constraints="nonneg")).fit(data.X, data.y)
    >>> model.explained_y_ > 0.99
    True
    """

    _traits = Traits(Components.LATENT, predicts=Predicts.NUMBERS)

    def __init__(self, model: Decomposition[Parameters] | None = None, *, center: bool = True) -> None:
        self.model = model
        self.center = center

    @property
    def sample_dim(self) -> Mode | None:
        """The `sample_dim` of the decomposition."""
        return self.model.sample_dim if isinstance(self.model, Decomposition) else None

    def _own_traits(self) -> Traits:
        if not isinstance(self.model, Decomposition):
            return self._traits
        return replace(self.model._own_traits(), predicts=Predicts.NUMBERS, free_loadings=False)

    # Fitting

    def fit(self, X: Data, y: Data, weights: Weights | None = None) -> Self:
        """Fit the decomposition, and then the regression.

        Parameters
        ----------
        X, y, weights
            As for `PLS.fit`.

        Returns
        -------
        self
            The fitted model.
        """
        self._check_settings()
        data = self._take(X, weights)
        responses, y_layout = take_response(y, data.layout)
        model = self._new_decomposition(n_variables=data.values[0].size)
        scores = np.asarray(model.fit_transform(X, y, weights))

        has_scores = ~np.isnan(scores).all(axis=1)
        sample_weights = WeightParts.split(data.weights, len(responses)).samples * has_scores
        slopes, intercept, explained_y = _regress(responses, np.nan_to_num(scores), sample_weights, self.center)
        self._keep(model, y_layout, slopes=slopes, intercept=intercept, explained_y=explained_y)
        return self

    def _joined(self, X: Data, weights: Weights | None) -> tuple[Data, Weights | None]:
        if isinstance(self.model, Decomposition):
            return self.model._joined(X, weights)
        return X, weights

    def _take(self, X: Data, weights: Weights | None) -> Labelled:
        if isinstance(self.model, Decomposition):
            return self.model._take(X, weights)
        return super()._take(X, weights)

    def _check_settings(self) -> None:
        if self.model is not None and not isinstance(self.model, Decomposition):
            raise InputError(f"model must be a decomposition such as PARAFAC(3), not {self.model!r:.60}")
        if not isinstance(self.center, bool | np.bool_):
            raise InputError(f"center must be True or False, not {self.center!r}: centre X through `model`")

    def _new_decomposition(self, n_variables: int) -> Decomposition[Parameters]:
        if self.model is None:
            return PCA(min(_DEFAULT_COMPONENTS, n_variables))
        return clone(self.model)

    def _keep(
        self, model: Decomposition[Parameters], y_layout: Layout, *, slopes: Array, intercept: Array, explained_y: float
    ) -> None:
        """Set the fitted attributes, after a fit or from a store."""
        self.model_ = model
        self._layout = model._layout
        self._y_layout = y_layout
        response_dims = y_layout.modes[1:]
        coords = {"component": np.arange(1, len(slopes) + 1), **y_layout.coords_on(*response_dims)}
        self.coef_ = xr.DataArray(slopes, coords, ("component", *response_dims), name="coefficient")
        self.intercept_ = label_intercept(intercept, y_layout)
        self.explained_x_ = model.explained_
        self.explained_y_ = explained_y
        self.n_features_in_ = model.n_features_in_

    def _export(self) -> State:
        return _Stored(
            data=xr.Dataset({"coef": self.coef_, "intercept": self.intercept_}, self._y_layout.coords),
            y_layout=self._y_layout.export(),
            model=self.model_,
            explained_y=self.explained_y_,
        )

    def _restore(self, state: State) -> None:
        stored = cast(_Stored, state)
        data = stored["data"]
        self._keep(
            stored["model"],
            Layout.restore(stored["y_layout"], data),
            slopes=data["coef"].values,
            intercept=data["intercept"].values,
            explained_y=stored["explained_y"],
        )

    # Results

    def _model_of_x(self) -> Decomposition[Parameters]:
        check_is_fitted(self)
        return self.model_

    @property
    def factors_(self) -> Factors:
        """The scores and the loadings of the decomposition."""
        return self._model_of_x().factors_

    @property
    def core_(self) -> xr.DataArray:
        """The core of the decomposition."""
        return self._model_of_x().core_

    @property
    def loss_(self) -> float:
        """The loss of the decomposition."""
        return self._model_of_x().loss_

    @property
    def explained_(self) -> float:
        """The share of X that the decomposition explains."""
        return self._model_of_x().explained_

    @property
    def n_iter_(self) -> int:
        """The number of iterations of the decomposition."""
        return self._model_of_x().n_iter_

    @property
    def converged_(self) -> bool:
        """Whether the decomposition converged."""
        return self._model_of_x().converged_

    @property
    def starts_(self) -> pd.DataFrame:
        """A row for each start of the decomposition."""
        return self._model_of_x().starts_

    def _results(self) -> Results:
        return self.model_._results()._replace(coefficients=self.coef_, intercept=self.intercept_)

    def _statistics(self) -> dict[str, object]:
        return regression_statistics(self.model_, self.explained_x_, self.explained_y_)

    def reconstruct(self) -> xr.DataArray:
        """Compute the decomposition's value for every cell of the training X.

        Returns
        -------
        DataArray
            With the dims and the units of the training X.
        """
        return self._model_of_x().reconstruct()

    def residuals(self, X: Data) -> xr.DataArray:
        """Subtract the decomposition from data.

        Parameters
        ----------
        X : array-like or DataArray
            The training data, or new samples, which get scores of their own.

        Returns
        -------
        DataArray
            With the dims and the units of `X`.
        """
        return self._model_of_x().residuals(X)

    # New samples

    def _as_one_array(self, X: Data) -> Data:
        return self._model_of_x()._as_one_array(X)

    def _layout_of_new(self, X: Data) -> Layout:
        return self._model_of_x()._layout_of_new(X)

    def predict(self, X: Data) -> xr.DataArray | np.ndarray:
        """Predict the responses of samples from their scores.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Any samples, with the variables of the training data. NaN is missing.

        Returns
        -------
        DataArray or ndarray (sample, the responses' dims)
            A DataArray if `X` is one. A sample without scores gets NaN.
        """
        X = self._as_one_array(X)
        layout = self._match(X).layout
        scores = np.asarray(self.transform(X))
        slopes = self.coef_.values.reshape(scores.shape[1], -1)
        predicted = np.nan_to_num(scores) @ slopes + self.intercept_.values.ravel()
        predicted[np.isnan(scores).all(axis=1)] = np.nan
        return self._predictions_like(X, predicted, layout)

    def transform(self, X: Data) -> xr.DataArray | np.ndarray:
        """Compute the scores of samples in the decomposition.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            As for `predict`.

        Returns
        -------
        DataArray or ndarray (sample, component)
            A DataArray if `X` is one.
        """
        self._match(X)  # so that an error names this model
        return self.model_.transform(X)


def _regress(responses: Array, scores: Array, sample_weights: Array, center: bool) -> tuple[Array, Array, float]:
    """The slopes (component, *responses), the intercept (*responses), and the explained share of the responses."""
    recipe = Recipe(center=(0,)) if center else Recipe()
    targets, means, _ = standardise_responses(responses, sample_weights[None], recipe)
    regressors = scores.T[None]  # as one fold
    slopes = targets.regress(regressors)
    intercept = means - (targets.mean(regressors) * slopes.mT).sum(axis=2)

    loss = targets.sum_of_squares(targets.residuals(regressors, slopes))
    total = targets.sum_of_squares(targets.values)
    if not total:
        warn(DataWarning("y is constant: there is nothing to fit"))
    return slopes.reshape(-1, *targets.shape), intercept.reshape(targets.shape), float(explained_share(loss, total))
