"""Which samples are far outside a model that has no Monitor, judged from what the fit itself holds.

A fit's own residuals are smaller than those of new samples, and their spread is not kept. So the limits are wide.
"""

from math import prod
from typing import cast

import numpy as np
from scipy.special import chdtri

from mwdask._types import Data
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout
from mwdask.monitoring._measures import measure_whole
from mwdask.monitoring._spread import ScoreSpread
from mwdask.view._fitted import FittedFactors, statistics_of

_ALPHA = 0.001
_LEAST_UNEXPLAINED = 1e-10  # of the sum of squares


def far_outside(view: FittedFactors, X: Data) -> tuple[Array, Layout]:
    """Whether each sample is, and the samples' labels. `X` is as the user gives it."""
    layout = view.layout
    measures, samples = measure_whole(view, X, layout.sample_dim, layout.inward[0])
    scores = view.factors[layout.sample_dim].values
    scores = scores[~np.isnan(scores).any(axis=1)]
    n_samples, n_scores = scores.shape
    freedom = n_samples - n_scores - 1
    if freedom < 1 or n_scores != measures.scores.shape[2]:  # the fit says nothing of new samples
        return np.zeros(samples.shape[0], bool), samples

    # Each sample draws the fit toward itself by its leverage. No chi-square is wider than that of one degree.
    expected = _residual_mean_square(view, scores) * (n_samples / freedom) ** 2
    beyond_q = measures.residual_mean_square > expected * chdtri(1, _ALPHA)
    spread = ScoreSpread.of(scores[:, None])
    t2_limit = max(spread.normal_limit(_ALPHA)[0], spread.t2(scores[:, None]).max())
    return (beyond_q | (spread.t2(measures.scores) > t2_limit))[:, 0], samples


def _residual_mean_square(view: FittedFactors, scores: Array) -> float:
    """Of the training data: from the size of the model and the share that it explains, where it has patterns."""
    statistics = statistics_of(view.model_of_x)
    patterns = view.pattern_values
    if patterns is None:
        return cast(float, statistics["loss"]) / prod(view.layout.shape)
    patterns = patterns.reshape(len(patterns), -1)
    patterns = patterns[:, ~np.isnan(patterns).any(axis=0)]
    model_ssq = np.vdot(scores.T @ scores, patterns @ patterns.T)
    explained = cast(float, statistics.get("explained_x", statistics["explained"]))
    if explained <= 0:
        return np.inf
    unexplained = max(1 - explained, _LEAST_UNEXPLAINED)
    return float(model_ssq * unexplained / explained / (len(scores) * patterns.shape[1]))
