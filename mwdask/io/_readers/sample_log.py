"""A sample log: a table with a row for each sample, whose columns hold names of files as well as numbers."""

from pathlib import Path

import pandas as pd

from mwdask._errors import InputError, listing
from mwdask.io._readers.cells import EMPTY, TEXT
from mwdask.io._readers.header import check_widths
from mwdask.io._readers.options import Options
from mwdask.io._readers.text import load_text
from mwdask.io._readers.workbook import WORKBOOK_SUFFIXES, load_sheets

LOG_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", *WORKBOOK_SUFFIXES)

_NUMERIC_TITLES = ("dilution", "raman", "doc")  # other columns stay text, so that a sample 007 keeps its zeros


def read_log(path: Path, options: Options) -> pd.DataFrame | None:
    """None if it has no row of titles. Of a workbook, the first sheet is read."""
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        table = next(iter(load_sheets(path, options).values()), None)
    else:
        table, _ = load_text(path, options)
    if table is None or len(table) < 2:
        return None
    n_filled = (table.kind != EMPTY).sum(axis=1)
    first = int((n_filled > n_filled.max() / 2).argmax())  # after any titles
    header, body = table[first : first + 1], table[first + 1 :]
    if header.numeric.any() or not (header.kind == TEXT).any() or not len(body):
        return None
    check_widths(header, body)
    titles = list(header.text[0, : header.extents()[0]])
    repeated = {title for title in titles if title and titles.count(title) > 1}
    if repeated:
        raise InputError(f"{header.where(0)}: the title {listing(repeated)} occurs twice; make the titles different")
    columns = {}
    for column, title in enumerate(titles):
        cells = body[:, column : column + 1]
        is_numeric = title.lower().startswith(_NUMERIC_TITLES) and cells.numeric.any()
        columns[title or f"column {column + 1}"] = cells.numbers()[:, 0] if is_numeric else cells.text[:, 0]
    return pd.DataFrame(columns)
