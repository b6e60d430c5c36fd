"""What the commands add to a model's own results: the indices of the samples, and a split-half analysis."""

import numpy as np
import pandas as pd
import xarray as xr

from mwdask.cli._inputs import TrainingData
from mwdask.fitting._pipelines import AnyModel, chosen_steps
from mwdask.fluorescence._absorbance import indices_of_spectra
from mwdask.fluorescence._correct import Corrected, before_normalising
from mwdask.fluorescence._indices import fluorescence_indices, has_landscapes
from mwdask.fluorescence._measurements import PerSample
from mwdask.preprocessing import Dilution, InnerFilter
from mwdask.preprocessing._fluorescence import samples_first
from mwdask.preprocessing._pairing import find_labels
from mwdask.preprocessing._wavelengths import SPECTRAL
from mwdask.selection._selection import Selection
from mwdask.validation.resampling._split_half import split_half


def further_results(data: TrainingData, halves: xr.Dataset | None) -> dict[str, xr.Dataset | pd.DataFrame]:
    """By the name of their file or sheet. Indices that the wavelengths do not allow are left out."""
    samples = data.samples
    tables: dict[str, xr.Dataset | pd.DataFrame] = {}
    if halves is not None:
        tables["split_half"] = congruence_table(halves)
    if has_landscapes(samples.X) and samples.X.ndim == 3 and samples.sample_dim not in SPECTRAL:
        found = all_indices(samples)
        known = [name for name, values in found.items() if values.notnull().any()]
        if known:
            tables["indices"] = found[known]
    if not samples.pairing.empty:
        tables["pairing"] = samples.pairing
    return tables


def all_indices(samples: Corrected, doc: PerSample | None = None) -> xr.Dataset:
    """Those of the fluorescence, and of the absorbance if that was given. Both are of the undiluted samples."""
    found = fluorescence_indices(before_normalising(samples))
    steps = {type(step): step for step in samples.steps}
    if InnerFilter not in steps:
        return found
    dim = samples.sample_dim
    labels = samples.X[dim].values
    spectra = steps[InnerFilter].absorbance
    spectra = spectra.expand_dims({dim: labels}) if spectra.ndim == 1 else _of_samples(spectra, dim, labels)
    if Dilution in steps:
        factors = steps[Dilution].factors
        spectra = spectra * (_of_samples(factors, dim, labels) if isinstance(factors, xr.DataArray) else factors)
    return found.merge(indices_of_spectra(spectra, steps[InnerFilter].path_length, doc))


def _of_samples(measured: xr.DataArray, dim: str, labels: np.ndarray) -> xr.DataArray:
    """Along `dim`, in the order of the `labels`. A step has accepted it, so none is lacking."""
    own_dim = samples_first(measured, labels)[0]
    rows = find_labels(labels, measured[own_dim].values, "the measurement", "add these samples to it")
    return measured.isel({own_dim: rows}).reset_coords(drop=True).rename({own_dim: dim}).assign_coords({dim: labels})


def split_in_halves(result: AnyModel, data: TrainingData, scheme: str) -> xr.Dataset:
    """Of the samples as the last step of the model got them, without those that were set aside."""
    *steps, estimator = chosen_steps(result)
    dim = data.samples.sample_dim
    X = data.samples.X
    n_corrections = sum(any(step is correction for correction in data.samples.steps) for step in steps)
    for step in steps[n_corrections:]:
        X = step.transform(X)
    if isinstance(result, Selection):
        X = X.isel({dim: ~X.get_index(dim).isin(result.left_out)})
    return split_half(estimator, X, splits=scheme)


def congruence_table(halves: xr.Dataset) -> pd.DataFrame:
    """A row for each test and mode, and a column for each component."""
    table = halves["congruence"].to_series().unstack("component").rename_axis(index=["test", "mode"], columns=None)
    return table.rename(columns=lambda number: f"component {number}")
