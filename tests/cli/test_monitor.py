"""A model in use, from the command line."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask.preprocessing import MSC, SNV, SavitzkyGolay


@pytest.fixture
def meat(real, tmp_path, monkeypatch):
    """Tecator's training samples, and three new ones of which the last is noisy."""
    monkeypatch.chdir(tmp_path)
    data = real("tecator").assign_coords(sample=[f"s{n}" for n in range(215)])
    data.isel(sample=slice(172)).to_netcdf("meat.nc", engine="scipy")
    new = data.X[172:175].copy()
    new[2] += np.random.default_rng(0).normal(0, 0.02, 100)
    new.to_pandas().to_csv("new.csv")
    return data


FAT = ("meat.nc", "--y", "y", "--response", "fat", "--model", "pls")


def test_predict_warns_and_adds_flags_and_intervals(command, meat):
    assert command("fit", *FAT, "-n", 12, "--out", "fat")[0] == 0
    code, out, error = command("predict", "fat/model.zarr", "new.csv")
    assert (code, out.split()[:2]) == (0, ["fat", "sample"])
    assert "1 of 3 samples lie outside the model" in error and "'s174'" in error

    command("predict", "fat/model.zarr", "new.csv", "--flags", "--intervals", "--level", 0.9, "--out", "fat.csv")
    table = pd.read_csv("fat.csv")
    assert table["flagged"].tolist() == [False, False, True]
    monitor = mw.Monitor(mw.PLS(12), alpha=0.1, cv=10).fit(meat.X[:172], meat.y[:172, 1])
    expected = monitor.check(mw.read("new.csv", dims=meat.X.dims))
    assert_allclose(table[["fat", "lower fat", "upper fat"]].T, expected[["prediction", "lower", "upper"]].to_array())
    assert isinstance(mw.load("fat/model.zarr"), mw.PLS)
    assert "1 of 3 samples are flagged" in command("monitor", "check", "fat/model.zarr", "new.csv")[1]


@pytest.mark.parametrize("model", [mw.PLS(12), mw.PCA(5), mw.CovariatesRegression(mw.PCA(5), n_starts=1)])
def test_a_model_without_limits_still_warns(command, meat, model):
    mw.save(model.fit(meat.X[:172], meat.y[:172, 1]), "bare.zarr")
    code, _, error = command("predict", "bare.zarr", "new.csv")
    assert code == 0
    assert error.endswith("cannot be trusted: sample 's174'\n")
    code, _, error = command("predict", "bare.zarr", "new.csv", "--flags")
    assert (code, "--limits" in error) == (2, True)


def test_preprocessing_is_fitted_with_the_model(command, meat, tmp_path):
    X, fat = meat.X[:172], meat.y[:172, [1]]
    command("fit", *FAT, "-n", 4, "--preprocess", "snv", "--preprocess", "savgol:11,2,1", "--out", "fit")
    expected = make_pipeline(SNV(), SavitzkyGolay(11, 2, 1), mw.PLS(4)).fit(X, fat)
    assert_allclose(mw.load("fit/model.zarr").predict(X), expected.predict(X))

    press = mw.select_components(make_pipeline(MSC(), mw.PLS()), X, fat, max_components=3).table["press"]
    selected = json.loads(command("select", *FAT, "--max-components", 3, "--preprocess", "msc", "--json")[1])
    assert_allclose([row["press"] for row in selected["table"]], press)
    (tmp_path / "grid.toml").write_text('model = "PLS"\n[grid]\nn_components = [1, 2, 3]')
    searched = command("search", *FAT[:5], "--grid", "grid.toml", "--preprocess", "msc", "--json", "--out", "search")
    assert_allclose([row["press"] for row in json.loads(searched[1])["table"]], sorted(press))


def test_classes_come_from_a_table(command, meat, tmp_path):
    kinds = pd.Series(np.where(meat.y[:, 1] > 20, "fat", "=lean"), meat["sample"], name="kind").rename_axis("sample")
    kinds[::-1].to_csv("kinds.csv")
    options = "--model", "plsda", "--preprocess", "snv", "--out", "kind", "--export", "csv", "--json"
    code, out, error = command("select", "meat.nc", "--y", "kinds.csv", *options)
    assert code == 0, error
    assert np.trace(json.loads(out)["confusion"]) > 0.9 * 172
    page = (tmp_path / "kind/report.html").read_text(encoding="utf-8")
    assert "Classes of the samples when left out" in page and "Important variables" in page
    command("predict", "kind/model.zarr", "new.csv", "--flags", "--out", "kind.nc")
    predicted = xr.load_dataset("kind.nc")
    assert predicted.prediction.values[:2].tolist() == kinds[172:174].tolist()
    assert predicted.flagged[2]


def test_classes_are_matched_by_name_or_refused(command, meat, tmp_path):
    table = pd.DataFrame({"kind": np.where(meat.y[:, 1] > 20, "fat", "lean"), "sample": meat["sample"]})
    fit = "fit", "meat.nc", "--model", "plsda", "-n", 5, "--y", "kinds.csv"
    (tmp_path / "kinds.csv").write_text("Kinds of meat\n" + table[::-1].to_csv(index=False))
    assert command(*fit, "--out", "kind")[0] == 0
    command("predict", "kind/model.zarr", "meat.nc", "--out", "predicted.nc")
    assert np.mean(xr.load_dataarray("predicted.nc").values == table["kind"][:172]) > 0.9
    table["sample"].to_csv("kinds.csv", index=False)
    assert "only the names" in command(*fit)[2]


def test_a_running_batch(command, real, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X = real("dupont").X.assign_coords(batch=np.arange(1, 56), time=np.arange(1, 101))
    X[:36].to_netcdf("good.nc", engine="scipy")
    X.sel(batch=[38, 49], time=slice(60)).to_netcdf("now.nc", engine="scipy")
    assert (
        command("monitor", "fit", "good.nc", "--model", "pca", "-n", 3, "--scale", "--along", "time", "--out", ".")[0]
        == 0
    )
    outputs = "--contributions", "variable", "--out", "now.csv", "--report", "now.html"
    code, out, error = command("monitor", "check", "monitor.zarr", "now.nc", "--follow", *outputs)
    assert code == 0, error
    assert "57 to 60" in out and "57 to 60" in (tmp_path / "now.html").read_text(encoding="utf-8")
    table = pd.read_csv("now.csv", index_col=["batch", "time"])
    assert table.loc[49, "flagged"].idxmax() == 57
    assert "Limits from 36 good samples" in (tmp_path / "monitor.html").read_text(encoding="utf-8")


def test_uneven_batches_are_aligned(command, data_dir, tmp_path):
    options = "--model", "pca", "-n", 2, "--along", "time", "--indicator", "Tag01", "--cv", 4, "--out", tmp_path
    assert command("monitor", "fit", data_dir / "nylon.nc", *options)[0] == 0
    assert mw.load(tmp_path / "monitor.zarr").model_[0].indicator == "Tag01"
    code, out, _ = command("monitor", "check", tmp_path / "monitor.zarr", data_dir / "nylon.nc", "--json")
    assert (code, len(json.loads(out)["flagged"])) == (0, 57)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit meat.nc -n 2 --preprocess savgol:x", "savgol:WINDOW"),
        ("fit meat.nc -n 2 --spectral-dim wavelength", "give those too"),
        ("fit meat.nc -n 2 --limits", "give --out"),
        ("fit meat.nc -n 2 --model plsda", "give the classes"),
        ("monitor fit meat.nc -n 2 --align --out x", "give --along"),
        ("predict meat.nc new.csv --level 0.9", "give that too"),
        ("monitor check meat.nc new.csv --report new.csv", "would replace"),
    ],
)
def test_wrong_options(command, meat, arguments, message):
    code, _, error = command(*arguments.split())
    assert code == 2
    assert message in error
