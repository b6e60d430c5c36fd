"""Whether a column of a table holds the wavelengths of a scan."""

import numpy as np

from mwdask.io._readers.cells import COMMA, COMMA_GROUPED, COMMA_OR_GROUP, number
from mwdask.io._readers.labels import LONGEST_WAVELENGTH, are_wavelengths
from mwdask.io._readers.table import Table

_SHORTEST_SCAN = 5  # fewer numbers may be evenly spaced by chance
_UNEVEN = 0.2  # by which the steps of an array detector, or of a rounded scan, differ


def glance(cells: Table) -> np.ndarray:
    """Numbers for recognition only, where a doubtful decimal mark must not raise."""
    decimals = np.where(np.isin(cells.kind, (COMMA, COMMA_GROUPED, COMMA_OR_GROUP)), ",", ".")
    return np.array(list(map(number, cells.text[cells.numeric], decimals[cells.numeric])))


def is_scan(column: Table) -> bool:
    return bool(column.numeric.all()) and are_wavelengths(glance(column))


def restarts_scan(column: Table) -> bool:
    """Whether a column runs through some wavelengths, and then comes back to the first."""
    again = np.flatnonzero(column.text[1:, 0] == column.text[0, 0])
    return again.size > 0 and is_scan(column[: again[0] + 1])


def repeats_scan(column: Table) -> bool:
    """Whether it holds nothing but one scan of three or more wavelengths, several times. Measurements never do."""
    cells = column.text[:, 0]
    length = int(np.argmax(cells[1:] == cells[0])) + 1 if len(cells) > 5 else 0
    return 2 < length <= len(cells) / 2 and bool((cells[length:] == cells[:-length]).all()) and is_scan(column[:length])


def is_even_scan(column: Table) -> bool:
    """Whether it holds wavelengths or wavenumbers in steps that are about equal."""
    if len(column) < _SHORTEST_SCAN or not column.numeric.all():
        return False
    positions = glance(column)
    if not are_wavelengths(positions, LONGEST_WAVELENGTH):
        return False
    steps = np.diff(positions)
    return bool(np.allclose(steps, np.median(steps), rtol=_UNEVEN, atol=0))
