"""Charts of a matrix in colours, and of a quantity over the variables of any array."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mwdask.plot._chart import FEW, INK, Axis, Band, Bars, Chart, Image, Line, Mark, Rule, axis_along
from mwdask.plot._ranges import Limits, value_range
from mwdask.plot._text import label_with_units

_TOO_FEW_FOR_CONTOURS = 5  # labels along a side


class Cut(NamedTuple):
    """A matrix out of an array of any order."""

    matrix: xr.DataArray
    place: str  # in words, to follow a title: ", time 12"


def strongest_cut(array: xr.DataArray, like: xr.DataArray | None = None) -> Cut:
    """The first two dims, where any further ones are strongest: in `like`, or else in the array itself."""
    strength = array if like is None else like
    positions = {}
    place = ""
    for dim in array.dims[2:]:
        other_dims = [other for other in strength.dims if other != dim]
        positions[dim] = int((strength**2).sum(other_dims).values.argmax())
        place += f", {label_with_units(array[dim], positions[dim])}"
    return Cut(array.isel(positions), place)


def map_chart(
    matrix: xr.DataArray,
    quantity: str,
    title: str = "",
    *,
    limits: Limits | None = None,
    signed: bool = False,
    contours: bool = False,
) -> Chart:
    """The first dim runs upwards. There are `contours` only if both axes are measured."""
    up, y = axis_along(matrix[matrix.dims[0]])
    across, x = axis_along(matrix[matrix.dims[1]])
    values = np.asarray(matrix.values, float)[np.ix_(np.argsort(y), np.argsort(x))]
    low, high = limits or value_range(values)
    if signed:
        high = max(-low, high)
        low = -high
    is_measured = up.labels is None and across.labels is None
    with_contours = contours and is_measured and min(values.shape) > _TOO_FEW_FOR_CONTOURS
    image = Image(np.sort(x), np.sort(y), values, quantity, (low, high), signed, with_contours)
    return Chart(across, up, [image], title)


def over_variables(
    values: xr.DataArray,
    quantity: str,
    title: str = "",
    *,
    signed: bool = False,
    band: tuple[xr.DataArray, xr.DataArray] | None = None,
) -> Chart:
    """A line along a measured dim, bars for labels, or a map of several dims. A map shows no `band`."""
    if values.ndim > 1:
        cut = strongest_cut(values)
        return map_chart(cut.matrix, quantity, f"{title}{cut.place}".strip(", "), signed=signed)

    axis, x = axis_along(values[values.dims[0]])
    order = np.argsort(x)
    is_counted = axis.whole and len(x) <= FEW and np.ptp(x) < FEW
    as_bars = axis.labels is not None or is_counted
    marks: list[Mark] = [Rule("y")]
    if as_bars:
        marks.append(Bars(x, values.values))
    else:
        marks.append(Line(x[order], values.values[order]))
    if band is not None:
        lower, upper = (bound.values[order] for bound in band)
        marks.append(Band(x[order], lower, upper, INK if as_bars else 0, whiskers=as_bars))
    return Chart(axis, Axis(quantity), marks, title)
