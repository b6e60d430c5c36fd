"""What all decompositions share: from settings and labelled data to a fit, and from a fit to labelled results."""

from collections.abc import Sequence
from math import prod
from typing import ClassVar, Generic, NamedTuple, Self

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import InputError, warn
from mwdask._settings import MOST_CANDIDATES, MOST_COMPONENTS, one_of, whole_number
from mwdask._storable import State, is_fitted
from mwdask._types import Data, Mode, Ranks, Seed, Size, Standardise, Weights
from mwdask.arrays._algebra import Array, Kept, rows_of
from mwdask.arrays._checked import Checked, as_operand, check
from mwdask.arrays._labelled import Labelled, is_lazy
from mwdask.arrays._layout import Layout
from mwdask.arrays._operand import Operand
from mwdask.constraints._parse import Constraints
from mwdask.fitting._categories import OptimalScaling, Scaling
from mwdask.fitting._estimator import Explained, FactorModel, Results, scores_like
from mwdask.fitting._factors import label_core
from mwdask.fitting._fit import Fit
from mwdask.fitting._given_loadings import Init, given_loadings
from mwdask.fitting._plan import Plan
from mwdask.fitting._results import model_values, padded, with_unknown_offsets, without_unknown
from mwdask.fitting._robust import KINDS
from mwdask.fitting._robust_samples import WHOLE_SAMPLES
from mwdask.fitting._solver import Params, Solver
from mwdask.fitting._starts import Effort, Start
from mwdask.fitting._stored_fit import export_fit
from mwdask.fitting._training_cells import has_training_cells, sample_training_cells
from mwdask.fitting._traits import Components
from mwdask.fitting._unmeasured import unmeasured_warning
from mwdask.preprocessing._standardise import Recipe, Standardisation
from mwdask.runner._blas import serial_blas

_NOTHING_LEFT = 1e-26  # of the sum of squares before centring
_NEARLY_EXACT = 1e-4  # of the sum of squares: a smaller loss from cross-products has lost digits


class ObservedPart(NamedTuple, Generic[Params]):
    """Data, their model and their standardisation, all without the slices that the fit left out."""

    data: Checked
    model: Params
    standardisation: Standardisation


class Decomposition(FactorModel, Generic[Params]):
    """Base of the decompositions. It is generic in the class that holds their parameters.

    Most derive from `MultilinearDecomposition`, which leaves only `_traits` and `_solver` to supply.
    """

    _start_kinds: ClassVar[tuple[str, ...]] = ("svd", "random")
    _default_starts: ClassVar[int] = 10

    # The settings. A subclass that lacks one has it as a class attribute.
    n_components: object  # as the user gave it. `_ranks` checks it
    constraints: Constraints
    center: Standardise
    scale: Standardise
    sample_dim: Mode | None
    n_starts: int | None
    init: Init
    tol: float
    max_iter: int
    random_state: Seed
    robust: str | None = None
    optimal_scaling: str | OptimalScaling | None = None

    _fit: Fit[Params]

    # What a subclass supplies

    def _solver(self, data: Checked) -> Solver[Params]:
        """The solver for these settings, checked against the data."""
        raise NotImplementedError

    def _padded(self, model: Params, data: Checked) -> Params:
        """The model with NaN for the slices that held no data."""
        raise NotImplementedError

    def _project(self, data: Labelled) -> tuple[Params, Standardisation]:
        """The model of new samples, and their offsets and scales."""
        raise NotImplementedError

    def _scores_in(self, model: Params) -> Array:
        """The scores (sample, component) that a model holds."""
        raise NotImplementedError

    # What it may change

    def _ranks(self, layout: Layout) -> Ranks:
        """The checked number of components in each mode, in the internal order."""
        return (whole_number(self.n_components, "n_components", most=MOST_COMPONENTS),) * len(layout.dims)

    def _candidate_sizes(self, max_components: Size, layout: Layout) -> Sequence[Size]:
        """The values of `n_components` that `select_components` compares, the smallest first."""
        if "n_components" not in self.get_params():
            raise InputError(
                f"{type(self).__name__} has no n_components to choose: compare its settings with GridSearch"
            )
        largest = whole_number(max_components, "max_components")
        n_samples, *variables = layout.shape
        if self._traits.components is Components.LATENT or len(variables) == 1:
            # A bilinear model of a higher rank would fit the centred data exactly.
            largest = max(1, min(largest, n_samples - 2, prod(variables) - 1))
        else:
            whole_number(largest, "max_components", most=MOST_CANDIDATES)
        return range(1, largest + 1)

    def _free_core_elements(self) -> Array | None:
        """Where the fitted core may differ from zero. None if it may everywhere, or if there is no core."""
        return None

    # Fitting

    def fit(self, X: Data, y: Data | None = None, weights: Weights | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, masked array, DataFrame or DataArray
            Two or more modes, in memory or in Dask chunks. NaN is missing.
        y : ignored
            It is there for Pipelines.
        weights : array-like, DataArray or dict of vectors by dim, optional
            They multiply the squared residuals, and broadcast by dim name.

        Returns
        -------
        self
            The fitted model.
        """
        return self._fit_labelled(self._take(X, weights))

    def _fit_labelled(self, labelled: Labelled) -> Self:
        with serial_blas():
            data = check(labelled)
            plan = self._plan(data)
            return self._adopt(data, plan, plan.fit(data.operand))

    def _plan(self, data: Checked) -> Plan[Params]:
        """Check the settings against the data."""
        solver = self._solver(data)
        effort = self._effort(data)
        robust = None if self.robust is None else one_of(self.robust, "robust", (*KINDS, WHOLE_SAMPLES))
        scaling = None if self.optimal_scaling is None else Scaling.parse(self.optimal_scaling, data.layout)
        if robust and scaling:
            raise InputError("robust and optimal_scaling both change how cells count: set only one of them")
        if scaling and not data.operand.in_memory:
            raise InputError("optimal_scaling needs the array in memory: load it, or raise load_limit")
        return Plan(solver, Recipe.parse(self.center, self.scale, data.layout), effort, robust, scaling)

    def _effort(self, data: Checked) -> Effort:
        if isinstance(self.init, str):
            named = one_of(self.init, "init", self._start_kinds)
            n_starts = self._default_starts if self.n_starts is None else self.n_starts
            return Effort.checked(named, n_starts, self.tol, self.max_iter, self.random_state)
        loadings = given_loadings(self.init, data, self._ranks(data.inner), self._start_kinds)
        n_starts = 1 if self.n_starts is None else self.n_starts
        return Effort.checked(loadings, n_starts, self.tol, self.max_iter, self.random_state)

    def _adopt(self, data: Checked, plan: Plan[Params], fit: Fit[Params]) -> Self:
        """Become the fitted model of `data`, from the outcome of `plan`."""
        _refuse_if_nothing_left(fit, data)
        fit = _in_standard_form(fit, plan.solver, data)
        unmeasured = unmeasured_warning(fit, data.operand)
        fit = fit._replace(
            standardisation=with_unknown_offsets(fit.standardisation, data.operand),
            training_cells=sample_training_cells(data),
        )
        self._keep(data.layout, padded(fit, self._padded(fit.model, data), data))
        fit.standardisation.warn_if_constant()
        self._warn_if_unconverged()
        self._review()
        if unmeasured is not None:
            warn(unmeasured)
        return self

    def _keep(self, layout: Layout, fit: Fit[Params]) -> None:
        """Set the fitted attributes, after a fit or from a store."""
        self._layout = layout
        self._fit = fit
        self.loss_ = fit.loss
        self.explained_ = 1 - fit.loss / fit.ssq
        self.n_iter_ = fit.n_iter
        self.converged_ = bool(fit.converged)
        self.n_features_in_ = prod(layout.shape[1:])

    # Results

    @property
    def core_(self) -> xr.DataArray:
        """The core. A reduced mode has the dim ``<dim>_component``, and any other keeps its own."""
        check_is_fitted(self)
        return label_core(self._layout, self._fit.model)

    @property
    def weights_(self) -> xr.DataArray:
        """Of a robust fit: each cell's final weight, from 0 to 1, with the data's dims. It multiplies your own."""
        if not is_fitted(self) or self._fit.reweighting is None:
            raise AttributeError("weights_ belongs to a model that was fitted with robust set")
        return self._layout.label(self._fit.reweighting.weights.copy(), "weight").drop_attrs(deep=False)

    @property
    def quantified_(self) -> xr.DataArray:
        """Of a fit with optimal scaling: the numbers that replaced the data, with the data's dims."""
        if not is_fitted(self) or self._fit.quantification is None:
            raise AttributeError("quantified_ belongs to a model that was fitted with optimal_scaling set")
        return self._layout.label(self._fit.quantification.values.copy(), "quantified")

    def _results(self) -> Results:
        core = self.core_ if self._traits.components is Components.ROTATABLE else None
        quantified = None if self._fit.quantification is None else self.quantified_
        return Results(core=core, quantified=quantified)

    def _parameters(self) -> Params:
        return self._fit.model

    def _learnt_standardisation(self) -> Standardisation:
        return self._fit.standardisation

    def _start_records(self) -> list[Start]:
        return self._fit.starts

    def _training_values(self) -> Array:
        return model_values(self._fit.model, self._fit.standardisation, self._layout)

    def _export(self) -> State:
        return export_fit(self._fit, self._fit.model, self._layout)

    # The training samples, and new ones

    def transform(self, X: Data, weights: Weights | None = None) -> xr.DataArray | np.ndarray:
        """Compute the scores of samples, with the loadings of the other modes held fixed.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Any samples, with the variables of the training data. NaN is missing.
        weights : array-like, DataArray or dict of vectors by dim, optional
            As for `fit`.

        Returns
        -------
        DataArray or ndarray (sample, component)
            A DataArray if `X` is one.
        """
        data = self._match(X, weights=weights)
        if not self._is_shuffled(data):
            return scores_like(X, self._scores(data), data.layout)
        # Constraints across the samples follow the order of the training data.
        dim = data.layout.sample_dim
        training_places = self._layout.index(dim).get_indexer(data.layout.index(dim))
        scores = self._scores(data.samples(np.argsort(training_places)))
        return scores_like(X, scores[training_places], data.layout)

    def fit_transform(
        self, X: Data, y: Data | None = None, weights: Weights | None = None
    ) -> xr.DataArray | np.ndarray:
        """Fit the model, and give the scores of the training samples.

        Parameters
        ----------
        X, y, weights
            As for `fit`.

        Returns
        -------
        DataArray or ndarray (sample, component)
            A DataArray if `X` is one.
        """
        self.fit(X, y, weights)
        scores = self._fit.model.factors[0]
        if scores is None:
            return self.transform(X, weights)
        return scores_like(X, scores.copy(), self._layout)

    def _n_scores(self) -> int:
        return self._scores_in(self._fit.model).shape[1]

    def _scores(self, data: Labelled) -> Array:
        model, _ = self._project(data)
        return self._scores_in(model)

    def _residuals(self, X: Data) -> xr.DataArray:
        data = self._match(X)
        if self._has_training_samples(data):
            data = self._match(X, same_samples=True)
            model = self._fit.model
            standardisation = self._fit.standardisation
        else:
            model, standardisation = self._project(data)
        residuals = self._quantified(data).values - model_values(model, standardisation, data.layout)
        return data.layout.label(residuals, "residual")

    def _explain(self, data: Labelled) -> Explained:
        model, standardisation = self._project(data)
        values = standardisation.forward(self._quantified(data).values)
        return Explained(values, self._scores_in(model), values - model.dense())

    def _has_training_samples(self, data: Labelled) -> bool:
        """By their labels if they have any, and else by their number and some of their values."""
        known = self._layout
        dim = known.sample_dim
        if data.layout.sizes[dim] != known.sizes[dim]:
            return False
        if dim in data.layout.coords:
            return dim in known.coords and set(data.layout.index(dim)) == set(known.index(dim))
        if self._fit.training_cells is None or is_lazy(data.values):
            return True
        return has_training_cells(data.values, self._fit.training_cells)

    def _is_shuffled(self, data: Labelled) -> bool:
        """Whether a constrained model is given its training samples in another order."""
        dim = self._layout.sample_dim
        if self.constraints is None or dim not in data.layout.coords or not self._has_training_samples(data):
            return False
        labels = data.layout.index(dim)
        return labels.is_unique and not labels.equals(self._layout.index(dim))

    def _quantified(self, data: Labelled) -> Labelled:
        """The data with the fitted numbers in place of any categories."""
        if self._fit.quantification is None:
            return data
        operand = self._fit.quantification.apply(Operand.of(np.asarray(data.values), data.weights))
        return data._replace(values=operand.with_nan())

    def _kept(self, new_samples: bool = False) -> Kept:
        """The slices of each mode that took part in the fit. Of `new_samples` all are kept."""
        kept = [self._fit.model.finite_rows(axis) for axis in range(len(self._layout.dims))]
        if new_samples:
            kept[0] = None
        return tuple(kept)

    def _observed_part(self, data: Labelled, new_samples: bool = False) -> ObservedPart[Params]:
        kept = self._kept(new_samples)
        window = rows_of(kept)
        data = self._quantified(data)
        learnt = self._fit.standardisation
        if 0 in learnt.recipe.center and np.isnan(learnt.part(window).offset(0)).any():
            data = without_unknown(data, learnt.offset(0))
            learnt = learnt.each(np.nan_to_num)
        checked = Checked(as_operand(data).take(kept), data.layout, kept)
        return ObservedPart(checked, self._fit.model.part(window), learnt.part(window))


def _refuse_if_nothing_left(fit: Fit[Params], data: Checked) -> None:
    # Scaled data have a mean square of one.
    before_centring = data.operand.n_observed if fit.standardisation.scales else data.operand.ssq
    if fit.ssq <= _NOTHING_LEFT * before_centring:
        raise InputError(
            f"nothing is left of X after centring (n_samples={data.layout.shape[0]}): "
            "it is constant across a centred mode, so pass center=False"
        )


def _in_standard_form(fit: Fit[Params], solver: Solver[Params], data: Checked) -> Fit[Params]:
    """The fit as the user sees it: its loss has no penalties, and its best start shows where the fit ended."""
    model = solver.standard_form(fit.model)
    loss = fit.loss
    if solver.penalised or (fit.loss < _NEARLY_EXACT * fit.ssq and data.operand.in_memory):
        loss = fit.as_fitted(data.operand).loss(model)

    reached = fit.loss if solver.penalised else loss  # the starts compare with their penalties
    lowest = min(start.loss for start in fit.starts)
    starts = []
    for start in fit.starts:
        if start.loss == lowest:
            starts.append(start._replace(loss=reached, converged=fit.converged))
        else:
            starts.append(start._replace(loss=max(reached, start.loss)))
    return fit._replace(model=model, loss=loss, starts=starts)
