"""Planted problems for every model, and the ways in which real data differ from them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

import mwdask as mw

DIMS = "sample", "b", "c"
N_TRAINING = 18
N_NEW = 12
SHAPE = N_TRAINING + N_NEW, 10, 8
NOISE = 0.02  # as a share of the signal's spread


def trilinear(rng, scores):
    return np.einsum("ir,jr,kr->ijk", scores, rng.random((SHAPE[1], 2)) ** 2, rng.random((SHAPE[2], 2)) ** 2)


def constant_and_product(rng, scores):
    return 3 + trilinear(rng, scores * [1, 0])


def shifted_peaks(rng, scores):
    """Both peaks of a sample move together along ``c``, which leaves their cross-products as they are."""
    peaks = np.array([[0, 1, 3, 1, 0, 0, 0, 0], [0, 0, 0, 1, 3, 2, 0, 0.0]]).T
    profiles = np.stack([np.roll(peaks, shift, axis=0) for shift in rng.integers(-1, 2, len(scores))])
    return np.einsum("ir,jr,ikr->ijk", scores, rng.random((SHAPE[1], 2)) ** 2, profiles)


def interacting(rng, scores):
    left, right = rng.uniform(0.2, 1.2, (2, SHAPE[2], 2))
    return np.einsum("ir,kr,rs,ks,js->ijk", scores, left, [[1, 0.6], [-0.5, 1]], right, rng.normal(size=(SHAPE[1], 2)))


# Each model, and a signal that it can fit.
DECOMPOSITIONS = {
    "parafac": (lambda: mw.PARAFAC(2), trilinear),
    "parafac-nonneg": (lambda: mw.PARAFAC(2, constraints={"b": "nonneg", "c": "nonneg"}), trilinear),
    "tucker": (lambda: mw.Tucker((2, 2, 2)), trilinear),
    "tucker2": (lambda: mw.Tucker({"sample": 2, "b": None, "c": 2}), trilinear),
    "pca": (lambda: mw.PCA(2), trilinear),
    "parafac2": (lambda: mw.PARAFAC2(2, varying="c", n_starts=3), shifted_peaks),
    "paratuck2": (lambda: mw.PARATUCK2((2, 2), n_starts=3), interacting),
    "gemanova": (lambda: mw.GEMANOVA("1 + sample*b*c"), constant_and_product),
}
REGRESSIONS = {
    "pls": lambda: mw.PLS(2),
    "pcr": lambda: mw.PCR(2),
    "npls": lambda: mw.NPLS(4),
    "covariates-pca": lambda: mw.CovariatesRegression(mw.PCA(2), n_starts=1),
    "covariates-tucker": lambda: mw.CovariatesRegression(mw.Tucker((2, 2, 2)), n_starts=2),
    "covariates-parafac": lambda: mw.CovariatesRegression(mw.PARAFAC(2), n_starts=2),
    "scores": lambda: mw.ScoreRegression(mw.PARAFAC(2)),
}
CLASSIFIERS = {
    "plsda": lambda: mw.DiscriminantAnalysis(mw.PLS(2)),
    "nplsda": lambda: mw.DiscriminantAnalysis(mw.NPLS(2)),
}
MONITORED = {"pca": lambda: mw.PCA(2), "pls": lambda: mw.PLS(2)}

GAPS = "none", "scattered", "fibres", "region", "region and scattered"
WEIGHTS = "none", "samples", "variables", "cells"
CENTRINGS = False, True
SCALINGS = False, "b"


class Mix(NamedTuple):
    gaps: str
    weights: str
    center: bool
    scale: bool | str
    seed: int


class Problem(NamedTuple):
    """The first `N_TRAINING` samples are for fitting."""

    signal: xr.DataArray
    complete: xr.DataArray  # with noise
    X: xr.DataArray  # with noise and gaps
    y: xr.DataArray
    weights: xr.DataArray | None


def planted(structure, mix):
    rng = np.random.default_rng(mix.seed)
    scores = rng.uniform(0.2, 1.2, (SHAPE[0], 2))
    coords = {dim: np.arange(size) for dim, size in zip(DIMS, SHAPE, strict=True)}
    signal = xr.DataArray(structure(rng, scores), coords, DIMS)
    complete = signal + NOISE * float(signal.std()) * rng.standard_normal(SHAPE)
    y = xr.DataArray(scores @ [1.0, -0.5], {"sample": coords["sample"]}, "sample")
    X = complete.where(~missing_cells(mix.gaps, rng))
    return Problem(signal, complete, X, y, weights_of(mix.weights, signal[:N_TRAINING], rng))


def missing_cells(kind, rng):
    missing = np.zeros(SHAPE, bool)
    if "scattered" in kind:
        missing |= rng.random(SHAPE) < 0.15
    if "fibres" in kind:
        missing |= rng.random((SHAPE[0], 1, SHAPE[2])) < 0.15
    if "region" in kind:  # a triangle, as where scatter was cut out
        missing |= np.add.outer(np.arange(SHAPE[1]), np.arange(SHAPE[2])) < 4
    return missing


def weights_of(kind, like, rng):
    dims = {"none": None, "samples": DIMS[:1], "variables": DIMS[1:], "cells": DIMS}[kind]
    if dims is None:
        return None
    values = 10 ** rng.uniform(-0.5, 0.5, [like.sizes[dim] for dim in dims])
    return xr.DataArray(values, {dim: like[dim] for dim in dims}, dims)


def in_chunks(X):
    return X.chunk(sample=N_TRAINING // 2)


def reordered(X, rng):
    """With the labels of every dim shuffled, and the samples last."""
    return X.isel({dim: rng.permutation(size) for dim, size in X.sizes.items()}).transpose(..., "sample")
