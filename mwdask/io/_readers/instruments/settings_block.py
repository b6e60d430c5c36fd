"""One spectrum in two columns below a block of settings, as J&M, Shimadzu, JASCO and PerkinElmer write it."""

import re
from functools import partial

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask.io._readers import header
from mwdask.io._readers.cells import TEXT, WHOLE
from mwdask.io._readers.instruments.reading import Reading
from mwdask.io._readers.labels import dim_name
from mwdask.io._readers.names import MEASURED_DIMS
from mwdask.io._readers.options import Options
from mwdask.io._readers.scans import is_even_scan
from mwdask.io._readers.table import Table

_FEWEST_SETTINGS = 3
_ROWS_TO_JUDGE = 12
_N_POINTS = re.compile(r"(?:n|num|number of )points:?", re.IGNORECASE)
_X_UNIT = re.compile(r"x\s*(?:units?|type):?", re.IGNORECASE)
_WAVENUMBERS = re.compile(r"1/cm|cm\^?-1|wavenumber", re.IGNORECASE)


def recognise(table: Table, options: Options) -> Reading | None:
    """By several lines of words before the first pair of numbers, with which a scan begins."""
    pairs = np.flatnonzero(table.numeric[:, :2].all(axis=1))
    if options.header is not None or options.layout or options.variable or not pairs.size:
        return None
    first = int(pairs[0])
    start = table[first : first + _ROWS_TO_JUDGE]
    start = start[: _n_rows_of_scan(start)]
    if first < _FEWEST_SETTINGS or start.extents().max() != 2 or not is_even_scan(start[:, :1]):
        return None
    return Reading(partial(_read, table[:first], table[first:]), is_eem=False)


def _n_rows_of_scan(table: Table) -> int:
    """Further settings may follow. They begin with a word that stands alone, or after an empty line."""
    after_gap = np.diff(table.lines, prepend=table.lines[0]) > 1
    begins_notes = (table.kind[:, 0] == TEXT) & ((table.extents() == 1) | after_gap)
    return int(begins_notes.argmax()) if begins_notes.any() else len(table)


def _read(settings: Table, below: Table) -> xr.DataArray:
    _check_last_setting(settings)
    body = below[: _n_rows_of_scan(below)]
    notes = below[len(body) :]
    if notes.numeric[:, :2].all(axis=1).any():
        raise InputError(f"{notes.where(0)}: words interrupt the spectrum; remove them, or keep one spectrum to a file")
    header.check_widths(body[:1], body)
    _check_count(settings, body)
    values = body[:, :2].numbers()
    if not np.isfinite(values[:, 0]).all() or len(np.unique(values[:, 0])) < len(body):
        raise InputError(f"{body.source}: a wavelength is missing or repeated; correct the file")

    x_title, y_title = settings.text[-1, :2] if (settings.kind[-1, :2] == TEXT).all() else ("", "")
    dim, attrs = dim_name(x_title)
    if dim not in MEASURED_DIMS:
        units = [unit for name, unit in settings.text[:, :2] if _X_UNIT.fullmatch(name)]
        dim = "wavenumber" if _WAVENUMBERS.search(" ".join([x_title, *units])) else "wavelength"
    coords = {dim: (dim, values[:, 0], attrs)}
    return xr.DataArray(values[:, 1], coords, dim, name=y_title or None, attrs=dim_name(y_title)[1])


def _check_last_setting(settings: Table) -> None:
    """The first row of the spectrum must not pass for a setting because its wavelength is damaged."""
    last = settings[-1:]
    follows_titles = dim_name(settings.text[-2, 0])[0] in MEASURED_DIMS and settings.kind[-2, 1] == TEXT
    is_a_name = last.kind[0, 0] == TEXT and not re.search(r"\d", last.text[0, 0]) and not follows_titles
    if last.numeric[0, 1] and not is_a_name:
        raise InputError(f"{last.where(0)}: {last.text[0, 0][:40]!r} is not a wavelength; correct or remove the line")


def _check_count(settings: Table, body: Table) -> None:
    for (name, stated), kind in zip(settings.text[:, :2], settings.kind[:, 1], strict=True):
        if _N_POINTS.fullmatch(name) and kind == WHOLE and stated != str(len(body)):
            raise InputError(f"{body.where(-1)}: {len(body)} points, not the stated {stated}; export the file again")
