"""Charts of the evidence for a number of components.

The PRESS path is that of Louwerse, Smilde and Kiers, Journal of Chemometrics 13 (1999) 491-510.
"""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from mwdask._errors import InputError, listing
from mwdask._types import Size
from mwdask.plot._chart import GREY, Axis, Band, Chart, Line, Mark, Points, Rule, axis_along, ring
from mwdask.plot._measures import measure_axis
from mwdask.plot._model import ComponentNumbers, chosen
from mwdask.selection._candidates import ranks_in, total_components
from mwdask.selection._selection import Selection

_THRESHOLDS = {"core_consistency": 50.0, "split_half": 0.95, "w": 1.0}  # the customary ones
_HIGHEST = {"halves": 1.0, "gain": 100.0, "balanced_accuracy": 100.0}
_CORE_CONSISTENCY_LIMITS = -5, 105


def selection_chart(choice: Selection, measure: str | None = None) -> Chart:
    table = _table_of(choice)
    measure = _checked_measure(table, measure)
    if "on_path" in table:
        table = table[table["on_path"]]
    sizes = list(table["n_components"])
    up, y = measure_axis(measure, table[measure])
    if np.ndim(sizes[0]):
        across = Axis("components in each mode", [_size_text(size) for size in sizes])
        x = np.arange(len(sizes), dtype=float)
    else:
        across = Axis("components", whole=True)
        x = np.array(sizes, float)

    marks: list[Mark] = []
    if measure in _THRESHOLDS:
        marks.append(Rule("y", _THRESHOLDS[measure], dashed=True))
    if measure == "core_consistency":  # it falls without bound, and any value below 0 says the same
        up = up._replace(limits=_CORE_CONSISTENCY_LIMITS)
        below = y < 0
        y = np.maximum(y, 0)
        if below.any():
            marks.append(Points(x[below], y[below], labels=["< 0"] * below.sum(), written=True))
    spread = _spread_of(choice, table, measure)
    if spread is not None:
        _, reach = measure_axis(measure, spread)
        highest = _HIGHEST.get(measure, np.inf)
        marks.append(Band(x, y - reach, np.minimum(y + reach, highest), whiskers=True))
    is_chosen = [size == choice.n_components for size in sizes]
    return Chart(across, up, [*marks, Line(x, y, markers=True), ring(x[is_chosen], y[is_chosen])])


def _spread_of(choice: Selection, table: pd.DataFrame, measure: str) -> ArrayLike | None:
    """A standard error, or for the halves half of the interquartile range."""
    if f"{measure}_spread" in table:
        return table[f"{measure}_spread"] / (2 if measure == "halves" else 1)
    return (choice.spread or {}).get(measure)


def path_chart(choice: Selection) -> Chart:
    table = _table_of(choice)
    if "press" not in table:
        raise InputError("this selection has no PRESS: plot one of its measures with selection")
    sizes = list(table["n_components"])
    labels = np.array([_size_text(size) for size in sizes], object)
    up, y = measure_axis("press", table["press"])
    x = np.array([total_components(size) for size in sizes], float)

    is_lowest_of_its_total = [press <= np.nanmin(y[x == total]) for total, press in zip(x, y, strict=True)]
    path = np.flatnonzero(table.get("on_path", is_lowest_of_its_total))
    others = np.setdiff1d(np.arange(len(x)), path)
    path = path[np.argsort(x[path])]
    is_chosen = [size == choice.n_components for size in sizes]

    marks: list[Mark] = []
    if others.size:
        marks.append(Points(x[others], y[others], GREY, "other candidates", list(labels[others])))
    marks.append(Line(x[path], y[path], name="path"))
    marks.append(Points(x[path], y[path], labels=list(labels[path]), written=True))
    marks.append(ring(x[is_chosen], y[is_chosen]))
    return Chart(Axis("components in all modes together", whole=True), up, marks)


def split_half_chart(halves: xr.Dataset, dim: str, components: ComponentNumbers = None) -> Chart:
    factor = _halves_of(halves, dim).dropna("component", how="all")  # (split, half, dim, component)
    axis, x = axis_along(factor[factor.dims[2]])
    order = np.argsort(x)
    numbers = chosen(components, factor.sizes["component"])
    lines = []
    for number in numbers:
        for split, half in np.ndindex(factor.shape[:2]):
            name = "" if split or half else str(number)  # one line of each component is in the legend
            values = factor.values[split, half, order, number - 1]
            lines.append(Line(x[order], values, number - 1, name, dashed=bool(half), thin=True))
    lowest = float(halves["congruence"].sel(mode=dim).isel(component=np.array(numbers) - 1).min())
    return Chart(axis, Axis("loading in each half"), lines, f"lowest congruence {lowest:.3f}", legend="component")


def _table_of(choice: Selection) -> pd.DataFrame:
    if not isinstance(choice, Selection):
        raise InputError(f"this plot takes the result of select_components, not a {type(choice).__name__}")
    return choice.table


def _checked_measure(table: pd.DataFrame, measure: str | None) -> str:
    known = [name for name in table.columns[1:] if table[name].dtype.kind in "fiu"]
    if not measure:
        return next(name for name in ("press", "efficiency", "balanced_accuracy", "gain", *known) if name in known)
    if measure not in known:
        raise InputError(f"measure is {measure!r}, but this selection has {listing(known, len(known))}")
    return measure


def _size_text(size: Size) -> str:
    return ",".join("-" if rank is None else str(rank) for rank in ranks_in(size))


def _halves_of(halves: xr.Dataset, dim: str) -> xr.DataArray:
    names = [str(name) for name in halves.data_vars] if isinstance(halves, xr.Dataset) else []
    known = [name.removeprefix("factor_") for name in names if name.startswith("factor_")]
    if dim in known:
        factor = halves[f"factor_{dim}"]
        if factor.dims[:2] == ("split", "half") and len(factor.dims[2:]) == 2:
            return factor
    raise InputError(
        f"there are no halves of {dim!r} to draw: pass the result of split_half, and one of its dims ({listing(known)})"
    )
