"""Try ever more components on random splits until the evidence has fallen off."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sklearn.base import clone

from mwdask._errors import InputError
from mwdask._settings import MOST_CANDIDATES, whole_number
from mwdask.arrays._checked import Checked
from mwdask.arrays._multilinear import Parameters
from mwdask.arrays._share import Share
from mwdask.decomposition._base import Decomposition
from mwdask.fitting._plan import Limits, Plan
from mwdask.fitting._traits import Components, Sizing
from mwdask.runner._journal import run_kept
from mwdask.selection._falls import Evidence, has_fallen_off, weigh_splits
from mwdask.selection._split_verdict import SplitVerdict, verdict_of
from mwdask.selection._splits import SplitOutcome, SplitTask, draw_halves, fit_split
from mwdask.validation._digest import digest
from mwdask.view._settings import plan_of, traits_of

if TYPE_CHECKING:
    from distributed import Client

_N_SPLITS = 6
_EFFORT = Limits(n_starts=2, tol=1e-5, max_iter=200)
_FEWEST_TO_SPLIT = 10  # samples. Of fewer, the cells are split
_CELLS_TO_POLISH = 2_000_000
_MOST_SIZES = 15  # unless the user asks for more
_SECONDS_A_SPLIT = 0.02
_SECONDS_A_CELL = 1e-6


def checked_count(max_components: object) -> int | None:
    return None if max_components is None else whole_number(max_components, "max_components", most=MOST_CANDIDATES)


def suits_splits(model: Decomposition[Parameters], data: Checked) -> bool:
    """Whether the model has a count of unique components."""
    traits = traits_of(model)
    is_unique = traits.components is Components.UNIQUE and len(data.layout.dims) > 2
    return is_unique and traits.sizing is Sizing.COUNT and model.optimal_scaling is None


def study_splits(
    model: Decomposition[Parameters],
    share: Share,
    without: Sequence[int],
    max_components: int | None,
    client: "Client | None",
) -> SplitVerdict:
    """`without` are positions in the share.

    The evidence may go a little beyond `max_components`, since a size is judged by those after it.
    """
    share = share.without(without)
    ties_samples = _ties_samples(_plan(model, 1, share.in_given_order().checked))
    if ties_samples:
        share = share.in_given_order()
    splits_cells = len(share.rows) < _FEWEST_TO_SPLIT
    last_size = (max_components or _MOST_SIZES) + 2
    by_size: list[list[SplitOutcome]] = []
    evidence: list[Evidence] = []
    is_complete = False
    while len(evidence) < last_size and not has_fallen_off(evidence):
        try:
            tasks = _tasks(model, len(evidence) + 1, share, splits_cells, ties_samples)
        except InputError:  # the data or the constraints allow no larger model
            is_complete = True
            break
        by_size.append(_run(tasks, len(evidence) + 1, share, client))
        evidence = weigh_splits(by_size, splits_cells)
    return verdict_of(evidence, is_complete, max_components or _MOST_SIZES, _basis(share, splits_cells))


def _ties_samples(plan: Plan[Parameters]) -> bool:
    """Whether a constraint tells the samples apart, so that they must keep their order."""
    rules = plan.solver.rules[0]
    assert rules is not None
    return not rules.has_even_bounds


def _plan(model: Decomposition[Parameters], size: int, data: Checked) -> Plan[Parameters]:
    plan = plan_of(clone(model).set_params(n_components=size), data)
    return plan.limited(_EFFORT).hasty().rough(_CELLS_TO_POLISH)


def _tasks(
    model: Decomposition[Parameters], size: int, share: Share, splits_cells: bool, ties_samples: bool
) -> list[SplitTask]:
    whole = _plan(model, size, share.in_given_order().checked)
    if splits_cells:
        return [SplitTask((whole, whole), None, number) for number in range(_N_SPLITS)]
    tasks = []
    for number in range(_N_SPLITS):
        halves = draw_halves(len(share.rows), whole.effort.seed, number)
        if number == 0 or ties_samples:  # otherwise a plan suits any samples of the same count
            first, second = (_plan(model, size, share.take(half).in_given_order().checked) for half in halves)
        tasks.append(SplitTask((first, second), halves, number))
    return tasks


def _run(tasks: Sequence[SplitTask], size: int, share: Share, client: "Client | None") -> list[SplitOutcome]:
    samples = digest([share.rows, share.operand.n_observed]) + ("" if share.operand.binary else " weighted")
    outcomes = run_kept(
        fit_split,
        share.operand,
        tasks,
        keys=[f"split {size} {task.number} {samples}" for task in tasks],
        seconds=_SECONDS_A_SPLIT + _SECONDS_A_CELL * share.operand.size,
        client=client,
        title=f"splits of {size}",
    )
    return [SplitOutcome(*outcome) for outcome in outcomes]  # a store gives plain tuples


def _basis(share: Share, splits_cells: bool) -> str:
    if splits_cells:
        return "With so few samples, halves of the cells were compared."
    return f"The evidence is from {share.describe()}." if share.is_partial else ""
