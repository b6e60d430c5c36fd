"""A chart as a Plotly figure.

The figure is plain dicts and arrays in Plotly's schema. Its Python classes would take longer to import and to check
than most fits. Plotly reads some HTML tags in any text, so all text goes through `_literal`.
"""

from collections.abc import Iterable, Iterator
from html import escape
from math import ceil

import numpy as np

from mwdask._rounding import significant_digits
from mwdask.arrays._algebra import Array
from mwdask.plot._chart import GREY, INK, LEVELS, Band, Bars, Chart, Colour, Image, Line, Mark, Points, Rule, Side
from mwdask.plot._point_labels import place_labels
from mwdask.plot._text import printable, short

Spec = dict[str, object]  # a part of a figure

# Okabe and Ito's colours, which stay apart for readers with a colour deficiency, and two more.
_CYCLE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#222222", "#8c6d31", "#7b4ea3")
_SIGNED = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
_MISSING = "#d9d9d9"
_SYMBOLS = {"o": "circle", "s": "square", "^": "triangle-up", "D": "diamond", "ring": "circle-open"}

# In pixels.
_POINT = 7
_RING = 15
_THIN_LINE = 0.9
_THICK_LINE = 1.8
_TITLE_LINE = 22
_LEGEND_LINE = 20

_LEGEND_LETTERS = 46  # in a line, where each entry takes some for its symbol
_SYMBOL_LETTERS = 7
_LETTERS_ACROSS = 46  # of the labels of points
_LINES_UP = 18
_MOST_TICKS = {"x": 18, "y": 14}  # at labels
_MANY_DECADES = 100  # the ratio of the ends of a logarithmic axis that has ticks only at powers of ten
_MOST_COUNTED = 13  # such as judges, of whom each gets a tick
MOST_CELLS_ALONG = 240  # a side of a map, since a cell below one pixel may not be drawn
_VALUE_FORMAT = ".4~g"


def figure_of(chart: Chart) -> Spec:
    traces = [trace for mark in chart.marks for trace in _traces(mark, chart)]
    return {"data": [*traces, *_point_labels(chart)], "layout": _layout(chart)}


def _literal(text: str) -> str:
    """Text that Plotly shows as it is: with no tags, and nothing that a hover template would replace."""
    return escape(printable(text), quote=False).replace("%{", "&#37;{")


def _colour(colour: Colour) -> str:
    return _CYCLE[colour % len(_CYCLE)] if isinstance(colour, int) else colour


# Around the marks


def _layout(chart: Chart) -> Spec:
    names = [short(mark.name) for mark in chart.legend_entries().values()]
    letters = len(chart.legend) + sum(len(name) + _SYMBOL_LETTERS for name in names)
    legend_lines = ceil(letters / _LEGEND_LETTERS) if names else 0
    top = _TITLE_LINE * bool(chart.title) + _LEGEND_LINE * legend_lines
    layout: Spec = {
        "xaxis": _axis(chart, "x"),
        "yaxis": _axis(chart, "y"),
        "margin": {"t": max(top, _TITLE_LINE // 2)},
        "showlegend": bool(names),
        "shapes": [_rule(mark) for mark in chart.marks if isinstance(mark, Rule)],
    }
    if names:
        layout["legend"] = {"title": {"text": _literal(short(chart.legend))}}
    if chart.title:
        layout["title"] = {"text": _literal(chart.title)}
    if chart.image is not None:
        layout["plot_bgcolor"] = _MISSING
    return layout


def _axis(chart: Chart, side: Side) -> Spec:
    axis = chart.axis(side)
    low, high = chart.span(side)
    spec: Spec = {"title": {"text": _literal(axis.title)}, "type": "linear", "range": [low, high]}
    if axis.log:
        spec |= {"type": "log", "range": np.log10([low, high]).tolist()}
        spec |= {"dtick": 1} if high > _MANY_DECADES * low else {"tickformat": "~g"}
    elif axis.labels is not None:
        ticks = axis.ticks(_MOST_TICKS[side])
        spec |= {"tickvals": [place for place, _ in ticks], "ticktext": [_literal(label) for _, label in ticks]}
    elif axis.whole and high - low < _MOST_COUNTED:
        spec["dtick"] = 1
    return spec


def _rule(rule: Rule) -> Spec:
    other = "y" if rule.side == "x" else "x"
    return {
        "type": "line",
        f"{rule.side}0": float(rule.value),
        f"{rule.side}1": float(rule.value),
        f"{other}ref": "paper",
        f"{other}0": 0,
        f"{other}1": 1,
        "layer": "below",
        "line": {"color": GREY, "width": 1, "dash": "dash" if rule.dashed else "solid"},
    }


def _point_labels(chart: Chart) -> Iterator[Spec]:
    labels = place_labels(chart, _LETTERS_ACROSS, _LINES_UP)
    if labels:
        yield {
            "type": "scatter",
            "mode": "text",
            "x": np.array([label.x for label in labels], float),
            "y": np.array([label.y for label in labels], float),
            "text": [_literal(label.text) for label in labels],
            "textposition": ["top left" if label.leftward else "top right" for label in labels],
            "textfont": {"size": 10, "color": [_colour(label.colour) for label in labels]},
            "cliponaxis": False,
            "hoverinfo": "skip",
            "showlegend": False,
        }


# The marks


def _traces(mark: Mark, chart: Chart) -> list[Spec]:
    match mark:
        case Image():
            return [_map(mark, chart)]
        case Band():
            return [_band(mark)]
        case Bars():
            return [_named(mark, chart) | {"type": "bar", "marker": {"color": _colour(mark.colour)}}]
        case Points():
            return [_points(mark, chart)] if len(mark.x) else []
        case Line():
            return [_line(mark, chart)]
    return []


def _named(mark: Line | Points | Bars, chart: Chart, labels: Iterable[str] = (), note: str = "") -> Spec:
    """The values of a mark, its entry in the legend, and what pointing at it shows."""
    x = np.asarray(mark.x, float)
    spec: Spec = {"x": x, "y": np.asarray(mark.y, float), "name": _literal(short(mark.name))}
    heading = note or (f"{chart.legend} {mark.name}".strip() if mark.name else "")
    lines = [_literal(heading)] if heading else []
    names = [_literal(label) for label in labels]
    if chart.x.labels is not None and not names:
        names = _labels_at(chart.x.labels, x)
    if names:
        spec["hovertext"] = names
    if chart.x.labels is not None:
        lines.append(f"{_literal(chart.x.title)}: <b>%{{hovertext}}</b>")
    else:
        lines += ["<b>%{hovertext}</b>"] if names else []
        across = _VALUE_FORMAT if isinstance(mark, Points) and not chart.x.whole else _coordinate_format(x)
        lines.append(f"{_literal(chart.x.title)}: %{{x:{across}}}")
    lines.append(f"{_literal(chart.y.title)}: %{{y:{_VALUE_FORMAT}}}")
    return spec | {"showlegend": bool(mark.name), "hovertemplate": _hover(lines)}


def _labels_at(labels: Iterable[str], places: Array) -> list[str]:
    """Points that stand side by side lie a little off the place of their label."""
    known = [_literal(label) for label in labels]
    return [known[place] for place in np.rint(places).astype(int).clip(0, len(known) - 1)]


def _coordinate_format(values: Array) -> str:
    return f".{significant_digits(values)}~r"


def _hover(lines: list[str]) -> str:
    return "<br>".join(lines) + "<extra></extra>"


def _points(points: Points, chart: Chart) -> Spec:
    marker = {"color": _colour(points.colour), "symbol": _SYMBOLS[points.shape], "size": _POINT}
    spec = _named(points, chart, points.labels) | {"type": "scatter", "mode": "markers", "marker": marker}
    if points.shape == "ring":
        del spec["hovertemplate"]
        spec |= {"marker": marker | {"size": _RING, "line": {"width": _THICK_LINE}}, "hoverinfo": "skip"}
    return spec


def _line(line: Line, chart: Chart) -> Spec:
    style = {
        "color": _colour(line.colour),
        "width": _THIN_LINE if line.thin else _THICK_LINE,
        "dash": "3px,2px" if line.dashed else "solid",
    }
    mode = "lines+markers" if line.markers else "lines"
    return _named(line, chart, note=line.note) | {"type": "scatter", "mode": mode, "line": style}


def _band(band: Band) -> Spec:
    known = np.isfinite(band.lower + band.upper)
    x, lower, upper = (np.asarray(values, float)[known] for values in (band.x, band.lower, band.upper))
    colour = _colour(band.colour)
    spec: Spec = {"type": "scatter", "mode": "lines", "hoverinfo": "skip", "showlegend": False}
    if band.whiskers:
        gaps = np.full(len(x), np.nan)
        ends = np.column_stack([lower, upper, gaps]).ravel()
        return spec | {"x": np.repeat(x, 3), "y": ends, "line": {"color": colour, "width": 1}}
    outline = {"x": np.r_[x, x[::-1]], "y": np.r_[lower, upper[::-1]]}
    return spec | outline | {"fill": "toself", "fillcolor": colour, "opacity": 0.25, "line": {"width": 0}}


def _map(image: Image, chart: Chart) -> Spec:
    rows = _strongest(image.values, image.signed)
    columns = _strongest(image.values.T, image.signed)
    low, high = image.limits
    spec: Spec = {
        "type": "heatmap",
        "x": np.asarray(image.x, float)[columns],
        "y": np.asarray(image.y, float)[rows],
        "z": image.values[np.ix_(rows, columns)],
        "zmin": float(low),
        "zmax": float(high),
        "hoverongaps": False,
        "colorscale": [[n / (len(_SIGNED) - 1), stop] for n, stop in enumerate(_SIGNED)] if image.signed else "Viridis",
        "colorbar": {"title": {"text": _literal(image.title)}},
    }
    if image.contours and not np.isnan(image.values).any():  # Plotly would draw contours into the gaps
        step = (high - low) / LEVELS
        levels = {"start": low + step, "end": high - step / 2, "size": step, "showlines": False}
        spec |= {"type": "contour", "contours": levels}

    # A map has no list of labels for each axis, so each cell gets its own.
    lines = []
    cells: dict[str, list[str]] = {}
    drawn: dict[Side, Array] = {"y": image.y[rows], "x": image.x[columns]}
    for side, places in drawn.items():
        axis = chart.axis(side)
        if axis.labels is None:
            lines.append(f"{_literal(axis.title)}: %{{{side}:{_coordinate_format(places)}}}")
        else:
            lines.append(f"{_literal(axis.title)}: %{{customdata[{len(cells)}]}}")
            cells[side] = _labels_at(axis.labels, places)
    if cells:
        spec["meta"] = {"labels": cells}  # the page's script spreads them over the cells
    return spec | {"hovertemplate": _hover([*lines, f"{_literal(image.title)}: %{{z:.3~g}}"])}


def _strongest(values: Array, signed: bool) -> Array:
    """The positions of as many rows as can be drawn: of each run of neighbours, the one with the most extreme value."""
    if len(values) <= MOST_CELLS_ALONG:
        return np.arange(len(values))
    heights = np.nan_to_num(np.abs(values) if signed else values, nan=-np.inf).max(axis=1)
    runs = np.array_split(np.arange(len(values)), MOST_CELLS_ALONG)
    return np.array([run[np.argmax(heights[run])] for run in runs])


def template() -> Spec:
    """The style that all figures share."""
    axis = {
        "showgrid": False,
        "zeroline": False,
        "showline": True,
        "linecolor": INK,
        "ticks": "outside",
        "ticklen": 4,
        "automargin": True,
        "exponentformat": "power",
        "minexponent": 4,
        "title": {"standoff": 6, "font": {"size": 12}},
    }
    colour_bar = {"thickness": 9, "outlinewidth": 0, "xpad": 2, "ypad": 0, "exponentformat": "power"}
    map_style = {"colorbar": colour_bar | {"title": {"side": "right", "font": {"size": 11}}}}
    layout = {
        "font": {"family": 'Helvetica Neue, Arial, "Liberation Sans", sans-serif', "size": 11, "color": INK},
        "title": {"font": {"size": 12, "weight": 600}, "x": 0.5, "y": 1, "yanchor": "top", "pad": {"t": 6}},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "title": {"side": "left"}},
        "margin": {"l": 54, "r": 12, "b": 42},
        "xaxis": axis | {"autotickangles": [0, 90]},
        "yaxis": axis,
        "barmode": "overlay",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white"},
    }
    return {"layout": layout, "data": {"heatmap": [map_style], "contour": [map_style]}}
