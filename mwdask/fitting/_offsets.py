"""Offsets that are fitted together with the model.

With missing cells or uneven weights, the means of the observed cells are not the least-squares offsets
(Bro 1998, section 5.2).
"""

from typing import Generic, cast

import numpy as np

from mwdask.arrays._algebra import Array, multi_product
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._compression import filled_in
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._operand import Operand
from mwdask.fitting._iteration import FINE_FLOOR, ROUGH_FLOOR, Run, accelerate
from mwdask.fitting._solver import Params, Solver
from mwdask.fitting._starts import Effort
from mwdask.preprocessing._standardise import Recipe, Standardisation, learn, means
from mwdask_kernels.extrapolation import advance, new_trail

_MOST_PASSES_A_ROUND = 50


def offsets_need_fitting(solver: Solver[Params], recipe: Recipe, operand: AnyOperand) -> bool:
    """A constraint on a centred mode would be undone by a free offset, so there the means stay."""
    uneven = any(operand.varies(axis) for axis in recipe.center)
    return uneven and all(solver.can_shift(axis) for axis in recipe.center)


def with_gaps_filled(
    solver: Solver[Params], effort: Effort, operand: Operand, learnt: Standardisation
) -> Standardisation:
    """Better offsets to begin with. The error of the observed means would take the place of a weak component."""
    filled = filled_in(learnt.apply(operand), solver.search_ranks, effort.compression_generator())
    if filled is None:
        return learnt
    values = multi_product(filled.core.data, filled.bases)
    shifts = learn(Recipe(learnt.recipe.center), Operand(values, filled.core.weights)).offsets
    offsets = [offset + shift for offset, shift in zip(learnt.offsets, shifts, strict=True)]
    return learnt._replace(offsets=tuple(offsets))


def fit_offsets(
    solver: Solver[Params], effort: Effort, operand: AnyOperand, learnt: Standardisation, first: Run[Params]
) -> tuple[Run[Params], Standardisation]:
    """Alternate between the offsets and the model, from a `first` fit with fixed offsets.

    That fit only leads up to this one, which has `max_iter` sweeps or passes of its own.
    """
    template = first.model
    assert isinstance(template, Multilinear), "only the solvers of multilinear models can shift"
    joint = _JointFit(solver, operand, learnt, template, effort.tol)
    start = np.concatenate([template.flat(), *(offset.ravel() for offset in learnt.offsets)])
    ssq = learnt.apply(operand).ssq
    if operand.in_memory:
        found = joint.by_sweeps(start, ssq, effort.max_iter)
    else:
        found = joint.by_passes(start, ssq, effort.max_iter)

    model = template.viewing(found.model)
    offsets = joint.offsets_in(found.model)
    for offset, axis in zip(offsets, learnt.recipe.center, strict=True):
        model, mean = model.centred(axis)  # the offset and the mean of the loadings are confounded
        offset += mean
    n_iter = min(effort.max_iter, first.n_iter + found.n_iter)
    result = Run(cast(Params, model), found.loss, n_iter, found.converged)
    return result, learnt._replace(offsets=tuple(offsets))


class _JointFit(Generic[Params]):
    """Works on one flat vector, which holds the parameters of a model like `template` and then the offsets."""

    def __init__(
        self, solver: Solver[Params], operand: AnyOperand, learnt: Standardisation, template: Multilinear, tol: float
    ) -> None:
        self._solver = solver
        self._scaled = operand.standardised(learnt.scales, ())
        self._learnt = learnt
        self._template = template
        self._n_parameters = template.flat().size
        self._tol = tol

    def offsets_in(self, x: Array) -> list[Array]:
        """Views of the flat vector."""
        offsets = self._learnt.offsets
        ends = self._n_parameters + np.cumsum([offset.size for offset in offsets])
        return [x[end - old.size : end].reshape(old.shape) for end, old in zip(ends, offsets, strict=True)]

    def by_sweeps(self, start: Array, ssq: float, max_iter: int) -> Run[Array]:
        """The model and the offsets take one step in turn, and are extrapolated together."""

        def sweep(x: Array) -> float:
            return self._round(x, max_iter=1).loss

        def sweep_with_exact_loss(x: Array) -> float:
            model = self._round(x, max_iter=1).model
            return self._solver.objective(self._centred(x), model)

        found = accelerate(sweep, start, 0, self._tol, ROUGH_FLOOR * ssq, max_iter)
        if found.needs_finer_loss(self._tol, ssq) and found.n_iter < max_iter:
            remaining = max_iter - found.n_iter
            finer = accelerate(sweep_with_exact_loss, found.model.copy(), 0, self._tol, FINE_FLOOR * ssq, remaining)
            return finer.after(found)
        return found

    def by_passes(self, start: Array, ssq: float, max_iter: int) -> Run[Array]:
        """The model converges for each set of offsets, since it takes several passes to find the length of its step."""
        trail = new_trail(start, self._n_parameters, self._tol, FINE_FLOOR * ssq)
        n_passes = 0
        converged = False
        while not converged and n_passes < max_iter:
            improved = self._round(start, min(_MOST_PASSES_A_ROUND, max_iter - n_passes))
            n_passes += improved.n_iter
            converged = advance(trail, start, improved.loss)
        return Run(trail.best, float(trail.losses[0]), n_passes, converged)

    def _round(self, x: Array, max_iter: int) -> Run[Params]:
        """In place, solve for the offsets and improve the model."""
        model = cast(Params, self._template.viewing(x))
        for offset, axis in zip(self.offsets_in(x), self._learnt.recipe.center, strict=True):
            offset += means(self._centred(x).residuals(model), axis)
        improved = self._solver.refine(self._centred(x), model, self._tol, max_iter)
        x[: self._n_parameters] = cast(Multilinear, improved.model).flat()
        return improved

    def _centred(self, x: Array) -> AnyOperand:
        return self._scaled.standardised((), self.offsets_in(x))
