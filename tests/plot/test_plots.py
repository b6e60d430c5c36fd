import io

import numpy as np
import pytest
from matplotlib import pyplot, rc_context
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mwdask as mw
from mwdask import plot

pyplot.switch_backend("agg")
DATA = mw.datasets.fluorescence(8, 2, noise=0.1).isel(emission=slice(0, None, 3), excitation=slice(0, None, 3))
X, Y = DATA.X, DATA.y


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def model():
    return mw.PARAFAC(2, n_starts=1).fit(X)


def curves(ax):
    """The lines that hold data, and not the rules."""
    return [line for line in ax.lines if len(line.get_xdata()) > 2]


def points(ax):
    return [np.asarray(collection.get_offsets()) for collection in ax.collections]


def test_loadings_with_bands_are_drawn_on_the_given_axes(model):
    own, bands = Figure().subplots(), mw.jackknife(model, X)
    assert plot.loadings(model, "emission", components=2, bands=bands, ax=own) is own
    assert own.get_xlabel() == "emission (nm)"
    assert_allclose(curves(own)[0].get_xydata(), np.c_[X.emission, model.factors_["emission"][:, 1]])
    heights = own.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(
        [heights.min(), heights.max()], [bands.lower_emission[:, 1].min(), bands.upper_emission[:, 1].max()]
    )


def test_scores_are_grouped_by_label(model):
    hue = X["sample"].copy(data=list("aabbbbbb"))[::-1]
    first, second = points(plot.scores(model, hue=hue))
    assert_allclose(np.vstack([first, second]), model.factors_["sample"])
    assert len(first) == 2


def test_landscapes_have_a_panel_for_each_component(model):
    axes = plot.landscapes(model)
    assert [(ax.get_title(), ax.get_xlabel()) for ax in axes] == [(f"component {n}", "excitation (nm)") for n in (1, 2)]
    peak = model.factors_["emission"][:, 0].max() * model.factors_["excitation"][:, 0].max()
    assert axes[0].collections[0].levels[-1] == pytest.approx(float(peak))


def test_data_model_and_residual_belong_to_one_sample_in_any_order_of_the_data(model):
    axes = plot.residuals(model, X[::-1].transpose("emission", ...), "s3")
    data, fitted, residual = (ax.collections[0].get_array() for ax in axes)
    assert_allclose(data, X.sel(sample="s3"))
    assert_allclose(residual, model.residuals(X).sel(sample="s3"), atol=1e-12)
    assert_allclose(data, fitted + residual, atol=1e-12)
    assert axes[0].collections[0].get_clim() == axes[1].collections[0].get_clim()


@pytest.mark.parametrize("estimator", [mw.PARAFAC(2, n_starts=1), mw.PLS(2)], ids=str)
def test_a_spoilt_sample_is_marked_and_shown(estimator):
    data = mw.datasets.fluorescence(20, 2)
    spoilt = data.X.copy()
    spoilt[4] += np.random.default_rng(0).normal(0, 0.05, spoilt[4].shape)
    estimator.fit(spoilt, data.y)
    assert "s5" in [text.get_text() for text in plot.influence(estimator, spoilt).texts]
    assert plot.residuals(estimator, spoilt)[2].get_title() == "sample s5: residual"


def test_core_consistency_shows_the_elements_that_make_up_its_value(model):
    on, off = (xy[:, 1] for xy in points(plot.core_consistency(model, X)))
    assert 100 * (1 - (np.sum((on - 1) ** 2) + np.sum(off**2)) / 2) == pytest.approx(
        mw.diagnostics.core_consistency(model, X)
    )


def test_the_joint_plot_has_henrions_scaling_and_the_core_its_shares():
    tucker = mw.Tucker((2, 2, 2)).fit(X)
    for drawn, dim in zip(points(plot.joint(tucker)), X.dims, strict=True):
        weights = (tucker.core_**2).sum([d for d in tucker.core_.dims if d != f"{dim}_component"]).values
        assert_allclose(drawn, tucker.factors_[dim] * np.sqrt(weights))
    ax = plot.core(tucker)
    assert ax.get_xticklabels()[0].get_text() == "1,1,1"
    assert max(bar.get_height() for bar in ax.patches) == pytest.approx(
        float(100 * tucker.core_[0, 0, 0] ** 2 / (tucker.core_**2).sum())
    )


def test_selection_curves_and_the_path_ring_the_choice():
    choice = mw.select_components(mw.Tucker(), X, max_components=3, cv=3)
    press = choice.table["press"][list(choice.table["n_components"]).index(choice.n_components)]
    assert_allclose(points(plot.press_path(choice))[-1], [[sum(choice.n_components), press]])
    assert points(plot.selection(choice))[-1][0, 1] == press
    assert_allclose(curves(plot.selection(choice, "q2"))[0].get_ydata(), 100 * choice.table.query("on_path")["q2"])
    choice.reason = "<script>"
    html = choice._repr_html_()
    assert (html.count("<tr"), html.count("bold"), html.count("<script>")) == (len(choice.table) + 1, 1, 0)


def test_split_half_overlays_every_half(model):
    halves = mw.split_half(model, X)
    lines = curves(plot.split_half(halves, "emission", components=1))
    assert_allclose([line.get_ydata() for line in lines], halves.factor_emission[..., 0].values.reshape(4, -1))


def test_predictions_are_matched_by_label():
    found = mw.cross_validate(mw.PLS(2), X, Y, cv=4)
    ax = plot.predicted(Y[::-1, ::-1], found, "compound 2")
    assert_allclose(points(ax)[0], np.c_[Y[:, 1], found.prediction[:, 1]])
    assert ax.get_xlabel() == "measured compound 2"
    assert_allclose(points(plot.predicted([1, 2], [[1.5], [2.5]]))[0], [[1, 1.5], [2, 2.5]])


def test_coefficients_are_a_line_or_a_map():
    flat, folded = mw.PLS(2).fit(X[:, :, 3], Y), mw.NPLS(2).fit(X, Y)
    assert_allclose(curves(plot.coefficients(flat, "compound 2"))[0].get_ydata(), flat.coef_[:, 1])
    assert_allclose(plot.coefficients(folded).collections[0].get_array(), folded.coef_[..., 0])


def test_a_search_shows_the_best_over_what_is_not_drawn():
    grid = {"n_components": range(1, 10), "scale": [False, True]}
    data = mw.datasets.fluorescence(20, 2)
    search = mw.GridSearch(mw.PLS(), grid, cv=4).fit(data.X[:, ::4, ::4], data.y)
    q2 = 100 * search.results_["q2"]
    assert_allclose([line.get_ydata() for line in curves(plot.search(search))], q2.T)
    assert_allclose(curves(plot.search(search, "n_components"))[0].get_ydata(), q2.max("scale"))
    assert_allclose(plot.search(search, "scale", "n_components").collections[0].get_array(), q2)


def test_profiles_have_a_line_for_each_sample():
    fitted = mw.PARAFAC2(2, varying="emission", n_starts=1, tol=1e-4).fit(X)
    lines = curves(plot.profiles(fitted, 1)[0])
    assert_allclose([line.get_ydata() for line in lines], fitted.profiles_.sel(component=1))


def test_labels_are_never_formulas():
    labels = ["$x$", r"$\bad{$", "_a", "=1+1", "<b>", "f", "g", "h"]
    fitted = mw.PARAFAC(2, n_starts=1).fit(X.assign_coords(sample=labels).rename(sample="$s$"))
    for ax in (plot.loadings(fitted, 0), plot.scores(fitted, hue="$s$")):
        with rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(image := io.StringIO(), format="svg")
        assert all(f">{text}<" in image.getvalue() for text in ("$x$", r"$\bad{$", "_a", "$s$"))


def test_a_legend_keeps_a_name_that_begins_with_an_underscore():
    sites = np.resize(["_blank", "river"], len(X))
    fitted = mw.PARAFAC(2, n_starts=1).fit(X.assign_coords(site=("sample", sites)))
    legend = plot.scores(fitted, hue="site").get_legend()
    assert {text.get_text() for text in legend.get_texts()} == {"site", "_blank", "river"}


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda model: plot.loadings(model, "time"), "not a mode"),
        (lambda model: plot.loadings(model, 1, components=0), "from 1"),
        (lambda model: plot.loadings(model, 1, bands=DATA), "jackknife"),
        (lambda model: plot.loadings(mw.PARAFAC(2), 1), "fitted"),
        (lambda model: plot.scores(model, hue="site"), "coordinates"),
        (lambda model: plot.residuals(model, X, "nobody"), "samples are"),
        (lambda model: plot.influence(model, X[:4]), "lacks"),
        (lambda model: plot.landscapes(model, ax=Figure().subplots()), "2 panels"),
        (lambda model: plot.coefficients(model), "regression"),
        (lambda model: plot.profiles(model), "no profiles"),
        (lambda model: plot.selection(model), "select_components"),
        (lambda model: plot.search(model), "GridSearch"),
        (lambda model: plot.split_half(DATA, "emission"), "split_half"),
        (lambda model: plot.predicted(Y, Y[:4]), "unknown labels"),
    ],
)
def test_errors_name_the_cause(model, draw, message):
    with pytest.raises(mw.InputError, match=message):
        draw(model)


def test_control_charts_and_contributions():
    monitor = mw.Monitor(mw.NPLS(2), along="emission", cv=4).fit(X, Y)
    new = X[:3].copy()
    new[1, 5] += 3 * X.max()
    checked = monitor.check(new)
    ax = plot.control_chart(checked)
    assert_allclose(points(ax)[1], [[1, checked.q[1]]])
    assert ax.lines[0].get_ydata()[0] == checked.q_limit
    assert [text.get_text() for text in ax.texts] == [new["sample"].values[1]]

    followed = monitor.follow(new)
    course, limit = curves(plot.control_chart(followed, sample=new["sample"].values[1]))
    assert_allclose([course.get_ydata(), limit.get_ydata()], [followed.q[1], followed.q_limit])
    assert_allclose(curves(plot.control_chart(followed, "prediction"))[2].get_ydata(), followed.prediction[2, :, 0])
    assert curves(plot.contributions(monitor.contributions(new, "emission")))[0].get_ydata().argmax() == 5
    with pytest.raises(mw.InputError, match="Monitor"):
        plot.control_chart(DATA)


def test_confusion_and_vip():
    classes = np.where(Y[:, 0] > Y[:, 0].median(), "$x$", "low")
    model = mw.DiscriminantAnalysis(mw.NPLS(2)).fit(X, classes)
    result = mw.cross_validate(model, X, classes, cv=2)
    assert [int(text.get_text()) for text in plot.confusion(result).texts] == result.confusion.values.ravel().tolist()
    assert_allclose(curves(plot.vip(model, "emission"))[0].get_ydata(), mw.diagnostics.vip(model, "emission"))


def test_the_residual_of_a_new_sample(model):
    new = mw.datasets.fluorescence(3, 2, random_state=5).X.sel(emission=X.emission, excitation=X.excitation)
    residual = plot.residuals(model, new, new["sample"].values[2])[2].collections[0].get_array()
    assert_allclose(residual, model.residuals(new)[2], atol=1e-12)
