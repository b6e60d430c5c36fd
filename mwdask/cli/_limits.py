"""The limits that `fit`, `select` and `search` keep with a model, and that `predict` holds new samples against."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from mwdask._errors import InputError, collect_warnings
from mwdask.cli._console import say

if TYPE_CHECKING:
    from distributed import Client
    from sklearn.base import BaseEstimator

    from mwdask._storable import State
    from mwdask.cli._inputs import TrainingData
    from mwdask.monitoring._monitor import Monitor

_DEFAULT_SEGMENTS = 10  # as the command's own validation has, and not the Monitor's slower default

limits_option = click.option(
    "--limits/--no-limits",
    default=None,
    help="Keep with the model what predict needs for flags and intervals. It takes one cross-validation.  "
    "[default: for regressions and classifiers, if DATA fit in memory]",
)


class LimitOptions(NamedTuple):
    """Whether to learn limits, and how samples are left out for them."""

    wanted: bool | None
    cv: object
    groups: str | None

    @classmethod
    def of(cls, wanted: bool | None, cv: object, groups: str | None, out: Path | None) -> LimitOptions:
        if wanted and out is None:
            raise InputError("the limits are kept with the saved model: give --out")
        return cls(wanted if out is not None else False, cv, groups)

    def learn(self, model: BaseEstimator | None, data: TrainingData, client: Client | None) -> State | None:
        """`model` takes the corrected samples. Limits that were not asked for must not cost the model."""
        from mwdask._storable import export_state
        from mwdask.monitoring._monitor import Monitor
        from mwdask.validation.samples._procrustes import Procrustes
        from mwdask.validation.samples._samples import is_chunked, loaded_if_small
        from mwdask.view._settings import is_classification, is_regression

        if model is None or self.wanted is False:
            return None
        X = loaded_if_small(data.samples.X)
        if self.wanted is None and (is_chunked(X) or not (is_regression(model) or is_classification(model))):
            return None
        cv = self.cv.cv if isinstance(self.cv, Procrustes) else self.cv
        if cv is None and self.groups is None:
            cv = min(_DEFAULT_SEGMENTS, data.samples.X.sizes[data.samples.sample_dim])
        try:
            with collect_warnings():  # the command's own fits give them
                monitor = Monitor(model, cv=cv, client=client).fit(X, data.y, self.groups)
        except InputError as error:
            say(f"The model gets no limits for `mwdask predict`: {error}")
            return None
        state = export_state(monitor)
        assert state is not None
        return {name: part for name, part in state.items() if name != "model"}


def monitor_of(model: BaseEstimator, limits: State) -> Monitor:
    """A fitted model and its limits as a Monitor."""
    from mwdask._storable import restore_state
    from mwdask.monitoring._monitor import Monitor

    along = limits["along"]
    monitor = Monitor(model, along=None if along is None else str(along))
    restore_state(monitor, {**limits, "model": model})
    return monitor
