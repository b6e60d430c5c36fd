"""From loose variables, as in a .mat or .npz file, to one labelled array."""

import re
from collections.abc import Mapping
from math import prod

import numpy as np
import xarray as xr

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask.io._readers.choice import choose, main_array
from mwdask.io._readers.names import dim_for, known_dim, names_axis
from mwdask.io._readers.options import Options, bare_dims

# Numbers, or text labels. A struct's fields are named "struct.field".
Variables = Mapping[str, np.ndarray]

_OF_COLUMNS = r"(?:var|col)?(?:names?|labels?|lbls?|axis|ax)"
_PROSE = re.compile(r"read_?me|evalme|info|descr|comment|history|note", re.IGNORECASE)


def labelled_variable(
    source: object, variables: Variables, options: Options, ready: Mapping[str, xr.DataArray] | None = None
) -> xr.DataArray:
    """Pick the data among `variables` and the `ready` arrays, which bring their own labels."""
    ready = ready or {}
    shapes = {
        name: _folded_shape(name, variables)
        for name, values in variables.items()
        if values.dtype.kind in "biuf" and values.size > 1
    } | {name: array.shape for name, array in ready.items()}
    name = choose(source, shapes, options.variable)
    if name in ready:
        return ready[name].rename(name)
    _check_folding(source, name, variables)
    values = variables[name].reshape(shapes[name], order="F")
    array = _with_axes(source, name, values, variables, options.dims)
    main = main_array(shapes)
    if main and main != name and main in variables and shapes[main][0] == array.sizes.get("mode_0"):
        # Responses are matched to the data by the name of the sample dim.
        data = variables[main].reshape(shapes[main], order="F")
        first = _with_axes(None, main, data, variables, None).dims[0]
        if first == "sample" and first not in array.coords and first not in array.dims:
            array = array.rename(mode_0=first)
    return array


def _siblings(name: str, variables: Variables) -> dict[str, np.ndarray]:
    parent = name.rpartition(".")[0]
    return {
        other.rpartition(".")[2]: values
        for other, values in variables.items()
        if other != name and other.rpartition(".")[0] == parent
    }


def _stated_shape(name: str, variables: Variables) -> tuple[int, ...] | None:
    """The N-way Toolbox keeps the shape of an unfolded ``X`` in ``DimX``."""
    parent, dot, leaf = name.rpartition(".")
    sizes = variables.get(f"{parent}{dot}Dim{leaf}")
    if sizes is None or sizes.ndim != 1 or sizes.dtype.kind not in "iuf" or not 2 < sizes.size < 17:
        return None
    whole = np.isfinite(sizes).all() and (sizes >= 1).all() and (sizes == np.round(sizes)).all()
    return tuple(int(size) for size in sizes) if whole else None


def _folded_shape(name: str, variables: Variables) -> tuple[int, ...]:
    shape = variables[name].shape
    # Further samples (Xs, Xtest) come without a shape of their own, but have the columns of X.
    shared = _stated_shape(re.sub(r"(?<![^.])X[^.]*$", "X", name), variables)
    stated = _stated_shape(name, variables) or shared
    if stated and len(shape) == 2 and shape[1] == prod(stated[1:]):
        return (shape[0], *stated[1:])
    return shape


def _check_folding(source: object, name: str, variables: Variables) -> None:
    stated = _stated_shape(name, variables)
    shape = variables[name].shape
    if stated and len(shape) == 2 and shape != (stated[0], prod(stated[1:])):
        raise InputError(
            f"{source}: {name!r} has the shape {shape}, which is no unfolding of the stated {stated}; "
            f"correct or remove 'Dim{name.rpartition('.')[2]}'"
        )


def _is_axis(name: str, vector: np.ndarray) -> bool:
    if vector.ndim != 1 or vector.size < 2:
        return False
    if vector.dtype.kind == "U":
        return not _PROSE.search(name)
    return vector.dtype.kind in "iuf" and names_axis(name) and bool(np.isfinite(vector).all())


def _labels_another(name: str, vector: np.ndarray, siblings: Variables) -> bool:
    """Whether it is called after another matrix, and fits the columns of that: `Znames` belongs to `Z`."""
    letters = re.sub(r"[\W_]", "", name.lower())
    for owner, array in siblings.items():
        stem = re.escape(re.sub(r"[\W_]", "", owner.lower()))
        is_named_after = re.fullmatch(rf"{stem}{_OF_COLUMNS}|{_OF_COLUMNS}{stem}", letters)
        if is_named_after and array.dtype.kind in "biuf" and vector.size in array.shape[1:]:
            return True
    return False


def _place_axes(
    shape: tuple[int, ...], siblings: Variables, dims: tuple[str, ...] | None
) -> tuple[list[list[str]], list[str]]:
    """The vectors that belong to each mode, and those that fit more than one place."""
    # A vector that is ambiguous for the data is so for its responses too.
    larger = [other.shape for other in siblings.values() if other.size > prod(shape)]
    placed: list[list[str]] = [[] for _ in shape]
    unplaced = []
    for name, vector in siblings.items():
        if not _is_axis(name, vector) or vector.size not in shape or _labels_another(name, vector, siblings):
            continue
        modes = [mode for mode, length in enumerate(shape) if length == vector.size]
        asked = [mode for mode in modes if dims and dims[mode] in (name, dim_for(name))]
        if asked or (len(modes) == 1 and all(other.count(vector.size) < 2 for other in larger)):
            placed[(asked or modes)[0]].append(name)
        else:
            unplaced.append(name)
    return placed, unplaced


def _index_among(names: list[str], siblings: Variables, asked: str | None) -> str | None:
    """The vector that identifies the positions of a mode, where one stands out."""
    unique = [name for name in names if np.unique(siblings[name]).size == siblings[name].size]
    named = [name for name in unique if asked in (name, dim_for(name))]
    best = named or [name for name in unique if known_dim(name)] or unique
    return best[0] if len(best) == 1 else None


def _with_axes(
    source: object, name: str, values: np.ndarray, variables: Variables, asked: tuple[str, ...] | None
) -> xr.DataArray:
    """Label `values` from the vectors beside it. Without a `source`, say nothing of doubtful ones."""
    siblings = _siblings(name, variables)
    asked = asked if asked and len(asked) == values.ndim else None
    placed, unplaced = _place_axes(values.shape, siblings, asked)
    dims = bare_dims(values.ndim)
    indexes = [_index_among(names, siblings, asked[mode] if asked else None) for mode, names in enumerate(placed)]
    for mode, index in enumerate(indexes):
        if index is not None and dim_for(index) not in dims:
            dims[mode] = dim_for(index)
    if sorted(dims[1:]) == ["emission", "excitation"] and dims[0] == "mode_0":
        dims[0] = "sample"
    coords = {}
    for dim, index, names in zip(dims, indexes, placed, strict=True):
        for other in names:
            vector = siblings[other]
            if other == index or (other not in dims and other not in (asked or ())):
                coords[dim if other == index else other] = (dim, _coordinate(vector))
    if unplaced and source is not None:
        warn(
            DataWarning(
                f"{source}: left out the axes {listing(unplaced)}, whose lengths fit several modes; "
                f"to attach them, name their modes {listing(map(dim_for, unplaced))} in dims (--dims)"
            )
        )
    return xr.DataArray(values, dims=dims, coords=coords, name=name)


def _coordinate(vector: np.ndarray) -> np.ndarray:
    return vector.astype(object if vector.dtype.kind == "U" else float)
