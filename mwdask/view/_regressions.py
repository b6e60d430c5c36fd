"""What may be asked of a regression: by a validation, whose segments share their work, and by a diagnostic."""

from collections.abc import Sequence

import numpy as np
from sklearn.base import BaseEstimator

from mwdask._types import Data
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout
from mwdask.regression._base import Regression
from mwdask.regression._discriminant import DiscriminantAnalysis
from mwdask.regression._folds import Extraction, Folds, Targets
from mwdask.regression._linear import LinearRegression
from mwdask.regression._nested import NestedRegression
from mwdask.regression._training import Settings, Training
from mwdask.view._fitted import FittedModel


def training_settings(model: LinearRegression) -> Settings:
    """The settings that decide its `Training`. Models that agree on them can share one."""
    return model._settings()


def fit_for_prediction(model: LinearRegression, training: Training) -> None:
    """Fit a model of which only the predictions will be asked."""
    model._learn_to_predict(training)


def extract_components(model: NestedRegression, folds: Folds, targets: Targets, count: int) -> Extraction:
    """The models with 1 to `count` components of every fold. The estimator itself stays unfitted."""
    return model._extract(folds, targets, count)


def is_rotation_invariant(model: NestedRegression) -> bool:
    """Whether its scores and predictions stay the same when the unfolded variables are rotated."""
    return model._rotation_invariant


def works_on_cross_products(model: NestedRegression) -> bool:
    """Whether `TallPLS` gives its predictions."""
    return model._works_on_cross_products


def predict_by_size(fitted: LinearRegression, X: Data, counts: Sequence[int]) -> Array:
    """The predictions (count, sample, response) with each of some numbers of components.

    A count beyond the model's own gets the whole model. Without counts, that is the only one.
    """
    if not counts:
        return fitted._predictions(fitted._match(X), [-1])
    positions = np.minimum(counts, len(fitted._predictor.slopes)) - 1
    return fitted._predictions(fitted._match(X), positions)


def explained_by_size(fitted: NestedRegression) -> Array:
    """The shares of X and of y, as two columns, that the models with 1, 2, ... components explain."""
    return fitted._explained.T


def weight_vectors(fitted: NestedRegression) -> Array:
    """The unit weights (the variables' dims, component) of its components, with NaN where no sample had a value."""
    return fitted._weight_vectors()


def regression_of(view: FittedModel) -> BaseEstimator:
    """The fitted regression that the model is, or on which it classifies. Any other estimator is given as it is."""
    estimator = view.estimator
    return estimator.regression_ if isinstance(estimator, DiscriminantAnalysis) else estimator


def regression_to_fit(classifier: DiscriminantAnalysis) -> BaseEstimator:
    """Its unfitted regression, or the default one."""
    return classifier._settings()


def response_layout(fitted: Regression) -> Layout:
    """That of the training responses."""
    return fitted._y_layout
