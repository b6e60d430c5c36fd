"""Published and independently recomputed values on real data, with default settings."""

import numpy as np
import pytest

import mwdask as mw
from mwdask.diagnostics import congruence, core_consistency


def percent(model):
    return 100 * model.explained_


def cut_scatter(X):
    return X.where((X.emission >= X.excitation + 15) & (abs(X.emission - 2 * X.excitation) >= 15))


def best_correlations(model, y):
    scores = model.factors_[0].values
    return np.corrcoef(scores.T, y.T)[: scores.shape[1], scores.shape[1] :].max(axis=0)


def test_amino_parafac(real):
    X, y = real("amino").X, real("amino").y
    models = [mw.PARAFAC(rank).fit(X) for rank in (1, 2, 3, 4)]
    assert [percent(model) for model in models[:3]] == pytest.approx([64.390, 86.774, 99.937], abs=6e-4)
    assert models[2].loss_ == pytest.approx(1445109.78, rel=1e-6)
    assert core_consistency(models[2], X) == pytest.approx(99.8, abs=0.06)
    assert core_consistency(models[3], X) < 0
    assert best_correlations(models[2], y) == pytest.approx([0.9998, 0.9998, 0.9982], abs=1e-4)


def test_amino_non_negative_and_tucker(real):
    X = real("amino").X
    assert mw.PARAFAC(3, constraints="nonneg").fit(X).loss_ == pytest.approx(1455814.02, rel=1e-6)
    assert percent(mw.Tucker((3, 3, 3)).fit(X)) == pytest.approx(99.9402, abs=5e-5)


def test_bread(real):
    X = real("bread").X
    two, three = (mw.PARAFAC(rank, center=True).fit(X) for rank in (2, 3))
    assert percent(two) == pytest.approx(49.221, abs=5e-4)
    assert core_consistency(two, X) == pytest.approx(100, abs=0.5)
    assert core_consistency(three, X) < 50
    assert percent(mw.Tucker((3, 2, 2), center=True).fit(X)) == pytest.approx(50.150, abs=5e-4)


@pytest.mark.parametrize("n_starts", [None, 1])
def test_sugar_with_its_scatter_cut(real, n_starts):
    with pytest.warns(mw.DegeneracyWarning, match="no sample has"):  # one emits at 304 nm on excitation at 340 nm
        model = mw.PARAFAC(4, constraints="nonneg", n_starts=n_starts).fit(cut_scatter(real("sugar").X))
    assert model.loss_ == pytest.approx(19236266.5, rel=1e-6)


def test_girls(real):
    model = mw.Tucker((3, 3, 2), center="girl", scale="variable").fit(real("girls").X)
    assert percent(model) == pytest.approx(77.085, abs=5e-4)


@pytest.mark.parametrize(("ranks", "explained"), [((4, 2, 3), 36.287), ((3, 3, 3), 41.054)])
def test_dupont(real, ranks, explained):
    with pytest.warns(mw.DataWarning, match="43 of"):
        model = mw.Tucker(ranks, center=True, scale=True).fit(real("dupont").X)
    assert percent(model) == pytest.approx(explained, abs=5e-4)


def test_tv_is_degenerate_at_three_components(real):
    settings = {"center": ["programme", "scale"], "scale": "student"}
    assert congruence(mw.PARAFAC(2, **settings).fit(real("tv").X)).min() > -0.85
    with pytest.warns(mw.DegeneracyWarning):
        model = mw.PARAFAC(3, **settings).fit(real("tv").X)
    assert congruence(model).min() < -0.98


@pytest.mark.slow
def test_the_number_of_components(real):
    amino = mw.select_components(mw.PARAFAC(), real("amino").X, max_components=6)
    assert amino.n_components == 3
    assert amino.model.loss_ == pytest.approx(1445109.78, rel=1e-6)
    assert "Screening found scatter" in amino.reason
    assert mw.select_components(mw.PARAFAC(center=True), real("bread").X, max_components=5).n_components == 2
