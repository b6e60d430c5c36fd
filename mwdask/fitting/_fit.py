"""The outcome of one whole fit, on plain arrays."""

from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._operand import Operand
from mwdask.fitting._categories import Quantification
from mwdask.fitting._solver import Params
from mwdask.fitting._starts import Start
from mwdask.preprocessing._standardise import Standardisation

LEAST_WEIGHT = 1e-12  # a slice of this weight gets loadings, but has no say in the others


class Reweighting(NamedTuple):
    """What a robust fit ended with."""

    weights: Array  # from 0 to 1; they multiply the user's
    scale: float  # of the residuals


class Fit(NamedTuple, Generic[Params]):
    """A model, and all that was learnt with it."""

    model: Params
    standardisation: Standardisation
    loss: float
    ssq: float  # of the standardised data, about the means of the observed cells
    n_iter: int
    converged: bool
    starts: list[Start]
    reweighting: Reweighting | None = None
    quantification: Quantification | None = None
    by_observed_means: Standardisation | None = None  # where the offsets were fitted: the standardisation before that
    training_cells: Array | None = None  # from `sample_training_cells`

    def as_fitted(self, operand: AnyOperand) -> AnyOperand:
        """The training data as the model saw them last."""
        if self.quantification is not None:
            assert operand.in_memory
            operand = Operand.of(self.quantification.values, operand.weights)
        if self.reweighting is not None:
            operand = reweighted(operand, self.reweighting.weights)
        return self.standardisation.apply(operand)


LeastSquares = Callable[[AnyOperand, Fit[Params] | None], Fit[Params]]  # of the data, and a fit to go on from


def reweighted(operand: AnyOperand, weights: Array) -> AnyOperand:
    """The operand with its own weights times robust ones. Those of a chunked operand may be a Dask array."""
    weights = np.maximum(weights, LEAST_WEIGHT)
    if operand.in_memory:
        return Operand(operand.data, operand.weights * weights, binary=False)
    return operand.times_weights(weights)
