import json
import os
import re
import shutil
import subprocess
import sys
import threading
from functools import partial
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import mwdask as mw
from mwdask.plot._chart import Axis, Image
from mwdask.report._pixels import pixels
from mwdask.report._report import write_report
from mwdask.report._ticks import number_ticks
from tests.listed import ESTIMATORS

pytestmark = pytest.mark.filterwarnings("ignore::mwdask.MwdaskWarning")
HOSTILE = ["<script>alert(1)</script>", "=1+1", '"><img src=x>', "$x$"]
DATA = mw.datasets.fluorescence(12, 2).isel(emission=slice(0, None, 3), excitation=slice(0, None, 3))
DATA = DATA.assign_coords(sample=[*HOSTILE, *"abcdefgh"], response=["<i>", "&amp;"])


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(source)
        self.text, self.tags = "\n".join(self.texts), {tag for tag, _ in self.elements}
        self.charts = [found for _, found in self.elements if found.get("class") == "chart"]

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def report(tmp_path):
    def make(result, *data, **options):
        write_report(result, tmp_path / "report.html", *data, **options)
        page = Page((tmp_path / "report.html").read_text("utf-8"))
        drawn = " ".join(str(found.get(name)) for _, found in page.elements for name in ("d", "x", "y"))
        assert not re.search("nan|inf", drawn)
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
        "Loadings and scores",
        "Suspect samples",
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
    assert "measured <i>" in page.text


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
        chunked = report(fitted, X.chunk(sample=5)).text.split("Suspect samples")[1]
    assert chunked == report(fitted, X).text.split("Suspect samples")[1]
    assert "its residual is" in chunked


def test_a_class_model_is_examined_on_its_own_class(report):
    fitted = mw.SIMCA(2, target="in").fit(DATA.X, ["out"] * 4 + ["in"] * 8)
    assert HOSTILE[1] not in report(fitted, DATA.X).text


@pytest.mark.parametrize("span", [(0, 1), (-3e-12, 7e-12), (99.9981, 99.9987), (2e9, 2.4e9), (-0.004, 250)])
def test_tick_labels_state_their_values(span):
    ticks, title = number_ticks(Axis("x"), span)
    power = title.partition("/ 10")[2].translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")) or "0"
    assert 2 <= len(ticks) <= 7
    for value, label in ticks:
        assert float(label.replace("\u2212", "-")) * 10.0 ** int(power) == pytest.approx(value, rel=1e-9, abs=0)


def test_a_map_with_more_cells_than_pixels_keeps_every_peak():
    for place in range(40):
        values = np.where(np.arange(40) == place, [[1.0], [-1.0]], 0)
        shares = pixels(Image(np.arange(40), np.arange(2), values, "", (-1, 1), signed=True), 7, 2)
        assert (shares.min(), shares.max()) == (0, 1)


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
    assert "mode_2" not in report(mw.PARAFAC(1).fit(X), X).text.partition("Suspect samples")[2].partition("The fit")[0]


def test_the_report_does_not_import_matplotlib():
    script = "import sys, mwdask.report._report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


# The report allows no script, so a page beside it looks into it.
PROBE = """<link rel="icon" href="data:,"><iframe src="report.html" width="1100" height="800"></iframe><pre></pre>
<script>onload = async () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  const decoded = await Promise.all(all("image").map(image => new Promise(done => Object.assign(new Image(),
    {onload: () => done(true), onerror: () => done(false), src: image.getAttribute("href")}))));
  document.querySelector("pre").textContent = JSON.stringify({decoded, text: page.body.textContent,
    widths: all("svg.chart").map(chart => chart.getBoundingClientRect().width),
    foreign: all("script, img, i").length, fetched: frames[0].performance.getEntriesByType("resource").length});
}</script>"""


def test_chromium_shows_the_figures_without_an_error_or_a_request(report, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not installed")
    page = report(mw.ScoreRegression(mw.PARAFAC(2)).fit(DATA.X, DATA.y), DATA.X, DATA.y, title=HOSTILE[0])
    (tmp_path / "probe.html").write_text(PROBE, encoding="utf-8")
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    flags = ["--headless", "--disable-gpu", "--no-proxy-server", "--disable-background-networking"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # as root it will not start otherwise
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--enable-logging=stderr", "--virtual-time-budget=5000", "--dump-dom"]
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}/probe.html"
            run = subprocess.run(
                [browser, *flags, address], capture_output=True, encoding="utf-8", timeout=100, check=True
            )
        finally:
            server.shutdown()
    seen = json.loads(Page(run.stdout.partition("<pre>")[2].partition("</pre>")[0]).text)
    assert "CONSOLE" not in run.stderr  # a request that the page's policy blocks is logged there too
    assert (requests, seen["fetched"], seen["foreign"]) == (["/probe.html", "/report.html"], 0, 0)
    assert len(seen["widths"]) == len(page.charts) > 10
    assert min(seen["widths"]) > 200
    assert set(seen["decoded"]) == {True}
    assert all(label in seen["text"] for label in HOSTILE)
