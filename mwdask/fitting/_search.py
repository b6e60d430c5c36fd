"""Find the best fit of a decomposition: search from every start on a compressed core, then polish on the data."""

from collections.abc import Sequence
from functools import partial
from typing import Generic, NamedTuple

import numpy as np

from mwdask.arrays._chunked import AnyOperand, Chunked
from mwdask.arrays._compressed import SPARE_RANK, Compressed
from mwdask.arrays._compression import compress, filled_in, narrowed
from mwdask.arrays._operand import Operand
from mwdask.arrays._tangent import linearise
from mwdask.fitting._coarse import Coarse
from mwdask.fitting._iteration import FINE_FLOOR, Run
from mwdask.fitting._solver import Params, Solver
from mwdask.fitting._starts import (
    AGREEMENT,
    SHORTEST_SEARCH,
    Effort,
    Start,
    account_of,
    agreeing,
    best_start,
    is_as_low,
    run_starts,
)

_SEARCH_TOL = 1e-8
_SEARCH_SWEEPS = 500
_ROUGH_SWEEPS = 200  # on the compression of a chunked array
_TOL_OF_A_HEAT = 1e-2  # at which the starts of a rough and hasty fit are compared
_SAME_SOLUTION = 1e-7  # the relative difference of the loss within which two starts found one solution
_ROUNDING = 1e-13  # of the data's sum of squares
_MARGIN = 5  # a solution is polished if it trails the best by less than this many times what polishing gains
_MOST_POLISHED_BY_PASSES = 2
_PASSES_OF_A_TRIAL = 30
_MOST_FURTHER_SEARCHES = 4
_WORTH_PASSES = 1e-3  # the share of the loss that a further search must promise to gain
_WORTH_COMPRESSING = 10_000  # cells

# The cost of a start, by which the runner decides whether threads pay.
_SECONDS_A_START = 1e-4
_SECONDS_A_CELL = 2e-8  # times the square of the rank
_CELLS_A_CONSTRAINED_ROW = 100


class _Finisher(NamedTuple, Generic[Params]):
    """One start at the end of the search."""

    run: Run[Params]  # its iterations are those on the core and on the data
    on_data: int  # its sweeps or passes over the data


def best_of_starts(solver: Solver[Params], operand: AnyOperand, effort: Effort) -> tuple[Run[Params], list[Start]]:
    """The best run, whose iterations are those on the data, and an account of every start."""
    if effort.rough is not None and effort.rough.core is not None:
        data = narrowed(effort.rough.core, solver.search_ranks, effort.compression_generator())
        return _best_on_core(solver, operand, data, effort)
    if operand.in_memory:
        return _best_in_memory(solver, operand, effort)
    return _best_by_passes(solver, operand, effort)


def search_core(operand: AnyOperand, ranks: Sequence[int], effort: Effort) -> Compressed | None:
    """The compression on which the starts are searched, or None if they had better use the data."""
    if operand.in_memory and (effort.max_iter < SHORTEST_SEARCH or operand.size <= _WORTH_COMPRESSING):
        return None
    data = compress(operand, ranks, effort.compression_generator(), is_final=effort.rough is not None)
    return None if data.core is operand else data


def _best_on_core(
    solver: Solver[Params], operand: AnyOperand, data: Compressed, effort: Effort
) -> tuple[Run[Params], list[Start]]:
    """For a rough fit. If it cannot afford a sweep on the data, its loss is that on the compression."""
    assert effort.rough is not None
    searching = effort if operand.in_memory else effort._replace(max_iter=_ROUGH_SWEEPS)  # and not passes
    best, starts = _rough_search(solver, data, searching)
    n_sweeps = min(effort.rough.cells // operand.size, effort.max_iter) if operand.in_memory else 0
    if n_sweeps:
        polished = solver.refine(operand, best.model, effort.tol, n_sweeps)
        best = polished._replace(converged=polished.converged or best.converged)
    return best, starts


def _rough_search(solver: Solver[Params], data: Compressed, effort: Effort) -> tuple[Run[Params], list[Start]]:
    coarse = Coarse.of(solver, data)
    if coarse is not None:
        best, starts = _rough_search(coarse.solver, coarse.data, effort)
        return coarse.continued(best, solver, data, effort.tol, effort.max_iter), starts
    if effort.hasty:  # all starts run a little way, and only the leader goes on
        found = _search(solver, data, effort._replace(tol=max(effort.tol, _TOL_OF_A_HEAT)), first=0)
        leader = best_start(found)
        sweeps_left = max(effort.max_iter - found[leader].n_iter, 1)
        found[leader] = solver.descend(data, found[leader].model, effort.tol, sweeps_left).after(found[leader])
    else:
        found = _search(solver, data, effort, first=0)
    best = found[best_start(found)]
    return best, account_of(found, agreeing(found, best.loss, _ROUNDING * data.ssq), effort)


def _best_in_memory(solver: Solver[Params], operand: Operand, effort: Effort) -> tuple[Run[Params], list[Start]]:
    thorough = effort.max_iter >= SHORTEST_SEARCH
    searching = effort
    if thorough:
        searching = effort._replace(tol=max(effort.tol, _SEARCH_TOL), max_iter=min(effort.max_iter, _SEARCH_SWEEPS))
    given = _from_given_loadings(solver, operand, searching)

    core = search_core(operand, solver.search_ranks, effort) if len(given) < effort.n_starts else None
    if core is not None and effort.rough is not None:
        return _best_on_core(solver, operand, core, effort)
    data = core or Compressed.whole(operand)
    found = _search(solver, data, searching, first=len(given))

    if data.core is operand:
        if thorough and solver.starts_from_filling and effort.kind(0) == "svd":
            found[0] = _or_from_filled_gaps(found[0], solver, operand, searching)
        finishers = given + [_Finisher(result, result.n_iter) for result in found]
    else:
        if not given and _are_one_solution(found, data.ssq):  # nothing is left to decide: polish it to the end at once
            searching = searching._replace(tol=effort.tol)
        finishers = given + _polish(solver, operand, found, searching, data.ssq)

    runs = [finisher.run for finisher in finishers]
    winner = best_start(runs, rounding=FINE_FLOOR * operand.ssq)  # of several exact fits, the first
    best = runs[winner]._replace(n_iter=finishers[winner].on_data)
    agrees = agreeing(runs, best.loss, _ROUNDING * operand.ssq)
    unfinished = searching.tol > effort.tol or not best.converged
    if thorough and unfinished and best.n_iter < effort.max_iter:
        last = solver.refine(operand, best.model, effort.tol, effort.max_iter - best.n_iter)
        best = last.after(best)
        runs[winner] = last.after(runs[winner])
    return best, account_of(runs, agrees, effort)


def _best_by_passes(solver: Solver[Params], operand: Chunked, effort: Effort) -> tuple[Run[Params], list[Start]]:
    """Here `max_iter` counts passes. A start that is not polished keeps the loss of its search, and cannot win.

    Every solution gets a short trial, and only the best goes on to the end.
    """
    trial = effort._replace(max_iter=min(effort.max_iter, _PASSES_OF_A_TRIAL))
    finishers = _from_given_loadings(solver, operand, trial)
    first = len(finishers)
    if first < effort.n_starts:
        searching = effort._replace(tol=max(effort.tol, _SEARCH_TOL), max_iter=_SEARCH_SWEEPS)
        data = compress(operand, solver.search_ranks, effort.compression_generator())
        searched = _polish(solver, operand, _search(solver, data, searching, first), trial, data.ssq)
        if not operand.uniform:
            searched = _after_further_searches(solver, operand, searched, searching, trial)
        finishers += searched

    winner = _best_polished(finishers)
    best = winner.run._replace(n_iter=winner.on_data)
    runs = [finisher.run for finisher in finishers]
    agrees = agreeing(runs, best.loss, _ROUNDING * operand.ssq)
    if not best.converged and best.n_iter < effort.max_iter:
        last = solver.refine(operand, best.model, effort.tol, effort.max_iter - best.n_iter)
        best = last.after(best)
        runs = [last.after(run) if agrees[start] else run for start, run in enumerate(runs)]
    return best, account_of(runs, agrees, effort)


def _best_polished(finishers: list[_Finisher[Params]]) -> _Finisher[Params]:
    return min(finishers, key=lambda finisher: (not finisher.on_data, finisher.run.loss))


def _from_given_loadings(solver: Solver[Params], operand: AnyOperand, effort: Effort) -> list[_Finisher[Params]]:
    """The run from the user's loadings, or none if there are none."""
    if isinstance(effort.init, str):
        return []
    model = solver.complete(operand, effort.init, effort.generator(0))
    result = solver.refine(operand, model, effort.tol, effort.max_iter)
    return [_Finisher(result, result.n_iter)]


def _search(solver: Solver[Params], data: Compressed, effort: Effort, first: int) -> list[Run[Params]]:
    """Run the starts from number `first` on."""
    rank = max(1, min(min(solver.search_ranks) - SPARE_RANK, max(data.core.shape)))
    cells = data.core.size
    if not solver.free:
        cells += _CELLS_A_CONSTRAINED_ROW * sum(data.shape)
    seconds = _SECONDS_A_START + _SECONDS_A_CELL * cells * rank**2
    return run_starts(partial(solver.search, data), effort, range(first, effort.n_starts), seconds=seconds)


def _or_from_filled_gaps(found: Run[Params], solver: Solver[Params], operand: Operand, effort: Effort) -> Run[Params]:
    """On data with gaps, a component much weaker than the others is found only once they are well filled in."""
    ranks = [rank - SPARE_RANK for rank in solver.search_ranks]  # spare ones would overfit a small array
    filled = filled_in(operand, ranks, effort.compression_generator())
    if filled is None:
        return found
    start = solver.search(filled, effort.kind(0), effort.generator(0), effort.tol, effort.max_iter)
    other = solver.refine(operand, start.model, effort.tol, effort.max_iter)
    return other if other.loss < found.loss else found


def _after_further_searches(
    solver: Solver[Params], operand: Chunked, finishers: list[_Finisher[Params]], searching: Effort, polishing: Effort
) -> list[_Finisher[Params]]:
    """With gaps or weights the compression errs by a share of the data, which can hide the best solution.

    An approximation around the best model so far errs only by a share of its residuals. So search that, for as long as
    it shows a better solution.
    """
    finishers = list(finishers)
    first = searching.n_starts - len(finishers)
    for _ in range(_MOST_FURTHER_SEARCHES):
        best = _best_polished(finishers).run
        tangent = linearise(operand, best.model, None)
        data = tangent.approximation(tangent.natural_step)
        found = _search(solver, data, searching, first)
        winner = best_start(found)
        if is_as_low(solver.objective(data, best.model), found[winner].loss, _WORTH_PASSES, _ROUNDING * data.ssq):
            break
        polished = solver.refine(operand, found[winner].model, polishing.tol, polishing.max_iter)
        if is_as_low(best.loss, polished.loss, AGREEMENT, _ROUNDING * operand.ssq):
            break
        for start in _distinct_solutions(found, data.ssq)[0]:
            finishers[start] = _Finisher(polished.after(found[start]), polished.n_iter)
    return finishers


def _polish(
    solver: Solver[Params], operand: AnyOperand, found: list[Run[Params]], effort: Effort, ssq: float
) -> list[_Finisher[Params]]:
    """Go on, on the data, with each distinct solution that could still win. Starts that found one share its fate."""
    solutions = _distinct_solutions(found, ssq)
    most_polished = len(solutions) if operand.in_memory else _MOST_POLISHED_BY_PASSES
    if effort.hasty:
        most_polished = 1

    finishers = {}
    lowest_loss = np.inf
    largest_gain = 0.0
    for place, starts in enumerate(solutions):
        leader = found[starts[0]]
        loss = leader.loss
        if operand.in_memory and most_polished > 1:
            loss = solver.objective(operand, leader.model)
        if place < most_polished and loss <= lowest_loss + _MARGIN * largest_gain:
            outcome = _polished_while_it_may_win(solver, operand, leader.model, loss, lowest_loss, effort)
            lowest_loss = min(lowest_loss, outcome.loss)
            largest_gain = max(largest_gain, abs(loss - outcome.loss))
        else:
            outcome = Run(leader.model, np.inf if effort.hasty else loss, n_iter=0, converged=False)
        for start in starts:
            finishers[start] = _Finisher(outcome.after(found[start]), outcome.n_iter)
    return [finishers[start] for start in range(len(found))]


def _polished_while_it_may_win(
    solver: Solver[Params], operand: AnyOperand, model: Params, loss: float, to_beat: float, effort: Effort
) -> Run[Params]:
    """After a trial it goes on only if the same gain again would make it the best."""
    if np.isinf(to_beat) or effort.max_iter <= SHORTEST_SEARCH:
        return solver.refine(operand, model, effort.tol, effort.max_iter)
    trial = solver.refine(operand, model, effort.tol, SHORTEST_SEARCH)
    if trial.converged or trial.loss - to_beat > loss - trial.loss:
        return trial
    return solver.refine(operand, trial.model, effort.tol, effort.max_iter - trial.n_iter).after(trial)


def _distinct_solutions(found: list[Run[Params]], ssq: float) -> list[list[int]]:
    """The starts that found each solution, the best solution first."""
    solutions: list[list[int]] = []
    for start in sorted(range(len(found)), key=lambda start: found[start].loss):
        if solutions and _are_one_solution([found[solutions[-1][0]], found[start]], ssq):
            solutions[-1].append(start)
        else:
            solutions.append([start])
    return solutions


def _are_one_solution(runs: list[Run[Params]], ssq: float) -> bool:
    losses = [result.loss for result in runs]
    return is_as_low(max(losses), min(losses), _SAME_SOLUTION, _ROUNDING * ssq)
