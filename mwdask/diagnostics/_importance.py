"""Which variables matter to a regression or a `DiscriminantAnalysis`.

The variable importance in projection is ``VIP_j = sqrt(p sum_a s_a w_aj^2 / sum_a s_a)``, for p variables, unit weights
w_a, and the share s_a of y that component a explains. The selectivity ratio is the variance of a variable that the
predictions explain, over the variance that they leave.
"""

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask._types import Data, Mode
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout
from mwdask.fitting._pipelines import AnyModel
from mwdask.preprocessing._standardise import CONSTANT_SPREAD
from mwdask.regression._base import Regression
from mwdask.regression._nested import NestedRegression
from mwdask.regression._response import label_coefficients
from mwdask.view._open import factors_view
from mwdask.view._regressions import explained_by_size, regression_of, response_layout, weight_vectors

_FEWEST_SAMPLES = 3  # any two lie on a line
_ROUNDING = 1e-15  # of a variance


def vip(model: AnyModel, dim: Mode | None = None) -> xr.DataArray:
    """Compute the variable importance in projection.

    Its squares have a mean of 1, so a variable above 1 matters more than the average one. Several responses count
    together, as the model has scaled them.

    Parameters
    ----------
    model : fitted PLS, NPLS or PCR, a DiscriminantAnalysis on one, or a Pipeline, Selection or GridSearch
    dim : dim or position, optional
        Give one value for each label of this mode: the root mean square over the other modes.

    Returns
    -------
    DataArray
        With the variables' dims, or along `dim`.

    Examples
    --------
    >>> import mwdask as mw
    >>> data = mw.datasets.fluorescence()
    >>> mw.diagnostics.vip(mw.NPLS(3).fit(data.X, data.y), "emission").dims
    ('emission',)
    """
    view = factors_view(model, "vip")
    regression = regression_of(view)
    if not isinstance(regression, NestedRegression):
        raise InputError(
            f"vip needs the ordered components of PLS, NPLS or PCR, not {type(regression).__name__}: "
            "for another regression use selectivity_ratio"
        )
    shares = np.diff(explained_by_size(regression)[:, 1], prepend=0.0).clip(min=0)
    if not shares.any():
        raise InputError("this model explains nothing of y, so no variable matters to it: check that y varies")
    squares = weight_vectors(regression) ** 2 @ shares

    layout = view.layout
    variable_dims = layout.modes[1:]
    importance = xr.DataArray(squares / np.nanmean(squares), layout.coords_on(*variable_dims), variable_dims)
    if dim is not None:
        importance = importance.mean(other_variable_dims(layout, dim))
    return (importance**0.5).rename("vip")


def other_variable_dims(layout: Layout, dim: Mode) -> list[str]:
    """The dims of a sample but for the one that the user names."""
    axis = layout.axis(dim, "dim")
    if axis == 0:
        raise InputError(f"dim is {dim!r}, which holds the samples: name a mode of the variables")
    return [other for other in layout.modes[1:] if other != layout.modes[axis]]


def selectivity_ratio(model: AnyModel, X: Data) -> xr.DataArray:
    """Compute for each variable the variance that the predictions explain, over the variance that they leave.

    A ratio of 1 means that half of the variable's variance follows the prediction.

    Parameters
    ----------
    model : fitted regression or DiscriminantAnalysis, or a Pipeline, Selection or GridSearch
    X : array-like, DataFrame or DataArray
        Usually the training data. NaN is missing.

    Returns
    -------
    DataArray (the variables' dims, the responses' dims)
        A constant variable has 0, and one with fewer than three values NaN.

    Examples
    --------
    >>> import mwdask as mw
    >>> data = mw.datasets.fluorescence()
    >>> mw.diagnostics.selectivity_ratio(mw.NPLS(3).fit(data.X, data.y), data.X).dims
    ('emission', 'excitation', 'response')
    """
    view = factors_view(model, "selectivity_ratio")
    regression = regression_of(view)
    if not isinstance(regression, Regression):
        raise InputError(f"selectivity_ratio needs a regression or a DiscriminantAnalysis, not {view.name}")
    prepared = view.prepare(X)
    data = view.match_new(prepared)
    n_samples, *variable_shape = data.layout.shape
    predictions = np.asarray(regression.predict(prepared)).reshape(n_samples, -1)
    is_predicted = ~np.isnan(predictions).any(axis=1)

    variables = data.values.reshape(n_samples, -1)[is_predicted]
    explained = _squared_correlations(variables, predictions[is_predicted])
    ratios = explained / np.maximum(1 - explained, _ROUNDING)
    y_layout = response_layout(regression)
    labelled = label_coefficients(ratios.reshape(*variable_shape, *y_layout.shape[1:]), data.layout, y_layout)
    return labelled.rename("selectivity_ratio")


def _squared_correlations(variables: Array, predictions: Array) -> Array:
    """(variable, response), over the samples that have each variable. `variables` may be a Dask array."""
    observed = (~np.isnan(variables)).astype(float)
    counts = np.asarray(observed.sum(axis=0))[:, None]
    divisors = np.maximum(counts, 1)
    means = np.asarray(np.nansum(variables, axis=0, dtype=float))[:, None] / divisors
    x = np.nan_to_num(variables - means.T)
    y = predictions - predictions.mean(axis=0)

    x_squares = np.asarray((x**2).sum(axis=0))[:, None]
    y_squares = np.asarray(observed.T @ y**2) - np.asarray(observed.T @ y) ** 2 / divisors
    both_vary = (x_squares > counts * (CONSTANT_SPREAD * means) ** 2) & (y_squares > 0)
    explained = np.asarray(x.T @ y) ** 2 / np.where(both_vary, x_squares * y_squares, np.inf)
    return np.where(counts >= _FEWEST_SAMPLES, explained, np.nan)
