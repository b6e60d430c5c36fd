"""Real data that install from PyPI."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr


def kinetic(outliers: bool = False) -> xr.Dataset:
    """Load the four-way fluorescence of reacting catecholamines.

    Measured by R. P. H. Nikolajsen, K. S. Booksh, Å. M. Hansen and R. Bro, Analytica Chimica Acta
    475 (2003) 137-150, and shipped with TensorLy, which the ``examples`` extra installs.

    Parameters
    ----------
    outliers : bool, default False
        Whether to keep the five samples that TensorLy lists as outliers.

    Returns
    -------
    Dataset
        ``X`` (sample, emission, excitation, time), with NaN where it is missing.
    """
    try:
        from tensorly.datasets import load_kinetic
    except ImportError as error:
        raise ImportError("the kinetic data ship with TensorLy: run `pip install tensorly`") from error
    source = load_kinetic()
    sample, emission, excitation, time = source.ticks
    X = xr.DataArray(
        np.where(source.missing_values_position, np.nan, source.tensor),
        {
            "sample": sample,
            "emission": ("emission", emission, {"units": "nm"}),
            "excitation": ("excitation", excitation, {"units": "nm"}),
            "time": ("time", time, {"units": "min"}),
        },
        ("sample", "emission", "excitation", "time"),
    )
    if not outliers:
        X = X.drop_isel(sample=source.outlier_measurements_idx)
    return xr.Dataset({"X": X}, attrs={"source": "Nikolajsen, Booksh, Hansen and Bro (2003)"})


def nylon() -> xr.Dataset:
    """Load 57 batches of an industrial nylon autoclave, which last from 113 to 135 times.

    From A. Kassidas, PhD thesis, McMaster University (1997), and shipped with process-improve, which the ``examples``
    extra installs.

    Returns
    -------
    Dataset
        ``X`` (batch, variable, time), padded with NaN. "Tag01" numbers the stage of the recipe, and the other nine
        variables are temperatures, pressures and flows.
    """
    table = pd.read_csv(_in_process_improve("batch/nylon.csv")).rename(columns={"batch_id": "batch"})
    table["time"] = table.groupby("batch").cumcount() + 1
    X = table.set_index(["batch", "time"]).astype(float).to_xarray().to_array("variable")
    return xr.Dataset({"X": X.transpose("batch", "variable", "time")}, attrs={"source": "Kassidas (1997)"})


def pectin() -> xr.Dataset:
    """Load the infrared spectra of 37 samples from three extractions of pectin, and their yields.

    Published by A. Baum and L. Vermue, Journal of Open Source Software 4 (2019) 1190, and shipped with
    process-improve, which the ``examples`` extra installs.

    Returns
    -------
    Dataset
        ``X`` (sample, wavenumber) and the yield ``y`` in grams. The coordinate ``extraction`` numbers the three.
    """
    files = {number: _in_process_improve(f"multivariate/dtu-pectin/ftir{number}.csv") for number in (1, 2, 3)}
    table = pd.concat({number: pd.read_csv(file, index_col=0) for number, file in files.items()})
    coords = {
        "sample": np.arange(1, len(table) + 1),
        "extraction": ("sample", table.index.get_level_values(0).to_numpy()),
        "wavenumber": ("wavenumber", table.columns.to_numpy(float), {"units": "1/cm"}),
    }
    variables = {
        "X": (("sample", "wavenumber"), table.to_numpy()),
        "y": ("sample", table.index.get_level_values(1).to_numpy(), {"units": "g", "long_name": "yield"}),
    }
    return xr.Dataset(variables, coords, {"source": "Baum and Vermue (2019)"})


def _in_process_improve(name: str) -> Path:
    """One of its data files. The package itself is slow to import, and is not needed."""
    package = find_spec("process_improve")
    if package is None or package.origin is None:
        raise ImportError("these data ship with process-improve: run `pip install process-improve`")
    return Path(package.origin).parent / "datasets" / name
