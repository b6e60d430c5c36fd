import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask.preprocessing import AlignBatches

LENGTHS = 41, 50, 66
VARIABLES = ["left", "wave", "peak"]


def course(progress):
    return np.stack([1 - progress, np.sin(5 * progress), np.exp(-(((progress - 0.6) / 0.2) ** 2))])


def batches(paces=(0.7, 1, 1.4)):
    """One course, run at uneven paces."""
    values = np.full((3, 3, max(LENGTHS)), np.nan)
    for batch, length, pace in zip(values, LENGTHS, paces, strict=True):
        batch[:, :length] = course(np.linspace(0, 1, length) ** pace)
    coords = {"batch": list("abc"), "variable": VARIABLES, "time": 2.0 * np.arange(max(LENGTHS))}
    return xr.DataArray(values, coords, ("batch", "variable", "time"))


@pytest.mark.parametrize(("indicator", "tolerance"), [("left", 0.01), (None, 0.2)])
def test_batches_of_one_course_become_equal(indicator, tolerance):
    X = batches()
    step = AlignBatches(indicator=indicator).fit(X)
    aligned = step.transform(X)
    xr.testing.assert_allclose(step.reference_, X.sel(batch="b", drop=True)[:, :50])
    xr.testing.assert_allclose(aligned.sel(batch="b", drop=True), step.reference_)
    assert abs(aligned - step.reference_).max() < tolerance
    assert abs(aligned - step.reference_).mean() < tolerance / 5


@pytest.mark.parametrize("indicator", ["left", None])
def test_a_running_batch_reaches_only_so_far(indicator):
    X = batches()
    step = AlignBatches(indicator=indicator).fit(X)
    running = step.transform_running(X[2:, :, :33])
    n_reached = int(running[0, 0].count())
    assert n_reached == pytest.approx(49 * (32 / 65) ** 1.4 + 1, abs=1)
    assert running[..., n_reached:].isnull().all()
    assert_allclose(running[..., : n_reached - 1], step.transform(X[2:])[..., : n_reached - 1])


def test_time_is_spread_evenly_within_stages():
    reference = [[1, 1, 1, 2, 2, 2], [0, 1, 2, 3, 4, 5]]
    step = AlignBatches(indicator=0, clock=True).fit([reference])
    slow = np.array([[[1, 1, 1, 1, 1, 2, 2], [10, 11, 12, 13, 14, 15, 16]]])
    assert_allclose(step.transform(slow)[0, 1:], [[10, 12, 14, 15, 15.5, 16], [0, 2, 4, 5, 5.5, 6]])
    assert_allclose(step.transform_running(slow[..., :2])[0, 1], [10, 11, *[np.nan] * 4])
    assert_allclose(step.transform_running(slow[..., :6])[0, 1], [10, 12, 14, 15, np.nan, np.nan])


@given(seed=st.integers(0, 999), indicator=st.sampled_from(["left", None]), unit=st.sampled_from([1e-12, 1, 1e12]))
def test_order_unit_and_gaps(seed, indicator, unit):
    rng = np.random.default_rng(seed)
    X = batches(rng.uniform(0.6, 1.5, 3)) + rng.normal(0, 0.01, (3, 3, 66))
    X = X.where(rng.random(X.shape) > 0.05)
    settings = {"indicator": indicator, "reference": "b", "clock": True, "sample_dim": "batch"}
    aligned = AlignBatches("time", **settings).fit_transform(X)
    other = (unit * X).isel(time=rng.permutation(66), batch=[2, 0, 1]).transpose("time", "variable", "batch")
    twin = AlignBatches("time", **settings).fit_transform(other).transpose(*X.dims).sortby("batch")
    xr.testing.assert_allclose(twin.sel(variable=VARIABLES) / unit, aligned.sel(variable=VARIABLES))
    assert (aligned.sel(variable="clock").diff("time") >= 0).all()


@pytest.mark.parametrize(("indicator", "switch"), [("Tag01", "Tag01"), (None, "Tag10")])
def test_the_switches_of_nylon_come_together(real, tmp_path, indicator, switch):
    X = real("nylon").X
    mw.save(AlignBatches(indicator=indicator).fit(X), tmp_path / "step.zarr")
    aligned = mw.load(tmp_path / "step.zarr").transform(X)
    assert aligned.notnull().all()
    before, after = (array.sel(variable=switch)[:, :113].std("batch").max() for array in (X, aligned))
    assert after < before / 2


@pytest.mark.parametrize(
    ("step", "change", "message"),
    [
        (AlignBatches(), lambda X: X[:, 0], "three modes"),
        (AlignBatches("batch"), lambda X: X, "sample dim"),
        (AlignBatches(indicator="pH"), lambda X: X, "'left', 'wave'"),
        (AlignBatches(indicator="peak"), lambda X: X, "does not rise or fall"),
        (AlignBatches(reference="z"), lambda X: X, "'a', 'b', 'c'"),
        (AlignBatches(), lambda X: X.fillna(np.inf), "infinity"),
        (AlignBatches(), lambda X: X * np.nan, "0 measured times"),
        (AlignBatches(indicator="left"), lambda X: X.where((X.batch != "a") | (X["variable"] != "left")), "batch 'a'"),
    ],
)
def test_bad_input(step, change, message):
    with pytest.raises(mw.InputError, match=message):
        step.fit_transform(change(batches()))
