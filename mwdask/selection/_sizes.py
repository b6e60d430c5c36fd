"""Which sizes of a decomposition are tried, and which rule judges them."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple, cast

import numpy as np
from sklearn.base import clone

from mwdask._errors import InputError
from mwdask._settings import not_negative
from mwdask._types import Ranks, Size
from mwdask.decomposition.tucker._estimator import Tucker
from mwdask.decomposition.tucker._ranks import rank_problem
from mwdask.fitting._traits import Sizing
from mwdask.selection._candidates import Candidate, MaxComponents, ranks_in
from mwdask.selection._evaluator import CandidateEvaluator
from mwdask.selection._evidence import improving, lone_samples, weigh_evidence
from mwdask.selection._press_path import Tolerances, follow_path, try_all
from mwdask.selection._rules import Verdict, by_prediction, by_single_rule, check_rule
from mwdask.selection._table import candidate_table
from mwdask.validation.cells._bars import Bars
from mwdask.view._settings import candidate_sizes, requested_ranks

DEFAULT_MAX_COMPONENTS = 6

_RULES_OF_FIT = ("diffit", "chull")  # they need the best fit of each total size, which the path by PRESS may miss


class SearchSettings(NamedTuple):
    """The arguments of `select_components` that steer the search, not yet checked."""

    max_components: MaxComponents | None
    rule: str | None
    exhaustive: bool
    tolerances: tuple[float, float] | None


class Comparison(NamedTuple):
    tried: list[Candidate]
    path: list[Candidate]  # the best of each total size. Of counts, that is all that were tried
    verdict: Verdict
    at_limit: bool  # whether max_components may have kept the choice from being larger


def compare_sizes(evaluator: CandidateEvaluator, settings: SearchSettings) -> Comparison:
    has_ranks = evaluator.traits.sizing is Sizing.RANK_BY_MODE
    if not has_ranks and (settings.exhaustive or settings.tolerances is not None):
        raise InputError("exhaustive and tolerances steer the search over a Tucker model's ranks: leave them out")
    check_rule(settings.rule)
    if settings.max_components is None:
        settings = settings._replace(max_components=DEFAULT_MAX_COMPONENTS)
    if has_ranks:
        return _compare_ranks(evaluator, settings)
    return _compare_counts(evaluator, settings)


# Sizes that the model can list


def _compare_counts(evaluator: CandidateEvaluator, settings: SearchSettings) -> Comparison:
    largest = cast(Size, settings.max_components)  # the model refuses a dict
    sizes = candidate_sizes(evaluator.model, largest, evaluator.data.inner)
    candidates, verdict = judge_counts(evaluator, evaluator.evaluate(sizes), settings.rule)
    limited_by_user = len(sizes) >= np.asarray(largest).max()  # and not by the size of the array
    at_limit = verdict.chosen is candidates[-1] and limited_by_user
    return Comparison(tried=candidates, path=candidates, verdict=verdict, at_limit=at_limit)


def judge_counts(
    evaluator: CandidateEvaluator, candidates: list[Candidate], rule: str | None
) -> tuple[list[Candidate], Verdict]:
    """The candidates with whatever further evidence the rule needs, and its verdict."""
    layout = evaluator.data.inner
    if rule is not None:
        if rule == "split_half":
            candidates = evaluator.with_split_half(candidates, wanted=range(len(candidates)))
        table = candidate_table(evaluator.setup.subject, tried=candidates, path=candidates)
        largest_rank = prod(layout.shape) // max(layout.shape)
        return candidates, by_single_rule(rule, candidates, path=candidates, table=table, most_steps=largest_rank)
    if all(np.isnan(candidate.full_fit.core_consistency) for candidate in candidates):
        return candidates, by_prediction(candidates, path=candidates, is_better=evaluator.is_better)
    lone = lone_samples(candidates)
    candidates = evaluator.with_split_half(candidates, wanted=improving(candidates), without_samples=lone)
    return candidates, weigh_evidence(candidates, layout.describe(0, lone) if lone else "")


# A rank for each mode


class _RankLimits(NamedTuple):
    """Both are in the user's order of the modes."""

    ranks: Ranks  # the largest to try; None for a mode that is not reduced
    set_by_user: tuple[bool, ...]  # whether the mode could hold a larger rank

    def reached_by(self, chosen: Ranks) -> bool:
        modes = zip(chosen, self.ranks, self.set_by_user, strict=True)
        return any(by_user and rank == limit for rank, limit, by_user in modes)


def _compare_ranks(evaluator: CandidateEvaluator, settings: SearchSettings) -> Comparison:
    layout = evaluator.data.inner
    limits = _rank_limits(evaluator, cast(MaxComponents, settings.max_components))

    def is_valid(ranks: Ranks) -> bool:
        return not rank_problem(tuple(ranks[position] for position in layout.inward), layout)

    if settings.exhaustive or settings.rule in _RULES_OF_FIT:
        tried, path = try_all(evaluator.evaluate, limits.ranks, is_valid)
    else:
        tried, path = follow_path(evaluator.evaluate, limits.ranks, is_valid, _checked_tolerances(settings.tolerances))

    if settings.rule is None:
        verdict = by_prediction(tried, path, evaluator.is_better)
    else:
        table = candidate_table(evaluator.setup.subject, tried, path)
        verdict = by_single_rule(settings.rule, tried, path, table, most_steps=_steps_to_full_ranks(layout.shape))
    at_limit = verdict.chosen is not None and limits.reached_by(ranks_in(verdict.n_components))
    return Comparison(tried, path, verdict, at_limit)


def _rank_limits(evaluator: CandidateEvaluator, max_components: MaxComponents) -> _RankLimits:
    model = evaluator.model
    if not isinstance(model, Tucker):
        raise InputError(f"the ranks of a {type(model).__name__} cannot be searched: compare them with GridSearch")
    if model.core is not None:
        raise InputError("core fixes the ranks, so there are none to choose: compare patterns with GridSearch")
    layout = evaluator.data.inner
    own = requested_ranks(model, layout)
    asked = requested_ranks(clone(model).set_params(n_components=max_components), layout)
    available = _fewest_slices(evaluator)

    ranks: list[int | None] = []
    set_by_user = []
    for axis in layout.outward:
        largest = asked[axis]
        if own[axis] is None or largest is None:
            ranks.append(None)
            set_by_user.append(False)
        else:
            ranks.append(min(largest, available[axis]))
            set_by_user.append(largest < available[axis])
    return _RankLimits(tuple(ranks), tuple(set_by_user))


def _fewest_slices(evaluator: CandidateEvaluator) -> list[int]:
    """Of each mode, in any fit of the cross-validation."""
    sizes = list(evaluator.data.inner.shape)
    scheme = evaluator.setup.scheme
    if isinstance(scheme, Bars):
        for axis, groups in enumerate(scheme.groups):
            sizes[axis] -= groups[0].stop  # the first group is as long as any
    return sizes


def _checked_tolerances(given: tuple[float, float] | None) -> Tolerances | None:
    if given is None:
        return None
    if np.shape(given) != (2,):
        raise InputError(f"tolerances must be two shares of PRESS, such as (0.01, 0.02); not {given!r}")
    return Tolerances(branch=not_negative(given[0], "tolerances"), stop=not_negative(given[1], "tolerances"))


def _steps_to_full_ranks(shape: Sequence[int]) -> int:
    """How many components lie between the smallest Tucker model and one that fits any array of this shape."""
    full_ranks = [min(size, prod(shape) // size) for size in shape]
    return sum(full_ranks) - len(shape)
