"""The options of `mwdask.read`, their checks, and how messages name them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwdask._errors import InputError, listing

ROW_LAYOUTS = ("emission-rows", "excitation-rows")
LAYOUTS = ("long", "wide", "plain", *ROW_LAYOUTS, "spectra")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_MAX_WAVELENGTHS = 100_000


class Options(NamedTuple):
    """What the caller said about the file. None leaves a choice to the content."""

    variable: str | None = None
    dims: tuple[str, ...] | None = None
    lazy: bool = False
    layout: str | None = None
    header: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    excitation: Sequence[float] | None = None
    interpolate: bool = False


def option(name: str, value: object) -> str:
    """Spell an option for both kinds of user: ``decimal=',' (--decimal ,)``."""
    if value is True:
        return f"{name}=True (--{name})"
    typed = f'"{value}"' if set(str(value)) & set(" ;|()<>&") else value
    return f"{name}={value!r} (--{name} {typed})"


def bare_dims(order: int) -> list[str]:
    return [f"mode_{mode}" for mode in range(order)]


def checked(options: Options) -> Options:
    """Refuse values that no file could make right."""
    for name, valid in (("layout", LAYOUTS), ("decimal", (".", ","))):
        if (value := getattr(options, name)) not in (None, *valid):
            raise InputError(f"{name} (--{name}) is {value!r}; pass one of {listing(valid)}")
    if not isinstance(options.variable, str | None):
        raise InputError(f"variable is {options.variable!r}; pass the name of an array, a sheet or a column")
    header = options.header
    if header is not None and (isinstance(header, bool) or not isinstance(header, int | np.integer) or header < 0):
        raise InputError(f"header (--header) is {header!r}; pass a line number from 1, or 0 for no header")
    delimiter = _SPELLED.get(options.delimiter or "", options.delimiter)
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"delimiter (--delimiter) is {delimiter!r}; pass one character, 'tab' or 'space'")
    try:
        "".encode("utf-8" if options.encoding is None else options.encoding)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"the encoding {options.encoding!r} is unknown; pass one such as {option('encoding', 'cp1252')}"
        ) from error
    return options._replace(delimiter=delimiter)


def wavelengths(given: str | Sequence[float]) -> list[float]:
    """From numbers, or from text as it is typed: "220:440:5" (both ends included) or "230,240,255"."""
    try:
        if isinstance(given, str) and ":" in given:
            first, last, step = map(float, given.split(":"))
            count = int((last - first) / step + 1e-9) + 1
            values = first + step * np.arange(count if count <= _MAX_WAVELENGTHS else 0)
        else:
            values = np.array(given.split(",") if isinstance(given, str) else given, float, ndmin=1)
    except (ArithmeticError, TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not 0 < values.size == np.unique(values[np.isfinite(values)]).size:
        raise InputError(
            f"excitation must be different wavelengths; pass a list, or {option('excitation', '220:440:5')}"
        )
    return values.round(9).tolist()
