"""Models and their settings as short text, for the terminal, notebooks, the report and exported files."""

from collections.abc import Iterable, Mapping
from html import escape
from inspect import signature

import numpy as np
import pandas as pd
import xarray as xr
from dask import is_dask_collection
from sklearn.base import BaseEstimator

from mwdask._choice import winner_if_any

_HEADINGS = {
    "n_components": "components",
    "n_iter": "iterations",
    "explained_x": "explained of X",
    "explained_y": "explained of y",
}


def call_of(value: object, defaults: bool = False, size: bool = True) -> str:
    """Like ``repr``, on one line and with arrays cut down to their sizes.

    `defaults` lists every setting, and `size` lists `n_components` even if it is the default. A choice among the
    settings is given as its winner.
    """
    if isinstance(value, BaseEstimator):
        return _estimator_call(value, defaults, size)
    if isinstance(value, np.ndarray | np.generic | xr.DataArray | pd.DataFrame | pd.Series | pd.Index):
        return _array_sizes(value) if value.ndim else repr(value.item())
    if type(value) is dict:
        entries = [f"{key!r}: {call_of(item)}" for key, item in value.items()]
        return "{" + ", ".join(entries) + "}"
    if type(value) is list:
        return f"[{', '.join(call_of(item, size=size) for item in value)}]"
    if type(value) is tuple:
        comma = "," if len(value) == 1 else ""
        return f"({', '.join(call_of(item, size=size) for item in value)}{comma})"
    if is_dask_collection(value):
        return _array_sizes(value)
    return repr(value)


def call_with(function: str, /, *texts: str, **arguments: object) -> str:
    """A call, from its positional arguments as text and the values of the named ones."""
    named = [f"{name}={call_of(value, size=False)}" for name, value in arguments.items()]
    return f"{function}({', '.join([*texts, *named])})"


def _estimator_call(estimator: BaseEstimator, defaults: bool, size: bool) -> str:
    parameters = signature(type(estimator)).parameters
    arguments = []
    for name, setting in estimator.get_params(deep=False).items():
        text = call_of(winner_if_any(setting), defaults, size)
        is_default = name in parameters and text == repr(parameters[name].default)
        if defaults or (size and name == "n_components") or not is_default:
            arguments.append(f"{name}={text}")
    return f"{type(estimator).__name__}({', '.join(arguments)})"


def _array_sizes(array: object) -> str:
    if isinstance(array, xr.DataArray):
        sizes = [f"{dim}: {size}" for dim, size in array.sizes.items()]
    else:
        sizes = [str(size) for size in np.shape(array)]  # type: ignore[call-overload]
    return f"<{' x '.join(sizes)}>"


def in_words(statistics: Mapping[str, object]) -> dict[str, str]:
    """The statistics of a fit, as headings and text for people to read."""
    words = {}
    for name, value in statistics.items():
        if name == "explained" and "explained_x" in statistics:
            continue
        words[_HEADINGS.get(name, name)] = _statistic_in_words(name, value)
    return words


def _statistic_in_words(name: str, value: object) -> str:
    if name == "converged":
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if name.startswith("explained"):
        return f"{100 * value:.3f} %"
    return f"{value:.8g}"


def html_table(columns: Iterable[object], rows: Iterable[Iterable[object]], marked: int | None = None) -> str:
    """A table whose cells stay text. The row at position `marked` is bold."""
    head = "".join(f"<th>{escape(str(name))}</th>" for name in columns)
    body = ""
    for position, row in enumerate(rows):
        opening = '<tr style="font-weight:bold">' if position == marked else "<tr>"
        cells = "".join(f"<td>{escape(str(cell))}</td>" for cell in row)
        body += f"{opening}{cells}</tr>"
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


class Summarised:
    """Lets IPython and notebooks show an estimator as its call, and a table of what its fit found.

    It goes before `BaseEstimator` among the bases, whose diagram of the settings it replaces.
    """

    def _summary(self) -> dict[str, str]:
        """Headings and text. It is empty before the fit."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        call = f"<p><code>{escape(call_of(self))}</code></p>"
        summary = self._summary()
        if not summary:
            return call + "<p>Not fitted.</p>"
        return call + html_table(summary.keys(), [summary.values()])

    def _repr_mimebundle_(self, **options: object) -> dict[str, str]:
        lines = [f"  {heading}: {text}" for heading, text in self._summary().items()]
        return {"text/plain": "\n".join([repr(self), *lines]), "text/html": self._repr_html_()}
