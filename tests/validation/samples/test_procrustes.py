import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask.plot._procrustes import ratio_boxplot, ratio_heatmap
from tests.regression.slow import planted, with_gaps

SPLITS = {"loo": "loo", "ven4": mw.VenetianBlinds(4), "ven10": mw.VenetianBlinds(10)}


@pytest.mark.slow
def test_the_authors_288_results(real, data_dir):
    X, y = mw.preprocessing.SNV().fit_transform(real("corn").X.values), real("corn").y.values[:, 0]
    reference, matched = np.load(data_dir / "pcv_reference.npz"), set()
    for method, count, scale, cv in {(key.split("-")[0], *key.split("-")[2:]) for key in reference}:
        model = {"pcvpca": mw.PCA, "pcvpcr": mw.PCR, "pcvpls": mw.PLS}[method](int(count), scale=scale == "TRUE")
        model.fit(X, y)
        for scope in ("global", "local"):
            made = mw.pseudo_validation_set(model, X, y, SPLITS[cv], scope)
            if method == "pcvpca":
                distances = model.distances(made.X)
                ours = {"Qpv": distances.q, "Hpv": distances.h}
            else:
                counts = range(1, int(count) + 1)
                ours = {"D": made.d, "Ypv": np.transpose([model.predict(made.X.values, a) for a in counts])}
            for what, values in ours.items():
                key = f"{method}-{what}{scope[0]}-{count}-{scale}-{cv}"
                # The authors' SIMPLS loses orthogonality: at 30 components its D is 5e-7 off the exact one.
                drift = 1e-6 if (method, what, count) == ("pcvpls", "D", "30") else 1e-8 * (what == "D")
                assert_allclose(values, reference[key], rtol=1e-8, atol=drift, err_msg=key)
                matched.add(key)
    assert len(matched) == len(reference) == 288


def standardised(values, scale):
    return (values - values.mean(axis=0)) / (values.std(axis=0, ddof=1) if scale else 1)


CASES = {
    "seed": st.integers(0, 999),
    "shape": st.sampled_from([(16, 7), (16, 50), (16, 4, 3), (16, 3, 3, 2)]),
    "scale": st.booleans(),
    "segments": st.sampled_from([3, 16]),
}


@pytest.mark.parametrize("kind", [mw.PCR, mw.PLS, mw.NPLS])
@given(**CASES)
def test_the_global_model_predicts_the_set_as_the_local_models_predict_the_data(kind, seed, shape, scale, segments):
    X, y = planted(shape, noise=0.5, seed=seed)
    model, labels = kind(4, scale=scale).fit(X, y), np.arange(16) % segments
    made = mw.pseudo_validation_set(model, X, y, labels)
    assert made.X.shape == shape
    assert made.d.sizes == {"segment": segments, "component": 4}
    Z, centred = standardised(X, scale), y - y.mean()
    for test in (labels == 0, labels == 2):
        local = kind(4, center=False).fit(Z[~test], centred[~test])
        for count in range(1, 5):
            expected = local.predict(Z[test], count) + y.mean()
            assert_allclose(model.predict(made.X.values[test], count), expected, atol=1e-7)


@given(**CASES, scope=st.sampled_from(["global", "local"]))
def test_the_set_has_the_local_distances(seed, shape, scale, segments, scope):
    X, _ = planted(shape, noise=0.5, seed=seed)
    model, labels = mw.PCA(4, scale=scale).fit(X), np.arange(16) % segments
    found = model.distances(mw.pseudo_validation_set(model, X, cv=labels, scope=scope).X)
    Z, test = (standardised(X, scale) if scope == "global" else X), labels == 1
    local = (mw.PCA(4, center=False) if scope == "global" else mw.PCA(4, scale=scale)).fit(Z[~test])
    assert_allclose(found.q[test], local.distances(Z[test]).q, rtol=1e-7)
    variances = model.factors_[0].values.var(axis=0, ddof=1)
    assert_allclose(found.h[test], np.cumsum(local.transform(Z[test]) ** 2 / variances, axis=1), rtol=1e-7)


@pytest.mark.parametrize("kind", [mw.PLS, mw.NPLS])
def test_several_responses_agree_approximately(kind):
    X, Y = planted((60, 7, 6), (3,), noise=0.3)
    exact = mw.cross_validate(kind(3), X, Y, mw.VenetianBlinds(10))
    pseudo = mw.cross_validate(kind(3), X, Y, mw.Procrustes(mw.VenetianBlinds(10)))
    assert_allclose(pseudo.rmsecv, exact.rmsecv, rtol=0.15)


def test_labels_order_and_cut_cells_come_back():
    data = mw.datasets.fluorescence()
    X = data.X.where(data.emission > data.excitation).transpose("emission", "sample", ...).isel(emission=slice(5, None))
    model, y = mw.NPLS(4, sample_dim="sample").fit(X, data.y[:, 0]), data.y[:, 0]
    first, again, other = (mw.pseudo_validation_set(model, X, y, random_state=seed).X for seed in (0, 0, 1))
    xr.testing.assert_equal(first.isnull(), X.isnull())
    xr.testing.assert_identical(first, again)
    assert not first.equals(other)
    xr.testing.assert_allclose(model.predict(first), model.predict(other))


def test_a_search_on_the_set_is_cross_validation_in_global_scope():
    X, y = planted(noise=0.5)
    search = mw.GridSearch(mw.PLS(), {"n_components": [1, 2, 5]}, cv=mw.Procrustes(5)).fit(X, y)
    plain = mw.GridSearch(mw.PLS(center=False), search.grid, cv=5).fit(X - X.mean(axis=0), y - y.mean())
    assert_allclose(search.results_.press, plain.results_.press)


def test_tecator_preprocessings(real):
    from examples.spectral_calibration import first_minima, preprocessings

    X, y = real("tecator").X[:172], real("tecator").y[:172, 0]
    found = first_minima(X, y, mw.VenetianBlinds(4)).nsmallest(2, "rmsecv")
    assert len(preprocessings()) == 17
    assert list(found.index) == ["sg922+snv", "sg722+snv"]
    assert list(found["n_components"]) == [8, 8]
    assert_allclose(found["rmsecv"], [1.00, 1.03], atol=0.005)


def test_a_pipeline_sees_the_set_as_new_samples():
    X, y = planted((30, 20), noise=0.3)
    pipeline = make_pipeline(mw.preprocessing.MSC(), mw.PLS(3))
    made = mw.pseudo_validation_set(mw.PLS(8), X, y, 5).X.values
    found = mw.cross_validate(pipeline, X, y, mw.Procrustes(5, n_components=8)).prediction
    assert_allclose(found, pipeline.fit(X, y).predict(made))


def test_the_set_of_a_pipeline_is_the_one_that_validates_it():
    X, y = planted((30, 20), noise=0.3)
    pipeline = make_pipeline(mw.preprocessing.MSC(), mw.PLS(3))
    made = mw.pseudo_validation_set(pipeline, X, y, 5).X.values
    found = mw.cross_validate(pipeline, X, y, mw.Procrustes(5, n_components=3)).prediction
    assert_allclose(found, pipeline.fit(X, y).predict(made))


def test_the_plots_show_the_ratios():
    made = mw.pseudo_validation_set(mw.PLS(4), *planted())
    left, right = Figure().subplots(1, 2)
    assert_allclose(ratio_heatmap(made, ax=left).images[0].get_array(), made.d)
    first, last = ratio_boxplot(made, ax=right).get_xlim()
    assert [tick for tick in right.get_xticks() if first <= tick <= last] == [1, 2, 3, 4]
    with pytest.raises(mw.InputError, match="no ratios"):
        ratio_boxplot(made.drop_vars("d"), ax=right)


def test_what_has_no_set_is_refused():
    X, y = planted()
    for arguments, message in (
        ((mw.PARAFAC(2), X), "PCA, SIMCA"),
        ((mw.PLS(2), with_gaps(X, 0.1), y), "fill the gaps"),
        ((mw.PLS(2, center=(0, 1)), X, y), "only across the samples"),
        ((mw.PLS(2), X, y, [(range(20), range(20, 30))]), "exactly one segment"),
        ((mw.PLS(2), X, y, 4, "near"), "'global', 'local'"),
    ):
        with pytest.raises(mw.InputError, match=message):
            mw.pseudo_validation_set(*arguments)
