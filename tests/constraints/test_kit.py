"""What every constraint must do. A new one joins by being listed, with a check of its own."""

from contextlib import nullcontext
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask import constraints as c
from mwdask.arrays._labelled import take_labels
from mwdask.constraints._memory import Memory
from mwdask.constraints._rules import build_rules

N, RANK, EPS = 14, 3, 1e-9
T = 10 + 2.0 * np.arange(N)
BASIS = np.vander(np.linspace(-1, 1, N), 5)
PEAK = np.exp(-(((T - 20) / 5) ** 2))
LINES = np.random.default_rng(0).normal(size=(2, N))


@dataclass
class TwoLevels(c.ColumnConstraint):
    """A user's constraint: constant before the middle, and constant after it."""

    keeps_scale = keeps_sign = True

    def project(self, target, weights, coords):
        early = coords < coords.mean()
        return np.where(early, *(np.average(target[half], weights=weights[half]) for half in (early, ~early)))


def unimodal(F):
    return all((np.diff(f[: f.argmax() + 1]) >= 0).all() and (np.diff(f[f.argmax() :]) <= 0).all() for f in F.T)


def symmetric(F):
    def about(f, centre):
        pairs = [(i, centre - i) for i in range(N) if 0 <= centre - i < N]
        return f[centre // 2] >= f.max() - EPS and all(abs(f[i] - f[j]) < EPS for i, j in pairs)

    return all(any(about(f, centre) for centre in range(2 * N - 1)) for f in F.T)


def orthogonal(F):
    return np.allclose(F.T @ F, np.diag(np.sum(F**2, axis=0)), atol=EPS)


def in_span(F):
    return np.allclose(BASIS @ np.linalg.lstsq(BASIS, F)[0], F, atol=EPS)


def log_polynomial(F, degree):
    columns = [f[abs(f) > 1e-100] for f in F.T]
    return all(np.allclose(np.diff(np.log(abs(f)), degree + 1), 0, atol=1e-7) for f in columns)


def closed(F):
    return np.allclose(F.sum(axis=1), 1, atol=EPS)


HARD = {
    "nonneg": ("nonneg", lambda F: (F >= 0).all()),
    "nonneg in part": (c.NonNegative(components=2, labels=slice(14, 24)), lambda F: (F[2:8, 1] >= 0).all()),
    "bounds": (c.Bounds(-0.1, 0.4), lambda F: (abs(F - 0.15) <= 0.25 + 1e-16).all()),
    "fixed column": (c.Fixed(PEAK, components=3), lambda F: (F[:, 2] == PEAK).all()),
    "fixed element": (c.Fixed(-2.0, components=1, labels=[16]), lambda F: F[3, 0] == -2),
    "fixed mode": (c.Fixed(BASIS[:, :3]), lambda F: (BASIS[:, :3] == F).all()),
    "zero": (c.Zero(components=[1, 3], labels=slice(None, 14)), lambda F: not F[:3, ::2].any()),
    "column equality": (c.Equality(LINES, [1, 0]), lambda F: np.allclose(LINES @ F, [[1], [0]], atol=EPS)),
    "row equality": (
        c.Equality([1, -2], 0.1, "rows", components=[1, 3]),
        lambda F: np.allclose(F @ [1, 0, -2], 0.1),
    ),
    "column inequality": (c.Inequality(LINES, lower=0), lambda F: (LINES @ F >= -EPS).all()),
    "row inequality": (
        c.Inequality([1, -1, 0], upper=0, on="rows"),
        lambda F: (F[:, 0] <= F[:, 1] + EPS).all(),
    ),
    "closure": ("closure", closed),
    "span": (c.Span(BASIS), in_span),
    "increasing": ("increasing", lambda F: (np.diff(F, axis=0) >= 0).all()),
    "decreasing in part": (
        c.Decreasing(labels=slice(20, None)),
        lambda F: (np.diff(F[5:], axis=0) <= 0).all(),
    ),
    "unimodal": ("unimodal", unimodal),
    "symmetric": ("symmetric", symmetric),
    "orthogonal": ("orthogonal", orthogonal),
    "two orthogonal": (c.Orthogonal(components=[1, 3]), lambda F: orthogonal(F[:, ::2])),
    "exponential": (c.Exponential(), lambda F: log_polynomial(F, 1)),
    "gaussian": (
        [c.Gaussian(components=2), "nonneg"],
        lambda F: log_polynomial(F[:, 1:2], 2) and (F >= 0).all(),
    ),
    "functional": (
        c.Functional(lambda t, power: t**power, [1.0], components=1),
        lambda F: np.ptp(np.diff(np.log(abs(F[:, 0]))) / np.diff(np.log(T))) < 1e-7,
    ),
    "user's": (TwoLevels(components=[1, 2]), lambda F: len(np.unique(F[:, :2])) <= 4),
    "nonneg unimodal": (["nonneg", "unimodal"], lambda F: unimodal(F) and (F >= 0).all()),
    "symmetric unimodal": (["symmetric", "unimodal", "nonneg"], lambda F: unimodal(F) and symmetric(F)),
    "closed unimodal": (
        ["closure", "unimodal", "nonneg"],
        lambda F: unimodal(F) and closed(F) and (F >= 0).all(),
    ),
    "symmetric with a sum": (
        ["symmetric", c.Equality(np.ones(N), 2)],
        lambda F: symmetric(F) and np.allclose(F.sum(0), 2),
    ),
    "increasing in a span": (
        [c.Span(BASIS), "increasing"],
        lambda F: in_span(F) and (np.diff(F, axis=0) >= 0).all(),
    ),
    "orthogonal nonneg": (["orthogonal", "nonneg"], lambda F: orthogonal(F) and (F >= 0).all()),
    "orthogonal in a span": (["orthogonal", c.Span(BASIS)], lambda F: orthogonal(F) and in_span(F)),
    "rise then fall": (
        [c.Increasing(labels=slice(None, 20)), c.Decreasing(labels=slice(20, None))],
        lambda F: unimodal(F + 1e-12 * (T == 20)[:, None]) and np.allclose(F[5], F.max(axis=0)),
    ),
}
SOFT = {
    "smooth": c.Smooth(2),
    "smooth symmetric": ["symmetric", "unimodal", c.Smooth(0.1)],
    "ridge": c.Ridge(0.1),
    "target": c.Target(PEAK, 3, components=1),
    "soft nonneg": c.Soft("nonneg", 5),
    "soft unimodal": ["nonneg", c.Soft("unimodal", 2, components=[1, 2])],
    "soft closure": c.Soft("closure"),
    "soft orthogonal": c.Soft("orthogonal", 0.5),
    "soft gaussian": c.Soft(c.Gaussian(), components=2),
}
ALL = {name: constraint for name, (constraint, _) in HARD.items()} | SOFT

pytestmark = pytest.mark.filterwarnings("ignore::mwdask.ConvergenceWarning", "ignore::mwdask.DegeneracyWarning")


def data(missing=0.0):
    rng = np.random.default_rng(3)
    profiles = np.exp(-(((T[:, None] - [15, 22, 30]) / 6) ** 2))
    X = np.einsum("ir,jr,kr->ijk", rng.random((8, RANK)), profiles, rng.random((6, RANK)) ** 2)
    X = np.where(rng.random(X.shape) < missing, np.nan, X + 0.03 * rng.normal(size=X.shape))
    return xr.DataArray(X, {"time": T}, ("sample", "time", "channel"))


def rules_for(constraint):
    return build_rules({"time": constraint}, take_labels(data()).layout, (RANK,) * 3)[1]


def problem(weighted, seed=0):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(N if weighted else 1, 9, RANK)) + 0.5
    gram = Z.mT @ Z
    return gram, (gram @ rng.normal(0.2, 0.5, size=(N, RANK, 1)))[..., 0]


def objective(rules, gram, rhs, F):
    sizes = gram.diagonal(axis1=1, axis2=2).mean(axis=0)
    return np.sum(((gram @ F[..., None])[..., 0] - 2 * rhs) * F) + sizes @ rules.penalties(F, sizes)


@pytest.mark.parametrize("name", HARD)
def test_an_infeasible_point_moves_and_a_feasible_one_stays(name):
    (constraint, holds), start = HARD[name], np.random.default_rng(1).normal(size=(N, RANK))
    start *= -1 if name == "column inequality" and holds(start) else 1
    rules = rules_for(constraint)
    feasible = rules.project(start)
    assert not holds(start)
    assert holds(feasible)
    assert_allclose(rules.project(feasible), feasible, atol=1e-6)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", ALL)
def test_a_step_never_raises_the_objective(name, weighted):
    rules, (gram, rhs), memory = rules_for(ALL[name]), problem(weighted), Memory()
    path = [rules.solve(gram, rhs, np.ones((N, RANK)), memory=memory)]
    for _ in range(5):
        path.append(rules.solve(gram, rhs, path[-1], memory=memory))
    values = [objective(rules, gram, rhs, F) for F in path]
    assert all(later <= earlier + 1e-9 * abs(earlier) for earlier, later in pairwise(values))


@pytest.mark.parametrize("kind", [mw.PARAFAC, mw.Tucker])
@pytest.mark.parametrize("name", HARD)
@pytest.mark.sampled
def test_it_holds_in_a_fitted_model_with_gaps_and_weights(name, kind):
    constraint, holds = HARD[name]
    X, weights = data(0.1), np.linspace(0.5, 2, 8)
    model = kind(RANK, constraints={"time": constraint, "sample": "nonneg"}, n_starts=2, max_iter=25)
    model.fit(X, weights={"sample": weights})
    assert holds(model.factors_["time"].values)
    assert (model.factors_["sample"] >= 0).all()
    assert model.loss_ == pytest.approx(np.nansum(weights[:, None, None] * model.residuals(X) ** 2))


@pytest.mark.parametrize("name", ALL)
def test_the_objective_of_a_fit_never_rises_and_ignores_the_unit(name):
    def reached(sweeps, unit=1.0):
        model = mw.PARAFAC(RANK, constraints={"time": ALL[name]}, n_starts=1, max_iter=sweeps)
        return model.fit(unit * data(0.1)).starts_["loss"][0] / unit**2

    values = [reached(sweeps) for sweeps in (1, 2, 3, 5, 8)]
    assert all(later <= earlier * (1 + 1e-9) for earlier, later in pairwise(values))
    assert reached(2, 1e9) == pytest.approx(values[1], rel=1e-4)


@pytest.mark.parametrize(
    "name", ["fixed column", "closure", "span", "gaussian", "soft unimodal", "functional", "user's"]
)
def test_it_is_saved_with_the_model(name, tmp_path):
    model = mw.PARAFAC(RANK, constraints={"time": ALL[name]}, n_starts=1, max_iter=5).fit(data())
    with pytest.warns(mw.DataWarning, match="your own code") if name in ("functional", "user's") else nullcontext():
        mw.save(model, tmp_path / "model")
    assert_allclose(mw.load(tmp_path / "model").transform(data()), model.transform(data()))
