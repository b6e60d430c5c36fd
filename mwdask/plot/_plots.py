"""The public plots: each builds a chart and draws it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mwdask._types import Data, Label, Mode, SampleLabels
from mwdask.diagnostics._influence import influence_of_mode
from mwdask.fitting._pipelines import AnyModel
from mwdask.plot import _core, _fit, _model, _regression, _search, _selection
from mwdask.plot._axes import SeveralAxes, draw, draw_all
from mwdask.plot._model import ComponentNumbers
from mwdask.selection._grid_search import GridSearch
from mwdask.selection._selection import Selection
from mwdask.view._fitted import FittedFactors
from mwdask.view._open import factors_view


def _view(model: AnyModel) -> FittedFactors:
    return factors_view(model, "a plot")


def _with_data(model: AnyModel, X: Data) -> tuple[FittedFactors, xr.DataArray]:
    view = _view(model)
    return view, view.training_data(view.prepare(X))


def loadings(
    model: AnyModel,
    dim: Mode,
    *,
    components: ComponentNumbers = None,
    bands: xr.Dataset | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the loadings of one mode along its coordinate; for the samples, their scores.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    dim : dim or position
        The mode.
    components : int or ints, optional
        Numbered from 1. All by default.
    bands : Dataset, optional
        The result of `jackknife` or `bootstrap`.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mwdask as mw
    >>> model = mw.PARAFAC(3).fit(mw.datasets.fluorescence().X)
    >>> mw.plot.loadings(model, "emission").get_xlabel()
    'emission (nm)'
    """
    return draw(_model.loadings_chart(_view(model), dim, components, bands), ax)


def scores(
    model: AnyModel, components: ComponentNumbers = None, *, hue: SampleLabels | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the samples on two components, or along one.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    components : int or two ints, optional
        Numbered from 1. By default the first two.
    hue : str or array-like (sample,), optional
        Groups to colour: the name of a coordinate of the samples, or a label for each.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    return draw(_model.scores_chart(_view(model), components, hue), ax)


def landscapes(model: AnyModel, components: ComponentNumbers = None, *, ax: SeveralAxes | None = None) -> np.ndarray:
    """Plot what each score multiplies, as a map over two modes.

    Further modes are cut where the component is strongest.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    components : int or ints, optional
        Numbered from 1. All by default.
    ax : sequence of Axes, optional
        One for each component. By default in a new figure.

    Returns
    -------
    ndarray of Axes
    """
    return draw_all(_model.landscape_charts(_view(model), components), ax)


def profiles(model: AnyModel, components: ComponentNumbers = None, *, ax: SeveralAxes | None = None) -> np.ndarray:
    """Plot the profiles of the samples in a PARAFAC2 model.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    components : int or ints, optional
        Numbered from 1. All by default.
    ax : sequence of Axes, optional
        One for each component. By default in a new figure.

    Returns
    -------
    ndarray of Axes
    """
    return draw_all(_model.profile_charts(_view(model), components), ax)


def residuals(model: AnyModel, X: Data, sample: Label | None = None, *, ax: SeveralAxes | None = None) -> np.ndarray:
    """Plot the data, the model and the residual of one sample.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    X : array-like or DataArray
        The training data, as they were given to `fit`, or new samples.
    sample : label, optional
        By default the sample with the largest residual.
    ax : sequence of Axes, optional
        Three of them. By default in a new figure.

    Returns
    -------
    ndarray of Axes
    """
    view = _view(model)
    prepared = view.prepare(X)
    if not view.has_scores_of(prepared):
        return draw_all(_fit.new_sample_charts(view, prepared, sample), ax)
    data = view.training_data(prepared)
    position = _fit.sample_position(view, data, sample)
    (charts,) = _fit.sample_charts(view, data, np.array([position]))
    return draw_all(charts, ax)


def influence(
    model: AnyModel, X: Data, dim: Mode | None = None, *, alpha: float = 0.01, ax: Axes | None = None
) -> Axes:
    """Plot leverage against residual, with their limits.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    X : array-like or DataArray
        The training data, as they were given to `fit`.
    dim : dim or position, optional
        By default the samples. A regression with its own model of X has no other.
    alpha : float, default 0.01
        As for `diagnostics.influence`.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    view, data = _with_data(model, X)
    return draw(_fit.influence_chart(influence_of_mode(view, data, dim, alpha)), ax)


def core_consistency(model: AnyModel, X: Data, *, ax: Axes | None = None) -> Axes:
    """Plot the least-squares core of a PARAFAC model's loadings, against its target of ones and zeros.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    X : array-like or DataArray
        The training data, as they were given to `fit`.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    view, data = _with_data(model, X)
    return draw(_core.consistency_chart(view, data), ax)


def core(model: AnyModel, *, ax: Axes | None = None) -> Axes:
    """Plot the largest elements of a Tucker core, by their share of its sum of squares and with their signs.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    return draw(_core.core_chart(_view(model)), ax)


def joint(model: AnyModel, components: ComponentNumbers = (1, 2), *, ax: Axes | None = None) -> Axes:
    """Plot the modes of a Tucker model together, each component scaled by the norm of its slice of the core.

    Positions in different modes compare as far as the core is diagonal: see `Tucker.rotate`.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    components : two ints, default (1, 2)
        Numbered from 1. A mode without these two is left out.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    ax = draw(_core.joint_chart(_view(model), components), ax)
    ax.set_aspect("equal", "datalim")
    return ax


def selection(choice: Selection, measure: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot a measure against the number of components, with a ring at the choice.

    Parameters
    ----------
    choice : Selection
        The result of `select_components`.
    measure : str, optional
        A column of its table. By default ``"press"``, or for `SIMCA` ``"efficiency"``.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    return draw(_selection.selection_chart(choice, measure), ax)


def press_path(choice: Selection, *, ax: Axes | None = None) -> Axes:
    """Plot the PRESS of every candidate against its total number of components, and the path of the lowest.

    Parameters
    ----------
    choice : Selection
        The result of `select_components`.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    return draw(_selection.path_chart(choice), ax)


def split_half(halves: xr.Dataset, dim: str, *, components: ComponentNumbers = None, ax: Axes | None = None) -> Axes:
    """Plot the loadings of all halves of a split-half analysis. Each second half is dashed.

    Parameters
    ----------
    halves : Dataset
        The result of `mwdask.split_half`.
    dim : str
        A mode that was not split.
    components : int or ints, optional
        Numbered from 1. All by default.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    return draw(_selection.split_half_chart(halves, dim, components), ax)


def predicted(
    measured: Data, prediction: Data | xr.Dataset, response: Label | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot predicted against measured values for one response.

    Parameters
    ----------
    measured : array-like, Series, DataFrame or DataArray
        The samples come first.
    prediction : the same, or the result of `cross_validate`
        It is matched to `measured` by label, where both have labels.
    response : label, optional
        By default the first. Responses with several dims take a tuple of labels.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    error_name = "RMSECV" if isinstance(prediction, xr.Dataset) else "RMSE"
    predictions = _regression.pair_up(measured, prediction)
    ax = draw(_regression.predicted_chart(predictions, response, error_name), ax)
    ax.set_aspect("equal")
    return ax


def coefficients(
    model: AnyModel, response: Label | None = None, *, bands: xr.Dataset | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the coefficients for one response: a line, bars, or for multiway X a map.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
    response : label, optional
        By default the first. Responses with several dims take a tuple of labels.
    bands : Dataset, optional
        The result of `jackknife` or `bootstrap`. A map does not show them.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    return draw(_regression.coefficients_chart(_view(model), response, bands), ax)


def search(
    result: GridSearch | xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    measure: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a measure of a search over one or two parameters, with a ring at the winner.

    Each point is the best candidate over the other parameters.

    Parameters
    ----------
    result : fitted GridSearch, or its ``results_``
    x, y : str, optional
        The parameters. By default the two with the most values. Up to eight values of `y` are lines, and more a map.
    measure : str, optional
        A variable of the results. By default the one that decides.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
    """
    return draw(_search.search_chart(result, x, y, measure), ax)
