"""The figures of a page as compact JSON. `report.js` unpacks them.

An array, and any long list of labels, is kept once in a list, and stands in a figure as ``{"shared": position}``.
"""

import base64
import json

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.plot._chart import Chart
from mwdask.report._plotly import Spec, figure_of, template

_MOST_UNSHARED = 8  # items of a list
_MISSING_LEVEL = 2**16 - 1  # a map has the levels below it, which no colour or hover text can tell from its values
_SINGLE_PRECISION = 1e-5  # of the range of some values: they may be rounded to 32 bits if that changes them by less
_LARGEST_SINGLE = 1e38


class Figures:
    """Collects charts, and numbers them."""

    def __init__(self) -> None:
        self._figures: list[object] = []
        self._shared: dict[str, int] = {}  # the position of each JSON text

    def add(self, chart: Chart) -> int:
        self._figures.append(self._packed(figure_of(chart)))
        return len(self._figures) - 1

    def as_json(self) -> str:
        """It has no "<", so that no label can end the script element that holds it."""
        figures = _compact(self._figures)
        text = f'{{"template":{_compact(template())},"shared":[{",".join(self._shared)}],"figures":{figures}}}'
        return text.replace("<", "\\u003c")

    def _packed(self, value: object) -> object:
        if isinstance(value, dict):
            return {name: self._packed(item) for name, item in value.items()}
        if isinstance(value, np.ndarray):
            return self._share(_as_levels(value) if value.ndim == 2 else _as_floats(value))
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return [self._packed(item) for item in value]
        if isinstance(value, list) and len(value) > _MOST_UNSHARED:
            return self._share(value)
        return value

    def _share(self, value: object) -> Spec:
        return {"shared": self._shared.setdefault(_compact(value), len(self._shared))}


def _compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def _encoded(values: Array) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _as_floats(values: Array) -> Spec:
    finite = values[np.isfinite(values)]
    if finite.size and np.abs(finite).max() < _LARGEST_SINGLE:
        rounding = np.abs(finite.astype(np.float32) - finite).max()
        if rounding <= _SINGLE_PRECISION * np.ptp(finite):
            return {"float32": _encoded(values.astype("<f4"))}
    return {"float64": _encoded(values.astype("<f8"))}


def _as_levels(matrix: Array) -> Spec:
    """Its values are ``low + level * step``. Zero is one of them, if it lies in their range."""
    is_known = np.isfinite(matrix)
    known = matrix[is_known] if is_known.any() else np.zeros(1)
    step = float(np.ptp(known)) / (_MISSING_LEVEL - 2) or 1.0
    low = float(known.min())
    if low < 0 < known.max():
        low = step * float(np.floor(low / step))
    levels = np.where(is_known, np.rint((matrix - low) / step), _MISSING_LEVEL)
    return {"levels": _encoded(levels.astype("<u2")), "low": low, "step": step, "columns": matrix.shape[1]}
