import dask
import numpy as np
import pytest
import xarray as xr

import mwdask as mw
from tests.regression.test_discriminant import three_classes


def test_a_real_relation_beats_every_order():
    X, y = three_classes()
    result = mw.permutation_test(mw.DiscriminantAnalysis(), X, y[::-1], cv=3, n_permutations=19)
    assert result.p_value == 0.05
    assert result.score == mw.cross_validate(mw.DiscriminantAnalysis(), X, y, cv=3).balanced_accuracy
    assert result.permuted.mean() == pytest.approx(1 / 3, abs=0.07)


def test_without_a_relation_p_is_uniform():
    rng = np.random.default_rng(0)
    tests = [
        mw.permutation_test(mw.PLS(1), rng.normal(size=(12, 5)), rng.normal(size=12), cv=3, n_permutations=9)
        for _ in range(30)
    ]
    assert np.mean([test.p_value for test in tests]) == pytest.approx(0.55, abs=0.13)


def test_the_result_does_not_depend_on_the_threads():
    X, _ = three_classes()
    y = X.sum(["b", "c"])
    with dask.config.set(num_workers=1):
        alone = mw.permutation_test(mw.NPLS(2), X, y, cv=3, n_permutations=6)
    xr.testing.assert_identical(mw.permutation_test(mw.NPLS(2), X, y, cv=3, n_permutations=6), alone)


def test_groups_exchange_one_y_or_shuffle_several():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(8), 3)
    X, y = rng.normal(size=(8, 4))[groups], rng.normal(size=8)[groups]
    segments = np.arange(8) % 4
    of_replicates = mw.permutation_test(mw.PLS(1), X, y, cv=segments[groups], groups=groups, n_permutations=5)
    of_one_each = mw.permutation_test(mw.PLS(1), X[::3], y[::3], cv=segments, n_permutations=5)
    xr.testing.assert_allclose(of_replicates, of_one_each)

    # X tells only the group, so the order within one cannot matter.
    within = mw.permutation_test(mw.PLS(1), X, y + rng.normal(size=24), cv=4, groups=groups, n_permutations=5)
    assert within.p_value == 1
    np.testing.assert_allclose(within.permuted, within.score)


def test_bad_input():
    X, y = three_classes()
    with pytest.raises(mw.InputError, match="regression or a classifier"):
        mw.permutation_test(mw.PCA(), X, y)
    with pytest.raises(mw.InputError, match="above the limit"):
        mw.permutation_test(mw.DiscriminantAnalysis(), X, y, n_permutations=10**9)
