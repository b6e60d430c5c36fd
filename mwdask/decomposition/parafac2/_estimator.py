"""PARAFAC2: ``x[k, j, i] = sum over r of c[k, r] b[k, j, r] a[i, r]``, with ``B_k' B_k`` the same for all k.

Harshman (1972); Kiers, ten Berge and Bro, Journal of Chemometrics 13 (1999) 275-294; Bro,
*Multi-way analysis in the food industry* (1998), sections 3.4 and 4.4.
"""

from typing import cast

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import DegeneracyWarning, InputError, listing, warn
from mwdask._settings import MOST_COMPONENTS, not_negative, whole_number
from mwdask._storable import State
from mwdask._types import Data, Mode, Seed, Standardise, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import Checked
from mwdask.arrays._free_mode import layout_to_match, same_labels
from mwdask.arrays._labelled import Labelled, take_labels
from mwdask.arrays._layout import Layout
from mwdask.constraints._parse import Constraints, by_mode
from mwdask.constraints._rules import build_rules
from mwdask.decomposition._base import Decomposition
from mwdask.decomposition.parafac2._new_samples import Projector
from mwdask.decomposition.parafac2._parameters import SlabModel, slab_order
from mwdask.decomposition.parafac2._profile_rules import Coupling
from mwdask.decomposition.parafac2._slabs import Slabs, is_slabs, stack, stack_like
from mwdask.decomposition.parafac2._solver import Parafac2Solver, SlabPlan
from mwdask.decomposition.parafac2._spans import slab_spans
from mwdask.fitting._degeneracy import NOTHING_EXPLAINED, degenerate_pair
from mwdask.fitting._estimator import Results
from mwdask.fitting._factors import Factors
from mwdask.fitting._fit import Fit
from mwdask.fitting._given_loadings import Init
from mwdask.fitting._stored_fit import StoredFit, export_fit, restore_fit
from mwdask.fitting._traits import Components, Traits
from mwdask.preprocessing._standardise import Standardisation


class PARAFAC2(Decomposition[SlabModel]):
    """PARAFAC in which the loadings of one mode, the profiles, differ from sample to sample.

    They may shift, change shape and differ in length, as long as their cross-products stay the same.
    X has three or more modes. Slabs of different lengths are a list or a dict of arrays, or one
    array padded with NaN.

    Components are ordered by size, and the scores carry it. Profiles and loadings have length one,
    and scores and loadings are mainly positive, except where a constraint pins them.

    Parameters
    ----------
    n_components : int, default 2
        At most the length of the shortest slab.
    varying : dim, optional
        The mode that shifts or differs in length; by default the first after the samples. For a
        list, position 0 is the list itself.
    constraints : str, constraint, list of them, or dict of those by dim, optional
        Those of the varying mode apply to the profiles of each sample.
    coupling : float, default 10
        Constrained profiles obey their constraints exactly, and are drawn to equal cross-products by
        a penalty. At 1 a departure costs as much as a residual of the same size.
    center : bool, dim or dims, default False
        The modes to centre across; True is the samples. With missing values the offsets are the
        means of the observed cells.
    scale : bool, dim or dims, default False
        The modes to scale within, to unit mean square. True scales every column of the unfolding.
    sample_dim : dim, optional
        The mode of the samples; by default the first. For a list or a dict, the name to give it.
    n_starts : int, optional
        The number of starts: 10 by default, or 1 if `init` holds loadings.
    init : "svd", "random", fitted model, or loadings as a list or a dict by dim, default "svd"
        The first start; the others are random.
    tol : float, default 1e-10
        Stop when three sweeps lower the loss by less than this share of it.
    max_iter : int, default 5000
        The most sweeps over the data.
    random_state : int, Generator or None, default 0
        The seed of the random starts.

    Attributes
    ----------
    profiles_ : DataArray (sample, varying, component)
        NaN before the first and after the last observed cell of a sample.
    factors_ : mapping of DataArray (dim, component), by dim or position
        For the varying mode, the mean of the profiles.
    core_ : DataArray
        The profiles times their scores, as the core of a Tucker model that reduces neither the
        sample mode nor the varying one.
    loss_ : float
        The weighted sum of squared residuals over the observed cells, after centring and scaling.
    explained_ : float
        The share of the sum of squares that the model fits.
    n_iter_ : int
        The sweeps over the data of the best start.
    converged_ : bool
        Whether that start met `tol` within `max_iter`.
    starts_ : DataFrame
        A row for each start.

    Examples
    --------
    >>> import numpy as np, mwdask as mw
    >>> rng = np.random.default_rng(0)
    >>> slabs = [rng.random((length, 1)) * np.arange(5) for length in (8, 6, 7)]
    >>> mw.PARAFAC2(1).fit(slabs).profiles_.shape
    (3, 8, 1)
    """

    _traits = Traits(Components.UNIQUE)

    def __init__(
        self,
        n_components: int = 2,
        *,
        varying: Mode | None = None,
        constraints: Constraints = None,
        coupling: float = 10.0,
        center: Standardise = False,
        scale: Standardise = False,
        sample_dim: Mode | None = None,
        n_starts: int | None = None,
        init: Init = "svd",
        tol: float = 1e-10,
        max_iter: int = 5000,
        random_state: Seed = 0,
    ) -> None:
        self.n_components = n_components
        self.varying = varying
        self.constraints = constraints
        self.coupling = coupling
        self.center = center
        self.scale = scale
        self.sample_dim = sample_dim
        self.n_starts = n_starts
        self.init = init
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    @property
    def factors_(self) -> Factors:
        """The loadings (dim, component) of each mode; for the varying one, the mean of the profiles."""
        check_is_fitted(self)
        return Factors(self._layout, self._fit.model.with_mean_profiles().factors)

    @property
    def profiles_(self) -> xr.DataArray:
        """The loadings of the varying mode in each sample, with the dims (sample, varying, component)."""
        check_is_fitted(self)
        model = self._fit.model
        dims = self._layout.sample_dim, self._varying_dim
        coords = self._layout.coords_on(*dims) | {"component": np.arange(1, model.rank + 1)}
        values = np.where(model.present[..., None], model.profiles, np.nan)
        return xr.DataArray(values, coords, (*dims, "component"), name="profile")

    def reconstruct(self) -> xr.DataArray:
        """Compute the model's value for every cell of the training data.

        Returns
        -------
        DataArray
            With the dims and the units of the training data, and NaN where a slab was padded. It
            is lazy if they were.
        """
        values = super().reconstruct()
        present = self._fit.model.present
        if present.all():
            return values
        return values.where(xr.Variable((self._layout.sample_dim, self._varying_dim), present))

    def transform(self, X: Data | Slabs, weights: Weights | Slabs | None = None) -> xr.DataArray | np.ndarray:
        """Compute the scores of samples. Each gets profiles of its own, and the other loadings are held fixed.

        Parameters
        ----------
        X : array-like, DataArray, or list or dict of slabs
            Any samples. They may have any length along the varying mode, unless an offset or a
            scale was learnt for each of its labels. NaN is missing.
        weights : array-like, DataArray, dict of vectors by dim, or list or dict of slabs, optional
            They multiply the squared residuals.

        Returns
        -------
        DataArray or ndarray (sample, component)
            A DataArray if `X` is one, or a dict, or a list of slabs with labels.
        """
        stacked = self._as_one_array(X)
        if is_slabs(weights):
            weights = stack_like(weights, self._layout, self._fit.model.axis, filler=0.0)
        return super().transform(stacked, cast(Weights | None, weights))

    def fit_transform(
        self, X: Data | Slabs, y: Data | None = None, weights: Weights | Slabs | None = None
    ) -> xr.DataArray | np.ndarray:
        """Fit the model, and give the scores of the training samples.

        Parameters
        ----------
        X : array-like, DataArray, or list or dict of slabs
            Three or more modes. NaN is missing.
        y : ignored
            It is there for Pipelines.
        weights : array-like, DataArray, dict of vectors by dim, or list or dict of slabs, optional
            They multiply the squared residuals. They may be slabs if `X` is.

        Returns
        -------
        DataArray or ndarray (sample, component)
            A DataArray if `X` is one, or a dict, or a list of slabs with labels.
        """
        self.fit(cast(Data, X), y, cast(Weights | None, weights))  # `_take` stacks any slabs
        scores = self.factors_[self._layout.sample_dim]
        return scores if isinstance(self._as_one_array(X), xr.DataArray) else scores.values

    # Fitting

    def _take(self, X: Data, weights: Weights | None) -> Labelled:
        sample_dim = None if is_slabs(X) else self.sample_dim  # slabs are stacked along the first dim
        X, weights = self._joined(X, weights)
        return take_labels(X, sample_dim, weights)

    def _joined(self, X: Data, weights: Weights | None) -> tuple[Data, Weights | None]:
        if not is_slabs(X):
            return X, weights
        name = self.sample_dim if isinstance(self.sample_dim, str) else None
        if name is None and self.sample_dim not in (None, 0):
            raise InputError("the samples of a list are its slabs: leave sample_dim out, or give it a name")
        if is_slabs(weights):
            weights = stack(weights, self.varying, name, filler=0.0)
        return stack(X, self.varying, name), weights

    def _varying_axis(self, layout: Layout) -> int:
        """The checked axis of the varying mode, in the internal order."""
        if len(layout.dims) < 3:
            raise InputError(
                f"PARAFAC2 needs at least three modes, but X has the dims {listing(layout.dims)}: "
                "pass a slab for each sample, or use PCA"
            )
        axis = 1 if self.varying is None else layout.axis(self.varying, "varying")
        if axis == 0:
            raise InputError(
                f"varying names the sample mode {layout.sample_dim!r}: "
                f"choose one of {listing(layout.modes[1:])}, or set sample_dim"
            )
        return axis

    def _solver(self, data: Checked, new_samples: bool = False) -> Parafac2Solver:
        layout = data.layout
        rank = whole_number(self.n_components, "n_components", most=MOST_COMPONENTS)
        axis = self._varying_axis(layout)
        strength = not_negative(self.coupling, "coupling")
        if not strength:
            raise InputError("coupling must be above 0, or nothing ties the samples' profiles together")
        _refuse_short_slabs(data, axis, rank)

        coupling = None
        on_profiles = by_mode(self.constraints, layout)[axis]
        if on_profiles:
            kept = data.kept[axis]
            positions = np.arange(layout.shape[axis]) if kept is None else kept
            coupling = Coupling(on_profiles, layout, axis, positions, rank=rank, strength=strength)
        by_axis = build_rules(self.constraints, layout, self._ranks(layout), data.kept, new_samples)
        rules = tuple(rules for rules in by_axis if rules is not None)  # every mode has a rank, so none is dropped
        return Parafac2Solver(rank, rules, axis, coupling)

    def _plan(self, data: Checked) -> SlabPlan:
        return SlabPlan(*super()._plan(data))

    def _padded(self, model: SlabModel, data: Checked) -> SlabModel:
        return model.padded(data.slices)

    # The fitted model

    @property
    def _varying_dim(self) -> str:
        return self._layout.modes[self._fit.model.axis]

    def _results(self) -> Results:
        return super()._results()._replace(profiles=self.profiles_)

    def _review(self) -> None:
        congruence = self._fit.model.congruence()
        pair = degenerate_pair(congruence)
        if pair is not None:
            message = (
                f"the model is degenerate: components {pair.first + 1} and {pair.second + 1} cancel each other "
                f"(congruence {pair.congruence:.3f}). Fit fewer components, or add a constraint such as 'nonneg'"
            )
            warn(DegeneracyWarning(message))
        some_are_zero = (congruence.diagonal() == 0).any()
        if self.constraints is not None and (some_are_zero or self.explained_ < NOTHING_EXPLAINED):
            warn(DegeneracyWarning("components have vanished: fewer components fit under these constraints"))

    # New samples

    def _as_one_array(self, X: Data | Slabs) -> Data:
        """Slabs as one array with the dims of the training data, and anything else as it is."""
        check_is_fitted(self)
        if is_slabs(X):
            return stack_like(X, self._layout, self._fit.model.axis)
        return cast(Data, X)

    def _layout_of_new(self, X: Data) -> Layout:
        """New samples keep their own length and labels along the varying mode."""
        return layout_to_match(self._layout, self._varying_dim, take_labels(X).layout)

    def _has_training_samples(self, data: Labelled) -> bool:
        dim = self._varying_dim
        return same_labels(data.layout, dim, self._layout, dim) and super()._has_training_samples(data)

    def _project(self, data: Labelled) -> tuple[SlabModel, Standardisation]:
        projector = Projector(
            model=self._fit.model,
            standardisation=self._fit.standardisation,
            layout=self._layout,
            kept=self._kept(new_samples=True),
            build_solver=self._solver,
        )
        return projector.project(data)

    def _scores_in(self, model: SlabModel) -> Array:
        return model.scores

    # A store holds the PARAFAC model with the mean profiles, and beside it the profiles and their root.

    def _export(self) -> State:
        model = self._fit.model
        state = export_fit(self._fit, model.with_mean_profiles(), self._layout)
        state["data"]["profiles"] = self.profiles_.variable
        state["data"]["profile_root"] = ("root_row", "component"), model.root
        return state

    def _restore(self, state: State) -> None:
        stored = cast(StoredFit, state)
        layout, fit = restore_fit(stored)
        axis = self._varying_axis(layout)
        scores, _, *loadings = slab_order(fit.model.matrices, axis)
        profiles = stored["data"]["profiles"].values
        model = SlabModel(
            scores=scores,
            profiles=np.nan_to_num(profiles),
            root=stored["data"]["profile_root"].values,
            loadings=tuple(loadings),
            present=np.logical_not(np.isnan(profiles[:, :, 0])),
            axis=axis,
        )
        self._keep(layout, Fit(model, *fit[1:]))  # the same fit, with this model


def _refuse_short_slabs(data: Checked, axis: int, rank: int) -> None:
    """Each P_k needs as many rows as it has orthonormal columns."""
    first, stop = slab_spans(data.operand, axis).T
    lengths = stop - first
    if lengths.min() < rank:
        raise InputError(
            f"the slab of {data.inner.describe(0, np.flatnonzero(lengths < rank))} is too short along "
            f"{data.layout.modes[axis]!r} for {rank} components: leave it out, or fit at most {lengths.min()}"
        )
