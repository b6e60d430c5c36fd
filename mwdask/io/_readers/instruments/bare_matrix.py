"""A matrix without a header, as FluoroMax can write it: the emission wavelengths, and a column for each scan."""

from functools import partial

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask.io._readers import header
from mwdask.io._readers.instruments.reading import Reading, in_nm
from mwdask.io._readers.options import Options, option
from mwdask.io._readers.scans import glance, is_even_scan
from mwdask.io._readers.table import Table

_LEAST_WIDTH = 3
_ROWS_TO_JUDGE = 12
_LONGEST_EMISSION = 1700  # nm. Beyond this a column that counts up is more likely to hold years


def recognise(table: Table, options: Options) -> Reading | None:
    """By a first column of evenly spaced wavelengths that has no row of titles above it."""
    if options.header or table.width < _LEAST_WIDTH or not table.numeric[:, 0].any():
        return None
    first = int(table.numeric[:, 0].argmax())
    has_titles = first > 0 and table.extents()[:first].max() >= table.extents()[first] - 1 and options.header is None
    body = table[first:]
    scan = body[:_ROWS_TO_JUDGE, :1]
    scan = scan[scan.numeric[:, 0].cumprod() > 0]  # up to any note
    if has_titles or body.extents()[0] < _LEAST_WIDTH or not is_even_scan(scan):
        return None
    if glance(scan).max() > _LONGEST_EMISSION:
        return None
    is_eem = options.excitation is not None or options.layout is not None
    return Reading(partial(_read, body, options), is_eem)


def _read(table: Table, options: Options) -> xr.DataArray:
    body = header.without_footnotes(table)
    header.check_widths(None, body)
    n_scans = int(body.extents().max()) - 1
    if options.layout == "excitation-rows":
        raise InputError(f"{body.where(0)}: no row holds the emission wavelengths; add them as a first row")
    if options.excitation is None or len(options.excitation) != n_scans:
        given = "no" if options.excitation is None else len(options.excitation)
        raise InputError(
            f"{body.where(0)}: the first column holds wavelengths, and the other {n_scans} have no header, with "
            f"{given} excitation wavelengths for them; pass those as first:last:step, as in "
            f"{option('excitation', f'250:{245 + 5 * n_scans}:5')}. If the columns are no emission scans, pass "
            f"{option('layout', 'wide')} for labels in the first, or {option('layout', 'plain')} for values"
        )
    values = body[:, : n_scans + 1].numbers()
    return in_nm(body, values[:, 1:], emission=values[:, 0], excitation=np.array(options.excitation))
