"""All that a Monitor learns besides its model, and how a store holds it."""

from collections.abc import Mapping
from typing import NamedTuple, TypedDict, cast

import xarray as xr

from mwdask._storable import State
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout
from mwdask.monitoring._baseline import Baseline


class _StoredLayout(TypedDict):
    labels: xr.Dataset
    layout: Mapping[str, object]


class _Stored(TypedDict):
    whole: xr.Dataset
    running: xr.Dataset | None
    rows: Array
    x: _StoredLayout
    y: _StoredLayout | None
    along: str | None


class Learnt(NamedTuple):
    whole: Baseline
    running: Baseline | None
    rows: Array  # the position among the good samples of each one that was left out
    layout: Layout  # of the good samples, before any preparation
    y_layout: Layout | None  # of a regression
    along: str | None

    def export(self) -> State:
        return _Stored(
            whole=self.whole.export(),
            running=None if self.running is None else self.running.export(),
            rows=self.rows,
            x=_export_layout(self.layout),
            y=None if self.y_layout is None else _export_layout(self.y_layout),
            along=self.along,
        )

    @classmethod
    def restore(cls, state: State) -> "Learnt":
        stored = cast(_Stored, state)
        return cls(
            whole=Baseline.restore(stored["whole"]),
            running=None if stored["running"] is None else Baseline.restore(stored["running"]),
            rows=stored["rows"],
            layout=_restore_layout(stored["x"]),
            y_layout=None if stored["y"] is None else _restore_layout(stored["y"]),
            along=stored["along"],
        )


def _export_layout(layout: Layout) -> _StoredLayout:
    return _StoredLayout(labels=xr.Dataset(coords=layout.coords), layout=layout.export())


def _restore_layout(stored: _StoredLayout) -> Layout:
    return Layout.restore(stored["layout"], stored["labels"])
