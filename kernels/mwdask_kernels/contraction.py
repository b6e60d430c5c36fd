"""Contractions of an array with one loading vector per mode and component.

The modes are cut into a left and a right group, which views the array as a matrix. One product
with the Khatri-Rao product of one group leaves a small partial result, from which every mode of
the other group gets its contraction. So a sweep reads the array twice whatever its order.
"""

from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mwdask_kernels.blas import gemm, gemv, matrix
from mwdask_kernels.jit import Floats, Ints, helper, kernel, short_loops
from mwdask_kernels.thin_product import in_blocks, suits_this_processor

_WIDENS_IN_REGISTERS = suits_this_processor()


class Contraction(NamedTuple):
    """An array, K loading vectors for each of its modes, and the room to contract them."""

    array: Floats  # (L, M)
    offsets: Ints  # (N + 1,) where each mode begins in `loadings`
    split: int  # the first mode of the right group
    loadings: Floats  # (K, sum of sizes)
    left: Floats  # (K, L): the left group's Khatri-Rao product, or its partial result
    right: Floats  # (K, M): the same for the right group
    spare: Floats  # (2, max(L, M))


@lru_cache(maxsize=256)
def best_split(shape: tuple[int, ...]) -> int:
    """The cut that makes the partial results smallest."""
    return min(range(1, len(shape)), key=lambda cut: prod(shape[:cut]) + prod(shape[cut:]))


def new_contraction(array: Any, columns: int, split: int) -> Contraction:
    """A float32 array is left out, and must be passed to `multiply_single`."""
    L, M = prod(array.shape[:split]), prod(array.shape[split:])
    offsets = np.array([0, *accumulate(array.shape)], np.int64)
    flat = array.reshape(L, M) if array.dtype == np.float64 else np.empty((0, 0))
    loadings, spare = np.empty((columns, sum(array.shape))), np.empty((2, max(L, M)))
    return Contraction(flat, offsets, split, loadings, np.empty((columns, L)), np.empty((columns, M)), spare)


@helper
def _kronecker(loadings: Floats, offsets: Ints, first: int, stop: int, out: Floats) -> int:
    """The Kronecker product of one component's vectors in a range of modes. Returns its length."""
    out[0], length = 1.0, 1
    for mode in range(stop - 1, first - 1, -1):
        size = offsets[mode + 1] - offsets[mode]
        if length == 1:
            scale, vector = out[0], loadings[offsets[mode] :]
            for i in range(size):
                out[i] = scale * vector[i]
        elif length < 16:  # let the long loop be the inner one
            vector = loadings[offsets[mode] :]
            for j in range(length):
                scale, column = out[j], matrix(out, j, size, length)
                for i in range(size):
                    column[i, 0] = scale * vector[i]
        else:
            for i in range(size - 1, -1, -1):
                scale, block = loadings[offsets[mode] + i], out[i * length :]
                for j in range(length):
                    block[j] = scale * out[j]
        length *= size
    return length


@kernel
def prepare(c: Contraction, for_left: bool) -> None:
    """Form the Khatri-Rao product of the group that the modes of the other one need."""
    first, stop, product = (c.split, c.offsets.size - 1, c.right) if for_left else (0, c.split, c.left)
    for k in range(product.shape[0]):
        _kronecker(c.loadings[k], c.offsets, first, stop, product[k])


@kernel
def multiply(array: Floats, left: Floats, right: Floats, for_left: bool, part: int, parts: int) -> None:
    """One of `parts` shares of ``left = right @ array.T``, or of ``right = left @ array``.

    Tiles keep the product on BLAS's path for small matrices, which does not copy its operands and
    is twice as fast when K is small. Shares are whole tiles, so `parts` does not change a bit.
    """
    short_loops()
    L, M = array.shape
    width = min(M, 2048)
    height = max(8, min(96, 32768 // width, 900_000 // (width * left.shape[0])))
    across, down = -(-M // width), -(-L // height)
    for column in range(across):
        for row in range(down):
            if (row * parts // down if for_left else column * parts // across) == part:
                l, m = row * height, column * width
                tile, near, far = array[l : l + height, m : m + width], left[:, l : l + height], right[:, m:]
                if for_left:
                    gemm(far[:, :width], False, tile, True, near, 1.0 if column else 0.0)
                else:
                    gemm(near, False, tile, False, far[:, :width], 1.0 if row else 0.0)


@helper
def _multiply_tile(
    array: NDArray[np.float32],
    left: Floats,
    right: Floats,
    for_left: bool,
    corner: tuple[int, int],
    shape: tuple[int, ...],
    keep: float,
) -> None:
    (L, M), (l, m), K = array.shape, corner, left.shape[0]
    tile = (np.int64(array.ctypes.data) + 4 * (l * M + m), M)
    near = (np.int64(left.ctypes.data) + 8 * l, L)
    far = (np.int64(right.ctypes.data) + 8 * m, M)
    (vectors, step), result = (far, near) if for_left else (near, far)
    sizes = (K, shape[0], shape[1]) if for_left else (K, shape[1], shape[0])
    in_blocks((vectors, step, np.int64(1)), tile, result, sizes, not for_left, keep, np.float32(0), np.int64(4))


@kernel
def multiply_single(
    array: Any, left: Floats, right: Floats, for_left: bool, part: int, parts: int, buffer: Floats
) -> None:
    """`multiply` for float32. The numbers are widened, so sums keep double precision.

    That is done in the registers where the processor suits `thin_product`, and else in `buffer` (rows, columns).
    """
    (L, M), (height, width) = array.shape, buffer.shape
    across, down = -(-M // width), -(-L // height)
    for column in range(across):
        for row in range(down):
            if (row * parts // down if for_left else column * parts // across) == part:
                l, m = row * height, column * width
                tile = matrix(buffer, 0, min(height, L - l), min(width, M - m))
                if _WIDENS_IN_REGISTERS:
                    keep = 1.0 if (column if for_left else row) else 0.0
                    _multiply_tile(array, left, right, for_left, (l, m), tile.shape, keep)
                    continue
                for i in range(tile.shape[0]):
                    source = array[l + i, m:]
                    for j in range(tile.shape[1]):
                        tile[i, j] = source[j]
                near, far = left[:, l : l + height], right[:, m : m + width]
                if for_left:
                    gemm(far, False, tile, True, near, 1.0 if column else 0.0)
                else:
                    gemm(near, False, tile, False, far, 1.0 if row else 0.0)


@kernel
def finish(c: Contraction, mode: int, out: Floats) -> None:
    """Contract the partial result with the rest of its group, into `out` (K, size of the mode)."""
    offsets, vector, middle = c.offsets, c.spare[0], c.spare[1]
    first, stop, partial = (0, c.split, c.left) if mode < c.split else (c.split, offsets.size - 1, c.right)
    size = out.shape[1]
    for k in range(out.shape[0]):
        source, target = partial[k], out[k]
        after = _kronecker(c.loadings[k], offsets, mode + 1, stop, vector)
        scale = vector[0]
        if after > 1:
            gemv(matrix(source, 0, source.size // after, after), False, vector, middle)
            source, scale = middle, 1.0
        before = _kronecker(c.loadings[k], offsets, first, mode, vector)
        if before > 1:
            gemv(matrix(source, 0, before, size), True, vector, target)
            source = target
        else:
            scale *= vector[0]
        for i in range(size):
            target[i] = scale * source[i]
