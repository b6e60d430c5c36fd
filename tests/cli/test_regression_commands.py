"""`mwdask search`, `pcv` and `predict`, the examples, and the code in the manual."""

import json
import re
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mwdask as mw

SEARCH = """
cv = "venetian:3"
[[model]]
name = "first"
kind = "SNV"
[[model]]
kind = "npls"
[grid]
npls__n_components = { from = 1, to = 3 }
[grid.first]
raw = "passthrough"
both = [{ kind = "SavitzkyGolay", window = 5 }, { kind = "SNV" }]
"""


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = mw.datasets.fluorescence(12, 2)[["X", "y"]].assign_coords(sample=["=1+1", *"bcdefghijkl"])
    data.to_netcdf("data.nc", engine="scipy")
    return data


def test_search_and_then_predict(command, data):
    Path("grid.toml").write_text(SEARCH)
    code, out, _ = command("search", "data.nc", "--y", "y", "--grid", "grid.toml", "--out", "out", "--json")
    result = json.loads(out)
    assert (code, len(result["table"])) == (0, 6)
    best = mw.NPLS(result["best_params"]["npls__n_components"])
    assert result["best_score"] == pytest.approx(
        mw.cross_validate(best, data.X, data.y, mw.VenetianBlinds(3)).q2.mean()
    )
    assert mw.load("out/search.zarr").best_score_ == result["best_score"]

    assert command("predict", "out/model.zarr", "data.nc", "--out", "y.csv")[0] == 0
    table = pd.read_csv("y.csv", index_col=0)
    assert_allclose(table, best.fit(data.X, data.y).predict(data.X))
    assert table.index[0] == "'=1+1"
    out = command("predict", "out/search.zarr", "data.nc", "-n", 1, "--json")[1]
    assert_allclose(json.loads(out)["prediction"], best.predict(data.X, 1))
    assert "Best: npls__n_components" in command("search", "data.nc", "--y", "y", "--grid", "grid.toml")[1]


def test_predict_with_a_decomposition_gives_scores(command, data):
    model = mw.PCA(2).fit(data.X)
    mw.save(model, "pca.zarr")
    assert_allclose(
        json.loads(command("predict", "pca.zarr", "data.nc", "--json")[1])["score"], model.transform(data.X)
    )
    assert command("predict", "pca.zarr", "data.nc", "-n", 1)[0] == 2


@pytest.mark.parametrize("ending", ["nc", "zarr"])
def test_pcv(command, data, ending):
    code, out, _ = command("pcv", "data.nc", "--y", "y", "-n", 3, "--cv", "loo", "--out", f"pv.{ending}", "--json")
    expected = mw.pseudo_validation_set(mw.PLS(3), data.X, data.y, "loo")
    assert code == 0
    assert_allclose(json.loads(out)["d"], expected.d)
    xr.testing.assert_allclose(mw.read(f"pv.{ending}", "X").compute(), expected.X)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model = ", "not a TOML"),
        ("[model]\nkind = 'PLS'", "[grid]"),
        ("model = 'os.system'\n[grid]\na = [1]", "'NPLS'"),
        ("[model]\nkind = 'PLS'\nsize = 1\n[grid]\na = [1]", "'size'"),
        ("model = 'PLS'\n[grid]\nbeta = [1]", "'beta'"),
        ("model = 'PLS'\n[grid]\nn_components = {from = 1, to = 2.5}", "whole numbers"),
        ("model = 3\n[grid]\na = [1]", "estimator"),
    ],
)
def test_a_wrong_file_gives_one_line(command, data, text, message):
    Path("grid.toml").write_text(text)
    code, _, error = command("search", "data.nc", "--y", "y", "--grid", "grid.toml")
    assert (code, error.count("\n")) == (2, 1)
    assert message in error


def test_the_examples(capsys, monkeypatch):
    from examples import batch_quality, spectral_calibration

    monkeypatch.setattr(sys, "argv", ["example", "--seeds", "1"])
    spectral_calibration.main()
    assert "pick the same winner" in capsys.readouterr().out
    monkeypatch.setattr(sys, "argv", ["example"])
    monkeypatch.setattr(batch_quality, "BETAS", [0.9])
    monkeypatch.setattr(batch_quality, "RANKS", [(2, 2, 2), (4, 3, 4)])
    batch_quality.main()
    assert "'x_model__n_components': (4, 3, 4)" in capsys.readouterr().out


@pytest.mark.parametrize("page", ["regression", "validating-regressions", "procrustes"])
def test_the_code_in_the_manual_runs(page, command, data):
    text, names = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    assert "mw" in names
    for block in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        Path("grid.toml").write_text(block)
        assert command("search", "data.nc", "--y", "y", "--grid", "grid.toml")[0] == 0
