"""Trilinear loadings from an eigenproblem, without iteration.

Two combinations of the slices of a trilinear array are ``B D1 C'`` and ``B D2 C'``, with D diagonal. Such a pair is
called a pencil, and its generalised eigenvectors are the columns of ``inv(C')``. Sanchez and Kowalski, Journal of
Chemometrics 4 (1990) 29-45; Bro (1998), section 3.3. With more than three modes, some are merged first.
"""

from collections.abc import Sequence
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from mwdask.arrays._algebra import Array, khatri_rao, multi_product, unfold, unit_columns
from mwdask.arrays._multilinear import Multilinear

_RANDOM_PENCILS = 8  # tried besides that of the two leading combinations of the slices
_NOTHING = 1e-9  # of the array's norm
_IDLE_SIZE = 1e-3  # of the array's norm: the size in a start of a component that the array does not need
_RANK_ONE = 1e-6  # of a slice's norm: a smaller second singular value is rounding error
_DEPENDENT = 1e-12  # a singular value of the regression for the scores, as a share of the largest


class DirectSolution(NamedTuple):
    """Loadings (size, rank) for each mode."""

    factors: list[Array]
    real: bool  # whether all eigenvalues were real. If not, some components are not resolved


class _Grouping(NamedTuple):
    """A way to see an array as a cube: the axes that are merged into each of its three modes."""

    slices: tuple[int, ...]
    rows: tuple[int, ...]
    columns: tuple[int, ...]

    def cube(self, array: Array) -> Array:
        shape = [prod(array.shape[axis] for axis in group) for group in self]
        return array.transpose(*self.slices, *self.rows, *self.columns).reshape(shape)


def direct_start(core: Array, rank: int, rng: np.random.Generator) -> list[Array]:
    """Loadings (size, rank) for each mode of a small array, of equal lengths and with no column of zeros."""
    factors = direct_loadings(core, rank, rng).factors
    scores = factors[0]
    norm = np.linalg.norm(core) or 1.0
    sizes = np.linalg.norm(scores, axis=0)
    idle = sizes <= _NOTHING * norm
    scores[:, idle] = unit_columns(rng.standard_normal((len(core), idle.sum())))
    lengths = np.where(idle, _IDLE_SIZE * norm, sizes) ** (1 / core.ndim)
    return [unit_columns(F) * lengths for F in factors]


def direct_loadings(array: Array, rank: int, rng: np.random.Generator) -> DirectSolution:
    """Loadings of length one, and scores that carry the size.

    Where the modes are too small for `rank` components at once, the rest come from the residuals.
    Components that the array does not need have scores of zero.
    """
    floor = _NOTHING * float(np.linalg.norm(array))
    factors: list[Array] = [np.empty((size, 0)) for size in array.shape]
    real = True
    residuals = array
    n_lacking = rank
    while n_lacking and np.linalg.norm(residuals) > floor:
        more = _from_one_eigenproblem(residuals, n_lacking, floor, rng)
        factors = _with_scores(array, _side_by_side(factors[1:], more.factors[1:]))
        real = real and more.real
        residuals = array - Multilinear(tuple(factors)).dense()
        n_lacking = rank - factors[0].shape[1]

    spare = [unit_columns(rng.standard_normal((size, n_lacking))) for size in array.shape]
    spare[0] *= 0
    return DirectSolution(_side_by_side(factors, spare), real)


def _from_one_eigenproblem(array: Array, most: int, floor: float, rng: np.random.Generator) -> DirectSolution:
    """As many components as one eigenproblem can give, up to `most`. All their columns have length one."""
    if array.ndim == 2:
        left, values, right = np.linalg.svd(array, full_matrices=False)
        rank = int(np.clip(np.sum(values > floor), 1, most))
        return DirectSolution([left[:, :rank], right[:rank].T], real=True)

    capacities = {grouping: _capacity(grouping.cube(array), most, floor) for grouping in _groupings(array.ndim)}
    grouping = max(capacities, key=lambda grouping: capacities[grouping])
    cube = grouping.cube(array)
    bases = [_leading_basis(cube, axis, capacities[grouping]) for axis in range(cube.ndim)]
    solution = _from_best_pencil(multi_product(cube, [basis.T for basis in bases]), rng)

    factors: dict[int, Array] = {}
    for group, basis, F in zip(grouping, bases, solution.factors, strict=True):
        unmerged = _unmerged(basis @ F, [array.shape[axis] for axis in group])
        factors.update(zip(group, unmerged, strict=True))
    return DirectSolution([factors[axis] for axis in range(array.ndim)], solution.real)


# From an array of any order to a small cube, and back


def _groupings(n_modes: int) -> list[_Grouping]:
    """The ways to see an array as slices, rows and columns. Those that slice along the samples come first."""
    groupings = []
    for sliced in range(n_modes):
        first, *others = (axis for axis in range(n_modes) if axis != sliced)
        for n_more_rows in range(len(others)):
            for more_rows in combinations(others, n_more_rows):
                columns = tuple(axis for axis in others if axis not in more_rows)
                groupings.append(_Grouping((sliced,), (first, *more_rows), columns))
    return groupings


def _capacity(cube: Array, most: int, floor: float) -> int:
    """The number of components that a cube can resolve: the rank of its rows and of its columns."""
    row_rank = int(np.linalg.matrix_rank(unfold(cube, 1), floor))
    column_rank = int(np.linalg.matrix_rank(unfold(cube, 2), floor))
    return max(1, min(most, row_rank, column_rank))


def _leading_basis(cube: Array, axis: int, rank: int) -> Array:
    """The leading singular vectors of a mode. Their peaks are made positive, since the pencils see their signs."""
    basis = np.linalg.svd(unfold(cube, axis), full_matrices=False).U[:, :rank]
    peaks = basis[np.abs(basis).argmax(axis=0), np.arange(basis.shape[1])]
    return basis * np.sign(peaks)


def _unmerged(loadings: Array, sizes: Sequence[int]) -> list[Array]:
    """The loadings of some modes of these `sizes`, from those of the one mode into which they were merged."""
    by_component = [_leading_vectors(column.reshape(sizes)) for column in loadings.T]
    return [np.column_stack(vectors) for vectors in zip(*by_component, strict=True)]


# The eigenproblem


def _from_best_pencil(cube: Array, rng: np.random.Generator) -> DirectSolution:
    """One pencil can be blind to a component, as with pure standards. So a few are tried."""
    n_slices = len(cube)
    pencils: list[Array] = [np.eye(2, n_slices)]
    if n_slices > 2:
        pencils.extend(rng.standard_normal((_RANDOM_PENCILS, 2, n_slices)))

    def misfit(solution: DirectSolution) -> float:
        return float(np.linalg.norm(cube - Multilinear(tuple(solution.factors)).dense()))

    return min((_from_pencil(cube, pencil) for pencil in pencils), key=misfit)


def _from_pencil(cube: Array, pencil: Array) -> DirectSolution:
    """The loadings of a cube of square slices. `pencil` (2, slice) has the weights of two combinations of them."""
    first, second = np.tensordot(pencil, cube / np.linalg.norm(cube), 1)
    (values, _), vectors = eig(second, first, homogeneous_eigvals=True)
    vectors = np.array(vectors, complex)
    real = True
    for position in np.flatnonzero(values.imag > 0):
        conjugates = slice(position, position + 2)
        vectors[:, conjugates] = _real_axes(vectors[:, position])
        # Equal eigenvalues turn complex by rounding alone, and then the vectors still isolate their components.
        real = real and _isolate_components(cube, vectors[:, conjugates].real)
    vectors = unit_columns(np.nan_to_num(vectors.real))

    # The cube times an eigenvector is one component's matrix (slice, row), which has rank one.
    components = np.moveaxis(cube @ vectors, 2, 0)
    row_loadings = np.column_stack([_leading_vectors(component)[1] for component in components])
    column_loadings = np.linalg.pinv(vectors).T
    return DirectSolution(_with_scores(cube, [row_loadings, column_loadings]), real)


def _real_axes(vector: Array) -> Array:
    """The two principal axes of the real plane that a conjugate pair spans (Li, Hamilton and Gemperline 1992)."""
    turned = vector * np.exp(-0.5j * np.angle(vector @ vector))
    return np.column_stack([turned.real, turned.imag])


def _isolate_components(cube: Array, vectors: Array) -> bool:
    """Whether the cube times each of the vectors has rank one."""
    matrices = (cube @ unit_columns(vectors)).T
    return all(np.linalg.matrix_rank(matrix, _RANK_ONE * np.linalg.norm(matrix)) <= 1 for matrix in matrices)


def _leading_vectors(array: Array) -> list[Array]:
    """The first singular vector of each mode."""
    return [np.linalg.svd(unfold(array, axis), full_matrices=False).U[:, 0] for axis in range(array.ndim)]


def _with_scores(array: Array, loadings: Sequence[Array]) -> list[Array]:
    """The least-squares scores for the loadings of the other modes, and then those loadings at length one."""
    unit_loadings = [unit_columns(F) for F in loadings]
    scores = np.linalg.lstsq(khatri_rao(unit_loadings), unfold(array, 0).T, rcond=_DEPENDENT)[0].T
    return [scores, *unit_loadings]


def _side_by_side(factors: Sequence[Array], more: Sequence[Array]) -> list[Array]:
    return [np.hstack(pair) for pair in zip(factors, more, strict=True)]
