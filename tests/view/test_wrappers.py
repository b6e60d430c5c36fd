"""Every function that takes a model takes an estimator, a Pipeline, a Selection and a GridSearch alike."""

import inspect
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask import diagnostics, plot
from mwdask.preprocessing import Dilution

pyplot.switch_backend("agg")
DATA = mw.datasets.fluorescence(10, 2, noise=0.05).isel(emission=slice(0, None, 6), excitation=slice(0, None, 4))
X, Y = DATA.X, DATA.y

MODELS = {
    "parafac": (mw.PARAFAC(2, n_starts=2), None),
    "parafac2": (mw.PARAFAC2(1, n_starts=1), None),
    "pls": (mw.PLS(2), Y),
}


def written(write, name):
    def call(model, folder):
        write(model, folder / name)
        files = [folder / name] if (folder / name).is_file() else sorted((folder / name).iterdir())
        return [file.read_text(encoding="utf-8") for file in files]

    return call


def spectra(model, folder):
    (text,) = written(mw.export_openfluor, "model.txt")(model, folder)
    return [line for line in text.splitlines() if line.startswith(("Ex\t", "Em\t"))]


def figures_of_the_fit(model, folder):
    (page,) = written(lambda *arguments: mw.write_report(*arguments, X), "report.html")(model, folder)
    return [page.count(title) for title in ("<h2>Loadings", "Data, model and residual", "Leverage and")]


def saved_and_loaded(model, folder):
    mw.save(model, folder / "model.zarr")
    return diagnostics.leverage(mw.load(folder / "model.zarr"))


def plain(function, *arguments, **options):
    return lambda model, folder: function(model, *arguments, **options)


# For each function the model that it is tried on, and the call.
CALLS = {
    diagnostics.agreement: ("parafac", plain(diagnostics.agreement, X, 2)),
    diagnostics.factor_match: ("parafac", lambda model, folder: diagnostics.factor_match(model, model)),
    plot.loadings: ("parafac", plain(plot.loadings, "emission")),
    plot.profiles: ("parafac2", plain(plot.profiles)),
    plot.coefficients: ("pls", plain(plot.coefficients)),
    diagnostics.vip: ("pls", plain(diagnostics.vip)),
    diagnostics.selectivity_ratio: ("pls", plain(diagnostics.selectivity_ratio, X)),
    plot.vip: ("pls", plain(plot.vip, "emission")),
    mw.permutation_test: ("pls", plain(mw.permutation_test, X, Y, cv=3, n_permutations=2)),
    mw.Monitor: ("pls", lambda model, folder: mw.Monitor(model, cv=3).fit(X, Y).check(X)),
    mw.bootstrap: ("parafac", plain(mw.bootstrap, X, n_resamples=3)),
    mw.jackknife: ("pls", plain(mw.jackknife, X, Y)),
    mw.split_half: ("parafac", plain(mw.split_half, X)),
    mw.cross_validate: ("pls", plain(mw.cross_validate, X, Y, cv=3)),
    mw.pseudo_validation_set: ("pls", plain(mw.pseudo_validation_set, X, Y, cv=3)),
    mw.select_components: ("parafac", lambda model, folder: mw.select_components(model, X, None, 2, cv=3).table),
    mw.export_tables: ("parafac", written(mw.export_tables, "tables")),
    mw.export_openfluor: ("parafac", spectra),
    mw.write_report: ("parafac", figures_of_the_fit),
    mw.save: ("parafac", saved_and_loaded),
    mw.PARAFAC: ("parafac", lambda model, folder: mw.PARAFAC(2, init=model).fit(X).n_iter_),
}
for name in ("congruence", "degeneracy", "diagonality", "explained_by_core", "leverage", "uniqueness"):
    CALLS[getattr(diagnostics, name)] = ("parafac", plain(getattr(diagnostics, name)))
for name in ("consistency_core", "core_consistency", "explained_by_component", "explained_by_label", "influence"):
    CALLS[getattr(diagnostics, name)] = ("parafac", plain(getattr(diagnostics, name), X))
CALLS[diagnostics.outliers] = ("parafac", plain(diagnostics.outliers, X, alpha=0.2))
for function in (plot.core, plot.joint, plot.landscapes, plot.scores):
    CALLS[function] = ("parafac", plain(function))
for function in (plot.core_consistency, plot.influence, plot.residuals):
    CALLS[function] = ("parafac", plain(function, X))


@cache
def wrapped(name, wrapper):
    """The same fitted model in each wrapper. Dilution by one changes no value."""
    model, y = MODELS[name]
    size = model.n_components
    if wrapper == "selection":
        choice = mw.select_components(model, X, y, max_components=size, cv=3)
        assert choice.n_components == size
        return choice
    wrappers = {
        "estimator": model,
        "pipeline": make_pipeline(Dilution(1.0), make_pipeline(model)),
        "search": mw.GridSearch(model, {"n_components": [size]}, cv=3),
        "search of a pipeline": mw.GridSearch(make_pipeline(Dilution(1.0), model), {}, cv=3),
    }
    return clone(wrappers[wrapper]).fit(X, y)


def assert_same(found, expected):
    if isinstance(expected, Axes):
        drawn = [
            [line.get_xydata() for line in axes.lines]
            + [marks.get_offsets() if marks.get_array() is None else marks.get_array() for marks in axes.collections]
            + [bar.get_height() for bar in axes.patches]
            for axes in (found, expected)
        ]
        assert drawn[1]
        assert_same(*drawn)
    elif isinstance(expected, xr.Dataset | xr.DataArray):
        xr.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    elif isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected)
    elif isinstance(expected, dict):
        assert_same(list(found.items()), list(expected.items()))
    elif isinstance(expected, list | tuple) or np.asarray(expected).dtype == object:
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, str):
        assert found == expected
    else:
        assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("wrapper", ["pipeline", "selection", "search", "search of a pipeline"])
@pytest.mark.parametrize(
    "function", CALLS, ids=lambda function: f"{function.__module__.split('.')[1]}.{function.__name__}"
)
@pytest.mark.sampled
def test_a_wrapper_gives_what_its_estimator_gives(function, wrapper, tmp_path):
    name, call = CALLS[function]
    (tmp_path / "expected").mkdir()
    expected = call(wrapped(name, "estimator"), tmp_path / "expected")
    assert_same(call(wrapped(name, wrapper), tmp_path), expected)
    pyplot.close("all")


def test_no_function_is_left_out():
    for module in (mw, diagnostics, plot):
        for function in filter(inspect.isfunction, (getattr(module, name) for name in module.__all__)):
            if next(iter(inspect.signature(function).parameters)) in ("model", "result", "obj", "a"):
                assert function in CALLS or function in (plot.search, plot.control_chart)  # these take no model


def test_the_steps_of_a_pipeline_prepare_the_data():
    pipeline = make_pipeline(Dilution(3.0), mw.PARAFAC(2)).fit(X)
    assert float(diagnostics.influence(pipeline, X)["residual"].sum()) == pytest.approx(pipeline[-1].loss_)


@pytest.mark.parametrize("function", [diagnostics.leverage, plot.scores])
@pytest.mark.parametrize("model", [mw.PARAFAC(), make_pipeline(mw.PLS()), mw.GridSearch(mw.PLS(), {})])
def test_an_unfitted_model_is_told_to_be_fitted(function, model):
    with pytest.raises(mw.InputError, match="call fit") as caught:
        function(model)
    assert isinstance(caught.value, NotFittedError)


@pytest.mark.parametrize("call", [diagnostics.leverage, lambda model: mw.bootstrap(model, X)])
def test_a_selection_without_components_says_so(call):
    with pytest.raises(mw.InputError, match="without components"):
        call(mw.Selection(0, None, pd.DataFrame(), "Nothing predicts."))


def test_a_regression_on_scores_has_the_diagnostics_of_its_decomposition():
    regression = mw.ScoreRegression(mw.PARAFAC(2)).fit(X, Y)
    xr.testing.assert_identical(diagnostics.influence(regression, X), diagnostics.influence(regression.model_, X))


def test_a_search_of_scikit_learn_stands_for_its_winner(tmp_path):
    search = GridSearchCV(mw.PLS(), {"n_components": [1, 2]}, cv=2).fit(X.values, Y.values)
    (tmp_path / "expected").mkdir()
    export = written(mw.export_tables, "tables")
    assert export(search, tmp_path) == export(search.best_estimator_, tmp_path / "expected")
