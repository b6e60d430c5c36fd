import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression

import mwdask as mw
from mwdask.diagnostics import selectivity_ratio, vip


def one_analyte():
    """Only the variables b = 1 and c = 2 to 3 hold the analyte. A stronger interferent lies at b = 4."""
    rng = np.random.default_rng(0)
    y, interferent = rng.normal(size=(2, 60))
    X = xr.DataArray(0.1 * rng.normal(size=(60, 6, 5)), dims=("sample", "b", "c"))
    X[:, 1, 2:4] += y[:, None]
    X[:, 4] += 2 * interferent[:, None]
    return X, y


def test_vip_of_tecator(real):
    X, fat = real("tecator").X[:172], real("tecator").y.sel(response="fat")[:172]
    assert_allclose(vip(mw.PLS(5).fit(X, fat))[[0, 40, 99]], [1.2656, 1.6352, 1.3054], atol=5e-5)


def test_both_follow_their_definitions():
    X, y = one_analyte()
    matrix = X.values.reshape(60, -1)
    peer = PLSRegression(3).fit(matrix, y)
    explained = (peer.x_scores_**2).sum(axis=0) * peer.y_loadings_[0] ** 2
    model = mw.PLS(3, scale=True).fit(X, y)
    assert_allclose(vip(model).values.ravel(), np.sqrt(30 * peer.x_weights_**2 @ explained / explained.sum()))

    centred = matrix - matrix.mean(axis=0)
    target = centred @ peer.coef_[0]
    projected = np.outer(target, target @ centred) / (target @ target)
    expected = (projected**2).sum(axis=0) / ((centred - projected) ** 2).sum(axis=0)
    assert_allclose(selectivity_ratio(model, X).values.ravel(), expected)
    assert_allclose(selectivity_ratio(model, X.chunk(sample=25).transpose("c", ...)).values.ravel(), expected)


@pytest.mark.parametrize("model", [mw.PLS(2), mw.NPLS(2), mw.PCR(2), mw.DiscriminantAnalysis(mw.NPLS(2))])
def test_the_analyte_stands_out(model):
    X, y = one_analyte()
    X[:, 0, 0] = np.nan
    X[:, 0, 1] = 3.3
    X[::7, 1, 2] = np.nan
    model.fit(X, y > 0 if isinstance(model, mw.DiscriminantAnalysis) else y)
    importance = vip(model)
    assert np.isnan(importance[0, 0])
    assert float((importance**2).mean()) == pytest.approx(1)
    assert set(np.flatnonzero(vip(model, "b") > 0.5)) <= {1, 4}  # the model needs the interferent to correct for it
    assert importance[1, 3] > 2
    ratios = selectivity_ratio(model, X).values.reshape(6, 5, -1)[..., 0]
    assert np.argwhere(ratios > 1).tolist() == [[1, 2], [1, 3]]
    assert np.isnan(ratios[0, 0]) and ratios[0, 1] == 0


def test_other_models():
    X, y = one_analyte()
    on_scores = mw.ScoreRegression(mw.PARAFAC(2)).fit(X, y)
    assert selectivity_ratio(on_scores, X)[1, 2] > 10
    with pytest.raises(mw.InputError, match="use selectivity_ratio"):
        vip(on_scores)
    with pytest.raises(mw.InputError, match="needs a regression"):
        selectivity_ratio(on_scores.model_, X)


def test_outliers_of_a_regression():
    X, y = one_analyte()
    X[5] += np.random.default_rng(1).normal(size=(6, 5))
    assert mw.diagnostics.outliers(mw.PLS(2).fit(X, y), X)["label"][0] == 5
