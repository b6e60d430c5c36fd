"""The numerical side of a decomposition: plain arrays, no labels."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from mwdask._errors import InputError
from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand, Chunked
from mwdask.arrays._compressed import SPARE_RANK, Compressed
from mwdask.arrays._multilinear import Multilinear, Parameters
from mwdask.arrays._tangent import linearise
from mwdask.constraints._rules import Rules
from mwdask.fitting._iteration import FINE_FLOOR, ROUGH_FLOOR, Run
from mwdask.fitting._steps import Steps

UNCOMPRESSED = int(np.iinfo(np.int32).max)  # the search rank of a mode that must stay whole

_SWEEPS_A_PASS = 200  # on the local approximation that one pass over chunked data gives
# Times `tol`. On complete data so small a gain is predicted well, and leaves far less, so no pass need confirm it.
_TRUSTED_GAIN = 100
_STEP_DIVISORS = 0.3, 4.0  # the least and the most by which one pass divides the step

Params = TypeVar("Params", bound=Parameters)
GivenLoadings = tuple[Array | None, ...]  # the user's start: a matrix or None for each mode


class Solver(Generic[Params]):
    """Base of the solvers. It is generic in the class that holds the model's parameters.

    `descend` works on compressed data, which is all that it takes to fit a chunked array too.
    """

    rules: Sequence[Rules | None]  # the constraints on the loadings of each mode, or None for a mode without any
    starts_from_filling = True  # whether a multilinear filling of the gaps suits the model

    def search(self, data: Compressed, init: str, rng: np.random.Generator, tol: float, max_iter: int) -> Run[Params]:
        """Fit from a start of the named kind. The model has the shape of the data before their compression."""
        raise NotImplementedError

    def descend(self, data: Compressed, model: Params, tol: float, max_iter: int) -> Run[Params]:
        """Go on from a model of that shape."""
        raise NotImplementedError

    def standard_form(self, model: Params) -> Params:
        """The same model with its scale, order and signs fixed."""
        raise NotImplementedError

    def feasible(self, model: Params) -> Params:
        """A nearby model that obeys the constraints."""
        raise NotImplementedError

    def penalty(self, data: AnyOperand | Compressed, model: Params) -> float:
        """What soft constraints add to the loss."""
        raise NotImplementedError

    def as_tucker(self, operand: AnyOperand, model: Params) -> tuple[AnyOperand, Multilinear]:
        """The data, and their model as loadings and a core, for core consistency."""
        raise NotImplementedError

    def complete(self, operand: AnyOperand, given: GivenLoadings, rng: np.random.Generator) -> Params:
        """A model from the loadings that the user gave."""
        raise InputError("this model cannot start from given loadings: use init='random'")

    @property
    def search_ranks(self) -> tuple[int, ...]:
        """How far each mode may be compressed."""
        return tuple(UNCOMPRESSED if rules is None else rules.lower.shape[1] + SPARE_RANK for rules in self.rules)

    @property
    def free(self) -> bool:
        return all(rules is None or rules.free for rules in self.rules)

    @property
    def penalised(self) -> bool:
        return any(rules is not None and rules.penalised for rules in self.rules)

    def can_shift(self, axis: int) -> bool:
        """Whether the model stays one of its kind when it is centred across a mode."""
        rules = self.rules[axis]
        return rules is None or rules.free

    @property
    def scales_with_samples(self) -> bool:
        """Whether a sample times a number has the same model, with its scores times that number."""
        return False

    def for_rows(self, axis: int, rows: Array) -> "Solver[Params] | None":
        """The solver for data in which some rows stand for a whole mode, if the model and its rules allow that."""
        return None

    def objective(self, data: AnyOperand | Compressed, model: Params) -> float:
        return data.loss(model) + self.penalty(data, model)

    def refine(self, operand: AnyOperand, model: Params, tol: float, max_iter: int) -> Run[Params]:
        """Go on from a model, on the data themselves."""
        if operand.in_memory:
            return self.descend(Compressed.whole(operand), model, tol, max_iter)
        return self._refine_by_passes(operand, self.feasible(model), tol, max_iter)

    def _refine_by_passes(self, operand: Chunked, model: Params, tol: float, max_iter: int) -> Run[Params]:
        """Each pass gives a small approximation of the data near the model, and the next model is its optimum.

        The step along the residuals adapts to how well the approximation predicted the gain, as in a
        trust-region method. A model that is worse is not taken.
        """
        tangent = linearise(operand, model, None)
        objective = tangent.loss + self.penalty(operand, model)
        step = tangent.natural_step
        floor = FINE_FLOOR if self.free else ROUGH_FLOOR
        passes = 1
        while True:
            local = tangent.approximation(step)
            proposal = self.descend(local, model, tol, _SWEEPS_A_PASS).model
            predicted_gain = (self.objective(local, model) - self.objective(local, proposal)) / step
            converged = predicted_gain <= max(tol * objective, floor * local.ssq)
            if converged or passes >= max_iter:
                return Run(model, objective, passes, converged)
            if operand.uniform and predicted_gain <= _TRUSTED_GAIN * tol * objective:
                return Run(proposal, objective - predicted_gain, passes, converged=True)

            next_tangent = linearise(operand, proposal, model)
            passes += 1
            gain = objective - next_tangent.loss - self.penalty(operand, proposal)
            if gain > 0:
                model = proposal
                tangent = next_tangent
                objective -= gain
            step /= float(np.clip(2 - gain / predicted_gain, *_STEP_DIVISORS))


class MultilinearSolver(Solver[Multilinear]):
    """Base of the solvers whose parameters are loadings and at most a core.

    A subclass has `rules`, and needs `search`, `descend` and `standard_form`.
    """

    def feasible(self, model: Multilinear) -> Multilinear:
        factors = list(model.factors)
        for axis, rules in enumerate(self.rules):
            if rules is not None and not rules.free:
                factors[axis] = rules.project(model.factor(axis))
        return model._replace(factors=tuple(factors))

    def penalty(self, data: AnyOperand | Compressed, model: Multilinear) -> float:
        if not self.penalised:
            return 0.0
        return Steps(self.rules, data.mean_weight).penalty(model)

    def as_tucker(self, operand: AnyOperand, model: Multilinear) -> tuple[AnyOperand, Multilinear]:
        return operand, model
