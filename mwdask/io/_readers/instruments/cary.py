"""Agilent Cary: a pair of columns for each scan, under its name, and then the method log.

The scans of a matrix are called like "pond_EX_220.00". Those of a spectrophotometer have only the sample's name.
"""

from functools import partial

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask.io._readers import header
from mwdask.io._readers.cells import EMPTY, TEXT
from mwdask.io._readers.instruments.reading import MOST_ROWS_ABOVE, Reading, Scan, joined_scans
from mwdask.io._readers.options import Options
from mwdask.io._readers.table import Table

_SCANNED_TITLE = "wavelength (nm)"


def recognise(table: Table, options: Options) -> Reading | None:
    """By a name over every second column, which is that of a scan or stands above "Wavelength (nm)" twice or more."""
    for row in range(min(len(table) - 2, MOST_ROWS_ABOVE)):
        if (table.kind[row, 1::2] != EMPTY).any():
            continue
        first = Scan.titled(table.text[row, 0])
        n_scanned = sum(title.lower() == _SCANNED_TITLE for title in table.text[row + 1, ::2])
        if first.fixed or (n_scanned > 1 and first.sample and options.layout is None):
            return Reading(partial(_read, table[row:]), first.is_of_eem)
    return None


def without_method_log(body: Table) -> Table:
    """The log starts with the title of the first scan. Other words are damage, which `numbers` reports."""
    log = np.flatnonzero((body.kind[:, 0] == TEXT) & ~body.numeric[:, 1:].any(axis=1))
    return body[: log[0] if log.size else None]


def _read(table: Table) -> xr.DataArray:
    scans = [Scan.titled(title) for title in table.text[0, : table.extents()[0] : 2]]
    body = without_method_log(table[1 if table.numeric[1, 0] else 2 :])
    if not len(body) or body.width < 2 * len(scans):
        raise InputError(f"{table.where(0)}: scans without values; export the file again")
    header.check_widths(None, body)
    values = body[:, : 2 * len(scans)].numbers()
    scanned = values[:, ::2]
    differs = (scanned != scanned[:, :1]).any(axis=1)
    if differs.any():
        raise InputError(
            f"{body.where(int(differs.argmax()))}: the scans differ in wavelength; export scans of one range"
        )
    return joined_scans(table, scans, scanned[:, 0], values[:, 1::2])
