"""Corrections of excitation-emission matrices by measurements that come with them.

With S the spectral correction, F the inner-filter factor, B the blank, R its Raman area and d the
dilution, the corrected matrix is ``d (S F X - S B) / R``, where R is taken from ``S B``: Murphy,
Butler, Spencer, Stedmon, Boehme and Aiken, Environmental Science & Technology 44 (2010) 9405-9412.
"""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mwdask._display import call_of
from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask._types import Mode
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import CORRECTED_ATTR, Labelled
from mwdask.arrays._layout import Layout
from mwdask.preprocessing._base import Invertible
from mwdask.preprocessing._pairing import Measurement, as_labelled, positive_per_sample, sample_rows, texts
from mwdask.preprocessing._wavelengths import SPECTRAL, broadcastable, read_off, wavelengths, wavelengths_along

# Of the absorbances at excitation and at emission together, per cm:
_TOO_DARK = 1.5  # above this the correction errs by over 5 % (Kothawala et al. 2013)
_NOT_ABSORBANCE = 20  # no instrument measures this, so the numbers are in another unit


class Correction(Invertible):
    """A step whose settings hold measurements, which would fill the screen if it printed them."""

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return call_of(self)


class Multiplier(Correction):
    """A correction that multiplies the data by some arrays, which broadcast to them."""

    def _multipliers(self, layout: Layout) -> list[Array]:
        raise NotImplementedError

    def _apply(self, data: Labelled) -> Array:
        values = data.values
        for multiplier in self._multipliers(data.layout):
            values = values * multiplier
        return values

    def _invert(self, data: Labelled) -> Array:
        values = data.values
        for multiplier in self._multipliers(data.layout):
            values = values / multiplier
        return values


class SpectralCorrection(Multiplier):
    """Multiply by the instrument's correction factors for emission and for excitation.

    The result names the corrected dims in its attribute ``spectral_correction``. Blanks need the same correction.

    Parameters
    ----------
    emission, excitation : DataArray or Series over wavelength, optional
        They are interpolated to the data's wavelengths, which they must cover. Give at least one.
    sample_dim : dim, optional
        The dim of the samples; the first by default.
    """

    def __init__(
        self,
        emission: Measurement | None = None,
        excitation: Measurement | None = None,
        *,
        sample_dim: Mode | None = None,
    ) -> None:
        self.emission = emission
        self.excitation = excitation
        self.sample_dim = sample_dim

    def _attrs_after(self, attrs: Mapping[str, str], undone: bool) -> Mapping[str, str]:
        own = {dim for dim, curve in zip(SPECTRAL, (self.emission, self.excitation), strict=True) if curve is not None}
        before = corrected_dims(attrs)
        after = before - own if undone else before | own
        others = {name: text for name, text in attrs.items() if name != CORRECTED_ATTR}
        return others | {CORRECTED_ATTR: " ".join(sorted(after))} if after else others

    def _multipliers(self, layout: Layout) -> list[Array]:
        if self.emission is None and self.excitation is None:
            raise InputError("SpectralCorrection has no factors: give emission, excitation or both")
        multipliers = []
        for dim, curve in {"emission": self.emission, "excitation": self.excitation}.items():
            if curve is not None:
                factors = _correction_factors(curve, wavelengths(layout, dim, self), f"the {dim} correction")
                multipliers.append(broadcastable(factors, (dim,), layout))
        return multipliers


def corrected_dims(attrs: Mapping[str, object]) -> set[str]:
    """Those along which `SpectralCorrection` has corrected an array with these attributes."""
    return set(str(attrs.get(CORRECTED_ATTR, "")).split())


def _correction_factors(given: Measurement, wanted: Array, what: str) -> Array:
    curve = as_labelled(given, what).squeeze()
    if curve.ndim != 1:
        raise InputError(f"{what} has the shape {curve.shape}: give one factor for each wavelength")
    factors = read_off(wavelengths_along(curve, curve.dims[0], what), curve.values, wanted, what)
    if (factors <= 0).any():
        raise InputError(f"{what} is not above 0 at {listing(wanted[factors <= 0])} nm: crop the data")
    return factors


class InnerFilter(Multiplier):
    """Multiply by ``10 ** ((A(excitation) + A(emission)) / (2 path_length))``, for a 1 cm fluorescence cell.

    Parker and Barnes (1957); Kothawala, Murphy, Stedmon, Weyhenmeyer and Tranvik, Limnology and
    Oceanography: Methods 11 (2013) 616-630. A warning names samples too dark for the formula.

    Parameters
    ----------
    absorbance : DataArray or DataFrame over sample and wavelength
        Decadic, and of the solutions whose fluorescence was measured. It may hold further samples.
    path_length : float, or a DataArray, Series or dict by sample label, default 1
        Of the absorbance cell, in cm.
    sample_dim : dim, optional
        The dim of the samples; the first by default.
    """

    def __init__(
        self, absorbance: Measurement, path_length: float | Measurement = 1.0, *, sample_dim: Mode | None = None
    ) -> None:
        self.absorbance = absorbance
        self.path_length = path_length
        self.sample_dim = sample_dim

    def _multipliers(self, layout: Layout) -> list[Array]:
        wanted = {dim: wavelengths(layout, dim, self) for dim in SPECTRAL}
        grid, spectra = _absorbance_spectra(self.absorbance, layout)
        path_lengths = positive_per_sample(self.path_length, layout, "path_length")
        labels = texts(layout.index(layout.sample_dim))

        per_cm = {}  # for each dim: (sample, wavelength)
        for dim in SPECTRAL:
            rows = [
                read_off(grid, spectrum, wanted[dim], f"the absorbance of {label!r}")
                for label, spectrum in zip(labels, spectra, strict=True)
            ]
            per_cm[dim] = np.array(rows) / path_lengths[:, None]
        _check_darkness(per_cm["emission"].max(axis=1) + per_cm["excitation"].max(axis=1), layout)
        return [broadcastable(10 ** (per_cm[dim] / 2), (layout.sample_dim, dim), layout) for dim in SPECTRAL]


def _absorbance_spectra(absorbance: Measurement, layout: Layout) -> tuple[Array, Array]:
    """The wavelengths, and a row for each sample."""
    what = "the absorbance"
    table = as_labelled(absorbance, what)
    if table.ndim == 1 and layout.shape[0] == 1:
        return wavelengths_along(table, table.dims[0], what), table.values[None]
    if table.ndim != 2:
        raise InputError(f"{what} has the shape {table.shape}: give a spectrum for each sample")
    sample_dim, wavelength_dim = samples_first(table, layout.index(layout.sample_dim))
    rows = sample_rows(table, sample_dim, layout, what)
    return wavelengths_along(table, wavelength_dim, what), table.transpose(sample_dim, wavelength_dim).values[rows]


def samples_first(table: xr.DataArray, labels: ArrayLike) -> list[Hashable]:
    """The dims of a table that has either a row or a column for each sample."""
    samples = texts(labels).str.casefold()

    def signs_of_wavelengths(dim: Hashable) -> tuple[bool, int, bool]:
        """The strongest sign comes first."""
        named_so = "wave" in str(dim).lower()
        n_samples_named = samples.isin(texts(table[dim]).str.casefold()).sum()
        has_numbers = table[dim].dtype.kind in "iuf"
        return named_so, -n_samples_named, has_numbers

    return sorted(table.dims, key=signs_of_wavelengths)


def _check_darkness(total_per_cm: Array, layout: Layout) -> None:
    """`total_per_cm` is each sample's largest sum of the absorbances at excitation and emission."""
    impossible = np.flatnonzero(total_per_cm > _NOT_ABSORBANCE)
    if impossible.size:
        raise InputError(
            f"the absorbance of {layout.describe(0, impossible)} adds up to over {_NOT_ABSORBANCE} per cm: give "
            "decadic absorbance, not transmittance or a coefficient per metre"
        )
    dark = np.flatnonzero(total_per_cm > _TOO_DARK)
    if dark.size:
        message = (
            f"the absorbances at excitation and emission add up to over {_TOO_DARK} per cm for "
            f"{layout.describe(0, dark)}, too much for the inner-filter correction: "
            "dilute and measure again, or leave out the shortest wavelengths"
        )
        warn(DataWarning(message))


class Dilution(Multiplier):
    """Multiply each sample by its dilution factor: 10 for one part of sample in ten of solution.

    Parameters
    ----------
    factors : float, or a DataArray, Series or dict by sample label
        One for all samples, or one for each.
    sample_dim : dim, optional
        The dim of the samples; the first by default.
    """

    def __init__(self, factors: float | Measurement, *, sample_dim: Mode | None = None) -> None:
        self.factors = factors
        self.sample_dim = sample_dim

    def _multipliers(self, layout: Layout) -> list[Array]:
        factors = positive_per_sample(self.factors, layout, "the dilution")
        return [broadcastable(factors, (layout.sample_dim,), layout)]
