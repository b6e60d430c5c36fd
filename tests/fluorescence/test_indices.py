import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask.fluorescence import absorbance_indices, indices

CARY = {"b": 1.5452981, "t": 1.0603312, "a": 3.7318358, "m": 2.4240957, "c": 1.8149415, "fi": 1.5685667}
CARY |= {"fi_450": 1.2647823, "bix": 0.7062640, "hix": 6.3795618, "hix_ohno": 0.8644906}


@pytest.fixture(scope="module")
def cary(data_dir):
    return mw.read(data_dir / "files/eem/cary_eclipse")


def test_the_reference_values(cary):
    for X in (cary, cary.chunk(sample=2), cary[:, ::-1].transpose("excitation", "sample", "emission")):
        found = indices(X).sel(sample="sample1")
        assert {name: float(value) for name, value in found.items()} == pytest.approx(CARY, abs=1e-7)


def test_a_wavelength_out_of_range_gives_nan_and_one_warning(cary):
    with pytest.warns(mw.DataWarning, match="^'a', 'fi', 'hix', 'hix_ohno' are NaN") as caught:
        found = indices(cary.sel(excitation=slice(265, None), emission=slice(None, 510)))
    assert len(caught) == 1
    assert found["fi"].isnull().all()
    assert found["bix"].sel(sample="sample1") == pytest.approx(CARY["bix"])


def test_cells_that_were_cut_out_as_scatter(cary):
    with pytest.warns(mw.DataWarning, match="^'b' are NaN"):
        found = indices(mw.preprocessing.RemoveScatter().fit_transform(cary))
    assert found["c"].sel(sample="sample1") == pytest.approx(CARY["c"])


def two_slopes():
    nm = np.arange(500, 229, -2.5)
    log = np.where(nm < 320, -0.02 * (nm - 254), -0.02 * 66 - 0.01 * (nm - 320))
    return xr.DataArray(np.outer([0.1, 0.3], np.exp(log)), {"sample": ["a", "b"], "wavelength": nm})


def test_absorbance():
    found = absorbance_indices(two_slopes(), path_length=5, doc={"b": 2.0, "a": 4.0})
    expected = {
        "a254": 6 * np.log(10),
        "e2_e3": np.exp(1.85),
        "s275_295": 0.02,
        "s350_400": 0.01,
        "sr": 2,
        "suva254": 3,
    }
    assert {name: float(value) for name, value in found.sel(sample="b").items()} == pytest.approx(expected, rel=1e-3)
    xr.testing.assert_allclose(absorbance_indices(two_slopes().to_pandas().T), absorbance_indices(two_slopes()))


def test_absorbance_that_is_not_positive_has_no_slope():
    A = two_slopes()
    A.loc["a", 380] = -0.001
    with pytest.warns(mw.DataWarning, match="^'s350_400', 'sr' are NaN"):
        assert_allclose(absorbance_indices(A)["sr"], [np.nan, 2])


@pytest.mark.parametrize("call", [lambda: indices(np.ones((2, 3, 4))), lambda: absorbance_indices(two_slopes(), 0)])
def test_bad_input(call):
    with pytest.raises(mw.InputError):
        call()
