"""Scores and loadings as CSV files or a workbook."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from mwdask._errors import InputError, listing
from mwdask._paths import FilePath, Place, locate
from mwdask.fitting._pipelines import AnyModel
from mwdask.io._output import writing_file
from mwdask.io._tables import FurtherTables, further_tables, model_tables
from mwdask.view._open import factors_view

if TYPE_CHECKING:
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet

_MOST_ROWS = 1_048_576  # of a sheet
_MOST_COLUMNS = 16_384
_LONGEST_NAME = 27  # a sheet's name can have 31 letters, of which a number may need four
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # XML cannot hold them
_STARTS_OF_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_NUMBER = re.compile(r"[+-][0-9.]+([eE][+-]?[0-9]+)?")

Value = TypeVar("Value")


def export_tables(model: AnyModel, path: FilePath, *, tables: FurtherTables | None = None) -> list[Path | str]:
    """Write the scores and loadings of a model, and its core or coefficients, for a spreadsheet.

    Scores have any `NormalizeSamples` undone. A PARAFAC of excitation-emission matrices also gets
    ``fmax``, each component's fluorescence at its peak.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    path : str or path
        A name that ends in .xlsx gives a workbook with a sheet for each table. Any other is a
        folder for CSV files, in which a label that looks like a formula gets a leading apostrophe.
    tables : dict of Datasets or DataFrames, optional
        Further tables by name, such as ``{"indices": mw.fluorescence.indices(X)}``.

    Returns
    -------
    list of Path
        The files that were written. Remote ones are URLs, as text.

    Examples
    --------
    >>> import mwdask as mw
    >>> model = mw.PARAFAC(3).fit(mw.datasets.fluorescence().X)
    >>> [file.name for file in mw.export_tables(model, "tables")]
    ['scores.csv', 'fmax.csv', 'loadings_emission.csv', 'loadings_excitation.csv']
    """
    all_tables = model_tables(factors_view(model, "an export"))
    further = further_tables(tables)
    if further.keys() & all_tables.keys():
        raise InputError(f"the model has the tables {listing(all_tables)}: give the further ones other names")
    all_tables |= further
    target = locate(path)
    suffix = Path(target.name).suffix.lower()
    if suffix in (".csv", ".xls", ".txt"):
        raise InputError(f"a model has several tables: give a folder or an .xlsx file, not {target.name!r}")
    if suffix == ".xlsx":
        _write_workbook(all_tables, target)
        return _as_given([target])
    files = [target / f"{name}.csv" for name in _safe_names(all_tables)]
    for file, table in zip(files, all_tables.values(), strict=True):
        write_csv(table, file)
    return _as_given(files)


def _as_given(files: Iterable[Place]) -> list[Path | str]:
    return [file if isinstance(file, Path) else file.url for file in files]


def write_csv(table: pd.DataFrame, file: Place) -> None:
    inert = table.apply(lambda column: column if column.dtype.kind in "biufM" else column.map(_kept_as_text))
    # Without the byte-order mark, Excel takes the file for the system's code page.
    with writing_file(file) as draft:
        inert.rename(columns=_kept_as_text).to_csv(draft, index=False, encoding="utf-8-sig")


def _looks_like_formula(text: str) -> bool:
    return text.lstrip(" ").startswith(_STARTS_OF_A_FORMULA) and not _SIGNED_NUMBER.fullmatch(text)


def _kept_as_text(label: Value) -> Value | str:
    """A label that a spreadsheet will not take for a formula in a CSV file."""
    if isinstance(label, str) and _looks_like_formula(label):
        return f"'{label}"
    return label


def _safe_names(names: Iterable[str]) -> list[str]:
    """Names that every file system and every sheet can have, and that differ in more than their case."""
    safe: list[str] = []
    for name in names:
        short = re.sub(r"[^\w-]", "_", name)[:_LONGEST_NAME]
        is_taken = short.casefold() in map(str.casefold, safe)
        safe.append(f"{short}_{len(safe)}" if is_taken else short)
    return safe


def _write_workbook(tables: dict[str, pd.DataFrame], path: Place) -> None:
    from openpyxl import Workbook

    for name, table in tables.items():
        if len(table) >= _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
            raise InputError(f"the {name} have the shape {table.shape}, too large for a sheet: export to CSV")
    with writing_file(path) as draft, draft.open("wb") as stream:
        book = Workbook(write_only=True)
        for name, table in zip(_safe_names(tables), tables.values(), strict=True):
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            for row in [table.columns, *table.itertuples(index=False, name=None)]:
                sheet.append([_cell(sheet, value) for value in row])
        book.save(stream)


def _cell(sheet: "WriteOnlyWorksheet", value: object) -> object:
    """A number, a time, or text that stays text even when it is edited."""
    if isinstance(value, int | float):
        return value if np.isfinite(value) else None
    if isinstance(value, pd.Timestamp) and value.tz is None:
        return value

    from openpyxl.cell import WriteOnlyCell

    text = _CONTROL.sub("\N{REPLACEMENT CHARACTER}", str(value))
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    cell.quotePrefix = _looks_like_formula(text)
    return cell
