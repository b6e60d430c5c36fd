"""What a model reports when its offsets are fitted together with it."""

import numpy as np
import pytest

import mwdask as mw

pytestmark = pytest.mark.filterwarnings("ignore::mwdask.MwdaskWarning")  # such fits may be degenerate


def noise_with_missing_fibres(seed):
    X = mw.datasets.parafac((60, 20, 4), 2, noise=3, random_state=seed).X.values
    return np.where(np.random.default_rng(seed).random((60, 1, 4)) < 0.6, np.nan, X)


@pytest.mark.parametrize("seed", range(4))
def test_explained_and_the_starts_agree_with_the_residuals(seed):
    X = noise_with_missing_fibres(seed)
    model = mw.PARAFAC(2, center=True).fit(X)
    total = np.nansum((X - np.nanmean(X, axis=0)) ** 2)
    assert model.explained_ == pytest.approx(1 - np.nansum(model.residuals(X) ** 2) / total)
    np.testing.assert_allclose(model.starts_.query("agrees")["loss"], model.loss_, rtol=1e-4)


def test_batches_of_unequal_length_converge(real):
    """The loss is that of plain alternating least squares, with the offsets as a further column of ones."""
    model = mw.PCA(3, scale=True).fit(real("nylon").X)
    assert model.converged_
    assert model.loss_ == pytest.approx(24568.4211, rel=1e-7)
    np.testing.assert_allclose(model.starts_.query("agrees")["loss"], model.loss_, rtol=1e-5)


@pytest.mark.parametrize("chunked", [False, True])
def test_a_fit_that_says_to_raise_max_iter_has_used_it_up(real, chunked):
    X = real("nylon").X[:, :4, 100:]
    with pytest.warns(mw.ConvergenceWarning, match="after 12 sweeps"), mw.set_options(load_limit=0):
        mw.PCA(2, scale=True, max_iter=12).fit(X.chunk() if chunked else X)
