import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask.cli import main
from mwdask.preprocessing import Dilution
from mwdask.runner._journal import records
from tests.screening.test_screen import peak, with_scatter

DATA = mw.datasets.fluorescence(24, 2, noise=0.01).isel(excitation=slice(None, None, 3))
STRENGTHS = xr.DataArray(np.geomspace(0.3, 30, 24), dims="sample")


def raw():
    X = with_scatter(DATA.X * STRENGTHS, 3).assign_attrs(units="R.U.")
    X[9] += 0.5 * STRENGTHS[9] * peak(X, 480, 255)
    X[2, 30, 4] += 100
    return X


@pytest.fixture(scope="module")
def result():
    return mw.analyse(raw())


def test_from_raw_landscapes_to_the_planted_model(result):
    assert (result.n_components, result.plausible, result.settled, result.left_out) == (2, (2,), True, ("s10",))
    assert {"scatter", "spikes", "outlier", "dominant samples"} <= set(result.findings["kind"])
    assert result.model[-1].constraints == "nonneg"
    assert "Rayleigh" in str(result)


def test_fmax_is_in_the_units_of_the_data_for_all_samples(result):
    fmax = mw.fluorescence.fmax(result)
    peaks = DATA.factor_emission.max("emission") * DATA.factor_excitation.max("excitation")
    truth = (DATA.factor_sample * peaks * STRENGTHS).transpose("sample", ...).values
    order = np.argsort(result.model[-1].factors_["emission"].idxmax("emission").values)
    true_order = np.argsort(DATA.factor_emission.idxmax("emission").values)
    assert_allclose(np.delete(fmax.values[:, order], 9, 0), np.delete(truth[:, true_order], 9, 0), rtol=0.1, atol=0.02)
    assert fmax.attrs["units"] == "R.U."
    assert_allclose(mw.fluorescence.fmax(result, raw()), fmax, rtol=1e-4)
    assert_allclose(mw.fluorescence.fmax(result, raw().values[:3]), fmax[:3], rtol=1e-4)


def test_fmax_undoes_the_models_own_scaling():
    plain, scaled = (mw.PARAFAC(2, constraints="nonneg", scale=scale).fit(DATA.signal) for scale in (False, "sample"))
    assert_allclose(np.sort(mw.fluorescence.fmax(scaled)), np.sort(mw.fluorescence.fmax(plain)), rtol=1e-4)
    with pytest.raises(mw.InputError, match="PARAFAC"):
        mw.fluorescence.fmax(mw.Tucker(2).fit(DATA.X))


def test_it_is_saved_and_reported(result, tmp_path):
    mw.save(result, tmp_path / "result.zarr")
    loaded = mw.load(tmp_path / "result.zarr")
    assert (loaded.left_out, loaded.findings.values.tolist()) == (result.left_out, result.findings.values.tolist())
    assert_allclose(loaded.model.transform(raw()[:4]), result.model.transform(raw()[:4]))
    mw.write_report(loaded, tmp_path / "report.html", raw())
    assert "What screening found" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_order_of_the_rows_changes_no_evidence(result):
    shuffled = mw.analyse(raw()[np.random.default_rng(0).permutation(24)])
    assert (shuffled.n_components, shuffled.plausible, shuffled.left_out) == (2, (2,), result.left_out)
    assert_allclose(shuffled.table["gain"], result.table["gain"], atol=0.01)


def test_select_components_alters_nothing_but_names_what_screening_found():
    choice = mw.select_components(mw.PARAFAC(constraints="nonneg", n_starts=2), with_scatter(DATA.X, 3), None, 2)
    assert not choice.settled
    assert choice.reason.startswith("The choice is not settled")
    assert "Screening found scatter" in choice.reason


def test_actions_can_be_overridden_and_own_steps_come_first():
    X = DATA.X.copy()
    X[9] += peak(X, 480, 255)
    model = make_pipeline(Dilution(2.0), mw.PARAFAC(n_starts=2))
    result = mw.analyse(X, model, keep=["s10"], max_components=3)
    assert result.left_out == ()
    assert result.findings["action"].tolist() == ["none, since you keep it"]
    assert isinstance(result.model[0], Dilution)


def test_a_model_with_ranks_and_a_plain_array():
    assert mw.analyse(DATA.X.values, mw.Tucker(), max_components=3).n_components == (2, 2, 2)


def test_few_samples_are_judged_by_their_cells():
    result = mw.analyse(DATA.X[:5])
    assert result.n_components == 2
    assert "halves of the cells" in result.reason


def test_noise_supports_no_component():
    result = mw.analyse(np.random.default_rng(0).normal(size=(15, 10, 8)))
    assert (result.n_components, result.model) == (0, None)


def test_it_resumes(tmp_path):
    first = mw.analyse(DATA.X, store=tmp_path)
    n_fits = len(list(records(tmp_path)))
    assert mw.analyse(DATA.X, store=tmp_path).table.equals(first.table)
    assert len(list(records(tmp_path))) == n_fits


@pytest.mark.parametrize(("X", "model"), [(DATA.X, mw.PLS()), (DATA.X[:, 0], None)])
def test_what_it_cannot_analyse(X, model):
    with pytest.raises(mw.InputError, match="model"):
        mw.analyse(X, model)


def test_the_commands(tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit, match="0"):
            main([*map(str, arguments), "--json"])
        return json.loads(capsys.readouterr().out)

    source = tmp_path / "raw.nc"
    raw().to_dataset(name="X").to_netcdf(source, engine="scipy")
    assert run("screen", source)["left_out"] == ["s10"]
    assert run("screen", source, "--keep", "s10")["left_out"] == []
    said = run("analyse", source, "--dilution", 2, "--export", "csv", "--out", tmp_path / "out")
    assert (said["n_components"], said["settled"], said["left_out"]) == (2, True, ["s10"])
    assert "s10" in (tmp_path / "out" / "fmax.csv").read_text(encoding="utf-8")
    assert run("predict", tmp_path / "out" / "model.zarr", source, "--dilution", 2)


@pytest.mark.parametrize(("name", "count"), [("real/wastewater", 3), ("amino", 3)])
def test_raw_real_landscapes(real, name, count):
    X = real(name).X
    assert mw.analyse(X[:, ::3, ::2] if name == "amino" else X, max_components=4).n_components == count
