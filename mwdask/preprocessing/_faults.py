"""Make faulty cells missing: those that are named, those at the detector's limit, spikes, and zeros within peaks."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from pandas.api.types import is_list_like

from mwdask._errors import InputError, listing
from mwdask._types import Mode
from mwdask.arrays._algebra import TINY, Array, replaced
from mwdask.arrays._labelled import Labelled, is_lazy
from mwdask.arrays._share import MOST_CELLS
from mwdask.preprocessing._base import Learnt, Transformer, by_fibres
from mwdask.preprocessing._gappy import Gappy
from mwdask.preprocessing._typical import typical_model
from mwdask.preprocessing._usual import FEWEST_SAMPLES, NORMAL_MEDIAN_MAGNITUDE
from mwdask.preprocessing._wavelengths import positive

SPIKE_LIMIT = 10.0
_ROUNDS = 3  # large spikes hide smaller ones
_HARMLESS = 0.2  # faults with a smaller share of the squared residuals have not misled the model

# A spike is at most so many cells wide, and so many times as high as the rest of any fibre of this length or more.
_WIDEST_SPIKE = 3
_STANDS_OUT = 3.0
_SHORTEST_FIBRE = 8

_LEAST_NOISE = 0.005  # of a sample's root mean square: in cleaner data the model's own error would pass for spikes
_ZEROS_BY_NATURE = 0.5  # a variable that is zero in a larger share of the samples has no faulty zeros


class Mask(Transformer):
    """Make cells missing: whole slices by their labels, and values that reach a limit.

    Parameters
    ----------
    labels : dict of lists by dim, optional
        The slices, such as ``{"excitation": [240, 245]}``. Where a dim has no coordinate they are positions.
    saturation : float, optional
        The detector's limit. Values of this size or more become missing.
    sample_dim : dim, optional
        The dim of the samples; the first by default.

    Examples
    --------
    >>> from mwdask.preprocessing import Mask
    >>> Mask({1: [0]}, saturation=9).fit_transform([[1, 2, 3], [4, 9, 6]])
    array([[nan,  2.,  3.],
           [nan, nan,  6.]])
    """

    def __init__(
        self,
        labels: Mapping[Mode, Sequence[Hashable]] | None = None,
        *,
        saturation: float | None = None,
        sample_dim: Mode | None = None,
    ) -> None:
        self.labels = labels
        self.saturation = saturation
        self.sample_dim = sample_dim

    def _apply(self, data: Labelled) -> Array:
        if not isinstance(self.labels, Mapping | None):
            raise InputError(f"labels must be a dict such as {{'excitation': [240]}}, not {self.labels!r:.40}")
        layout = data.layout
        values = data.values.astype(np.float64)
        if self.saturation is not None:
            values = np.where(values >= positive(self.saturation, "saturation"), np.nan, values)
        for mode, wanted in (self.labels or {}).items():
            axis = layout.axis(mode, "labels")
            index = layout.index(layout.modes[axis])
            labels = list(wanted) if is_list_like(wanted) else [wanted]
            unknown = [label for label in labels if label not in index]
            if unknown and axis:  # new samples need not include those that were named
                raise InputError(f"{index.name!r} lacks the labels {listing(unknown)}: choose among {listing(index)}")
            named = index.isin(labels).reshape(replaced([1] * values.ndim, axis, -1))
            values = np.where(named, np.nan, values)
        return values


class FaultyCells(NamedTuple):
    """Masks of the data's shape."""

    spikes: Array
    zeros: Array


class Expectation(NamedTuple):
    """What is learnt of the variables. Arrays span all the cells of a sample, and are zero where no sample had one."""

    loadings: Array  # (component, *variables)
    noise: Array  # (*variables): relative to that of the usual variable
    has_zeros: Array  # (*variables): whether zeros are usual there

    @classmethod
    def of(cls, values: Array, limit: float) -> "Expectation":
        """From the typical samples. Their faults are taken out, and it is learnt again."""
        cleaned = values
        for _ in range(_ROUNDS):
            expectation = cls._of_all_cells(cleaned)
            faulty = np.logical_or(*expectation.faults(cleaned, limit))
            squared_errors = np.nan_to_num(cleaned - expectation._fitted(cleaned, ~np.isnan(cleaned))) ** 2
            if squared_errors[faulty].sum() <= _HARMLESS * squared_errors.sum():
                break
            cleaned = np.where(faulty, np.nan, cleaned)
        return expectation

    @classmethod
    def _of_all_cells(cls, values: Array) -> "Expectation":
        matrix = values.reshape(len(values), -1)
        matrix = matrix[np.nan_to_num(matrix).any(axis=1)]
        seen = ~np.isnan(matrix).all(axis=0)
        if not seen.any():
            raise InputError("X holds nothing but zeros and missing cells: check the file and its units")
        model = typical_model(matrix[:, seen])
        magnitudes = np.abs(matrix[:, seen] - model.fitted) / np.sqrt(model.squares)[:, None]

        loadings = np.zeros((len(model.loadings), len(seen)))
        loadings[:, seen] = model.loadings
        noise = np.zeros(len(seen))
        noise[seen] = _medians(magnitudes, axis=0)
        usual = np.median(noise[noise > 0]) if noise.any() else 1.0
        noise[seen] = np.maximum(noise[seen] / usual, 1.0)  # a few samples cannot show that a variable has less
        has_zeros = np.mean(matrix == 0, axis=0) > _ZEROS_BY_NATURE
        shape = values.shape[1:]
        return cls(loadings.reshape(-1, *shape), noise.reshape(shape), has_zeros.reshape(shape))

    def faults(self, values: Array, limit: float) -> FaultyCells:
        """Of any samples, each of which is judged on its own."""
        known = ~np.isnan(values) & (self.noise > 0)
        is_zero = known & (values == 0) & ~self.has_zeros
        spikes = np.zeros(values.shape, bool)
        for _ in range(_ROUNDS):
            fitted = self._fitted(values, known & ~is_zero & ~spikes)
            errors = np.where(known, np.abs(values - fitted), np.nan) / np.maximum(self.noise, 1.0)
            errors /= self._noise_of_samples(np.where(self.has_zeros, np.nan, errors), fitted)
            large = errors > limit
            found = large & ~is_zero
            if found.any():
                found &= _stands_alone(np.nan_to_num(errors))
            if np.array_equal(found, spikes):
                break
            spikes = found
        return FaultyCells(spikes, zeros=is_zero & large & (fitted > 0))

    def _fitted(self, values: Array, usable: Array) -> Array:
        loadings = self.loadings.reshape(len(self.loadings), -1)
        seen = self.noise.ravel() > 0
        matrix = np.where(usable, values, np.nan).reshape(len(values), -1)
        scores, _ = Gappy.of(matrix[:, seen]).regress(loadings[:, seen])
        return (scores @ loadings).reshape(values.shape)

    def _noise_of_samples(self, errors: Array, fitted: Array) -> Array:
        noise = _medians(errors.reshape(len(errors), -1), axis=1) / NORMAL_MEDIAN_MAGNITUDE
        sizes = np.sqrt(np.mean(fitted.reshape(len(fitted), -1) ** 2, axis=1))
        return np.maximum(noise, _LEAST_NOISE * sizes + TINY).reshape(-1, *[1] * (errors.ndim - 1))


def _medians(matrix: Array, axis: int) -> Array:
    """Of the cells that are not NaN, or 0 if there are none. It is much quicker than `numpy.nanmedian`."""
    middle = np.sum(~np.isnan(matrix), axis=axis, keepdims=True) // 2
    return np.nan_to_num(np.take_along_axis(np.sort(matrix, axis=axis), middle, axis).squeeze(axis))


def _stands_alone(errors: Array) -> Array:
    """A broad disturbance is no spike: it belongs to the sample."""
    long_axes = [axis for axis in range(1, errors.ndim) if errors.shape[axis] >= _SHORTEST_FIBRE]
    alone = np.full(errors.shape, bool(long_axes))
    for axis in long_axes:
        rest = np.partition(errors, -1 - _WIDEST_SPIKE, axis).take([-1 - _WIDEST_SPIKE], axis)
        alone &= errors > _STANDS_OUT * rest
    return alone


class RemoveSpikes(Transformer):
    """Make missing the single cells that are far off, and the zeros in the middle of peaks.

    It learns what the samples have in common by a trimmed principal component analysis. A spike is at most three cells
    wide in every mode, so a broad disturbance of a sample stays.

    Parameters
    ----------
    limit : float, default 10
        How many standard deviations of the noise a cell must be off.
    sample_dim : dim, optional
        The dim of the samples; the first by default.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence().X
    >>> X[3, 20, 10] += 5
    >>> int(mw.preprocessing.RemoveSpikes().fit_transform(X).isnull().sum())
    1
    """

    def __init__(self, limit: float = SPIKE_LIMIT, *, sample_dim: Mode | None = None) -> None:
        self.limit = limit
        self.sample_dim = sample_dim

    def _learn(self, data: Labelled) -> Learnt:
        values = data.values
        if is_lazy(values):  # evenly spread samples, as many as may be loaded
            values = values[:: max(1, min(values.size // MOST_CELLS, len(values) // FEWEST_SAMPLES))]
        learnt = Expectation.of(np.asarray(values, np.float64), positive(self.limit, "limit"))
        loadings = {f"loadings_{number}": vector[None] for number, vector in enumerate(learnt.loadings)}
        return {"noise": learnt.noise[None], "has_zeros": learnt.has_zeros[None].astype(float), **loadings}

    def _apply(self, data: Labelled) -> Array:
        learnt = self._learnt
        loadings = np.concatenate([learnt[f"loadings_{number}"] for number in range(len(learnt) - 2)])
        expectation = Expectation(loadings, learnt["noise"][0], learnt["has_zeros"][0] > 0)
        without_faults = partial(_without_faults, expectation=expectation, limit=positive(self.limit, "limit"))
        return by_fibres(without_faults, data.values, tuple(range(1, data.values.ndim)))


def _without_faults(values: Array, expectation: Expectation, limit: float) -> Array:
    return np.where(np.logical_or(*expectation.faults(values, limit)), np.nan, values)
