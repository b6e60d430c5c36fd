"""Each correction against its published formula, on numbers small enough to check by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import pchip_interpolate
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask.preprocessing import (
    Dilution,
    InnerFilter,
    MaskRegion,
    NormalizeSamples,
    RamanUnits,
    Regrid,
    RemoveScatter,
    SpectralCorrection,
    SubtractBlank,
)
from mwdask.view._open import factors_view

DIMS = ("sample", "emission", "excitation")
EMISSION, EXCITATION = np.arange(240.0, 701, 2), np.array([250.0, 300, 350])


def eems(values=1.0, samples="abc", **coords):
    shape = len(samples), len(EMISSION), len(EXCITATION)
    labels = {"sample": list(samples), "emission": EMISSION, "excitation": EXCITATION}
    return xr.DataArray(np.broadcast_to(values, shape).copy(), labels | coords, DIMS)


def curve(wavelengths, values):
    return xr.DataArray(np.array(values, float), {"wavelength": wavelengths})


X = eems(np.random.default_rng(0).uniform(1, 2, (3, 231, 3)), day=("sample", ["mon", "tue", "mon"]))
# A triangle of height 2 and base 20 at 398 nm has the area 20.
PEAK = np.maximum(0, 2 - np.abs(EMISSION - 398) / 5)[:, None] * (EXCITATION == 350)
BLANKS = eems(np.array([1, 3, 5])[:, None, None] * PEAK, "xyz", day=("sample", ["mon", "mon", "tue"]))
ABSORBANCE = xr.DataArray(
    [[0.1, 0.1], [0.6, 0.0], [0.0, 0.0], [9, 9]], {"sample": list("baCd"), "wavelength": [200, 800]}
)
STEPS = [
    SpectralCorrection(curve([200, 800], [1, 4]), curve([200, 400], [2, 1])),
    InnerFilter(ABSORBANCE),
    SubtractBlank(BLANKS),
    SubtractBlank(BLANKS, "day"),
    RamanUnits(BLANKS, "day"),
    Dilution({"c": 10, "a": 1, "b": 2}),
    RemoveScatter(),
    MaskRegion({"sample": "b", "emission": slice(400, 420)}),
    RemoveScatter("interpolate", below="zero"),
    NormalizeSamples(),
    Regrid({"emission": slice(301, 600, 5), "excitation": slice(300, None)}),
]
NAMES = [type(step).__name__ for step in STEPS]


def at(array, sample, emission, excitation):
    return float(array.sel(sample=sample, emission=emission, excitation=excitation))


def test_spectral_correction_multiplies_by_both_factors():
    assert at(clone(STEPS[0]).fit_transform(eems(10.0)), "a", 400, 300) == pytest.approx(10 * 2 * 1.5)


@pytest.mark.parametrize("table", [ABSORBANCE, ABSORBANCE.T, ABSORBANCE.to_pandas().T.rename_axis(None)])
def test_inner_filter_is_ten_to_half_the_summed_absorbance_per_cm(table):
    corrected = InnerFilter(table, path_length=2).fit_transform(eems())
    assert at(corrected, "a", 400, 300) == pytest.approx(10 ** ((0.5 + 0.4) / 2 / 2))
    assert_allclose(corrected.sel(sample="b"), 10**0.05)
    assert_allclose(corrected.sel(sample="c"), 1)


def test_a_sample_too_dark_for_the_formula_is_named():
    with pytest.warns(mw.DataWarning, match="sample 'a', too much"):
        InnerFilter(ABSORBANCE, path_length=0.5).fit_transform(X)


def test_blanks_are_averaged_within_their_group():
    assert_allclose(X - SubtractBlank(BLANKS).fit_transform(X), eems(3 * PEAK), atol=1e-12)
    by_day = X - SubtractBlank(BLANKS, "day").fit_transform(X)
    assert_allclose(by_day, np.array([2, 5, 2])[:, None, None] * PEAK, atol=1e-12)
    assert not SubtractBlank(X[::-1, ::-1], "sample").fit_transform(X).any()
    assert_allclose(SubtractBlank(BLANKS[0]).fit_transform(X[:, 50:90]), (X - PEAK)[:, 50:90])


def test_raman_units_divide_by_the_area_from_371_to_428_nm_at_350_nm():
    result = RamanUnits(BLANKS, "day").fit_transform(X)
    assert_allclose(X / result, eems(np.array([40, 100, 40])[:, None, None]))
    assert result.attrs["units"] == "R.U."
    assert_allclose(RamanUnits(eems(2.0)).fit_transform(X), X / (2 * (428 - 371)))
    assert_allclose(RamanUnits(curve(EMISSION, PEAK[:, 2])).fit_transform(X), X / 20)
    assert_allclose(RamanUnits(20).fit_transform(X), X / 20)


def test_the_raman_band_follows_the_excitation():
    low, high = (1e7 / (1e7 / 275 - (1e7 / 350 - 1e7 / end)) for end in (371, 428))
    water = eems(np.array([1.0, 3, 9]))
    assert_allclose(RamanUnits(water, excitation=275).fit_transform(X), X / (2 * (high - low)))


def test_dilution_is_matched_by_label_as_text():
    numbered = X.assign_coords(sample=[3, 1, 2])
    result = Dilution(pd.Series({"1": 2, "2": 5, "3": 10})).fit_transform(numbered)
    assert_allclose(result / numbered, eems(np.array([10, 2, 5])[:, None, None]))


def test_scatter_bands_lie_where_the_physics_puts_them():
    step = RemoveScatter(rayleigh=(2, 4), raman=2, rayleigh2=2, raman2=2, below="keep")
    gaps = step.fit_transform(X).sel(sample="a", excitation=300).isnull()
    # 3400 / cm from 300 nm is 334.08 nm.
    assert list(EMISSION[gaps]) == [298, 300, 302, 304, 334, 336, 598, 600, 602, 668, 670]
    only_below = RemoveScatter(rayleigh=0, raman=0, rayleigh2=0, raman2=0, below="zero").fit_transform(X)
    assert_array_equal(only_below, X.where(X.emission >= X.excitation, 0))


def test_interpolation_is_pchip_and_fills_only_the_bands():
    holed = X.copy()
    holed[0, 100, 1] = np.nan
    cut, filled = (RemoveScatter(fill, below="zero").fit_transform(holed) for fill in ("nan", "interpolate"))
    known = cut[0, :, 1].notnull().values
    expected = pchip_interpolate(EMISSION[known], cut[0, known, 1], EMISSION)
    expected[100] = np.nan
    assert_allclose(filled[0, :, 1], expected, atol=1e-12)
    assert filled.sel(excitation=350, emission=700).isnull().all()  # a band at the end


def test_regrid_crops_exactly_and_interpolates_linearly():
    step = Regrid({"emission": slice(300, 310)}).fit(X)
    xr.testing.assert_identical(step.transform(X), X.sel(emission=slice(300, 310)))
    other = eems(EMISSION[:, None] + 0.5).assign_coords(emission=EMISSION + 0.5)[:, ::-1]
    assert_allclose(step.transform(other)[0, :, 0], [300, 302, 304, 306, 308, 310])


def test_normalisation_is_undone_in_the_scores():
    data = mw.datasets.fluorescence(8, 2, noise=0)
    strong = data.X * xr.DataArray(10.0 ** np.arange(8), dims="sample")
    model = make_pipeline(NormalizeSamples(), mw.PARAFAC(2, n_starts=1)).fit(strong)
    assert_allclose((model[0].transform(strong) ** 2).sum(DIMS[1:]), 1)
    scores = model[0].restore_scores(model[1].factors_["sample"])
    rebuilt = xr.dot(scores, model[1].factors_["emission"], model[1].factors_["excitation"], dim="component")
    assert_allclose(rebuilt / model[0].norms_, strong / model[0].norms_, atol=1e-6)
    shuffled = [3, 0, 1, 2, 7, 6, 5, 4]
    assert_allclose(model[0].restore_scores(model[1].factors_["sample"][shuffled]), scores[shuffled])
    assert_allclose(factors_view(model, "scores").new_scores(strong[2:4]), scores[2:4], rtol=1e-4)


@pytest.mark.parametrize("step", STEPS, ids=NAMES)
def test_order_laziness_and_saving_change_nothing(step, tmp_path):
    before, step = X.copy(), clone(step)
    result = step.fit_transform(X)
    xr.testing.assert_identical(X, before)
    turned = X.transpose("excitation", "sample", "emission").isel(sample=[2, 0], excitation=[1, 0, 2])
    xr.testing.assert_allclose(step.transform(turned).transpose(*DIMS), result[[2, 0]])
    lazy = clone(step).fit_transform(X.chunk(sample=2, emission=100))
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), result)
    if hasattr(step, "inverse_transform"):
        assert_allclose(step.inverse_transform(result), X)
    mw.save(make_pipeline(step), tmp_path / "step.zarr")
    assert_allclose(mw.load(tmp_path / "step.zarr").transform(X), result)
    assert len(repr(step)) < 200


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (SpectralCorrection(), "no factors"),
        (SpectralCorrection(curve([300, 800], [1, 1])), "covers 300 to 800 nm, but is needed from 240"),
        (SpectralCorrection(curve([200, 800], [0, 0])), "not above 0"),
        (SpectralCorrection(np.ones(231)), "needs labels"),
        (InnerFilter(ABSORBANCE[:2]), "nothing for 'c'"),
        (InnerFilter(ABSORBANCE[[0, 1, 2, 2]]), "'c' twice"),
        (InnerFilter(ABSORBANCE + 90), "transmittance"),
        (InnerFilter(ABSORBANCE, 0), "path_length"),
        (SubtractBlank(BLANKS[:, ::2]), "Regrid"),
        (SubtractBlank(BLANKS[:2], "day"), "nothing for 'tue'"),
        (SubtractBlank(BLANKS, "week"), "'sample', 'day'"),
        (RamanUnits(BLANKS[:, :, :2]), "covers 250 to 300"),
        (RamanUnits(BLANKS.where(BLANKS.emission != 398)), "no whole Raman peak"),
        (RamanUnits(BLANKS, band=(428, 371)), "rising"),
        (Dilution({"a": 1, "b": np.nan, "c": 1}), "sample 'b'"),
        (RemoveScatter("cut"), "'nan', 'interpolate'"),
        (RemoveScatter(raman=-1), "raman"),
        (Regrid({"emission": slice(200, 300, 5)}), "narrower"),
        (Regrid({"emission": slice(300, 400, 1e-9)}), "larger step"),
        (Regrid({"time": [1]}), "'time'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_the_cause(step, message):
    with pytest.raises(mw.InputError, match=message):
        step.fit_transform(X)


def test_data_without_wavelengths_are_refused():
    with pytest.raises(mw.InputError, match="needs a dim 'emission'"):
        RemoveScatter().fit_transform(X.values)
    with pytest.raises(mw.InputError, match="no wavelengths"):
        RemoveScatter().fit_transform(X.drop_vars("emission"))


@pytest.mark.parametrize("kind", [SubtractBlank, RamanUnits])
def test_blanks_need_the_spectral_correction_of_the_samples(kind):
    correction = clone(STEPS[0])
    with pytest.warns(mw.DataWarning, match="SpectralCorrection, but the .* has not"):
        make_pipeline(correction, Dilution(1), kind(BLANKS)).fit_transform(X)

    result = make_pipeline(correction, kind(correction.fit_transform(BLANKS))).fit_transform(X)
    factors = correction.transform(eems())
    blank = (factors[0] * BLANKS.mean("sample")).drop_vars("sample")
    area = blank.sel(excitation=350, emission=slice(371, 428)).integrate("emission")
    assert_allclose(result, factors * X - blank if kind is SubtractBlank else factors * X / area)


def test_a_correction_whose_factors_have_the_name_of_their_dim_is_saved(tmp_path):
    step = SpectralCorrection(emission=curve([200, 800], [1, 4]).rename("emission")).fit(X)
    mw.save(step, tmp_path / "step.zarr")
    xr.testing.assert_identical(mw.load(tmp_path / "step.zarr").transform(X), step.transform(X))
    assert not step.inverse_transform(step.transform(X)).attrs
