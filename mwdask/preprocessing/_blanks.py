"""What a blank of pure water serves for: the background, and the unit of intensity.

Lawaetz and Stedmon, Applied Spectroscopy 63 (2009) 936-940.
"""

from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask._frames import Transformed
from mwdask._types import Data, Mode
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import CORRECTED_ATTR, Labelled, is_lazy
from mwdask.arrays._layout import Layout
from mwdask.preprocessing._fluorescence import Correction, Multiplier, corrected_dims
from mwdask.preprocessing._pairing import Measurement, as_labelled, mean_blanks, positive_per_sample
from mwdask.preprocessing._wavelengths import (
    SAME_WAVELENGTH,
    SPECTRAL,
    broadcastable,
    positive,
    read_off,
    wavelengths,
    wavelengths_along,
)

# The paper's excitation, and the limits of its integral over emission, in nm.
_RAMAN_EXCITATION = 350.0
_RAMAN_BAND = (371.0, 428.0)

_MEASURE_THE_WATER = "measure the water there, or give its Raman area (--raman-area)"
_LABELS_SHOWN = 3


class SubtractBlank(Correction):
    """Subtract the matrix of the solvent. Several blanks are averaged.

    Parameters
    ----------
    blanks : DataArray
        One or several, with at least the data's wavelengths and the same spectral correction.
    by : name of a coordinate, optional
        Give each sample the blanks that share its value of this, such as ``"folder"``. The name of
        the sample dim pairs each sample with the blank of its own label.
    sample_dim : dim, optional
        The dim of the samples; the first by default.
    """

    def __init__(self, blanks: Measurement, by: str | None = None, *, sample_dim: Mode | None = None) -> None:
        self.blanks = blanks
        self.by = by
        self.sample_dim = sample_dim

    def _apply(self, data: Labelled) -> Array:
        return data.values - self._background(data)

    def _invert(self, data: Labelled) -> Array:
        return data.values + self._background(data)

    def _background(self, data: Labelled) -> Array:
        """Each sample's blank, shaped to broadcast to the data."""
        layout = data.layout
        variable_dims = layout.modes[1:]
        blanks = as_labelled(self.blanks, "the blank")
        _warn_if_uncorrected(blanks, layout, "the blank")
        lacking = [dim for dim in variable_dims if dim not in blanks.dims]
        if lacking:
            raise InputError(
                f"the blank has the dims {listing(blanks.dims)}, without {listing(lacking)}: name them as in the data"
            )
        blanks = blanks.isel({dim: _positions_in_blanks(blanks, dim, layout) for dim in variable_dims})
        means, group_of_sample = mean_blanks(blanks, self.by, layout)
        backgrounds = means.transpose(..., *variable_dims).values
        if len(backgrounds) == 1:
            return backgrounds
        if is_lazy(data.values):
            backgrounds = _chunked_like(data.values, backgrounds)  # a blank for each sample is as large as the data
        return backgrounds[group_of_sample]


def _warn_if_uncorrected(measured: xr.DataArray, samples: Layout, what: str) -> None:
    """It may have been corrected by other means, so it is neither refused nor corrected here."""
    corrected = corrected_dims(samples.attrs)
    if corrected - corrected_dims(measured.attrs):
        message = (
            f"the samples have had a SpectralCorrection, but {what} has not, which makes the values wrong: pass it "
            f"through the same step. If it is corrected already, set its attrs[{CORRECTED_ATTR!r}] to "
            f"{samples.attrs[CORRECTED_ATTR]!r}"
        )
        warn(DataWarning(message))


def _chunked_like(values: Array, backgrounds: Array) -> Array:
    import dask.array

    lazy = dask.array.asarray(values)
    return dask.array.from_array(backgrounds, (lazy.chunksize[0], *lazy.chunks[1:]))


def _positions_in_blanks(blanks: xr.DataArray, dim: str, layout: Layout) -> Array:
    """Where the data's labels are in the blanks."""
    wanted = layout.index(dim)
    offered = blanks.get_index(dim)
    if offered.has_duplicates:
        raise InputError(f"the blank has a label of {dim!r} twice: keep one of them")
    if dim in SPECTRAL and wanted.dtype.kind in "iuf" and offered.dtype.kind in "iuf":
        positions = _positions_of_wavelengths(wanted, offered)
    else:
        positions = offered.get_indexer(wanted)

    lacking = wanted[positions < 0]
    unlabelled_and_longer = dim not in layout.coords and len(offered) != len(wanted)
    if len(lacking) or unlabelled_and_longer:
        where = listing(lacking, _LABELS_SHOWN) or "its end"
        raise InputError(
            f"the blank's {dim} differs from the data's, as at {where}: "
            "bring both to one grid with Regrid (--emission-range, --excitation-range)"
        )
    return positions


def _positions_of_wavelengths(wanted: pd.Index, offered: pd.Index) -> Array:
    """-1 for a wavelength that is not offered."""
    rising = np.argsort(offered)
    found = offered[rising].astype(float).get_indexer(wanted.astype(float), "nearest", tolerance=SAME_WAVELENGTH)
    return np.where(found < 0, -1, rising[found])


class RamanUnits(Multiplier):
    """Divide by the area under the Raman peak of pure water, which makes instruments comparable.

    Lawaetz and Stedmon, Applied Spectroscopy 63 (2009) 936-940. The area is by the trapezoidal rule.

    Parameters
    ----------
    water : DataArray, float, or areas by sample label
        Blanks as for `SubtractBlank`, emission scans of water at `excitation`, or the area itself.
    by : name of a coordinate, optional
        As for `SubtractBlank`.
    excitation : float, default 350
        In nm. Between two measured wavelengths the water is interpolated.
    band : (float, float), optional
        The limits of the integral: 371 to 428 nm at 350 nm, and the same Raman shifts elsewhere.
    sample_dim : dim, optional
        The dim of the samples; the first by default.
    """

    def __init__(
        self,
        water: float | Measurement,
        by: str | None = None,
        *,
        excitation: float = _RAMAN_EXCITATION,
        band: tuple[float, float] | None = None,
        sample_dim: Mode | None = None,
    ) -> None:
        self.water = water
        self.by = by
        self.excitation = excitation
        self.band = band
        self.sample_dim = sample_dim

    def transform(self, X: Data) -> Transformed:
        """Express data in Raman units.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Any samples, with the variables of the training data.

        Returns
        -------
        ndarray, DataFrame or DataArray
            Of the kind and with the dims of `X`. A DataArray gets the units "R.U.".
        """
        result = super().transform(X)
        if isinstance(result, xr.DataArray):
            return result.assign_attrs(units="R.U.")
        return result

    def _multipliers(self, layout: Layout) -> list[Array]:
        return [broadcastable(1 / self._areas(layout), (layout.sample_dim,), layout)]

    def _areas(self, layout: Layout) -> Array:
        """The Raman area of each sample's water."""
        if isinstance(self.water, Real):
            return positive_per_sample(self.water, layout, "the Raman area")
        water = as_labelled(self.water, "the water")
        if "emission" not in water.dims and "wavelength" not in water.dims:
            return positive_per_sample(water, layout, "the Raman area")

        _warn_if_uncorrected(water, layout, "the water")
        wavelengths(layout, "emission", self)  # without that dim, the scan's wavelengths would pass for blanks
        if "emission" not in water.dims:
            water = water.rename(wavelength="emission")
        means, group_of_sample = mean_blanks(water, self.by, layout)
        area_of_group = {group: self._area(means[group]) for group in set(group_of_sample)}
        return np.array([area_of_group[group] for group in group_of_sample])

    def _area(self, water: xr.DataArray) -> float:
        excitation = positive(self.excitation, "excitation")
        low, high = self._limits(excitation)
        if set(water.dims) - set(SPECTRAL):
            raise InputError(f"the water has the dims {listing(water.dims)}: give emission and excitation only")
        if "excitation" in water.dims:
            water = _emission_scan(water, excitation)

        grid = wavelengths_along(water, "emission", "the water's emission")
        inside = (grid > low) & (grid < high)
        points = np.array([low, *np.sort(grid[inside]), high])
        peak = read_off(grid, water.values, points, "the water's emission", _MEASURE_THE_WATER)
        area = np.trapezoid(peak, points)
        if not area > 0 or np.isnan(water.values[inside]).any():
            raise InputError(
                f"the water has no whole Raman peak from {low:g} to {high:g} nm at {excitation:g} nm: give it "
                "as measured, before any blank is subtracted or scatter is removed"
            )
        return float(area)

    def _limits(self, excitation: float) -> tuple[float, float]:
        """Of the integral over emission."""
        if self.band is None:
            low, high = _RAMAN_BAND
            wavenumber_shift = 1 / excitation - 1 / _RAMAN_EXCITATION
            return 1 / (1 / low + wavenumber_shift), 1 / (1 / high + wavenumber_shift)
        if np.shape(self.band) != (2,) or positive(self.band[0], "band") >= positive(self.band[1], "band"):
            raise InputError(f"band must be two rising wavelengths such as (371, 428), not {self.band!r}")
        return float(self.band[0]), float(self.band[1])


def _emission_scan(water: xr.DataArray, excitation: float) -> xr.DataArray:
    """The spectrum at one excitation, by a straight line between the two nearest that were measured."""
    grid = wavelengths_along(water, "excitation", "the water's excitation")
    ranks = np.argsort(np.argsort(grid))
    position = read_off(grid, ranks, np.array([excitation]), "the water", _MEASURE_THE_WATER)[0]
    neighbours = water.sortby("excitation").isel(excitation=[int(np.floor(position)), int(np.ceil(position))])
    fraction = position % 1
    return neighbours.dot(xr.DataArray([1 - fraction, fraction], dims="excitation"))


def around_raman_peak(water: xr.DataArray) -> xr.DataArray:
    """The part of some blanks that `RamanUnits` reads with its defaults."""
    ranges = {"emission": _RAMAN_BAND, "excitation": (_RAMAN_EXCITATION, _RAMAN_EXCITATION)}
    for dim, (low, high) in ranges.items():
        grid = wavelengths_along(water, dim, f"the blank's {dim}")
        first = grid[grid <= low].max(initial=-np.inf)
        last = grid[grid >= high].min(initial=np.inf)
        water = water.isel({dim: (grid >= first) & (grid <= last)})
    return water
