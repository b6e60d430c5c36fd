"""Split the weights of cells into the parts that a regression can apply in different ways."""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import SameOperand
from mwdask.arrays._labelled import check_weights
from mwdask.arrays._operand import compact
from mwdask.regression._algebra import as_divisor

_DECIMALS = 12  # of what is left for the cells, so that rounding error does not make it vary
_LIGHT = 0.5  # of the median weight


class WeightParts(NamedTuple):
    """The user's weights as a product of three parts. Without weights the last two are None."""

    samples: Array  # (n,) the largest weight in each
    variables: Array | None  # (1, ...) at most 1
    cells: Array | None  # what is left, at most 1

    @classmethod
    def split(cls, weights: Array | None, n_samples: int) -> "WeightParts":
        if weights is None:
            return cls(np.ones(n_samples), None, None)
        weights = np.asarray(weights, np.float64)
        check_weights(weights)
        samples = weights.max(axis=tuple(range(1, weights.ndim)), keepdims=True)
        within_samples = weights / as_divisor(samples)
        variables = within_samples.max(axis=0, keepdims=True)
        cells = np.round(within_samples / as_divisor(variables), _DECIMALS)
        return cls(np.broadcast_to(samples.ravel(), n_samples), variables, compact(cells))

    @property
    def trust(self) -> Array | None:
        """How far each cell is kept as it was measured: wholly, unless it weighs far less than most.

        If all cells moved toward their expected values, X would have less noise than new samples have. A model that
        may use any direction of X would then give that noise too much weight.
        """
        if self.cells is None or not self.cells.any():
            return self.cells
        light = _LIGHT * np.median(self.cells[self.cells > 0])
        return compact(np.minimum(self.cells / light, 1.0))


def emphasised(operand: SameOperand, emphasis: Array) -> SameOperand:
    """The data times `emphasis`, the root of each variable's weight."""
    if (emphasis == 1).all():
        return operand
    return operand.standardised([1 / emphasis], [])
