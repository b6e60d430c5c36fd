"""Find the user's cluster, and wait for its workers without hanging or keeping silent.

`distributed` is slow to import. Where nobody has imported it there is no cluster, so nothing here imports it first.
"""

import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import TYPE_CHECKING

from mwdask._errors import InputError, MwdaskWarning

if TYPE_CHECKING:
    from distributed import Client

_PATIENCE = 5.0  # seconds between two counts of the workers

_watched: ContextVar["Client | None"] = ContextVar("mwdask_watched_client", default=None)


def in_cluster_task() -> bool:
    """Whether this thread runs a task on a worker of a cluster."""
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def active_client() -> "Client | None":
    """The client that the user has started, or None. A worker's own client does not count."""
    if "distributed" not in sys.modules or in_cluster_task():
        return None
    from distributed import default_client

    try:
        return default_client()
    except ValueError:
        return None


@contextmanager
def waiting_for_workers(client: "Client | None" = None) -> Iterator[None]:
    """For a block that may wait for `client`, or else for the active one. It warns if that has no workers."""
    client = client or active_client()
    if client is None or client is _watched.get():
        yield
        return
    from distributed import Client

    if not isinstance(client, Client):
        raise InputError(f"client must be a distributed.Client, not {client!r:.60}: pass Client(address)")
    ended = threading.Event()
    threading.Thread(target=_warn_without_workers, args=(client, ended), name="mwdask-watch", daemon=True).start()
    token = _watched.set(client)
    try:
        yield
    finally:
        _watched.reset(token)
        ended.set()


def _warn_without_workers(client: "Client", ended: threading.Event) -> None:
    """It is no error, since jobs can wait in a queue for hours."""
    with suppress(OSError, RuntimeError, CancelledError):  # the client was closed, which the waiting thread reports
        while not ended.wait(_PATIENCE):
            if not client.nthreads():
                message = "the Dask cluster has no workers, so the work waits: start some, or close the client"
                warnings.warn(MwdaskWarning(message), stacklevel=1)
                return


@contextmanager
def making_room() -> Iterator[None]:
    """A task that waits for other tasks must give up its place on the worker, or they may never get one."""
    with ExitStack() as afterwards:
        if in_cluster_task():
            from distributed import rejoin, secede

            with suppress(KeyError):  # it has given it up already
                secede()
                afterwards.callback(rejoin)
        yield


def check_version(of_driver: str) -> None:
    """Every task calls this, since workers can join at any time."""
    own = import_module("mwdask").__version__
    if own != of_driver:
        raise other_version("a worker", own, of_driver)


def other_version(worker: str, of_worker: str, of_driver: str) -> InputError:
    return InputError(
        f"{worker} has mwdask version {of_worker}, but this process has {of_driver}: "
        "install the same version on every worker"
    )
