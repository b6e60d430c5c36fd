"""Charts of the scores and loadings of one fitted model."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import InputError, listing
from mwdask._types import Mode, SampleLabels
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import find_dim
from mwdask.decomposition._pca import PCA
from mwdask.plot._chart import (
    FEW,
    VERY_FEW,
    Axis,
    Band,
    Chart,
    Line,
    Mark,
    Points,
    Rule,
    axis_along,
    offset_in_row,
    shape_of_group,
)
from mwdask.plot._maps import map_chart, strongest_cut
from mwdask.plot._ranges import both_signs
from mwdask.plot._text import labels_at, labels_of
from mwdask.view._fitted import FittedFactors

ComponentNumbers = int | Sequence[int] | np.ndarray | None  # from 1; None is all

_MOST_GROUPS = 12
_MOST_PROFILES = 60
_MOST_POINTS = 500  # samples
_ROW_WIDTH = 0.5  # of points that stand side by side, as a share of the step between labels


class Bounds(NamedTuple):
    """The band around some estimates."""

    lower: xr.DataArray
    upper: xr.DataArray


def chosen(components: ComponentNumbers, count: int) -> list[int]:
    """The checked numbers of some of `count` components."""
    numbers = list(range(1, count + 1)) if components is None else np.ravel(components).tolist()
    if not numbers or not all(type(n) is int and 1 <= n <= count for n in numbers):
        raise InputError(f"components is {components!r}, but the model has {count}: count them from 1")
    return numbers


def bounds_of(bands: xr.Dataset, name: str, estimates: xr.DataArray, what: str) -> Bounds:
    """From the result of `jackknife` or `bootstrap`, in the form of `estimates`. `what` names them in an error."""
    if not isinstance(bands, xr.Dataset) or f"lower_{name}" not in bands.data_vars:
        raise InputError(f"bands has no band for {what}: pass the jackknife or bootstrap of this model")
    lower = bands[f"lower_{name}"].reindex_like(estimates)
    upper = bands[f"upper_{name}"].reindex_like(estimates)
    return Bounds(lower.transpose(*estimates.dims), upper.transpose(*estimates.dims))


# Loadings


def loadings_chart(
    view: FittedFactors, dim: Mode, components: ComponentNumbers = None, bands: xr.Dataset | None = None
) -> Chart:
    dim = find_dim(view.layout.dims, dim, "dim")
    of_samples = dim == view.layout.sample_dim
    if not of_samples and dim not in view.loadings:
        raise InputError(f"this {view.name} has no loadings for {dim!r} alone: plot its landscapes or profiles")
    factor = view.training_scores() if of_samples else view.factors[dim]
    factor = factor.isel(component=np.array(chosen(components, factor.shape[1])) - 1)
    bounds = None if bands is None else bounds_of(bands, dim, factor, repr(dim))
    if of_samples:
        return by_sample_chart(factor, "score", bounds)
    axis, marks = series(factor, bounds)
    return Chart(axis, Axis("loading"), marks, legend="component")


def by_sample_chart(columns: xr.DataArray, quantity: str, bounds: Bounds | None = None) -> Chart:
    """Values (sample, component). Samples are joined by lines only if they form a series, or are very many."""
    samples = columns[columns.dims[0]]
    is_time_series = len(samples) > FEW and samples.dtype.kind in "fM"
    axis, marks = series(columns, bounds, may_join=is_time_series or len(samples) > _MOST_POINTS)
    return Chart(axis, Axis(quantity), marks, legend="component")


def with_halves(chart: Chart, halves: Sequence[xr.DataArray]) -> Chart:
    """A chart of loadings, and over it those (label, component) of each half of the samples, as thin dashed lines."""
    _, x = axis_along(halves[0][halves[0].dims[0]])
    order = np.argsort(x)
    lines = []
    for number, half in enumerate(halves, 1):
        for component, values in zip(half["component"].values.tolist(), half.values[order].T, strict=True):
            note = f"component {component} in half {number}"
            lines.append(Line(x[order], values, component - 1, dashed=True, thin=True, note=note))
    return chart._replace(marks=[*chart.marks, *lines])


def series(columns: xr.DataArray, bounds: Bounds | None = None, may_join: bool = True) -> tuple[Axis, list[Mark]]:
    """Columns (label, component) as lines along a measured axis, or else as points that stand side by side."""
    coord = columns[columns.dims[0]]
    axis, x = axis_along(coord)
    order = np.argsort(x)
    x = x[order]
    is_counted = axis.whole and len(x) <= VERY_FEW and np.ptp(x) == len(x) - 1  # such as judges 1 to 8
    joined = may_join and not is_counted and (axis.labels is None or len(x) > FEW)
    row_width = 0.0
    if not joined and len(x) <= FEW:
        step = np.diff(x).min() if len(x) > 1 else 1.0
        row_width = step * _ROW_WIDTH

    marks: list[Mark] = [Rule("y")]
    numbers = columns["component"].values
    for n, number in enumerate(numbers):
        places = x + row_width * offset_in_row(n, len(numbers))
        values = columns.values[order, n]
        colour = int(number) - 1
        if bounds is not None:
            lower = bounds.lower.values[order, n]
            upper = bounds.upper.values[order, n]
            marks.append(Band(places, lower, upper, colour, whiskers=not joined))
        if joined:
            marks.append(Line(places, values, colour, str(number), markers=len(x) <= VERY_FEW))
        else:
            labels = labels_at(coord, order)
            marks.append(Points(places, values, colour, str(number), labels, shape=shape_of_group(colour)))
    return axis, marks


# Scores


def scores_chart(view: FittedFactors, components: ComponentNumbers = None, hue: SampleLabels | None = None) -> Chart:
    scores = view.training_scores()
    samples = scores[scores.dims[0]]
    numbers = chosen(components, scores.shape[1])
    if len(numbers) > 2 and components is not None:
        raise InputError(f"a score plot shows one or two components, not {components!r}: use loadings for more")
    if len(numbers) == 1:
        across, x = axis_along(samples)
        upward = numbers[0]
    else:
        across = _score_axis(view, numbers[0])
        x = scores.values[:, numbers[0] - 1]
        upward = numbers[1]
    y = scores.values[:, upward - 1]

    marks: list[Mark] = []
    for zero, values in ((Rule("x"), x), (Rule("y"), y)):
        if np.nanmin(values) < 0 < np.nanmax(values):
            marks.append(zero)
    written = len(numbers) > 1 and len(x) <= FEW
    groups, names = _groups(scores, hue)
    for group, name in enumerate(names):
        members = groups == group
        labels = labels_at(samples, members)
        marks.append(Points(x[members], y[members], group, name, labels, written, shape_of_group(group)))
    return Chart(across, _score_axis(view, upward), marks, legend=_name_of(hue))


def _score_axis(view: FittedFactors, number: int) -> Axis:
    """Principal components are orthogonal, so each has its own share of what the model explains."""
    title = f"score on component {number}"
    if not isinstance(view.estimator, PCA):
        return Axis(title)
    squares = np.nansum(view.factors[view.layout.sample_dim].values ** 2, axis=0)
    percent = 100 * view.estimator.explained_ * squares[number - 1] / (squares.sum() or 1)
    return Axis(f"{title} ({percent:.1f} %)")


def _groups(scores: xr.DataArray, hue: SampleLabels | None) -> tuple[Array, list[str]]:
    """The group of each sample, counted from 0, and the names of the groups."""
    if hue is None:
        return np.zeros(len(scores), int), [""]
    dim = scores.dims[0]
    if isinstance(hue, str):
        if hue not in scores[dim].coords:
            raise InputError(f"hue is {hue!r}, but the samples have the coordinates {listing(scores[dim].coords)}")
        hue = scores[hue]
    if isinstance(hue, xr.DataArray) and dim in hue.indexes:
        hue = hue.to_series()
    if isinstance(hue, pd.Series):
        hue = hue.reindex(scores.get_index(dim))
    groups, names = pd.factorize(np.ravel(np.asarray(hue, object)), use_na_sentinel=False)
    if len(groups) != len(scores) or len(names) > _MOST_GROUPS:
        raise InputError(f"hue must put each of the {len(scores)} samples in one of at most {_MOST_GROUPS} groups")
    return groups, [str(name) or "none" for name in names]


def _name_of(hue: SampleLabels | None) -> str:
    if isinstance(hue, xr.DataArray | pd.Series | pd.Index):
        return str(hue.name or "")
    return hue if isinstance(hue, str) else ""


# A panel for each component


def landscape_charts(view: FittedFactors, components: ComponentNumbers = None) -> list[Chart]:
    patterns = view.patterns
    if patterns is None:
        raise InputError(f"the samples of this {view.name} share no landscapes: plot its loadings")
    if patterns.ndim < 3:
        raise InputError("a landscape needs two modes besides the samples: plot the loadings of two-way data")
    numbers = chosen(components, patterns.sizes["component"])
    cuts = [strongest_cut(patterns.isel(component=number - 1, drop=True)) for number in numbers]
    signed = any(both_signs(cut.matrix.values) for cut in cuts)
    return [
        map_chart(cut.matrix, "loading", f"component {number}{cut.place}", signed=signed, contours=True)
        for number, cut in zip(numbers, cuts, strict=True)
    ]


def profile_charts(view: FittedFactors, components: ComponentNumbers = None) -> list[Chart]:
    if view.results.profiles is None:
        raise InputError(f"a {view.name} has no profiles for each sample: plot its loadings")
    profiles = view.results.profiles.transpose(view.layout.sample_dim, ..., "component")
    axis, x = axis_along(profiles[profiles.dims[1]])
    step = ceil(len(profiles) / _MOST_PROFILES)
    names = labels_of(profiles[profiles.dims[0]])[::step]
    charts = []
    for number in chosen(components, profiles.sizes["component"]):
        named = zip(names, profiles.values[::step, ..., number - 1], strict=True)
        lines = [Line(x, profile, number - 1, thin=True, note=name) for name, profile in named]
        charts.append(Chart(axis, Axis("profile of each sample"), lines, f"component {number}"))
    return charts
