"""The report's tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mwdask.plot._search import search_results
from mwdask.plot._text import labels_at, labels_of
from mwdask.report._subject import Subject
from mwdask.selection._grid_search import GridSearch
from mwdask.selection._selection import Selection, format_table

_MOST_SIZES = 40  # beyond this only the sizes on the path are listed
_MOST_FINDINGS = 60
_MOST_ROWS = 300
_MOST_SEARCHED = 10
_HEADINGS = {
    "n components": "components",
    "explained %": "explained (%)",
    "explained x %": "explained of X (%)",
    "explained y %": "explained of y (%)",
    "q2 %": "Q\N{SUPERSCRIPT TWO} (%)",
    "accuracy %": "accuracy (%)",
    "balanced accuracy %": "balanced accuracy (%)",
    "press": "PRESS",
    "rmsecv": "RMSECV",
    "w": "W",
    "p value": "p",
    "core consistency": "core consistency (%)",
    "split half": "split-half congruence",
}


class Table(NamedTuple):
    columns: list[str]
    rows: list[list[str]]
    marked: int | None = None  # the row of the choice
    left_out: int = 0  # rows


def findings(subject: Subject) -> Table | None:
    found = None if subject.selection is None else subject.selection.findings
    if found is None:
        return None
    return Table(list(found), found.head(_MOST_FINDINGS).values.tolist(), left_out=max(len(found) - _MOST_FINDINGS, 0))


def plain(table: pd.DataFrame) -> Table:
    rows = [[_cell(value) for value in row] for row in table.head(_MOST_ROWS).itertuples(index=False)]
    return Table([str(title) for title in table], rows, left_out=len(table) - len(rows))


def confusion(counts: xr.DataArray) -> Table:
    names = labels_of(counts["true_class"])
    rows = [[name, *map(str, row)] for name, row in zip(names, counts.values, strict=True)]
    return Table(["true class", *(f"as {name}" for name in names)], rows)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if np.isnan(value) else f"{value:.4g}"


def candidates(subject: Subject) -> Table | None:
    if subject.selection is not None:
        return _of_selection(subject.selection)
    if subject.search is not None:
        return _of_search(subject.search)
    return None


def _of_selection(choice: Selection) -> Table:
    table = choice.table
    is_chosen = np.array([size == choice.n_components for size in table["n_components"]])
    is_listed = np.ones(len(table), bool)
    if len(table) > _MOST_SIZES and "on_path" in table:
        is_listed = table["on_path"].to_numpy() | is_chosen
    shown = _for_print(table[is_listed])
    marked = int(np.argmax(is_chosen[is_listed])) if is_chosen.any() else None
    return Table(list(shown), shown.values.tolist(), marked, left_out=int((~is_listed).sum()))


def _of_search(search: GridSearch) -> Table:
    """The best candidates, the winner first."""
    results, criterion = search_results(search)
    best_first = np.argsort(-np.nan_to_num(criterion.values, nan=-np.inf), axis=None, kind="stable")[:_MOST_SEARCHED]
    cells = np.unravel_index(best_first, criterion.shape)
    settings = [labels_at(criterion[dim], positions) for dim, positions in zip(criterion.dims, cells, strict=True)]
    measures = {name: values.values[cells] for name, values in results.items() if values.dims == criterion.dims}
    shown = _for_print(pd.DataFrame(measures))
    rows = np.column_stack([*settings, shown.values]).tolist()
    return Table([*map(str, criterion.dims), *shown], rows, marked=0, left_out=criterion.size - len(rows))


def _for_print(table: pd.DataFrame) -> pd.DataFrame:
    return format_table(table).replace({"p value": {"0.000": "<\N{NO-BREAK SPACE}0.001"}}).rename(columns=_HEADINGS)
