"""Choose the size of a decomposition.

The way from here to the kernels:

1. `validation.cells._setup` checks the data, and draws the segments that all candidates will predict.
2. `_sizes` decides which sizes to try: every count, or a path through a Tucker model's ranks.
3. `_evaluator` makes a `Plan` for each size. The runner fits it to all the data (`_full_fit`), without each segment
   (`validation.cells._predict_cells`), and where needed to halves of the samples (`_halves`).
4. Each of those fits is one call of `Plan.fit` in `fitting._plan`. That standardises the data, and has the model's
   `Solver` search from several starts. The solvers call the kernels.
5. By default the count of unique components comes from `_by_splits`. Otherwise `_rules` or `_evidence`
   turns the candidates into a verdict, and `_influence` looks for samples on which it hangs.
6. The chosen size is fitted once more, with the user's own settings.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from sklearn.base import BaseEstimator

from mwdask._types import Data, Label, Size, Weights
from mwdask.selection._by_splits import select_by_splits
from mwdask.selection._evaluator import CandidateEvaluator, final_fit
from mwdask.selection._influence import influential_samples
from mwdask.selection._selection import Selection
from mwdask.selection._sizes import Comparison, SearchSettings, compare_sizes
from mwdask.selection._split_study import suits_splits
from mwdask.selection._table import candidate_table, publish
from mwdask.validation.cells._em import EM
from mwdask.validation.cells._setup import Subject, set_up

if TYPE_CHECKING:
    from distributed import Client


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
    if cv is None:
        subject = Subject.of(model, X, weights)
        is_default = settings._replace(max_components=None) == SearchSettings(None, None, False, None)
        if is_default and suits_splits(subject.model, subject.data):
            return select_by_splits(subject, settings.max_components, client)
        setup = subject.with_segments(EM())
    else:
        setup = set_up(model, X, cv, weights)

    evaluator = CandidateEvaluator(setup, client)
    comparison = compare_sizes(evaluator, settings)
    verdict = comparison.verdict
    table = candidate_table(setup.subject, comparison.tried, comparison.path)
    publish(table)

    def choice_for(other_X: Data, other_weights: Weights | None, key_prefix: str) -> Size:
        other = CandidateEvaluator(set_up(model, other_X, cv, other_weights), client, key_prefix)
        return compare_sizes(other, settings).verdict.n_components

    influential = influential_samples(evaluator.setup, comparison.path, verdict, choice_for)
    settled = not comparison.at_limit and not influential and len(verdict.plausible) <= 1
    reason = _reason(comparison, influential, evaluator.data.layout.sample_dim)
    return Selection(
        n_components=verdict.n_components,
        model=None if verdict.chosen is None else final_fit(setup.subject, verdict.n_components),
        table=table,
        reason=reason if settled else f"The choice is not settled. {reason}",
        plausible=verdict.plausible,
        influential=tuple(influential),
        settled=settled,
    )


def _reason(comparison: Comparison, choice_without: Mapping[Label, Size], sample_dim: str) -> str:
    reason = comparison.verdict.reason
    if comparison.at_limit:
        reason += " It is the largest number tried: raise max_components to see whether more are supported."
    for label, size in choice_without.items():
        reason += f" Without {sample_dim} {label!r} the choice would be {size}."
    return reason
