"""From a value to the JSON that describes it and the groups that hold its arrays.

A `path` says where a value lies within the saved one, such as "/model/constraints". It names the group of an array.
"""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import DataWarning, InputError, warn
from mwdask._storable import Storable, export_state
from mwdask.constraints import Constraint
from mwdask.io._codec.kinds import Unsaved, kind_name, settings_of
from mwdask.io._codec.nodes import (
    ROOT_GROUP,
    ROW_DIM,
    ArrayNode,
    ArrayType,
    DictNode,
    Node,
    ObjectNode,
    Titles,
    UnsavedNode,
)
from mwdask.io._codec.times import OF_TIME, time_node

_AnyArray: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series | np.ndarray

_BESIDE_THE_ROOT = "/data"  # holds the arrays of the root group, where they cannot stay there


class Encoded(NamedTuple):
    """All that a store holds of a value."""

    content: Node
    limits: Node
    groups: dict[str, xr.Dataset]


@runtime_checkable
class _Named(Protocol):
    """A function or a class."""

    __name__: str


@runtime_checkable
class _Fittable(Protocol):
    """An estimator of any library."""

    def fit(self, X: object) -> object: ...


def encode(value: object, limits: object = None) -> Encoded:
    """Split a model, a result, or a collection of them into JSON and labelled arrays. `limits` go beside a model."""
    encoder = _Encoder()
    content = encoder.encode(value)
    limits_node = encoder.encode(limits, "/limits")
    try:
        xr.DataTree.from_dict(encoder.groups)
    except (ValueError, KeyError):  # a group's name or labels clash with the variables of the root
        encoder.empty_the_root()
    return Encoded(content, limits_node, encoder.groups)


class _Encoder:
    """Collects the groups of a store while it builds the JSON that refers to them."""

    def __init__(self) -> None:
        self.groups: dict[str, xr.Dataset] = {}
        self._root_node: ArrayNode | None = None

    def empty_the_root(self) -> None:
        """Move the arrays of the root to a group of their own."""
        self.groups[_BESIDE_THE_ROOT] = self.groups.pop(ROOT_GROUP)
        if self._root_node is not None:
            self._root_node["group"] = _BESIDE_THE_ROOT

    def encode(self, value: object, path: str = "", *, in_setting: bool = False) -> Node:
        """The node of any value. Within a setting, the user's own code is left out and is no error."""
        if value is None:
            return None
        if isinstance(value, str):
            return str(value)
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, OF_TIME):  # before the numbers, since NumPy's durations count as whole numbers
            return time_node(value)
        if isinstance(value, Integral):
            return int(value)
        if isinstance(value, Real):
            return _float_node(float(value))
        if isinstance(value, pd.Interval):
            return {"type": "interval", "items": self._items([value.left, value.right]), "closed": value.closed}
        if isinstance(value, xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series | np.ndarray):
            return self._array(value, path)
        if isinstance(value, list):
            return self._items(value, path, in_setting=in_setting)
        if isinstance(value, tuple):
            return {"type": "tuple", "items": self._items(value, path, in_setting=in_setting)}
        if isinstance(value, set):
            return {"type": "set", "items": self._items(value, path, in_setting=in_setting)}
        if isinstance(value, range):
            return {"type": "range", "items": [value.start, value.stop, value.step]}
        if isinstance(value, slice):
            return {"type": "slice", "items": self._items([value.start, value.stop, value.step], path)}
        if isinstance(value, Mapping):
            return self._dict(value, path, in_setting=in_setting)

        kind = kind_name(value)
        if kind is None:
            return self._unsaved(value, path, in_setting=in_setting)
        return self._object(value, kind, path)

    def _items(self, items: Iterable[object], path: str = "", *, in_setting: bool = False) -> list[Node]:
        return [self.encode(item, f"{path}/{position}", in_setting=in_setting) for position, item in enumerate(items)]

    def _dict(self, mapping: Mapping[Hashable, object], path: str, *, in_setting: bool = False) -> DictNode:
        pairs = []
        for position, (key, item) in enumerate(mapping.items()):
            pairs.append([self.encode(key), self.encode(item, f"{path}/{position}", in_setting=in_setting)])
        return {"type": "dict", "items": pairs}

    # Objects

    def _object(self, value: object, kind: str, path: str) -> ObjectNode:
        settings = {}
        for name, setting in settings_of(value, kind).items():
            settings[name] = self.encode(setting, f"{path}/{name}", in_setting=True)
        return {"type": "object", "kind": kind, "settings": settings, "state": self._state(value, path)}

    def _state(self, value: object, path: str) -> dict[str, Node] | None:
        state = export_state(value) if isinstance(value, Storable) else None
        if state is None:
            return None
        nodes = {}
        for name, item in state.items():
            # The data get the object's own group. The underscore keeps the rest apart from settings of the same name.
            nodes[name] = self.encode(item, path if name == "data" else f"{path}/{name}_")
        return nodes

    def _unsaved(self, value: object, path: str, *, in_setting: bool) -> UnsavedNode | None:
        """What remains of an object whose class a store may not name."""
        if _belongs_to_this_process(value):
            return None
        description = _description(value)
        if not in_setting or isinstance(value, _Fittable):
            raise InputError(f"a {description} cannot be saved: a store holds mwdask's models, results and arrays")
        warn(DataWarning(f"{description} is your own code, which a store cannot hold: set it again after loading"))
        place: list[object] = [None, None]
        if isinstance(value, Constraint):
            place = [value.components, value.labels]
        return {"type": "unsaved", "value": description, "place": self._items(place, path)}

    # Arrays

    def _array(self, value: _AnyArray, path: str) -> ArrayNode:
        data = _as_dataset(value)
        group = ROOT_GROUP + path[1:].replace("/", ".")
        self.groups[group] = _storable(data)
        node: ArrayNode = {
            "type": _array_type(value),
            "group": group,
            **self._titles(value),
            "odd": self._odd_labels(data),
            "attrs": self._dict(data.attrs, f"{path}/attrs"),
            "variables": [str(name) for name in data.data_vars],
        }
        not_dates = [str(name) for name, own in data.variables.items() if "calendar" in own.attrs]
        if not_dates:
            node["not_dates"] = not_dates
        if not path:
            self._root_node = node
        return node

    def _titles(self, value: _AnyArray) -> Titles:
        titles: Titles = {}
        if isinstance(value, np.ndarray):
            titles["name"] = None
        if isinstance(value, xr.DataArray | pd.Series):
            titles["name"] = self.encode(value.name)
        if isinstance(value, pd.DataFrame | pd.Series):
            titles["columns"] = self._items(_as_frame(value).columns)
            titles["index"] = self.encode(value.index.name)
        return titles

    def _odd_labels(self, data: xr.Dataset) -> dict[str, list[Node]]:
        """The values of each variable that zarr holds as text although they are not, such as tuples or a mixture."""
        odd = {}
        for name, variable in data.variables.items():
            if not _is_stored_as_text(variable):
                continue
            items = np.ravel(_values_of(variable)).tolist()
            if not all(isinstance(item, str) for item in items):
                odd[str(name)] = [self.encode(_without_bytes(item)) for item in items]
        return odd


def _float_node(number: float) -> Node:
    if np.isfinite(number):
        return number
    return {"type": "float", "value": str(number)}


def _belongs_to_this_process(value: object) -> bool:
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return True

    from distributed import Client  # slow to import

    return isinstance(value, Client)


def _description(value: object) -> str:
    if isinstance(value, Unsaved):
        return value.description
    if isinstance(value, _Named):
        return value.__name__
    return type(value).__name__


def _array_type(value: _AnyArray) -> ArrayType:
    if isinstance(value, xr.Dataset):
        return "Dataset"
    if isinstance(value, xr.DataArray):
        return "DataArray"
    if isinstance(value, pd.DataFrame):
        return "DataFrame"
    if isinstance(value, pd.Series):
        return "Series"
    return "ndarray"


def _as_dataset(value: _AnyArray) -> xr.Dataset:
    if isinstance(value, xr.Dataset):
        return value
    if isinstance(value, pd.DataFrame | pd.Series):
        return _table_as_dataset(_as_frame(value))
    if isinstance(value, np.ndarray):
        value = xr.DataArray(value, dims=[f"dim_{axis}" for axis in range(value.ndim)])
    if not value.name or value.name in value.coords or value.name in value.dims:
        return value.to_dataset(name="values")
    return value.to_dataset(name=str(value.name))


def _as_frame(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    return table.to_frame() if isinstance(table, pd.Series) else table


def _table_as_dataset(table: pd.DataFrame) -> xr.Dataset:
    """A variable for each column, under its title unless two names would clash."""
    names = [str(title) for title in table.columns]
    if ROW_DIM in names or len(set(names)) < len(names):
        names = [f"column_{position}" for position in range(len(names))]
    variables = {}
    for name, (_, column) in zip(names, table.items(), strict=True):
        variables[name] = (ROW_DIM, column.to_numpy())
    rows = xr.Coordinates({ROW_DIM: table.index.to_numpy()}, indexes={})
    return xr.Dataset(variables).assign_coords(rows)


def _storable(data: xr.Dataset) -> xr.Dataset:
    """The Dataset with safe names, only those attributes that are text, and text in place of objects."""
    variables = {}
    coords = {}
    for name, variable in data.variables.items():
        dims = tuple(_escape(dim) for dim in variable.dims)
        attrs = {key: item for key, item in variable.attrs.items() if isinstance(key, str) and isinstance(item, str)}
        values = _values_of(variable)
        if _is_stored_as_text(variable):
            texts = [str(item) for item in np.ravel(values).tolist()]
            values = np.array(texts, object).reshape(values.shape)
        if name in data.coords:
            coords[_escape(name)] = (dims, values, attrs)
        else:
            variables[_escape(name)] = (dims, values, attrs)
    return xr.Dataset(variables, coords)


def _is_stored_as_text(variable: xr.Variable) -> bool:
    """Whether it holds objects, bytes or strings."""
    return _values_of(variable).dtype.kind in "OUST"


def _values_of(variable: xr.Variable) -> np.ndarray:
    """A NumPy or Dask array. Times with a zone become objects, since NumPy's own would lose it."""
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        return np.asarray(variable.to_index(), object)
    return variable.data if variable.chunks else variable.values


def _without_bytes(label: object) -> object:
    return label.decode("latin-1") if isinstance(label, bytes) else label


def _escape(name: object) -> str:
    """A percent-encoded name, which every file system and zarr accept."""
    text = quote(str(name), safe="").replace(".", "%2E")
    if text.startswith("_"):
        return "%5F" + text[1:]
    return text
