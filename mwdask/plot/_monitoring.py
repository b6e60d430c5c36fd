"""Charts of what a Monitor found."""

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask._settings import one_of
from mwdask._types import Label
from mwdask.plot._chart import ALERT, GREY, INK, Axis, Band, Chart, Line, Mark, Points, Rule, axis_along
from mwdask.plot._maps import over_variables
from mwdask.plot._regression import find_response
from mwdask.plot._text import labels_at, labels_of, position_of, short, with_units

_TITLES = {"q": "Q", "t2": "T\N{SUPERSCRIPT TWO}"}
_WIDE_RANGE = 10  # values above this many times the usual limit get a logarithmic axis
_MOST_NAMED = 8  # batches in a legend


def control_chart(
    result: xr.Dataset, measure: str = "q", sample: Label | None = None, response: Label | None = None
) -> Chart:
    one_of(measure, "measure", (*_TITLES, "prediction"))
    needed = "lower" if measure == "prediction" else f"{measure}_limit"
    if not isinstance(result, xr.Dataset) or needed not in result:
        raise InputError(f"result has no {needed}: pass what a Monitor's check or follow gives, or another measure")
    is_running = "scores" in result
    dim = result[measure].dims[0]
    if sample is not None:
        result = result.assign_coords({dim: result[dim]}).isel({dim: [position_of(sample, result[dim])]})
    if measure == "prediction":
        return _of_predictions(result, is_running, response)

    values = result[measure]
    limit = result[needed]
    marks = _of_batches(values, limit) if is_running else _of_samples(values, float(limit))
    axis, _ = axis_along(values[values.dims[-1]])
    is_wide = bool(np.fmax(values.max(), limit.max()) > _WIDE_RANGE * limit.median())
    title = "" if sample is None else f"{dim} {short(labels_of(result[dim])[0])}"
    return Chart(axis, Axis(_TITLES[measure], log=is_wide), marks, title, legend=str(dim))


def _of_samples(values: xr.DataArray, limit: float) -> list[Mark]:
    coord = values[values.dims[0]]
    _, x = axis_along(coord)
    y = values.values
    beyond = y > limit
    return [
        Rule("y", limit, dashed=True),
        Points(x[~beyond], y[~beyond], labels=labels_at(coord, ~beyond)),
        Points(x[beyond], y[beyond], ALERT, labels=labels_at(coord, beyond), written=True, shape="D"),
    ]


def _of_batches(values: xr.DataArray, limit: xr.DataArray) -> list[Mark]:
    dim, along = values.dims
    _, x = axis_along(values[along])
    names = labels_of(values[dim])
    marks: list[Mark] = []
    for number, (name, course) in enumerate(zip(names, values.values, strict=True)):
        if len(names) > _MOST_NAMED:
            marks.append(Line(x, course, GREY, thin=True, note=name))
        else:
            marks.append(Line(x, course, number, name if len(names) > 1 else ""))
    marks.append(Line(x, limit.values, INK, dashed=True, thin=True, note="limit"))
    batches, times = np.nonzero(values.values > limit.values)
    marks.append(Points(x[times], values.values[batches, times], ALERT, labels=[names[n] for n in batches], shape="D"))
    return marks


def _of_predictions(result: xr.Dataset, is_running: bool, response: Label | None) -> Chart:
    prediction = result["prediction"]
    n_row_dims = 2 if is_running else 1
    positions, name = find_response(prediction, prediction.dims[n_row_dims:], response)
    middle, lower, upper = (result[part].isel(positions).values for part in ("prediction", "lower", "upper"))
    coord = prediction[prediction.dims[n_row_dims - 1]]
    axis, x = axis_along(coord)
    marks: list[Mark] = []
    if is_running:
        for number, batch in enumerate(labels_of(prediction[prediction.dims[0]])[:_MOST_NAMED]):
            marks += [Band(x, lower[number], upper[number], number), Line(x, middle[number], number, batch)]
    else:
        flagged = result["flagged"].values if "flagged" in result else np.zeros(len(x), bool)
        marks.append(Band(x, lower, upper, GREY, whiskers=True))
        marks.append(Points(x[~flagged], middle[~flagged], labels=labels_at(coord, ~flagged)))
        marks.append(Points(x[flagged], middle[flagged], ALERT, labels=labels_at(coord, flagged), shape="D"))
    quantity = with_units(name or "y", {"units": prediction.attrs.get("units")})
    return Chart(axis, Axis(f"predicted {quantity}"), marks, legend=str(prediction.dims[0]))


def contributions_chart(parts: xr.Dataset, sample: Label | None = None, measure: str = "q") -> Chart:
    if not isinstance(parts, xr.Dataset) or "residual" not in parts:
        raise InputError("this plot takes what a Monitor's contributions gives")
    values = parts[one_of(measure, "measure", tuple(map(str, parts.data_vars)))]
    dim = values.dims[0]
    if sample is None:
        position = int(np.argmax(np.nansum(np.abs(values.values).reshape(len(values), -1), axis=1)))
    else:
        position = position_of(sample, values[dim])
    quantity = f"contribution to {_TITLES[measure]}" if measure in _TITLES else measure
    title = f"{dim} {short(labels_of(values[dim])[position])}"
    return over_variables(values.isel({dim: position}), quantity, title, signed=measure != "q")
