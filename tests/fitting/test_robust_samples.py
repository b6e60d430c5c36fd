import numpy as np
import pytest
from numpy.testing import assert_allclose

import mwdask as mw
from tests.decomposition.structured import agreement
from tests.screening.test_screen import peak


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("options", [{}, {"constraints": "nonneg"}, {"center": True}], ids=str)
def test_outliers_that_share_a_strong_contaminant_get_no_component(options, missing):
    data = mw.datasets.fluorescence(30, 3, missing=missing).isel(emission=slice(None, None, 2))
    X = data.X.copy()
    X[:4] += 5 * peak(X, 470, 250, width=25)
    plain = mw.PARAFAC(3, n_starts=3, **options).fit(X)
    model = mw.PARAFAC(3, robust="samples", n_starts=3, **options).fit(X)
    assert agreement(plain.factors_["emission"], data.factor_emission) < 0.9
    assert agreement(model.factors_["emission"], data.factor_emission) > 0.999
    assert np.flatnonzero(model.weights_.max(["emission", "excitation"]) == 0).tolist() == [0, 1, 2, 3]
    assert_allclose(
        model.transform(X), model.factors_["sample"], atol=1e-3 * float(abs(model.factors_["sample"]).max())
    )


@pytest.mark.parametrize("kind", [mw.PARAFAC, mw.Tucker])
def test_clean_data_get_the_least_squares_fit(kind, tmp_path):
    X = mw.datasets.fluorescence(20, 2).X[:, ::2, ::2]
    model = kind(2, robust="samples").fit(X)
    assert model.loss_ == pytest.approx(kind(2).fit(X).loss_)
    mw.save(model, tmp_path / "model.zarr")
    assert_allclose(mw.load(tmp_path / "model.zarr").transform(X), model.transform(X))
