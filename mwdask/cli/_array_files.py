"""The single file that `predict`, `monitor check` and `pcv` write to ``--out``."""

from collections.abc import Hashable
from itertools import product
from pathlib import Path

import pandas as pd
import xarray as xr

from mwdask._errors import InputError
from mwdask.cli._console import say
from mwdask.cli._files import refuse_overwriting
from mwdask.io._convert import write_netcdf
from mwdask.io._export import write_csv
from mwdask.io._store import check_target, save


def check_output(out: Path) -> None:
    """Find out before the work if the result cannot be written."""
    if out.suffix.lower() not in (".csv", ".nc", ".zarr"):
        raise InputError(f"--out is {out.name!r}: give a name that ends in .csv, .nc or .zarr")
    refuse_overwriting([out])
    if out.suffix.lower() == ".zarr":
        check_target(out)
    elif out.is_dir():
        raise InputError(f"--out is the folder {out}: give the name of a file")


def as_table(array: xr.DataArray, sample_dim: Hashable) -> pd.DataFrame:
    """A row for each sample, and a column for each of its values."""
    array = array.transpose(sample_dim, ...)
    samples = array.get_index(sample_dim).rename(sample_dim)
    return pd.DataFrame(array.values.reshape(len(samples), -1), samples, _column_titles(array))


def dataset_as_table(result: xr.Dataset) -> pd.DataFrame:
    """The result of a Monitor: a row for each sample, or for each time of each batch, and its variables as columns."""
    first = next(iter(result.values()))
    row_dims = first.dims[: 2 if "scores" in result else 1]
    every_row = first.isel(dict.fromkeys(first.dims[len(row_dims) :], 0), drop=True)
    rows = pd.MultiIndex.from_product([result.get_index(dim) for dim in row_dims], names=row_dims)
    columns = {}
    for name, array in result.items():
        array = array.broadcast_like(every_row).transpose(*row_dims, ...)
        values = array.values.reshape(len(rows), -1)
        own_dims = array.dims[len(row_dims) :]
        labels = product(*(array.get_index(dim) for dim in own_dims))
        for own, column in zip(labels, values.T, strict=True):
            columns[" ".join(map(str, [name, *own]))] = column
    return pd.DataFrame(columns, rows if len(row_dims) > 1 else rows.get_level_values(0))


def _column_titles(array: xr.DataArray) -> list[Hashable]:
    other_dims = array.dims[1:]
    if not other_dims:
        return [array.name]
    prefix = "component " if other_dims == ("component",) else ""
    combinations = pd.MultiIndex.from_product([array.get_index(dim) for dim in other_dims])
    return [prefix + " ".join(map(str, labels)) for labels in combinations]


def write_arrays(data: xr.Dataset, table: pd.DataFrame, out: Path) -> None:
    """Write the Dataset as NetCDF or zarr, or its table as CSV, as the suffix says."""
    refuse_overwriting([out])  # the files of any corrections have been read by now
    if out.suffix.lower() == ".csv":
        write_csv(table.reset_index(allow_duplicates=True), out)
    elif out.suffix.lower() == ".nc":
        write_netcdf(data, out)
    else:
        save(data, out)
    say(f"Wrote {out}")
