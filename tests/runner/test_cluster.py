"""A real scheduler and real workers, on loopback; and drivers that die."""

import json
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import sklearn
import xarray as xr
from distributed import Client

import mwdask as mw
from mwdask.runner import _cluster, _passes, _workers
from mwdask.runner._journal import records
from mwdask.runner._run import run

DASK = [sys.executable, "-m", "dask"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


class Cluster:
    def __init__(self, folder):
        self.file, self.workers = folder / "scheduler.json", []
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.local = [*local, "--scheduler-file", str(self.file)]
        self.scheduler = subprocess.Popen([*DASK, "scheduler", "--port", "0", *self.local], **QUIET)

    def resize(self, client, count):
        while len(self.workers) < count:
            self.workers.append(
                subprocess.Popen([*DASK, "worker", "--nthreads", "1", "--no-nanny", *self.local], **QUIET)
            )
        while len(self.workers) > count:
            self.kill_one()
        wait_for(lambda: len(client.nthreads()) == count)

    def kill_one(self):
        worker = self.workers.pop(0)
        worker.kill()
        worker.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        wait_for(lambda: cluster.file.exists() and cluster.file.read_text().endswith("}"))
        with Client(json.loads(cluster.file.read_text())["address"], set_as_default=False) as client:
            yield cluster, client
    finally:
        for process in (*cluster.workers, cluster.scheduler):
            process.kill()
            process.wait()


def search(client=None, store=None, counts=(1, 2, 3)):
    X = mw.datasets.fluorescence(10, 2, noise=0.1).X[:, ::2, ::2]
    grid = {"n_components": list(counts), "random_state": list(range(8)), "constraints": [None, "nonneg"]}
    return mw.GridSearch(mw.PARAFAC(n_starts=2, tol=1e-5), grid, cv=4, client=client, store=store).fit(X).results_


@pytest.fixture(scope="module")
def expected():
    return search()


@pytest.mark.parametrize("workers", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_results_do_not_depend_on_the_workers(cluster, expected, workers, tmp_path):
    cluster[0].resize(cluster[1], workers)
    xr.testing.assert_identical(search(cluster[1]), expected)

    mw.datasets.fluorescence(8, 2).X[:, ::2, ::2].chunk({"sample": 3}).drop_vars("sample").to_zarr(
        tmp_path / "x", consolidated=False
    )
    with mw.set_options(load_limit=0):
        here, there = (
            mw.cross_validate(mw.PARAFAC(2), mw.read(tmp_path / "x"), cv=2, client=c).press for c in (None, cluster[1])
        )
    assert here == there


def test_a_killed_worker_changes_nothing(cluster, expected, tmp_path):
    cluster[0].resize(cluster[1], 2)

    def kill_in_mid_search():
        wait_for(lambda: any(records(tmp_path / "s")))
        cluster[0].kill_one()

    killer = threading.Thread(target=kill_in_mid_search)
    killer.start()
    xr.testing.assert_identical(search(cluster[1], tmp_path / "s"), expected)
    killer.join()
    assert len(cluster[0].workers) == 1


def test_shared_data_is_unpacked_once_on_each_worker(cluster):
    cluster[0].resize(cluster[1], 2)
    cluster[1].amm.stop()  # now and then it drops a copy that no task is waiting for
    places = run(lambda data, _: time.sleep(0.05) or id(data), np.zeros(10**6), range(32), seconds=1, client=cluster[1])
    assert len(set(places)) <= 2


def test_another_version_on_the_workers_is_refused(cluster, monkeypatch):
    cluster[0].resize(cluster[1], 1)
    monkeypatch.setattr(_cluster, "__version__", "0.0")
    with pytest.raises(mw.InputError, match="same version"):
        run(pow, 2, [1, 2], seconds=1, client=cluster[1])


def test_a_worker_that_joins_late_is_checked_too(cluster, monkeypatch):
    cluster[0].resize(cluster[1], 0)
    monkeypatch.setattr(_cluster, "__version__", "0.0")
    monkeypatch.setattr(_passes, "__version__", "0.0")
    monkeypatch.setattr(_workers, "_PATIENCE", 0.1)
    late = threading.Timer(1, cluster[0].resize, (cluster[1], 1))
    late.start()
    with pytest.warns(mw.MwdaskWarning, match="no workers"), pytest.raises(mw.InputError, match="same version"):
        run(pow, 2, [1, 2], seconds=1, client=cluster[1])
    late.join()
    with mw.set_options(load_limit=0), pytest.raises(mw.InputError, match="same version"):
        mw.cross_validate(mw.PARAFAC(1), mw.datasets.fluorescence(6).X.chunk(), client=cluster[1])


@pytest.mark.parametrize("load_limit", [0, "1GB"])
def test_a_study_of_lazy_data_inside_a_task(cluster, load_limit):
    X = mw.datasets.fluorescence(8, 2).X[:, ::2, ::2].chunk(sample=4)

    def study():
        with mw.set_options(load_limit=load_limit):
            return float(mw.cross_validate(mw.PARAFAC(2), X, cv=2).press)

    cluster[0].resize(cluster[1], 1)  # of one thread, which the task itself takes
    assert cluster[1].submit(study).result(timeout=120) == study()


def test_scikit_learns_settings_reach_the_workers(cluster):
    cluster[0].resize(cluster[1], 1)
    with sklearn.config_context(working_memory=7):
        seen = run(lambda *_: sklearn.get_config()["working_memory"], None, [1, 2], seconds=1, client=cluster[1])
    assert seen == [7, 7]


def test_an_unreachable_scheduler_is_an_error(monkeypatch):
    import socket

    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(mw.InputError, match="cannot reach"), _cluster.connect(address, None):
            pass


def driver(store):
    script = f"from tests.runner.test_cluster import search; search(store={str(store)!r})"
    return subprocess.Popen([sys.executable, "-c", script], **QUIET)


def test_a_killed_driver_goes_on_where_it_was(expected, tmp_path):
    store, rng = tmp_path / "search.zarr", np.random.default_rng(0)
    for _ in range(2):
        wanted, process = len(list(records(store))) + rng.integers(1, 10), driver(store)
        wait_for(lambda wanted=wanted: len(list(records(store))) >= wanted)
        time.sleep(rng.uniform(0, 0.05))
        process.kill()
        process.wait()
    partial = mw.load(store)
    assert 0 < partial.attrs["finished_fits"] < expected.q2.size
    assert partial.q2.isnull().any()
    xr.testing.assert_identical(search(store=store), expected)
    assert len(list(records(store))) == expected.q2.size  # none was recorded twice


@pytest.mark.slow
def test_two_writers_share_a_store(expected, tmp_path):
    processes = [driver(tmp_path / "s") for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    xr.testing.assert_identical(search(store=tmp_path / "s"), expected)
