"""Short digests that tell whether two studies have the same data, model and splits.

A value is described in terms that JSON can hold, and that text is hashed. The stores of earlier releases hold such
digests, so the description of a value must never change.
"""

import dataclasses
import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from hashlib import sha256
from numbers import Integral, Real
from types import CodeType, FunctionType
from typing import Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import is_lazy
from mwdask.validation._checksum import checksum

DIGITS = 16  # hexadecimal ones, of a digest
_DEEPEST = 20  # levels of nesting, which ends the description of an object that holds itself
NOT_OF_THE_STUDY = ("client", "store")  # settings that say where a study runs, and not what it finds
_TIME_UNITS = ("ns", "us", "ms", "s", "D")  # pandas 2 and 3 choose different ones for the same dates

Description: TypeAlias = "str | float | Sequence[Description] | _Times | None"
Describe: TypeAlias = Callable[[object], Description]  # it describes a part of a value, one level deeper


@runtime_checkable
class _HasSettings(Protocol):
    """An estimator by scikit-learn's convention, which asks for no base class."""

    def get_params(self, deep: bool) -> dict[str, object]: ...


@runtime_checkable
class _Named(Protocol):
    """Such as a compiled function."""

    __qualname__: str


@dataclasses.dataclass
class _Times:
    """Dates or durations. They become text last, in a unit of one's choice."""

    values: Array

    def as_text(self, unit: str) -> list[str]:
        """In their own unit, if the other cannot hold them."""
        converted = self.values.astype(f"{self.values.dtype.kind}8[{unit}]")
        is_exact = np.array_equal(converted.astype(self.values.dtype), self.values, equal_nan=True)
        return [str(item) for item in np.ravel(converted if is_exact else self.values)]


def digest(value: object) -> str:
    return _hashed(_describe(value, depth=0), _TIME_UNITS[0])


def digests(value: object) -> list[str]:
    """`digest`, and then those that stores may hold for the same value with its times in another unit."""
    description = _describe(value, depth=0)
    return list(dict.fromkeys(_hashed(description, unit) for unit in _TIME_UNITS))


def _hashed(description: Description, time_unit: str) -> str:
    return sha256(_as_text(description, time_unit).encode()).hexdigest()[:DIGITS]


def _as_text(description: Description, time_unit: str = _TIME_UNITS[0]) -> str:
    return json.dumps(description, default=partial(_Times.as_text, unit=time_unit))


def _describe(value: object, depth: int) -> Description:
    if depth > _DEEPEST:
        return None
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value)

    describe = partial(_describe, depth=depth + 1)
    if isinstance(value, Mapping):
        entries = [[describe(key), describe(item)] for key, item in value.items()]
        return sorted(entries, key=_as_text)
    if isinstance(value, frozenset) and any(isinstance(item, str) for item in value):
        value = set(value)  # its own order differs between processes
    if isinstance(value, set):
        return sorted(map(describe, value), key=_as_text)
    if isinstance(value, list | tuple | range):
        return [describe(item) for item in value]

    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return describe(np.asarray(value))
    if isinstance(value, pd.DataFrame | pd.Series):
        labels = [describe(axis.to_numpy()) for axis in value.axes]
        return [describe(value.to_numpy()), *labels]
    if isinstance(value, xr.DataArray):
        coords = {name: coord.values for name, coord in value.coords.items()}
        return [describe(value.dims), describe(value.data), describe(coords)]
    if isinstance(value, np.ndarray) or is_lazy(value):
        return _describe_array(cast(Array, value))

    if isinstance(value, FunctionType):
        return [value.__qualname__, describe([value.__code__, value.__defaults__, _outer_values(value)])]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), describe(value.co_consts), value.co_names]
    if isinstance(value, partial):
        return describe([value.func, value.args, value.keywords])
    return _describe_object(value, describe)


def _describe_array(array: Array) -> Description:
    if array.dtype.kind in "fiub":
        return [array.shape, checksum(array)]
    if array.dtype.kind in "mM":
        return [array.shape, _Times(np.asarray(array))]
    return [array.shape, [str(item) for item in np.ravel(array)]]


def _outer_values(function: FunctionType) -> list[object]:
    """What a function reads from outside: the values that it encloses, and the plain global ones that it names."""
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    return enclosed + [item for item in named if isinstance(item, Real | str | tuple | slice | np.ndarray)]


def _describe_object(value: object, describe: Describe) -> Description:
    if isinstance(value, type):
        return value.__qualname__
    try:
        attributes = vars(value)
    except TypeError:  # a built-in object, which shows no attributes
        return value.__qualname__ if isinstance(value, _Named) else repr(value)
    if isinstance(value, _HasSettings):
        attributes = _without_defaults(value.get_params(deep=False), type(value))
    elif dataclasses.is_dataclass(value):
        attributes = _without_defaults(attributes, type(value))
    return [type(value).__name__, describe(attributes)]


def _without_defaults(settings: Mapping[str, object], kind: type) -> dict[str, object]:
    """Defaults are left out, so that a setting which a later version adds changes nothing."""
    defaults = {name: parameter.default for name, parameter in inspect.signature(kind).parameters.items()}
    changed = {}
    for name, setting in settings.items():
        if name in NOT_OF_THE_STUDY:
            continue
        default = defaults.get(name)
        is_default = type(setting) is type(default) and setting == default
        if not is_default:
            changed[name] = setting
    return changed
