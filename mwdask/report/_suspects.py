"""The samples and the variables that stand out, and why."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from mwdask.plot._regression import Predictions
from mwdask.plot._text import labels_at, labels_of
from mwdask.report._tables import Table

_MOST_SAMPLES = 25
_MOST_VARIABLES = 5  # of each mode
_FAR = 3.5  # robust standard deviations (Iglewicz and Hoaglin 1993)
_DEVIATIONS_A_MAD = 1.4826  # the standard deviation of a normal variable over its median absolute deviation
_ROUNDING = 1e-8  # of the largest response

Faults = dict[str, list[str]]  # by label


class Suspects(NamedTuple):
    """The worst come first."""

    samples: Table
    variables: Table


def find_suspects(
    influence: dict[str, xr.Dataset], predictions: Predictions | None, set_aside: Sequence[object] = ()
) -> Suspects:
    """`influence` is by dim, that of the samples first. It is empty for a model without one."""
    sample_dim, *variable_dims = influence or ["sample"]
    faults = _past_limits(influence[sample_dim], sample_dim) if influence else {}
    if predictions is not None:
        for label, fault in _far_predictions(predictions):
            faults.setdefault(label, []).append(fault)
    if set_aside:
        coord = influence[sample_dim][sample_dim]
        for label in labels_at(coord, coord.to_index().isin(set_aside)):
            faults.setdefault(label, []).append("screening set it aside")
    samples = _rows(faults)

    variables = []
    n_left_out = 0
    for dim in variable_dims:
        rows = [[dim, *row] for row in _rows(_past_limits(influence[dim], dim))]
        variables += rows[:_MOST_VARIABLES]
        n_left_out += len(rows[_MOST_VARIABLES:])
    return Suspects(
        samples=Table([sample_dim, "why"], samples[:_MOST_SAMPLES], left_out=len(samples[_MOST_SAMPLES:])),
        variables=Table(["mode", "label", "why"], variables, left_out=n_left_out),
    )


def _rows(faults: Faults) -> list[list[str]]:
    return [[label, "; ".join(own)] for label, own in faults.items()]


def _past_limits(influence: xr.Dataset, dim: str) -> Faults:
    ratios = {}
    for name in ("leverage", "residual"):
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios[name] = np.nan_to_num(influence[name].values / influence[f"{name}_limit"].values)
    excess = np.maximum(ratios["leverage"], ratios["residual"])
    labels = labels_of(influence[dim])
    faults = {}
    for n in sorted(np.flatnonzero(influence["suspect"].values), key=lambda n: -excess[n]):
        passed = {name: ratio[n] for name, ratio in ratios.items() if ratio[n] > 1}
        faults[labels[n]] = [f"its {name} is {ratio:.2f} times the limit" for name, ratio in passed.items()]
    return faults


def _far_predictions(predictions: Predictions) -> list[tuple[str, str]]:
    """The label and the fault of each sample whose error, in any response, is far from the usual one."""
    measured, predicted = predictions
    errors = np.ma.masked_invalid((predicted.values - measured.values).reshape(len(measured), -1))
    distances = abs(errors - np.ma.median(errors, axis=0))
    least_spread = _ROUNDING * np.nanmax(np.abs(measured.values))
    spread = np.ma.maximum(_DEVIATIONS_A_MAD * np.ma.median(distances, axis=0), least_spread)
    worst = (distances / spread).max(axis=1).filled(0)
    labels = labels_of(measured[measured.dims[0]])
    far = [n for n in np.argsort(-worst) if worst[n] > _FAR]
    return [(labels[n], f"its prediction is off by {worst[n]:.1f} standard deviations") for n in far]
