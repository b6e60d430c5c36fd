"""Regressions that find one component at a time, so that one fit holds all smaller models."""

from typing import ClassVar, NamedTuple, Self, cast

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from mwdask._errors import DataWarning, InputError, warn
from mwdask._settings import whole_number
from mwdask._storable import State
from mwdask._types import Data, Mode, Standardise
from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._unfolding import checked_count, unfolded_model
from mwdask.fitting._distances import DistanceDistribution, orthogonal_distances
from mwdask.fitting._standard_form import positive_signs
from mwdask.fitting._starts import Start
from mwdask.fitting._traits import Components, Predicts, Traits
from mwdask.regression._base import explained_share
from mwdask.regression._folds import Extraction, Folds, Targets
from mwdask.regression._linear import LinearRegression
from mwdask.regression._linear_fit import Quality, StoredLinearFit
from mwdask.regression._predictor import Filler, Predictor, inverse_noise
from mwdask.regression._training import Training


class BlockModels(NamedTuple):
    """The models of the standardised X and y, as the user sees them."""

    x: Multilinear
    y: Multilinear
    mixing: Array  # (A, A): the scores of `x` are the orthogonal scores times this


class NestedRegression(LinearRegression):
    """Base of PLS, PCR and N-PLS. A subclass supplies `_extract`, which serves one fold or many."""

    _traits = Traits(Components.LATENT, predicts=Predicts.NUMBERS, nested=True)
    _rotation_invariant: ClassVar[bool] = True  # a rotation of the unfolded variables changes no prediction
    _works_on_cross_products: ClassVar[bool] = False  # `_tall_pls` gives its predictions

    _explained: Array  # (2, count): the shares of X and of y that the first 1 to A components explain
    _distance_distribution: DistanceDistribution

    def __init__(
        self,
        n_components: int = 2,
        *,
        center: Standardise = True,
        scale: Standardise = False,
        sample_dim: Mode | None = None,
    ) -> None:
        self.n_components = n_components
        self.center = center
        self.scale = scale
        self.sample_dim = sample_dim

    # What a subclass supplies, or may change

    def _extract(self, folds: Folds, targets: Targets, count: int) -> Extraction:
        """The first `count` components of every fold."""
        raise NotImplementedError

    def _block_models(self, found: Extraction, data: Training) -> BlockModels:
        """Bilinear models, with loadings of X that have length one and are mainly positive."""
        loadings = found.fitted_loadings(data.folds)[0]
        signed_lengths = np.linalg.norm(loadings, axis=1) * positive_signs(loadings.T)
        divisors = np.where(signed_lengths != 0, signed_lengths, 1.0)[:, None]
        scores = found.scores[0].T * signed_lengths
        x = unfolded_model(scores, loadings / divisors, data.plain.shape)
        y = unfolded_model(scores, found.slopes[0, -1] / divisors, (len(scores), *data.targets.shape))
        return BlockModels(x, y, np.diag(signed_lengths))

    def _weight_vectors(self) -> Array:
        """The unit weights (the variables' dims, component) that each component gives the variables."""
        return self.loadings_.values

    # Fitting

    def _learn(self, data: Training) -> Self:
        count = checked_count(self.n_components, data.layout.shape)
        found = self._extract(data.folds, data.targets, count)
        models = self._block_models(found, data)

        nested_scores = found.scores[0].T[:, None] * np.tri(count)
        q = _orthogonal_distances(data.plain, models.x, nested_scores, models.mixing)
        self._distance_distribution = DistanceDistribution.of(nested_scores, q)
        x_losses = data.sample_weights @ q  # with 0 to `count` components
        self._explained = np.stack([1 - x_losses[1:] / x_losses[0], _explained_of_y(found, data.targets)])

        predictor = Predictor.of(
            data,
            rotations=found.rotations[0],
            mixing=models.mixing,
            slopes=found.slopes[0],
            intercepts=found.intercepts(data.targets)[0],
            filler=_filler(found, data, x_ssq=x_losses[0]),
        )
        self._adopt(data, predictor, models.x, models.y, self._quality(found, loss=float(x_losses[-1])))
        if data.targets.values.any():
            warn_if_exhausted(found.scores)
        return self

    def _quality(self, found: Extraction, loss: float) -> Quality:
        explained_x, explained_y = self._explained[:, -1].tolist()
        return Quality(
            loss=loss,
            explained=explained_x,
            explained_x=explained_x,
            explained_y=explained_y,
            n_iter=found.n_iter,
            converged=found.converged,
            starts=[Start("svd", loss, found.n_iter, found.converged, agrees=True)],
        )

    def _export(self) -> State:
        state = cast(StoredLinearFit, super()._export())
        variables = self._distance_distribution.export()
        variables["explained"] = xr.Variable(("data_block", "n_components"), self._explained)
        state["data"] = state["data"].assign(variables)
        return state

    def _restore(self, state: State) -> None:
        super()._restore(state)
        data = cast(StoredLinearFit, state)["data"]
        self._distance_distribution = DistanceDistribution.restore(data)
        self._explained = data["explained"].values

    # New samples

    def predict(self, X: Data, n_components: int | None = None) -> xr.DataArray | np.ndarray:
        """Predict the responses of samples.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            Any samples, with the variables of the training data. A NaN is replaced by its expected value.
        n_components : int, optional
            Use only this many of the components, with no new fit. All by default.

        Returns
        -------
        DataArray or ndarray (sample, the responses' dims)
            A DataArray if `X` is one.
        """
        data = self._match(X)
        most = self._predictor.n_sizes
        count = most if n_components is None else whole_number(n_components, "n_components")
        if count > most:
            raise InputError(f"n_components is {count}, but the model has {most}: use at most that, or refit")
        (predicted,) = self._predictions(data, [count - 1])
        return self._predictions_like(X, predicted, data.layout)

    def distances(self, X: Data) -> xr.Dataset:
        """Measure how far samples lie from the model of X, and how far from the centre within it.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            As for `predict`.

        Returns
        -------
        Dataset (sample, n_components)
            The orthogonal distance ``q`` and the score distance ``h``, as for `PCA`, with every number of components.
        """
        data = self._match(X)
        count = self._predictor.n_sizes
        projection = self._project(data, range(count))
        nested_scores = projection.scores * np.tri(count)
        q = _orthogonal_distances(projection.operand, self._x_model, nested_scores, self._predictor.mixing)
        return self._distance_distribution.label(data.layout, nested_scores, q)

    def limits(self, alpha: float = 0.05) -> xr.Dataset:
        """Give the critical values of `distances`.

        Parameters
        ----------
        alpha : float
            The share of samples like the training ones that exceed each limit.

        Returns
        -------
        Dataset (n_components)
            The limits of ``q`` and of ``h``.
        """
        check_is_fitted(self)
        return self._distance_distribution.limits(alpha)


def _orthogonal_distances(operand: AnyOperand, model: Multilinear, nested_scores: Array, mixing: Array) -> Array:
    """The `q` (n, 1 + count) of `fitting._distances`, from orthogonal scores (n, count, A)."""
    gram, rhs = operand.normal_equations(0, np.nan_to_num(model.design(0)))
    scores_of_model = nested_scores @ mixing * np.tri(len(mixing))
    return orthogonal_distances(operand, gram, rhs, scores_of_model)


def _explained_of_y(found: Extraction, targets: Targets) -> Array:
    """The shares that 1 to A components explain, in a fit of one fold."""
    losses = []
    for slopes in found.slopes[0]:
        residuals = targets.residuals(found.scores, slopes[None])
        losses.append(targets.sum_of_squares(residuals))
    return explained_share(np.array(losses), targets.sum_of_squares(targets.values))


def _filler(found: Extraction, data: Training, x_ssq: float) -> Filler:
    """Each size fills gaps from its own components, and takes what they leave of X as noise."""
    scores = found.scores[0]
    score_norms = np.sqrt(scores**2 @ data.sample_weights)
    directions = found.fitted_loadings(data.folds)[0] * score_norms[:, None]
    residual_ssq = x_ssq - np.cumsum(np.vecdot(directions, directions))
    return Filler(directions, np.tri(len(scores)) * inverse_noise(data, residual_ssq)[:, None])


def warn_if_exhausted(scores: Array) -> None:
    """Say so if some fold's scores (K, A, n) end in zeros."""
    nonzero_by_fold = scores.any(axis=2).sum(axis=1)
    fewest = int(nonzero_by_fold.min())
    if fewest < scores.shape[1]:
        warn_beyond(fewest, f"nothing is left to fit after {fewest} components, so the later ones are zero")


class _AboutLaterComponents(str):
    """The text of a warning about the components after the first `count_unaffected`.

    The text carries the count, so that the warning itself is a plain DataWarning to users and to journals.
    """

    count_unaffected: int


def warn_beyond(count: int, message: str) -> None:
    """Issue a warning that concerns only the models with more than `count` components, of all that one fit holds."""
    text = _AboutLaterComponents(message)
    text.count_unaffected = count
    warning = DataWarning(text)
    vars(warning)["beyond"] = count
    warn(warning)


def concerns(warning: Warning, n_components: float) -> bool:
    """Whether a warning from a fit applies to its model of this size. Only those of `warn_beyond` may not."""
    if warning.args and isinstance(warning.args[0], _AboutLaterComponents):
        return n_components > warning.args[0].count_unaffected
    return True
