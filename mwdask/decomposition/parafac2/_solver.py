"""Fit PARAFAC2 to an operand: the search, its way out of local minima, and the scores of new slabs.

Free profiles are fitted by `DirectFit`. Constrained ones begin there, and go on in `CoupledFit`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mwdask._cached import cached_property
from mwdask.arrays._algebra import Array, replaced, transposed
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._compressed import SPARE_RANK, Compressed
from mwdask.arrays._compression import compress
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._operand import Operand
from mwdask.arrays._tangent import linearise
from mwdask.constraints._rules import Rules
from mwdask.decomposition.parafac._constrained_start import fit_to_rules
from mwdask.decomposition.parafac2._coupled import CoupledFit
from mwdask.decomposition.parafac2._direct import Descent, DirectFit
from mwdask.decomposition.parafac2._parameters import (
    SAMPLES,
    VARYING,
    SlabModel,
    in_slab_order,
    operand_order,
    slab_order,
)
from mwdask.decomposition.parafac2._profile_rules import Coupling, ProfileRules
from mwdask.decomposition.parafac2._spans import lengthened, rows_in, slab_spans, spans_of
from mwdask.decomposition.parafac2._standard_form import parafac2_form
from mwdask.decomposition.parafac2._start import Starts, nonnegativity_alone, with_positive_profiles
from mwdask.fitting._fit import Fit
from mwdask.fitting._iteration import Run
from mwdask.fitting._plan import Plan
from mwdask.fitting._solver import GivenLoadings, Solver
from mwdask.fitting._starts import SHORTEST_SEARCH
from mwdask.fitting._steps import Steps

# For a problem that only leads up to the real one.
_EASY_TOL = 1e-6
_EARLY_SWEEPS = 15

# A start is compared with so many others, whose scores have random signs, in three cases.
_N_STARTS_WITH_RANDOM_SIGNS = 4
_MOST_MIXED_SLABS = 0.2  # a larger share of its slabs has scores of both signs
_OPPOSED = -0.5  # two of its components have a lower congruence
_SHARE_COMPARED_ANYWAY = 0.15  # it is drawn by lot


class SlabPlan(Plan[SlabModel]):
    """Finds the extent of the slabs in each operand that it is given."""

    def least_squares(self, operand: AnyOperand, start: Fit[SlabModel] | None) -> Fit[SlabModel]:
        assert isinstance(self.solver, Parafac2Solver)
        with_spans = self._replace(solver=self.solver.for_operand(operand))
        fit = Plan.least_squares(with_spans, operand, start)
        if operand.in_memory and not operand.uniform and not self.solver.penalised:
            return fit._replace(loss=fit.as_fitted(operand).loss(fit.model))  # filling in costs the loss digits
        return fit

    def _residuals_of_new(self, operand: AnyOperand, fit: Fit[SlabModel]) -> tuple[AnyOperand, int]:
        assert isinstance(self.solver, Parafac2Solver)
        assert operand.in_memory
        standardised = fit.standardisation.for_new_samples(operand).apply(operand)
        solver = self.solver.for_operand(operand)
        fitted = solver.fit_new_slabs(standardised, fit.model, self.effort.tol, self.effort.max_iter)
        rank = solver.rank
        n_rows = int(fitted.present.sum(axis=1).mean())
        return standardised.residuals(fitted), n_rows * rank - rank * (rank - 1) // 2


@dataclass(frozen=True, eq=False)
class Parafac2Solver(Solver[SlabModel]):
    """The solver for some settings. Before it can fit anything, `for_operand` must find the extent of the slabs."""

    rank: int
    rules: tuple[Rules, ...]  # in the operand's order
    axis: int  # of the varying mode
    coupling: Coupling | None  # None if the profiles are free
    found_spans: Array | None = None  # (K, 2)

    starts_from_filling = False

    def for_operand(self, operand: AnyOperand) -> Self:
        """The solver for the slabs of one operand. Where left-out cells make one too short, it is lengthened."""
        spans = lengthened(slab_spans(operand, self.axis), self.rank, operand.shape[self.axis])
        return replace(self, found_spans=spans)

    @property
    def search_ranks(self) -> tuple[int, ...]:
        """The sample mode and the varying mode stay whole."""
        ranks = [self.rank + SPARE_RANK] * len(self.rules)
        for axis in (SAMPLES, self.axis):
            ranks[axis] = len(self.rules[axis].lower)
        return tuple(ranks)

    @property
    def penalised(self) -> bool:
        return self.coupling is not None or super().penalised

    def can_shift(self, axis: int) -> bool:
        return False

    @property
    def _spans(self) -> Array:
        assert self.found_spans is not None
        return self.found_spans

    @cached_property
    def _inner_rules(self) -> tuple[Rules, ...]:
        """Those of the inner PARAFAC model, in slab order. Its root is free."""
        return replaced(slab_order(self.rules, self.axis), VARYING, Rules(self.rank, self.rank))

    @cached_property
    def _starts(self) -> Starts:
        present = rows_in(self._spans, len(self.rules[self.axis].lower))
        return Starts(self._inner_rules, present, self.axis, self.rank)

    def _direct(self, slabs: Compressed) -> DirectFit:
        return DirectFit(slabs, self._spans, self.rank)

    def _coupled(self, data: AnyOperand | Compressed) -> CoupledFit:
        assert self.coupling is not None
        return CoupledFit(self.coupling, self._inner_rules, self._spans, data.mean_weight)

    # Starts

    def search(
        self, data: Compressed, init: str, rng: np.random.Generator, tol: float, max_iter: int
    ) -> Run[SlabModel]:
        """A thorough search begins on easier problems: without gaps, and with scores that are all positive."""
        if self._free_where_compressed(data):
            found = self._on_core(data).search(data.inner, init, rng, tol, max_iter)
            return found.with_model(found.model.with_loadings_times(data.bases))
        slabs = in_slab_order(data, self.axis)
        direct = self._direct(slabs)
        if max_iter < SHORTEST_SEARCH:
            return self._short_search(direct, self._starts.draw(slabs, init, rng), tol, max_iter)

        gapless = direct.with_gaps_filled(rng)
        model = self._fit_with_positive_scores(gapless, self._starts.draw(gapless.data, init, rng))
        if self.coupling is not None:
            return self._coupled(slabs).descend(slabs, self._constrained_start(model), tol, max_iter)
        model = self._search_signs(gapless, model, rng)
        return direct.descend_with_sign_changes(model, Descent(self._inner_rules, tol, max_iter))

    def complete(self, operand: AnyOperand, given: GivenLoadings, rng: np.random.Generator) -> SlabModel:
        """Fit what was not given to what was. Given profiles supply their cross-products."""
        data = Compressed.whole(operand) if operand.in_memory else compress(operand, self.search_ranks, rng)
        slabs = in_slab_order(data, self.axis)
        rules = nonnegativity_alone(self._inner_rules)
        drawn = self._starts.draw(slabs, "random", rng)
        factors = list(drawn.inner.matrices)
        for axis, F in enumerate(slab_order(given, self.axis)):
            if F is None:
                continue
            if axis == VARYING:
                factors[axis] = np.asarray(np.linalg.qr(F, "r"))
            else:
                factors[axis] = F
                rules[axis].lower[:] = F
                rules[axis].upper[:] = F
        model = self._direct(slabs).descend(drawn.with_inner(factors), Descent(rules, _EASY_TOL, SHORTEST_SEARCH)).model
        return model if self.coupling is None else self._constrained_start(model)

    def _short_search(self, direct: DirectFit, start: SlabModel, tol: float, max_iter: int) -> Run[SlabModel]:
        """Descend at once. Constrained profiles need one direct sweep first, since a start has none."""
        if self.coupling is None:
            return direct.descend(start, Descent(self._inner_rules, tol, max_iter))
        one_sweep = Descent(nonnegativity_alone(self._inner_rules), tol=0.0, max_iter=1)
        model = direct.descend(start, one_sweep).model
        return self._coupled(direct.data).descend(direct.data, self._constrained_start(model), tol, max_iter)

    def _fit_with_positive_scores(self, direct: DirectFit, start: SlabModel) -> SlabModel:
        """A rough fit under non-negativity alone, brought in line with any other rules of the inner model."""
        n_sweeps = _EARLY_SWEEPS if self.free else SHORTEST_SEARCH
        model = direct.descend(start, Descent(nonnegativity_alone(self._inner_rules), _EASY_TOL, n_sweeps)).model
        if all(_suits_any_scale_and_order(rules) for rules in self._inner_rules):
            return model
        matched = model.with_inner(fit_to_rules(model.inner, self._inner_rules).matrices)
        matched = replace(matched, profiles=model.rotations() @ matched.root)
        return self._with_feasible_inner(matched)

    def _search_signs(self, direct: DirectFit, start: SlabModel, rng: np.random.Generator) -> SlabModel:
        """A rough fit in which the scores find their signs. If those are in doubt, the best of several such fits."""
        rough = Descent(self._inner_rules, _EASY_TOL, _EARLY_SWEEPS)
        runs = [direct.descend_with_sign_changes(start, rough)]
        if self._inner_rules[SAMPLES].free and self._signs_in_doubt(runs[0].model, rng):
            for _ in range(_N_STARTS_WITH_RANDOM_SIGNS):
                other_start = self._starts.draw_with_random_signs(direct.data, rng)
                runs.append(direct.descend_with_sign_changes(other_start, rough))
        return min(runs, key=lambda run: run.loss).model

    def _signs_in_doubt(self, model: SlabModel, rng: np.random.Generator) -> bool:
        signs = np.sign(self.standard_form(model).scores)
        mixed_slabs = np.ptp(signs, axis=1) > 0
        if np.mean(mixed_slabs) > _MOST_MIXED_SLABS or model.congruence().min() < _OPPOSED:
            return True
        return rng.random() < _SHARE_COMPARED_ANYWAY

    def _constrained_start(self, model: SlabModel) -> SlabModel:
        """A start for constrained profiles, from free ones."""
        return self.feasible(with_positive_profiles(model, self._inner_rules))

    # Iterations

    def descend(self, data: Compressed, model: SlabModel, tol: float, max_iter: int) -> Run[SlabModel]:
        """The model may come from other slabs, and is cut to the rows of these."""
        if self._free_where_compressed(data):
            on_core = model.with_loadings_times(transposed(data.bases))
            found = self._on_core(data).descend(data.inner, on_core, tol, max_iter)
            return found.with_model(found.model.with_loadings_times(data.bases))
        slabs = in_slab_order(data, self.axis)
        present = rows_in(self._spans, slabs.shape[VARYING])
        model = replace(model, present=present, profiles=model.profiles * present[..., None])
        if self.coupling is not None:
            return self._coupled(slabs).descend(slabs, model, tol, max_iter)
        return self._direct(slabs).descend(model, Descent(self._inner_rules, tol, max_iter))

    def fit_new_slabs(self, operand: Operand, fitted: SlabModel, tol: float, max_iter: int) -> SlabModel:
        """The scores and profiles of new slabs, with all else held (Bro 1998, eq. 87)."""
        # In one memory layout, so that a model that was saved rounds as it did before.
        root = np.ascontiguousarray(fitted.root)
        loadings = [np.ascontiguousarray(F) for F in fitted.loadings]
        start = self._starts.with_equal_scores(operand, root, loadings)
        slabs = in_slab_order(Compressed.whole(operand), self.axis)
        direct = self._direct(slabs)
        rough = Descent(nonnegativity_alone(self._inner_rules), _EASY_TOL, SHORTEST_SEARCH, hold_loadings=True)
        model = direct.descend(start, rough).model

        if self.coupling is not None:
            return self._coupled(slabs).descend(slabs, model, tol, max_iter, hold_loadings=True).model
        final = Descent(self._inner_rules, tol, max_iter, hold_loadings=True)
        model = direct.descend_with_sign_changes(model, final).model
        if self._inner_rules[SAMPLES].pins_sign.any():
            return model
        return model.with_positive_slabs()

    def penalty(self, data: AnyOperand | Compressed, model: SlabModel) -> float:
        if self.coupling is not None:
            return self._coupled(data).penalty(model)
        return Steps(self._inner_rules, data.mean_weight).penalty(model.inner)

    def _free_where_compressed(self, data: Compressed) -> bool:
        """Whether some modes are compressed and none of them is constrained. Then their loadings can be small too."""
        by_mode = zip(data.bases, self.rules, strict=True)
        return data.reduced and all(rules.free for basis, rules in by_mode if basis is not None)

    def _on_core(self, data: Compressed) -> Self:
        """The solver for loadings in the compressed space."""
        rules = list(self.rules)
        for axis, basis in enumerate(data.bases):
            if basis is not None:
                rules[axis] = Rules(basis.shape[1], self.rank)
        return replace(self, rules=tuple(rules))

    # Forms of a model

    def feasible(self, model: SlabModel) -> SlabModel:
        model = self._with_feasible_inner(model)
        if self.coupling is None:
            return model
        return replace(model, profiles=ProfileRules(self.coupling, self._spans).project(model.profiles))

    def standard_form(self, model: SlabModel) -> SlabModel:
        return parafac2_form(model, slab_order(self.rules, self.axis))

    def as_tucker(self, operand: AnyOperand, model: SlabModel) -> tuple[Operand, Multilinear]:
        """The projected slabs and their PARAFAC model, with the modes in the operand's order."""
        inner = Multilinear(operand_order(model.inner.factors, model.axis))
        if operand.in_memory:
            data = Compressed.whole(operand)
        else:
            data = linearise(operand, model, None).approximation(1.0)
            inner = inner.times(transposed(data.bases))
        direct = DirectFit(in_slab_order(data, self.axis), spans_of(model.present), self.rank)
        projected = direct.projection(model)
        values = np.moveaxis(projected.data, VARYING, self.axis)
        weights = np.moveaxis(projected.weights, VARYING, self.axis)
        return Operand.of(values, weights), inner

    def _with_feasible_inner(self, model: SlabModel) -> SlabModel:
        """The same profiles, with nearby scores and loadings that obey their constraints."""
        by_mode = zip(self._inner_rules, model.inner.matrices, strict=True)
        return model.with_inner([F if rules.free else rules.project(F) for rules, F in by_mode])


def _suits_any_scale_and_order(rules: Rules) -> bool:
    """Whether they are bounds alone that pin no scale, and are the same for all components."""
    return rules.box and not rules.pins_scale.any() and len(set(rules.kinds)) == 1
