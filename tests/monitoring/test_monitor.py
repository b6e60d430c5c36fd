"""Whole samples against the limits of a Monitor."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask.preprocessing import MSC, NormalizeSamples
from tests.listed import ESTIMATORS
from tests.test_bad_input import fit, labelled, planted

N_GOOD = 25
MODELS = {
    "pca": lambda: mw.PCA(2),
    "parafac": lambda: mw.PARAFAC(2, n_starts=1),
    "tucker": lambda: mw.Tucker((2, 2, 2), n_starts=1),
    "npls": lambda: mw.NPLS(2),
}


def process(seed, n_samples=N_GOOD + 200):
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(n_samples, 2))
    signal = np.einsum("ir,jr,kr->ijk", scores, rng.normal(size=(6, 2)), rng.normal(size=(8, 2)))
    values = signal + 0.2 * signal.std() * rng.normal(size=signal.shape)
    X = xr.DataArray(values, {"variable": list("abcdef")}, ("batch", "variable", "time"))
    return X, scores @ [1, -0.5] + 0.1 * rng.normal(size=n_samples)


@pytest.mark.parametrize(
    "name", ["pca", "npls", *(pytest.param(n, marks=pytest.mark.slow) for n in ("parafac", "tucker"))]
)
def test_each_limit_flags_its_share_of_good_samples(name):
    shares = []
    for seed in range(20):
        X, y = process(seed)
        result = mw.Monitor(MODELS[name](), alpha=0.05).fit(X[:N_GOOD], y[:N_GOOD]).check(X[N_GOOD:])
        shares.append([(result.q > result.q_limit).mean(), (result.t2 > result.t2_limit).mean()])
    assert_allclose(np.mean(shares, axis=0), 0.055, atol=0.025)


@pytest.mark.parametrize("name", MODELS)
def test_a_fault_is_flagged_and_its_variable_contributes_most(name):
    X, y = process(0, N_GOOD + 2)
    monitor = mw.Monitor(MODELS[name]()).fit(X[:N_GOOD], y[:N_GOOD])
    new = X[N_GOOD:].copy()
    new[1, 3, 4:] += 1.5 * X.std()
    checked = monitor.check(new)
    assert checked.flagged.values.tolist() == [False, True]
    parts = monitor.contributions(new, "variable")
    assert parts.q[1].idxmax() == "d"
    assert parts.residual.sel(variable="d")[1] > 0
    assert monitor.contributions(new, "time").q[1].argmax("time") >= 4
    xr.testing.assert_allclose(parts[["q", "t2"]].sum("variable"), checked[["q", "t2"]])


def test_the_statistics_are_those_of_the_textbook():
    X, _ = process(1, N_GOOD + 5)
    good, new = (part.values.reshape(len(part), -1) for part in (X[:N_GOOD], X[N_GOOD:]))

    def by_numpy(training, samples):
        mean, spread = training.mean(axis=0), training.std(axis=0, ddof=1)
        _, singular_values, axes = np.linalg.svd((training - mean) / spread, full_matrices=False)
        scaled = (samples - mean) / spread
        scores = scaled @ axes[:2].T
        weighted = scores / (singular_values[:2] ** 2 / (len(training) - 1))
        return (scaled - scores @ axes[:2]) ** 2, scaled * (weighted @ axes[:2])

    monitor = mw.Monitor(mw.PCA(2, scale=True)).fit(X[:N_GOOD])
    parts = monitor.contributions(X[N_GOOD:])
    for name, expected in zip(("q", "t2"), by_numpy(good, new), strict=True):
        assert_allclose(parts[name].values.reshape(5, -1), expected, atol=1e-9)
    left_out = [np.sum(by_numpy(np.delete(good, row, 0), good[[row]]), axis=(1, 2)) for row in range(N_GOOD)]
    assert_allclose(monitor.left_out_[["q", "t2"]].to_array().T, left_out)


@pytest.mark.filterwarnings("ignore::mwdask.MwdaskWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_it_takes_every_model(name):
    X = labelled(planted())
    monitor = mw.Monitor(ESTIMATORS[name](), cv=3)
    monitor.fit(X, np.arange(12) % 2 if name == "nplsda" else X.sum(["emission", "time"]))
    spoilt = X[:2].copy()
    spoilt[1] += 3 * np.random.default_rng(0).normal(size=X[0].shape)
    checked = monitor.check(spoilt)
    assert checked.flagged.values.tolist() == [False, True]
    parts = monitor.contributions(spoilt).drop_vars("residual").sum(["emission", "time"])
    xr.testing.assert_allclose(parts, checked[list(parts)], rtol=1e-6)


@settings(max_examples=12)
@given(
    name=st.sampled_from(list(MODELS)),
    seed=st.integers(0, 99),
    gaps=st.sampled_from([0, 0.1]),
    scale=st.sampled_from([False, "variable"]),
    chunked=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::mwdask.DegeneracyWarning")
def test_neither_order_nor_unit_nor_chunks_change_a_verdict(name, seed, gaps, scale, chunked):
    X, y = process(seed, 16)
    rng = np.random.default_rng(seed)
    X = X.where(rng.random(X.shape) >= gaps).assign_coords(batch=np.arange(16), time=np.arange(8))
    model = MODELS[name]().set_params(center=True, scale=scale, sample_dim="batch")
    monitor = mw.Monitor(model, along="time", cv=3).fit(X[:12], y[:12])
    other = 1e6 * X.isel(variable=rng.permutation(6), time=rng.permutation(8)).transpose("time", "batch", "variable")
    twin = mw.Monitor(model, along="time", cv=3).fit(other[:, :12], y[:12])
    new = other[:, 12:].chunk(batch=2) if chunked else other[:, 12:]
    for ours, theirs in [(monitor.check(X[12:]), twin.check(new)), (monitor.follow(X[12:]), twin.follow(new))]:
        for measure in ("q", "t2"):
            ratios = [result[measure] / result[f"{measure}_limit"] for result in (ours, theirs)]
            xr.testing.assert_allclose(*ratios, rtol=5e-3, atol=1e-4)
    checked = monitor.check(X[12:])
    summed = monitor.contributions(X[12:]).sum(["variable", "time"])
    xr.testing.assert_allclose(summed[["q", "t2"]], checked[["q", "t2"]], rtol=1e-6)


def test_limits_fall_as_alpha_rises_and_need_no_new_fit():
    X, y = process(2, N_GOOD)
    monitor = mw.Monitor(mw.PLS(2)).fit(X, y)
    limits = []
    for alpha in np.geomspace(1e-4, 0.9, 40):
        result = monitor.set_params(alpha=alpha).check(X[:1])
        limits.append([result.q_limit, result.t2_limit, (result.upper - result.lower)[0]])
    assert (np.diff(limits, axis=0) <= 0).all()


def test_gaps_do_not_lower_q_and_an_empty_sample_is_flagged():
    X, _ = process(3)
    monitor = mw.Monitor(mw.PCA(2), cv=5).fit(X[:N_GOOD])
    new = X[N_GOOD:]
    holes = new.where(np.random.default_rng(0).random(new.shape) > 0.4)
    assert monitor.check(holes).q.values.mean() == pytest.approx(monitor.check(new).q.values.mean(), rel=0.06)
    with pytest.warns(mw.DataWarning, match="no cell is observed"):
        empty = monitor.check(new[0] * np.nan)
    assert empty.flagged.all() and empty.q.isnull().all()


def test_exact_data_flag_nothing_but_faults():
    X = labelled(planted((16, 7, 6), noise=0))
    monitor = mw.Monitor(mw.PCA(2, center=False), along="time").fit(X[:12])
    for result in (monitor.check(X[12:]), monitor.follow(X[12:])):
        assert (result.q <= result.q_limit).all()
    assert monitor.check(X[12:] + 1e-4).flagged.all()


@pytest.mark.parametrize("size", [1, 2, 20])
def test_a_bad_sample_among_the_good_is_named(size):
    X, _ = process(4, N_GOOD)
    X[7] += size * X.std().item() * np.random.default_rng(0).normal(size=X[0].shape)
    with pytest.warns(mw.DataWarning, match="batch 7 is far above"):
        mw.Monitor(mw.PCA(2)).fit(X)


def test_replicates_are_left_out_together():
    X, _ = process(5, 8)
    twice = xr.concat([X, X], "batch").assign_coords(origin=("batch", np.tile(np.arange(8), 2)))
    grouped = mw.Monitor(mw.PCA(2)).fit(twice, groups="origin")
    assert_allclose(grouped.left_out_.q[:8], mw.Monitor(mw.PCA(2)).fit(X).left_out_.q)


@pytest.mark.filterwarnings("ignore:the residual of sample")  # tecator has a few extreme spectra
@pytest.mark.parametrize(("name", "n_training", "size"), [("corn", 50, 8), ("tecator", 140, 12)])
def test_intervals_cover_their_share_of_real_samples(real, name, n_training, size):
    X, y = real(name).X, real(name).y
    covered = []
    for seed in range(8):
        order = np.random.default_rng(seed).permutation(len(X))
        good, new = np.sort(order[:n_training]), order[n_training:]
        result = mw.Monitor(mw.PLS(size), alpha=0.1).fit(X[good], y[good]).check(X[new])
        covered.append(((result.lower <= y[new]) & (y[new] <= result.upper)).mean())
    assert 0.85 <= np.mean(covered) <= 0.95


def test_a_noisy_spectrum_is_flagged(real):
    X, fat = real("tecator").X, real("tecator").y.sel(response="fat", drop=True)
    monitor = mw.Monitor(make_pipeline(MSC(), mw.PLS(10))).fit(X[:172], fat[:172])
    noisy = X[200] + np.random.default_rng(0).normal(0, 0.01, 100)
    assert monitor.check(noisy).flagged.all()
    assert monitor.check(X[172:]).flagged.mean() < 0.1


def test_a_model_without_scores_gets_intervals_alone():
    data = mw.datasets.fluorescence(8, 2).isel(emission=slice(None, None, 4), excitation=slice(None, None, 4))
    monitor = mw.Monitor(mw.SecondOrderCalibration(2, n_starts=1), cv=3).fit(data.X[:6], data.y[:6])
    result = monitor.check(data.X[6:])
    assert set(result) == {"prediction", "lower", "upper"}
    assert ((result.lower < data.y[6:]) & (data.y[6:] < result.upper)).all()
    with pytest.raises(mw.InputError, match="no contributions"):
        monitor.contributions(data.X)


def test_a_pipeline_may_end_in_a_model_of_scikit_learn():
    X, y = process(6, 30)
    regression = mw.Monitor(make_pipeline(mw.PCA(2), Ridge(1e-9)), cv=5).fit(X[:25], y[:25]).check(X[25:])
    xr.testing.assert_allclose(regression, mw.Monitor(mw.PCR(2), cv=5).fit(X[:25], y[:25]).check(X[25:]))
    classes = np.where(y > 0, "high", "low")
    classifier = mw.Monitor(make_pipeline(NormalizeSamples(), mw.PCA(2), LinearDiscriminantAnalysis()), cv=5)
    assert set(classifier.fit(X[:25], classes[:25]).check(X[25:]).prediction.values) <= {"high", "low"}


def test_tables_and_slabs_are_samples_too():
    X, y = process(7, 14)
    table = pd.DataFrame(X[:, 0].values, index=list("abcdefghijklmn"))
    checked = mw.Monitor(mw.PLS(2)).fit(table[:12], pd.Series(y, table.index)[11::-1]).check(table[12:])
    assert_allclose(checked.prediction, mw.PLS(2).fit(table[:12], y[:12]).predict(table[12:]))
    assert checked.get_index(checked.q.dims[0]).tolist() == ["m", "n"]
    slabs = [slab.values.T[: 6 + n % 3] for n, slab in enumerate(X)]
    monitor = mw.Monitor(mw.PARAFAC2(1, n_starts=1), cv=3).fit(slabs[:12])
    assert np.isfinite(monitor.check(slabs[12:]).q).all()


def test_it_stands_for_its_model():
    X = labelled(planted())
    monitor = fit(mw.Monitor(mw.PARAFAC(2), cv=3), X)
    assert mw.diagnostics.core_consistency(monitor, X) == mw.diagnostics.core_consistency(monitor.model_, X)
    assert "limit of Q" in monitor._repr_html_()


@pytest.mark.parametrize(
    ("monitor", "message"),
    [
        (mw.Monitor(mw.PCA(2), alpha=1), "between 0 and 1"),
        (mw.Monitor("pca"), "such as PCA"),
        (mw.Monitor(NormalizeSamples()), "such as PCA"),
        (mw.Monitor(mw.PLS(2)), "requires y"),
        (mw.Monitor(mw.SIMCA(2, target="a")), "leave out target"),
        (mw.Monitor(mw.PCA(2), along="sample"), "holds the batches"),
        (mw.Monitor(mw.PCA(2), along="age"), "not a mode"),
        (mw.Monitor(mw.PCA(2), cv=mw.Procrustes()), "no Procrustes"),
        (mw.Monitor(mw.PCA(2), cv=[(range(10), [10, 11])]), "at least 3"),
        (mw.Monitor(mw.PCA(6), cv=2), "fewer components"),
    ],
)
def test_wrong_settings(monitor, message):
    with pytest.raises(mw.InputError, match=message):
        monitor.fit(labelled(planted()))


def test_wrong_calls():
    X = labelled(planted())
    with pytest.raises(mw.InputError, match="call fit"):
        mw.Monitor(mw.PCA(2)).check(X)
    with pytest.raises(mw.InputError, match="rename"):
        mw.Monitor(mw.PCA(2)).fit(X.rename(time="q"))
    monitor = mw.Monitor(mw.PCA(2), cv=3).fit(X)
    with pytest.raises(mw.InputError, match="without along"):
        monitor.follow(X)
    with pytest.raises(mw.InputError, match="holds the samples"):
        monitor.contributions(X, "sample")
