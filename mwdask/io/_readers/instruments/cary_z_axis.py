"""Agilent Cary's 3D export: one column of wavelengths, and a column for each scan under its name and its number."""

from functools import partial

import xarray as xr

from mwdask._errors import InputError
from mwdask.io._readers import header
from mwdask.io._readers.instruments.cary import without_method_log
from mwdask.io._readers.instruments.reading import MOST_ROWS_ABOVE, Reading, Scan, joined_scans
from mwdask.io._readers.options import Options
from mwdask.io._readers.table import Table

_HEADER_ROWS = 3  # the titles of the axes, the names of the scans, and their numbers


def recognise(table: Table, options: Options) -> Reading | None:
    """By "Z Axis" as the third title."""
    if table.width < 3:
        return None
    for row in range(min(len(table) - _HEADER_ROWS, MOST_ROWS_ABOVE)):
        if table.text[row, 2].lower() == "z axis" and not table.text[row + 1, 0]:
            return Reading(partial(_read, table[row:]), Scan.titled(table.text[row + 1, 1]).is_of_eem)
    return None


def _read(table: Table) -> xr.DataArray:
    names = table[1:2]
    width = int(names.extents()[0])
    body = without_method_log(table[_HEADER_ROWS:])
    if not len(body):
        raise InputError(f"{table.where(0)}: scans without values; export the file again")
    header.check_widths(names, body)
    values = body[:, :width].numbers()
    return joined_scans(names, [Scan.titled(name) for name in names.text[0, 1:width]], values[:, 0], values[:, 1:])
