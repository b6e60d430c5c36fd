"""The base of the decompositions whose parameters are a matrix of loadings for each mode, and at most a core."""

from typing import cast

import numpy as np

from mwdask._errors import DataWarning, warn
from mwdask._storable import State
from mwdask._types import Mode, Seed, Standardise
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import Checked
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._layout import Layout
from mwdask.arrays._multilinear import Multilinear, ranks_of
from mwdask.constraints._parse import Constraints
from mwdask.constraints._rules import Rules, build_rules
from mwdask.decomposition._base import Decomposition, ObservedPart
from mwdask.fitting._categories import OptimalScaling
from mwdask.fitting._given_loadings import Init
from mwdask.fitting._results import padded_model
from mwdask.fitting._robust import KINDS
from mwdask.fitting._scores import Projection, project, project_robustly
from mwdask.fitting._stored_fit import StoredFit, restore_fit
from mwdask.fitting._traits import Components
from mwdask.preprocessing._standardise import Standardisation
from mwdask.runner._blas import serial_blas


class MultilinearDecomposition(Decomposition[Multilinear]):
    """A subclass declares its `_traits` and builds its `_solver`. `PARAFAC` describes the settings."""

    def __init__(
        self,
        n_components: int = 2,
        *,
        constraints: Constraints = None,
        center: Standardise = False,
        scale: Standardise = False,
        robust: str | None = None,
        optimal_scaling: str | OptimalScaling | None = None,
        sample_dim: Mode | None = None,
        n_starts: int | None = None,
        init: Init = "svd",
        tol: float = 1e-10,
        max_iter: int = 5000,
        random_state: Seed = 0,
    ) -> None:
        self.n_components = n_components
        self.constraints = constraints
        self.center = center
        self.scale = scale
        self.robust = robust
        self.optimal_scaling = optimal_scaling
        self.sample_dim = sample_dim
        self.n_starts = n_starts
        self.init = init
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def _rules(self, data: Checked) -> tuple[Rules | None, ...]:
        """The user's constraints on each mode, for the solver."""
        return build_rules(self.constraints, data.layout, self._ranks(data.inner), data.kept)

    def _tucker_form_constraints(self, layout: Layout) -> Constraints:
        """The constraints that hold for the loadings as `Multilinear` has them, which new samples are fitted to."""
        return self.constraints

    def _may_rotate(self) -> bool:
        return self._traits.components is Components.ROTATABLE and self.constraints is None

    def _free_core_elements(self) -> Array | None:
        core = self._fit.model.core
        if core is None or self._traits.components is not Components.LINKED:
            return None
        return core != 0

    def _padded(self, model: Multilinear, data: Checked) -> Multilinear:
        return padded_model(model, data)

    def _restore(self, state: State) -> None:
        self._keep(*restore_fit(cast(StoredFit, state)))

    # New samples

    def _scores_in(self, model: Multilinear) -> Array:
        scores = model.factors[0]
        if scores is None:  # the samples are not reduced: each has its own slice of the core
            return model.full_core().reshape(model.shape[0], -1)
        return scores

    def _project(self, data: Labelled) -> tuple[Multilinear, Standardisation]:
        observed = self._observed_part(data, new_samples=True)
        with serial_blas():
            model, standardisation = self._project_observed(observed)

        empty = np.flatnonzero(observed.data.operand.counts()[0] == 0)
        if empty.size:
            warn(DataWarning(f"no cell is observed for {data.layout.describe(0, empty)}: its scores are NaN"))
            by_sample = model.full_core() if model.factors[0] is None else model.factor(0)
            by_sample[empty] = np.nan

        standardisation = standardisation.each(observed.data.pad)
        if 0 in standardisation.recipe.center:  # with NaN again where it is unknown
            standardisation = standardisation.with_offset(0, self._fit.standardisation.offset(0))
        return padded_model(model, observed.data), standardisation

    def _project_observed(self, observed: ObservedPart[Multilinear]) -> Projection:
        """Constraints across the samples hold only for the training samples, by label."""
        (operand, layout, kept), model, standardisation = observed
        dim = layout.sample_dim
        is_training = dim in layout.coords and layout.index(dim).equals(self._layout.index(dim))
        constraints = self._tucker_form_constraints(layout)
        rules = build_rules(constraints, layout, ranks_of(model), kept, new_samples=not is_training)
        reweighting = self._fit.reweighting
        if reweighting is not None and self.robust is not None and self.robust in KINDS:
            return project_robustly(operand, model, standardisation, rules, self.robust, reweighting.scale)
        return project(operand, model, standardisation, rules)
