"""Cells as the names of dims and as coordinates."""

import re

import numpy as np
import pandas as pd

from mwdask._errors import DataWarning, InputError, warn
from mwdask.io._readers.names import MEASURED_DIMS, known_dim, split_units
from mwdask.io._readers.table import Table

LONGEST_WAVELENGTH = 30_000  # nm, or per cm

_TOTALS = ("total", "sum", "mean", "average")
_IDENTIFIER = re.compile(
    r"(?:(?:batch|run|lot|subject|row|obs|observation|case)[\W_]*)?(?:id|no|nr|number|name|label|code|index|#)?\.?"
)


def dim_name(title: str) -> tuple[str, dict[str, str]]:
    """The dim and its attributes for a column title such as ``Em (nm)``."""
    name, units = split_units(title)
    return known_dim(name) or " ".join(name.lower().split()), {"units": units} if units else {}


def names_samples(title: str) -> bool:
    name = dim_name(title)[0]
    return name == "sample" or bool(name and _IDENTIFIER.fullmatch(name))


def sample_labels(labels: np.ndarray | list[str]) -> np.ndarray:
    """Integers where that loses nothing, so that a file "7.csv" matches a row "7". Else text."""
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", label) for label in labels):
        return np.array([int(label) for label in labels])
    return np.array(labels, object)


def coordinate(cells: Table) -> np.ndarray:
    """Positions along a mode: numbers if all are numbers, and none is a code such as 001. Else text."""
    labels = cells.text.ravel()
    codes = (re.match(r"0[0-9]|[0-9]{16}", label) for label in labels)
    return cells.numbers().ravel() if cells.numeric.all() and not any(codes) else labels.copy()


def require_one_kind(cells: Table, dim: str) -> None:
    """A stray word among wavelengths would otherwise become a position of its own."""
    if dim not in MEASURED_DIMS or not cells.numeric.any():
        return
    if (odd := ~cells.numeric | np.isin(cells.text, ("inf", "Inf", "-inf", "-Inf"))).any():
        raise InputError(f"{cells.first(odd)} is not a position along {dim!r}; correct it")


def require_labels(cells: Table) -> None:
    if (empty := cells.text == "").any():
        raise InputError(f"{cells.where(int(empty.any(axis=1).argmax()))}: a label is empty; fill it in")


def require_distinct(cells: Table, labels: np.ndarray) -> None:
    """For the labels read from one row or one column of `cells`."""
    if (repeated := pd.Index(labels).duplicated()).any():
        first = cells.first(repeated.reshape(cells.text.shape))
        raise InputError(f"{first} occurs twice as a label; make the labels different")


def report_total(cells: Table) -> None:
    """For a column of labels. The row is kept, since a sample can bear such a name."""
    last = cells.text[-1, 0]
    if last.lower() in _TOTALS and (cells.text == last).sum() == 1:
        warn(DataWarning(f"{cells.where(-1)}: {last!r} was read as a sample; remove it if it is none"))


def is_monotonic(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def are_wavelengths(values: np.ndarray, highest: float = 2000) -> bool:
    """Whether these could be the nanometres of a scan."""
    return values.size > 1 and bool(((values >= 150) & (values <= highest)).all()) and is_monotonic(values)
