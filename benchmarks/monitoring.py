"""Whether a Monitor keeps its word, and how quickly.

python -m benchmarks.monitoring speed       one new time of a batch, against fitting the monitor
python -m benchmarks.monitoring alarms      the share of good samples that pass each limit
python -m benchmarks.monitoring intervals   the share of real samples within their intervals
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import mwdask as mw
from benchmarks._harness import real, timed

MODELS = {
    "PCA": mw.PCA(3),
    "PARAFAC": mw.PARAFAC(3, center=True, n_starts=2),
    "Tucker": mw.Tucker((3, 3, 3), center=True, n_starts=2),
    "N-PLS": mw.NPLS(3),
}
N_GOOD = 25
N_PROBLEMS = 50
N_SPLITS = 50


def speed():
    X = real("dupont").X
    rows = {}
    for name in ("PCA", "PARAFAC", "Tucker"):
        monitor = mw.Monitor(MODELS[name].set_params(scale=True), along="time")
        fitting, _ = timed(partial(monitor.fit, X[:36]), 3)
        following, _ = timed(partial(monitor.follow, X[48, :, :57]), 50)
        rows[name] = {"fit (s)": fitting, "one time (ms)": 1000 * following, "ratio": fitting / following}
    print(pd.DataFrame(rows).T.round(2).to_string())


def planted(seed):
    """Three normal components in 8 x 20 variables, with 20 % noise."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(N_GOOD + 300, 3))
    signal = np.einsum("ir,jr,kr->ijk", scores, rng.normal(size=(8, 3)), rng.normal(size=(20, 3)))
    X = signal + 0.2 * signal.std() * rng.normal(size=signal.shape)
    return X, scores @ [1, 0.5, -0.7] + 0.1 * rng.normal(size=len(scores))


def shares_beyond(monitor, X):
    shares = {}
    for alpha in (0.05, 0.01):
        result = monitor.set_params(alpha=alpha).check(X)
        shares |= {
            f"{name} at {alpha}": 100 * float((result[name] > result[f"{name}_limit"]).mean()) for name in ("q", "t2")
        }
    return shares


def random_splits(n_samples, n_good):
    for seed in range(N_SPLITS):
        order = np.random.default_rng(seed).permutation(n_samples)
        yield np.sort(order[:n_good]), order[n_good:]


def alarms():
    rows = []
    for X, y in map(planted, range(N_PROBLEMS)):
        for name, model in MODELS.items():
            monitor = mw.Monitor(model).fit(X[:N_GOOD], y[:N_GOOD])
            rows.append({"case": f"planted, {name}"} | shares_beyond(monitor, X[N_GOOD:]))
    X = real("dupont").X[:36]
    for good, new in random_splits(len(X), 28):
        rows.append({"case": "dupont, PCA"} | shares_beyond(mw.Monitor(mw.PCA(3, scale=True)).fit(X[good]), X[new]))
    print(pd.DataFrame(rows).groupby("case", sort=False).agg(["mean", "std"]).round(1).to_string())


def intervals():
    rows = []
    for name, n_good, size in [("corn", 50, 8), ("tecator", 140, 12)]:
        X, y = real(name).X, real(name).y
        for good, new in random_splits(len(X), n_good):
            monitor = mw.Monitor(mw.PLS(size)).fit(X[good], y[good])
            row = {"case": name} | shares_beyond(monitor, X[new])
            for level in (0.9, 0.99):
                result = monitor.set_params(alpha=1 - level).check(X[new])
                row[f"within {level}"] = 100 * float(((result.lower <= y[new]) & (y[new] <= result.upper)).mean())
            rows.append(row)
    print(pd.DataFrame(rows).groupby("case").mean().round(1).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", mw.MwdaskWarning)
    {"speed": speed, "alarms": alarms, "intervals": intervals}[sys.argv[1]]()
