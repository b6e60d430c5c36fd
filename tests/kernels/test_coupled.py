import numpy as np
import pytest
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask.decomposition.parafac2 import _coupled


@pytest.mark.filterwarnings("ignore::mwdask.MwdaskWarning")
@pytest.mark.parametrize("gaps", ["none", "scattered", "short slabs"])
@pytest.mark.parametrize("shape", [(5, 12, 7), (4, 10, 5, 3)])
def test_the_kernel_sweeps_as_numpy_does(monkeypatch, shape, gaps):
    rng = np.random.default_rng(0)
    X = rng.random(shape)
    if gaps == "scattered":
        X[rng.random(shape) < 0.1] = np.nan
    if gaps == "short slabs":
        X[1, -3:] = X[2, :2] = np.nan
    model = mw.PARAFAC2(2, constraints="nonneg", n_starts=1, max_iter=6, tol=0)
    in_kernel = model.fit(X).reconstruct()
    monkeypatch.setattr(_coupled, "LARGE", 0)
    assert_allclose(model.fit(X).reconstruct(), in_kernel, atol=1e-8)
