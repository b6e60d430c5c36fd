"""Models, selections and searches as a command prints them."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._display import call_of, in_words
from mwdask._storable import is_fitted
from mwdask.cli._console import Description
from mwdask.cli._study_tables import congruence_table
from mwdask.fitting._pipelines import UnfittedError, chosen_steps, unwrap
from mwdask.screening._screen import Screening
from mwdask.selection._grid_search import GridSearch
from mwdask.selection._search_studies import criterion_of
from mwdask.selection._selection import Selection, format_table
from mwdask.validation.resampling._split_half import halves_in_words
from mwdask.view._fitted import statistics_of

_MOST_CANDIDATES = 20  # in the printed table of a search


def describe_object(value: object) -> Description:
    """Whatever a store holds, other than labelled arrays."""
    if isinstance(value, Selection):
        return describe_selection(value)
    if isinstance(value, BaseEstimator):
        return describe_model(value)
    return Description(str(value), {})


def describe_selection(selection: Selection) -> Description:
    facts = {
        "n_components": selection.n_components,
        "reason": selection.reason,
        "plausible": selection.plausible,
        "influential": selection.influential,
        "settled": selection.settled,
        "left_out": selection.left_out,
        "findings": [] if selection.findings is None else selection.findings.to_dict("records"),
        "table": selection.table.to_dict("records"),
    }
    if selection.confusion is not None:
        facts |= {"classes": selection.confusion["true_class"].values, "confusion": selection.confusion.values}
    return Description(str(selection), facts)


def with_halves(description: Description, halves: xr.Dataset) -> Description:
    """With the result of a split-half analysis."""
    table = congruence_table(halves).reset_index()
    verdict = halves_in_words(halves)
    lines = [description.text, "", table.to_string(index=False, float_format="{:.3f}".format), f"{verdict}."]
    facts = {"split_half": {"verdict": verdict, "congruence": table.to_dict("records")}}
    return Description("\n".join(lines), {**description.facts, **facts})


def describe_screening(screening: Screening) -> Description:
    steps = [call_of(step) for step in screening.steps]
    facts = {"findings": screening.findings.to_dict("records"), "left_out": screening.left_out, "steps": steps}
    lines = [str(screening), "", "Steps:", *steps] if steps else [str(screening)]
    return Description("\n".join(lines), facts)


def describe_model(model: BaseEstimator) -> Description:
    """Its steps and, if it is fitted, its statistics. A search is described by its winner."""
    *preparation, estimator = _steps(model)
    statistics = statistics_of(estimator)
    lines = [call_of(step) for step in (*preparation, estimator)]
    lines += [f"{heading}: {text}" for heading, text in in_words(statistics).items()]
    facts = {"model": type(estimator).__name__, **statistics, "steps": [type(step).__name__ for step in preparation]}
    if isinstance(model, GridSearch) and is_fitted(model):
        lines.insert(0, f"The best of a search, with the score {model.best_score_:.5g}:")
        facts |= {"best_params": model.best_params_, "best_score": model.best_score_}
    return Description("\n".join(lines), facts)


def _steps(model: BaseEstimator) -> Sequence[BaseEstimator]:
    try:
        return chosen_steps(model)
    except UnfittedError:  # a search without a winner is shown as itself
        return unwrap(model).steps


def describe_search(search: GridSearch) -> Description:
    """The candidates, the best first."""
    parameters = list(search.grid)
    table = _ranked_candidates(search, parameters)
    best_labels = {name: table[name].iloc[0] for name in parameters}

    unused = [name for name in ("error", "warning") if not table[name].any()]
    shown = table.head(_MOST_CANDIDATES).drop(columns=unused).astype(dict.fromkeys(parameters, str))
    lines = [format_table(shown).to_string(index=False)]
    if len(table) > _MOST_CANDIDATES:
        lines.append(f"and {len(table) - _MOST_CANDIDATES} more candidates")
    lines += ["", "Best: " + ", ".join(f"{name} = {label}" for name, label in best_labels.items())]

    # JSON cannot hold an estimator, so that is given by its label.
    best_values = {name: value for name, value in search.best_params_.items() if not isinstance(value, BaseEstimator)}
    facts = {
        "best_params": best_labels | best_values,
        "best_score": search.best_score_,
        "table": table.to_dict("records"),
    }
    return Description("\n".join(lines), facts)


def _ranked_candidates(search: GridSearch, parameters: list[str]) -> pd.DataFrame:
    """A row for each candidate: its parameters, and the measures that do not run over the responses."""
    results = search.results_
    measures = [name for name in results if set(results[name].dims) == set(parameters)]
    table = results[measures].to_dataframe(parameters).reset_index()[[*parameters, *measures]]
    return table.sort_values(str(criterion_of(results).name), ascending=False, kind="stable")
