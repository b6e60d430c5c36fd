"""Choose the size of a decomposition.

The way from here to the kernels:

1. `validation.cells._setup` checks the data, and draws the segments that all candidates will predict.
2. `_sizes` decides which sizes to try: every count, or a path through a Tucker model's ranks.
3. `_evaluator` makes a `Plan` for each size. The runner fits it to all the data (`_full_fit`), without each segment
   (`validation.cells._predict_cells`), and where needed to halves of the samples (`_halves`).
4. Each of those fits is one call of `Plan.fit` in `fitting._plan`. That standardises the data, and has the model's
   `Solver` search from several starts. The solvers call the kernels.
5. By default the count of unique components comes from `_split_study` and `_falls`. Otherwise `_rules` or `_evidence`
   turns the candidates into a verdict, and `_influence` looks for samples on which it hangs.
6. The chosen size is fitted once more, with the user's own settings.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from mwdask._settings import MOST_CANDIDATES, whole_number
from mwdask._types import Data, Label, Size, Weights
from mwdask.arrays._labelled import Labelled
from mwdask.runner._journal import current_journal
from mwdask.screening._findings import Examination, findings_table
from mwdask.screening._screen import examine
from mwdask.selection._evaluator import CandidateEvaluator
from mwdask.selection._influence import influential_samples
from mwdask.selection._selection import Selection
from mwdask.selection._sizes import DEFAULT_MAX_COMPONENTS, Comparison, SearchSettings, compare_sizes, judge_counts
from mwdask.selection._split_study import Share, study_splits, suits_splits
from mwdask.selection._table import candidate_table
from mwdask.validation.cells._setup import set_up

if TYPE_CHECKING:
    from distributed import Client

_MISLEADING = ("scatter", "saturation", "dominant samples")  # findings with which no choice counts as settled
_OF_SAMPLES = ("outlier", "blank", "few samples")


def select_decomposition(
    model: BaseEstimator,
    X: Data,
    settings: SearchSettings,
    *,
    cv: object,
    weights: Weights | None,
    client: "Client | None",
) -> Selection:
    """`model` is a decomposition, or a Pipeline that ends in one."""
    evaluator = CandidateEvaluator(set_up(model, X, cv, weights), client)
    by_default = cv is None and settings._replace(max_components=None) == SearchSettings(None, None, False, None)
    if by_default and suits_splits(evaluator.model, evaluator.data):
        return _by_splits(evaluator, checked_count(settings.max_components), client)

    comparison = compare_sizes(evaluator, settings)
    verdict = comparison.verdict
    table = candidate_table(evaluator, comparison.tried, comparison.path)
    publish(table)

    def choice_for(other_X: Data, other_weights: Weights | None, key_prefix: str) -> Size:
        other = CandidateEvaluator(set_up(model, other_X, cv, other_weights), client, key_prefix)
        return compare_sizes(other, settings).verdict.n_components

    influential = influential_samples(evaluator.setup, comparison.path, verdict, choice_for)
    settled = not comparison.at_limit and not influential and len(verdict.plausible) <= 1
    reason = _reason(comparison, influential, evaluator.data.layout.sample_dim)
    return Selection(
        n_components=verdict.n_components,
        model=None if verdict.chosen is None else evaluator.final_fit(verdict.n_components),
        table=table,
        reason=reason if settled else f"The choice is not settled. {reason}",
        plausible=verdict.plausible,
        influential=tuple(influential),
        settled=settled,
    )


def checked_count(max_components: object) -> int | None:
    return None if max_components is None else whole_number(max_components, "max_components", most=MOST_CANDIDATES)


def _by_splits(evaluator: CandidateEvaluator, max_components: int | None, client: "Client | None") -> Selection:
    """The data stay as they are. But outliers would spoil whichever half they were in, so the splits lack them."""
    share = Share.of(evaluator.data)
    examined = _examine(share)
    verdict = study_splits(evaluator.model, share.without(list(examined.set_aside)), max_components, client)

    largest = max_components or max(DEFAULT_MAX_COMPONENTS, len(verdict.table))
    candidates, _ = judge_counts(evaluator, evaluator.evaluate(range(1, largest + 1)), rule=None)
    table = candidate_table(evaluator, candidates, candidates).merge(verdict.table, how="left", on="n_components")
    publish(table)

    reason = verdict.reason
    is_misled = any(finding.kind in _MISLEADING for finding in examined.findings)
    if is_misled and verdict.settled:
        reason = f"The choice is not settled: the data need preparing. {reason}"
    return Selection(
        n_components=verdict.n_components,
        model=evaluator.final_fit(verdict.n_components) if verdict.n_components else None,
        table=table,
        reason=reason + _what_screening_found(examined),
        plausible=verdict.plausible,
        settled=verdict.settled and not is_misled,
        findings=findings_table(examined.findings),
    )


def _examine(share: Share) -> Examination:
    values = np.where(share.operand.weights > 0, share.operand.data, np.nan)
    return examine(Labelled(values, None, share.data.inner.take([share.rows])))


def _what_screening_found(examined: Examination) -> str:
    sentences = ""
    if examined.set_aside:
        samples = examined.layout.describe(0, sorted(examined.set_aside))
        sentences += f" The splits leave out {samples} as outlying or blank, but the model is fitted to all samples."
    kinds = dict.fromkeys(finding.kind for finding in examined.findings if finding.kind not in _OF_SAMPLES)
    if kinds:
        sentences += f" Screening found {', '.join(kinds)}: see `findings`, or let `analyse` prepare the data."
    return sentences


def publish(table: pd.DataFrame) -> None:
    """Let `mw.load` of the study's store give the table."""
    journal = current_journal()
    if journal is not None:
        by_size = table.astype({"n_components": str}).set_index("n_components")
        journal.snapshot(by_size.to_xarray, force=True)


def _reason(comparison: Comparison, choice_without: Mapping[Label, Size], sample_dim: str) -> str:
    reason = comparison.verdict.reason
    if comparison.at_limit:
        reason += " It is the largest number tried: raise max_components to see whether more are supported."
    for label, size in choice_without.items():
        reason += f" Without {sample_dim} {label!r} the choice would be {size}."
    return reason
