"""Labels and titles as text for a plot."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import InputError, listing
from mwdask._rounding import rounded, significant_digits
from mwdask._types import Label

_LONGEST = 22  # letters of a label on a plot
_KEPT_AT_THE_END = 8


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def short(label: object) -> str:
    """One line of limited length. The end is kept, since that is where file names differ."""
    text = printable(str(label))
    if len(text) <= _LONGEST:
        return text
    return f"{text[: _LONGEST - _KEPT_AT_THE_END - 1]}\N{HORIZONTAL ELLIPSIS}{text[-_KEPT_AT_THE_END:]}"


def with_units(name: object, attrs: Mapping[Hashable, object]) -> str:
    """The title of a quantity, from its name and the attributes of its array."""
    name = attrs.get("long_name", name)
    return f"{name} ({attrs['units']})" if attrs.get("units") else str(name)


def labels_of(coord: xr.DataArray) -> list[str]:
    if isinstance(coord.dtype, pd.DatetimeTZDtype):
        return [str(moment) for moment in coord.to_index()]
    if coord.dtype.kind == "M":
        return list(np.datetime_as_string(coord.values, "auto"))
    if coord.dtype.kind == "f":
        digits = significant_digits(coord.values)
        return [rounded(label, digits) for label in coord.values.tolist()]
    return [f"{label:g}" if isinstance(label, float) else str(label) for label in coord.values.tolist()]


def label_with_units(coord: xr.DataArray, position: int) -> str:
    """Such as "time 4.33 min"."""
    return f"{coord.name} {short(labels_of(coord)[position])} {coord.attrs.get('units', '')}".rstrip()


def labels_at(coord: xr.DataArray, chosen: np.ndarray) -> list[str]:
    """Some of the labels, by a mask or by positions."""
    return list(np.array(labels_of(coord), object)[chosen])


def position_of(sample: Label, labels: xr.DataArray) -> int:
    known = list(labels.to_index())
    if sample not in known:
        raise InputError(f"sample is {sample!r}, but the samples are {listing(known)}")
    return known.index(sample)
