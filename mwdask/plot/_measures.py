"""How the measures of a selection or a search are shown."""

import numpy as np
from numpy.typing import ArrayLike

from mwdask.arrays._algebra import Array
from mwdask.plot._chart import Axis

TITLES = {
    "explained": "explained (%)",
    "explained_x": "explained of X (%)",
    "explained_y": "explained of y (%)",
    "q2": "Q\N{SUPERSCRIPT TWO} (%)",
    "press": "PRESS",
    "rmsecv": "RMSECV",
    "w": "W",
    "accuracy": "accuracy (%)",
    "balanced_accuracy": "balanced accuracy (%)",
    "core_consistency": "core consistency (%)",
    "gain": "gain (%)",
    "halves": "congruence of the halves",
    "split_half": "split-half congruence",
}

_SHARES = ("explained", "explained_x", "explained_y", "q2", "gain", "accuracy", "balanced_accuracy")
_ERRORS = ("press", "rmsecv")
_WIDE_RANGE = 20  # errors that differ by more than this factor get a logarithmic axis


def measure_axis(name: str, values: ArrayLike) -> tuple[Axis, Array]:
    """The axis of a measure, and its values in the units of that axis."""
    shown = np.asarray(values, float)
    if name in _SHARES:
        shown = shown * 100
    known = shown[np.isfinite(shown)]
    is_wide = name in _ERRORS and known.size > 0 and 0 < _WIDE_RANGE * known.min() < known.max()
    return Axis(TITLES.get(name, name.replace("_", " ")), log=bool(is_wide)), shown
