"""How busy one driver keeps a large cluster. The workers are real, but their fits only sleep.

python -m benchmarks.simulated [WORKERS [THREADS_A_WORKER [SECONDS]]]
"""

import asyncio
import multiprocessing
import sys
import time
from contextlib import AsyncExitStack, contextmanager

import dask
from distributed import Client, LocalCluster, Worker

from mwdask.runner._run import run

SECONDS_A_FIT = 0.2
WORKERS_A_PROCESS = 250
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

# Watching itself costs a worker a few per cent of a core. Here hundreds of workers share one.
NOT_WATCHING = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1 hour",
    "distributed.admin.system-monitor.interval": "1 hour",
    "distributed.admin.tick.interval": "1 hour",
    "distributed.admin.tick.cycle": "1 hour",
    "distributed.admin.tick.limit": "2 hours",
    "distributed.comm.timeouts.connect": "5 minutes",
}


def sleep(seconds, _):
    time.sleep(seconds)


def serve(address, n_workers, n_threads):
    """Run many workers in this process, until the scheduler closes."""

    async def work():
        async with AsyncExitStack() as stack:
            options = {"nthreads": n_threads, "memory_limit": 0, "silence_logs": 40, **LOOPBACK}
            workers = [await stack.enter_async_context(Worker(address, **options)) for _ in range(n_workers)]
            await asyncio.gather(*(worker.finished() for worker in workers))

    with dask.config.set(NOT_WATCHING):
        asyncio.run(work())


@contextmanager
def large_cluster(n_workers, n_threads):
    """The scheduler shares the driver's process, so the two have one core between them."""
    spawn = multiprocessing.get_context("spawn")
    with LocalCluster(n_workers=0, silence_logs=40, **LOOPBACK) as cluster, Client(cluster) as client:
        counts = [min(WORKERS_A_PROCESS, n_workers - first) for first in range(0, n_workers, WORKERS_A_PROCESS)]
        hosts = [spawn.Process(target=serve, args=(cluster.scheduler_address, n, n_threads)) for n in counts]
        for host in hosts:
            host.start()
        try:
            while len(cluster.scheduler.workers) < n_workers:
                time.sleep(1)
            yield client
        finally:
            for host in hosts:
                host.kill()


def simulate(n_workers=1000, n_threads=1, seconds=300):
    """`seconds` is the sleep of each thread, if all get the same share."""
    count = round(n_workers * n_threads * seconds / SECONDS_A_FIT)
    with large_cluster(n_workers, n_threads) as client:
        begun = time.perf_counter()
        cpu_before = time.process_time()
        run(sleep, SECONDS_A_FIT, range(count), seconds=SECONDS_A_FIT, client=client)
        took = time.perf_counter() - begun
        cpu_share = (time.process_time() - cpu_before) / took
        print(f"{count:,} fits on {n_workers} workers of {n_threads} threads took {took:.0f} s.")
        print(f"The workers were {seconds / took:.0%} busy, and the driver and scheduler {cpu_share:.0%}.", flush=True)


if __name__ == "__main__":
    simulate(*map(int, sys.argv[1:]))
