"""One whole fit on plain arrays: standardise, find the best start, and fit the offsets with the model."""

from typing import Generic, NamedTuple, Self

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._operand import Operand
from mwdask.arrays._sample_weights import Absorbed, scores_times, with_sample_weights_absorbed
from mwdask.fitting._categories import Scaling
from mwdask.fitting._fit import Fit
from mwdask.fitting._iteration import Run
from mwdask.fitting._offsets import fit_offsets, offsets_need_fitting, with_gaps_filled
from mwdask.fitting._optimal_scaling import fit_optimally_scaled
from mwdask.fitting._robust import fit_robustly
from mwdask.fitting._robust_samples import WHOLE_SAMPLES, fit_without_outliers
from mwdask.fitting._scores import project
from mwdask.fitting._search import best_of_starts
from mwdask.fitting._solver import Params, Solver
from mwdask.fitting._starts import SHORTEST_SEARCH, Effort, Rough, Start, sharing_gain
from mwdask.preprocessing._standardise import Recipe, learn
from mwdask.runner._blas import serial_blas


class Limits(NamedTuple):
    """The most work that a fit may do, whatever the user's settings allow. None sets no limit."""

    n_starts: int | None = None
    tol: float = 0.0
    max_iter: int | None = None


_WHILE_WEIGHTS_SETTLE = Limits(tol=1e-7, max_iter=SHORTEST_SEARCH)
_BETWEEN_QUANTIFICATIONS = Limits(n_starts=1, max_iter=50)


class Plan(NamedTuple, Generic[Params]):
    """An estimator's settings, checked against the data. It is what travels to a worker."""

    solver: Solver[Params]
    recipe: Recipe
    effort: Effort
    robust: str | None = None
    scaling: Scaling | None = None

    def limited(self, limits: Limits) -> Self:
        """A plan that works no harder than this."""
        effort = self.effort._replace(tol=max(self.effort.tol, limits.tol))
        if limits.n_starts is not None:
            effort = effort._replace(n_starts=min(effort.n_starts, limits.n_starts))
        if limits.max_iter is not None:
            effort = effort._replace(max_iter=min(effort.max_iter, limits.max_iter))
        return self._replace(effort=effort)

    def hasty(self) -> Self:
        """A plan that polishes only the best solution of its search."""
        return self._replace(effort=self.effort._replace(hasty=True))

    def rough(self, cells: int) -> Self:
        """A plan whose polishing sweeps no more than so many cells in all, if its model suits a compression."""
        if self.robust or self.scaling or not self.solver.starts_from_filling:
            return self
        return self._replace(effort=self.effort._replace(rough=Rough(cells)))

    def fit(self, operand: AnyOperand, start: Fit[Params] | None = None) -> Fit[Params]:
        """Fit from several starts, or go on from an earlier fit. The model is not in standard form."""
        with serial_blas():
            if self.robust:
                rough = self.limited(_WHILE_WEIGHTS_SETTLE)
                if self.robust == WHOLE_SAMPLES:
                    return fit_without_outliers(rough.least_squares, self.least_squares, operand, start)
                return fit_robustly(rough.least_squares, self.least_squares, operand, self.robust, start)
            fit = self.least_squares(operand, start)
            if self.scaling:
                assert operand.in_memory
                return self._with_optimal_scaling(operand, self.scaling, fit, search=start is None)
            return fit

    def least_squares(self, operand: AnyOperand, start: Fit[Params] | None) -> Fit[Params]:
        """The same without robust weights or optimal scaling."""
        by_observed_means = learn(self.recipe, operand)
        standardisation = by_observed_means
        with_offsets = offsets_need_fitting(self.solver, self.recipe, operand)
        if with_offsets and start is not None and not self.recipe.scale:
            standardisation = standardisation._replace(offsets=start.standardisation.offsets)
        elif with_offsets and start is None and operand.in_memory:
            standardisation = with_gaps_filled(self.solver, self.effort, operand, standardisation)

        standardised = standardisation.apply(operand)
        best, starts = self._best(standardised, start)
        if not with_offsets:
            return Fit(best.model, standardisation, best.loss, standardised.ssq, best.n_iter, best.converged, starts)

        loss_with_fixed_offsets = best.loss
        best, standardisation = fit_offsets(self.solver, self.effort, operand, standardisation, best)
        if start is None:
            starts = sharing_gain(starts, loss_with_fixed_offsets - best.loss)
        # Fitted offsets and components can grow without bound and cancel each other, so the total is not about those.
        total = by_observed_means.apply(operand).ssq
        fit = Fit(best.model, standardisation, best.loss, total, best.n_iter, best.converged, starts)
        return fit._replace(by_observed_means=by_observed_means)

    def as_searched(self, standardised: AnyOperand) -> Absorbed:
        """The operand that the solver gets."""
        if self.solver.scales_with_samples and isinstance(self.effort.init, str):
            return with_sample_weights_absorbed(standardised)
        return Absorbed(standardised, None)

    def _best(self, standardised: AnyOperand, start: Fit[Params] | None) -> tuple[Run[Params], list[Start]]:
        operand, roots = self.as_searched(standardised)
        if start is None:
            best, starts = best_of_starts(self.solver, operand, self.effort)
        else:
            best = self.solver.refine(operand, scores_times(start.model, roots), self.effort.tol, self.effort.max_iter)
            starts = start.starts
        return best.with_model(scores_times(best.model, None if roots is None else 1 / roots)), starts

    def sample_errors(self, operand: AnyOperand, fit: Fit[Params]) -> Array:
        """The sum of squares that a fit to other samples leaves of each of these, which get scores of their own.

        It is raised by the noise that those scores take up (generalised cross-validation: Craven and Wahba 1979).
        """
        with serial_blas():
            residuals, n_parameters = self._residuals_of_new(operand, fit)
        counts = operand.counts()[0]
        return residuals.sample_squares() * (counts / np.maximum(counts - n_parameters, 1)) ** 2

    def _residuals_of_new(self, operand: AnyOperand, fit: Fit[Params]) -> tuple[AnyOperand, int]:
        """With the number of parameters that each sample has to itself."""
        model = Multilinear(fit.model.factors, fit.model.core)
        rules = [self.solver.rules[0], *[None] * (len(operand.shape) - 1)]
        fitted, standardisation = project(operand, model, fit.standardisation, rules)
        return standardisation.apply(operand).residuals(fitted), fitted.factor(0).shape[1]

    def _with_optimal_scaling(
        self, operand: Operand, scaling: Scaling, first: Fit[Params], search: bool
    ) -> Fit[Params]:
        # The scales stay those of the first fit, so the later ones only centre.
        inner = self.limited(_BETWEEN_QUANTIFICATIONS)._replace(recipe=Recipe(self.recipe.center))
        return fit_optimally_scaled(inner.least_squares, operand, scaling, first, self.effort, search)
