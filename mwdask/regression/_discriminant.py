"""Discriminant analysis by regression: y has a column for each class, which is 1 for its members and 0 for the rest.

A sample gets the class whose column is predicted highest. With PLS it is PLS-DA, and with N-PLS it is N-PLS-DA.
"""

from dataclasses import replace
from typing import NamedTuple, Self, cast
from unicodedata import normalize

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, clone
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask._storable import State
from mwdask._types import Data, Mode, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import Labelled, per_sample
from mwdask.arrays._layout import Layout
from mwdask.fitting._estimator import Estimator, FactorModel, Results
from mwdask.fitting._factors import Factors
from mwdask.fitting._traits import Components, Predicts, Traits
from mwdask.regression._linear import LinearRegression
from mwdask.regression._pls import PLS
from mwdask.regression._response import as_predictors
from mwdask.regression._score_regression import ScoreRegression

CLASS_DIM = "class"
NO_CLASS = -1  # the code of a sample without a label


class Classes(NamedTuple):
    """The class of each sample."""

    labels: Array  # the distinct ones, sorted
    codes: Array  # for each sample its place among them, or NO_CLASS

    @classmethod
    def of(cls, y: Data | None, layout: Layout) -> "Classes":
        """From the user's labels, which are matched to the samples of X. None, NaN and "" are no class."""
        if y is None:
            raise InputError("a classifier requires y to be passed, but the target y is None: give the classes")
        given = per_sample(_as_vector(y), layout, "y")
        is_blank = _is_blank(given)
        if is_blank.all():
            raise InputError("y is blank for every sample: give their classes")
        codes = np.full(len(given), NO_CLASS)
        codes[~is_blank], labels = pd.factorize(given[~is_blank], sort=True)
        if len(labels) < 2:
            raise InputError(f"y has 1 class, {listing(labels)}: give two or more, or use SIMCA for one")
        if labels.dtype.kind == "f" and (labels != np.round(labels)).any():
            raise InputError(
                f"y holds continuous values such as {listing(labels[:3])}: use a regression, or give classes as text"
            )
        _warn_of_lookalikes(labels)
        return cls(labels, codes)

    def indicators(self, layout: Layout) -> xr.DataArray:
        """The responses (sample, class): 1 for a member, 0 for the others, and NaN for a sample without a class."""
        values = (self.codes[:, None] == np.arange(len(self.labels))).astype(float)
        values[self.codes == NO_CLASS] = np.nan
        return xr.DataArray(values, {CLASS_DIM: self.labels}, (layout.sample_dim, CLASS_DIM))


def _as_vector(y: Data) -> Data:
    """A table of one column is that column."""
    if isinstance(y, pd.DataFrame | xr.DataArray | np.ndarray) and y.shape[1:] == (1,):
        return y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y[:, 0]
    return y


def _is_blank(labels: Array) -> Array:
    return pd.isna(labels) | (labels.astype(str) == "")


def _warn_of_lookalikes(labels: Array) -> None:
    """Of names that differ only in their spaces, or in how an accent is encoded. Case can matter, as in genotypes."""
    appearances = pd.Index([" ".join(normalize("NFC", str(label)).split()) for label in labels])
    alike = labels[appearances.duplicated(keep=False)]
    if alike.size:
        spellings = ", ".join(ascii(str(label)) for label in alike)
        warn(DataWarning(f"the classes {spellings} look alike, but count as different: spell each class one way"))


def labels_at(labels: Array, codes: Array) -> Array:
    """The label of each code, and None for NO_CLASS."""
    if (codes == NO_CLASS).any():
        return np.where(codes == NO_CLASS, np.array(None), labels.astype(object)[codes])
    return labels[codes]


class DiscriminantAnalysis(ClassifierMixin, Estimator):
    """A classifier that regresses an indicator of each class on X, and gives a sample the class predicted highest.

    It gives every sample one of the training classes. `Monitor` tells whether the sample is like any of them.

    Parameters
    ----------
    regression : PLS, NPLS, PCR, CovariatesRegression or ScoreRegression, optional
        With its own size, centring and scaling. ``PLS(2)`` by default. A copy of it is fitted.

    Attributes
    ----------
    classes_ : ndarray
        The labels of the classes, sorted.
    regression_ : regression
        The fitted copy. Its responses lie along the dim ``class``.
    factors_, n_features_in_
        Those of `regression_`.

    Examples
    --------
    >>> import mwdask as mw
    >>> data = mw.datasets.fluorescence(40)
    >>> y = ["rich" if amount > data.y[:, 0].median() else "poor" for amount in data.y[:, 0]]
    >>> mw.DiscriminantAnalysis(mw.NPLS(3)).fit(data.X, y).classes_.tolist()
    ['poor', 'rich']
    """

    _traits = Traits(Components.LATENT, predicts=Predicts.CLASSES)

    def __init__(self, regression: LinearRegression | ScoreRegression | None = None) -> None:
        self.regression = regression

    @property
    def sample_dim(self) -> Mode | None:
        """The `sample_dim` of the regression."""
        return self._settings().sample_dim

    def _settings(self) -> LinearRegression | ScoreRegression:
        """The unfitted regression."""
        if self.regression is None:
            return PLS()
        if not isinstance(self.regression, LinearRegression | ScoreRegression):
            raise InputError(
                f"regression must be one such as PLS(3) or NPLS(3), not {self.regression!r:.60}. "
                "Put any preprocessing before the DiscriminantAnalysis, in a Pipeline"
            )
        return self.regression

    def _own_traits(self) -> Traits:
        return replace(self._settings()._own_traits(), predicts=Predicts.CLASSES, nested=False)

    # Fitting

    def fit(self, X: Data, y: Data, weights: Weights | None = None) -> Self:
        """Fit the regression to the indicators of the classes.

        Parameters
        ----------
        X, weights
            As for `PLS.fit`.
        y : array-like, Series or DataArray (sample,)
            The class of each sample, as text or a whole number, matched to X by sample label. None and NaN are missing.

        Returns
        -------
        self
            The fitted model.
        """
        regression = clone(self._settings())
        layout = regression._take(as_predictors(X), weights).layout
        layout.refuse_dims([CLASS_DIM], type(self).__name__)
        classes = Classes.of(y, layout)
        self._keep(regression.fit(X, classes.indicators(layout), weights), classes.labels)
        return self

    def _joined(self, X: Data, weights: Weights | None) -> tuple[Data, Weights | None]:
        return self._settings()._joined(X, weights)

    def _keep(self, regression: LinearRegression | ScoreRegression, labels: Array) -> None:
        """Set the fitted attributes, after a fit or from a store."""
        self.regression_ = regression
        self.classes_ = labels
        self.n_features_in_ = regression.n_features_in_
        self._layout = regression._layout

    def _export(self) -> State:
        return {"regression": self.regression_, "classes": self.classes_}

    def _restore(self, state: State) -> None:
        self._keep(cast(LinearRegression | ScoreRegression, state["regression"]), cast(Array, state["classes"]))

    # Results

    def _model_of_x(self) -> FactorModel:
        check_is_fitted(self)
        return self.regression_._model_of_x()

    @property
    def factors_(self) -> Factors:
        """The scores and the loadings of the regression."""
        return self._model_of_x().factors_

    def _results(self) -> Results:
        return self.regression_._results()

    def _size_and_statistics(self) -> dict[str, object]:
        return vars(self).get("regression_", self._settings())._size_and_statistics()

    # New samples

    def _match(self, X: Data, *, same_samples: bool = False, weights: Weights | None = None) -> Labelled:
        check_is_fitted(self)
        return self.regression_._match(X, same_samples=same_samples, weights=weights)

    def predict(self, X: Data) -> xr.DataArray | np.ndarray:
        """Give each sample a class.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Any samples, with the variables of the training data. NaN is missing.

        Returns
        -------
        DataArray or ndarray (sample,)
            A DataArray if `X` is one. A sample with no observed cell gets None.
        """
        indicators = self.predict_indicators(X)
        values = np.asarray(indicators)
        codes = np.where(np.isnan(values).any(axis=1), NO_CLASS, values.argmax(axis=1))
        labels = labels_at(self.classes_, codes)
        if isinstance(indicators, xr.DataArray):
            return indicators.isel({CLASS_DIM: 0}, drop=True).copy(data=labels)
        return labels

    def predict_indicators(self, X: Data) -> xr.DataArray | np.ndarray:
        """Predict the indicator of each class: near 1 for a member, and near 0 for the others.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            As for `predict`.

        Returns
        -------
        DataArray or ndarray (sample, class)
            A DataArray if `X` is one. They are no probabilities, and can lie below 0 or above 1.
        """
        check_is_fitted(self)
        return self.regression_.predict(X)

    def transform(self, X: Data) -> xr.DataArray | np.ndarray:
        """Compute the scores of samples in the regression.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            As for `predict`.

        Returns
        -------
        DataArray or ndarray (sample, component)
            A DataArray if `X` is one.
        """
        check_is_fitted(self)
        return self.regression_.transform(X)

    def score(self, X: Data, y: Data, sample_weight: ArrayLike | None = None) -> float:
        """Compute the share of samples that get their own class.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            The samples to classify.
        y : array-like, Series or DataArray (sample,)
            Their true classes. Samples without one are skipped.
        sample_weight : array-like, optional
            One for each sample, in the order of `X`.

        Returns
        -------
        float
            From 0 to 1.
        """
        truth = per_sample(_as_vector(y), self._match(X).layout, "y").astype(object)
        known = ~_is_blank(truth)
        is_right = np.asarray(self.predict(X), object)[known] == truth[known]
        weights = None if sample_weight is None else np.asarray(sample_weight, float)[known]
        return float(np.average(is_right, weights=weights))
