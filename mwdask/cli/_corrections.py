"""Turn the fluorescence options into the arguments of `fluorescence.correct`."""

import re

import pandas as pd
import xarray as xr

from mwdask._errors import InputError
from mwdask._types import Mode
from mwdask.cli._console import say
from mwdask.cli._data import DataOptions
from mwdask.cli._fluorescence import FluorescenceOptions
from mwdask.cli._measurements import read_measurements
from mwdask.fluorescence._correct import Corrected, correct
from mwdask.preprocessing import RemoveScatter
from mwdask.preprocessing._regions import Region, Selector

_SCATTER_BANDS = ("rayleigh", "raman", "rayleigh2", "raman2")  # in the order of --scatter-widths
_MOST_PAIRS_SHOWN = 60


def corrected_samples(X: xr.DataArray, dim: str, options: FluorescenceOptions, source: DataOptions) -> Corrected:
    """Apply what the options ask for to the samples along `dim`, and print what went with which."""
    scatter = None
    if options.scatter or options.scatter_widths or options.scatter_below:
        scatter = RemoveScatter(options.scatter or "nan", below=options.scatter_below or "nan")
        scatter.set_params(**_scatter_widths(options.scatter_widths))
    emission_file = options.emission_correction
    excitation_file = options.excitation_correction
    corrected = correct(
        X,
        **read_measurements(X, dim, options.measurements, source)._asdict(),
        raman_units=options.raman_units,
        emission_correction=source.for_measurements(emission_file).read() if emission_file else None,
        excitation_correction=source.for_measurements(excitation_file).read() if excitation_file else None,
        emission_range=_wavelength_range(options.emission_range, "--emission-range"),
        excitation_range=_wavelength_range(options.excitation_range, "--excitation-range"),
        scatter=scatter,
        mask=[_region(text, X) for text in options.mask],
        normalize=options.normalize,
        sample_dim=dim,
    )
    say_pairing(corrected.pairing)
    return corrected


def say_pairing(pairing: pd.DataFrame) -> None:
    if not pairing.empty:
        say("Paired:\n" + pairing.reset_index().to_string(index=False, max_rows=_MOST_PAIRS_SHOWN))


def _region(text: str, X: xr.DataArray) -> Region:
    """Such as "sample=pond,emission=300:320". A label may hold commas and colons."""
    next_dim = "|".join(re.escape(str(dim)) for dim in X.dims)
    region: dict[Mode, Selector] = {}
    for part in re.split(rf",\s*(?=(?:{next_dim})\s*=)", text):
        dim, equals, given = (piece.strip() for piece in part.partition("="))
        if not equals or dim not in X.dims or dim in region:
            raise InputError(f"--mask must name dims, as in sample=pond,emission=300:320,excitation=:260; not {text!r}")
        region[dim] = given
        if X[dim].dtype.kind in "iuf":
            region[dim] = _wavelength_range(given if ":" in given else f"{given}:{given}", f"{dim} in --mask")
    return region


def _wavelength_range(text: str | None, option: str) -> slice | None:
    """FIRST:LAST or FIRST:LAST:STEP, any of which may be empty."""
    if not text:
        return None
    try:
        numbers = [float(part) if part.strip() else None for part in text.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(f"{option} must be in nm, such as 300:600, 250: or 300:600:2; not {text!r}")
    return slice(*numbers)


def _scatter_widths(text: str | None) -> dict[str, float | tuple[float, float]]:
    if text is None:
        return {}
    try:
        return {band: _half_width(part) for band, part in zip(_SCATTER_BANDS, text.split(","), strict=True)}
    except ValueError:
        raise InputError(
            f"--scatter-widths must be four widths such as 15,10,15,10, each one number or BELOW:ABOVE; not {text!r}"
        ) from None


def _half_width(text: str) -> float | tuple[float, float]:
    below, colon, above = text.partition(":")
    if colon:
        return float(below), float(above)
    return float(text)
