"""Tucker: ``x[i, j, k] = sum over p, q, r of g[p, q, r] a[i, p] b[j, q] c[k, r]``, for any number of modes.

Tucker (1966); Bro, *Multi-way analysis in the food industry* (1998), sections 3.6 and 4.6; Henrion,
Chemometrics and Intelligent Laboratory Systems 25 (1994) 1-23.
"""

from collections.abc import Sequence
from copy import copy
from math import prod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import InputError, listing
from mwdask._settings import one_of
from mwdask._storable import State, stored_data
from mwdask._types import Mode, Ranks, Seed, Standardise
from mwdask.arrays._algebra import Array, unfold
from mwdask.arrays._checked import Checked, KeptSlices
from mwdask.arrays._layout import Layout
from mwdask.arrays._multilinear import Multilinear, ranks_of
from mwdask.constraints._parse import Constraints
from mwdask.constraints._rules import Rules, build_rules
from mwdask.decomposition._multilinear import MultilinearDecomposition
from mwdask.decomposition.tucker._pattern import parse_pattern
from mwdask.decomposition.tucker._ranks import GivenRanks, default_ranks, parse_ranks, rank_problem
from mwdask.decomposition.tucker._rotation import diagonal_modes, to_diagonal, to_simple_core, to_simple_loadings
from mwdask.decomposition.tucker._solver import TuckerSolver
from mwdask.fitting._categories import OptimalScaling
from mwdask.fitting._factors import Factors
from mwdask.fitting._given_loadings import Init
from mwdask.fitting._traits import Components, Sizing, Traits

_LARGEST_BOUNDED_CORE = 2000  # its Gram matrix is formed


class Tucker(MultilinearDecomposition):
    """The Tucker3 model of an array of any order, and Tucker2 and Tucker1.

    Each mode has components of its own, and a small core says how strongly they combine::

        x[i, j, k] = sum over p, q, r of g[p, q, r] a[i, p] b[j, q] c[k, r] + e[i, j, k]

    The solution is not unique, since the core makes up for a rotation of any mode. `rotate` gives simpler forms.

    Parameters
    ----------
    n_components : tuple, dict by dim, or int, optional
        The rank of each mode, or one for all. None in a tuple, or a dim that a dict omits, leaves
        that mode unreduced. By default every mode has two components, where it can.
    core : boolean array, optional
        True for the elements of the core that are free; the others are zero. It gives the ranks
        if `n_components` does not.
    nonneg_core : bool, default False
        Whether the elements of the core must be zero or more.
    constraints, center, scale, robust, optimal_scaling, sample_dim, tol, max_iter, random_state
        As for `PARAFAC`.
    n_starts : int, optional
        The number of starts, of which the best is kept. By default 5, or 1 if `init` holds loadings.
    init : "svd", "random", fitted model, or loadings as a list or a dict by dim, default "svd"
        The first start, as for `PARAFAC`.

    Attributes
    ----------
    factors_ : mapping of DataArray (dim, component)
        The loadings, by dim name or by position. They are the identity for a mode that is not reduced.
    core_ : DataArray
        A reduced mode has the dim ``<dim>_component``, and any other keeps its own.
    scaled_factors_ : mapping of DataArray (dim, component)
        Each loading vector times the size of its slice of the core, for plots.
    loss_, explained_, n_iter_, converged_, starts_, weights_, quantified_, n_features_in_
        As for `PARAFAC`.

    Notes
    -----
    Unconstrained loadings are orthonormal and lie on principal axes: in each mode the slices of the
    core are orthogonal and ordered by size. Each loading vector has a positive sum of cubes.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.tucker((20, 10, 8), (3, 2, 3)).X
    >>> mw.Tucker((3, 2, 3)).fit(X).core_.shape
    (3, 2, 3)
    """

    _traits = Traits(Components.ROTATABLE, Sizing.RANK_BY_MODE, free_loadings=True, fits_in_blocks=True)
    _default_starts = 5
    n_components: GivenRanks | None

    def __init__(
        self,
        n_components: GivenRanks | None = None,
        *,
        core: ArrayLike | None = None,
        nonneg_core: bool = False,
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
        self.core = core
        self.nonneg_core = nonneg_core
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

    # Settings

    def _wanted_ranks(self, layout: Layout) -> Ranks:
        """`n_components` in the internal order, not yet checked against the sizes."""
        if self.n_components is not None:
            return parse_ranks(self.n_components, layout)
        if self.core is not None:
            return parse_ranks(np.shape(self.core), layout)
        return default_ranks(layout)

    def _ranks(self, layout: Layout) -> Ranks:
        ranks = self._wanted_ranks(layout)
        problem = rank_problem(ranks, layout)
        if problem:
            raise InputError(problem)
        return ranks

    @property
    def _restricts_core(self) -> bool:
        return self.core is not None or bool(self.nonneg_core)

    def _pattern(self, slices: KeptSlices, ranks: Ranks) -> Array | None:
        return None if self.core is None else parse_pattern(self.core, ranks, slices)

    def _solver(self, data: Checked) -> TuckerSolver:
        ranks = self._ranks(data.inner)
        rules = build_rules(self.constraints, data.layout, ranks, data.kept)
        if not self._restricts_core:
            rules = tuple(_without_orthogonality(mode) for mode in rules)
        solver = TuckerSolver(ranks, rules, self._pattern(data.slices, ranks), bool(self.nonneg_core))
        core_size = prod(rank for rank in ranks if rank is not None)
        if (self._restricts_core or solver.penalised) and core_size > _LARGEST_BOUNDED_CORE:
            raise InputError(
                f"a core under constraints or penalties can have {_LARGEST_BOUNDED_CORE} elements, "
                f"but this one has {core_size}: lower the ranks"
            )
        return solver

    # Results

    @property
    def scaled_factors_(self) -> Factors:
        """The loadings times the root sum of squares of their slices of the core (Henrion, eq. 13 and 14)."""
        check_is_fitted(self)
        core = np.nan_to_num(self._fit.model.full_core())
        scaled = list(self._fit.model.factors)
        for axis, loadings in enumerate(scaled):
            if loadings is not None:
                scaled[axis] = loadings * np.linalg.norm(unfold(core, axis), axis=1)
        return Factors(self._layout, tuple(scaled))

    def _free_core_elements(self) -> Array | None:
        return self._pattern(KeptSlices(self._layout, self._kept()), ranks_of(self._fit.model))

    # Rotation

    def rotate(self, method: str = "diagonal", dim: Mode | None = None) -> Self:
        """Make a model with the same fit and a simpler form. Only modes without constraints are rotated.

        Parameters
        ----------
        method : {"diagonal", "slices", "varimax"}, default "diagonal"
            "diagonal" puts as much as it can on the body diagonal of the core, and "slices" on the
            diagonal of each slice. "varimax" makes a few elements of the core large and the rest small.
        dim : dim or position, optional
            For "slices", the mode that numbers the slices: by default those that are not reduced, or
            else the last. For "varimax", a mode whose loadings are made simple in place of the core.

        Returns
        -------
        Tucker
            A new fitted model. This one does not change.
        """
        check_is_fitted(self)
        model = self._rotated_parameters(method, dim)
        rotated = copy(self)
        rotated._keep(self._layout, self._fit._replace(model=model))
        return rotated

    def _rotated_parameters(self, method: str, dim: Mode | None) -> Multilinear:
        model = self._fit.model
        free = self._rotatable_modes()
        if one_of(method, "method", ("diagonal", "slices", "varimax")) != "varimax":
            tied = diagonal_modes(model, self._layout, method, dim)
            self._check_any_rotatable(tied, free)
            return to_diagonal(model, free, tied)
        if dim is None:
            self._check_any_rotatable(range(len(model.factors)), free)
            return to_simple_core(model, free)
        axis = self._layout.axis(dim, "dim")
        self._check_any_rotatable([axis], free)
        return to_simple_loadings(model, axis)

    def _may_rotate(self) -> bool:
        return self.constraints is None and not self._restricts_core

    def _rotatable_modes(self) -> list[int]:
        """The modes whose loadings stay valid when they are rotated."""
        if self._restricts_core:
            raise InputError("a rotation would undo the restrictions on the core: fit it without them first")
        rules = build_rules(self.constraints, self._layout, ranks_of(self._fit.model), self._kept())
        return [axis for axis, mode in enumerate(rules) if mode is not None and (mode.free or mode.only_orthogonal)]

    def _check_any_rotatable(self, axes: Sequence[int], free: Sequence[int]) -> None:
        if not set(axes) & set(free):
            raise InputError(
                f"nothing can be rotated in {listing(self._layout.modes[axis] for axis in axes)}: "
                "that takes a mode that is reduced and has no constraints"
            )

    # In a store the name "core" is taken by the setting, if there is one.

    def _export(self) -> State:
        state = super()._export()
        if self.core is None:
            return state
        return {**state, "data": stored_data(state).rename(core="restricted_core")}

    def _restore(self, state: State) -> None:
        data = stored_data(state)
        if "restricted_core" in data:
            data = data.rename(restricted_core="core")
        super()._restore({**state, "data": data})


def _without_orthogonality(rules: Rules | None) -> Rules | None:
    """With a free core, orthogonal loadings are only a matter of rotation, which the standard form sees to."""
    if rules is None or not rules.only_orthogonal:
        return rules
    return Rules(*rules.lower.shape)
