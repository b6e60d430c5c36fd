"""Shimadzu: two columns, in which the emission wavelengths start again for each excitation."""

from functools import partial

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask.io._readers import header
from mwdask.io._readers.instruments.reading import Reading, in_nm
from mwdask.io._readers.options import Options, option
from mwdask.io._readers.scans import is_scan, repeats_scan, restarts_scan
from mwdask.io._readers.table import Table

_FEWEST_ROWS = 4


def recognise(table: Table, options: Options) -> Reading | None:
    """By either column coming back to its first wavelength. With `excitation`, one scan is enough."""
    rows = np.flatnonzero(table.numeric[:, :2].all(axis=1))
    if rows.size < _FEWEST_ROWS:
        return None
    body = table[int(rows[0]) :]
    if body.extents().max() != 2:
        return None
    restarts = restarts_scan(body[:, :1])
    if repeats_scan(body[:, 1:2]) and not restarts:
        return Reading(partial(_read, body[:, [1, 0]], options))
    is_one_scan = options.excitation is not None and is_scan(body[:, :1])
    return Reading(partial(_read, body[:, :2], options)) if is_one_scan or restarts else None


def _read(body: Table, options: Options) -> xr.DataArray:
    body = header.without_footnotes(body)
    header.check_widths(None, body)
    scanned = body[:, :1].numbers()[:, 0]
    values = body[:, 1:].numbers()[:, 0]
    length = int(np.flatnonzero(np.append(scanned[1:] == scanned[0], True))[0]) + 1
    wrong = scanned != np.resize(scanned[:length], len(scanned))
    if wrong.any() or len(scanned) % length:
        raise InputError(
            f"{body.where(int(wrong.argmax()) if wrong.any() else -1)}: this scan lacks the {length} "
            "emission wavelengths of the first; export the file again"
        )
    count = len(scanned) // length
    if options.excitation is None or len(options.excitation) != count:
        given = "no" if options.excitation is None else len(options.excitation)
        raise InputError(
            f"{body.source}: {count} emission scans, but {given} excitation wavelengths; pass them as "
            f"first:last:step, as in {option('excitation', f'220:{215 + 5 * count}:5')}"
        )
    excitation = np.array(options.excitation)
    return in_nm(body, values.reshape(count, length).T, emission=scanned[:length], excitation=excitation)
