"""Results of the data's size that are computed only when they are asked for."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike

from mwdask.arrays._algebra import Array, Window
from mwdask.arrays._layout import Chunks

# The part of Dask's `block_info` that is read here. The key None describes the block of the result.
BlockInfo = Mapping[None, Mapping[str, Sequence[tuple[int, int]]]]


def from_windows(
    function: Callable[[Window], Array], shape: tuple[int, ...], chunks: Chunks | None, dtype: DTypeLike = np.float64
) -> Array:
    """The Dask array whose block in each window is ``function(window)``."""
    import dask.array

    chunk_sizes = dask.array.core.normalize_chunks(chunks, shape, dtype=dtype)
    meta = np.empty((0,) * len(shape), dtype)
    name = f"mwdask-{uuid4().hex}"
    return dask.array.map_blocks(partial(_block, function), chunks=chunk_sizes, dtype=dtype, meta=meta, name=name)


def _block(function: Callable[[Window], Array], block_info: BlockInfo) -> Array:
    window = tuple(slice(start, stop) for start, stop in block_info[None]["array-location"])
    return function(window)
