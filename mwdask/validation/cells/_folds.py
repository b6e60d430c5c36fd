"""The data of one fit of a cross-validation by `EM`: all but some segments, after any steps of a Pipeline."""

from typing import NamedTuple

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from mwdask._errors import collect_warnings
from mwdask._types import Data
from mwdask.arrays._algebra import Array
from mwdask.arrays._checked import Checked, as_operand
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._labelled import Labelled, match
from mwdask.arrays._layout import Layout
from mwdask.arrays._multilinear import Parameters
from mwdask.fitting._fit import Fit
from mwdask.fitting._results import model_values, padded_model
from mwdask.validation.cells._draw import Segments
from mwdask.validation.cells._labelled_segments import LabelledSegments


class Preparation(NamedTuple):
    """The steps before the decomposition in a Pipeline, and the data that they take."""

    steps: Pipeline
    raw: Labelled


class Fold(NamedTuple):
    training: AnyOperand  # without the left-out cells
    truth: AnyOperand  # with them
    steps: Pipeline | None = None  # fitted without them

    @property
    def can_undo_steps(self) -> bool:
        """scikit-learn has no tag for this: a Pipeline refuses the method unless all its steps have it."""
        if self.steps is None:
            return False
        try:
            _ = self.steps.inverse_transform
        except AttributeError:
            return False
        return True


class CellFolds(NamedTuple):
    """An array and its segments."""

    data: Checked  # as the decomposition gets it, after any preparation that was fitted to all of it
    segments: Segments
    preparation: Preparation | None = None
    chunked_source: Labelled | None = None  # the Dask arrays behind `data`, if it is not in memory

    def without(self, segments: range) -> Fold:
        """Leave out some segments. Any steps are fitted anew, so that they too have not seen them."""
        if self.preparation is None:
            return Fold(self.segments.leave_out(self.data.operand, segments), self.data.operand)
        assert not isinstance(self.segments, LabelledSegments)
        raw = self.preparation.raw
        steps = clone(self.preparation.steps)
        hidden = self.segments.hide(raw.values, segments, self.data)
        with collect_warnings():  # the whole data have given them already
            prepared_hidden = steps.fit_transform(raw.layout.label(hidden))
            prepared_whole = steps.transform(raw.layout.label(raw.values))
        training = self._as_operand(prepared_hidden, raw.weights)
        truth = self._as_operand(prepared_whole, raw.weights)
        # The cells are left out again, since a step may have filled the gaps.
        return Fold(self.segments.leave_out(training, segments), truth, steps)

    def _as_operand(self, prepared: Data, weights: Array | None) -> AnyOperand:
        layout = self.data.layout
        whole = as_operand(Labelled(pipeline_output(prepared, layout), weights, layout))
        return whole.take(self.data.kept)

    def values_of(self, fit: Fit[Parameters], fold: Fold) -> Array:
        """A fit's values for the user's whole array; as they were before the steps, if those can be undone."""
        layout = self.data.layout
        values = model_values(padded_model(fit.model, self.data), fit.standardisation.each(self.data.pad), layout)
        if fold.steps is not None and fold.can_undo_steps:
            return pipeline_output(fold.steps.inverse_transform(layout.label(values)), layout)
        return values


def pipeline_output(X: Data, layout: Layout) -> Array:
    """The values that some steps gave, in the internal order of the array that they took."""
    return match(X, layout, owner="the pipeline", same_samples=True).values
