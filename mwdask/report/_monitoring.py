"""What a report says of a Monitor, and of the samples that it checks."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mwdask._types import Data
from mwdask.monitoring._monitor import Monitor
from mwdask.monitoring._words import alarms, excess, flagged_samples
from mwdask.plot._monitoring import contributions_chart, control_chart
from mwdask.plot._regression import pair_up, predicted_chart
from mwdask.report._figures import Figure, first_responses
from mwdask.report._tables import Table, plain
from mwdask.report._words import Answer

_MEASURES = ("q", "t2")
_MOST_BATCHES = 3  # that get charts of their own


class Monitoring(NamedTuple):
    answer: Answer
    figures: list[Figure]
    tables: dict[str, Table]  # by their headings


def describe(monitor: Monitor, X: Data | None, is_running: bool = False) -> Monitoring:
    """`X` holds new samples. If they are batches that may be running, they are followed and not checked."""
    left_out = monitor.left_out_
    of_good = _of_good_samples(left_out)
    n_good = len(left_out["q" if "q" in left_out else "prediction"])
    basis = f"The limits come from {n_good} good samples, each left out of a fit."
    if "q" in left_out:
        basis += f" About {100 * monitor.alpha:g} % of good samples pass each of them."
    if X is None:
        return Monitoring(Answer(f"Limits from {n_good} good samples", basis), of_good, _flagged(left_out, "good"))
    if is_running:
        followed = monitor.follow(X)
        n_alarmed = int(followed["flagged"].values.any(axis=1).sum())
        headline = f"{n_alarmed} of {len(followed['q'])} batches were flagged at some time"
        basis += " That holds at each time, so a good batch has single alarms too."
        tables = {"Alarms": plain(alarms(followed).reset_index())}
        return Monitoring(Answer(headline, basis), [*_of_batches(monitor, X, followed), *of_good], tables)

    checked = monitor.check(X)
    figures = _of_new_samples(monitor, X, checked)
    if "flagged" not in checked:
        return Monitoring(Answer("Predictions with intervals", basis), [*figures, *of_good], {})
    headline = f"{int(checked['flagged'].sum())} of {len(checked['q'])} samples are flagged"
    return Monitoring(Answer(headline, basis), [*figures, *of_good], _flagged(checked, "new"))


def _flagged(checked: xr.Dataset, kind: str) -> dict[str, Table]:
    if "flagged" not in checked or not checked["flagged"].any():
        return {}
    return {f"Flagged {kind} samples": plain(flagged_samples(checked))}


def _of_good_samples(left_out: xr.Dataset) -> list[Figure]:
    figures = []
    if "q" in left_out:
        caption = "Each as a model of the others saw it. One that stands far above the rest widens the limit."
        figures.append(Figure("The good samples", caption, [control_chart(left_out, name) for name in _MEASURES]))
    if "measured" in left_out:
        predictions = pair_up(left_out["measured"].rename(None), left_out["prediction"])
        responses = first_responses(predictions.measured, predictions.measured.dims[1:])
        charts = [predicted_chart(predictions, response, "RMSECV") for response in responses]
        figures.append(Figure("Predicted when left out", "These errors set the width of the intervals.", charts))
    return figures


def _of_new_samples(monitor: Monitor, X: Data, checked: xr.Dataset) -> list[Figure]:
    figures = []
    if "q" in checked:
        caption = (
            "Q is what the model cannot describe, and T\N{SUPERSCRIPT TWO} how far a sample lies from the centre "
            "within the model. Dashed lines are the limits."
        )
        figures.append(Figure("Control charts", caption, [control_chart(checked, name) for name in _MEASURES]))
    if "lower" in checked:
        responses = first_responses(checked["prediction"], checked["prediction"].dims[1:])
        charts = [control_chart(checked, "prediction", response=response) for response in responses]
        caption = f"With {100 * (1 - monitor.alpha):g} % intervals, which do not hold for the flagged samples in red."
        figures.append(Figure("Predictions", caption, charts))
    if "q" in checked and excess(checked).max() > 1:
        figures.append(_of_contributions(monitor, X, checked))
        if monitor.along is not None:
            figures += _of_batches(monitor, X, monitor.follow(X))
    return figures


def _of_contributions(monitor: Monitor, X: Data, checked: xr.Dataset) -> Figure:
    """Of the sample that is furthest out, to the measure that puts it there."""
    dim = checked["q"].dims[0]
    position = int(np.argmax(excess(checked).values))
    worst = checked.isel({dim: position})
    parts = monitor.contributions(X)
    parts = parts.assign_coords({dim: parts[dim]}).isel({dim: [position]})
    is_within = "t2" in parts and worst["t2"] * worst["q_limit"] > worst["q"] * worst["t2_limit"]
    measure = "t2" if is_within else "q"
    variable_dims = parts[measure].dims[1:]
    charts = []
    for shown in variable_dims:
        others = [other for other in variable_dims if other != shown]
        charts.append(contributions_chart(parts.sum(others, min_count=1), measure=measure))
    if len(variable_dims) > 1:
        charts.append(contributions_chart(parts, measure="residual"))
    return Figure("Contributions", "Where the sample that is furthest out differs from the good ones.", charts)


def _of_batches(monitor: Monitor, X: Data, followed: xr.Dataset) -> list[Figure]:
    """The batches that went furthest out."""
    dim = followed["q"].dims[0]
    followed = followed.assign_coords({dim: followed[dim]})
    parts = monitor.contributions(X, running=True).assign_coords({dim: followed[dim]})
    furthest_first = np.argsort(-excess(followed).values.max(axis=1), kind="stable")
    charts = []
    for position in furthest_first[:_MOST_BATCHES]:
        batch = followed.isel({dim: [position]})
        label = batch.get_index(dim)[0]
        charts += [control_chart(batch, name, label) for name in _MEASURES]
        charts.append(contributions_chart(parts.isel({dim: [position]})))
    caption = "The batches that went furthest out, as they ran. Q is the residual of each time alone."
    return [Figure("Through the batch", caption, charts)]
