from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mwdask as mw
from benchmarks._planted import louwerse
from mwdask.selection._criteria import convex_hull, diffit, total_freedom, tucker_parameters, w_statistic
from mwdask.selection._press_path import follow_path, successors
from mwdask.validation._press import Press


@pytest.mark.parametrize(
    ("shape", "center", "expected"),
    [
        ((100, 20, 10), (), {(1, 1, 1): 19872, (2, 1, 2): 19765, (1, 2, 2): 19845, (2, 2, 2): 19744}),
        ((100, 20, 10), (), {(3, 3, 3): 19610, (4, 3, 4): 19493}),
        ((6, 6, 8), (0,), {(1, 1, 1): 222, (2, 2, 3): 197}),
        ((50, 9, 200), (0,), {(4, 3, 3): 87371}),
    ],
)
def test_degrees_of_freedom(shape, center, expected):
    total = total_freedom(shape, np.prod(shape), center)
    assert {ranks: total - tucker_parameters(shape, ranks) for ranks in expected} == expected


def test_the_w_statistic():
    assert w_statistic(399.8, 176.1, 104, 19610) == pytest.approx((239.5, 0), abs=0.05)
    assert w_statistic(1 + 2.056 * 7 / 197, 1, 7, 197)[1] == pytest.approx(0.05, abs=1e-3)


def test_the_path_steps_over_redundant_ranks():
    found = successors((1, 1, 1), (5, 5, 5), lambda ranks: max(ranks) ** 2 <= np.prod(ranks))
    assert found == [(1, 2, 2), (2, 1, 2), (2, 2, 1)]


def test_diffit_and_the_convex_hull_find_the_elbow():
    sizes, explained = np.array([1, 2, 2, 3, 4, 5, 6]), np.array([0.4, 0.5, 0.55, 0.9, 0.91, 0.925, 0.93])
    assert diffit(sizes, explained, 20) == convex_hull(sizes, explained) == 3


@pytest.mark.parametrize("noise_share", [0.05, 0.75])
@pytest.mark.slow
def test_louwerses_examples(noise_share):
    X = louwerse(noise_share, 0)
    choice = mw.select_components(mw.Tucker(), X, max_components=4, cv=5)
    row = choice.table.set_index("n_components").loc[[(3, 3, 3)]].iloc[0]
    assert choice.n_components == choice.model.core_.shape == (3, 3, 3)
    assert (row["df"], row["on_path"], row["p_value"] < 1e-6) == (19610, True, True)
    assert mw.select_components(mw.Tucker(), X, max_components=4, cv=mw.LeaveBarOut((10, 2, 1))).n_components == (
        3,
        3,
        3,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"exhaustive": True},
        {"tolerances": (0.01, 0.2)},
        *({"rule": rule} for rule in ("w", "diffit", "chull")),
    ],
    ids=str,
)
def test_other_searches_and_rules_for_tucker(options):
    core = np.array([[[1, 0], [0, 0], [0, 1]], [[0, 0], [1, 0], [0, 0]], [[0, 1], [0, 1], [1, 0]]])
    X = mw.datasets.tucker((20, 12, 10), core=core, noise=0.1).X
    assert mw.select_components(mw.Tucker(), X, max_components=4, cv=5, **options).n_components == (3, 3, 2)


@pytest.mark.parametrize("model", [mw.PARAFAC(2), mw.Tucker(2), mw.Tucker(2, center=True, scale=1)], ids=str)
@pytest.mark.parametrize(("shape", "bar"), [((12, 8, 6), (3, 2, 2)), ((8, 6, 6, 4), (2, 2, 2, 1))])
@pytest.mark.parametrize("align", ["rotation", "order"])
def test_a_bar_is_predicted_without_being_seen(model, shape, bar, align):
    X = mw.datasets.parafac(shape, 2, noise=0.01, random_state=2).X
    inside, spoilt = tuple(slice(size, 2 * size) for size in bar), X.copy()
    spoilt[inside] += 1
    first, second = (mw.cross_validate(model, data, cv=mw.LeaveBarOut(bar, align)) for data in (X, spoilt))
    assert_array_equal(first.prediction[inside], second.prediction[inside])
    assert first.q2 > 0


def test_a_bar_is_the_mean_of_the_papers_eight_estimates():
    core = np.zeros((2, 2, 2))
    core[0, 0, 0], core[1, 1, 1], core[0, 1, 1] = 5, 1, 0.3
    X, bar = mw.datasets.tucker((12, 8, 6), core=core, noise=0.01).X.values, (3, 2, 2)
    models = []
    for axis, size in enumerate(bar):
        fit = mw.Tucker(2).fit(np.delete(X, range(size), axis))
        factors = [np.pad(F.values, ((size * (n == axis), 0), (0, 0))) for n, F in enumerate(fit.factors_.values())]
        signs = [
            np.sign(np.sum(F * G, axis=0)) for F, G in zip(factors, models[0][0] if models else factors, strict=True)
        ]
        H = np.einsum("pqr,p,q,r->pqr", fit.core_.values, *signs) * np.sqrt(X.shape[axis] / (X.shape[axis] - size))
        models.append(([F * sign for F, sign in zip(factors, signs, strict=True)], H))
    estimates = [
        np.einsum("pqr,ip,jq,kr->ijk", np.cbrt(a[1] * b[1] * c[1]), a[0][0][:3], b[0][1][:2], c[0][2][:2])
        for a in models[1:] for b in models[::2] for c in models[:2]
    ]  # fmt: skip
    result = mw.cross_validate(mw.Tucker(2), X, cv=mw.LeaveBarOut(bar, "order"))
    assert_allclose(result.prediction[:3, :2, :2], np.mean(estimates, axis=0), atol=1e-6)


def test_eastment_krzanowski_follows_its_formula():
    rng = np.random.default_rng(0)
    X = 3 + np.outer(rng.choice([-1, 1], 9), rng.choice([-1, 1], 7)) + 0.1 * rng.normal(size=(9, 7))
    expected = np.empty(X.shape)
    for i, j in np.ndindex(X.shape):
        (U, s, _), (P, t, Q) = np.linalg.svd(np.delete(X, j, 1)), np.linalg.svd(np.delete(X, i, 0))
        signs = np.sign(np.sum(np.delete(U[:, :2], i, 0) * P[:, :2], axis=0))
        expected[i, j] = np.sum(signs * U[i, :2] * np.sqrt(s[:2] * np.sqrt(7 / 6) * t[:2] * np.sqrt(9 / 8)) * Q[:2, j])
    result = mw.cross_validate(mw.PCA(2, center=False), X, cv=mw.EastmentKrzanowski())
    assert_allclose(result.prediction, expected, atol=1e-4)


@pytest.mark.slow
def test_eastment_krzanowski_finds_the_rank_of_each_unfolding():
    core = np.zeros((2, 3, 3))
    core[0], core[1] = np.diag([4, 2, 1]), np.roll(np.diag([1, 1.2, 0.5]), 1, axis=1)
    X, cv = mw.datasets.tucker((20, 18, 16), core=core, noise=0.05).X, mw.EastmentKrzanowski((2, 32))
    choices = [mw.select_components(mw.PCA(center=False, sample_dim=dim), X, max_components=4, cv=cv) for dim in X.dims]
    assert [choice.n_components for choice in choices] == [2, 3, 3]


def test_the_path_leaps_over_a_plateau_and_drops_a_useless_rank():
    def candidate(ranks):  # only the smallest rank counts, and the first mode is a little tempting
        press = (
            10.0 ** -min(*ranks, 3) * (1 + 1e-4 * np.random.default_rng(ranks).normal(size=10))
            - 1e-5 * (min(ranks) < 3) * ranks[0]
        )
        return SimpleNamespace(n_components=ranks, press=Press(press, 1.0, 1))

    tried, path = follow_path(lambda sizes: [*map(candidate, sizes)], (7, 7, 7), lambda ranks: True)
    assert (3, 3, 3) in [candidate.n_components for candidate in path]
    assert len(tried) < 7**3 / 4
