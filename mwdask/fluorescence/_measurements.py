"""The corrections that hold measurements of one batch of samples: absorbance, blanks, Raman areas and dilutions."""

from collections.abc import Collection, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, clone

from mwdask._errors import InputError
from mwdask._types import Label
from mwdask.fluorescence._batch import Batch, pair_blanks
from mwdask.fluorescence._log import SampleLog
from mwdask.fluorescence._names import require_partners
from mwdask.preprocessing import Dilution, InnerFilter, RamanUnits, SpectralCorrection, SubtractBlank
from mwdask.preprocessing._blanks import around_raman_peak
from mwdask.preprocessing._fluorescence import samples_first
from mwdask.preprocessing._pairing import Measurement, as_labelled, texts

PerSample: TypeAlias = float | Measurement  # one number for all, one for each label, or a log with such a column

DEFAULT_PATH_LENGTH = 1.0  # cm
_ADD_THEM = "add these samples to it under the same names, or leave them out (--exclude)"


class Measurements(NamedTuple):
    """What is measured anew with each batch of samples. `correct` describes each."""

    exclude: Collection[Label] = ()
    blank: xr.DataArray | str | None = None
    blank_by: str | None = None
    absorbance: Measurement | None = None
    path_length: PerSample | None = None
    raman_area: PerSample | None = None
    dilution: PerSample | None = None
    log: pd.DataFrame | None = None

    def check(self) -> None:
        """Refuse a setting that qualifies another, if that one is absent."""
        if self.blank_by and self.blank is None:
            raise InputError("blank_by (--blank-by) needs blank (--blank): give that too")
        if self.path_length is not None and self.absorbance is None:
            raise InputError("path_length (--path-length) needs absorbance (--absorbance): give that too")


class Pairing:
    """Gives the measurements the labels of the samples, and notes in `table` what went with which."""

    def __init__(self, samples: xr.DataArray, dim: str, log: pd.DataFrame | None) -> None:
        self._dim = dim
        self._labels = samples.get_index(dim)
        self._has_labels = dim in samples.coords
        self._names = list(texts(self._labels))
        self.table = pd.DataFrame(index=self._labels)
        self.log = None if log is None else SampleLog(log, self._names)
        if self.log is not None:
            self.table["log"] = self.log.table.index

    def spectra(self, absorbance: Measurement) -> xr.DataArray:
        spectra = as_labelled(absorbance, "the absorbance")
        if spectra.ndim != 2:
            return spectra
        dim = samples_first(spectra, self._labels)[0]
        if dim not in spectra.coords or not self._has_labels:
            return spectra
        offered = list(texts(spectra[dim]))
        positions = None if self.log is None else self.log.positions("absorbance", offered)
        positions = positions or require_partners(self._names, offered, "the absorbance", _ADD_THEM)
        self.table["absorbance"] = [offered[position] for position in positions]
        return self._relabelled(spectra, str(dim), positions)

    def numbers(self, given: PerSample, kind: str) -> float | xr.DataArray:
        """`kind` is the title of their column in a log."""
        what = f"the {kind.replace('_', ' ')}"
        if isinstance(given, Real):
            return float(given)
        if isinstance(given, pd.DataFrame):
            values = SampleLog(given, self._names, f"the table of {what}").required_numbers(kind)
            self.table[kind] = values
            return xr.DataArray(values, {self._dim: self._labels}, self._dim)
        numbers = as_labelled(given, what)
        if numbers.ndim != 1:
            return numbers
        dim = str(numbers.dims[0])
        if dim not in numbers.coords or dim in ("emission", "wavelength") or not self._has_labels:
            return numbers
        positions = require_partners(self._names, list(texts(numbers[dim])), what, _ADD_THEM)
        self.table[kind] = numbers.values[positions]
        return self._relabelled(numbers, dim, positions)

    def _relabelled(self, array: xr.DataArray, dim: str, positions: list[int]) -> xr.DataArray:
        """Under the same names it stays whole, and so can serve further samples."""
        if list(texts(array[dim])[positions]) == self._names:
            return array
        return array.isel({dim: positions}).assign_coords({dim: np.asarray(self._labels)})


def measured_steps(
    batch: Batch,
    dim: str,
    given: Measurements,
    *,
    earlier_steps: Sequence[BaseEstimator],
    raman_from_blanks: bool,
    sample_dim: str | None = None,
) -> tuple[list[BaseEstimator], pd.DataFrame]:
    """The unfitted steps, and the pairing. The blanks go through the fitted `earlier_steps`, as the samples do."""
    log = given.log
    if log is None and isinstance(given.dilution, pd.DataFrame):
        log = given.dilution
    pairing = Pairing(batch.samples, dim, log)
    steps: list[BaseEstimator] = []
    if given.absorbance is not None:
        spectra = pairing.spectra(given.absorbance)
        path_length = DEFAULT_PATH_LENGTH if given.path_length is None else given.path_length
        steps.append(InnerFilter(spectra, pairing.numbers(path_length, "path_length"), sample_dim=sample_dim))

    paired = None
    if batch.blanks is not None:
        paired = pair_blanks(batch.samples, batch.blanks, given.blank_by, pairing.log)
        pairing.table["blank"] = paired.names
        blanks = paired.blanks
        for step in earlier_steps:
            blanks = step.transform(blanks)
        steps.append(SubtractBlank(blanks, paired.by, sample_dim=sample_dim))

    if given.raman_area is not None:
        steps.append(RamanUnits(pairing.numbers(given.raman_area, "raman_area"), sample_dim=sample_dim))
    elif raman_from_blanks and paired is not None:
        steps.append(RamanUnits(_raman_peak(paired.blanks, earlier_steps), paired.by, sample_dim=sample_dim))

    dilution = given.dilution
    if dilution is None and pairing.log is not None and pairing.log.numbers("dilution") is not None:
        dilution = log
    if dilution is not None:
        steps.append(Dilution(pairing.numbers(dilution, "dilution"), sample_dim=sample_dim))
    return steps, pairing.table


def _raman_peak(blanks: xr.DataArray, earlier_steps: Sequence[BaseEstimator]) -> xr.DataArray:
    """The blanks around their Raman peak, spectrally corrected. The samples' range may not include it."""
    peak = around_raman_peak(blanks)
    for step in earlier_steps:
        if isinstance(step, SpectralCorrection):
            peak = clone(step).set_params(sample_dim=None).fit_transform(peak)
    return peak
