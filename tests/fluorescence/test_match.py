import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mwdask as mw
from mwdask.fluorescence import match


def published(centre=450.0, width=20.0, first=300, step=2):
    nm = np.arange(first, first + 301, step)
    peak = np.exp(-0.5 * ((nm - centre) / width) ** 2)
    lines = [f"{tag}\t{at}\t{value}" for tag in ("Ex", "Em") for at, value in zip(nm, peak, strict=True)]
    return "#\n# Fluorescence Model\n#\nname\tLagoön\ncreator\n#\n" + "\n".join(lines) + "\n"


@pytest.fixture(scope="module")
def fitted():
    X = mw.datasets.fluorescence(16, 2).X[:, ::2, ::2]
    return X, mw.PARAFAC(2, constraints="nonneg").fit(X)


def test_our_own_export_is_read_back(fitted, tmp_path):
    _, model = fitted
    mw.export_openfluor(model, tmp_path / "ours.txt", creator="A. Chemist")
    ours = mw.read_openfluor(tmp_path / "ours.txt")
    assert (ours.attrs["creator"], ours.attrs["validation"]) == ("A. Chemist", "none")
    spectra = model.factors_["emission"]
    assert_allclose(ours["factor_emission"], spectra / spectra.max("emission"), atol=1e-8)
    pairs = match(model, tmp_path)
    assert pairs[["component", "reference_component", "matches"]].values.tolist() == [
        [1, 1, 1],
        [1, 2, 0],
        [2, 2, 1],
        [2, 1, 0],
    ]


def test_a_shift_and_a_shape_lower_the_congruence_as_published(tmp_path):
    texts = {
        "same": published(step=5),
        "shifted": published(460),
        "wider": published(width=30),
        "far": published(900, first=700),
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.txt").write_text(text, encoding="cp1252", newline="\r\n")
    references = mw.read_openfluor(tmp_path)
    assert references["same"].attrs == {"name": "Lagoön"}
    with pytest.warns(mw.DataWarning, match="'far' share too few"):
        pairs = match(references["same"], references).set_index("reference")
    assert list(pairs.index) == ["same", "wider", "shifted", "far"]
    tucker = [1, np.sqrt(2 * 20 * 30 / (20**2 + 30**2)), np.exp(-(10**2) / (4 * 20**2)), np.nan]
    assert_allclose(pairs["emission"], tucker, atol=1e-3)
    assert_allclose(
        pairs["emission"] - pairs["emission_ssc"], [0, 10 * np.sqrt(2 * np.pi) / 300, 10 / 300, np.nan], atol=1e-3
    )


@pytest.mark.parametrize(
    "text", [published().split("Em\t")[0], published().replace("\t1.0", "\tone"), published() + "Em\t700\t1\t2", ""]
)
def test_a_faulty_file(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    with pytest.raises(mw.InputError, match=r"a\.txt"):
        mw.read_openfluor(tmp_path / "a.txt")


def test_the_export_tells_of_a_split_half_analysis(fitted, tmp_path):
    X, model = fitted
    halves = mw.split_half(model, X, splits="S4C6T3")
    assert_array_equal(halves["member"][:, :5], [[1, 2, 1, 2, 1], [1, 1, 2, 2, 1], [1, 2, 2, 1, 1]])
    for result, verdict in (
        (halves, "validated"),
        (halves.assign(congruence=0.9 * halves.congruence), "not validated"),
    ):
        mw.export_openfluor(model, tmp_path / "a.txt", validation=result)
        assert f"(S4C6T3): {verdict}" in mw.read_openfluor(tmp_path / "a.txt").attrs["validation"]
