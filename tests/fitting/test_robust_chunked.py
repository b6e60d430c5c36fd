import numpy as np
import pytest
from numpy.testing import assert_allclose

import mwdask as mw


@pytest.mark.parametrize("kind", ["samples", "bisquare"])
def test_a_robust_fit_to_chunks_is_that_in_memory(kind, tmp_path):
    X = mw.datasets.fluorescence(14, 2, noise=0.01).X[:, ::4, ::3]
    if kind == "samples":
        X[3] = X[3].roll(emission=5)
    else:
        X[3, 4, 5] += 9
    X[:, 0] = np.nan
    model = mw.PARAFAC(2, robust=kind, n_starts=2)
    with pytest.warns(mw.DataWarning, match="no cell"):
        expected = model.fit(X).weights_, model.transform(X)
    with mw.set_options(load_limit=0):
        with pytest.warns(mw.DataWarning, match="no cell"):
            model.fit(X.chunk(sample=7))
        assert model.weights_.chunks
        assert_allclose(model.transform(X.chunk(sample=7)), expected[1], rtol=1e-3)
    assert model.weights_[3, 4, 5] == 0
    mw.save(model, tmp_path / "model.zarr")
    assert_allclose(mw.load(tmp_path / "model.zarr").weights_, expected[0], atol=1e-2)  # as Huber's stage settles
