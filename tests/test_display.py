"""What IPython and notebooks show."""

from html import escape

import pytest
from IPython.core.formatters import DisplayFormatter
from sklearn.base import is_classifier, is_regressor

import mwdask as mw
from tests.listed import ESTIMATORS

DATA = mw.datasets.parafac((10, 6, 5), 2, noise=0.05)
X = DATA.X.rename(mode_1="<b>time</b>")
Y = DATA.factor_sample.values[:, 0]
SHORT = 3000  # characters

pytestmark = pytest.mark.filterwarnings("ignore::mwdask.MwdaskWarning")


def shown(value):
    return DisplayFormatter().format(value)[0]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_fitted_model_shows_its_numbers(name):
    model = ESTIMATORS[name]()
    assert "Not fitted" in shown(model)["text/html"]
    if is_classifier(model):
        explained = model.fit(X, Y.argsort() % 2).regression_.explained_x_
    elif is_regressor(model):
        explained = model.fit(X, Y).explained_x_
    else:
        explained = model.fit(X).explained_
    forms = shown(model)
    for form in ("text/html", "text/plain"):
        assert f"{100 * explained:.3f} %" in forms[form]
    assert type(model).__name__ in forms["text/html"]
    assert "<b>" not in forms["text/html"]
    assert len(forms["text/html"]) < SHORT


def test_a_selection_shows_its_reason_and_marks_its_choice():
    choice = mw.select_components(mw.PARAFAC(), X, max_components=3, cv=3)
    choice.reason += "<script>"
    html = shown(choice)["text/html"]
    assert escape(choice.reason) in html
    assert (html.count("<tr"), html.count("bold"), html.count("<script>")) == (len(choice.table) + 1, 1, 0)
    assert '<tr style="font-weight:bold"><td>2</td>' in html


@pytest.mark.parametrize("refit", [True, False])
def test_a_search_shows_its_winner(refit):
    search = mw.GridSearch(mw.NPLS(), {"n_components": [1, 2]}, cv=3, refit=refit)
    assert "Not fitted" in shown(search)["text/html"]
    html = shown(search.fit(X, Y))["text/html"]
    assert "best n_components" in html
    assert f"{search.best_score_:.5g}" in html
    assert len(html) < SHORT


def test_a_monitor_of_a_selection_shows_the_chosen_model():
    data = mw.datasets.fluorescence(12)
    choice = mw.select_components(mw.PLS(), data.X, data.y, max_components=2)
    assert repr(mw.Monitor(choice)) == "Monitor(model=PLS(n_components=2))"
