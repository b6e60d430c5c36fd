"""The choice for models with unique components by a given `cv`: the largest that predicts better and is sound.

docs/choosing-components.md gives the reason for each limit. Here a candidate is named by its position in the list.
"""

from collections.abc import Sequence

import numpy as np

from mwdask._types import Size
from mwdask.arrays._algebra import Array
from mwdask.fitting._degeneracy import DEGENERATE
from mwdask.selection._candidates import Candidate
from mwdask.selection._criteria import LEAST_GAIN
from mwdask.selection._rules import CONSISTENT, NO_COMPONENT, STABLE, Verdict
from mwdask.validation._press import EXACT, predicts_better

_SIMILAR = 0.8  # the congruence of the halves that will do where the core is consistent
_MOST_SEGMENTS = 0.8  # in which a model may win, although one wild prediction spoils its PRESS
_DECISIVE = 3.0  # the factor by which a last component must cut PRESS to overrule the halves

# Samples have a component to themselves if so few of them, among at least so many, take this share of its gain.
_LONE_SAMPLES = 2
_LONE_AMONG = 12
_LONE_SHARE = 0.8

# A bend is the ratio of a gain in fit to the next. Below the first limit a component may lie in the tail of the
# curve, and it does if an earlier bend is sharper by the second.
_TAIL = 1.5
_ELBOW = 3.0


def improving(candidates: Sequence[Candidate]) -> list[int]:
    """The positions of the candidates that predict better than the best smaller one."""
    found: list[int] = []
    best = candidates[0].press.without_model
    for position, candidate in enumerate(candidates):
        press = candidate.press
        share_won = np.mean(press.by_segment < best.by_segment - EXACT * best.total_ssq)
        if predicts_better(press, best):
            found.append(position)
            best = press
        elif found and share_won >= _MOST_SEGMENTS:
            found.append(position)
    return found


def gain_shares(smaller: Candidate, larger: Candidate) -> Array:
    """Each sample's share of the gain in fit."""
    gains = np.maximum(np.asarray(smaller.full_fit.sample_losses) - np.asarray(larger.full_fit.sample_losses), 0)
    return gains / (gains.sum() or 1.0)


def lone_samples(candidates: Sequence[Candidate]) -> list[int]:
    """The samples that have a component almost to themselves. They would spoil whichever half they are in."""
    losses = candidates[0].full_fit.sample_losses
    if losses is None or len(losses) < _LONE_AMONG:
        return []
    found: set[int] = set()
    for position in improving(candidates):
        if position == 0:
            continue
        shares = gain_shares(candidates[position - 1], candidates[position])
        largest = np.argsort(-shares)[:_LONE_SAMPLES]
        if shares[largest].sum() > _LONE_SHARE:
            found |= {int(sample) for sample in largest if shares[sample] > 1 - _LONE_SHARE}
    return sorted(found)


def weigh_evidence(candidates: Sequence[Candidate], lone: str) -> Verdict:
    """`lone` names the samples that were left out of the halves."""
    better = improving(candidates)
    if not better:
        return Verdict(None, NO_COMPONENT)
    faults = _faults(candidates, better)
    sound = [position for position in better if not faults[position]]
    if sound:
        chosen = sound[-1]
        reason = _support(candidates[chosen], _gain(candidates, chosen, " than smaller ones"))
    else:
        chosen = 0
        reason = f"No model is sound, so the smallest is chosen: {faults[better[0]]}."

    rival = next((position for position in better if position > chosen), None)
    if rival is not None:
        gain = _gain(candidates, rival, " still")
        reason += f" The measures disagree: {candidates[rival].n_components} {gain}, but {faults[rival]}."
    if lone:
        reason += f" Some components describe only {lone}, which the halves leave out: check for outliers."
    return Verdict(candidates[chosen], reason, _plausible(candidates, better, chosen))


def _faults(candidates: Sequence[Candidate], better: Sequence[int]) -> dict[int, str]:
    """For each candidate that predicts better, why it is not sound, or ""."""
    faults = {}
    for position in better:
        is_last = position == better[-1] and position < len(candidates) - 1
        faults[position] = _fault(candidates, position, is_last)

    explained = [candidate.full_fit.explained for candidate in candidates]
    gains = np.maximum(np.diff([0, *explained]), LEAST_GAIN)
    bends = np.append(gains[:-1] / gains[1:], np.inf)
    sound = [position for position in better if not faults[position]]
    while len(sound) > 1 and bends[sound[-1]] < _TAIL and bends[sound[:-1]].max() > _ELBOW * bends[sound[-1]]:
        faults[sound.pop()] = "it gains hardly more than the next, as components that fit scatter do"
    return faults


def _fault(candidates: Sequence[Candidate], position: int, is_last: bool) -> str:
    """`is_last` says that larger candidates were tried, and that none of them predicts better still."""
    candidate = candidates[position]
    fit = candidate.full_fit
    halves = candidate.split_half
    if _is_degenerate(candidate):
        return "two of its components cancel each other"
    if fit.core_consistency >= CONSISTENT:
        decisive = is_last and position > 0 and candidates[position - 1].press.press > _DECISIVE * candidate.press.press
        if halves < _SIMILAR and not decisive:
            return f"its halves disagree (congruence {halves:.2f})"
        return ""

    amount = "negative" if fit.core_consistency < 0 else f"only {fit.core_consistency:.0f}"
    inconsistent = f"its core consistency is {amount}"
    if halves < STABLE:
        return f"{inconsistent} and its halves disagree (congruence {halves:.2f})"
    if fit.starts_agreeing < min(2, fit.n_starts):
        return f"{inconsistent} and only one start finds it"
    if np.isnan(halves) and not is_last:
        return inconsistent
    return ""


def _is_degenerate(candidate: Candidate) -> bool:
    return candidate.full_fit.lowest_congruence < DEGENERATE


def _plausible(candidates: Sequence[Candidate], better: Sequence[int], chosen: int) -> tuple[Size, ...]:
    """The range of sizes between the votes of the core consistency, the halves and PRESS, and the choice itself."""
    eligible = [position for position in better if not _is_degenerate(candidates[position])]
    consistent = [position for position in eligible if candidates[position].full_fit.core_consistency >= CONSISTENT]
    stable = [position for position in eligible if candidates[position].split_half >= STABLE]
    votes = [chosen, max(consistent, default=chosen), max(stable, default=chosen)]
    if better[-1] in eligible and better[-1] < len(candidates) - 1:
        votes.append(better[-1])
    between = range(min(votes), max(votes) + 1)
    return tuple(candidates[position].n_components for position in between if position in (chosen, *eligible))


def _gain(candidates: Sequence[Candidate], position: int, comparison: str) -> str:
    if all(candidates[position].press.press < smaller.press.press for smaller in candidates[:position]):
        return f"predicts better{comparison}"
    return "predicts better in most segments (a few wild predictions spoil its PRESS)"


def _support(chosen: Candidate, gain: str) -> str:
    core = chosen.full_fit.core_consistency
    halves = chosen.split_half
    merits = [gain]
    if core >= CONSISTENT:
        merits.append(f"has a consistent core ({core:.0f})")
    if halves >= _SIMILAR:
        merits.append(f"is found again in two halves of the samples (congruence {halves:.2f})")
    reason = f"{chosen.n_components} is the largest sound model: it {' and '.join(merits)}."
    if core < CONSISTENT:
        reason += " Its core consistency disagrees, as it does for components that are much alike."
    elif halves < _SIMILAR:
        reason += " Its halves disagree, as they do where few samples hold a component."
    return reason
