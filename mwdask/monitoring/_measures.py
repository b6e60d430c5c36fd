"""What one fitted model makes of whole samples."""

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._types import Data
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import Labelled, take_labels
from mwdask.arrays._layout import Layout
from mwdask.view._fitted import FittedFactors

_CELLS_AT_ONCE = 1 << 22


class Measures(NamedTuple):
    """Of some samples at some times. A whole sample has a single time. NaN is a time without any observed cell."""

    scores: Array  # (sample, time, component)
    n_cells: Array  # (sample, time), that are observed
    mean_square: Array  # (sample, time), of the standardised values
    residual_mean_square: Array  # (sample, time)
    predictions: Array  # (sample, time, response), with no column unless the model is a regression

    @classmethod
    def of(cls, values: Array, scores: Array, residuals: Array, predictions: Array) -> "Measures":
        """`values` and `residuals` are (sample, time, cell)."""
        is_known = ~np.isnan(residuals)
        n_cells = is_known.sum(axis=2)
        divisors = np.where(n_cells > 0, n_cells, np.nan)
        is_measured = n_cells[..., None] > 0
        return cls(
            scores=np.where(is_measured, scores, np.nan),
            n_cells=n_cells,
            mean_square=np.sum(values**2, axis=2, where=is_known) / divisors,
            residual_mean_square=np.sum(residuals**2, axis=2, where=is_known) / divisors,
            predictions=np.where(is_measured, predictions, np.nan),
        )

    @classmethod
    def joined(cls, parts: list["Measures"]) -> "Measures":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def samples(self, rows: Array) -> "Measures":
        return Measures(*(field[rows] for field in self))

    def with_predictions(self, model: BaseEstimator, X: Data) -> "Measures":
        """With those of a regression for these whole samples, which X holds."""
        predictions = np.asarray(model.predict(X), np.float64)
        return self._replace(predictions=predictions.reshape(len(self.scores), 1, -1))


def in_blocks(data: Labelled) -> Iterator[Labelled]:
    """The samples in memory, few enough at a time that their residuals take little of it."""
    n_samples, *variables = data.layout.shape
    size = max(1, _CELLS_AT_ONCE // prod(variables))
    for first in range(0, n_samples, size):
        block = data if size >= n_samples else data.samples(np.arange(first, min(first + size, n_samples)))
        yield block._replace(values=np.asarray(block.values, np.float64))


def measure_whole(view: FittedFactors | None, X: Data, sample_dim: str, axis: int) -> tuple[Measures, Layout]:
    """The measures without predictions, and the samples' labels. Without a `view` there are no scores or residuals.

    `sample_dim` and `axis` are the name and the position of the samples' dim in the training data.
    """
    if view is None:
        layout = _layout_of_samples(X, sample_dim, axis)
        nothing = np.empty((layout.shape[0], 1, 0))
        return Measures.of(nothing, nothing, nothing, nothing), layout

    data = view.match_new(view.prepare(X))
    parts = []
    for block in in_blocks(data):
        values, scores, residuals = (array.reshape(len(array), 1, -1) for array in view.explain(block))
        parts.append(Measures.of(values, scores, residuals, predictions=scores[..., :0]))
    return Measures.joined(parts), data.layout


def _layout_of_samples(X: Data, sample_dim: str, axis: int) -> Layout:
    if not isinstance(X, xr.DataArray):
        return take_labels(X, axis).layout
    return take_labels(X if sample_dim in X.dims else X.expand_dims(sample_dim), sample_dim).layout
