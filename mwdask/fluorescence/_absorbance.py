"""The indices of absorbance spectra.

Helms and others, Limnology and Oceanography 53 (2008) 955-969; Weishaar and others, Environmental Science & Technology
37 (2003) 4702-4708.
"""

import numpy as np
import xarray as xr

from mwdask._errors import InputError, listing
from mwdask.fluorescence._indices import at_wavelengths, ratio, warn_of_gaps
from mwdask.fluorescence._measurements import Pairing, PerSample
from mwdask.preprocessing._fluorescence import samples_first
from mwdask.preprocessing._pairing import Measurement, as_labelled, find_labels
from mwdask.preprocessing._wavelengths import SAME_WAVELENGTH, positive

CAUSES_OF_GAPS = "a wavelength that is out of range, or a value that is missing or not above zero"

_CM_A_METRE = 100
_AROMATIC = 254  # nm
_E2 = 250
_E3 = 365
_SLOPES = {"s275_295": (275, 295), "s350_400": (350, 400)}


def absorbance_indices(A: Measurement, path_length: PerSample = 1.0, doc: PerSample | None = None) -> xr.Dataset:
    """Compute the absorption at 254 nm, the ratio E2:E3, the spectral slopes and SUVA.

    An index that needs a wavelength beyond the spectra's range, or the log of a value that is not above zero, is NaN,
    and one warning names those.

    Parameters
    ----------
    A : DataArray, DataFrame or Series
        Decadic absorbance over wavelength in nm, for one sample or several. No baseline is subtracted here.
    path_length : float or numbers by sample, default 1
        Of the cell, in cm.
    doc : float or numbers by sample, optional
        Dissolved organic carbon in mg/L. NaN is missing.

    Returns
    -------
    Dataset
        By sample: ``a254``, the Napierian absorption coefficient per metre; ``e2_e3``, the absorbance at 250 over that
        at 365 nm; ``s275_295`` and ``s350_400``, by how much its natural log falls for each nm; their ratio ``sr``;
        and with `doc` ``suva254``, the decadic absorbance per metre over the carbon.

    Examples
    --------
    >>> import mwdask as mw
    >>> import numpy as np
    >>> import xarray as xr
    >>> nm = np.arange(240, 421)
    >>> A = xr.DataArray(np.exp(-0.02 * (nm - 240)), {"wavelength": nm})
    >>> round(float(mw.fluorescence.absorbance_indices(A).s275_295), 6)
    0.02
    """
    result = indices_of_spectra(A, path_length, doc)
    warn_of_gaps(result, CAUSES_OF_GAPS)
    return result


def indices_of_spectra(A: Measurement, path_length: PerSample, doc: PerSample | None) -> xr.Dataset:
    """`absorbance_indices` without its warning."""
    spectra = _over_wavelength(A)
    per_metre = _CM_A_METRE * spectra / _by_sample(path_length, spectra, "path_length")
    aromatic = _at(per_metre, _AROMATIC)
    found = {
        "a254": (np.log(10) * aromatic).assign_attrs(units="1/m"),
        "e2_e3": ratio(_at(spectra, _E2), _at(spectra, _E3)),
    }
    for name, (first, last) in _SLOPES.items():
        found[name] = _slope(spectra, first, last).assign_attrs(units="1/nm")
    found["sr"] = ratio(found["s275_295"], found["s350_400"]).drop_attrs(deep=False)
    if doc is not None:
        suva = aromatic / _by_sample(doc, spectra, "doc")
        found["suva254"] = suva.assign_attrs(units="L/(mg m)")
    return xr.Dataset(found)


def _over_wavelength(A: Measurement) -> xr.DataArray:
    """With the dim ``wavelength`` last."""
    spectra = as_labelled(A, "the absorbance")
    if spectra.ndim not in (1, 2):
        raise InputError(f"the absorbance has the dims {listing(spectra.dims)}: give a spectrum for each sample")
    dims = samples_first(spectra, [])
    return spectra.transpose(*dims).rename({dims[-1]: "wavelength"})


def _by_sample(given: PerSample, spectra: xr.DataArray, kind: str) -> float | xr.DataArray:
    if isinstance(given, int | float | np.number) or spectra.ndim == 1:
        return positive(given, kind)
    dim = str(spectra.dims[0])
    numbers = Pairing(spectra, dim, log=None).numbers(given, kind)
    assert isinstance(numbers, xr.DataArray)
    if numbers.ndim != 1 or (numbers <= 0).any():
        raise InputError(f"{kind} must be one number above 0 for each sample: correct it")
    rows = find_labels(spectra[dim].values, numbers[numbers.dims[0]].values, kind, "add these samples to it")
    return xr.DataArray(numbers.values[rows], dims=dim)


def _at(spectra: xr.DataArray, wavelength: float) -> xr.DataArray:
    return at_wavelengths(spectra, {"wavelength": np.array([wavelength])}).squeeze("wavelength", drop=True)


def _slope(spectra: xr.DataArray, first: float, last: float) -> xr.DataArray:
    """By least squares through the measured points of the range. Too coarse a spectrum is read at its two ends."""
    grid = spectra["wavelength"].values
    inside = (grid >= first - SAME_WAVELENGTH) & (grid <= last + SAME_WAVELENGTH)
    ends = at_wavelengths(spectra, {"wavelength": np.array([first, last], float)})
    is_covered = ends.sizes["wavelength"] > 1
    if not is_covered:
        return ends.squeeze("wavelength", drop=True)
    points = spectra.isel(wavelength=inside) if inside.sum() > 1 else ends
    logs = xr.apply_ufunc(np.log, points.where(points > 0))
    centred = points["wavelength"] - points["wavelength"].mean()
    return -(logs * centred).sum("wavelength", skipna=False) / float((centred**2).sum())
