"""Give every sample the same weight in a fit, and its size back afterwards.

Murphy, Stedmon, Graeber and Bro, Analytical Methods 5 (2013) 6557-6566.
"""

from math import prod
from typing import TypeVar

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import InputError
from mwdask._frames import Transformed
from mwdask._types import Data, Mode
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import Labelled, align, match
from mwdask.arrays._layout import Layout
from mwdask.preprocessing._base import Invertible, Learnt

Scores = TypeVar("Scores", xr.DataArray, np.ndarray)


class NormalizeSamples(Invertible):
    """Divide each sample by the root of its sum of squares, so that strong samples do not rule the model.

    Missing cells count as the mean of the others, and a sample of zeros stays as it is.

    Parameters
    ----------
    sample_dim : dim, optional
        The dim of the samples; the first by default.

    Attributes
    ----------
    norms_ : DataArray (sample)
        What each training sample was divided by.

    Examples
    --------
    >>> from mwdask.preprocessing import NormalizeSamples
    >>> NormalizeSamples().fit_transform([[3, 4], [30, 40]])
    array([[0.6, 0.8],
           [0.6, 0.8]])
    """

    def __init__(self, *, sample_dim: Mode | None = None) -> None:
        self.sample_dim = sample_dim

    def _learn(self, data: Labelled) -> Learnt:
        return {"norm": np.asarray(_norms(data.values))}

    def _apply(self, data: Labelled) -> Array:
        return data.values / _norms(data.values)

    def _invert(self, data: Labelled) -> Array:
        self._require_training_samples(data)
        return data.values * self._learnt["norm"]

    def transform(self, X: Data) -> Transformed:
        """Divide each sample by its own norm, which leaves it without a unit.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Any samples, with the variables of the training data.

        Returns
        -------
        ndarray, DataFrame or DataArray
            Of the kind and with the dims of `X`.
        """
        result = super().transform(X)
        if isinstance(result, xr.DataArray):
            return result.drop_attrs(deep=False)
        return result

    @property
    def norms_(self) -> xr.DataArray:
        """What each training sample was divided by."""
        check_is_fitted(self)
        dim = self._layout.sample_dim
        return xr.DataArray(self._learnt["norm"].flatten(), self._layout.coords_on(dim), [dim], name="norm")

    def restore_scores(self, scores: Scores, X: Data | None = None) -> Scores:
        """Multiply scores by the norms of their samples, so that they follow the concentrations again.

        Parameters
        ----------
        scores : DataArray or ndarray (sample, component)
            Of a model of the normalised data.
        X : array-like, DataFrame or DataArray, optional
            The samples that the scores belong to, as they were before this step. By default the training samples.

        Returns
        -------
        DataArray or ndarray (sample, component)
            Of the kind of `scores`.
        """
        check_is_fitted(self)
        if X is None:
            layout = self._layout
            norms = self._learnt["norm"].ravel()
        else:
            data = match(X, self._layout, owner=type(self).__name__)
            layout = data.layout
            norms = np.asarray(_norms(data.values)).ravel()

        dim = layout.sample_dim
        if isinstance(scores, xr.DataArray) and dim in scores.dims:
            if scores.sizes[dim] == len(norms):
                return scores * xr.Variable(dim, norms[_positions_in(layout, scores)])
        elif np.ndim(scores) == 2 and len(scores) == len(norms):
            return scores * norms[:, None]
        raise InputError(f"scores must have a row for each of the {len(norms)} samples: for new samples pass X")


def _positions_in(layout: Layout, scores: xr.DataArray) -> Array:
    """Where the sample of each row of scores is in the layout. Labels that it lacks are an error."""
    dim = layout.sample_dim
    rows = scores[dim].copy(data=np.arange(scores.sizes[dim]))
    if dim not in scores.coords:
        rows = rows.drop_vars(dim, errors="ignore")
    row_of_sample = align(rows, layout, "scores").ravel()
    return np.argsort(row_of_sample)


def _norms(values: Array) -> Array:
    """Of each sample, shaped to broadcast to the data. They are lazy if the data are."""
    values = values.astype(np.float64)
    variable_axes = tuple(range(1, values.ndim))
    n_observed = (~np.isnan(values)).sum(axis=variable_axes, keepdims=True)
    observed_ssq = np.nansum(values * values, axis=variable_axes, keepdims=True)
    cells_per_observed = prod(values.shape[1:]) / np.maximum(n_observed, 1)
    norms = np.sqrt(observed_ssq * cells_per_observed)
    return np.where(norms > 0, norms, 1.0)
