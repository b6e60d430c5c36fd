"""The result of `select_components`, and how it is shown."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._choice import Choice
from mwdask._display import html_table
from mwdask._errors import InputError
from mwdask._types import Label, Size
from mwdask.screening._findings import findings_in_words

_HIDDEN_COLUMNS = ["parameters", "df"]
_FORMATS = {"core_consistency": "{:.0f}", "split_half": "{:.3f}", "w": "{:.3g}", "p_value": "{:.3f}"}
_FORMATS |= dict.fromkeys(["gain", "gain_spread", "halves", "halves_spread"], "{:.3f}") | {"fall": "{:.1f}"}
_DEFAULT_FORMAT = "{:.4g}"
_LOWEST_SHARE = -10  # wild predictions give a q2 far below this, whose digits would only widen the table


@dataclass(eq=False, repr=False)
class Selection(Choice):
    """A choice of components, with its evidence. `select_components` and `analyse` return it.

    The functions that take a model accept it in place of its `model`. It prints as its table and its reason.

    Parameters
    ----------
    n_components : int or tuple
        The chosen size: a tuple for a model with several ranks, and 0 if no component is supported.
    model : estimator, Pipeline or None
        The chosen model, fitted to all the data. None if no component is supported.
    table : DataFrame
        A row for each candidate, with its ``n_components`` and its evidence.
    reason : str
        Why this size was chosen, and what speaks against it.
    plausible : tuple
        The sizes that some part of the evidence speaks for. By default the chosen one alone.
    influential : tuple
        The labels of samples without which the choice would be another. It is examined only where the choice rests on
        cross-validation of cells.
    settled : bool
        False where the evidence does not decide.
    findings : DataFrame, optional
        Those of `screen`, if the data were screened.
    left_out : tuple
        The labels of the samples that `analyse` has set aside.
    confusion : DataArray (true_class, predicted_class), optional
        Of a classifier: the counts of the chosen model in cross-validation.
    spread : dict of arrays, optional
        Of a regression or a classifier: the standard error of the column of `table` that decides, by its name.
    weights : ndarray (sample,), optional
        Those that `analyse` gave the samples in the fit of `model`, unless they are equal.
    method, call : str
        How the choice was made, in a sentence; and the call that repeats it.

    Attributes
    ----------
    n_components, model, table, reason, plausible, influential, settled, findings, left_out
        As above.
    confusion, spread, weights, method, call
        As above.
    """

    n_components: Size
    model: BaseEstimator | None
    table: pd.DataFrame
    reason: str
    plausible: tuple[Size, ...] = ()
    influential: tuple[Label, ...] = ()
    settled: bool = True
    findings: pd.DataFrame | None = None
    left_out: tuple[Label, ...] = ()
    confusion: xr.DataArray | None = None
    spread: dict[str, np.ndarray] | None = None
    weights: np.ndarray | None = None
    method: str = ""
    call: str = ""

    def __post_init__(self) -> None:
        self.plausible = self.plausible or (self.n_components,)

    def _chosen_model(self) -> BaseEstimator:
        if self.model is None:
            raise InputError("this is a selection without components, so it holds no model: read its reason")
        return self.model

    def __repr__(self) -> str:
        parts = [format_table(self.table).to_string(index=False), self.reason]
        if self.confusion is not None:
            parts.append(self.confusion.to_pandas().to_string())
        if self.findings is not None and not self.findings.empty:
            parts.insert(0, findings_in_words(self.findings))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        shown = format_table(self.table)
        table = html_table(shown.columns, shown.itertuples(index=False), marked=self._chosen_row())
        if self.findings is not None and not self.findings.empty:
            table = html_table(self.findings.columns, self.findings.itertuples(index=False)) + table
        return f"{table}<p>{escape(self.reason)}</p>"

    def _chosen_row(self) -> int | None:
        for position, size in enumerate(self.table.get("n_components", ())):
            if size == self.n_components:
                return position
        return None


def format_table(table: pd.DataFrame) -> pd.DataFrame:
    """The table as text for people to read, without the columns that would be blank."""
    shown = {}
    for label, column in table.drop(columns=_HIDDEN_COLUMNS, errors="ignore").items():
        name = str(label)
        heading = name.replace("_", " ")
        if name in ("explained", "q2", "accuracy", "balanced_accuracy") or name.startswith("explained_"):
            shown[f"{heading} %"] = [_percent(share) for share in column]
        elif column.dtype == bool:
            shown[heading] = ["yes" if value else "" for value in column]
        elif column.dtype.kind == "f":
            shown[heading] = [_number(name, value) for value in column]
        else:
            shown[heading] = [str(value) for value in column]
    return pd.DataFrame({heading: cells for heading, cells in shown.items() if any(cells)})


def _percent(share: float) -> str:
    if share < _LOWEST_SHARE:
        return f"< {100 * _LOWEST_SHARE}"
    return f"{100 * share:.3f}"


def _number(column: str, value: float) -> str:
    if pd.isna(value):
        return ""
    if column == "core_consistency" and value < 0:
        return "< 0"
    return _FORMATS.get(column, _DEFAULT_FORMAT).format(value)
