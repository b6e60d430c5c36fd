"""`GridSearch`: cross-validate every combination of some settings, on the same segments."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if

from mwdask._display import Summarised
from mwdask._errors import DataWarning, InputError, warn
from mwdask._paths import FilePath
from mwdask._storable import State, Storable, is_fitted, stored_data
from mwdask._types import Data, Mode, SampleLabels, Weights
from mwdask.fitting._pipelines import Search, UnfittedError
from mwdask.runner._blas import serial_blas
from mwdask.runner._journal import resuming
from mwdask.runner._passes import reading_on
from mwdask.selection._search_studies import (
    OneByOneSearch,
    RegressionSearch,
    SearchInput,
    SearchKind,
    criterion_of,
    tabulate,
)
from mwdask.validation._estimators import with_fixed_seed
from mwdask.validation._fingerprint import study_fingerprint
from mwdask.validation._grid import Grid, HasParameters, Point, point_at
from mwdask.validation._outcomes import run_study
from mwdask.validation.samples._samples import loaded_if_small
from mwdask.view._settings import is_regression, joined, sample_dim_of

if TYPE_CHECKING:
    from distributed import Client


def _winner_has(method: str) -> Callable[["GridSearch"], bool]:
    """A check for `available_if`, which offers a method of the search only if its winner has it."""

    def check(search: "GridSearch") -> bool:
        winner = _fitted_winner(search)
        # `available_if` takes the AttributeError of a missing method for a no.
        return callable(getattr(search.model if winner is None else winner, method))

    return check


def _fitted_winner(search: "GridSearch") -> BaseEstimator | None:
    """By scikit-learn's convention the attribute does not exist unless the winner was refitted."""
    return vars(search).get("best_estimator_")


class GridSearch(Summarised, MetaEstimatorMixin, Storable, Search):
    """Find the settings with which a model predicts best.

    The winner's own score is optimistic, since it was chosen for it. Pass the search to
    `cross_validate` for an honest one.

    Parameters
    ----------
    model : regression, classifier, decomposition, or Pipeline that ends in one
        It supplies the settings that the grid leaves alone, and is not changed.
    grid : dict
        For each parameter a list of values, or a dict of them by label. Nested parameters are
        named as in scikit-learn, the name of a pipeline's step replaces that step, and
        ``"estimator"`` replaces the whole model.
    cv, client
        As for `cross_validate`.
    store : path, optional
        A folder that keeps each fit as it finishes. The same search again, or one with a wider
        grid, runs only what is missing. ``mw.load(store)`` gives the results so far.
    refit : bool
        Whether to fit the winner to all the data. Without it there is no ``best_estimator_``.

    Attributes
    ----------
    results_ : Dataset
        With a dim for each parameter: ``q2``, ``press`` and ``rmsecv`` over all responses, and where y
        has more than one dim the same ``_by_response``. `SIMCA` has ``sensitivity``, ``specificity``
        and ``efficiency`` instead, and a classifier ``accuracy`` and ``balanced_accuracy``. ``error`` says why
        a candidate failed, and ``warning`` what its fits warned of.
    best_params_ : dict
        The winner's value of each parameter of the grid.
    best_score_ : float
        The highest ``q2``, ``efficiency`` or ``balanced_accuracy``.
    best_estimator_ : estimator or Pipeline
        The winner, fitted to all the data.

    Examples
    --------
    >>> import mwdask as mw
    >>> data = mw.datasets.fluorescence()
    >>> search = mw.GridSearch(mw.NPLS(), {"n_components": [1, 2, 3]}, cv=5).fit(data.X, data.y[:, 0])
    >>> search.best_params_
    {'n_components': 3}
    """

    results_: xr.Dataset
    best_params_: dict[str, object]
    best_score_: float
    best_estimator_: BaseEstimator

    def __init__(
        self,
        model: BaseEstimator,
        grid: Mapping[str, Iterable[object]],
        *,
        cv: object = None,
        client: "Client | None" = None,
        store: FilePath | None = None,
        refit: bool = True,
    ) -> None:
        self.model = model
        self.grid = grid
        self.cv = cv
        self.client = client
        self.store = store
        self.refit = refit

    def __sklearn_tags__(self) -> Tags:
        """To scikit-learn a search is the kind of estimator that its model is."""
        tags = super().__sklearn_tags__()
        model_tags = get_tags(self.model)
        tags.estimator_type = model_tags.estimator_type
        tags.input_tags = model_tags.input_tags
        tags.target_tags = model_tags.target_tags
        tags.classifier_tags = model_tags.classifier_tags
        tags.regressor_tags = model_tags.regressor_tags
        tags.transformer_tags = model_tags.transformer_tags
        return tags

    def __sklearn_clone__(self) -> Self:
        """A clone shares the client, which cannot be copied."""
        copies = {name: clone(getattr(self, name), safe=False) for name in ("model", "grid", "cv", "store")}
        return type(self)(client=self.client, refit=self.refit, **copies)

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"client": None}  # a connection belongs to one process

    @property
    def sample_dim(self) -> Mode | None:
        """The dim along which the model takes the samples to lie, or None for the first."""
        return sample_dim_of(self.model)

    @property
    def n_features_in_(self) -> int:
        """The number of variables that the winner was fitted to."""
        return self._chosen_model().n_features_in_

    def fit(
        self, X: Data, y: Data | None = None, weights: Weights | None = None, groups: SampleLabels | None = None
    ) -> Self:
        """Cross-validate every candidate, and fit the winner if `refit` is set.

        A candidate that fails is recorded in ``results_``, with a warning. It is an error if all fail.

        Parameters
        ----------
        X, y, weights, groups
            As for `cross_validate`.

        Returns
        -------
        GridSearch
            The search itself.
        """
        if not isinstance(self.model, HasParameters) or isinstance(self.model, type):
            raise InputError(f"model must be an estimator such as PLS(), not {self.model!r:.60}")
        regresses = is_regression(self.model)
        grid = Grid(self.model, self.grid, families=regresses)
        cv = with_fixed_seed(self.cv, self.store)
        with serial_blas(), reading_on(self.client):
            if regresses:
                X, weights = joined(self.model, X, weights)
            X = loaded_if_small(X)
            given = SearchInput(X, y, cv, weights, groups)
            kind: SearchKind = RegressionSearch(grid, given) if regresses else OneByOneSearch(grid, given)
            fingerprint = partial(study_fingerprint, "search", self.model, X, y, weights, cv, groups)
            with resuming(self.store, fingerprint):
                outcomes = run_study(kind.study, self.client, partial(tabulate, kind))

            results = tabulate(kind, outcomes)
            _report_failures(results)
            best = _best_point(results)
            outcomes.warn(best)
            self.results_ = results
            self.best_score_ = float(criterion_of(results).values[best])
            self.best_params_ = grid.parameters(best)
            if self.refit:
                self.best_estimator_ = kind.fit_winner(grid.estimator(best))
            elif _fitted_winner(self) is not None:
                del self.best_estimator_  # that of an earlier fit
        return self

    @available_if(_winner_has("predict"))
    def predict(self, X: Data) -> xr.DataArray | np.ndarray:
        """Predict with the winner.

        Parameters
        ----------
        X : array-like or DataArray
            New samples.

        Returns
        -------
        DataArray or ndarray
            As from the winner's ``predict``: the responses, the classes, or the decisions of `SIMCA`.
        """
        return self._chosen_model().predict(X)

    @available_if(_winner_has("transform"))
    def transform(self, X: Data) -> xr.DataArray | np.ndarray:
        """Compute the winner's scores.

        Parameters
        ----------
        X : array-like or DataArray
            New samples.

        Returns
        -------
        DataArray or ndarray (sample, component)
        """
        return self._chosen_model().transform(X)

    @available_if(_winner_has("transform"))
    def fit_transform(self, X: Data, y: Data | None = None, **options: Data | None) -> xr.DataArray | np.ndarray:
        """Run the search, and compute the winner's scores of the same samples.

        Parameters
        ----------
        X, y
            As for `fit`.
        **options
            Its `weights` and `groups`.

        Returns
        -------
        DataArray or ndarray (sample, component)
        """
        return self.fit(X, y, **options).transform(X)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose what `transform` returns, by setting it for the model.

        Parameters
        ----------
        transform : {"default", "pandas"}, optional
            As for the model's ``set_output``.

        Returns
        -------
        GridSearch
            The search itself.
        """
        for model in (self.model, _fitted_winner(self)):
            if model is not None:
                model.set_output(transform=transform)
        return self

    @available_if(_winner_has("score"))
    def score(self, X: Data, y: Data | None = None) -> float:
        """Score the winner on other data.

        Parameters
        ----------
        X, y
            New samples, and their responses or classes.

        Returns
        -------
        float
            As from the winner's ``score``.
        """
        return self._chosen_model().score(X, y)

    def _chosen_model(self) -> BaseEstimator:
        winner = _fitted_winner(self)
        if winner is None:
            raise UnfittedError("This GridSearch has no fitted winner: call fit, with refit=True.")
        return winner

    def _summary(self) -> dict[str, str]:
        if not is_fitted(self):
            return {}
        criterion = criterion_of(self.results_)
        summary = {"candidates": str(criterion.size)}
        n_failed = len(_failures(self.results_))
        if n_failed:
            summary["failed"] = str(n_failed)
        for name, position in zip(criterion.dims, _best_point(self.results_), strict=True):
            summary[f"best {name}"] = str(criterion[name].values[position])
        summary[str(criterion.name)] = f"{self.best_score_:.5g}"
        return summary

    def _export(self) -> State:
        return {
            "data": self.results_,
            "best_params": self.best_params_,
            "best_score": self.best_score_,
            "best_estimator": _fitted_winner(self),
        }

    def _restore(self, state: State) -> None:
        self.results_ = stored_data(state)
        self.best_params_ = cast(dict[str, object], state["best_params"])
        self.best_score_ = cast(float, state["best_score"])
        if state["best_estimator"] is not None:
            self.best_estimator_ = state["best_estimator"]


def _best_point(results: xr.Dataset) -> Point:
    """Of equally good candidates, the first in the grid."""
    scores = criterion_of(results).values
    return point_at(int(np.nanargmax(scores)), scores.shape)


def _failures(results: xr.Dataset) -> list[str]:
    """The errors of the candidates that failed, in the order of the grid."""
    errors = results["error"].values
    return errors[errors != ""].tolist()


def _report_failures(results: xr.Dataset) -> None:
    failures = _failures(results)
    n_candidates = results["error"].size
    if len(failures) == n_candidates:
        raise InputError(f"no candidate could be fitted: {failures[0]}")
    if failures:
        share = f"{len(failures)} of {n_candidates} candidates"
        warn(DataWarning(f"{share} failed, as results_['error'] shows. The first: {failures[0]}"))
