"""Planted problems with the dirt of real data, for judging `screen` and `analyse`."""

from typing import NamedTuple

import numpy as np
import xarray as xr

KINDS = ("unequal", "minor", "overlapping", "spikes", "blanks", "outliers", "few samples", "everything", "not spectra")
EMISSION = np.arange(280.0, 561, 5)
EXCITATION = np.arange(240.0, 421, 10)


class Dirty(NamedTuple):
    X: xr.DataArray
    rank: int
    kind: str
    odd_samples: set[int]  # the blanks and the outliers


def dirty_problem(seed):
    """All the landscapes have scatter that varies between samples, and noise that grows with the signal."""
    rng = np.random.default_rng([11, seed])
    kind = KINDS[seed % len(KINDS)]
    rank = int(rng.integers(2, 7))
    n_samples = int(np.geomspace(max(16, 4 * rank), 500, 100)[int(100 * rng.random() ** 2)])
    if kind == "few samples":
        n_samples = int(rng.integers(5, 13))
        rank = int(rng.integers(2, min(5, n_samples - 1)))
    if kind == "not spectra":
        return Dirty(_noisy_array(rng, n_samples, rank), rank, kind, set())

    def has(dirt):
        return kind in (dirt, "everything")

    amounts = rng.lognormal(0, 0.6, (n_samples, rank))
    if has("unequal"):
        amounts *= 10 ** rng.uniform(-1, 1, (n_samples, 1))
    if has("minor"):
        amounts[:, rng.integers(rank)] *= rng.uniform(0.05, 0.15)
    signal = np.einsum("ir,jr,kr->ijk", amounts, *_spectra(rng, rank, crowded=has("overlapping")))
    usual_peak = np.median(signal.max(axis=(1, 2)))

    shuffled = rng.permutation(n_samples)
    outliers = shuffled[: max(1, int(rng.uniform(0.03, 0.15) * n_samples))] if has("outliers") else shuffled[:0]
    blanks = shuffled[::-1][: rng.integers(1, 4)] if has("blanks") else shuffled[:0]
    _disturb(rng, signal, outliers)
    signal[blanks] *= rng.choice([0, 0.001], len(blanks))[:, None, None]

    X = signal + usual_peak * _scatter(rng, n_samples)
    level = rng.uniform(0.002, 0.015) * usual_peak
    X += level * np.sqrt(0.2 + np.abs(X) / usual_peak) * rng.normal(size=X.shape)
    if has("spikes"):
        cells = rng.choice(X.size, max(2, int(rng.uniform(0.2, 2) * n_samples)), replace=False)
        X.flat[cells] += usual_peak * rng.uniform(0.5, 10, len(cells))
    coords = {"sample": np.arange(n_samples), "emission": EMISSION, "excitation": EXCITATION}
    return Dirty(xr.DataArray(X, coords), rank, kind, {int(sample) for sample in (*outliers, *blanks)})


def _peak(grid, centre, width):
    return np.exp(-0.5 * ((grid[:, None] - centre) / width) ** 2)


def _spectra(rng, rank, crowded):
    """Each fluorophore has a second excitation band in the far ultraviolet, and emits above its first."""
    first, span = (rng.uniform(340, 400), 16 * rank) if crowded else (320, 170)
    emission = first + span * (np.arange(rank) + rng.uniform(0.25, 0.75, rank)) / rank
    excitation = np.maximum(emission - rng.uniform(55, 120, rank), 260)
    far_band = rng.uniform(0, 1, rank) * _peak(EXCITATION, rng.uniform(235, 260, rank), 15)
    return (
        _peak(EMISSION, emission, rng.uniform(18, 32, rank)),
        _peak(EXCITATION, excitation, rng.uniform(14, 25, rank)) + far_band,
    )


def _scatter(rng, n_samples):
    """In units of the usual peak."""
    width = rng.uniform(2.5, 6)
    raman = 1 / (1 / EXCITATION - 3400e-7)
    bands = [(EXCITATION, 1, 20), (raman, 0.03, 0.4), (2 * EXCITATION, 0.1, 3)]
    total = np.zeros((n_samples, len(EMISSION), len(EXCITATION)))
    for centres, weakest, strongest in bands:
        height = np.geomspace(weakest, strongest, 50)[rng.integers(50)] * (EXCITATION[0] / EXCITATION) ** 2
        by_sample = rng.lognormal(0, 0.4, (n_samples, 1, 1)) * rng.lognormal(0, 0.1, (n_samples, 1, len(EXCITATION)))
        total += by_sample * height * _peak(EMISSION, centres + rng.normal(0, 1), width)
    return total


def _disturb(rng, signal, outliers):
    """Either the outliers share a contaminant, and so mask each other, or each has a disturbance of its own."""
    is_shared = rng.random() < 0.5
    own = None
    for sample in outliers:
        if own is None or not is_shared:
            centre = rng.uniform(330, 520)
            own = _peak(EMISSION, centre, rng.uniform(10, 25)) @ _peak(EXCITATION, rng.uniform(240, centre - 60), 15).T
        if not is_shared and rng.random() < 0.5:
            own = rng.normal(size=(len(EMISSION), 3)).cumsum(axis=0) @ rng.normal(size=(3, len(EXCITATION)))
        signal[sample] += own * rng.uniform(0.3, 1.5) * np.linalg.norm(signal[sample]) / np.linalg.norm(own)


def _noisy_array(rng, n_samples, rank):
    """Signed loadings, and heavy-tailed noise of unequal size that is 30 to 100 % of the signal."""
    shape = n_samples, *rng.integers([12, 6], [50, 20])
    scores, *loadings = (rng.normal(size=(size, rank)) + 0.5 * rng.normal(size=(size, 1)) for size in shape)
    loadings = [F / np.linalg.norm(F, axis=0) for F in loadings]
    signal = np.einsum("ir,jr,kr->ijk", scores * rng.uniform(0.5, 1, rank), *loadings)
    noise = rng.standard_t(6, shape) * rng.lognormal(0, 0.25, (1, shape[1], 1))
    X = signal + noise * rng.uniform(0.3, 1) * np.linalg.norm(signal) / np.linalg.norm(noise)
    return xr.DataArray(X, dims=["sample", "variable", "time"])
