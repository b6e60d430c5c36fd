"""The options that correct excitation-emission matrices. `_corrections` turns them into steps."""

from dataclasses import asdict, dataclass

import click

from mwdask._errors import InputError
from mwdask.cli._option_groups import option_group

_RANGE = "FIRST:LAST[:STEP]"


@dataclass(frozen=True)
class MeasurementOptions:
    """What is measured anew with each batch of samples."""

    exclude: tuple[str, ...]
    blank: str | None
    blank_by: str | None
    absorbance: str | None
    path_length: float | None
    raman_area: str | None
    dilution: str | None
    log: str | None


measurement_options = option_group(
    "measurements",
    MeasurementOptions,
    click.option("--exclude", multiple=True, metavar="LABEL", help="Leave out this sample. Repeatable."),
    click.option(
        "--blank",
        metavar="FILE|TEXT",
        help="Subtract blanks: a file or folder, or the samples of DATA whose labels contain this text.",
    ),
    click.option(
        "--blank-by",
        metavar="sample|folder|none",
        help="What pairs a sample with its blanks.  [default: the first of these that fits]",
    ),
    click.option("--absorbance", metavar="FILE|FOLDER", help="Correct the inner-filter effect with these spectra."),
    click.option("--path-length", type=float, metavar="CM", help="Of the absorbance cell.  [default: 1]"),
    click.option("--raman-area", metavar="NUMBER|FILE", help="Convert to Raman units by this area of water."),
    click.option("--dilution", metavar="NUMBER|FILE", help="Multiply by this, or by a table's 'dilution'."),
    click.option("--log", metavar="FILE", help="A table of the samples with their blank, absorbance and dilution."),
)


@dataclass(frozen=True)
class FluorescenceOptions:
    """The measurements, and the corrections that a saved model repeats unchanged for new samples."""

    measurements: MeasurementOptions
    raman_units: bool
    emission_correction: str | None
    excitation_correction: str | None
    emission_range: str | None
    excitation_range: str | None
    scatter: str | None
    scatter_widths: str | None
    scatter_below: str | None
    mask: tuple[str, ...]
    normalize: bool

    def only_path_length(self) -> float:
        """For absorbance spectra, to which no other option applies."""
        others = asdict(self)
        others |= others.pop("measurements")
        path_length = others.pop("path_length")
        given = [f"--{name.replace('_', '-')}" for name, value in others.items() if value]
        if given:
            raise InputError(f"DATA holds no excitation-emission matrices: leave out {', '.join(given)}")
        return 1.0 if path_length is None else path_length


fluorescence_options = option_group(
    "fluorescence",
    FluorescenceOptions,
    measurement_options,
    click.option("--raman-units", is_flag=True, help="Convert to Raman units by the blanks' Raman peak."),
    click.option("--emission-correction", metavar="FILE", help="The instrument's factors for emission."),
    click.option("--excitation-correction", metavar="FILE", help="The instrument's factors for excitation."),
    click.option("--emission-range", metavar=_RANGE, help="Crop, or with a step interpolate."),
    click.option("--excitation-range", metavar=_RANGE, help="Crop, or with a step interpolate."),
    click.option("--scatter", type=click.Choice(["nan", "interpolate"]), help="Remove Rayleigh and Raman scatter."),
    click.option(
        "--scatter-widths",
        metavar="A,B,C,D",
        help="Half-widths in nm of Rayleigh, Raman, and their second orders.  [default: 15,10,15,10]",
    ),
    click.option(
        "--scatter-below",
        type=click.Choice(["nan", "zero", "keep"]),
        help="The emission below the first Rayleigh band. Zeros keep components out of it.  [default: nan]",
    ),
    click.option(
        "--mask",
        multiple=True,
        metavar="DIM=RANGE,...",
        help="Make a region missing, such as sample=pond,emission=300:320,excitation=:260. Repeatable.",
    ),
    click.option("--normalize", is_flag=True, help="Weigh all samples alike. Exported scores have it undone."),
)
