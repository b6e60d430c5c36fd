"""Give the corrections of a saved model the measurements of new samples."""

from collections.abc import Collection, Sequence

import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._errors import DataWarning, InputError, warn
from mwdask.cli._corrections import say_pairing
from mwdask.fluorescence._batch import separate_blanks
from mwdask.fluorescence._measurements import Measurements, measured_steps
from mwdask.preprocessing import Dilution, InnerFilter, RamanUnits, Regrid, SpectralCorrection, SubtractBlank

_OPTION_OF_STEP: dict[type, str] = {
    InnerFilter: "--absorbance",
    SubtractBlank: "--blank",
    RamanUnits: "--raman-area",
    Dilution: "--dilution",
}
_MEASURED_PARAMETERS = ("absorbance", "path_length", "blanks", "water", "by", "factors")  # of those steps


def renew_measurements(
    preparation: Sequence[BaseEstimator], X: xr.DataArray, dim: str, measurements: Measurements
) -> xr.DataArray:
    """The new samples lie along `dim` of X. It returns X without the blanks and the excluded samples."""
    measurements.check()
    batch = separate_blanks(X, dim, measurements.blank, measurements.exclude)
    saved = {type(step): step for step in preparation}
    given = {
        InnerFilter: measurements.absorbance,
        SubtractBlank: measurements.blank,
        RamanUnits: measurements.raman_area,
        Dilution: measurements.dilution,
    }
    _require_saved([kind for kind, measured in given.items() if measured is not None], saved)
    new_steps, pairing = measured_steps(
        batch,
        dim,
        measurements,
        earlier_steps=[saved[kind] for kind in (Regrid, SpectralCorrection) if kind in saved],
        raman_from_blanks=RamanUnits in saved and _holds_spectra(saved[RamanUnits]),
    )
    _require_saved([type(step) for step in new_steps], saved)  # a log can bring a dilution
    say_pairing(pairing)

    for step in new_steps:
        kind = type(step)
        measured = {name: value for name, value in step.get_params().items() if name in _MEASURED_PARAMETERS}
        if measurements.path_length is None:
            measured.pop("path_length", None)  # the cell is then that of the training samples
        saved[kind].set_params(**measured)

    renewed = {type(step) for step in new_steps}
    stale = [kind for kind in _OPTION_OF_STEP if kind in saved and kind not in renewed]
    if stale:
        names = ", ".join(kind.__name__ for kind in stale)
        options = ", ".join(_OPTION_OF_STEP[kind] for kind in stale)
        message = f"{names} used the measurements of the training samples"
        warn(DataWarning(f"{message}: if these samples have their own, give {options}"))
    return batch.samples


def _require_saved(kinds: Sequence[type], saved: Collection[type]) -> None:
    for kind in kinds:
        if kind not in saved:
            option = _OPTION_OF_STEP[kind]
            raise InputError(f"the model was fitted without {option}: leave it out, or fit the model with it")


def _holds_spectra(step: RamanUnits) -> bool:
    """Whether it was given blanks, and not areas."""
    return isinstance(step.water, xr.DataArray) and "emission" in step.water.dims
