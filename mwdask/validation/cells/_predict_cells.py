"""Predict every cell of an array from a decomposition that was fitted with that cell missing."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import Checked
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Parameters
from mwdask.fitting._fit import Fit
from mwdask.fitting._plan import Limits, Plan
from mwdask.fitting._shared_core import with_shared_cores
from mwdask.preprocessing._standardise import Standardisation, learn
from mwdask.runner._journal import run_kept_together
from mwdask.validation._press import Prediction, Press, SegmentSums
from mwdask.validation.cells._draw import emptied_error
from mwdask.validation.cells._folds import CellFolds, Fold
from mwdask.validation.cells._labelled_segments import LabelledSegments
from mwdask.validation.cells._segments import SegmentErrors, SegmentsInMemory, only

if TYPE_CHECKING:
    from distributed import Client

# With more segments than this, they are taken in this many groups. One fit from several starts
# leaves out a whole group, and its segments go on from there: none has seen its own cells.
_MOST_GROUPS = 20
_FOR_A_GROUPS_START = Limits(tol=1e-6)

# Guesses at the time of a fit, by which the runner sizes its batches
_SECONDS_A_FIT = 1e-3
_SECONDS_A_CELL = 3e-7
_WARM_FITS_IN_A_COLD_ONE = 20


# A row of `SegmentSums` for each segment of a group, and their predictions if those are kept.
_GroupOutcome = tuple[Array, Sequence[Prediction]]


class _Shared(NamedTuple):
    """What all the fits need."""

    folds: CellFolds
    overall: Standardisation  # of all the data
    keep_predictions: bool


class _Task(NamedTuple):
    plan: Plan[Parameters]
    group: range  # of segments


def predict_cells(
    plans: Mapping[str, Plan[Parameters]], folds: CellFolds, client: "Client | None", *, keep_predictions: bool = False
) -> list[Press]:
    """Cross-validate models with one centring and scaling on the same segments.

    The keys of `plans` name the models in a store. List the slowest last: it is started first.
    """
    if not plans:
        return []
    operand = folds.data.operand
    n_segments = folds.segments.n_segments
    groups = _groups_of_segments(n_segments)
    first_plan = next(iter(plans.values()))
    # Rough fits share the compression of a segment's data, so there one task has all the models.
    names_by_task = [[name] for name in reversed(list(plans))] if first_plan.effort.rough is None else [list(plans)]
    tasks = [
        {_key(name, group): _Task(plans[name], group) for name in names} for names in names_by_task for group in groups
    ]

    fits_a_task = len(names_by_task[0]) * (1 + n_segments / _MOST_GROUPS / _WARM_FITS_IN_A_COLD_ONE)
    outcomes = run_kept_together(
        _predict_group,
        _Shared(folds, learn(first_plan.recipe, operand), keep_predictions),
        tasks,
        seconds=(_SECONDS_A_FIT + _SECONDS_A_CELL * operand.size) * fits_a_task,
        client=client,
        title="segments",
        reads=not operand.in_memory,
    )
    return [_joined([outcomes[_key(name, group)] for group in groups]) for name in plans]


def predict_segment(
    plan: Plan[Parameters], folds: CellFolds, segment: int, overall: Standardisation
) -> tuple[SegmentSums, Prediction]:
    """The errors and the predictions of one model in one segment, computed in this thread."""
    ((sums, predictions),) = _predict_group(_Shared(folds, overall, True), [_Task(plan, only(segment))])
    return SegmentSums(*sums[0]), predictions[0]


def _groups_of_segments(n_segments: int) -> list[range]:
    n_groups = min(n_segments, _MOST_GROUPS)
    bounds = np.linspace(0, n_segments, n_groups + 1).astype(int).tolist()
    return [range(first, stop) for first, stop in pairwise(bounds)]


def _key(name: str, group: range) -> str:
    return f"segments {name} {group.start}"


def _joined(outcomes: Sequence[_GroupOutcome]) -> Press:
    """From those of all the groups of one model."""
    sums = np.concatenate([group_sums for group_sums, _ in outcomes])
    predictions = [predicted for _, group_predictions in outcomes for predicted in group_predictions]
    return Press.of(sums, predictions)


def _predict_group(shared: _Shared, tasks: list[_Task]) -> list[_GroupOutcome]:
    """All the `tasks` are of one group."""
    folds = shared.folds
    group = tasks[0].group
    plans = [task.plan for task in tasks]
    starts: list[Fit[Parameters] | None] = [None] * len(plans)
    if len(group) > 1:
        training = folds.without(group).training
        starts = [plan.limited(_FOR_A_GROUPS_START).fit(training) for plan in plans]

    sums: list[list[SegmentSums]] = [[] for _ in plans]
    predictions: list[list[Prediction]] = [[] for _ in plans]
    for segment in group:
        fold = folds.without(only(segment))
        _refuse_emptied_slices(fold.training, folds.data)
        for number, plan in enumerate(with_shared_cores(plans, fold.training)):
            fit = plan.fit(fold.training, starts[number])
            errors = folds.segments.errors(_truth_as_fitted(fold, fit), fit, segment, shared.overall)
            sums[number].append(errors.sums)
            if shared.keep_predictions:
                predictions[number].append(_prediction(folds, fold, fit, segment, errors))
    return [(np.array(own_sums), own) for own_sums, own in zip(sums, predictions, strict=True)]


def _truth_as_fitted(fold: Fold, fit: Fit[Parameters]) -> AnyOperand:
    if fit.quantification is None:
        return fold.truth
    assert fold.truth.in_memory
    return fit.quantification.apply(fold.truth)


def _refuse_emptied_slices(training: AnyOperand, data: Checked) -> None:
    """In memory the segments were drawn so that there are none."""
    if training.in_memory:
        return
    for axis, counts in enumerate(training.counts()):
        if not counts.all():
            raise emptied_error(data.inner, {axis: int(np.argmin(counts))})


def _prediction(folds: CellFolds, fold: Fold, fit: Fit[Parameters], segment: int, errors: SegmentErrors) -> Prediction:
    if isinstance(folds.segments, LabelledSegments):
        return fit
    if errors.predicted is not None and not fold.can_undo_steps:
        return errors.predicted
    values = folds.values_of(fit, fold)
    if isinstance(folds.segments, SegmentsInMemory):
        return folds.segments.pick(np.asarray(values), segment, folds.data)
    return values
