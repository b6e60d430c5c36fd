"""The constraints on the profiles. Each slab has its own `Rules`, since slabs differ in their rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout
from mwdask.constraints._base import Constraint
from mwdask.constraints._memory import Memory
from mwdask.constraints._parse import place
from mwdask.constraints._rules import Rules
from mwdask.decomposition.parafac2._spans import rows_in
from mwdask_kernels.least_squares import scratch, solve_rows


@dataclass(frozen=True, eq=False)
class Coupling:
    """The constraints on the profiles, and how firmly those are held to equal cross-products."""

    constraints: Sequence[Constraint]
    layout: Layout
    axis: int  # of the varying mode
    positions: Array  # in the layout, of the operand's rows along the varying mode
    rank: int
    strength: float
    _rules_by_span: dict[tuple[int, int], Rules] = field(default_factory=dict, init=False)

    def rules(self, first: int, stop: int) -> Rules:
        """Those of a slab that has these rows."""
        if (first, stop) not in self._rules_by_span:
            self._rules_by_span[first, stop] = self._build_rules(self.positions[first:stop])
        return self._rules_by_span[first, stop]

    def _build_rules(self, rows: Array) -> Rules:
        placed = [place(constraint, self.layout, self.axis, self.rank, rows, False) for constraint in self.constraints]
        applying = [item for item in placed if item is not None]
        return Rules(len(rows), self.rank, applying, self.layout.modes[self.axis])


class _Slab(NamedTuple):
    rows: slice
    rules: Rules
    memory: Memory  # from which its solvers go on


class ProfileRules:
    """What `Rules` does for one loading matrix, for the profiles (K, J, R) of all slabs. It lasts for one run."""

    def __init__(self, coupling: Coupling, spans: Array) -> None:
        self._slabs = [
            _Slab(slice(first, stop), coupling.rules(first, stop), Memory()) for first, stop in spans.tolist()
        ]
        self.present = rows_in(spans, len(coupling.positions))
        self.penalised = any(slab.rules.penalised for slab in self._slabs)
        self.box = all(slab.rules.box for slab in self._slabs)

        # The bounds (K J, R) of all rows. They hold a row that its slab lacks at zero.
        lower, upper = np.zeros((2, *self.present.shape, coupling.rank))
        for k, (rows, rules, _) in enumerate(self._slabs):
            lower[k, rows] = rules.lower
            upper[k, rows] = rules.upper
        self.lower = lower.reshape(-1, coupling.rank)
        self.upper = upper.reshape(-1, coupling.rank)

    def solve(self, grams: Array, rhs: Array, profiles: Array, sizes: Array) -> None:
        """Improve `profiles` in place, from `grams` (K, 1 or J, R, R), `rhs` (K, J, R) and `sizes` (K, R)."""
        gram_for_each_row = grams.shape[1] > 1
        if self.box and gram_for_each_row:  # then one call serves the rows of all slabs
            R = profiles.shape[-1]
            all_rows = profiles.reshape(-1, R)
            solve_rows(grams.reshape(-1, R, R), rhs.reshape(-1, R), all_rows, self.lower, self.upper, scratch(R))
            return
        for k, (rows, rules, memory) in enumerate(self._slabs):
            gram = grams[k, rows] if gram_for_each_row else grams[k]
            profiles[k, rows] = rules.solve(gram, rhs[k, rows], profiles[k, rows], sizes[k], memory)
        profiles[~self.present] = 0.0

    def project(self, profiles: Array) -> Array:
        """Nearby profiles that obey the rules."""
        projected = np.zeros(profiles.shape)
        for k, (rows, rules, _) in enumerate(self._slabs):
            projected[k, rows] = rules.project(profiles[k, rows])
        return projected

    def penalties(self, profiles: Array, sizes: Array) -> Array:
        """(K, R): the penalty of each profile, which the objective multiplies by its entry in `sizes`."""
        penalties = np.empty(sizes.shape)
        for k, (rows, rules, memory) in enumerate(self._slabs):
            penalties[k] = rules.penalties(profiles[k, rows], sizes[k], memory)
        return penalties
