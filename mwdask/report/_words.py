"""The report's sentences."""

import platform
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mwdask._display import call_of
from mwdask._errors import listing
from mwdask._version import __version__
from mwdask.decomposition.gemanova._estimator import GEMANOVA
from mwdask.plot._search import search_results
from mwdask.plot._text import labels_of
from mwdask.regression.covariates._estimator import CovariatesRegression
from mwdask.report._subject import Subject
from mwdask.selection._grid_search import GridSearch
from mwdask.selection._selection import Selection
from mwdask.view._fitted import FittedFactors, FittedModel
from mwdask.view._regressions import regression_of

_LIBRARIES = {
    "numpy": "NumPy",
    "scipy": "SciPy",
    "numba": "Numba",
    "xarray": "xarray",
    "dask": "Dask",
    "sklearn": "scikit-learn",
}


class Answer(NamedTuple):
    headline: str
    reason: str
    sureness: str = ""
    is_sure: bool = False


def answer(subject: Subject) -> Answer:
    if subject.selection is not None:
        return _answer_of_selection(subject.selection)
    if subject.search is not None:
        return _answer_of_search(subject.search)
    assert subject.model is not None
    return _answer_of_model(subject.model)


def _answer_of_selection(choice: Selection) -> Answer:
    headline = "No component is supported" if choice.model is None else f"{_components(choice.n_components)} chosen"
    reason = choice.reason
    others = [str(size) for size in choice.plausible if size != choice.n_components]
    if others:
        reason += f" Also plausible: {'; '.join(others)}."
    reason = " ".join([reason, *performance(choice)])
    return Answer(headline, reason, "settled" if choice.settled else "not settled", choice.settled)


def performance(choice: Selection) -> list[str]:
    """How well a chosen regression or classifier predicts, as one sentence. Other models get none."""
    if "explained_y" not in choice.table:
        return []
    row = choice.table.iloc[list(choice.table["n_components"]).index(choice.n_components)]
    if "accuracy" in row:
        measures = f"an accuracy of {100 * row['accuracy']:.1f} %, balanced {100 * row['balanced_accuracy']:.1f} %"
    else:
        measures = f"an RMSECV of {row['rmsecv']:.3g} and a Q\N{SUPERSCRIPT TWO} of {100 * row['q2']:.1f} %"
    return [f"In cross-validation the chosen model had {measures}."]


def _answer_of_search(search: GridSearch) -> Answer:
    criterion = search_results(search).criterion
    winner = np.unravel_index(np.nanargmax(criterion.values), criterion.shape)
    settings = [f"{dim} = {labels_of(criterion[dim])[n]}" for dim, n in zip(criterion.dims, winner, strict=True)]
    if criterion.name == "q2":
        score = f"Q\N{SUPERSCRIPT TWO}, {100 * search.best_score_:.2f} %"
    else:
        score = f"{str(criterion.name).replace('_', ' ')}, {search.best_score_:.3f}"
    reason = (
        f"Of {criterion.size} candidates it has the highest cross-validated {score}. That score is "
        "optimistic, since the winner was chosen for it."
    )
    return Answer(f"Best: {', '.join(settings)}", reason, "score is optimistic")


def _answer_of_model(view: FittedModel) -> Answer:
    reason = "Its size was given, and has not been validated here."
    explained = explained_in_words(view)
    if explained:
        reason = f"It explains {explained}. {reason}"
    return Answer(model_in_words(view), reason, "size not validated")


def model_in_words(view: FittedModel) -> str:
    """Such as "PARAFAC with 3 components"."""
    words = view.name
    regression = regression_of(view)
    if regression is not view.estimator:
        words += f" on {type(regression).__name__}"
    size = _given_size(view)
    if size is not None:
        words += f" with {_components(size)}"
    if isinstance(view.estimator, GEMANOVA) and isinstance(view.estimator.terms, str):
        words += f" of {view.estimator.terms}"
    return words


def explained_in_words(view: FittedModel) -> str:
    """Such as "99.12 % of X and 80.00 % of y". It is empty for a model that does not tell."""
    statistics = view.statistics
    shares = {"X": statistics.get("explained_x", statistics.get("explained")), "y": statistics.get("explained_y")}
    return " and ".join(f"{100 * share:.2f} % of {name}" for name, share in shares.items() if isinstance(share, float))


def _given_size(view: FittedModel) -> object:
    """The `n_components` of the model, or of the decomposition that it is built on. None if it has none."""
    sized = view.model_of_x if isinstance(view, FittedFactors) else view.estimator
    if isinstance(sized, CovariatesRegression) and sized.x_model is not None:
        sized = sized.x_model
    return sized.get_params(deep=False).get("n_components")


def _components(size: object) -> str:
    return "1 component" if size == 1 else f"{size} components"


def warnings(subject: Subject, notes: Sequence[str]) -> list[str]:
    """The `notes` of the work, and what the result itself gives reason to warn of, as distinct sentences."""
    found = [*notes, *_doubts(subject)]
    view = subject.factor_model
    if view is not None and not view.converged and not any("converged" in note for note in found):
        found.append("The fit stopped before it had converged: raise max_iter, or fit fewer components.")
    return [as_sentence(note) for note in dict.fromkeys(found)]


def as_sentence(note: str) -> str:
    return f"{note[:1].upper()}{note[1:].removesuffix('.')}."


def _doubts(subject: Subject) -> Iterator[str]:
    if subject.selection is not None and subject.selection.influential:
        yield f"The choice depends on single samples: check {listing(subject.selection.influential)}."
    if subject.search is not None:
        yield from _doubts_of_search(subject.search)
    if subject.factor_model is not None:
        starts = subject.factor_model.starts
        if len(starts) > 2 and starts["agrees"].sum() < 2:
            yield f"Only one of {len(starts)} starts reached this fit, so a better one may exist: use more starts."


def _doubts_of_search(search: GridSearch) -> Iterator[str]:
    if search.best_score_ <= 0:
        yield "No candidate predicts better than the mean."
    for name, best in search.best_params_.items():
        tried = search.results_[name]
        is_count = name.endswith("n_components") and tried.dtype.kind in "iu"
        if is_count and tried.size > 2 and best == tried.max():
            yield f"The best {name} is the largest that was tried, so a larger one may be better."


def settings(subject: Subject) -> dict[str, str]:
    """Every setting of the model, and not only those that differ from today's defaults."""
    view = subject.model
    if view is None:
        return {}
    rows = {}
    if view.known_layout is not None:
        rows["data"] = view.known_layout.in_words()
    for number, step in enumerate(view.preparation, 1):
        rows[f"step {number}"] = call_of(step, defaults=True)
    rows["model"] = call_of(view.estimator, defaults=True)
    if subject.monitor is not None:
        rows |= {name: call_of(subject.monitor.get_params()[name]) for name in ("alpha", "along", "cv")}
    if subject.search is not None:
        rows["grid"] = call_of(subject.search.grid)
        rows["cv"] = call_of(subject.search.cv)
    return rows


def versions() -> str:
    loaded = [f"{title} {sys.modules[name].__version__}" for name, title in _LIBRARIES.items() if name in sys.modules]
    system = f"Python {platform.python_version()} on {platform.system()}"
    return ", ".join([f"mwdask {__version__}", *loaded, system])
