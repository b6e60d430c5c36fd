"""From the user's model, data and `cv` to what a cross-validation of a decomposition works on."""

from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from mwdask._errors import InputError
from mwdask._types import Data, Weights
from mwdask.arrays._checked import Checked, check
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._multilinear import Parameters
from mwdask.decomposition._base import Decomposition
from mwdask.fitting._pipelines import final_step
from mwdask.preprocessing._standardise import Recipe
from mwdask.validation.cells._bars import Bars, EastmentKrzanowski, LeaveBarOut
from mwdask.validation.cells._draw import draw_segments
from mwdask.validation.cells._em import EM, as_em
from mwdask.validation.cells._folds import CellFolds, Preparation, pipeline_output
from mwdask.view._settings import training_data, traits_of


class Subject(NamedTuple):
    """A decomposition and its data."""

    model: Decomposition[Parameters]  # the user's own, or the last step of their Pipeline
    data: Checked  # as `model` gets them
    pipeline: Pipeline | None = None  # a copy of the user's, whose earlier steps are fitted to all the data
    preparation: Preparation | None = None  # those steps, if there are any
    chunked_source: Labelled | None = None  # the Dask arrays behind `data`, if it is not in memory

    @classmethod
    def of(cls, model: BaseEstimator, X: Data, weights: Weights | None) -> "Subject":
        """`model` is a decomposition, or a Pipeline that ends in one."""
        decomposition = final_step(model)
        labelled = training_data(decomposition, X, weights)
        pipeline = clone(_flattened(model)) if isinstance(model, Pipeline) else None
        preparation = None
        if pipeline is not None and len(pipeline) > 1:
            preparation = Preparation(pipeline[:-1], raw=labelled)
            labelled = _fit_and_prepare(preparation)
        data = check(labelled)
        return cls(decomposition, data, pipeline, preparation, None if data.operand.in_memory else labelled)

    def in_pipeline(self, fitted: Decomposition[Parameters]) -> BaseEstimator:
        """A decomposition of `data`, behind the fitted steps if the user's model was a Pipeline."""
        if self.pipeline is None:
            return fitted
        *earlier, (name, _) = self.pipeline.steps
        return type(self.pipeline)([*earlier, (name, fitted)])

    def with_segments(self, em: EM, may_read_in_blocks: bool = True) -> "Setup":
        model = self.model
        is_plain = self.preparation is None and model.robust is None and model.optimal_scaling is None
        in_blocks = may_read_in_blocks and is_plain and traits_of(model).fits_in_blocks
        centred_axes = Recipe.parse(model.center, False, self.data.layout).center
        segments = draw_segments(em, self.data, centred_axes, in_blocks)
        return Setup(self, CellFolds(self.data, segments, self.preparation, self.chunked_source))


class Setup(NamedTuple):
    """A subject, and the scheme by which parts of its data are left out."""

    subject: Subject
    scheme: CellFolds | Bars

    @property
    def model(self) -> Decomposition[Parameters]:
        return self.subject.model

    @property
    def data(self) -> Checked:
        return self.subject.data

    @property
    def raw(self) -> Labelled | None:
        """The data before the earlier steps of a Pipeline, if there are any."""
        preparation = self.subject.preparation
        return None if preparation is None else preparation.raw


def set_up(model: BaseEstimator, X: Data, cv: object, weights: Weights | None) -> Setup:
    """`model` is a decomposition, or a Pipeline that ends in one."""
    if isinstance(cv, LeaveBarOut | EastmentKrzanowski):
        decomposition = final_step(model)
        data = check(training_data(decomposition, X, weights))
        return Setup(Subject(decomposition, data), Bars.of(cv, model, data))
    em = as_em(cv)
    if em is None:
        raise InputError(
            "a decomposition cannot predict whole samples that it has not seen: "
            f"cv must be a number of segments, EM(...) or LeaveBarOut(...), not {cv!r:.40}"
        )
    return Subject.of(model, X, weights).with_segments(em)


def _fit_and_prepare(preparation: Preparation) -> Labelled:
    steps, raw = preparation
    layout = raw.layout
    prepared = steps.fit_transform(layout.label(raw.values))
    if np.shape(prepared) != tuple(layout.sizes[dim] for dim in layout.dims):
        raise InputError("these steps change the array's shape, so its cells cannot be left out: apply them first")
    return raw._replace(values=pipeline_output(prepared, layout))


def _flattened(pipeline: Pipeline) -> Pipeline:
    """The same Pipeline, with the steps of any that it ends in as its own."""
    *earlier, (name, last) = pipeline.steps
    if not isinstance(last, Pipeline):
        return pipeline
    inner = [(f"{name}_{inner_name}", step) for inner_name, step in last.steps]
    return _flattened(type(pipeline)([*earlier, *inner]))
