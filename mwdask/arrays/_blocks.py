"""One pass over a chunked array: cut each chunk into blocks, do a job on each block, and add up the pieces."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from types import EllipsisType
from typing import TYPE_CHECKING, NamedTuple
from uuid import uuid4

import numpy as np

from mwdask.arrays._algebra import Array, Window, cut, growth, mode_product, multi_product, replaced, unfold, windows
from mwdask.arrays._labelled import check_weights
from mwdask.arrays._lazy import BlockInfo
from mwdask.arrays._operand import Operand, slice_products
from mwdask.arrays._workspace import give_back
from mwdask.runner._passes import Pass, read
from mwdask.runner._threads import check_cancelled

if TYPE_CHECKING:
    from dask.array import Array as DaskArray

_BLOCK = 1 << 19  # cells that are worked on at once

# A block's share of a result: the result's name, where the share begins in it, and the share.
# Shares are added. If the name begins with "max", the largest is taken.
Piece = tuple[Hashable, tuple[int, ...], Array | float]
Step = Callable[[Operand, Window], Operand]  # changes a block, given its window in the whole array
Job = Callable[[Operand, Window], Iterator[Piece]]


class NotFinite(ValueError):
    """A pass has met a cell that is infinite, or whose square is. The arguments are its index and its value."""


class _Work(NamedTuple):
    """What one fit wants done with each block."""

    steps: Sequence[Step]
    job: Job


# Where a piece belongs: its name, its origin and its shape. A NamedTuple would reach another worker as a plain tuple.
_Place = tuple[Hashable, tuple[int, ...], tuple[int, ...]]
_Pieces = dict[_Place, Array]


def sum_over_blocks(arrays: tuple["DaskArray", ...], steps: Sequence[Step], job: Job) -> dict[Hashable, Array]:
    """The results of a job by name. `arrays` are the values, and the weights if there are any."""
    return _assembled(read(Pass(arrays, _visit, _merge, _Work(steps, job))))


def sum_over_blocks_in_memory(operand: Operand, steps: Sequence[Step], job: Job) -> dict[Hashable, Array]:
    """The same in this thread."""
    (pieces,) = _work_on(operand.blocks(), [_Work(steps, job)])
    return _assembled(pieces)


def map_over_blocks(
    arrays: tuple["DaskArray", ...], steps: Sequence[Step], function: Callable[[Operand, Window], Array]
) -> Array:
    """A Dask array of the data's shape. The function gives the values of one block."""
    import dask.array

    meta = np.empty((0,) * arrays[0].ndim)
    return dask.array.map_blocks(partial(_mapped, steps, function), *arrays, meta=meta, name=f"mwdask-{uuid4().hex}")


def _mapped(
    steps: Sequence[Step], function: Callable[[Operand, Window], Array], *chunks: Array, block_info: BlockInfo
) -> Array:
    origin = tuple(start for start, _ in block_info[None]["array-location"])
    result = np.empty(chunks[0].shape)
    for window, block in _blocks_of(chunks, origin):
        in_chunk = tuple(slice(part.start - at, part.stop - at) for part, at in zip(window, origin, strict=True))
        result[in_chunk] = function(_after_steps(block, window, steps), window)
    return result


def _after_steps(block: Operand, window: Window, steps: Sequence[Step]) -> Operand:
    give_back()
    for step in steps:
        block = step(block, window)
    return block


def _assembled(pieces: _Pieces) -> dict[Hashable, Array]:
    shapes: dict[Hashable, Array] = {}
    for name, origin, shape in pieces:
        end = np.add(origin, shape)
        shapes[name] = np.maximum(shapes.get(name, 0), end).astype(int)
    results: dict[Hashable, Array] = {}
    for name, sizes in shapes.items():
        results[name] = np.full(sizes, -np.inf) if _is_maximum(name) else np.zeros(sizes)
    # Chunks of unequal shape are cut into blocks at different places, so pieces may overlap.
    for (name, origin, shape), piece in pieces.items():
        window = [slice(start, start + size) for start, size in zip(origin, shape, strict=True)]
        index: tuple[slice | EllipsisType, ...] = (*window, ...)  # with it, even a single number gives a view
        part = results[name][index]
        _combination(name)(part, piece, out=part)
    return results


def _visit(chunks: Sequence[Array], origin: tuple[int, ...], works: Sequence[_Work]) -> list[_Pieces]:
    """The pieces that one chunk gives for each fit."""
    return _work_on(_blocks_of(chunks, origin), works)


def _work_on(blocks: Iterator[tuple[Window, Operand]], works: Sequence[_Work]) -> list[_Pieces]:
    totals: list[_Pieces] = [{} for _ in works]
    for window, as_read in blocks:
        check_cancelled()
        for total, work in zip(totals, works, strict=True):
            for name, start, piece in work.job(_after_steps(as_read, window, work.steps), window):
                own_copy = np.array(piece)  # the piece may lie in the workspace
                _add(total, (name, start, own_copy.shape), own_copy)
    return totals


def _blocks_of(chunks: Sequence[Array], origin: tuple[int, ...]) -> Iterator[tuple[Window, Operand]]:
    """The checked blocks of a chunk, each with its window in the whole array."""
    values = np.asarray(chunks[0])
    weights = None
    if len(chunks) > 1:
        weights = np.asarray(chunks[1])
        check_weights(weights)
    if not values.size:
        return
    for in_chunk in windows(values.shape, _BLOCK):
        window = tuple(slice(at + part.start, at + part.stop) for at, part in zip(origin, in_chunk, strict=True))
        block_weights = None if weights is None else cut(weights, in_chunk)
        with np.errstate(invalid="ignore", over="ignore"):
            block = Operand.of(values[in_chunk], block_weights)
            if not np.isfinite(block.ssq):
                cell = np.unravel_index(np.argmax(np.abs(block.data)), block.shape)
                index = [part.start + int(at) for part, at in zip(window, cell, strict=True)]
                raise NotFinite(index, block.data[cell])
        yield window, block


def _merge(totals: Sequence[_Pieces]) -> _Pieces:
    merged: _Pieces = {}
    for total in totals:
        for place, piece in total.items():
            _add(merged, place, piece)
    return merged


def _add(total: _Pieces, place: _Place, piece: Array) -> None:
    if place in total:
        name, _, _ = place
        piece = _combination(name)(total[place], piece)
    total[place] = piece


def _is_maximum(name: Hashable) -> bool:
    return isinstance(name, str) and name.startswith("max")


def _combination(name: Hashable) -> np.ufunc:
    return np.maximum if _is_maximum(name) else np.add


# For writing jobs


def columns_in(matrices: Sequence[Array | None], window: Window) -> list[Array | None]:
    """The part of each mode's matrix that multiplies a block."""
    return [None if matrix is None else matrix[:, part] for matrix, part in zip(matrices, window, strict=True)]


def origin_of(window: Window, whole: Sequence[bool]) -> tuple[int, ...]:
    """Where a block's share begins in a result that keeps the `whole` modes and sums over the others."""
    return tuple(part.start if kept else 0 for part, kept in zip(window, whole, strict=True))


def along_all_but_one(
    block: Operand, window: Window, matrices: Sequence[Array | None], axes: Iterable[int]
) -> dict[int, Array]:
    """For each of some `axes`, the block times the matrices of all the other modes. The block is read at most twice."""
    columns = columns_in(matrices, window)
    given = [(axis, matrix) for axis, matrix in enumerate(columns) if matrix is not None]
    by_growth = sorted(given, key=growth)
    after_first: dict[int, Array] = {}
    projected = {}
    for axis in axes:
        others = [(other, matrix) for other, matrix in by_growth if other != axis]
        if not others:
            projected[axis] = block.weighted
            continue
        first, matrix = others[0]
        if first not in after_first:
            after_first[first] = mode_product(block.weighted, matrix, first)
        projected[axis] = multi_product(after_first[first], replaced(replaced(columns, axis, None), first, None))
    return projected


def mixed_unfolding(
    projected: Array, window: Window, axis: int, matrices: Sequence[Array | None], mixer: Array | None
) -> Array:
    """The unfolding of one result of `along_all_but_one`, times the transposed like unfolding of `mixer`."""
    if mixer is None:
        return unfold(projected, axis)
    # Along a mode that is not projected, the block meets only its own part of the mixer.
    own_part = [part if matrix is None else slice(None) for part, matrix in zip(window, matrices, strict=True)]
    return slice_products(projected, mixer[replaced(own_part, axis, slice(None))], axis)
