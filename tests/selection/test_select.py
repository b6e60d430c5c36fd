import numpy as np
import pytest

import mwdask as mw


def landscapes(n=20, rank=3, **options):
    return mw.datasets.fluorescence(n, rank, **options).X[:, ::2, ::2]


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("options", [{"noise": 0}, {"noise": 0.2, "missing": 0.2}], ids=str)
def test_the_planted_number_is_found(rank, options):
    choice = mw.select_components(mw.PARAFAC(), landscapes(16, rank, **options), max_components=rank + 1)
    assert choice.n_components == choice.model.n_components == rank
    assert rank in choice.plausible
    assert {"explained", "press", "w", "core_consistency", "split_half", "starts_agreeing"} <= set(choice.table)


@pytest.mark.parametrize("rule", ["press", "w", "split_half", "diffit", "chull"])
def test_each_classical_rule_solves_an_easy_problem(rule):
    X = mw.datasets.parafac((16, 12, 10), 2, noise=0.05, congruence=0.3, random_state=3).X
    assert mw.select_components(mw.PARAFAC(), X, max_components=4, rule=rule).n_components == 2


def test_core_consistency_alone_solves_the_amino_acids(real):
    assert mw.select_components(mw.PARAFAC(), real("amino").X, None, 4, rule="core_consistency").n_components == 3


@pytest.mark.parametrize("model", [mw.PARAFAC(), mw.PARAFAC(center=True), mw.Tucker(), mw.PCA()], ids=str)
def test_noise_supports_no_component(model):
    choice = mw.select_components(model, np.random.default_rng(0).normal(size=(15, 10, 8)), max_components=2)
    assert (choice.n_components, choice.model) == (0, None)
    assert choice.reason.startswith("No component is supported")


def test_the_reason_says_when_the_limit_is_reached():
    assert "largest number tried" in mw.select_components(mw.PARAFAC(), landscapes(), max_components=2).reason
    assert "largest number tried" in mw.select_components(mw.Tucker(), landscapes(), max_components=2).reason


def test_a_compound_in_one_sample_counts_only_in_left_out_cells_and_the_sample_is_named():
    X = landscapes(rank=2)
    X[6] += np.outer(np.sin(X.emission / 15) ** 2, np.cos(X.excitation / 25) ** 2)
    by_splits = mw.select_components(mw.PARAFAC(), X, max_components=4)
    assert by_splits.n_components == 2
    assert "leave out sample 's7'" in by_splits.reason
    choice = mw.select_components(mw.PARAFAC(), X, max_components=4, cv=10)
    assert (choice.n_components, choice.influential) == (3, ("s7",))
    assert "Without sample 's7' the choice would be 2" in choice.reason


def test_scatter_is_not_counted():
    X = landscapes(rank=2)
    X = X + 0.15 * np.exp(-(((X.emission - X.excitation - 70) / 6) ** 2))
    assert mw.select_components(mw.PARAFAC(), X, max_components=5).n_components == 2
    choice = mw.select_components(mw.PARAFAC(), X, max_components=5, cv=10)
    assert choice.table["press"].argmin() == 4
    assert choice.n_components == 2
    assert "disagree" in choice.reason


def test_a_mode_that_is_not_reduced_stays_so():
    assert mw.select_components(mw.Tucker((None, 1, 1)), landscapes(rank=2), max_components=3).n_components == (
        None,
        2,
        2,
    )


@pytest.mark.parametrize(
    "options", [{"rule": "aic"}, {"max_components": 0}, {"exhaustive": True}, {"cv": "loo"}], ids=str
)
def test_bad_settings(options):
    with pytest.raises(mw.InputError):
        mw.select_components(mw.PARAFAC(), landscapes(), **options)
