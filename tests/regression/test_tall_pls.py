"""With many samples PLS is cross-validated from cross-products. That must give what a fit to each fold gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

import mwdask as mw


def by_refitting(model, X, Y, folds, weights=None):
    predicted = np.empty(Y.shape)
    for fold in np.unique(folds):
        train = folds != fold
        fitted = clone(model).fit(X[train], Y[train], weights=None if weights is None else weights[train])
        predicted[~train] = fitted.predict(X[~train])
    return predicted


def table(rng, n_responses=1):
    X = rng.normal(size=(230, 12)) * rng.lognormal(size=12) + 5
    return X, X @ rng.normal(size=(12, n_responses)) + rng.normal(size=(230, n_responses))


@settings(max_examples=16)
@given(st.integers(0, 999), st.integers(1, 3), st.booleans(), st.booleans(), st.booleans(), st.sampled_from([3, 23]))
def test_it_predicts_as_a_fit_to_each_fold_does(seed, n_responses, center, scale, weighted, n_folds):
    rng = np.random.default_rng(seed)
    X, Y = table(rng, n_responses)
    folds = rng.integers(n_folds, size=len(X))
    weights = rng.lognormal(size=(len(X), 1)) if weighted else None
    model = mw.PLS(5, center=center, scale=scale)
    result = mw.cross_validate(model, X, Y, cv=folds, weights=weights)
    assert_allclose(result.prediction, by_refitting(model, X, Y, folds, weights), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("fault", ["a huge sample", "nearly dependent variables"])
def test_where_cross_products_lack_the_digits_the_data_are_used(fault):
    rng = np.random.default_rng(1)
    X, Y = table(rng)
    if fault == "a huge sample":
        X[0] *= 1e7
    else:
        X[:, 3:] = X[:, :3] @ rng.normal(size=(3, 9)) + 1e-7 * rng.normal(size=(230, 9))
    folds = np.arange(len(X)) % 4
    result = mw.cross_validate(mw.PLS(5), X, Y, cv=folds)
    assert_allclose(result.prediction, by_refitting(mw.PLS(5), X, Y, folds), rtol=1e-5)
