"""Fit a model to some of the labels of one dim."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, clone

from mwdask._errors import InputError, collect_warnings
from mwdask._options import load_limit
from mwdask._types import Data, Weights
from mwdask.arrays._algebra import Array, cut
from mwdask.arrays._labelled import Labelled, is_lazy, take_labels
from mwdask.fitting._estimator import Estimator
from mwdask.fitting._pipelines import final_step, fit_with
from mwdask.preprocessing._base import Transformer
from mwdask.view._settings import is_classification, is_regression, sample_dim_of, training_data

Settings = Mapping[str, object]  # parameters of an estimator, by name


class Subset(NamedTuple):
    """Some positions along one mode. A position may repeat."""

    axis: int
    positions: Array


class Refitter(NamedTuple):
    """A model, with its data and responses in the internal order. It fits copies of the model."""

    model: BaseEstimator
    data: Labelled
    y: Labelled | None = None

    @classmethod
    def of(cls, model: BaseEstimator, X: Data, y: Data | None, weights: Weights | None) -> "Refitter":
        """From the user's arguments. A chunked array that is small enough is loaded once, for all the fits."""
        estimator = final_step(model)
        if is_classification(model):
            raise InputError("a classifier is not resampled: pass its regression, with a column of y for each class")
        if isinstance(estimator, Estimator):
            data = training_data(estimator, X, weights)
        elif isinstance(estimator, Transformer):
            data = take_labels(X, sample_dim_of(model), weights)
        else:
            raise InputError(f"model must be an mwdask estimator such as PARAFAC(3), not {model!r:.60}")
        if is_lazy(data.values) and data.values.nbytes < load_limit():
            data = data._replace(values=np.asarray(data.values))
        if not is_regression(model):
            return cls(model, data)
        from mwdask.regression._response import take_response

        responses, layout = take_response(y, data.layout)
        return cls(model, data, Labelled(responses, None, layout))

    @property
    def is_chunked(self) -> bool:
        return is_lazy(self.data.values)

    def fit(self, subset: Subset | None = None, settings: Settings | None = None) -> BaseEstimator:
        """A copy of the model, fitted to the subset or to all the data. `settings` change its last step."""
        model = clone(self.model)
        estimator = final_step(model)
        if settings:
            accepted = estimator.get_params(deep=False)
            estimator.set_params(**{name: value for name, value in settings.items() if name in accepted})

        X = values_of(self.data, subset)
        y = None
        if self.y is not None:
            of_samples = subset is not None and subset.axis == 0
            y = values_of(self.y, subset if of_samples else None)
        return fit_with(model, X, y, weights=weights_of(self.data, subset))

    def fit_quietly(self, subset: Subset | None = None, settings: Settings | None = None) -> BaseEstimator:
        """`fit` without its warnings."""
        with collect_warnings():
            return self.fit(subset, settings)


def values_of(data: Labelled, subset: Subset | None) -> xr.DataArray:
    """A subset as a user would pass it. Where a position repeats, the labels of that dim go."""
    layout = data.layout
    array = layout.label(data.values)
    if subset is None:
        return array
    dim = layout.modes[subset.axis]
    if len(np.unique(subset.positions)) < len(subset.positions):
        array = array.drop_vars(dim, errors="ignore")
    elif dim not in layout.coords:
        # Positions become labels, so that a constraint that names them still finds them.
        array = array.assign_coords({dim: layout.index(dim)})
    return array.isel({dim: subset.positions})


def weights_of(data: Labelled, subset: Subset | None) -> Array | None:
    """The weights that go with `values_of` the subset."""
    if data.weights is None:
        return None
    weights = data.weights
    if subset is not None:
        earlier_modes = [slice(None)] * subset.axis
        weights = cut(weights, [*earlier_modes, subset.positions])
    return weights.transpose(data.layout.outward)
