"""Whatever depends on order goes by the coordinate, and not by the position in the array."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask import constraints as c
from mwdask.preprocessing import SavitzkyGolay

X = mw.datasets.fluorescence(8, 2, noise=0.3).X.isel(emission=slice(None, None, 3), excitation=slice(None, None, 4))
ORDERS = {"descending": np.arange(17)[::-1], "unsorted": np.random.default_rng(0).permutation(17)}


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize(
    "constraint",
    [
        "unimodal",
        "increasing",
        "decreasing",
        "symmetric",
        c.Smooth(5),
        ["unimodal", "nonneg", "smooth"],
        c.Soft("increasing"),
        c.Decreasing(labels=[420.0, 396.0, 408.0, 384.0, 372.0, 360.0]),
    ],
    ids=repr,
)
def test_shapes(constraint, order):
    gappy = X.where((X.emission != 336) | (X.excitation > 300))
    model = mw.PARAFAC(1, constraints={"emission": constraint, "sample": "nonneg", "excitation": "nonneg"})
    expected = model.fit(gappy).factors_["emission"]
    assert_allclose(model.fit(gappy.isel(emission=order)).factors_["emission"].sortby("emission"), expected, atol=1e-4)


@pytest.mark.parametrize("zone", [None, "Europe/Copenhagen"])
def test_scores_rise_with_their_dates(zone):
    dated = X.assign_coords(sample=pd.date_range("2020-01-01", periods=8, tz=zone))[[3, 0, 7, 5, 1, 2, 6, 4]]
    scores = mw.PARAFAC(1, constraints={"sample": "increasing"}).fit(dated).factors_["sample"]
    assert (scores.sortby("sample").diff("sample") >= 0).all()


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_savitzky_golay(derivative, order, tmp_path):
    step = SavitzkyGolay(derivative=derivative, dim="emission")
    expected = step.fit_transform(X).isel(emission=order)
    xr.testing.assert_allclose(step.fit_transform(X.isel(emission=order)), expected)
    mw.save(step, tmp_path / "step.zarr")
    xr.testing.assert_allclose(mw.load(tmp_path / "step.zarr").transform(X), expected)


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
def test_a_stored_step_without_its_steps_runs_along_the_array(order, tmp_path):
    """As those of store format 1 do, whose later models were fitted to that result."""
    reordered = X.isel(emission=order)
    step = SavitzkyGolay(derivative=1, dim="emission").fit(reordered)
    step._learnt = {}
    mw.save(step, tmp_path / "step.zarr")
    by_position = SavitzkyGolay(derivative=1, dim=1).fit_transform(reordered.values)
    assert_allclose(mw.load(tmp_path / "step.zarr").transform(reordered), by_position, atol=1e-12)
