"""The view of a fitted decomposition, which can also give its training data as the fit saw them."""

from dataclasses import dataclass

import numpy as np

from mwdask._types import Data, Weights
from mwdask.arrays._algebra import Array, Kept
from mwdask.arrays._checked import Checked
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Multilinear, Parameters
from mwdask.decomposition._base import Decomposition
from mwdask.decomposition.paratuck2._estimator import PARATUCK2
from mwdask.decomposition.paratuck2._parameters import Structure
from mwdask.view._fitted import FittedFactors


@dataclass(frozen=True, eq=False)
class FittedDecomposition(FittedFactors):
    """A fitted decomposition, or a regression on the scores of one."""

    model_of_x: Decomposition[Parameters]

    @property
    def total_ssq(self) -> float:
        """The weighted sum of squares of the standardised training data."""
        return self.model_of_x._fit.ssq

    @property
    def kept(self) -> Kept:
        """The slices of each mode that took part in the fit."""
        return self.model_of_x._kept()

    @property
    def plain_multilinear(self) -> Multilinear | None:
        """The parameters, if they are loadings and a core with no further structure, as in PARAFAC and Tucker."""
        parameters = self.parameters
        return parameters if type(parameters) is Multilinear else None

    @property
    def free_core_elements(self) -> Array | None:
        """Where the core may differ from zero. None if it may everywhere, or if there is no core."""
        return self.model_of_x._free_core_elements()

    @property
    def interaction_structure(self) -> Structure | None:
        """Of PARATUCK2: which sets of components each mode has, and which elements of the interaction are fixed."""
        return self.model_of_x._outline() if isinstance(self.model_of_x, PARATUCK2) else None

    def has_scores_of(self, X: Data) -> bool:
        return self.model_of_x._has_training_samples(self.match_new(X))

    def training_part(self, X: Data, weights: Weights | None = None) -> tuple[Checked, Parameters]:
        """The standardised training data and their model, without the slices that held no data.

        The weights of a robust fit are not applied, since they would hide its outliers.
        """
        data, model, standardisation = self.model_of_x._observed_part(self.match(X, same_samples=True, weights=weights))
        return data._replace(operand=standardisation.apply(data.operand)), model

    def as_tucker(self, X: Data, weights: Weights | None = None) -> tuple[AnyOperand, Multilinear]:
        """The training data with every weight that the fit used, and their model as loadings and a core."""
        labelled = self.match(X, same_samples=True, weights=weights)
        reweighting = self.model_of_x._fit.reweighting
        if reweighting is not None:
            robust = np.nan_to_num(reweighting.weights)
            labelled = labelled._replace(weights=robust if labelled.weights is None else robust * labelled.weights)
        data, model, standardisation = self.model_of_x._observed_part(labelled)
        operand = standardisation.apply(data.operand)
        if self.plain_multilinear is not None and isinstance(model, Multilinear):
            return operand, model  # without a solver, whose constraints a loaded model may lack
        return self.model_of_x._solver(Checked(operand, self.layout, data.kept)).as_tucker(operand, model)
