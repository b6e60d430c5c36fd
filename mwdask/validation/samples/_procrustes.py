"""Procrustes cross-validation as users call it. The algorithm and its source are in `_pseudo_set`."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask._settings import one_of, seed_from
from mwdask._types import Data, SampleLabels, Seed
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import check
from mwdask.arrays._labelled import take_labels
from mwdask.arrays._layout import Layout
from mwdask.decomposition._pca import PCA
from mwdask.decomposition._simca import SIMCA
from mwdask.fitting._pipelines import AnyModel, final_step, model_to_refit
from mwdask.regression._nested import NestedRegression
from mwdask.regression._response import take_response
from mwdask.runner._blas import serial_blas
from mwdask.validation.samples._pseudo_set import PseudoSet, make_pseudo_set
from mwdask.validation.samples._splitters import Segmentation, VenetianBlinds, cv_for_rows, draw_splits, sample_labels
from mwdask.view._classes import class_members
from mwdask.view._settings import sample_dim_of


@dataclass(eq=False)
class Procrustes:
    """As `cv`: fit each candidate once, to all samples, and test it on a pseudo-validation set.

    For `PLS`, `PCR`, `NPLS` and `SIMCA`. In a pipeline the set is made from the raw X, once, and
    passes through the steps as new samples do; the result then only approximates cross-validation.

    Parameters
    ----------
    cv, scope, random_state
        As for `pseudo_validation_set`.
    n_components : int
        Of the model that makes the set; more if a candidate has more, and fewer if the data allow no more.

    Examples
    --------
    >>> import mwdask as mw
    >>> data = mw.datasets.fluorescence()
    >>> result = mw.cross_validate(mw.PLS(3), data.X, data.y[:, 0], cv=mw.Procrustes())
    >>> bool(result["q2"] > 0.9)
    True
    """

    cv: Segmentation = None
    scope: str = "global"
    n_components: int = 20
    random_state: Seed = 0


def pseudo_validation_set(
    model: AnyModel,
    X: Data,
    y: Data | None = None,
    cv: Segmentation = None,
    scope: str = "global",
    *,
    groups: SampleLabels | None = None,
    random_state: Seed = 0,
) -> xr.Dataset:
    """Make samples that the model of all the data treats as cross-validation treats the real ones.

    For any number of components up to the model's, its distances (`PCA`, `SIMCA`) or predictions
    (`PCR`, `PLS`, `NPLS`) on the set are those of the local models. With several responses the
    predictions agree only approximately.

    Parameters
    ----------
    model : PCA, SIMCA, PCR, PLS or NPLS, or a Pipeline, Selection or fitted GridSearch of one
        It supplies the settings, and is not changed. Give it more components than you expect to use.
        The last step of a Pipeline makes the set from the raw X, as with `Procrustes`. So the set can
        be passed to the Pipeline as new samples are, and the agreement is only approximate.
    X, y
        As for ``fit``. X must be in memory, and a variable observed in all samples or in none.
    cv, groups
        As for `cross_validate`, with each sample in one segment. ``VenetianBlinds(4)`` by default.
    scope : "global" or "local"
        Whether the local models share the centring and scaling of all the data, which makes the
        agreement exact, or have their own.
    random_state : int, Generator, RandomState or None
        For the directions of the residuals.

    Returns
    -------
    Dataset
        ``X``, shaped and labelled as the input; for `SIMCA`, of the target class alone. Regressions
        add ``d`` (segment, component), the ratios of local to global y-loadings.

    Examples
    --------
    >>> import mwdask as mw
    >>> data = mw.datasets.fluorescence()
    >>> pseudo = mw.pseudo_validation_set(mw.PLS(5), data.X, data.y[:, 0])
    >>> pseudo["X"].shape == data.X.shape
    True
    >>> dict(pseudo["d"].sizes)
    {'segment': 4, 'component': 5}
    """
    local = is_local(scope)
    model = model_to_refit(model)
    estimator = final_step(model)
    if not isinstance(estimator, PCA | NestedRegression):
        raise InputError(f"model must be a PCA, SIMCA, PCR, PLS or NPLS, not {model!r:.60}")

    data = take_labels(X, sample_dim_of(model))
    if isinstance(estimator, SIMCA) and estimator.target is not None:
        rows = np.flatnonzero(class_members(estimator, y, data.layout))
        if groups is not None:
            groups = sample_labels(groups, data.layout, "groups")[rows]
        cv = cv_for_rows(cv, data.layout, rows)
        data = data.samples(rows)
    responses = None
    if isinstance(estimator, NestedRegression):
        responses, _ = take_response(y, data.layout)

    with serial_blas():
        checked = check(data)
        lacks_x = checked.kept[0] is not None
        if lacks_x or (responses is not None and np.isnan(responses).any()):
            raise InputError("a pseudo-validation set needs X and all of y for every sample: drop the others")
        all_usable = np.ones(len(data.values), bool)
        splits = draw_splits(cv_or_blinds(cv), data.layout, all_usable, y=responses, groups=groups)
        pseudo = make_pseudo_set(estimator, checked, responses, splits, local=local, seed=seed_from(random_state))
    return _labelled(pseudo, data.layout)


def is_local(scope: object) -> bool:
    """Whether a `scope`, which is checked here, gives the local models their own centring and scaling."""
    return one_of(scope, "scope", ("global", "local")) == "local"


def cv_or_blinds(cv: Segmentation) -> Segmentation:
    """Procrustes cross-validation has a default of its own."""
    return VenetianBlinds() if cv is None else cv


def _labelled(pseudo: PseudoSet, layout: Layout) -> xr.Dataset:
    result = xr.Dataset({"X": layout.label(pseudo.values)})
    if pseudo.ratios is None:
        return result
    if "segment" in result.dims or "segment" in result.coords:
        result = result.rename(segment="segment_of_X")
    n_segments, n_components = pseudo.ratios.shape
    coords = {"segment": np.arange(1, n_segments + 1), "component": np.arange(1, n_components + 1)}
    return result.assign(d=xr.DataArray(pseudo.ratios, coords, list(coords)))


def inner_cv(cv: object, layout: Layout, rows: Array) -> object:
    """The `cv` of a search within the validation, which sees only the training samples `rows`."""
    if isinstance(cv, Procrustes):
        return replace(cv, cv=cv_for_rows(cv.cv, layout, rows))
    return cv_for_rows(cv, layout, rows)
