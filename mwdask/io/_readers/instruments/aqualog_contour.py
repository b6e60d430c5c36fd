"""Horiba Aqualog's contour plot: a row for each cell, with its excitation, its emission and its value."""

from functools import partial

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask.io._readers import header
from mwdask.io._readers.instruments.reading import MOST_ROWS_ABOVE, Reading, in_nm
from mwdask.io._readers.names import known_dim, split_units
from mwdask.io._readers.options import Options
from mwdask.io._readers.table import Table

_WIDTH = 3


def recognise(table: Table, options: Options) -> Reading | None:
    """By three columns with the units nm and nm, under titles that do not say which is which."""
    if table.width != _WIDTH:
        return None
    for row in range(1, min(len(table) - 1, MOST_ROWS_ABOVE)):
        if list(table.text[row, :2]) == ["nm", "nm"]:
            dims = {known_dim(split_units(title)[0]) for title in table.text[row - 1, :2]}
            return None if dims & {"emission", "excitation"} else Reading(partial(_read, table[row:]))
    return None


def _read(table: Table) -> xr.DataArray:
    body = header.without_footnotes(table[int(table.numeric[:, 0].argmax()) :])
    header.check_widths(None, body)
    cells = body.numbers()
    excitation, columns = np.unique(cells[:, 0], return_inverse=True)
    emission, rows = np.unique(cells[:, 1], return_inverse=True)
    n_cells = len(emission) * len(excitation)
    if not len(body) == n_cells == len(np.unique(rows * len(excitation) + columns)):
        raise InputError(
            f"{body.where(-1)}: {len(body)} rows are not one for each of {len(emission)} emission and "
            f"{len(excitation)} excitation wavelengths; export the file again"
        )
    values = np.empty((len(emission), len(excitation)))
    values[rows, columns] = cells[:, 2]
    return in_nm(table, values, emission=emission, excitation=excitation)
