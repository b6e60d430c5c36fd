"""Turn the fluorescence options into preprocessing steps, and apply them to the training samples."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from mwdask._errors import InputError
from mwdask.cli._blanks import separate_blanks
from mwdask.cli._data import DataOptions
from mwdask.cli._fluorescence import FluorescenceOptions
from mwdask.cli._measurements import check_measurements, measured_steps
from mwdask.fitting._pipelines import unwrap
from mwdask.preprocessing import NormalizeSamples, Regrid, RemoveScatter, SpectralCorrection

_SCATTER_BANDS = ("rayleigh", "raman", "rayleigh2", "raman2")  # in the order of --scatter-widths


class Corrected(NamedTuple):
    """The samples as read and as corrected, and the fitted steps between."""

    raw: xr.DataArray
    X: xr.DataArray
    steps: list[BaseEstimator]
    sample_dim: str
    left_out: pd.Index  # the labels of the blanks and the excluded samples

    def of_kept_samples(self, y: xr.DataArray) -> xr.DataArray:
        """The responses without those of the samples that were left out."""
        if not self.left_out.size:
            return y
        dim = self.sample_dim
        labelled = y.assign_coords({dim: y.get_index(dim)})
        return labelled.drop_sel({dim: self.left_out.values}, errors="ignore")

    def with_steps(self, model: BaseEstimator) -> BaseEstimator:
        """A model of the corrected samples as one that takes raw samples."""
        return make_pipeline(*self.steps, *unwrap(model).steps) if self.steps else model

    def before_normalising(self) -> xr.DataArray | None:
        """The corrected samples in their physical units, or None if nothing was corrected."""
        if all(isinstance(step, NormalizeSamples) for step in self.steps):
            return None
        if isinstance(self.steps[-1], NormalizeSamples):
            return cast(xr.DataArray, self.steps[-1].inverse_transform(self.X))
        return self.X


def correct(X: xr.DataArray, dim: str, options: FluorescenceOptions, source: DataOptions) -> Corrected:
    """Apply what the options ask for to the samples along `dim`.

    No step learns from other samples, so this may precede validation.
    """
    measurements = options.measurements
    if options.raman_units and measurements.blank is None and not measurements.raman_area:
        raise InputError("--raman-units needs --blank or --raman-area: give that too")
    check_measurements(measurements)
    sample_dim = None if dim == X.dims[0] else dim  # the steps take the first dim by default

    spectral_steps = _spectral_steps(options, source, sample_dim)
    batch = separate_blanks(X, dim, measurements, source)
    corrected = _fit_transform(spectral_steps, batch.samples)

    later_steps = measured_steps(
        batch,
        measurements,
        source,
        earlier_steps=spectral_steps,
        raman_from_blanks=options.raman_units,
        sample_dim=sample_dim,
    )
    if options.scatter or options.scatter_widths or options.scatter_below:
        remove_scatter = RemoveScatter(
            options.scatter or "nan", below=options.scatter_below or "nan", sample_dim=sample_dim
        )
        later_steps.append(remove_scatter.set_params(**_scatter_widths(options.scatter_widths)))
    if options.normalize:
        later_steps.append(NormalizeSamples(sample_dim=sample_dim))
    corrected = _fit_transform(later_steps, corrected)

    labels = X.get_index(dim)
    left_out = labels[~labels.isin(batch.samples.get_index(dim))]
    return Corrected(batch.samples, corrected, spectral_steps + later_steps, dim, left_out)


def _fit_transform(steps: Sequence[BaseEstimator], X: xr.DataArray) -> xr.DataArray:
    for step in steps:
        X = step.fit_transform(X)
    return X


def _spectral_steps(options: FluorescenceOptions, source: DataOptions, sample_dim: str | None) -> list[BaseEstimator]:
    """The steps that treat samples and blanks alike: the ranges of wavelengths, and the instrument's factors."""
    steps: list[BaseEstimator] = []
    ranges = {"emission": options.emission_range, "excitation": options.excitation_range}
    grids = {dim: _wavelength_range(text, dim) for dim, text in ranges.items() if text}
    if grids:
        steps.append(Regrid(grids))

    files = {"emission": options.emission_correction, "excitation": options.excitation_correction}
    factors = {dim: source.for_measurements(file).read() for dim, file in files.items() if file}
    if factors:
        steps.append(SpectralCorrection(**factors, sample_dim=sample_dim))
    return steps


def _wavelength_range(text: str, dim: str) -> slice:
    """FIRST:LAST or FIRST:LAST:STEP, any of which may be empty."""
    try:
        numbers = [float(part) if part.strip() else None for part in text.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(f"--{dim}-range must be in nm, such as 300:600, 250: or 300:600:2; not {text!r}")
    return slice(*numbers)


def _scatter_widths(text: str | None) -> dict[str, float | tuple[float, float]]:
    if text is None:
        return {}
    try:
        return {band: _half_width(part) for band, part in zip(_SCATTER_BANDS, text.split(","), strict=True)}
    except ValueError:
        raise InputError(
            f"--scatter-widths must be four widths such as 15,10,15,10, each one number or BELOW:ABOVE; not {text!r}"
        ) from None


def _half_width(text: str) -> float | tuple[float, float]:
    below, colon, above = text.partition(":")
    if colon:
        return float(below), float(above)
    return float(text)
