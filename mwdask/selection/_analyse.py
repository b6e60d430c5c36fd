"""`analyse`: from a raw array to a validated model."""

from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline

from mwdask._errors import InputError, collect_warnings
from mwdask._paths import FilePath
from mwdask._types import Data, Label, Size, Weights
from mwdask.arrays._checked import Checked, check
from mwdask.arrays._multilinear import Parameters
from mwdask.arrays._share import Share
from mwdask.decomposition._base import Decomposition
from mwdask.decomposition.parafac._estimator import PARAFAC
from mwdask.fitting._fit import LEAST_WEIGHT
from mwdask.fitting._pipelines import AnyModel, model_to_refit, unwrap
from mwdask.fitting._traits import Predicts
from mwdask.runner._blas import serial_blas
from mwdask.runner._journal import resuming
from mwdask.runner._passes import reading_on
from mwdask.screening._findings import Examination, findings_table
from mwdask.screening._screen import examine
from mwdask.selection._candidates import MaxComponents
from mwdask.selection._decompositions import select_decomposition
from mwdask.selection._evaluator import fit_sizes, refuse_given_loadings
from mwdask.selection._record import recorded
from mwdask.selection._selection import Selection
from mwdask.selection._sizes import SearchSettings
from mwdask.selection._split_study import checked_count, study_splits, suits_splits
from mwdask.selection._split_verdict import checked_against_whole
from mwdask.selection._table import publish
from mwdask.validation._fingerprint import study_fingerprint
from mwdask.view._settings import fit_to_checked, training_data, traits_of

if TYPE_CHECKING:
    from distributed import Client


def analyse(
    X: Data,
    model: AnyModel | None = None,
    *,
    max_components: MaxComponents | None = None,
    skip: str | Collection[str] = (),
    keep: Collection[Label] = (),
    client: "Client | None" = None,
    store: FilePath | None = None,
) -> Selection:
    """Screen an array, prepare it, choose the number of components, and fit that model.

    Parameters
    ----------
    X : array-like, DataFrame or DataArray
        As it was measured. NaN is missing. Name the dims ``emission`` and ``excitation`` to have scatter removed.
    model : decomposition or Pipeline, optional
        It supplies every setting but `n_components`. By default PARAFAC, non-negative if the data are. The earlier
        steps of a Pipeline come before the screening.
    max_components : int, optional
        The most components to choose. By default it goes on until the evidence has fallen off.
    skip, keep
        As for `screen`: the checks to leave out, and the samples that must not be set aside.
    client, store
        As for `select_components`.

    Returns
    -------
    Selection
        Its ``model`` is a fitted Pipeline of the preparation and the decomposition. The ``findings`` list what was
        done. The samples that were ``left_out`` have scores, but no say in the loadings.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(16, 2).X
    >>> X[4] = X[4].roll(emission=20)
    >>> result = mw.analyse(X)
    >>> result.n_components, result.settled, result.left_out
    (2, True, ('s5',))
    """
    given = PARAFAC() if model is None else model_to_refit(model)
    own_steps, estimator = _steps_and_estimator(given)
    fingerprint = partial(study_fingerprint, "analysis", given, X, None, None, cv=[skip, keep])
    with serial_blas(), reading_on(client), resuming(store, fingerprint):
        for step in own_steps:
            X = step.fit_transform(X)
        data = training_data(estimator, X, None)
        if model is None and len(data.layout.dims) < 3:
            raise InputError("X has two modes, so PARAFAC is not unique: pass a model, such as PCA() (--model pca)")
        examined = examine(data, skip=skip, keep=keep, may_normalise=not _standardises(estimator))
        if model is None and examined.is_nonnegative:
            estimator.set_params(constraints="nonneg")

        prepared = data.layout.label(examined.values)
        with collect_warnings():  # the final fit gives those that matter
            choice = _choose(estimator, prepared, examined, max_components, client)
        pipeline = None
        if choice.n_components:
            fitted = _final_fit(estimator, choice.n_components, prepared, examined)
            pipeline = make_pipeline(*own_steps, *examined.steps, fitted)
    choice = replace(
        choice,
        model=pipeline,
        findings=findings_table(examined.findings),
        left_out=examined.left_out,
        weights=_sample_weights(examined),
    )
    arguments = {
        "model": None if model is None else given,
        "max_components": max_components,
        "skip": skip,
        "keep": keep,
    }
    return recorded(choice, estimator, "analyse", "X", **arguments)


def _steps_and_estimator(model: BaseEstimator) -> tuple[list[BaseEstimator], Decomposition[Parameters]]:
    """Unfitted copies."""
    steps, estimator, _ = unwrap(model)
    if not isinstance(estimator, Decomposition) or traits_of(estimator).predicts is not Predicts.NOTHING:
        raise InputError(
            f"model must be a decomposition such as PARAFAC(), not {model!r:.60}. For a regression or a class model, "
            "use screen and select_components"
        )
    refuse_given_loadings(estimator)
    return [clone(step) for step in steps], clone(estimator)


def _standardises(estimator: Decomposition[Parameters]) -> bool:
    return any(setting is not None and setting is not False for setting in (estimator.center, estimator.scale))


def _choose(
    estimator: Decomposition[Parameters],
    prepared: xr.DataArray,
    examined: Examination,
    max_components: MaxComponents | None,
    client: "Client | None",
) -> Selection:
    """The choice for the samples that are kept."""
    dim = examined.layout.sample_dim
    kept = prepared.assign_coords({dim: prepared.get_index(dim)}).isel({dim: examined.kept})
    weights: Weights | None = None if examined.weights is None else {dim: examined.weights[examined.kept]}
    data = check(training_data(estimator, kept, weights))
    if not suits_splits(estimator, data):
        settings = SearchSettings(max_components, rule=None, exhaustive=False, tolerances=None)
        return select_decomposition(estimator, kept, settings, cv=None, weights=weights, client=client)

    share = Share.of(data)
    verdict = study_splits(estimator, share, (), checked_count(max_components), client)
    table = _with_full_fits(verdict.table, estimator, data, client)
    verdict = checked_against_whole(verdict, share, table["explained"].to_numpy())
    publish(table)
    return Selection(verdict.n_components, None, table, verdict.reason, verdict.plausible, settled=verdict.settled)


def _with_full_fits(
    table: pd.DataFrame, estimator: Decomposition[Parameters], data: Checked, client: "Client | None"
) -> pd.DataFrame:
    fits = fit_sizes(estimator, data, table["n_components"].tolist(), client, rough=True)
    table = table.assign(core_consistency=[fit.core_consistency for fit in fits])
    table.insert(1, "explained", [fit.explained for fit in fits])
    return table


def _sample_weights(examined: Examination) -> np.ndarray | None:
    """Those of the final fit, in which a sample that is set aside gets scores but has no say."""
    if not examined.set_aside and examined.weights is None:
        return None
    weights = np.full(len(examined.values), LEAST_WEIGHT)
    weights[examined.kept] = 1.0 if examined.weights is None else examined.weights[examined.kept]
    return weights


def _final_fit(
    estimator: Decomposition[Parameters], size: Size, prepared: xr.DataArray, examined: Examination
) -> Decomposition[Parameters]:
    by_sample = _sample_weights(examined)
    weights: Weights | None = None if by_sample is None else {examined.layout.sample_dim: by_sample}
    with collect_warnings() if examined.steps else nullcontext():  # the steps empty slices on purpose
        data = check(training_data(estimator, prepared, weights))
    return fit_to_checked(clone(estimator).set_params(n_components=size), data)
