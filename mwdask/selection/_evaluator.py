"""Gather the evidence on candidate sizes of one decomposition.

Models with too many components converge very slowly, and comparing them needs few digits. So the
candidates are fitted less tightly than the chosen model, and their segments and halves less again.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, clone

from mwdask._errors import InputError
from mwdask._types import Size
from mwdask.arrays._checked import Checked
from mwdask.arrays._multilinear import Parameters
from mwdask.decomposition._base import Decomposition
from mwdask.fitting._plan import Limits, Plan
from mwdask.fitting._shared_core import with_shared_cores
from mwdask.preprocessing._standardise import Recipe
from mwdask.runner._journal import ROUGH, run_kept
from mwdask.selection._candidates import Candidate, FullDataFit
from mwdask.selection._criteria import SIGNIFICANT, total_freedom, w_statistic
from mwdask.selection._full_fit import FullData, fit_full_data
from mwdask.selection._halves import HalfTask, best_congruence, can_halve, fit_half, halves_of, samples_of
from mwdask.validation._press import Press, predicts_better
from mwdask.validation.cells._bars import Bars
from mwdask.validation.cells._predict_cells import predict_cells
from mwdask.validation.cells._setup import Setup, Subject
from mwdask.view._settings import fit_to_checked, plan_of, traits_of

if TYPE_CHECKING:
    from distributed import Client

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


class _Budget(NamedTuple):
    """The most work that a fit may do. The user's own settings hold where they ask for less."""

    n_starts: int
    tol: float
    sweeps: int  # over data in memory
    passes: int  # over chunked data
    hasty: bool  # polish only the best solution of the search
    rough_cells: int  # that a rough fit may sweep in polishing


_FULL_DATA = _Budget(n_starts=1000, tol=1e-7, sweeps=200, passes=10, hasty=False, rough_cells=20_000_000)
_SEGMENT = _Budget(n_starts=3, tol=1e-5, sweeps=100, passes=8, hasty=True, rough_cells=1_000_000)
_HALF = _Budget(n_starts=3, tol=1e-6, sweeps=100, passes=4, hasty=True, rough_cells=1_000_000)
_TOL_FOR_BARS = 1e-7

# Guesses at the time of a fit, by which the runner sizes its batches
_SECONDS_A_FIT = 5e-3
_SECONDS_A_CELL = 1e-6


class CandidateEvaluator:
    """Fits one decomposition in any sizes, to one array and on one set of segments.

    `key_prefix` sets its fits apart from those of other evaluators in the same store. Where the choice does not rest on
    its evidence, the fits may be `rough`: to a compression, with little or no polishing.
    """

    def __init__(self, setup: Setup, client: "Client | None", key_prefix: str = "", *, rough: bool = False) -> None:
        refuse_given_loadings(setup.model)
        self.setup = setup
        self.model = setup.model
        self.data = setup.data
        self.traits = traits_of(setup.model)
        self._client = client
        self._own_prefix = key_prefix
        self._key_prefix = _marked(key_prefix, rough)
        self._rough = rough

    # Gathering evidence

    def evaluate(self, sizes: Sequence[Size]) -> list[Candidate]:
        """Fit each size to all the data, and cross-validate it. List the smallest first."""
        full_fits = fit_sizes(self.model, self.data, sizes, self._client, self._own_prefix, rough=self._rough)
        presses = self.cross_validate(sizes)
        return [Candidate(*evidence) for evidence in zip(sizes, full_fits, presses, strict=True)]

    def cross_validate(self, sizes: Sequence[Size]) -> list[Press]:
        scheme = self.setup.scheme
        if isinstance(scheme, Bars):
            from mwdask.validation.cells._predict_bars import predict_bars

            tol = max(self.model.tol, _TOL_FOR_BARS)
            models = [self._estimator(size).set_params(tol=tol) for size in sizes]
            return predict_bars(models, scheme, self._client)
        plans = {
            f"{self._key_prefix}{size}": _plan(self.model, size, _SEGMENT, self.data, self._rough) for size in sizes
        }
        return predict_cells(plans, scheme, self._client)

    def with_split_half(
        self, candidates: Sequence[Candidate], wanted: Sequence[int], without_samples: Sequence[int] = ()
    ) -> list[Candidate]:
        """The candidates, of which those at the `wanted` positions have their `split_half` if the samples suffice."""
        left_out = list(without_samples)
        rows = np.delete(np.arange(self.data.operand.shape[0]), left_out)
        slowest_first = [at for at in reversed(wanted) if can_halve(len(rows), candidates[at].n_components)]
        updated = list(candidates)
        if not slowest_first:
            return updated

        halves = halves_of(rows)
        data_of_halves = [samples_of(self.data, half) for half in halves]
        tasks = {}
        for at in slowest_first:
            size = candidates[at].n_components
            for number, half in enumerate(halves):
                plan = _plan(self.model, size, _HALF, data_of_halves[number], self._rough)
                tasks[f"{self._key_prefix}half {size} {number} {left_out}"] = HalfTask(plan, half)
        loadings = iter(_run(fit_half, self.data.operand, tasks, self.data, self._client, title="halves"))
        for at in slowest_first:
            by_half = [next(loadings) for _ in halves]
            updated[at] = candidates[at]._replace(split_half=best_congruence(by_half))
        return updated

    # Comparing candidates

    def is_better(self, new: Candidate, old: Candidate) -> bool:
        """Leaving out slices lets PRESS creep down with every component, so there W must be significant too."""
        if isinstance(self.setup.scheme, Bars):
            spent = new.full_fit.n_parameters - old.full_fit.n_parameters
            left = degrees_of_freedom(self.setup.subject) - new.full_fit.n_parameters
            _, p_value = w_statistic(old.press.press, new.press.press, spent, left)
            if p_value > SIGNIFICANT:
                return False
        return predicts_better(new.press, old.press)

    def _estimator(self, size: Size) -> Decomposition[Parameters]:
        return clone(self.model).set_params(n_components=size)


def refuse_given_loadings(model: Decomposition[Parameters]) -> None:
    if not isinstance(model.init, str):
        raise InputError("init holds loadings for one number of components: use init='svd' to select among several")


def degrees_of_freedom(subject: Subject) -> int:
    """Of the centred data."""
    operand = subject.data.operand
    centred_axes = Recipe.parse(subject.model.center, False, subject.data.layout).center
    return total_freedom(operand.shape, operand.n_observed, centred_axes)


def final_fit(subject: Subject, size: Size) -> BaseEstimator:
    """The user's estimator or Pipeline in one size, fitted with their own settings."""
    return subject.in_pipeline(fit_to_checked(clone(subject.model).set_params(n_components=size), subject.data))


def fit_sizes(
    model: Decomposition[Parameters],
    data: Checked,
    sizes: Sequence[Size],
    client: "Client | None",
    key_prefix: str = "",
    *,
    rough: bool = False,
) -> list[FullDataFit]:
    """Fit each size to all the data. List the smallest first."""
    key_prefix = _marked(key_prefix, rough)
    slowest_first = sizes[::-1]
    sharing = with_shared_cores([_plan(model, size, _FULL_DATA, data, rough) for size in slowest_first], data.operand)
    plans = {f"{key_prefix}whole {size}": plan for size, plan in zip(slowest_first, sharing, strict=True)}
    outcomes = _run(fit_full_data, FullData(data.operand, traits_of(model)), plans, data, client, title="candidates")
    return [FullDataFit(*outcome) for outcome in reversed(outcomes)]  # a store gives plain tuples


def _marked(key_prefix: str, rough: bool) -> str:
    return ROUGH + key_prefix if rough else key_prefix


def _plan(
    model: Decomposition[Parameters], size: Size, budget: _Budget, data: Checked, rough: bool
) -> Plan[Parameters]:
    max_iter = budget.sweeps if data.operand.in_memory else budget.passes
    plan = plan_of(clone(model).set_params(n_components=size), data)
    plan = plan.limited(Limits(budget.n_starts, budget.tol, max_iter))
    if rough:
        plan = plan.rough(budget.rough_cells)
    return plan.hasty() if budget.hasty else plan


def _run(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Mapping[str, Task],
    data: Checked,
    client: "Client | None",
    title: str,
) -> list[Result]:
    """``function(shared, task)`` for each task, in parallel.

    The keys of `tasks` name them in a store, so their wording is part of its format.
    """
    return run_kept(
        function,
        shared,
        list(tasks.values()),
        keys=list(tasks),
        seconds=_SECONDS_A_FIT + _SECONDS_A_CELL * data.operand.size,
        client=client,
        title=title,
        reads=not data.operand.in_memory,
    )
