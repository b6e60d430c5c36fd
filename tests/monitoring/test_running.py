"""Batches as they run."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask.preprocessing import SNV, AlignBatches, Autoscale, NormalizeSamples, SavitzkyGolay
from tests.monitoring.test_monitor import MODELS, N_GOOD, process

FOLLOWERS = MODELS | {
    "pls": lambda: mw.PLS(2, scale=True),
    "covariates": lambda: mw.CovariatesRegression(mw.Tucker((2, 2, 2)), n_starts=1),
    "scores": lambda: mw.ScoreRegression(mw.PARAFAC(2, center=True, n_starts=1)),
    "pipeline": lambda: make_pipeline(SNV("variable"), Autoscale(), mw.PCA(2)),
}


@pytest.mark.parametrize("name", FOLLOWERS)
def test_each_time_is_the_model_on_a_batch_whose_future_is_missing(name):
    X, y = process(0, 15)
    monitor = mw.Monitor(FOLLOWERS[name](), along="time", cv=3).fit(X[:12], y[:12])
    new = X[12:].copy()
    new[0, 2, 1] = np.nan
    followed = monitor.follow(new)
    for time in (0, 3, 7):
        so_far = new.where(new.time <= time)
        assert_allclose(followed.scores[:, time], monitor.model_.transform(so_far), rtol=1e-6, atol=1e-7)
        residuals = monitor.contributions(so_far).residual[:, :, time]
        assert_allclose(followed.q[:, time], 6 * (residuals**2).mean("variable"), rtol=1e-6)
        if "prediction" in followed:
            assert_allclose(followed.prediction[:, time], monitor.model_.predict(so_far), rtol=1e-6)
    checked = monitor.check(new)
    for name in set(checked) & {"t2", "t2_limit", "lower", "upper"}:
        assert_allclose(followed[name].isel(time=-1), checked[name], rtol=1e-6)
    assert_allclose(monitor.contributions(new, "time", running=True).q, followed.q)


def test_a_short_batch_is_the_start_of_a_long_one():
    X, _ = process(1, 14)
    X = X.assign_coords(time=0.5 * np.arange(8))
    monitor = mw.Monitor(mw.PCA(2), along="time", cv=3).fit(X[:12])
    start = monitor.follow(X[12:]).isel(time=slice(3))
    xr.testing.assert_allclose(monitor.follow(X[12:, :, 2::-1]), start)
    xr.testing.assert_allclose(monitor.follow(X.values[12:, :, :3]), start)
    xr.testing.assert_allclose(monitor.follow(X[12, :, :3]), start.isel(batch=[0]))
    padded = monitor.follow(X[12:].where(X.time < 1.5)).isel(time=slice(3, None))
    assert padded.q.isnull().all() and padded.scores.isnull().all() and not padded.flagged.any()
    with pytest.raises(mw.InputError, match="good batches lack"):
        monitor.follow(X[12:].assign_coords(time=X.time + 0.1))
    with pytest.raises(mw.InputError, match="cut it"):
        monitor.follow(np.ones((1, 6, 9)))
    with pytest.raises(mw.InputError, match="infinity"):
        monitor.follow(np.full((1, 6, 2), np.inf))


def test_each_time_has_its_share_of_alarms_and_intervals_narrow():
    shares = []
    for seed in range(8):
        X, y = process(seed)
        monitor = mw.Monitor(mw.PLS(2), along="time", alpha=0.1).fit(X[:N_GOOD], y[:N_GOOD])
        result = monitor.follow(X[N_GOOD:])
        truth = y[N_GOOD:, None]
        outside = (truth < result.lower) | (truth > result.upper)
        shares.append([(result.q > result.q_limit).mean(), (result.t2 > result.t2_limit).mean(), outside.mean()])
        width = (result.upper - result.lower).mean("batch")
        assert width[-1] < width[0]
    assert_allclose(np.mean(shares, axis=0), 0.1, atol=0.035)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (make_pipeline(NormalizeSamples(), mw.PCA(2)), "NormalizeSamples needs later times"),
        (make_pipeline(SavitzkyGolay(), mw.PCA(2)), "SavitzkyGolay needs later times"),
        (mw.PARAFAC(2, center="time"), "not known while it runs"),
        (mw.PARAFAC2(1, varying="time", n_starts=1), "profile of its own"),
    ],
)
def test_what_needs_the_future_is_refused(model, message):
    with pytest.raises(mw.InputError, match=message):
        mw.Monitor(model, along="time", cv=3).fit(process(0, 12)[0])


@pytest.mark.filterwarnings("ignore:.*constant:mwdask.DataWarning")
def test_dupont(real):
    X = real("dupont").X.assign_coords(batch=np.arange(1, 56), time=np.arange(1, 101))
    monitor = mw.Monitor(mw.PCA(3, scale=True), along="time").fit(X[:36])
    assert monitor.model_.explained_ == pytest.approx(0.5675, abs=5e-5)
    assert monitor.check(X).t2_limit == pytest.approx(14.509, abs=5e-4)
    batch = monitor.follow(X.sel(batch=49)).squeeze()
    assert batch.time[batch.q > batch.q_limit].values.tolist() == list(range(57, 66))
    assert batch.time[batch.flagged][0] == 57
    left_out = monitor.set_params(alpha=0.05).left_out_
    assert (left_out.q > left_out.q_limit).sum() <= 5


@pytest.mark.filterwarnings("ignore::mwdask.DataWarning")
@pytest.mark.parametrize("indicator", [None, "Tag01"])
def test_nylon_is_followed_after_aligning(real, indicator, tmp_path):
    X = real("nylon").X
    model = make_pipeline(AlignBatches(indicator=indicator), mw.PCA(2, scale=True))
    mw.save(mw.Monitor(model, along="time", cv=5).fit(X[:40]), tmp_path / "nylon.zarr")
    monitor = mw.load(tmp_path / "nylon.zarr")
    running = X[40:46, :, :60].copy()
    running.loc[{"variable": "Tag03"}][0, 50:] += 300
    result = monitor.follow(running)
    assert 50 < result.sizes["time"] < 70
    assert result.flagged[0, 53:59].all() and not result.flagged[0, 45:50].any()
    assert result.flagged[1:].mean() < 0.1
    assert monitor.contributions(running, "variable", running=True).q[0].idxmax() == "Tag03"


def test_a_classifier_is_followed_without_predictions():
    X, y = process(0, 14)
    monitor = mw.Monitor(mw.DiscriminantAnalysis(), along="time", cv=3).fit(X, y > 0)
    assert set(monitor.follow(X[:2])) == {"q", "t2", "q_limit", "t2_limit", "flagged", "scores"}
