"""Charts of how a model meets its data. `X` is its `training_data`, unless a function says otherwise."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mwdask._types import Data, Label
from mwdask.arrays._algebra import Array
from mwdask.diagnostics._influence import influence_by_dim, influence_of_mode
from mwdask.plot._chart import ALERT, VERY_FEW, Axis, Chart, Line, Mark, Points, Rule, axis_along
from mwdask.plot._maps import map_chart, strongest_cut
from mwdask.plot._ranges import Limits, both_signs, padded, value_range
from mwdask.plot._text import labels_at, labels_of, position_of, short, with_units
from mwdask.view._decomposition import FittedDecomposition
from mwdask.view._fitted import FittedFactors

_ALPHA = 0.01

# With more suspects than both of these, a mode's labels are not of one kind.
_UNLIKE_SHARE = 0.2
_UNLIKE_COUNT = 10


def sample_position(view: FittedFactors, X: xr.DataArray, sample: Label | None) -> int:
    """The position of a label, or by default of the sample that fits worst."""
    if sample is None:
        return worst_sample(influence_of_mode(view, X, None, _ALPHA))
    return position_of(sample, X[view.layout.sample_dim])


def worst_sample(influence_of_samples: xr.Dataset) -> int:
    return int(np.nanargmax(influence_of_samples["residual"].values))


def sample_charts(view: FittedFactors, X: xr.DataArray, positions: Array) -> Iterator[list[Chart]]:
    """For each of some samples the data, the model and the residual. The first two share their scale."""
    dim = view.layout.sample_dim
    as_fitted = X if view.results.quantified is None else view.results.quantified
    data = as_fitted.isel({dim: positions}).compute()
    model = view.reconstruct(positions).transpose(*data.dims)
    for number, name in enumerate(labels_at(X[dim], positions)):
        own = {dim: number}
        yield _three_panels(data.isel(own, drop=True), model.isel(own, drop=True), f"{dim} {short(name)}")


def new_sample_charts(view: FittedFactors, X: Data, sample: Label | None) -> list[Chart]:
    """The same for one of any prepared samples, which is projected on the model. By default it fits worst."""
    matched = view.match_new(X)
    data = matched.layout.label(matched.values)
    dim = view.layout.sample_dim
    residuals = view.model_of_x.residuals(data)
    if sample is None:
        position = int(np.argmax((residuals**2).sum(view.layout.modes[1:]).values))
    else:
        position = position_of(sample, data[dim])
    own = data.isel({dim: position}, drop=True).compute()
    model = own.copy(data=own.values - residuals.isel({dim: position}).transpose(*own.dims).values)
    return _three_panels(own, model, f"{dim} {short(labels_of(data[dim])[position])}")


def _three_panels(data: xr.DataArray, model: xr.DataArray, name: str) -> list[Chart]:
    residual = data.copy(data=data.values - model.values)
    quantity = with_units("value", data.attrs)
    model_where_observed = np.where(np.isnan(data.values), np.nan, model.values)
    shared = value_range(np.stack([data.values, model_where_observed]))
    panels = [("data", data, shared), ("model", model, shared), ("residual", residual, None)]
    if data.ndim == 1:
        return [_curve_chart(array, quantity, f"{name}: {part}", limits) for part, array, limits in panels]
    charts = []
    for part, array, limits in panels:
        cut = strongest_cut(array, like=data)
        signed = array is residual or both_signs(data.values)
        charts.append(map_chart(cut.matrix, quantity, f"{name}{cut.place}: {part}", limits=limits, signed=signed))
    return charts


def _curve_chart(curve: xr.DataArray, quantity: str, title: str, limits: Limits | None) -> Chart:
    """Without `limits` it is a residual, and gets a line at zero."""
    axis, x = axis_along(curve[curve.dims[0]])
    line = Line(np.sort(x), curve.values[np.argsort(x)], markers=axis.labels is not None)
    if limits is None:
        return Chart(axis, Axis(quantity), [Rule("y"), line], title)
    return Chart(axis, Axis(quantity, limits=padded(limits)), [line], title)


def influence_of_modes(view: FittedFactors, X: xr.DataArray) -> dict[str, xr.Dataset]:
    """The influence of the samples first, and of every other mode that has one, from one pass."""
    sample_dim, *variable_dims = view.layout.modes
    if not isinstance(view, FittedDecomposition):
        return {sample_dim: influence_of_mode(view, X, None, _ALPHA)}
    by_dim = influence_by_dim(view, X, range(len(view.layout.dims)), _ALPHA)
    for dim in variable_dims:
        # Where most variables are empty, as in a mass spectrum, every peak passes the limits that those set.
        if by_dim[dim]["suspect"].sum() > max(_UNLIKE_COUNT, _UNLIKE_SHARE * by_dim[dim].sizes[dim]):
            by_dim[dim] = _without_limits(by_dim[dim])
    return by_dim


def _without_limits(found: xr.Dataset) -> xr.Dataset:
    return found.assign(
        leverage_limit=xr.full_like(found["leverage_limit"], np.inf),
        residual_limit=xr.full_like(found["residual_limit"], np.inf),
        suspect=xr.zeros_like(found["suspect"]),
    )


def influence_chart(found: xr.Dataset) -> Chart:
    dim = found["residual"].dims[0]
    x = found["leverage"].values
    y = found["residual"].values
    suspect = found["suspect"].values
    sound = ~suspect

    marks: list[Mark] = []
    leverage_limit = _usual_limit(found["leverage_limit"])
    if leverage_limit < 1:
        marks.append(Rule("x", leverage_limit, dashed=True))
    residual_limit = _usual_limit(found["residual_limit"])
    if residual_limit < np.inf:
        marks.append(Rule("y", residual_limit, dashed=True))
    marks.append(Points(x[sound], y[sound], labels=labels_at(found[dim], sound), written=len(x) <= VERY_FEW))
    marks.append(Points(x[suspect], y[suspect], ALERT, labels=labels_at(found[dim], suspect), written=True, shape="D"))

    chart = Chart(Axis(f"leverage of each {dim}"), Axis("residual sum of squares"), marks)
    across_from_zero = chart.x._replace(limits=(0, chart.span("x")[1]))
    up_from_zero = chart.y._replace(limits=(0, chart.span("y")[1]))
    return chart._replace(x=across_from_zero, y=up_from_zero)


def _usual_limit(limits: xr.DataArray) -> float:
    """Slices with missing cells have limits of their own, so this is the median. It is infinite if there is none."""
    finite = limits.values[np.isfinite(limits.values)]
    return float(np.median(finite)) if finite.size else np.inf
