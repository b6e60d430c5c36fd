"""Which models, and which arguments, suit a validation that leaves out cells."""

from sklearn.base import BaseEstimator

from mwdask._errors import InputError
from mwdask.fitting._traits import Predicts
from mwdask.validation.cells._em import EM
from mwdask.view._settings import traits_of


def judges_samples(model: BaseEstimator, cv: object) -> bool:
    """Whether the model is to be validated as a one-class classifier. With `EM`, SIMCA is validated as a PCA."""
    return traits_of(model).predicts is Predicts.MEMBERSHIP and not isinstance(cv, EM)


def refuse_groups(groups: object) -> None:
    if groups is not None:
        raise InputError("a decomposition leaves out cells, not groups of samples: use EM(unit=...) instead")
