"""Whether the rows of a matrix are emission or excitation."""

import re
from typing import NamedTuple

import numpy as np

from mwdask._errors import InputError
from mwdask.io._readers.labels import dim_name
from mwdask.io._readers.names import known_dim
from mwdask.io._readers.options import option
from mwdask.io._readers.table import Table

_HORIBA_CORNER = re.compile(r"sample\s*-\s*blank.*|F\d+", re.IGNORECASE)
_CLEAR_OF_SCATTER = 20  # nm from the diagonal
_BRIGHTER = 2.0  # times, for the signal to confirm the ranges
_FAR_BRIGHTER = 10.0  # times, for it to cast doubt on them
_BRIGHT_QUANTILE = 0.9


class Matrix(NamedTuple):
    down: np.ndarray  # the wavelengths of the rows
    across: np.ndarray
    values: np.ndarray


def rows_are_emission(top: Table, matrix: Matrix) -> bool:
    """`top` is the row of wavelengths, whose first cell may tell. Where nothing does, it is an error."""
    corner = top.text[0, 0]
    by_ranges = _by_ranges(matrix)
    named = [known_dim(dim_name(part.strip())[0]) for part in re.split(r"[/\\]", corner)]
    if named in (["emission", "excitation"], ["excitation", "emission"]):  # "rows/columns"
        verdict = named[0] == "emission"
        if by_ranges in (None, verdict):
            return verdict
    elif _HORIBA_CORNER.fullmatch(corner) or _is_aqualog(corner, matrix, by_ranges):
        return True
    else:
        by_signal = _by_signal(matrix, by_ranges)
        if by_signal is not None:
            return by_signal
    raise InputError(
        f"{top.where(0)}: the rows could be emission or excitation; pass "
        f"{option('layout', 'emission-rows')} or {option('layout', 'excitation-rows')}"
    )


def _by_ranges(matrix: Matrix) -> bool | None:
    """Light is emitted at longer wavelengths than it is absorbed, and people choose their ranges so."""
    down, across, _ = matrix
    ends = np.sign([down.min() - across.min(), down.max() - across.max()])
    return None if ends.sum() == 0 else bool(ends.sum() > 0)


def _is_aqualog(corner: str, matrix: Matrix, by_ranges: bool | None) -> bool:
    """It scans the excitation downward, and may excite beyond the end of its detector."""
    down, across, _ = matrix
    scans_downward = across[0] > across[-1] and down[0] < down[-1]
    return corner.lower() == "wavelength" and (scans_downward or by_ranges is None)


def _by_signal(matrix: Matrix, by_ranges: bool | None) -> bool | None:
    """Fluorescence lies on the side of the diagonal where the emission is the longer."""
    in_long_rows, in_long_columns = _two_sides(matrix)
    if not in_long_rows.size or not in_long_columns.size:
        return by_ranges
    if in_long_rows.any() != in_long_columns.any():  # one side was not measured
        return bool(in_long_rows.any())
    if by_ranges is False:  # rows of excitation are unusual, so the signal must confirm them
        return False if np.median(in_long_columns) > _BRIGHTER * np.median(in_long_rows) else None
    rows, columns = (np.quantile(side, _BRIGHT_QUANTILE) for side in (in_long_rows, in_long_columns))
    return None if columns > _FAR_BRIGHTER * rows else by_ranges


def _two_sides(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The magnitudes where the row's wavelength is clearly the longer, and where the column's is."""
    shift = matrix.down[:, None] - matrix.across
    margin = max(0, min(_CLEAR_OF_SCATTER, shift.max() / 2, -shift.min() / 2))
    magnitudes = np.abs(np.nan_to_num(matrix.values))
    return magnitudes[shift > margin], magnitudes[shift < -margin]
