"""Arrays larger than memory, and very many small fits.

python -m benchmarks.large stores [GB ...]   PARAFAC and Tucker on two workers of 1 GB each
python -m benchmarks.large select [GB]       the passes of select_components
python -m benchmarks.large analyse [GB]      the passes of analyse
python -m benchmarks.large fits [COUNT]      a search of many small fits, on one and on two workers
python -m benchmarks.large costs             what a task and a chunk cost the driver and the scheduler
"""

import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import dask.array
import numpy as np
import psutil
import xarray as xr
from distributed import Client, LocalCluster

import mwdask as mw
from benchmarks._harness import timed
from mwdask.arrays._checked import as_operand
from mwdask.arrays._labelled import take_labels
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._tangent import linearise
from mwdask.io._convert import write_zarr
from mwdask.runner import _passes
from mwdask.runner._run import run

SAMPLE = (1000, 500)


def write_store(path, gigabytes):
    """Four components and 1 % noise, written without ever being in memory."""
    rng, n = np.random.default_rng(0), round(gigabytes * 1e9 / 8 / np.prod(SAMPLE))
    A, B, C = (rng.random((size, 4)) ** 2 for size in (n, *SAMPLE))
    scores = dask.array.from_array(A, (8, 4))

    def block(rows, block_id=None):
        signal = np.einsum("ir,jr,kr->ijk", rows, B, C, optimize=True)
        return signal + 0.002 * np.random.default_rng(block_id).standard_normal(signal.shape)

    values = scores.map_blocks(block, drop_axis=1, new_axis=(1, 2), chunks=(scores.chunks[0], *SAMPLE), dtype=float)
    write_zarr(xr.DataArray(values, dims=("sample", "emission", "excitation")), path)
    return mw.read(path)


@contextmanager
def workers(count):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 40}
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, memory_limit="1GB", **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextmanager
def watching(client):
    """The peak resident memory of the driver and the workers, the passes, and whether a worker was restarted."""
    pids = client.run(lambda: psutil.Process().pid)
    processes = [psutil.Process(), *map(psutil.Process, pids.values())]
    seen, stop, compute = (
        {"peaks": np.zeros(len(processes)), "passes": 0},
        threading.Event(),
        _passes._compute,
    )

    def watch():
        while not stop.wait(0.05):
            seen["peaks"] = np.maximum(seen["peaks"], [process.memory_info().rss / 1e6 for process in processes])

    def counted(*arguments):
        seen["passes"] += 1
        return compute(*arguments)

    _passes._compute, begun = counted, time.perf_counter()
    threading.Thread(target=watch, daemon=True).start()
    yield seen
    stop.set()
    _passes._compute = compute
    seen |= {
        "seconds": time.perf_counter() - begun,
        "restarted": client.run(lambda: psutil.Process().pid) != pids,
    }


def measure(sizes, jobs):
    print("| Store | Job | Passes | Time | One plain read | Driver | Largest worker | Restarts |\n" + "|---" * 8 + "|")
    for gigabytes in sizes:
        with tempfile.TemporaryDirectory() as folder:
            X = write_store(Path(folder) / "x.zarr", gigabytes)
            with workers(2) as client:
                mw.PARAFAC(2).fit(X[:16, :20, :20].compute()), mw.Tucker(2).fit(X[:16, :20, :20].compute())
                read = timed(lambda X=X: float(X.data.sum()), 1, warm=gigabytes < 2)[0]
                for name, job in jobs.items():
                    with watching(client) as seen:
                        job(X)
                    cells = [
                        f"{gigabytes:g} GB",
                        name,
                        seen["passes"],
                        f"{seen['seconds']:.1f} s",
                        f"{read:.1f} s",
                    ]
                    cells += [
                        f"{seen['peaks'][0]:.0f} MB",
                        f"{seen['peaks'][1:].max():.0f} MB",
                        int(seen["restarted"]),
                    ]
                    print("|", " | ".join(map(str, cells)), "|", flush=True)


def stores(*sizes):
    measure(sizes or (0.8, 8), {"PARAFAC 4": mw.PARAFAC(4).fit, "Tucker (4,4,4)": mw.Tucker(4).fit})


def select(gigabytes=0.8):
    def job(X):
        assert mw.select_components(mw.PARAFAC(), X, max_components=6).n_components == 4

    measure([gigabytes], {"select, 1 to 6": job})


def analyse(gigabytes=32):
    def job(X):
        assert mw.analyse(X).n_components == 4

    measure([gigabytes], {"analyse": job})


def fits(count=100_000):
    """Each fit is one candidate on one of 10 segments. The overhead is the share of the workers' time outside fits."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(20, 8)), rng.normal(size=20)
    print("| Workers | Fits | Time | Overhead | Driver's growth |\n" + "|---" * 5 + "|")
    for n, total in ((1, count / 5), (2, count / 5), (2, count)):
        with workers(n) as client:
            for size in (1000, total):
                grid = {"beta": np.linspace(0.01, 0.99, int(size) // 10)}
                before, busy = psutil.Process().memory_info().rss / 1e6, computing_seconds(client)
                with watching(client) as seen:
                    mw.GridSearch(mw.CovariatesRegression(mw.PCA(2)), grid, cv=10).fit(X, y)
            overhead = 1 - (computing_seconds(client) - busy) / (n * seen["seconds"])
            growth = seen["peaks"][0] - before
            print(f"| {n} | {total:,.0f} | {seen['seconds']:.1f} s | {overhead:.1%} | {growth:.0f} MB |", flush=True)


def costs(count=1000):
    """The scheduler runs in this process, so its CPU time is the part that more workers do not share."""

    def serial_milliseconds(job):
        job()
        begun = time.process_time()
        job()
        return 1000 * (time.process_time() - begun) / count

    rng, count = np.random.default_rng(0), int(count)
    with workers(2) as client, tempfile.TemporaryDirectory() as folder, mw.set_options(load_limit=0):
        batch = serial_milliseconds(lambda: run(pow, 1, range(count), seconds=1, client=client))
        print(f"a batch of fits: {batch:.1f} ms")
        write_zarr(xr.DataArray(rng.random((8 * count, 10, 10))), Path(folder) / "x", size=8 * 800)
        small = as_operand(take_labels(mw.read(Path(folder) / "x")))
        model = Multilinear(tuple(rng.random((size, 4)) for size in small.shape))
        print(f"a chunk in a pass: {serial_milliseconds(lambda: linearise(small, model, None)):.1f} ms")


def computing_seconds(client):
    def total(dask_scheduler):
        return sum(prefix.all_durations.get("compute", 0) for prefix in dask_scheduler.task_prefixes.values())

    return client.run_on_scheduler(total)


if __name__ == "__main__":
    commands = {
        "stores": stores,
        "select": select,
        "analyse": analyse,
        "fits": fits,
        "costs": costs,
    }
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*map(float, sys.argv[2:]))
