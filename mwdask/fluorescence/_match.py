"""Compare the components of a model with published ones.

The shift- and shape-sensitive congruence is that of Wünsch, Bro, Stedmon, Wenig and Murphy, Analytical Methods 11
(2019) 888-893.
"""

from collections.abc import Mapping
from itertools import product
from os import PathLike
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask._paths import FilePath
from mwdask.arrays._algebra import Array
from mwdask.fitting._pipelines import AnyModel
from mwdask.fluorescence._fmax import has_fluorescence_spectra
from mwdask.fluorescence._references import read_openfluor
from mwdask.preprocessing._wavelengths import SPECTRAL, wavelengths_along
from mwdask.view._open import factors_view

References: TypeAlias = FilePath | xr.Dataset | Mapping[str, xr.Dataset]

_MATCHING = 0.95  # OpenFluor's limit, for both spectra
_LEAST_OVERLAP = 30  # nm. Over a shorter range almost any two spectra are alike
_COLUMNS = ["component", "reference", "reference_component", *SPECTRAL, "emission_ssc", "excitation_ssc"]


class _Similarity(NamedTuple):
    congruence: float
    ssc: float


def match(model: AnyModel | xr.Dataset, references: References) -> pd.DataFrame:
    """Compare each component with each of some published models.

    Two spectra are compared over the range that both cover, in steps of 1 nm. With under 30 nm in common, the result
    is NaN.

    Parameters
    ----------
    model : fitted PARAFAC, Pipeline or Selection, or a Dataset from `read_openfluor`
    references : path, or what `read_openfluor` returns
        One model or a folder of them.

    Returns
    -------
    DataFrame
        A row for each ``component``, ``reference`` and ``reference_component``, the most alike first within each
        component. ``emission`` and ``excitation`` are Tucker's congruence, and ``matches`` says whether both reach
        0.95. ``emission_ssc`` and ``excitation_ssc`` are lower by the shift of the peak and by the difference in
        area, each as a share of the range.

    Examples
    --------
    >>> import mwdask as mw
    >>> model = mw.PARAFAC(3).fit(mw.datasets.fluorescence().X)
    >>> mw.export_openfluor(model, "published.txt")
    >>> pairs = mw.fluorescence.match(model, "published.txt")
    >>> pairs[pairs["matches"]]["reference_component"].tolist()
    [1, 2, 3]
    """
    own = _spectra_of(model)
    rows = []
    for name, reference in _by_name(references).items():
        published = _spectra_of(reference)
        for component, other in product(own["emission"].component.values, published["emission"].component.values):
            emission, excitation = (
                _similarity(own[dim].sel(component=component), published[dim].sel(component=other)) for dim in SPECTRAL
            )
            rows.append(
                [component, name, other, emission.congruence, excitation.congruence, emission.ssc, excitation.ssc]
            )
    pairs = pd.DataFrame(rows, columns=_COLUMNS)
    worse = pairs[list(SPECTRAL)].min(axis=1, skipna=False)
    apart = pairs["reference"][worse.isna()].unique()
    if len(apart):
        warn(DataWarning(f"{listing(apart)} share too few wavelengths with the model, so their congruence is NaN"))
    pairs["matches"] = worse >= _MATCHING
    return pairs.iloc[np.lexsort((-worse, pairs["component"]))].reset_index(drop=True)


def _by_name(references: References) -> Mapping[str, xr.Dataset]:
    if isinstance(references, str | PathLike):
        references = read_openfluor(references)
    if isinstance(references, xr.Dataset):
        return {references.attrs.get("name", "reference"): references}
    if not isinstance(references, Mapping) or not references:
        raise InputError(f"references must be a path, or what read_openfluor returns, not {references!r:.40}")
    return cast(Mapping[str, xr.Dataset], references)


def _spectra_of(model: AnyModel | xr.Dataset) -> dict[str, xr.DataArray]:
    if isinstance(model, xr.Dataset):
        if any(f"factor_{dim}" not in model for dim in SPECTRAL):
            raise InputError(f"a reference holds {listing(model)} and not the two spectra: read it with read_openfluor")
        return {dim: model[f"factor_{dim}"] for dim in SPECTRAL}
    view = factors_view(model, "a match")
    if not has_fluorescence_spectra(view.traits, view.layout):
        raise InputError(
            f"a match needs a PARAFAC model with the dims 'emission' and 'excitation', not a {view.name} of "
            f"{listing(view.layout.dims)}: fit one, and name the dims so"
        )
    return {dim: view.factors[dim] for dim in SPECTRAL}


def _similarity(spectrum: xr.DataArray, other: xr.DataArray) -> _Similarity:
    curves = [_measured(spectrum), _measured(other)]
    first = max(grid.min(initial=np.inf) for grid, _ in curves)
    last = min(grid.max(initial=-np.inf) for grid, _ in curves)
    if not last - first >= _LEAST_OVERLAP:
        return _Similarity(np.nan, np.nan)
    grid = np.arange(np.ceil(first), np.floor(last) + 1)
    own, published = (np.interp(grid, *curve) for curve in curves)
    if own.max() <= 0 or published.max() <= 0:
        return _Similarity(0.0, 0.0)
    congruence = own @ published / (np.linalg.norm(own) * np.linalg.norm(published))
    shift = abs(grid[own.argmax()] - grid[published.argmax()])
    difference_in_area = abs(np.trapezoid(own / own.max() - published / published.max()))
    return _Similarity(float(congruence), float(congruence - (shift + difference_in_area) / np.ptp(grid)))


def _measured(spectrum: xr.DataArray) -> tuple[Array, Array]:
    """The rising wavelengths at which it has a value, and those values."""
    dim = spectrum.dims[0]
    grid = wavelengths_along(spectrum, dim, f"the dim {dim!r}")
    rising = np.argsort(grid)
    kept = rising[np.isfinite(spectrum.values[rising])]
    return grid[kept], spectrum.values[kept]
