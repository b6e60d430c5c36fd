"""Long tables: columns of labels say where in the array each row belongs."""

from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask.io._readers.header import Parts
from mwdask.io._readers.labels import (
    coordinate,
    dim_name,
    names_samples,
    report_total,
    require_labels,
    require_one_kind,
    sample_labels,
)
from mwdask.io._readers.limits import MAX_MODES, MAX_TABLE_CELLS, check_shape
from mwdask.io._readers.names import known_dim
from mwdask.io._readers.options import Options, option
from mwdask.io._readers.table import Table


class Key(NamedTuple):
    """A column of labels."""

    dim: str
    attrs: dict[str, str]
    labels: np.ndarray  # the distinct ones
    codes: np.ndarray  # for each row, its position among them


def key_of(parts: Parts, column: int, position: int) -> Key:
    """Samples and text keep the order of the file. Other numbers are sorted."""
    title = parts.titles[column]
    cells = parts.body[:, column : column + 1]
    require_labels(cells)
    dim, attrs = dim_name(title)
    require_one_kind(cells, dim)
    codes, _ = pd.factorize(cells.text[:, 0])
    distinct = cells[_first_rows(codes)]
    if names_samples(title) or (position == 0 and not known_dim(dim)):
        labels = sample_labels(distinct.text[:, 0])
    elif (labels := coordinate(distinct)).dtype != object:
        labels, merged = np.unique(labels, return_inverse=True)
        codes = merged[codes]
    return Key(dim or f"mode_{position}", attrs, labels, codes)


def _first_rows(codes: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~pd.Index(codes).duplicated())


def _combined(keys: list[Key]) -> np.ndarray:
    """One code for each combination of labels. It stays below the number of rows, so cannot overflow."""
    codes = keys[0].codes
    for key in keys[1:]:
        codes, _ = pd.factorize(codes * len(key.labels) + key.codes)
    return codes


def identifying_keys(parts: Parts, columns: list[int]) -> tuple[list[Key], list[int]]:
    """The first columns that together tell all rows apart, and the columns left over."""
    keys: list[Key] = []
    for column in columns[: MAX_MODES + 1]:
        keys.append(key_of(parts, column, len(keys)))
        if _combined(keys).max() + 1 == len(parts.body):
            break
    return keys, columns[len(keys) :]


def long_array(parts: Parts, value: int, named: list[int] | None, options: Options) -> xr.DataArray:
    """The column `value` over the `named` columns, or else over all others."""
    if parts.body.width < 2:
        raise InputError(f"{parts.body.source}: a long table needs a column of labels; add one")
    columns = named or _label_columns(parts, value, options)
    keys = [key_of(parts, column, position) for position, column in enumerate(columns)]
    report_total(parts.body[:, columns[:1]])
    values = parts.body[:, value : value + 1].numbers()[:, 0]
    name, attrs = dim_name(parts.titles[value])
    array = scatter(parts.body, keys, values, sure=bool(named or options.layout))
    return array.rename(name or None).assign_attrs(attrs)


def _label_columns(parts: Parts, value: int, options: Options) -> list[int]:
    """All but the value, remarks, and further values that the caller chose not to read."""
    others = [column for column in range(parts.body.width) if column != value]
    keys, rest = identifying_keys(parts, others)
    columns = others[: len(keys)]
    for column in rest:
        title = parts.titles[column]
        cells = parts.body[:, column : column + 1]
        codes, distinct = pd.factorize(cells.text[:, 0])
        filled = "" not in distinct
        candidate = Key("", {}, distinct, codes)
        constant = len(distinct) == 1 and column < value
        if (
            known_dim(dim_name(title)[0])
            or (filled and (constant or any(_describes(candidate, k) for k in keys)))
            or (not cells.numeric.any() and filled and column < value)
        ):
            columns.append(column)
        elif not cells.numeric.any():
            warn(DataWarning(f"{parts.body.source}: skipped the column of notes {title!r}"))
        elif options.variable is None and options.layout is None and column < value:
            raise InputError(
                f"{parts.body.where(0)}: {title!r} could be a dim or a second value; pass "
                f"{option('variable', parts.titles[value])} for one value, or {option('layout', 'wide')} "
                "for all"
            )
        elif options.variable is None and column < value:
            columns.append(column)
    return columns


def _describes(key: Key, owner: Key) -> bool:
    """Whether `key` is a property of the labels of `owner`, as a site is of a sample."""
    if not 1 < len(key.labels) <= len(owner.labels) < len(owner.codes):
        return False
    return bool((_per_label(key, owner)[owner.codes] == key.codes).all())


def _per_label(key: Key, owner: Key) -> np.ndarray:
    codes = np.empty(len(owner.labels), int)
    codes[owner.codes] = key.codes
    return codes


def scatter(body: Table, keys: list[Key], values: np.ndarray, *, sure: bool) -> xr.DataArray:
    """Put `values`, of shape (rows,) or (rows, columns), where the labels say. Absent cells are NaN."""
    if len(keys) > MAX_MODES:
        raise InputError(f"{body.source}: over {MAX_MODES} columns of labels; name the dims in dims (--dims)")
    keys, coords = _split_properties(_merge_case(body, keys))
    dims = [key.dim for key in keys] + ["variable"] * (values.ndim - 1)
    if len({*dims, *coords}) < len(dims) + len(coords):
        raise InputError(f"{body.source}: the columns {listing([*dims, *coords])} repeat a name; rename one")
    shape = [len(key.labels) for key in keys]
    check_shape(body.source, [*shape, *values.shape[1:]], MAX_TABLE_CELLS, "check the columns of labels")
    _require_distinct_rows(body, keys)
    if not sure and len(body) < prod(shape) / 4:
        raise InputError(
            f"{body.where(0)}: as a long table over {listing(dims)} this fills only {len(body):,} of "
            f"{prod(shape):,} cells; pass {option('layout', 'long')} if that is right, or give each row its "
            "own label"
        )
    dense = np.full([*shape, *values.shape[1:]], np.nan)
    dense[tuple(key.codes for key in keys)] = values
    return xr.DataArray(dense, dims=dims, coords={key.dim: (key.dim, key.labels, key.attrs) for key in keys} | coords)


def _split_properties(keys: list[Key]) -> tuple[list[Key], dict[str, tuple[str, np.ndarray, dict[str, str]]]]:
    kept = list(keys)
    coords: dict[str, tuple[str, np.ndarray, dict[str, str]]] = {}
    for key in reversed(keys):  # of two columns that say the same, the first is the dim
        owners = [other for other in kept if other is not key and _describes(key, other)]
        spectral = key.dim in ("emission", "excitation")  # one scan for each sample is still a mode
        if owners and not spectral and not any(dim == key.dim for dim, _, _ in coords.values()):
            coords[key.dim] = (owners[0].dim, key.labels[_per_label(key, owners[0])], key.attrs)
            kept = [other for other in kept if other is not key]
    return kept, coords


def _merge_case(body: Table, keys: list[Key]) -> list[Key]:
    """Take "S1" and "s1" for one label, unless both have a value for the same cell, as Co and CO would."""
    for position, key in enumerate(keys):
        if key.labels.dtype != object:
            continue
        merged, folded = pd.factorize(np.array([label.casefold() for label in key.labels], object))
        if len(folded) == len(key.labels):
            continue
        joined = key._replace(labels=key.labels[_first_rows(merged)], codes=merged[key.codes])
        trial = [*keys[:position], joined, *keys[position + 1 :]]
        if _combined(trial).max() + 1 == len(body):
            twins = key.labels[merged == np.bincount(merged).argmax()]
            warn(DataWarning(f"{body.source}: took labels that differ only in case for one: {listing(twins)}"))
            keys = trial
    return keys


def _require_distinct_rows(body: Table, keys: list[Key]) -> None:
    codes = _combined(keys)
    if (repeated := pd.Index(codes).duplicated()).any():
        row = int(repeated.argmax())
        labels = listing(key.labels[key.codes[row]] for key in keys)
        earlier = body.lines[(codes == codes[row]).argmax()]
        raise InputError(
            f"{body.where(row)}: {labels} already has a value in line {earlier}; "
            "remove one, or add a column that tells replicates apart"
        )
