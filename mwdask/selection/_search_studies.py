"""The two kinds of `GridSearch`: over regressions, and over all other models.

Each supplies a `GridStudy`, the measures that it tabulates, and the way to fit the winner.
"""

from math import prod
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._errors import InputError, collect_warnings
from mwdask._types import Data, SampleLabels, Weights
from mwdask.fitting._pipelines import fit_with
from mwdask.validation._cross_validate import cross_validate
from mwdask.validation._grid import Grid
from mwdask.validation._grid_study import GridStudy, Item, Outcome, failure_text, warning_texts
from mwdask.validation._outcomes import Outcomes
from mwdask.validation.cells._scope import judges_samples
from mwdask.validation.samples._classifiers import ClassifiedSamples
from mwdask.validation.samples._measures import RegressionMeasures
from mwdask.validation.samples._samples import Samples, is_chunked
from mwdask.validation.samples._samplewise import samplewise_study
from mwdask.validation.samples._segments import SampleSegments
from mwdask.view._settings import is_classification, is_regression, sample_dim_of

# A journal holds the measures in these orders.
_CELL_MEASURES = ("q2", "press", "rmsecv")
_ONE_CLASS_MEASURES = ("efficiency", "sensitivity", "specificity")
_CLASS_MEASURES = ("balanced_accuracy", "accuracy")
CRITERIA = ("q2", "efficiency", "balanced_accuracy")  # the first of each, whose highest value wins

# A guess at the time of one decomposition's cross-validation.
_SECONDS_PER_CANDIDATE = 0.02
_SECONDS_PER_CELL = 3e-6

_Measures = dict[str, xr.Variable | xr.DataArray]


class SearchInput(NamedTuple):
    """What a search passes on to the validation of every candidate."""

    X: Data
    y: Data | None
    cv: object
    weights: Weights | None
    groups: SampleLabels | None


class SearchKind(Protocol):
    """What differs between the kinds of search."""

    study: GridStudy

    def measures(self, outcomes: Outcomes) -> _Measures:
        """The numbers of ``results_``, with a dim for each parameter of the grid."""

    def fit_winner(self, winner: BaseEstimator) -> BaseEstimator:
        """Fit it to all the data."""


class RegressionSearch:
    """Candidates predict left-out samples, and share what they can of the work."""

    def __init__(self, grid: Grid, given: SearchInput) -> None:
        sample_dim = sample_dim_of(grid.model)
        self._samples = Samples(given.X, given.y, weights=given.weights, groups=given.groups, sample_dim=sample_dim)
        segments = SampleSegments(self._samples, given.cv)
        self.study = samplewise_study(grid, segments)
        self._measures = RegressionMeasures(segments)

    def measures(self, outcomes: Outcomes) -> _Measures:
        press = outcomes.measures
        dims = tuple(outcomes.grid.names)
        measures: _Measures = {name: xr.Variable(dims, values) for name, values in self._measures.pooled(press).items()}
        if self._measures.has_response_dims:
            for name, values in self._measures.labelled_by_response(press, dims).items():
                measures[f"{name}_by_response"] = values
        return measures

    def fit_winner(self, winner: BaseEstimator) -> BaseEstimator:
        return self._samples.fit_to_all(winner)


class OneByOneSearch:
    """An item is the whole `cross_validate` of one decomposition, whose segments share starts, or classifier."""

    def __init__(self, grid: Grid, given: SearchInput) -> None:
        self._grid = grid
        self._given = given
        self._names = _measures_of(grid.model, given.cv)
        n_cells = prod(given.X.shape) if isinstance(given.X, _Shaped) else 1
        seconds = _SECONDS_PER_CANDIDATE + _SECONDS_PER_CELL * n_cells
        self.study = GridStudy(grid, self._validate, len(self._names), seconds=seconds, reads=is_chunked(given.X))

    def measures(self, outcomes: Outcomes) -> _Measures:
        columns = np.moveaxis(outcomes.measures, -1, 0)
        dims = outcomes.grid.names
        return {name: xr.Variable(dims, column) for name, column in zip(self._names, columns, strict=True)}

    def fit_winner(self, winner: BaseEstimator) -> BaseEstimator:
        X, y, _, weights, groups = self._given
        if is_classification(winner):
            return ClassifiedSamples(X, y, weights=weights, groups=groups, sample_dim=sample_dim_of(winner)).fit_to_all(
                winner
            )
        return fit_with(winner, X, y, weights=weights)

    def _validate(self, item: Item) -> Outcome:
        (point,) = item.points
        measures = np.zeros((1, 1, len(self._names)))
        failure = ""
        with collect_warnings() as warnings:
            try:
                measures[:] = self._cross_validate(self._grid.estimator(point))
            except Exception as error:
                failure = failure_text(error)
        return Outcome(measures, (failure,), (warning_texts(warnings),))

    def _cross_validate(self, model: BaseEstimator) -> list[float]:
        if is_regression(model):
            raise InputError("a regression predicts y, so it does not compare with a model of X: search apart")
        if is_classification(model) != is_classification(self._grid.model):
            raise InputError("a classifier compares only with other classifiers: search apart")
        X, y, cv, weights, groups = self._given
        result = cross_validate(model, X, y, cv, weights=weights, groups=groups)
        # SIMCA has a value for every number of components, of which the last is the candidate's.
        return [result[name].values.flat[-1] for name in self._names]


def _measures_of(model: BaseEstimator, cv: object) -> tuple[str, ...]:
    if is_classification(model):
        return _CLASS_MEASURES
    return _ONE_CLASS_MEASURES if judges_samples(model, cv) else _CELL_MEASURES


def criterion_of(results: xr.Dataset) -> xr.DataArray:
    """The measure whose highest value wins."""
    return next(results[name] for name in CRITERIA if name in results)


@runtime_checkable
class _Shaped(Protocol):
    """An array of any library, unlike nested lists."""

    shape: tuple[int, ...]


def tabulate(kind: SearchKind, outcomes: Outcomes) -> xr.Dataset:
    """The ``results_`` of a search, finished or not."""
    grid = outcomes.grid
    texts = {
        "error": xr.Variable(grid.names, outcomes.error_table()),
        "warning": xr.Variable(grid.names, outcomes.warning_table()),
    }
    coords = dict(zip(grid.names, grid.labels, strict=True))
    return xr.Dataset(kind.measures(outcomes) | texts, coords)
