"""Learn the baselines of a model: fit it without each segment of the good samples, and measure that segment."""

from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone

from mwdask._errors import InputError, MwdaskWarning, collect_warnings, warn_once_each
from mwdask._types import Data, Mode, SampleLabels
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import take_labels
from mwdask.arrays._layout import Layout
from mwdask.decomposition._simca import SIMCA
from mwdask.fitting._estimator import Estimator
from mwdask.fitting._pipelines import final_step, unwrap
from mwdask.fitting._traits import Predicts
from mwdask.monitoring._bad_samples import warn_of_bad_samples
from mwdask.monitoring._baseline import Baseline, LeftOut
from mwdask.monitoring._gauge import Gauge
from mwdask.monitoring._learnt import Learnt
from mwdask.monitoring._limits import FEWEST_VALUES
from mwdask.monitoring._measures import Measures
from mwdask.monitoring._results import refuse_taken_names
from mwdask.monitoring._spread import ScoreSpread
from mwdask.preprocessing._batches import AlignBatches
from mwdask.runner._run import run
from mwdask.validation._estimators import check_sample_dims
from mwdask.validation._split import Split
from mwdask.validation.samples._classifiers import ClassifiedSamples
from mwdask.validation.samples._procrustes import Procrustes
from mwdask.validation.samples._samples import Samples
from mwdask.view._settings import is_classification, is_regression, joined, sample_dim_of, traits_of

if TYPE_CHECKING:
    from distributed import Client

# A model of fewer samples leaves larger residuals, so by default a segment takes few.
_MOST_ONE_BY_ONE = 50  # samples or groups
_DEFAULT_SEGMENTS = 20

# A guess at the time of one segment.
_SECONDS_PER_SEGMENT = 5e-3
_SECONDS_PER_CELL = 2e-7


class _SamplesWithoutY(Samples):
    """Those of a decomposition."""

    def __init__(self, X: Data, *, groups: SampleLabels | None, sample_dim: Mode | None) -> None:
        n_samples = take_labels(X, sample_dim).layout.shape[0]
        super().__init__(X, np.arange(n_samples), weights=None, groups=groups, sample_dim=sample_dim)

    def y_at(self, rows: Array | None, estimator: BaseEstimator | None = None) -> None:
        return None


def check_model(model: object) -> None:
    estimator = final_step(model)
    if not isinstance(estimator, Estimator) and traits_of(estimator).predicts is Predicts.NOTHING:
        raise InputError(
            f"model must be an estimator such as PCA(3), or a Pipeline that ends in one, not {model!r:.60}"
        )
    if isinstance(estimator, SIMCA) and estimator.target is not None:
        raise InputError("a Monitor learns from good samples alone: give it those of the class, and leave out target")


def good_samples(model: BaseEstimator, X: Data, y: Data | None, groups: SampleLabels | None) -> Samples:
    sample_dim = sample_dim_of(model)
    X, _ = joined(model, X, None)
    samples: Samples
    if is_regression(model):
        samples = Samples(X, y, weights=None, groups=groups, sample_dim=sample_dim)
        refuse_taken_names(samples.y_layout)
    elif is_classification(model):
        samples = ClassifiedSamples(X, y, weights=None, groups=groups, sample_dim=sample_dim)
    else:
        samples = _SamplesWithoutY(X, groups=groups, sample_dim=sample_dim)
    check_sample_dims(model, samples.layout)
    refuse_taken_names(samples.layout)
    return samples


def time_dim(along: Mode | None, layout: Layout) -> str | None:
    if along is None:
        return None
    axis = layout.axis(along, "along")
    if axis == 0:
        raise InputError(f"along is {along!r}, which holds the batches: name the dim of the time")
    return layout.modes[axis]


def segments_of(samples: Samples, cv: object) -> list[Split]:
    if isinstance(cv, Procrustes):
        raise InputError("a Monitor leaves out real samples, so it takes no Procrustes: give cv a number of segments")
    if cv is None:
        units = np.flatnonzero(samples.usable) if samples.groups is None else samples.groups[samples.usable]
        cv = "loo" if len(set(units.tolist())) <= _MOST_ONE_BY_ONE else _DEFAULT_SEGMENTS
    splits = samples.splits(cv)
    n_tested = sum(len(split.test) for split in splits)
    if n_tested < FEWEST_VALUES:
        raise InputError(f"cv leaves out {n_tested} samples, and limits need at least {FEWEST_VALUES}: change cv")
    return splits


def learn(
    fitted: BaseEstimator, along: str | None, samples: Samples, splits: list[Split], client: "Client | None"
) -> Learnt:
    """`fitted` is the model of all the samples."""
    gauge = Gauge.of(fitted, samples.layout, along)
    rows = np.flatnonzero(samples.usable)
    X = samples.x_at(samples.X, rows)
    with collect_warnings():  # the fit has given them
        training, _ = gauge.whole(X)
    _check_enough_samples(training, min(split.n_training(len(rows)) for split in splits))
    if gauge.follower is not None:
        first = take_labels(samples.x_at(samples.X, rows[:1]), samples.layout.inward[0])
        gauge.follower.check_preparation(first.layout.label(first.values))

    outcomes = run(
        _leave_out,
        _Shared(_template(fitted), along, samples),
        splits,
        seconds=_SECONDS_PER_SEGMENT + _SECONDS_PER_CELL * prod(samples.layout.shape),
        client=client,
        title="segments",
        reads=not samples.in_memory,
    )
    warn_once_each(warning for outcome in outcomes for warning in outcome.warnings)

    tested = np.concatenate([split.test for split in splits])
    order = np.argsort(tested, kind="stable")
    tested = tested[order]
    whole = Baseline.of(training, _joined([outcome.whole for outcome in outcomes], order))
    warn_of_bad_samples(whole, training.samples(np.searchsorted(rows, tested)), samples.layout.take([tested]))
    running = None
    if along is not None:
        left_out = _joined([outcome.running for outcome in outcomes if outcome.running is not None], order)
        running = Baseline.of(gauge.running(X), left_out)
    y_layout = samples.y_layout if is_regression(fitted) else None
    return Learnt(whole, running, tested, samples.layout, y_layout, along)


def _check_enough_samples(training: Measures, fewest_training: int) -> None:
    n_scores = training.scores.shape[2]
    if n_scores >= fewest_training:
        raise InputError(
            f"the model has {n_scores} scores, and a segment leaves only {fewest_training} samples to learn their "
            "spread: use fewer components, more segments, or more samples"
        )


def _template(fitted: BaseEstimator) -> BaseEstimator:
    """An unfitted copy. It aligns to the same reference batch, so that all its fits have the same times."""
    template = clone(fitted)
    for step, copied in zip(unwrap(fitted).steps, unwrap(template).steps, strict=True):
        if isinstance(step, AlignBatches):
            copied.set_params(reference=step.reference_)
    return template


class _Shared(NamedTuple):
    template: BaseEstimator
    along: str | None
    samples: Samples


class _Outcome(NamedTuple):
    whole: LeftOut
    running: LeftOut | None
    warnings: list[MwdaskWarning]


def _leave_out(shared: _Shared, split: Split) -> _Outcome:
    template, along, samples = shared
    training = split.training(samples.usable)
    with collect_warnings() as warnings:
        model = samples.fit(clone(template), samples.x_at(samples.X, training), training)

    rows = np.union1d(training, split.test)
    is_tested = np.isin(rows, split.test)
    X = samples.x_at(samples.X, rows)
    truth = samples.y[split.test].reshape(len(split.test), -1)
    gauge = Gauge.of(model, samples.layout, along)
    with collect_warnings():
        measures, _ = gauge.whole(X)
        tested = measures.samples(is_tested)
        if is_regression(model):
            tested = tested.with_predictions(model, samples.x_at(samples.X, split.test))
        whole = _left_out(measures.samples(~is_tested), tested, truth)
        if along is None:
            return _Outcome(whole, None, warnings)
        measures = gauge.running(X)
    return _Outcome(whole, _left_out(measures.samples(~is_tested), measures.samples(is_tested), truth), warnings)


def _left_out(training: Measures, tested: Measures, truth: Array) -> LeftOut:
    spread = ScoreSpread.of(training.scores)
    n_responses = tested.predictions.shape[2]
    t2 = spread.t2(tested.scores)
    return LeftOut(tested.residual_mean_square, t2, tested.predictions, truth[:, :n_responses], spread.n_samples)


def _joined(parts: list[LeftOut], order: Array) -> LeftOut:
    *by_sample, n_training = zip(*parts, strict=True)
    residual_mean_square, t2, predictions, truth = (np.concatenate(field)[order] for field in by_sample)
    return LeftOut(residual_mean_square, t2, predictions, truth, np.min(n_training, axis=0))
