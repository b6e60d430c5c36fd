"""Chunked input gives what the same array gives in memory, in few passes."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import mwdask as mw

UNEVEN = {"sample": (5, 1, 8), "emission": (9, 17), "excitation": 8}


@pytest.fixture(autouse=True)
def never_load():
    with mw.set_options(load_limit=0):
        yield


def landscapes(gaps=None):
    X = mw.datasets.fluorescence(14, missing=0.2 if gaps == "random" else 0).X[:, ::2, ::2]
    return X.where(X.emission > X.excitation + 10) if gaps == "scatter" else X


def counted(X, chunks):
    """X as a lazy array, and a function that tells how often it has been read whole."""
    cells = []

    def note(block):
        cells.append(block.size)
        return block

    lazy = X.chunk(chunks)
    meta = np.empty((0,) * X.ndim)
    return lazy.copy(data=dask.array.map_blocks(note, lazy.data, meta=meta)), lambda: sum(cells) / X.size


MODELS = [
    mw.PARAFAC(3),
    mw.PARAFAC(3, constraints={"sample": "nonneg", "emission": ["nonneg", "unimodal"]}, n_starts=2),
    mw.PARAFAC(3, constraints=mw.constraints.Ridge(), n_starts=2, tol=1e-13),
    mw.PARAFAC(3, center=True, scale="excitation", n_starts=2),
    mw.Tucker((3, 3, 3)),
    mw.Tucker((None, 3, 3), scale="sample", n_starts=2),
    mw.Tucker(
        (3, 3, 3),
        constraints={"emission": mw.constraints.Span(np.cos(np.outer(np.arange(26), np.arange(16)) / 9))},
        n_starts=2,
    ),
]


@pytest.mark.filterwarnings("ignore:.*cells that no sample has")  # the cut hides one of the planted peaks
@pytest.mark.parametrize("model", MODELS, ids=lambda model: " ".join(repr(model).split()))
@pytest.mark.parametrize("gaps", [None, "random", "scatter"])
@pytest.mark.sampled
def test_a_fit_is_the_same(model, gaps):
    X = landscapes(gaps)
    lazy, loaded = clone(model).fit(X.chunk(UNEVEN)), clone(model).fit(X)
    assert lazy.loss_ == pytest.approx(loaded.loss_, rel=1e-6)
    assert lazy.explained_ == pytest.approx(loaded.explained_, abs=1e-7)
    residuals = lazy.residuals(X.chunk(UNEVEN))
    assert residuals.chunks
    assert lazy.reconstruct().chunks
    assert_allclose(residuals, loaded.residuals(X), atol=2e-4)
    assert_allclose(lazy.transform(X.chunk(UNEVEN)), lazy.transform(X), atol=1e-7)


@pytest.mark.parametrize("dims", [["sample"], ["emission", "excitation"], ["sample", "emission", "excitation"]])
@pytest.mark.parametrize("model", [mw.PARAFAC(3, n_starts=2), mw.Tucker(3, n_starts=2)], ids=str)
def test_weights_float32_and_any_order_of_dims(model, dims):
    X = landscapes().astype(np.float32).transpose("excitation", "sample", "emission")
    weights = xr.DataArray(np.random.default_rng(0).uniform(0.2, 2, [X.sizes[dim] for dim in dims]), dims=dims)
    model = clone(model).set_params(sample_dim="sample")
    lazy = clone(model).fit(X.chunk(UNEVEN), weights=weights.chunk(4) if len(dims) == 3 else weights)
    assert lazy.loss_ == pytest.approx(model.fit(X, weights=weights).loss_, rel=1e-7)


@pytest.mark.parametrize("shape", [(40, 30), (9, 8, 7, 6), (1, 20, 10)])
def test_noise_free_data_of_any_order(shape):
    data = mw.datasets.parafac(shape, 2, noise=0)
    assert_allclose(mw.PARAFAC(2).fit(data.X.chunk(7)).reconstruct(), data.signal, atol=1e-7)


def test_bad_cells_and_empty_slices_are_named():
    X = landscapes()
    with pytest.raises(mw.InputError, match="infinity at sample 's7', emission 308"):
        mw.PARAFAC(2).fit(X.where((X["sample"] != "s7") | (X.emission != 308), np.inf).chunk(UNEVEN))
    gappy = X.where(X.emission != 308)
    with pytest.warns(mw.DataWarning, match="emission 308"):
        lazy, loaded = (
            mw.cross_validate(mw.PARAFAC(3, n_starts=2), data, cv=3) for data in (gappy.chunk(UNEVEN), gappy)
        )
    xr.testing.assert_allclose(lazy.compute(), loaded, atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        mw.PARAFAC(3, n_starts=2),
        mw.Tucker(3, scale=1, n_starts=2),
        make_pipeline(mw.preprocessing.Scale(1), mw.PARAFAC(3)),
    ],
)
def test_cross_validation_is_the_same_and_stays_lazy(model):
    X = landscapes("random")
    lazy = mw.cross_validate(model, X.chunk({"sample": 8}), cv=4)
    assert lazy.prediction.chunks
    xr.testing.assert_allclose(lazy.compute(), mw.cross_validate(model, X, cv=4), rtol=1e-4, atol=1e-4)


def test_core_consistency_is_the_same():
    X = landscapes("random")
    model = mw.PARAFAC(3).fit(X)
    assert mw.diagnostics.core_consistency(model, X.chunk(UNEVEN)) == pytest.approx(
        mw.diagnostics.core_consistency(model, X)
    )


def test_few_passes():
    X = mw.datasets.parafac((60, 50, 40), 4, noise=0.01).X
    lazy, reads = counted(X, {"sample": 30})
    mw.PARAFAC(4).fit(lazy)
    assert reads() <= 8
    lazy, reads = counted(X, {"sample": 30})
    assert mw.select_components(mw.PARAFAC(), lazy, max_components=6).n_components == 4
    assert reads() <= 60


def test_a_small_array_is_read_once():
    lazy, reads = counted(landscapes(), UNEVEN)
    with mw.set_options(load_limit="1MB"):
        model = mw.PARAFAC(3).fit(lazy)
    assert reads() == 1
    assert model.reconstruct().chunks


@pytest.mark.parametrize("size", [4, 6, 9])
def test_a_constrained_fit_with_a_mode_little_larger_than_the_rank(size):
    X = mw.datasets.fluorescence(size, 3, missing=0.1).X
    loaded = mw.PARAFAC(3, constraints="nonneg").fit(X)
    with mw.set_options(load_limit=0):
        chunked = mw.PARAFAC(3, constraints="nonneg").fit(X.chunk(emission=30))
    assert chunked.loss_ == pytest.approx(loaded.loss_, rel=1e-6)


@pytest.mark.parametrize("chunks", [(14, (20, 6), -1), ((13, 1), -1, (7, 1)), (14, (25, 1), (3, 5))], ids=str)
def test_unequal_chunks_that_are_cut_into_blocks_at_different_places(monkeypatch, chunks):
    monkeypatch.setattr("mwdask.arrays._blocks._BLOCK", 300)
    X = landscapes("scatter").values[..., :8]
    lazy, y = dask.array.from_array(X, chunks), X[:, -1, 0]
    assert_allclose(mw.PLS(2, scale=True).fit(lazy, y).coef_, mw.PLS(2, scale=True).fit(X, y).coef_, atol=1e-9)
    assert_allclose(mw.PARAFAC(1, n_starts=1).fit(lazy).loss_, mw.PARAFAC(1, n_starts=1).fit(X).loss_, rtol=1e-6)


def test_a_centred_fibre_is_not_emptied():
    X = 5 + landscapes()[:, ::4, ::2]
    X[1:, 0, 0] = np.nan
    model, lazy = mw.PARAFAC(1, center=True, n_starts=1), X.chunk({"sample": 9})
    chunked, loaded = (mw.cross_validate(model, array, cv=3) for array in (lazy, X))
    assert_allclose(chunked.press, loaded.press, rtol=1e-3)
    assert chunked.prediction[0, 0, 0].isnull()
    with pytest.raises(mw.InputError, match="one segment holds every observed cell"):
        mw.cross_validate(model, lazy, cv=mw.EM(segments=np.arange(X[0].size).reshape(1, *X.shape[1:]) % 3))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("uneven", ["gaps", "weights"])
def test_a_high_level_does_not_hide_the_best_solution(uneven, seed):
    rng = np.random.default_rng(seed)
    X = 5 + np.einsum("i,j,k", *(rng.uniform(0.5, 1.5, size) for size in (18, 10, 8)))
    X = xr.DataArray(X + rng.normal(0, 0.01, X.shape), dims=["sample", "b", "c"])
    weights = rng.uniform(0.1, 3, X.shape) if uneven == "weights" else None
    if uneven == "gaps":
        X = X.where(rng.random(X.shape) > 0.15)
    model = mw.GEMANOVA("1 + sample*b*c", n_starts=4)
    lazy, reads = counted(X, {"sample": 9})
    assert model.fit(lazy, weights=weights).loss_ == pytest.approx(model.fit(X, weights=weights).loss_, rel=1e-6)
    assert reads() < 100
