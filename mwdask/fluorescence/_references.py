"""Read published models in OpenFluor's format (Murphy, Stedmon, Wenig and Bro 2014)."""

import codecs
import re
from pathlib import Path

import numpy as np
import xarray as xr

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask._paths import FilePath, local_path

_DIMS = {"em": "emission", "ex": "excitation"}
_SUFFIXES = (".txt", ".csv", ".tsv")
_MOST_BYTES = 10_000_000
_SPECTRUM_LINE = re.compile(r'"?(e[mx])"?([\t;, ])\s*"?\d', re.IGNORECASE)
_FIELD_LINE = re.compile(r"(\w+)(?:[\t;, ](.*))?")


def read_openfluor(path: FilePath) -> xr.Dataset | dict[str, xr.Dataset]:
    """Read the spectra of a model as openfluor.org gives them, and as `export_openfluor` writes them.

    Parameters
    ----------
    path : str or path
        A text file, or a folder of them.

    Returns
    -------
    Dataset, or for a folder a dict of them by the name of the file
        ``factor_emission`` (emission, component) and ``factor_excitation`` (excitation, component). The lines of the
        header that are filled in are its attributes.

    Examples
    --------
    >>> import mwdask as mw
    >>> mw.export_openfluor(mw.PARAFAC(3).fit(mw.datasets.fluorescence().X), "model.txt", name="Mixtures")
    >>> published = mw.read_openfluor("model.txt")
    >>> published.attrs["name"], published.sizes["component"]
    ('Mixtures', 3)
    """
    place = Path(local_path(path, "an OpenFluor file"))
    if not place.exists():
        raise InputError(f"{place}: no such file or folder; check the path")
    if not place.is_dir():
        return _model(place, _lines(place))

    files = [file for file in sorted(place.iterdir()) if file.is_file() and not file.name.startswith(".")]
    texts = {file: _lines(file) for file in files if file.suffix.lower() in _SUFFIXES}
    texts = {file: lines for file, lines in texts.items() if any(map(_SPECTRUM_LINE.match, lines))}
    if not texts:
        raise InputError(f"{place}: holds no OpenFluor file; give the folder with the models' text files")
    skipped = [file.name for file in files if file not in texts]
    if skipped:
        warn(DataWarning(f"{place}: skipped {listing(skipped)}, which are not OpenFluor files"))
    are_distinct = len({file.stem for file in texts}) == len(texts)
    return {file.stem if are_distinct else file.name: _model(file, lines) for file, lines in texts.items()}


def _lines(file: Path) -> list[str]:
    if file.stat().st_size > _MOST_BYTES:
        return []
    raw = file.read_bytes()
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    return [line.strip() for line in re.split(r"\r*\n|\r", text)]


def _model(file: Path, lines: list[str]) -> xr.Dataset:
    header = {}
    rows: dict[str, list[list[float]]] = {dim: [] for dim in _DIMS.values()}
    for number, line in enumerate(lines, 1):
        spectrum = _SPECTRUM_LINE.match(line)
        field = _FIELD_LINE.fullmatch(line)
        if spectrum:
            rows[_DIMS[spectrum[1].lower()]].append(_numbers(f"{file}, line {number}", line, delimiter=spectrum[2]))
        elif any(rows.values()) and line.strip('\t;,"') and not line.startswith("#"):
            raise InputError(f"{file}, line {number}: {line[:40]!r} is not a line of a spectrum; correct or remove it")
        elif field and field[2] and field[2].strip("\t;, "):
            header[field[1]] = field[2].strip("\t;, ")

    widths = {len(row) for spectra in rows.values() for row in spectra}
    if not all(rows.values()) or len(widths) != 1 or widths == {1}:
        raise InputError(
            f"{file}: an OpenFluor file has lines that begin with Ex and with Em, each with a wavelength and a value "
            "for every component; download or export it again"
        )
    factors = {f"factor_{dim}": _spectra(file, dim, np.array(spectra)) for dim, spectra in rows.items()}
    return xr.Dataset(factors, attrs=header)


def _numbers(where: str, line: str, delimiter: str) -> list[float]:
    cells = line.replace('"', "").rstrip(delimiter).split(None if delimiter == " " else delimiter)[1:]
    try:
        return [float(cell.replace(",", ".")) if cell.strip() not in ("", "NA") else np.nan for cell in cells]
    except ValueError:
        raise InputError(f"{where}: {line[:40]!r} holds something that is not a number; correct it") from None


def _spectra(file: Path, dim: str, rows: np.ndarray) -> xr.DataArray:
    wavelengths = rows[:, 0]
    if len(np.unique(wavelengths)) < len(wavelengths):
        raise InputError(f"{file}: a wavelength of the {dim} occurs twice; keep one model to a file")
    coords = {dim: (dim, wavelengths, {"units": "nm"}), "component": np.arange(1, rows.shape[1])}
    return xr.DataArray(rows[:, 1:], coords, (dim, "component")).sortby(dim)
