"""A mode along which new samples may have a length and labels of their own, such as the time of a batch."""

from dataclasses import replace

import xarray as xr

from mwdask._types import Data
from mwdask.arrays._labelled import Labelled, match, take_labels
from mwdask.arrays._layout import Layout


def match_any_length(X: Data, training: Layout, dim: str, owner: str) -> Labelled:
    """`match` new samples, which keep their own length and labels along `dim`."""
    if isinstance(X, xr.DataArray) and set(X.dims) == set(training.modes[1:]):
        X = X.expand_dims(training.sample_dim)  # it is a single sample
    return match(X, layout_to_match(training, dim, take_labels(X).layout), owner=owner)


def layout_to_match(training: Layout, dim: str, new: Layout) -> Layout:
    """The training layout, with the size and the labels that new data have along `dim`."""
    if dim in new.dims:
        new_dim = dim
    elif len(new.dims) == len(training.dims):
        new_dim = new.dims[training.dims.index(dim)]
    else:
        return training  # with which `match` will refuse the data
    if same_labels(new, new_dim, training, dim):
        return training

    coords = training.coords_on(*(other for other in training.dims if other != dim))
    if new_dim in new.coords:
        labels = new.coords[new_dim]
        coords[dim] = xr.Variable(dim, labels.values, labels.attrs)
    return replace(training, sizes={**training.sizes, dim: new.sizes[new_dim]}, coords=coords)


def same_labels(new: Layout, new_dim: str, training: Layout, dim: str) -> bool:
    """Whether two dims have one size and, if both have labels, the same ones in any order."""
    if new.sizes[new_dim] != training.sizes[dim]:
        return False
    if new_dim not in new.coords or dim not in training.coords:
        return True
    return set(new.index(new_dim)) == set(training.index(dim))
