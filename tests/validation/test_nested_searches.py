"""A search with one candidate must validate as that candidate does, and a real one must not see what it predicts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import mwdask as mw

X = mw.datasets.fluorescence(10, 2).X[:, ::4, ::3]


def test_a_search_over_pipelines():
    pipeline = make_pipeline(mw.preprocessing.NormalizeSamples(), mw.PARAFAC(2, n_starts=2))
    search = mw.GridSearch(pipeline, {"parafac__n_components": [1, 2]}, cv=2)
    nested, plain = (mw.cross_validate(model, X, cv=3) for model in (search, pipeline))
    assert_allclose(nested.prediction, plain.prediction, rtol=1e-6)
    assert float(nested.press) == pytest.approx(float(plain.press))


@pytest.mark.slow
def test_a_search_over_chunked_decompositions():
    search = mw.GridSearch(mw.PARAFAC(n_starts=2), {"n_components": [1, 2]}, cv=2)
    expected = mw.cross_validate(search, X, cv=2)
    with mw.set_options(load_limit=0):
        result = mw.cross_validate(search, X.chunk(), cv=2)
    assert result.prediction.chunks
    assert_allclose(result.prediction, expected.prediction, atol=1e-4 * float(X.max()))


def two_classes():
    rng = np.random.default_rng(0)
    members = rng.normal(size=(30, 2)) @ rng.normal(size=(2, 10)) + 0.1 * rng.normal(size=(30, 10))
    others = members[:12] + 0.3 * rng.normal(size=(12, 10))
    return np.vstack([members, others]), np.repeat(["ours", "other"], [30, 12])


def test_a_search_over_simca_judges_every_sample_once():
    table, classes = two_classes()
    result = mw.cross_validate(
        mw.GridSearch(mw.SIMCA(target="ours"), {"n_components": [1, 2]}, cv=3), table, classes, 3
    )
    plain = mw.cross_validate(mw.SIMCA(2, target="ours"), table, classes, 3).sel(n_components=2)
    assert result.accepted.shape == (42,)
    assert (result.accepted[:30] == plain.accepted[:30]).all()
    assert result.specificity > 0.9


def test_a_search_over_simca_takes_no_pseudo_validation_set():
    with pytest.raises(mw.InputError, match="change cv"):
        mw.cross_validate(mw.GridSearch(mw.SIMCA(), {"n_components": [1]}), two_classes()[0], cv=mw.Procrustes())
