"""What the random splits show, as a choice and in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mwdask.arrays._algebra import Array
from mwdask.arrays._share import Share
from mwdask.selection._falls import PERFECT, Evidence, falls, has_fallen_off, is_clear, ranked
from mwdask.selection._rules import NO_COMPONENT

# A share has missed a component that removes this much of the whole array's error, and so many times its own gain.
_MISSED_GAIN = 0.05
_MISSED_TIMES = 3.0


class SplitVerdict(NamedTuple):
    n_components: int
    plausible: tuple[int, ...]
    settled: bool
    reason: str
    table: pd.DataFrame  # the evidence on each size that was tried


def verdict_of(evidence: Sequence[Evidence], is_complete: bool, largest: int, basis: str) -> SplitVerdict:
    """`is_complete` says that no larger model exists. `basis` is a sentence on the data behind the evidence."""
    ratios = falls(evidence, is_complete)
    table = pd.DataFrame(evidence).drop(columns="cancels").assign(fall=ratios)
    table.insert(0, "n_components", np.arange(1, len(evidence) + 1))
    sizes = [at + 1 for at in ranked(evidence, ratios)]
    if not sizes:
        return SplitVerdict(0, (0,), True, NO_COMPONENT, table)

    best = sizes[0]
    wants_more = best > largest or not (has_fallen_off(evidence) or is_clear(ratios[best - 1]))
    if wants_more and any(size.helps for size in evidence[largest:]):
        helping = [at + 1 for at, size in enumerate(evidence[:largest]) if size.helps]
        chosen = max(helping, default=1)
        reason = (
            f"The choice is not settled: the evidence has not fallen off at {largest}, the largest number tried. "
            "Raise max_components to see whether more are supported."
        )
        return SplitVerdict(chosen, (chosen,), False, f"{reason} {basis}".strip(), table)

    plausible = tuple(sorted(size for size in sizes if size <= largest))
    cancels = evidence[best - 1].cancels
    settled = len(sizes) == 1 and is_clear(ratios[best - 1]) and not cancels
    sentences = [] if settled else [_doubt(plausible, cancels)]
    sentences += [_support(evidence, best), basis]
    return SplitVerdict(best, plausible, settled, " ".join(sentences).strip(), table)


def _doubt(plausible: Sequence[int], cancels: bool) -> str:
    if cancels:
        return "The choice is not settled: two of its components cancel each other, so try a constraint or Tucker."
    if len(plausible) == 1:
        return "The choice is not settled: the evidence fades without one clear fall."
    *earlier, last = map(str, plausible)
    return f"The choice is not settled: the data allow {', '.join(earlier)} or {last} components."


def _support(evidence: Sequence[Evidence], size: int) -> str:
    own = evidence[size - 1]
    sentence = (
        f"The evidence falls off most after {size}: that component removes {own.gain:.1%} of the error on unseen data, "
        f"and the halves agree to {own.halves:.2f}."
    )
    if size < len(evidence):
        following = evidence[size]
        sentence += f" The next removes {max(following.gain, 0):.1%}, and its halves agree to {following.halves:.2f}."
    return sentence


def checked_against_whole(verdict: SplitVerdict, share: Share, explained: Array) -> SplitVerdict:
    """A share may lack a rare or narrow component. `explained` is of the whole array, by 1, 2, ... components."""
    size = verdict.n_components
    if not share.is_partial or not 0 < size < min(len(explained), len(verdict.table)):
        return verdict
    left = np.maximum(1 - explained, PERFECT)
    gain = 1 - left[size] / left[size - 1]
    if gain < max(_MISSED_GAIN, _MISSED_TIMES * verdict.table["gain"].iloc[size]):
        return verdict
    doubt = f"a further component removes {gain:.0%} of the error of the whole array, far more than in the part"
    reason = f"The choice is not settled: {doubt} that was split. {verdict.reason}"
    return verdict._replace(plausible=tuple(sorted({*verdict.plausible, size + 1})), settled=False, reason=reason)
