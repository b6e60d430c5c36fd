"""The default choice for models with unique components: the size after which the evidence falls off most.

docs/choosing-components.md gives the reason for each number. Here a size is named by its position in the list.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import TINY, Array
from mwdask.fitting._degeneracy import DEGENERATE
from mwdask.selection._rules import CONSISTENT
from mwdask.selection._splits import SplitOutcome

# No measurement follows a model more closely than this share of its sum of squares, so smaller errors count as this.
PERFECT = 1e-4
_PERFECT_IF_INCONSISTENT = 1e-2  # where cells are split, which cannot tell a compound from a distortion of one sample

_STANDARD_ERRORS = 2  # by which a gain must be above zero
_STEEPNESS = 8  # the power of the congruence: halves that agree to 0.92 lie midway between none and full agreement
_MOST_FOR_THE_FIRST = 0.3  # the first component also carries the level of the data
_NOTHING = 0.005  # the worth of a component of noise

_CLEAR_FALL = 2.0
_RIVAL = 0.4  # a size is plausible if the log of its fall is this share of the largest
_MOST_PLAUSIBLE = 3
_LOOK_AHEAD = 2  # sizes that must follow one before its fall is known
_UNSTABLE = 0.9
_LEAST_TRIED = 8  # sizes, for as long as they gain anything


class Evidence(NamedTuple):
    """What the splits say of one size. The table has these columns."""

    gain: float  # the share of the typical sample's error that the last component removes
    gain_spread: float  # its standard error
    halves: float  # the median congruence of the worst component
    halves_spread: float  # the range of the middle half of the splits
    cancels: bool  # whether two components cancel each other in most splits

    @property
    def helps(self) -> bool:
        return self.gain > max(_STANDARD_ERRORS * self.gain_spread, _NOTHING)


def weigh_splits(by_size: Sequence[Sequence[SplitOutcome]], splits_cells: bool) -> list[Evidence]:
    """From the outcomes of the same splits for each size, the smallest first."""
    totals = np.array([outcome.totals for outcome in by_size[0]])  # (split, sample)
    best_errors = totals
    evidence = []
    for outcomes in by_size:
        errors = np.array([outcome.errors for outcome in outcomes])
        is_inconsistent = np.median([outcome.core_consistency for outcome in outcomes]) < CONSISTENT
        floor = totals * (_PERFECT_IF_INCONSISTENT if is_inconsistent else PERFECT) + TINY
        before = np.log(best_errors + floor)
        after = np.log(errors + floor)
        by_sample = np.median(before, axis=0) - np.median(after, axis=0)
        gain = float(by_sample.mean())
        repeats = (before - after).mean(axis=1) if splits_cells else by_sample
        if gain > 0:
            best_errors = errors

        lower, middle, upper = np.quantile([outcome.congruence for outcome in outcomes], [0.25, 0.5, 0.75])
        evidence.append(
            Evidence(
                gain=float(-np.expm1(-max(gain, -1.0))),
                gain_spread=float(np.exp(-max(gain, 0.0)) * _standard_error(repeats, is_robust=splits_cells)),
                halves=float(middle),
                halves_spread=float(upper - lower),
                cancels=bool(np.median([outcome.lowest_congruence for outcome in outcomes]) < DEGENERATE),
            )
        )
    return evidence


def _standard_error(repeats: Array, is_robust: bool) -> float:
    """A fit to half of the cells can run wild in the others, so there the spread is that of the middle half."""
    spread = np.ptp(np.quantile(repeats, [0.25, 0.75])) if is_robust else np.std(repeats, ddof=1)
    return float(spread / np.sqrt(len(repeats)))


def falls(evidence: Sequence[Evidence], is_complete: bool = False) -> Array:
    """The worth of each component over the highest of any later one. It is NaN until enough later ones are known.

    With `is_complete` no larger model exists.
    """
    gains = np.maximum([size.gain for size in evidence], 0)
    gains[0] = min(gains[0], _MOST_FOR_THE_FIRST)
    agreement = np.array([0.0 if size.cancels else size.halves**_STEEPNESS for size in evidence])
    worth = gains * (1 + agreement) / 2 + _NOTHING
    best_later = np.append(np.maximum.accumulate(worth[::-1])[::-1][1:], _NOTHING)
    ratios = worth / best_later
    if not is_complete:
        ratios[-_LOOK_AHEAD:] = np.nan
    return ratios


def ranked(evidence: Sequence[Evidence], ratios: Array) -> list[int]:
    """The plausible sizes, the best first. There are none if no model predicts better than the offsets alone."""
    eligible = [at for at, size in enumerate(evidence) if size.helps and not np.isnan(ratios[at])]
    if not eligible:
        return []
    best, *others = sorted(eligible, key=lambda at: -ratios[at])
    rivals = [at for at in others if ratios[at] > max(ratios[best], 1.0) ** _RIVAL]
    return [best, *rivals][:_MOST_PLAUSIBLE]


def is_clear(ratio: float) -> bool:
    return ratio >= _CLEAR_FALL


def has_fallen_off(evidence: Sequence[Evidence]) -> bool:
    """Whether larger models need not be tried."""
    if len(evidence) <= _LOOK_AHEAD:
        return False
    last = evidence[-_LOOK_AHEAD:]
    if not any(size.helps for size in last):
        return True
    # A model that lacks several components has unstable halves too, so those alone end nothing among small sizes.
    is_stable = any(size.helps and size.halves >= _UNSTABLE for size in last)
    may_yet_win = last[0].helps and is_clear(falls(evidence, is_complete=True)[-_LOOK_AHEAD])
    return len(evidence) >= _LEAST_TRIED and not is_stable and not may_yet_win
