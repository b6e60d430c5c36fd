"""Hold BLAS to one thread, so that results do not depend on the cores and tasks do not compete.

MKL and the OpenMP builds of OpenBLAS keep a limit for each thread. The other libraries keep one for the process.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import scipy.linalg  # noqa: F401 - its BLAS must be loaded before the controller looks for libraries
from threadpoolctl import LibController, ThreadpoolController


class _Libraries(NamedTuple):
    by_thread: list[LibController]
    by_process: list[LibController]


class _ThreadState(threading.local):
    is_serial = False


class _ProcessLimit:
    """The first thread to enter sets the limit, and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_holders = 0
        self._before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_holders:
                self._before = _limit_to_one(_libraries().by_process)
                _give_up_control()
            self._n_holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_holders -= 1
            if not self._n_holders:
                _restore(_libraries().by_process, self._before)
                _give_up_control()


_this_thread = _ThreadState()
_process_limit = _ProcessLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Within the block this thread's BLAS calls use one core. Blocks may nest, and may be open in several threads."""
    if _this_thread.is_serial:
        yield
        return
    own_libraries = _libraries().by_thread
    before = _limit_to_one(own_libraries)
    try:
        _this_thread.is_serial = True
        with _process_limit:
            yield
    finally:
        _this_thread.is_serial = False
        _restore(own_libraries, before)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _libraries() -> _Libraries:
    """The BLAS libraries of this process."""
    libraries = _Libraries([], [])
    for library in _controller().lib_controllers:
        is_openmp_build = library.internal_api == "openblas" and library.threading_layer == "openmp"
        if is_openmp_build or library.internal_api == "mkl":
            libraries.by_thread.append(library)
        else:
            libraries.by_process.append(library)
    return libraries


def _limit_to_one(libraries: Sequence[LibController]) -> list[int]:
    """Returns the limits that they had."""
    before = [library.num_threads for library in libraries]
    for library in libraries:
        library.set_num_threads(1)
    return before


def _restore(libraries: Sequence[LibController], limits: Sequence[int]) -> None:
    for library, limit in zip(libraries, limits, strict=True):
        library.set_num_threads(limit)


def _give_up_control() -> None:
    """threadpoolctl ignores all other threads once one has set a limit, until that one leaves a ``with`` block."""
    with _controller().limit(limits=None):
        pass
