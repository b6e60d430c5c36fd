"""Fit PARATUCK2 by alternating least squares (Bro 1998, section 4.5).

The shared code sees the model in its Tucker form. Here it is unpacked into a list of parameters, as
`Structure` describes.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mwdask._cached import cached_property
from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._compressed import SPARE_RANK, Compressed
from mwdask.arrays._compression import compress
from mwdask.arrays._multilinear import Multilinear
from mwdask.constraints._rules import Rules
from mwdask.decomposition.paratuck2._parameters import Bounds, Interacting, Structure
from mwdask.decomposition.paratuck2._standard_form import paratuck2_form
from mwdask.decomposition.paratuck2._start import draw_start, with_equal_norms
from mwdask.decomposition.paratuck2._sweeps import Sweeper, alternate
from mwdask.decomposition.paratuck2._tucker2_start import tucker2_start, tucker2_start_suits
from mwdask.fitting._iteration import Run
from mwdask.fitting._solver import GivenLoadings, MultilinearSolver
from mwdask.fitting._starts import SHORTEST_SEARCH

_SHARE_FROM_TUCKER2 = 0.5  # of the random starts of a constrained model; those of a free one all are
_BOUNDS_ALONE_TOL = 1e-5  # of the fit under the bounds alone, which leads up to that under all constraints

# The rough fit that completes the user's loadings.
_COMPLETION_TOL = 1e-6
_COMPLETION_SWEEPS = 50


@dataclass(frozen=True, eq=False)
class Paratuck2Solver(MultilinearSolver):
    """The solver for one structure."""

    structure: Structure
    rules: tuple[Rules, ...]  # those of each block, and not of each mode

    @classmethod
    def of(cls, structure: Structure) -> Self:
        return cls(structure, tuple(block.rules for block in structure.blocks))

    @property
    def search_ranks(self) -> tuple[int, ...]:
        """A shared mode needs a dimension for each pair, and any other for each component of its side."""
        structure = self.structure
        ranks = {block.axis: structure.fixed.shape[block.side] for block in structure.blocks}
        ranks.update(dict.fromkeys(structure.shared_axes, structure.n_pairs))
        return tuple(rank + SPARE_RANK for rank in ranks.values())

    # Starts

    def search(
        self, data: Compressed, init: str, rng: np.random.Generator, tol: float, max_iter: int
    ) -> Run[Multilinear]:
        """A thorough search starts from a Tucker2 model if it can, and fits under the bounds alone first."""
        parameters = draw_start(self.structure, data, init, rng)
        if max_iter >= SHORTEST_SEARCH:
            if self._starts_from_tucker2(data, init, rng):
                parameters = self._from_tucker2(data, rng)
            if not all(rules.box for rules in self.rules):
                parameters = alternate(self._bounds_alone, data, parameters, _BOUNDS_ALONE_TOL, SHORTEST_SEARCH).model
        start = self.structure.pack(self._feasible_parameters(parameters))
        return self.descend(data, start, tol, max_iter)

    def complete(self, operand: AnyOperand, given: GivenLoadings, rng: np.random.Generator) -> Interacting:
        """Fit H, and the loadings that were not given, to those that were."""
        structure = self.structure
        data = Compressed.whole(operand) if operand.in_memory else compress(operand, self.search_ranks, rng)
        parameters = draw_start(structure, data, "random", rng)
        bounds = self._bounds()
        n_left = len(structure.fixed)
        for axis, loadings in enumerate(given):
            if loadings is None:
                continue
            by_block = np.hsplit(loadings, [n_left]) if axis in structure.shared_axes else [loadings]
            for place, F in zip(structure.modes[axis], by_block, strict=True):
                parameters[place] = F
                bounds[place] = (F, F)
        fitted = alternate(structure.with_bounds(bounds), data, parameters, _COMPLETION_TOL, _COMPLETION_SWEEPS)
        return structure.pack(fitted.model)

    def _starts_from_tucker2(self, data: Compressed, init: str, rng: np.random.Generator) -> bool:
        if not tucker2_start_suits(self.structure, data):
            return False
        return self.free or init == "svd" or rng.random() < _SHARE_FROM_TUCKER2

    def _from_tucker2(self, data: Compressed, rng: np.random.Generator) -> list[Array]:
        """That start, in the standard form of a model without constraints."""
        no_bounds = [(-np.inf, np.inf)] * len(self.structure.blocks)
        unconstrained = replace(self.structure.with_bounds(no_bounds), nonneg=False)
        parameters = paratuck2_form(unconstrained, tucker2_start(self.structure, data, rng))
        return with_equal_norms(self.structure, parameters)

    def _bounds(self) -> list[Bounds]:
        """Those of each block."""
        return [(rules.lower, rules.upper) for rules in self.rules]

    @cached_property
    def _bounds_alone(self) -> Structure:
        """The easier problem that has no constraints but the bounds."""
        return self.structure.with_bounds(self._bounds())

    # Iterations

    def descend(self, data: Compressed, model: Multilinear, tol: float, max_iter: int) -> Run[Multilinear]:
        """Alternate, and go on with the loss from the residuals if rounding error ended that."""
        structure = self.structure
        result = alternate(structure, data, structure.unpack(model), tol, max_iter)
        sweeps_left = max_iter - result.n_iter
        if not data.reduced and result.needs_finer_loss(tol, data.ssq) and sweeps_left > 0:
            result = alternate(structure, data, result.model, tol, sweeps_left, fine=True).after(result)
        return result.with_model(structure.pack(result.model))

    def penalty(self, data: AnyOperand | Compressed, model: Multilinear) -> float:
        return Sweeper(self.structure, data.mean_weight).penalty(self.structure.unpack(model))

    def can_shift(self, axis: int) -> bool:
        if axis in self.structure.shared_axes:
            return False
        (place,) = self.structure.modes[axis]
        return self.rules[place].free

    # Forms of a model

    def feasible(self, model: Multilinear) -> Interacting:
        return self.structure.pack(self._feasible_parameters(self.structure.unpack(model)))

    def standard_form(self, model: Multilinear) -> Interacting:
        return self.structure.pack(paratuck2_form(self.structure, self.structure.unpack(model)))

    def as_tucker(self, operand: AnyOperand, model: Multilinear) -> tuple[AnyOperand, Multilinear]:
        """The model with the restricted core of Bro's (1998) equation 164: a shared mode keeps only its pairs."""
        factors = list(model.matrices)
        core = model.full_core()
        first_pair = self.structure.n_components
        for axis in self.structure.shared_axes:
            factors[axis] = factors[axis][:, first_pair:]
            core = np.delete(core, slice(first_pair), axis)
        return operand, Multilinear(tuple(factors), core)

    def _feasible_parameters(self, parameters: list[Array]) -> list[Array]:
        """Nearby parameters that obey the constraints and have the fixed elements of H."""
        *loadings, H = parameters
        loadings = [F if rules.free else rules.project(F) for rules, F in zip(self.rules, loadings, strict=True)]
        if self.structure.nonneg:
            H = np.maximum(H, 0.0)
        fixed = self.structure.fixed
        return [*loadings, np.where(np.isnan(fixed), H, fixed)]
