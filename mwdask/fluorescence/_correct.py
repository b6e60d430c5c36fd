"""`correct`: the whole chain of corrections of excitation-emission matrices, in their right order."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline

from mwdask._display import call_of
from mwdask._errors import InputError
from mwdask._types import Label, Mode
from mwdask.arrays._layout import find_dim
from mwdask.fitting._pipelines import unwrap
from mwdask.fluorescence._batch import separate_blanks
from mwdask.fluorescence._measurements import Measurements, PerSample, measured_steps
from mwdask.preprocessing import MaskRegion, NormalizeSamples, Regrid, RemoveScatter, SpectralCorrection
from mwdask.preprocessing._pairing import Measurement
from mwdask.preprocessing._regions import Region, check_selector


@dataclass(frozen=True, eq=False, repr=False)
class Corrected:
    """Samples before and after their corrections. `correct` returns it.

    Parameters
    ----------
    X : DataArray
        The corrected samples.
    raw : DataArray
        The same samples as they were given.
    steps : list of transformers
        Fitted, and in the order in which they lead from `raw` to `X`.
    pairing : DataFrame
        For each sample, the blank, the absorbance spectrum, the row of the log and the numbers that it got.
    left_out : tuple
        The labels of the blanks and of the excluded samples.
    sample_dim : str
        The dim of the samples.

    Attributes
    ----------
    X, raw, steps, pairing, left_out, sample_dim
        As above.
    """

    X: xr.DataArray
    raw: xr.DataArray
    steps: list[BaseEstimator]
    pairing: pd.DataFrame
    left_out: tuple[Label, ...]
    sample_dim: str

    def __repr__(self) -> str:
        lines = [f"{self.X.sizes[self.sample_dim]} samples", *map(call_of, self.steps)]
        return "\n".join(lines if self.pairing.empty else [*lines, self.pairing.to_string()])

    def with_model(self, model: BaseEstimator) -> BaseEstimator:
        """Put the corrections before a model of the corrected samples, so that it takes raw ones.

        Parameters
        ----------
        model : estimator or Pipeline
            Fitted to `X`, or not yet fitted.

        Returns
        -------
        Pipeline
            Or `model` itself, if nothing was corrected.
        """
        return make_pipeline(*self.steps, *unwrap(model).steps) if self.steps else model


def before_normalising(corrected: Corrected) -> xr.DataArray:
    """The corrected samples in their physical units."""
    if corrected.steps and isinstance(corrected.steps[-1], NormalizeSamples):
        return cast(xr.DataArray, corrected.steps[-1].inverse_transform(corrected.X))
    return corrected.X


def correct(
    X: xr.DataArray,
    *,
    blank: xr.DataArray | str | None = None,
    blank_by: str | None = None,
    absorbance: Measurement | None = None,
    path_length: PerSample | None = None,
    raman_units: bool = False,
    raman_area: PerSample | None = None,
    dilution: PerSample | None = None,
    log: pd.DataFrame | None = None,
    emission_correction: Measurement | None = None,
    excitation_correction: Measurement | None = None,
    emission_range: slice | ArrayLike | None = None,
    excitation_range: slice | ArrayLike | None = None,
    scatter: str | RemoveScatter | None = None,
    mask: Region | Sequence[Region] = (),
    normalize: bool = False,
    exclude: Collection[Label] = (),
    sample_dim: Mode | None = None,
) -> Corrected:
    """Apply the corrections that are asked for, in the right order, to the samples and to their blanks alike.

    Measurements go with the samples by their names, less a prefix or suffix such as ``_blank`` or ``ABS``. No step
    learns from other samples, so this may precede validation.

    Parameters
    ----------
    X : DataArray
        With the dims ``emission`` and ``excitation``, as `read` gives it.
    blank : DataArray or str, optional
        The blanks as they were measured, or a text that marks them among the labels of `X`.
    blank_by : "sample", "folder", "none" or the name of a coordinate, optional
        What pairs a sample with its blanks. By default the first that fits of the log, the names and the folders.
    absorbance : DataArray or DataFrame, optional
        Spectra over sample and wavelength, for the inner-filter correction.
    path_length : float or numbers by sample, optional
        Of the absorbance cell, in cm; 1 by default.
    raman_units : bool, default False
        Divide by the area under the Raman peak of the blanks.
    raman_area, dilution : float, numbers by sample, or a DataFrame with such a column, optional
        Divide by the first, and multiply by the second.
    log : DataFrame, optional
        A row for each sample, named in any column. Columns such as "Blank file" and "ABS file" decide the pairing, and
        one called "dilution" is applied.
    emission_correction, excitation_correction : DataArray or Series over wavelength, optional
        The instrument's factors.
    emission_range, excitation_range : slice or list, optional
        As the grids of `Regrid`.
    scatter : "nan", "interpolate" or RemoveScatter, optional
        How to remove Rayleigh and Raman scatter.
    mask : dict or list of dicts, optional
        The regions to make missing, as for `MaskRegion`.
    normalize : bool, default False
        Weigh all samples alike.
    exclude : list of labels, optional
        Samples to leave out.
    sample_dim : dim, optional
        The dim of the samples; the first by default.

    Returns
    -------
    Corrected
        With the corrected ``X``, the fitted ``steps``, and the ``pairing``.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(4).X.assign_coords(sample=["a", "a_blank", "b", "b_blank"])
    >>> mw.fluorescence.correct(X, blank="blank", dilution=2).pairing["blank"].to_dict()
    {'a': 'a_blank', 'b': 'b_blank'}
    """
    if not isinstance(X, xr.DataArray):
        raise InputError(f"X needs labels, which a {type(X).__name__} lacks: pass a DataArray, as mw.read gives")
    if raman_units and blank is None and raman_area is None:
        raise InputError("raman_units (--raman-units) needs blank (--blank) or raman_area (--raman-area): give one")
    excluded = [exclude] if isinstance(exclude, str) else list(exclude)
    measurements = Measurements(excluded, blank, blank_by, absorbance, path_length, raman_area, dilution, log)
    measurements.check()
    dim = find_dim([str(dim) for dim in X.dims], 0 if sample_dim is None else sample_dim, "sample_dim")
    own_dim = None if dim == X.dims[0] else dim  # the steps take the first dim by default

    spectral_steps: list[BaseEstimator] = []
    ranges = {"emission": emission_range, "excitation": excitation_range}
    grids = {name: grid for name, grid in ranges.items() if grid is not None}
    if grids:
        spectral_steps.append(Regrid(grids))
    if emission_correction is not None or excitation_correction is not None:
        spectral_steps.append(SpectralCorrection(emission_correction, excitation_correction, sample_dim=own_dim))
    batch = separate_blanks(X, dim, blank, excluded)
    corrected = _fit_transform(spectral_steps, batch.samples)

    later_steps, pairing = measured_steps(
        batch, dim, measurements, earlier_steps=spectral_steps, raman_from_blanks=raman_units, sample_dim=own_dim
    )
    if scatter is not None:
        remove_scatter = clone(scatter) if isinstance(scatter, RemoveScatter) else RemoveScatter(scatter)
        later_steps.append(remove_scatter.set_params(sample_dim=own_dim))
    if mask:
        _check_masked_samples(mask, batch.samples.get_index(dim))
        later_steps.append(MaskRegion(mask, sample_dim=own_dim))
    if normalize:
        later_steps.append(NormalizeSamples(sample_dim=own_dim))
    corrected = _fit_transform(later_steps, corrected)

    labels = X.get_index(dim)
    left_out = tuple(labels[~labels.isin(batch.samples.get_index(dim))].tolist())
    return Corrected(corrected, batch.samples, spectral_steps + later_steps, pairing, left_out, dim)


def _check_masked_samples(mask: Region | Sequence[Region], labels: pd.Index) -> None:
    """`MaskRegion` passes over unknown samples, since it may get a part of them. Here all are known."""
    for region in [mask] if isinstance(mask, Mapping) else mask:
        if isinstance(region, Mapping) and labels.name in region:
            check_selector(labels, region[labels.name])


def _fit_transform(steps: Sequence[BaseEstimator], X: xr.DataArray) -> xr.DataArray:
    for step in steps:
        X = step.fit_transform(X)
    return X
