"""Cross-validation of a classifier: `DiscriminantAnalysis` or one of scikit-learn, also in a Pipeline or a search."""

from math import prod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, clone

from mwdask._errors import DataWarning, InputError, MwdaskWarning, collect_warnings, listing, warn, warn_once_each
from mwdask._types import Data, Mode, SampleLabels, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import take_labels
from mwdask.fitting._pipelines import Search, final_step
from mwdask.regression._discriminant import CLASS_DIM, NO_CLASS, Classes, labels_at
from mwdask.regression._response import as_predictors
from mwdask.runner._run import run
from mwdask.validation._estimators import check_sample_dims
from mwdask.validation._split import Split
from mwdask.validation.samples._procrustes import Procrustes, inner_cv
from mwdask.validation.samples._samples import Samples
from mwdask.validation.samples._splitters import draw_splits, stratified
from mwdask.view._settings import sample_dim_of

if TYPE_CHECKING:
    from distributed import Client

# A guess at the time of one segment.
_SECONDS_PER_SEGMENT = 5e-3
_SECONDS_PER_CELL = 1e-7


class ClassifiedSamples(Samples):
    """`Samples` with a class each. Their `y` holds its code, and a model gets its label."""

    def __init__(
        self, X: Data, y: Data | None, *, weights: Weights | None, groups: SampleLabels | None, sample_dim: Mode | None
    ) -> None:
        self.classes = Classes.of(y, take_labels(as_predictors(X), sample_dim).layout)
        codes = np.where(self.classes.codes == NO_CLASS, np.nan, self.classes.codes)
        super().__init__(X, codes, weights=weights, groups=groups, sample_dim=sample_dim)

    def y_at(self, rows: Array | None, estimator: BaseEstimator | None = None) -> Array:
        labels, codes = self.classes
        return labels_at(labels, codes if rows is None else codes[rows])

    def splits(self, cv: object) -> list[Split]:
        """A number of segments is stratified by class."""
        if isinstance(cv, Procrustes):
            raise InputError("Procrustes makes no sets for a classifier: give cv a number of segments")
        codes = self.classes.codes
        cv = stratified(cv, codes, self.usable, self.groups)
        splits = draw_splits(cv, self.layout, self.usable, y=codes, groups=self.groups)
        unlearnt = [np.setdiff1d(codes[split.test], codes[split.training(self.usable)]) for split in splits]
        lacking = self.classes.labels[np.unique(np.concatenate(unlearnt))]
        if lacking.size:
            message = f"a segment leaves out every sample of the class {listing(lacking)}, so these count as errors"
            warn(DataWarning(f"{message}: use other segments, or more samples"))
        return splits


def cross_validate_classifier(
    model: BaseEstimator,
    X: Data,
    y: Data | None,
    cv: object,
    weights: Weights | None,
    groups: SampleLabels | None,
    client: "Client | None",
) -> xr.Dataset:
    samples = ClassifiedSamples(X, y, weights=weights, groups=groups, sample_dim=sample_dim_of(model))
    check_sample_dims(model, samples.layout)
    splits = samples.splits(cv)
    outcomes = run(
        _classify_segment,
        (model, samples),
        splits,
        seconds=_SECONDS_PER_SEGMENT + _SECONDS_PER_CELL * prod(samples.layout.shape),
        client=client,
        title="segments",
        reads=not samples.in_memory,
    )
    warn_once_each(warning for _, warnings in outcomes for warning in warnings)

    rows = np.concatenate([split.test for split in splits])
    predicted = np.concatenate([codes for codes, _ in outcomes])
    confusion = confusion_matrix(samples.classes.labels, samples.classes.codes[rows], predicted)
    return class_measures(confusion).assign(prediction=_most_frequent(samples, rows, predicted))


def _classify_segment(
    shared: tuple[BaseEstimator, ClassifiedSamples], split: Split
) -> tuple[Array, list[MwdaskWarning]]:
    """The code of the class that each left-out sample gets."""
    template, samples = shared
    rows = split.training(samples.usable)
    model = clone(template)
    estimator = final_step(model)
    if isinstance(estimator, Search):
        estimator.set_params(cv=inner_cv(estimator.cv, samples.layout, rows), client=None, store=None, refit=True)
    with collect_warnings() as warnings:
        samples.fit(model, samples.x_at(samples.X, rows), rows)
        predicted = np.asarray(model.predict(samples.x_at(samples.X, split.test)))
    codes = pd.Index(samples.classes.labels).get_indexer(predicted)
    if (codes == NO_CLASS).any():
        raise InputError("a left-out sample got no class: it may share no variable with the others")
    return codes, warnings


def _most_frequent(samples: ClassifiedSamples, rows: Array, predicted: Array) -> xr.DataArray:
    """Each sample's class over the segments that left it out. It is None if none did."""
    labels = samples.classes.labels
    votes = np.zeros((len(samples.y), len(labels)), int)
    np.add.at(votes, (rows, predicted), 1)
    codes = np.where(votes.any(axis=1), votes.argmax(axis=1), NO_CLASS)
    return samples.y_layout.label(labels_at(labels, codes))


def confusion_matrix(labels: Array, true: Array, predicted: Array) -> xr.DataArray:
    """The counts (true_class, predicted_class), from codes."""
    counts = np.zeros((len(labels), len(labels)), int)
    np.add.at(counts, (true, predicted), 1)
    coords = {"true_class": labels, "predicted_class": labels}
    return xr.DataArray(counts, coords, tuple(coords), name="confusion")


def class_measures(confusion: xr.DataArray) -> xr.Dataset:
    """A class that no tested sample has gets a sensitivity of NaN, and does not count in the balanced accuracy."""
    counts = confusion.values
    right = np.diag(counts)
    members = counts.sum(axis=1)
    others = counts.sum() - members
    wrongly_admitted = counts.sum(axis=0) - right
    sensitivity = right / np.where(members > 0, members, np.nan)
    specificity = 1 - wrongly_admitted / np.where(others > 0, others, np.nan)
    measures = {
        "accuracy": right.sum() / counts.sum(),
        "balanced_accuracy": np.nanmean(sensitivity),
        "sensitivity": (CLASS_DIM, sensitivity),
        "specificity": (CLASS_DIM, specificity),
        "confusion": confusion,
    }
    return xr.Dataset(measures, {CLASS_DIM: confusion["true_class"].values})
