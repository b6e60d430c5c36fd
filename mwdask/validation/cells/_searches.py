"""Cross-validation of a `GridSearch` over decompositions: it is repeated without each segment."""

from dataclasses import replace
from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from sklearn.base import clone

from mwdask._errors import InputError, MwdaskWarning, collect_warnings, warn
from mwdask._settings import seed_from
from mwdask._types import Data, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import Checked
from mwdask.arrays._labelled import Labelled
from mwdask.decomposition._base import Decomposition
from mwdask.fitting._pipelines import Search
from mwdask.preprocessing._standardise import Recipe, Standardisation, learn
from mwdask.runner._run import run
from mwdask.validation._press import Press, SegmentSums
from mwdask.validation._subsets import weights_of
from mwdask.validation.cells._decompositions import labelled_result
from mwdask.validation.cells._em import as_em
from mwdask.validation.cells._folds import CellFolds
from mwdask.validation.cells._scope import judges_samples
from mwdask.validation.cells._segments import SegmentsInMemory, only
from mwdask.validation.cells._setup import set_up
from mwdask.view._settings import training_data

if TYPE_CHECKING:
    from distributed import Client

_INNER_SEED_BIT = 2**31
_SECONDS_A_SEARCH = 1.0  # a guess, by which the runner sizes its batches
_WRONG_KIND = "a search within a validation must be over regressions or plain decompositions"


class _Shared(NamedTuple):
    """What the searches of all segments need."""

    search: Search
    given: Labelled
    data: Checked  # the same without its empty slices
    segments: SegmentsInMemory
    overall: Standardisation  # of all the data


class _Outcome(NamedTuple):
    sums: SegmentSums
    predicted: Array
    warnings: list[MwdaskWarning]


def cross_validate_search(
    search: Search, X: Data, cv: object, *, weights: Weights | None, client: "Client | None"
) -> xr.Dataset:
    """Predict each segment by the winner of a search that has not seen it."""
    model = search.model
    if not isinstance(model, Decomposition) or judges_samples(model, search.cv):
        raise InputError(_WRONG_KIND)
    setup = set_up(model, X, cv, weights, may_read_in_blocks=False)
    folds = setup.scheme
    if not isinstance(folds, CellFolds) or not isinstance(folds.segments, SegmentsInMemory):
        raise InputError("a search over decompositions is validated in memory, by cv=EM(): load X, or change cv")

    inner_search = _inner_search(search)
    given = training_data(model, X, weights)
    overall = learn(Recipe.parse(model.center, model.scale, given.layout), setup.data.operand)
    outcomes = run(
        _search_without,
        _Shared(inner_search, given, setup.data, folds.segments, overall),
        range(folds.segments.n_segments),
        seconds=_SECONDS_A_SEARCH,
        client=client,
        title="searches",
    )

    one_of_each_kind = {type(warning): warning for outcome in outcomes for warning in outcome.warnings}
    for warning in one_of_each_kind.values():
        warn(warning)
    sums = np.array([outcome.sums for outcome in outcomes])
    return labelled_result(setup, Press.of(sums, [outcome.predicted for outcome in outcomes]))


def _inner_search(search: Search) -> Search:
    """A copy that runs within a task, and deals other segments than the validation around it."""
    cv = search.cv
    em = as_em(cv)
    if em is not None:
        # With the seed of the outer segments, one of its own would be empty.
        cv = replace(em, random_state=seed_from(em.random_state) ^ _INNER_SEED_BIT)
    return clone(search).set_params(cv=cv, client=None, store=None)


def _search_without(shared: _Shared, segment: int) -> _Outcome:
    search, given, data, segments, overall = shared
    hidden = given.layout.label(segments.hide(given.values, only(segment), data))
    with collect_warnings() as warnings:
        winner = clone(search).fit(hidden, weights=weights_of(given, None)).best_estimator_
    if not isinstance(winner, Decomposition):
        raise InputError(_WRONG_KIND)
    values = winner.reconstruct().transpose(*given.layout.modes).values
    predicted = segments.pick(values, segment, data)
    return _Outcome(_sums(segments.cells_in(only(segment)), predicted, data, overall), predicted, warnings)


def _sums(cells: Array, predicted: Array, data: Checked, overall: Standardisation) -> SegmentSums:
    operand = data.operand
    assert operand.in_memory
    weights = np.broadcast_to(operand.weights / prod(overall.scales) ** 2, operand.shape).flat[cells]
    true_values = operand.data.flat[cells]
    offsets = overall.at(cells, operand.shape).undo(0.0)
    press = weights @ (true_values - predicted) ** 2
    total_ssq = weights @ (true_values - offsets) ** 2
    return SegmentSums(float(press), baseline=float(total_ssq), total_ssq=float(total_ssq), n_cells=len(cells))
