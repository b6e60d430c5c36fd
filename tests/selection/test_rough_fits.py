"""The candidates of a default choice are fitted to compressed and binned data. That must not show in the results."""

import dask.array
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mwdask as mw


def long_spectra(smooth, cut):
    rng = np.random.default_rng(0)
    position = np.linspace(0, 1, 403)[:, None]
    spectra = np.exp(-0.5 * ((position - [0.3, 0.5, 0.7]) / 0.1) ** 2) if smooth else rng.random((403, 3)) ** 8
    X = np.einsum("ir,jr,kr->ijk", rng.random((40, 3)), spectra, rng.random((5, 3)))
    X += 0.02 * X.std() * rng.standard_normal(X.shape)
    if cut:
        for column in range(5):
            X[:, : 23 * column, column] = np.nan
    return X


@pytest.mark.parametrize(
    ("smooth", "cut", "constraints"),
    [(True, True, "nonneg"), (True, True, None), (True, False, "nonneg"), (False, True, "nonneg")],
)
def test_the_table_is_that_of_full_fits(smooth, cut, constraints):
    X = long_spectra(smooth, cut)
    choice = mw.select_components(mw.PARAFAC(constraints=constraints), X, max_components=4)
    assert choice.n_components == 3
    unexplained = [1 - mw.PARAFAC(size, constraints=constraints).fit(X).explained_ for size in (1, 3)]
    assert_allclose(1 - choice.table["explained"][[0, 2]], unexplained, rtol=1e-4)
    assert_allclose(1 - choice.table["q2"][2], unexplained[1], rtol=0.1)


def test_weak_components_survive_the_compression_of_a_chunked_array_with_gaps():
    rng = np.random.default_rng(0)
    scores = rng.random((150, 3)) * [1, 0.2, 0.05]
    X = np.einsum("ir,jr,kr->ijk", scores, rng.random((100, 3)), rng.random((6, 3)))
    X += 1e-3 * rng.standard_normal(X.shape)
    X[:, :20, 0] = np.nan
    X[rng.random(X.shape) < 0.1] = np.nan
    with mw.set_options(load_limit=0):
        table = mw.select_components(mw.PARAFAC(), dask.array.from_array(X, (50, -1, -1)), max_components=3).table
    assert_allclose(1 - table["explained"][2], 1 - mw.PARAFAC(3).fit(X).explained_, rtol=0.05)


def test_a_component_of_three_samples_in_a_thousand_is_in_the_table():
    rng = np.random.default_rng(0)
    scores = rng.random((1000, 3))
    scores[:, 2] *= np.isin(np.arange(1000), [1, 502, 997])
    X = np.einsum("ir,jr,kr->ijk", scores, rng.random((12, 3)) ** 3, rng.random((10, 3)) ** 3)
    X += 1e-3 * rng.standard_normal(X.shape)
    table = mw.select_components(mw.PARAFAC(constraints="nonneg"), X, max_components=3).table
    assert_allclose(1 - table["explained"][2], 1 - mw.PARAFAC(3, constraints="nonneg").fit(X).explained_, rtol=1e-3)
