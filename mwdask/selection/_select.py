"""`select_components`: how many components the data support.

It checks the arguments, opens the store, and hands over by the kind of model: to `_regressions`, `_classifiers`,
`_simca`, or `_decompositions`, whose docstring follows the way from there to the kernels.
"""

from functools import partial
from typing import TYPE_CHECKING

from sklearn.base import BaseEstimator

from mwdask._display import call_of
from mwdask._errors import InputError
from mwdask._paths import FilePath
from mwdask._types import Data, SampleLabels, Weights
from mwdask.decomposition._base import Decomposition
from mwdask.fitting._pipelines import AnyModel, final_step, model_to_refit
from mwdask.runner._blas import serial_blas
from mwdask.runner._journal import resuming
from mwdask.runner._passes import reading_on
from mwdask.selection._candidates import MaxComponents
from mwdask.selection._decompositions import select_decomposition
from mwdask.selection._record import recorded
from mwdask.selection._selection import Selection
from mwdask.selection._sizes import SearchSettings
from mwdask.validation._estimators import with_fixed_seed
from mwdask.validation._fingerprint import study_fingerprint
from mwdask.validation.cells._scope import judges_samples, refuse_groups
from mwdask.view._settings import is_classification, is_regression, joined

if TYPE_CHECKING:
    from distributed import Client


def select_components(
    model: AnyModel,
    X: Data,
    y: Data | None = None,
    max_components: MaxComponents | None = None,
    cv: object = None,
    *,
    weights: Weights | None = None,
    groups: SampleLabels | None = None,
    rule: str | None = None,
    exhaustive: bool = False,
    tolerances: tuple[float, float] | None = None,
    client: "Client | None" = None,
    store: FilePath | None = None,
) -> Selection:
    """Fit and cross-validate models of growing size, and choose one.

    Parameters
    ----------
    model : estimator, Pipeline, Selection or GridSearch
        It supplies every setting but `n_components`, and is not changed. A mode that a `Tucker`
        leaves unreduced stays so. A Selection or a fitted GridSearch stands for its chosen model.
    X : array-like, DataFrame or DataArray
        NaN is missing.
    y : array-like, Series, DataFrame or DataArray, optional
        The responses of a regression, or the classes for `DiscriminantAnalysis` or `SIMCA`.
    max_components : int, tuple or dict, optional
        The largest number to choose. By default `PARAFAC` and `PARAFAC2` go on until the evidence has fallen off;
        otherwise it is 6, and 15 for `PLS`, `PCR` and `NPLS`. For `Tucker` also a tuple or a dict by dim, and for
        `PARATUCK2` a pair.
    cv, weights, groups, client
        As for `cross_validate`. With `cv`, the choice rests on its PRESS in place of random splits of the samples.
    rule : "press", "w", "core_consistency", "split_half", "diffit" or "chull", optional
        For a decomposition, choose by one classical criterion. By default all the evidence is weighed.
    exhaustive : bool
        For `Tucker`, try every combination of ranks instead of following the minimum-PRESS path.
    tolerances : (branch, stop), optional
        For that path, as shares of PRESS. By default differences are judged by their standard error.
    store : path, optional
        A folder that keeps each fit as it finishes. The same call again, or one with a larger
        `max_components`, runs only what is missing.

    Returns
    -------
    Selection
        With ``n_components``, the fitted ``model``, a ``table`` of the candidates, and the ``reason``.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.parafac((16, 12, 10), 2, noise=0.05).X
    >>> choice = mw.select_components(mw.PARAFAC(), X, max_components=3, cv=5)
    >>> choice.n_components, choice.model.n_components
    (2, 2)
    """
    model = model_to_refit(model)
    predicts = is_regression(model) or is_classification(model)
    if not isinstance(final_step(model), Decomposition) and not predicts:
        raise InputError(f"model must be an mwdask estimator such as PARAFAC(), not {model!r:.60}")
    cv = with_fixed_seed(cv, store)
    leaves_out_samples = predicts or judges_samples(model, cv)
    if leaves_out_samples and (rule is not None or exhaustive or tolerances is not None):
        raise InputError("rule, exhaustive and tolerances apply to decompositions: leave them out")

    fingerprint = partial(study_fingerprint, "selection", model, X, y, weights, cv=cv, groups=groups)
    with serial_blas(), reading_on(client), resuming(store, fingerprint):
        settings = SearchSettings(max_components, rule, exhaustive, tolerances)
        choice = _select(model, X, y, settings, cv, weights, groups, client)
    data = ["X"] if y is None else ["X", "y"]
    options = {"cv": cv, "weights": weights, "groups": groups}
    return recorded(
        choice, model, "select_components", call_of(model, size=False), *data, **settings._asdict(), **options
    )


def _select(
    model: BaseEstimator,
    X: Data,
    y: Data | None,
    settings: SearchSettings,
    cv: object,
    weights: Weights | None,
    groups: SampleLabels | None,
    client: "Client | None",
) -> Selection:
    most = settings.max_components
    if is_regression(model):
        from mwdask.selection._regressions import select_regression

        X, weights = joined(model, X, weights)
        return select_regression(model, X, y, most, cv=cv, weights=weights, groups=groups, client=client)
    if is_classification(model):
        from mwdask.selection._classifiers import select_classifier

        X, weights = joined(model, X, weights)
        return select_classifier(model, X, y, most, cv=cv, weights=weights, groups=groups, client=client)
    if judges_samples(model, cv):
        from mwdask.selection._simca import select_simca

        return select_simca(model, X, y, most, cv=cv, weights=weights, groups=groups, client=client)
    refuse_groups(groups)
    return select_decomposition(model, X, settings, cv=cv, weights=weights, client=client)
