import _thread
import os
import threading
import time

import dask
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info

import mwdask as mw
from mwdask.runner import _blas, _run
from mwdask.runner._cluster import connect
from mwdask.runner._run import run
from mwdask.runner._threads import check_cancelled


def blas_threads(*_):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_results_keep_their_order_and_blas_is_held_to_one_thread():
    before = blas_threads()
    assert run(lambda base, n: base + n, 10, range(500), seconds=1e-3) == list(range(10, 510))
    assert all(threads <= {1} for threads in run(blas_threads, None, range(4), seconds=1))
    assert blas_threads() == before


def test_ctrl_c_ends_the_running_tasks():
    ended = threading.Event()

    def endless(_, n):
        if n == 0:
            _thread.interrupt_main()
            return
        try:
            for _ in range(3000):
                check_cancelled()
                time.sleep(0.01)
        finally:
            ended.set()

    with pytest.raises(KeyboardInterrupt):
        run(endless, None, [1, 0, 2, 3], seconds=1)
    assert ended.wait(10)


def test_blas_gets_its_threads_back_when_a_task_outlives_ctrl_c():
    interrupted = threading.Event()
    threads = []

    def slow(_, n):
        threads.append(threading.current_thread())
        if n == 1:
            _thread.interrupt_main()
        else:
            interrupted.wait(10)

    before = blas_threads()
    with pytest.raises(KeyboardInterrupt), dask.config.set(num_workers=2):
        run(slow, None, [0, 1], seconds=1)
    interrupted.set()
    for thread in threads:
        thread.join()
    assert blas_threads() == before


class LimitByThread(threading.local):
    """A BLAS library that behaves as the OpenMP builds do."""

    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count


def test_a_blas_with_a_limit_for_each_thread_is_limited_in_all(monkeypatch):
    library = LimitByThread()
    monkeypatch.setattr(_blas, "_libraries", lambda: _blas._Libraries([library], []))
    assert run(lambda *_: library.num_threads, None, range(8), seconds=1) == [1] * 8
    assert library.num_threads == 4


def test_long_work_shows_progress_on_stderr(capsys, monkeypatch):
    monkeypatch.setattr(_run, "_QUIET", 0)
    run(lambda *_: None, None, range(4), seconds=1, title="segments")
    output = capsys.readouterr()
    assert "segments" in output.err
    assert not output.out


@pytest.mark.slow
def test_threads_and_a_cluster_give_the_same_numbers():
    X = mw.datasets.fluorescence(10, 2, missing=0.05).X
    expected = mw.select_components(mw.PARAFAC(), X, max_components=3)
    with connect(None, 2) as client:
        assert os.getpid() not in run(lambda *_: os.getpid(), None, range(4), seconds=1)  # the active client
        choice = mw.select_components(mw.PARAFAC(), X, max_components=3, client=client)
    assert choice.table.equals(expected.table)
    assert_array_equal(choice.model.reconstruct(), expected.model.reconstruct())
    assert np.isfinite(choice.table["press"]).all()
