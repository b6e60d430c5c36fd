"""What a study may ask of a model that it is going to fit: its traits, its sizes, and the plan of a fit."""

from collections.abc import Sequence

from sklearn.base import BaseEstimator, is_classifier, is_regressor

from mwdask._types import Data, Mode, Ranks, Size, Weights
from mwdask.arrays._checked import Checked
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._layout import Layout
from mwdask.decomposition._base import Decomposition
from mwdask.decomposition.tucker._estimator import Tucker
from mwdask.fitting._estimator import Estimator
from mwdask.fitting._fit import Fit
from mwdask.fitting._pipelines import Search, final_step, unwrap
from mwdask.fitting._plan import Plan
from mwdask.fitting._solver import Params
from mwdask.fitting._traits import Components, Predicts, Traits
from mwdask.preprocessing._base import Transformer


def traits_of(model: BaseEstimator) -> Traits:
    """Those of the estimator at the end of any Pipelines. Of a search or another library's, only what it predicts."""
    estimator = final_step(model)
    if isinstance(estimator, Estimator):
        return estimator._own_traits()
    if isinstance(estimator, BaseEstimator) and is_regressor(estimator):
        return Traits(Components.NONE, predicts=Predicts.NUMBERS)
    if isinstance(estimator, BaseEstimator) and is_classifier(estimator):
        return Traits(Components.NONE, predicts=Predicts.CLASSES)
    return Traits(Components.NONE)


def is_regression(model: BaseEstimator) -> bool:
    return traits_of(model).predicts is Predicts.NUMBERS


def is_classification(model: BaseEstimator) -> bool:
    return traits_of(model).predicts is Predicts.CLASSES


def sample_dim_of(model: BaseEstimator) -> Mode | None:
    """That of the first step that names one."""
    for step in unwrap(model).steps:
        if isinstance(step, Transformer | Estimator | Search) and step.sample_dim is not None:
            return step.sample_dim
    return None


def training_data(estimator: Estimator, X: Data, weights: Weights | None) -> Labelled:
    """X as the estimator's `fit` would take it."""
    return estimator._take(X, weights)


def joined(model: BaseEstimator, X: Data, weights: Weights | None) -> tuple[Data, Weights | None]:
    """X and its weights as arrays from which a study can take samples, if the model gets them as slabs."""
    steps = unwrap(model).steps
    first = steps[0] if steps else None
    if isinstance(first, Search):
        return joined(first.model, X, weights)
    if isinstance(first, Estimator):
        return first._joined(X, weights)
    return X, weights


def candidate_sizes(estimator: Decomposition[Params], max_components: Size, layout: Layout) -> Sequence[Size]:
    """The values of `n_components` to compare, the smallest first. Not for a model with a rank for each mode."""
    return estimator._candidate_sizes(max_components, layout)


def requested_ranks(estimator: Tucker, layout: Layout) -> Ranks:
    """Its `n_components` in the internal order, not yet checked against the sizes of the modes."""
    return estimator._wanted_ranks(layout)


def plan_of(estimator: Decomposition[Params], data: Checked) -> Plan[Params]:
    """Its settings, checked against the data. A study fits the plan to many parts of them, with no labels."""
    return estimator._plan(data)


def fit_to_checked(estimator: Decomposition[Params], data: Checked) -> Decomposition[Params]:
    """`fit`, for data that a study has checked already."""
    plan = estimator._plan(data)
    fit: Fit[Params] = plan.fit(data.operand)
    return estimator._adopt(data, plan, fit)
