"""Charts of a grid search. Every point shows the best candidate over the parameters that are not drawn."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mwdask._errors import InputError, listing
from mwdask._storable import is_fitted
from mwdask.arrays._algebra import Array
from mwdask.plot._chart import Axis, Chart, Line, Mark, Points, axis_along, offset_in_row, ring
from mwdask.plot._maps import map_chart
from mwdask.plot._measures import measure_axis
from mwdask.plot._ranges import value_range
from mwdask.plot._text import labels_of, short
from mwdask.selection._grid_search import GridSearch
from mwdask.selection._search_studies import CRITERIA

_MOST_LINES = 8
_ROW_WIDTH = 0.4  # of points that stand side by side
_WIDE_RANGE = 100  # a parameter whose values differ by this factor gets a logarithmic axis


class SearchResults(NamedTuple):
    measures: xr.Dataset
    criterion: xr.DataArray  # the measure that decides; higher is better


class _Section(NamedTuple):
    """A measure over the one or two parameters that are drawn."""

    parameters: list[xr.DataArray]  # their coordinates
    axis: Axis
    values: Array
    winner: tuple[int, ...]
    title: str


def search_results(search: GridSearch | xr.Dataset) -> SearchResults:
    results = search.results_ if isinstance(search, GridSearch) and is_fitted(search) else search
    if isinstance(results, xr.Dataset):
        for name in CRITERIA:
            if name in results.data_vars:
                return SearchResults(results, results[name])
    raise InputError(f"this plot takes a fitted GridSearch or its results_, not a {type(search).__name__}")


def search_chart(
    search: GridSearch | xr.Dataset, x: str | None = None, y: str | None = None, measure: str | None = None
) -> Chart:
    results, criterion = search_results(search)
    measure = measure or str(criterion.name)
    known = [name for name, values in results.items() if values.dims == criterion.dims and values.dtype.kind == "f"]
    if measure not in known:
        raise InputError(f"measure is {measure!r}, but the search has {listing(known)}")
    section = _section(criterion, results[measure], _drawn_parameters(criterion, x, y))
    if section.values.ndim == 2 and section.values.shape[1] > _MOST_LINES:
        return _as_map(section)
    return _as_lines(section)


def _drawn_parameters(criterion: xr.DataArray, x: str | None, y: str | None) -> list[str]:
    """By default the two with the most values, and of equal ones those that are numbers."""
    dims = [dim for dim in (x, y) if dim is not None]
    if not dims:
        longest_first = sorted(
            map(str, criterion.dims), key=lambda dim: (-criterion.sizes[dim], criterion[dim].dtype.kind not in "iuf")
        )
        dims = [dim for dim in longest_first[:2] if criterion.sizes[dim] > 1] or longest_first[:1]
    if not set(dims) <= set(criterion.dims) or len(set(dims)) < len(dims):
        raise InputError(f"x and y are {listing(dims)}: name one or two of the parameters {listing(criterion.dims)}")
    return dims


def _section(criterion: xr.DataArray, measure: xr.DataArray, dims: list[str]) -> _Section:
    shape = [criterion.sizes[dim] for dim in dims]  # all other parameters share one last axis
    scores = np.nan_to_num(criterion.transpose(*dims, ...).values.reshape(*shape, -1), nan=-np.inf)
    values = measure.transpose(*dims, ...).values.reshape(*shape, -1)
    of_the_best = np.take_along_axis(values, scores.argmax(axis=-1, keepdims=True), axis=-1)[..., 0]
    axis, shown = measure_axis(str(measure.name), of_the_best)
    *winner, _ = map(int, np.unravel_index(scores.argmax(), scores.shape))

    hidden = [str(dim) for dim in criterion.dims if dim not in dims and criterion.sizes[dim] > 1]
    title = ""
    if len(hidden) == 1:
        title = f"best over {short(hidden[0])}"
    elif hidden:
        title = f"best over {len(hidden)} other parameters"
    return _Section([criterion[dim] for dim in dims], axis, shown, tuple(winner), title)


def _as_lines(section: _Section) -> Chart:
    """A line for each value of the second parameter. If the first is no number, points side by side."""
    across, x = _parameter_axis(section.parameters[0])
    names = [""]
    legend = ""
    winning_column = 0
    if len(section.parameters) == 2:
        names = labels_of(section.parameters[1])
        legend = str(section.parameters[1].name)
        winning_column = section.winner[1]

    order = np.argsort(x)
    row_width = 0 if across.labels is None else _ROW_WIDTH
    offsets = [row_width * offset_in_row(n, len(names)) for n in range(len(names))]
    marks: list[Mark] = []
    for n, column in enumerate(section.values.reshape(len(x), -1).T):
        if across.labels is None:
            marks.append(Line(x[order], column[order], n, names[n], markers=True))
        else:
            marks.append(Points(x + offsets[n], column, n, names[n]))
    marks.append(ring(x[section.winner[0]] + offsets[winning_column], section.values[section.winner]))
    return Chart(across, section.axis, marks, section.title, legend)


def _parameter_axis(coord: xr.DataArray) -> tuple[Axis, Array]:
    axis, x = axis_along(coord)
    is_continuous = axis.labels is None and not axis.whole
    is_wide = 0 < _WIDE_RANGE * x.min() <= x.max()
    return axis._replace(log=bool(is_continuous and is_wide)), x


def _as_map(section: _Section) -> Chart:
    """Candidates get cells of one size, however their values are spaced."""
    coords = {parameter.name: labels_of(parameter) for parameter in section.parameters}
    matrix = xr.DataArray(section.values, coords, list(coords)).T
    # A Q2 far below 0 must not take all the colours.
    low, high = value_range(section.values)
    limits = (max(low, 0), high) if high > 0 else None
    quantity = section.axis.title
    if low < 0 < high:
        quantity += ", cut at 0"
    chart = map_chart(matrix, quantity, section.title, limits=limits)
    return chart._replace(marks=[*chart.marks, ring(*section.winner)])
