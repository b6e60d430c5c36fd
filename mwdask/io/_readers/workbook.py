"""The cells of the sheets of an .xlsx workbook."""

import datetime
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from mwdask.io._readers.limits import check_bytes, reading
from mwdask.io._readers.options import Options
from mwdask.io._readers.table import Row, Table, build_table

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")

_LARGEST_WHOLE = 1e15  # a spreadsheet keeps fifteen digits


def is_workbook(path: Path) -> bool:
    with reading(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        return not any(name.endswith(".npy") for name in archive.namelist())


def load_sheets(path: Path, options: Options) -> dict[str, Table]:
    """The visible sheets that are not empty, or only the one that `options.variable` names."""
    from openpyxl import load_workbook

    with reading(path, "an .xlsx workbook"), ExitStack() as opened, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with zipfile.ZipFile(path) as archive:
            check_bytes(path, sum(member.file_size for member in archive.infolist()))

        @cache
        def book(results: bool) -> "Workbook":
            stream = opened.enter_context(path.open("rb"))
            loaded = load_workbook(stream, read_only=True, data_only=results, keep_links=False)
            return opened.enter_context(closing(loaded))

        sheets = book(False).worksheets
        asked = [sheet for sheet in sheets if sheet.title == options.variable]
        tables = {
            sheet.title: build_table(f"{path}, sheet {sheet.title!r}", _rows(book, sheet), None, options.decimal)
            for sheet in asked or sheets
            if asked or sheet.sheet_state == "visible"
        }
    return {title: table for title, table in tables.items() if len(table)}


def _rows(book: Callable[[bool], "Workbook"], sheet: "ReadOnlyWorksheet") -> Iterator[Row]:
    """A formula gives its stored result. One without a result stays text, and so never passes for missing."""
    sheet.reset_dimensions()  # many programs state them wrongly
    results: Iterator[tuple[int, tuple[ReadOnlyCell, ...]]] | None = None
    for line, row in enumerate(sheet.iter_rows(), 1):
        if any(cell.data_type == "f" for cell in row):
            if results is None:
                twin = book(True)[sheet.title]
                twin.reset_dimensions()
                results = enumerate(twin.iter_rows(), 1)
            stored = next(cells for at, cells in results if at == line)
            row = [
                cell if result.value is None and result.data_type != "str" else result
                for cell, result in zip(row, stored, strict=True)
            ]
        cells = [_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells


def _text(cell: "ReadOnlyCell") -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value % 1 == 0 and abs(value) < _LARGEST_WHOLE:
        shown = cell.number_format or ""
        return str(int(value)).zfill(0 if shown.strip("0") else len(shown))  # 1 shown as 001
    return repr(value)
