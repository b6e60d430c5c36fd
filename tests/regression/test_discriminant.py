"""Classifiers: fitting, validation and the choice of components."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cross_decomposition import PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score, confusion_matrix
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask.preprocessing import MSC

NAMES = np.array(["oak", "=pine", "<b>elm"])


def three_classes(seed=0, sizes=(14, 10, 8), noise=0.6):
    """The samples are sorted by class."""
    rng = np.random.default_rng(seed)
    codes = np.repeat([0, 1, 2], sizes)
    scores = np.array([[2, 0], [-1, 2], [-1, -2]])[codes] + noise * rng.normal(size=(len(codes), 2))
    values = np.einsum("ir,jr,kr->ijk", scores, rng.normal(size=(6, 2)), rng.normal(size=(5, 2)))
    labels = {"sample": [f"s{n}" for n in range(len(codes))]}
    X = xr.DataArray(values + 0.3 * rng.normal(size=values.shape), labels, ("sample", "b", "c"))
    return X, pd.Series(NAMES[codes], labels["sample"])


def test_it_is_pls_on_indicators():
    X, y = three_classes()
    is_oak = y == "oak"
    model = mw.DiscriminantAnalysis(mw.PLS(3)).fit(X, is_oak[::-1])
    unfolded = X.values.reshape(len(X), -1)
    expected = PLSRegression(3, scale=False).fit(unfolded, is_oak.astype(float)).predict(unfolded)
    assert_allclose(model.predict_indicators(X).sel({"class": True}), expected)
    assert_array_equal(model.predict(X), expected > 0.5)
    assert model.score(X, is_oak[::-1]) == np.mean((expected > 0.5) == is_oak)


@pytest.mark.parametrize(
    "model",
    [
        mw.DiscriminantAnalysis(mw.NPLS(2)),
        mw.DiscriminantAnalysis(mw.ScoreRegression(mw.PARAFAC(2, n_starts=1))),
        make_pipeline(mw.PARAFAC(2, n_starts=1), LinearDiscriminantAnalysis()),
        make_pipeline(mw.DiscriminantAnalysis(), LinearDiscriminantAnalysis()),
    ],
)
def test_validation_agrees_with_scikit_learn(model):
    X, y = three_classes(noise=1.2)
    result = mw.cross_validate(model, X, y[::-1], cv=StratifiedKFold(4))
    expected = cross_val_predict(model, X.values, y.to_numpy(), cv=StratifiedKFold(4))
    assert_array_equal(result.prediction, expected)
    assert_array_equal(result.confusion, confusion_matrix(y, expected))
    assert result.accuracy == np.mean(expected == y)
    assert result.balanced_accuracy == pytest.approx(balanced_accuracy_score(y, expected))
    assert result.specificity.sel({"class": "oak"}) == pytest.approx(np.mean(expected[y != "oak"] != "oak"))
    assert 0.7 < result.accuracy < 1


@settings(max_examples=15)
@given(
    sizes=st.tuples(*[st.integers(4, 12)] * 3),
    n_segments=st.integers(2, 5),
    grouped=st.booleans(),
    gaps=st.sampled_from([0, 0.05]),
)
def test_a_selection_has_the_validation_of_its_choice(sizes, n_segments, grouped, gaps):
    """No segment may take a whole class, which would be a warning."""
    X, y = three_classes(sum(sizes), sizes, noise=1)
    X = X.where(np.random.default_rng(0).random(X.shape) >= gaps)
    groups = [f"{name} {n // 2}" for n, name in enumerate(y)] if grouped else None
    choice = mw.select_components(mw.DiscriminantAnalysis(), X, y, max_components=2, cv=n_segments, groups=groups)
    result = mw.cross_validate(choice, X, y, cv=n_segments, groups=groups)
    xr.testing.assert_equal(choice.confusion, result.confusion)
    assert_array_equal(result.confusion.sum("predicted_class").sel(true_class=NAMES), sizes)


def test_three_classes_need_two_components(tmp_path):
    X, y = three_classes()
    choice = mw.select_components(mw.DiscriminantAnalysis(mw.NPLS()), X, y, max_components=5)
    assert choice.n_components == choice.model.regression.n_components == 2
    mw.save(choice, tmp_path / "choice.zarr")
    assert repr(mw.load(tmp_path / "choice.zarr")) == repr(choice)

    search = mw.GridSearch(mw.DiscriminantAnalysis(mw.NPLS()), {"regression__n_components": [1, 2]}, cv=3)
    assert search.fit(X, y).best_params_ == {"regression__n_components": 2}
    assert_array_equal(search.predict(X), y)
    assert mw.cross_validate(search, X, y, cv=3).accuracy > 0.9


def test_replicates_flatter_unless_they_are_grouped():
    rng = np.random.default_rng(0)
    X, y, groups = np.tile(rng.normal(size=(20, 60)), (2, 1)), np.tile(["a", "b"], 20), np.tile(np.arange(20), 2)
    model = mw.DiscriminantAnalysis(mw.PLS(5))
    assert mw.cross_validate(model, X, y).accuracy > 0.95
    assert mw.cross_validate(model, X, y, groups=groups).accuracy < 0.7


def test_fat_and_lean_meat(real):
    X, fat = real("tecator").X, real("tecator").y.sel(response="fat")
    choice = mw.select_components(make_pipeline(MSC(), mw.DiscriminantAnalysis()), X, np.where(fat > 20, "fat", "lean"))
    assert np.trace(choice.confusion) / len(X) > 0.9  # the larger class holds 0.64


@pytest.mark.parametrize("classifies", [True, False])
def test_a_choice_on_pure_noise_is_seldom_settled(classifies):
    choices = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(40, 20)), rng.normal(size=40)
        if classifies:
            choices.append(mw.select_components(mw.DiscriminantAnalysis(), X, np.where(y > 0, "a", "b")))
        else:
            choices.append(mw.select_components(mw.PLS(), X, y))
    doubted = [choice for choice in choices if not choice.settled]
    assert len(doubted) >= 27
    assert all(choice.reason.startswith("The choice is not settled: the model does not") for choice in doubted)


def test_a_choice_is_settled_unless_it_is_the_largest_tried():
    X, y = three_classes()
    assert mw.select_components(mw.DiscriminantAnalysis(), X, y).settled
    at_limit = mw.select_components(mw.DiscriminantAnalysis(), X, y, max_components=2)
    assert not at_limit.settled
    assert "raise max_components" in at_limit.reason


@pytest.mark.parametrize("twin", ["red ros\u00e9 ", "red\u00a0ros\u00e9", "red rose\u0301"])
def test_classes_that_look_alike_stay_apart_with_a_warning(twin):
    X, y = three_classes()
    y = y.replace({"oak": "red ros\u00e9", "=pine": twin})
    with pytest.warns(mw.DataWarning, match="look alike"):
        assert set(mw.DiscriminantAnalysis().fit(X, y).classes_) == set(y)


def test_missing_classes_and_empty_samples():
    X, y = three_classes()
    with pytest.warns(mw.DataWarning, match="'s3'"):
        result = mw.cross_validate(mw.DiscriminantAnalysis(), X, y.where(y.index != "s3"), cv=3)
    assert result.confusion.sum() == len(X) - 1
    assert pd.isna(result.prediction.sel(sample="s3").item())
    with pytest.warns(mw.DataWarning, match="no cell"):
        assert mw.DiscriminantAnalysis().fit(X.values, y.to_numpy()).predict(X.values[:1] * np.nan)[0] is None
    with pytest.warns(mw.DataWarning, match="every sample of the class 'rare'"):
        mw.cross_validate(mw.DiscriminantAnalysis(), X, y.where(y.index != "s3", "rare"), cv=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: mw.DiscriminantAnalysis().fit(X, None), "give the classes"),
        (lambda X, y: mw.DiscriminantAnalysis().fit(X, ["a"] * len(X)), "SIMCA"),
        (lambda X, y: mw.DiscriminantAnalysis().fit(X, [""] * len(X)), "blank for every sample"),
        (lambda X, y: mw.DiscriminantAnalysis().fit(X, X.values[:, 0, 0]), "continuous"),
        (lambda X, y: mw.DiscriminantAnalysis().fit(X, y[1:]), "lacks the labels 's0'"),
        (lambda X, y: mw.DiscriminantAnalysis().fit(X.rename(b="class"), y), "rename"),
        (lambda X, y: mw.DiscriminantAnalysis(mw.PCA()).fit(X, y), "such as PLS"),
        (lambda X, y: mw.cross_validate(mw.DiscriminantAnalysis(), X, y, cv=mw.Procrustes()), "number of segments"),
        (lambda X, y: mw.select_components(make_pipeline(mw.PCA(), LinearDiscriminantAnalysis()), X, y), "GridSearch"),
        (lambda X, y: mw.jackknife(mw.DiscriminantAnalysis(), X, y), "pass its regression"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mw.InputError, match=message):
        call(*three_classes())
