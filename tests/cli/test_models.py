"""Every estimator can be fitted, saved and reported from the command line."""

import pytest

import mwdask as mw
from mwdask.cli import main
from mwdask.cli._models import MODELS

OPTIONS = {
    "parafac": "-n 2 --robust huber --set optimal_scaling=null",
    "tucker": "-n 2,2,none",
    "parafac2": "-n 2 --varying emission",
    "paratuck2": "-n 2,2 --set restricted=true",
    "gemanova": "--terms 1+sample*emission*excitation",
    "covariates": "-n 2 --structure parafac --constraint nonneg --beta 0.9 --starts 1 --y y",
    "scores": "-n 2,2,2 --y y",
    **dict.fromkeys(("pls", "pcr", "npls", "calibration"), "-n 2 --y y"),
    **dict.fromkeys(("plsda", "nplsda"), "-n 2 --y kind"),
}


@pytest.mark.parametrize("name", MODELS)
def test_fit_and_predict(name, tmp_path):
    data = mw.datasets.fluorescence(8, 2).isel(emission=slice(None, None, 4), excitation=slice(None, None, 4))
    data[["X", "y"]].assign(kind=("sample", list("abababab"))).to_netcdf(tmp_path / "data.nc", engine="scipy")
    source = str(tmp_path / "data.nc")
    fit = ["fit", source, "--model", name, *OPTIONS.get(name, "-n 2").split(), "--out", str(tmp_path)]
    for arguments in (fit, ["predict", str(tmp_path / "model.zarr"), source]):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        assert stop.value.code == 0
    assert type(mw.load(tmp_path / "model.zarr")).__name__ == MODELS[name]
    assert MODELS[name] in (tmp_path / "report.html").read_text(encoding="utf-8")
