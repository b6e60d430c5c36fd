"""From an estimator, a Pipeline, a Selection or a GridSearch to the view of the fitted model that it holds."""

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import InputError
from mwdask.decomposition._base import Decomposition
from mwdask.fitting._estimator import Estimator
from mwdask.fitting._pipelines import AnyModel, UnfittedError, chosen_steps
from mwdask.view._decomposition import FittedDecomposition
from mwdask.view._fitted import FittedFactors, FittedModel


def view_of(model: AnyModel, purpose: str) -> FittedModel:
    """The richest view that the model allows. `purpose` names what needs it, for an error: "a report"."""
    steps = chosen_steps(model)
    if not steps or not isinstance(steps[-1], BaseEstimator):
        raise InputError(f"{purpose} needs a fitted model, a Selection or a fitted GridSearch, not {model!r:.60}")
    preparation = tuple(steps[:-1])
    estimator = steps[-1]
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        name = type(estimator).__name__
        raise UnfittedError(f"{purpose} needs a fitted model, but this {name} is not fitted: call fit first") from None
    return _view_of_fitted(preparation, estimator)


def _view_of_fitted(preparation: tuple[BaseEstimator, ...], estimator: BaseEstimator) -> FittedModel:
    model_of_x = estimator._model_of_x() if isinstance(estimator, Estimator) else None
    if model_of_x is None:
        return FittedModel(preparation, estimator)
    if isinstance(model_of_x, Decomposition):
        return FittedDecomposition(preparation, estimator, model_of_x)
    return FittedFactors(preparation, estimator, model_of_x)


def last_factors_in(view: FittedModel) -> FittedFactors | None:
    """The model up to its last step with scores and loadings, as a PARAFAC before a classifier. None without one."""
    while not isinstance(view, FittedFactors):
        if not any(isinstance(step, Estimator) for step in view.preparation):
            return None
        *earlier, last = view.preparation
        view = _view_of_fitted(tuple(earlier), last)
    return view


def factors_view(model: AnyModel, purpose: str) -> FittedFactors:
    """`view_of` a model that must have scores and loadings."""
    view = view_of(model, purpose)
    if not isinstance(view, FittedFactors):
        raise InputError(f"this {view.name} has no scores or loadings: pass a fitted mwdask model that has")
    return view


def decomposition_view(model: AnyModel, purpose: str) -> FittedDecomposition:
    """`view_of` a model that must be a decomposition, or be built on one."""
    view = view_of(model, purpose)
    if not isinstance(view, FittedDecomposition):
        raise InputError(f"{purpose} needs a fitted decomposition such as PARAFAC, not {view.name}")
    return view
