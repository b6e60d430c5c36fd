"""Horiba Aqualog's "Abs Spectra Graphs": the absorbance among the raw signals of the detectors."""

from functools import partial

import xarray as xr

from mwdask._errors import InputError, listing
from mwdask.io._readers import header
from mwdask.io._readers.instruments.reading import MOST_ROWS_ABOVE, Reading, in_nm
from mwdask.io._readers.options import Options
from mwdask.io._readers.table import Table

_ABSORBANCE = "Abs"
_SIGNALS = {"i1", "r1", "i1c", "r1c", "xcorrect", "percent t"}


def recognise(table: Table, options: Options) -> Reading | None:
    """By the title "Abs" beside that of a signal."""
    for row in range(min(len(table) - 1, MOST_ROWS_ABOVE)):
        titles = {title.lower() for title in table.text[row]}
        if _ABSORBANCE.lower() in titles and titles & _SIGNALS and options.layout is None:
            return Reading(partial(_read, table[row:], options.variable or _ABSORBANCE), is_eem=False)
    return None


def _read(table: Table, title: str) -> xr.DataArray:
    titles = [found.lower() for found in table.text[0]]
    if title.lower() not in titles:
        offered = listing(table.text[0], table.width)
        raise InputError(
            f"{table.source}: no column is called {title!r}; for variable (--variable) there are {offered}"
        )
    body = header.without_footnotes(table[int(table.numeric[:, 0].argmax()) :])  # after the units and the comments
    header.check_widths(table[:1], body)
    of_wavelengths = titles.index("wavelength") if "wavelength" in titles else 0
    values = body[:, [of_wavelengths, titles.index(title.lower())]].numbers()
    return in_nm(table, values[:, 1], wavelength=values[:, 0]).rename(title)
