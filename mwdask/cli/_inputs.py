"""What the commands that fit a model read: the corrected samples, and their responses."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask.arrays._layout import find_dim
from mwdask.cli._classes import text_classes
from mwdask.cli._corrections import corrected_samples
from mwdask.cli._data import DataOptions
from mwdask.cli._options import InputOptions
from mwdask.cli._parse import parse_mode
from mwdask.fitting._pipelines import final_step
from mwdask.fitting._traits import Predicts
from mwdask.fluorescence._correct import Corrected
from mwdask.view._settings import traits_of

# With one of these, --y is a mistyped path and not the name of a variable.
_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".mat", ".nc", ".npy", ".npz")


class TrainingData(NamedTuple):
    """What a command fits its model to."""

    samples: Corrected
    y: xr.DataArray | None
    path: Path  # of DATA, resolved


def read_inputs(inputs: InputOptions, sample_dim: str | None, classes: bool = False) -> TrainingData:
    """Read and correct the samples, and read any responses or `classes`. `sample_dim` is as the user typed it."""
    source = inputs.source
    X = source.read()
    path = Path(source.path).resolve()
    if inputs.y is None and (inputs.y_variable is not None or inputs.response):
        raise InputError("--y-variable and --response choose among the responses of --y: give that too")
    dim = find_dim([str(dim) for dim in X.dims], parse_mode(sample_dim or "0"), "--sample-dim")
    if inputs.y is None:
        return TrainingData(corrected_samples(X, dim, inputs.fluorescence, source), None, path)

    regressors = X
    y = text_classes(X, dim, inputs.y, inputs.y_variable, source) if classes else None
    if y is None:
        regressors, y = _regressors_and_responses(X, dim, inputs.y, inputs.y_variable, source)
    samples = corrected_samples(regressors, dim, inputs.fluorescence, source)
    y = _chosen_responses(_with_dims_for(X, y, dim), inputs.response)
    return TrainingData(samples, _of_kept_samples(y, samples), path)


def _of_kept_samples(y: xr.DataArray, samples: Corrected) -> xr.DataArray:
    """The responses without those of the samples that were left out."""
    if not samples.left_out:
        return y
    dim = samples.sample_dim
    labelled = y.assign_coords({dim: y.get_index(dim)})
    return labelled.drop_sel({dim: list(samples.left_out)}, errors="ignore")


def check_response(model: BaseEstimator, y: xr.DataArray | None) -> None:
    """Refuse a regression without responses. Responses that the model would not look at are a mistake too."""
    model = final_step(model)
    name = type(model).__name__
    predicts = traits_of(model).predicts
    if y is None:
        if predicts is Predicts.NUMBERS:
            raise InputError(f"{name} is a regression: give the responses with --y")
        if predicts is Predicts.CLASSES:
            raise InputError(f"{name} is a classifier: give the classes with --y")
    elif predicts is Predicts.NOTHING:
        raise InputError(f"{name} does not use --y: choose a regression as --model, or leave out --y")
    elif predicts is Predicts.MEMBERSHIP and model.target is None:
        raise InputError(f"{name} does not use --y: name a class with --set target=LABEL, or leave out --y")


def _regressors_and_responses(
    X: xr.DataArray, dim: str, given: str, variable: str | None, source: DataOptions
) -> tuple[xr.DataArray, xr.DataArray]:
    """`given` names a file, a coordinate of the samples, or another variable of DATA, tried in that order."""
    path: Path | str = given
    if variable is None and not Path(given).is_file():
        if given in X.coords and X[given].dims == (dim,):  # such as a table's column of classes
            return X, X[given].reset_coords(drop=True)
        if not Path(given).is_dir() and Path(given).suffix.lower() not in _FILE_SUFFIXES:
            path = source.path
            variable = given

    if not source.is_at(path):
        return X, replace(source.for_other_file(path), variable=variable).read()
    y = replace(source, path=path, variable=variable, dims=None).read()
    return _without_response(X, y), y


def _without_response(X: xr.DataArray, y: xr.DataArray) -> xr.DataArray:
    """One table often holds both, and a response among the regressors would predict itself."""
    if X.equals(y):
        raise InputError("--y is the same array as DATA: name the responses with --y-variable")
    dim = X.dims[-1]
    is_a_column = y.ndim == X.ndim - 1 and dim in X.coords and y.name in X.get_index(dim)
    if not is_a_column:
        return X
    warn(DataWarning(f"the column {y.name!r} is the response, and was left out of the regressors"))
    return X.drop_sel({dim: y.name})


def _with_dims_for(X: xr.DataArray, y: xr.DataArray, sample_dim: str) -> xr.DataArray:
    """The responses with X's sample dim first, and with no other dim of X."""
    if sample_dim not in y.dims:
        y = y.rename({y.dims[0]: sample_dim})
    clashing = [dim for dim in y.dims if dim != sample_dim and dim in X.dims]
    return y.rename({dim: f"y_{dim}" for dim in clashing}).transpose(sample_dim, ...)


def _chosen_responses(y: xr.DataArray, wanted: Sequence[str]) -> xr.DataArray:
    """Those that ``--response`` names, or all."""
    if not wanted:
        return y
    dim = y.dims[-1]
    labels = [str(label) for label in y[dim].values] if y.ndim > 1 else [str(y.name)]
    unknown = [label for label in wanted if label not in labels]
    if unknown:
        raise InputError(f"--response names {listing(unknown)}, but the responses are {listing(labels)}")
    if y.ndim == 1:
        return y
    return y.isel({dim: [labels.index(label) for label in wanted]})
