"""A digest of the user's own functions and classes in a model, with everything that they can reach.

Stored fits are reused only under the same digest. So where it errs, it must err by changing.
"""

import dis
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial  # noqa: TID251 - users' classes may have one
from hashlib import sha256
from importlib import import_module
from numbers import Number
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

from mwdask._errors import DataWarning, warn
from mwdask.arrays._labelled import is_lazy
from mwdask.validation._digest import DIGITS, NOT_OF_THE_STUDY, digest

# Code of these packages is known by its name.
_LIBRARIES = sys.stdlib_module_names | {
    *("mwdask", "mwdask_kernels"),
    *("numpy", "scipy", "sklearn", "pandas", "xarray", "dask", "distributed", "numba"),
}
_FOLDERS_OF_INSTALLED = {"site-packages", "dist-packages"}
_SUFFIXES_OF_CODE = {".py", ".so", ".pyd"}
_REACH_ANYTHING = {"eval", "exec", "globals", "__import__", "import_module", "modules"}  # names in a function's code
_PICKLE_PROTOCOL = 4

_Plain = None | str | bytes | Number | np.generic
_Arrays = np.ndarray | pd.Index | pd.Series | pd.DataFrame | xr.DataArray


class _OpaqueError(Exception):
    """There is no telling what some code does. The message says which."""


def code_digest(settings: object) -> str:
    """Of the user's code in a model or a setting. It is "" if there is none, and ever new if it cannot be known."""
    parts = list(_own_parts(settings))
    if not parts:
        return ""
    try:
        return _Reach().digest(parts)[:DIGITS]
    except (_OpaqueError, RecursionError) as error:
        cause = error if isinstance(error, _OpaqueError) else "objects that are nested very deeply"
        message = f"your code uses {cause}, so a change in it could go unnoticed: the store's fits are not reused"
        warn(DataWarning(message))
        return uuid.uuid4().hex[:DIGITS]


def _own_parts(value: object) -> Iterator[object]:
    """What a setting holds besides data and the libraries' own models, which `digest` tells apart."""
    if isinstance(value, _Plain | _Arrays) or is_lazy(value) or _is_named_by_library(value):
        return
    is_users = not _is_library(type(value).__module__) or isinstance(value, FrozenEstimator)
    if is_users or (callable(value) and not isinstance(value, partial)):
        yield value
        return
    for member in _members(value):
        yield from _own_parts(member)


def _members(value: object) -> Iterable[object]:
    if isinstance(value, Mapping):
        return value.values()
    if isinstance(value, list | tuple | set):
        return value
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, BaseEstimator):
        return [setting for name, setting in value.get_params(deep=False).items() if name not in NOT_OF_THE_STUDY]
    return _attributes(value).values()


def _attributes(value: object) -> Mapping[str, object]:
    try:
        return vars(value)
    except TypeError:
        return {}


def _is_library(module_name: object) -> bool:
    return str(module_name).partition(".")[0] in _LIBRARIES


def _is_named_by_library(value: object) -> bool:
    """Whether it is a class or a function that a library defines, and does not merely wrap."""
    if isinstance(value, type):
        return _is_library(value.__module__)
    if isinstance(value, FunctionType):
        is_made_for_a_call = "<locals>" in value.__qualname__
        written_in = value.__globals__.get("__name__")
        return _is_library(value.__module__) and _is_library(written_in) and not is_made_for_a_call
    return callable(value) and any(value is function for function in vars(np).values())


class _Reach:
    """Digests of objects, which cover all that the objects refer to."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, str]] = {}  # by id. The object is held, so that its id stays its own

    def digest(self, value: object) -> str:
        if isinstance(value, _Plain) and _is_library(type(value).__module__):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"  # until it is finished
            text = " ".join(self.digest(part) for part in self._parts(value))
            self._known[id(value)] = value, sha256(text.encode()).hexdigest()
        return self._known[id(value)][1]

    def _parts(self, value: object) -> Iterable[object]:
        """What stands for an object."""
        if type(value) in (list, tuple) and isinstance(value, list | tuple):
            return type(value).__name__, *value
        if isinstance(value, set | frozenset):
            return "set", *sorted(map(self.digest, value))
        if type(value) is dict:
            return "dict", *value.items()
        if isinstance(value, np.ndarray) and value.dtype == object:
            return value.shape, *value.flat
        if isinstance(value, _Arrays) or is_lazy(value):
            return "array", digest(value)
        if isinstance(value, ModuleType):
            return _parts_of_module(value)
        if isinstance(value, type):
            return _parts_of_class(value)
        if isinstance(value, FunctionType):
            return _parts_of_function(value)
        return _parts_of_object(value)


def _parts_of_module(module: ModuleType) -> Iterable[object]:
    if _is_library(module.__name__):
        return [module.__name__]
    if _is_installed_or_compiled(module.__name__):
        return module.__name__, _files_of_package(module.__name__)
    names = {name: value for name, value in vars(module).items() if not name.startswith("__")}
    if "__path__" in vars(module):  # a package, of which some modules may be imported later
        return names, _files_of_package(module.__name__)
    return [names]


def _parts_of_class(kind: type) -> Iterable[object]:
    if _is_library(kind.__module__):
        return kind.__module__, kind.__qualname__
    if _is_installed_or_compiled(kind.__module__):
        return kind.__module__, kind.__qualname__, _files_of_package(kind.__module__)
    members = {}
    for name, member in vars(kind).items():
        is_bookkeeping = name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType)
        if not is_bookkeeping:
            members[name] = member
    return kind.__qualname__, kind.__bases__, members


def _parts_of_function(function: FunctionType) -> Iterable[object]:
    if _is_named_by_library(function):
        return function.__module__, function.__qualname__
    held = function.__defaults__, function.__kwdefaults__, function.__closure__, vars(function)
    module_name = function.__globals__.get("__name__", "")  # `__module__` may be that of a function which it wraps
    if _is_library(module_name):
        return module_name, function.__code__.co_qualname, held
    if _is_installed_or_compiled(module_name):
        return module_name, function.__code__.co_qualname, _files_of_package(module_name), held
    return function.__code__, held, list(_outer_values(function.__code__, function))


def _outer_values(code: CodeType, function: FunctionType) -> Iterator[object]:
    """The global values that some code names and the modules that it imports, also in its inner functions."""
    unbounded = _REACH_ANYTHING.intersection(code.co_names)
    if unbounded:
        raise _OpaqueError(f"{min(unbounded)} in {function.__qualname__}")
    instructions = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for position, step in enumerate(instructions):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield function.__globals__.get(step.argval)
        elif step.opname == "IMPORT_NAME":
            level = instructions[position - 2].argval  # the dots of a relative import
            yield _imported("." * level + step.argval, function)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _outer_values(constant, function)


def _imported(name: str, function: FunctionType) -> ModuleType | None:
    if _is_library(name):
        return None
    try:
        return import_module(name, function.__globals__.get("__package__"))
    except ImportError:
        return None


def _parts_of_object(value: object) -> Iterable[object]:
    if isinstance(value, CodeType):
        return value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, value.co_varnames
    if isinstance(value, CellType):
        return _contents(value)
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, Mapping) and _is_library(type(value).__module__):
        return type(value), dict(value)
    if "__wrapped__" in _attributes(value) and _is_library(type(value).__module__):  # such as a compiled function
        return type(value), _attributes(value)["__wrapped__"]
    return _parts_for_pickling(value)


def _contents(cell: CellType) -> list[object]:
    try:
        return [cell.cell_contents]
    except ValueError:  # its variable has no value yet
        return []


def _parts_for_pickling(value: object) -> Iterable[object]:
    """Those from which pickle would make the object again."""
    try:
        recipe = value.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception as error:  # each class refuses in its own way
        raise _OpaqueError(f"a {type(value).__name__}, whose contents cannot be read") from error
    if isinstance(recipe, str):  # it is known by its name
        module_name = getattr(value, "__module__", None) or "builtins"
        files = None if _is_library(module_name) else _files_of_package(module_name)
        return type(value), module_name, recipe, files
    return type(value), *(list(part) if isinstance(part, Iterator) else part for part in recipe)


def _file_of(module_name: str) -> Path | None:
    file = _attributes(sys.modules.get(module_name)).get("__file__")
    return Path(file) if isinstance(file, str) else None


def _is_installed_or_compiled(module_name: str) -> bool:
    file = _file_of(module_name)
    if file is None or module_name == "__main__":
        return False
    return file.suffix != ".py" or not _FOLDERS_OF_INSTALLED.isdisjoint(file.parts)


def _files_of_package(module_name: str) -> str:
    """The names, sizes and times of the code files of the whole package that a module belongs to."""
    top = _file_of(module_name.partition(".")[0]) or _file_of(module_name)
    if top is None:
        raise _OpaqueError(f"the module {module_name}, which has no file")
    files = sorted(top.parent.rglob("*")) if top.stem == "__init__" else [top]
    statuses = {file: file.stat() for file in files if file.suffix in _SUFFIXES_OF_CODE}
    return digest([(file.name, status.st_size, status.st_mtime_ns) for file, status in statuses.items()])
