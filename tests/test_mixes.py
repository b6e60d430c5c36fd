"""Every model with gaps, weights, centring, scaling, chunks and another order, in combination.

Each model gets a seeded handful of the mixes. With ``MWDASK_ALL_MIXES=1`` it gets all of them.
"""

import os
import warnings
from itertools import product

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mwdask as mw
from tests.mixes import (
    CENTRINGS,
    CLASSIFIERS,
    DECOMPOSITIONS,
    GAPS,
    MONITORED,
    N_TRAINING,
    NOISE,
    REGRESSIONS,
    SCALINGS,
    WEIGHTS,
    Mix,
    in_chunks,
    planted,
    reordered,
    trilinear,
)

# A planted peak may lie in the missing region.
pytestmark = pytest.mark.filterwarnings("ignore::mwdask.DegeneracyWarning")

MIXES = [Mix(*choices, seed) for seed, choices in enumerate(product(GAPS, WEIGHTS, CENTRINGS, SCALINGS))]
HANDFUL = 2

# Centring or scaling takes these signals out of their model's reach, so there is no truth to compare with.
AS_PLANTED = {"parafac2": {"center": False, "scale": False}, "gemanova": {"center": False, "scale": False}}
AS_PLANTED |= {name: {"center": True} for name in CLASSIFIERS}  # the border between the classes needs an intercept
MANY_OPTIMA = "parafac2", "paratuck2"  # that are nearly as good as the best


def cases(models):
    for number, name in enumerate(models):
        mixes = MIXES
        if not os.environ.get("MWDASK_ALL_MIXES"):
            mixes = [MIXES[at] for at in np.random.default_rng(number).choice(len(MIXES), HANDFUL, replace=False)]
        for mix in mixes:
            mix = mix._replace(**AS_PLANTED.get(name, {}))
            if name == "parafac2" and mix.gaps == "fibres":  # nothing fixes the sign of a row that a slab lacks
                mix = mix._replace(gaps="scattered")
            yield pytest.param(name, mix, id=f"{name} {' '.join(map(str, mix))}")


@pytest.fixture(autouse=True)
def never_load():
    with mw.set_options(load_limit=0), dask.config.set(scheduler="synchronous"):
        yield


def fitted(model, mix, X, y, weights):
    prefix = {mw.ScoreRegression: "model__", mw.DiscriminantAnalysis: "regression__"}.get(type(model), "")
    settings = {"center": mix.center, "scale": mix.scale, "sample_dim": "sample"}
    return model.set_params(**{prefix + name: value for name, value in settings.items()}).fit(X, y, weights)


def explained_by_residuals(model, mix, X, weights):
    weights = X.notnull() * (1 if weights is None else weights)
    centred = X - (weights * X).sum("sample") / weights.sum("sample") if mix.center else X
    if mix.scale:
        weights = weights * weights.sum(["sample", "c"]) / (weights * centred**2).sum(["sample", "c"])
    return 1 - float((weights * model.residuals(X) ** 2).sum() / (weights * centred**2).sum())


@pytest.mark.parametrize(("name", "mix"), list(cases(DECOMPOSITIONS)))
def test_a_decomposition(name, mix):
    make, structure = DECOMPOSITIONS[name]
    problem = planted(structure, mix)
    X = problem.X[:N_TRAINING]
    with warnings.catch_warnings(record=True) as degeneracies:
        warnings.simplefilter("always", mw.DegeneracyWarning)
        model = fitted(make(), mix, X, None, problem.weights)
    assert model.explained_ == pytest.approx(explained_by_residuals(model, mix, X, problem.weights))
    errors = (model.reconstruct() - problem.signal).where(X.notnull().any("sample"))
    assert np.sqrt((errors**2).mean()) < 4 * NOISE * problem.signal.std()

    for other in (in_chunks(X), reordered(X, np.random.default_rng(mix.seed))):
        loss = fitted(make(), mix, other, None, problem.weights).loss_
        has_one_optimum = name not in MANY_OPTIMA and not degeneracies  # a degenerate model may have none
        assert loss == pytest.approx(model.loss_, rel=1e-5 if has_one_optimum else 0.05)


@pytest.mark.parametrize(("name", "mix"), list(cases(REGRESSIONS)))
def test_a_regression(name, mix):
    problem = planted(trilinear, mix)
    X, new = problem.X[:N_TRAINING], problem.X[N_TRAINING:]
    y, truth = problem.y[:N_TRAINING], problem.y[N_TRAINING:]
    spread = float(truth.std())
    predicted = fitted(REGRESSIONS[name](), mix, X, y, problem.weights).predict(new)
    from_complete = fitted(REGRESSIONS[name](), mix, problem.complete[:N_TRAINING], y, None).predict(new)
    assert np.sqrt(((predicted - truth) ** 2).mean()) < np.sqrt(((from_complete - truth) ** 2).mean()) + 0.1 * spread

    for other in (in_chunks(X), reordered(X, np.random.default_rng(mix.seed))):
        assert_allclose(
            fitted(REGRESSIONS[name](), mix, other, y, problem.weights).predict(new), predicted, atol=1e-3 * spread
        )


@pytest.mark.parametrize(("name", "mix"), list(cases(CLASSIFIERS)))
def test_a_classifier(name, mix):
    problem = planted(trilinear, mix)
    X, new = problem.X[:N_TRAINING], problem.X[N_TRAINING:]
    margins = (problem.y - problem.y[:N_TRAINING].median()) / problem.y.std()
    classes = xr.where(margins > 0, "high", "low")
    y, truth = classes[:N_TRAINING], classes[N_TRAINING:]
    model = fitted(CLASSIFIERS[name](), mix, X, y, problem.weights)
    is_clear = abs(margins[N_TRAINING:]) > 1
    assert_array_equal(model.predict(new)[is_clear], truth[is_clear])

    for other in (in_chunks(X), reordered(X, np.random.default_rng(mix.seed))):
        twin = fitted(CLASSIFIERS[name](), mix, other, y, problem.weights)
        assert_allclose(twin.predict_indicators(new), model.predict_indicators(new), atol=1e-3)


@pytest.mark.parametrize(("name", "mix"), list(cases(MONITORED)))
def test_a_monitor(name, mix):
    """It takes no weights."""
    problem = planted(trilinear, mix)
    X, new = problem.X[:N_TRAINING], problem.X[N_TRAINING:].copy()
    new[0] += float(problem.signal.std()) * np.random.default_rng(mix.seed).normal(size=new[0].shape)
    model = MONITORED[name]().set_params(center=mix.center, scale=mix.scale, sample_dim="sample")
    segments = X["sample"] % 3

    def checked(good):
        return mw.Monitor(model, cv=segments).fit(good, problem.y[:N_TRAINING]).check(new)

    result = checked(X)
    assert result.flagged[0]
    assert result.q.argmax("sample") == 0
    for other in (in_chunks(X), reordered(X, np.random.default_rng(mix.seed))):
        xr.testing.assert_allclose(checked(other), result, rtol=1e-2, atol=1e-4)
