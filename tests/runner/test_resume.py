import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mwdask as mw
from mwdask.runner._journal import records
from mwdask.validation._digest import digest

DATA = mw.datasets.fluorescence(12, 2).isel(emission=slice(None, None, 4), excitation=slice(None, None, 4))


def count(store):
    return len(list(records(store)))


def search(store, X=DATA.X, y=DATA.y, model=None, cv=4, **grid):
    return mw.GridSearch(model or mw.NPLS(), {"n_components": [1, 2]} | grid, cv=cv, store=store).fit(X, y)


def test_a_widened_grid_runs_only_what_is_new(tmp_path, monkeypatch):
    from mwdask.validation._grid_study import GridStudy

    search(tmp_path, scale=[False])
    evaluated, evaluate = [], GridStudy.evaluate
    monkeypatch.setattr(GridStudy, "evaluate", lambda self, item: evaluated.append(item) or evaluate(self, item))
    wider = search(tmp_path, scale=["emission", False])
    assert evaluated == [0]
    xr.testing.assert_identical(wider.results_, search(None, scale=["emission", False]).results_)
    np.testing.assert_array_equal(mw.load(tmp_path).q2, wider.results_.q2)


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"X": DATA.X + 1e-12}, "data"),
        ({"y": DATA.y * 2}, "data"),
        ({"model": mw.NPLS(center=False)}, "model"),
        ({"cv": 3}, "splits"),
    ],
)
def test_a_different_study_is_refused(tmp_path, change, part):
    search(tmp_path)
    with pytest.raises(mw.InputError, match=f"different study.*'{part}'"):
        search(tmp_path, **change)


def test_a_foreign_folder_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(mw.InputError, match="not the store of a study"):
        search(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]


def test_a_torn_line_is_run_again(tmp_path):
    first, before = search(tmp_path), count(tmp_path)
    (file,) = tmp_path.glob("fits-*")
    file.write_bytes(file.read_bytes()[:-9])
    assert count(tmp_path) == before - 1
    xr.testing.assert_identical(search(tmp_path).results_, first.results_)


STUDIES = {
    "parafac": lambda store: mw.select_components(mw.PARAFAC(), DATA.X, max_components=3, store=store).table,
    "bars": lambda store: (
        mw.select_components(mw.Tucker(), DATA.X, None, 2, mw.LeaveBarOut((4, 5, 4)), store=store).table
    ),
    "pls": lambda store: mw.select_components(mw.PLS(), DATA.X, DATA.y, 3, store=store).table,
    "split_half": lambda store: mw.split_half(mw.PARAFAC(2), DATA.X, store=store),
    "bootstrap": lambda store: mw.bootstrap(mw.PARAFAC(2), DATA.X, n_resamples=5, store=store),
    "jackknife": lambda store: mw.jackknife(mw.NPLS(2), DATA.X, DATA.y, store=store),
}


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_resumes(name, tmp_path):
    first, finished = STUDIES[name](tmp_path), count(tmp_path)
    assert finished
    assert STUDIES[name](tmp_path).equals(first)
    assert STUDIES[name](None).equals(first)
    assert len(list(tmp_path.glob("fits-*"))) == 1


def test_the_fingerprint_does_not_depend_on_chunks_or_defaults():
    assert digest(DATA.X) == digest(DATA.X.chunk({"sample": 5, "emission": 3})) != digest(DATA.X[::-1])
    assert digest(mw.PARAFAC()) == digest(mw.PARAFAC(tol=1e-10)) != digest(mw.PARAFAC(tol=1e-9))


def test_study_format_1_resumes(tmp_path):
    store = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "study1.zarr", tmp_path / "s")
    X, before = np.arange(60.0).reshape(10, 6) ** 2 % 7, count(store)
    stored = mw.load(store)
    results = mw.GridSearch(mw.PLS(), {"n_components": [1, 2]}, cv=5, store=store).fit(X, X[:, 0]).results_
    assert count(store) == before
    np.testing.assert_array_equal(results.q2, stored.q2)


POWER = 1


def test_a_fingerprint_follows_values_and_not_the_objects_that_hold_them(monkeypatch):
    index = pd.Index([0, 1, 0])
    before = digest(index)
    assert not index.is_unique  # which it now remembers
    assert before == digest(index) != digest(pd.Categorical([0, 1, 1])) != digest(pd.Categorical([0, 1, 0]))

    def power(X):
        return X**POWER

    before = digest(power)
    monkeypatch.setitem(globals(), "POWER", 2)
    assert digest(power) != before
