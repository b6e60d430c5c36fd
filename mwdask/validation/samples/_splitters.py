"""Segments of samples, from every way of writing `cv`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Protocol, TypeGuard, TypeVar, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask._settings import whole_number
from mwdask._types import SampleLabels
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import per_sample
from mwdask.arrays._layout import Layout
from mwdask.validation._split import Split

_DEFAULT_SEGMENTS = 10
_FEWEST_TO_TRAIN = 2  # samples

Cv = TypeVar("Cv")
Pair = Sequence[ArrayLike]  # the training and the left-out samples of a segment, as positions or as masks


@runtime_checkable
class Splitter(Protocol):
    """A cross-validator by scikit-learn's convention."""

    def get_n_splits(self) -> int: ...

    def split(self, X: Array, y: Array | None, groups: Array | None) -> Iterable[Pair]: ...


Segmentation = int | SampleLabels | Splitter | Sequence[Pair] | None  # "loo" is among the strings


@dataclass(eq=False)
class VenetianBlinds:
    """Deal the samples in turn to the segments. It serves as `cv`, and is a scikit-learn splitter too.

    They are dealt in the order of y (of its first response), so that each segment spans its range;
    without y, in the order of the rows. Groups of samples are dealt whole, by their mean y.

    Parameters
    ----------
    n_splits : int
        The number of segments, at least 2.

    Examples
    --------
    >>> import mwdask as mw
    >>> y = [5, 1, 4, 2, 3, 0]
    >>> [test.tolist() for train, test in mw.VenetianBlinds(2).split(y, y)]
    [[2, 3, 5], [0, 1, 4]]
    """

    n_splits: int = 4

    def get_n_splits(
        self, X: ArrayLike | None = None, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> int:
        """Give the number of segments.

        Parameters
        ----------
        X, y, groups : optional
            Ignored. scikit-learn passes them.

        Returns
        -------
        int
        """
        return whole_number(self.n_splits, "n_splits", least=2)

    def split(
        self, X: Array | Sequence[object], y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Deal the samples to the segments.

        Parameters
        ----------
        X : array-like
            With the samples along its first axis. Only their number is used.
        y : array-like, optional
            The responses, with the samples along the first axis.
        groups : array-like, optional
            A label for each sample.

        Returns
        -------
        iterator of (ndarray, ndarray)
            The positions of the training and of the left-out samples of each segment.
        """
        n_samples = len(X)
        order_by = np.arange(n_samples) if y is None else np.asarray(y).reshape(n_samples, -1)[:, 0]
        levels = pd.Series(order_by)
        units = np.arange(n_samples)  # a unit is what is dealt whole: a sample or a group
        if groups is not None:
            units = pd.factorize(np.asarray(groups))[0]
            levels = levels.groupby(units).mean()

        n_segments = self.get_n_splits()
        _check_enough_units(n_segments, len(levels))
        ranks = np.argsort(np.argsort(levels.to_numpy(), kind="stable"))
        segment_of = ranks[units] % n_segments
        return ((np.flatnonzero(segment_of != k), np.flatnonzero(segment_of == k)) for k in range(n_segments))


def draw_splits(
    cv: object, layout: Layout, usable: Array, *, y: Array | None = None, groups: SampleLabels | None = None
) -> list[Split]:
    """The segments of the samples that are `usable`, as positions among all the samples."""
    group_codes = None if groups is None else _codes(groups, layout, "groups")
    splits = [split for split in _read_cv(cv, layout, usable, y, group_codes) if len(split.test)]
    n_usable = int(usable.sum())
    if not splits or any(split.n_training(n_usable) < _FEWEST_TO_TRAIN for split in splits):
        raise InputError(
            f"cv leaves fewer than {_FEWEST_TO_TRAIN} samples to train on, or none to test (n_samples={n_usable}): "
            "use more segments, or more samples"
        )
    if group_codes is not None:
        _check_groups_are_whole(splits, usable, group_codes)
    else:
        _warn_if_replicates_are_parted(splits, usable, layout)
    return splits


def stratified(cv: object, classes: Array, usable: Array, groups: Array | None) -> object:
    """A number of segments as the segment of each sample, so that each segment has its share of every class.

    Neighbours within a class stay together. A group counts for the class of its first sample. Any other `cv` is kept.
    """
    if cv is not None and not isinstance(cv, Integral):
        return cv
    rows = np.flatnonzero(usable)
    units = np.arange(len(rows)) if groups is None else pd.factorize(groups[rows], use_na_sentinel=False)[0]
    _, first_samples = np.unique(units, return_index=True)
    class_of_unit = classes[rows[first_samples]]
    n_segments = _segment_count(cv, len(class_of_unit))

    segment_of_unit = np.empty(len(class_of_unit), int)
    segment_of_unit[np.argsort(class_of_unit, kind="stable")] = np.arange(len(class_of_unit)) % n_segments
    for code in np.unique(class_of_unit):
        members = class_of_unit == code
        segment_of_unit[members] = np.sort(segment_of_unit[members])
    segments = np.zeros(len(usable), int)
    segments[rows] = segment_of_unit[units]
    return segments


def _warn_if_replicates_are_parted(splits: Sequence[Split], usable: Array, layout: Layout) -> None:
    """Samples with one label are likely to be replicates, which predict each other whatever the model is worth."""
    labels = layout.index(layout.sample_dim)
    if labels.is_unique:
        return
    codes, _ = pd.factorize(labels, use_na_sentinel=False)
    for split in splits:
        parted = split.test[np.isin(codes[split.test], codes[split.training(usable)])]
        if parted.size:
            message = (
                f"samples with the same label, such as {layout.describe(0, parted[0])}, lie in different segments. If "
                f"they are replicates the errors are too small: pass groups={layout.sample_dim!r} (--groups)"
            )
            warn(DataWarning(message))
            return


def _read_cv(cv: object, layout: Layout, usable: Array, y: Array | None, group_codes: Array | None) -> list[Split]:
    rows = np.flatnonzero(usable)
    groups = None if group_codes is None else group_codes[rows]
    if cv is None or isinstance(cv, Integral) or (isinstance(cv, str) and cv == "loo"):
        return _in_blocks(cv, rows, groups)
    if isinstance(cv, Splitter):
        return _from_splitter(cv, rows, y, groups)
    if _holds_pairs(cv):
        return [_from_pair(pair, usable) for pair in cv]
    if isinstance(cv, str) or _is_vector(cv):
        return _by_code(rows, _codes(cv, layout, "cv")[rows])
    raise InputError(
        "whole samples are left out, so cv must be a number of segments, 'loo', a label for each "
        f"sample, a splitter or Procrustes(...); not {cv!r:.40}"
    )


def _in_blocks(cv: Integral | str | None, rows: Array, groups: Array | None) -> list[Split]:
    """Segments of neighbouring samples, or of neighbouring groups. The first ones are longer by one if need be."""
    units = np.arange(len(rows)) if groups is None else pd.factorize(groups)[0]
    n_units = int(units.max()) + 1
    n_segments = _segment_count(cv, n_units)
    segments = np.arange(n_segments)
    shortest, n_longer = divmod(n_units, n_segments)
    segment_of_unit = np.repeat(segments, shortest + (segments < n_longer))
    return _by_code(rows, segment_of_unit[units])


def _segment_count(cv: Integral | str | None, n_units: int) -> int:
    if cv is None:
        n_segments = min(_DEFAULT_SEGMENTS, max(n_units, 2))
    elif isinstance(cv, str):
        n_segments = n_units
    else:
        n_segments = whole_number(cv, "cv", least=2)
    _check_enough_units(n_segments, n_units)
    return n_segments


def _by_code(rows: Array, codes: Array) -> list[Split]:
    """A segment for each distinct code, in their order."""
    order = np.argsort(codes, kind="stable")
    boundaries = np.flatnonzero(np.diff(codes[order])) + 1
    return [Split(test) for test in np.split(rows[order], boundaries)]


def _from_splitter(cv: Splitter, rows: Array, y: Array | None, groups: Array | None) -> list[Split]:
    """The splitter sees only the samples `rows`."""
    responses = None
    if y is not None:
        responses = y[rows].reshape(len(rows), -1)
        if responses.shape[1] == 1:
            responses = responses[:, 0]
    all_usable = np.ones(len(rows), bool)
    try:
        splits = [_from_pair(pair, all_usable) for pair in cv.split(rows[:, None], responses, groups)]
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{cv!r} cannot split these samples ({error}): change it, or pass groups") from error
    return [split.renumbered(rows) for split in splits]


def _from_pair(pair: Pair, usable: Array) -> Split:
    positions = np.arange(len(usable))
    try:
        train, test = (positions[np.asarray(part)] for part in pair)
    except IndexError as error:
        raise InputError(f"cv names samples that do not exist ({error}): give positions in X") from error
    train = np.unique(train[usable[train]])
    test = np.unique(test[usable[test]])
    if np.isin(test, train).any():
        raise InputError("cv trains on samples that it also tests: keep the two sets apart")
    if len(train) + len(test) == usable.sum():
        return Split(test)
    return Split(test, train)


def _holds_pairs(cv: object) -> TypeGuard[Sequence[Pair]]:
    if not isinstance(cv, list | tuple) or not cv:
        return False
    return all(isinstance(pair, list | tuple) and len(pair) == 2 and _is_vector(pair[0]) for pair in cv)


def _is_vector(value: object) -> bool:
    return np.asarray(value).ndim == 1


def _check_enough_units(n_segments: int, n_units: int) -> None:
    if n_segments > n_units:
        raise InputError(f"cv has {n_segments} segments, but only n_samples={n_units} can be left out: use fewer")


def _check_groups_are_whole(splits: list[Split], usable: Array, codes: Array) -> None:
    for split in splits:
        if np.isin(codes[split.test], codes[split.training(usable)]).any():
            raise InputError(
                "cv puts samples of one group on both sides of a split: "
                "use a number of segments, 'loo', or a splitter for groups such as GroupKFold"
            )


def sample_labels(labels: object, layout: Layout, argument: str) -> Array:
    """A label for each sample, from a sequence or from the name of a coordinate of X."""
    if not isinstance(labels, str):
        return per_sample(labels, layout, argument)
    coords = layout.coords_on(layout.sample_dim)
    if labels not in coords:
        names = ["loo", *coords] if argument == "cv" else list(coords)
        choices = listing(names) or "a label for each sample"
        raise InputError(f"{argument} is {labels!r}, which is no coordinate of the samples: use {choices}")
    return coords[labels].values


def _codes(labels: object, layout: Layout, argument: str) -> Array:
    """The `sample_labels` as numbers from 0, in the sorted order of the labels."""
    codes = pd.factorize(sample_labels(labels, layout, argument), sort=True)[0]
    unlabelled = np.flatnonzero(codes < 0)
    if unlabelled.size:
        raise InputError(f"{argument} has no label for {layout.describe(0, unlabelled)}: give it one")
    return codes


def cv_for_rows(cv: Cv, layout: Layout, rows: Array) -> Cv | Array:
    """`cv` for some of the samples. Only a label for each sample needs a change."""
    if cv is None or isinstance(cv, str) or _holds_pairs(cv) or not _is_vector(cv):
        return cv
    return per_sample(cv, layout, "cv")[rows]
