"""Run a list of independent fits through Dask: on threads, or on a cluster."""

import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING

from sklearn import config_context, get_config

from mwdask.runner._batches import BatchReceiver, Item, Result, Shared, batch_size, run_batch
from mwdask.runner._blas import serial_blas
from mwdask.runner._passes import in_lockstep, reading_on
from mwdask.runner._threads import check_cancelled, in_task, thread_count
from mwdask.runner._workers import active_client, making_room, waiting_for_workers

if TYPE_CHECKING:
    from distributed import Client

_NOT_WORTH_SCHEDULING = 0.01  # seconds of work in all
_QUIET = 2.0  # seconds before the progress bar appears
_REDRAW_ON_TERMINAL = 0.2  # seconds between updates of the progress bar
_REDRAW_IN_LOG = 10.0  # the same, where stderr is no terminal


def run(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    seconds: float,
    client: "Client | None" = None,
    title: str = "fitting",
    reads: bool = False,
) -> list[Result]:
    """``[function(shared, item) for item in items]``, in parallel. See `stream` for the arguments."""
    results: dict[int, Result] = {}
    stream(function, shared, items, results.__setitem__, seconds=seconds, client=client, title=title, reads=reads)
    return [results[position] for position in range(len(items))]


def stream(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    receive: Callable[[int, Result], object],
    *,
    seconds: float,
    client: "Client | None" = None,
    title: str = "fitting",
    reads: bool = False,
) -> None:
    """Call ``receive(position, function(shared, item))`` in this thread as each item finishes.

    Inside a task everything runs on the spot, since the outer study already fills the machine.

    Parameters
    ----------
    function : callable
        It must be defined at the top of a module, and its result must depend on its arguments alone.
    shared : object
        Holds what is large: it reaches each worker once.
    items : sequence
        One for each fit. They are begun in this order.
    receive : callable
        Takes the position of an item and its result.
    seconds : float
        A guess at the time of one item, right within a factor of ten. It sizes the batches.
    client : distributed.Client, optional
        By default the active client, or else threads.
    title : str
        Of the progress bar.
    reads : bool
        Whether the fits read a chunked array. Then they run in this process and share their passes,
        and it is the passes that go to the workers.
    """
    is_small = seconds * len(items) < _NOT_WORTH_SCHEDULING or len(items) == 1
    if in_task() or not items or (is_small and client is None and not reads):
        with serial_blas():
            for position, item in enumerate(items):
                check_cancelled()
                receive(position, function(shared, item))
        return

    from tqdm import tqdm

    client = client or active_client()
    function = partial(_configured, get_config(), function)
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    interval = _REDRAW_ON_TERMINAL if on_terminal else _REDRAW_IN_LOG
    with tqdm(total=len(items), desc=title, unit="fit", delay=_QUIET, leave=False, mininterval=interval) as bar:

        def receive_batch(first: int, results: list[Result]) -> None:
            for position, result in enumerate(results, first):
                receive(position, result)
            bar.update(len(results))

        if reads:
            with reading_on(client), making_room():
                in_lockstep(function, shared, items, receive_batch)
        elif client is None:
            _on_threads(function, shared, items, seconds, receive_batch)
        else:
            from mwdask.runner._cluster import on_cluster  # it imports `distributed`, which is slow

            with waiting_for_workers(client), making_room():
                on_cluster(client, function, shared, items, seconds, receive_batch)


def _configured(
    config: Mapping[str, object], function: Callable[[Shared, Item], Result], shared: Shared, item: Item
) -> Result:
    """One fit under the caller's settings of scikit-learn, which belong to a thread."""
    with config_context(**config):
        return function(shared, item)


def _on_threads(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    seconds: float,
    receive: BatchReceiver[Result],
) -> None:
    """Run the batches with Dask's threaded scheduler, on a pool that an error or Ctrl-C stops."""
    from dask.threaded import get

    threads = thread_count()
    stop = threading.Event()
    size = batch_size(len(items), seconds, threads)
    firsts = range(0, len(items), size)
    not_begun = iter(firsts)

    def run_next_batch() -> tuple[int, list[Result]]:
        # Tasks draw their batch as they begin, so that the caller's order holds: slowest first.
        first = next(not_begun)
        return first, run_batch(function, shared, items[first : first + size], stop)

    def after_task(key: str, batch: tuple[int, list[Result]], *_: object) -> None:
        first, results = batch
        receive(first, results)
        results.clear()  # Dask holds on to every result until the end

    graph = {f"fit-{first}": (partial(run_next_batch),) for first in firsts}
    callbacks = (None, None, None, after_task, None)  # start, start_state, pretask, posttask, finish
    pool = ThreadPoolExecutor(threads, thread_name_prefix="mwdask")
    try:
        with serial_blas():
            get(graph, list(graph), pool=pool, callbacks=[callbacks], chunksize=1)
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
