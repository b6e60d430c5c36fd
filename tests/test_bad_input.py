"""Awkward and wrong input, with its right outcome, for every listed estimator."""

import os
import pickle
import shutil
import subprocess
import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier, is_regressor

import mwdask as mw
import mwdask_kernels
from tests.listed import DECOMPOSITIONS, ESTIMATORS, MONITORS

DIMS = ("sample", "emission", "time")


def planted(shape=(12, 7, 6), noise=0.02):
    rng = np.random.default_rng(1)
    X = np.einsum("ir,jr,kr->ijk", *(rng.random((size, 2)) ** 2 + 0.05 for size in shape))
    return X + noise * X.std() * rng.standard_normal(shape)


def labelled(values):
    coords = {"sample": [f"s{n}" for n in range(len(values))], "emission": 300.0 + np.arange(values.shape[1])}
    return xr.DataArray(values, coords, DIMS)


def fit(model, X, **options):
    y = planted()[: len(X)].sum(axis=(1, 2))
    if is_classifier(model):
        return model.fit(X, np.where(y > np.median(y), "high", "low"), **options)
    return model.fit(X, y if is_regressor(model) or isinstance(model, mw.Monitor) else None, **options)


def answer(model, X):
    """What the model says about X, in a form that does not depend on signs or rotations."""
    if isinstance(model, mw.Monitor):
        results = model.check(X), model.follow(X)
        return np.hstack(
            [np.ravel(result[name] / result[f"{name}_limit"]) for result in results for name in ("q", "t2")]
        )
    if is_classifier(model):
        return np.asarray(model.predict_indicators(X))
    if is_regressor(model):
        return np.asarray(model.predict(X))
    return np.asarray(X) - np.asarray(model.residuals(X))


def with_holes(X, share):
    return np.where(np.random.default_rng(2).random(X.shape) < share, np.nan, X)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def gives_data(model):
    """Whether its `answer` has the data's units."""
    return not (is_regressor(model) or is_classifier(model) or isinstance(model, mw.Monitor))


@pytest.fixture(params=ESTIMATORS | MONITORS)
def make(request):
    return (ESTIMATORS | MONITORS)[request.param]


@pytest.fixture(params=DECOMPOSITIONS)
def decomposition(request):
    return DECOMPOSITIONS[request.param]


@pytest.fixture
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mw.MwdaskWarning)
        yield


FORMS = {
    "integer": lambda X: (100 * X).astype(int),
    "uint8": lambda X: np.clip(100 * X, 0, 255).astype(np.uint8),
    "boolean": lambda X: np.median(X) < X,
    "float32": lambda X: X.astype(np.float32),
    "big-endian": lambda X: X.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "read-only": read_only,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.sampled
def test_any_dtype_or_layout_is_as_its_float64_copy(make, form, quiet):
    X = FORMS[form](planted())
    before, plain = X.copy(), np.array(X, np.float64, order="C")
    assert_allclose(answer(fit(make(), X), X), answer(fit(make(), plain), plain), rtol=1e-5, atol=1e-6)
    assert_array_equal(X, before)


@pytest.mark.parametrize("filler", [0.0, 1e300, np.inf])
def test_the_filler_under_a_mask_is_ignored(make, filler):
    X = with_holes(planted(), 0.1)
    masked = np.ma.array(np.nan_to_num(X, nan=filler), mask=np.isnan(X))
    assert_allclose(answer(fit(make(), masked), X), answer(fit(make(), X), X), rtol=1e-9)


@pytest.mark.parametrize("filler", [0.0, 1e300, np.inf, np.nan])
def test_the_filler_under_a_zero_weight_is_ignored(decomposition, filler):
    X = with_holes(planted(), 0.1)
    weighted = decomposition().fit(np.nan_to_num(X, nan=filler), weights=~np.isnan(X))
    assert_allclose(weighted.reconstruct(), decomposition().fit(X).reconstruct(), rtol=1e-9)


@pytest.mark.parametrize("share", [0.0003, 0.3, 0.9])
@pytest.mark.sampled
def test_the_loss_is_that_of_the_observed_cells_and_never_rises(decomposition, share, quiet):
    X = with_holes(planted((22, 20, 18)), share)
    X[0, 0, 0] = np.nan

    def make(**settings):
        return decomposition().set_params(scale=False, **settings)

    model = make().fit(X)
    assert model.loss_ == pytest.approx(np.nansum((X - model.reconstruct().values) ** 2), rel=1e-8)
    losses = [make(n_starts=1, max_iter=n, center=False).fit(X).loss_ for n in range(1, 16)]
    assert all(later <= earlier * (1 + 1e-9) for earlier, later in pairwise(losses))


@pytest.mark.parametrize(("dim", "label"), [("sample", "s3"), ("emission", 302.0)])
def test_an_empty_slice_gets_nan_and_the_rest_is_as_if_it_were_dropped(decomposition, dim, label):
    X = labelled(planted())
    with pytest.warns(mw.DataWarning, match=f"{dim} '?{label}"):
        model = decomposition().fit(X.where(X[dim] != label))
    assert model.reconstruct().sel({dim: label}).isnull().all()
    dropped = decomposition().fit(X.drop_sel({dim: label}))
    assert_allclose(model.reconstruct().drop_sel({dim: label}), dropped.reconstruct(), rtol=1e-9)
    assert np.isfinite(model.transform(X)).all()


def one_infinite():
    X = labelled(planted())
    X[3, 2, 1] = np.inf
    return X


UNUSABLE = {
    "infinity": (one_infinite, "infinity at sample 's3', emission 302"),
    "complex": (lambda: planted() + 1j, "Complex"),
    "text": (lambda: planted().astype(str), "text"),
    "empty dim": (lambda: labelled(planted())[:, :0], "empty along 'emission'"),
    "one-way": (lambda: planted()[:, 0, 0], "two modes"),
    "all NaN": (lambda: planted() * np.nan, "no observed"),
    "all zeros": (lambda: planted() * 0, "zero"),
}


@pytest.mark.parametrize("case", UNUSABLE)
def test_unusable_data_is_refused(make, case):
    build, message = UNUSABLE[case]
    with pytest.raises(mw.InputError, match=message):
        fit(make(), build())


@pytest.mark.parametrize("kind", [mw.PARAFAC, mw.Tucker])
@pytest.mark.parametrize("constraints", [None, "nonneg"])
@pytest.mark.parametrize(
    ("X", "rank"),
    [(np.ones((2, 3, 4)), 2), (planted(noise=0), 4), (np.tile(planted(noise=0)[:2], (3, 1, 1)), 3)],
    ids=["ones", "excess rank", "duplicated samples"],
)
def test_an_excess_rank_gives_a_finite_exact_fit(kind, constraints, X, rank, quiet):
    model = kind(rank, constraints=constraints).fit(X)
    assert all(np.isfinite(factor).all() for factor in model.factors_.values())
    assert_allclose(model.reconstruct(), X, atol=1e-6)


@pytest.mark.parametrize("rank", [0, -1, 2.5, "2", True])
def test_a_rank_must_be_a_positive_whole_number(make, rank):
    if "n_components" not in make().get_params():
        pytest.skip("its size is that of the models inside it")
    with pytest.raises(mw.InputError, match="at least 1"):
        fit(make().set_params(n_components=rank), planted())


@pytest.mark.parametrize(("ranks", "limit"), [((2, 8, 6), "'emission'.*at most 7"), ((5, 2, 2), "'sample'.*at most 4")])
def test_a_tucker_rank_has_limits(ranks, limit):
    with pytest.raises(mw.InputError, match=limit):
        mw.Tucker(ranks).fit(labelled(planted()))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("share", [0, 0.2])
def test_the_unit_of_the_data_does_not_matter(make, unit, share):
    X = with_holes(planted(), share)
    model = fit(make(), unit * X)
    rescaled = answer(model, unit * X) / (unit if gives_data(model) else 1)
    assert_allclose(rescaled, answer(fit(make(), X), X), rtol=1e-4, atol=1e-5)


def test_a_float32_ramp(decomposition, quiet):
    X = np.arange(24000, dtype=np.float32).reshape(20, 30, 40)
    assert decomposition().fit(X).explained_ == pytest.approx(decomposition().fit(X.astype(float)).explained_, abs=1e-6)


@pytest.mark.parametrize("shape", [(512, 3, 3, 512), (15, 40, 7000), (1, 2000, 1500), (2000, 1, 1500)])
@pytest.mark.parametrize("kind", [mw.PARAFAC, mw.Tucker])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_memory_stays_within_three_times_the_input(kind, shape, missing):
    X = mw.datasets.parafac(shape, 2, missing=missing).X.values
    model = kind(2 if kind is mw.PARAFAC else [min(size, 2) for size in shape], n_starts=2)
    clone(model).fit(X[tuple(slice(30) for _ in shape)].copy() if min(shape) > 1 else X)  # compiling is not counted
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.explained_ > 0.99
    assert peak < 3 * X.nbytes + 30e6


def test_a_collapsed_component_is_revived():
    X = planted(noise=0)
    rng = np.random.default_rng(0)
    start = [rng.random((size, 2)) for size in X.shape]
    start[1][:, 1] *= -1  # the first step wants no second component at all
    assert mw.PARAFAC(2, constraints="nonneg", init=start).fit(X).explained_ > 1 - 1e-10


def test_components_that_cannot_live_are_reported():
    with pytest.warns(mw.DegeneracyWarning, match="fewer components"):
        model = mw.PARAFAC(2, constraints="nonneg").fit(-planted(noise=0))
    assert np.isfinite(model.reconstruct()).all()


@pytest.mark.parametrize("kind", [mw.PARAFAC, mw.Tucker])
def test_an_inactive_constraint_gives_the_free_optimum(kind):
    X = planted(noise=0.005)
    assert kind(2, constraints="nonneg").fit(X).loss_ == pytest.approx(kind(2).fit(X).loss_, rel=1e-7)


@pytest.mark.parametrize(
    ("settings", "valid"),
    [
        ({"constraints": "positive"}, "'nonneg'"),
        ({"constraints": {"emision": "nonneg"}}, "'emission'"),
        ({"center": "judge"}, "'emission'"),
        ({"sample_dim": 3}, "0 to 2"),
        ({"init": "hosvd"}, "'svd'"),
    ],
)
def test_an_unknown_name_lists_the_valid_ones(decomposition, settings, valid):
    with pytest.raises(mw.InputError, match=valid):
        decomposition().set_params(**settings).fit(labelled(planted()))


@pytest.mark.parametrize("kind", [mw.PARAFAC, mw.Tucker])
@pytest.mark.parametrize("modes", [(0, 1, 2), (1, 2)])
def test_a_users_start_is_used_and_left_untouched(kind, modes, quiet):
    X = planted()
    best = kind(2).fit(X)
    start = {mode: best.factors_[mode].values for mode in modes}
    before = {mode: loadings.copy() for mode, loadings in start.items()}
    assert kind(2, init=start, max_iter=1).fit(X).loss_ == pytest.approx(best.loss_, rel=1e-7)
    assert all(np.array_equal(start[mode], before[mode]) for mode in modes)


def test_the_iteration_limit_is_reported(decomposition):
    X = with_holes(planted(), 0.1)
    assert decomposition().fit(X).converged_
    with pytest.warns(mw.ConvergenceWarning, match="max_iter"):
        model = decomposition().set_params(max_iter=2).fit(X)
    assert not model.converged_
    assert model.n_iter_ <= 2


def test_degeneracy_is_reported():
    a, b = np.eye(2)
    X = sum(np.einsum("i,j,k->ijk", *vectors) for vectors in ((a, a, b), (a, b, a), (b, a, a)))
    with pytest.warns(mw.MwdaskWarning) as caught:
        mw.PARAFAC(2).fit(X)
    assert mw.DegeneracyWarning in [warning.category for warning in caught]


@pytest.mark.filterwarnings("ignore::mwdask.DegeneracyWarning")
def test_a_constant_column_under_scaling(make):
    X = planted()
    X[:, 2, 3] = 0.7
    if "scale" not in make().get_params() or make().get_params().get("constraints"):
        pytest.skip("it does not scale")
    with pytest.warns(mw.DataWarning, match="constant"):
        model = fit(make().set_params(center=True, scale=True), X)
    assert np.isfinite(answer(model, X)).all()


def test_new_data_is_matched_by_dim_and_label(make):
    X = labelled(planted())
    model = fit(make(), X)
    method = getattr(
        model, "check" if isinstance(model, mw.Monitor) else "predict" if is_regressor(model) else "transform"
    )
    shuffled = X.transpose("time", "sample", "emission").isel(emission=[3, 0, 6, 1, 5, 2, 4])
    xr.testing.assert_allclose(method(shuffled), method(X))
    with pytest.raises(mw.InputError, match=r"lacks the labels 300\.0.*'emission'"):
        method(X[:, 1:])
    with pytest.raises(mw.InputError, match=r"unknown labels 307\.0"):
        method(X.assign_coords(emission=X.emission + 1))
    with pytest.raises(mw.InputError, match="twice"):
        method(X.assign_coords(emission=[300.0] * 7))
    with pytest.raises(mw.InputError, match="dims"):
        method(X.rename(time="age"))


def test_segments_never_empty_a_slice(decomposition, quiet):
    X = labelled(planted())
    X[4] = X[4].where((X.emission == 300) & (X.time == 0))  # one cell, which cannot be spared
    if isinstance(decomposition(), mw.PARAFAC2):  # that slab would be too short
        X = labelled(planted())
        X[:, 2] = X[:, 2].where((X["sample"] == "s4") & (X.time == 0))
    result = mw.cross_validate(decomposition(), X, cv=5)
    assert int(result.prediction.notnull().sum()) == int(X.notnull().sum()) - 1
    by_sample = xr.DataArray(np.arange(12) % 3, dims="sample")
    with pytest.raises(mw.InputError, match="every observed cell of"):
        mw.cross_validate(decomposition(), X, cv=mw.EM(segments=by_sample))
    with pytest.raises(mw.InputError, match="use fewer"):
        mw.cross_validate(decomposition(), X, cv=X.size + 1)


@pytest.mark.parametrize("weight", [-1.0, np.nan, np.inf])
def test_weights_must_be_finite_and_not_negative(decomposition, weight):
    weights = np.ones((12, 7, 6))
    weights[1, 2, 3] = weight
    with pytest.raises(mw.InputError, match="weights"):
        decomposition().fit(planted(), weights=weights)


def test_two_threads_fit_at_once(make):
    X = with_holes(planted(), 0.1)
    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(lambda _: answer(fit(make(), X), X), range(4)))
    for other in answers:
        assert_array_equal(other, answer(fit(make(), X), X))


def test_a_fitted_model_survives_pickle_and_clone(make):
    X = labelled(planted())
    model = fit(make(), X)
    assert_array_equal(answer(pickle.loads(pickle.dumps(model)), X), answer(model, X))
    assert_array_equal(answer(fit(clone(model), X), X), answer(model, X))


SMALL_KERNEL = (
    "import numpy as np; from mwdask_kernels.least_squares import quadratic;"
    "assert quadratic(np.ones((1, 1, 1)), np.ones((1, 1)), np.ones((1, 1))) == -1"
)


def test_two_processes_share_a_cold_cache(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    processes = [subprocess.Popen([sys.executable, "-c", SMALL_KERNEL], env=env) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert list(tmp_path.rglob("*.nbc"))


def test_kernels_work_when_the_cache_fails_after_the_import(tmp_path):
    spoil = f"import shutil; shutil.rmtree({str(tmp_path / 'cache')!r}); open({str(tmp_path / 'cache')!r}, 'w').close()"
    script = f"import mwdask_kernels.least_squares; {spoil}; {SMALL_KERNEL}"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert subprocess.run([sys.executable, "-c", script], env=env, check=False).returncode == 0


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    # Files stand where the folders should be, which stops the administrator too.
    copy = tmp_path / "mwdask_kernels"
    shutil.copytree(Path(mwdask_kernels.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "__pycache__").touch()
    blocked = str(copy / "__pycache__" / "home")
    env = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"], blocked)
    subprocess.run([sys.executable, "-c", SMALL_KERNEL], env=env, cwd=tmp_path, check=True)
    assert not list(tmp_path.rglob("*.nbc"))
