"""Which figures a fitted model gets, and what their captions say."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import compress, islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._options import load_limit
from mwdask.decomposition.paratuck2._estimator import PARATUCK2
from mwdask.fitting._traits import Components
from mwdask.fluorescence._fmax import at_peaks, has_fluorescence_spectra
from mwdask.plot import _core, _fit, _model, _regression
from mwdask.plot._chart import Axis, Chart, Line, Points
from mwdask.plot._maps import map_chart
from mwdask.plot._text import labels_at, labels_of, short, with_units
from mwdask.regression._nested import NestedRegression
from mwdask.report._refits import Halves
from mwdask.report._tables import Table, plain
from mwdask.view._fitted import FittedFactors
from mwdask.view._regressions import regression_of

MOST_PANELS = 9

_CAPTIONS = {
    "loadings": "Loadings show where in each mode a component lies.",
    "scores": "Scores show how much of a component each sample has.",
}
_MOST_EFFECTS = 18
_MOST_LINES = 9
_MOST_ABSTRACT_LINES = 4  # the later components of PCA and its kin are mostly noise
_LARGEST_CORE = 10_000
_MOST_JOINT_LABELS = 60  # of a mode that a joint plot shows
_EQUAL_LEVERAGES = 1e-9
_EQUAL_LIMITS = 1.01  # the largest over the smallest


class Figure(NamedTuple):
    title: str
    caption: str
    charts: list[Chart]
    table: Table | None = None  # its values
    steps: Sequence[tuple[str, list[Chart]]] = ()  # by name, the charts that a reader can put in their place
    most_across: int = 3

    @property
    def n_across(self) -> int:
        """One or two charts get half of the page each, and so do four."""
        return min(self.most_across, 2 if len(self.charts) in (1, 2, 4) else 3)

    @classmethod
    def stepping(cls, title: str, caption: str, steps: Sequence[tuple[str, list[Chart]]]) -> "Figure":
        return cls(title, caption, steps[0][1], steps=steps)


# From the model alone


def of_model(view: FittedFactors, halves: Halves | None = None) -> Iterator[Figure]:
    results = view.results
    if results.coefficients is not None:
        yield _of_coefficients(view, results.coefficients)
    if isinstance(regression_of(view), NestedRegression) and view.statistics["explained_y"]:
        yield _of_importance(view)
    if results.effects is not None:
        yield _of_effects(view, results.effects)
        return

    counts = {dim: loadings.shape[1] for dim, loadings in view.loadings.items()}  # of the components of each mode
    if counts:
        yield _of_factors(view, counts, halves)
    first_scores = _first(counts.get(view.layout.sample_dim, 0), MOST_PANELS)
    if results.profiles is not None:
        caption = "Each line is one sample's own profile."
        yield Figure("Profiles", caption, _model.profile_charts(view, first_scores or None))
    elif first_scores and len(view.layout.dims) > 2 and view.patterns is not None:
        caption = "The pattern that each score multiplies."
        yield Figure("Components", caption, _model.landscape_charts(view, first_scores))
    if has_fluorescence_spectra(view.traits, view.layout):
        yield _of_fmax(view)
    if view.traits.components is Components.ROTATABLE and max(counts.values(), default=0) > 1:
        yield _of_core(view, counts)
    if results.interaction is not None and results.interaction.ndim == 2:
        yield _of_interaction(results.interaction)


def _first(count: int, most: int) -> list[int]:
    """The numbers of the first few of `count` components."""
    return list(range(1, min(count, most) + 1))


def _of_factors(view: FittedFactors, counts: dict[str, int], halves: Halves | None) -> Figure:
    """The scores come last, unless Fmax shows them. Those of abstract components are plotted against each other."""
    sample_dim = view.layout.sample_dim
    most = _MOST_ABSTRACT_LINES if view.has_abstract_components else _MOST_LINES
    charts = []
    for dim in (dim for dim in counts if dim != sample_dim):
        chart = _model.loadings_chart(view, dim, _first(counts[dim], most))
        if halves is not None:
            chart = _model.with_halves(chart, [half[:, :most] for half in halves.loadings[dim]])
        charts.append(chart)
    parts = ["loadings"] if charts else []
    n_scores = 0 if has_fluorescence_spectra(view.traits, view.layout) else counts.get(sample_dim, 0)
    parts += ["scores"] if n_scores else []
    if view.has_abstract_components and n_scores > 1:
        charts.append(_model.scores_chart(view))
    elif n_scores:
        charts.append(_model.loadings_chart(view, sample_dim, _first(n_scores, most)))

    caption = " ".join(_CAPTIONS[part] for part in parts)
    if halves is not None:
        congruences = ", ".join(f"{value:.3f}" for value in halves.congruence)
        caption += (
            f" Dashed lines are the loadings of two alternating halves of {halves.n_samples} samples, each fitted "
            f"alone. Their lowest congruence, by component, is {congruences}; from 0.95 on they count as equal."
        )
    if max(counts.values()) > most:
        caption += f" Only the first {most} components are drawn."
    if isinstance(view.model_of_x, PARATUCK2) and not view.model_of_x.restricted:
        caption += " A mode that both sides share has the left components first, and then the right ones."
    return Figure(" and ".join(parts).capitalize(), caption, charts, most_across=2)


def _of_fmax(view: FittedFactors) -> Figure:
    peaks = at_peaks(view, view.training_scores())
    chart = _model.by_sample_chart(peaks[:, :_MOST_LINES], with_units("Fmax", {"units": view.units}))
    columns = {f"component {number}": peaks.sel(component=number).values for number in peaks["component"].values}
    table = plain(pd.DataFrame({str(peaks.dims[0]): labels_of(peaks[peaks.dims[0]]), **columns}))
    caption = "Each component's fluorescence at its peak, with any normalisation undone."
    return Figure("Fmax", caption, [chart], table, most_across=1)


def _of_effects(view: FittedFactors, effects: xr.Dataset) -> Figure:
    """A panel for each factor of each term. The ones that stand for an absent factor would dwarf the effects."""
    caption = "A term adds to the response the product of its panels."
    charts = []
    for column, (term, effect) in enumerate(effects.items()):
        if not effect.dims:
            caption += f" The {term} is {float(effect):.5g}."
        for dim in effect.dims:
            axis, marks = _model.series(view.factors[str(dim)].isel(component=[column]))
            unnamed = [mark._replace(name="") if isinstance(mark, Line | Points) else mark for mark in marks]
            charts.append(Chart(axis, Axis("effect"), unnamed, str(term)))
    if len(charts) > _MOST_EFFECTS:
        caption += f" Only the first {_MOST_EFFECTS} panels are drawn."
    return Figure("Effects", caption, charts[:_MOST_EFFECTS])


def _of_core(view: FittedFactors, counts: dict[str, int]) -> Figure:
    charts = [_core.core_chart(view)]
    caption = "The largest elements of the core, each of which links one component of every mode."
    sizes = [view.layout.sizes[dim] for dim, count in counts.items() if count > 1]
    if len(sizes) > 1 and max(sizes) <= _MOST_JOINT_LABELS:
        charts.append(_core.joint_chart(view))
        caption += " In the joint plot, the modes compare as far as the core is diagonal."
    return Figure("Core", caption, charts)


def _of_interaction(interaction: xr.DataArray) -> Figure:
    dims_in_words = {dim: str(dim).replace("_", " ") for dim in interaction.dims}
    chart = map_chart(interaction.rename(dims_in_words), "interaction", signed=True)
    return Figure("Interaction", "How the components of two modes combine.", [chart])


def _of_coefficients(view: FittedFactors, coefficients: xr.DataArray) -> Figure:
    responses = first_responses(coefficients, _regression.response_dims(view, coefficients))
    charts = [_regression.coefficients_chart(view, response) for response in responses]
    return Figure("Coefficients", "The change in the prediction for a unit change in each regressor.", charts)


def _of_importance(view: FittedFactors) -> Figure:
    charts = [_regression.vip_chart(view.estimator, dim) for dim in view.layout.modes[1:]]
    caption = "The variable importance in projection. Above the dashed line a variable matters more than the average."
    return Figure("Important variables", caption, charts)


def ranked_names(samples: xr.DataArray, positions: np.ndarray) -> list[str]:
    """Such as "1. sample pond", for the steps of a figure."""
    return [f"{rank}. {samples.name} {short(label)}" for rank, label in enumerate(labels_at(samples, positions), 1)]


def first_responses(array: xr.DataArray, dims: Sequence[Hashable]) -> list[tuple[Hashable, ...]]:
    """The labels of the first few responses that have values."""
    labels = product(*(array.get_index(dim) for dim in dims))
    other_dims = [dim for dim in array.dims if dim not in dims]
    has_values = array.notnull().any(other_dims).transpose(*dims).values.ravel()
    return list(islice(compress(labels, has_values), MOST_PANELS))


# With the training data


def of_predictions(predictions: _regression.Predictions, rmsecv: float | None) -> Figure:
    errors = predictions.measured - predictions.predicted
    responses = first_responses(errors, predictions.measured.dims[1:])
    charts = [_regression.predicted_chart(predictions, response) for response in responses]
    caption = "For the samples that the model was fitted to. The errors of new samples are larger"
    if rmsecv is not None:
        caption += f": RMSECV, over all responses, is {rmsecv:.3g}"
    return Figure("Predicted against measured", f"{caption}.", charts)


def of_fit(view: FittedFactors, X: xr.DataArray, influence: dict[str, xr.Dataset]) -> Iterator[Figure]:
    if _shows_core_consistency(view, X):
        caption = "Points far from the target are interactions between components, which PARAFAC does not allow."
        yield Figure("Core consistency", caption, [_core.consistency_chart(view, X)])
    varied = [own for own in influence.values() if own["leverage"].max() - own["leverage"].min() > _EQUAL_LEVERAGES]
    if varied:
        yield _of_influence(varied)


def _of_influence(modes: Sequence[xr.Dataset]) -> Figure:
    caption = (
        "A high leverage shapes the model, and a high residual is not described by it. "
        "Dashed lines are the limits, and red marks what passes them."
    )
    if any(own["residual_limit"].max() > _EQUAL_LIMITS * own["residual_limit"].min() for own in modes):
        caption += " Where cells are missing each label has its own limit, and the line is at their median."
    return Figure("Leverage and residuals", caption, [_fit.influence_chart(own) for own in modes])


def _shows_core_consistency(view: FittedFactors, X: xr.DataArray) -> bool:
    # With missing cells the least-squares core takes many passes, too many for data that are read in chunks.
    fits_in_memory = X.chunks is None or X.nbytes < load_limit()
    if not fits_in_memory or not view.traits.outer_products or X.ndim <= 2:
        return False
    core_size = view.factors[0].shape[1] ** X.ndim
    return 1 < core_size <= _LARGEST_CORE
