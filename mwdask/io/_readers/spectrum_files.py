"""JCAMP-DX and Galactic SPC, the formats in which spectrometers exchange spectra. They need the extra "formats"."""

import io
import re
from collections.abc import Mapping
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask.io._readers.choice import require_no_variable
from mwdask.io._readers.labels import sample_labels
from mwdask.io._readers.limits import MAX_TABLE_CELLS, check_bytes, check_shape, reading
from mwdask.io._readers.options import Options
from mwdask.io._readers.stack import stack

SUFFIXES = (".jdx", ".dx", ".jcamp", ".jcm", ".spc")

_JCAMP_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*##\s*TITLE\s*=", re.IGNORECASE)
_JCAMP_POINTS = re.compile(rb"##\s*NPOINTS\s*=\s*(\d+)", re.IGNORECASE)
_SPC_VERSIONS = (b"K", b"L", b"M")  # the second byte
_AXES = {  # by JCAMP's XUNITS, or by SPC's type of x
    ("nanometers", "nm", "xnmetr"): ("wavelength", "nm"),
    ("micrometers", "xumetr"): ("wavelength", "µm"),
    ("1/cm", "cm-1", "xwaven", "xramans"): ("wavenumber", "1/cm"),
    ("seconds", "xsecs"): ("time", "s"),
    ("minutes", "xminuts"): ("time", "min"),
    ("ppm", "xppm"): ("ppm", "ppm"),
    ("m/z", "xmunits"): ("mass", "m/z"),
}


def read_if_spectrum_file(path: Path, options: Options) -> xr.DataArray | None:
    """One spectrum, or several along `sample`. None for a file of another kind."""
    with reading(path, "a file"), path.open("rb") as stream:
        start = stream.read(64)
    if _JCAMP_START.match(start):
        load = _jcamp_spectra
    elif path.suffix.lower() == ".spc" and start[1:2] in _SPC_VERSIONS:
        load = _spc_spectra
    else:
        return None
    require_no_variable(path, options.variable)
    check_bytes(path, path.stat().st_size)
    spectra = load(path)
    if len(spectra) == 1:
        return next(iter(spectra.values()))
    if len({spectrum.dims for spectrum in spectra.values()}) != 1:
        raise InputError(f"{path}: holds no spectrum, or spectra of different kinds; export them one to a file")
    return stack(path, spectra, options.interpolate).assign_coords(sample=sample_labels(list(spectra)))


def _library(path: Path, name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"{path}: this format needs the package {name}; run: pip install mwdask[formats]") from None


def _spectrum(path: Path, x: np.ndarray, y: np.ndarray, unit: str) -> xr.DataArray:
    if not 0 < len(y) == len(x) == len(np.unique(x)):
        raise InputError(f"{path}: a spectrum has {len(y)} values at {len(np.unique(x))} positions; export it again")
    dim, units = next((axis for names, axis in _AXES.items() if unit.lower() in names), ("mode_0", unit))
    return xr.DataArray(np.asarray(y, float), {dim: (dim, np.asarray(x, float), {"units": units})}, dim)


def _jcamp_spectra(path: Path) -> dict[str, xr.DataArray]:
    jcamp = _library(path, "jcamp")
    complaints = io.StringIO()  # it prints what it finds wrong, and goes on
    with reading(path, "JCAMP-DX"), redirect_stdout(complaints):
        content = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        n_points = sum(map(int, _JCAMP_POINTS.findall(content)))
        check_shape(path, [n_points], MAX_TABLE_CELLS, "export a part of it")
        whole: Mapping[str, object] = jcamp.read(content.splitlines(keepends=True))
    if "Y-Check" in complaints.getvalue() or "end" not in whole:
        raise InputError(f"{path}: it is cut short, or its values fail their own check; export it again")
    blocks = whole.get("children", [whole])
    assert isinstance(blocks, list)
    titles = [str(block.get("title", "")) for block in blocks]
    if len(set(titles)) < len(titles):
        titles = [str(number) for number in range(1, len(blocks) + 1)]
    return {
        title: _spectrum(path, block["x"], block["y"], str(block.get("xunits", "")))
        for title, block in zip(titles, blocks, strict=True)
    }


def _spc_spectra(path: Path) -> dict[str, xr.DataArray]:
    spc_io = _library(path, "spc_io")
    with reading(path, "an SPC file"), path.open("rb") as stream:
        file = spc_io.SPC.from_bytes_io(stream)
        unit = str(file.xtype)
        return {str(number): _spectrum(path, part.xarray, part.yarray, unit) for number, part in enumerate(file, 1)}
