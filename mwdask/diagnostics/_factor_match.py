"""Pair the components of two models, up to their order, signs and scales.

Two components are as alike as the product of their loadings' cosines in each mode (Tucker's
congruence; Bro 1998, section 5.6). The pairing is the one with the largest sum of those products.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from sklearn.base import BaseEstimator

from mwdask._choice import Choice
from mwdask._errors import InputError, listing
from mwdask._types import Mode
from mwdask.arrays._algebra import Array, cosines
from mwdask.diagnostics._loadings import loadings_by_dim, shares_components
from mwdask.fitting._pipelines import AnyModel
from mwdask.view._open import factors_view

Source: TypeAlias = AnyModel | xr.Dataset | Mapping[Mode, ArrayLike | None] | Sequence[ArrayLike | None]
_ByMode = dict[Hashable, ArrayLike | None]  # by dim, or by position if the modes have no names


class _Side(NamedTuple):
    """One of the two things that are compared."""

    loadings: _ByMode
    shares_components: bool


class _Pair(NamedTuple):
    """The loadings of one mode on both sides, on their common labels."""

    first: Array
    second: Array


def match_components(reference: Sequence[Array | None], other: Sequence[Array | None]) -> tuple[Array, Array, Array]:
    """The order, signs and congruences with which ``other[n][:, order] * signs[n]`` lines up with `reference`.

    `signs` and `congruences` are (mode, component). A mode that is None on either side is skipped:
    its congruences are 1, and the first such mode takes the signs that leave the model unchanged.
    If `other` has fewer components, those of `reference` that are left over get their nearest.
    """
    by_mode = {}
    for axis, (ours, theirs) in enumerate(zip(reference, other, strict=True)):
        if ours is not None and theirs is not None:
            by_mode[axis] = cosines(ours, theirs)
    likeness = np.abs(np.prod(list(by_mode.values()), axis=0))
    order = likeness.argmax(axis=1)
    paired, partners = linear_sum_assignment(likeness, maximize=True)
    order[paired] = partners

    signed = np.ones((len(reference), len(order)))
    for axis, values in by_mode.items():
        signed[axis] = values[np.arange(len(order)), order]
    signs = np.where(signed < 0, -1.0, 1.0)
    skipped = [axis for axis in range(len(reference)) if axis not in by_mode]
    if skipped:
        signs[skipped[0]] = signs.prod(axis=0)
    return order, signs, np.minimum(np.abs(signed), 1.0)


def factor_match(a: Source, b: Source) -> xr.Dataset:
    """Measure how alike the loadings of two models are, whatever their order, signs and scales.

    Modes are compared on the labels that both have. A mode without two common labels, such as the
    samples of two different sets, is left out. Where the modes have components of their own, as in
    Tucker, each mode is paired by itself.

    Parameters
    ----------
    a, b : fitted model, dict of loadings by dim, list of loading matrices, or Dataset of `datasets`
        A model may be in a Pipeline, a Selection or a GridSearch.

    Returns
    -------
    Dataset
        Over (mode, component of `a`): ``match``, the number of the partner in `b` or 0 for none;
        ``sign``, which turns the partner the same way; and ``congruence``, their cosine then.
        ``score`` is 1 for equal loadings: the mean over components of the product over modes.

    Examples
    --------
    >>> import mwdask as mw
    >>> truth = mw.datasets.fluorescence(n_components=3)
    >>> model = mw.PARAFAC(3).fit(truth.X)
    >>> round(float(mw.diagnostics.factor_match(model, truth).score), 2)
    1.0
    """
    first = _side(a, "a")
    second = _side(b, "b")
    pairs = _comparable_modes(first.loadings, second.loadings)
    widths = {(pair.first.shape[1], pair.second.shape[1]) for pair in pairs.values()}
    together = len(widths) == 1 and first.shares_components and second.shares_components

    shape = (len(pairs), max(width for width, _ in widths))
    match = np.zeros(shape, int)
    sign = np.ones(shape)
    congruence = np.full(shape, np.nan)
    firsts, seconds = zip(*pairs.values(), strict=True)
    modes = np.arange(len(pairs))
    groups = [modes] if together else list(modes[:, None])
    for group in groups:
        order, signs, values = match_components([firsts[n] for n in group], [seconds[n] for n in group])
        paired = _best_claimants(order, values.prod(axis=0))
        places = np.ix_(group, paired)
        congruence[group, : len(order)] = 0.0
        congruence[places] = values[:, paired]
        match[places] = order[paired] + 1
        sign[places] = signs[:, paired]

    score = congruence.prod(axis=0).mean() if together else np.nanmean(congruence, axis=1).prod()
    dims = ("mode", "component")
    return xr.Dataset(
        {"score": score, "congruence": (dims, congruence), "match": (dims, match), "sign": (dims, sign)},
        {"mode": list(pairs), "component": np.arange(1, shape[1] + 1)},
    )


def _best_claimants(partners: Array, likeness: Array) -> Array:
    """Where several components have the same partner, the one that is most like it."""
    best_first = np.argsort(-likeness, kind="stable")
    _, first_claims = np.unique(partners[best_first], return_index=True)
    return best_first[first_claims]


def _side(source: Source, name: str) -> _Side:
    loadings: _ByMode = {}
    shares = True
    if isinstance(source, xr.Dataset):
        factors = [str(key) for key in source.data_vars if str(key).startswith("factor_")]
        loadings = {key.removeprefix("factor_"): source[key] for key in factors}
        shares = "core" not in source
    elif isinstance(source, Mapping):
        loadings.update(source.items())
    elif isinstance(source, list | tuple):
        loadings.update(enumerate(source))
    elif isinstance(source, BaseEstimator | Choice):
        view = factors_view(source, "factor_match")
        loadings.update(loadings_by_dim(view).items())
        shares = shares_components(view)

    if not loadings or any(matrix is not None and np.ndim(matrix) != 2 for matrix in loadings.values()):
        raise InputError(f"{name} must be a fitted model, or a dict or a list of loading matrices (label, component)")
    for dim, matrix in loadings.items():
        if isinstance(matrix, xr.DataArray) and dim in matrix.dims:
            loadings[dim] = matrix.transpose(dim, ...)
    return _Side(loadings, shares)


def _comparable_modes(a: _ByMode, b: _ByMode) -> dict[Hashable, _Pair]:
    a, b = _with_common_names(a, b)
    pairs = {}
    for dim, first in a.items():
        second = b.get(dim)
        if first is None or second is None:
            continue
        pair = _on_common_labels(first, second, dim)
        if len(pair.first) == len(pair.second) > 1:
            pairs[dim] = pair
    if not pairs:
        raise InputError("a and b have no mode with the same labels or size: fit both to the same variables")
    return pairs


def _with_common_names(a: _ByMode, b: _ByMode) -> tuple[_ByMode, _ByMode]:
    """Modes that have no names on one side go by position, and take the names of the other."""
    if len(a) == len(b) and (_is_unnamed(a) or _is_unnamed(b)):
        names = list(b) if _is_unnamed(a) and not _is_unnamed(b) else list(a)
        return dict(zip(names, a.values(), strict=True)), dict(zip(names, b.values(), strict=True))
    if not a.keys() & b.keys():
        raise InputError(f"a has the modes {listing(a)} and b has {listing(b)}: rename them to match")
    return a, b


def _is_unnamed(loadings: _ByMode) -> bool:
    return all(dim in (position, f"mode_{position}") for position, dim in enumerate(loadings))


def _on_common_labels(first: ArrayLike, second: ArrayLike, dim: Hashable) -> _Pair:
    pair = _Pair(np.asarray(first, float), np.asarray(second, float))
    ours = _row_labels(first)
    theirs = _row_labels(second)
    if ours is None or theirs is None or ours.equals(theirs):
        return pair
    if ours.has_duplicates or theirs.has_duplicates:
        raise InputError(f"labels of {dim!r} occur twice, so they cannot be matched: make them unique")
    places = theirs.get_indexer(ours)
    shared = places >= 0
    return _Pair(pair.first[shared], pair.second[places[shared]])


def _row_labels(matrix: ArrayLike) -> pd.Index | None:
    return matrix.indexes.get(matrix.dims[0]) if isinstance(matrix, xr.DataArray) else None
