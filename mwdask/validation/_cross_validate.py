"""`cross_validate`: how well a model predicts values that it has not seen.

A regression or a classifier predicts left-out samples, in `samples/`. A decomposition cannot, since it needs a
sample's values to find its scores. It predicts left-out cells, in `cells/`.
"""

from typing import TYPE_CHECKING

import xarray as xr

from mwdask._errors import InputError
from mwdask._types import Data, SampleLabels, Weights
from mwdask.decomposition._base import Decomposition
from mwdask.fitting._pipelines import AnyModel, Search, final_step, model_to_refit
from mwdask.runner._blas import serial_blas
from mwdask.runner._journal import resuming
from mwdask.runner._passes import reading_on
from mwdask.validation.cells._decompositions import cross_validate_decomposition
from mwdask.validation.cells._scope import judges_samples, refuse_groups
from mwdask.validation.cells._searches import cross_validate_search
from mwdask.view._settings import is_classification, is_regression, joined

if TYPE_CHECKING:
    from distributed import Client


def cross_validate(
    model: AnyModel,
    X: Data,
    y: Data | None = None,
    cv: object = None,
    *,
    weights: Weights | None = None,
    groups: SampleLabels | None = None,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Predict every value from a fit that has not seen it: not its means, its scales or its start.

    Parameters
    ----------
    model : estimator, Pipeline, Selection or GridSearch
        It is not changed. Any scikit-learn regressor or classifier will do too. A Selection stands for its chosen
        model. A GridSearch is repeated without each segment, so that the error includes the choosing.
    X : array-like, DataFrame or DataArray
        NaN is missing.
    y : array-like, Series, DataFrame or DataArray, optional
        The responses of a regression, or the classes for a classifier or `SIMCA`.
    cv : optional
        For a decomposition a number of segments (10 by default), `EM`, `LeaveBarOut` or
        `EastmentKrzanowski`. For other models a number of blocks of neighbouring samples
        (10 by default), ``"loo"``, a segment label for each sample or the name of a coordinate that
        holds them, `VenetianBlinds`, a scikit-learn splitter, a list of (train, test) positions, or
        `Procrustes`. The blocks of a classifier are stratified: each holds its share of every class.
    weights : array-like, DataArray or dict of vectors by dim, optional
        As for the model's ``fit``.
    groups : array-like or str, optional
        A label for each sample, or the name of a coordinate. Samples of one group, such as
        replicates, are left out together. Not for a decomposition.
    client : distributed.Client, optional
        Where the fits run. By default on the active client, or else on threads.

    Returns
    -------
    Dataset
        For a decomposition, ``prediction`` has the data's dims and units. ``press`` is the weighted
        sum of its squared errors, scaled as the model scales the whole data, so that it compares with
        ``loss_``. ``q2`` is one less its share of the centred and scaled data's sum of squares, and
        ``rmsecv`` its root mean. A regression has these for each response, in its units and about its
        mean. `SIMCA` has ``sensitivity``, ``specificity``, ``efficiency`` and ``accepted`` for each
        number of components, and a search over it has them once. A classifier has ``prediction``, ``accuracy``,
        ``sensitivity`` and ``specificity`` by class, their mean sensitivity as ``balanced_accuracy``, and
        the counts ``confusion`` (true_class, predicted_class).

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.parafac((12, 10, 8), 2, noise=0.05).X
    >>> result = mw.cross_validate(mw.PARAFAC(2), X, cv=5)
    >>> result.prediction.shape, round(float(result.q2), 2)
    ((12, 10, 8), 1.0)
    """
    model = model_to_refit(model, repeat_search=True)
    with serial_blas(), reading_on(client), resuming(None):
        if is_regression(model):
            from mwdask.validation.samples._regressions import cross_validate_regression

            X, weights = joined(model, X, weights)
            return cross_validate_regression(model, X, y, cv, weights=weights, groups=groups, client=client)
        if is_classification(model):
            from mwdask.validation.samples._classifiers import cross_validate_classifier

            X, weights = joined(model, X, weights)
            return cross_validate_classifier(model, X, y, cv, weights=weights, groups=groups, client=client)
        if judges_samples(model, cv):
            from mwdask.validation.samples._classes import cross_validate_simca

            return cross_validate_simca(model, X, y, cv, weights=weights, groups=groups, client=client)
        if isinstance(model, Search) and judges_samples(model.model, model.cv):
            from mwdask.validation.samples._class_searches import cross_validate_class_search

            return cross_validate_class_search(model, X, y, cv, weights=weights, groups=groups, client=client)
        refuse_groups(groups)
        if isinstance(final_step(model), Decomposition):
            return cross_validate_decomposition(model, X, cv, weights=weights, client=client)
        if isinstance(model, Search):
            return cross_validate_search(model, X, cv, weights=weights, client=client)
    raise InputError(f"model must be an mwdask estimator such as PARAFAC(3), not {model!r:.60}")
