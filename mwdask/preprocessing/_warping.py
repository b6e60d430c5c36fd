"""Where in one batch each time of a reference batch lies, as a fractional position.

A batch that is `running` may end before the reference does. The times that it has not reached are NaN.
"""

from typing import Literal

import numpy as np

from mwdask._errors import InputError
from mwdask.arrays._algebra import Array

_ROUNDING = 1e-9  # of a position
_MOST_PAIRS = 50_000_000  # of times, each of which takes 8 bytes


def by_indicator(course: Array, reference: Array, running: bool) -> Array:
    """From the values of the indicator in the batch and in the reference."""
    reference = _filled(reference)
    direction = np.sign(reference[-1] - reference[0])
    progress = np.maximum.accumulate(direction * _filled(course))  # noise must not turn time back
    wanted = np.maximum.accumulate(direction * reference)

    # Each time of the reference lies in a stage, where its indicator stands still. Most stages of a measured
    # indicator last one time.
    stage_start = np.searchsorted(wanted, wanted, "left")
    stage_length = np.searchsorted(wanted, wanted, "right") - stage_start - 1
    share_of_stage = (np.arange(len(wanted)) - stage_start) / np.maximum(stage_length, 1)

    start = _crossing(progress, wanted, "left")
    end = _crossing(progress, wanted, "right")
    if not running:
        return start + share_of_stage * (end - start)

    # The present stage is taken to last as long as in the reference, until it has lasted longer.
    end = np.where(wanted == progress[-1], np.maximum(end, start + stage_length), end)
    positions = start + share_of_stage * (end - start)
    is_ahead = (wanted > progress[-1]) | (positions > len(progress) - 1 + _ROUNDING)
    return np.where(is_ahead, np.nan, positions)


def _crossing(progress: Array, values: Array, side: Literal["left", "right"]) -> Array:
    """Where rising `progress` first reaches each value ("left"), or last is at it ("right"). The ends hold beyond."""
    if len(progress) == 1:
        return np.zeros(len(values))
    after = np.searchsorted(progress, values, side)
    inner = after.clip(1, len(progress) - 1)
    rise = progress[inner] - progress[inner - 1]
    between = inner - 1 + (values - progress[inner - 1]) / np.where(rise > 0, rise, np.inf)
    return np.select([after == 0, after == len(progress)], [0, len(progress) - 1], between)


def by_warping(batch: Array, reference: Array, running: bool) -> Array:
    """By dynamic time warping of two scaled arrays (time, variable). Times that meet the same one give their mean."""
    from dtaidistance import dtw, dtw_ndim  # slow to import

    if len(batch) * len(reference) > _MOST_PAIRS:
        raise InputError(
            f"warping {len(batch):,} times to {len(reference):,} would take too much memory: "
            "thin the times, or align by an indicator"
        )
    in_both = ~np.isnan(batch).all(axis=0) & ~np.isnan(reference).all(axis=0)
    if not in_both.any():
        raise InputError("a batch shares no measured variable with the reference: leave it out")
    own, wanted = (np.column_stack([_filled(course) for course in array.T[in_both]]) for array in (batch, reference))

    _, costs = dtw_ndim.warping_paths_fast(own, wanted)  # with a first row and column before the start
    n_reached = int(np.argmin(costs[-1])) if running else len(reference)
    own_times, reference_times = np.array(dtw.best_path(costs[:, : n_reached + 1])).T
    positions = np.full(len(reference), np.nan)
    positions[:n_reached] = np.bincount(reference_times, own_times) / np.bincount(reference_times)
    return positions


def _filled(course: Array) -> Array:
    """With straight lines through its gaps."""
    times = np.arange(len(course))
    is_known = ~np.isnan(course)
    return np.interp(times, times[is_known], course[is_known])


def interpolated(batch: Array, positions: Array) -> Array:
    """The rows of a batch (time, variable) at fractional positions. Next to a missing value the result is missing."""
    rows = np.full((len(positions), batch.shape[1]), np.nan)
    is_reached = ~np.isnan(positions)
    reached = positions[is_reached].clip(max=len(batch) - 1)
    before = batch[np.floor(reached).astype(int)]
    after = batch[np.ceil(reached).astype(int)]
    rows[is_reached] = before + (after - before) * (reached % 1)[:, None]
    return rows
