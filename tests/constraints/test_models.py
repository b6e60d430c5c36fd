import numpy as np
import pytest
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask import constraints as c


def test_box_12_a_constant_level():
    a = np.arange(1.0, 5)
    X = np.einsum("i,j,k->ijk", a, a, a) + 10
    fits = [mw.PARAFAC(1).fit(X), mw.PARAFAC(1).fit(X - X.mean()), mw.PARAFAC(1, center=True).fit(X)]
    assert [100 * fit.explained_ for fit in fits] == pytest.approx([99.54, 71.65, 100], abs=0.005)
    model = mw.PARAFAC(2, constraints=c.Span(np.ones(4), components=2)).fit(X)
    assert np.prod([F[0, 1] for F in model.factors_.values()]) == pytest.approx(10, abs=1e-6)


def test_box_14_second_order_calibration(real):
    X, y = real("amino").X[[0, 4]], real("amino").y.values[[0, 4], 0]
    constraints = {
        "sample": ["nonneg", c.Zero(components=[2, 3], labels=[0])],
        "emission": "nonneg",
        "excitation": "nonneg",
    }
    scores = mw.PARAFAC(3, constraints=constraints).fit(X).factors_["sample"].values
    ratio = scores[1, 0] / scores[0, 0]
    assert ratio * y[0] == pytest.approx(y[1], rel=0.01)
    # The figure of the thesis is 1.1 % higher. It follows if its standard of 2.67 uM is rounded to 2.7.
    assert 2.7 * ratio == pytest.approx(0.882, abs=1e-3)


@pytest.mark.parametrize(
    "constraint",
    [
        "unimodal",
        c.Gaussian(),
        ["nonneg", "unimodal", c.Smooth(1e-9)],
        c.Soft("unimodal", 10),
        c.Bounds(-5, 5),
    ],
    ids=str,
)
@pytest.mark.parametrize("missing", [0, 0.2])
def test_a_true_constraint_recovers_the_truth(constraint, missing):
    data = mw.datasets.fluorescence(10, noise=0, missing=missing)
    model = mw.PARAFAC(3, constraints={"emission": constraint}, n_starts=3).fit(data.X)
    assert_allclose(model.reconstruct(), data.signal, atol=1e-5)


def test_a_known_spectrum_finds_its_component():
    data = mw.datasets.fluorescence(10)
    known = 7 * data.factor_emission[::-1, 1].assign_coords(emission=data.emission[::-1])
    model = mw.PARAFAC(3, constraints={"emission": c.Fixed(known, components=3)}).fit(data.X)
    assert model.loss_ < 1.02 * mw.PARAFAC(3).fit(data.X).loss_
    assert np.corrcoef(model.factors_["sample"][:, 2], data.y[:, 1])[0, 1] > 0.999


def test_a_growing_strength_leads_from_the_free_to_the_hard_solution():
    X = mw.datasets.fluorescence(8, noise=0.5).X[:, ::2, ::2]
    losses = [mw.PARAFAC(3, constraints=c.Soft("nonneg", s), n_starts=2).fit(X).loss_ for s in (0, 1, 1e5)]
    assert losses == sorted(losses)
    assert losses[0] == pytest.approx(mw.PARAFAC(3).fit(X).loss_)
    assert losses[2] == pytest.approx(mw.PARAFAC(3, constraints="nonneg").fit(X).loss_, rel=1e-5)


def test_smoothness_helps_with_noisy_spectra():
    data = mw.datasets.fluorescence(6, noise=1.5)
    smooth = {"emission": c.Smooth(30), "excitation": c.Smooth(5)}
    errors = [
        ((mw.PARAFAC(3, constraints=k, n_starts=2).fit(data.X).reconstruct() - data.signal) ** 2).sum()
        for k in (None, smooth)
    ]
    assert errors[1] < 0.6 * errors[0]


@pytest.mark.parametrize("constraints", [c.Ridge(0.01), {"programme": "orthogonal"}], ids=str)
def test_ridge_and_orthogonality_cure_a_degeneracy(real, constraints):
    model = mw.PARAFAC(3, constraints=constraints, center=[0, 1], scale=2, n_starts=2).fit(real("tv").X)
    assert mw.diagnostics.congruence(model).min() > -0.85


def test_the_orthogonal_start_reaches_the_optimum_of_collinear_data():
    X = mw.datasets.parafac((20, 20, 20), 4, congruence=0.9, noise=0.02).X
    model = mw.PARAFAC(4, init="orthogonal", n_starts=3).fit(X)
    assert model.loss_ == pytest.approx(mw.PARAFAC(4).fit(X).loss_)
    assert model.starts_["agrees"].all()


@pytest.mark.parametrize("kind", [mw.PARAFAC, mw.Tucker])
def test_constraints_hold_for_new_samples_and_in_cross_validation(kind):
    X = mw.datasets.fluorescence(12, noise=0.3).X[:, ::3, ::3]
    model = kind(
        3,
        constraints={"sample": ["nonneg", "closure", c.Zero(components=1, labels=["s2"])]},
        n_starts=1,
        tol=1e-6,
    )
    scores = model.fit(X[:8]).transform(X[[1, 9, 10]] - 0.2)
    assert_allclose(scores.sum("component"), 1)
    assert scores.min() >= 0
    assert scores[0, 0] == 0
    bounded = kind(1, constraints={"emission": c.Zero(labels=slice(400, None))}, n_starts=1)
    assert not mw.cross_validate(bounded, X, cv=3).prediction.sel(emission=slice(400, None)).any()


def test_penalties_count_in_the_scores_of_new_samples():
    X = mw.datasets.fluorescence(8).X[:, ::3, ::3]
    model = mw.PARAFAC(3, constraints=[c.Ridge(0.02)], n_starts=1).fit(X)
    assert_allclose(model.transform(X[2:4]), model.factors_["sample"][2:4], atol=1e-4)


def test_a_non_negative_tucker_core():
    rng = np.random.default_rng(0)
    X = np.einsum(
        "pqr,ip,jq,kr->ijk",
        rng.random((2, 3, 2)) ** 2,
        *(rng.random(size) ** 3 for size in ((12, 2), (10, 3), (9, 2))),
    )
    for ranks in ((2, 3, 2), (2, None, 2)):
        model = mw.Tucker(ranks, constraints="nonneg", nonneg_core=True, n_starts=2, tol=1e-6).fit(X)
        assert min(part.min() for part in (model.core_, *model.factors_.values())) >= 0
        assert model.explained_ > 1 - 1e-6


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["increasing", "decreasing"], "two shapes"),
        (["nonneg", c.Bounds(upper=-1)], "no value"),
        (["closure", c.Bounds(upper=0.2)], "no loadings"),
        (["increasing", c.Fixed([1, 0], labels=[300, 500])], "forbid"),
        (["orthogonal", "unimodal"], "no common"),
        ([c.Gaussian(), "closure"], "no common"),
        (c.Zero(components=0), "from 1 to 3"),
        (c.Zero(labels=[301]), "does not have"),
        (c.Zero(labels=slice(500, 300)), "does not have"),
        (c.Fixed([1, 2]), "51 rows"),
        (c.Smooth(-1), "at least 0"),
        (c.Soft(c.Smooth()), "soft already"),
        (c.Equality([1, 1], on="rows"), "3 columns"),
    ],
    ids=str,
)
def test_what_cannot_hold_is_an_error(constraints, message):
    with pytest.raises(mw.InputError, match=message):
        mw.PARAFAC(3, constraints={"emission": constraints}).fit(mw.datasets.fluorescence(4).X)


def test_loadings_that_are_not_positive_fit_the_negated_data_as_well():
    X = mw.datasets.fluorescence(8, noise=0.3).X[:, ::2, ::2]
    mirrored = mw.PARAFAC(3, constraints=c.Bounds(upper=0), n_starts=1).fit(-X)
    assert mirrored.loss_ == pytest.approx(mw.PARAFAC(3, constraints="nonneg").fit(X).loss_, rel=1e-6)


def test_an_equality_that_only_sets_the_scale_may_set_any():
    X = mw.datasets.fluorescence(8).X[:, ::3, ::3]
    tiny = c.Equality(np.ones(X.sizes["emission"]), 1e-9)
    model = mw.PARAFAC(3, constraints={"emission": tiny}, n_starts=1).fit(X)
    assert model.loss_ == pytest.approx(mw.PARAFAC(3).fit(X).loss_, rel=1e-6)


@pytest.mark.parametrize("shape", ["increasing", "decreasing", "symmetric"])
def test_a_shape_that_the_negated_loadings_obey_better_does_not_wipe_out_a_positive_model(shape):
    X = mw.datasets.fluorescence(8, 2).X
    constraints = {"sample": "nonneg", "excitation": "nonneg", "emission": shape}
    flat = mw.PARAFAC(1, constraints=constraints | {"emission": c.Fixed(1.0)}).fit(X)
    assert mw.PARAFAC(1, constraints=constraints).fit(X).loss_ <= flat.loss_
