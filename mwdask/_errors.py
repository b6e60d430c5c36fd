"""The error and the warnings that mwdask raises."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe
from types import FrameType
from typing import Protocol, runtime_checkable


class InputError(ValueError):
    """The data, a file or a setting cannot be used. The message names the cause and the remedy."""


class MwdaskWarning(UserWarning):
    """Base class of every warning from mwdask."""


class DataWarning(MwdaskWarning):
    """Part of the input was skipped, or could not be used as given."""


class ConvergenceWarning(MwdaskWarning):
    """A fit stopped at its iteration limit."""


class DegeneracyWarning(MwdaskWarning):
    """Components cancel each other, have vanished or lie where nothing was measured, and must not be interpreted."""


@runtime_checkable
class _NumPyScalar(Protocol):
    """Known by its method, since importing NumPy would slow ``mwdask --help``."""

    def item(self) -> object: ...


_PACKAGE = str(Path(__file__).parent)
_collected: ContextVar[list[MwdaskWarning] | None] = ContextVar("mwdask_warnings", default=None)


def warn(warning: MwdaskWarning) -> None:
    """Issue a warning that points at the user's line, or hand it to `collect_warnings`."""
    collected = _collected.get()
    if collected is not None:
        collected.append(warning)
        return
    frame: FrameType | None = _getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)


def warn_once_each(given: Iterable[MwdaskWarning]) -> None:
    """Issue warnings that were collected from many fits, without those that repeat."""
    for warning in {str(warning): warning for warning in given}.values():
        warn(warning)


@contextmanager
def collect_warnings() -> Iterator[list[MwdaskWarning]]:
    """Gather what `warn` issues in this thread. (`warnings.catch_warnings` is not thread-safe.)"""
    collected: list[MwdaskWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote items for a message: ``'a', 'b' and 3 more``."""
    plain = [item.item() if isinstance(item, _NumPyScalar) else item for item in items]
    shown = ", ".join(repr(item) for item in plain[:most])
    return shown if len(plain) <= most else f"{shown} and {len(plain) - most} more"
