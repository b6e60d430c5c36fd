import json
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import mwdask as mw
from mwdask.cli._main import commands


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "mixtures.nc"
    mw.datasets.fluorescence(12, 2)[["X", "y"]].to_netcdf(path, engine="scipy")
    return path


def test_the_amino_acids(command, data_dir, tmp_path):
    source = data_dir / "files/mat/claus.mat"
    code, out, _ = command("select", source, "--model", "parafac", "--max-components", 6, "--out", tmp_path, "--json")
    assert (code, json.loads(out)["n_components"]) == (0, 3)
    assert mw.load(tmp_path / "model.zarr").loss_ == pytest.approx(1445109.78, rel=1e-6)
    assert (tmp_path / "report.html").stat().st_size > 10_000


def test_select_prints_the_table_and_the_reason(command, data):
    code, out, _ = command("select", data, "--model", "tucker", "--max-components", 3)
    assert code == 0
    assert "press" in out.lower()
    assert "(2, 2, 2)" in out.splitlines()[-1]


def test_fit_passes_its_options_on(command, data, tmp_path):
    options = ["--constraint", "emission=nonneg", "--center", "--scale-within", "2", "--starts", 3, "--out", tmp_path]
    code, out, _ = command("fit", data, "-n", 2, "--json", *options)
    model = mw.load(tmp_path / "model.zarr")
    assert (code, json.loads(out)["loss"]) == (0, model.loss_)
    assert (model.constraints, model.center, model.scale, model.n_starts) == (
        {"emission": ["nonneg"]},
        True,
        [2],
        3,
    )
    assert "PARAFAC" in command("info", tmp_path / "model.zarr")[1]
    assert "not data" in command("fit", tmp_path / "model.zarr", "-n", 1)[2]


def test_info_describes_data(command, data):
    assert "emission: 51, 300 to 500 nm" in command("info", data)[1]
    assert json.loads(command("info", data, "--json")[1])["shape"] == [12, 51, 29]


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", "DATA"],
        ["fit", "DATA", "-n", "two"],
        ["fit", "DATA", "-n", "0"],
        ["fit", "DATA", "-n", "2", "--constraint", "positive"],
        ["fit", "DATA", "-n", "2", "--out", "DATA"],
        ["fit", "DATA", "-n", "1", "--export", "csv"],
        ["fit", "DATA", "-n", "1", "--blank", "water"],
        ["fit", "DATA", "-n", "1", "--blank", "s"],
        ["fit", "DATA", "-n", "1", "--raman-units"],
        ["fit", "DATA", "-n", "1", "--exclude", "nobody"],
        ["fit", "DATA", "-n", "1", "--dilution", "0"],
        ["fit", "DATA", "-n", "1", "--emission-range", "blue"],
        ["fit", "DATA", "-n", "1", "--emission-range", "900:950"],
        ["fit", "DATA", "-n", "1", "--scatter-widths", "1,2"],
        ["fit", "DATA", "-n", "1", "--absorbance", "absent"],
        ["fit", "DATA", "-n", "1", "--y", "y"],
        ["fit", "DATA", "-n", "1", "--response", "fat"],
        ["fit", "DATA", "-n", "1", "--model", "pls"],
        ["fit", "DATA", "-n", "1", "--model", "pls", "--y", "DATA"],
        ["select", "DATA", "--model", "svm"],
        ["select", "DATA", "--cv", "many"],
        ["select", "absent.mat"],
        ["unknown"],
    ],
    ids=" ".join,
)
def test_bad_input_exits_with_2_and_one_line(command, data, arguments):
    code, out, error = command(*(data if argument == "DATA" else argument for argument in arguments))
    assert (code, out, error.count("\n")) == (2, "", 1)


def test_a_label_cannot_steer_the_terminal(command, tmp_path):
    np.savez(tmp_path / "odd.npz", **{"\x1b[2J": np.ones((2, 2))})
    code, out, _ = command("info", tmp_path / "odd.npz")
    assert code == 0
    assert "\\x1b[2J" in out


def test_help_imports_nothing_heavy():
    script = (
        "import sys, atexit, mwdask.cli;"
        "atexit.register(lambda: print({'numpy', 'numba', 'xarray'} & set(sys.modules)));"
        "mwdask.cli.main(['--help'])"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "select" in out
    assert out.endswith("set()\n")


def test_noise_gives_a_report_and_no_model(command, data, tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).normal(size=(8, 9, 7)))
    command("fit", data, "-n", 1, "--out", tmp_path)
    code, out, _ = command(
        "select",
        tmp_path / "noise.npy",
        "--max-components",
        2,
        "--json",
        "--out",
        tmp_path,
        "--export",
        "csv",
    )
    assert (code, json.loads(out)["n_components"]) == (0, 0)
    assert {file.name for file in tmp_path.iterdir()} == {"noise.npy", "report.html"}


def test_a_fluorescence_study_in_one_command(command, data_dir, tmp_path):
    study = data_dir / "files/eem/csv_study"
    files = study / "CorrectionFiles/mcorrs_4nm.csv", study / "CorrectionFiles/xc06se06n.csv"
    code, out, _ = command(
        *(
            "select",
            study / "EEMs",
            "--blank",
            "blank",
            "--raman-units",
            "--absorbance",
            study / "absorbance",
        ),
        *("--path-length", 5, "--emission-correction", files[0], "--excitation-correction", files[1]),
        *("--dilution", study / "metatable_dreem.csv", "--scatter", "nan", "--normalize", "--json"),
        *("--emission-range", "300:580", "--excitation-range", "250:", "--constraint", "nonneg"),
        *("--max-components", 3, "--export", "openfluor", "--export", "xlsx", "--out", tmp_path),
    )
    count, model = json.loads(out)["n_components"], mw.load(tmp_path / "model.zarr")
    assert (code, count > 1) == (0, True)
    assert all(factor.min() >= 0 for factor in model[-1].factors_.values())
    assert len((tmp_path / "openfluor.txt").read_text().splitlines()[-1].split("\t")) == 2 + count
    assert "--path-length 5" in (tmp_path / "report.html").read_text("utf-8")

    raw = mw.read(study / "EEMs")
    emission, excitation = map(mw.read, files)
    spectral = raw * emission.rename(wavelength="emission") * excitation.rename(wavelength="excitation")
    blank, cell = spectral.sel(sample="dblank_mq11my"), {"emission": 450, "excitation": 300}
    area = blank.sel(excitation=350).interp(emission=[371, *range(374, 427, 4), 428]).integrate("emission")
    filtered = 10 ** (mw.read(study / "absorbance").sel(sample="d433sf", wavelength=[300, 450]).sum() / 10)
    expected = (spectral.sel(sample="d433sf", **cell) * filtered - blank.sel(cell)) / area
    corrected = mw.read(tmp_path / "corrected.nc")
    assert float(corrected.sel(sample="d433sf", **cell)) == pytest.approx(float(expected))
    assert (corrected.sizes["sample"], corrected.attrs["units"]) == (7, "R.U.")
    repeated = model.transform(raw.sel(sample=corrected["sample"]))
    np.testing.assert_allclose(repeated, model[-1].factors_["sample"], atol=1e-4)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A folder with the files that the examples name."""
    folder = tmp_path_factory.mktemp("desk")
    data = mw.datasets.fluorescence(40, 2).isel(emission=slice(0, None, 2))
    X = data.X.isel(excitation=slice(0, None, 2))
    savemat(folder / "landscapes.mat", {"X": X.values, "EmAx": X.emission.values, "ExAx": X.excitation.values})
    spectra = X.isel(excitation=3, drop=True)
    xr.Dataset({"X": spectra, "y": data.y[:, 0].drop_vars("response")}).to_netcdf(folder / "spectra.nc", engine="scipy")
    spectra.to_pandas().to_csv(folder / "new.csv")
    for name in ("EEMs", "absorbance", "water"):
        (folder / name).mkdir()
    for n, matrix in enumerate(X[:8]):
        (matrix + 0.5).to_pandas().rename_axis(None).to_csv(folder / f"EEMs/s{n}.csv")
        (folder / f"absorbance/s{n}.csv").write_text("".join(f"{nm},{5 / nm}\n" for nm in range(200, 601, 10)))
    for name in ("EEMs/blank.csv", "water/day1.csv"):
        (0 * X[0] + 0.5).to_pandas().rename_axis(None).to_csv(folder / name)
    (folder / "meta.csv").write_text("sample,depth,Dilution factor\n" + "".join(f"s{n},3,{n + 1}\n" for n in range(8)))
    return folder


@pytest.mark.parametrize("name", ["", *commands.list_commands(None), "monitor fit", "monitor check"])
def test_the_examples_in_the_help_run(command, desk, name, monkeypatch):
    monkeypatch.chdir(desk)
    text = command(*name.split(), "--help")[1].replace("\\\n", " ")
    if listed := re.search(r"where (\S+) holds:\n((?:    .*\n)+)", text):
        (desk / listed[1]).write_text(listed[2])
    if name == "predict":
        command("fit", "spectra.nc", "--y", "y", "--model", "pls", "-n", 2, "--out", "results")
    if name == "monitor check":
        command("monitor", "fit", "spectra.nc", "--model", "pca", "-n", 2, "--cv", 5, "--out", "limits")
    examples = re.findall(r"^ +mwdask (.*)", text, re.MULTILINE)
    assert examples
    for example in examples:
        code, _, error = command(*example.split())
        assert code == 0, error


def test_blanks_dilution_and_exclusions_come_from_files(command, desk, tmp_path):
    options = ["--exclude", "s0", "--dilution", desk / "meta.csv", "-n", 1, "--out", tmp_path]
    expected = (mw.read(desk / "EEMs").drop_sel(sample=["blank", "s0"]) - 0.5) * np.arange(2, 9)[:, None, None]
    for blank in (["--blank", desk / "water", "--exclude", "blank"], ["--blank", desk / "EEMs/blank.csv"]):
        assert command("fit", desk / "EEMs", *blank, *options)[0] == 0
        np.testing.assert_allclose(mw.read(tmp_path / "corrected.nc"), expected)
    assert "SubtractBlank(blanks=<sample: 1 x" in command("info", tmp_path / "model.zarr")[1]


def test_an_excluded_sample_leaves_the_responses_too(command, data, tmp_path):
    assert command("fit", data, "--y", "y", "--model", "npls", "-n", 2, "--exclude", "s2", "--out", tmp_path)[0] == 0
    assert "s2" not in mw.load(tmp_path / "model.zarr").factors_["sample"]["sample"]


def test_a_saved_model_takes_the_measurements_of_new_samples(command, desk, tmp_path):
    options = ["--blank", "blank", "--raman-units", "--dilution", 2, "--normalize", "--export", "csv"]
    command("fit", desk / "EEMs", *options, "-n", 2, "--out", tmp_path)
    scores = mw.read(tmp_path / "scores.csv").values
    (10 * mw.read(desk / "EEMs")).to_netcdf(tmp_path / "new.nc", engine="scipy")  # a lamp ten times as strong
    predict = ["predict", tmp_path / "model.zarr", tmp_path / "new.nc", "--json"]
    result = json.loads(command(*predict, "--blank", "blank", "--dilution", 6)[1])
    np.testing.assert_allclose(result["score"], 3 * scores, rtol=1e-4)
    assert not result["warnings"]
    assert "Dilution used the measurements of the training samples" in command(*predict, "--blank", "blank")[2]
    assert "fitted without --absorbance" in command(*predict, "--absorbance", desk / "absorbance")[2]


def test_a_search_reports_itself_and_keeps_its_corrections(command, data, tmp_path):
    (tmp_path / "grid.toml").write_text("cv = 3\nmodel = 'NPLS'\n[grid]\nn_components = [1, 2]")
    options = ["--grid", tmp_path / "grid.toml", "--store", tmp_path / "fits", "--out", tmp_path]
    assert command("search", data, "--y", "y", "--emission-range", "350:", "--exclude", "s2", *options)[0] == 0
    assert "Best: n_components = 2" in (tmp_path / "report.html").read_text("utf-8")
    assert mw.load(tmp_path / "fits").finished_fits
    assert (
        command("predict", tmp_path / "search.zarr", data)[:2] == command("predict", tmp_path / "model.zarr", data)[:2]
    )
    error = command("fit", data, "-n", 1, "--out", tmp_path)[2]
    assert "search.zarr, corrected.nc in" in error
    assert command("fit", tmp_path / "corrected.nc", "-n", 1, "--dilution", 2, "--out", tmp_path)[0] == 2


def test_a_column_of_the_data_as_the_response_is_no_regressor(command, tmp_path):
    values = np.random.default_rng(0).normal(size=(12, 4))
    rows = [f"s{n},{'ab'[n % 2]},{','.join(map(str, row))}" for n, row in enumerate(values)]
    (tmp_path / "table.csv").write_text("\n".join(["sample,kind,fat,p,q,r", *rows]))
    fit = ["fit", tmp_path / "table.csv", "-n", 2, "--out", tmp_path]
    for response in (["--y", "fat"], ["--y", tmp_path / "table.csv", "--y-variable", "fat"]):
        assert "'fat' is the response" in command(*fit, "--model", "pls", *response)[2]
        assert mw.load(tmp_path / "model.zarr").coef_["variable"].values.tolist() == ["p", "q", "r"]
    assert command(*fit, "--model", "simca", "--y", "kind", "--set", "target=a")[0] == 0
    assert len(mw.load(tmp_path / "model.zarr").factors_["sample"]) == 6


@pytest.mark.parametrize(
    ("arguments", "written", "name"),
    [
        ("convert rates.csv out.zarr", "out.zarr", "flow l_min"),
        ("fit rates.csv -n 1 --dilution 2 --out .", "corrected.nc", "flow l_min"),
        ("pcv rates.csv -n 1 --out out.zarr", "out.zarr", "flow l/min"),
    ],
)
def test_a_dim_with_a_slash_keeps_its_coordinate(command, tmp_path, monkeypatch, arguments, written, name):
    monkeypatch.chdir(tmp_path)
    rows = [f"s{n},{flow},{n * flow + n**2}" for n in range(1, 6) for flow in (2, 4, 8)]
    (tmp_path / "rates.csv").write_text("\n".join(["sample,flow l/min,value", *rows]))
    assert command(*arguments.split())[0] == 0
    assert mw.read(written)[name].values.tolist() == [2, 4, 8]
