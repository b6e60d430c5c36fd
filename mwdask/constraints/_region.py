"""The part of a loading matrix that a constraint applies to, and the user's values matched to its rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from mwdask._errors import InputError, listing
from mwdask.arrays._algebra import Array

_LABELS_SHOWN = 5


class Region(NamedTuple):
    """Some rows and columns of the loadings of one mode."""

    dim: str
    rows: Array  # positions in the matrix, which lacks the slices that hold no data
    columns: Array
    labels: pd.Index  # all that the constraint names, those slices included
    present: Array  # the places of `rows` in `labels`
    steps: Array  # where the rows lie, in mean steps of the coordinate

    @property
    def block(self) -> tuple[Array, ...]:
        """The index of the region in the matrix."""
        return np.ix_(self.rows, self.columns)

    @property
    def coords(self) -> Array:
        """The coordinate of each row, if it is a number, or else its position."""
        labels = np.asarray(self.labels)
        return labels[self.present].astype(float) if labels.dtype.kind in "iuf" else self.steps

    def in_order(self) -> "Region":
        """The same region with its rows in the order of the coordinate."""
        rising = np.argsort(self.steps)
        return self._replace(rows=self.rows[rising], present=self.present[rising], steps=self.steps[rising])

    def by_row(self, values: ArrayLike, name: str, width: int | None = None) -> Array:
        """A matrix with a line for each row, from a number, a vector or a matrix; matched by label if it has any."""
        if isinstance(values, pd.Series | pd.DataFrame):
            values = xr.DataArray(values.rename_axis(self.dim))
        if isinstance(values, xr.DataArray) and self.dim in values.dims:
            values = self._in_order_of_labels(values.transpose(self.dim, ...), name)
        matrix = numbers(values, name)
        if matrix.ndim < 2:
            matrix = matrix.reshape(-1, 1)
        rows_fit = len(matrix) in (1, len(self.labels))
        columns_fit = width is None or matrix.shape[1] in (1, width)
        if matrix.ndim > 2 or not rows_fit or not columns_fit:
            columns = "" if width is None else f" and 1 or {width} columns"
            raise InputError(
                f"{name} has shape {np.shape(values)}: give it {len(self.labels)} rows, "
                f"one for each label of {self.dim!r}{columns}"
            )
        return np.broadcast_to(matrix, (len(self.labels), width or matrix.shape[1]))[self.present]

    def _in_order_of_labels(self, values: xr.DataArray, name: str) -> xr.DataArray:
        given = values.indexes.get(self.dim)
        if given is None or given.equals(self.labels):
            return values
        order = given.get_indexer(self.labels) if given.is_unique else np.full(len(self.labels), -1)
        if (order < 0).any():
            lacking = listing(self.labels[order < 0], _LABELS_SHOWN)
            raise InputError(f"{name} needs one value for each label of {self.dim!r}, but not for {lacking}")
        return values[order]


def numbers(values: object, name: str, finite: bool = False) -> Array:
    """The user's values as a new array of floats."""
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, not {values!r:.40}") from error
    if finite and not np.isfinite(array).all():
        raise InputError(f"{name} must be finite: remove its NaN and infinite values")
    return array
