"""Charts of a regression's coefficients, important variables and predictions."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import InputError, listing
from mwdask._types import Data, Label, Mode
from mwdask.arrays._labelled import as_floats
from mwdask.arrays._layout import match_labels
from mwdask.diagnostics._importance import vip
from mwdask.fitting._pipelines import AnyModel
from mwdask.plot._chart import GREY, Axis, Chart, Line, Points, Rule
from mwdask.plot._maps import over_variables
from mwdask.plot._model import bounds_of
from mwdask.plot._ranges import padded, value_range
from mwdask.plot._text import labels_of, with_units
from mwdask.view._fitted import FittedFactors


class Predictions(NamedTuple):
    """Both have the same dims and labels, the samples first."""

    measured: xr.DataArray
    predicted: xr.DataArray


class _Response(NamedTuple):
    positions: dict[Hashable, int]  # along each dim of responses
    name: str


def find_response(array: xr.DataArray, dims: Sequence[Hashable], response: Label | None) -> _Response:
    """`response` has a label for each of `dims`, as a tuple if there are several. None is the first response."""
    labels: tuple[Label | None, ...]
    if response is None:
        labels = (None,) * len(dims)
    else:
        labels = response if isinstance(response, tuple) else (response,)
    if len(labels) != len(dims):
        raise InputError(f"response is {response!r}, but y has {len(dims)} dims of responses: give a label for each")

    positions = {}
    names = []
    for dim, label in zip(dims, labels, strict=True):
        known = array.get_index(dim)
        if label is not None and label not in known:
            raise InputError(f"response is {label!r}, but the responses are {listing(known)}")
        position = 0 if label is None else list(known).index(label)
        positions[dim] = position
        names.append(str(known[position]) if dim in array.coords else f"{dim} {position}")
    return _Response(positions, ", ".join(names))


def response_dims(view: FittedFactors, coefficients: xr.DataArray) -> list[Hashable]:
    return [dim for dim in coefficients.dims if dim not in (*view.layout.modes, "component")]


def coefficients_chart(view: FittedFactors, response: Label | None = None, bands: xr.Dataset | None = None) -> Chart:
    of_all_responses = view.results.coefficients
    if of_all_responses is None:
        raise InputError(f"a {view.name} has no coefficients: pass a fitted regression")
    bounds = None if bands is None else bounds_of(bands, "coef", of_all_responses, "the coefficients")
    positions, name = find_response(of_all_responses, response_dims(view, of_all_responses), response)
    coefficients = of_all_responses.isel(positions)
    if bounds is None:
        return over_variables(coefficients, "coefficient", name, signed=True)
    band = (bounds.lower.isel(positions), bounds.upper.isel(positions))
    return over_variables(coefficients, "coefficient", name, signed=True, band=band)


def vip_chart(model: AnyModel, dim: Mode | None = None) -> Chart:
    importance = vip(model, dim)
    chart = over_variables(importance, "VIP")
    if importance.ndim > 1:
        return chart
    return chart._replace(marks=[*chart.marks, Rule("y", 1, dashed=True)])


def pair_up(measured: Data, predicted: Data | xr.Dataset) -> Predictions:
    """Match the two by their labels, in the order of the prediction."""
    if isinstance(predicted, xr.Dataset):
        predicted = predicted["prediction"]
    true = _as_labelled(measured)
    guess = _as_labelled(predicted)

    if set(true.dims) == set(guess.dims):
        true = true.transpose(*guess.dims)
    if true.ndim != guess.ndim and true.size == guess.size == len(guess):  # a vector, and a matrix of one column
        true = _first_column(true)
        guess = _first_column(guess)
    for own, dim in zip(true.dims, guess.dims, strict=False):
        if own in true.indexes and dim in guess.indexes:
            order = match_labels(guess.get_index(dim), true.get_index(own), str(dim), "measured")
            if order is not None:
                true = true.isel({own: order})
    if true.shape != guess.shape or not guess.ndim:
        raise InputError(f"measured has the shape {true.shape} and predicted {guess.shape}: give them one shape")

    labelled = true if true.indexes else guess
    return Predictions(
        measured=labelled.copy(data=as_floats(true.values, "y")).rename(true.name).assign_attrs(true.attrs),
        predicted=labelled.copy(data=as_floats(guess.values, "y")),
    )


def _as_labelled(values: Data) -> xr.DataArray:
    has_labels = isinstance(values, xr.DataArray | pd.Series | pd.DataFrame)
    return xr.DataArray(values if has_labels else as_floats(values, "y"))


def _first_column(array: xr.DataArray) -> xr.DataArray:
    return array.isel(dict.fromkeys(array.dims[1:], 0))


def predicted_chart(predictions: Predictions, response: Label | None = None, error_name: str = "RMSE") -> Chart:
    positions, name = find_response(predictions.measured, predictions.measured.dims[1:], response)
    x = predictions.measured.isel(positions)
    y = predictions.predicted.isel(positions)
    errors = y.values - x.values
    errors = errors[np.isfinite(errors)]
    if not errors.size:
        raise InputError("no sample has both a measured and a predicted value: check their labels")

    picked = [str(coord.item()) for coord in x.coords.values() if not coord.ndim]  # as by y.sel(response=...)
    quantity = with_units(name or ", ".join(picked) or x.name or "y", {"units": x.attrs.get("units")})
    limits = padded(value_range(np.stack([x, y])))
    diagonal = Line(np.array(limits), np.array(limits), GREY, thin=True)
    points = Points(x.values, y.values, labels=labels_of(x[x.dims[0]]))
    return Chart(
        Axis(f"measured {quantity}", limits=limits),
        Axis(f"predicted {quantity}", limits=limits),
        [diagonal, points],
        title=f"{error_name} {np.sqrt(np.mean(errors**2)):.3g}, n = {errors.size}",
    )
