"""The normal equations of each mode of a trilinear model, from the kernels."""

from functools import partial

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._operand import LARGE
from mwdask.runner._threads import share_out
from mwdask_kernels import contraction, parafac
from mwdask_kernels.contraction import Contraction

# The tile in which float32 data are widened. It has the limits of the tiles of `contraction.multiply`.
_TILE_COLUMNS = 2048
_TILE_ROWS = 96
_TILE_CELLS = 32768


class CrossProducts:
    """The Gram matrices and right-hand sides of each mode of a trilinear model, in turn.

    Call `load` for the loadings of every mode, then `of(0)`, `of(1)`, ... with a `load` after each change. The order
    matters: the modes form two groups, and the first mode of each reads the array on behalf of the whole group.

    Attributes
    ----------
    products : Products
        The workspace, for the kernels that do whole sweeps.
    """

    def __init__(self, data: Compressed, rank: int) -> None:
        core = data.core
        self._float32_values = core.stored if core.stored.dtype == np.float32 else None
        values = core.weighted if self._float32_values is None else self._float32_values
        self.products = parafac.new_products(values, core.weights, data.ssq, data.bases, rank)
        self._stacked_loadings = np.empty((self.products.offsets[-1], rank))
        self._threaded = core.size >= LARGE

    def load(self, axis: int, loadings: Array) -> None:
        """Take note of the current loadings (size, rank) of a mode."""
        offsets = self.products.offsets
        self._stacked_loadings[offsets[axis] : offsets[axis + 1]] = loadings
        parafac.load(self.products, self._stacked_loadings, axis)

    def of(self, axis: int) -> tuple[Array, Array]:
        """The Gram matrices (1 or size, rank, rank) and right-hand sides (size, rank). A later call overwrites them."""
        products = self.products
        if self._threaded:
            if axis in (0, products.values.split):
                self._contract_values(for_left=axis == 0)
            if axis in (0, products.weights.split):
                _contract(products.weights, for_left=axis == 0)
            n_grams = parafac.gather(products, axis)
        else:
            n_grams = parafac.cross_products(products, axis)
        size = products.offsets[axis + 1] - products.offsets[axis]
        return products.gram[:n_grams], products.rhs[:size]

    def _contract_values(self, for_left: bool) -> None:
        """Read the data on behalf of the left group of modes, or of the right."""
        if self._float32_values is None:
            _contract(self.products.values, for_left)
        else:
            contraction.prepare(self.products.values, for_left)
            share_out(partial(_multiply_float32, self._float32_values, self.products.values, for_left))


def _contract(workspace: Contraction, for_left: bool) -> None:
    contraction.prepare(workspace, for_left)
    multiply_share = partial(contraction.multiply, workspace.array, workspace.left, workspace.right, for_left)
    if workspace.array.size >= LARGE:
        share_out(multiply_share)
    else:
        multiply_share(0, 1)  # the only share of one


def _multiply_float32(values: Array, workspace: Contraction, for_left: bool, part: int, parts: int) -> None:
    """One thread's share of the product, with a tile of its own."""
    matrix = values.reshape(workspace.left.shape[1], -1)
    n_columns = min(matrix.shape[1], _TILE_COLUMNS)
    n_rows = min(_TILE_ROWS, _TILE_CELLS // n_columns)
    tile = np.empty((n_rows, n_columns))
    contraction.multiply_single(matrix, workspace.left, workspace.right, for_left, part, parts, tile)
