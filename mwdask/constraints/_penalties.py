"""Constraints that are preferred and not required (Bro 1998, section 6.1, "Extent of constraints").

A loading vector's penalty is multiplied by the sum of squares of what that vector multiplies in the
model, and by the mean weight. So a strength depends neither on the data's units nor on which mode
carries the size, and a strength of 1 weighs as much as the data do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mwdask._settings import not_negative
from mwdask.constraints._base import Constraint
from mwdask.constraints._region import Region
from mwdask.constraints._terms import Roughness, Terms


@dataclass(eq=False, repr=False)
class Smooth(Constraint):
    """Penalise squared second differences, which are taken along the coordinate in units of its mean step.

    It leaves straight lines alone. Its string is ``"smooth"``.

    Parameters
    ----------
    strength : float, default 1
        It smooths over about ``strength ** 0.25`` steps to either side.
    components, labels
        As for `Constraint`.
    """

    strength: float = 1.0

    def _impose(self, terms: Terms, region: Region) -> None:
        strength = not_negative(self.strength, "the strength of Smooth")
        region = region.in_order()
        gaps = np.diff(region.steps)
        if len(gaps) < 2:
            return
        # Each inner row has a second difference, of itself and its two neighbours.
        left = gaps[:-1]
        right = gaps[1:]
        coefficients = np.array([1 / left, -1 / left - 1 / right, 1 / right]) * np.sqrt(2 * strength / (left + right))
        differences = np.tile(np.arange(len(left)), 3)
        rows = np.concatenate([region.rows[:-2], region.rows[1:-1], region.rows[2:]])
        matrix = sparse.csr_array((coefficients.ravel(), (differences, rows)), (len(left), len(terms.lower)))
        terms.roughness.append(Roughness(region.columns, matrix))


@dataclass(eq=False, repr=False)
class Ridge(Constraint):
    """Penalise the sum of squares of each component, which keeps components from cancelling each other.

    Its string is ``"ridge"``.

    Parameters
    ----------
    strength : float, default 0.001
        At 1 the penalty weighs as much as the data do.
    components, labels
        As for `Constraint`.
    """

    strength: float = 0.001
    _row_wise: ClassVar[bool] = True

    def _impose(self, terms: Terms, region: Region) -> None:
        strength = not_negative(self.strength, "the strength of Ridge")
        if len(region.rows) == len(terms.lower):
            terms.ridge[region.columns] += strength
        else:
            chosen_rows = sparse.eye_array(len(terms.lower)).tocsr()[region.rows]
            terms.roughness.append(Roughness(region.columns, np.sqrt(strength) * chosen_rows))


@dataclass(eq=False, repr=False)
class Soft(Constraint):
    """Penalise the squared distance to the nearest loadings that obey a constraint.

    Parameters
    ----------
    constraint : str, constraint, or list of them
        Any hard constraints.
    strength : float, default 1
        0 is no constraint, 1 goes about halfway, and a large one is the hard constraint.
    components, labels
        As for `Constraint`.
    """

    constraint: str | Constraint | Sequence[str | Constraint]
    strength: float = 1.0


@dataclass(eq=False, repr=False)
class Target(Constraint):
    """Pull loadings toward known values, such as a pure spectrum: ``Soft(Fixed(values), strength)``.

    Parameters
    ----------
    values : number, vector (label,) or matrix (label, component)
        As for `Fixed`.
    strength : float, default 1
        As for `Soft`.
    components, labels
        As for `Constraint`.
    """

    values: ArrayLike
    strength: float = 1.0
