"""The rows of a sample log that belong to some samples, and what its columns say of them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mwdask._errors import InputError, listing
from mwdask.fluorescence._names import partners, require_partners
from mwdask.preprocessing._pairing import texts

_FILE = r"(?:file)?(?:name|id)?"
_TITLES = {  # without case, spaces and punctuation
    "blank": re.compile(rf"(?:blank|blk|bem){_FILE}"),
    "absorbance": re.compile(rf"abs(?:orbance)?{_FILE}"),
    "dilution": re.compile(r"dilution.*"),
    "raman_area": re.compile(r"ramanarea.*"),
    "path_length": re.compile(r"(?:path|cuvette|cell)length.*"),
    "doc": re.compile(r"doc(?:mg.*|ppm|conc.*)?"),
}
_OF_NAMES = ("blank", "absorbance")  # the other columns hold numbers
_OF_SAMPLES = re.compile(r"samp|eem|file|name|id$")


class SampleLog:
    """`table` has a row for each of the `samples`, in their order. Its index holds their names in the log."""

    def __init__(self, log: pd.DataFrame, samples: Sequence[str], what: str = "the log") -> None:
        if not isinstance(log, pd.DataFrame):
            raise InputError(f"log must be a DataFrame with a row for each sample, not a {type(log).__name__}")
        self.what = what
        self._samples = samples
        if not isinstance(log.index, pd.RangeIndex):
            log = log.reset_index(allow_duplicates=True)
        names, rows = _rows_of(samples, log, what)
        self.table = log.iloc[rows].set_axis(pd.Index(names)[rows])

    def _column(self, kind: str) -> pd.Series | None:
        """None if there is none, or if it is empty."""
        titles = [title for title in self.table if _TITLES[kind].fullmatch(_letters(title))]
        filled = [title for title in titles if any(_as_names(self.table[title]))]
        if kind not in _OF_NAMES and len(filled) > 1:  # such as "Dilution notes"
            filled = [title for title in filled if pd.to_numeric(self.table[title], errors="coerce").notna().any()]
        if len(filled) > 1:
            raise InputError(f"{self.what} has the columns {listing(filled)}: title exactly one of them {kind!r}")
        return self.table[filled[0]] if filled else None

    def numbers(self, kind: str) -> np.ndarray | None:
        """The "dilution", "raman_area", "path_length" or "doc" of each sample."""
        column = self._column(kind)
        return None if column is None else pd.to_numeric(column, errors="coerce").to_numpy(float)

    def required_numbers(self, kind: str) -> np.ndarray:
        numbers = self.numbers(kind)
        if numbers is None:
            raise InputError(f"{self.what} has the columns {listing(self.table)}: title exactly one of them {kind!r}")
        return numbers

    def positions(self, kind: str, offered: Sequence[str]) -> list[int] | None:
        """Of each sample's "blank" or "absorbance" among the `offered` names, if the log names them."""
        column = self._column(kind)
        if column is None:
            return None
        names = _as_names(column)
        lacking = [sample for sample, name in zip(self._samples, names, strict=True) if not name]
        if lacking:
            raise InputError(f"the column {column.name!r} of {self.what} is empty for {listing(lacking)}: fill it in")
        return require_partners(names, offered, f"the {kind}", f"correct the column {column.name!r} of {self.what}")


def _letters(title: object) -> str:
    return re.sub(r"[\W_]", "", str(title).lower())


def _as_names(column: pd.Series) -> list[str]:
    return ["" if is_empty else name for name, is_empty in zip(texts(column), column.isna(), strict=True)]


def _rows_of(samples: Sequence[str], log: pd.DataFrame, what: str) -> tuple[list[str], list[int]]:
    """By the column that names all the samples. Others count only if none is titled as names and holds any."""
    other_kinds = [title for title in log if any(form.fullmatch(_letters(title)) for form in _TITLES.values())]
    titles = [title for title in log if title not in other_kinds] or list(log)
    titled_as_names = [title for title in titles if _OF_SAMPLES.search(_letters(title))]
    found = _pairings(samples, log, titled_as_names, what) or _pairings(samples, log, titles, what)
    complete = {title: tuple(rows) for title, rows in found.items() if None not in rows}
    if len(set(complete.values())) > 1:
        raise InputError(
            f"the columns {listing(complete)} of {what} all name the samples, but in different rows: "
            "keep one of them, or make them agree"
        )
    title = min(found, key=lambda title: found[title].count(None), default=titles[0])
    names = _as_names(log[title])
    remedy = "add these samples to it under the same names, or leave them out (--exclude)"
    return names, require_partners(samples, names, what, remedy)


def _pairings(
    samples: Sequence[str], log: pd.DataFrame, titles: Sequence[str], what: str
) -> dict[str, list[int | None]]:
    """For each column that names some samples, the row of each. One that has a name twice must not be needed."""
    found = {}
    errors = []
    for title in titles:
        try:
            found[title] = partners(samples, _as_names(log[title]), what)
        except InputError as error:
            errors.append(error)
    if errors and all(None in rows for rows in found.values()):
        raise errors[0]
    return {title: rows for title, rows in found.items() if any(row is not None for row in rows)}
