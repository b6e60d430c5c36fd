import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from mwdask_kernels.least_squares import scratch, solve_rows


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(3, 19), st.booleans(), st.sampled_from([0, 5, 1000]))
def test_many_rows_with_any_bounds_match_scipy(seed, rank, n_rows, shared, likeness):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(1 if shared else n_rows, 14, rank)) + likeness * rng.normal(size=(14, 1))
    Y = 3 * rng.normal(size=(n_rows, 14))
    lower = np.where(rng.random((n_rows, rank)) < 0.3, -np.inf, -rng.random((n_rows, rank)))
    upper = np.where(rng.random((n_rows, rank)) < 0.3, np.inf, rng.random((n_rows, rank)))
    x = rng.normal(size=(n_rows, rank))
    solve_rows(Z.mT @ Z, (Y[:, None] @ Z)[:, 0].copy(), x, lower, upper, scratch(rank))
    for i, design in enumerate(np.broadcast_to(Z, (n_rows, 14, rank))):
        assert_allclose(x[i], lsq_linear(design, Y[i], (lower[i], upper[i]), method="bvls", tol=1e-15).x, atol=1e-6)


def test_a_variable_that_the_data_do_not_determine_keeps_its_value():
    gram = np.tile(np.diag([2.0, 0.0]), (9, 1, 1))
    x = np.full((9, 2), 7.0)
    solve_rows(gram, np.tile([4.0, 0.0], (9, 1)), x, np.zeros((9, 2)), np.full((9, 2), np.inf), scratch(2))
    assert_allclose(x, np.tile([2.0, 7.0], (9, 1)))
