"""Try ever more components on random splits until the evidence has fallen off, and say what it shows."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from mwdask._errors import InputError
from mwdask.arrays._algebra import Array, Window
from mwdask.arrays._blocks import Piece
from mwdask.arrays._checked import Checked
from mwdask.arrays._multilinear import Parameters
from mwdask.arrays._operand import Operand, compact
from mwdask.decomposition._base import Decomposition
from mwdask.fitting._plan import Limits, Plan
from mwdask.fitting._traits import Components, Sizing
from mwdask.runner._journal import run_kept
from mwdask.selection._falls import Evidence, falls, has_fallen_off, is_clear, ranked, weigh_splits
from mwdask.selection._halves import samples_of
from mwdask.selection._rules import NO_COMPONENT
from mwdask.selection._splits import SplitOutcome, SplitTask, draw_halves, fit_split, order_by_content
from mwdask.validation._digest import digest
from mwdask.view._settings import plan_of, traits_of

if TYPE_CHECKING:
    from distributed import Client

_N_SPLITS = 6
_EFFORT = Limits(n_starts=2, tol=1e-6, max_iter=200)
_FEWEST_TO_SPLIT = 10  # samples. Of fewer, the cells are split
_MOST_SAMPLES = 240  # more would sharpen the evidence little
_MOST_CELLS = 30_000_000  # of a chunked array that are loaded
_MOST_SIZES = 15  # unless the user asks for more
_SECONDS_A_SPLIT = 0.02
_SECONDS_A_CELL = 1e-6


class SplitVerdict(NamedTuple):
    n_components: int
    plausible: tuple[int, ...]
    settled: bool
    reason: str
    table: pd.DataFrame  # the evidence on each size that was tried


class Share(NamedTuple):
    """The samples that give the evidence, in memory and in an order that depends on their values alone."""

    data: Checked  # all of them
    rows: Array  # positions in its operand
    operand: Operand

    @classmethod
    def of(cls, data: Checked) -> "Share":
        n_samples = data.operand.shape[0]
        most = _MOST_SAMPLES if data.operand.in_memory else min(_MOST_SAMPLES, _affordable(data))
        evenly = np.linspace(0, n_samples - 1, min(n_samples, most)).round().astype(int)
        rows = order_by_content(data.operand)[evenly]
        if data.operand.in_memory:
            return cls(data, rows, data.operand.take([rows]))
        cells = data.operand.take([np.sort(rows)]).sum_blocks(_cells_of_block)
        loaded = Operand.of(cells["values"], compact(cells["weights"]))
        return cls(data, rows, loaded.take([np.argsort(np.argsort(rows))]))

    def without(self, positions: Sequence[int]) -> "Share":
        """`positions` are among its own rows."""
        kept = np.delete(np.arange(len(self.rows)), list(positions))
        return Share(self.data, self.rows[kept], self.operand.take([kept]))

    def in_given_order(self) -> "Share":
        order = np.argsort(self.rows)
        return Share(self.data, self.rows[order], self.operand.take([order]))


def _affordable(data: Checked) -> int:
    """The number of samples of a chunked array that may be loaded."""
    return _MOST_CELLS * data.operand.shape[0] // data.operand.size


def _cells_of_block(block: Operand, window: Window) -> Iterator[Piece]:
    origin = tuple(part.start for part in window)
    yield "values", origin, block.data
    yield "weights", origin, np.broadcast_to(block.weights, block.shape)


def suits_splits(model: Decomposition[Parameters], data: Checked) -> bool:
    """Whether the model has a count of unique components, and enough samples can be loaded."""
    traits = traits_of(model)
    is_unique = traits.components is Components.UNIQUE and len(data.layout.dims) > 2
    can_load = data.operand.in_memory or _affordable(data) >= min(_FEWEST_TO_SPLIT, data.operand.shape[0])
    return is_unique and traits.sizing is Sizing.COUNT and model.optimal_scaling is None and can_load


def study_splits(
    model: Decomposition[Parameters], share: Share, max_components: int | None, client: "Client | None"
) -> SplitVerdict:
    """The evidence may go a little beyond `max_components`, since a size is judged by those after it."""
    if _ties_samples(_plan(model, 1, share, np.arange(len(share.rows)))):
        share = share.in_given_order()
    splits_cells = len(share.rows) < _FEWEST_TO_SPLIT
    last_size = (max_components or _MOST_SIZES) + 2
    by_size: list[list[SplitOutcome]] = []
    evidence: list[Evidence] = []
    is_complete = False
    while len(evidence) < last_size and not has_fallen_off(evidence):
        try:
            tasks = _tasks(model, len(evidence) + 1, share, splits_cells)
        except InputError:  # the data or the constraints allow no larger model
            is_complete = True
            break
        by_size.append(_run(tasks, len(evidence) + 1, share, client))
        evidence = weigh_splits(by_size, splits_cells)
    return _verdict(evidence, falls(evidence, is_complete), max_components or _MOST_SIZES, _basis(share, splits_cells))


def _ties_samples(plan: Plan[Parameters]) -> bool:
    """Whether a constraint tells the samples apart, so that they must keep their order."""
    rules = plan.solver.rules[0]
    assert rules is not None
    return not rules.box or not ((rules.lower == rules.lower[0]).all() and (rules.upper == rules.upper[0]).all())


def _plan(model: Decomposition[Parameters], size: int, share: Share, positions: Array) -> Plan[Parameters]:
    part = samples_of(share.data, np.sort(share.rows[positions]))
    in_memory = part._replace(operand=share.operand.take([positions]))
    return plan_of(clone(model).set_params(n_components=size), in_memory).limited(_EFFORT).hasty()


def _tasks(model: Decomposition[Parameters], size: int, share: Share, splits_cells: bool) -> list[SplitTask]:
    n_samples = len(share.rows)
    whole = _plan(model, size, share, np.arange(n_samples))
    if splits_cells:
        return [SplitTask((whole, whole), None, number) for number in range(_N_SPLITS)]
    tasks = []
    for number in range(_N_SPLITS):
        first, second = draw_halves(n_samples, whole.effort.seed, number)
        plans = _plan(model, size, share, first), _plan(model, size, share, second)
        tasks.append(SplitTask(plans, (first, second), number))
    return tasks


def _run(tasks: Sequence[SplitTask], size: int, share: Share, client: "Client | None") -> list[SplitOutcome]:
    samples = digest([share.rows, share.operand.n_observed])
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


# The verdict in words


def _basis(share: Share, splits_cells: bool) -> str:
    if splits_cells:
        return "With so few samples, halves of the cells were compared."
    if len(share.rows) > _MOST_SAMPLES // 2 and share.data.operand.shape[0] > _MOST_SAMPLES:
        return f"The evidence is from {len(share.rows)} of the {share.data.operand.shape[0]} samples."
    return ""


def _verdict(evidence: Sequence[Evidence], ratios: Array, largest: int, basis: str) -> SplitVerdict:
    table = pd.DataFrame(evidence).drop(columns="cancels").assign(fall=ratios)
    table.insert(0, "n_components", np.arange(1, len(evidence) + 1))
    sizes = [at + 1 for at in ranked(evidence, ratios)]
    if not sizes:
        return SplitVerdict(0, (0,), True, NO_COMPONENT, table)

    best = sizes[0]
    wants_more = best > largest or not (has_fallen_off(evidence) or is_clear(ratios[best - 1]))
    if wants_more and any(size.helps for size in evidence[largest:]):
        helping = [at + 1 for at, size in enumerate(evidence[:largest]) if size.helps]
        chosen = max(helping, default=1)
        reason = (
            f"The choice is not settled: the evidence has not fallen off at {largest}, the largest number tried. "
            "Raise max_components to see whether more are supported."
        )
        return SplitVerdict(chosen, (chosen,), False, f"{reason} {basis}".strip(), table)

    plausible = tuple(sorted(size for size in sizes if size <= largest))
    cancels = evidence[best - 1].cancels
    settled = len(sizes) == 1 and is_clear(ratios[best - 1]) and not cancels
    sentences = [] if settled else [_doubt(plausible, cancels)]
    sentences += [_support(evidence, best), basis]
    return SplitVerdict(best, plausible, settled, " ".join(sentences).strip(), table)


def _doubt(plausible: Sequence[int], cancels: bool) -> str:
    if cancels:
        return "The choice is not settled: two of its components cancel each other, so try a constraint or Tucker."
    if len(plausible) == 1:
        return "The choice is not settled: the evidence fades without one clear fall."
    *earlier, last = map(str, plausible)
    return f"The choice is not settled: the data allow {', '.join(earlier)} or {last} components."


def _support(evidence: Sequence[Evidence], size: int) -> str:
    own = evidence[size - 1]
    sentence = (
        f"The evidence falls off most after {size}: that component removes {own.gain:.1%} of the error on unseen data, "
        f"and the halves agree to {own.halves:.2f}."
    )
    if size < len(evidence):
        following = evidence[size]
        sentence += f" The next removes {max(following.gain, 0):.1%}, and its halves agree to {following.halves:.2f}."
    return sentence
