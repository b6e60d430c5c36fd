"""Sum neighbouring labels of a finely sampled mode, so that a search has fewer loadings to solve for.

Such sums of a multilinear array are multilinear too, with the same loadings in the other modes. Unlike the bases of a
compression they keep the signs of the loadings, and they suit a mode along which cells are missing.
"""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array, mode_product, unfold
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._operand import Operand

_EVEN_BINS = 64  # at least. Further ones begin wherever the weights change
_LEAST_SAVING = 2  # times fewer loadings
_MOST_LOST = 0.01  # of the sum of squares. A mode that loses more is not finely sampled


class Bins(NamedTuple):
    """Runs of labels along one axis, within each of which the weights are the same."""

    axis: int
    rows: Array  # the position at which each begins
    widths: Array

    @classmethod
    def along(cls, axis: int, data: Compressed) -> "Bins | None":
        """None if they would save little."""
        size = data.shape[axis]
        if size < _LEAST_SAVING * _EVEN_BINS:
            return None
        begins = np.arange(size) % (size // _EVEN_BINS) == 0
        if data.core.varies(axis):
            begins[1:] |= np.diff(unfold(data.core.weights, axis), axis=0).any(axis=1)
        rows = np.flatnonzero(begins)
        if _LEAST_SAVING * len(rows) > size:
            return None
        return cls(axis, rows, np.diff(rows, append=size))

    def of(self, data: Compressed) -> Compressed | None:
        """The binned data, or None if they lose much."""
        core = data.core
        bases = list(data.bases)
        basis = bases[self.axis]
        if basis is None:
            values = self._summed(core.data, self.axis)
        else:
            bases[self.axis], triangle = np.linalg.qr(self._summed(basis, axis=0))
            values = mode_product(core.data, triangle, self.axis)
        weights = core.weights.take(self.rows, self.axis) if core.varies(self.axis) else core.weights
        binned = Operand(values, weights, core.binary)
        lost = core.ssq - binned.ssq
        if lost >= _MOST_LOST * core.ssq:
            return None
        return Compressed(binned, tuple(bases), data.ssq - lost, data.mean_weight)

    def spread(self, model: Multilinear) -> Multilinear:
        """A model of the binned data as one of the data, with loadings that are constant within each bin."""
        factors = list(model.factors)
        factors[self.axis] = np.repeat(model.factor(self.axis) / np.sqrt(self.widths)[:, None], self.widths, axis=0)
        return model._replace(factors=tuple(factors))

    def _summed(self, array: Array, axis: int) -> Array:
        """Over the root of the width, which keeps the sum of squares of what is constant within bins."""
        sums = np.add.reduceat(np.moveaxis(array, axis, -1), self.rows, axis=-1)
        return np.ascontiguousarray(np.moveaxis(sums / np.sqrt(self.widths), -1, axis))
