"""What all transformers share: labels come off, the numbers change, and the labels go back on."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import prod
from typing import Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import InputError
from mwdask._frames import FrameOutput, Transformed
from mwdask._storable import State, Storable, stored_data
from mwdask._types import Data, Mode, Modes
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import infinite_error
from mwdask.arrays._labelled import Labelled, is_lazy, match, take_labels
from mwdask.arrays._layout import Layout

Learnt = dict[str, Array]  # arrays that broadcast to the data, by the names that they have in a store


class KeepsColumns(FrameOutput):
    """Base of the steps whose result has the modes of their input."""

    def _as_frame(self, result: Transformed, X: object) -> pd.DataFrame:
        """Labels stay as they are, since later steps may need the wavelengths."""
        if isinstance(result, xr.DataArray):
            return result.to_pandas()
        return result if isinstance(result, pd.DataFrame) else super()._as_frame(result, X)


class Transformer(Storable, KeepsColumns, BaseEstimator):
    """Base of the preprocessing steps. A subclass works on a `Labelled`, whose samples are axis 0."""

    sample_dim: Mode | None

    def _learn(self, data: Labelled) -> Learnt:
        """What `_apply` needs of the training data. It finds that in `self._learnt`."""
        return {}

    def _apply(self, data: Labelled) -> Array:
        raise NotImplementedError

    def _attrs_after(self, attrs: Mapping[str, str], undone: bool) -> Mapping[str, str]:
        """The attributes of the result, from those of the training data."""
        return attrs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Data, y: Data | None = None) -> Self:
        """Learn the dims and labels of the training data, and any statistics that the step needs.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            With at least two modes. NaN is missing.
        y : ignored

        Returns
        -------
        self
        """
        data = take_labels(X, self.sample_dim)
        _refuse_infinite(data)
        self._adopt(data.layout, self._learn(data))
        return self

    def _adopt(self, layout: Layout, learnt: Learnt) -> None:
        self._layout = layout
        self._learnt = learnt
        self.n_features_in_ = prod(layout.shape[1:])

    def transform(self, X: Data) -> Transformed:
        """Apply the step to any samples.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            With the variables of the training data.

        Returns
        -------
        ndarray, DataFrame or DataArray
            Of the kind and with the dims of `X`. A Dask array stays lazy.
        """
        return self._map_values(self._apply, X)

    def _map_values(self, function: Callable[[Labelled], Array], X: Data, undone: bool = False) -> Transformed:
        check_is_fitted(self)
        data = match(X, self._layout, owner=type(self).__name__)
        _refuse_infinite(data)
        layout = replace(data.layout, attrs=self._attrs_after(data.layout.attrs, undone))
        return _like_input(function(data), layout, X)

    def _column_names(self, input_features: ArrayLike | None) -> list[str]:
        layout = self._layout
        if input_features is not None:
            return [str(name) for name in np.ravel(input_features)]
        if len(layout.dims) == 2 and layout.dims[1] in layout.coords:
            return [str(label) for label in layout.index(layout.dims[1])]
        return [f"x{column}" for column in range(prod(layout.sizes[dim] for dim in layout.dims[1:]))]

    def _export(self) -> State:
        layout = self._layout
        variables = {name: xr.Variable(layout.modes, array).squeeze() for name, array in self._learnt.items()}
        return {"data": xr.Dataset(variables, layout.coords), "layout": layout.export()}

    def _restore(self, state: State) -> None:
        data = stored_data(state)
        layout = Layout.restore(cast(Mapping[str, object], state["layout"]), data)
        learnt = {str(name): array.variable.set_dims(layout.modes).values for name, array in data.items()}
        self._adopt(layout, learnt)


class Invertible(Transformer):
    """Base of the steps that can be undone."""

    def _invert(self, data: Labelled) -> Array:
        raise NotImplementedError

    def inverse_transform(self, X: Data) -> Transformed:
        """Undo `transform`.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Transformed data, or a model of them. A step that treats each sample by its own statistics takes only
            the training samples, in their order.

        Returns
        -------
        ndarray, DataFrame or DataArray
            Of the kind and with the dims of `X`.
        """
        return self._map_values(self._invert, X, undone=True)

    def _require_training_samples(self, data: Labelled) -> None:
        """What was learnt of each sample says nothing of any other."""
        if not _same_samples(data.layout, self._layout):
            raise InputError(
                f"this {type(self).__name__} treats each sample by its own statistics, so it can be "
                "undone only for the training samples, in their order"
            )


def _same_samples(given: Layout, training: Layout) -> bool:
    dim = training.sample_dim
    if given.sizes[dim] != training.sizes[dim]:
        return False
    return dim not in given.coords or given.index(dim).equals(training.index(dim))


def _refuse_infinite(data: Labelled) -> None:
    if not is_lazy(data.values) and np.isinf(data.values).any():
        only_infinite = np.where(np.isinf(data.values), np.inf, 0.0)
        raise infinite_error(only_infinite, data.layout)


def _like_input(values: Array, layout: Layout, X: Data) -> Transformed:
    """Give `values`, which are in the internal order, the kind, the labels and the order of dims of `X`."""
    if isinstance(X, pd.DataFrame):
        table = layout.label(values).to_pandas()
        return table.rename_axis(index=X.index.name, columns=X.columns.name)
    if not isinstance(X, xr.DataArray):
        return values.transpose(layout.outward)

    result = layout.label(values).rename(X.name)
    if not set(X.dims) <= set(result.dims):  # the training data had no names, and X was taken by position
        return result
    scalar_coords = {
        name: coord.variable for name, coord in X.coords.items() if coord.ndim == 0 and name not in result.coords
    }
    return result.assign_coords(scalar_coords).transpose(*X.dims, ...)


def variable_axes(layout: Layout, dims: Modes | None, owner: Transformer) -> tuple[int, ...]:
    """The axes of the dims along which a spectrum runs; by default the last."""
    last_axis = len(layout.dims) - 1
    axes = (last_axis,) if dims is None else layout.axes(dims, "dim")
    if 0 in axes:
        raise InputError(
            f"{type(owner).__name__} works within each sample, but {layout.sample_dim!r} is the sample dim: "
            "name another dim, or set sample_dim"
        )
    return axes


def by_fibres(function: Callable[..., Array], values: Array, axes: tuple[int, ...], *others: Array) -> Array:
    """``function(block, *others)`` on blocks that are whole along `axes`. `others` broadcast to the data."""
    if not is_lazy(values):
        return function(values.astype(np.float64, copy=False), *others)

    import dask.array

    lazy = dask.array.asarray(values)
    if any(len(lazy.chunks[axis]) > 1 for axis in axes):
        lazy = lazy.rechunk({axis: -1 if axis in axes else "auto" for axis in range(lazy.ndim)})
    lazy_others = []
    for other in others:
        chunks = [own if size > 1 else 1 for own, size in zip(lazy.chunks, other.shape, strict=True)]
        lazy_others.append(dask.array.from_array(other, chunks))
    return dask.array.map_blocks(function, lazy.astype(np.float64), *lazy_others, meta=np.empty((0,) * lazy.ndim))
