"""A decomposition that is written outside the package, by the steps of CONTRIBUTING.md, works everywhere."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask import diagnostics, plot
from tests.decomposition import block_terms
from tests.decomposition.block_terms import BlockTerms

pyplot.switch_backend("agg")
NOISE = 0.02
RNG = np.random.default_rng(0)
SCORES = RNG.uniform(0.1, 1, (16, 2))
LANDSCAPES = RNG.normal(size=(2, 12, 2)) * [2, 1] @ RNG.normal(size=(2, 2, 10))
TRUTH = xr.DataArray(np.tensordot(SCORES, LANDSCAPES, 1), {"sample": list("abcdefghijklmnop")}, ("sample", "x", "y"))
X = TRUTH + NOISE * RNG.normal(size=TRUTH.shape)
GAPS = X.where(RNG.random(X.shape) > 0.15)


@pytest.fixture(scope="module")
def model():
    return BlockTerms(2, n_starts=3).fit(GAPS)


def error_of(model):
    return float(np.sqrt(((model.reconstruct() - TRUTH) ** 2).mean()))


def test_the_manual_shows_this_very_model():
    manual = Path(__file__).parents[2] / "CONTRIBUTING.md"
    assert inspect.getsource(block_terms) in manual.read_text(encoding="utf-8")


def test_it_finds_the_planted_terms_through_gaps(model):
    assert error_of(model) < NOISE / 2
    assert float(diagnostics.factor_match({"sample": model.factors_["sample"]}, {"sample": SCORES}).score) > 0.9999
    assert_allclose(model.transform(GAPS), model.factors_["sample"], atol=1e-5)


def test_it_obeys_a_constraint():
    negative = X.copy()
    negative[0] *= -1
    scores = BlockTerms(2, constraints={"sample": "nonneg"}, n_starts=3).fit(negative).factors_["sample"]
    assert scores.min() == 0
    assert (scores[1:] > 0).all()


def test_chunks_give_the_fit_in_memory(model):
    with mw.set_options(load_limit=0):
        chunked = BlockTerms(2, n_starts=3).fit(GAPS.chunk(sample=8))
    assert chunked.loss_ == pytest.approx(model.loss_, rel=1e-6)


@pytest.mark.slow
def test_its_size_is_chosen():
    choice = mw.select_components(BlockTerms(n_starts=3), GAPS, max_components=3, cv=4)
    assert choice.n_components == 2
    assert isinstance(choice.model, BlockTerms)
    assert choice.table["split_half"][1] > 0.99


def test_it_is_resampled():
    bands = mw.bootstrap(BlockTerms(2, n_starts=3), X, n_resamples=8)
    assert bands["se_x"].sizes == {"x": 12, "component": 4}
    assert 0 < bands["se_x"].max() < 0.02


def test_the_diagnostics_judge_it(model):
    assert diagnostics.core_consistency(model, GAPS) > 99
    assert diagnostics.explained_by_label(model, GAPS).min() > 0.99
    assert diagnostics.explained_by_component(model, GAPS).sizes == {"component": 2}
    assert float(diagnostics.leverage(model)["sample"].sum()) == pytest.approx(2)
    assert float(diagnostics.influence(model, GAPS)["residual"].sum()) == pytest.approx(model.loss_)
    assert set(diagnostics.agreement(model, GAPS, n_starts=2)["verdict"]) == {"same"}
    assert int(diagnostics.uniqueness(model)["n_rotations"]) == 4  # each landscape's two columns can be mixed
    terms = (SCORES.T[:, :, None, None] * LANDSCAPES[:, None]).reshape(2, -1)
    cosine = terms[0] @ terms[1] / np.prod(np.linalg.norm(terms, axis=1))
    assert diagnostics.degeneracy(model)["congruence"].item() == pytest.approx(cosine, abs=0.01)


def test_it_is_plotted(model):
    drawn = [line.get_ydata() for line in plot.loadings(model, "x").lines] + [
        points.get_offsets()[:, 1] for points in plot.loadings(model, "x").collections
    ]
    assert any(len(values) == 12 and np.allclose(values, model.factors_["x"][:, 3]) for values in drawn)
    assert len(plot.landscapes(model)) == 2
    assert len(plot.residuals(model, GAPS)) == 3
    for axes in (plot.scores(model), plot.core(model), plot.influence(model, GAPS), plot.core_consistency(model, GAPS)):
        assert axes.has_data()
    pyplot.close("all")


def test_it_is_reported(model, tmp_path):
    mw.write_report(model, tmp_path / "report.html", GAPS)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in ("BlockTerms with 2 components", "Loadings and scores", "Data, model and residual"):
        assert text in page


def test_a_method_of_another_model_does_not_change_its_kind():
    class Odd(mw.PARAFAC):
        distances = performance = reason = loadings_ = model_ = coef_ = steps = terms = "only a name"

    data = mw.datasets.parafac((14, 8, 6), 2, noise=0.05).X
    plain, odd = (mw.select_components(kind(), data, max_components=3, cv=3) for kind in (mw.PARAFAC, Odd))
    assert {"core_consistency", "split_half"} <= set(odd.table)
    assert odd.table.equals(plain.table)
    assert diagnostics.core_consistency(odd, data) == diagnostics.core_consistency(plain, data)
