"""Principal component analysis: ``X = T P' + E`` for the samples-by-variables unfolding of an array.

The distances follow Kucheryavskiy, Rodionova and Pomerantsev, Analytica Chimica Acta 1255 (2023)
341096, section 2.3. With missing values it is the Tucker1 model of Bro (1998), section 3.6.
"""

from typing import Self

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from mwdask._storable import State, stored_data
from mwdask._types import Data, Mode, Ranks, Seed, Standardise
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import Checked
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._layout import Layout
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._unfolding import (
    checked_count,
    has_whole_columns,
    times,
    transposed_times,
    unfolded_model,
    unfolded_shape,
)
from mwdask.constraints._rules import build_rules
from mwdask.decomposition._multilinear import MultilinearDecomposition
from mwdask.decomposition.tucker._solver import TuckerSolver
from mwdask.fitting._distances import DistanceDistribution, nested_scores_and_distances
from mwdask.fitting._estimator import Results
from mwdask.fitting._factors import Factors, label_loadings, unfolded_factors
from mwdask.fitting._fit import Fit
from mwdask.fitting._given_loadings import Init
from mwdask.fitting._plan import Plan
from mwdask.fitting._principal_axes import (
    LARGEST_DIRECT_SVD,
    MOST_KRYLOV_STEPS,
    principal_axes,
    right_vectors,
)
from mwdask.fitting._standard_form import positive_signs
from mwdask.fitting._starts import Start
from mwdask.fitting._traits import Components, Traits
from mwdask.preprocessing._standardise import learn
from mwdask.runner._blas import serial_blas


class PCA(MultilinearDecomposition):
    """Principal components of a matrix, or of the unfolding of a multiway array.

    The loadings are orthonormal, with a positive sum of cubes, and the scores carry the size. With
    missing values or weights the result is the least-squares fit, offsets included.

    Parameters
    ----------
    n_components : int, default 2
        The number of components, at most that of the samples and that of the variables.
    center : bool, dim or dims, default True
        The modes to centre across. True is the samples.
    scale, sample_dim, init, tol, max_iter, random_state
        As for `PARAFAC`.
    n_starts : int, optional
        The number of starts, by default 3. Complete data need none.

    Attributes
    ----------
    loadings_ : DataArray (the variables' dims, component)
        The loadings, folded to the shape of a sample.
    factors_ : mapping of DataArray (dim, component)
        The scores, and for two-way data the loadings, by dim name or by position.
    loss_, explained_, n_iter_, converged_, starts_, n_features_in_
        As for `PARAFAC`.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence().X
    >>> mw.PCA(3).fit(X).distances(X).q.dims
    ('sample', 'n_components')
    """

    _traits = Traits(Components.LATENT, fits_in_blocks=True)
    _default_starts = 3
    constraints = None

    def __init__(
        self,
        n_components: int = 2,
        *,
        center: Standardise = True,
        scale: Standardise = False,
        sample_dim: Mode | None = None,
        n_starts: int | None = None,
        init: Init = "svd",
        tol: float = 1e-10,
        max_iter: int = 5000,
        random_state: Seed = 0,
    ) -> None:
        self.n_components = n_components
        self.center = center
        self.scale = scale
        self.sample_dim = sample_dim
        self.n_starts = n_starts
        self.init = init
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def _ranks(self, layout: Layout) -> Ranks:
        """As a Tucker model it reduces only the samples, and its core holds the loadings."""
        count = checked_count(self.n_components, layout.shape)
        return (count, *[None] * (len(layout.dims) - 1))

    def _solver(self, data: Checked) -> "_PcaSolver":
        ranks = self._ranks(data.inner)
        return _PcaSolver(ranks, build_rules(None, data.layout, ranks, data.kept))

    def _plan(self, data: Checked) -> Plan[Multilinear]:
        return _PcaPlan(*super()._plan(data))

    def _adopt(self, data: Checked, plan: Plan[Multilinear], fit: Fit[Multilinear]) -> Self:
        super()._adopt(data, plan, fit)
        loadings = plan.solver.standard_form(fit.model).full_core()
        scores, q = nested_scores_and_distances(fit.standardisation.apply(data.operand), loadings)
        self._distance_distribution = DistanceDistribution.of(scores, q)
        return self

    @property
    def loadings_(self) -> xr.DataArray:
        """The loadings (the variables' dims, component)."""
        check_is_fitted(self)
        return label_loadings(self._layout, self._fit.model.full_core().copy())

    @property
    def factors_(self) -> Factors:
        """The scores, and for two-way data the loadings: a DataArray (dim, component) by dim name or position."""
        check_is_fitted(self)
        return unfolded_factors(self._layout, self._fit.model)

    def _results(self) -> Results:
        return Results(unfolded_loadings=self.loadings_)

    def distances(self, X: Data) -> xr.Dataset:
        """Compute how far samples lie from the model, and how far from its centre within it.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Any samples, with the variables of the training data. Missing cells add nothing to ``q``.

        Returns
        -------
        Dataset (sample, n_components)
            The orthogonal distance ``q`` and the score distance ``h``. Both are squared, and in the centred and
            scaled units.
        """
        data = self._match(X)
        checked, model, standardisation = self._observed_part(data, new_samples=True)
        with serial_blas():
            standardised = standardisation.for_new_samples(checked.operand).apply(checked.operand)
            scores, q = nested_scores_and_distances(standardised, model.full_core())
        is_empty = checked.operand.counts()[0] == 0
        scores[is_empty] = np.nan
        return self._distance_distribution.label(data.layout, scores, q)

    def limits(self, alpha: float = 0.05) -> xr.Dataset:
        """Compute the limits of the `distances`.

        Parameters
        ----------
        alpha : float, default 0.05
            The share of samples like the training ones that exceed a limit.

        Returns
        -------
        Dataset (n_components,)
            The limits of ``q`` and of ``h``.
        """
        check_is_fitted(self)
        return self._distance_distribution.limits(alpha)

    def _export(self) -> State:
        state = super()._export()
        return {**state, "data": stored_data(state).assign(self._distance_distribution.export())}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._distance_distribution = DistanceDistribution.restore(stored_data(state))


class _PcaSolver(TuckerSolver):
    def standard_form(self, model: Multilinear) -> Multilinear:
        """Orthogonal scores that carry the size, and orthonormal loadings."""
        core = model.full_core()
        basis, triangle = np.linalg.qr(model.factor(0))
        left, values, loadings = np.linalg.svd(triangle @ core.reshape(len(core), -1), full_matrices=False)
        signs = positive_signs(loadings.T)
        return unfolded_model(basis @ left * (values * signs), loadings * signs[:, None], model.shape)


class _PcaPlan(Plan[Multilinear]):
    solver: _PcaSolver

    def fit(self, operand: AnyOperand, start: Fit[Multilinear] | None = None) -> Fit[Multilinear]:
        """Complete data have a direct solution. Others are fitted as any Tucker model is."""
        if not has_whole_columns(operand):
            return super().fit(operand, start)
        rank = self.solver.ranks[0]
        assert rank is not None
        with serial_blas():
            standardisation = learn(self.recipe, operand)
            standardised = standardisation.apply(operand)
            loadings, scores, n_steps = _principal_components(standardised, rank)
        model = unfolded_model(scores.T, loadings, operand.shape)
        loss = max(standardised.ssq - float(np.vdot(scores, scores)), 0.0)
        converged = n_steps < MOST_KRYLOV_STEPS
        only_start = Start("svd", loss, n_steps, converged, agrees=True)
        return Fit(model, standardisation, loss, standardised.ssq, n_steps, converged, [only_start])


def _principal_components(operand: AnyOperand, rank: int) -> tuple[Array, Array, int]:
    """The loadings (rank, variable) and the scores (rank, sample) of complete data, and the steps that they took."""
    shape = unfolded_shape(operand)
    if operand.in_memory and min(shape) <= LARGEST_DIRECT_SVD:
        matrix = operand.data.reshape(shape)
        loadings = right_vectors(matrix)[:rank]
        return loadings, loadings @ matrix.T, 1

    # `principal_axes` takes a stack of matrices, and here it has one.
    stacked_loadings, stacked_scores, n_steps = principal_axes(
        forward=lambda vectors: times(operand, vectors[0])[None],
        backward=lambda vectors: transposed_times(operand, vectors[0])[None],
        shape=(1, *shape),
        rank=rank,
    )
    return stacked_loadings[0], stacked_scores[0], n_steps
