"""Each kind of dirt is planted alone, and must be found where it is."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask.preprocessing import Mask, RemoveScatter, RemoveSpikes


def clean(n=30, **options):
    return mw.datasets.fluorescence(n, 3, **options).X


def peak(X, emission, excitation, width=12):
    return np.exp(-(((X.emission - emission) / width) ** 2) - ((X.excitation - excitation) / width) ** 2)


def with_scatter(X, width):
    raman = 1 / (1 / X.excitation - 3400e-7)
    heights = xr.DataArray(np.random.default_rng(0).uniform(1, 3, len(X)), dims="sample")
    ridges = 10 * np.exp(-0.5 * ((X.emission - X.excitation) / width) ** 2)
    return X + heights * (ridges + 0.2 * np.exp(-0.5 * ((X.emission - raman) / width) ** 2))


def kinds(screening):
    return set(screening.findings["kind"])


def prepared(screening, X):
    return make_pipeline(*screening.steps).transform(X)


@settings(max_examples=8)
@given(st.integers(10, 40), st.sampled_from([0, 0.01, 0.2]), st.sampled_from([0, 0.2]), st.integers(0, 100))
def test_clean_data_are_left_alone(n, noise, missing, seed):
    screening = mw.screen(clean(n, noise=noise, missing=missing, random_state=seed)[:, ::2, ::2])
    assert (screening.left_out, screening.steps) == ((), [])
    assert "nothing" in str(screening)


@pytest.mark.parametrize("width", [2.5, 5])
def test_scatter_is_cut_as_widely_as_it_reaches(width):
    X = clean()
    screening = mw.screen(with_scatter(X, width))
    (step,) = screening.steps
    assert isinstance(step, RemoveScatter)
    assert 3 * width <= step.rayleigh[1] <= 5 * width + 4
    assert abs(prepared(screening, with_scatter(X, width)) - X).max() < 0.05 * X.max()


def test_the_order_of_the_wavelengths_and_of_the_dims_does_not_matter():
    X = with_scatter(clean(), 3)
    turned = X.isel(emission=slice(None, None, -1)).transpose("excitation", "sample", "emission")
    assert mw.screen(turned, sample_dim="sample").findings.equals(mw.screen(X).findings)


def test_outliers_that_mask_each_other():
    X = clean(40)
    X[:6] += 0.5 * X.max() * peak(X, 470, 250)
    before = X.copy()
    assert mw.screen(X).left_out == tuple(X["sample"].values[:6])
    xr.testing.assert_identical(X, before)
    assert mw.screen(X, keep=["s2"]).left_out == ("s1", "s3", "s4", "s5", "s6")
    assert mw.screen(X, skip="outliers").left_out == ()


def test_blanks_and_empty_samples():
    X = clean()
    X[3] = np.random.default_rng(0).normal(0, 0.003, X[3].shape)
    X[5] = 0
    X[7] = np.nan
    screening = mw.screen(X)
    assert (screening.left_out, kinds(screening)) == (("s4", "s6", "s8"), {"blank"})


def test_dominant_samples_are_normalised_and_kept():
    X = clean()
    X[:3] *= 30
    screening = mw.screen(X)
    assert (screening.left_out, kinds(screening)) == ((), {"dominant samples", "noisy samples"})
    assert screening.weights[:3].min() == 1  # normalising has blown up the noise of the others
    assert screening.weights.min() < 0.5
    assert_allclose((prepared(screening, X) ** 2).sum(["emission", "excitation"]), 1)


def test_spikes_and_zeros_also_in_new_samples(tmp_path):
    X = clean(40)
    X[2, 10, 5] += 20
    X[35, 40, 20] += 0.5
    top = np.unravel_index(np.argmax(X.values[4]), X.shape[1:])
    X[4, top[0] - 2 : top[0] + 3, top[1]] = 0
    screening = mw.screen(X[:30])
    assert (screening.left_out, kinds(screening)) == ((), {"spikes", "zeros"})
    mw.save(screening, tmp_path / "screening.zarr")
    for missing in (prepared(screening, X), prepared(mw.load(tmp_path / "screening.zarr"), X.chunk(sample=7))):
        assert missing.isnull().sum(["emission", "excitation"]).values[[2, 4, 35]].tolist() == [1, 5, 1]
        assert missing.isnull().sum() == 7


def test_saturation():
    X = clean()
    clipped = X.clip(max=0.8 * float(X.max()))
    screening = mw.screen(clipped)
    assert kinds(screening) == {"saturation"}
    assert (prepared(screening, clipped).isnull() == (0.8 * X.max() <= X)).all()


@pytest.mark.parametrize("unfolded", [False, True])
def test_noisy_and_dead_slices(unfolded):
    X = clean()
    X[:, 12] += np.random.default_rng(0).normal(0, 0.3, X[:, 12].shape)
    X[:, 25] = 0
    X = X.isel(excitation=10, drop=True) if unfolded else X
    screening = mw.screen(X)
    where = dict(zip(screening.findings["kind"], screening.findings["where"], strict=True))
    assert (where["noisy slices"], where["dead slices"]) == ("emission 348.0", "emission 400.0")
    assert np.flatnonzero(np.isnan(prepared(screening, X).values).all(axis=0).reshape(51, -1).all(axis=1)).tolist() == [
        12,
        25,
    ]


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_unit_does_not_matter(factor):
    X = with_scatter(clean(), 3)
    X[0] += X.max() * peak(X, 470, 250)
    assert mw.screen(X * factor).findings.equals(mw.screen(X).findings)


@pytest.mark.parametrize("shape", [(1, 9, 8), (2, 2, 2), (12, 1, 9), (30, 2), (12, 3, 4, 5), (15, 9)])
@pytest.mark.parametrize("fill", ["ones", "noise", "counts"])
def test_awkward_arrays(shape, fill):
    rng = np.random.default_rng(0)
    X = {"ones": np.ones(shape), "noise": rng.normal(size=shape), "counts": 1 + rng.poisson(1, shape)}[fill]
    assert list(mw.screen(X).findings) == ["kind", "where", "evidence", "action"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mw.screen(np.full((4, 3, 2), np.nan)), "no observed cell"),
        (lambda: mw.screen(np.full((4, 3, 2), np.inf)), "inf"),
        (lambda: mw.screen(clean(), skip="everything"), "'scatter'"),
        (lambda: mw.screen(clean(), keep=["s99"]), "s99"),
        (lambda: Mask({"emission": [1.0]}).fit_transform(clean()), "lacks the labels"),
        (lambda: RemoveSpikes(0).fit(clean()), "above 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mw.InputError, match=message):
        call()


def test_portsurvey(real):
    screening = mw.screen(real("real/portsurvey").X)
    assert screening.left_out == ("sfb676psp", "sgb447wt")
    assert {"scatter", "below the excitation"} <= kinds(screening)
