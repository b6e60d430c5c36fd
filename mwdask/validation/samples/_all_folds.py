"""Fit a nested regression to many folds at once, from X that is read and centred only once.

Each fold still gets its own means and scales, since centring on any point first changes nothing after that.
A fold is the training set of a segment.
"""

import threading
from collections.abc import Sequence

import numpy as np

from mwdask._cached import cached_property
from mwdask._errors import ConvergenceWarning, warn
from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand
from mwdask.preprocessing._standardise import Recipe, learn
from mwdask.regression._folds import Extraction, Folds, Targets, Unfolded
from mwdask.regression._nested import NestedRegression, warn_if_exhausted
from mwdask.regression._tall_pls import TallPLS, is_tall
from mwdask.regression._training import Training, standardise_responses
from mwdask.validation._split import Split
from mwdask.view._regressions import extract_components, is_rotation_invariant, works_on_cross_products


def is_by_variable(recipe: Recipe) -> bool:
    """Whether the standardisation is at most one mean and one scale for each variable, as `Folds` requires."""
    centres_only_samples = recipe.center in ((), (0,))
    scales_samples = any(0 in axes for axes in recipe.scale)
    return centres_only_samples and len(recipe.scale) <= 1 and not scales_samples


def fold_weights(sample_weights: Array, trains: Sequence[Array]) -> Array:
    """The weight (fold, sample) of each sample in each fold, which is 0 where it is left out."""
    weights = np.zeros((len(trains), len(sample_weights)))
    for fold, rows in enumerate(trains):
        weights[fold, rows] = sample_weights[rows]
    return weights


def fold_factors(operand: AnyOperand, recipe: Recipe, scales: Sequence[Array], trains: Sequence[Array]) -> Array | None:
    """The factors (fold, variable) that turn data divided by `scales` into data divided by each fold's own."""
    if not recipe.scale:
        return None
    variable_shape = operand.shape[1:]
    all_variables = [None] * len(variable_shape)
    factors = []
    for rows in trains:
        own_scales = learn(recipe, operand.take([rows, *all_variables])).scales
        ratio = scales[0] / own_scales[0]
        factors.append(np.broadcast_to(ratio, (1, *variable_shape)).ravel())
    return np.stack(factors)


def fit_folds(model: NestedRegression, folds: Folds, targets: Targets, count: int) -> Extraction:
    """The models with 1 to `count` components of every fold, with the warnings that a fit would give."""
    extraction = extract_components(model, folds, targets, count)
    if targets.values.any():
        warn_if_exhausted(extraction.scores)
    if not extraction.converged:
        warn(ConvergenceWarning(f"{type(model).__name__} had not converged in a segment: raise max_iter"))
    return extraction


class AllFolds:
    """The standardised data of all the usable samples, from which the model of any fold can be fitted.

    The `splits` hold positions among those samples.
    """

    def __init__(self, data: Training, splits: Sequence[Split]) -> None:
        self._data = data
        self._splits = splits
        self._n_folds = len(splits)
        self._lock = threading.Lock()

    @cached_property
    def _tall(self) -> TallPLS:
        return TallPLS(self._data, [split.test for split in self._splits])

    @cached_property
    def _train_on_all_others(self) -> bool:
        return all(split.train is None for split in self._splits)

    @cached_property
    def _in_sample_space(self) -> Unfolded:
        """The matrix rotated to no more variables than samples, where that saves time."""
        matrix, _ = self._data.matrix.in_sample_space(self._n_folds)
        return matrix

    def predict(self, model: NestedRegression, count: int, segments: range) -> list[Array]:
        """For each fold the predictions (count, left-out samples, responses) with 1 to `count` components."""
        found: list[Array | None] = [None] * len(segments)
        if works_on_cross_products(model) and self._train_on_all_others and is_tall(self._data, self._n_folds, count):
            with self._lock:
                tall = self._tall
            found = tall.predict(segments, count)
        lacking = [self._splits[segment] for segment, result in zip(segments, found, strict=True) if result is None]
        others = iter(self._predict_from_data(model, count, lacking) if lacking else [])
        return [next(others) if result is None else result for result in found]

    def _predict_from_data(self, model: NestedRegression, count: int, splits: Sequence[Split]) -> list[Array]:
        data = self._data
        everyone = np.ones(len(data.y), bool)
        trains = [split.training(everyone) for split in splits]
        tests = [split.test for split in splits]
        weights = fold_weights(data.sample_weights, trains)
        factors = fold_factors(data.checked.operand, data.recipe, data.standardisation.scales, trains)
        may_rotate = factors is None and is_rotation_invariant(model)
        matrix = self._in_sample_space if may_rotate else data.matrix
        targets, means, scales = standardise_responses(data.y, weights, data.y_recipe)
        folds = Folds(matrix, weights, centred=data.targets.centred, norm=data.norm, factors=factors)
        extraction = fit_folds(model, folds, targets, count)

        intercepts = extraction.intercepts(targets)[:, :, None]
        predictions = []
        for fold, test in enumerate(tests):
            scores = extraction.scores[fold][:, test].T
            standardised = scores @ extraction.slopes[fold] + intercepts[fold]
            predictions.append(standardised * scales[fold] + means[fold])
        return predictions
