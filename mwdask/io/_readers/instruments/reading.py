"""What the readers of instruments' exports share: their result, and the arrays that scans make up."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from mwdask._errors import InputError, listing
from mwdask.io._readers.labels import LONGEST_WAVELENGTH, sample_labels
from mwdask.io._readers.table import Table

MOST_ROWS_ABOVE = 20  # the row by which an export is recognised

_SCAN_TITLE = re.compile(r"(.*)_(EX|EM|SYN)_(\d+(?:[.,]\d+)?)", re.IGNORECASE | re.ASCII | re.DOTALL)
_FIXED_IN_TITLE = {"EX": "excitation", "EM": "emission", "SYN": "offset"}


class Reading(NamedTuple):
    """A table that was recognised. Its array has a dim `sample` only if it holds several."""

    read: Callable[[], xr.DataArray]
    is_eem: bool = True


class Scan(NamedTuple):
    """One spectrum of a file."""

    sample: str
    fixed: str | None = None  # what did not change during it: "excitation", "emission" or "offset"
    at: float = np.nan  # its value in nm

    @classmethod
    def titled(cls, title: str) -> "Scan":
        """From a title such as "pond_EX_250.00"."""
        match = _SCAN_TITLE.fullmatch(title)
        if match is None:
            return cls(title)
        return cls(match[1], _FIXED_IN_TITLE[match[2].upper()], float(match[3].replace(",", ".")))

    @property
    def is_of_eem(self) -> bool:
        return self.fixed in ("excitation", "emission")


def in_nm(table: Table, values: np.ndarray, **axes: np.ndarray) -> xr.DataArray:
    """The values over these dims, in this order, each with rising wavelengths."""
    for dim, axis in axes.items():
        if not np.isfinite(axis).all() or np.unique(axis).size < axis.size:
            raise InputError(f"{table.source}: a wavelength of {dim!r} is missing or repeated; correct the file")
        if np.abs(axis).max() > LONGEST_WAVELENGTH:
            raise InputError(
                f"{table.source}: {dim!r} would reach {axis.max():,.0f} nm, so these are values and not wavelengths; "
                "add the wavelengths as a first row and column"
            )
    coords = {dim: (dim, np.sort(axis), {"units": "nm"}) for dim, axis in axes.items()}
    return xr.DataArray(values[np.ix_(*(axis.argsort() for axis in axes.values()))], coords, list(axes))


def joined_scans(titles: Table, scans: Sequence[Scan], scanned: np.ndarray, values: np.ndarray) -> xr.DataArray:
    """`values` are (scanned wavelength, scan). They may be of several samples."""
    if len({scan.fixed for scan in scans}) > 1:
        raise InputError(f"{titles.where(0)}: the columns are different kinds of scan; export one kind to a file")
    settings = [scan.at for scan in scans]
    is_one_sample = len(scans) == 1 if scans[0].fixed is None else len(set(settings)) == len(scans)
    if is_one_sample:
        return _of_one_sample(titles, scans, scanned, values)

    columns_of: dict[str, list[int]] = {}
    for column, scan in enumerate(scans):
        columns_of.setdefault(scan.sample, []).append(column)
    arrays = [
        _of_one_sample(titles, [scans[column] for column in columns], scanned, values[:, columns])
        for columns in columns_of.values()
    ]
    if any(not array.coords.equals(arrays[0].coords) for array in arrays):
        raise InputError(f"{titles.where(0)}: {listing(columns_of)} have different scans; export each to its own file")
    return xr.concat(arrays, "sample").assign_coords(sample=sample_labels(list(columns_of)))


def _of_one_sample(titles: Table, scans: Sequence[Scan], scanned: np.ndarray, values: np.ndarray) -> xr.DataArray:
    settings = np.array([scan.at for scan in scans])
    match scans[0].fixed:
        case "excitation":
            return in_nm(titles, values, emission=scanned, excitation=settings)
        case "emission":
            return in_nm(titles, values.T, emission=settings, excitation=scanned)
        case "offset":
            return in_nm(titles, values, wavelength=scanned, offset=settings)
    if len(scans) > 1:
        raise InputError(f"{titles.where(0)}: several scans are called {scans[0].sample!r}; give each its own name")
    return in_nm(titles, values[:, 0], wavelength=scanned)
