"""Apply a saved model to new samples."""

from collections.abc import Sequence
from copy import copy
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from mwdask._errors import DataWarning, InputError, collect_warnings, listing, warn
from mwdask.arrays._layout import Layout
from mwdask.cli._data import DataOptions
from mwdask.cli._fluorescence import MeasurementOptions
from mwdask.cli._limits import monitor_of
from mwdask.cli._measurements import read_measurements
from mwdask.cli._renewal import renew_measurements
from mwdask.fitting._traits import Predicts
from mwdask.io._store import load_with_limits
from mwdask.monitoring._monitor import Monitor
from mwdask.monitoring._rough import far_outside
from mwdask.monitoring._words import flagged_samples
from mwdask.view._fitted import FittedFactors, FittedModel
from mwdask.view._open import view_of

_NO_MODEL = "MODEL holds no fitted model: give the model.zarr of `fit`, `select` or `search`"


class SavedModel(NamedTuple):
    """The fitted model of a store, and its limits if the store has any."""

    view: FittedModel
    layout: Layout
    monitor: Monitor | None

    def required_monitor(self) -> Monitor:
        if self.monitor is None:
            raise InputError("this model was saved without limits: fit it with --limits, or with `mwdask monitor fit`")
        return self.monitor


def open_model(path: Path | str) -> SavedModel:
    saved, limits = load_with_limits(path)
    try:
        view = view_of(saved, "predict")
    except InputError:
        raise InputError(_NO_MODEL) from None
    if view.known_layout is None:  # such as a transformer alone
        raise InputError(_NO_MODEL)
    monitor = None
    if isinstance(saved, Monitor):
        monitor = saved
    elif limits is not None:
        monitor = monitor_of(saved, limits)
    return SavedModel(view, view.known_layout, monitor)


def read_new_samples(model: SavedModel, source: DataOptions, measurements: MeasurementOptions) -> xr.DataArray:
    """It also gives the model's corrections the measurements of these samples."""
    layout = model.layout
    X = _with_training_dims(source.read(), layout.dims)
    sample_dim = layout.sample_dim if layout.sample_dim in X.dims else str(X.dims[0])
    measured = read_measurements(X, sample_dim, measurements, source)
    return renew_measurements(model.view.preparation, X, sample_dim, measured)


def apply_model(view: FittedModel, X: xr.DataArray, components: int | None) -> xr.DataArray:
    """The predictions of a model that makes any, and else the scores."""
    if components is not None and not view.traits.nested:
        raise InputError(f"--components is for PLS, PCR and N-PLS, not {view.name}: leave it out")
    if isinstance(view, FittedFactors) and view.traits.predicts is Predicts.NOTHING:
        return xr.DataArray(view.new_scores(X), name="score")
    if components is None:
        return view.estimator.predict(view.prepare(X))
    return view.estimator.predict(view.prepare(X), components)


def judge(model: SavedModel, X: xr.DataArray, flags: bool, level: float | None) -> dict[str, xr.DataArray]:
    """Warn of the samples outside the model. It returns any flags, and with a `level` the intervals."""
    view = model.view
    added = {} if level is None else _intervals(model, X, level)
    has_scores = isinstance(view, FittedFactors)
    if flags and not has_scores:
        raise InputError(f"{view.name} has no scores or residuals: leave out --flags")
    if flags or (has_scores and model.monitor is not None):
        with collect_warnings():  # applying the model has given them
            checked = model.required_monitor().check(X)
        _warn_of_flagged(checked)
        if flags:
            added |= {name: checked[name] for name in ("q", "t2", "q_limit", "t2_limit", "flagged")}
    elif isinstance(view, FittedFactors) and view.traits.predicts is not Predicts.MEMBERSHIP:
        with collect_warnings():
            is_far, samples = far_outside(view, X)
        if is_far.any():
            far = samples.describe(0, np.flatnonzero(is_far))
            warn(DataWarning(f"far outside the model, so that its results cannot be trusted: {far}"))
    return added


def _intervals(model: SavedModel, X: xr.DataArray, level: float) -> dict[str, xr.DataArray]:
    if model.view.traits.predicts is not Predicts.NUMBERS:
        raise InputError(f"--intervals is for regressions, not {model.view.name}: leave it out")
    with collect_warnings():
        checked = copy(model.required_monitor()).set_params(alpha=1 - level).check(X)
    return {name: checked[name] for name in ("lower", "upper")}


def _warn_of_flagged(checked: xr.Dataset) -> None:
    flagged = flagged_samples(checked)
    if flagged.empty:
        return
    dim = flagged.columns[0]
    share = f"{len(flagged)} of {len(checked['q'])} samples lie outside the model"
    furthest = f"For the first, {flagged['why'].iloc[0]}"
    warn(DataWarning(f"{share}, so their results are in doubt: {dim} {listing(flagged[dim])}. {furthest}"))


def _with_training_dims(X: xr.DataArray, training_dims: Sequence[str]) -> xr.DataArray:
    """Files often name no dims, or name them in their own way. The unknown dims get the unused names, in order."""
    if X.ndim != len(training_dims) or set(X.dims) == set(training_dims):
        return X
    unknown = [dim for dim in X.dims if dim not in training_dims]
    unused = [dim for dim in training_dims if dim not in X.dims]
    return X.rename(dict(zip(unknown, unused, strict=True)))
