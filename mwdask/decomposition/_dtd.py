"""Direct trilinear decomposition: the PARAFAC model from an eigenproblem. On two samples it is GRAM.

Sanchez and Kowalski, Analytical Chemistry 58 (1986) 496-499 and Journal of Chemometrics 4 (1990)
29-45; Bro, *Multi-way analysis in the food industry* (1998), section 3.3 and Box 1.
"""

from math import prod
from typing import Self

import numpy as np

from mwdask._errors import DegeneracyWarning, warn
from mwdask._types import Mode, Ranks, Seed, Standardise
from mwdask.arrays._checked import Checked
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Multilinear
from mwdask.decomposition.parafac._direct import direct_loadings
from mwdask.decomposition.parafac._estimator import PARAFAC
from mwdask.decomposition.parafac._solver import ParafacSolver
from mwdask.decomposition.tucker._solver import TuckerSolver
from mwdask.fitting._fit import Fit
from mwdask.fitting._plan import Plan
from mwdask.fitting._traits import Components, Traits
from mwdask.runner._blas import serial_blas


class DTD(PARAFAC):
    """Direct trilinear decomposition of an array of any order.

    The array is compressed to a Tucker core of `n_components` in each mode, an eigenproblem on that
    core gives the loadings, and regression the scores. The result is exact for trilinear data
    without noise. With noise it is not the least-squares fit, and it takes no constraints: use
    `PARAFAC` for those. Complex eigenvalues give real loadings in the same plane, and a warning.

    Parameters
    ----------
    n_components : int, default 2
        The number of components.
    center, scale, sample_dim, random_state
        As for `PARAFAC`.
    n_starts, tol, max_iter
        Of the compression, which is where missing values and weights count. 3 starts by default.

    Attributes
    ----------
    factors_, loss_, explained_, core_, n_features_in_
        As for `PARAFAC`.
    n_iter_, converged_, starts_
        Of the compression.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(noise=0).X
    >>> round(mw.DTD(3).fit(X).explained_, 9)
    1.0
    """

    _traits = Traits(Components.UNIQUE, outer_products=True)
    _default_starts = 3
    constraints = None
    init = "svd"

    def __init__(
        self,
        n_components: int = 2,
        *,
        center: Standardise = False,
        scale: Standardise = False,
        sample_dim: Mode | None = None,
        n_starts: int | None = None,
        tol: float = 1e-10,
        max_iter: int = 5000,
        random_state: Seed = 0,
    ) -> None:
        self.n_components = n_components
        self.center = center
        self.scale = scale
        self.sample_dim = sample_dim
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def _plan(self, data: Checked) -> Plan[Multilinear]:
        return _DirectPlan(*super()._plan(data))

    def _adopt(self, data: Checked, plan: Plan[Multilinear], fit: Fit[Multilinear]) -> Self:
        super()._adopt(data, plan, fit)
        if isinstance(fit, _ComplexFit):
            message = (
                "some eigenvalues are complex, so their components are not resolved: "
                "fit fewer components, or use PARAFAC with a constraint such as 'nonneg'"
            )
            warn(DegeneracyWarning(message))
        return self


class _ComplexFit(Fit[Multilinear]):
    """A fit from an eigenproblem that had complex solutions."""


class _DirectPlan(Plan[Multilinear]):
    solver: ParafacSolver

    def fit(self, operand: AnyOperand, start: Fit[Multilinear] | None = None) -> Fit[Multilinear]:
        """Compress, solve the eigenproblem, and regress for the scores. The method has no use for a `start`."""
        rank = self.solver.rank
        tucker = TuckerSolver.unconstrained(_compression_ranks(rank, operand.shape), operand.shape)
        with serial_blas():
            fit = Plan(tucker, self.recipe, self.effort._replace(init="svd")).fit(operand)
            compression = tucker.standard_form(fit.model)

            rng = np.random.default_rng(self.effort.seed)
            factors, is_real = direct_loadings(compression.full_core(), rank, rng)
            model = Multilinear(tuple(factors)).times(compression.factors)

            standardised = fit.as_fitted(operand)
            gram, rhs = standardised.normal_equations(0, model.design(0))
            model = model.with_factor(0, self.solver.rules[0].solve(gram, rhs, model.factor(0)))
            fit = fit._replace(model=model, loss=standardised.loss(model))
        return fit if is_real else _ComplexFit(*fit)


def _compression_ranks(rank: int, shape: tuple[int, ...]) -> Ranks:
    """`rank` in every mode, but no more than its size, or than the product of the other ranks."""
    ranks = [min(rank, size) for size in shape]
    return tuple(min(own, prod(ranks) // own) for own in ranks)
