import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mwdask as mw
from tests.listed import ESTIMATORS, MONITORS
from tests.test_bad_input import answer, fit, labelled, planted, with_holes

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def model():
    return mw.PARAFAC(2, constraints={1: "nonneg"}, center=True).fit(labelled(planted()))


@pytest.fixture
def store(model, tmp_path):
    mw.save(model, tmp_path / "model.zarr")
    return tmp_path / "model.zarr"


def edit_header(store, change):
    document = json.loads((store / "zarr.json").read_text())
    change(document["attributes"])
    (store / "zarr.json").write_text(json.dumps(document))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ESTIMATORS | MONITORS)
def test_a_loaded_model_is_the_saved_one(name, tmp_path):
    X = labelled(with_holes(planted(), 0.05))
    model = fit((ESTIMATORS | MONITORS)[name](), X)
    mw.save(model, tmp_path / "m.zarr")
    loaded = mw.load(tmp_path / "m.zarr")
    assert repr(loaded) == repr(model)
    assert_allclose(answer(loaded, X), answer(model, X), rtol=1e-10)
    for attribute in (name for name in dir(model) if name.endswith("_") and not name.startswith("_")):
        if hasattr(model, attribute):
            assert_same(getattr(loaded, attribute), getattr(model, attribute))
    assert xr.open_datatree(tmp_path / "m.zarr", engine="zarr", consolidated=False).attrs["format_version"] == 1


def assert_same(ours, theirs):
    if isinstance(theirs, xr.DataArray | xr.Dataset):
        xr.testing.assert_allclose(ours, theirs, rtol=1e-12)
    elif isinstance(theirs, pd.DataFrame):
        pd.testing.assert_frame_equal(ours, theirs, check_index_type=False)
    elif hasattr(theirs, "keys"):
        assert list(ours) == list(theirs)
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif hasattr(theirs, "get_params"):
        assert repr(ours) == repr(theirs)
    else:
        assert_array_equal(ours, theirs)


def test_xarray_reads_the_loadings(model, store):
    stored = xr.open_zarr(store, consolidated=False)
    assert_array_equal(stored["factor_emission"], model.factors_["emission"])
    assert list(stored["sample"].values[:2]) == ["s0", "s1"]


def test_results_and_unfitted_models_are_stored(tmp_path):
    X = labelled(planted())
    choice = mw.select_components(mw.Tucker(), X, max_components=2)
    result = mw.cross_validate(mw.PARAFAC(), X)
    mw.save({"choice": choice, "cv": result, "unfitted": mw.Tucker({"time": 2}), "em": mw.EM(3)}, tmp_path / "s")
    loaded = mw.load(tmp_path / "s")
    assert (loaded["choice"].n_components, loaded["choice"].reason) == (choice.n_components, choice.reason)
    assert_same(loaded["choice"].table, choice.table)
    assert_same(loaded["choice"].model.core_, choice.model.core_)
    xr.testing.assert_identical(loaded["cv"], result)
    assert loaded["unfitted"].n_components == {"time": 2}
    assert loaded["em"].n_segments == 3


@pytest.mark.parametrize(
    "labels",
    [
        ["<script>", "=1+1", "$x$", "å/ø", "", "001"],
        pd.date_range("2020-01-01", periods=6),
        np.array([1, "a", 2.5, None, (1, 2), True], object),
        pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]], names=["site", "depth"]),
    ],
    ids=["text", "dates", "mixed", "multi-index"],
)
def test_odd_labels_and_dims_survive(labels, tmp_path):
    dim = "../time (s)"
    multi = isinstance(labels, pd.MultiIndex)
    coords = xr.Coordinates.from_pandas_multiindex(labels, dim) if multi else {dim: labels}
    X = xr.DataArray(planted(), coords, ("__sample", "a.b", dim))
    model = mw.PARAFAC(2).fit(X)
    mw.save(model, tmp_path / "m.zarr")
    loaded = mw.load(tmp_path / "m.zarr")
    xr.testing.assert_identical(loaded.factors_[dim], model.factors_[dim])
    xr.testing.assert_allclose(loaded.transform(X), model.transform(X))


def test_a_failed_save_leaves_the_old_store_whole(model, store, monkeypatch):
    def full_disk(*arguments, **options):
        raise OSError("no space left")

    monkeypatch.setattr(xr.Dataset, "to_zarr", full_disk)
    with pytest.raises(OSError, match="no space"):
        mw.save(mw.PARAFAC(1).fit(planted()), store)
    assert mw.load(store).loss_ == model.loss_
    assert list(store.parent.iterdir()) == [store]


def test_a_store_is_replaced_but_nothing_else(model, store, tmp_path):
    mw.save(mw.PARAFAC(1).fit(planted()), store)
    assert mw.load(store).n_components == 1
    xr.Dataset({"a": 1}).to_zarr(tmp_path / "foreign.zarr", consolidated=False)
    (tmp_path / "notes.txt").write_text("mine")
    for target in (tmp_path, tmp_path / "foreign.zarr", tmp_path / "notes.txt"):
        with pytest.raises(mw.InputError, match="not an mwdask store"):
            mw.save(model, target)
        with pytest.raises(mw.InputError, match="not an mwdask store"):
            mw.load(target)
    assert (tmp_path / "notes.txt").read_text() == "mine"


DAMAGE = {
    "lost chunk": (lambda store: shutil.rmtree(store / "factor_time" / "c"), "missing, truncated"),
    "short chunk": (lambda store: (store / "factor_time/c/0/0").write_bytes(b"12"), "missing, truncated"),
    "short header": (lambda store: (store / "zarr.json").write_text('{"attr'), "damaged"),
    "newer": (lambda store: edit_header(store, lambda h: h.update(format_version=99)), "newer.*upgrade"),
    "no content": (lambda store: edit_header(store, lambda h: h.pop("content")), "damaged"),
    "foreign name": (
        lambda store: edit_header(store, lambda h: h["content"].update(kind="os.system")),
        "not know",
    ),
    "our function": (
        lambda store: edit_header(store, lambda h: h["content"].update(kind="save")),
        "not know",
    ),
    "added array": (lambda store: shutil.copytree(store / "factor_time", store / "extra"), "not written by"),
}


@pytest.mark.parametrize("case", DAMAGE)
def test_a_damaged_store_is_refused(store, case):
    damage, message = DAMAGE[case]
    damage(store)
    with pytest.raises(mw.InputError, match=message):
        mw.load(store)


def test_format_1_opens():
    choice, tucker = mw.load(FIXTURES / "format1.zarr")
    X = labelled(planted())
    assert choice.n_components == 2
    assert list(choice.table["n_components"]) == [1, 2, 3]
    assert choice.model.constraints == "nonneg"
    assert choice.model.loss_ == pytest.approx(float((choice.model.residuals(X) ** 2).sum()))
    assert_allclose(choice.model.transform(X), choice.model.factors_["sample"], atol=1e-5)
    assert tucker.core_.dims == ("sample_component", "emission", "time_component")
    assert_allclose(tucker.reconstruct(), clone_fit(tucker, X).reconstruct(), atol=1e-5)


def clone_fit(model, X):
    return type(model)(**model.get_params()).fit(X)


def test_a_rename_that_is_refused_for_a_moment_is_tried_again(tmp_path, monkeypatch):
    rename, refusals = type(tmp_path).rename, [PermissionError("a virus scanner has a file open")]

    def locked(folder, target):
        if refusals:
            raise refusals.pop()
        return rename(folder, target)

    monkeypatch.setattr(type(tmp_path), "rename", locked)
    mw.save(mw.PARAFAC(2), tmp_path / "model.zarr")
    assert (refusals, mw.load(tmp_path / "model.zarr").n_components) == ([], 2)
