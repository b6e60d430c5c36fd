"""R's .rda, .RData and .rds files: arrays, data frames, lists of those, and eemR's lists of matrices."""

import bz2
import gzip
import lzma
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import InputError
from mwdask.io._readers.cells import WHOLE, kind_of
from mwdask.io._readers.choice import choose
from mwdask.io._readers.labels import dim_name, sample_labels
from mwdask.io._readers.layouts import table_array
from mwdask.io._readers.limits import MAX_ARRAY_CELLS, check_depth, reading
from mwdask.io._readers.options import Options, bare_dims
from mwdask.io._readers.stack import stack
from mwdask.io._readers.table import build_table
from mwdask.io._readers.workspace import labelled_variable

_OPENERS: dict[bytes, Callable[..., IO[bytes]]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}  # type: ignore[dict-item]
_WORKSPACE = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
_ONE_OBJECT = (b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")
_MOST_BYTES = 8 * MAX_ARRAY_CELLS
_BYTES_AT_ONCE = 1 << 24
_SIGNATURE = 8  # bytes


class _Frame(NamedTuple):
    columns: dict[str, object]  # a column can be a matrix
    row_names: np.ndarray | None  # None if the rows are only numbered


_Found = np.ndarray | xr.DataArray | _Frame


def is_r_file(path: Path) -> bool:
    try:
        with _unpacked(path) as stream:
            return stream.read(_SIGNATURE).startswith(_WORKSPACE + _ONE_OBJECT)
    except (OSError, EOFError, lzma.LZMAError):
        return False


def _unpacked(path: Path) -> IO[bytes]:
    with path.open("rb") as stream:
        start = stream.read(_SIGNATURE)
    opener = next((opener for signature, opener in _OPENERS.items() if start.startswith(signature)), open)
    return opener(path, "rb")


def read_r(path: Path, options: Options) -> xr.DataArray:
    with reading(path, "an R file"):
        found = {name: value for top, item in _load(path).items() for name, value in _walk(path, top, item, options)}
    frames = {name: value for name, value in found.items() if isinstance(value, _Frame)}
    for name, frame in frames.items():
        for title in frame.columns:
            if options.variable in (title, f"{name}.{title}") and options.variable not in found:
                return _frame_array(f"{path}, {name!r}", frame, options._replace(variable=title))

    shapes = {name: _shape(value) for name, value in found.items() if _holds_numbers(value)}
    name = choose(path, shapes, options.variable)
    chosen = found[name]
    if isinstance(chosen, _Frame):
        return _frame_array(f"{path}, {name!r}", chosen, options._replace(variable=None))
    if isinstance(chosen, xr.DataArray):
        return chosen.rename(name)
    plain = {name: value for name, value in found.items() if isinstance(value, np.ndarray)}
    return labelled_variable(path, plain, options._replace(variable=name))


def _load(path: Path) -> Mapping[str, object]:
    """The objects by their names. That of an .rds file is called X. No R code is run."""
    import rdata

    content = bytearray()
    with _unpacked(path) as stream:
        while piece := stream.read(_BYTES_AT_ONCE):
            content += piece
            if len(content) > _MOST_BYTES:
                raise InputError(f"{path}: unpacks to over {_MOST_BYTES / 1e9:g} GB; save a part of it")
    is_workspace = content.startswith(_WORKSPACE)
    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": _frame}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they concern classes, which we take as the lists that they are
        parsed = rdata.parser.parse_data(bytes(content), extension=".rda" if is_workspace else ".rds")
        objects = rdata.conversion.convert(parsed, constructors, default_encoding="utf-8")
    return objects if is_workspace else {"X": objects}


def _frame(columns: Mapping[str, object], attributes: Mapping[str, np.ndarray]) -> _Frame:
    row_names = np.asarray(attributes.get("row.names", ()))
    titled = {str(title): column for title, column in (columns or {}).items()}  # an empty one comes as a list
    return _Frame(titled, row_names if _is_text(row_names) else None)


def _is_text(array: np.ndarray) -> bool:
    return array.dtype.kind in "UO"


def _walk(path: Path, name: str, value: object, options: Options) -> Iterator[tuple[str, _Found]]:
    """The arrays and data frames within an object. A member of a list is "list.member"."""
    check_depth(path, name.count("."))
    if isinstance(value, _Frame):
        matrices = {title: column for title, column in value.columns.items() if np.ndim(column) > 1}  # type: ignore[arg-type]
        vectors = {title: column for title, column in value.columns.items() if title not in matrices}
        if vectors:
            yield name, value._replace(columns=vectors)
        yield from _walk(path, name, matrices, options)
    elif isinstance(value, xr.DataArray):
        yield name, _with_dimnames(value)
    elif isinstance(value, np.ndarray):
        yield name, _with_nan(value)
    elif isinstance(value, list | dict):
        members = value if isinstance(value, dict) else {str(number): item for number, item in enumerate(value, 1)}
        if members and all(map(_is_eem, members.values())):
            yield name, _stacked_eems(path, list(members.values()), options)
            return
        for key, member in members.items():
            yield from _walk(path, f"{name}.{key}", member, options)


def _with_nan(values: np.ndarray) -> np.ndarray:
    """R's integers can be NA."""
    return np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else values


def _with_dimnames(array: xr.DataArray) -> xr.DataArray:
    """R keeps every label as text. Those of the variables become numbers where they all are."""
    dims = []
    coords = {}
    for mode, (own, bare) in enumerate(zip(array.dims, bare_dims(array.ndim), strict=True)):
        dim = bare if str(own) in ("", f"dim_{mode}") else dim_name(str(own))[0]
        dims.append(dim)
        if own not in array.coords or not array[own].ndim:
            continue
        labels = [str(label) for label in array[own].values]
        are_numbers = all(kind_of(label) >= WHOLE and "," not in label for label in labels)
        is_of_samples = dim in ("sample", "mode_0")
        coords[dim] = np.array(labels, float) if are_numbers and not is_of_samples else sample_labels(labels)
    return xr.DataArray(array.values, coords, dims)


def _is_eem(value: object) -> bool:
    return isinstance(value, dict) and {"sample", "x", "em", "ex"} <= value.keys()


def _stacked_eems(path: Path, eems: list[dict[str, np.ndarray]], options: Options) -> xr.DataArray:
    arrays = {}
    for eem in eems:
        axes = {"emission": eem["em"], "excitation": eem["ex"]}
        coords = {dim: (dim, np.asarray(axis, float), {"units": "nm"}) for dim, axis in axes.items()}
        label = str(np.ravel(eem["sample"])[0])
        if label in arrays:
            raise InputError(f"{path}: two matrices are called {label!r}; rename one, as with eem_names")
        arrays[label] = xr.DataArray(np.asarray(eem["x"], float), coords, list(axes)).sortby(list(axes))
    return stack(path, arrays, options.interpolate).assign_coords(sample=sample_labels(list(arrays)))


def _holds_numbers(value: _Found) -> bool:
    if isinstance(value, _Frame):
        return any(pd.api.types.is_numeric_dtype(column) for column in value.columns.values())
    return value.dtype.kind in "biuf" and value.size > 1


def _shape(value: _Found) -> tuple[int, ...]:
    if not isinstance(value, _Frame):
        return value.shape
    n_rows = len(pd.Series(next(iter(value.columns.values()))))
    return (n_rows, len(value.columns)) if len(value.columns) > 1 else (n_rows,)


def _frame_array(source: str, frame: _Frame, options: Options) -> xr.DataArray:
    """It is read as a table would be, so it may be long or wide."""
    columns = {} if frame.row_names is None else {"": frame.row_names}
    cells = [[title, *map(_cell, pd.Series(column))] for title, column in (columns | frame.columns).items()]
    rows = enumerate(zip(*cells, strict=True), 1)
    return table_array(build_table(source, rows, None, "."), options._replace(header=1))


def _cell(value: object) -> str:
    if pd.isna(value):
        return "NA"
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
