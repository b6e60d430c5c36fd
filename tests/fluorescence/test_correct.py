"""The chain of corrections, and what it pairs with each sample."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask.fluorescence import correct
from mwdask.preprocessing import MaskRegion

AXES = {"emission": [300.0, 350, 400, 450], "excitation": [250.0, 300, 350]}


def flat(levels):
    values = np.multiply.outer(list(levels.values()), np.ones((4, 3)))
    return xr.DataArray(values, {"sample": list(levels), **AXES})


def spectra(levels):
    return xr.DataArray(np.outer(list(levels.values()), [1, 1]), {"sample": list(levels), "wavelength": [200, 500]})


@pytest.mark.parametrize(
    ("samples", "others"),
    [
        (["a", "b"], ["A", "B"]),
        (["a", "b"], ["a_abs", "b_abs"]),
        (["aSEM", "a_uvSEM"], ["aABS", "a_uvABS"]),
        (["pond", "well"], ["pondabs", "wellabs"]),
        (["B1S1PondSEM", "B1S2WellSEM"], ["B1S1PondABS", "B1S2WellABS"]),
        (["P (01) - Waterfall Plot Sample"], ["P (01) - Abs Spectra Graphs"]),
        (["fluo_s1", "fluo_s10"], ["s1_cary", "s10_cary"]),
        (["20200101_a", "20200101_b"], ["a", "b"]),
        (["1.5", "15"], ["1.5 uv", "15 uv"]),
        (["a1", "a2"], ["Abs-a1.csv", "Abs-a2.csv"]),
    ],
)
def test_names_go_together_less_what_they_share(samples, others):
    levels = dict(zip(others[::-1], [0.1, 0.2], strict=False))
    result = correct(flat(dict.fromkeys(samples, 1)), absorbance=spectra(levels))
    assert result.pairing["absorbance"].tolist() == others
    assert_allclose(result.X[:, 0, 0], [10 ** levels[name] for name in others])


@pytest.mark.parametrize(
    ("samples", "others", "message"),
    [
        (["a", "b"], ["a_abs", "a_uv", "b_abs"], "'a_abs', 'a_uv'"),
        (["s1", "s2"], ["s10", "s20"], r"nothing for 's1', 's2' \(it has 's10', 's20'\)"),
        (["day1_a", "day1_b"], ["day2_a", "day2_b"], "nothing for"),
        (["a", "b", "c"], ["a_abs", "b_abs"], "nothing for 'c'"),
        (["Pond 1"], ["Well 1"], "nothing for"),
    ],
)
def test_doubtful_names_are_refused_with_the_candidates(samples, others, message):
    with pytest.raises(mw.InputError, match=message):
        correct(flat(dict.fromkeys(samples, 1)), absorbance=spectra(dict.fromkeys(others, 0.1)))


@given(
    st.lists(
        st.from_regex(r"[cd]{1,2}[_ ]?[0-9]{0,2}", fullmatch=True).map(lambda name: name.strip("_ ")),
        min_size=2,
        max_size=6,
        unique_by=lambda name: name.replace("_", "").replace(" ", ""),
    ),
    st.sampled_from(["{}_blank", "blank {}", "{}BEM", "MQ-{}"]),
    st.randoms(),
)
def test_each_sample_gets_its_own_blank_in_any_order(names, form, random):
    levels = {name: float(number) for number, name in enumerate(names)}
    blanks = flat({form.format(name): levels[name] for name in random.sample(names, len(names))})
    assert not correct(flat(levels), blank=blanks).X.any()


def test_some_blanks_of_their_own_are_not_averaged_in_silence():
    with pytest.warns(mw.DataWarning, match="'c' have no blank of their own"):
        result = correct(flat({"a": 5, "b": 5, "c": 5, "a_blank": 1, "b_blank": 3}), blank="blank")
    assert (result.X == 3).all()


LOG = pd.DataFrame(
    {
        "No": [1, 2],
        "EEM file": ["y.csv", "x.csv"],
        "Blank file": ["w1", "w2"],
        "ABS file": ["p", "q"],
        "Dilution": [2, 5],
    }
)


def test_the_columns_of_a_log_decide():
    X = flat({"x": 10, "y": 20, "w1": 1, "w2": 2})
    result = correct(X, blank="w", absorbance=spectra({"p": 0.1, "q": 0.2}), log=LOG)
    assert_allclose(result.X[:, 0, 0], [5 * (10 * 10**0.2 - 2), 2 * (20 * 10**0.1 - 1)])
    assert result.pairing.loc["x"].to_dict() == {"log": "x.csv", "absorbance": "q", "blank": "w2", "dilution": 5}
    assert result.left_out == ("w1", "w2")


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (LOG.assign(Sample=["x", "y"]), "'EEM file', 'Sample' of the log all name the samples"),
        (pd.concat([LOG, LOG], ignore_index=True), "'x' twice"),
        (LOG[:1], "nothing for 'x'"),
        (LOG.assign(**{"Blank file": ["w1", None]}), "'Blank file' of the log is empty for 'x'"),
        (LOG.assign(Dilution=[2, None]), "dilution is missing .* 'x'"),
    ],
)
def test_a_faulty_log(log, message):
    with pytest.raises(mw.InputError, match=message):
        correct(flat({"x": 10, "y": 20, "w1": 1, "w2": 2}), blank="w", log=log)


def test_row_numbers_do_not_stand_in_for_a_missing_name():
    log = pd.DataFrame({"row": [1, 2], "sample": ["s1", "s3"], "dilution": [2, 5]})
    with pytest.raises(mw.InputError, match="nothing for 's2'"):
        correct(flat({"s1": 1, "s2": 1}), log=log)


def test_the_blanks_miss_no_step_and_the_steps_can_be_saved(tmp_path):
    factors = pd.Series([2.0, 2.0], [200, 500])
    options = {
        "emission_correction": factors,
        "emission_range": slice(350, None),
        "mask": {"sample": "a", "emission": 400},
    }
    result = correct(flat({"a": 11, "b": 21, "blank": 1}), blank="blank", raman_units=True, **options)
    assert_allclose(result.X[:, :, 0] * 57, [[10, np.nan, 10], [20, 20, 20]])
    mw.save(result.with_model(mw.PARAFAC(1).fit(result.X)), tmp_path / "model")
    xr.testing.assert_allclose(mw.load(tmp_path / "model")[:-1].transform(result.raw), result.X)


def test_a_blank_is_not_subtracted_twice():
    X = flat({"P - Sample - Blank Waterfall Plot": 9, "P - Waterfall Plot Blank": 1})
    with pytest.raises(mw.InputError, match="has subtracted the blank"):
        correct(X, blank="Blank")
    with pytest.warns(mw.DataWarning, match="are blanks, but count as samples"):
        correct(X)


@pytest.mark.parametrize("lazy", [False, True])
def test_regions(lazy):
    X = flat({"a": 1, "b": 2})
    regions = [{"sample": ["b"], "emission": slice(None, 350)}, {"emission": 450, "excitation": slice(300, 999)}]
    masked = MaskRegion(regions).fit_transform(X.chunk(sample=1) if lazy else X)
    assert bool(masked.chunks) == lazy
    assert masked.isnull().sum(list(AXES)).values.tolist() == [2, 8]


@pytest.mark.parametrize(
    "region", [{"sample": "c"}, {"emission": slice(0, 9)}, {"time": 1}, {"sample": slice(0, 1)}, "a"]
)
def test_a_region_without_cells_is_a_mistake(region):
    with pytest.raises(mw.InputError):
        correct(flat({"a": 1, "b": 2}), mask=region)
