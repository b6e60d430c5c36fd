"""Bring spectra to a common grid of wavelengths."""

from collections.abc import Mapping
from itertools import product
from typing import Self, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import InputError, listing
from mwdask._storable import State, Storable
from mwdask._types import Data
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import as_floats
from mwdask.preprocessing._base import KeepsColumns
from mwdask.preprocessing._wavelengths import (
    SAME_WAVELENGTH,
    checked_wavelengths,
    positive,
    read_off,
    wavelengths_along,
)

_MAX_POINTS = 1_000_000  # of one grid
_STEP_ROUNDING = 1e-9  # in steps: the last point counts, although the division falls just short of it


class Regrid(Storable, KeepsColumns, BaseEstimator):
    """Crop spectra, or interpolate them linearly to other wavelengths. Nothing is extrapolated.

    New data may be on any grid that covers the fitted one, so this step joins instruments. A point
    between a value and a missing one is missing.

    Parameters
    ----------
    grids : dict by dim
        For each dim the wavelengths; or ``slice(first, last)`` for those of the training data in that
        range; or ``slice(first, last, step)``. Both ends are included, and either may be None.

    Attributes
    ----------
    grids_ : dict of arrays by dim
        The wavelengths that `transform` gives.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(6).X
    >>> mw.preprocessing.Regrid({"emission": slice(400, 420, 10)}).fit_transform(X).emission.values
    array([400., 410., 420.])
    """

    def __init__(self, grids: Mapping[str, slice | ArrayLike]) -> None:
        self.grids = grids

    def fit(self, X: xr.DataArray, y: Data | None = None) -> Self:
        """Settle the wavelengths.

        Parameters
        ----------
        X : DataArray
            With a coordinate in nm for each dim of `grids`.
        y : ignored

        Returns
        -------
        self
        """
        if not isinstance(self.grids, Mapping) or not self.grids:
            raise InputError("grids must be a dict such as {'emission': slice(300, 600, 2)}")
        self.grids_ = {dim: _grid(wanted, _measured_at(X, dim), dim) for dim, wanted in self.grids.items()}
        return self

    def transform(self, X: xr.DataArray) -> xr.DataArray:
        """Bring data to the fitted wavelengths.

        Parameters
        ----------
        X : DataArray
            On any grids that cover the fitted ones.

        Returns
        -------
        DataArray
            With the dims of `X`, and the coordinates of `grids_`.
        """
        check_is_fitted(self)
        for dim, grid in self.grids_.items():
            X = _interpolated(X, dim, grid)
        return X

    def _column_names(self, input_features: ArrayLike | None) -> list[str]:
        """Of the dims that it regrids."""
        return [" ".join(map(str, wavelengths)) for wavelengths in product(*self.grids_.values())]

    def _export(self) -> State:
        return {"grids": self.grids_}

    def _restore(self, state: State) -> None:
        self.grids_ = cast(dict[str, Array], state["grids"])


def _measured_at(X: object, dim: str) -> Array:
    """The wavelengths that X has along a dim."""
    if not isinstance(X, xr.DataArray) or dim not in X.dims:
        found = f"has {listing(X.dims)}" if isinstance(X, xr.DataArray) else "is not a DataArray"
        raise InputError(f"Regrid needs the dim {dim!r}, but X {found}: name its dims (--dims)")
    return wavelengths_along(X, dim, f"the dim {dim!r}")


def _grid(wanted: slice | ArrayLike, measured: Array, dim: str) -> Array:
    if isinstance(wanted, slice):
        return _grid_in_range(wanted, measured, dim)
    if np.ndim(wanted) != 1 or not np.size(wanted):
        raise InputError(f"the grid of {dim!r} must be a list of wavelengths or a slice, not {wanted!r:.40}")
    return checked_wavelengths(wanted, f"the grid of {dim!r}")


def _grid_in_range(wanted: slice, measured: Array, dim: str) -> Array:
    start = measured.min() if wanted.start is None else wanted.start
    stop = measured.max() if wanted.stop is None else wanted.stop
    first = checked_wavelengths([start], f"the range of {dim!r}")[0]
    last = checked_wavelengths([stop], f"the range of {dim!r}")[0]
    if wanted.step is None:
        grid = measured[(measured >= first - SAME_WAVELENGTH) & (measured <= last + SAME_WAVELENGTH)]
    else:
        n_steps = (last - first) / positive(wanted.step, f"the step of {dim!r}")
        n_points = np.floor(n_steps + _STEP_ROUNDING) + 1
        if n_points > _MAX_POINTS:
            raise InputError(f"the grid of {dim!r} would have {n_points:.0f} points: take a larger step")
        grid = first + wanted.step * np.arange(n_points)
    if not grid.size:
        raise InputError(
            f"no {dim} lies from {first:g} to {last:g}: give a rising range within "
            f"{measured.min():g} to {measured.max():g}"
        )
    return grid


def _interpolated(X: xr.DataArray, dim: str, grid: Array) -> xr.DataArray:
    measured = _measured_at(X, dim)
    rising = np.argsort(measured)
    positions = _fractional_positions(grid, measured[rising], dim)
    fractions = positions % 1

    X = X.copy(deep=False, data=as_floats(X.data))
    result = X.isel({dim: rising[np.floor(positions).astype(int)]})
    if fractions.any():
        below = result.variable
        above = X.variable.isel({dim: rising[np.ceil(positions).astype(int)]})
        between = below + (above - below) * xr.Variable(dim, fractions)
        result = result.copy(deep=False, data=between.data)
        result = result.drop_vars([name for name, coord in result.coords.items() if dim in coord.dims])
    return result.assign_coords({dim: (dim, grid, X[dim].attrs)})


def _fractional_positions(grid: Array, measured: Array, dim: str) -> Array:
    """Where each point of the grid lies among rising wavelengths; a whole number if it is one of them."""
    whole_positions = np.arange(len(measured), dtype=float)
    positions = read_off(measured, whole_positions, grid, f"the {dim}", remedy="ask for a narrower grid")
    nearest = np.rint(positions).astype(int)
    was_measured = np.abs(measured[nearest] - grid) <= SAME_WAVELENGTH
    return np.where(was_measured, nearest, positions)
