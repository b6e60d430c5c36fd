"""A large array in memory is cross-validated block by block."""

import tracemalloc

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask.validation.cells import _draw

MODELS = [mw.PARAFAC(2, constraints="nonneg"), mw.Tucker(2, center=True, scale="emission"), mw.PCA(2)]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_blocks_give_what_copies_give(monkeypatch, model):
    X = mw.datasets.fluorescence(40, 2, missing=0.05).X[:, ::4, ::3]
    X = X.where(X.emission > X.excitation)
    weights = {"sample": np.linspace(1, 2, 40)}
    expected = mw.cross_validate(model, X, cv=3, weights=weights)
    monkeypatch.setattr(_draw, "_TOO_LARGE_TO_COPY", 0)
    result = mw.cross_validate(model, X, cv=3, weights=weights)
    assert float(result.press) == pytest.approx(float(expected.press), rel=1e-4)
    assert_allclose(result.prediction, expected.prediction, atol=1e-3 * float(X.max()))


@pytest.mark.slow
def test_threads_add_no_copies_of_the_array():
    X = mw.datasets.parafac((400, 200, 75), 2, noise=0.01).X.values
    mw.cross_validate(mw.PARAFAC(2), X[:20, :20], cv=2)
    tracemalloc.start()
    with dask.config.set(num_workers=4):
        result = mw.cross_validate(mw.PARAFAC(2), X, cv=4)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.q2 > 0.999
    assert peak < 3 * X.nbytes
