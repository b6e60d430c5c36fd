"""The base of every model: its traits, its labels, and the results that decompositions and regressions share.

Methods with a leading underscore are for subclasses and for `mwdask.view`, through which the upper layers see them.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mwdask._display import Summarised, in_words
from mwdask._errors import ConvergenceWarning, warn
from mwdask._frames import FrameOutput
from mwdask._storable import Storable, is_fitted
from mwdask._types import Data, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import Labelled, match, take_labels
from mwdask.arrays._layout import Layout
from mwdask.arrays._multilinear import Parameters
from mwdask.fitting._factors import Factors
from mwdask.fitting._starts import Start, starts_table
from mwdask.fitting._traits import Traits
from mwdask.preprocessing._standardise import Standardisation


class Results(NamedTuple):
    """The labelled results that only some models have. Each is None for the others."""

    core: xr.DataArray | None = None  # where it is fitted, and not prescribed
    unfolded_loadings: xr.DataArray | None = None  # (the variables' dims, component)
    profiles: xr.DataArray | None = None  # (sample, varying, component)
    interaction: xr.DataArray | None = None
    effects: xr.Dataset | None = None
    quantified: xr.DataArray | None = None  # the numbers that replaced categories
    coefficients: xr.DataArray | None = None
    intercept: xr.DataArray | None = None


class Explained(NamedTuple):
    """Samples as a model explains them, in its centred and scaled units. NaN is a cell that is missing or unknown."""

    values: Array  # (sample, *variables)
    scores: Array  # (sample, component)
    residuals: Array  # (sample, *variables)


class Estimator(Summarised, Storable, FrameOutput, BaseEstimator):
    """Base of the decompositions and the regressions."""

    _traits: ClassVar[Traits]
    _layout: Layout  # of the training data

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags

    def _own_traits(self) -> Traits:
        """Those of the class. A model that is built on another takes some from that one."""
        return self._traits

    def _joined(self, X: Data, weights: Weights | None) -> tuple[Data, Weights | None]:
        """Training data and their weights as one array each, for a model that also takes them in another form."""
        return X, weights

    def _take(self, X: Data, weights: Weights | None) -> Labelled:
        """Split training data into numbers and labels."""
        return take_labels(X, self.sample_dim, weights)

    def _match(self, X: Data, *, same_samples: bool = False, weights: Weights | None = None) -> Labelled:
        """Bring data into the order of the training data's dims and labels."""
        check_is_fitted(self)
        X = self._as_one_array(X)
        layout = self._layout if same_samples else self._layout_of_new(X)
        return match(X, layout, owner=type(self).__name__, same_samples=same_samples, weights=weights)

    def _as_one_array(self, X: Data) -> Data:
        """`_joined` for new samples."""
        return X

    def _layout_of_new(self, X: Data) -> Layout:
        """The labels that new samples must have in the other modes."""
        return self._layout

    def _n_scores(self) -> int:
        """The columns that `transform` gives."""
        model = self._model_of_x()
        return 0 if model is None else model._n_scores()

    def _column_names(self, input_features: ArrayLike | None) -> list[str]:
        """As scikit-learn names its own."""
        return [f"{type(self).__name__.lower()}{column}" for column in range(self._n_scores())]

    def _model_of_x(self) -> "FactorModel | None":
        """The fitted estimator that has the scores and loadings, if there is one."""
        return None

    def _results(self) -> Results:
        return Results()

    def _statistics(self) -> dict[str, object]:
        """The few numbers that describe the fit, named as the fitted attributes are."""
        return {}

    def _size_and_statistics(self) -> dict[str, object]:
        settings = self.get_params(deep=False)
        size = {"n_components": settings["n_components"]} if "n_components" in settings else {}
        return size | self._statistics() if is_fitted(self) else size

    def _summary(self) -> dict[str, str]:
        if not is_fitted(self):
            return {}
        return {"data": self._layout.in_words()} | in_words(self._size_and_statistics())


class FactorModel(Estimator):
    """Base of the models that describe X by scores and loadings of their own."""

    loss_: float
    explained_: float
    n_iter_: int
    converged_: bool

    # What a subclass supplies

    def _parameters(self) -> Parameters:
        """The model of the standardised X, with NaN for the slices that held no data."""
        raise NotImplementedError

    def _learnt_standardisation(self) -> Standardisation:
        raise NotImplementedError

    def _start_records(self) -> Sequence[Start]:
        raise NotImplementedError

    def _training_values(self) -> Array:
        """The model of the training data, in their units and in the internal order."""
        raise NotImplementedError

    def _residuals(self, X: Data) -> xr.DataArray:
        raise NotImplementedError

    def _explain(self, data: Labelled) -> Explained:
        """Project samples that are in memory on the model, as new ones."""
        raise NotImplementedError

    def _may_rotate(self) -> bool:
        """Whether these settings leave the loadings of every mode free to be rotated."""
        return False

    def _review(self) -> None:
        """Warn about what is wrong with the fitted components."""

    # Results

    @property
    def factors_(self) -> Factors:
        """The scores and the loadings: a DataArray (dim, component) for each mode, by dim name or position."""
        check_is_fitted(self)
        return Factors(self._layout, self._parameters().factors)

    @property
    def starts_(self) -> pd.DataFrame:
        """A row for each start: its ``init``, ``loss``, ``n_iter``, ``converged``, and whether it ``agrees``."""
        check_is_fitted(self)
        return starts_table(self._start_records())

    def reconstruct(self) -> xr.DataArray:
        """Compute the model's value for every cell of the training data.

        Returns
        -------
        DataArray
            With the dims and the units of the training data. It is lazy if they were.
        """
        check_is_fitted(self)
        return self._layout.label(self._training_values(), "model")

    def residuals(self, X: Data) -> xr.DataArray:
        """Subtract the model from data.

        Parameters
        ----------
        X : array-like or DataArray
            The training data, or new samples, which get scores of their own.

        Returns
        -------
        DataArray
            With the dims and the units of `X`.
        """
        residuals = self._residuals(X)
        if isinstance(X, xr.DataArray) and set(X.dims) == set(residuals.dims):
            return residuals.transpose(*X.dims)
        return residuals

    def _model_of_x(self) -> "FactorModel":
        return self

    def _n_scores(self) -> int:
        return self.factors_[self._layout.sample_dim].shape[1]

    def _statistics(self) -> dict[str, object]:
        return {"loss": self.loss_, "explained": self.explained_, "n_iter": self.n_iter_, "converged": self.converged_}

    def _warn_if_unconverged(self) -> None:
        if not self.converged_:
            message = f"{type(self).__name__} had not converged after {self.n_iter_} sweeps"
            warn(ConvergenceWarning(f"{message}: raise max_iter, or fit fewer components"))


def scores_like(X: Data, scores: Array, layout: Layout) -> xr.DataArray | np.ndarray:
    """Scores (sample, component) with labels if X is a DataArray, and else as they are."""
    if isinstance(X, xr.DataArray):
        return layout.label_columns(scores).rename("score")
    return scores
