"""What a model can be wrapped in: a Pipeline, or a choice among models. Only this module unwraps them."""

from copy import copy
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from mwdask._choice import Choice
from mwdask._errors import InputError
from mwdask._types import Data


class UnfittedError(InputError, NotFittedError):
    """scikit-learn's users expect the one kind of error, and ours the other."""


class Search(Choice, BaseEstimator):
    """A choice that is an estimator too, so that a validation can repeat it in each segment."""

    model: BaseEstimator
    cv: object


@runtime_checkable
class _ForeignSearch(Protocol):
    """A fitted search of scikit-learn. They share no public base class."""

    best_estimator_: BaseEstimator


AnyModel: TypeAlias = BaseEstimator | Choice  # an estimator, a Pipeline, a Selection or a GridSearch


class Unwrapped(NamedTuple):
    """A model with its Pipelines opened, however deeply they are nested."""

    preparation: tuple[BaseEstimator, ...]  # the steps before the last, without those that pass the data through
    estimator: BaseEstimator
    prefix: str  # what precedes the name of one of the estimator's parameters, such as "pls__"

    @property
    def steps(self) -> tuple[BaseEstimator, ...]:
        """The preparation and the estimator, in order."""
        if is_passthrough(self.estimator):
            return self.preparation
        return (*self.preparation, self.estimator)

    def prepare(self, X: Data) -> Data:
        """X as the estimator gets it from the fitted preparation."""
        for step in self.preparation:
            X = step.transform(X)
        return X


def unwrap(model: BaseEstimator) -> Unwrapped:
    """Open any Pipelines. Anything else, a search too, is its own last step."""
    if not isinstance(model, Pipeline) or not model.steps:
        return Unwrapped((), model, "")
    *earlier, (name, last) = model.steps
    preparation = [inner for _, step in earlier for inner in unwrap(step).steps]
    end = unwrap(last)
    return Unwrapped((*preparation, *end.preparation), end.estimator, f"{name}__{end.prefix}")


def fit_with(model: BaseEstimator, X: Data, y: Data | None, **options: object) -> BaseEstimator:
    """Fit a model, and give its last step those of the options that are not None."""
    prefix = unwrap(model).prefix
    addressed = {prefix + name: value for name, value in options.items() if value is not None}
    if not prefix or not addressed:
        return model.fit(X, y, **addressed)
    with config_context(enable_metadata_routing=False):  # routing refuses arguments that are addressed to a step
        return model.fit(X, y, **addressed)


def final_step(model: BaseEstimator) -> BaseEstimator:
    """The estimator at the end of any Pipelines."""
    return unwrap(model).estimator


def with_final_step(model: BaseEstimator, estimator: BaseEstimator) -> BaseEstimator:
    """The model with another estimator at the end of any Pipelines. It shares the earlier steps."""
    if not isinstance(model, Pipeline) or not model.steps:
        return estimator
    *earlier, (name, last) = model.steps
    pipeline = copy(model)
    pipeline.steps = [*earlier, (name, with_final_step(last, estimator))]
    return pipeline


def is_passthrough(step: object) -> bool:
    """Whether a step of a Pipeline is one of scikit-learn's two ways to do nothing."""
    return step is None or (isinstance(step, str) and step == "passthrough")


def chosen_steps(model: AnyModel) -> list[BaseEstimator]:
    """The estimators of a model in order, with every choice replaced by the steps of its winner."""
    steps = []
    for step in unwrap(model).steps:
        if isinstance(step, Choice):
            steps += chosen_steps(step._chosen_model())
        elif isinstance(step, _ForeignSearch):
            steps += chosen_steps(step.best_estimator_)
        else:
            steps.append(step)
    return steps


def model_to_refit(model: AnyModel, repeat_search: bool = False) -> BaseEstimator:
    """The estimator or Pipeline whose settings a study takes: a choice stands for its winner.

    With `repeat_search` a search stands for itself, since an honest error of prediction must include the choosing.
    """
    last = final_step(model)
    if not isinstance(last, Choice) or (repeat_search and isinstance(last, Search)):
        return model
    return with_final_step(model, model_to_refit(last._chosen_model(), repeat_search))
