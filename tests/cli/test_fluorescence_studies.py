"""Whole studies, from the files as they were stored."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mwdask as mw

RESULTS = {"corrected.nc", "indices.csv", "fmax.csv", "openfluor.txt", "report.html", "pairing.csv"}


@pytest.mark.parametrize(
    ("folder", "options", "expected"),
    [
        ("04_own_blanks", ["--blank", "blank"], [10, 20, 30]),
        ("05_aqualog_queue", ["--blank", "BEM", "--absorbance", "."], [11.589, 29.698]),
        ("06_aqualog_workbook", ["--blank", "Blank"], [9, 18]),
        ("16_sample_log/EEMs", ["--dilution", "../log.csv"], [600.5, 1501.25]),
        ("16_sample_log/EEMs", ["--log", "../log.csv"], [600.5, 1501.25]),
    ],
)
def test_each_sample_gets_its_own_measurements(command, cases, tmp_path, monkeypatch, folder, options, expected):
    monkeypatch.chdir(cases / folder)
    code, _, err = command("fit", ".", *options, "-n", 1, "--out", tmp_path)
    assert (code, "Paired:" in err) == (0, True)
    corrected = mw.read(tmp_path / "corrected.nc")
    assert corrected.shape == (len(expected), 6, 4)
    assert_allclose(corrected[:, 0, 0], expected, atol=1e-3)
    assert "What went with each sample" in (tmp_path / "report.html").read_text("utf-8")


def test_the_absorbance_graphs_of_a_workbook(command, cases, tmp_path):
    folder = cases / "06_aqualog_workbook"
    assert command("fit", folder, "--blank", "Blank", "--absorbance", folder, "-n", 1, "--out", tmp_path)[0] == 0
    A = mw.read(folder / "Pond (01) - Abs Spectra Graphs.dat").sel(wavelength=[260, 300])
    assert mw.read(tmp_path / "corrected.nc")[0, 0, 1] == pytest.approx(10 * 10 ** float(A.mean()) - 1)


def write_queue(folder, n_samples=14):
    """Two fluorophores behind an inner filter, over a Raman band. It returns their true heights in Raman units."""
    rng = np.random.default_rng(0)
    emission, excitation = np.arange(246.0, 600, 4.6)[:, None], np.arange(600.0, 239, -9)
    peaks = [
        np.exp(-(((emission - em) / 35) ** 2) - ((excitation - ex) / 25) ** 2) for em, ex in ((360, 280), (470, 340))
    ]
    heights = rng.uniform(0.2, 2, (n_samples, 2))
    raman = np.exp(-(((1e7 / excitation - 1e7 / emission - 3400) / 400) ** 2))
    area = np.sqrt(np.pi) * 400 * 397.3**2 / 1e7
    for number, height in enumerate(heights):
        lamp = rng.uniform(80, 120)
        absorbance = rng.uniform(0.05, 0.3) * np.exp(-0.015 * (excitation - 254))
        at_emission = np.interp(emission, excitation[::-1], absorbance[::-1])
        sample = lamp * (raman + area * np.tensordot(height, peaks, 1)) / 10 ** ((absorbance + at_emission) / 2)
        name = f"B1S{number + 1}Creek{number}"
        for kind, matrix in (("SEM", sample), ("BEM", lamp * raman), ("PEM", sample - lamp * raman)):
            noisy = pd.DataFrame(matrix + rng.normal(0, 0.5, matrix.shape), emission.ravel(), excitation)
            noisy.rename_axis("Wavelength").to_csv(folder / f"{name}{kind}.dat", sep="\t", float_format="%.3f")
        for kind, spectrum in (("ABS", absorbance), ("PCT", 100 / 10**absorbance)):
            pd.Series(spectrum, excitation).to_csv(folder / f"{name}{kind}.dat", sep="\t", header=False)
    return heights


def test_a_queue_folder_in_one_command(command, tmp_path):
    queue, out = tmp_path / "queue", tmp_path / "results"
    queue.mkdir()
    heights = write_queue(queue)
    options = ["--blank", "BEM", "--absorbance", queue, "--raman-units", "--export", "csv", "--export", "openfluor"]
    code, printed, _ = command("analyse", queue, *options, "--split-half", "--out", out, "--json")
    result = json.loads(printed)
    assert (code, result["n_components"]) == (0, 2)
    assert {file.name for file in out.iterdir()} >= RESULTS
    fmax = pd.read_csv(out / "fmax.csv").filter(like="component").values
    assert_allclose(np.sort(fmax, axis=1), np.sort(heights, axis=1), rtol=0.1)
    assert_allclose(pd.read_csv(out / "indices.csv")["s275_295 (1/nm)"], 0.015)
    validation = mw.read_openfluor(out / "openfluor.txt").attrs["validation"]
    assert validation.startswith(result["split_half"]["verdict"])
    assert "(S4C6T3): validated" in validation and "random halves" in validation


def test_the_csv_study_in_one_command(command, data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(data_dir / "files/eem/csv_study")
    options = ["--blank", "blank", "--raman-units", "--absorbance", "absorbance", "--path-length", 5]
    options += ["--log", "metatable_dreem.csv", "--emission-range", "300:580", "--excitation-range", "250:"]
    options += ["--max-components", 2, "--export", "csv", "--export", "openfluor", "--out", tmp_path]
    assert command("analyse", "EEMs", *options)[0] == 0
    assert {file.name for file in tmp_path.iterdir()} >= RESULTS
    pairing = pd.read_csv(tmp_path / "pairing.csv", index_col="sample")
    assert pairing.loc["d433sf", ["absorbance", "blank"]].tolist() == ["d433sf", "dblank_mq11my"]
    assert pd.read_csv(tmp_path / "indices.csv")["bix"].between(0.4, 1.5).all()


def test_indices(command, data_dir, tmp_path):
    code, out, _ = command("indices", data_dir / "files/eem/cary_eclipse/sample1.csv", "--json")
    assert (code, json.loads(out)["bix"]) == (0, [pytest.approx(0.7062640)])

    absorbance = data_dir / "files/eem/csv_study/absorbance"
    A = mw.read(absorbance)
    pd.DataFrame({"site": "river", "ID": A["sample"], "DOC (mg/L)": 4}).to_csv(tmp_path / "doc.csv", index=False)
    assert (
        command("indices", absorbance, "--path-length", 5, "--doc", tmp_path / "doc.csv", "--out", tmp_path / "a.csv")[
            0
        ]
        == 0
    )
    assert_allclose(pd.read_csv(tmp_path / "a.csv").iloc[:, -1], 5 * A.sel(wavelength=254))
    assert "leave out --blank" in command("indices", absorbance, "--blank", "x")[2]


def test_a_mask(command, cases, tmp_path):
    options = [cases / "16_sample_log/EEMs", "-n", 1, "--out", tmp_path]
    assert (
        command(
            "fit",
            *options,
            "--mask",
            "sample=b,emission=320:340,excitation=:260",
            "--mask",
            "emission=400,excitation=280",
        )[0]
        == 0
    )
    assert mw.read(tmp_path / "corrected.nc").isnull().sum(["emission", "excitation"]).values.tolist() == [1, 5]
    assert "has no label 'c'" in command("fit", *options, "--mask", "sample=c")[2]
    assert "--mask must name dims" in command("fit", *options, "--mask", "300:320")[2]


def test_too_few_samples_to_split_do_not_cost_the_model(command, cases, tmp_path):
    code, _, err = command("fit", cases / "16_sample_log/EEMs", "-n", 1, "--out", tmp_path, "--split-half")
    assert (code, (tmp_path / "model.zarr").exists()) == (0, True)
    assert "split-half analysis was not done" in err


@pytest.mark.parametrize(
    "log",
    ["Dilution,name\n5,b\n2,a\n", "file,factor\nb.csv,5\na.csv,2\n", "ID,Dilution,Dilution notes\na,2,ok\nb,5,\n"],
)
def test_tables_of_dilutions(command, cases, tmp_path, log):
    (tmp_path / "log.csv").write_text(log)
    options = ["--dilution", tmp_path / "log.csv", "-n", 1, "--out", tmp_path / "out"]
    assert command("fit", cases / "16_sample_log/EEMs", *options)[0] == 0
    assert_allclose(mw.read(tmp_path / "out/corrected.nc")[:, 0, 0], [600.5, 1501.25])


def test_one_sample_with_its_spectrum(command, cases):
    sample = cases / "05_aqualog_queue/B1S1PondSEM.dat"
    code, out, _ = command("indices", sample, "--absorbance", cases / "09_abs_graphs.dat", "--dilution", 2, "--json")
    assert (code, json.loads(out)["a254"]) == (0, [pytest.approx(2 * 24.6 * np.log(10))])
