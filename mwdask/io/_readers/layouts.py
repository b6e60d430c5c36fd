"""Which layout a table has, and the array of a wide or a plain one."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask.io._readers import labels
from mwdask.io._readers.cells import EMPTY, MISSING, TEXT, WHOLE
from mwdask.io._readers.header import Parts, split
from mwdask.io._readers.limits import MAX_MODES
from mwdask.io._readers.names import known_dim
from mwdask.io._readers.options import Options, bare_dims, option
from mwdask.io._readers.pivot import Key, identifying_keys, key_of, long_array, scatter
from mwdask.io._readers.scans import is_even_scan, repeats_scan
from mwdask.io._readers.table import Table

_VALUE_TITLES = ("value", "intensity")
_DRESSED_NUMBER = re.compile(r"[<>$€£]?\s*[-+]?\d[\d.,]*\s*[^\d\s.,]*")  # <0.1, 5 %, 3 mg


def table_array(table: Table, options: Options) -> xr.DataArray:
    if not table.numeric.any():
        raise InputError(f"{table.source}: holds no numbers; check the file, or pass delimiter (--delimiter)")
    parts = _without_row_numbers(split(table, options))
    parts = parts if options.layout == "plain" else _labels_first(parts)
    chosen = None if options.variable is None else _column(parts, options.variable)
    named = _named_columns(parts, options.dims)
    label_columns = _named_label_columns(parts, options, chosen)
    if label_columns:
        return _wide_array(parts, chosen, labelled=True, sure=True, label_columns=label_columns)
    layout = options.layout or _layout(parts, chosen, named)
    if layout == "long":
        return long_array(parts, _value_column(parts, named) if chosen is None else chosen, named, options)
    return _wide_array(parts, chosen, labelled=layout == "wide", sure=options.layout is not None)


def _without_row_numbers(parts: Parts) -> Parts:
    """pandas and R number the rows in a column without a title, in front of the real labels."""
    header, body = parts
    if header is None or body.width < 3 or parts.titles[0] or not _counts_rows(body):
        return parts
    title = parts.titles[1]
    labelled = (body.kind[:, 1] == TEXT).all() or labels.names_samples(title) or known_dim(title)
    return Parts(header[:, 1:], body[:, 1:]) if labelled or _has_value_title(parts) else parts


def _counts_rows(body: Table) -> bool:
    first = body.text[0, 0]
    return first in ("0", "1") and all(cell == str(n) for n, cell in enumerate(body.text[:, 0], int(first)))


def _labels_first(parts: Parts) -> Parts:
    """The column of the samples, or else that of a spectrum's wavelengths, wherever it stands."""
    header, body = parts
    dims = [labels.dim_name(title)[0] for title in parts.titles]
    found = [column for column, dim in enumerate(dims) if dim == "sample"]
    if not found and body.numeric[:, 0].all() and not labels.names_samples(parts.titles[0]):
        spectral = [column for column, dim in enumerate(dims) if dim in ("wavelength", "wavenumber")]
        found = [column for column in spectral if is_even_scan(body[:, column : column + 1])]
    if header is None or len(found) != 1 or found == [0]:
        return parts
    order = [*found, *(column for column in range(body.width) if column not in found)]
    return Parts(header[:, order], body[:, order])


def _value_column(parts: Parts, named: list[int] | None = None) -> int:
    """Of a long table: the column whose title says so, or else the last that has numbers."""
    free = sorted(set(range(parts.body.width)) - set(named or ()))
    titled = [column for column in free if labels.dim_name(parts.titles[column])[0] in _VALUE_TITLES]
    numeric = sorted(set(np.flatnonzero(parts.body.numeric.any(axis=0)).tolist()) & set(free))
    return (titled or (numeric if numeric[1:] else free))[-1]


def _has_value_title(parts: Parts) -> bool:
    return labels.dim_name(parts.titles[_value_column(parts)])[0] in _VALUE_TITLES


def _matches(parts: Parts, name: str) -> list[int]:
    exact = [column for column, title in enumerate(parts.titles) if title == name]
    wanted = labels.dim_name(name)[0]
    return exact or [column for column, title in enumerate(parts.titles) if labels.dim_name(title)[0] == wanted]


def _column(parts: Parts, name: str) -> int:
    if len(found := _matches(parts, name)) != 1:
        raise InputError(
            f"{parts.body.source}: no single column is called {name!r}; for variable (--variable) there are "
            f"{listing(filter(None, parts.titles), 20) or 'no titles'}"
        )
    return found[0]


def _named_columns(parts: Parts, dims: tuple[str, ...] | None) -> list[int] | None:
    """The columns of a long table, where `dims` gives their titles."""
    found = [_matches(parts, dim) for dim in dims or ()]
    columns = [match[0] for match in found if len(match) == 1]
    return columns if 1 < len(set(columns)) == len(found) < parts.body.width else None


def _named_label_columns(parts: Parts, options: Options, chosen: int | None) -> list[int]:
    """The columns of labels of a wide table, where `dims` gives their titles."""
    dims = options.dims or ()
    ends_in_variables = dims[-1:] == ("variable",) and not _matches(parts, "variable")
    if options.layout != "wide" and not (options.layout is None and ends_in_variables):
        return []
    found = [_matches(parts, dim) for dim in (dims if chosen is not None else dims[:-1])]
    columns = [match[0] for match in found if len(match) == 1]
    return columns if len(set(columns)) == len(found) and columns != [0] else []


def _layout(parts: Parts, chosen: int | None, named: list[int] | None) -> str:
    header, body = parts
    title = parts.titles[0]
    first = body[:, :1]
    repeats = pd.Index(first.text[:, 0]).has_duplicates
    if body.width == 1:
        return "plain"
    if header is not None and header.numeric[0, -1]:
        return "plain" if header.numeric[0, 0] else "wide"
    spectral = any(labels.dim_name(other)[0] in ("emission", "excitation") for other in parts.titles[1:])
    if named or (body.width > 2 and _has_value_title(parts) and (repeats or spectral or _only_value(parts))):
        return "long"
    named_dim = labels.names_samples(title) or known_dim(labels.dim_name(title)[0])
    if named_dim or (first.kind == TEXT).sum() > len(body) / 2 or (header is not None and not title):
        return "long" if repeats and body.width > 2 else "wide"
    if header is None:
        if any(repeats_scan(body[:, column : column + 1]) for column in range(min(body.width, MAX_MODES))):
            raise InputError(
                f"{body.where(0)}: a column repeats one scan of wavelengths, but nothing titles it; add a header, "
                f"keep only wavelength and value, or pass {option('layout', 'long')} or {option('layout', 'plain')}"
            )
        spectrum = (
            body.width == 2
            and len(body) > 2
            and labels.are_wavelengths(first.numbers()[:, 0], labels.LONGEST_WAVELENGTH)
        )
        return "wide" if spectrum else "plain"
    if repeats and body.width > 2 and (spectral or _is_grid(body, chosen)):
        return "long"
    is_scan = chosen != 0 and is_even_scan(first)
    if is_scan and body.width == 2:
        return "wide"
    if repeats or chosen == 0 or not (is_scan or (first.kind == WHOLE).all()):
        return "plain"
    if _counts_rows(body) or labels.coordinate(first).dtype == object:
        return "wide"
    raise InputError(
        f"{header.where(0)}: the column {title!r} could hold labels or values; pass "
        f"{option('layout', 'wide')} for labels, or {option('layout', 'plain')} for values"
    )


def _only_value(parts: Parts) -> bool:
    """A table that ends in "value" is long even if no label repeats. One with an "intensity" need not be."""
    return labels.dim_name(parts.titles[-1])[0] == "value"


def _is_grid(body: Table, chosen: int | None) -> bool:
    """Whether the columns other than the value run through the combinations of their labels."""
    value = body.width - 1 if chosen is None else chosen
    cells = 1
    for column in range(body.width):
        cells *= 1 if column == value else len(pd.unique(body.text[:, column]))
        if cells > 4 * len(body):
            return False
    worded = (np.delete(body.kind[0], value) == TEXT).any()
    if not worded and not len(body) <= cells <= len(body) / 0.75:
        raise InputError(
            f"{body.where(0)}: the first columns could hold labels or values; pass "
            f"{option('layout', 'long')} for labels, or {option('layout', 'plain')} for values"
        )
    return True


def _wide_array(
    parts: Parts, chosen: int | None, *, labelled: bool, sure: bool, label_columns: Sequence[int] = ()
) -> xr.DataArray:
    """A row per sample. Columns of text become coordinates of the samples."""
    header, body = parts
    columns = list(range(int(labelled), body.width))
    keys: list[Key] = []
    if label_columns:
        keys = [key_of(parts, column, position) for position, column in enumerate(label_columns)]
        columns = _without_notes(parts, [column for column in range(body.width) if column not in label_columns])
    elif labelled and header is not None and pd.Index(body.text[:, 0]).has_duplicates:
        # Further columns of labels make further dims, as in a table of sample, judge and attributes.
        worded = int(header.numeric[0, 1:].argmax()) + 1 if header.numeric[0, -1] else body.width - 1
        if worded > 1:
            keys, _ = identifying_keys(parts, list(range(worded)))
            columns = list(range(len(keys), body.width))
    notes = _note_columns(parts, columns, chosen) if not keys else []
    columns = sorted(set(columns) - set(notes)) if chosen is None else [chosen]
    if header is not None:
        columns = _without_extras(header, columns)
    if not columns:
        raise InputError(f"{body.source}: holds no column of numbers beside the labels; check the file")
    values = body[:, columns].numbers()
    values = values[:, 0] if len(columns) == 1 else values
    if keys:
        array = scatter(body, keys, values, sure=sure)
    else:
        array = xr.DataArray(values, dims=bare_dims(values.ndim))
        array = _label_rows(array, parts) if labelled else array
    for column in notes:
        name = labels.dim_name(parts.titles[column])[0] or f"column_{column + 1}"
        name = f"{name}_{column + 1}" if name in (*array.coords, *array.dims, "variable") else name
        array.coords[name] = (array.dims[0], body.text[:, column].copy())
    return array if header is None else _label_columns(array, header[:, columns])


def _without_notes(parts: Parts, columns: list[int]) -> list[int]:
    notes = _note_columns(parts, columns, None)
    if notes:
        titles = listing(parts.titles[column] for column in notes)
        warn(DataWarning(f"{parts.body.source}: skipped the columns of text {titles}, which dims does not name"))
    return [column for column in columns if column not in notes]


def _without_extras(header: Table, columns: list[int]) -> list[int]:
    """Beside spectra, a column titled by a word is a reference value and no part of the spectrum."""
    titles = header[:, columns]
    words = titles.kind[0] == TEXT
    if titles.numeric.sum() <= max(2, len(columns) / 2) or not words.any():
        return columns
    names = titles.text[0, words]
    warn(
        DataWarning(
            f"{header.where(0)}: left out {listing(names)} beside the numbered columns; read one with "
            f"{option('variable', names[0])}"
        )
    )
    return np.array(columns)[~words].tolist()


def _note_columns(parts: Parts, columns: list[int], chosen: int | None) -> list[int]:
    body = parts.body
    wordy = np.flatnonzero((body.kind == TEXT).any(axis=0) & ~body.numeric.any(axis=0))
    notes = sorted(set(wordy.tolist()) & set(columns) - {chosen})
    for column in notes:
        cells = body[:, column : column + 1]
        if chosen is None and all(map(_DRESSED_NUMBER.fullmatch, cells.text[cells.kind == TEXT])):
            warn(DataWarning(f"{cells.first(cells.kind == TEXT)} is not a number, so its column is not data"))
    return notes


def _label_rows(array: xr.DataArray, parts: Parts) -> xr.DataArray:
    title = parts.titles[0]
    cells = parts.body[:, :1]
    labels.require_labels(cells)
    dim, attrs = labels.dim_name(title)
    labels.require_one_kind(cells, dim)
    positions = cells.numeric.all() and not labels.names_samples(title)
    if positions and (known_dim(dim) or not (cells.kind == WHOLE).all() or parts.header is None):
        values = labels.coordinate(cells)
    else:
        values = labels.sample_labels(cells.text[:, 0])
    labels.require_distinct(cells, values)
    labels.report_total(cells)
    if not dim and values.dtype == float:
        dim = (
            "wavelength"
            if parts.header is None and labels.are_wavelengths(values, labels.LONGEST_WAVELENGTH)
            else "mode_0"
        )
    dim = "mode_0" if dim in array.dims else dim or "sample"
    return array.rename(mode_0=dim).assign_coords({dim: (dim, values, attrs)})


def _label_columns(array: xr.DataArray, titles: Table) -> xr.DataArray:
    if titles.width == 1:
        units = labels.dim_name(titles.text[0, 0])[1]
        return array.rename(titles.text[0, 0] or None).assign_attrs(units)
    if (titles.kind == EMPTY).any() or (titles.numeric.sum() > 2 and (titles.kind == MISSING).any()):
        raise InputError(f"{titles.where(0)}: a column has no title; add one, or pass header (--header)")
    values = labels.coordinate(titles)
    labels.require_distinct(titles, values)
    named = values.dtype == np.dtype(object) and "variable" not in array.dims[:-1]
    dim = "variable" if named else f"mode_{array.ndim - 1}"
    return array.rename({array.dims[-1]: dim}).assign_coords({dim: values})
