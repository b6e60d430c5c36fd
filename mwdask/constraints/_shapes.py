"""Constraints on the shape of each loading vector, and orthogonality (Bro 1998, sections 6.2 and 6.4).

A shape runs along the coordinate if that holds numbers or times, and else along the positions.
"""

from dataclasses import dataclass

from mwdask.constraints._base import Constraint
from mwdask.constraints._region import Region
from mwdask.constraints._terms import Terms
from mwdask_kernels.shapes import DECREASING, INCREASING, SYMMETRIC, UNIMODAL


@dataclass(eq=False, repr=False)
class Increasing(Constraint):
    """The loadings never fall as the coordinate rises. Its string is ``"increasing"``.

    Parameters
    ----------
    components, labels
        As for `Constraint`.
    """

    def _impose(self, terms: Terms, region: Region) -> None:
        terms.add_shape(INCREASING, region)


@dataclass(eq=False, repr=False)
class Decreasing(Constraint):
    """The loadings never rise as the coordinate rises. Its string is ``"decreasing"``.

    Parameters
    ----------
    components, labels
        As for `Constraint`.
    """

    def _impose(self, terms: Terms, region: Region) -> None:
        terms.add_shape(DECREASING, region)


@dataclass(eq=False, repr=False)
class Unimodal(Constraint):
    """The loadings rise to one top and then fall. They may be negative. Its string is ``"unimodal"``.

    Parameters
    ----------
    components, labels
        As for `Constraint`.
    """

    def _impose(self, terms: Terms, region: Region) -> None:
        terms.add_shape(UNIMODAL, region)


@dataclass(eq=False, repr=False)
class Symmetric(Constraint):
    """The loadings mirror about their highest point, as far as both sides reach. Its string is ``"symmetric"``.

    That point lies on a label or midway between two, and the labels must be evenly spaced.

    Parameters
    ----------
    components, labels
        As for `Constraint`.
    """

    def _impose(self, terms: Terms, region: Region) -> None:
        terms.add_shape(SYMMETRIC, region)


@dataclass(eq=False, repr=False)
class Orthogonal(Constraint):
    """The loading vectors are at right angles to each other. Its string is ``"orthogonal"``.

    Parameters
    ----------
    components, labels
        As for `Constraint`.
    """

    def _impose(self, terms: Terms, region: Region) -> None:
        if len(region.columns) > len(region.rows):
            problem = f"ask for {len(region.columns)} orthogonal vectors of length {len(region.rows)}"
            raise terms.conflict(region.columns, problem)
        if len(region.columns) > 1:
            terms.orthogonal.append(region)
