"""X and y, matched once, from which any samples can be taken in the form that the user gave."""

from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.utils.validation import has_fit_parameter

from mwdask._errors import DataWarning, InputError, warn
from mwdask._options import load_limit
from mwdask._types import Data, Mode, SampleLabels, Weights
from mwdask.arrays._algebra import Array, Rows
from mwdask.arrays._checked import Checked, check
from mwdask.arrays._labelled import Labelled, is_lazy, take_labels
from mwdask.arrays._layout import Layout
from mwdask.arrays._unfolding import has_whole_columns
from mwdask.fitting._pipelines import final_step, fit_with
from mwdask.regression._response import as_predictors, take_response
from mwdask.regression._weights import WeightParts
from mwdask.validation._split import Split
from mwdask.validation.samples._splitters import draw_splits, sample_labels
from mwdask.view._settings import sample_dim_of

UserArray: TypeAlias = Array | xr.DataArray | pd.DataFrame  # in the user's order of dims, with any labels it had

_SEARCH_SETTINGS = ("param_grid", "param_distributions")  # scikit-learn's searches share no public base class


@runtime_checkable
class _Loadable(Protocol):
    """A Dask array or a DataArray."""

    nbytes: int

    def compute(self) -> Data: ...


def is_chunked(X: Data) -> bool:
    """Whether it is a Dask array, bare or in a DataArray."""
    return is_lazy(X.data if isinstance(X, xr.DataArray) else X)


def loaded_if_small(X: Data) -> Data:
    """A chunked X that fits in memory is read now, since otherwise every segment would read it again."""
    if is_chunked(X) and isinstance(X, _Loadable) and X.nbytes < load_limit():
        return X.compute()
    return X


def as_user_array(X: Data, data: Labelled) -> UserArray:
    """X in a form from which samples can be taken. `data` is the same X without its labels."""
    if isinstance(X, xr.DataArray | pd.DataFrame):
        return X
    return data.values.transpose(data.layout.outward)


def take_samples(X: UserArray, rows: Array, layout: Layout) -> UserArray:
    if isinstance(X, pd.DataFrame):
        return X.iloc[rows]
    earlier_axes = (slice(None),) * layout.inward[0]
    index: tuple[Rows, ...] = (*earlier_axes, rows)
    return X[index]


class Samples:
    """The data of a regression, from which a validation takes its training and left-out samples.

    Wherever a method takes `rows`, they are positions among all the samples, and None stands for all.

    Attributes
    ----------
    X : UserArray
    y : ndarray (samples, ...)
    sample_weights : ndarray (samples,)
    groups : ndarray (samples,) or None
    usable : ndarray (samples,) of bool
        Which samples have some X, some y and some weight.
    in_memory : bool
    may_be_gapless : bool
        False if X is known to have a variable that only some samples lack. With weights only a fit can tell.
    """

    def __init__(
        self, X: Data, y: Data | None, *, weights: Weights | None, groups: SampleLabels | None, sample_dim: Mode | None
    ) -> None:
        X = loaded_if_small(as_predictors(X))
        data = take_labels(X, sample_dim, weights)
        self.layout = data.layout
        self.y, self.y_layout = take_response(y, data.layout)
        self.groups = None if groups is None else sample_labels(groups, data.layout, "groups")
        self.sample_weights = WeightParts.split(data.weights, len(self.y)).samples
        self._weights = None if data.weights is None else np.asarray(data.weights)
        self.X = self._without_unwanted_cells(as_user_array(X, data))

        checked = check(data)
        self.in_memory = checked.operand.in_memory
        self.may_be_gapless = self.is_weighted or has_whole_columns(checked.operand)
        self.usable = self._find_usable(checked)

    @property
    def is_weighted(self) -> bool:
        return self._weights is not None

    @property
    def n_responses(self) -> int:
        return self.y[0].size

    def _without_unwanted_cells(self, X: UserArray) -> UserArray:
        """A left-out sample is predicted without its weights, so its cells of weight 0 must become NaN now."""
        if self._weights is None or _is_by_sample(self._weights) or self._weights.all():
            return X
        wanted = np.broadcast_to(self._weights.transpose(self.layout.outward) > 0, X.shape)
        if isinstance(X, xr.DataArray | pd.DataFrame):
            return X.where(wanted)
        return np.where(wanted, X, np.nan)

    def _find_usable(self, checked: Checked) -> Array:
        n_samples = len(self.y)
        lacks_y = np.isnan(self.y).reshape(n_samples, -1).all(axis=1)
        if lacks_y.any():
            warn(DataWarning(f"y is missing for {self.layout.describe(0, np.flatnonzero(lacks_y))}: left out"))
        usable: Array = np.logical_not(lacks_y)
        if checked.kept[0] is not None:
            usable &= np.isin(np.arange(n_samples), checked.kept[0])
        if not usable.any():
            raise InputError("no sample has both X and y: check that their labels belong together")
        return usable

    def splits(self, cv: object) -> list[Split]:
        """The segments of the usable samples."""
        return draw_splits(cv, self.layout, self.usable, y=self.y, groups=self.groups)

    def x_at(self, X: UserArray, rows: Array | None) -> UserArray:
        """Some samples of `X`, which is this X or a row-by-row transform of it."""
        if rows is None or len(rows) == len(self.y):
            return X
        return take_samples(X, rows, self.layout)

    def y_at(self, rows: Array | None, estimator: BaseEstimator | None = None) -> Array | xr.DataArray | None:
        """The responses of some samples, with labels if they are for an `estimator` that keeps them."""
        values = self.y if rows is None else self.y[rows]
        if estimator is None or not _fits_like_ours(estimator):
            return values
        modes = self.y_layout.modes
        return xr.DataArray(values, self.y_layout.coords_on(*modes[1:]), modes, attrs=self.y_layout.attrs)

    def weights_at(self, rows: Array | None, estimator: BaseEstimator) -> Weights | None:
        """The weights of some samples, as one of our estimators takes them."""
        weights = self._weights
        if weights is None:
            return None
        if rows is not None and len(weights) > 1:
            weights = weights[rows]
        if _is_by_sample(weights):  # in this form they hold whatever a pipeline does to the variables
            return {sample_dim_of(estimator) or 0: weights.ravel()}
        return weights.transpose(self.layout.outward)

    def fit(self, model: BaseEstimator, X: UserArray, rows: Array | None) -> BaseEstimator:
        """Fit any regression or Pipeline to `X`, which holds the samples `rows`."""
        estimator = final_step(model)
        return fit_with(model, X, self.y_at(rows, estimator), **self._fit_options(estimator, rows))

    def fit_to_all(self, model: BaseEstimator) -> BaseEstimator:
        """Fit to all the samples that the model can take. Ours leave out the unusable ones themselves."""
        rows = None if _fits_like_ours(final_step(model)) else np.flatnonzero(self.usable)
        return self.fit(model, self.x_at(self.X, rows), rows)

    def _fit_options(self, estimator: BaseEstimator, rows: Array | None) -> dict[str, object]:
        """The weights and the groups of some samples, under the names that the estimator's `fit` has for them."""
        chosen = slice(None) if rows is None else rows
        options: dict[str, object] = {}
        if self._weights is not None:
            if _fits_like_ours(estimator):
                options["weights"] = self.weights_at(rows, estimator)
            elif _is_by_sample(self._weights) and has_fit_parameter(estimator, "sample_weight"):
                options["sample_weight"] = self.sample_weights[chosen]
            else:
                raise InputError(f"{type(estimator).__name__} cannot take these weights: leave them out")
        if self.groups is not None and _takes_groups(estimator):
            options["groups"] = self.groups[chosen]
        return options


def _is_by_sample(weights: Array) -> bool:
    """Whether all the cells of a sample have one weight."""
    return weights[0].size == 1


def _fits_like_ours(estimator: BaseEstimator) -> bool:
    """An estimator whose `fit` has `weights` is taken to accept labels and missing values too."""
    return has_fit_parameter(estimator, "weights")


def _takes_groups(estimator: BaseEstimator) -> bool:
    """scikit-learn's searches take them too, though not as a named parameter."""
    if has_fit_parameter(estimator, "groups"):
        return True
    settings = estimator.get_params(deep=False)
    return any(name in settings for name in _SEARCH_SETTINGS)
