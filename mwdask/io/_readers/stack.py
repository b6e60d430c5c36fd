"""Joining the arrays of several files or sheets along `sample`."""

from collections import Counter
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask.io._readers.limits import MAX_TABLE_CELLS, check_shape
from mwdask.io._readers.options import option

Arrays = Mapping[str, xr.DataArray]  # by the name of the file or sheet, all with the same dims

_SPECTRAL = ("emission", "excitation", "wavelength", "wavenumber")


def stack(source: object, arrays: Arrays, interpolate: bool) -> xr.DataArray:
    first = next(iter(arrays.values()))
    for dim in first.dims:
        if dim in first.coords:
            numeric = all(array[dim].dtype.kind in "if" for array in arrays.values())
            arrays = _same_grid(source, arrays, dim, interpolate) if numeric else _same_labels(source, arrays, dim)
    shapes = np.array([array.shape for array in arrays.values()])
    shape = (len(arrays), *shapes.max(axis=0).tolist())
    check_shape(source, shape, MAX_TABLE_CELLS, "read fewer samples at a time")
    _report_lengths(source, arrays, shapes)
    values = np.full(shape, np.nan)
    for slab, array in zip(values, arrays.values(), strict=True):
        slab[tuple(map(slice, array.shape))] = array.to_numpy()
    dims = ["sample"]
    coords = {}
    for mode, dim in enumerate(first.dims, 1):
        dims.append(f"mode_{mode}" if dim == "sample" or str(dim).startswith("mode_") else str(dim))
        if dim in first.coords:
            longest = max(arrays.values(), key=lambda array: array.sizes[dim])[dim]
            coords[dims[-1]] = (dims[-1], longest.to_numpy(), longest.attrs)
    return xr.DataArray(values, dims=dims, coords=coords, attrs=first.attrs, name=first.name)


def _report_lengths(source: object, arrays: Arrays, shapes: np.ndarray) -> None:
    """Batches may differ in their number of rows. Columns without titles cannot be matched."""
    short = shapes < shapes.max(axis=0)
    if short.any():
        names = listing(name for name, row in zip(arrays, short, strict=True) if row.any())
        first = next(iter(arrays.values()))
        if any(short[:, mode].any() and dim not in first.coords for mode, dim in enumerate(first.dims) if mode):
            raise InputError(f"{source}: {names} have fewer columns than the rest; give all the same columns")
        warn(DataWarning(f"{source}: {names} are shorter than the rest, and were padded with NaN"))


def _same_labels(source: object, arrays: Arrays, dim: Hashable) -> Arrays:
    """Order the labels of every array as in the first, whatever their case."""
    (first_name, first), *_ = arrays.items()
    wanted = [str(label) for label in first[dim].to_numpy()]
    fold = str.casefold if len({label.casefold() for label in wanted}) == len(wanted) else str
    ordered = {}
    for name, array in arrays.items():
        places = {fold(str(label)): place for place, label in enumerate(array[dim].to_numpy())}
        odd = sorted(places.keys() ^ set(map(fold, wanted)))
        if odd or array.sizes[dim] != len(wanted):
            raise InputError(
                f"{source}: {first_name!r} and {name!r} differ in the labels {listing(odd)} of {dim!r}; give "
                "all the same labels, or read one alone by its path or by variable (--variable)"
            )
        ordered[name] = array.isel({dim: [places[fold(label)] for label in wanted]})
    return ordered


def _same_grid(source: object, arrays: Arrays, dim: Hashable, interpolate: bool) -> Arrays:
    grids = {name: array[dim].to_numpy() for name, array in arrays.items()}
    usual = np.array(Counter(tuple(grid.tolist()) for grid in grids.values()).most_common(1)[0][0])
    odd = [name for name, grid in grids.items() if not _agree(grid, usual)]
    if not odd:
        return arrays
    if all(_agree(np.sort(grids[name]), np.sort(usual)) for name in odd):
        order = usual.argsort().argsort()
        return {name: array.isel({dim: grids[name].argsort()[order]}) for name, array in arrays.items()}
    if interpolate:
        low = max(grid.min() for grid in grids.values())
        high = min(grid.max() for grid in grids.values())
        if not (shared := usual[(usual >= low) & (usual <= high)]).size:
            raise InputError(f"{source}: {listing(odd)} share no range of {dim!r} with the rest; read them apart")
        _report_lost_range(source, grids, dim, usual, shared)
        return {name: _interpolated(array, dim, shared) for name, array in arrays.items()}
    longest = max(grids.values(), key=len)
    if dim not in _SPECTRAL and all(_agree(grid, longest[: len(grid)]) for grid in grids.values()):
        return arrays  # batches that ended at different times
    model = next(name for name in grids if name not in odd)
    raise InputError(
        f"{source}: the {dim} grid of {listing(odd)} ({_describe(grids[odd[0]])}) differs from that of "
        f"{model!r} ({_describe(usual)}); pass {option('interpolate', True)}"
    )


def _report_lost_range(
    source: object, grids: Mapping[str, np.ndarray], dim: Hashable, usual: np.ndarray, shared: np.ndarray
) -> None:
    """A grid that is only shifted costs the others a point. One that ends a step or more before theirs is short."""
    if usual.size < 2:
        return
    ordered = np.sort(usual)
    short = [name for name, grid in grids.items() if grid.min() >= ordered[1] or grid.max() <= ordered[-2]]
    if short:
        message = (
            f"{source}: because of {listing(short)}, the {dim} of every sample was cropped from {ordered[0]:g} to "
            f"{ordered[-1]:g} to only {shared.min():g} to {shared.max():g}; move those files away to keep the range"
        )
        warn(DataWarning(message))


def _agree(grid: np.ndarray, other: np.ndarray) -> bool:
    """Equal but for the rounding of single precision, and to a small part of a step."""
    if grid.shape != other.shape:
        return False
    with np.errstate(all="ignore"):
        step = np.abs(np.diff(other.astype(float))).min(initial=np.inf)
        return bool(((grid == other) | (np.abs(grid - other) <= np.minimum(2e-7 * np.abs(other), step / 100))).all())


def _describe(grid: np.ndarray) -> str:
    return f"{len(grid)} points, {grid[0]:g} to {grid[-1]:g}"


def _interpolated(array: xr.DataArray, dim: Hashable, grid: np.ndarray) -> xr.DataArray:
    """Linear. A point that is on the grid keeps its value, even beside a missing one."""
    array = array.sortby(array[dim])
    place = np.interp(grid, array[dim].to_numpy(), np.arange(array.sizes[dim]))
    below, above = (array.variable.isel({dim: near(place).astype(int)}) for near in (np.floor, np.ceil))
    share = xr.Variable([dim], place % 1)
    result = array.isel({dim: np.floor(place).astype(int)}).copy(data=(below + (above - below) * share).data)
    return result.assign_coords({dim: (dim, grid, array[dim].attrs)})
