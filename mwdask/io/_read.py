"""`read`: one entry point for every data file."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask._paths import FilePath, Place, Remote, locate
from mwdask.io._download import local_copy
from mwdask.io._readers.limits import reading
from mwdask.io._readers.matlab import read_matlab
from mwdask.io._readers.netcdf import read_netcdf
from mwdask.io._readers.numpy_files import read_npy, read_npz
from mwdask.io._readers.options import Options, checked, wavelengths
from mwdask.io._readers.r_files import is_r_file, read_r
from mwdask.io._readers.samples import read_folder, read_text, read_workbook
from mwdask.io._readers.workbook import is_workbook
from mwdask.io._readers.zarr_stores import is_zarr, read_zarr

_HDF5 = b"\x89HDF"
_MATLAB_HEADER = 512  # bytes before the HDF5 of version 7.3
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": (
        "an .xls workbook, one with a password, or Shimadzu's own .spc; save it as a plain .xlsx, or export it as text"
    ),
    b"CDF\x05": "NetCDF's CDF-5 variant; convert it with 'nccopy -k nc4'",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}


def read(
    path: FilePath,
    variable: str | None = None,
    dims: Sequence[str] | None = None,
    *,
    lazy: bool = False,
    layout: str | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    excitation: str | Sequence[float] | None = None,
    interpolate: bool = False,
) -> xr.DataArray:
    """Read a data file, or a folder with a file per sample, as a labelled array.

    The content tells the format: MATLAB, R, NetCDF, NumPy, zarr, JCAMP-DX, SPC, a table as text or .xlsx, or an
    instrument's export. Most files need no option. Where one does, the error names it.

    Parameters
    ----------
    path : str or path
        A file, a folder or a zarr store. It may begin with ``~``, or be a URL that fsspec opens.
    variable : str, optional
        The array (``"X"``, ``"study.X"``), sheet or column to read, where there are several.
    dims : sequence of str, optional
        A name for each dim, in the order of the array. In a table, titles choose and order the columns of labels.
    lazy : bool, default False
        Back .npy and NetCDF data by Dask instead of loading them. zarr is always lazy, the rest never.
    layout : str, optional
        Of a table: ``"long"`` (a column per dim), ``"wide"`` (labels in the first column), ``"plain"``
        (no column of labels), or for an excitation-emission matrix ``"emission-rows"`` or
        ``"excitation-rows"``. Of a folder, ``"spectra"`` reads the absorbance that lies among the matrices.
    header : int, optional
        The line of a table's header, counted from 1 as editors do, or 0 if there is none.
    delimiter : str, optional
        One character, ``"tab"`` or ``"space"``.
    decimal : str, optional
        ``"."`` or ``","``. The other sign then marks thousands.
    encoding : str, optional
        Of a text file without a byte-order mark, such as ``"cp1251"``.
    excitation : str or sequence of float, optional
        The wavelengths in nm for exports that lack them: numbers, or ``"first:last:step"``.
    interpolate : bool, default False
        Bring samples on different grids to the commonest one, within the range that all cover.

    Returns
    -------
    DataArray
        With the file's dims and labels. Those of a folder begin with ``sample``.

    Raises
    ------
    InputError
        If the file is damaged, ambiguous or above a limit on size.

    Examples
    --------
    >>> from pathlib import Path
    >>> import mwdask as mw
    >>> _ = Path("spectra.csv").write_text("sample,400,410,420\\nmilk,0.1,0.4,0.2\\ncream,0.3,0.9,0.5")
    >>> mw.read("spectra.csv").shape
    (2, 3)
    """
    if isinstance(dims, str):
        dims = [dims]
    names = None if dims is None else tuple(dims)
    scans = None if excitation is None else wavelengths(excitation)
    options = Options(
        variable=variable,
        dims=names,
        lazy=lazy,
        layout=layout,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        excitation=scans,
        interpolate=interpolate,
    )
    source = locate(path)
    array = _read_place(source, checked(options))
    if scans is not None and "excitation" not in array.coords:
        warn(DataWarning(f"{source}: no emission scans were found in it, so excitation (--excitation) was not used"))
    return array if names is None else _renamed(source, array, names)


def _read_place(place: Place, options: Options) -> xr.DataArray:
    """Only a zarr store is read where it is. Other remote files are downloaded first."""
    if not isinstance(place, Remote):
        return _read_any(place, options)
    with reading(place, "a URL"):
        if is_zarr(place):
            return read_zarr(place, options)
        with local_copy(place) as copy:
            return _read_any(copy, options._replace(lazy=False))


def _read_any(path: Path, options: Options) -> xr.DataArray:
    with reading(path, "a file"):
        start = _first_bytes(path)
    if start is None:
        return read_zarr(path, options) if is_zarr(path) else read_folder(path, options)
    if options.layout == "spectra":  # it only chooses among the files of a folder
        options = options._replace(layout=None)
    if is_r_file(path):
        return read_r(path, options)
    for signature, what in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"{path}: this is {what}")
    suffix = path.suffix.lower()
    if start.startswith(b"\x93NUMPY") or suffix == ".npy":
        return read_npy(path, options)
    if start.startswith((b"CDF\x01", b"CDF\x02", _HDF5)):
        return read_netcdf(path, options, hdf5=start.startswith(_HDF5))
    if start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) or suffix == ".mat":  # v4 has no signature
        return read_matlab(path, options, hdf5=start[_MATLAB_HEADER:] == _HDF5)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_workbook(path, options) if is_workbook(path) else read_npz(path, options)
    return read_text(path, options)


def _first_bytes(path: Path) -> bytes | None:
    """None for a folder."""
    if path.is_dir():
        return None
    if not path.is_file():
        raise InputError(f"{path}: no such file or folder; check the path")
    with path.open("rb") as stream:
        return stream.read(_MATLAB_HEADER + len(_HDF5))


def _renamed(path: Place, array: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    if len(dims) != array.ndim or len(set(dims)) != len(dims) or not all(isinstance(d, str) and d for d in dims):
        raise InputError(
            f"{path}: the array has the shape {array.shape}, but dims is {listing(dims)}; "
            f"pass {array.ndim} different names in dims (--dims)"
        )
    changes = {old: new for old, new in zip(array.dims, dims, strict=True) if old != new}
    # Swapping the names of two modes would put emission wavelengths under "excitation".
    taken = [new for new in changes.values() if new in (*array.dims, *array.coords) and not new.startswith("mode_")]
    if taken:
        raise InputError(
            f"{path}: the file has the dims {listing(array.dims)}, and uses {listing(taken)} for something "
            "else; give dims (--dims) in the file's order, and transpose afterwards"
        )
    titles = array["variable"].values if "variable" in array.coords else ()
    for old, new in changes.items():
        if new in titles and old != "variable" and not str(old).startswith("mode_"):
            raise InputError(
                f"{path}: dims (--dims) would call the column {old!r} {new!r}, which is the title of another; "
                "give the titles of the columns of labels, and then 'variable'"
            )
    return array.rename(changes)
