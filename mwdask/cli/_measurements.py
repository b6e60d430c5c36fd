"""Read the files that come with a batch of samples: blanks, absorbance, a log, Raman areas and dilutions."""

import os
import sys
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import InputError
from mwdask.cli._data import DataOptions
from mwdask.cli._files import mark_in_use
from mwdask.cli._fluorescence import MeasurementOptions
from mwdask.fluorescence._measurements import Measurements, PerSample
from mwdask.io._readers.options import Options, checked
from mwdask.io._readers.sample_log import LOG_SUFFIXES, read_log


def read_measurements(X: xr.DataArray, dim: str, options: MeasurementOptions, source: DataOptions) -> Measurements:
    """X was read from `source`. Blanks from a file within that folder were read into X too, and are excluded."""
    exclude = list(options.exclude)
    blank: xr.DataArray | str | None = options.blank
    if options.blank is not None and options.blank.strip() and Path(options.blank).exists():
        like_the_samples = replace(
            source.for_measurements(options.blank), excitation=source.excitation, layout=source.layout
        )
        blank = like_the_samples.read()
        is_blank = _were_read_from(Path(options.blank).resolve(), X, dim, Path(source.path).resolve())
        exclude += X[dim].values[is_blank].tolist()

    log = None if options.log is None else _table(options.log, source)
    if options.log is not None and log is None:
        raise InputError(
            f"--log {options.log} is no table with a row of titles: give a .csv or .xlsx file that has one"
        )
    return Measurements(
        exclude=exclude,
        blank=blank,
        blank_by=options.blank_by,
        absorbance=None if options.absorbance is None else _spectra(options.absorbance, source),
        path_length=options.path_length,
        raman_area=None if options.raman_area is None else number_or_table(options.raman_area, source),
        dilution=None if options.dilution is None else number_or_table(options.dilution, source),
        log=log,
    )


def _spectra(path: str, source: DataOptions) -> xr.DataArray:
    """The folder may be that of the matrices."""
    return replace(source.for_measurements(path), layout="spectra").read()


def number_or_table(given: str, source: DataOptions) -> PerSample:
    """One number for all samples, a log with a column of them, or a file that holds nothing else."""
    try:
        return float(given)
    except ValueError:
        log = _table(given, source)
    if log is not None and not _is_names_and_numbers(log):
        return log
    array = source.for_measurements(given).read()
    return array.to_pandas() if array.ndim == 2 else array


def _is_names_and_numbers(log: pd.DataFrame) -> bool:
    """Then the numbers count under any title."""
    return log.shape[1] <= 2 and log.dtypes.iloc[0].kind != "f"


def _table(path: str, source: DataOptions) -> pd.DataFrame | None:
    file = Path(path)
    if file.suffix.lower() not in LOG_SUFFIXES or not file.is_file():
        return None
    mark_in_use(file)
    return read_log(
        file, checked(Options(delimiter=source.delimiter, decimal=source.decimal, encoding=source.encoding))
    )


def _were_read_from(path: Path, X: xr.DataArray, dim: str, data_folder: Path) -> np.ndarray:
    """For each sample, whether its file is `path` or lies below it."""
    if "folder" not in X.coords:
        return np.zeros(X.sizes[dim], bool)
    as_folder = _comparable(path)
    as_file = _comparable(path.with_suffix(""))  # a label lacks the file's suffix
    found = []
    for folder, label in zip(X["folder"].values, X[dim].values, strict=True):
        file = data_folder / folder / Path(str(label)).name
        found.append(_comparable(file) == as_file or as_folder in map(_comparable, file.parents))
    return np.array(found)


def _comparable(path: Path) -> str:
    """macOS takes a name in any letter case, and may store its accents as separate characters."""
    if sys.platform == "darwin":
        return unicodedata.normalize("NFC", str(path).casefold())
    return unicodedata.normalize("NFC", os.path.normcase(path))
