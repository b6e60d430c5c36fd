"""`mwdask indices`."""

from pathlib import Path

import click

from mwdask._errors import InputError
from mwdask.cli._console import Description, notices, show
from mwdask.cli._data import DataOptions, data_options
from mwdask.cli._files import LocalPath, mark_in_use, refuse_overwriting
from mwdask.cli._fluorescence import FluorescenceOptions, fluorescence_options
from mwdask.cli._options import json_option


@click.command()
@click.option("--doc", metavar="NUMBER|FILE", help="Dissolved organic carbon in mg/L, or a table's 'DOC', for SUVA.")
@click.option("--out", type=LocalPath(dir_okay=False), help="Write a .csv file.")
@json_option
@fluorescence_options
@data_options
def indices(
    doc: str | None, out: Path | None, as_json: bool, fluorescence: FluorescenceOptions, source: DataOptions
) -> None:
    """Compute the peaks and indices of DATA: excitation-emission matrices, or absorbance spectra.

    The matrices are corrected first. With --absorbance its indices are added.

    \b
    Example:
      mwdask indices EEMs --blank blank --absorbance absorbance --out indices.csv
    """
    from mwdask.cli._corrections import corrected_samples
    from mwdask.cli._measurements import number_or_table
    from mwdask.cli._study_tables import all_indices
    from mwdask.fluorescence._absorbance import CAUSES_OF_GAPS, indices_of_spectra
    from mwdask.fluorescence._indices import has_landscapes, warn_of_gaps
    from mwdask.io._export import write_csv
    from mwdask.io._tables import with_label_columns

    if out is not None and out.suffix.lower() != ".csv":
        raise InputError(f"--out must be a .csv file, not {out.name!r}")
    mark_in_use(source.path)
    with notices() as notes:
        X = source.read()
        if X.ndim == 1 or (X.ndim == 2 and has_landscapes(X)):
            X = X.expand_dims(sample=[Path(source.path).stem])
        carbon = None if doc is None else number_or_table(doc, source)
        if has_landscapes(X):
            if doc is not None and fluorescence.measurements.absorbance is None:
                raise InputError("--doc needs --absorbance: give that too")
            found = all_indices(corrected_samples(X, str(X.dims[0]), fluorescence, source), carbon)
        else:
            found = indices_of_spectra(X, fluorescence.only_path_length(), carbon)
        warn_of_gaps(found, CAUSES_OF_GAPS)
        table = with_label_columns(found)
        if out is not None:
            refuse_overwriting([out])
            write_csv(table, out)
        if out is None or as_json:
            facts = {"samples": table.iloc[:, 0], **{str(name): values.values for name, values in found.items()}}
            text = table.to_string(index=False, float_format="{:.4g}".format)
            show(Description(text, facts).with_warnings(notes), as_json)
