import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

import mwdask as mw
from tests.regression.slow import planted, with_gaps

NUMBERS = ["loss_", "explained_", "n_iter_", "converged_"]


def test_it_shows_the_results_of_its_decomposition():
    model = mw.ScoreRegression(mw.Tucker(2, n_starts=2)).fit(*planted())
    decomposition = model.model_
    for name in NUMBERS:
        assert getattr(model, name) == getattr(decomposition, name)
    xr.testing.assert_identical(model.core_, decomposition.core_)
    xr.testing.assert_identical(model.factors_[1], decomposition.factors_[1])
    pd.testing.assert_frame_equal(model.starts_, decomposition.starts_)


@pytest.mark.parametrize("name", [*NUMBERS, "core_", "factors_", "starts_"])
def test_those_results_need_a_fit(name):
    with pytest.raises(NotFittedError):
        getattr(mw.ScoreRegression(), name)


@pytest.mark.parametrize("model", [mw.PARAFAC(3, center=True), mw.Tucker((3, 3, 3), center=True), mw.PCA(3)])
def test_regression_on_scores_predicts_planted_truth(model):
    X, Y = planted(responses=(2, 2), noise=0)
    known = Y[:24].copy()
    known[:4], known[5, 0] = np.nan, np.nan
    fitted = mw.ScoreRegression(model).fit(X[:24], known)
    assert_allclose(fitted.predict(with_gaps(X[24:], 0.2)), Y[24:], atol=1e-6)
    assert fitted.explained_y_ == pytest.approx(1)
    assert fitted.factors_[0].shape == (24, 3)


def test_regression_on_principal_components_is_pcr():
    X, y = planted(noise=0.5)
    assert_allclose(mw.ScoreRegression(mw.PCA(2)).fit(X, y).predict(X), mw.PCR(2).fit(X, y).predict(X))


@pytest.mark.parametrize("container", [list, lambda slabs: dict(enumerate(slabs))])
def test_parafac2_scores_of_slabs_that_differ_in_length(container):
    rng = np.random.default_rng(0)
    amounts = rng.uniform(0.5, 2, (14, 2))
    spectra = rng.random((6, 2))
    slabs = [np.linalg.qr(rng.standard_normal((8 + k % 3, 2)))[0] * amounts[k] @ spectra.T for k in range(14)]
    y = amounts[:, 0]
    model = mw.ScoreRegression(mw.PARAFAC2(2, constraints={0: "nonneg"}, n_starts=3)).fit(container(slabs[:10]), y[:10])
    np.testing.assert_allclose(model.predict(container(slabs[10:])), y[10:], rtol=1e-3)
    assert model.score(container(slabs[10:]), y[10:]) > 0.999
    assert mw.cross_validate(model, container(slabs), y, cv=2).q2 > 0.999
    assert mw.select_components(model, container(slabs), y, max_components=2, cv=2).n_components == 2
    assert mw.GridSearch(model, {"model__n_components": [2]}, cv=2).fit(container(slabs), y).results_.q2 > 0.999
