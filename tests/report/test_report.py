import base64
import json
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import plotly.graph_objects
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask.preprocessing import SNV
from tests.listed import ESTIMATORS

pytestmark = pytest.mark.filterwarnings("ignore::mwdask.MwdaskWarning")
HOSTILE = ["<script>alert(1)</script>", "=1+1", '"><img src=x>', "$x$"]
DATA = mw.datasets.fluorescence(12, 2).isel(emission=slice(0, None, 3), excitation=slice(0, None, 3))
DATA = DATA.assign_coords(sample=[*HOSTILE, *"abcdefgh"], response=["<i>", "&amp;"])


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements, self.texts = [], []
        body, _, scripts = source.partition('<script id="figures" type="application/json">')
        self.feed(body)
        self.text, self.tags = "\n".join(self.texts), {tag for tag, _ in self.elements}
        self.charts = [found for _, found in self.elements if found.get("class") == "chart"]
        self.data = json.loads(scripts.partition("</script>")[0])
        self.template = self.data["template"]

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    @property
    def figures(self):
        return self.unpacked(self.data["figures"])

    def unpacked(self, value):
        if isinstance(value, list):
            return [self.unpacked(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "shared" in value:
            return self.unpacked(self.data["shared"][value["shared"]])
        if "levels" in value:
            levels = np.frombuffer(base64.b64decode(value["levels"]), "<u2").reshape(-1, value["columns"])
            return value["low"] + value["step"] * levels
        for dtype in {"float32", "float64"} & set(value):
            return np.frombuffer(base64.b64decode(value[dtype]), dtype)
        return {name: self.unpacked(item) for name, item in value.items()}


@pytest.fixture
def report(tmp_path):
    def make(result, *data, **options):
        mw.write_report(result, tmp_path / "report.html", *data, **options)
        page = Page((tmp_path / "report.html").read_text("utf-8"))
        assert not page.tags & {"script", "img", "i"}
        return page

    return make


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_model_has_a_report(name, report):
    estimator, X = ESTIMATORS[name](), DATA.X.copy()
    X[3, 2:5, 1] = np.nan
    y = np.arange(len(X)) % 2 if name == "nplsda" else DATA.y[:, 0]
    fitted = estimator.fit(X, y)
    page = report(fitted, X, y)
    assert len(page.charts) > len(report(fitted).charts)
    assert all(word in page.text for word in ("Suspect samples", type(estimator).__name__, mw.__version__))


def test_the_answer_comes_first_then_warnings_figures_suspects_and_settings(report):
    X = DATA.X.copy()
    X[0] += np.random.default_rng(0).normal(0, 0.05, X[0].shape)
    choice = mw.select_components(mw.PARAFAC(), X, max_components=3, cv=3)
    choice.model.converged_ = False
    text = report(choice, X, title="<script>").text
    parts = [
        choice.reason,
        "before it had converged",
        "Choice of components",
        "Dashed lines are the loadings of two alternating halves",
        "Fmax",
        "Suspect samples",
        "Data, model and residual",
        "Methods",
        "random_state=0",
    ]
    assert sorted(parts, key=text.index) == parts
    assert HOSTILE[0] in text.split("Suspect samples")[1]


def test_a_selection_without_components_says_so(report):
    noise = np.random.default_rng(0).normal(size=(8, 9, 7))
    page = report(mw.select_components(mw.PARAFAC(), noise, max_components=2, cv=3), noise)
    assert "No component is supported" in page.text
    assert page.charts


@pytest.mark.parametrize(
    ("model", "grid"),
    [(mw.PLS(), {"n_components": [1, 2], "scale": [False, True]}), (Ridge(), {"alpha": [1e-3, 1.0]})],
)
def test_a_search_names_its_winner(model, grid, report):
    search = mw.GridSearch(model, grid, cv=3).fit(DATA.X[:, :, 3], DATA.y)
    page = report(search, DATA.X[:, :, 3], DATA.y)
    assert "Best: " + ", ".join(f"{name} = {value}" for name, value in search.best_params_.items()) in page.text
    assert "measured <i>" in str(page.charts)


@pytest.mark.parametrize(
    "X",
    [
        np.ones((2, 3, 4)),
        DATA.X[:1],
        DATA.X[:, :, :1] * 1e-12,
        DATA.X.where(DATA["sample"] != "a").where(DATA.emission != 312),
        DATA.X.assign_coords(sample=np.arange("2024-01", "2025-01", dtype="datetime64[M]").astype("datetime64[ns]")),
        DATA.X.assign_coords(sample=["same"] * 12).chunk(sample=5),
        mw.datasets.parafac((5, 4, 3, 3), 1).X,
        mw.datasets.parafac((2500, 3), 1).X,
        mw.datasets.parafac((3, 5000), 1).X,
    ],
    ids=["constant", "one sample", "tiny", "empty slices", "dates", "lazy twins", "four-way", "tall", "wide"],
)
def test_awkward_data_give_a_whole_report(X, report):
    assert len(report(mw.PARAFAC(1, n_starts=1).fit(X), X).charts) >= 5


def test_data_that_are_read_in_chunks_give_the_same_suspects(report):
    X = DATA.X.copy()
    X[5] += np.random.default_rng(0).normal(0, 0.05, X[5].shape)
    fitted = mw.PARAFAC(2, n_starts=1).fit(X)
    with mw.set_options(load_limit=0):
        chunked = report(fitted, X.chunk(sample=5)).text.split("Suspect samples")[1].partition("Methods")[0]
    assert chunked == report(fitted, X).text.split("Suspect samples")[1].partition("Methods")[0]
    assert "its residual is" in chunked


@pytest.mark.parametrize(
    ("last", "y", "words"),
    [(Ridge(), DATA.y, "Predicted against measured"), (LogisticRegression(), list("ab" * 6), "as b")],
)
def test_a_pipeline_may_end_in_a_model_of_scikit_learn(report, last, y, words):
    assert words in report(make_pipeline(mw.PCA(2), last).fit(DATA.X, y), DATA.X, y).text


def test_a_class_model_is_examined_on_its_own_class(report):
    fitted = mw.SIMCA(2, target="in").fit(DATA.X, ["out"] * 4 + ["in"] * 8)
    assert HOSTILE[1] not in report(fitted, DATA.X).text


def test_a_map_with_more_cells_than_pixels_keeps_its_peak(report):
    X = np.einsum("i,j,k->ijk", [1, 2, 3], np.arange(3001) == 1234, [1, 2.0])
    maps = [trace for figure in report(mw.PARAFAC(1).fit(X)).figures for trace in figure["data"] if "z" in trace]
    assert 1234 in maps[0]["y"] and len(maps[0]["y"]) < 300


def test_the_figures_follow_plotlys_schema_and_hold_the_values(report):
    model = mw.PARAFAC(2).fit(DATA.X)
    page = report(model, DATA.X)
    for figure in page.figures[:14]:
        plotly.graph_objects.Figure(figure["data"], figure["layout"] | {"template": page.template})
    assert_allclose(page.figures[0]["data"][1]["y"], model.factors_["emission"][:, 1], atol=1e-7)
    worst = (model.residuals(DATA.X) ** 2).sum(["emission", "excitation"]).values.argmax()
    first_step = next(found["value"] for tag, found in page.elements if tag == "option").split()
    data, _, residual = (page.figures[int(number)]["data"][0]["z"] for number in first_step)
    assert_allclose(data, DATA.X[worst], atol=1e-4)
    assert_allclose(residual, model.residuals(DATA.X)[worst], atol=1e-6)


def test_numbers_are_rounded_and_carry_their_units(report):
    X = mw.datasets.parafac((6, 5, 4, 3), 1).X.rename(mode_3="time")
    X = X.assign_coords(time=("time", [1 / 3, 13 / 3, 25 / 3], {"units": "min"})) * np.array([1, 100, 1])
    assert "component 1, time 4.33 min" in str(report(mw.PARAFAC(1).fit(X)).charts)


def searched_pipeline():
    return make_pipeline(SNV(), mw.GridSearch(mw.PLS(), {"n_components": [1, 2]}))


@pytest.mark.parametrize(
    "make",
    [
        lambda X, y: mw.analyse(X, max_components=2, skip=["spikes"]),
        lambda X, y: mw.select_components(make_pipeline(SNV(), mw.PLS()), X, y, cv=mw.VenetianBlinds(3)),
        lambda X, y: mw.GridSearch(mw.NPLS(), {"n_components": [1, 2]}, cv=3).fit(X, y),
        lambda X, y: mw.PARAFAC(2, constraints={"emission": mw.constraints.Smooth(2)}).fit(X),
        lambda X, y: mw.Monitor(mw.PLS(2), cv=3).fit(X, y),
        lambda X, y: mw.Monitor(mw.select_components(make_pipeline(SNV(), mw.PLS()), X, y), cv=3).fit(X, y),
        lambda X, y: clone(mw.Monitor(searched_pipeline().fit(X, y), cv=3)).fit(X, y),
    ],
)
def test_the_call_in_the_report_repeats_the_run(report, make):
    page = report(make(DATA.X, DATA.y))
    names = {"X": DATA.X, "y": DATA.y}
    exec(next(text for text in page.texts if "\nresult = " in text), names)
    again = report(names["result"])
    assert (again.text, again.data) == (page.text, page.data)


def test_the_methods_say_what_was_done(report):
    X = mw.datasets.fluorescence(16, 2).X
    X[4] = X[4].roll(emission=20)
    methods = report(mw.analyse(X), X).text.partition("Methods")[2]
    for words in (
        "set aside as outlying or blank (s5)",
        "PARAFAC with 2 components",
        "non-negativity",
        "congruence of any",
    ):
        assert words in methods


def test_five_thousand_samples_stay_under_15_mb(report, tmp_path):
    X = mw.datasets.fluorescence(5000, 3).X[:, ::2, ::2]
    choice = mw.Selection(
        3, mw.PARAFAC(3, n_starts=1).fit(X), pd.DataFrame({"n_components": [2, 3, 4], "gain": 0.1}), "", (2, 3, 4)
    )
    assert "worst of the 5000 samples" in report(choice, X).text
    assert (tmp_path / "report.html").stat().st_size < 15e6


def test_gemanova_shows_each_term_with_its_own_factors(report):
    page = report(mw.GEMANOVA("1 + sample + emission*excitation").fit(DATA.X))
    assert [chart["aria-label"].split(":")[0] for chart in page.charts] == [
        "sample effect",
        *["emission*excitation"] * 2,
    ]
    assert "The constant is" in page.text


def test_the_peaks_of_a_sparse_spectrum_are_not_suspects(report):
    rng = np.random.default_rng(0)
    spectrum = (np.arange(100) % 4 == 0) * rng.lognormal(0, 1, 100)
    X = np.einsum("i,j,k->ijk", rng.uniform(1, 2, 6), rng.uniform(1, 2, 5), spectrum) + rng.normal(0, 1e-3, (6, 5, 100))
    assert (
        "mode_2" not in report(mw.PARAFAC(1).fit(X), X).text.partition("Suspect samples")[2].partition("Data, model")[0]
    )


def test_the_report_does_not_import_matplotlib():
    script = "import sys, mwdask.report._report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
