"""Apply a saved model to new samples."""

from collections.abc import Sequence

import xarray as xr

from mwdask._errors import InputError
from mwdask.arrays._layout import Layout
from mwdask.cli._data import DataOptions
from mwdask.cli._fluorescence import MeasurementOptions
from mwdask.cli._measurements import read_measurements
from mwdask.cli._renewal import renew_measurements
from mwdask.fitting._traits import Predicts
from mwdask.view._fitted import FittedFactors, FittedModel
from mwdask.view._open import view_of

_NO_MODEL = "MODEL holds no fitted model: give the model.zarr of `fit`, `select` or `search`"


def apply_model(
    saved: object, source: DataOptions, measurements: MeasurementOptions, components: int | None
) -> xr.DataArray:
    """The predictions of a model that makes any, and else the scores. `saved` is whatever the store held."""
    X = source.read()
    view, layout = _view_and_layout(saved)
    if components is not None and not view.traits.nested:
        raise InputError(f"--components is for PLS, PCR and N-PLS, not {view.name}: leave it out")

    X = _with_training_dims(X, layout.dims)
    sample_dim = layout.sample_dim if layout.sample_dim in X.dims else str(X.dims[0])
    X = renew_measurements(view.preparation, X, sample_dim, read_measurements(X, sample_dim, measurements, source))

    if isinstance(view, FittedFactors) and view.traits.predicts is Predicts.NOTHING:
        return xr.DataArray(view.new_scores(X), name="score")
    if components is None:
        return view.estimator.predict(view.prepare(X))
    return view.estimator.predict(view.prepare(X), components)


def _view_and_layout(saved: object) -> tuple[FittedModel, Layout]:
    try:
        view = view_of(saved, "predict")
    except InputError:
        raise InputError(_NO_MODEL) from None
    if view.known_layout is None:  # such as a transformer alone
        raise InputError(_NO_MODEL)
    return view, view.known_layout


def _with_training_dims(X: xr.DataArray, training_dims: Sequence[str]) -> xr.DataArray:
    """Files often name no dims, or name them in their own way. The unknown dims get the unused names, in order."""
    if X.ndim != len(training_dims) or set(X.dims) == set(training_dims):
        return X
    unknown = [dim for dim in X.dims if dim not in training_dims]
    unused = [dim for dim in training_dims if dim not in X.dims]
    return X.rename(dict(zip(unknown, unused, strict=True)))
