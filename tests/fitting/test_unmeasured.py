"""A model that rests on cells which were never measured must say so."""

import dask.array
import numpy as np
import pytest

import mwdask as mw
from mwdask.cli import main
from mwdask.preprocessing import RemoveScatter
from tests.fitting.test_offsets import noise_with_missing_fibres


def with_a_hidden_peak():
    """The second component peaks in a corner that no sample has."""
    grid = np.arange(20.0)
    first, second = (np.exp(-(((grid[:, None] - centres) / 4) ** 2)) for centres in ([14, 2], [12, 2]))
    scores = np.random.default_rng(0).random((12, 2)) * [5, 1]
    X = np.einsum("ir,jr,kr->ijk", scores, first, second)
    return np.where(np.add.outer(grid, grid) < 9, np.nan, X)


@pytest.mark.parametrize("chunked", [False, True])
def test_the_component_is_named(chunked):
    X = with_a_hidden_peak()
    message = "component 2 lies mostly in cells that no sample has.*below="
    with pytest.warns(mw.DegeneracyWarning, match=message), mw.set_options(load_limit=0):
        mw.PARAFAC(2, constraints="nonneg").fit(dask.array.from_array(X, 10) if chunked else X)


@pytest.mark.filterwarnings("ignore::mwdask.MwdaskWarning")
@pytest.mark.parametrize("center", [False, True])
def test_a_model_that_runs_wild_in_missing_fibres(center):
    with pytest.warns(mw.DegeneracyWarning, match="times the largest observed value, and component"):
        mw.PARAFAC(2, center=center).fit(noise_with_missing_fibres(2))


@pytest.mark.parametrize("fill", ["nan", "interpolate"])
def test_a_peak_under_a_band_of_scatter_is_no_cause(real, fill):
    X = RemoveScatter(fill).fit_transform(real("amino").X).dropna("emission", how="all")
    assert mw.PARAFAC(3, constraints="nonneg").fit(X).explained_ > 0.99


def test_zeros_below_the_excitation_cure_it(data_dir, capsys):
    def fit(*options):
        common = ["--scatter", "nan", "--normalize", "--constraint", "nonneg", "-n", "6"]
        with pytest.raises(SystemExit, match="0"):
            main(["fit", str(data_dir / "real/portsurvey.nc"), *common, *options])
        return capsys.readouterr().err

    assert "--scatter-below zero" in fit()
    assert "no sample has" not in fit("--scatter-below", "zero")
