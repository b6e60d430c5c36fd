"""The default `select_components` for unique components: the verdict of `_split_study`, and the classical measures."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mwdask.arrays._operand import LARGE
from mwdask.arrays._share import Share
from mwdask.preprocessing._standardise import Recipe, learn
from mwdask.screening._findings import Examination, findings_table
from mwdask.screening._screen import examine
from mwdask.selection._candidates import Candidate
from mwdask.selection._evaluator import CandidateEvaluator, final_fit, fit_sizes, refuse_given_loadings
from mwdask.selection._evidence import improving
from mwdask.selection._selection import Selection
from mwdask.selection._sizes import DEFAULT_MAX_COMPONENTS
from mwdask.selection._split_study import checked_count, study_splits
from mwdask.selection._split_verdict import checked_against_whole
from mwdask.selection._table import candidate_table, publish
from mwdask.validation._press import Press
from mwdask.validation.cells._em import EM
from mwdask.validation.cells._setup import Subject

if TYPE_CHECKING:
    from distributed import Client

_MISLEADING = ("scatter", "saturation", "dominant samples")  # findings with which no choice counts as settled
_OF_SAMPLES = ("outlier", "blank", "few samples")


def select_by_splits(subject: Subject, max_components: object, client: "Client | None") -> Selection:
    """The data stay as they are. But outliers would spoil whichever half they were in, so the splits lack them."""
    refuse_given_loadings(subject.model)
    most = checked_count(max_components)
    share = Share.of(subject.data)
    examined = examine(share.labelled)
    odd_samples = sorted(examined.set_aside)
    verdict = study_splits(subject.model, share, odd_samples, most, client)

    largest = most or max(DEFAULT_MAX_COMPONENTS, len(verdict.table))
    table = _classical_measures(subject, share, share.rows[odd_samples], largest, client)
    verdict = checked_against_whole(verdict, share, table["explained"].to_numpy())
    table = table.merge(verdict.table, how="left", on="n_components")
    publish(table)

    reason = verdict.reason
    is_misled = any(finding.kind in _MISLEADING for finding in examined.findings)
    if is_misled and verdict.settled:
        reason = f"The choice is not settled: the data need preparing. {reason}"
    return Selection(
        n_components=verdict.n_components,
        model=final_fit(subject, verdict.n_components) if verdict.n_components else None,
        table=table,
        reason=reason + _what_screening_found(examined),
        plausible=verdict.plausible,
        settled=verdict.settled and not is_misled,
        findings=findings_table(examined.findings),
    )


def _classical_measures(
    subject: Subject, share: Share, odd_rows: np.ndarray, largest: int, client: "Client | None"
) -> pd.DataFrame:
    """Of a large array, PRESS and the fixed halves come from the share. `odd_rows` are left out of the halves."""
    operand = subject.data.operand
    sizes = range(1, largest + 1)
    full_fits = fit_sizes(subject.model, subject.data, sizes, client, rough=True)

    uses_share = not operand.in_memory or (share.is_partial and operand.size >= LARGE)
    validated = subject
    rows = np.arange(operand.shape[0])
    if uses_share:
        in_order = share.in_given_order()
        validated = Subject(subject.model, in_order.checked)
        rows = in_order.rows
    is_partial = uses_share and share.is_partial
    key_prefix = "share " if is_partial else ""
    evaluator = CandidateEvaluator(validated.with_segments(EM()), client, key_prefix, rough=True)
    presses = evaluator.cross_validate(sizes)
    if is_partial:
        total_ssq = _total_ssq(subject)
        presses = [_scaled_to(total_ssq, press) for press in presses]

    candidates = [Candidate(*evidence) for evidence in zip(sizes, full_fits, presses, strict=True)]
    without = np.flatnonzero(np.isin(rows, odd_rows)).tolist()
    candidates = evaluator.with_split_half(candidates, improving(candidates), without)
    return candidate_table(subject, candidates, candidates)


def _total_ssq(subject: Subject) -> float:
    """Of the centred and scaled data."""
    model = subject.model
    operand = subject.data.operand
    return learn(Recipe.parse(model.center, model.scale, subject.data.layout), operand).apply(operand).ssq


def _scaled_to(total_ssq: float, press: Press) -> Press:
    """The PRESS that the whole array would have at the same Q2."""
    factor = total_ssq / press.total_ssq
    baseline = press.without_model.by_segment
    return press._replace(by_segment=factor * press.by_segment, total_ssq=total_ssq, baseline=factor * baseline)


def _what_screening_found(examined: Examination) -> str:
    sentences = ""
    if examined.set_aside:
        samples = examined.layout.describe(0, sorted(examined.set_aside))
        sentences += f" The splits leave out {samples} as outlying or blank, but the model is fitted to all samples."
    kinds = dict.fromkeys(finding.kind for finding in examined.findings if finding.kind not in _OF_SAMPLES)
    if kinds:
        sentences += f" Screening found {', '.join(kinds)}: see `findings`, or let `analyse` prepare the data."
    return sentences
