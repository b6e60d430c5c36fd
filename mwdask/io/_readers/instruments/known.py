"""Find the reader of an instrument's export. A new instrument needs a module here, and a place in `_LAYOUTS`."""

from mwdask._errors import InputError
from mwdask.io._readers.instruments import (
    aqualog_absorbance,
    aqualog_contour,
    bare_matrix,
    cary,
    cary_z_axis,
    edinburgh,
    matrix,
    settings_block,
    stacked_scans,
)
from mwdask.io._readers.instruments.reading import Reading
from mwdask.io._readers.options import ROW_LAYOUTS, Options
from mwdask.io._readers.table import Table

# Those with a signature come before those that are known only by their numbers.
_LAYOUTS = (
    cary_z_axis,
    cary,
    edinburgh,
    aqualog_contour,
    aqualog_absorbance,
    bare_matrix,
    matrix,
    stacked_scans,
    settings_block,
)


def recognise(table: Table, options: Options) -> Reading | None:
    """None for an ordinary table.

    Recognising looks at the start only, so that damage further down is an error and not another format.
    """
    if options.layout not in (None, *ROW_LAYOUTS):
        return None
    if table.width > 1 and table.numeric.any():
        for layout in _LAYOUTS:
            reading = layout.recognise(table, options)
            if reading is not None:
                return reading
    if options.layout:
        raise InputError(
            f"{table.source}: found no wavelengths along the first row and column; add them, or leave out "
            "layout (--layout)"
        )
    return None
