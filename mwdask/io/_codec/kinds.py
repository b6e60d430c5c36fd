"""The classes that a store may name, and what takes the place of those that it may not."""

import dataclasses
from importlib import import_module
from typing import NoReturn

from mwdask._errors import InputError
from mwdask._public import LAZY_NAMES, import_public
from mwdask.arrays._algebra import Array
from mwdask.constraints import ColumnConstraint

_SUBPACKAGES = ("constraints", "preprocessing")  # a store puts these before the names of their classes

# scikit-learn's splitters have no `get_params`, so their settings are listed here.
_K_FOLD_SETTINGS = ("n_splits", "shuffle", "random_state")
_SPLITTER_SETTINGS = {
    "GroupKFold": _K_FOLD_SETTINGS,
    "KFold": _K_FOLD_SETTINGS,
    "StratifiedGroupKFold": _K_FOLD_SETTINGS,
    "StratifiedKFold": _K_FOLD_SETTINGS,
    "LeaveOneGroupOut": (),
    "LeaveOneOut": (),
}
_SKLEARN_HOMES = {"Pipeline": "sklearn.pipeline"} | dict.fromkeys(_SPLITTER_SETTINGS, "sklearn.model_selection")


def find_kind(name: str) -> type | None:
    """The class that a store calls `name`, if it is one of our public ones or of a few from scikit-learn."""
    found = _find_public(name)
    return found if isinstance(found, type) else None


def _find_public(name: str) -> object:
    if name in _SKLEARN_HOMES:
        return getattr(import_module(_SKLEARN_HOMES[name]), name)
    package, _, bare_name = name.rpartition(".")
    if not package and bare_name in LAZY_NAMES:
        return import_public(bare_name)
    if package in _SUBPACKAGES:
        module = import_module(f"mwdask.{package}")
        if bare_name in module.__all__:
            return getattr(module, bare_name)
    return None


def kind_name(value: object) -> str | None:
    """The name under which a store holds the class of `value`. A user's subclass has none."""
    bare_name = type(value).__name__
    for name in [bare_name, *(f"{package}.{bare_name}" for package in _SUBPACKAGES)]:
        if find_kind(name) is type(value):
            return name
    return None


def settings_of(value: object, kind: str) -> dict[str, object]:
    """The arguments with which the class that a store calls `kind` builds `value` again."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}

    from sklearn.base import BaseEstimator  # slow to import, and a store of arrays does not need it

    if isinstance(value, BaseEstimator):
        return value.get_params(deep=False)
    return {name: getattr(value, name) for name in _SPLITTER_SETTINGS.get(kind, ())}


@dataclasses.dataclass(repr=False)
class Unsaved(ColumnConstraint):
    """In a loaded model, this takes the place of a function or a constraint that was the user's own code."""

    description: str

    def __repr__(self) -> str:
        return f"<not saved: {self.description}>"

    def __call__(self, *arguments: object) -> NoReturn:
        raise InputError(f"{self.description} was your own code, and was not saved: set it again with set_params")

    def project(self, target: Array, weights: Array, coords: Array) -> NoReturn:
        self()
