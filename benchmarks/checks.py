"""Measurements that are not a race with a peer.

python -m benchmarks.checks accuracy [COUNT]   how often default settings reach the best known loss
python -m benchmarks.checks growth             time and memory at ten times the size
python -m benchmarks.checks machine            a sweep against the speed of memory and of BLAS
python -m benchmarks.checks unimodal           the cost of unimodality
python -m benchmarks.checks command            `mwdask analyse` on amino, cold and warm
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import numpy as np
import pandas as pd

import mwdask as mw
from benchmarks._data import data_folder
from benchmarks._harness import SAME_LOSS, timed
from benchmarks.decomposition import sugar_without_scatter, sweep_seconds
from mwdask.runner._run import run
from mwdask.runner._threads import thread_count


def reaches_the_best(_, seed):
    """The best known loss is the lowest of all, with a fit from the truth and one from 40 more starts."""
    import pyttb
    import tensorly

    rng = np.random.default_rng([11, seed])
    rank, congruence = int(rng.integers(2, 7)), (0.0, 0.5, 0.9, 0.97)[seed % 4]
    data = mw.datasets.parafac(
        rng.integers(12, 41, 3), rank, noise=rng.uniform(0.01, 0.2), congruence=congruence, random_state=rng
    )
    X = data.X.values
    peers = {
        "TensorLy": tensorly.cp_to_tensor(tensorly.decomposition.parafac(X, rank, random_state=seed)),
        "pyttb": pyttb.cp_als(pyttb.tensor(X), rank, printitn=0)[0].full().data,
    }
    losses = {"mwdask": mw.PARAFAC(rank).fit(X).loss_} | {
        name: np.sum((X - model) ** 2) for name, model in peers.items()
    }
    truth = [data[f"factor_{dim}"].values for dim in data.X.dims]
    others = mw.PARAFAC(rank, init=truth, tol=1e-13), mw.PARAFAC(rank, n_starts=40, tol=1e-13, random_state=1)
    best = min(*losses.values(), *(model.fit(X).loss_ for model in others))
    # A component that fits noise alone gains about three noise variances for each of its parameters.
    weakest = mw.PARAFAC(rank - 1).fit(data.signal).loss_
    buried = weakest < 3 * sum(X.shape) * float((data.X - data.signal).var())
    return {"congruence": congruence, "buried": buried} | {
        name: loss <= best * (1 + SAME_LOSS) for name, loss in losses.items()
    }


def accuracy(count=300):
    """A problem is buried if its last component gains less than one that fits noise."""
    rows = pd.DataFrame(run(reaches_the_best, None, range(count), seconds=0.5, title="problems"))
    clear, buried = rows[~rows["buried"]], rows[rows["buried"]]
    parts = [
        clear,
        clear.assign(congruence="not buried"),
        buried.assign(congruence="buried"),
        rows.assign(congruence="all"),
    ]
    groups = pd.concat(parts).drop(columns="buried").groupby("congruence", sort=False)
    print((100 * groups.mean()).round(1).assign(problems=groups.size()).to_string())


def growth():
    def measure(name, shape, segments=None, missing=0.0):
        X, model = mw.datasets.parafac(shape, 4, missing=missing).X.values, mw.PARAFAC(4)
        job = (lambda: model.fit(X)) if segments is None else (lambda: mw.cross_validate(model, X, cv=segments))
        seconds = timed(job, 2)[0]
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"| {name} | {'x'.join(map(str, shape))} | {seconds:.3g} s | {peak / 1e6:.0f} MB | {peak / X.nbytes:.1f} |",
            flush=True,
        )

    print("| Job | Shape | Time | Peak memory added | Times the input |\n|---|---|---|---|---|")
    for missing, name in ((0.0, "fit"), (0.1, "fit, 10 % missing")):
        for shape in ((200, 200, 50), (2000, 200, 50), (200, 2000, 50)):
            measure(name, shape, missing=missing)
    for threads in (2, 8):
        with dask.config.set(num_workers=threads):
            measure(f"10 segments, {threads} threads", (1000, 200, 50), 10)


def machine():
    X, A = np.random.default_rng(0).random((400, 400, 400)), np.ones((3000, 3000))
    with ThreadPoolExecutor(thread_count()) as pool:
        read = timed(lambda: list(pool.map(np.max, np.array_split(X, thread_count()))))[0]
    rate = 2 * len(A) ** 3 / timed(lambda: A @ A, 3)[0]
    print(f"reading the array: {1000 * read:.0f} ms; matrix multiplication: {rate / 1e9:.0f} GFLOP/s")
    for values in (X, X.astype(np.float32)):
        sweep = sweep_seconds(values)
        share = 2 * 2 * X.size * 10 / sweep / rate
        print(f"{values.dtype} sweep: {1000 * sweep:.0f} ms, {sweep / read:.1f} reads, {share:.0%} of that rate")


def unimodal():
    X, shaped = (
        sugar_without_scatter(),
        {"sample": "nonneg", "emission": ["nonneg", "unimodal"], "excitation": "nonneg"},
    )
    for starts in (1, 10):
        plain, both = (
            timed(lambda k=k, n=starts: mw.PARAFAC(4, constraints=k, n_starts=n).fit(X))[0] for k in ("nonneg", shaped)
        )
        print(f"{starts} starts: non-negative {plain:.3f} s, and unimodal {both:.3f} s: {both / plain:.1f} times")


def command():
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        analyse = ["analyse", str(data_folder() / "files/mat/claus.mat"), "--out", folder]
        for name, arguments, repeats in (
            ("first", analyse, 1),
            ("warm", analyse, 3),
            ("--help", ["--help"], 5),
        ):
            call = partial(
                subprocess.run, [sys.executable, "-m", "mwdask", *arguments], env=env, check=True, capture_output=True
            )
            print(f"{name}: {timed(call, repeats, False)[0]:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    commands = {function.__name__: function for function in (accuracy, growth, machine, unimodal, command)}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*map(int, sys.argv[2:]))
