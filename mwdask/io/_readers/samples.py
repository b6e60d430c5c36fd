"""Tables as one array: a single file, a sheet per sample, or a folder with a file per sample."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import xarray as xr

from mwdask._errors import DataWarning, InputError, MwdaskWarning, collect_warnings, listing, warn
from mwdask._file_roles import is_absorbance, is_transmittance
from mwdask.io._readers import spectrum_files
from mwdask.io._readers.cells import EMPTY, tidy
from mwdask.io._readers.choice import require_no_variable
from mwdask.io._readers.instruments.known import recognise
from mwdask.io._readers.labels import sample_labels
from mwdask.io._readers.layouts import table_array
from mwdask.io._readers.limits import MAX_FILES, MAX_TABLE_CELLS, check_depth, check_shape, reading
from mwdask.io._readers.options import Options, option
from mwdask.io._readers.stack import stack
from mwdask.io._readers.table import Table
from mwdask.io._readers.text import check_guess, load_text
from mwdask.io._readers.workbook import WORKBOOK_SUFFIXES, load_sheets

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".asc", ".prn", *WORKBOOK_SUFFIXES, *spectrum_files.SUFFIXES)


class Part(NamedTuple):
    """What one file or sheet gave. Its error and notices count only if it turns out to be a sample."""

    name: str
    array: xr.DataArray | None
    is_eem: bool = False
    error: InputError | None = None
    notices: tuple[MwdaskWarning, ...] = ()
    has_samples: bool = False  # whether an instrument wrote several to it, which lie along `sample`


def read_text(path: Path, options: Options) -> xr.DataArray:
    return _alone(path, _text_part(path.name, path, options), path.stem)


def read_workbook(path: Path, options: Options) -> xr.DataArray:
    parts = _sheet_parts(path, options)
    if len(parts) == 1:
        return _alone(path, parts[0], parts[0].name if parts[0].name == options.variable else path.stem)
    arrays = _samples(path, parts, f"pass one, as in {option('variable', parts[0].name)}")
    if len(arrays) == 1:
        return _alone(path, next(part for part in parts if part.name in arrays)._replace(notices=()), path.stem)
    return stack(path, arrays, options.interpolate).assign_coords(sample=sample_labels(list(arrays)))


def read_folder(folder: Path, options: Options) -> xr.DataArray:
    """The coordinate `folder` holds the subfolder of each sample, and "" for the top."""
    if options.layout == "spectra":
        parts = _only_spectra(list(_folder_parts(folder, options._replace(layout=None))))
    else:
        parts = list(_folder_parts(folder, options))
    arrays = _samples(folder, parts, "put each kind in a folder of its own")
    files = [PurePosixPath(tidy(name)) for name in arrays]
    folders = np.array(["/".join(file.parts[:-1]) for file in files], object)
    array = stack(folder, arrays, options.interpolate)
    return array.assign_coords(sample=sample_labels(_sample_names(files)), folder=("sample", folders))


def _only_spectra(parts: list[Part]) -> list[Part]:
    """Without the matrices, and the transmittance that lies beside the absorbance."""
    others = [part for part in parts if not part.is_eem and not is_transmittance(PurePosixPath(part.name).stem)]
    marked = [part for part in others if any(map(is_absorbance, PurePosixPath(part.name).with_suffix("").parts))]
    is_mixed = len(others) < len(parts)
    return marked if is_mixed and marked else others


def _part(name: str, table: Table, options: Options, *, guessed: Path | None = None) -> Part:
    is_eem = False
    with collect_warnings() as notices:
        try:
            export = recognise(table, options)
            is_eem = export is not None and export.is_eem
            require_no_variable(table.source, options.variable if is_eem else None)
            array = table_array(table, options) if export is None else export.read()
            if guessed:
                check_guess(guessed, array)
        except InputError as error:
            return Part(name, None, is_eem, error)
    return Part(name, array, is_eem, None, tuple(notices), has_samples=export is not None and "sample" in array.dims)


def _text_part(name: str, path: Path, options: Options, *, among_others: bool = False) -> Part:
    spectra = spectrum_files.read_if_spectrum_file(path, options)
    if spectra is not None:
        return Part(name, spectra, has_samples="sample" in spectra.dims)
    table, guessed = load_text(path, options)
    part = _part(name, table, options, guessed=path if guessed else None)
    is_spectrum = part.array is not None and "wavelength" in part.array.dims
    return Part(name, None) if among_others and not part.is_eem and not is_spectrum and _is_prose(table) else part


def _by_sample(part: Part) -> Iterator[Part]:
    """A file with several samples counts as a subfolder."""
    if part.array is None or not part.has_samples:
        yield part
        return
    file = PurePosixPath(part.name)
    for label in part.array["sample"].values:
        name = file.with_suffix("") / (str(label).replace("/", "_") + file.suffix)
        yield part._replace(name=str(name), array=part.array.sel(sample=label, drop=True), has_samples=False)


def _is_prose(table: Table) -> bool:
    return bool(table.numeric.sum() <= (table.kind != EMPTY).sum() / 6)


def _sheet_parts(path: Path, options: Options) -> list[Part]:
    sheets = load_sheets(path, options)
    if not sheets:
        raise InputError(f"{path}: no cell is filled; check the file, or the sheet in variable (--variable)")
    if options.variable in sheets:
        options = options._replace(variable=None)
    return [
        Part(title, None) if len(sheets) > 1 and _is_prose(table) else _part(title, table, options)
        for title, table in sheets.items()
    ]


def _alone(path: Path, part: Part, label: str) -> xr.DataArray:
    if part.array is None:
        raise part.error or InputError(f"{path}: holds no table of numbers; check the file")
    for notice in part.notices:
        warn(notice)
    if part.is_eem and not part.has_samples:
        return part.array.expand_dims(sample=sample_labels([tidy(label)])).copy()
    return part.array


def _folder_parts(folder: Path, options: Options) -> Iterator[Part]:
    cells = 0
    for name in _file_names(folder):
        path = folder / name
        if path.suffix.lower() not in _SUFFIXES or not path.is_file():
            yield Part(name, None)
            continue
        try:
            if path.suffix.lower() in WORKBOOK_SUFFIXES:
                sheets = [part for part in _sheet_parts(path, options) if part.array is not None or part.error]
                sheets = [part for part in sheets if part.is_eem] or sheets
                part = sheets[0]._replace(name=name) if len(sheets) == 1 else Part(name, None)
            else:
                part = _text_part(name, path, options, among_others=True)
        except InputError as error:
            part = Part(name, None, error=error)
        cells += 0 if part.array is None else part.array.size
        check_shape(folder, [cells], MAX_TABLE_CELLS, "read fewer samples at a time")
        yield from _by_sample(part)


def _file_names(folder: Path) -> list[str]:
    """Paths below `folder`, in the same order on every system: "s2" comes before "s10"."""

    def fail(error: OSError) -> None:
        raise error

    names: list[str] = []
    entries = 0
    with reading(folder, "a folder"):
        for parent, folders, files in os.walk(folder, onerror=fail):
            below = Path(parent).relative_to(folder)
            check_depth(parent, len(below.parts))
            folders[:] = filter(_is_visible, folders)
            links = [name for name in folders if Path(parent, name).is_symlink()]  # reported, not followed
            names += [(below / name).as_posix() for name in filter(_is_visible, files + links)]
            if (entries := entries + len(files) + len(folders)) > MAX_FILES:
                raise InputError(f"{folder}: holds more than {MAX_FILES:,} files; pass the folder of the data")
    return sorted(names, key=_natural)


def _is_visible(name: str) -> bool:
    return not name.startswith((".", "~$")) and name.lower() not in ("__macosx", "thumbs.db", "desktop.ini")


def _natural(name: str) -> tuple[list[str | int], str]:
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name


def _sample_names(files: list[PurePosixPath]) -> list[str]:
    """The stem of each file, lengthened where it is not unique, as for a "blank" in every subfolder."""
    names = [file.stem for file in files]
    for longer in ([str(file.parent / file.stem) for file in files], [str(file) for file in files]):
        count = Counter(names)
        names = [name if count[name] == 1 else other for name, other in zip(names, longer, strict=True)]
    return names


def _samples(source: Path, found: Iterable[Part], remedy: str) -> dict[str, xr.DataArray]:
    """The excitation-emission matrices if there are any, and else the commonest kind of table."""
    parts = list(found)
    wanted = [part for part in parts if part.is_eem] or parts
    for part in wanted:
        if part.error:
            raise part.error
    kinds: dict[object, list[Part]] = {}
    for part in wanted:
        if part.array is not None:
            kinds.setdefault(tuple((dim, dim in part.array.coords) for dim in part.array.dims), []).append(part)
    ranked = sorted(kinds.values(), key=len, reverse=True)
    if not ranked:
        raise InputError(f"{source}: holds no table of numbers; pass the path of a data file")
    if len(ranked) > 1 and len(ranked[0]) == len(ranked[1]):
        raise InputError(f"{source}: {listing(kind[0].name for kind in ranked)} are different tables; {remedy}")
    arrays = {part.name: part.array for part in ranked[0] if part.array is not None}
    for part in ranked[0]:
        for notice in part.notices:
            warn(notice)
    if skipped := [part.name for part in parts if part.name not in arrays]:
        kind = "excitation-emission matrices" if ranked[0][0].is_eem else "tables like the rest"
        warn(DataWarning(f"{source}: skipped {len(skipped)} that are not {kind}: {listing(skipped, 20)}"))
    return arrays
