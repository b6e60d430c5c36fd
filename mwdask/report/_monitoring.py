"""What a report says of a Monitor, and of the samples that it checks."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mwdask._types import Data
from mwdask.arrays._algebra import Array
from mwdask.monitoring._monitor import Monitor
from mwdask.monitoring._words import alarms, excess, flagged_samples
from mwdask.plot._monitoring import contributions_chart, control_chart
from mwdask.plot._regression import pair_up, predicted_chart
from mwdask.report._figures import Figure, first_responses, ranked_names
from mwdask.report._tables import Table, plain
from mwdask.report._words import Answer

_MEASURES = ("q", "t2")
_MOST_STEPS = 30  # samples that get charts of their own
_CELLS_OF_STEPS = 800_000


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
    """Of the flagged samples, each to the measure that puts it furthest out."""
    dim = checked["q"].dims[0]
    parts = monitor.contributions(X)
    parts = parts.assign_coords({dim: parts[dim]})
    variable_dims = parts["q"].dims[1:]
    is_within = (checked["t2"] * checked["q_limit"] > checked["q"] * checked["t2_limit"]).values
    steps = []
    for name, position in _furthest_out(excess(checked).values, parts[dim], parts["q"][0].size):
        own = parts.isel({dim: [position]})
        measure = "t2" if "t2" in parts and is_within[position] else "q"
        charts = []
        for shown in variable_dims:
            others = [other for other in variable_dims if other != shown]
            charts.append(contributions_chart(own.sum(others, min_count=1), measure=measure))
        steps.append((name, [*charts, contributions_chart(own, measure="residual")]))
    caption = "Where a flagged sample differs from the good ones, in the model's scaled units. The furthest is first."
    return Figure.stepping("Contributions", caption, steps)


def _of_batches(monitor: Monitor, X: Data, followed: xr.Dataset) -> list[Figure]:
    dim = followed["q"].dims[0]
    followed = followed.assign_coords({dim: followed[dim]})
    parts = monitor.contributions(X, running=True).assign_coords({dim: followed[dim]})
    steps = []
    for name, position in _furthest_out(excess(followed).values.max(axis=1), followed[dim], parts["q"][0].size):
        batch = followed.isel({dim: [position]})
        label = batch.get_index(dim)[0]
        charts = [control_chart(batch, measure, label) for measure in _MEASURES]
        charts.append(contributions_chart(parts.isel({dim: [position]})))
        if "lower" in batch:
            charts.append(control_chart(batch, "prediction", label))
        steps.append((name, charts))
    caption = "A batch as it ran, and the dashed limit of each time. Q is the residual of that time alone."
    return [Figure.stepping("Through the batch", caption, steps)]


def _furthest_out(ratios: Array, samples: xr.DataArray, n_cells: int) -> list[tuple[str, int]]:
    """The name and the position of those that pass a limit, as many as the file allows; or else of the nearest."""
    most = min(_MOST_STEPS, _CELLS_OF_STEPS // n_cells, np.count_nonzero(ratios > 1))
    positions = np.argsort(-ratios, kind="stable")[: max(1, most)]
    return list(zip(ranked_names(samples, positions), positions.tolist(), strict=True))
