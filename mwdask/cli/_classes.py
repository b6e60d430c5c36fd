"""The classes that ``--y`` names, where they are text. The readers of arrays give only numbers."""

from pathlib import Path

import pandas as pd
import xarray as xr

from mwdask._errors import InputError, listing
from mwdask.cli._data import DataOptions
from mwdask.cli._files import mark_in_use
from mwdask.io._readers.limits import reading
from mwdask.io._readers.options import Options, checked
from mwdask.io._readers.sample_log import LOG_SUFFIXES, read_log


def text_classes(X: xr.DataArray, dim: str, given: str, column: str | None, source: DataOptions) -> xr.DataArray | None:
    """From a table of samples and classes, or from a variable of text in a NetCDF DATA. None if it is neither."""
    path = Path(given).expanduser()
    if path.is_file() and path.suffix.lower() in LOG_SUFFIXES and not source.is_at(path):
        return _from_table(X, dim, path, column, source)
    if not path.exists() and isinstance(source.path, Path) and source.path.suffix.lower() == ".nc":
        with reading(source.path, "NetCDF"), xr.open_dataset(source.path, decode_times=False) as data:
            if given in data.data_vars and data[given].dtype.kind in "OUS" and data[given].shape == (X.sizes[dim],):
                return xr.DataArray(data[given].values.astype(str), dims=dim, name=given)
    return None


def _from_table(X: xr.DataArray, dim: str, path: Path, column: str | None, source: DataOptions) -> xr.DataArray | None:
    """Rows are matched by name. If X has no names, or the table has one column, they are in the order of X."""
    mark_in_use(path)
    with reading(path, "a table"):
        table = read_log(path, checked(Options(delimiter=source.delimiter, encoding=source.encoding)))
    if table is None:
        return None
    table = table.astype(str)
    samples = [str(label) for label in X.get_index(dim)] if dim in X.coords else []
    if table.shape[1] == 1:
        _check_lone_column(table.iloc[:, 0], samples, path, source.delimiter)
    naming = max(table.columns, key=lambda name: table[name].isin(samples).sum())  # the first, if none does
    candidates = [name for name in table.columns if name != naming] or [naming]
    if column is None and len(candidates) == 1:
        column = candidates[0]
    if column not in table:
        raise InputError(
            f"name the column of {path.name} that holds the classes with --y-variable: {listing(candidates)}"
        )
    classes = table[column].to_numpy(str)
    if not samples or table.shape[1] == 1:
        return xr.DataArray(classes, dims=dim, name=column)

    names = table[naming]
    if names.duplicated().any():
        raise InputError(f"{path.name} lists the samples {listing(names[names.duplicated()])} twice: keep one row each")
    class_of = dict(zip(names, classes, strict=True))
    lacking = [sample for sample in samples if sample not in class_of]
    if lacking:
        raise InputError(f"{path.name} has no row for the samples {listing(lacking)}: add them, or --exclude them")
    return xr.DataArray([class_of[sample] for sample in samples], {dim: X[dim].variable}, dim, name=column)


def _check_lone_column(cells: pd.Series, samples: list[str], path: Path, delimiter: str | None) -> None:
    if samples and set(samples) <= set(cells):
        raise InputError(f"{path.name} has only the names of the samples: add a column with their classes")
    if delimiter is None and cells.str.contains(r"[\t;|,]").any():
        raise InputError(f"cannot tell the columns of {path.name} apart: name their delimiter with --delimiter")
