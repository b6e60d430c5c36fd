"""Numbers far past any use are refused at once."""

import pytest

import mwdask as mw

X = mw.datasets.parafac((12, 8, 6), 2).X
CALLS = {
    "rank": lambda: mw.PARAFAC(100_000).fit(X),
    "rank of PARAFAC2": lambda: mw.PARAFAC2(100_000).fit(X),
    "ranks of PARATUCK2": lambda: mw.PARATUCK2((2, 100_000)).fit(X),
    "terms of GEMANOVA": lambda: mw.GEMANOVA(100_000).fit(X),
    "starts": lambda: mw.PARAFAC(2, n_starts=10**9).fit(X),
    "starts of a regression": lambda: mw.CovariatesRegression(n_starts=10**9).fit(X, X[:, 0, 0].values),
    "starts to agree": lambda: mw.diagnostics.agreement(mw.PARAFAC(2).fit(X), X, 10**9),
    "candidates": lambda: mw.select_components(mw.PARAFAC(), X, max_components=500),
    "resamples": lambda: mw.bootstrap(mw.PARAFAC(2), X, n_resamples=10**9),
    "splits": lambda: mw.split_half(mw.PARAFAC(2), X, splits="random", n_splits=10**9),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_error_gives_the_limit(name):
    with pytest.raises(mw.InputError, match="above the limit of"):
        CALLS[name]()
