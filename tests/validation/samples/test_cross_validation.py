"""`cross_validate` for regressions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mwdask as mw
from mwdask.preprocessing import MSC, SNV, SavitzkyGolay
from tests.regression.slow import by_hand, planted, with_gaps

FOLDS = np.array_split(np.arange(30), 4)


@pytest.mark.parametrize("kind", [mw.PLS, mw.PCR, mw.NPLS])
@pytest.mark.parametrize("settings", [{}, {"center": False}, {"scale": True}, {"scale": 1}, {"center": (0, 1)}])
@pytest.mark.parametrize("gaps", ["", "X", "y"])
@pytest.mark.sampled
def test_all_folds_at_once_equal_a_fit_for_each(kind, settings, gaps):
    X, y = planted((30, 9, 8), (2,), noise=0.5)
    X[3, 0, 0] = np.nan if gaps == "X" else X[3, 0, 0]
    y[[2, 11], [0, 1]] = np.nan if gaps == "y" else 5
    result, expected = (
        mw.cross_validate(kind(3, **settings), X, y, cv=4),
        by_hand(kind(3, **settings), X, y, FOLDS),
    )
    assert_allclose(result.prediction, expected, rtol=1e-7)
    press = np.nansum((expected - y) ** 2, axis=0)
    assert_allclose(result.press, press)
    assert_allclose(result.q2, 1 - press / np.nansum((y - np.nanmean(y, axis=0)) ** 2, axis=0))
    assert_allclose(result.rmsecv, np.sqrt(np.nanmean((expected - y) ** 2, axis=0)))


MODELS = {
    "pls": mw.PLS(3, scale=True),
    "pcr": mw.PCR(3),
    "npls": mw.NPLS(3),
    "covariates": mw.CovariatesRegression(mw.Tucker((2, 2, 2)), beta=0.3, n_starts=1),
    "scores": mw.ScoreRegression(mw.Tucker((2, 2, 2), center=True, n_starts=1)),
    "row steps": make_pipeline(SavitzkyGolay(5, 2, 1), SNV(), mw.NPLS(3)),
    "learning steps": make_pipeline(SNV(), MSC(), mw.PLS(3)),
    "selected variables": make_pipeline(StandardScaler(), SelectKBest(f_regression, k=5), mw.PLS(2)),
    "foreign": make_pipeline(SNV(), Ridge()),
    "search": mw.GridSearch(mw.PLS(), {"n_components": [1, 2, 3], "scale": [False, True]}, cv=3),
}


def data_for(name, X):
    return X.reshape(len(X), -1) if name in ("selected variables", "foreign") else X


@pytest.mark.parametrize("name", MODELS)
def test_no_prediction_has_seen_its_sample(name):
    X, y = planted((30, 9, 8), noise=0.5)
    X = data_for(name, X)
    first = mw.cross_validate(MODELS[name], X, y, cv=4).prediction
    assert_allclose(first, by_hand(MODELS[name], X, y, FOLDS), rtol=1e-7)
    y[:8], X[1:8] = -50 * y[:8], 9 * X[1:8]
    assert_allclose(mw.cross_validate(MODELS[name], X, y, cv=4).prediction[0], first[0], rtol=1e-9)


@pytest.mark.parametrize("name", [*MODELS, "procrustes", "procrustes pipeline", "gaps"])
def test_a_shuffled_y_cannot_be_predicted(name):
    X, y = planted((30, 12, 10), noise=1)
    model = MODELS.get(name, MODELS["row steps" if "pipeline" in name else "pls"])
    X, cv = with_gaps(X, 0.05) if name == "gaps" else X, mw.Procrustes() if "procrustes" in name else 4
    shuffled = [np.random.default_rng(seed).permutation(y) for seed in range(4)]
    assert np.mean([mw.cross_validate(model, data_for(name, X), other, cv).q2 for other in shuffled]) < 0.05


@pytest.mark.parametrize("model", [mw.PLS(2, scale=True), mw.CovariatesRegression(n_starts=1)])
def test_weights_reach_the_folds_and_the_errors(model):
    X, y = planted(noise=0.5)
    weights = np.linspace(0.5, 2, 30)
    result = mw.cross_validate(model, X, y, cv=4, weights={0: weights})
    expected = model.fit(X[8:], y[8:], {0: weights[8:]}).predict(X[:8])
    assert_allclose(result.prediction[:8], expected, rtol=1e-6)
    assert result.press == pytest.approx(weights @ (result.prediction.values - y) ** 2)


def test_a_zero_weight_hides_a_cell_and_a_missing_y_a_sample():
    X, y = planted()
    holes = with_gaps(X, 0.02)
    hidden = mw.cross_validate(mw.PLS(2), np.nan_to_num(holes, nan=1e9), y, 3, weights=~np.isnan(holes))
    assert_allclose(hidden.prediction, mw.cross_validate(mw.PLS(2), holes, y, 3).prediction)
    with pytest.warns(mw.DataWarning, match="y is missing"):
        result = mw.cross_validate(mw.PLS(2), X, np.where(np.arange(30) < 3, np.nan, y), "loo")
    assert result.q2 == pytest.approx(mw.cross_validate(mw.PLS(2), X[3:], y[3:], "loo").q2.item())


@pytest.mark.parametrize("model", [mw.PLS(6), mw.PCR(6), mw.NPLS(6), make_pipeline(MSC(), mw.PLS(6))])
def test_more_components_than_a_fold_has_samples(model):
    with pytest.warns(mw.DataWarning, match="zero"):
        assert np.isfinite(mw.cross_validate(model, *planted((8, 7, 6)), cv=2).prediction).all()


def test_a_step_that_takes_another_dim_for_the_samples_is_refused():
    data = mw.datasets.fluorescence(12).isel(emission=slice(None, None, 5), excitation=slice(None, None, 3))
    X, snv = data.X.transpose(..., "sample"), mw.preprocessing.SNV
    with pytest.raises(mw.InputError, match="same sample_dim"):
        mw.cross_validate(make_pipeline(snv(), mw.PLS(sample_dim="sample")), X, data.y, cv=3)
    named = mw.cross_validate(make_pipeline(mw.PCA(3, sample_dim="sample"), mw.PLS()), X, data.y, cv=3)
    assert_allclose(named.press, mw.cross_validate(make_pipeline(mw.PCA(3), mw.PLS()), data.X, data.y, cv=3).press)
