"""How a choice was made: as a sentence for a paper, and as the call that repeats it."""

from dataclasses import replace
from numbers import Integral

from sklearn.base import BaseEstimator

from mwdask._display import call_of, call_with
from mwdask.selection._selection import Selection
from mwdask.view._settings import is_classification, is_regression

_BY_SPLITS = (
    "by fitting each size to both halves of six random splits of the data. The choice was the size after which the "
    "gain in predicting the other half, weighted by the congruence of the halves, fell off most"
)
_BY_RULE = {
    "press": "as the one with the lowest PRESS in {cells}",
    "w": "as the largest whose W statistic was significant at 5 % in {cells}",
    "core_consistency": "as the largest before the core consistency fell below 50 %",
    "split_half": "as the largest whose halves had a congruence of at least 0.95",
    "diffit": "by the DIFFIT criterion",
    "chull": "by the convex hull of fit against the number of parameters",
}


def recorded(choice: Selection, model: BaseEstimator, function: str, /, *data: str, **arguments: object) -> Selection:
    """`data` are the positional arguments of the call as text, and `arguments` those that the user may have given."""
    given = {name: value for name, value in arguments.items() if _is_given(value)}
    method = f"The number of components was chosen {_method(choice, model, given)}."
    return replace(choice, method=method, call=call_with(function, *data, **given))


def _is_given(value: object) -> bool:
    return not (value is None or value is False or (isinstance(value, tuple | list) and not value))


def _method(choice: Selection, model: BaseEstimator, given: dict[str, object]) -> str:
    samples = segments_in_words(given.get("cv"), "groups" in given, is_classification(model))
    if is_regression(model) or is_classification(model):
        error = "error" if is_regression(model) else "balanced error rate"
        return f"as the smallest whose {error} was within one standard error of the lowest, in {samples}"
    if "efficiency" in choice.table:
        return f"by the sensitivity and the specificity in {samples}"
    if "gain" in choice.table:
        return _BY_SPLITS
    cells = cells_in_words(given.get("cv"))
    if "rule" in given:
        return _BY_RULE[str(given["rule"])].format(cells=cells)
    if "core_consistency" in choice.table:
        return f"by {cells}, together with the core consistency and the congruence of two halves of the samples"
    return f"by {cells}"


def segments_in_words(cv: object, is_grouped: bool = False, is_stratified: bool = False) -> str:
    """A cross-validation that leaves out samples."""
    if cv is None or isinstance(cv, Integral):
        kind = "stratified segments" if is_stratified else "blocks of neighbouring samples"
        words = f"cross-validation with {'up to 10' if cv is None else cv} {kind}"
    elif isinstance(cv, str) and cv == "loo":
        words = "leave-one-out cross-validation"
    else:
        words = f"cross-validation with the segments {call_of(cv)}"
    return f"{words} (groups of samples were left out whole)" if is_grouped else words


def cells_in_words(cv: object) -> str:
    """A cross-validation of a decomposition."""
    if cv is None or isinstance(cv, Integral):
        return f"cross-validation with {cv or 10} segments of cells left out as missing values"
    return f"cross-validation with {call_of(cv)}"
