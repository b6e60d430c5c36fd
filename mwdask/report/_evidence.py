"""The figures that show why a selection or a search chose as it did."""

import numpy as np
import pandas as pd

from mwdask.plot._search import search_chart, search_results
from mwdask.plot._selection import path_chart, selection_chart
from mwdask.report._figures import MOST_PANELS, Figure
from mwdask.report._subject import Subject
from mwdask.selection._grid_search import GridSearch
from mwdask.selection._selection import Selection

_LATER_MEASURES = ("core_consistency", "split_half", "sensitivity", "specificity", "efficiency")


def figures(subject: Subject) -> list[Figure]:
    if subject.selection is not None:
        return [_of_selection(subject.selection)]
    if subject.search is not None:
        return [_of_search(subject.search)]
    return []


def rmsecv(subject: Subject) -> float | None:
    """That of the chosen model, if it was cross-validated."""
    selection = subject.selection
    search = subject.search
    if selection is not None and "rmsecv" in selection.table:
        row = list(selection.table["n_components"]).index(selection.n_components)
        return selection.table["rmsecv"].iloc[row]
    if search is not None and "rmsecv" in search.results_:
        winner = np.nanargmax(search.results_["q2"].values)
        return search.results_["rmsecv"].values.flat[winner]
    return None


def _of_selection(choice: Selection) -> Figure:
    table = choice.table
    measures = _measures_to_show(table)
    has_path = np.ndim(table["n_components"].iloc[0]) > 0 and "press" in table  # through a rank for each mode
    if not has_path:
        charts = [selection_chart(choice, name) for name in measures]
    else:
        charts = [path_chart(choice)]
        if "on_path" in table:
            charts += [selection_chart(choice, name) for name in measures if name != "press"]

    caption = "" if choice.model is None else "A ring marks the choice. "
    if "press" in measures or "rmsecv" in measures:
        error = "RMSECV" if "rmsecv" in measures and not has_path else "PRESS"
        caption += f"{error} is the error in predicting values that a fit has not seen. "
    if "balanced_accuracy" in measures:
        caption += "The balanced accuracy is the mean share of each class that is recognised when it is left out. "
    if "gain" in measures:
        caption += "The gain is the share of the error on unseen data that the last component removes. "
    if "halves" in measures:
        caption += "Whiskers reach one standard error, and for the halves half the interquartile range of the splits. "
    elif choice.spread:
        caption += "Whiskers reach one standard error. "
    if "core_consistency" in measures:
        caption += "Dashed lines are customary thresholds, and a core consistency below 0 is drawn at 0."
    return Figure("Choice of components", caption, charts)


def _measures_to_show(table: pd.DataFrame) -> list[str]:
    if "accuracy" in table:
        wanted = ["balanced_accuracy", "accuracy", "explained_x"]
    elif "explained_y" in table:  # a regression
        wanted = ["rmsecv", "explained_y", "explained_x"]
    else:
        wanted = ["gain", "halves", "press", *_LATER_MEASURES, "explained"]
    return [name for name in wanted if name in table and table[name].notna().any()]


def _of_search(search: GridSearch) -> Figure:
    criterion = search_results(search).criterion
    varied = [str(dim) for dim, size in criterion.sizes.items() if size > 1]
    overview = search_chart(search)
    charts = [overview]
    if len(varied) > 2 or overview.image is not None:
        charts += [search_chart(search, dim) for dim in varied[: MOST_PANELS - 1]]
    caption = "A ring marks the winner. Each point is the best candidate over the parameters that are not drawn."
    return Figure("Search", caption, charts)
