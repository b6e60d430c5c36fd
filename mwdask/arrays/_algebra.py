"""Products of arrays along their modes, and ways to cut an array into parts."""

import itertools
from collections.abc import Iterator, Sequence
from math import prod
from typing import TypeVar

import numpy as np

from mwdask_kernels.contraction import multiply

Array = np.ndarray
Window = tuple[slice, ...]  # a block of an array
Rows = slice | Array  # of one mode
Kept = tuple[Array | None, ...]  # for each mode the positions that remain, or None for all
Item = TypeVar("Item")

TINY = 1e-300  # in place of a divisor of zero, whose dividend is zero too
WORTH_A_KERNEL = 20_000  # cells from which a kernel is quicker than NumPy

_THIN = 24  # vectors up to which the kernel's product is quicker than BLAS's
_THIN_REDUCTION = 4  # a mode product counts as thin if it shrinks its mode at least this many times


# Products


def thin_product(vectors: Array, matrix: Array) -> Array:
    """``vectors @ matrix``, in the precision of the matrix. For a few vectors it is up to twice as quick."""
    stored = matrix if matrix.flags.c_contiguous else matrix.T
    suits_kernel = stored.dtype == np.float64 and stored.flags.c_contiguous and stored.flags.behaved
    if not suits_kernel or matrix.size < WORTH_A_KERNEL or not 1 < len(vectors) <= _THIN:
        if matrix.dtype == np.float32:
            vectors = vectors.astype(np.float32)
        return vectors @ matrix
    given = np.array(vectors, np.float64, order="C")
    result = np.empty((len(vectors), matrix.shape[1]))
    # The last two arguments ask for part 0 of 1, which is the whole product.
    if stored is matrix:
        multiply(stored, given, result, False, 0, 1)  # result = given @ stored
    else:
        multiply(stored, result, given, True, 0, 1)  # result = given @ stored.T
    return result


def mode_product(array: Array, matrix: Array, axis: int) -> Array:
    """Multiply every fibre along `axis` by `matrix` (new size, old size), with no unfolded copy."""
    before = array.shape[:axis]
    after = array.shape[axis + 1 :]
    is_thin = (
        array.size >= WORTH_A_KERNEL
        and array.dtype == np.float64
        and len(matrix) <= min(_THIN, matrix.shape[1] / _THIN_REDUCTION)
    )
    if prod(after) == 1:
        fibres = array.reshape(-1, array.shape[axis])
        result = np.ascontiguousarray(thin_product(matrix, fibres.T).T) if is_thin else fibres @ matrix.T
    elif is_thin and prod(before) == 1:
        result = thin_product(matrix, array.reshape(array.shape[axis], -1))
    else:
        result = matrix @ array.reshape(prod(before), array.shape[axis], -1)
    return result.reshape(*before, len(matrix), *after)


def multi_product(array: Array, matrices: Sequence[Array | None]) -> Array:
    """`mode_product` along every mode that has a matrix, in the order that keeps the array smallest."""
    given = [(axis, matrix) for axis, matrix in enumerate(matrices) if matrix is not None]
    for axis, matrix in sorted(given, key=growth):
        array = mode_product(array, matrix, axis)
    return array


def growth(axis_and_matrix: tuple[int, Array]) -> float:
    """The factor by which a mode product changes the size of an array."""
    new_size, old_size = axis_and_matrix[1].shape
    return new_size / old_size


def transposed(matrices: Sequence[Array | None]) -> list[Array | None]:
    return [None if matrix is None else matrix.T for matrix in matrices]


def chained(left: Array | None, right: Array | None) -> Array | None:
    """``left @ right``, where None is the identity."""
    if left is None:
        return right
    if right is None:
        return left
    return left @ right


def unfold(array: Array, axis: int) -> Array:
    """The matrix with a row for each slice along `axis`."""
    return np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)


def fold(matrix: Array, axis: int, other_sizes: Sequence[int]) -> Array:
    """The inverse of `unfold`, given the sizes of the other modes."""
    return np.moveaxis(matrix.reshape(len(matrix), *other_sizes), 0, axis)


def khatri_rao(factors: Sequence[Array]) -> Array:
    """The column-wise Kronecker product. The last factor's rows vary fastest."""
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, None] * factor).reshape(-1, factor.shape[1])
    return product


def cosines(a: Array, b: Array) -> Array:
    """The cosine of every column of `a` with every column of `b`, over the rows that are NaN in neither."""
    rows = ~(np.isnan(a).any(axis=1) | np.isnan(b).any(axis=1))
    return unit_columns(a[rows]).T @ unit_columns(b[rows])


def unit_columns(matrix: Array) -> Array:
    """A column of zeros stays one."""
    return matrix / np.maximum(np.linalg.norm(matrix, axis=0), TINY)


# Parts


def windows(shape: tuple[int, ...], cells: int) -> Iterator[Window]:
    """Blocks of at most about `cells` that cover an array, cut along its leading modes."""
    cuts = []
    for axis, size in enumerate(shape):
        longest = max(1, cells // prod(shape[axis + 1 :]))
        n_pieces = _divided_up(size, longest)
        step = _divided_up(size, n_pieces)  # so that the pieces are about even
        cuts.append([slice(start, min(start + step, size)) for start in range(0, size, step)])
    return itertools.product(*cuts)


def _divided_up(dividend: int, divisor: int) -> int:
    """The quotient, rounded up."""
    return -(-dividend // divisor)


def along(array: Array, axis: int, rows: Rows) -> Array:
    """Some slices along one mode of a NumPy or Dask array."""
    index: tuple[Rows, ...] = (slice(None),) * axis + (rows,)
    return array[index]


def cut(array: Array, window: Sequence[Rows]) -> Array:
    """The part in `window`, of slices or positions, of an array that may be broadcast along some modes."""
    for axis, rows in enumerate(window):
        if array.shape[axis] != 1:
            array = along(array, axis, rows)
    return array


def rows_of(kept: Kept) -> tuple[Rows, ...]:
    """The same as an index for each mode."""
    return tuple(slice(None) if rows is None else rows for rows in kept)


def replaced(items: Sequence[Item], position: int, item: Item) -> tuple[Item, ...]:
    """A copy of `items` with another item at one position."""
    return (*items[:position], item, *items[position + 1 :])
