"""Three ways to predict left-out samples: on a pseudo-validation set, from all folds at once, or fold by fold.

Each gives an array (count, left-out samples, responses). `counts` are the numbers of components to predict with,
which one fit of a nested regression serves. For any other model they are empty, and the first axis has length 1.
"""

from math import prod

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, clone

from mwdask._errors import InputError, collect_warnings
from mwdask._settings import seed_from
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import check
from mwdask.arrays._labelled import take_labels
from mwdask.fitting._pipelines import Search, final_step, unwrap
from mwdask.regression._linear import LinearRegression
from mwdask.regression._nested import NestedRegression, warn_beyond
from mwdask.regression._training import Training
from mwdask.validation.samples._all_folds import AllFolds, is_by_variable
from mwdask.validation.samples._cache import Cache
from mwdask.validation.samples._procrustes import Procrustes, inner_cv, is_local
from mwdask.validation.samples._pseudo_set import make_pseudo_set
from mwdask.validation.samples._samples import UserArray
from mwdask.validation.samples._segments import SampleSegments
from mwdask.validation.samples._shared_steps import Candidate, TrainAndTest
from mwdask.view._regressions import fit_for_prediction, predict_by_size, training_settings


class LeftOutPredictor:
    """Predicts the left-out samples of some segments, by the quickest way that a candidate allows."""

    def __init__(self, segments: SampleSegments, cache: Cache) -> None:
        self._segments = segments
        self._samples = segments.samples
        self._cache = cache
        self._among_usable = np.cumsum(self._samples.usable) - 1  # where each sample is once the others are dropped

    def predict(self, candidate: Candidate, counts: list[int], segments: range) -> Array:
        predictions = self._by_quickest_way(candidate, counts, segments)
        if not np.isfinite(predictions).all():
            raise InputError("the prediction of a left-out sample is NaN: it may share no variable with the others")
        return predictions

    def may_fit_all_folds(self, candidate: Candidate) -> bool:
        """Whether one fit may serve many segments, as far as can be told before the data are standardised."""
        return isinstance(candidate.last, NestedRegression) and candidate.is_row_by_row and self._samples.may_be_gapless

    def n_variables(self, candidate: Candidate) -> int:
        """Of X as the candidate's last step gets it. A step that learns may select or combine variables."""
        if candidate.is_row_by_row:
            return prod(self._samples.layout.shape[1:])
        left_out = self._preprocessed(candidate, segment=0).test
        return prod(np.shape(left_out)) // len(self._segments.splits[0].test)

    def _by_quickest_way(self, candidate: Candidate, counts: list[int], segments: range) -> Array:
        if self._segments.procrustes is not None:
            return self._on_pseudo_set(candidate, counts, self._segments.procrustes)
        all_folds = self._all_folds(candidate)
        if all_folds is not None:
            parts = all_folds.predict(candidate.last, max(counts), segments)
            return np.concatenate(parts, axis=1)[np.array(counts) - 1]
        parts = []
        for segment in segments:
            model = candidate.last if len(segments) == 1 else clone(candidate.last)
            parts.append(self._on_segment(candidate, model, counts, segment))
        return np.concatenate(parts, axis=1)

    def _training(self, model: LinearRegression, X: UserArray, rows: Array) -> Training:
        """The checked and standardised data of the samples `rows`, which `X` holds."""
        y = self._samples.y_at(rows, model)
        weights = self._samples.weights_at(rows, model)
        return Training(X, y, weights, training_settings(model))

    # From all folds at once

    def _all_folds(self, candidate: Candidate) -> AllFolds | None:
        """The data that all folds share, or None if each fold needs a fit of its own."""
        if not self.may_fit_all_folds(candidate):
            return None
        rows = self._segments.rows

        def compute() -> AllFolds | None:
            data = self._training(candidate.last, self._samples.x_at(candidate.all_samples(), rows), rows)
            has_filled_gaps = data.filler is not None  # the filling would have learnt from left-out samples
            if has_filled_gaps or not is_by_variable(data.recipe) or len(data.y) < len(rows):
                return None
            data.warn_if_constant()
            return AllFolds(data, [split.renumbered(self._among_usable) for split in self._segments.splits])

        key = ("all folds", candidate.preprocessing_key, repr(training_settings(candidate.last)))
        return self._cache.get(key, compute)

    # Fold by fold

    def _preprocessed(self, candidate: Candidate, segment: int) -> TrainAndTest:
        return candidate.segment(segment, self._segments.training(segment), self._segments.splits[segment].test)

    def _on_segment(self, candidate: Candidate, model: BaseEstimator, counts: list[int], segment: int) -> Array:
        """`model` is an unfitted copy of the candidate's last step, and is changed."""
        rows = self._segments.training(segment)
        test_rows = self._segments.tests[segment]
        train, test = candidate.segment(segment, rows, test_rows)
        estimator = final_step(model)
        if counts:
            estimator.n_components = min(max(counts), len(rows))
            if len(rows) < max(counts):
                warn_beyond(len(rows), f"a segment leaves {len(rows)} samples, so the components after those are zero")
        if isinstance(estimator, Search):
            estimator.set_params(cv=inner_cv(estimator.cv, self._samples.layout, rows), client=None, store=None)

        if isinstance(model, LinearRegression):
            key = ("training", segment, candidate.preprocessing_key, repr(training_settings(model)))
            fit_for_prediction(model, self._cache.get(key, lambda: self._training(model, train, rows)))
        else:
            self._samples.fit(model, train, rows)
        return _predict(model, test, counts, n_samples=len(test_rows))

    # On a pseudo-validation set

    def _on_pseudo_set(self, candidate: Candidate, counts: list[int], cv: Procrustes) -> Array:
        model = clone(candidate.last)
        estimator = final_step(model)
        if not counts:
            raise InputError(f"Procrustes makes sets for PLS, PCR and NPLS, not {type(estimator).__name__}: change cv")
        size = max(*counts, min(cv.n_components, self._segments.fewest_training - 1))
        n_raw_variables = prod(self._samples.layout.shape[1:])
        maker = clone(estimator).set_params(n_components=min(size, n_raw_variables))
        key = ("pseudo set", type(maker).__name__, repr(maker.get_params()))
        pseudo_set = self._cache.get(key, lambda: self._pseudo_set(maker, cv))

        rows = self._segments.rows
        train, test = candidate.with_new_samples(rows, pseudo_set, name=key)
        estimator.n_components = max(counts)
        return _predict(self._samples.fit(model, train, rows), test, counts, n_samples=len(rows))

    def _pseudo_set(self, maker: NestedRegression, cv: Procrustes) -> UserArray:
        """The set that `maker` makes from the raw X of the usable samples, with the labels of that X."""
        rows = self._segments.rows
        X = self._samples.x_at(self._samples.X, rows)
        y = self._samples.y[rows]
        if self._samples.is_weighted or np.isnan(y).any():
            raise InputError("Procrustes takes no weights, and needs all the responses of a sample: change cv")
        splits = [split.renumbered(self._among_usable) for split in self._segments.splits]
        data = check(take_labels(X, maker.sample_dim))
        with collect_warnings():  # the maker has spare components on purpose, and the candidate warns for itself
            pseudo = make_pseudo_set(maker, data, y, splits, local=is_local(cv.scope), seed=seed_from(cv.random_state))

        values = pseudo.values.transpose(data.layout.outward)
        if isinstance(X, pd.DataFrame):
            return pd.DataFrame(values, X.index, X.columns)
        if isinstance(X, xr.DataArray):
            return X.copy(data=values)
        return values


def _predict(fitted: BaseEstimator, X: UserArray, counts: list[int], n_samples: int) -> Array:
    steps = unwrap(fitted)
    if isinstance(steps.estimator, LinearRegression):
        return predict_by_size(steps.estimator, steps.prepare(X), counts)
    return np.asarray(fitted.predict(X), np.float64).reshape(1, n_samples, -1)
