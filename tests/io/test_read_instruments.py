"""Files as instruments write them. Unless noted, a cell is its emission plus a thousandth of its excitation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mwdask as mw

SPECTRUM = "".join(f"{nm},{(500 - nm) / 1000}\n" for nm in range(240, 421, 20))


def written(folder, text, name="a.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("name", "options", "shape", "cells"),
    [
        ("01_no_header", {"excitation": "250:280:10"}, (2, 6, 4), {("a", 300, 250): 1300.25, ("b", 400, 280): 2400.28}),
        (
            "01_no_header/a.dat",
            {"excitation": "250:280:10", "layout": "emission-rows"},
            (1, 6, 4),
            {("a", 300, 250): 1300.25},
        ),
        ("07_swap_aqualog.dat", {}, (1, 4, 3), {("07_swap_aqualog", 215.5, 500): 216}),
        ("07_swap_excitation_rows.txt", {}, (1, 5, 4), {(..., 270, 250): 270.25, (..., 250, 270): 0}),
        ("11_cary_two_samples.csv", {}, (2, 6, 4), {("pond", 300, 250): 1300.25, ("well", 400, 280): 2400.28}),
        (
            "12_edinburgh.txt",
            {},
            (1, 6, 3),
            {(..., 300, 290): 300.29, (..., 400, 330): 400.33, (..., 300, 310): np.nan},
        ),
        ("13_aqualog_contour.dat", {}, (1, 6, 4), {(..., 300.5, 280): 300.28}),
        ("15_layout_japanese.txt", {}, (1, 5, 3), {(..., 400, 200): 400.2}),
        ("15_layout_aqualog_800.dat", {}, (1, 4, 5), {(..., 350.5, 240): 350.74}),
    ],
)
def test_matrices(cases, name, options, shape, cells):
    X = mw.read(cases / name, **options)
    assert (X.dims, X.shape) == (("sample", "emission", "excitation"), shape)
    assert_array_equal([X.loc[at].item() for at in cells], list(cells.values()))


@pytest.mark.parametrize(
    ("name", "sizes", "cells"),
    [
        ("02_wavelength_nm_dot", {"sample": 2, "wavelength": 10}, {("a", 240): 0.26, ("b", 420): 0.16}),
        ("09_abs_graphs.dat", {"wavelength": 10}, {240: 0.26, 420: 0.08}),
        ("10_settings_block.TXT", {"wavelength": 10}, {240: 0.26, 420: 0.08}),
        ("10_settings_block_shimadzu.txt", {"wavelength": 6}, {370: 3.7}),
        ("14_cary_z_axis.csv", {"wavelength": 6, "offset": 8}, {(300, 20): 300.02, (400, 55): 400.055}),
        ("17_spss_null.csv", {"subject": 3, "variable": 2}, {("lo", "ph"): np.nan, ("mu", "flow"): 0.55}),
    ],
)
def test_spectra_and_tables(cases, name, sizes, cells):
    X = mw.read(cases / name)
    assert list(X.sizes.items()) == list(sizes.items())
    assert_array_equal([X.loc[at].item() for at in cells], list(cells.values()))


@pytest.mark.parametrize("layout", [None, "emission-rows"])
def test_a_matrix_without_a_header_asks_for_its_excitation(cases, layout):
    with pytest.raises(mw.InputError, match="--excitation 250:265:5"):
        mw.read(cases / "01_no_header", layout=layout)


def test_every_advice_on_a_matrix_without_a_header_works(cases):
    file = cases / "01_no_header/a.dat"
    assert mw.read(file, excitation="250:265:5").shape == (1, 6, 4)
    assert dict(mw.read(file, layout="wide").sizes) == {"wavelength": 6, "mode_1": 4}
    assert mw.read(file, layout="plain").shape == (6, 5)


def test_values_never_pass_for_wavelengths(tmp_path):
    file = written(tmp_path, "300,16722500,16722600\n310,2,3\n320,4,5\n")
    with pytest.raises(mw.InputError, match="16,722,600 nm"):
        mw.read(file, layout="emission-rows")


def test_wavelengths_never_pass_for_values(tmp_path):
    floats = SPECTRUM.replace("0,", "0.0,")
    assert mw.read(written(tmp_path, "Wellenlänge,E\n" + floats)).sel(wellenlänge=240) == 0.26
    with pytest.raises(mw.InputError, match="could hold labels or values"):
        mw.read(written(tmp_path, "Wellenlänge,E,F\n" + floats.replace("\n", ",1\n")))


def test_a_word_in_the_first_cell_does_not_cost_the_row(tmp_path):
    with pytest.raises(mw.InputError, match="line 1: this could be the header"):
        mw.read(written(tmp_path, SPECTRUM.replace("240,", "x240,")))


def test_unused_excitation_is_reported(tmp_path):
    with pytest.warns(mw.DataWarning, match="excitation .* was not used"):
        mw.read(written(tmp_path, "sample,fat,water\na,1,2\nb,3,4\n"), excitation="250:260:10")


@pytest.mark.parametrize("layout", ["wide", None])
def test_dims_name_the_columns_of_labels(cases, layout):
    X = mw.read(cases / "03_visits.csv", layout=layout, dims=["subject", "day", "variable"])
    assert X["day"].values.tolist() == [0, 7, 14]
    assert not X.isnull().any()
    assert (X.loc["lo", 7, "ph"], X.loc["mu", 14, "score"]) == (7.1, 32.5)


def test_dims_do_not_give_a_column_the_title_of_another(cases):
    with pytest.raises(mw.InputError, match="would call the column 'photo' 'day'"):
        mw.read(cases / "03_visits.csv", layout="wide", dims=["person", "day", "variable"])


def test_a_short_sample_that_crops_the_others_is_named(cases):
    with pytest.warns(mw.DataWarning, match=r"'short\.csv'.*from 300 to 400 to only 300 to 320"):
        assert mw.read(cases / "08_one_short", interpolate=True).loc["a", 300, 250] == 300.25


def test_labels_of_another_matrix_are_not_attached(cases):
    X = mw.read(cases / "18_other_names.mat")
    assert [coord.values.tolist() for coord in X.coords.values()] == [["t", "p", "q"]]
    assert X[19, 2] == 59


def test_a_total_is_reported_under_any_title(cases):
    with pytest.warns(mw.DataWarning, match="'Total' was read as a sample"):
        assert mw.read(cases / "19_total_row.csv").loc["a", "fat"] == 1.5


@pytest.mark.parametrize("folder", ["05_aqualog_queue", "06_aqualog_workbook"])
def test_the_absorbance_among_the_matrices(cases, folder):
    A = mw.read(cases / folder, layout="spectra")
    assert dict(A.sizes) == {"sample": 2, "wavelength": 10}
    assert A.max() < 1


@pytest.mark.parametrize(
    ("name", "n_lines", "message"),
    [
        ("10_settings_block.TXT", 21, "9 points, not the stated 10"),
        ("12_edinburgh.txt", 19, "end at 380 nm, not at the stated 400"),
        ("13_aqualog_contour.dat", 26, "23 rows are not one for each"),
    ],
)
def test_a_file_that_was_cut_short(cases, tmp_path, name, n_lines, message):
    with pytest.raises(mw.InputError, match=message):
        mw.read(written(tmp_path, "\n".join((cases / name).read_text().splitlines()[:n_lines])))


def test_settings_above_and_below_a_spectrum(tmp_path):
    above = "TITLE,pond\nDATA TYPE,\nXUNITS,1/CM\nNPOINTS,10\nXYDATA\n"
    spectrum = mw.read(written(tmp_path, above + SPECTRUM + "\n[Comments]\nOperator,7\n"))
    assert (spectrum.dims, spectrum.size, spectrum[0]) == (("wavenumber",), 10, 0.26)
    with pytest.raises(mw.InputError, match="'OVER' is not a number"):
        mw.read(written(tmp_path, above + SPECTRUM.replace("0.1\n", "OVER\n")))


def test_files_with_several_samples_in_a_folder(tmp_path):
    for day, names in {"mon": ("pond", "blank"), "tue": ("well", "blank")}.items():
        header = "{},,{},,\n".format(*names) + "Wavelength (nm),Abs," * 2 + "\n"
        written(tmp_path, header + "".join(f"{nm},0.2,{nm},0.01,\n" for nm in range(300, 239, -10)), f"{day}.csv")
    A = mw.read(tmp_path)
    assert A["sample"].values.tolist() == ["pond", "mon/blank", "well", "tue/blank"]
    assert_allclose(A.sel(wavelength=250), [0.2, 0.01, 0.2, 0.01])


@pytest.mark.parametrize("damaged", ["", "NaN", "about 240", "?!"])
def test_a_damaged_first_wavelength_is_no_setting(tmp_path, damaged):
    with pytest.raises(mw.InputError, match="line 3"):
        mw.read(written(tmp_path, "pond\nWavelength nm.,Abs.\n" + SPECTRUM.replace("240,", f"{damaged},")))


def test_the_wavelengths_may_be_the_second_column(tmp_path):
    swapped = "".join(",".join(line.split(",")[::-1]) + "\n" for line in SPECTRUM.split())
    assert mw.read(written(tmp_path, "Abs,Wavelength (nm)\n" + swapped)).sel(wavelength=240) == 0.26
