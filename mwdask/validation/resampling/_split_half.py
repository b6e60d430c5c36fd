"""Split-half analysis: a model that is real gives the same loadings from independent halves of the data.

Harshman and De Sarbo (1984); Bro (1998), section 5.4.
"""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mwdask._errors import InputError, listing
from mwdask._paths import FilePath
from mwdask._settings import seed_from
from mwdask._types import Data, Mode, Seed, Weights
from mwdask.arrays._algebra import cosines
from mwdask.arrays._layout import Layout
from mwdask.fitting._pipelines import AnyModel, model_to_refit
from mwdask.runner._journal import resuming
from mwdask.runner._passes import reading_on
from mwdask.validation._alignment import LoadingsByAxis, aligned
from mwdask.validation._digest import digest
from mwdask.validation._fingerprint import study_fingerprint
from mwdask.validation._subsets import Refitter, Subset
from mwdask.validation.resampling._halves import SCHEMES, Halves, OwnSplits, draw_halves
from mwdask.validation.resampling._replicates import Reference, Replicate, fit_replicates
from mwdask.view._settings import is_regression

if TYPE_CHECKING:
    from distributed import Client

# Guesses at the time of a fit, by which the runner sizes its batches
_SECONDS_A_FIT = 5e-3
_SECONDS_A_CELL = 3e-7

_EQUAL = 0.95  # the congruence from which two loadings count as equal

_LoadingsOfHalves = tuple[LoadingsByAxis, LoadingsByAxis]


def split_half(
    model: AnyModel,
    X: Data,
    *,
    splits: str | OwnSplits = "alternating",
    n_splits: int = 2,
    dim: Mode | None = None,
    weights: Weights | None = None,
    random_state: Seed = 0,
    client: "Client | None" = None,
    store: FilePath | None = None,
) -> xr.Dataset:
    """Fit a decomposition to two halves of the data, and compare their loadings in the other modes.

    Parameters
    ----------
    model : decomposition, Pipeline, Selection or GridSearch
        It supplies the settings, and is not changed. A Selection or a fitted GridSearch stands for its chosen model.
    X : array-like, DataFrame or DataArray
        NaN is missing.
    splits : "alternating", "contiguous", "random", "S4C6T3", "S4C4T2", or your own
        The first two deal the labels into four parts, in turn or in blocks, and pair those in up to
        three ways. The two schemes are alternating with three and with two splits. Your own are a list of pairs
        of positions, a label of two kinds for each position, or the name of a coordinate that holds such labels.
    n_splits : int
        How many pairs of halves to compare, unless the splits are a scheme or your own.
    dim : dim, optional
        The dim to split; the samples by default.
    weights, client
        As for `cross_validate`.
    random_state : int, Generator, RandomState or None
        The seed of random splits.
    store : path, optional
        A folder that keeps the fit of each half as it finishes. The same call again runs only those that are missing.

    Returns
    -------
    Dataset
        ``congruence`` (split, mode, component) is the cosine between the matched loadings of the two
        halves; above 0.95 they count as equal. ``factor_<dim>`` (split, half, dim, component) has them,
        in the order and with the signs of the fit to all the data. ``member`` (split, the split dim)
        says where each label went: to half 1 or 2, or with 0 to neither.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(n_components=3).X
    >>> halves = mw.split_half(mw.PARAFAC(3), X)
    >>> bool(halves.congruence.min() > 0.95)
    True
    """
    model = model_to_refit(model)
    if is_regression(model):
        raise InputError("split_half compares decompositions: for a regression use jackknife or bootstrap")
    refitter = Refitter.of(model, X, None, weights)
    layout = refitter.data.layout
    layout.refuse_dims(["split", "half", "mode"], "split_half")
    axis = 0 if dim is None else layout.axis(dim, "dim")
    pairs = draw_halves(splits, n_splits, layout, axis, seed_from(random_state))
    halves = [Subset(axis, positions) for pair in pairs for positions in pair]

    with reading_on(client), resuming(store, partial(study_fingerprint, "split_half", model, X, None, weights)):
        reference = Reference.of(refitter.fit_quietly(), layout, subset_axis=axis)
        if not reference.loadings:
            raise InputError(f"this model has no loadings outside {layout.modes[axis]!r} to compare: split another dim")
        replicates = fit_replicates(
            refitter,
            halves,
            keys=[f"half {axis} {digest(half.positions)}" for half in halves],
            seconds=_SECONDS_A_FIT + _SECONDS_A_CELL * refitter.data.values.size,
            client=client,
            title="halves",
        )
    result = _labelled_result(reference, _lined_up(reference, replicates), _members(pairs, layout, axis))
    if isinstance(splits, str) and splits.upper() in SCHEMES:
        result.attrs["scheme"] = splits.upper()
    return result


def halves_in_words(result: xr.Dataset) -> str:
    """What `split_half` found, in one sentence."""
    name = result.attrs.get("scheme", f"{result.sizes['split']} splits")
    lowest = result["congruence"].min(["split", "mode"])
    failing = lowest["component"].values[lowest.values < _EQUAL]
    verdict = f"not validated, component {listing(failing)} below {_EQUAL}" if failing.size else "validated"
    smallest = min((result["member"].values == half).sum(axis=1).min() for half in (1, 2))
    evidence = f"the lowest congruence is {float(lowest.min()):.3f}, and the smallest half has {smallest} members"
    return f"Split-half analysis ({name}): {verdict}; {evidence}"


def _lined_up(reference: Reference, replicates: Sequence[Replicate]) -> list[_LoadingsOfHalves]:
    """For each split, its first half lined up with the reference, and its second with the first."""
    splits = []
    for first_half, second_half in zip(replicates[::2], replicates[1::2], strict=True):
        first = aligned(reference.loadings, dict(first_half.loadings), reference.freedom)
        second = aligned(first, dict(second_half.loadings), reference.freedom)
        splits.append((first, second))
    return splits


def _members(pairs: Sequence[Halves], layout: Layout, axis: int) -> xr.DataArray:
    dim = layout.modes[axis]
    members = np.zeros((len(pairs), layout.shape[axis]), int)
    for row, pair in zip(members, pairs, strict=True):
        row[pair.first] = 1
        row[pair.second] = 2
    return xr.DataArray(members, layout.coords_on(dim), ("split", dim))


def _labelled_result(reference: Reference, splits: Sequence[_LoadingsOfHalves], members: xr.DataArray) -> xr.Dataset:
    axes = list(reference.loadings)
    congruence = np.full((len(splits), len(axes), reference.most_components), np.nan)
    factors = {}
    for mode, axis in enumerate(axes):
        loadings = np.array([[first[axis], second[axis]] for first, second in splits])
        n_components = loadings.shape[-1]
        congruence[:, mode, :n_components] = [cosines(first, second).diagonal() for first, second in loadings]
        factors[f"factor_{reference.name_of(axis)}"] = reference.label(axis, loadings, ("split", "half"))

    variables = {"congruence": (("split", "mode", "component"), congruence), **factors, "member": members}
    coords = {"split": 1 + np.arange(len(splits)), "half": [1, 2], "mode": [reference.name_of(axis) for axis in axes]}
    return xr.Dataset(variables, coords)
