"""Batches as they run: at each time the scores from all that has been measured, and the residual of that time alone.

The future is treated as missing. Nomikos and MacGregor, Technometrics 37 (1995) 41-59; for PARAFAC and Tucker models,
Louwerse and Smilde, Chemical Engineering Science 55 (2000) 1225-1235.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._errors import InputError, collect_warnings, listing
from mwdask._types import Data
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import infinite_error
from mwdask.arrays._free_mode import match_any_length
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._layout import Layout
from mwdask.fitting._estimator import Explained
from mwdask.monitoring._measures import Measures, in_blocks
from mwdask.preprocessing._batches import AlignBatches
from mwdask.view._fitted import FittedFactors
from mwdask.view._score_equations import score_equations

_OWNER = "Monitor"
_SAME = 1e-9  # of the largest value


class Batches(NamedTuple):
    """Running batches, prepared and padded to the model's times."""

    data: Labelled
    along: str
    times: Array  # the positions of the model's times up to the last that the user gave, in their order


class Follower:
    """A fitted model, set up to follow batches along one dim.

    `raw` is the layout of the unprepared data. `predicts` is False if the view's predictions are not the model's own,
    as where a classifier is built on them.
    """

    def __init__(self, view: FittedFactors, along: str, raw: Layout, predicts: bool) -> None:
        if along not in view.layout.modes[1:]:
            raise InputError(f"the model gets no dim {along!r} from the steps before it, so it cannot follow a batch")
        self._view = view
        self._along = along
        self._raw = raw
        self._predicts = predicts
        self._axis = view.layout.axis(along)
        self._in_order = np.argsort(view.layout.steps(self._axis), kind="stable")
        self._equations = score_equations(view)
        self._design = self._by_time(self._equations.design).transpose(1, 0, 2)  # (time, row, cell)
        self._patterns = self._by_time(self._equations.patterns).transpose(1, 0, 2)

    def _by_time(self, array: Array) -> Array:
        """From (n, *variables) to (n, time, cell), with the times in their order."""
        moved = np.moveaxis(array, self._axis, 1)[:, self._in_order]
        return moved.reshape(*moved.shape[:2], -1)

    def by_variable(self, array: Array) -> Array:
        """The inverse of `_by_time`."""
        shape = list(self._view.layout.shape)
        n_times = shape.pop(self._axis)
        unfolded = array[:, np.argsort(self._in_order)].reshape(len(array), n_times, *shape[1:])
        return np.moveaxis(unfolded, 1, self._axis)

    # From the user's batches to the model's

    def prepare(self, X: Data) -> Batches:
        steps = self._view.preparation
        if not steps:
            data, given = self._padded(X)
            return Batches(data, self._along, self._until(given))

        if _starts_by_aligning(steps):
            prepared = steps[0].transform_running(X)
            steps = steps[1:]
        else:
            data, _ = self._padded(X)
            prepared = data.layout.label(data.values)
        for step in steps:
            prepared = step.transform(prepared)
        data = self._view.match_new(prepared)
        other_axes = tuple(axis for axis in range(data.values.ndim) if axis != self._axis)
        is_measured = np.asarray(~np.isnan(data.values).all(axis=other_axes))
        return Batches(data, self._along, self._until(np.flatnonzero(is_measured)))

    def _until(self, positions: Array) -> Array:
        """The model's times in their order, up to the latest of these."""
        n_times = np.argsort(self._in_order)[positions].max(initial=0) + 1
        return self._in_order[:n_times]

    def _padded(self, X: Data) -> tuple[Labelled, Array]:
        """With NaN for the training times that X lacks, and the positions of those that it has."""
        raw = self._raw
        dim = self._along
        data = match_any_length(X, raw, dim, _OWNER)
        positions = self._training_positions(data.layout)
        axis = raw.axis(dim)
        shape = [len(data.values), *raw.shape[1:]]
        values = np.full(shape, np.nan)
        np.moveaxis(values, axis, 0)[positions] = np.moveaxis(np.asarray(data.values), axis, 0)

        coords = raw.coords_on(*raw.modes[1:]) | data.layout.coords_on(raw.sample_dim)
        layout = Layout(raw.dims, {**raw.sizes, raw.sample_dim: len(values)}, raw.sample_dim, coords, raw.attrs)
        if np.isinf(values).any():
            raise infinite_error(np.where(np.isinf(values), np.inf, 0.0), layout)
        return Labelled(values, None, layout), positions

    def _training_positions(self, given: Layout) -> Array:
        """By label where both have labels, and else from the start."""
        raw = self._raw
        dim = self._along
        if dim not in given.coords or dim not in raw.coords:
            if given.sizes[dim] > raw.sizes[dim]:
                raise InputError(
                    f"X has {given.sizes[dim]} times along {dim!r}, but the good batches had {raw.sizes[dim]}: "
                    "cut it, or put AlignBatches before the model"
                )
            return np.arange(given.sizes[dim])
        labels = given.index(dim)
        if labels.equals(raw.index(dim)):
            return np.arange(len(labels))
        if labels.has_duplicates or raw.index(dim).has_duplicates:
            raise InputError(f"some labels along {dim!r} occur twice: make them unique")
        positions = raw.index(dim).get_indexer(labels)
        if (positions < 0).any():
            raise InputError(
                f"X has the labels {listing(labels[positions < 0])} along {dim!r}, which the good batches lack: "
                "drop them, or put AlignBatches before the model"
            )
        return positions

    def check_preparation(self, batch: xr.DataArray) -> None:
        """Refuse a step that needs the later part of a batch to prepare the earlier part. Each is tried on `batch`."""
        steps = self._view.preparation
        if _starts_by_aligning(steps):
            batch = steps[0].transform(batch)
            steps = steps[1:]
        for step in steps:
            with collect_warnings():
                prepared = step.transform(batch)
                if not _needs_no_future(step, batch, prepared, self._along):
                    raise InputError(
                        f"{type(step).__name__} needs later times to prepare earlier ones, so it cannot serve a "
                        "running batch: leave it out, or leave out along. AlignBatches must be the first step"
                    )
            batch = prepared if isinstance(prepared, xr.DataArray) else batch.copy(data=np.asarray(prepared))

    # Following

    def explain(self, data: Labelled) -> tuple[Explained, Array]:
        """The values and the residuals (batch, time, cell), the scores, and the predictions, at every time."""
        values = self._by_time(self._equations.standardised(data.values))
        estimates = [self._equations.solve(*self._normal_equations(batch)) for batch in values]
        scores, predictions = map(np.stack, zip(*estimates, strict=True))
        if not self._predicts:
            predictions = predictions[..., :0]
        modelled = (scores[:, :, None] @ self._patterns)[:, :, 0]
        return Explained(values, scores, values - modelled), predictions

    def _normal_equations(self, batch: Array) -> tuple[Array, Array]:
        """Those of the cells up to each time, for one batch (time, cell)."""
        is_observed = ~np.isnan(batch)
        gram = (self._design * is_observed[:, None]) @ self._design.mT
        rhs = (self._design @ np.where(is_observed, batch, 0.0)[..., None])[..., 0]
        return gram.cumsum(axis=0), rhs.cumsum(axis=0)

    def measure(self, data: Labelled) -> Measures:
        parts = []
        for block in in_blocks(data):
            explained, predictions = self.explain(block)
            parts.append(Measures.of(*explained, predictions))
        return Measures.joined(parts)


def _starts_by_aligning(steps: Sequence[BaseEstimator]) -> bool:
    return bool(steps) and isinstance(steps[0], AlignBatches)


def _needs_no_future(step: BaseEstimator, batch: xr.DataArray, prepared: Data, along: str) -> bool:
    """Whether the first half of a batch alone is prepared as it is within the whole."""
    times = np.arange(batch.sizes[along])
    first_half = batch.where(xr.Variable(along, times < len(times) / 2))
    try:
        early = np.asarray(step.transform(first_half))
    except ValueError:  # it takes no missing values
        return False
    whole = np.asarray(prepared)
    is_known = ~np.isnan(early)
    tolerance = _SAME * np.abs(whole).max(where=~np.isnan(whole), initial=0)
    return bool(is_known.any() and (np.abs(early - whole)[is_known] <= tolerance).all())
