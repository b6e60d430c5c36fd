"""The peaks and indices by which dissolved organic matter is described.

Peaks: Coble, Marine Chemistry 51 (1996) 325-346. Fluorescence index: McKnight and others, Limnology and Oceanography 46
(2001) 38-48; Cory and others, Limnology and Oceanography: Methods 8 (2010) 67-78. Biological index: Huguet and others,
Organic Geochemistry 40 (2009) 706-719. Humification: Zsolnay and others, Chemosphere 38 (1999) 45-50; Ohno,
Environmental Science & Technology 36 (2002) 742-746.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask.preprocessing import Regrid
from mwdask.preprocessing._wavelengths import SAME_WAVELENGTH, SPECTRAL, wavelengths_along

# The excitation, and the first and the last emission, in nm.
_PEAKS = {"b": (275, 310, 310), "t": (275, 340, 340), "a": (260, 380, 460), "m": (312, 380, 420), "c": (350, 420, 480)}
# The excitation, and the emission of the numerator and of the denominator.
_RATIOS = {"fi": (370, 470, 520), "fi_450": (370, 450, 500), "bix": (310, 380, 430)}
_HUMIFIED = (254, 435, 480)
_FRESH = (254, 300, 345)


def indices(X: xr.DataArray) -> xr.Dataset:
    """Compute Coble's peaks, and the fluorescence, biological and humification indices.

    The matrices are interpolated linearly, to steps of 1 nm. An index that needs a wavelength beyond their range, or a
    missing cell, is NaN, and one warning names those. The highest value of a peak is that of the cells that are there.

    Parameters
    ----------
    X : DataArray
        Corrected matrices with the dims ``emission`` and ``excitation``, in nm. They should not be normalised.

    Returns
    -------
    Dataset
        By sample: the peaks ``b``, ``t``, ``a``, ``m`` and ``c`` in the data's units; ``fi`` (470 over 520 nm) and
        ``fi_450`` (450 over 500 nm); ``bix``; ``hix`` and ``hix_ohno``, which lies between 0 and 1.

    Examples
    --------
    >>> import mwdask as mw
    >>> import numpy as np
    >>> import xarray as xr
    >>> flat = xr.DataArray(np.ones((2, 2)), {"emission": [300, 600], "excitation": [250, 400]})
    >>> float(mw.fluorescence.indices(flat).hix_ohno)
    0.5
    """
    result = fluorescence_indices(X)
    warn_of_gaps(result, "a wavelength that is out of range or missing")
    return result


def has_landscapes(X: object) -> bool:
    """Whether it has emission and excitation wavelengths."""
    if not isinstance(X, xr.DataArray) or any(dim not in X.indexes for dim in SPECTRAL):
        return False
    axes = [X.indexes[dim] for dim in SPECTRAL]
    return all(axis.dtype.kind in "iuf" and axis.is_unique and np.isfinite(axis).all() for axis in axes)


def fluorescence_indices(X: xr.DataArray) -> xr.Dataset:
    """`indices` without its warning."""
    if not has_landscapes(X):
        raise InputError("the indices need a DataArray with wavelengths along 'emission' and 'excitation': use mw.read")
    units = {"units": X.attrs["units"]} if "units" in X.attrs else {}
    X = _around_excitations(X).compute()  # one pass over a chunked array
    found = {}
    for name, band in _PEAKS.items():
        found[name] = _scan(X, *band).reduce(np.fmax.reduce, "emission").assign_attrs(units)
    for name, (excitation, above, below) in _RATIOS.items():
        found[name] = ratio(_total(X, excitation, above, above), _total(X, excitation, below, below))
    humified = _total(X, *_HUMIFIED)
    fresh = _total(X, *_FRESH)
    found["hix"] = ratio(humified, fresh)
    found["hix_ohno"] = ratio(humified, humified + fresh)
    return xr.Dataset(found)


def _around_excitations(X: xr.DataArray) -> xr.DataArray:
    """Only the scans on both sides of each excitation that an index needs."""
    needed = [band[0] for band in (*_PEAKS.values(), *_RATIOS.values(), _FRESH)]
    rising = np.argsort(X["excitation"].values)
    above = np.searchsorted(X["excitation"].values[rising], needed)
    return X.isel(excitation=rising[np.unique(np.clip([above - 1, above], 0, len(rising) - 1))])


def _total(X: xr.DataArray, excitation: float, first: float, last: float) -> xr.DataArray:
    return _scan(X, excitation, first, last).sum("emission", skipna=False)


def _scan(X: xr.DataArray, excitation: float, first: float, last: float) -> xr.DataArray:
    scan = at_wavelengths(X, {"excitation": np.array([excitation]), "emission": np.arange(first, last + 1)})
    return scan.squeeze("excitation", drop=True)


def at_wavelengths(X: xr.DataArray, grids: Mapping[str, np.ndarray]) -> xr.DataArray:
    """Interpolated, and in memory. It is all NaN if any of the wavelengths is out of range."""
    for dim, wanted in grids.items():
        grid = wavelengths_along(X, dim, f"the dim {dim!r}")
        if wanted.min() < grid.min() - SAME_WAVELENGTH or wanted.max() > grid.max() + SAME_WAVELENGTH:
            return xr.full_like(X.isel({dim: [0] for dim in grids}), np.nan, float).compute().drop_attrs(deep=False)
    return Regrid(grids).fit_transform(X).compute().drop_attrs(deep=False)


def ratio(numerator: xr.DataArray, denominator: xr.DataArray) -> xr.DataArray:
    return numerator / denominator.where(denominator != 0)


def warn_of_gaps(result: xr.Dataset, cause: str) -> None:
    lacking = [name for name, values in result.items() if values.isnull().any()]
    if lacking:
        warn(DataWarning(f"{listing(lacking, len(lacking))} are NaN for some or all samples, since they need {cause}"))
