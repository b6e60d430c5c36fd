"""Checked and standardised X and y, ready for any regression whose scores are linear in X."""

from typing import NamedTuple

import numpy as np

from mwdask._errors import DataWarning, InputError, collect_warnings, warn
from mwdask._types import Data, Mode, Standardise, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import Checked, check
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._labelled import Labelled, take_labels
from mwdask.arrays._operand import Operand
from mwdask.arrays._unfolding import has_whole_columns
from mwdask.preprocessing._standardise import Recipe, learn
from mwdask.regression._algebra import as_divisor
from mwdask.regression._filling import learn_filling
from mwdask.regression._folds import Folds, Targets
from mwdask.regression._response import as_predictors, take_response
from mwdask.regression._span import Span
from mwdask.regression._unfolded import Unfolded
from mwdask.regression._weights import WeightParts, emphasised

_CONSTANT = 1e-13  # of the mean of a response: a smaller spread is rounding error
_NOTHING_LEFT = 1e-26  # of the sum of squares before centring


class Settings(NamedTuple):
    """What of an estimator decides its `Training`."""

    center: Standardise
    scale: Standardise
    sample_dim: Mode | None
    weighs_cells: bool  # the model applies the weight of each cell itself, and needs the column space of X


class WeightedCells(NamedTuple):
    """What a model that weighs each cell itself is fitted to."""

    operand: AnyOperand  # the standardised X with all of the user's weights
    span: Span  # of X with its gaps filled


class Training:
    """The samples that have both X and y, without the slices of X that are empty.

    Attributes
    ----------
    layout, y_layout : Layout
        Of the whole input.
    checked : Checked
        X in its own units, with the user's weights.
    y : ndarray (n, *responses)
        In its own units.
    sample_weights : ndarray (n,)
    recipe, y_recipe : Recipe
    standardisation : Standardisation
        Of X.
    targets : Targets
        The standardised y, as one fold. `y_means` and `y_scales`, both (M,), lead back to its units.
    emphasis : ndarray
        The root of each variable's weight. It broadcasts to X.
    plain : operand
        The standardised X times `emphasis`, with only the weights that belong to no sample or variable.
    matrix : Unfolded
        The same with its gaps filled. Its weighted mean is zero if the samples are centred.
    norm : float
        About that of `matrix` under the weights of the samples.
    seen : ndarray of bool (p,)
        The variables that some sample has.
    filler : ndarray (k, p) or None
        The loadings that filled the gaps, if there were any.
    weighted_cells : WeightedCells or None
        Only if the settings ask for it.
    """

    def __init__(self, X: Data, y: Data | None, weights: Weights | None, settings: Settings) -> None:
        data = take_labels(as_predictors(X), settings.sample_dim, weights)
        responses, self.y_layout = take_response(y, data.layout)
        self.layout = data.layout
        self.recipe = Recipe.parse(settings.center, settings.scale, data.layout)
        weight_parts = WeightParts.split(data.weights, len(responses))
        cell_weights = weight_parts.trust if settings.weighs_cells else weight_parts.cells
        self.checked, unstandardised = _check_samples_with_y(data, responses, cell_weights)

        kept_samples = self.checked.kept[0]
        rows = slice(None) if kept_samples is None else kept_samples
        self.y = responses[rows]
        self.sample_weights = weight_parts.samples[rows]
        self.y_recipe = y_recipe(self.recipe, settings.scale, responses.ndim)
        self.targets, means, scales = standardise_responses(self.y, self.sample_weights[None], self.y_recipe)
        self.y_means = means[0]
        self.y_scales = scales[0]

        self.emphasis = _emphasis(None if settings.weighs_cells else weight_parts.variables, self.checked)
        self.standardisation = learn(self.recipe, self.checked.operand)
        self.plain = self._standardised(unstandardised)
        self._refuse_if_nothing_left(unstandardised)
        self.seen = _seen_variables(unstandardised)
        self.norm = float(np.sqrt(self.plain.ssq * self.sample_weights.mean()))

        self.filler: Array | None = None
        if has_whole_columns(unstandardised):
            self.matrix = Unfolded(self.plain)
        else:
            self._fill_gaps(unstandardised)

        self.weighted_cells: WeightedCells | None = None
        if settings.weighs_cells:
            operand = self.plain if data.weights is None else self.standardisation.apply(self.checked.operand)
            self.weighted_cells = WeightedCells(operand, Span(self.matrix))

    def _standardised(self, operand: AnyOperand) -> AnyOperand:
        return emphasised(self.standardisation.apply(operand), self.emphasis)

    def _refuse_if_nothing_left(self, unstandardised: AnyOperand) -> None:
        # Scaled data have a mean square of one.
        before_centring = unstandardised.n_observed if self.standardisation.scales else unstandardised.ssq
        if self.plain.ssq <= _NOTHING_LEFT * before_centring:
            raise InputError(
                f"nothing is left of X after centring (n_samples={self.plain.shape[0]}): "
                "it is constant across a centred mode, so there is nothing to predict from"
            )

    def _fill_gaps(self, unstandardised: AnyOperand) -> None:
        """Set `filler` and `matrix`, and correct the offsets."""
        centred = 0 in self.recipe.center
        filling = learn_filling(self.plain, self.seen, self.sample_weights, centred)
        if centred:  # the mean of the filled data is a better offset than that of the observed cells
            shift = filling.mean.reshape(1, *self.plain.shape[1:]) / self.emphasis
            self.standardisation = self.standardisation.with_offset(0, self.standardisation.offset(0) + shift)
            self.plain = self._standardised(unstandardised)
        self.filler = filling.loadings
        self.matrix = Unfolded.filled(self.plain, filling.scores, filling.loadings)
        if centred:
            # The filling stops short of its limit. The trace of a mean that it leaves would count as a direction of X,
            # along which a model could fit the training samples with enormous weights.
            self.matrix = self.matrix.centred(self.sample_weights)

    @property
    def folds(self) -> Folds:
        """One fold of all the samples."""
        return Folds(self.matrix, self.sample_weights[None], self.targets.centred, self.norm)

    def warn_if_constant(self) -> None:
        """Warn about variables that could not be scaled, and about responses that do not vary."""
        self.standardisation.warn_if_constant()
        varies = self.targets.values[0].any(axis=1)
        n_constant = int((~varies).sum())
        if n_constant:
            message = f"{n_constant} of the {len(varies)} responses are constant or missing: there is nothing to fit"
            warn(DataWarning(message))

    def pad(self, vectors: Array) -> Array:
        """Turn rows (m, p) over the variables that were kept into arrays (m, *variables), with 0 for any unseen."""
        shaped = (vectors * self.seen).reshape(len(vectors), *self.plain.shape[1:])
        return np.nan_to_num(self.checked.pad(shaped, [None, *range(1, shaped.ndim)]))


def _check_samples_with_y(data: Labelled, y: Array, cell_weights: Array | None) -> tuple[Checked, AnyOperand]:
    """The samples of X that have some response: with the user's weights, and with `cell_weights` alone."""
    without_y = np.flatnonzero(np.isnan(y).reshape(len(y), -1).all(axis=1))
    if not without_y.size:
        return _check_with_both_weights(data, cell_weights)

    warn(DataWarning(f"y is missing for {data.layout.describe(0, without_y)}: left out of the fit"))
    rows = np.setdiff1d(np.arange(len(y)), without_y)
    with_y = Labelled(data.values[rows], _weights_of(rows, data.weights), data.layout.take([rows]))
    checked, operand = _check_with_both_weights(with_y, _weights_of(rows, cell_weights))
    if checked.kept[0] is not None:
        rows = rows[checked.kept[0]]
    return Checked(checked.operand, data.layout, (rows, *checked.kept[1:])), operand


def _check_with_both_weights(data: Labelled, cell_weights: Array | None) -> tuple[Checked, AnyOperand]:
    checked = check(data)
    if data.weights is None:
        return checked, checked.operand
    with collect_warnings():  # they would repeat those of the first check
        return checked, check(data._replace(weights=cell_weights)).operand


def _weights_of(rows: Array, weights: Array | None) -> Array | None:
    if weights is None or len(weights) == 1:  # then they are the same for all samples
        return weights
    return weights[rows]


def _emphasis(variable_weights: Array | None, checked: Checked) -> Array:
    """The root of the weight of each variable that was kept, with 1 in place of 0."""
    variables_shape = checked.layout.shape[1:]
    if variable_weights is None:
        return np.ones((1,) * (1 + len(variables_shape)))
    of_all = Operand(np.broadcast_to(variable_weights, (1, *variables_shape)))
    of_kept = of_all.take((None, *checked.kept[1:])).data
    return np.sqrt(as_divisor(of_kept))


def _seen_variables(operand: AnyOperand) -> Array:
    if operand.n_observed == operand.size:
        return np.ones(operand.size // operand.shape[0], bool)
    counts, *_ = operand.moments((0,))
    return counts.ravel() > 0


def y_recipe(recipe: Recipe, scale: Standardise, order: int) -> Recipe:
    """y is centred across the samples if X is, and every response is scaled if every variable is."""
    center = (0,) if 0 in recipe.center else ()
    if isinstance(scale, bool | np.bool_) and scale:
        response_axes = tuple(range(1, order))
        return Recipe(center, (response_axes,))
    return Recipe(center)


def standardise_responses(y: Array, train: Array, recipe: Recipe) -> tuple[Targets, Array, Array]:
    """The targets of folds with sample weights `train` (K, n), and their means and scales (K, M).

    A response that is constant in a fold is exactly zero there, and has scale 1.
    """
    centred = bool(recipe.center)
    responses = y.reshape(len(y), -1).T
    observed = ~np.isnan(responses)
    if (observed == observed[:1]).all():  # one row of weights then serves all responses
        observed = observed[:1]
    weights = train[:, None] * observed
    total_weight = as_divisor(weights.sum(axis=2))

    values = np.where(weights > 0, responses, 0.0)
    means = np.vecdot(values, weights) / total_weight * centred
    values = (values - means[..., None]) * (weights > 0)

    root_mean_square = np.sqrt(np.vecdot(values * values, weights) / total_weight)
    varies = root_mean_square > _CONSTANT * np.abs(means)
    scales = np.ones_like(means)
    if recipe.scale:
        count = np.count_nonzero(weights, axis=2)
        deviations = root_mean_square * np.sqrt(count / np.maximum(count - centred, 1))
        scales = np.where(varies, deviations, 1.0)
    values = values * (varies / scales)[..., None]
    return Targets(values, weights, y.shape[1:], centred), means, scales
