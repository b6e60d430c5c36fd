"""Cross-validation of a `GridSearch` over decompositions: it is repeated without each segment."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline

from mwdask._errors import InputError, MwdaskWarning, collect_warnings, warn
from mwdask._settings import seed_from
from mwdask._types import Data, Weights
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._multilinear import Parameters
from mwdask.decomposition._base import Decomposition
from mwdask.fitting._pipelines import Search, final_step, unwrap
from mwdask.preprocessing._standardise import Recipe, Standardisation, learn
from mwdask.runner._run import run
from mwdask.validation._grid import Grid
from mwdask.validation._press import Prediction, Press, SegmentSums
from mwdask.validation._subsets import weights_of
from mwdask.validation.cells._decompositions import labelled_result
from mwdask.validation.cells._em import as_em
from mwdask.validation.cells._folds import CellFolds, Preparation
from mwdask.validation.cells._labelled_segments import LabelledSegments
from mwdask.validation.cells._predict_cells import predict_segment
from mwdask.validation.cells._segments import only
from mwdask.validation.cells._setup import Subject
from mwdask.view._settings import plan_of, training_data

if TYPE_CHECKING:
    from distributed import Client

_INNER_SEED_BIT = 2**31
_SECONDS_A_SEARCH = 1.0  # a guess, by which the runner sizes its batches


class _Shared(NamedTuple):
    """What the searches of all segments need."""

    search: Search
    given: Labelled  # before any steps of a Pipeline, and with its empty slices
    folds: CellFolds
    overall: Standardisation  # of all the data


class _Outcome(NamedTuple):
    sums: SegmentSums
    prediction: Prediction
    warnings: list[MwdaskWarning]


def cross_validate_search(
    search: Search, X: Data, cv: object, *, weights: Weights | None, client: "Client | None"
) -> xr.Dataset:
    """Predict each segment by the winner of a search that has not seen it."""
    em = as_em(cv)
    if em is None:
        raise InputError(f"a search over decompositions is validated by cv=EM() or a number, not {cv!r:.40}: change cv")
    model = _decomposition_in(search.model)
    setup = Subject.of(search.model, X, weights).with_segments(em, may_read_in_blocks=False)
    folds = setup.scheme
    assert isinstance(folds, CellFolds)

    given = training_data(model, X, weights)
    if setup.data.operand.in_memory:
        given = given._replace(values=np.asarray(given.values))
    overall = learn(Recipe.parse(model.center, model.scale, given.layout), setup.data.operand)
    outcomes = run(
        _search_without,
        _Shared(_inner_search(search), given, folds, overall),
        range(folds.segments.n_segments),
        seconds=_SECONDS_A_SEARCH,
        client=client,
        title="searches",
        reads=not setup.data.operand.in_memory,
    )

    one_of_each_kind = {type(warning): warning for outcome in outcomes for warning in outcome.warnings}
    for warning in one_of_each_kind.values():
        warn(warning)
    sums = np.array([outcome.sums for outcome in outcomes])
    return labelled_result(setup, Press.of(sums, [outcome.prediction for outcome in outcomes]))


def _decomposition_in(model: BaseEstimator) -> Decomposition[Parameters]:
    estimator = final_step(model)
    if not isinstance(estimator, Decomposition):
        raise InputError(f"a search within a validation must be over mwdask models, not {estimator!r:.60}")
    return estimator


def _inner_search(search: Search) -> Search:
    """A copy that runs within a task, and deals other segments than the validation around it."""
    cv = search.cv
    em = as_em(cv)
    if em is not None:
        # With the seed of the outer segments, one of its own would be empty.
        cv = replace(em, random_state=seed_from(em.random_state) ^ _INNER_SEED_BIT)
    return clone(search).set_params(cv=cv, client=None, store=None, refit=False)


def _search_without(shared: _Shared, segment: int) -> _Outcome:
    search, given, folds, overall = shared
    assert not isinstance(folds.segments, LabelledSegments)
    hidden = given.layout.label(folds.segments.hide(given.values, only(segment), folds.data))
    with collect_warnings() as warnings:
        best_params = clone(search).fit(hidden, weights=weights_of(given, None)).best_params_
        winner = Grid(search.model, {name: [value] for name, value in best_params.items()}).estimator(
            (0,) * len(best_params)
        )
        plan = plan_of(_decomposition_in(winner), folds.data)
        steps = unwrap(winner).preparation
        preparation = Preparation(make_pipeline(*steps), raw=given) if steps else None
        sums, prediction = predict_segment(plan, folds._replace(preparation=preparation), segment, overall)
    return _Outcome(sums, prediction, warnings)
