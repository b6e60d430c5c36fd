"""A compression of the data around a model, for the sweeps that follow.

The basis of each compressed mode spans the loadings and the right-hand sides of that mode. So at the model itself the
loss and its gradient are exactly those of the data, and nearby they differ little. A model with too many components
needs thousands of sweeps. With a new compression now and then, hardly any of them reads the array.
"""

from math import prod

import numpy as np

from mwdask.arrays._algebra import Array, multi_product, transposed
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._operand import Operand
from mwdask.arrays._subspaces import orthonormal
from mwdask.decomposition.parafac._cross_products import CrossProducts

_FEWEST_CELLS = 100_000  # in a smaller array a sweep is hardly dearer than one on the core
_LEAST_SAVING = 4  # times fewer cells


def compressible_axes(data: Compressed, rank: int) -> list[int]:
    """The modes to compress. There are none if that would not pay."""
    core = data.core
    if data.reduced or core.size < _FEWEST_CELLS or core.stored.dtype != np.float64:
        return []
    axes = [axis for axis, size in enumerate(core.shape) if size > 2 * rank and not core.varies(axis)]
    saving = prod(core.shape[axis] / (2 * rank) for axis in axes)
    return axes if saving >= _LEAST_SAVING else []


def compressed_around(data: Compressed, products: CrossProducts, model: Multilinear) -> Compressed:
    """`products` are those of the `data`."""
    axes = compressible_axes(data, model.factor(0).shape[1])
    for axis, loadings in enumerate(model.matrices):
        products.load(axis, loadings)
    bases: list[Array | None] = [None] * len(model.factors)
    for axis in range(max(axes) + 1):
        _, rhs = products.of(axis)
        if axis in axes:
            bases[axis] = orthonormal(np.hstack([model.factor(axis), rhs]))
    core = data.core
    values = multi_product(core.data, transposed(bases))
    return data._replace(core=Operand(values, core.weights, core.binary), bases=tuple(bases))
