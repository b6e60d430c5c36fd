"""Rayleigh and Raman scatter, which are not trilinear, in excitation-emission matrices.

Rayleigh scatter lies at the excitation wavelength x, Raman scatter at ``1 / (1 / x - shift)``, and the
grating's second order at twice each. The interpolation is that of Bahram, Bro, Stedmon and Afkhami,
Journal of Chemometrics 20 (2006) 99-105: shape-preserving cubics along each emission spectrum.
"""

from collections import defaultdict
from functools import partial

import numpy as np

from mwdask._errors import InputError
from mwdask._settings import not_negative, one_of
from mwdask._types import Mode
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import Labelled
from mwdask.preprocessing._base import Transformer, by_fibres
from mwdask.preprocessing._wavelengths import SPECTRAL, broadcastable, positive, wavelengths

Width = float | tuple[float, float]  # of a band in nm: half of it, or its reach below and above its centre

BANDS = ("rayleigh", "raman", "rayleigh2", "raman2")
WATER_SHIFT = 3400.0  # of its Raman band, in 1/cm

_NM_PER_CM = 1e7


class RemoveScatter(Transformer):
    """Make the bands of first- and second-order Rayleigh and Raman scatter missing, or interpolate them.

    The data need the dims ``emission`` and ``excitation``, with coordinates in nm.

    Parameters
    ----------
    fill : {"nan", "interpolate"}, default "nan"
        A band at the end of a spectrum is not extrapolated, and stays missing.
    rayleigh, raman, rayleigh2, raman2 : float or (float, float)
        The half-width of each band in nm of emission, or its reach below and above. 0 keeps the band. The defaults are
        15 for the Rayleigh bands and 10 for the Raman bands.
    below : {"nan", "zero", "keep"}, default "nan"
        For emission at wavelengths shorter than the first Rayleigh band, where nothing fluoresces.
        Zeros steady a fit but are not trilinear (Thygesen, Rinnan, Barsberg and Moller 2004).
    raman_shift : float, default 3400
        Of the solvent, in 1/cm. The default is water's.
    sample_dim : dim, optional
        The dim of the samples; the first by default.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(6).X
    >>> cut = mw.preprocessing.RemoveScatter().fit_transform(X)
    >>> bool(cut.sel(emission=320, excitation=320, method="nearest").isnull().all())
    True
    """

    def __init__(
        self,
        fill: str = "nan",
        *,
        rayleigh: Width = 15.0,
        raman: Width = 10.0,
        rayleigh2: Width = 15.0,
        raman2: Width = 10.0,
        below: str = "nan",
        raman_shift: float = WATER_SHIFT,
        sample_dim: Mode | None = None,
    ) -> None:
        self.fill = fill
        self.rayleigh = rayleigh
        self.raman = raman
        self.rayleigh2 = rayleigh2
        self.raman2 = raman2
        self.below = below
        self.raman_shift = raman_shift
        self.sample_dim = sample_dim

    def _apply(self, data: Labelled) -> Array:
        fill = one_of(self.fill, "fill", ("nan", "interpolate"))
        below = one_of(self.below, "below", ("nan", "zero", "keep"))
        layout = data.layout
        emission = wavelengths(layout, "emission", self)
        excitation = wavelengths(layout, "excitation", self)
        in_bands = broadcastable(self._in_bands(emission, excitation), SPECTRAL, layout)
        below_first_band = broadcastable(self._below_first_band(emission, excitation), SPECTRAL, layout)

        values = np.where(in_bands, np.nan, data.values)
        if below != "keep":
            # The zeros are what the first band is interpolated from, even if they go afterwards.
            values = np.where(below_first_band, 0.0, values)
        if fill == "interpolate":
            axis = layout.modes.index("emission")
            values = by_fibres(partial(_interpolated, axis=axis, emission=emission), values, (axis,), in_bands)
        if below == "nan":
            values = np.where(below_first_band, np.nan, values)
        return values

    def _in_bands(self, emission: Array, excitation: Array) -> Array:
        """A mask (emission, excitation)."""
        if excitation.min() <= 0:
            raise InputError("the excitation is not above 0 everywhere: give it its wavelengths in nm")
        lines = band_centres(excitation, positive(self.raman_shift, "raman_shift"))
        widths = self.rayleigh, self.raman, self.rayleigh2, self.raman2
        mask = np.zeros((len(emission), len(excitation)), bool)
        for name, centres, width in zip(BANDS, lines, widths, strict=True):
            down, up = _reach(width, name)
            if down or up:
                distance = emission[:, None] - centres
                mask |= (distance >= -down) & (distance <= up)
        return mask

    def _below_first_band(self, emission: Array, excitation: Array) -> Array:
        """A mask (emission, excitation)."""
        down, _ = _reach(self.rayleigh, "rayleigh")
        return emission[:, None] < excitation - down


def _reach(width: Width, name: str) -> tuple[float, float]:
    """How far a band reaches below and above its centre."""
    if isinstance(width, list | tuple) and len(width) == 2:
        return not_negative(width[0], name), not_negative(width[1], name)
    half_width = not_negative(width, name)
    return half_width, half_width


def band_centres(excitation: Array, raman_shift: float) -> list[Array]:
    """The emission wavelength of each of the `BANDS`, at each excitation."""
    raman_peaks = _raman_peaks(excitation, raman_shift)
    return [excitation, raman_peaks, 2 * excitation, 2 * raman_peaks]


def _raman_peaks(excitation: Array, shift: float) -> Array:
    """The emission wavelength of the peak at each excitation; infinite where the light has too little energy."""
    wavenumbers = _NM_PER_CM / excitation - shift
    return np.divide(_NM_PER_CM, wavenumbers, out=np.full_like(wavenumbers, np.inf), where=wavenumbers > 0)


def _interpolated(values: Array, in_bands: Array, axis: int, emission: Array) -> Array:
    """Fill the bands of each emission spectrum, which runs along `axis`."""
    rising = np.argsort(emission)
    moved = np.moveaxis(values, axis, -1)[..., rising]
    moved_bands = np.moveaxis(np.broadcast_to(in_bands, values.shape), axis, -1)[..., rising]
    spectra = moved.reshape(-1, len(emission))
    _fill_bands(spectra, moved_bands.reshape(spectra.shape), emission[rising])
    in_given_order = spectra.reshape(moved.shape)[..., np.argsort(rising)]
    return np.moveaxis(in_given_order, -1, axis)


def _fill_bands(spectra: Array, in_bands: Array, grid: Array) -> None:
    """In place, for spectra in rows on a rising grid. Those with the same gaps share one interpolator."""
    from scipy.interpolate import PchipInterpolator

    observed = np.isfinite(spectra)
    rows_by_pattern = defaultdict(list)
    for row, pattern in enumerate(np.packbits(np.hstack([observed, in_bands]), axis=1)):
        rows_by_pattern[pattern.tobytes()].append(row)

    for rows in rows_by_pattern.values():
        known = observed[rows[0]]
        gaps = in_bands[rows[0]] & ~known
        if known.sum() > 1 and gaps.any():
            curves = PchipInterpolator(grid[known], spectra[np.ix_(rows, known)], axis=1, extrapolate=False)
            spectra[np.ix_(rows, gaps)] = curves(grid[gaps])
