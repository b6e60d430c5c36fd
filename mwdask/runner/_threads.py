"""The threads that run tasks, and the signal that stops them."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager

from mwdask.runner._blas import serial_blas


class _ThreadState(threading.local):
    stop: threading.Event | None = None  # cancels the task that this thread runs, if it runs one


_this_thread = _ThreadState()


@contextmanager
def as_task(stop: threading.Event) -> Iterator[None]:
    """Mark this thread as running a task, which `stop` cancels."""
    outer = _this_thread.stop
    _this_thread.stop = stop
    try:
        with serial_blas():
            yield
    finally:
        _this_thread.stop = outer


def in_task() -> bool:
    """Whether this thread runs a task of a study, which keeps the other cores busy already."""
    return _this_thread.stop is not None


def check_cancelled() -> None:
    """Long loops call this, so that Ctrl-C in the main thread ends them too."""
    stop = _this_thread.stop
    if stop is not None and stop.is_set():
        raise CancelledError


def thread_count() -> int:
    """The cores that this process may use, or Dask's ``num_workers`` setting."""
    import dask.system

    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT


def share_out(function: Callable[[int, int], object]) -> None:
    """Call ``function(part, parts)`` for every part of one large pass, on all the cores that are ours."""
    parts = 1 if in_task() else thread_count()
    if parts == 1:
        function(0, 1)
        return

    def do_part(part: int) -> None:
        with serial_blas():
            function(part, parts)

    with ThreadPoolExecutor(parts - 1) as pool:
        others = [pool.submit(do_part, part) for part in range(1, parts)]
        do_part(0)
        for other in others:
            other.result()
