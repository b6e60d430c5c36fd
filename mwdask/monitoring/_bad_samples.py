"""A bad sample among the good ones widens the limit of Q, and so hides others like it."""

import numpy as np

from mwdask._errors import DataWarning, warn
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout
from mwdask.monitoring._baseline import Baseline
from mwdask.monitoring._limits import sum_of_squares_limit
from mwdask.monitoring._measures import Measures

_ALPHA = 0.01
_SUSPECT_SHARE = 0.1  # of the samples, without which a limit is that of the ordinary ones
_FAR = 4  # times that limit
_OWN_COMPONENT = 0.8  # a leverage


def warn_of_bad_samples(baseline: Baseline, training: Measures, tested: Layout) -> None:
    """`training` are the `tested` samples as the model of all sees them.

    There a bad sample is far out too, or has a component of its own. Otherwise it is the fit without it that strayed.
    """
    if not baseline.n_cells[0]:  # the model has no scores
        return
    least = baseline.least_q[0] / baseline.n_cells[0]
    left_out = baseline.left_out.residual_mean_square[:, 0]
    ordinary = _ordinary_limit(left_out, least)
    widening = sum_of_squares_limit(left_out, _ALPHA) / ordinary
    if not widening > _FAR:
        return

    fitted = training.residual_mean_square[:, 0]
    leverages = baseline.spread.t2(training.scores)[:, 0] / (baseline.spread.n_samples[0] - 1)
    stands_out = (fitted > _FAR * _ordinary_limit(fitted, least)) | (leverages > _OWN_COMPONENT)
    bad = np.flatnonzero((left_out > _FAR * ordinary) & stands_out)
    if bad.size:
        message = f"the residual of {tested.describe(0, bad)} is far above those of the others"
        warn(DataWarning(f"{message}, which widens the limit {widening:.0f} times: leave out any sample that is bad"))


def _ordinary_limit(values: Array, least: float) -> Array:
    n_suspects = max(1, int(_SUSPECT_SHARE * len(values)))
    return np.maximum(sum_of_squares_limit(np.sort(values)[:-n_suspects], _ALPHA), least)
