"""Take the labels off the user's input, and match new input to known labels."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from math import prod
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeGuard, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import issparse

from mwdask._errors import InputError, listing
from mwdask._types import Data, Mode, Weights
from mwdask.arrays._algebra import Array, along
from mwdask.arrays._layout import Layout, coords_along, find_dim, match_labels

if TYPE_CHECKING:
    from dask.array import Array as DaskArray

CORRECTED_ATTR = "spectral_correction"  # it lists the dims that `SpectralCorrection` has corrected
_KEPT_ATTRS = ("units", "long_name", CORRECTED_ATTR)


class Labelled(NamedTuple):
    """An array with its sample mode first. `values` may be the user's own memory: never write to it."""

    values: Array  # floats in a NumPy or Dask array; NaN is missing
    weights: Array | None  # with as many modes, and broadcasts to `values`
    layout: Layout

    def samples(self, rows: Array) -> "Labelled":
        """Some of the samples, by position."""
        weights = self.weights
        if weights is not None and len(weights) > 1:
            weights = weights[rows]
        return Labelled(self.values[rows], weights, self.layout.take([rows]))


class Dissected(NamedTuple):
    """Anything array-like, taken apart in its own order of dims."""

    values: Array
    dims: tuple[str, ...]
    coords: dict[Hashable, xr.Variable]
    attrs: dict[str, str]


class _NotNumbers(InputError, TypeError):
    """scikit-learn expects a TypeError here, and our users a ValueError."""


@runtime_checkable
class _DaskCollection(Protocol):
    """Known by its task graph, since importing ``dask.array`` would slow every fit in memory."""

    @property
    def dask(self) -> Mapping[Hashable, object]: ...


# Any input


def is_lazy(values: object) -> TypeGuard["DaskArray"]:
    if values is None or isinstance(values, np.ndarray):  # the usual cases, for which a protocol's test is too slow
        return False
    return isinstance(values, _DaskCollection)


def has_labels(X: object) -> bool:
    return isinstance(X, xr.DataArray | pd.DataFrame | pd.Series)


def as_floats(values: object, what: str = "X") -> Array:
    """Float32 or float64 in native byte order, with NaN for masked cells. It copies only if it must."""
    array = _as_array(values, what)
    kind = array.dtype.kind
    if kind == "c":
        raise InputError(f"Complex data not supported: pass the real part or the magnitude of {what}")
    holds_text = kind == "O" and any(isinstance(value, str | bytes) for value in np.ravel(array))
    if kind not in "fiubO" or holds_text:
        raise InputError(f"{what} holds text or dates, not numbers: convert it, with NaN for missing values")
    dtype = np.float32 if array.dtype.type is np.float32 else np.float64
    if array.dtype != dtype:
        try:
            array = array.astype(dtype)
        except (TypeError, ValueError) as error:
            raise _NotNumbers(f"{what} holds values that are not real numbers ({error}): convert them") from error
    if isinstance(array, np.ma.MaskedArray):
        return array.filled(np.nan)
    return array if is_lazy(array) else np.asarray(array)


def _as_array(values: object, what: str) -> Array:
    """A NumPy or Dask array of any dtype. A masked array keeps its mask."""
    if issparse(values):
        raise _NotNumbers(f"{what} is sparse, which is not supported: pass {what}.toarray()")
    if isinstance(values, np.ndarray) or is_lazy(values):
        return values
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} is ragged: pad its slices with NaN to one shape") from error


def _dissect(X: object, what: str) -> Dissected:
    """The values, dims, coordinates and units of anything array-like. Messages call it `what`."""
    if isinstance(X, xr.Dataset):
        raise InputError(f"{what} is a Dataset: pass one of its variables, {listing(X.data_vars)}")
    if isinstance(X, xr.DataArray):
        return _dissect_xarray(X, what)
    if isinstance(X, pd.DataFrame | pd.Series):
        return _dissect_pandas(X, what)
    values = as_floats(X, what)
    return Dissected(values, _default_dims(values.ndim), {}, {})


def _dissect_xarray(X: xr.DataArray, what: str) -> Dissected:
    dims = tuple(str(dim) for dim in X.dims)
    if not all(isinstance(dim, str) for dim in X.dims):
        X = X.rename(dict(zip(X.dims, dims, strict=True)))
    attrs = {key: X.attrs[key] for key in _KEPT_ATTRS if isinstance(X.attrs.get(key), str)}
    return Dissected(as_floats(X.data, what), dims, coords_along(X, dims), attrs)


def _dissect_pandas(X: pd.DataFrame | pd.Series, what: str) -> Dissected:
    dims = []
    coords: dict[Hashable, xr.Variable] = {}
    for default, index in zip(_default_dims(X.ndim), X.axes, strict=True):
        dim = default if index.name is None else str(index.name)
        dims.append(dim)
        coords[dim] = xr.Variable(dim, index.to_numpy())
    is_nullable = any(not isinstance(dtype, np.dtype) for dtype in np.atleast_1d(X.dtypes))
    values = X.to_numpy(object, na_value=np.nan) if is_nullable else X.to_numpy()
    return Dissected(as_floats(values, what), tuple(dims), coords, {})


def _default_dims(count: int) -> tuple[str, ...]:
    return tuple(f"mode_{axis}" for axis in range(count))


# Training data and new data


def take_labels(X: Data, sample_dim: Mode | None = None, weights: Weights | None = None) -> Labelled:
    """Check the form of training data and split it into numbers and labels."""
    values, dims, coords, attrs = _dissect(X, "X")
    if values.ndim < 2:
        raise InputError(
            f"X must have at least two modes, but has {values.ndim}. Reshape your data to samples by variables"
        )
    if not values.size:
        empty_axis = values.shape.index(0)
        lacking = "feature" if empty_axis else "sample"
        raise InputError(
            f"X is empty along {dims[empty_axis]!r}, with 0 {lacking}(s) "
            f"(shape={values.shape}) while a minimum of 1 is required. Check the selection that made it"
        )
    if len(set(dims)) < len(dims) or "component" in (*dims, *coords):
        raise InputError(f"X has the dims {listing(dims)}: rename them so that they differ, and none is 'component'")
    samples = dims[0] if sample_dim is None else find_dim(dims, sample_dim, "sample_dim")
    if np.isnan(values.size):
        raise InputError("X has chunks of unknown size: call its compute_chunk_sizes() first")
    layout = Layout(dims, dict(zip(dims, values.shape, strict=True)), samples, coords, attrs)
    values = values.transpose(layout.inward)
    if is_lazy(values):
        layout = replace(layout, chunks=values.chunks)
    return Labelled(values, broadcast_like(weights, layout), layout)


def match(
    X: Data, known: Layout, *, owner: str, same_samples: bool = False, weights: Weights | None = None
) -> Labelled:
    """Bring new data into the order of the training data's dims and labels. Messages call the estimator `owner`.

    Its samples are free unless `same_samples` is set. Input without labels is taken by position.
    """
    if isinstance(X, xr.DataArray) and set(X.dims) == set(known.modes[1:]) and not same_samples:
        X = X.expand_dims(known.sample_dim)  # it is a single sample
    values, _, layout = take_labels(X)
    if set(layout.dims) != set(known.dims):
        both_are_named = isinstance(X, xr.DataArray) and known.dims != _default_dims(len(known.dims))
        if both_are_named or len(layout.dims) != len(known.dims):
            raise InputError(
                f"X has the dims {listing(layout.dims)}, but {owner} was fitted on {listing(known.dims)}: "
                "rename or reshape it to match"
            )
        layout = _renamed(layout, known.dims)
    values = values.transpose([layout.dims.index(dim) for dim in known.modes])

    for axis, dim in enumerate(known.modes):
        if axis == 0 and not same_samples:
            continue
        if dim in layout.coords and dim in known.coords:
            values = _reordered(values, axis, match_labels(known.index(dim), layout.index(dim), dim, "X"))
        elif layout.sizes[dim] != known.sizes[dim]:
            raise InputError(
                f"X has {prod(values.shape[1:])} features, but {owner} is expecting {prod(known.shape[1:])} "
                f"features as input: {dim!r} must have size {known.sizes[dim]}, not {layout.sizes[dim]}"
            )
    if same_samples:
        coords = dict(known.coords)
    else:
        coords = known.coords_on(*known.modes[1:]) | layout.coords_on(known.sample_dim)
    sizes = dict(zip(known.modes, values.shape, strict=True))
    matched = replace(known, sizes=sizes, coords=coords, chunks=values.chunks if is_lazy(values) else None)
    return Labelled(values, broadcast_like(weights, matched), matched)


def _renamed(layout: Layout, dims: tuple[str, ...]) -> Layout:
    """The layout with other names for its dims, by position."""
    new_names: dict[Hashable, str] = dict(zip(layout.dims, dims, strict=True))
    coords = {}
    for name, coord in layout.coords.items():
        coords[new_names.get(name, name)] = xr.Variable(new_names[coord.dims[0]], coord.values, coord.attrs)
    sizes = {new_names[dim]: size for dim, size in layout.sizes.items()}
    return Layout(dims, sizes, dims[0], coords)


def _reordered(values: Array, axis: int, order: Array | None) -> Array:
    """Apply what `match_labels` returns."""
    return values if order is None else along(values, axis, order)


# What comes with the data


def broadcast_like(weights: Weights | None, layout: Layout) -> Array | None:
    """Checked weights in the internal order, with size 1 along the modes where they are constant."""
    if weights is None:
        return None
    if isinstance(weights, Mapping):
        parts = [align(vector, layout, "weights", layout.axis(mode, "weights")) for mode, vector in weights.items()]
    else:
        parts = [align(weights, layout, "weights")]
    if not parts:
        return None
    for part in parts:
        if not is_lazy(part):  # lazy ones are checked when they are read
            check_weights(part)
    return prod(parts[1:], start=parts[0])


def check_weights(weights: Array) -> None:
    if not 0 <= weights.min() <= weights.max() < np.inf:
        raise InputError("weights must be finite and not negative: give weight 0, not NaN, to a cell to leave out")


def align(array: object, layout: Layout, what: str, axis: int | None = None) -> Array:
    """Lay an array along the data's modes: by dim name and label if it has them, or else by shape.

    A vector goes along `axis`, if that is given. The result has size 1 along the modes that the array lacks.
    """
    given = _dissect(array, what)
    values = given.values
    if axis is not None and values.ndim == 1:
        targets = [layout.modes[axis]]
    elif isinstance(array, xr.DataArray) or (has_labels(array) and set(given.dims) <= set(layout.dims)):
        targets = [find_dim(layout.dims, dim, what) for dim in given.dims]
    else:
        targets = _dims_by_shape(values.shape, layout, what)
    for position, (own_dim, dim) in enumerate(zip(given.dims, targets, strict=True)):
        size = values.shape[position]
        if own_dim in given.coords and dim in layout.coords:
            order = match_labels(layout.index(dim), given.coords[own_dim].to_index(), dim, what)
            values = _reordered(values, position, order)
        elif size not in (1, layout.sizes[dim]):
            raise InputError(f"{what} has size {size} along {dim!r}: it must have {layout.sizes[dim]}, as the data")
    values = values.transpose([targets.index(dim) for dim in layout.modes if dim in targets])
    return values[tuple(slice(None) if dim in targets else np.newaxis for dim in layout.modes)]


def _dims_by_shape(shape: tuple[int, ...], layout: Layout, what: str) -> list[str]:
    """The dims of a number, of an array with all the modes, or of a vector whose length only one dim has."""
    if len(shape) in (0, len(layout.dims)):
        return list(layout.dims[: len(shape)])
    dims = [dim for dim in layout.dims if shape == (layout.sizes[dim],)]
    if len(dims) != 1:
        raise InputError(
            f"{what} of shape {shape} cannot be laid along the data's {dict(layout.sizes)}: "
            "pass a DataArray with named dims, or an array with as many modes as the data"
        )
    return dims


def per_sample(labels: object, layout: Layout, what: str) -> Array:
    """One label of any type for each sample, in the order of the data."""
    dim = layout.sample_dim
    values = np.asarray(labels)
    index = None
    if isinstance(labels, pd.Series):
        index = labels.index
    elif isinstance(labels, xr.DataArray) and labels.ndim == 1:
        index = labels.indexes.get(labels.dims[0])
    if index is not None and dim in layout.coords:
        values = _reordered(values, 0, match_labels(layout.index(dim), index, dim, what))
    if values.shape != layout.shape[:1]:
        raise InputError(f"{what} has shape {values.shape}: give one label for each of the {layout.shape[0]} samples")
    return values
