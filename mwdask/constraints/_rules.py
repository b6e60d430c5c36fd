"""The constraints of one mode, and the conditional least-squares step that every model uses."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mwdask._errors import InputError
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout
from mwdask.arrays._operand import kernel_ready
from mwdask.constraints._memory import Memory
from mwdask.constraints._parse import Constraints, Placed, by_mode, place
from mwdask.constraints._terms import Terms
from mwdask_kernels.least_squares import scratch, solve_rows

if TYPE_CHECKING:
    from mwdask.constraints._step import Step

_LEAST_WEIGHT = 1e-100  # of a column, as a share of the heaviest


class _Preference(NamedTuple):
    """A soft constraint: hidden copies of some columns obey it, and pull the real ones toward them."""

    columns: Array
    hidden: Array
    strength: float
    rules: "Rules"  # of the copies alone


class Rules:
    """All that is asked of one (size, rank) loading matrix.

    Attributes
    ----------
    lower, upper : ndarray (size, rank)
    free : bool
        There is no constraint.
    box : bool
        There is nothing but `lower` and `upper`.
    penalised, only_orthogonal : bool
    pins_sign, pins_scale : ndarray (rank,)
        The components that the standard form must not flip, and those that it must not rescale.
    kinds : list
        Components of one kind may change places.
    """

    def __init__(self, size: int, rank: int, placed: Sequence[Placed] = (), dim: str = "") -> None:
        self._preferences: list[_Preference] = []
        self._terms = self._break_down(size, rank, placed, dim)
        terms = self._terms
        self.lower = np.ascontiguousarray(terms.lower[:, :rank])
        self.upper = np.ascontiguousarray(terms.upper[:, :rank])

        self.free = not placed
        self.penalised = bool(self._preferences or terms.roughness or terms.ridge.any())
        other_terms = terms.shapes or terms.linear or terms.spans or terms.projections or terms.orthogonal
        self.box = not (self.penalised or other_terms)
        orthogonal_cells = [region.rows.size * region.columns.size for region in terms.orthogonal]
        self.only_orthogonal = len(placed) == 1 and orthogonal_cells == [size * rank]

        pins = np.array([terms.pins_sign, terms.pins_scale, terms.pins_place])
        for preference in self._preferences:
            pins[:, preference.columns] |= pins[:, preference.hidden]
        self.pins_sign, self.pins_scale, pins_place = pins[:, :rank]
        self.kinds = [_kind_of(component, pins_place[component], placed) for component in range(rank)]

        self._step: Step | None = None
        if not self.box:
            from mwdask.constraints import _step  # it is slow to import

            self._step = _step.Step(terms, tied=bool(self._preferences))

    @property
    def has_even_bounds(self) -> bool:
        """Whether all rows have the same bounds, and there is nothing else."""
        return self.box and bool((self.lower == self.lower[0]).all() and (self.upper == self.upper[0]).all())

    def of_rows(self, rows: Array) -> "Rules":
        """Rules that are only bounds, for some of their rows."""
        assert self.box
        shorter = copy(self)
        shorter.lower = self.lower[rows]
        shorter.upper = self.upper[rows]
        return shorter

    def with_free_rows(self, size: int) -> "Rules":
        """Rules that are only bounds, for a longer mode whose further rows have none."""
        assert self.box
        further = ((0, size - len(self.lower)), (0, 0))
        longer = copy(self)
        longer.lower = np.pad(self.lower, further, constant_values=-np.inf)
        longer.upper = np.pad(self.upper, further, constant_values=np.inf)
        return longer

    def _break_down(self, size: int, rank: int, placed: Sequence[Placed], dim: str) -> Terms:
        """The terms of a matrix with the real columns, and after them the hidden ones of each soft constraint."""
        n_hidden = sum(len(item.region.columns) for item in placed if item.parts)
        terms = Terms(dim, size, rank + n_hidden)
        width = rank
        for item in placed:
            hard = [item]
            if item.parts:
                columns = item.region.columns
                hidden = width + np.arange(len(columns))
                width += len(columns)
                on_copies = [part.moved(np.searchsorted(columns, part.region.columns)) for part in item.parts]
                rules_of_copies = Rules(size, len(columns), on_copies, dim)
                self._preferences.append(_Preference(columns, hidden, item.strength, rules_of_copies))
                hard = [part.moved(hidden[part.region.columns]) for part in on_copies]
            for constraint, region, *_ in hard:
                for column in region.columns:
                    terms.names[column].append(type(constraint).__name__)
                constraint._impose(terms, region)
        return terms

    def solve(
        self,
        gram: Array,
        rhs: Array,
        loadings: Array,
        sizes: Array | None = None,
        memory: Memory | None = None,
    ) -> Array:
        """The loadings that minimise the sum over rows of ``x G x - 2 h x``, plus ``sizes @ penalties``.

        `gram` is (1 or size, rank, rank) and `rhs` (size, rank). `loadings` are the present ones: the
        result is no worse, if they obey the rules, and keeps what the data leave undetermined. `sizes`
        is by default the mean diagonal of `gram`. Passing one `memory` throughout an iteration
        makes the steps quicker.
        """
        gram = kernel_ready(gram)
        rhs = kernel_ready(rhs)
        x = np.array(loadings, np.float64, order="C")
        rank = x.shape[1]
        if self._step is None:
            solve_rows(gram, rhs, x, self.lower, self.upper, scratch(rank))
            return x
        if sizes is None:
            sizes = gram.diagonal(axis1=1, axis2=2).mean(axis=0)
        if self.penalised:
            n_hidden = self._terms.lower.shape[1] - rank
            copies = [self._nearest(n, x, sizes, memory) for n in range(len(self._preferences))]
            x = np.hstack([x, *copies])
            gram = self._penalised_gram(gram, sizes, n_hidden)
            rhs = np.pad(rhs, ((0, 0), (0, n_hidden)))
            sizes = np.pad(sizes, (0, n_hidden))
        solution = self._step.solve(gram, rhs, x, sizes, memory or Memory())
        return np.ascontiguousarray(solution[:, :rank])

    def _penalised_gram(self, gram: Array, sizes: Array, n_hidden: int) -> Array:
        """With the ridge, and with the pull between each real column and its hidden copy."""
        ridge = np.diag(self._terms.ridge[: len(sizes)] * sizes)
        gram = np.pad(gram + ridge, ((0, 0), (0, n_hidden), (0, n_hidden)))
        for columns, hidden, strength, _ in self._preferences:
            pull = strength * sizes[columns]
            for one, other in ((columns, hidden), (hidden, columns)):
                gram[:, one, one] += pull
                gram[:, one, other] -= pull
        return gram

    def project(self, loadings: Array) -> Array:
        """Nearby loadings that obey the rules."""
        return self.solve(np.eye(loadings.shape[1])[None], loadings, loadings)

    def preferred(self, loadings: Array) -> Array:
        """`project`, after moving all the way to what the soft constraints prefer."""
        loadings = loadings.copy()
        for n, preference in enumerate(self._preferences):
            loadings[:, preference.columns] = self._nearest(n, loadings, np.ones(loadings.shape[1]), None)
        return self.project(loadings)

    def _nearest(self, n: int, loadings: Array, sizes: Array, memory: Memory | None) -> Array:
        """The nearest columns that obey the n-th soft constraint."""
        columns, _, _, rules = self._preferences[n]
        own_memory = None if memory is None else memory.preferences[n]
        weights = np.maximum(sizes[columns] / (sizes.max() or 1.0), _LEAST_WEIGHT)
        present = loadings[:, columns]
        return rules.solve(np.diag(weights)[None], present * weights, present, memory=own_memory)

    def penalties(self, loadings: Array, sizes: Array, memory: Memory | None = None) -> Array:
        """The penalty of each column, which the objective multiplies by its entry in `sizes`."""
        total = self._terms.ridge[: loadings.shape[1]] * np.sum(loadings**2, axis=0)
        for columns, matrix in self._terms.roughness:
            total[columns] += np.sum((matrix @ loadings[:, columns]) ** 2, axis=0)
        for n, (columns, _, strength, _) in enumerate(self._preferences):
            gaps = loadings[:, columns] - self._nearest(n, loadings, sizes, memory)
            total[columns] += strength * np.sum(gaps**2, axis=0)
        return total


def _kind_of(component: int, keeps_place: bool, placed: Sequence[Placed]) -> tuple[int, ...]:
    """Components are of one kind if the same constraints apply to them, and none tells them apart."""
    identity = component if keeps_place else -1
    return (identity, *(component in item.region.columns for item in placed))


def build_rules(
    constraints: Constraints,
    layout: Layout,
    ranks: Sequence[int | None],
    kept: Sequence[Array | None] | None = None,
    new_samples: bool = False,
) -> tuple[Rules | None, ...]:
    """The `Rules` of each mode, in the internal order, from an estimator's `constraints`.

    `ranks` has the number of components of each mode; None gives no rules. `kept` has the positions
    that remain in each mode. For `new_samples`, only what applies to any one sample is kept of theirs.
    """
    rules: list[Rules | None] = []
    for axis, (wanted, rank) in enumerate(zip(by_mode(constraints, layout), ranks, strict=True)):
        dim = layout.modes[axis]
        if rank is None:
            if wanted and isinstance(constraints, dict) and not new_samples:
                raise InputError(f"{dim!r} is not reduced, so it has no loadings to constrain: give it a rank")
            rules.append(None)
            continue
        rows = kept[axis] if kept else None
        is_new = new_samples and axis == 0
        placed = [place(constraint, layout, axis, rank, rows, is_new) for constraint in wanted]
        size = layout.shape[axis] if rows is None else len(rows)
        rules.append(Rules(size, rank, [item for item in placed if item is not None], dim))
    return tuple(rules)
