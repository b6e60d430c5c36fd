"""Edinburgh Instruments: a row for each setting and then for each wavelength, and a column for each scan."""

from functools import partial

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask.io._readers import header
from mwdask.io._readers.instruments.reading import Reading, Scan, joined_scans
from mwdask.io._readers.options import Options
from mwdask.io._readers.table import Table

_MOST_SETTINGS = 100
_FIXED_BY_TYPE = {"emission scan": "excitation", "excitation scan": "emission", "synchronous scan": "offset"}


def recognise(table: Table, options: Options) -> Reading | None:
    """By the rows "Type" and "Fixed/Offset"."""
    rows = {name.lower(): row for row, name in enumerate(table.text[:_MOST_SETTINGS, 0])}
    if "fixed/offset" not in rows or "type" not in rows:
        return None
    if table.text[rows["type"], 1].lower() not in _FIXED_BY_TYPE:
        return None
    scans = _scans(table, rows)
    return Reading(partial(_read, table, rows, scans), scans[0].is_of_eem)


def _scans(table: Table, rows: dict[str, int]) -> list[Scan]:
    """Scans that all have the same setting are spectra, each of its own sample."""
    settings = table[[rows["fixed/offset"]]]
    columns = slice(1, int(settings.extents()[0]))
    fixed_at = settings[:, columns].numbers()[0]
    if not fixed_at.size:
        raise InputError(f"{settings.where(0)}: no scan has a wavelength here; export the file again")
    names = table.text[rows.get("labels", rows["type"]), columns]
    if len(set(fixed_at)) == 1:
        return [Scan(name) for name in names]
    kinds = [_FIXED_BY_TYPE.get(kind.lower()) for kind in table.text[rows["type"], columns]]
    return [Scan("", kind, at) for kind, at in zip(kinds, fixed_at, strict=True)]


def _read(table: Table, rows: dict[str, int], scans: list[Scan]) -> xr.DataArray:
    """A scan that begins later than the others has empty cells, which are missing."""
    titles = table[[rows["fixed/offset"]]]
    below = table[rows["fixed/offset"] + 1 :]
    if not below.numeric[:, 0].any():
        raise InputError(f"{titles.where(0)}: scans without values; export the file again")
    body = header.without_footnotes(below[int(below.numeric[:, 0].argmax()) :])
    header.check_widths(titles, body)
    values = body[:, : len(scans) + 1].numbers()
    if "stop" in rows:
        _check_end(body, values[:, 0], table[[rows["stop"]], 1 : len(scans) + 1].numbers())
    return joined_scans(titles, scans, values[:, 0], values[:, 1:])


def _check_end(body: Table, scanned: np.ndarray, stops: np.ndarray) -> None:
    step = np.abs(np.diff(scanned)).max(initial=0.0)
    if stops.max() - scanned.max() >= step > 0:
        raise InputError(
            f"{body.where(-1)}: the scans end at {scanned.max():g} nm, not at the stated {stops.max():g} nm; "
            "export the file again"
        )
