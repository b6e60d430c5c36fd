"""A matrix with wavelengths along its first row and column.

Aqualog, FluoroMax, Hitachi and Shimadzu's LabSolutions write it, each with its own lines above.
"""

import re
from functools import partial

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask.io._readers import header, labels
from mwdask.io._readers.instruments.orientation import Matrix, rows_are_emission
from mwdask.io._readers.instruments.reading import Reading, in_nm
from mwdask.io._readers.names import known_dim
from mwdask.io._readers.options import Options
from mwdask.io._readers.scans import glance
from mwdask.io._readers.table import Table

_HITACHI_RANGE = re.compile(r"(EX|EM)\s+(Start|End) WL:", re.IGNORECASE)


def recognise(table: Table, options: Options) -> Reading | None:
    """By a row of wavelengths above a column of wavelengths."""
    row = _axis_row(table, options)
    return None if row is None else Reading(partial(_read, table, row, options))


def _split_matrix(table: Table, row: int) -> tuple[Table, Table]:
    """The row of wavelengths, and the body without Horiba's rows of units and comments."""
    start = row + 1
    while start < min(len(table), row + 4) and not table[start : start + 1].numeric.any():
        start += 1
    top = table[row : row + 1]
    body = table[start:]
    return (header.with_corner(top, body[:5]) if len(body) else top), body


def _axis_row(table: Table, options: Options) -> int | None:
    """The row of wavelengths above a column of wavelengths."""
    start = table[: header.MAX_TITLE_ROWS]
    rows = np.flatnonzero(start.numeric[:, 1:].sum(axis=1) >= max(2, start.extents()[-1] // 2))
    marker = [row for row, cell in enumerate(start.text[:, 0]) if cell.lower() == "data points"]
    if options.header is not None:
        rows = rows[table.lines[rows] == options.header]
    for row in rows[rows > marker[0]][:1] if marker else rows[:1]:
        top, body = _split_matrix(table, int(row))
        corner = top.text[0, 0]
        across = top[:, 1 : top.extents()[0]]
        down = body[:3, :1]
        if not len(down) or across.numeric.sum() <= across.width / 2 or not down.numeric.any():
            continue
        if options.layout:
            return int(row)
        other_dim = known_dim(labels.dim_name(corner)[0]) not in (None, "wavelength", "emission", "excitation")
        if other_dim or labels.names_samples(corner) or (top.numeric[0, 0] and glance(top[:, :1])[0] != 0):
            continue
        axes = glance(across), glance(down)
        if all(labels.are_wavelengths(np.unique(axis[np.isfinite(axis)])) for axis in axes):
            return int(row)
    return None


def _read(table: Table, row: int, options: Options) -> xr.DataArray:
    top, body = _split_matrix(table, row)
    body = header.without_footnotes(body)
    header.check_widths(top, body)
    width = int(top.extents()[0])
    across = top[:, 1:width].numbers()[0]
    down = body[:, :1].numbers()[:, 0]
    for cells, axis in ((top[:, 1:width], across), (body[:, :1], down)):
        if not np.isfinite(axis).all():
            first = cells.first(~np.isfinite(axis).reshape(cells.text.shape))
            raise InputError(f"{first} is not a wavelength; correct it")
        labels.require_distinct(cells, axis)
    values = body[:, 1:width].numbers()
    stated = _stated_ranges(table[:row])
    if _rows_are_emission(table[row:], Matrix(down, across, values), stated, options):
        array = in_nm(table, values, emission=down, excitation=across)
    else:
        array = in_nm(table, values.T, emission=across, excitation=down)
    _check_ends(body.where(-1), array, stated)
    return array


def _rows_are_emission(table: Table, matrix: Matrix, stated: dict[str, float], options: Options) -> bool:
    """`table` begins with the row of wavelengths."""
    if options.layout:
        return options.layout == "emission-rows"
    if table.text[1, 0].lower() == "nm":  # only Horiba's software writes a row of units
        return True
    starts = (stated.get("EM START"), stated.get("EX START"))
    lowest = (matrix.down.min(), matrix.across.min())
    if starts in (lowest, lowest[::-1]):
        return starts == lowest
    return rows_are_emission(table[:1], matrix)


def _check_ends(where: str, array: xr.DataArray, stated: dict[str, float]) -> None:
    for dim, key in (("emission", "EM END"), ("excitation", "EX END")):
        axis = array[dim].to_numpy()
        if key in stated and axis.size > 1 and stated[key] - axis[-1] > 0.999 * (axis[-1] - axis[-2]):
            raise InputError(
                f"{where}: the {dim} ends at {axis[-1]:g} nm, not at the stated {stated[key]:g} nm; "
                "export the file again"
            )


def _stated_ranges(titles: Table) -> dict[str, float]:
    """Hitachi lists its settings above the matrix, as in "EX  Start WL:  200.0 nm"."""
    stated = {}
    for name, setting in titles.text[:, :2]:
        if (match := _HITACHI_RANGE.fullmatch(name)) and (value := re.match(r"[0-9]+([.,][0-9]+)?", setting)):
            stated[f"{match[1]} {match[2]}".upper()] = float(value[0].replace(",", "."))
    return stated
