"""Cases on which a fast path could fail: data that compress badly, gaps, high orders and ranks, a long mode."""

import numpy as np

import mwdask as mw
from benchmarks._harness import Outcome, real, require_same_loss, timed
from benchmarks._peers import pyttb_nonneg
from benchmarks.decomposition import against_tensorly


def case_scatter():
    X = real("sugar").X.values[::2].copy()
    rng = np.random.default_rng(0)
    X[rng.choice(len(X), 4, replace=False)] *= rng.lognormal(0, 0.5, (4, *X.shape[1:]))
    X += 0.1 * X.std() * rng.standard_normal(X.shape)
    return against_tensorly(
        "sugar with its scatter, noise and outlying samples, PARAFAC 4, 10 starts", X, 4, 3, 15, None
    )


def with_gaps(name, X, rank):
    X = X.values.copy()
    X[np.random.default_rng(0).random(X.shape) < 0.3] = np.nan
    ours, model = timed(lambda: mw.PARAFAC(rank, constraints="nonneg", n_starts=1).fit(X), 10)
    best = mw.PARAFAC(rank, constraints="nonneg", n_starts=20, tol=1e-14).fit(X).loss_
    require_same_loss(model.loss_, best)
    runs = [pyttb_nonneg(X, rank, best, seed=seed) for seed in range(3)]
    peer = np.median([seconds for seconds, reached in runs if reached])
    title = f"{name}, 30 % missing at random, non-negative {rank}, one start"
    return Outcome(title, "pyttb `gcp_opt`, L-BFGS-B", float(peer), ours, 30, 60, "median of 3 starts")


def case_q():
    return with_gaps("sugar", real("sugar").X, 4)


def case_q2():
    return with_gaps("amino", real("amino").X, 3)


def planted(title, shape, rank, congruence=0.5):
    X = mw.datasets.parafac(shape, rank, congruence=congruence).X.values
    return against_tensorly(f"{title}, {'x'.join(map(str, shape))}, PARAFAC {rank}, 10 starts", X, rank, 3, 1, None)


def case_four_way():
    return planted("four-way", (30, 25, 20, 15), 4)


def case_five_way():
    return planted("five-way", (15, 12, 10, 10, 8), 3)


def case_rank_20():
    return planted("high rank", (60, 50, 40), 20, 0.3)


def case_long():
    return planted("long first mode", (50_000, 10, 8), 3)
