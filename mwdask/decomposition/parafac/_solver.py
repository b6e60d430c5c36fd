"""Fit PARAFAC, ``x[i, j, k] = sum over r of a[i, r] b[j, r] c[k, r]``, by weighted least squares.

There are two algorithms:

- Alternating least squares (Bro 1998, section 4.3) solves for the loadings of one mode at a time, with the others held
  fixed. It takes any weights and any constraints.
- Damped Gauss-Newton (Phan, Tichavsky and Cichocki 2013) moves all loadings at once, and needs far fewer steps where
  components are alike. It takes only small arrays with equal weights, and no constraints.

`fitting._search` calls `search` for each start, on compressed data, and then `descend` to polish the best solutions.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mwdask._cached import cached_property
from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._compressed import SPARE_RANK, Compressed
from mwdask.arrays._compression import compress
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._operand import LARGE
from mwdask.constraints._rules import Rules
from mwdask.decomposition._core_space import descend_in_core_space, in_full_space
from mwdask.decomposition.parafac._constrained_start import fit_to_rules, never_positive
from mwdask.decomposition.parafac._cross_products import CrossProducts
from mwdask.decomposition.parafac._leaps import descend_in_leaps
from mwdask.decomposition.parafac._nearby import compressed_around, compressible_axes
from mwdask.decomposition.parafac._starts import draw_start, scaled_to_data
from mwdask.fitting._degeneracy import DEGENERATE
from mwdask.fitting._iteration import FINE_FLOOR, ROUGH_FLOOR, Run, accelerate, in_kernel
from mwdask.fitting._solver import GivenLoadings, MultilinearSolver
from mwdask.fitting._standard_form import parafac_form
from mwdask.fitting._starts import SHORTEST_SEARCH
from mwdask.fitting._steps import Steps, revived
from mwdask.runner._threads import check_cancelled
from mwdask_kernels import gauss_newton, parafac
from mwdask_kernels.least_squares import quadratic, scratch

_CELLS_A_LOADING = 50  # solving for one loading costs about as much as reading this many cells
_LONG_MODE = 50  # of a core
_LAST_SWEEPS = 5  # of `max_iter` that are kept for the data themselves

_MOST_NEWTON_UNKNOWNS = 450  # beyond this a Gauss-Newton step costs more than the sweeps that it saves
_NEWTON_STEPS_A_CALL = 50  # the kernel returns after this many, so that Ctrl-C is heard
_MOST_POLISHING_STEPS = 100  # of Gauss-Newton, before sweeps take over
_DAMPING_AT_A_START = 0.1
_DAMPING_NEAR_A_SOLUTION = 1e-8

# The share of a constrained model's random starts that first solve the free problem.
_RELAXED_UNDER_BOUNDS = 0.3
_RELAXED_UNDER_OTHER_RULES = 0.5

# The easier problems that lead up to a start need only rough solutions.
_FREE_START_TOL = 1e-6
_BOUNDED_START_TOL = 1e-5
_COMPLETION_TOL = 1e-6
_COMPLETION_SWEEPS = 50


@dataclass(frozen=True)
class ParafacSolver(MultilinearSolver):
    """Fits `rank` components under the `rules` of each mode."""

    rank: int
    rules: tuple[Rules, ...]

    @property
    def search_ranks(self) -> tuple[int, ...]:
        return (self.rank + SPARE_RANK,) * len(self.rules)

    @property
    def scales_with_samples(self) -> bool:
        return self.rules[0].box and not self.rules[0].pins_scale.any() and not self.penalised

    def for_rows(self, axis: int, rows: Array) -> "ParafacSolver | None":
        rules = self.rules[axis]
        if not self._has_only_bounds or not rules.has_even_bounds or rules.pins_scale.any():
            return None
        all_rules = list(self.rules)
        all_rules[axis] = rules.of_rows(rows)
        return replace(self, rules=tuple(all_rules))

    def search(
        self, data: Compressed, init: str, rng: np.random.Generator, tol: float, max_iter: int
    ) -> Run[Multilinear]:
        if self.free:
            start = draw_start(data, self.rank, init, rng)
            return self._solve_free_problem(data, start, tol, max_iter)
        start = self._constrained_start(data, init, rng, max_iter)
        return self._alternate(data, start, tol, max_iter)

    def descend(self, data: Compressed, model: Multilinear, tol: float, max_iter: int) -> Run[Multilinear]:
        """Up to four stages, each from where the last one ended.

        They are Gauss-Newton, sweeps on nearby compressions, sweeps on the data, and sweeps with an exact loss.
        """
        if self.free and data.reduced:
            return descend_in_core_space(self._unconstrained(data.core.shape), data, model, tol, max_iter)

        result = Run(model, np.inf, n_iter=0, converged=False)
        if self.free and self._gauss_newton_suits(data, max_iter):
            result = self._gauss_newton(data, model, tol, _MOST_POLISHING_STEPS, damping=_DAMPING_NEAR_A_SOLUTION)
        sweeps_left = max_iter - result.n_iter
        if not result.converged and sweeps_left >= SHORTEST_SEARCH and self._may_sweep_nearby(data):
            result = self._alternate_nearby(data, result.model, tol, sweeps_left - _LAST_SWEEPS).after(result)
        if not result.converged and result.n_iter < max_iter:
            swept = self._alternate(data, result.model, tol, max_iter - result.n_iter)
            result = swept.after(result)
        if not data.reduced and result.needs_finer_loss(tol, data.ssq) and result.n_iter < max_iter:
            swept = self._alternate_stepwise(data, result.model, tol, max_iter - result.n_iter, exact_loss=True)
            result = swept.after(result)
        return result

    def standard_form(self, model: Multilinear) -> Multilinear:
        return parafac_form(model, self.rules)

    def _solve_free_problem(self, data: Compressed, start: Multilinear, tol: float, max_iter: int) -> Run[Multilinear]:
        """Fit without the constraints, from a start in the space of the core. The result has the full shape."""
        if self._gauss_newton_suits(data, max_iter):
            result = self._gauss_newton(data.inner, start, tol, max_iter, damping=_DAMPING_AT_A_START)
        else:
            result = self._unconstrained(data.core.shape)._alternate(data.inner, start, tol, max_iter)
        return in_full_space(result, data)

    def _unconstrained(self, shape: tuple[int, ...]) -> "ParafacSolver":
        return ParafacSolver(self.rank, tuple(Rules(size, self.rank) for size in shape))

    # Alternating least squares

    def _alternate(self, data: Compressed, model: Multilinear, tol: float, max_iter: int) -> Run[Multilinear]:
        """The kernel is quicker, but it runs on one thread and knows no constraints other than bounds."""
        if data.core.size < LARGE and self._has_only_bounds:
            return self._alternate_in_kernel(data, model, tol, max_iter)
        return self._alternate_stepwise(data, model, tol, max_iter, exact_loss=False)

    def _alternate_stepwise(
        self, data: Compressed, model: Multilinear, tol: float, max_iter: int, *, exact_loss: bool
    ) -> Run[Multilinear]:
        """Sweep over the modes, with a call for each step.

        The loss is a by-product of the last step. An `exact_loss` takes a pass over the residuals instead, and keeps
        its digits where the model fits almost perfectly.
        """
        products = CrossProducts(data, self.rank)
        steps = Steps(self.rules, data.mean_weight)

        def sweep(parameters: Array) -> float:
            current = model.viewing(parameters)
            for axis in range(1, len(self.rules)):
                products.load(axis, current.factor(axis))
            for axis, rules in enumerate(self.rules):
                loadings = current.factor(axis)
                gram, rhs = products.of(axis)
                solution = steps.solve(current, axis, gram, rhs)
                loadings[...] = revived(solution, loadings, rules)
                products.load(axis, loadings)
            loss = data.loss(current) if exact_loss else data.ssq + quadratic(gram, rhs, loadings)
            return loss + steps.penalty(current)

        # Under bounds alone the scores follow from the other modes, so they need no extrapolation.
        n_derived = model.factor(0).size if self.rules[0].box else 0
        floor = FINE_FLOOR if exact_loss else ROUGH_FLOOR
        result = accelerate(sweep, model.flat(), skip=n_derived, tol=tol, floor=floor * data.ssq, max_iter=max_iter)
        return result.with_model(model.viewing(result.model))

    def _alternate_in_kernel(self, data: Compressed, model: Multilinear, tol: float, max_iter: int) -> Run[Multilinear]:
        """The same sweeps in compiled code. Of the constraints they obey only the bounds."""
        order = _quickest_order(data)
        if order == sorted(order):
            return self._sweep_in_kernel(data, model, tol, max_iter)
        reordered = replace(self, rules=tuple(self.rules[axis] for axis in order))
        start = Multilinear(tuple(model.factors[axis] for axis in order))
        result = reordered._sweep_in_kernel(data.transposed(order), start, tol, max_iter)
        return result.with_model(Multilinear(tuple(result.model.factors[axis] for axis in np.argsort(order))))

    def _sweep_in_kernel(self, data: Compressed, model: Multilinear, tol: float, max_iter: int) -> Run[Multilinear]:
        parameters = model.flat()
        products = CrossProducts(data, self.rank).products
        sweeps = partial(parafac.iterate, products, parameters, self._lower, self._upper, scratch(self.rank))
        result = in_kernel(
            sweeps,
            parameters,
            skip=model.factor(0).size,
            tol=tol,
            floor=ROUGH_FLOOR * data.ssq,
            max_iter=max_iter,
            cells=data.core.size + _CELLS_A_LOADING * parameters.size,
        )
        return result.with_model(model.viewing(result.model))

    def _alternate_nearby(self, data: Compressed, model: Multilinear, tol: float, max_iter: int) -> Run[Multilinear]:
        data_near = partial(compressed_around, data, CrossProducts(data, self.rank))
        return descend_in_leaps(data_near, self._alternate_in_kernel, model, tol, max_iter)

    def _may_sweep_nearby(self, data: Compressed) -> bool:
        return self._has_only_bounds and bool(compressible_axes(data, self.rank))

    @cached_property
    def _has_only_bounds(self) -> bool:
        return all(rules.box for rules in self.rules)

    @cached_property
    def _lower(self) -> Array:
        """The lower bounds of all modes, stacked as the kernel stacks the loadings."""
        return np.vstack([rules.lower for rules in self.rules])

    @cached_property
    def _upper(self) -> Array:
        return np.vstack([rules.upper for rules in self.rules])

    # Gauss-Newton

    def _gauss_newton_suits(self, data: Compressed, max_iter: int) -> bool:
        n_unknowns = len(data.bases) * self.rank**2
        is_small = n_unknowns <= _MOST_NEWTON_UNKNOWNS and data.core.size < LARGE
        return is_small and data.core.uniform and max_iter >= SHORTEST_SEARCH

    def _gauss_newton(
        self, data: Compressed, model: Multilinear, tol: float, max_iter: int, *, damping: float
    ) -> Run[Multilinear]:
        """`damping` is that of the first step. The kernel adapts it."""
        products = CrossProducts(data, self.rank).products
        stacked = model.flat().reshape(-1, self.rank)
        workspace = gauss_newton.new_newton(stacked, len(data.bases), damping, weight=data.core.weights.item())
        floor = ROUGH_FLOOR * data.ssq

        converged = False
        n_steps = 0
        while not converged and n_steps < max_iter:
            check_cancelled()
            steps_now = min(_NEWTON_STEPS_A_CALL, max_iter - n_steps)
            converged = gauss_newton.descend(products, stacked, workspace, tol, floor, steps_now)
            n_steps = int(workspace.state[gauss_newton.STEPS])

        best = model.viewing(workspace.points[0].ravel())
        loss = max(float(workspace.state[gauss_newton.LOSS]), 0.0)
        return Run(best, loss, n_steps, converged)

    # Starts under constraints

    def _constrained_start(self, data: Compressed, init: str, rng: np.random.Generator, max_iter: int) -> Multilinear:
        """The solution of the free problem, or else positive loadings, brought into line with the constraints."""
        relaxes = self._may_relax(init, rng, max_iter)
        is_computed = init in ("svd", "dtd")
        if relaxes or is_computed:
            drawn = draw_start(data, self.rank, init, rng)

        if relaxes and self._relaxing_pays(data, init, max_iter):
            free = self._solve_free_problem(data, drawn, _FREE_START_TOL, SHORTEST_SEARCH).model
            if free.congruence().min() > DEGENERATE:
                return self.feasible(fit_to_rules(free, self.rules))

        if is_computed:
            positive = [np.abs(F) for F in drawn.times(data.bases).matrices]
        else:
            positive = [rng.random((size, self.rank)) for size in data.shape]
        return self._from_positive_loadings(data, scaled_to_data(positive, data), max_iter)

    def _may_relax(self, init: str, rng: np.random.Generator, max_iter: int) -> bool:
        """Whether a start may first solve the free problem. Only some random ones do, so that the starts differ."""
        if max_iter < SHORTEST_SEARCH:
            return False
        if init != "random":
            return True
        share = _RELAXED_UNDER_BOUNDS if self._has_only_bounds else _RELAXED_UNDER_OTHER_RULES
        return rng.random() < share

    def _relaxing_pays(self, data: Compressed, init: str, max_iter: int) -> bool:
        """It does if it is cheap, if `init` asks for it, or if no lower bound speaks for positive loadings."""
        return self._gauss_newton_suits(data, max_iter) or init == "orthogonal" or not np.isfinite(self._lower).any()

    def _from_positive_loadings(self, data: Compressed, start: Multilinear, max_iter: int) -> Multilinear:
        pins_scale = any(rules.pins_scale.any() for rules in self.rules)
        if self._has_only_bounds and not pins_scale:  # then only the signs can be wrong
            signed = [
                np.where(never_positive(rules), -F, F) for F, rules in zip(start.matrices, self.rules, strict=True)
            ]
            return Multilinear(tuple(signed))
        if not self._has_only_bounds and max_iter >= SHORTEST_SEARCH and data.core.size < LARGE:
            # The problem with the bounds alone is easier, and is solved first.
            start = self._alternate_in_kernel(data, start, _BOUNDED_START_TOL, SHORTEST_SEARCH).model
        return self.feasible(fit_to_rules(start, self.rules))

    # Starts from the user's loadings

    def complete(self, operand: AnyOperand, given: GivenLoadings, rng: np.random.Generator) -> Multilinear:
        """Fit the loadings that were not given to those that were."""
        if all(F is not None for F in given):
            return Multilinear(given)
        factors = list(given)
        rules = list(self.rules)
        for axis, F in enumerate(given):
            if F is None:
                factors[axis] = rng.random((operand.shape[axis], self.rank))
            else:
                rules[axis] = _fixed_at(F)
        data = Compressed.whole(operand) if operand.in_memory else compress(operand, self.search_ranks, rng)
        solver = replace(self, rules=tuple(rules))
        return solver._alternate(data, Multilinear(tuple(factors)), _COMPLETION_TOL, _COMPLETION_SWEEPS).model


def _quickest_order(data: Compressed) -> list[int]:
    """The products are quickest with the longest mode last. It pays to copy a core for that, but not the data."""
    shape = data.core.shape
    axes = list(range(len(shape)))
    if not data.reduced or max(shape[1:]) < _LONG_MODE:
        return axes
    return [0, *sorted(axes[1:], key=lambda axis: shape[axis])]


def _fixed_at(loadings: Array) -> Rules:
    """Rules whose bounds allow only these loadings."""
    size, rank = loadings.shape
    rules = Rules(size, rank)
    rules.lower[:] = loadings
    rules.upper[:] = loadings
    return rules
