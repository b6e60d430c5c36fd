import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mwdask as mw
from mwdask.arrays._checked import check
from mwdask.constraints import Equality, Fixed, Ridge, Smooth
from mwdask.diagnostics._core_consistency import consistency
from tests.decomposition.structured import (
    agreement,
    assert_chunked_is_the_same,
    assert_never_rises,
    assert_survives_a_store,
    noisy,
    with_holes,
)

H = np.array([[1.0, 1, 0], [0, 0, 1]])
PARTLY = np.array([[1, np.nan, 0], [0, np.nan, 1]])
DIMS = ("sample", "wavelength", "time")


def planted(restricted, interaction=None, ranks=(2, 3), seed=0):
    rng, (R, S) = np.random.default_rng(seed), ranks
    interaction = rng.uniform(0.2, 1, ranks) + np.eye(R, S) if interaction is None else interaction
    A, B, left, right = (rng.random(shape) ** 2 + 0.05 for shape in ((10, R), (12, S), (18, R), (18, S)))
    left = np.ones((18, R)) if restricted else left
    return xr.DataArray(np.einsum("ir,kr,rs,ks,js->ijk", A, left, interaction, right, B), dims=DIMS), A, B


def from_results(model):
    """The three-way model, from what the user sees."""
    (A, B, C), interaction = (model.factors_[n].values for n in range(3)), model.interaction_.values
    left, right = (np.ones((len(C), len(interaction))), C) if model.restricted else np.hsplit(C, [len(interaction)])
    return np.einsum("ir,kr,rs,ks,js->ijk", A, left, interaction, right, B)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("ranks", [(2, 2), (2, 3)])
@pytest.mark.sampled
def test_the_full_model_recovers_planted_truth(missing, ranks):
    X, A, B = planted(False, ranks=ranks)
    model = mw.PARATUCK2(ranks).fit(with_holes(X, missing))
    assert_allclose(from_results(model), X, atol=1e-7)
    assert min(agreement(model.factors_[0], A), agreement(model.factors_[1], B)) > 1 - 1e-8


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("interaction", [None, H, PARTLY], ids=["free", "fixed", "partly fixed"])
@pytest.mark.sampled
def test_the_restricted_model_recovers_planted_truth(missing, interaction):
    X, A, B = planted(True, None if interaction is None else np.nan_to_num(interaction, nan=0.6))
    model = mw.PARATUCK2((2, 3), restricted=True, interaction=interaction).fit(with_holes(X, missing))
    assert_allclose(from_results(model), X, atol=1e-7)
    if interaction is not H:  # else two components share their scores, and only their span is unique
        assert agreement(model.factors_[1], B) > 1 - 1e-8
    if interaction is not None:
        fixed = ~np.isnan(interaction)
        assert_array_equal(model.interaction_.values[fixed], interaction[fixed])
    if interaction is H:
        assert agreement(model.factors_[0], A) > 1 - 1e-8
    elif interaction is PARTLY:  # any of the three columns can be the free one, and each choice fits exactly
        scores = A @ np.nan_to_num(PARTLY, nan=0.6)
        assert max(agreement(model.factors_[0], np.delete(scores, free, axis=1)) for free in range(3)) > 1 - 1e-8


@pytest.mark.parametrize(
    ("formula", "settings"),
    [
        ("ir,rs,js,ks,ls", {"restricted": True}),
        ("ir,rs,jr,ks,ls", {"restricted": True, "left": 1}),
        ("ir,rs,jr,ks,lr,ls", {"left": 1}),
        ("ir,rs,jr,js,ks,ls", {"shared": 1}),
    ],
)
def test_higher_orders(formula, settings):
    rng, sizes = np.random.default_rng(0), {"i": 6, "j": 7, "k": 5, "l": 8, "r": 2, "s": 2}
    X = np.einsum(f"{formula}->ijkl", *(rng.random([sizes[c] for c in part]) for part in formula.split(",")))
    assert_allclose(mw.PARATUCK2(n_starts=4, **settings).fit(X).reconstruct(), X, atol=1e-7)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize(
    "constraints",
    [None, "nonneg", {"wavelength": "unimodal"}, {"wavelength": Smooth(), "time": Ridge(), "sample": Ridge()}],
)
def test_the_objective_never_rises(missing, restricted, constraints):
    X = with_holes(noisy(planted(restricted)[0]), missing)
    model = mw.PARATUCK2((2, 3), restricted=restricted, constraints=constraints)
    assert_never_rises(model, X, {"time": np.linspace(1, 3, 18)})


@settings(max_examples=20)
@given(st.booleans(), st.sampled_from([None, H, PARTLY]), st.sampled_from([None, "nonneg"]), st.integers(0, 99))
def test_the_standard_form_keeps_the_model(restricted, interaction, constraints, seed):
    data = check(mw.PARATUCK2()._take(noisy(planted(restricted)[0]), None))
    settings = {"interaction": interaction, "constraints": constraints, "random_state": seed}
    plan = mw.PARATUCK2((2, 3), restricted=restricted, n_starts=1, init="random", max_iter=8, **settings)._plan(data)
    model = plan.fit(data.operand).model
    standard = plan.solver.standard_form(model)
    assert_allclose(standard.dense(), model.dense(), atol=1e-10)
    assert_allclose(plan.solver.standard_form(standard).flat(), standard.flat(), atol=1e-6)
    if interaction is None:
        assert_allclose(np.linalg.norm(standard.factors[1], axis=0), 1)


def test_constraints_reach_each_side_of_a_shared_mode():
    constraints = {("time", "left"): Fixed(1.0), "time": "nonneg", "wavelength": "nonneg"}
    X = noisy(planted(True)[0])
    model = mw.PARATUCK2((2, 3), constraints=constraints, nonneg_interaction=True, n_starts=3).fit(X)
    assert (model.factors_["time"][:, :2] == 1).all()
    assert min(model.factors_["time"].min(), model.interaction_.min()) >= 0
    assert model.loss_ == pytest.approx(mw.PARATUCK2((2, 3), restricted=True).fit(X).loss_, rel=1e-3)
    assert_allclose(model.transform(X), model.factors_["sample"], atol=1e-3)


@pytest.mark.parametrize(("restricted", "ranks"), [(False, (2, 2)), (True, (2, 3))])
def test_new_samples_starts_stores_and_chunks(restricted, ranks, tmp_path):
    X = noisy(planted(restricted, ranks=ranks)[0], 0.005)
    model = mw.PARATUCK2(ranks, restricted=restricted, n_starts=3).fit(X)
    assert_allclose(model.transform(X[3:6]), model.factors_["sample"][3:6], atol=1e-4)
    again = mw.PARATUCK2(ranks, restricted=restricted, init=model).fit(X)
    assert again.loss_ == pytest.approx(model.loss_, rel=1e-7)
    assert_survives_a_store(model, X, tmp_path, "interaction_", "core_")
    assert_chunked_is_the_same(model.set_params(n_starts=None), with_holes(X, 0.05))


def test_the_restricted_core_is_that_of_equation_164():
    X = noisy(planted(True, H)[0], 0.002)
    model = mw.PARATUCK2((2, 3), restricted=True, interaction=H, constraints="nonneg", n_starts=3).fit(X)
    assert_array_equal(model.core_, H[:, :, None] * np.eye(3))
    data = check(model._take(X, None))
    assert consistency(*model._solver(data).as_tucker(data.operand, model._fit.model)) > 99


@pytest.mark.slow
def test_validation_finds_both_numbers_of_components():
    model, X = mw.PARATUCK2(restricted=True, n_starts=3), noisy(planted(True)[0], 0.01)
    assert mw.select_components(model, X, max_components=3, cv=5).n_components == (2, 3)
    assert mw.cross_validate(model.set_params(n_components=(2, 3)), X, cv=5).q2 > 0.999


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_components": (2, 2, 2)}, "two numbers"),
        ({"interaction": H}, r"shape \(2, 3\)"),
        ({"interaction": [[1, 1], [0, 0]]}, "all zero for the left components 2"),
        ({"interaction": [[1, np.inf], [0, 1]]}, "infinity"),
        ({"shared": "sample"}, "on the left"),
        ({"shared": "time", "restricted": True}, "no shared mode"),
        ({"left": ["time", "wavelength"]}, "right side"),
        ({"constraints": {("wavelength", "left"): "nonneg"}}, "'right'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(settings, message):
    with pytest.raises(mw.InputError, match=message):
        mw.PARATUCK2(**settings).fit(planted(True)[0])


def flow_injection(data, time):
    constraints = {"sample": "nonneg", "wavelength": "nonneg", "time": time}
    interaction = np.kron(np.eye(3), [1, 1])
    model = mw.PARATUCK2((3, 6), restricted=True, interaction=interaction, constraints=constraints).fit(data.X)
    return model, np.corrcoef(model.factors_["sample"].T, data.y.T)[:3, 3:].max(axis=0)


EQUAL_SUMS = Equality([[1, 1, -1, -1, 0, 0], [1, 1, 0, 0, -1, -1]], on="rows")


def test_fia_gives_table_6(real):
    model, correlations = flow_injection(real("fia"), "nonneg")
    assert model.loss_ == pytest.approx(1.240293, abs=5e-7)
    assert_allclose(correlations, [0.9988, 0.9787, 0.9996], atol=5e-5)


def test_fia_with_equal_summed_profiles_gives_table_7(real):
    interaction = np.kron(np.eye(3), [1, 1])
    model = mw.PARATUCK2((3, 6), restricted=True, interaction=interaction, constraints={"time": EQUAL_SUMS}, n_starts=3)
    correlations = np.corrcoef(model.fit_transform(real("fia").X).T, real("fia").y.T)[:3, 3:]
    assert_allclose(np.abs(correlations).max(axis=0), [0.977, 0.984, 0.998], atol=5e-4)


@pytest.fixture(scope="module")
def fully_constrained(real):
    return flow_injection(real("fia"), ["nonneg", EQUAL_SUMS])


def test_fia_with_both_constraints_has_one_optimum(fully_constrained):
    model, correlations = fully_constrained
    summed = model.factors_["time"].values.reshape(-1, 3, 2).sum(axis=2)
    assert np.ptp(summed, axis=1).max() < 1e-9 * summed.max()
    assert model.starts_["agrees"].sum() >= 5
    assert correlations.min() > 0.997  # 0.979 under non-negativity alone


@pytest.mark.xfail(
    strict=True,
    reason="the optimum has .9994, .9977, .9996; fits that stop within 0.1 % of its loss give .992 to .9985 for 3HBA",
)
def test_fia_with_both_constraints_gives_the_figures_of_the_thesis(fully_constrained):
    assert_allclose(fully_constrained[1], [0.9992, 0.9987, 0.9996], atol=5e-5)


def test_species_of_one_amount_that_are_mixed_by_chance_are_not_degenerate():
    rng, H = np.random.default_rng(0), np.array([[1, 1, 0], [0, 0, 1]])
    amounts, spectra, profiles = rng.random((8, 2)), rng.random((9, 3)), rng.random((7, 3))
    X = np.einsum("ir,rs,js,ks->ijk", amounts, H, spectra, profiles)
    mixing = np.array([[1, 1, 0], [1, 1.05, 0], [0, 0, 1]])
    start = [amounts, spectra @ mixing, profiles @ np.linalg.inv(mixing).T]
    model = mw.PARATUCK2((2, 3), restricted=True, interaction=H, init=start).fit(X)  # a warning would fail the test
    assert mw.diagnostics.congruence(model).min() < -0.85
