"""The part of a report that shows one fitted model. A reader can switch between those of the plausible sizes."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, is_regressor

from mwdask._display import in_words
from mwdask._types import Data, Size
from mwdask.arrays._labelled import take_labels
from mwdask.plot._fit import influence_of_modes, sample_charts
from mwdask.plot._regression import Predictions, pair_up
from mwdask.regression._response import as_predictors, take_response
from mwdask.report import _evidence, _figures
from mwdask.report._figures import Figure
from mwdask.report._plotly import MOST_CELLS_ALONG
from mwdask.report._refits import Halves, Refit, refits
from mwdask.report._subject import Subject
from mwdask.report._suspects import Suspects, find_suspects
from mwdask.report._words import as_sentence
from mwdask.selection._candidates import total_components
from mwdask.view._settings import sample_dim_of

# The samples that a reader can step through, over all sizes. They make most of the file.
_MOST_STEPS = 250
_BYTES_OF_STEPS = 6e6
_BYTES_A_STEP = 4000
_BYTES_A_CELL = 8  # of the three maps
_BYTES_A_POINT = 16  # of the three curves


class ModelPart(NamedTuple):
    size: Size | None
    is_chosen: bool
    notes: list[str]
    figures: list[Figure]
    suspects: Suspects | None
    stepper: Figure | None
    facts: dict[str, str]
    halves: Halves | None = None


def model_parts(subject: Subject, X: Data | None, y: Data | None) -> list[ModelPart]:
    """The smallest first. Without the training data there is only the chosen model, and only what it holds."""
    model = subject.model
    if model is None:
        return []
    view = subject.factor_model
    if view is not None:
        view.review()
    prepared = None if X is None else model.prepare(X)
    predictions = None
    leading = []
    if prepared is not None and y is not None and is_regressor(model.estimator):
        predictions = _predict(model.estimator, prepared, y)
        leading.append(_figures.of_predictions(predictions, _evidence.rmsecv(subject)))

    if view is None or prepared is None:
        figures = leading if view is None else list(_figures.of_model(view))
        suspects = None if predictions is None else find_suspects({}, predictions)
        return [ModelPart(None, True, [], figures, suspects, None, in_words(model.statistics))]

    data = view.training_data(prepared)
    chosen, *others = refits(view, data, subject.selection)
    left_out = () if subject.selection is None else subject.selection.left_out
    share = 1 / (2 + len(others))  # of the steps. The chosen model gets two
    first = _part(chosen, data, predictions, left_out, 2 * share)
    parts = [first._replace(is_chosen=True, figures=[*leading, *first.figures])]
    parts += [_part(other, data, None, left_out, share) for other in others]
    return sorted(parts, key=lambda part: total_components(part.size or 0))


def _part(
    refit: Refit, X: xr.DataArray, predictions: Predictions | None, left_out: tuple[object, ...], share: float
) -> ModelPart:
    view = refit.view
    influence = influence_of_modes(view, X)
    return ModelPart(
        size=refit.size,
        is_chosen=False,
        notes=[as_sentence(warning) for warning in refit.warnings],
        figures=[*_figures.of_model(view, refit.halves), *_figures.of_fit(view, X, influence)],
        suspects=find_suspects(influence, predictions, left_out),
        stepper=_stepper(refit, X, influence[view.layout.sample_dim]["residual"], share),
        facts=in_words(view.statistics),
        halves=refit.halves,
    )


def _stepper(refit: Refit, X: xr.DataArray, residuals: xr.DataArray, share: float) -> Figure:
    """As many of the worst samples as fit into a `share` of the file."""
    sides = refit.view.layout.shape[1:3]
    if len(sides) == 1:
        size = _BYTES_A_POINT * sides[0]
    else:
        size = _BYTES_A_CELL * int(np.prod(np.minimum(sides, MOST_CELLS_ALONG)))
    n_steps = max(1, int(share * min(_MOST_STEPS, _BYTES_OF_STEPS / (_BYTES_A_STEP + size))))
    n_fitted = int(residuals.count())
    worst_first = np.argsort(-residuals.values, kind="stable")[: min(n_steps, n_fitted)]

    names = _figures.ranked_names(X[residuals.dims[0]], worst_first)
    samples = list(zip(names, sample_charts(refit.view, X, worst_first), strict=True))
    which = "The samples" if len(samples) == n_fitted else f"The {len(samples)} worst of the {n_fitted} samples"
    caption = f"{which}, from the largest residual down. Structure in a residual is what the model leaves out."
    data = samples[0][1][0].image
    if data is not None and np.isnan(data.values).any():
        caption += " Grey cells are missing."
    return Figure.stepping("Data, model and residual", caption, samples)


def _predict(regression: BaseEstimator, X: Data, y: Data) -> Predictions:
    layout = take_labels(as_predictors(X), sample_dim_of(regression)).layout
    values, y_layout = take_response(y, layout)
    measured = y_layout.label(values.reshape(y_layout.shape)).transpose(*y_layout.modes)
    if isinstance(y, xr.DataArray | pd.Series):
        measured.name = y.name
    predicted = regression.predict(X)
    if isinstance(predicted, xr.DataArray):
        predicted = predicted.transpose(layout.sample_dim, ...)
    return pair_up(measured, predicted)
