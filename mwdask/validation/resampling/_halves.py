"""Divide the labels of one dim into pairs of halves, as the `splits` of `split_half` asks."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from mwdask._errors import InputError
from mwdask._settings import MOST_REPEATS, one_of, whole_number
from mwdask._types import Label
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout, match_labels

_N_PARTS = 4
# For each split, the part that joins part 0. The first split gives the halves that the name promises.
_PARTNERS = {"alternating": (2, 1, 3), "contiguous": (1, 2, 3)}

# Four parts, combined into six or four halves, in three or two tests (Murphy, Stedmon, Graeber and Bro 2013).
SCHEMES = {"S4C6T3": 3, "S4C4T2": 2}

OwnSplits: TypeAlias = Sequence[Label] | Sequence[Sequence[ArrayLike]] | Array | pd.Series | xr.DataArray


class Halves(NamedTuple):
    """Positions along the dim that is split."""

    first: Array
    second: Array


def draw_halves(splits: str | OwnSplits, n_splits: int, layout: Layout, axis: int, seed: int) -> list[Halves]:
    dim = layout.modes[axis]
    size = layout.shape[axis]
    if isinstance(splits, str) and splits in layout.coords:
        splits = layout.coords[splits].values
    if isinstance(splits, str):
        pairs = _named_halves(splits, n_splits, size, seed)
    elif any(isinstance(item, tuple | list) or np.asarray(item).ndim for item in splits):
        pairs = [_checked_pair(pair, size) for pair in cast(Sequence[Sequence[ArrayLike]], splits)]
    else:
        pairs = [_halves_by_label(splits, layout, dim)]
    if not pairs or not all(len(half) for pair in pairs for half in pair):
        raise InputError(f"a half of the {size} labels of {dim!r} is empty: split a longer dim")
    return pairs


def _named_halves(name: str, n_splits: int, size: int, seed: int) -> list[Halves]:
    if name.upper() in SCHEMES:
        return _named_halves("alternating", SCHEMES[name.upper()], size, seed)
    kind = one_of(name, "splits", ("alternating", "contiguous", "random", *SCHEMES))
    count = whole_number(n_splits, "n_splits", most=MOST_REPEATS)
    positions = np.arange(size)
    if kind == "random":
        in_first = [np.random.default_rng([seed, split]).permutation(size) % 2 == 0 for split in range(count)]
    elif count > len(_PARTNERS[kind]):
        raise InputError(f"four parts pair up in three ways, not {count}: lower n_splits, or use splits='random'")
    else:
        parts = positions % _N_PARTS if kind == "alternating" else positions * _N_PARTS // size
        in_first = [np.isin(parts, (0, partner)) for partner in _PARTNERS[kind][:count]]
    return [Halves(positions[chosen], positions[~chosen]) for chosen in in_first]


def _halves_by_label(labels: OwnSplits, layout: Layout, dim: str) -> Halves:
    size = layout.sizes[dim]
    values = np.asarray(labels)
    if isinstance(labels, xr.DataArray) and dim in labels.indexes and dim in layout.coords:
        values = labels.reindex({dim: layout.index(dim)}).values
    elif isinstance(labels, pd.Series) and dim in layout.coords and not _has_no_labels(labels, layout.index(dim)):
        order = match_labels(layout.index(dim), labels.index, dim, "splits")
        if order is not None:
            values = values[order]
    codes, kinds = pd.factorize(values)
    if len(kinds) != 2 or len(codes) != size:
        raise InputError(f"splits must give each of the {size} labels of {dim!r} one of two kinds")
    return Halves(np.flatnonzero(codes == 0), np.flatnonzero(codes == 1))


def _has_no_labels(series: pd.Series, wanted: pd.Index) -> bool:
    """Whether its index only counts its rows, and is not the labels of the data in some order."""
    return series.index.equals(pd.RangeIndex(len(series))) and set(series.index) != set(wanted)


def _checked_pair(pair: Sequence[ArrayLike], size: int) -> Halves:
    positions = np.arange(size)
    try:
        first, second = (np.unique(positions[np.asarray(half)]) for half in pair)
    except (ValueError, IndexError, TypeError):
        raise InputError(f"each split must be a pair of lists of positions below {size}, not {pair!r:.60}") from None
    if np.intersect1d(first, second).size:
        raise InputError("the halves of a split overlap, so they are not independent: put each position in one half")
    return Halves(first, second)
