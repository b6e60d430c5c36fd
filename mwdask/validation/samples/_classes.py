"""Cross-validation of SIMCA.

The members of the class are judged by models that left them out, and all other samples by the model of the whole class.
"""

from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, clone

from mwdask._errors import InputError, MwdaskWarning, collect_warnings, warn_once_each
from mwdask._types import Data, SampleLabels, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._labelled import is_lazy, per_sample, take_labels
from mwdask.decomposition._simca import tally
from mwdask.fitting._pipelines import final_step
from mwdask.runner._run import run
from mwdask.validation._estimators import check_sample_dims
from mwdask.validation._split import Split
from mwdask.validation.samples._procrustes import Procrustes, cv_or_blinds, pseudo_validation_set
from mwdask.validation.samples._samples import UserArray, as_user_array, loaded_if_small, take_samples
from mwdask.validation.samples._splitters import draw_splits
from mwdask.view._classes import accepted_by_size, class_members
from mwdask.view._settings import sample_dim_of

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_PER_SEGMENT = 5e-3  # a guess


class ClassSamples:
    """The samples of a SIMCA model, which stands alone or at the end of a Pipeline.

    Attributes
    ----------
    members : ndarray (samples,) of bool
        Which samples are of the class that is modelled.
    reads : bool
        Whether X is chunked.
    """

    def __init__(self, model: BaseEstimator, X: Data, y: Data | None, weights: Weights | None) -> None:
        if weights is not None:
            raise InputError("SIMCA is validated without weights: leave them out, or set unwanted cells to NaN")
        X = loaded_if_small(X)
        data = take_labels(X, sample_dim_of(model))
        check_sample_dims(model, data.layout)
        simca = final_step(model)
        self.layout = data.layout
        self.X = as_user_array(X, data)
        self.reads = is_lazy(data.values)
        self.members = class_members(simca, y, data.layout)
        self._classes = None if simca.target is None else per_sample(y, data.layout, "y")

    def at(self, rows: Array) -> UserArray:
        return take_samples(self.X, rows, self.layout)

    def classes_at(self, rows: Array) -> Array | None:
        return None if self._classes is None else self._classes[rows]

    def fit(self, model: BaseEstimator, rows: Array) -> BaseEstimator:
        """A copy of the model, fitted to some of the members."""
        return clone(model).fit(self.at(rows), self.classes_at(rows))

    def fit_to_class(self, model: BaseEstimator) -> BaseEstimator:
        """The steps of a Pipeline learn from the class alone, as the model does."""
        return self.fit(model, np.flatnonzero(self.members))


class _Decisions(NamedTuple):
    """What a validation makes of some members of the class."""

    rows: Array
    accepted: Array  # (rows, n_components)
    warnings: list[MwdaskWarning]


def cross_validate_simca(
    model: BaseEstimator,
    X: Data,
    y: Data | None,
    cv: object,
    weights: Weights | None,
    groups: SampleLabels | None,
    client: "Client | None",
) -> xr.Dataset:
    """A member that no segment leaves out is not judged, and is absent from the result."""
    samples = ClassSamples(model, X, y, weights)
    class_model = samples.fit_to_class(model)
    accepted = accepted_by_size(class_model, samples.X)

    if isinstance(cv, Procrustes):
        maker = _maker_of_pseudo_set(model, samples, cv, groups)
        pseudo = pseudo_validation_set(maker, X, y, cv.cv, cv.scope, groups=groups, random_state=cv.random_state)["X"]
        pseudo_members = pseudo if isinstance(X, xr.DataArray) else pseudo.values
        validated = [_Decisions(np.flatnonzero(samples.members), accepted_by_size(class_model, pseudo_members), [])]
    else:
        validated = _judge_left_out(model, samples, cv, groups, client)

    judged = ~samples.members
    for decisions in validated:
        accepted[decisions.rows] = decisions.accepted
        judged[decisions.rows] = True
    labelled = samples.layout.label_columns(accepted, columns="n_components")[judged]
    members = samples.members[judged]
    return tally(labelled, members).assign(accepted=labelled, member=(samples.layout.sample_dim, members))


def _maker_of_pseudo_set(
    model: BaseEstimator, samples: ClassSamples, cv: Procrustes, groups: SampleLabels | None
) -> BaseEstimator:
    """The model's SIMCA, with as many more components as `cv` asks for and the smallest training set allows."""
    simca = final_step(model)
    splits = draw_splits(cv_or_blinds(cv.cv), samples.layout, samples.members, groups=groups)
    fewest_training = min(len(split.training(samples.members)) for split in splits)
    possible = min(cv.n_components, fewest_training - 1, prod(samples.layout.shape[1:]))
    return clone(simca).set_params(n_components=max(simca.n_components, possible))


def _judge_left_out(
    model: BaseEstimator, samples: ClassSamples, cv: object, groups: SampleLabels | None, client: "Client | None"
) -> list[_Decisions]:
    """The decisions of each segment. A warning that several segments gave is issued once."""
    splits = draw_splits(cv, samples.layout, samples.members, groups=groups)
    validated = run(
        _judge_segment,
        (model, samples),
        splits,
        seconds=_SECONDS_PER_SEGMENT,
        client=client,
        title="segments",
        reads=samples.reads,
    )
    warn_once_each(warning for decisions in validated for warning in decisions.warnings)
    return validated


def _judge_segment(shared: tuple[BaseEstimator, ClassSamples], split: Split) -> _Decisions:
    model, samples = shared
    with collect_warnings() as warnings:
        fitted = samples.fit(model, split.training(samples.members))
        accepted = accepted_by_size(fitted, samples.at(split.test))
    return _Decisions(split.test, accepted, warnings)
