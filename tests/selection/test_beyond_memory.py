"""Screening and the choice of components, from a part of an array that is too large to load."""

import numpy as np
import pytest

import mwdask as mw
from mwdask.arrays import _share
from mwdask.screening import _screen
from tests.screening.test_screen import peak, with_scatter

DATA = mw.datasets.fluorescence(90, 2, noise=0.01)
CHUNKS = {"sample": 45}


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    for module in (_share, _screen):
        monkeypatch.setattr(module, "MOST_CELLS", DATA.X.size // 4)
    with mw.set_options(load_limit=0):
        yield


def test_analyse_judges_every_sample_and_says_what_it_has_seen():
    X = with_scatter(DATA.X, 3)
    odd = [3, 40, 41, 77]
    X[odd[:3]] += 0.7 * peak(X, 480, 255)
    X[odd[3]] = 0
    result = mw.analyse(X.chunk(CHUNKS))
    assert result.n_components == 2
    assert result.left_out == tuple(X["sample"].values[odd])
    assert {"part of the array", "scatter", "outlier", "blank"} <= set(result.findings["kind"])
    assert "60 of the 86 samples, at" in result.reason
    scores = result.model[-1].factors_["sample"].drop_isel(sample=odd)
    truth = DATA.factor_sample.drop_isel(sample=odd)
    assert np.corrcoef(scores.T, truth.T)[:2, 2:].max(axis=0).min() > 0.999


def test_the_table_describes_the_whole_array():
    choice = mw.select_components(mw.PARAFAC(), DATA.X.chunk(CHUNKS), max_components=3)
    row = choice.table.set_index("n_components").loc[2]
    assert (choice.n_components, choice.settled) == (2, True)
    assert row["explained"] == pytest.approx(choice.model.explained_, abs=1e-7)
    assert row["press"] == pytest.approx(choice.model.loss_, rel=0.1)


def test_a_component_that_the_part_lacks_unsettles_the_choice():
    X = DATA.X.copy()
    seen = _share._thinned(X.shape[1:], _share.MOST_CELLS // 60)[0]
    unseen = np.setdiff1d(np.arange(X.shape[1]), seen)[5]
    X[:, unseen] += np.outer(*(np.random.default_rng(0).random(size) for size in X.shape[::2]))
    choice = mw.select_components(mw.PARAFAC(), X.chunk(CHUNKS), max_components=3)
    assert (choice.plausible, choice.settled) == ((2, 3), False)
    assert "whole array" in choice.reason
