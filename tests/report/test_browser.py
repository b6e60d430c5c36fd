"""The report in Chromium, with the network off."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import mwdask as mw

HOSTILE = ["<b>bold</b>", '<a href="x">%{y}</a>', "</script><img src=x>", "$x$ &amp;"]
PATIENCE = 60_000  # ms

expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, tmp_path):
    """Writes a report and opens it. Any request, error or complaint of the page fails the test."""
    context = browser.new_context(offline=True, viewport={"width": 1150, "height": 900})
    context.set_default_timeout(PATIENCE)
    page = context.new_page()
    faults = []
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request.url)
    )
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)

    def open_report(*arguments):
        mw.write_report(arguments[0], tmp_path / "report.html", *arguments[1:])
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("body.drawn")
        return page

    yield open_report
    assert page.locator("a[href], img").count() == 0
    context.close()
    assert faults == []


def figure(page, title):
    return page.locator("figure:visible").filter(has=page.get_by_role("heading", name=title, exact=True))


def hover(chart, x, y):
    """Point at a place in the units of the axes, and give the label that appears."""
    chart.scroll_into_view_if_needed()
    across, up = chart.evaluate(
        """(chart, [x, y]) => {
            const {xaxis, yaxis} = chart._fullLayout;
            return [xaxis._offset + xaxis.d2p(x), yaxis._offset + yaxis.d2p(y)];
        }""",
        [float(x), float(y)],
    )
    chart.hover(position={"x": across, "y": up}, force=True)
    return chart.locator(".hovertext")


def test_hovering_switching_stepping_and_printing(opened):
    X = mw.datasets.fluorescence(12, 2).X[:, ::3, ::3].assign_coords(sample=[*HOSTILE, *"abcdefgh"])
    X[2] += np.random.default_rng(0).normal(0, 0.03, X[2].shape)
    model = mw.PARAFAC(2, constraints="nonneg").fit(X)
    page = opened(
        mw.Selection(2, model, pd.DataFrame({"n_components": [1, 2], "gain": 0.5}), "", (1, 2), settled=False), X
    )
    expect(page.locator("#answer")).to_contain_text("not settled")

    spectra = figure(page, "Loadings").locator(".chart").first
    peak = model.factors_["emission"][:, 0]
    expect(hover(spectra, peak.idxmax(), peak.max())).to_contain_text(f"emission (nm): {peak.idxmax():g}")
    fmax = mw.fluorescence.fmax(model)
    for position, label in enumerate(HOSTILE):
        expect(hover(figure(page, "Fmax").locator(".chart"), position - 0.125, fmax[position, 0])).to_contain_text(
            label
        )

    samples = figure(page, "Data, model and residual")
    expect(samples.locator(".gtitle").last).to_have_text(f"sample {HOSTILE[2]}: residual")
    expect(hover(samples.locator(".chart").first, X.excitation[2], X.emission[4])).to_contain_text(
        f"{X[2, 4, 2].item():.3g}"[:4]
    )
    second = (model.residuals(X) ** 2).sum(["emission", "excitation"]).to_series().nlargest(2).index[1]
    samples.get_by_role("button", name="Next").click()
    expect(samples.locator(".gtitle").last).to_have_text(f"sample {second}: residual")

    expect(figure(page, "Components").locator(".main-svg .gtitle")).to_have_count(2)
    page.get_by_role("button", name="1", exact=True).click()
    expect(figure(page, "Components").locator(".main-svg .gtitle")).to_have_count(1)
    assert page.pdf().count(b"/Type /Page\n") in range(2, 6)


def test_a_map_names_its_cells_by_their_labels(opened):
    X = mw.datasets.parafac((14, 4, 6), 1).X.rename(mode_1="sensor").assign_coords(sensor=HOSTILE)
    new = X[12:].copy()
    new[1, 1] += 5 * float(X.std())
    page = opened(mw.Monitor(mw.PCA(1), cv=3).fit(X[:12]), new)
    expect(hover(figure(page, "Contributions").locator(".chart").last, 2, 1)).to_contain_text(f"sensor: {HOSTILE[1]}")
