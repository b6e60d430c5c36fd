"""R, JCAMP-DX and SPC."""

import bz2
import gzip
import lzma
import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mwdask as mw

CUBE = np.arange(24.0).reshape(2, 3, 4)


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def characters(text):
    return integers(0x8009, len(text.encode())) + text.encode()


def pairs(named):
    return b"".join(integers(0x402, 1) + characters(name) + item for name, item in named.items()) + integers(254)


def r(value, **attributes):
    """An object as R serialises it, by section 1.8 of "R Internals". A list of bytes is a list of such objects."""
    if isinstance(value, dict):
        return r(list(value.values()), names=r(list(value)), **attributes)
    if isinstance(value, list) and isinstance(value[0], bytes):
        kind, size, body = 19, len(value), b"".join(value)
    else:
        array = np.asarray(value)
        flat = array.ravel("F")
        if array.ndim > 1:
            attributes = {"dim": r(array.shape), **attributes}
        kind, size = {"U": 16, "i": 13, "f": 14}[array.dtype.kind], array.size
        body = b"".join(map(characters, flat)) if kind == 16 else flat.astype(">i4" if kind == 13 else ">f8").tobytes()
    flags = kind | 0x200 * bool(attributes) | 0x100 * ("class" in attributes)
    return integers(flags, size) + body + (pairs(attributes) if attributes else b"")


def of_class(name, value, **attributes):
    return r(value, **attributes, **{"class": r([name])})


def frame(columns, row_names):
    return of_class("data.frame", columns, **{"row.names": r(row_names)})


def saved(folder, content, pack=gzip.compress):
    """A dict makes a workspace."""
    version = b"X\n" + integers(2, 0x40300, 0x20300)
    is_workspace = isinstance(content, dict)
    file = folder / ("a.RData" if is_workspace else "a.rds")
    file.write_bytes(pack(b"RDX2\n" + version + pairs(content) if is_workspace else version + content))
    return file


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, bytes])
def test_an_array_with_dimnames(tmp_path, pack):
    names = {"Sample": r(["a", "b"]), "Em": r(["300", "310.5", "320"]), "Ex": r(["240", "250", "260", "270"])}
    X = mw.read(saved(tmp_path, {"cube": r(CUBE, dimnames=r(names)), "y": r([1.0, 2.0])}, pack))
    assert X.dims == ("sample", "emission", "excitation")
    assert_array_equal(X, CUBE)
    assert X.loc["b", 310.5, 270] == CUBE[1, 1, 3]


def test_dimnames_without_names_and_plain_arrays(tmp_path):
    nothing = integers(254)
    X = mw.read(saved(tmp_path, r(CUBE, dimnames=r([r(["a", "b"]), nothing, r(["1", "2", "3", "4.5"])]))))
    assert (X.dims, X["mode_0"].values.tolist(), X["mode_2"][-1]) == (("mode_0", "mode_1", "mode_2"), ["a", "b"], 4.5)
    study = r({"X": r(CUBE), "em": r([300.0, 310, 320]), "ex": r([1.0, 2, 3, 4])})
    assert mw.read(saved(tmp_path, {"study": study})).dims == ("sample", "emission", "excitation")


def test_a_data_frame(tmp_path):
    missing = -(2**31)
    site = of_class("factor", [2, 1, 2], levels=r(["lake", "river"]))
    file = saved(
        tmp_path, {"d": frame({"site": site, "ph": r([6.5, 7.125, 8]), "n": r([1, missing, 3])}, ["a", "b", "c"])}
    )
    X = mw.read(file)
    assert_array_equal(X, [[6.5, 1], [7.125, np.nan], [8, 3]])
    assert (X["sample"].values.tolist(), X["site"].values.tolist()) == (["a", "b", "c"], ["river", "lake", "river"])
    assert mw.read(file, "ph").sel(sample="b") == 7.125


def test_a_data_frame_with_a_matrix_of_spectra(tmp_path):
    columns = {"octane": r([85.0, 88.0]), "NIR": of_class("AsIs", CUBE[:, 0])}
    file = saved(tmp_path, {"gasoline": frame(columns, [-(2**31), -2])})
    assert_array_equal(mw.read(file), CUBE[:, 0])
    assert_array_equal(mw.read(file, "octane"), [85, 88])


def test_a_list_of_eemr(tmp_path):
    axes = {"ex": r([270.0, 260, 250, 240]), "em": r([300.0, 310, 320])}
    eems = [of_class("eem", {"sample": r([name]), "x": r(x), **axes}) for name, x in zip("ab", CUBE, strict=True)]
    X = mw.read(saved(tmp_path, of_class("eemlist", eems)))
    assert_array_equal(X.sel(sample="b"), CUBE[1, :, ::-1])


def test_a_damaged_r_file(tmp_path):
    file = saved(tmp_path, r(CUBE), bytes)
    file.write_bytes(file.read_bytes()[:-60])
    with pytest.raises(mw.InputError, match="not readable as an R file"):
        mw.read(file)


JCAMP = """##TITLE=pond
##JCAMP-DX=4.24
##XUNITS=NANOMETERS
##YUNITS=ABSORBANCE
##XFACTOR=1
##YFACTOR=0.01
##FIRSTX=240
##LASTX=290
##NPOINTS=6
##XYDATA=(X++(Y..Y))
{}
##END=
"""
PLAIN, DIFFERENCES = "240 10 11 13\n270 13 13 9", "240A0JK%\n270A3%m\n290I"


@pytest.mark.parametrize("data", [PLAIN, DIFFERENCES])
def test_jcamp(tmp_path, data):
    for name in ("a.jdx", "b.dx"):
        (tmp_path / name).write_text(JCAMP.format(data))
    A = mw.read(tmp_path)
    assert A["wavelength"].values.tolist() == list(range(240, 291, 10))
    assert_allclose(A.sel(sample="b"), [0.1, 0.11, 0.13, 0.13, 0.13, 0.09])


@pytest.mark.parametrize("data", ["240 10 11 13", DIFFERENCES.replace("A3", "A4")])
def test_damaged_jcamp(tmp_path, data, capsys):
    (tmp_path / "a.jdx").write_text(JCAMP.format(data))
    with pytest.raises(mw.InputError, match="export it again"):
        mw.read(tmp_path / "a.jdx")
    assert not capsys.readouterr().out


def spc(spectra):
    """Floats at even steps from 1000 to 1003 per cm, in the format of 1996."""
    several = 4 * (len(spectra) > 1)
    header = struct.pack("<BBBbIddIB", several, 0x4B, 0, -128, 4, 1000, 1003, len(spectra), 1).ljust(512, b"\0")
    parts = [
        struct.pack("<BbHf", 0, -128, n, n).ljust(32, b"\0") + row.astype("<f4").tobytes()
        for n, row in enumerate(spectra)
    ]
    return header + b"".join(parts)


def test_spc(tmp_path):
    (tmp_path / "one.spc").write_bytes(spc(CUBE[0, :1]))
    (tmp_path / "three.spc").write_bytes(spc(CUBE[1]))
    assert mw.read(tmp_path / "one.spc").sel(wavenumber=1002) == 2
    assert_array_equal(mw.read(tmp_path / "three.spc"), CUBE[1])


def test_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "spc_io", None)
    (tmp_path / "a.spc").write_bytes(spc(CUBE[1]))
    with pytest.raises(mw.InputError, match=r"pip install mwdask\[formats\]"):
        mw.read(tmp_path / "a.spc")
