"""The results of a fitted model as tables."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import InputError
from mwdask.arrays._algebra import Array
from mwdask.fluorescence._fmax import at_peaks, has_fluorescence_spectra
from mwdask.view._fitted import FittedFactors

FurtherTables: TypeAlias = Mapping[str, xr.Dataset | pd.DataFrame]


def model_tables(view: FittedFactors) -> dict[str, pd.DataFrame]:
    """By the name of their file or sheet."""
    results = view.results
    variable_dims = view.layout.modes[1:]
    scores = view.training_scores()
    arrays = {"scores": scores}
    if has_fluorescence_spectra(view.traits, view.layout):
        arrays["fmax"] = at_peaks(view, scores)

    by_mode = {f"loadings_{dim}": loadings for dim, loadings in view.loadings.items() if dim in variable_dims}
    if not by_mode and results.unfolded_loadings is not None:
        arrays["loadings"] = results.unfolded_loadings
    arrays |= by_mode

    optional = {
        "profiles": results.profiles,
        "interaction": results.interaction,
        "coefficients": results.coefficients,
        "intercept": results.intercept,
        "core": results.core,
    }
    for name, array in optional.items():
        if array is not None:
            arrays[name] = array if array.name else array.rename(name)
    return {name: _as_table(array) for name, array in arrays.items()}


def further_tables(tables: FurtherTables | None) -> dict[str, pd.DataFrame]:
    """The user's own, with their labels as the first columns."""
    if not isinstance(tables, Mapping | None):
        raise InputError(f"tables must be a dict such as {{'indices': indices}}, not a {type(tables).__name__}")
    return {str(name): with_label_columns(table) for name, table in (tables or {}).items()}


def with_label_columns(table: xr.Dataset | pd.DataFrame) -> pd.DataFrame:
    """The variables of a Dataset have their units in their titles."""
    if isinstance(table, xr.Dataset):
        titles = {name: f"{name} ({array.attrs['units']})" for name, array in table.items() if "units" in array.attrs}
        table = table.reset_coords(drop=True).to_dataframe().rename(columns=titles)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"a table must be a Dataset or a DataFrame, not a {type(table).__name__}")
    return table.reset_index(drop=not any(table.index.names) and table.index.dtype.kind == "i")


def _as_table(array: xr.DataArray) -> pd.DataFrame:
    """A column for each coordinate, and then one for each component or one for the values."""
    titles: list[Hashable]
    if "component" in array.dims and array.ndim > 1:
        array = array.transpose(..., "component")
        row_dims = array.dims[:-1]
        titles = [f"component {number}" for number in array["component"].values]
    else:
        row_dims = array.dims
        titles = [array.name or "value"]
    values = pd.DataFrame(array.values.reshape(-1, len(titles)), columns=titles)

    indices = np.indices(array.shape[: len(row_dims)]).reshape(len(row_dims), len(values))
    positions = dict(zip(row_dims, indices, strict=True))
    return pd.concat([*_label_columns(array, positions), values], axis=1)


def _label_columns(array: xr.DataArray, positions: dict[Hashable, Array]) -> list[pd.Series]:
    """`positions` has the place of every row along each dim that the rows run over."""
    columns = []
    for name in dict.fromkeys([*positions, *array.coords]):
        coord = array[name]
        is_blank = name not in positions and coord.dtype == object and (coord.values == "").all()  # as a folder can be
        if coord.ndim == 1 and coord.dims[0] in positions and not is_blank:
            units = coord.attrs.get("units")
            title = f"{name} ({units})" if units else name
            columns.append(pd.Series(coord.values[positions[coord.dims[0]]], name=title))
    return columns
