"""The labels of an array, kept aside while the numbers are worked on.

Inside the package the sample mode is always axis 0 and the others keep their order. A `Layout`
translates between that order and the user's.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Literal, TypedDict, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from mwdask._cached import cached_property
from mwdask._errors import InputError, listing
from mwdask._rounding import rounded, significant_digits
from mwdask._types import Mode
from mwdask.arrays._algebra import Array

Chunks = tuple[tuple[int, ...], ...] | Literal["auto"]

_LABELS_SHOWN = 5  # in a message about labels that do not match


class _Exported(TypedDict):
    """A layout as a store holds it, beside the coordinates."""

    dims: Sequence[str]
    sizes: Sequence[int]
    sample_dim: str
    attrs: Mapping[str, str]
    lazy: bool


@dataclass(frozen=True, eq=False)
class Layout:
    """All that is known of an array but its values."""

    dims: tuple[str, ...]  # in the user's order
    sizes: Mapping[str, int]
    sample_dim: str
    coords: Mapping[Hashable, xr.Variable] = field(default_factory=dict)  # one-dimensional ones
    attrs: Mapping[str, str] = field(default_factory=dict)
    chunks: Chunks | None = None  # in the internal order, if the array is lazy

    @cached_property
    def modes(self) -> tuple[str, ...]:
        """The dims in the internal order."""
        return (self.sample_dim, *(dim for dim in self.dims if dim != self.sample_dim))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The sizes in the internal order."""
        return tuple(self.sizes[dim] for dim in self.modes)

    @property
    def inward(self) -> tuple[int, ...]:
        """The transposition from the user's order to the internal one."""
        return tuple(self.dims.index(dim) for dim in self.modes)

    @property
    def outward(self) -> tuple[int, ...]:
        """The transposition from the internal order to the user's."""
        return tuple(self.modes.index(dim) for dim in self.dims)

    def axis(self, mode: Mode, argument: str = "mode") -> int:
        """The internal axis of a mode that the user names by dim or by position."""
        return self.modes.index(find_dim(self.dims, mode, argument))

    def axes(self, modes: object, argument: str) -> tuple[int, ...]:
        """The internal axes, in order, of one mode or several that the user names in `argument`."""
        named = modes if isinstance(modes, list | tuple | set | range | np.ndarray) else [modes]
        dims = {find_dim(self.dims, mode, argument) for mode in named}
        return tuple(axis for axis, dim in enumerate(self.modes) if dim in dims)

    def index(self, dim: str) -> pd.Index:
        """The labels along a dim: its coordinate, or else its positions."""
        if dim in self.coords:
            return self.coords[dim].to_index()
        return pd.RangeIndex(self.sizes[dim], name=dim)

    def steps(self, axis: int) -> Array:
        """Where the labels of a mode lie, in mean steps from the lowest.

        Numbers and times lie by their values, in whatever order the array has them, or evenly if some repeat.
        Other labels lie by their positions.
        """
        index = self.index(self.modes[axis])
        labels = np.asarray(index.tz_convert(None) if isinstance(index.dtype, pd.DatetimeTZDtype) else index)
        if labels.dtype.kind not in "iufmM" or not np.isfinite(labels).all() or len(index) == 1:
            return np.arange(len(index), dtype=float)
        if not index.is_unique:
            return np.argsort(np.argsort(labels, kind="stable")).astype(float)
        places = labels.astype(float)
        return (places - places.min()) / np.ptp(places) * (len(index) - 1)

    def coords_on(self, *dims: str) -> dict[Hashable, xr.Variable]:
        """The coordinates that run along these dims."""
        return {name: coord for name, coord in self.coords.items() if coord.dims[0] in dims}

    def describe(self, axis: int, positions: ArrayLike) -> str:
        """Name slices for a message: ``emission 250.0, 251.0``."""
        dim = self.modes[axis]
        labels = self.index(dim)
        named = labels[np.atleast_1d(positions)]
        if labels.dtype.kind == "f":
            digits = significant_digits(labels.to_numpy())
            named = pd.Index([float(rounded(label, digits)) for label in named])
        return f"{dim} {listing(named)}"

    def refuse_dims(self, names: Sequence[str], function: str) -> None:
        """For a function whose result has dims of its own with these names."""
        taken = [name for name in names if name in self.dims]
        if taken:
            raise InputError(
                f"{function} adds the dim {listing(taken)} to its result, but X has it already: rename X's"
            )

    def in_words(self) -> str:
        """The sizes of the dims and their names, for people to read."""
        return " \u00d7 ".join(f"{self.sizes[dim]} {dim}" for dim in self.dims)

    def take(self, kept: Sequence[ArrayLike | None]) -> "Layout":
        """The layout of a part of the array, from the positions (or None for all) along each axis."""
        chosen = {dim: np.asarray(rows) for dim, rows in zip(self.modes, kept, strict=False) if rows is not None}
        if not chosen:
            return self
        # A dim without labels gets its old positions, so that messages and results still name the right slices.
        coords: dict[Hashable, xr.Variable] = {dim: xr.Variable(dim, np.arange(self.sizes[dim])) for dim in chosen}
        coords.update(self.coords)
        new_sizes = {dim: len(rows) for dim, rows in chosen.items()}
        return replace(
            self,
            chunks=self.chunks and "auto",
            sizes={**self.sizes, **new_sizes},
            coords={name: coord.isel(chosen, missing_dims="ignore") for name, coord in coords.items()},
        )

    def label(self, values: Array, name: str | None = None) -> xr.DataArray:
        """Label an array of the data's shape, and give it the user's order of dims."""
        outside = values.transpose(self.outward)
        return xr.DataArray(outside, self.coords, self.dims, name=name, attrs=dict(self.attrs))

    def label_columns(self, matrix: Array, axis: int = 0, columns: str = "component") -> xr.DataArray:
        """Label a matrix with a row for each label of a mode, and columns numbered from 1."""
        dim = self.modes[axis]
        coords = {**self.coords_on(dim), columns: np.arange(1, matrix.shape[1] + 1)}
        return xr.DataArray(matrix, coords, (dim, columns))

    def export(self) -> dict[str, object]:
        """What `restore` needs besides the coordinates."""
        sizes = [self.sizes[dim] for dim in self.dims]
        return {
            "dims": self.dims,
            "sizes": sizes,
            "sample_dim": self.sample_dim,
            "attrs": dict(self.attrs),
            "lazy": bool(self.chunks),
        }

    @classmethod
    def restore(cls, exported: Mapping[str, object], data: xr.Dataset) -> "Layout":
        """The inverse of `export`, with the coordinates that `data` holds."""
        stored = cast("_Exported", exported)
        dims = tuple(stored["dims"])
        return cls(
            dims=dims,
            sizes=dict(zip(dims, stored["sizes"], strict=True)),
            sample_dim=stored["sample_dim"],
            coords=coords_along(data, dims),
            attrs=stored["attrs"],
            chunks="auto" if stored["lazy"] else None,
        )


def coords_along(data: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> dict[Hashable, xr.Variable]:
    """The coordinates that run along one of `dims`. A MultiIndex becomes tuples beside its levels."""
    coords: dict[Hashable, xr.Variable] = {}
    for name, coord in data.coords.variables.items():
        if coord.ndim != 1 or coord.dims[0] not in dims:
            continue
        if isinstance(coord, xr.IndexVariable) and coord.level_names is None:
            coords[name] = coord
        else:
            coords[name] = xr.Variable(coord.dims, np.array(coord.values), coord.attrs)
    return coords


def find_dim(dims: Sequence[str], mode: object, argument: str) -> str:
    """The dim that `mode` names, by name or by position."""
    if isinstance(mode, str) and mode in dims:
        return mode
    if isinstance(mode, Integral) and not isinstance(mode, bool) and -len(dims) <= int(mode) < len(dims):
        return dims[int(mode)]
    raise InputError(
        f"{argument} names {mode!r}, which is not a mode of the data: "
        f"use one of the dims {listing(dims)}, or a position from 0 to {len(dims) - 1}"
    )


def match_labels(wanted: pd.Index, given: pd.Index, dim: str, what: str) -> Array | None:
    """The positions in `given` of the `wanted` labels, or None if the two are the same already."""
    if wanted.equals(given):
        return None
    for index in (wanted, given):
        if index.has_duplicates:
            raise InputError(
                f"{what} cannot be matched along {dim!r}, where the labels "
                f"{listing(index[index.duplicated()].unique())} occur twice: make the labels unique"
            )
    positions = given.get_indexer(wanted)
    lacking = wanted[positions < 0]
    unknown = given[wanted.get_indexer(given) < 0]
    faults = []
    if len(lacking):
        faults.append(f"lacks the labels {listing(lacking, _LABELS_SHOWN)}")
    if len(unknown):
        faults.append(f"has the unknown labels {listing(unknown, _LABELS_SHOWN)}")
    if faults:
        raise InputError(f"{what} {' and '.join(faults)} along {dim!r}: select or reindex it to the same labels")
    return positions
