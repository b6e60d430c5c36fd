"""`Monitor`: a model, with the limits within which new samples belong to it.

`_learning` fits the model without each segment of the good samples. What those fits make of the left-out samples is a
`Baseline`, from which `_limits` sets the limits. A `Gauge` measures new samples, whole or as they run.
"""

from typing import TYPE_CHECKING, Self, cast

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, clone

from mwdask._choice import Choice
from mwdask._display import Summarised, call_of
from mwdask._errors import InputError, collect_warnings
from mwdask._settings import significance
from mwdask._storable import State, Storable, is_fitted
from mwdask._types import Data, Mode, SampleLabels
from mwdask.fitting._pipelines import AnyModel, UnfittedError, final_step, model_to_refit
from mwdask.monitoring import _contributions, _results
from mwdask.monitoring._baseline import Baseline, Limits
from mwdask.monitoring._gauge import Gauge
from mwdask.monitoring._learning import check_model, good_samples, learn, segments_of, time_dim
from mwdask.monitoring._learnt import Learnt
from mwdask.monitoring._running import Follower
from mwdask.runner._blas import serial_blas
from mwdask.runner._passes import reading_on
from mwdask.view._settings import is_classification

if TYPE_CHECKING:
    from distributed import Client


class Monitor(Summarised, Storable, Choice, BaseEstimator):
    """Tell whether new samples are like good ones, where they differ, and how far to trust their predictions.

    The limits come from good samples that were left out of the fit, so they hold for new ones. The functions that take
    a fitted model accept a Monitor in its place.

    Parameters
    ----------
    model : estimator, Pipeline, Selection or GridSearch
        Any decomposition, regression or classifier. Copies of it are fitted. A Selection or a fitted GridSearch stands
        for its chosen model.
    alpha : float, default 0.01
        The share of good samples that pass each limit, or whose response lies outside its interval. It can be changed
        after the fit.
    along : dim, optional
        The dim of the time, for `follow`.
    cv : optional
        Which samples are left out together, as for the `cross_validate` of a regression. By default one at a time, and
        from 51 samples on 20 blocks of neighbours.
    client : distributed.Client, optional
        Where the fits run. By default on the active client, or else on threads.

    Attributes
    ----------
    model_ : estimator or Pipeline
        Fitted to all the good samples.
    left_out_ : Dataset
        As from `check`, for each good sample when it was left out.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(23).X
    >>> monitor = mw.Monitor(mw.PARAFAC(3), cv=5).fit(X[:20])
    >>> monitor.check(5 * X[20:]).flagged.values
    array([ True,  True,  True])
    """

    model_: BaseEstimator

    def __init__(
        self,
        model: AnyModel,
        *,
        alpha: float = 0.01,
        along: Mode | None = None,
        cv: object = None,
        client: "Client | None" = None,
    ) -> None:
        self.model = model
        self.alpha = alpha
        self.along = along
        self.cv = cv
        self.client = client

    def __sklearn_clone__(self) -> Self:
        """A clone shares the client, which cannot be copied, and a choice of model, which would lose its winner."""
        model = self.model if isinstance(final_step(self.model), Choice) else clone(self.model)
        return type(self)(model, alpha=self.alpha, along=self.along, cv=clone(self.cv, safe=False), client=self.client)

    def __repr__(self) -> str:
        if isinstance(self.model, Choice):
            return call_of(self)  # scikit-learn would print the whole table of a selection
        return super().__repr__()

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"client": None}  # a connection belongs to one process

    # Fitting

    def fit(self, X: Data, y: Data | None = None, groups: SampleLabels | None = None) -> Self:
        """Fit the model to good samples, and again without each segment of them.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            The good samples. NaN is missing.
        y : array-like, Series, DataFrame or DataArray, optional
            The responses of a regression, or the classes of a classifier.
        groups : array-like or str, optional
            As for `cross_validate`. Replicates must be left out together, or the limits are too narrow.

        Returns
        -------
        self
            The fitted monitor.
        """
        significance(self.alpha)
        model = model_to_refit(self.model)
        check_model(model)
        with serial_blas(), reading_on(self.client):
            with collect_warnings():  # the fit gives those that matter
                samples = good_samples(model, X, y, groups)
            along = time_dim(self.along, samples.layout)
            splits = segments_of(samples, self.cv)
            fitted = samples.fit_to_all(clone(model))
            return self._keep(fitted, learn(fitted, along, samples, splits, self.client))

    def _keep(self, model: BaseEstimator, learnt: Learnt) -> Self:
        """Set the fitted attributes, after a fit or from a store."""
        self._gauge = Gauge.of(model, learnt.layout, learnt.along)
        self._learnt = learnt
        self._known_limits: dict[tuple[bool, float], Limits] = {}
        self.model_ = model
        return self

    def _export(self) -> State:
        return {"model": self.model_, **self._learnt.export()}

    def _restore(self, state: State) -> None:
        self._keep(cast(BaseEstimator, state["model"]), Learnt.restore(state))

    # Results

    def _chosen_model(self) -> BaseEstimator:
        if not is_fitted(self):
            raise UnfittedError("this Monitor is not fitted: call fit first")
        return self.model_

    def _baseline(self, running: bool) -> Baseline:
        self._chosen_model()
        baseline = self._learnt.running if running else self._learnt.whole
        if baseline is None:
            raise InputError("this Monitor was fitted without along: name the dim of the time (--along), and fit it")
        return baseline

    def _limits(self, running: bool) -> Limits:
        baseline = self._baseline(running)
        key = (running, significance(self.alpha))
        if key not in self._known_limits:
            self._known_limits[key] = baseline.limits(self.alpha)
        return self._known_limits[key]

    @property
    def left_out_(self) -> xr.Dataset:
        """As from `check`, for each good sample when it was left out. A regression has ``measured`` too."""
        baseline = self._baseline(running=False)
        verdict = baseline.judge_left_out(self._limits(running=False))
        samples = self._learnt.layout.take([self._learnt.rows])
        result = _results.of_whole_samples(verdict, samples, self._learnt.y_layout, self._gauge.view is not None)
        if "prediction" in result:
            prediction = result["prediction"]
            result["measured"] = prediction.copy(data=baseline.left_out.truth.reshape(prediction.shape))
        return result

    def _summary(self) -> dict[str, str]:
        if not is_fitted(self):
            return {}
        left_out = self.left_out_
        summary = {"good samples": self._learnt.layout.in_words()}
        if "flagged" in left_out:
            summary["limit of Q"] = f"{float(left_out['q_limit']):.5g}"
            summary["limit of T2"] = f"{float(left_out['t2_limit']):.5g}"
            summary["flagged when left out"] = str(int(left_out["flagged"].sum()))
        return summary

    # New samples

    def check(self, X: Data) -> xr.Dataset:
        """Compare whole samples with the good ones.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            New samples, with the variables of the good ones. NaN is missing.

        Returns
        -------
        Dataset (sample)
            ``q``, the residual sum of squares in the model's centred and scaled units; Hotelling's ``t2`` of the
            scores; ``q_limit`` and ``t2_limit``; and ``flagged`` for a sample that passes either, or has no observed
            cell. A model without scores has none of these. A regression adds its ``prediction``, with the interval
            from ``lower`` to ``upper`` at the level ``1 - alpha``. That holds only for samples that are not flagged.
            A classifier adds the class as ``prediction``.
        """
        baseline = self._baseline(running=False)
        measures, samples = self._gauge.whole(X)
        with collect_warnings():  # measuring has given them
            if self._learnt.y_layout is not None:
                measures = measures.with_predictions(self.model_, X)
            classes = np.asarray(self.model_.predict(X)) if is_classification(self.model_) else None
        verdict = baseline.judge(measures, self._limits(running=False))
        result = _results.of_whole_samples(verdict, samples, self._learnt.y_layout, self._gauge.view is not None)
        return result if classes is None else result.assign(prediction=(samples.sample_dim, classes))

    def follow(self, X: Data) -> xr.Dataset:
        """Compare batches with the good ones at each time, from what had been measured by then.

        Parameters
        ----------
        X : array-like or DataArray
            Batches that may still be running: shorter along the time, or with NaN for what is to come.

        Returns
        -------
        Dataset (sample, time)
            As from `check`, with limits for each time. ``q`` is the residual of that time alone, ``scores`` and ``t2``
            come from all times so far, and ``prediction`` is that of the finished batch. A time without measurements
            has NaN, and is not flagged. After `AlignBatches` the times are those of its reference.
        """
        baseline = self._baseline(running=True)
        follower = cast(Follower, self._gauge.follower)
        batches = follower.prepare(X)
        measures = follower.measure(batches.data)
        verdict = baseline.judge(measures, self._limits(running=True))
        return _results.of_running_batches(verdict, measures.scores, batches, self._learnt.y_layout)

    def contributions(self, X: Data, dim: Mode | None = None, *, running: bool = False) -> xr.Dataset:
        """Split each sample's Q and T2 among its cells, to show where it differs.

        Parameters
        ----------
        X : array-like, DataFrame or DataArray
            As for `check`.
        dim : dim or position, optional
            Give one value for each label of this mode, summed over the other modes.
        running : bool, default False
            Split the ``q`` of `follow` at each time instead. There is then no ``t2``.

        Returns
        -------
        Dataset (sample, the variables' dims) or (sample, `dim`)
            ``q`` and ``t2`` add up to those of `check`, in the model's centred and scaled units. ``residual`` has the
            sign of the deviation, and with `dim` is a mean. A model that gives each sample a profile of its own, such
            as PARAFAC2, has no ``t2``.
        """
        baseline = self._baseline(running)
        view = self._gauge.view
        if view is None:
            raise InputError("this model has no scores or residuals, so it has no contributions")
        if running:
            follower = cast(Follower, self._gauge.follower)
            parts = _contributions.of_running_batches(follower, follower.prepare(X), baseline)
        else:
            parts = _contributions.of_whole_samples(view, view.match_new(view.prepare(X)), baseline)
        return parts if dim is None else _contributions.by_mode(parts, view.layout, dim)
