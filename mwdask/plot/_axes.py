"""Draw charts with matplotlib. Lengths are in points."""

from collections.abc import Sequence
from math import ceil
from typing import cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.container import Container
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from mwdask._errors import InputError
from mwdask.plot._chart import GREY, LEVELS, Band, Bars, Chart, Colour, Image, Line, Mark, Points, Rule, Side
from mwdask.plot._point_labels import PointLabel, place_labels
from mwdask.plot._ranges import edges
from mwdask.plot._text import short

SeveralAxes = Sequence[Axes] | np.ndarray
Handle = Artist | Container | None  # what a legend shows of a mark

ROUND_STEPS = (1, 2, 5, 10)  # between ticks, times a power of ten

_POINTS_AN_INCH = 72
_MOST_COLUMNS = 3
_SQUARE = 4  # this many panels stand two by two
_PANEL_INCHES = 4.2, 3.4

# The space that text takes.
_POINT_LABEL_LETTER = 5.5
_POINT_LABEL_LINE = 10
_TICK_LETTER = 6.5
_TICK_LINE = 11
_LEGEND_LETTER = 5
_LEGEND_HANDLE = 22
_LEGEND_LINE = 13
_TITLE_PAD = 6
_BESIDE_POINT = 6
_ABOVE_POINT = 3
_MARGIN_FOR_LABELS = 0.1

_COLOUR_BAR_TICKS = 6
_MISSING = "0.85"  # a grey, since missing cells must not look like zeros


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}")
    return ax


def draw_all(charts: Sequence[Chart], axes: SeveralAxes | None) -> np.ndarray:
    """Side by side. Returns an array of the axes."""
    panels = np.ravel(np.array(_new_panels(len(charts)) if axes is None else axes, object))
    if len(panels) < len(charts):
        raise InputError(f"this plot has {len(charts)} panels, but ax holds {len(panels)}: pass that many axes")
    return np.array([draw(chart, ax) for chart, ax in zip(charts, panels, strict=False)], object)


def _new_panels(count: int) -> list[Axes]:
    from matplotlib import pyplot

    columns = 2 if count == _SQUARE else min(count, _MOST_COLUMNS)
    rows = ceil(count / columns)
    width, height = _PANEL_INCHES
    figure = pyplot.figure(figsize=(width * columns, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def draw(chart: Chart, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    handles = [_draw_mark(ax, mark) for mark in chart.marks]
    width, height = np.array(ax.bbox.size) / ax.figure.dpi * _POINTS_AN_INCH
    _set_axis(ax, chart, "x", width)
    _set_axis(ax, chart, "y", height)

    labels = place_labels(chart, width / _POINT_LABEL_LETTER, height / _POINT_LABEL_LINE)
    if labels:
        ax.set_ymargin(_MARGIN_FOR_LABELS)  # a label stands above its point
    for label in labels:
        _write_label(ax, label)

    legend_rows = _add_legend(ax, chart, handles, width)
    if chart.title:
        ax.set_title(_literal(chart.title), size="medium", pad=_TITLE_PAD + _LEGEND_LINE * legend_rows)
    return ax


def whole_number_ticks() -> MaxNLocator:
    return MaxNLocator(integer=True, steps=ROUND_STEPS, min_n_ticks=1)


def _literal(text: str) -> str:
    """Text that matplotlib shows as it is, and does not take for a formula."""
    return str(text).replace("$", r"\$")


def _colour(colour: Colour) -> str:
    return f"C{colour}" if isinstance(colour, int) else colour


def _draw_mark(ax: Axes, mark: Mark) -> Handle:
    if isinstance(mark, Image):
        _draw_image(ax, mark)
        return None
    if isinstance(mark, Rule):
        draw_rule = ax.axvline if mark.side == "x" else ax.axhline
        return draw_rule(mark.value, color=GREY, lw=0.8, ls="--" if mark.dashed else "-", zorder=1)

    colour = _colour(mark.colour)
    if isinstance(mark, Band):
        if mark.whiskers:
            return ax.vlines(mark.x, mark.lower, mark.upper, color=colour, lw=1, zorder=3)
        return ax.fill_between(mark.x, mark.lower, mark.upper, color=colour, alpha=0.25, lw=0)

    name = _literal(mark.name)
    if isinstance(mark, Bars):
        return ax.bar(mark.x, mark.y, color=colour, label=name)
    if isinstance(mark, Points):
        if mark.shape == "ring":
            return ax.scatter(mark.x, mark.y, s=130, facecolors="none", edgecolors=colour, linewidths=1.5, zorder=4)
        return ax.scatter(mark.x, mark.y, s=24, color=colour, marker=mark.shape, lw=0, zorder=3, label=name)
    return _draw_line(ax, mark, colour, name)


def _draw_line(ax: Axes, line: Line, colour: str, name: str) -> Line2D:
    marker = "o" if line.markers else ""
    dashes = "--" if line.dashed else "-"
    (drawn,) = ax.plot(line.x, line.y, marker + dashes, color=colour, ms=4, lw=0.8 if line.thin else None, label=name)
    return drawn


def _draw_image(ax: Axes, image: Image) -> None:
    values = np.ma.masked_invalid(image.values)
    low, high = image.limits
    colours = "RdBu_r" if image.signed else "viridis"
    drawn: ScalarMappable
    if image.contours:
        drawn = ax.contourf(image.x, image.y, values.clip(low, high), np.linspace(low, high, LEVELS + 1), cmap=colours)
    else:
        drawn = ax.pcolormesh(
            edges(image.x), edges(image.y), values, cmap=colours, vmin=low, vmax=high, rasterized=True
        )
    ax.set_facecolor(_MISSING)
    round_values = MaxNLocator(_COLOUR_BAR_TICKS, steps=ROUND_STEPS).tick_values(low, high)
    ticks = [tick for tick in round_values if low <= tick <= high]
    ax.figure.colorbar(drawn, ax=ax, label=_literal(image.title), ticks=ticks)


def _set_axis(ax: Axes, chart: Chart, side: Side, length: float) -> None:
    """Its title, scale, ticks and limits."""
    axis = chart.axis(side)
    drawn = ax.xaxis if side == "x" else ax.yaxis
    drawn.set_label_text(_literal(axis.title))
    if axis.log:
        ax.set(**{f"{side}scale": "log"})
    elif axis.labels is not None:
        places, labels = zip(*axis.ticks(max(2, int(length / _TICK_LINE))), strict=True)
        widest = (max(map(len, labels)) + 1) * _TICK_LETTER
        texts = [_literal(label) for label in labels]
        if side == "x" and widest * len(labels) > length:
            drawn.set_ticks(places, texts, rotation=90)
        else:
            drawn.set_ticks(places, texts)
    elif axis.whole:
        drawn.set_major_locator(whole_number_ticks())
    if isinstance(drawn.get_major_formatter(), ScalarFormatter):
        ax.ticklabel_format(axis=side, useOffset=False, useMathText=True)
    if axis.limits or axis.labels or chart.image is not None:
        ax.set(**{f"{side}lim": chart.span(side)})


def _write_label(ax: Axes, label: PointLabel) -> None:
    """It hides lines, but no point."""
    shift = -_BESIDE_POINT if label.leftward else _BESIDE_POINT
    ax.annotate(
        _literal(label.text),
        (label.x, label.y),
        (shift, _ABOVE_POINT),
        textcoords="offset points",
        ha="right" if label.leftward else "left",
        color=_colour(label.colour),
        size=8,
        zorder=2.5,
        bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.3},
    )


def _add_legend(ax: Axes, chart: Chart, handles: Sequence[Handle], width: float) -> int:
    """Above the axes, where it hides nothing, and with its title in line. Returns its number of rows."""
    entries = [(handles[n], short(mark.name)) for n, mark in chart.legend_entries().items()]
    if not entries:
        return 0
    if chart.legend:
        entries.insert(0, (Line2D([], [], linestyle="none"), short(chart.legend)))
    total_width = sum(_LEGEND_HANDLE + _LEGEND_LETTER * len(name) for _, name in entries)
    columns = ceil(len(entries) / ceil(total_width / width))
    by_column = [entry for n in range(columns) for entry in entries[n::columns]]  # as matplotlib fills the legend
    legend = ax.legend(
        cast(list[Artist], [handle for handle, _ in by_column]),  # it takes containers too
        [" "] * len(by_column),
        ncols=columns,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1,
    )
    # The names come afterwards, since matplotlib before 3.10 drops one that begins with an underscore.
    for text, (_, name) in zip(legend.get_texts(), by_column, strict=True):
        text.set_text(_literal(name))
    return ceil(len(entries) / columns)
