"""The robust weight of each cell, from its residual. For a chunked array the weights are a Dask array.

The limits are the usual ones, at which the estimates are 95 % efficient for normal errors
(Holland and Welsch 1977). The residuals' scale is their median magnitude, divided by that of a normal.
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array, Window
from mwdask.arrays._blocks import Piece
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Parameters
from mwdask.arrays._operand import Operand
from mwdask.arrays._share import MOST_CELLS, evenly, loaded
from mwdask.preprocessing._standardise import Standardisation
from mwdask.preprocessing._usual import NORMAL_MEDIAN_MAGNITUDE

_LIMITS = {"huber": 1.345, "bisquare": 4.685}
_TRUSTED_SHARE = 0.8  # of the cells, before there is a model
_FEWEST_LOADED = 9  # samples of a chunked array, from which medians are taken

Weigher = Callable[[Operand, Window], Array]  # gives the weights of a block. They are zero where it is missing


class CellWeights(NamedTuple):
    operand: AnyOperand
    weigher: Weigher
    values: Array

    @classmethod
    def of(cls, operand: AnyOperand, weigher: Weigher) -> "CellWeights":
        if operand.in_memory:
            return cls(operand, weigher, weigher(operand, (slice(None),) * len(operand.shape)))
        return cls(operand, weigher, operand.map_blocks(weigher))

    def largest_change(self, before: "CellWeights") -> float:
        if self.operand.in_memory:
            return float(np.abs(self.values - before.values).max())
        return float(self.operand.sum_blocks(partial(_change_in_block, before.weigher, self.weigher))["max"])


def _change_in_block(before: Weigher, after: Weigher, block: Operand, window: Window) -> Iterator[Piece]:
    yield "max", (), np.abs(after(block, window) - before(block, window)).max()


def by_residuals(model: Parameters, standardisation: Standardisation, kind: str, scale: float) -> Weigher:
    return partial(_weigh_residuals, model, standardisation, kind, scale)


def _weigh_residuals(
    model: Parameters, standardisation: Standardisation, kind: str, scale: float, block: Operand, window: Window
) -> Array:
    ratio = _error_sizes(block, model.part(window), standardisation.part(window)) / (_LIMITS[kind] * scale)
    weights = 1 / np.maximum(ratio, 1.0) if kind == "huber" else np.maximum(1 - ratio * ratio, 0.0) ** 2
    return weights * (block.weights > 0)


def _error_sizes(block: Operand, model: Parameters, standardisation: Standardisation) -> Array:
    return np.abs(standardisation.apply(block).residuals(model).data) * np.sqrt(block.weights)


class Medians:
    """What robust weights need to know of a whole array. Of a chunked one it comes from evenly spread samples."""

    def __init__(self, operand: AnyOperand) -> None:
        n_samples, *sizes = operand.shape
        self._window: tuple[slice | Array, ...] = (slice(None),) * len(operand.shape)
        if operand.in_memory:
            self._part = operand
        else:
            rows = evenly(n_samples, min(n_samples, max(_FEWEST_LOADED, MOST_CELLS // prod(sizes))))
            self._window = (rows, *self._window[1:])
            self._part = loaded(operand, rows)
        # Exact zeros, as in counts or blanked regions, hold no noise. Where they are many, the scale would vanish.
        self._observed = np.broadcast_to(self._part.weights > 0, self._part.shape)
        noisy = self._observed & (self._part.data != 0)
        self._noisy = noisy if noisy.any() else self._observed

    def scale(self, model: Parameters, standardisation: Standardisation) -> float:
        """Of the residuals."""
        errors = _error_sizes(self._part, model.part(self._window), standardisation.part(self._window))
        return float(np.median(errors[self._noisy])) / NORMAL_MEDIAN_MAGNITUDE

    def first_weigher(self) -> Weigher:
        """Before there is a model, distrust the cells that lie furthest from the median of their column."""
        data = self._part.data
        medians = np.nanmedian(np.where(self._observed | ~self._observed.any(axis=0), data, np.nan), axis=0)
        usual = np.quantile(np.abs(data - medians)[self._noisy], _TRUSTED_SHARE)
        return partial(_weigh_distances, medians, usual or np.inf)


def _weigh_distances(medians: Array, usual: float, block: Operand, window: Window) -> Array:
    return (block.weights > 0) / np.maximum(np.abs(block.data - medians[window[1:]]) / usual, 1.0) ** 2
