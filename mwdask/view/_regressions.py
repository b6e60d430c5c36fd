"""What a validation may ask of a regression, so that its segments and candidates can share their work."""

from collections.abc import Sequence

import numpy as np

from mwdask._types import Data
from mwdask.arrays._algebra import Array
from mwdask.regression._folds import Extraction, Folds, Targets
from mwdask.regression._linear import LinearRegression
from mwdask.regression._nested import NestedRegression
from mwdask.regression._training import Settings, Training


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
