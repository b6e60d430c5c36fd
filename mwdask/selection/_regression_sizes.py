"""Cross-validate a regression at several sizes, wherever within the model its `n_components` is set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar, runtime_checkable

import numpy as np
from sklearn.base import BaseEstimator, clone

from mwdask._errors import DataWarning, InputError, collect_warnings, warn
from mwdask._types import Ranks, Size
from mwdask.arrays._layout import Layout
from mwdask.decomposition._pca import PCA
from mwdask.fitting._pipelines import final_step
from mwdask.regression._score_regression import ScoreRegression
from mwdask.regression.covariates._estimator import CovariatesRegression
from mwdask.runner._run import run
from mwdask.validation._grid import MODEL_ITSELF, Grid, Point, size_parameter
from mwdask.validation._outcomes import Outcomes, run_study
from mwdask.validation._press import Press
from mwdask.validation.samples._measures import RegressionMeasures
from mwdask.validation.samples._samples import Samples
from mwdask.validation.samples._samplewise import samplewise_study
from mwdask.validation.samples._segments import SampleSegments
from mwdask.view._fitted import statistics_of
from mwdask.view._regressions import explained_by_size
from mwdask.view._settings import traits_of

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_PER_FIT = 0.02  # a guess

SizeKind = TypeVar("SizeKind", int, Ranks)


@runtime_checkable
class _Sized(Protocol):
    """One of our estimators, or another library's."""

    n_components: Size


@dataclass(frozen=True, eq=False)
class Trial(Generic[SizeKind]):
    """A regression of one size, cross-validated."""

    n_components: SizeKind
    press: Press  # by sample, as shares of the sum of squares
    q2: float
    row: dict[str, object]  # of the Selection's table
    outcomes: Outcomes
    point: Point

    def warn(self) -> None:
        """Issue what its segments warned of."""
        self.outcomes.warn(self.point)


class SizeSearch:
    """A regression and its samples. It fits and validates the model at any size."""

    def __init__(self, model: BaseEstimator, samples: Samples, cv: object, client: "Client | None") -> None:
        self.samples = samples
        self.is_nested = traits_of(model).nested
        self.model = model
        self.cv = cv
        self._client = client

    def fit(self, size: Size) -> BaseEstimator:
        """The model of this size, fitted to all the samples."""
        return self.samples.fit_to_all(self.resized(size))

    def trials(self, sizes: Sequence[SizeKind]) -> list[Trial[SizeKind]]:
        """Cross-validate these sizes. Those that cannot be fitted are left out, with a warning."""
        if not sizes:
            return []
        grid = self._grid(sizes)
        segments = SampleSegments(self.samples, self.cv)
        outcomes = run_study(samplewise_study(grid, segments, keep_predictions=True), self._client)
        fitted = _fitted_positions(sizes, outcomes)

        measures = RegressionMeasures(segments)
        pooled = measures.pooled(outcomes.measures)
        explained = self._explained([sizes[position] for position in fitted])
        trials = []
        for position, (explained_x, explained_y) in zip(fitted, explained, strict=True):
            size = sizes[position]
            point = (position,)
            errors = {name: float(values[position]) for name, values in pooled.items()}
            row = {"n_components": size, "explained_x": explained_x, "explained_y": explained_y, **errors}
            losses = measures.sample_losses(outcomes.predictions(point))
            press = Press(losses, total_ssq=1.0, n_cells=len(losses))
            trials.append(Trial(size, press, errors["q2"], row, outcomes, point))
        return trials

    def resized(self, size: Size) -> BaseEstimator:
        """An unfitted copy of the model, of this size."""
        model = clone(self.model)
        sized_part(model).n_components = size
        estimator = final_step(model)
        if isinstance(estimator, CovariatesRegression) and estimator.y_model is not None:
            _match_sample_rank(estimator.y_model, size, self.samples.layout)
        return model

    def _grid(self, sizes: Sequence[Size]) -> Grid:
        """The sizes of a nested model form one family. Any other size is a model of its own."""
        if self.is_nested:
            return Grid(self.model, {size_parameter(self.model): sizes})
        models = {position: self.resized(size) for position, size in enumerate(sizes)}
        return Grid(self.model, {MODEL_ITSELF: models})

    def _explained(self, sizes: Sequence[Size]) -> Sequence[Sequence[object]]:
        """For each size the shares of X and of y that its fit to all the samples explains."""
        if self.is_nested and sizes:
            with collect_warnings():
                largest = final_step(self.fit(max(sizes)))
            return explained_by_size(largest)[np.array(sizes) - 1].tolist()
        return run(
            _fit_and_explain,
            self.samples,
            [self.resized(size) for size in sizes],
            seconds=_SECONDS_PER_FIT,
            client=self._client,
            title="candidates",
            reads=not self.samples.in_memory,
        )


def sized_part(model: BaseEstimator) -> BaseEstimator:
    """The estimator within a model that has the `n_components` to choose.

    Where that is left to its default, a PCA, the model is changed to name one.
    """
    part = final_step(model)
    if isinstance(part, CovariatesRegression):
        if part.x_model is None:
            part.x_model = PCA()
        part = part.x_model
    elif isinstance(part, ScoreRegression):
        if part.model is None:
            part.model = PCA()
        part = part.model
    if not isinstance(part, _Sized):
        raise InputError(f"{type(part).__name__} has no n_components to choose: use GridSearch")
    return part


def total_components(size: Size) -> int:
    """Over all the modes that are reduced."""
    if isinstance(size, tuple):
        return sum(rank or 0 for rank in size)
    return size


def _match_sample_rank(y_model: BaseEstimator, x_size: Size, layout: Layout) -> None:
    """The models of X and of y share their scores, so they must have equally many."""
    n_scores = x_size[layout.inward[0]] if isinstance(x_size, tuple) else x_size
    y_size = y_model.n_components
    if isinstance(y_size, dict):
        raise InputError("the samples' rank in y_model follows x_model's: give its ranks as a tuple")
    y_model.n_components = n_scores if np.ndim(y_size) == 0 else (n_scores, *y_size[1:])


def _fitted_positions(sizes: Sequence[Size], outcomes: Outcomes) -> list[int]:
    """Where the sizes are that could be fitted. It is an error if none could, and the smallest of all was tried."""
    errors = [outcomes.error((position,)) for position in range(len(sizes))]
    fitted = [position for position, error in enumerate(errors) if not error]
    failed = [position for position, error in enumerate(errors) if error]
    if failed:
        first = failed[0]
        is_smallest_of_all = total_components(sizes[0]) <= np.size(np.array(sizes[0]))
        if not fitted and is_smallest_of_all:
            raise InputError(errors[first])
        warn(DataWarning(f"{len(failed)} sizes were left out, such as {sizes[first]}: {errors[first]}"))
    return fitted


def _fit_and_explain(samples: Samples, model: BaseEstimator) -> list[object]:
    """The shares of X and of y that are explained; NaN for a model that does not tell them."""
    with collect_warnings():
        statistics = statistics_of(final_step(samples.fit_to_all(model)))
    return [statistics.get("explained_x", np.nan), statistics.get("explained_y", np.nan)]
