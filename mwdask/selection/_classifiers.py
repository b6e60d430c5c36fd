"""Choose the smallest `DiscriminantAnalysis` whose error rate is within one standard error of the lowest.

Its regression is validated as any other is, with all sizes sharing their work. The rate gives every class equal weight.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, clone

from mwdask._errors import InputError, collect_warnings
from mwdask._types import Data, SampleLabels, Weights
from mwdask.arrays._algebra import Array
from mwdask.fitting._pipelines import final_step, with_final_step
from mwdask.regression._discriminant import Classes, DiscriminantAnalysis
from mwdask.selection._regression_sizes import SizeKind, SizeSearch, Trial
from mwdask.selection._regressions import (
    beats_the_mean,
    standard_error,
    try_sizes,
    verdict_on,
    within_one_standard_error,
)
from mwdask.selection._selection import Selection
from mwdask.validation._press import Press
from mwdask.validation.samples._classifiers import ClassifiedSamples, class_measures, confusion_matrix
from mwdask.validation.samples._samples import Samples
from mwdask.view._regressions import regression_to_fit
from mwdask.view._settings import sample_dim_of

if TYPE_CHECKING:
    from distributed import Client


def select_classifier(
    model: BaseEstimator,
    X: Data,
    y: Data | None,
    max_components: object,
    cv: object,
    weights: Weights | None,
    groups: SampleLabels | None,
    client: "Client | None",
) -> Selection:
    """`select_components` for a `DiscriminantAnalysis`, or a Pipeline that ends in one."""
    classifier = final_step(model)
    if not isinstance(classifier, DiscriminantAnalysis):
        raise InputError(f"{type(classifier).__name__} has no components to choose: use GridSearch")
    sample_dim = sample_dim_of(model)
    samples = ClassifiedSamples(X, y, weights=weights, groups=groups, sample_dim=sample_dim)
    splits = samples.splits(cv)
    pairs = [(split.training(samples.usable), split.test) for split in splits]
    tested = np.concatenate([split.test for split in splits])

    with collect_warnings():  # `samples` has given the same ones
        indicators = samples.classes.indicators(samples.layout)
        as_numbers = Samples(samples.X, indicators, weights=weights, groups=groups, sample_dim=sample_dim)
    search = SizeSearch(with_final_step(model, regression_to_fit(classifier)), as_numbers, pairs, client)
    trials, limit = try_sizes(search, max_components)
    indicators_are_predicted = beats_the_mean(trials)  # error rates alone scatter too much to rule out chance
    trials = [_judged_by_classes(trial, samples.classes, tested) for trial in trials]

    chosen, lowest = within_one_standard_error(trials)
    beats_chance = chosen.q2 > standard_error(chosen.press.by_segment)
    reason, settled = verdict_on(chosen, lowest, limit, predicts=indicators_are_predicted and beats_chance)
    sized = clone(classifier).set_params(regression=final_step(search.resized(chosen.n_components)))
    return Selection(
        chosen.n_components,
        samples.fit_to_all(with_final_step(clone(model), sized)),
        table=pd.DataFrame([trial.row for trial in trials]),
        reason=reason,
        settled=settled,
        confusion=_confusion(chosen, samples.classes, tested),
        spread={"balanced_accuracy": np.array([standard_error(trial.press.by_segment) for trial in trials])},
    )


def _predicted(trial: Trial[SizeKind]) -> Array:
    """The code of the class that each left-out sample gets."""
    return trial.outcomes.predictions(trial.point).argmax(axis=1)


def _confusion(trial: Trial[SizeKind], classes: Classes, tested: Array) -> xr.DataArray:
    return confusion_matrix(classes.labels, classes.codes[tested], _predicted(trial))


def _judged_by_classes(trial: Trial[SizeKind], classes: Classes, tested: Array) -> Trial[SizeKind]:
    """The trial with each sample's part of the balanced error rate in place of its squared errors."""
    truth = classes.codes[tested]
    class_sizes = np.bincount(truth)
    n_classes = np.count_nonzero(class_sizes)
    errors = (_predicted(trial) != truth) / (class_sizes[truth] * n_classes)
    by_sample = np.bincount(tested, errors)[np.unique(tested)]

    measures = class_measures(_confusion(trial, classes, tested))
    row = {name: trial.row[name] for name in ("n_components", "explained_x", "explained_y")}
    row |= {name: float(measures[name]) for name in ("accuracy", "balanced_accuracy")}
    above_chance = float(measures["balanced_accuracy"]) - 1 / n_classes
    return replace(trial, press=Press(by_sample, total_ssq=1.0, n_cells=len(by_sample)), q2=above_chance, row=row)
