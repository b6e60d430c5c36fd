"""One fitted model as an instrument that measures samples, whole or as they run."""

from typing import NamedTuple

from sklearn.base import BaseEstimator

from mwdask._errors import InputError
from mwdask._types import Data
from mwdask.arrays._layout import Layout
from mwdask.monitoring._measures import Measures, measure_whole
from mwdask.monitoring._running import Follower
from mwdask.view._fitted import FittedFactors
from mwdask.view._open import last_factors_in, view_of
from mwdask.view._settings import is_regression


class Gauge(NamedTuple):
    raw: Layout  # of the training data, before any preparation
    view: FittedFactors | None  # up to the last step that has scores
    follower: Follower | None

    @classmethod
    def of(cls, model: BaseEstimator, raw: Layout, along: str | None) -> "Gauge":
        whole = view_of(model, "a Monitor")
        view = last_factors_in(whole)
        if along is None:
            return cls(raw, view, None)
        if view is None:
            raise InputError("this model has no scores, so it cannot follow a batch: leave out along")
        predicts = view is whole and is_regression(model)
        return cls(raw, view, Follower(view, along, raw, predicts))

    def whole(self, X: Data) -> tuple[Measures, Layout]:
        """The measures without predictions, and the labels of the samples."""
        return measure_whole(self.view, X, self.raw.sample_dim, self.raw.inward[0])

    def running(self, X: Data) -> Measures:
        """At all the model's times."""
        assert self.follower is not None
        return self.follower.measure(self.follower.prepare(X).data)
