"""Cases F and R: PARAFAC2."""

from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

import mwdask as mw
from benchmarks._harness import SAME_LOSS, Outcome, real, timed


def case_f():
    from tensorly.decomposition import parafac2

    X, rank, starts = real("gcms").X, 3, 10
    ours, model = timed(lambda: mw.PARAFAC2(rank, varying="scan", n_starts=starts).fit(X), 10)
    slabs, ssq = list(np.ascontiguousarray(X)), float((X**2).sum())

    # A first run finds the sweep at which a start comes within tolerance of the best loss that the
    # peer reaches, or else converges. The timed run stops there, and pays for no stopping rule.
    runs = [partial(parafac2, slabs, rank, init="random", random_state=seed) for seed in range(starts)]
    paths = [np.square(run(n_iter_max=2000, tol=1e-9, return_errors=True)[1]) * ssq for run in runs]
    best = min(path[-1] for path in paths)
    if not model.loss_ <= best * (1 + SAME_LOSS):
        raise RuntimeError(f"mwdask stopped at a loss of {model.loss_!r}, above the peer's {best!r}")
    peer = 0.0
    for run, path in zip(runs, paths, strict=True):
        sweeps = 1 + int(np.argmax(path <= max(best, path[-1]) * (1 + SAME_LOSS)))
        peer += timed(partial(run, n_iter_max=sweeps, tol=1e-300), 1, warm=False)[0]
    note = f"residual share {model.loss_ / ssq:.7f}; the best of the peer's starts {best / ssq:.7f}"
    return Outcome("gcms, PARAFAC2 3, 10 starts", "TensorLy `parafac2`", peer, ours, 30, 200, note)


def shifted_chromatograms(seed=0, samples=20, scans=80, masses=40, noise=0.02):
    """Three overlapping peaks that move together by up to two widths, and a little on their own."""
    rng = np.random.default_rng(seed)
    centres = scans * np.array([0.4, 0.5, 0.6]) + rng.uniform(-10, 10, (samples, 1, 1))
    centres = centres + rng.uniform(-1, 1, (samples, 1, 3))
    profiles = np.exp(-0.5 * ((np.arange(scans)[:, None] - centres) / 5) ** 2)
    spectra = rng.random((masses, 3)) ** 3
    X = profiles * rng.uniform(0.2, 1, (samples, 1, 3)) @ spectra.T
    return X + noise * np.sqrt(np.mean(X**2)) * rng.standard_normal(X.shape), spectra


def worst_congruence(found, truth):
    found, truth = (F / np.linalg.norm(F, axis=0) for F in (np.asarray(found), truth))
    cosines = np.abs(found.T @ truth)
    return float(cosines[linear_sum_assignment(cosines, maximize=True)].min())


def case_r():
    """The two couple the profiles differently, so the clock stops at the accuracy of the spectra."""
    from matcouply.decomposition import parafac2_aoadmm

    (X, spectra), starts = shifted_chromatograms(), 3
    ours, model = timed(lambda: mw.PARAFAC2(3, constraints="nonneg", n_starts=starts).fit(X), 3)
    accuracy = worst_congruence(model.factors_[2], spectra)
    trilinear = worst_congruence(mw.PARAFAC(3, constraints="nonneg").fit(X).factors_[2], spectra)

    def peer(sweeps, seed):
        fitted = parafac2_aoadmm(list(X), 3, non_negative=True, n_iter_max=sweeps, random_state=seed)
        return worst_congruence(fitted[1][2], spectra)

    # Each of the peer's starts gets the fewest sweeps, of these, with which it passes 0.99.
    total, reached = 0.0, []
    for seed in range(starts):
        for sweeps in (25, 50, 100, 200, 400, 800):
            seconds, theirs = timed(partial(peer, sweeps, seed), 1, warm=False)
            if theirs > 0.99:
                break
        total, reached = total + seconds, [*reached, theirs]
    note = f"worst congruence of a spectrum: {accuracy:.4f}; the peer {max(reached):.4f}; PARAFAC {trilinear:.4f}"
    title = f"shifted chromatograms, non-negative PARAFAC2 3, {starts} starts"
    return Outcome(title, "MatCoupLy `parafac2_aoadmm`", total, ours, 10, 50, note)
