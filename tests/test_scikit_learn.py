"""scikit-learn's settings: `set_output`, metadata routing and `set_config`."""

import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mwdask as mw
from mwdask.preprocessing import SNV, Center, NormalizeSamples, Regrid, SavitzkyGolay
from tests.listed import ESTIMATORS

DATA = mw.datasets.fluorescence(12, 2).isel(emission=slice(None, None, 4), excitation=slice(None, None, 4))
WEIGHTS = {"sample": np.linspace(1, 2, 12)}


@pytest.mark.filterwarnings("ignore::mwdask.MwdaskWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_pipeline_gives_its_scores_as_a_table(name):
    model = make_pipeline(Regrid({"emission": slice(310, None)}), NormalizeSamples(), ESTIMATORS[name]())
    model = clone(model.set_output(transform="pandas"))
    table = model.fit_transform(DATA.X, {"simca": None, "nplsda": np.arange(12) % 2}.get(name, DATA.y))
    assert list(table.index) == list(DATA.X["sample"].values)
    assert list(table.columns) == list(model.get_feature_names_out())
    assert_allclose(model.transform(DATA.X), model.set_output(transform="default").transform(DATA.X))
    assert isinstance(model.transform(DATA.X), xr.DataArray)


def test_steps_on_spectra_keep_their_wavelengths():
    spectra = DATA.X.isel(excitation=3, drop=True)
    model = make_pipeline(SNV(), SavitzkyGolay(), mw.PCA(2), Ridge())
    expected = mw.cross_validate(model, spectra, DATA.y)
    model.set_output(transform="pandas")
    assert_allclose(mw.cross_validate(model, spectra, DATA.y).press, expected.press)
    assert list(model[:2].fit_transform(spectra).columns) == list(spectra.emission.values)
    assert list(model[:2].fit_transform(spectra.values).columns[:2]) == ["x0", "x1"]
    as_tables = mw.select_components(model[:3], spectra, max_components=2).table
    assert as_tables.equals(
        mw.select_components(model[:3].set_output(transform="default"), spectra, max_components=2).table
    )


def test_a_search_passes_the_choice_on():
    model = make_pipeline(Center(), mw.GridSearch(mw.PLS(), {"n_components": [1, 2]}, cv=3))
    assert isinstance(model.set_output(transform="pandas").fit_transform(DATA.X, DATA.y), pd.DataFrame)


def test_the_global_choice_of_output_leaves_labelled_results_alone():
    with sklearn.config_context(transform_output="pandas"):
        assert isinstance(make_pipeline(Center(), mw.PARAFAC(2)).fit_transform(DATA.X), xr.DataArray)


@pytest.mark.parametrize(
    "study",
    [
        lambda model: mw.cross_validate(model(mw.NPLS(2)), DATA.X, DATA.y, weights=WEIGHTS, cv=3).press,
        lambda model: mw.select_components(model(mw.NPLS()), DATA.X, DATA.y, weights=WEIGHTS).model.predict(DATA.X),
        lambda model: mw.select_components(model(mw.PARAFAC()), DATA.X, weights=WEIGHTS, max_components=2).table.press,
        lambda model: (
            mw.GridSearch(model(mw.PARAFAC()), {"parafac__tol": [1e-6]}).fit(DATA.X, None, WEIGHTS).best_score_
        ),
        lambda model: mw.jackknife(model(mw.PARAFAC(2)), DATA.X, weights=WEIGHTS)["influence"],
    ],
)
def test_weights_in_a_pipeline_with_metadata_routing(study):
    def pipeline(estimator):
        return make_pipeline(NormalizeSamples(), estimator)

    expected = study(pipeline)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_allclose(study(pipeline), expected)


def test_weights_can_be_routed():
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(Center(), mw.NPLS(2).set_fit_request(weights=True)).fit(DATA.X, DATA.y, weights=WEIGHTS)
    expected = make_pipeline(Center(), mw.NPLS(2)).fit(DATA.X, DATA.y, npls__weights=WEIGHTS)
    assert_allclose(model.predict(DATA.X), expected.predict(DATA.X))


def test_settings_hold_in_every_segment():
    seen = set()

    def note(X):
        seen.add(sklearn.get_config()["working_memory"])
        return X

    with sklearn.config_context(working_memory=7):
        mw.cross_validate(make_pipeline(FunctionTransformer(note), mw.ScoreRegression(mw.PARAFAC(2))), DATA.X, DATA.y)
    assert seen == {7}
