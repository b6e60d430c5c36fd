"""What a selection, a search and a monitor share: each holds a fitted model, and stands for it."""

from sklearn.base import BaseEstimator

from mwdask._errors import InputError


class Choice:
    """Base of the results that compare models and hold the best one."""

    def _chosen_model(self) -> BaseEstimator:
        """The fitted estimator or Pipeline that won. It raises an InputError if there is none."""
        raise NotImplementedError


def winner_if_any(value: object) -> object:
    """The model that a choice stands for. Anything else comes back as it is, as does a choice without a winner."""
    if not isinstance(value, Choice):
        return value
    try:
        return winner_if_any(value._chosen_model())
    except InputError:
        return value
