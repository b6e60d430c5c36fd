"""Passes over chunked arrays. Reading is the cost, so the fits of a study share each one."""

import queue
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from mwdask._version import __version__
from mwdask.runner._batches import BatchReceiver, Item, Result, Shared
from mwdask.runner._blas import serial_blas
from mwdask.runner._threads import as_task, in_task
from mwdask.runner._workers import check_version, waiting_for_workers

if TYPE_CHECKING:
    from dask.array import Array as DaskArray
    from dask.delayed import Delayed
    from distributed import Client

Job = TypeVar("Job")  # what one fit wants of a pass
Total = TypeVar("Total")  # what a job gives for a chunk, for several, or for the whole array

_FAN_IN = 4  # totals that one task merges
_FITS_PER_PASS = 64  # at most
_POLL_SECONDS = 0.5  # a wait with a timeout can be stopped, and lets Ctrl-C through on Windows


class Pass(NamedTuple, Generic[Job, Total]):
    """A request to read some arrays once.

    ``visit(chunks, origin, jobs)`` gets a chunk of each array and the index of its first cell, and gives a total for
    each job. ``merge(totals)`` joins those of one job.
    """

    arrays: tuple["DaskArray", ...]  # with the same number of blocks, or one where they broadcast
    visit: Callable[[Sequence[np.ndarray], tuple[int, ...], Sequence[Job]], list[Total]]
    merge: Callable[[Sequence[Total]], Total]
    job: Job


def read(request: Pass[Job, Total]) -> Total:
    """Do a pass. Within `in_lockstep` it waits until every other fit has asked for one too."""
    lockstep = _this_thread.lockstep
    if lockstep is None:
        if in_task():
            return _compute([request], "synchronous")[0]
        with waiting_for_workers(_this_thread.client):
            return _compute([request])[0]
    answer: Future[Total] = Future()
    lockstep.inbox.put(_Waiting(request, answer))
    while True:
        try:
            return answer.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            if lockstep.stop.is_set():
                raise CancelledError from None


@contextmanager
def reading_on(client: "Client | None") -> Iterator[None]:
    """Send this thread's passes to `client`, which need not be the active one."""
    outer = _this_thread.client
    _this_thread.client = client or outer
    try:
        with waiting_for_workers(_this_thread.client):
            yield
    finally:
        _this_thread.client = outer


# Fits that share their passes


class _Waiting(NamedTuple, Generic[Job, Total]):
    """A fit's message that it needs a pass."""

    request: Pass[Job, Total]
    answer: Future[Total]


class _Finished(NamedTuple, Generic[Result]):
    """A fit's message that it has its result."""

    position: int
    result: Result


class _Lockstep(NamedTuple):
    """What joins the threads of the fits to the thread that does their passes."""

    inbox: queue.Queue[_Waiting | _Finished | BaseException]
    stop: threading.Event


class _ThreadState(threading.local):
    client: "Client | None" = None  # set by `reading_on`
    lockstep: _Lockstep | None = None  # set in the threads that `in_lockstep` starts


_this_thread = _ThreadState()


def in_lockstep(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    receive: BatchReceiver[Result],
) -> None:
    """Run each fit in a thread of its own, and do their passes together, from this thread."""
    lockstep = _Lockstep(queue.Queue(), threading.Event())

    def fit(position: int) -> None:
        _this_thread.lockstep = lockstep
        try:
            with as_task(lockstep.stop):
                lockstep.inbox.put(_Finished(position, function(shared, items[position])))
        except BaseException as error:
            lockstep.inbox.put(error)

    waiting: list[_Waiting] = []  # the fits may ask for different kinds of pass
    n_started = 0
    n_running = 0
    try:
        while n_running or n_started < len(items):
            while n_running < _FITS_PER_PASS and n_started < len(items):
                threading.Thread(target=fit, args=(n_started,), name="mwdask-fit", daemon=True).start()
                n_started += 1
                n_running += 1
            if len(waiting) == n_running:
                _answer(waiting)
                waiting = []
            try:
                message = lockstep.inbox.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if isinstance(message, BaseException):
                raise message
            if isinstance(message, _Waiting):
                waiting.append(message)
            else:
                n_running -= 1
                receive(message.position, [message.result])
    finally:
        lockstep.stop.set()


def _answer(waiting: Sequence[_Waiting[Job, Total]]) -> None:
    """Do one pass for all the fits, and let them go on."""
    with warnings.catch_warnings():  # safe here, since all the fits' threads wait
        warnings.filterwarnings("ignore", "Sending large graph")  # it holds the model of each
        totals = _compute([fit.request for fit in waiting])
    for fit, total in zip(waiting, totals, strict=True):
        fit.answer.set_result(total)


# The Dask graph of a pass


class _SharedPass(Generic[Job, Total]):
    """The jobs that visit the same arrays in the same way. Dask would search a tuple or a dataclass for tasks."""

    def __init__(self, requests: Sequence[Pass[Job, Total]]) -> None:
        self.visit = requests[0].visit
        self.merge = requests[0].merge
        self.jobs = [request.job for request in requests]
        self.version = __version__


def _compute(requests: Sequence[Pass[Job, Total]], scheduler: str | None = None) -> list[Total]:
    """The total of each request. Those that visit the same arrays in the same way read them once."""
    import dask

    groups: dict[Hashable, list[int]] = {}
    for position, request in enumerate(requests):
        names = tuple(array.name for array in request.arrays)
        groups.setdefault((names, request.visit), []).append(position)
    trees = [_tree_of_sums([requests[position] for position in group]) for group in groups.values()]
    computed = dask.compute(*trees, scheduler=scheduler or _this_thread.client, optimize_graph=False)
    by_position: dict[int, Total] = {}
    for group, totals in zip(groups.values(), computed, strict=True):
        by_position.update(zip(group, totals, strict=True))
    return [by_position[position] for position in range(len(requests))]


def _tree_of_sums(requests: Sequence[Pass[Job, Total]]) -> "Delayed":
    """One task for each chunk and a tree of sums, whose fixed shape keeps every bit the same on any workers."""
    import dask

    arrays = requests[0].arrays
    shared = dask.delayed(_SharedPass(requests), traverse=False)
    n_blocks = arrays[0].numblocks
    grids = [np.broadcast_to(array.to_delayed(optimize_graph=False), n_blocks) for array in arrays]
    edges = [np.cumsum((0, *sizes)).tolist() for sizes in arrays[0].chunks]
    level = []
    for block in np.ndindex(n_blocks):
        origin = tuple(along[index] for along, index in zip(edges, block, strict=True))
        chunks = [grid[block] for grid in grids]
        level.append(dask.delayed(_visit)(shared, origin, *chunks))
    while len(level) > 1:
        level = [dask.delayed(_merge)(shared, *level[n : n + _FAN_IN]) for n in range(0, len(level), _FAN_IN)]
    return level[0]


def _visit(shared: _SharedPass[Job, Total], origin: tuple[int, ...], *chunks: np.ndarray) -> list[Total]:
    check_version(shared.version)
    with serial_blas():
        return shared.visit(chunks, origin, shared.jobs)


def _merge(shared: _SharedPass[Job, Total], *branches: list[Total]) -> list[Total]:
    return [shared.merge(totals) for totals in zip(*branches, strict=True)]
