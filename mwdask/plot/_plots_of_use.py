"""The public plots of a model in use: monitoring, classes, and the variables that matter."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mwdask._errors import InputError
from mwdask._types import Label, Mode
from mwdask.fitting._pipelines import AnyModel
from mwdask.plot import _monitoring, _regression
from mwdask.plot._axes import draw
from mwdask.plot._chart import INK
from mwdask.plot._maps import map_chart
from mwdask.plot._text import labels_of
from mwdask.selection._selection import Selection


def control_chart(
    result: xr.Dataset,
    measure: str = "q",
    *,
    sample: Label | None = None,
    response: Label | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot samples against a limit, or running batches against the limit of each time. Red marks what passes it.

    Parameters
    ----------
    result : Dataset
        From a Monitor's ``check``, ``follow`` or ``left_out_``.
    measure : "q", "t2" or "prediction"
        Predictions are drawn with their intervals, for at most eight running batches.
    sample : label, optional
        Draw only this one.
    response : label, optional
        Of a prediction. By default the first.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    return draw(_monitoring.control_chart(result, measure, sample, response), ax)


def contributions(
    parts: xr.Dataset, sample: Label | None = None, measure: str = "q", *, ax: Axes | None = None
) -> Axes:
    """Plot where one sample differs from the good ones: as bars, a line, or over two modes a map.

    Parameters
    ----------
    parts : Dataset
        From a Monitor's ``contributions``.
    sample : label, optional
        By default the one with the largest contributions.
    measure : "q", "t2" or "residual"
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    return draw(_monitoring.contributions_chart(parts, sample, measure), ax)


def vip(model: AnyModel, dim: Mode | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the variable importance in projection. The dashed line at 1 is that of the average variable.

    Parameters
    ----------
    model, dim
        As for `diagnostics.vip`. Without `dim`, multiway X gives a map.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    return draw(_regression.vip_chart(model, dim), ax)


def confusion(validation: xr.Dataset | Selection, *, ax: Axes | None = None) -> Axes:
    """Plot the confusion matrix. A cell has its count, and the colour of its share of the true class.

    Parameters
    ----------
    validation : Dataset or Selection
        From `cross_validate` or `select_components` of a classifier.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    counts = None
    if isinstance(validation, Selection):
        counts = validation.confusion
    elif isinstance(validation, xr.Dataset):
        counts = validation.get("confusion")
    if counts is None:
        raise InputError("this plot takes the result of cross_validate or select_components for a classifier")

    names = labels_of(counts["true_class"])
    shares = counts.values / np.maximum(counts.values.sum(axis=1, keepdims=True), 1)
    matrix = xr.DataArray(100 * shares, [("true class", names), ("predicted class", names)])
    ax = draw(map_chart(matrix, "share of the true class (%)", limits=(0, 100)), ax)
    ax.invert_yaxis()
    for (row, column), count in np.ndenumerate(counts.values):
        is_light = shares[row, column] > 0.5
        ax.text(column, row, str(count), ha="center", va="center", color=INK if is_light else "white")
    return ax
