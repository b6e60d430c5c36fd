"""Run batches of fits on a `distributed` cluster."""

import math
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from uuid import uuid4

from distributed import Client, Future, LocalCluster, as_completed

from mwdask._errors import InputError
from mwdask._version import __version__
from mwdask.runner._batches import BatchReceiver, Item, Result, Shared, run_batch
from mwdask.runner._pace import Pace
from mwdask.runner._workers import check_version, other_version

_LOW = 2 / 3  # the share of the batches that should wait, below which more are submitted
_MOST_AT_ONCE = 100  # batches whose results are fetched together
_RECOUNT_SECONDS = 1.0
_CONNECT_SECONDS = 10
_PICKLE_PROTOCOL = 5


def on_cluster(
    client: Client,
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    seconds: float,
    receive: BatchReceiver[Result],
) -> None:
    """Keep the workers supplied with batches, and no more, so that the driver's memory is bounded."""
    _check_workers(client)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # A task, unlike scattered data, is recomputed when its worker dies.
        remote_shared = client.submit(pickle.loads, _serialise(shared), pure=False)
    completed = as_completed(loop=client.loop)
    pending: dict[Future, int] = {}  # the position of each batch's first item
    position = 0  # of the first item that is not yet submitted
    pace = Pace(len(items), seconds)
    n_ahead = 0
    counted = -math.inf  # when the workers were counted last
    try:
        while position < len(items) or pending:
            runs_low = len(pending) <= _LOW * n_ahead
            if position < len(items) and (runs_low or time.monotonic() - counted > _RECOUNT_SECONDS):
                threads = max(1, sum(client.nthreads().values()))  # workers join and leave
                counted = time.monotonic()
                batches: dict[int, bytes] = {}  # by the position of their first item
                while position < len(items):
                    size = pace.batch_size(len(items) - position, threads)
                    n_ahead = pace.n_ahead(size, threads)
                    if len(pending) + len(batches) >= n_ahead:
                        break
                    batches[position] = _serialise((function, items[position : position + size]))
                    position += size
                submitted = _submit(client, remote_shared, batches)
                pending.update(submitted)
                completed.update(submitted)
            finished = _next_finished(completed)
            for future, outcome in zip(finished, client.gather(finished), strict=True):
                results, took = pickle.loads(outcome)
                pace.record(len(results), took)
                receive(pending.pop(future), results)
    finally:
        if client.status == "running":
            client.cancel([*pending, remote_shared])


def _next_finished(completed: as_completed) -> list[Future]:
    """Those that are ready, so that they share one round trip to the workers."""
    finished = [next(completed)]
    while len(finished) < _MOST_AT_ONCE and completed.has_ready():
        finished.append(next(completed))
    return finished


def _submit(client: Client, shared: Future, batches: dict[int, bytes]) -> dict[Future, int]:
    """All at once. The scheduler then keeps them in its queue, and does not pile them on the worker with the data."""
    if not batches:
        return {}
    token = uuid4().hex
    keys = [f"mwdask-batch-{first:012d}-{token}" for first in batches]
    task = partial(_run_remote_batch, __version__)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.map(task, [shared] * len(batches), list(batches.values()), key=keys, priority=-min(batches))
    return dict(zip(futures, batches, strict=True))


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Client]:
    """Join the cluster at an address, or start a local one that listens on loopback only."""
    if scheduler is None:
        with _local_cluster(workers) as cluster, Client(cluster) as client:
            yield client
        return
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler}: check the address (such as tcp://host:8786) "
            "and that `dask scheduler` runs there"
        ) from error
    with client:
        yield client


def _local_cluster(workers: int | None) -> LocalCluster:
    """Processes of one thread each, without dashboards."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def _serialise(value: object) -> bytes:
    """Dask leaves bytes alone. Else it would look for tasks, compute lazy arrays and make NamedTuples plain."""
    import cloudpickle

    return cloudpickle.dumps(value, protocol=_PICKLE_PROTOCOL)


def _run_remote_batch(version: str, shared: object, batch: bytes) -> bytes:
    """The task that a worker runs. `batch` holds the function and the items. It returns the results and their time."""
    check_version(version)
    function, items = pickle.loads(batch)
    begun = time.perf_counter()
    results = run_batch(function, shared, items)
    return _serialise((results, time.perf_counter() - begun))


def _check_workers(client: Client) -> None:
    """Refuse the present workers if they have another version of mwdask, or none, before any data are sent."""

    def installed() -> str:  # nested, so that it travels by value and runs where mwdask is missing
        try:
            return import_module("mwdask").__version__
        except ImportError:
            return "none"

    for worker, version in client.run(installed, on_error="ignore").items():
        if version != __version__:
            raise other_version(f"worker {worker}", version, __version__)
