"""The view of any fitted model, and of one that has scores and loadings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._cached import cached_property
from mwdask._types import Data, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._layout import Layout
from mwdask.arrays._multilinear import Multilinear, Parameters
from mwdask.decomposition._simca import SIMCA
from mwdask.fitting._estimator import Estimator, Explained, FactorModel, Results
from mwdask.fitting._factors import Factors, label_loadings
from mwdask.fitting._pipelines import Unwrapped
from mwdask.fitting._traits import Components, Traits
from mwdask.preprocessing._base import Transformer
from mwdask.preprocessing._sample_norms import NormalizeSamples
from mwdask.preprocessing._standardise import Standardisation
from mwdask.view._settings import traits_of


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A fitted model as its preparation and its last step, which may be any scikit-learn estimator.

    Only `prepare`, and the methods that say so, take data as the user gives them. The others take prepared data.
    """

    preparation: tuple[BaseEstimator, ...]
    estimator: BaseEstimator

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    @property
    def traits(self) -> Traits:
        return traits_of(self.estimator)

    @property
    def known_layout(self) -> Layout | None:
        """The labels of the data that the estimator was fitted to; None if it is not one of ours."""
        return self.estimator._layout if isinstance(self.estimator, Estimator) else None

    @property
    def units(self) -> str:
        """Those of the data at the last step that knew any, or ""."""
        for step in reversed([*self.preparation, self.estimator]):
            if isinstance(step, Estimator | Transformer) and "units" in step._layout.attrs:
                return step._layout.attrs["units"]
        return ""

    @property
    def statistics(self) -> dict[str, object]:
        """As `statistics_of` the estimator."""
        return statistics_of(self.estimator)

    @cached_property
    def results(self) -> Results:
        """The labelled results that only some models have."""
        return self.estimator._results() if isinstance(self.estimator, Estimator) else Results()

    def prepare(self, X: Data) -> Data:
        """The user's data as the estimator gets them."""
        return Unwrapped(self.preparation, self.estimator, prefix="").prepare(X)


def statistics_of(estimator: BaseEstimator) -> dict[str, object]:
    """``n_components`` and, once it is fitted, the ``loss``, ``explained`` and so on that one of our models has."""
    return estimator._size_and_statistics() if isinstance(estimator, Estimator) else {}


@dataclass(frozen=True, eq=False)
class FittedFactors(FittedModel):
    """A fitted model with scores and loadings: a decomposition, or a regression that has some."""

    model_of_x: FactorModel  # the estimator itself, or the decomposition that it regresses on

    @property
    def layout(self) -> Layout:
        return self.model_of_x._layout

    @property
    def standardisation(self) -> Standardisation:
        return self.model_of_x._learnt_standardisation()

    @property
    def starts(self) -> pd.DataFrame:
        return self.model_of_x.starts_

    @property
    def converged(self) -> bool:
        return self.model_of_x.converged_

    @property
    def regresses_on_scores(self) -> bool:
        """Whether its coefficients multiply the scores, and not the variables."""
        return self.model_of_x is not self.estimator

    def review(self) -> None:
        """Give again the warnings that the fit gave about its components."""
        self.model_of_x._review()

    # Parameters

    @property
    def parameters(self) -> Parameters:
        """The model of the standardised X as plain arrays, with NaN for the slices that held no data."""
        return self.model_of_x._parameters()

    @property
    def multilinear(self) -> Multilinear | None:
        """The parameters, if all samples share the loadings of every mode."""
        parameters = self.parameters
        return parameters if isinstance(parameters, Multilinear) else None

    @property
    def factors(self) -> Factors:
        """As the user sees them, with the identity for a mode that is not reduced."""
        return self.model_of_x.factors_

    @cached_property
    def loadings(self) -> dict[str, xr.DataArray]:
        """The factors (dim, component) of only those modes that have their own, in the user's order."""
        layout = self.layout
        with_loadings = set(layout.dims)
        two_way_unfolding = self.results.unfolded_loadings is not None and len(layout.dims) == 2
        if self.multilinear is not None and not two_way_unfolding:
            pairs = zip(layout.modes, self.multilinear.factors, strict=True)
            with_loadings = {dim for dim, loadings in pairs if loadings is not None}
        factors = self.factors
        return {dim: factors[dim] for dim in layout.dims if dim in with_loadings}

    @property
    def patterns(self) -> xr.DataArray | None:
        """What each score multiplies, (the variables' dims, component). None if the samples share none."""
        if self.results.unfolded_loadings is not None:
            return self.results.unfolded_loadings
        model = self.multilinear
        if model is None or model.factors[0] is None:
            return None
        return label_loadings(self.layout, model.design(0))

    @property
    def pattern_values(self) -> Array | None:
        """`patterns` as a plain array (component, *variables) in the internal order."""
        patterns = self.patterns
        return None if patterns is None else patterns.transpose("component", *self.layout.modes[1:]).values

    @property
    def unfolds(self) -> bool:
        """Whether it sees X as a matrix of samples by variables, as PCA and PLS do."""
        variables_whole = all(loadings is None for loadings in self.parameters.factors[1:])
        return variables_whole and self.results.unfolded_loadings is not None

    @property
    def may_rotate(self) -> bool:
        """Whether another fit could have the loadings of each mode in any rotation."""
        return self.model_of_x._may_rotate()

    @property
    def has_abstract_components(self) -> bool:
        """Whether only the space that they span has a meaning, and not each one's profile."""
        return self.traits.components in (Components.ROTATABLE, Components.LATENT)

    # Samples

    def match(self, X: Data, *, same_samples: bool = False, weights: Weights | None = None) -> Labelled:
        """Bring prepared data into the order of the training data's dims and labels."""
        return self.model_of_x._match(X, same_samples=same_samples, weights=weights)

    def match_new(self, X: Data) -> Labelled:
        """`match` for new samples, in any form that the estimator takes."""
        assert isinstance(self.estimator, Estimator)
        return self.estimator._match(X)

    def explain(self, data: Labelled) -> Explained:
        """The scores and the standardised residuals of matched samples that are in memory."""
        return self.model_of_x._explain(data)

    def has_scores_of(self, X: Data) -> bool:
        """Whether prepared samples have scores in the fit that projecting them might not give again."""
        return False

    def training_data(self, X: Data) -> xr.DataArray:
        """The prepared training data with labels, in the model's order. Of a class model, those of its class."""
        assert isinstance(self.estimator, Estimator)
        matched = self.estimator._match(X)
        labelled = matched.layout.label(matched.values)
        if isinstance(self.model_of_x, SIMCA) and self.model_of_x.target is not None:
            labelled = self._only_members(labelled)
        matched = self.estimator._match(labelled, same_samples=True)
        return matched.layout.label(matched.values)

    def _only_members(self, labelled: xr.DataArray) -> xr.DataArray:
        dim = self.layout.sample_dim
        members = self.layout.index(dim)
        given = labelled.get_index(dim)
        if not members.isin(given).all():
            return labelled
        return labelled.assign_coords({dim: given}).isel({dim: given.isin(members)})

    def reconstruct(self, rows: Array) -> xr.DataArray:
        """The model's value for every cell of some of the prepared training samples, in memory."""
        return self.model_of_x.reconstruct().isel({self.layout.sample_dim: rows}).compute()

    def training_scores(self) -> xr.DataArray:
        """The scores (sample, component), with any `NormalizeSamples` undone."""
        scores = self.factors[self.layout.sample_dim]
        for step in self.preparation:
            if isinstance(step, NormalizeSamples):
                scores = step.restore_scores(scores)
        return scores.rename("score")

    def new_scores(self, X: Data) -> xr.DataArray | np.ndarray:
        """The scores of new samples, as the user gives them, on the scale of `training_scores`."""
        normalisations = []
        for step in self.preparation:
            if isinstance(step, NormalizeSamples):
                normalisations.append((step, X))
            X = step.transform(X)
        scores = self.estimator.transform(X)
        for step, before in normalisations:
            scores = step.restore_scores(scores, before)
        return scores
