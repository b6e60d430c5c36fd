"""Cases A to E: PARAFAC and Tucker."""

import numpy as np

import mwdask as mw
from benchmarks._harness import Outcome, real, require_same_loss, timed
from benchmarks._peers import pyttb_nonneg, tensorly_starts
from benchmarks._studies import without_scatter

LINE_SEARCH = "TensorLy `parafac`, line search"


def overlapping_peaks(seed=0):
    """100 x 200 x 40: six overlapping Gaussians with correlated scores, and 2 % noise."""
    rng = np.random.default_rng(seed)
    B, C = (np.exp(-(((np.linspace(0, 1, n)[:, None] - np.linspace(0.3, 0.7, 6)) / 0.09) ** 2) / 2) for n in (200, 40))
    X = np.einsum("ir,jr,kr->ijk", rng.random((100, 6)) + rng.random((100, 1)), B, C, order="C")
    return X + 0.02 * np.sqrt(np.mean(X**2)) * rng.standard_normal(X.shape)


def sugar_without_scatter():
    return without_scatter(real("sugar").X)


def against_tensorly(title, X, rank, timed_starts, floor, aim, best=None):
    ours, model = timed(lambda: mw.PARAFAC(rank, n_starts=10).fit(X), 10)
    best = best or mw.PARAFAC(rank, n_starts=30, tol=1e-14, random_state=1).fit(X).loss_
    require_same_loss(model.loss_, best)
    each, reached = tensorly_starts(np.ascontiguousarray(X), rank, best, timed_starts)
    note = f"{reached} of {timed_starts} timed starts reach the loss"
    return Outcome(title, LINE_SEARCH, 10 * each, ours, floor, aim, note)


def case_a():
    return against_tensorly("amino, PARAFAC 3, 10 starts", real("amino").X, 3, 10, 30, 100, best=1445109.78)


def case_b():
    return against_tensorly("100x200x40, 6 overlapping peaks, 10 starts", overlapping_peaks(), 6, 3, 100, 1000)


def case_c():
    X, best = sugar_without_scatter(), 19236266.5
    ours, model = timed(lambda: mw.PARAFAC(4, constraints="nonneg", n_starts=1).fit(X))
    require_same_loss(model.loss_, best)
    runs = [pyttb_nonneg(X.values, 4, best, seed=seed) for seed in range(3)]
    peer = min([seconds for seconds, reached in runs if reached] or [runs[0][0]])
    title = "sugar, scatter cut, non-negative 4, one start"
    return Outcome(title, "pyttb `gcp_opt`, L-BFGS-B", peer, ours, 100, 500, "its quickest of 3 starts")


def case_d():
    from tensorly import tucker_to_tensor
    from tensorly.decomposition import tucker

    core = np.array([np.roll(np.eye(3), shift, axis=1) for shift in range(3)])
    X = mw.datasets.tucker((100, 20, 10), core=core, noise=np.sqrt(5 / 95)).X.values
    segments = np.random.default_rng(0).permutation(X.size).reshape(X.shape) % 1000
    ours, result = timed(lambda: mw.cross_validate(mw.Tucker((3, 3, 3)), X, cv=mw.EM(segments=segments)), 3)
    some = segments < 100
    press = np.sum((result.prediction.values - X)[some] ** 2)

    def loop(sweeps, count):
        total = 0.0
        for segment in range(count):
            out = segments == segment
            fitted = tucker(np.where(out, 0.0, X), (3, 3, 3), mask=1.0 * ~out, n_iter_max=sweeps, tol=0)
            total += np.sum((tucker_to_tensor(fitted) - X)[out] ** 2)
        return total

    # The peer gets the fewest sweeps with which its PRESS is ours.
    sweeps = next(n for n in range(2, 50) if abs(loop(n, 100) / press - 1) <= 1e-6)
    peer = 10 * timed(lambda: loop(sweeps, 100), 1, warm=False)[0]
    title = "EM cross-validation, Tucker (3,3,3), 100x20x10, 1000 segments"
    return Outcome(title, "loop over TensorLy `tucker`", peer, ours, 50, 200, f"{sweeps} sweeps; from 100 segments")


def sweep_seconds(X, rank=10, few=2, many=14):
    """The time of one sweep: the difference between a short and a long fit."""
    import warnings

    def fit(sweeps):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mw.MwdaskWarning)
            assert mw.PARAFAC(rank, n_starts=1, init="random", tol=0, max_iter=sweeps).fit(X).n_iter_ == sweeps

    return (timed(lambda: fit(many), 3)[0] - timed(lambda: fit(few), 3)[0]) / (many - few)


def case_e():
    import pyttb

    X = np.random.default_rng(0).random((400, 400, 400))
    ours, tensor = sweep_seconds(X), pyttb.tensor(X.T, copy=False)
    long, short = (timed(lambda n=n: pyttb.cp_als(tensor, 10, stoptol=0, maxiters=n, printitn=0), 2)[0] for n in (8, 2))
    return Outcome("one ALS sweep, 400x400x400, rank 10", "pyttb `cp_als`", (long - short) / 6, ours, 2.5, 5)
