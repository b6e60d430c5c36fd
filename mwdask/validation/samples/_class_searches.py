"""Cross-validation of a `GridSearch` over SIMCA models: it is repeated without each segment.

The samples of other classes help to choose the winner too, so each of them is also left out of one search.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import clone

from mwdask._errors import InputError, MwdaskWarning, collect_warnings, warn_once_each
from mwdask._types import Data, SampleLabels, Weights
from mwdask.arrays._algebra import Array
from mwdask.decomposition._simca import tally
from mwdask.fitting._pipelines import Search
from mwdask.runner._run import run
from mwdask.validation._split import Split
from mwdask.validation.samples._classes import ClassSamples
from mwdask.validation.samples._procrustes import Procrustes, inner_cv
from mwdask.validation.samples._splitters import draw_splits, sample_labels
from mwdask.view._classes import accepted_by_size

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_A_SEARCH = 0.2  # a guess


class _Shared(NamedTuple):
    search: Search
    samples: ClassSamples
    groups: Array | None


def cross_validate_class_search(
    search: Search,
    X: Data,
    y: Data | None,
    cv: object,
    weights: Weights | None,
    groups: SampleLabels | None,
    client: "Client | None",
) -> xr.Dataset:
    """The winners may differ in their size, so the result has no dim of the numbers of components."""
    if isinstance(cv, Procrustes):
        raise InputError("a pseudo-validation set is made from one model, so it cannot validate a search: change cv")
    samples = ClassSamples(search.model, X, y, weights)
    group_labels = None if groups is None else sample_labels(groups, samples.layout, "groups")
    splits = _with_other_classes(draw_splits(cv, samples.layout, samples.members, groups=groups), samples, group_labels)
    outcomes = run(
        _search_without,
        _Shared(search, samples, group_labels),
        splits,
        seconds=_SECONDS_A_SEARCH,
        client=client,
        title="searches",
        reads=samples.reads,
    )
    warn_once_each(warning for _, warnings in outcomes for warning in warnings)

    accepted, judged = np.zeros((2, len(samples.members)), bool)
    for split, (decisions, _) in zip(splits, outcomes, strict=True):
        accepted[split.test] = decisions
        judged[split.test] = True
    labelled = samples.layout.label_columns(accepted[:, None], columns="n_components")[judged]
    members = samples.members[judged]
    result = tally(labelled, members).assign(accepted=labelled, member=(samples.layout.sample_dim, members))
    return result.squeeze("n_components", drop=True)


def _with_other_classes(splits: list[Split], samples: ClassSamples, groups: Array | None) -> list[Split]:
    """The others are dealt to the segments in turn, a group at a time."""
    others = np.flatnonzero(~samples.members)
    turns = np.arange(len(others)) if groups is None else pd.factorize(groups[others])[0]
    complete = []
    for number, split in enumerate(splits):
        is_tested = turns % len(splits) == number
        training = np.union1d(split.training(samples.members), others[~is_tested])
        complete.append(Split(np.union1d(split.test, others[is_tested]), training))
    return complete


def _search_without(shared: _Shared, split: Split) -> tuple[Array, list[MwdaskWarning]]:
    """Whether the winner accepts each left-out sample."""
    search, samples, groups = shared
    rows = split.train
    assert rows is not None
    inner = clone(search).set_params(cv=inner_cv(search.cv, samples.layout, rows), client=None, store=None, refit=True)
    with collect_warnings() as warnings:
        inner.fit(samples.at(rows), samples.classes_at(rows), groups=None if groups is None else groups[rows])
        return accepted_by_size(inner.best_estimator_, samples.at(split.test))[:, -1], warnings
