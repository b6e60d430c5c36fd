"""The table of a decomposition's candidates, as `Selection.table` shows it."""

from collections.abc import Sequence

import pandas as pd

from mwdask.fitting._degeneracy import DEGENERATE
from mwdask.fitting._traits import Sizing
from mwdask.runner._journal import current_journal
from mwdask.selection._candidates import Candidate, total_components
from mwdask.selection._criteria import w_statistic
from mwdask.selection._evaluator import degrees_of_freedom
from mwdask.validation.cells._setup import Subject
from mwdask.view._settings import traits_of


def candidate_table(subject: Subject, tried: Sequence[Candidate], path: Sequence[Candidate]) -> pd.DataFrame:
    """A row for each candidate that was tried. The model's traits decide which columns apply."""
    traits = traits_of(subject.model)
    freedom = degrees_of_freedom(subject)
    rows = []
    for candidate in tried:
        fit = candidate.full_fit
        left = freedom - fit.n_parameters
        w, p_value = _w_of_last_step(candidate, path, left)
        row = {
            "n_components": candidate.n_components,
            "explained": fit.explained,
            "press": candidate.press.press,
            "q2": candidate.press.q2,
            "w": w,
            "p_value": p_value,
            "df": left,
            "parameters": fit.n_parameters,
        }
        if traits.sizing is Sizing.RANK_BY_MODE:
            row["on_path"] = candidate.is_among(path)
        elif traits.has_core_consistency:
            row["core_consistency"] = fit.core_consistency
            row["split_half"] = candidate.split_half
            row["degenerate"] = bool(fit.lowest_congruence < DEGENERATE)
        row["starts_agreeing"] = fit.starts_agreeing
        rows.append(row)
    return pd.DataFrame(rows)


def _w_of_last_step(candidate: Candidate, path: Sequence[Candidate], left: int) -> tuple[float, float]:
    """`w_statistic` from the largest smaller candidate on the path, or else from no model at all."""
    size = total_components(candidate.n_components)
    smaller = [other for other in path if total_components(other.n_components) < size]
    press_before = candidate.press.total_ssq
    spent = candidate.full_fit.n_parameters
    if smaller:
        press_before = smaller[-1].press.press
        spent -= smaller[-1].full_fit.n_parameters
    return w_statistic(press_before, candidate.press.press, spent, left)


def publish(table: pd.DataFrame) -> None:
    """Let `mw.load` of the study's store give the table."""
    journal = current_journal()
    if journal is not None:
        by_size = table.astype({"n_components": str}).set_index("n_components")
        journal.snapshot(by_size.to_xarray, force=True)
