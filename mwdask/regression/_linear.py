"""Regressions whose scores are linear in X: ``T = X R`` and ``Y = T C``, after centring and scaling."""

from typing import ClassVar, NamedTuple, Self, cast

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import DataWarning, warn
from mwdask._storable import State
from mwdask._types import Data, Mode, Standardise, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import as_operand
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._layout import Layout
from mwdask.arrays._multilinear import Multilinear
from mwdask.fitting._estimator import Explained, FactorModel, Results, scores_like
from mwdask.fitting._factors import Factors, label_loadings, unfolded_factors
from mwdask.fitting._results import model_values, padded_model
from mwdask.fitting._starts import Start
from mwdask.preprocessing._standardise import Standardisation
from mwdask.regression._base import Regression, regression_statistics
from mwdask.regression._linear_fit import LinearFit, Quality, StoredLinearFit, export_linear_fit, restore_linear_fit
from mwdask.regression._predictor import LARGEST_ONLY, Places, Predictor
from mwdask.regression._response import label_coefficients, label_intercept
from mwdask.regression._training import Settings, Training
from mwdask.regression._weights import emphasised
from mwdask.runner._blas import serial_blas


class Projection(NamedTuple):
    """Samples as a fitted regression sees them."""

    operand: AnyOperand  # standardised, and times the emphasis
    standardisation: Standardisation  # with the offsets and scales that belong to these samples
    scores: Array  # (n, places, A): the orthogonal ones, with any gaps filled


class LinearRegression(Regression, FactorModel):
    """Base of PLS, PCR, N-PLS and covariates regression. A subclass stores its settings and supplies `_learn`."""

    _weighs_cells: ClassVar[bool] = False  # as in `Settings`

    center: Standardise
    scale: Standardise
    sample_dim: Mode | None

    _linear_fit: LinearFit

    # What a subclass supplies

    def _learn(self, data: Training) -> Self:
        """Fit the model, and hand the outcome to `_adopt`."""
        raise NotImplementedError

    def _learn_to_predict(self, data: Training) -> Self:
        """The same, for a model of which only the predictions will be asked."""
        return self._learn(data)

    # Fitting

    def fit(self, X: Data, y: Data, weights: Weights | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, masked array, DataFrame or DataArray
            Two or more modes, in memory or in Dask chunks. NaN is missing.
        y : array-like, Series, DataFrame or DataArray
            A vector, a matrix or a multiway array, matched to X by sample label. NaN is missing.
        weights : array-like, DataArray or dict of vectors by dim, optional
            They broadcast to X by dim name. A sample's largest weight is that of its responses too.

        Returns
        -------
        self
            The fitted model.
        """
        with serial_blas():
            return self._learn(Training(X, y, weights, self._settings()))

    def _settings(self) -> Settings:
        return Settings(self.center, self.scale, self.sample_dim, self._weighs_cells)

    def _adopt(self, data: Training, predictor: Predictor, x: Multilinear, y: Multilinear, quality: Quality) -> None:
        """Become the fitted model of `data`. `x` and `y` are the models of its two standardised blocks."""
        checked = data.checked
        padded = data.standardisation.each(checked.pad)
        # New samples may have the slices that were left out, so those get offset 0 and scale 1.
        standardisation = padded._replace(
            offsets=tuple(np.nan_to_num(offset) for offset in padded.offsets),
            scales=tuple(np.nan_to_num(scale, nan=1.0) for scale in padded.scales),
        )
        fit = LinearFit(
            layout=data.layout,
            y_layout=data.y_layout,
            standardisation=standardisation,
            predictor=predictor,
            x_model=padded_model(x, checked),
            y_model=y.with_factor(0, checked.pad(y.factor(0), [0])),
            quality=quality,
        )
        self._keep(fit)
        data.warn_if_constant()
        self._warn_if_unconverged()

    def _keep(self, fit: LinearFit) -> None:
        """Set the fitted attributes, after a fit or from a store."""
        self._linear_fit = fit
        self._layout = fit.layout
        self._y_layout = fit.y_layout
        self.loss_ = fit.quality.loss
        self.explained_ = fit.quality.explained
        self.explained_x_ = fit.quality.explained_x
        self.explained_y_ = fit.quality.explained_y
        self.n_iter_ = fit.quality.n_iter
        self.converged_ = fit.quality.converged
        self.n_features_in_ = fit.predictor.emphasis.size

    def _export(self) -> State:
        return export_linear_fit(self._linear_fit)

    def _restore(self, state: State) -> None:
        self._keep(restore_linear_fit(cast(StoredLinearFit, state)))

    # Results

    @property
    def _predictor(self) -> Predictor:
        return self._linear_fit.predictor

    @property
    def _x_model(self) -> Multilinear:
        return self._linear_fit.x_model

    @property
    def factors_(self) -> Factors:
        """The scores and the loadings of X: a DataArray (dim, component) for each mode, by dim name or position."""
        check_is_fitted(self)
        return unfolded_factors(self._layout, self._x_model)

    @property
    def y_factors_(self) -> Factors:
        """The scores and the loadings of the centred and scaled y, in the form of `factors_`."""
        check_is_fitted(self)
        return unfolded_factors(self._y_layout, self._linear_fit.y_model)

    @property
    def loadings_(self) -> xr.DataArray:
        """What each score multiplies in the model of X: (the variables' dims, component)."""
        check_is_fitted(self)
        return label_loadings(self._layout, np.where(self._predictor.seen, self._x_model.design(0), np.nan))

    @property
    def rotations_(self) -> xr.DataArray:
        """The weights that give the scores from the centred and scaled X: (the variables' dims, component)."""
        check_is_fitted(self)
        predictor = self._predictor
        weights = np.tensordot(predictor.mixing.T, predictor.rotations, 1) * predictor.emphasis_or_nan
        return label_loadings(self._layout, weights).rename("rotation")

    @property
    def coef_(self) -> xr.DataArray:
        """The coefficients in the data's units: (the variables' dims, the responses' dims)."""
        check_is_fitted(self)
        predictor = self._predictor
        standardisation = self._learnt_standardisation()
        per_unit = predictor.emphasis_or_nan
        for scale, axes in zip(standardisation.scales, standardisation.recipe.scale, strict=True):
            if 0 not in axes:  # a scale that belongs to each sample cannot be part of a coefficient
                per_unit = per_unit / scale[0]
        values = np.tensordot(predictor.rotations * per_unit, predictor.slopes[-1], (0, 0))
        return label_coefficients(values, self._layout, self._y_layout)

    @property
    def intercept_(self) -> xr.DataArray:
        """What to add to the sum of ``X * coef_``, with the responses' dims."""
        check_is_fitted(self)
        predictor = self._predictor
        standardisation = self._learnt_standardisation()
        mean = standardisation.offset(0)[0] if 0 in standardisation.recipe.center else 0.0
        terms = predictor.rotations * predictor.emphasis * mean
        scores_of_mean = terms.reshape(len(terms), -1).sum(axis=1)
        values = predictor.intercepts[-1] - np.tensordot(scores_of_mean, predictor.slopes[-1], 1)
        return label_intercept(values, self._y_layout)

    def _parameters(self) -> Multilinear:
        return self._x_model

    def _learnt_standardisation(self) -> Standardisation:
        return self._linear_fit.standardisation

    def _start_records(self) -> list[Start]:
        return self._linear_fit.quality.starts

    def _results(self) -> Results:
        return Results(unfolded_loadings=self.loadings_, coefficients=self.coef_, intercept=self.intercept_)

    def _statistics(self) -> dict[str, object]:
        return regression_statistics(self, self.explained_x_, self.explained_y_)

    def _training_values(self) -> Array:
        return self._in_units(self._x_model, self._learnt_standardisation(), self._layout)

    def _in_units(self, model: Multilinear, standardisation: Standardisation, layout: Layout) -> Array:
        """The values of a model of the standardised and emphasised X, in the data's units."""
        emphasis = self._predictor.emphasis_or_nan[None]
        offsets = standardisation.offsets
        if (emphasis != 1).any():  # undoing multiplies by the scales after it has added the offsets
            offsets = tuple(offset * emphasis for offset in offsets)
        with_emphasis = standardisation._replace(offsets=offsets, scales=(*standardisation.scales, 1 / emphasis))
        return model_values(model, with_emphasis, layout)

    # New samples

    def predict(self, X: Data) -> xr.DataArray | np.ndarray:
        """Predict the responses of samples.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Any samples, with the variables of the training data. A NaN is replaced by its expected value.

        Returns
        -------
        DataArray or ndarray (sample, the responses' dims)
            A DataArray if `X` is one.
        """
        data = self._match(X)
        (predicted,) = self._predictions(data, LARGEST_ONLY)
        return self._predictions_like(X, predicted, data.layout)

    def transform(self, X: Data) -> xr.DataArray | np.ndarray:
        """Compute the scores of samples.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            As for `predict`.

        Returns
        -------
        DataArray or ndarray (sample, component)
            A DataArray if `X` is one.
        """
        data = self._match(X)
        scores = self._final_scores(self._project(data, LARGEST_ONLY))
        return scores_like(X, scores, data.layout)

    def _residuals(self, X: Data) -> xr.DataArray:
        data = self._match(X)
        projection = self._project(data, LARGEST_ONLY)
        model = self._x_model.with_factor(0, self._final_scores(projection))
        fitted = self._in_units(model, projection.standardisation, data.layout)
        return data.layout.label(data.values - fitted, "residual")

    def _explain(self, data: Labelled) -> Explained:
        projection = self._project(data, LARGEST_ONLY)
        scores = self._final_scores(projection)
        values = projection.standardisation.forward(data.values) * self._predictor.emphasis_or_nan
        return Explained(values, scores, values - self._x_model.with_factor(0, scores).dense())

    def _predictions(self, data: Labelled, places: Places) -> Array:
        """(places, n, M), from some of the sizes that the predictor holds."""
        return self._predictor.responses(self._project(data, places).scores, places)

    def _final_scores(self, projection: Projection) -> Array:
        """The scores (n, A) that the user sees, from a projection on the largest model alone."""
        return projection.scores[:, 0] @ self._predictor.mixing

    def _project(self, data: Labelled, places: Places) -> Projection:
        predictor = self._predictor
        seen = predictor.seen
        if not seen.all():
            data = data._replace(weights=seen[None].astype(float))
        with serial_blas():
            raw = as_operand(data)
            standardisation = self._learnt_standardisation().for_new_samples(raw)
            operand = emphasised(standardisation.apply(raw), np.where(seen, predictor.emphasis, 1.0)[None])
            if raw.n_observed == raw.shape[0] * seen.sum():
                return Projection(operand, standardisation, predictor.complete_scores(operand, places))
            scores = predictor.filled_scores(operand, places)

        empty = np.flatnonzero(raw.counts()[0] == 0)
        if empty.size:
            warn(DataWarning(f"no cell is observed for {data.layout.describe(0, empty)}: its results are NaN"))
            scores[empty] = np.nan
        return Projection(operand, standardisation, scores)
