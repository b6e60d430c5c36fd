"""Choose the size of a regression by the one-standard-error rule.

It takes the smallest model whose error of cross-validation is within one standard error of the lowest.
"""

from collections.abc import Sequence
from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from mwdask._settings import whole_number
from mwdask._types import Data, Ranks, SampleLabels, Size, Weights
from mwdask.arrays._algebra import TINY, Array
from mwdask.arrays._layout import Layout
from mwdask.decomposition.tucker._estimator import Tucker
from mwdask.decomposition.tucker._ranks import rank_problem
from mwdask.selection._press_path import follow_path
from mwdask.selection._regression_sizes import SizeKind, SizeSearch, Trial, sized_part, total_components
from mwdask.selection._selection import Selection
from mwdask.validation.samples._samples import Samples
from mwdask.validation.samples._segments import SampleSegments
from mwdask.view._settings import requested_ranks, sample_dim_of

if TYPE_CHECKING:
    from distributed import Client

# The defaults of `max_components`. All the sizes of a nested model come from one fit, so more of them are tried.
_DEFAULT_MOST = 6
_DEFAULT_MOST_NESTED = 15

_ROUNDING = 1e-12  # of the sum of squares: errors that differ by less are equal


def select_regression(
    model: BaseEstimator,
    X: Data,
    y: Data | None,
    max_components: object,
    cv: object,
    weights: Weights | None,
    groups: SampleLabels | None,
    client: "Client | None",
) -> Selection:
    """`select_components` for a regression, or a Pipeline that ends in one."""
    samples = Samples(X, y, weights=weights, groups=groups, sample_dim=sample_dim_of(model))
    search = SizeSearch(model, samples, cv, client)
    trials, limit = try_sizes(search, max_components)
    chosen, lowest = within_one_standard_error(trials)
    table = pd.DataFrame([trial.row for trial in trials])
    # The relative error of a root is half that of the sum of squares.
    relative = [standard_error(trial.press.by_segment) / max(trial.press.press, TINY) for trial in trials]
    spread = table["rmsecv"].to_numpy() * np.array(relative) / 2
    reason, settled = verdict_on(chosen, lowest, limit, beats_the_mean(trials))
    if samples.n_responses > 1:
        reason += " The responses count equally, by their Q2."
    return Selection(
        chosen.n_components,
        search.fit(chosen.n_components),
        table,
        reason,
        settled=settled,
        spread={"rmsecv": spread},
    )


def try_sizes(search: SizeSearch, max_components: object) -> tuple[Sequence[Trial], Size]:
    """The trials up to `max_components` or its default, and that limit."""
    samples = search.samples
    layout = samples.layout
    part = sized_part(clone(search.model))
    most_scores = SampleSegments(samples, search.cv).fewest_training - 1  # centring takes one degree of freedom

    if isinstance(part, Tucker):
        limits = _rank_limits(part, _DEFAULT_MOST if max_components is None else max_components, layout, most_scores)
        return _follow_ranks(search, limits), limits

    if max_components is None:
        default = _DEFAULT_MOST_NESTED if search.is_nested else _DEFAULT_MOST
        max_components = min(default, most_scores, prod(layout.shape[1:]))
    limit = whole_number(max_components, "max_components")
    largest = min(limit, len(samples.y))
    return search.trials(range(1, largest + 1)), limit


def _rank_limits(tucker: Tucker, max_components: object, layout: Layout, most_scores: int) -> Ranks:
    """The largest rank to try for each mode, in the user's order. A mode that is not reduced stays so."""
    own_ranks = requested_ranks(tucker, layout)
    largest_ranks = requested_ranks(clone(tucker).set_params(n_components=max_components), layout)
    possible_ranks = (most_scores, *layout.shape[1:])
    limits: list[int | None] = []
    for own, largest, possible in zip(own_ranks, largest_ranks, possible_ranks, strict=True):
        limits.append(None if own is None or largest is None else min(largest, possible))
    return tuple(limits[axis] for axis in layout.outward)


def _follow_ranks(search: SizeSearch, limits: Ranks) -> list[Trial[Ranks]]:
    """All the trials along the minimum-PRESS path."""
    layout = search.samples.layout

    def is_valid(ranks: Ranks) -> bool:
        return not rank_problem(tuple(ranks[axis] for axis in layout.inward), layout)

    tried, _ = follow_path(search.trials, limits, is_valid)
    return tried


def within_one_standard_error(trials: Sequence[Trial[SizeKind]]) -> tuple[Trial[SizeKind], Trial[SizeKind]]:
    """The chosen trial, whose warnings are issued, and the one with the lowest error."""
    lowest = min(trials, key=lambda trial: trial.press.press)
    bound = lowest.press.press + standard_error(lowest.press.by_segment) + _ROUNDING
    good_enough = [trial for trial in trials if trial.press.press <= bound]
    chosen = min(good_enough, key=lambda trial: (total_components(trial.n_components), trial.press.press))
    chosen.warn()
    return chosen, lowest


def standard_error(parts: Array) -> float:
    """Of a sum of independent parts."""
    if len(parts) < 2:
        return 0.0
    return float(np.sqrt(len(parts) * parts.var(ddof=1)))


def beats_the_mean(trials: Sequence[Trial[SizeKind]]) -> bool:
    """Whether the mean of y, as the model of no components, is over one standard error worse than the best.

    On pure noise, the best of many sizes often beats the mean by less.
    """
    lowest = min(trials, key=lambda trial: trial.press.press)
    return lowest.q2 > standard_error(lowest.press.by_segment)


class Verdict(NamedTuple):
    reason: str
    settled: bool


def verdict_on(chosen: Trial[SizeKind], lowest: Trial[SizeKind], limit: Size, predicts: bool) -> Verdict:
    """It is not settled unless the model `predicts`, or if a larger model than those tried might predict better."""
    rule = f"{chosen.n_components} is the smallest model whose error is within one standard error of the lowest"
    rule += "." if chosen is lowest else f", which is at {lowest.n_components}."
    if not predicts:
        doubt = "the model does not predict clearly better than chance"
    elif _reaches(chosen.n_components, limit):
        doubt = "it has the largest number tried, so raise max_components to see whether more predict better"
    else:
        return Verdict(rule, settled=True)
    return Verdict(f"The choice is not settled: {doubt}. {rule}", settled=False)


def _reaches(size: Size, limit: Size) -> bool:
    """Whether a count is at its limit, or the rank of any mode."""
    if isinstance(size, tuple) and isinstance(limit, tuple):
        return any(rank is not None and rank == largest for rank, largest in zip(size, limit, strict=True))
    return size == limit
