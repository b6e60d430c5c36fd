"""A plot as plain data. `_axes` draws it with matplotlib, and the report with Plotly.

So each chart is described once, and the report does without matplotlib, which is slow to import.
"""

from collections.abc import Sequence
from math import ceil
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mwdask.arrays._algebra import Array
from mwdask.plot._ranges import MARGIN, Limits, edges, padded, value_range
from mwdask.plot._text import labels_of, short, with_units

Side = Literal["x", "y"]
Colour = int | str  # a place in the cycle of colours, or one of those below
INK = "#222222"
GREY = "#999999"
ALERT = "#c1272d"

LEVELS = 15  # of contours: odd, so that zero is the middle of one
FEW = 30  # labels that are drawn one by one
VERY_FEW = 15  # points that each get a marker or a label

_SHAPES = "os^D"
_BEYOND_LABELS = 0.6  # the margin of an axis of labels, which lie one apart


class Axis(NamedTuple):
    title: str
    labels: Sequence[str] | None = None  # of the places 0, 1, ...; None for numbers
    log: bool = False
    whole: bool = False  # ticks at whole numbers only
    limits: Limits | None = None

    def ticks(self, most: int) -> list[tuple[int, str]]:
        """At most so many of the labels, evenly spread, with their places."""
        labels = self.labels or ()
        step = max(1, ceil(len(labels) / most))
        return [(place, short(labels[place])) for place in range(0, len(labels), step)]


class Line(NamedTuple):
    x: Array
    y: Array
    colour: Colour = 0
    name: str = ""  # for the legend
    markers: bool = False
    dashed: bool = False
    thin: bool = False  # one of many
    note: str = ""  # what it is, where no legend says so


class Points(NamedTuple):
    x: Array
    y: Array
    colour: Colour = 0
    name: str = ""
    labels: Sequence[str] = ()
    written: bool = False  # whether the labels stand beside the points, where they fit
    shape: str = "o"  # or "s", "^", "D", or "ring"


class Band(NamedTuple):
    x: Array
    lower: Array
    upper: Array
    colour: Colour = 0
    whiskers: bool = False  # for labels that have no order


class Bars(NamedTuple):
    x: Array
    y: Array
    colour: Colour = 0
    name: str = ""


class Rule(NamedTuple):
    """A line across the plot, at a value of x or of y."""

    side: Side
    value: float = 0
    dashed: bool = False


class Image(NamedTuple):
    x: Array
    y: Array
    values: Array  # (y, x)
    title: str
    limits: Limits
    signed: bool = False  # blue, white and red about zero
    contours: bool = False


Mark = Line | Points | Band | Bars | Rule | Image
NamedMark = Line | Points | Bars


class Chart(NamedTuple):
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    title: str = ""
    legend: str = ""  # its title

    @property
    def description(self) -> str:
        """For a reader who cannot see it."""
        axes = f"{self.y.title} against {self.x.title}"
        return f"{self.title}: {axes}" if self.title else axes

    def axis(self, side: Side) -> Axis:
        return self.x if side == "x" else self.y

    @property
    def image(self) -> Image | None:
        return next((mark for mark in self.marks if isinstance(mark, Image)), None)

    def span(self, side: Side) -> Limits:
        """The limits of an axis: those that are set, or the marks with a margin."""
        axis = self.axis(side)
        image = self.image
        if axis.limits is not None:
            return axis.limits
        if image is not None:
            centres = image.x if side == "x" else image.y
            ends = centres if image.contours else edges(centres)
            return float(np.min(ends)), float(np.max(ends))
        if axis.labels is not None:
            return -_BEYOND_LABELS, len(axis.labels) - (1 - _BEYOND_LABELS)
        return self._span_of_marks(side)

    def _span_of_marks(self, side: Side) -> Limits:
        is_log = self.axis(side).log
        parts = [np.ravel(part).astype(float) for mark in self.marks for part in _extent(mark, side)]
        values = np.concatenate([np.empty(0), *parts])
        if is_log:
            values = np.log10(values[values > 0])
        low, high = padded(value_range(values))
        if side == "y" and any(len(points.x) for points in self.written_points()):
            high += MARGIN * (high - low)  # a label stands above its point
        return (10**low, 10**high) if is_log else (low, high)

    def written_points(self) -> list[Points]:
        return [mark for mark in self.marks if isinstance(mark, Points) and mark.written]

    def legend_entries(self) -> dict[int, NamedMark]:
        """The marks that have a name, by their places among all."""
        return {n: mark for n, mark in enumerate(self.marks) if isinstance(mark, NamedMark) and mark.name}

    def shares(self, side: Side, values: ArrayLike, span: Limits) -> Array:
        """Where values lie along an axis, from 0 to 1."""
        places = np.asarray(values, float)
        ends = np.array(span)
        if self.axis(side).log:
            places = np.log10(np.where(places > 0, places, np.nan))
            ends = np.log10(ends)
        return (places - ends[0]) / (ends[1] - ends[0])


def _extent(mark: Mark, side: Side) -> list[ArrayLike]:
    """The values that a mark reaches along an axis."""
    if isinstance(mark, Rule):
        return [mark.value] if mark.side == side else []
    if side == "x":
        return [mark.x + 0.5, mark.x - 0.5] if isinstance(mark, Bars) else [mark.x]
    if isinstance(mark, Band):
        return [mark.lower, mark.upper]
    return [mark.y, 0] if isinstance(mark, Bars) else [mark.y]


def axis_along(coord: xr.DataArray) -> tuple[Axis, Array]:
    """The axis of a coordinate, and the place of each label: its value, if the labels are distinct numbers."""
    title = with_units(coord.name, coord.attrs)
    values = coord.values
    if values.dtype.kind in "iuf" and np.isfinite(values).all() and len(np.unique(values)) == len(values):
        return Axis(title, whole=values.dtype.kind != "f"), values.astype(float)
    return Axis(title, labels_of(coord)), np.arange(len(values), dtype=float)


def shape_of_group(group: int) -> str:
    """Groups of points differ in shape as in colour, for readers who cannot tell the colours apart."""
    return _SHAPES[group % len(_SHAPES)]


def ring(x: ArrayLike, y: ArrayLike) -> Points:
    """The mark of a choice."""
    return Points(np.atleast_1d(x), np.atleast_1d(y), ALERT, shape="ring")


def offset_in_row(position: int, count: int) -> float:
    """Where one of some points that stand side by side lies, from -0.5 to 0.5."""
    return (position + 0.5) / count - 0.5
