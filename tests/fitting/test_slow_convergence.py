import numpy as np
import pytest
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask.decomposition.parafac import _nearby


def landscapes(n_samples):
    X = mw.datasets.fluorescence(n_samples, 3, noise=0.05).X
    return X.where(abs(X.emission - X.excitation) > 5)


@pytest.mark.parametrize("constraints", [None, "nonneg"])
def test_sweeps_on_compressions_end_where_those_on_the_data_do(monkeypatch, constraints):
    X = landscapes(60)
    model = mw.PARAFAC(3, constraints=constraints, n_starts=1)
    monkeypatch.setattr(_nearby, "_FEWEST_CELLS", np.inf)
    expected = model.fit(X).loss_
    monkeypatch.setattr(_nearby, "_FEWEST_CELLS", 0)
    assert model.fit(X).converged_
    assert model.loss_ == pytest.approx(expected, rel=1e-8)
    assert model.loss_ == pytest.approx(float((model.residuals(X) ** 2).sum()))


def test_weights_of_samples_beside_a_missing_region():
    X = landscapes(40)
    weights = np.geomspace(1e-12, 1, 40)
    weighted = mw.PARAFAC(3, constraints="nonneg").fit(X, weights={"sample": weights})
    assert weighted.loss_ == pytest.approx(
        weights @ (weighted.residuals(X) ** 2).sum(["emission", "excitation"]).values
    )
    assert_allclose(weighted.factors_["sample"], weighted.transform(X), rtol=1e-3, atol=1e-6)


def test_seven_components_of_sugar_reach_the_lowest_known_loss(real):
    X = real("sugar").X
    X = X.where((X.emission >= X.excitation + 15) & (abs(X.emission - 2 * X.excitation) >= 15))
    with pytest.warns(mw.DegeneracyWarning):
        assert mw.PARAFAC(7, constraints="nonneg").fit(X).loss_ <= 3648319.12
