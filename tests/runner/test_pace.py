import time

from distributed import Client, LocalCluster

from mwdask.runner._pace import Pace
from mwdask.runner._run import run


def test_a_driver_has_time_for_every_batch_of_a_thousand_workers():
    pace = Pace(n_items=10**8, guess=0.1)
    pace.record(1000, seconds=10.0)  # the fits are ten times as quick as was guessed
    seconds_a_batch = 0.01 * pace.batch_size(n_left=10**8, threads=1000)
    assert 1000 / seconds_a_batch < 60  # batches a second
    assert pace.batch_size(n_left=10**6, threads=1000) == pace.batch_size(n_left=10**8, threads=1000)


def test_a_small_search_still_reaches_every_worker():
    assert Pace(n_items=1000, guess=0.1).batch_size(n_left=1000, threads=1000) == 1


def sleep_and_tell(seconds, _):
    from distributed import get_worker

    time.sleep(seconds)
    return get_worker().address


def test_an_adaptive_cluster_grows_to_meet_the_work():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=1, maximum=8, interval="100ms")
        workers = run(sleep_and_tell, 0.05, range(500), seconds=0.05, client=client)
    assert len(set(workers)) >= 3
