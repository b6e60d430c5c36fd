"""Bring batches of uneven length to the times of one reference batch."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import InputError, listing
from mwdask._frames import Transformed
from mwdask._types import Data, Label, Mode
from mwdask.arrays._algebra import Array
from mwdask.arrays._free_mode import match_any_length
from mwdask.arrays._labelled import Labelled, take_labels
from mwdask.arrays._layout import Layout
from mwdask.preprocessing._base import Transformer, _like_input, _refuse_infinite, variable_axes
from mwdask.preprocessing._warping import by_indicator, by_warping, interpolated

CLOCK = "clock"  # the label of the added variable
_FEWEST_TIMES = 2  # of a reference


class AlignBatches(Transformer):
    """Stretch and squeeze each batch, so that a point along its time means the same state in all of them.

    The data have three modes: batches, variables and time. Shorter batches are padded with NaN. New batches may have
    any length. Values between two measurements are interpolated linearly.

    Parameters
    ----------
    along : dim, optional
        The dim of the time; the last by default.
    indicator : label, optional
        A variable that tells how far a batch has come, and that only rises or only falls: a conversion, an amount fed,
        or the number of the stage. Time is spread evenly wherever it stands still. By default all variables are
        matched by dynamic time warping, each divided by its standard deviation.
    reference : label or DataArray (variable, time), optional
        The batch whose times all get. By default the training batch of median length.
    clock : bool, default False
        Add the variable "clock", the time that each batch has taken so far. Without it, the alignment hides that a
        batch was slow.
    sample_dim : dim, optional
        The dim of the batches; the first by default.

    Attributes
    ----------
    reference_ : DataArray (variable, time)
        The reference batch, without its padding.

    Examples
    --------
    >>> import numpy as np
    >>> from mwdask.preprocessing import AlignBatches
    >>> X = [[[0, 2, 4, np.nan, np.nan]], [[0, 1, 2, 3, 4]]]
    >>> AlignBatches(indicator=0, reference=0).fit_transform(X)[1]
    array([[0., 2., 4.]])
    """

    def __init__(
        self,
        along: Mode | None = None,
        *,
        indicator: Label | None = None,
        reference: Label | xr.DataArray | None = None,
        clock: bool = False,
        sample_dim: Mode | None = None,
    ) -> None:
        self.along = along
        self.indicator = indicator
        self.reference = reference
        self.clock = clock
        self.sample_dim = sample_dim

    def fit(self, X: Data, y: Data | None = None) -> Self:
        """Choose the reference batch, and learn the spread of each variable.

        Parameters
        ----------
        X : array-like or DataArray
            Finished batches, padded with NaN.
        y : ignored

        Returns
        -------
        self
        """
        data = _in_memory(take_labels(X, self.sample_dim))
        if len(data.layout.dims) != 3:
            raise InputError(
                f"AlignBatches needs three modes (batch, variable, time), but X has {listing(data.layout.dims)}: "
                "for a single variable add a dim of size 1"
            )
        axis = self._time_axis(data.layout)
        reference = self._reference_batch(data, axis)
        (times,) = _measured_times(reference, axis)
        if len(times) < _FEWEST_TIMES:
            raise InputError(f"the reference batch has {len(times)} measured times: choose another as reference")

        layout = reference.layout.take([None, times] if axis == 1 else [None, None, times])
        if layout.modes[axis] not in reference.layout.coords:
            layout = replace(layout, coords=reference.layout.coords)
        learnt = {"reference": reference.values.take(times, axis), "spread": _spreads(data.values, axis)}
        self._adopt(replace(layout, coords=layout.coords_on(*layout.modes[1:]), chunks=None), learnt)
        self._check_indicator()
        return self

    def _time_axis(self, layout: Layout) -> int:
        if self.along is None:
            return len(layout.dims) - 1
        return variable_axes(layout, layout.modes[layout.axis(self.along, "along")], self)[0]

    def _reference_batch(self, data: Labelled, axis: int) -> Labelled:
        layout = data.layout
        if isinstance(self.reference, xr.DataArray):
            return _in_memory(match_any_length(self.reference, layout, layout.modes[axis], owner="AlignBatches"))
        if self.reference is None:
            lengths = [len(times) for times in _measured_times(data, axis)]
            return data.samples(np.argsort(lengths, kind="stable")[[len(lengths) // 2]])
        return data.samples(np.array([_position(self.reference, layout.index(layout.sample_dim), "reference")]))

    @property
    def reference_(self) -> xr.DataArray:
        """The reference batch (variable, time), without its padding."""
        check_is_fitted(self)
        return self._layout.label(self._learnt["reference"].copy()).squeeze(self._layout.sample_dim)

    @property
    def _axis(self) -> int:
        return self._time_axis(self._layout)

    @property
    def _variable_dim(self) -> str:
        return self._layout.modes[1 if self._axis == 2 else 2]

    def _by_time(self, batches: Array) -> Array:
        """(batch, time, variable)."""
        return np.moveaxis(batches, self._axis, 1)

    def _indicator_column(self) -> int:
        return _position(self.indicator, self._layout.index(self._variable_dim), "indicator")

    def _check_indicator(self) -> None:
        if self.indicator is None:
            return
        course = self._by_time(self._learnt["reference"])[0, :, self._indicator_column()]
        course = course[~np.isnan(course)]
        if not course.size or abs(course[-1] - course[0]) <= np.ptp(course) / 2:
            raise InputError(
                f"the indicator {self.indicator!r} does not rise or fall through the reference batch: "
                "name another, or leave indicator out to align by time warping"
            )

    def transform(self, X: Data) -> Transformed:
        """Align finished batches, whose last measurement meets the end of the reference.

        Parameters
        ----------
        X : array-like or DataArray
            With the variables of the training data, and any length. It is loaded into memory.

        Returns
        -------
        ndarray or DataArray
            Of the kind and with the dims of `X`, and the times of the reference.
        """
        return self._aligned(X, running=False)

    def transform_running(self, X: Data) -> Transformed:
        """Align batches that may not have finished. `Monitor.follow` does so.

        Parameters
        ----------
        X : array-like or DataArray
            As for `transform`.

        Returns
        -------
        ndarray or DataArray
            As from `transform`, with NaN for the times of the reference that a batch has not reached.
        """
        return self._aligned(X, running=True)

    def _aligned(self, X: Data, running: bool) -> Transformed:
        check_is_fitted(self)
        known = self._layout
        data = _in_memory(match_any_length(X, known, known.modes[self._axis], owner="AlignBatches"))
        clock = _clock(data.layout, self._axis)
        aligned = []
        for number, times in enumerate(_measured_times(data, self._axis)):
            batch = self._by_time(data.values)[number, times]
            positions = self._positions(batch, running, name=partial(data.layout.describe, 0, number))
            if self.clock:
                batch = np.column_stack([batch, clock[times] - clock[times[:1]]])
            aligned.append(interpolated(batch, positions))

        dim = known.sample_dim
        coords = known.coords_on(*known.modes[1:]) | data.layout.coords_on(dim)
        layout = replace(known, sizes={**known.sizes, dim: len(aligned)}, coords=coords)
        if self.clock:
            layout = _with_clock(layout, self._variable_dim)
        return _like_input(np.moveaxis(np.stack(aligned), 1, self._axis), layout, X)

    def _positions(self, batch: Array, running: bool, name: Callable[[], str]) -> Array:
        """Where in a batch (time, variable) each time of the reference lies. `name` names it for an error."""
        (reference,) = self._by_time(self._learnt["reference"])
        if not len(batch):
            return np.full(len(reference), np.nan)
        if self.indicator is None:
            spreads = self._learnt["spread"].ravel()
            return by_warping(batch / spreads, reference / spreads, running)
        column = self._indicator_column()
        if np.isnan(batch[:, column]).all():
            raise InputError(f"{name()} has no value of the indicator {self.indicator!r}: leave that batch out")
        return by_indicator(batch[:, column], reference[:, column], running)


def _in_memory(data: Labelled) -> Labelled:
    data = data._replace(values=np.asarray(data.values, np.float64))
    _refuse_infinite(data)
    return data


def _position(label: Label, labels: pd.Index, argument: str) -> int:
    if label not in list(labels):
        raise InputError(f"{argument} is {label!r}, but {labels.name!r} has the labels {listing(labels)}")
    return list(labels).index(label)


def _measured_times(data: Labelled, axis: int) -> list[Array]:
    """For each batch the positions, in the order of time, at which it has any value."""
    in_order = np.argsort(data.layout.steps(axis), kind="stable")
    is_measured = ~np.isnan(np.moveaxis(data.values, axis, 1)).all(axis=2)
    return [in_order[measured[in_order]] for measured in is_measured]


def _spreads(values: Array, axis: int) -> Array:
    """The standard deviation of each variable. One that does not vary gets infinity, so that it counts for nothing."""
    spreads = np.ma.masked_invalid(values).std(axis=(0, axis), keepdims=True).filled(0.0)
    highest = np.fmax.reduce(values, axis=(0, axis), keepdims=True)
    lowest = np.fmin.reduce(values, axis=(0, axis), keepdims=True)
    return np.where(highest > lowest, spreads, np.inf)


def _clock(layout: Layout, axis: int) -> Array:
    """The time at each position: its label if that is a number, seconds for dates, and else the position."""
    labels = layout.index(layout.modes[axis])
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((labels - labels.min()).total_seconds())
    if labels.dtype.kind in "iuf":
        return np.asarray(labels, float)
    return np.arange(len(labels), dtype=float)


def _with_clock(layout: Layout, dim: str) -> Layout:
    coords = layout.coords_on(*(other for other in layout.dims if other != dim))
    if dim in layout.coords:
        if CLOCK in list(layout.index(dim)):
            raise InputError(f"{dim!r} has the label {CLOCK!r} already: rename it, or pass clock=False")
        coords[dim] = xr.Variable(dim, np.array([*layout.index(dim), CLOCK], object))
    return replace(layout, sizes={**layout.sizes, dim: layout.sizes[dim] + 1}, coords=coords)
