"""How a model gets the scores of a sample from any part of its cells: from their normal equations on a `design`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mwdask._cached import cached_property
from mwdask._errors import InputError
from mwdask.arrays._algebra import Array
from mwdask.preprocessing._standardise import Standardisation
from mwdask.regression._linear import LinearRegression
from mwdask.regression._predictor import LARGEST_ONLY, Predictor
from mwdask.regression._score_regression import ScoreRegression
from mwdask.view._fitted import FittedFactors

_RIDGE = 1e-10  # of each pattern's sum of squares, so that too few cells give the shortest scores that fit


class Estimates(NamedTuple):
    scores: Array  # (n, component)
    predictions: Array  # (n, response), with no column unless the model is a regression


@dataclass(frozen=True, eq=False)
class ScoreEquations:
    """Of a decomposition, whose scores are least squares without constraints."""

    standardisation: Standardisation
    patterns: Array  # (component, *variables), with NaN where the model knows nothing
    slopes: Array  # (component, response)
    intercepts: Array  # (response,)

    @property
    def design(self) -> Array:
        return np.nan_to_num(self.patterns)

    def standardised(self, values: Array) -> Array:
        """Samples in the model's units, with NaN for the variables that it does not know."""
        return np.where(np.isnan(self.patterns[0]), np.nan, self.standardisation.forward(values))

    @cached_property
    def _ridge(self) -> Array:
        sizes = (self.design.reshape(len(self.patterns), -1) ** 2).sum(axis=1)
        return np.diag(np.where(sizes > 0, _RIDGE * sizes, 1.0))

    def solve(self, gram: Array, rhs: Array) -> Estimates:
        scores = np.linalg.solve(gram + self._ridge, rhs[..., None])[..., 0]
        return Estimates(scores, scores @ self.slopes + self.intercepts)


@dataclass(frozen=True, eq=False)
class RegressionEquations:
    """Of PLS and its kin, which fill the other cells with their expected values, as `predict` does."""

    standardisation: Standardisation
    patterns: Array
    predictor: Predictor

    @property
    def design(self) -> Array:
        return self.predictor.design

    def standardised(self, values: Array) -> Array:
        return self.standardisation.forward(values) * self.predictor.emphasis_or_nan

    def solve(self, gram: Array, rhs: Array) -> Estimates:
        orthogonal = self.predictor.scores_from(gram, rhs, LARGEST_ONLY)
        (predictions,) = self.predictor.responses(orthogonal, LARGEST_ONLY)
        return Estimates(orthogonal[:, 0] @ self.predictor.mixing, predictions)


def score_equations(view: FittedFactors) -> ScoreEquations | RegressionEquations:
    """It is an error if the samples share no patterns, or if they have offsets or scales of their own."""
    patterns = view.pattern_values
    if patterns is None:
        raise InputError(
            f"this {view.name} gives each sample a profile of its own, so it cannot follow a batch: "
            "use PCA, PARAFAC, a Tucker model that reduces the batches, or a regression"
        )
    standardisation = view.standardisation
    if standardisation.recipe.by_sample:
        raise InputError(
            "an offset or a scale of each batch is not known while it runs: "
            "centre only across the batches, and scale only within other modes"
        )
    if isinstance(view.model_of_x, LinearRegression):
        return RegressionEquations(standardisation, patterns, view.model_of_x._predictor)
    if isinstance(view.estimator, ScoreRegression):
        slopes = view.estimator.coef_.values.reshape(len(patterns), -1)
        return ScoreEquations(standardisation, patterns, slopes, view.estimator.intercept_.values.ravel())
    return ScoreEquations(standardisation, patterns, np.empty((len(patterns), 0)), np.empty(0))
