"""The part of each cell in a sample's Q and T2. Both add up to the statistic.

A cell's part in Q is its squared residual. Its part in T2 is its deviation from the mean sample, times the change of
T2 that it causes through the scores (Westerhuis, Gurden and Smilde, Chemometrics and Intelligent Laboratory Systems 51
(2000) 95-114). That can be negative.
"""

import numpy as np
import xarray as xr

from mwdask._types import Mode
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._layout import Layout
from mwdask.diagnostics._importance import other_variable_dims
from mwdask.monitoring._baseline import Baseline
from mwdask.monitoring._measures import in_blocks
from mwdask.monitoring._running import Batches, Follower
from mwdask.monitoring._spread import ScoreSpread
from mwdask.view._fitted import FittedFactors


def of_whole_samples(view: FittedFactors, data: Labelled, baseline: Baseline) -> xr.Dataset:
    """There is no part in T2 for a model whose samples share no patterns."""
    _, scores, residuals = map(np.concatenate, zip(*map(view.explain, in_blocks(data)), strict=True))
    residuals = residuals.reshape(len(residuals), 1, -1)
    parts = {"residual": residuals, "q": _parts_in_q(residuals, baseline)}
    patterns = view.pattern_values
    if patterns is not None:
        parts["t2"] = _parts_in_t2(patterns.reshape(len(patterns), -1), scores, residuals[:, 0], baseline.spread)
    return _labelled({name: part.reshape(data.layout.shape) for name, part in parts.items()}, data.layout)


def of_running_batches(follower: Follower, batches: Batches, baseline: Baseline) -> xr.Dataset:
    residuals = np.concatenate([follower.explain(block)[0].residuals for block in in_blocks(batches.data)])
    parts = {"residual": residuals, "q": _parts_in_q(residuals, baseline)}
    labelled = _labelled({name: follower.by_variable(part) for name, part in parts.items()}, batches.data.layout)
    return labelled.isel({batches.along: batches.times})


def by_mode(contributions: xr.Dataset, layout: Layout, dim: Mode) -> xr.Dataset:
    """Summed over the other modes, but for the residual, which is their mean."""
    others = other_variable_dims(layout, dim)
    return contributions.sum(others, min_count=1).assign(residual=contributions["residual"].mean(others))


def _labelled(parts: dict[str, Array], layout: Layout) -> xr.Dataset:
    return xr.Dataset({name: (layout.modes, part) for name, part in parts.items()}, layout.coords)


def _parts_in_q(residuals: Array, baseline: Baseline) -> Array:
    """`residuals` are (sample, time, cell). The observed cells stand in for any missing ones."""
    n_observed = np.maximum((~np.isnan(residuals)).sum(axis=2), 1)
    return residuals**2 * (baseline.n_cells / n_observed)[..., None]


def _parts_in_t2(patterns: Array, scores: Array, residuals: Array, spread: ScoreSpread) -> Array:
    """`patterns` are (component, cell), and the result is (sample, cell)."""
    (centre,), (whitening,), *_ = spread
    patterns = np.nan_to_num(patterns)
    inverse = np.linalg.pinv(patterns)  # (cell, component): least-squares scores are the cells times this
    residuals = np.nan_to_num(residuals)
    beside_the_model = residuals - residuals @ inverse @ patterns
    deviations = (scores - centre) @ patterns + beside_the_model
    return deviations * ((scores - centre) @ whitening @ whitening.T @ inverse.T)
