"""Cross-validation of a decomposition, from labelled input to a labelled result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._errors import ConvergenceWarning, warn
from mwdask._types import Data, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._multilinear import Parameters
from mwdask.fitting._fit import Fit
from mwdask.validation._press import Prediction, Press
from mwdask.validation.cells._bars import Bars
from mwdask.validation.cells._chunked_segments import ChunkedSegments
from mwdask.validation.cells._folds import CellFolds
from mwdask.validation.cells._labelled_segments import LabelledSegments
from mwdask.validation.cells._predict_cells import predict_cells
from mwdask.validation.cells._setup import Setup, set_up
from mwdask.view._settings import plan_of

if TYPE_CHECKING:
    from distributed import Client


def cross_validate_decomposition(
    model: BaseEstimator, X: Data, cv: object, *, weights: Weights | None, client: "Client | None"
) -> xr.Dataset:
    """`model` is a decomposition, or a Pipeline that ends in one."""
    setup = set_up(model, X, cv, weights)
    plan = plan_of(setup.model, setup.data)  # it checks the settings, for bars too
    if isinstance(setup.scheme, Bars):
        from mwdask.validation.cells._predict_bars import predict_bars

        (result,) = predict_bars([setup.model], setup.scheme, client, keep_predictions=True)
    else:
        (result,) = predict_cells({"": plan}, setup.scheme, client, keep_predictions=True)
    return labelled_result(setup, result)


def labelled_result(setup: Setup, result: Press) -> xr.Dataset:
    """What `cross_validate` returns. It warns of fits that had not converged."""
    if result.unconverged:
        message = f"the fits of {result.unconverged} of {len(result.by_segment)} segments had not converged"
        warn(ConvergenceWarning(f"{message}: raise max_iter, or fit fewer components"))
    data = setup.data
    if isinstance(setup.scheme, Bars):
        (perhaps_unfolded,) = result.predictions
        prediction = data.pad(np.asarray(perhaps_unfolded).reshape(data.operand.shape))
    else:
        prediction = _assembled(setup.scheme, result.predictions)
    return xr.Dataset(
        {
            "press": result.press,
            "q2": result.q2,
            "rmsecv": np.sqrt(result.press / result.n_cells),
            "prediction": data.layout.label(prediction),
        }
    )


def _assembled(folds: CellFolds, predictions: Sequence[Prediction]) -> Array:
    """The predictions as one array of the data's shape, with NaN for the cells that were never left out."""
    data = folds.data
    if isinstance(folds.segments, LabelledSegments):
        assert data.operand.in_memory
        return data.pad(folds.segments.predictions(data.operand, cast("Sequence[Fit[Parameters]]", predictions)))
    by_segment = cast("Sequence[Array]", predictions)
    if isinstance(folds.segments, ChunkedSegments):
        return _assembled_lazily(folds, folds.segments.labels(data), by_segment)
    prediction = np.full(data.operand.shape, np.nan)
    prediction.reshape(-1)[folds.segments.cells] = np.concatenate(by_segment)
    return data.pad(prediction)


def _assembled_lazily(folds: CellFolds, labels: Array, by_segment: Sequence[Array]) -> Array:
    prediction: Array | float = np.nan
    for segment, values in enumerate(by_segment):
        prediction = np.where(labels == segment, values, prediction)
    source = folds.chunked_source
    assert source is not None
    observed = ~np.isnan(source.values)
    if source.weights is not None:
        observed = observed & (source.weights > 0)
    return np.where(observed, prediction, np.nan)
