"""`mwdask predict`."""

from pathlib import Path

import click

from mwdask._errors import InputError
from mwdask.cli._console import Description, notices, show
from mwdask.cli._data import DataOptions, data_options
from mwdask.cli._files import LocalPath, Source, mark_in_use
from mwdask.cli._fluorescence import MeasurementOptions, measurement_options
from mwdask.cli._options import json_option

_DEFAULT_LEVEL = 0.95


@click.command()
@click.argument("saved", metavar="MODEL", type=Source())
@click.option("--components", "-n", type=int, metavar="N", help="Use only the first N of a PLS, PCR or N-PLS.")
@click.option("--flags", is_flag=True, help="Add each sample's Q and T2, their limits, and whether it passes one.")
@click.option("--intervals", is_flag=True, help="Add the interval of each prediction.")
@click.option(
    "--level", type=click.FloatRange(0, 1, min_open=True, max_open=True), help="Of the intervals.  [default: 0.95]"
)
@click.option("--out", type=LocalPath(), help="Write a .csv, .nc or .zarr file.")
@json_option
@measurement_options
@data_options
def predict(
    saved: Path | str,
    components: int | None,
    flags: bool,
    intervals: bool,
    level: float | None,
    out: Path | None,
    as_json: bool,
    measurements: MeasurementOptions,
    source: DataOptions,
) -> None:
    """Apply a saved MODEL to the samples in DATA.

    A regression gives its predictions, a classifier the classes, SIMCA whether it accepts each sample, and a
    decomposition its scores. It warns of samples that lie outside the model.
    A model with corrections repeats them: give the blanks, absorbance and dilution of the new samples.

    \b
    Example:
      mwdask predict results/model.zarr new.csv --out predicted.csv
    """
    if level is not None and not intervals:
        raise InputError("--level is that of --intervals: give that too")
    if components is not None and (flags or intervals):
        raise InputError("the limits hold for the whole model: leave out --components, or --flags and --intervals")

    from mwdask.cli._array_files import as_table, check_output, dataset_as_table, write_arrays
    from mwdask.cli._new_samples import apply_model, judge, open_model, read_new_samples

    mark_in_use(saved)
    mark_in_use(source.path)
    if out is not None:
        check_output(out)
    with notices() as notes:
        model = open_model(saved)
        X = read_new_samples(model, source, measurements)
        result = apply_model(model.view, X, components)
        added = judge(model, X, flags, (level or _DEFAULT_LEVEL) if intervals else None)
        arrays = result.to_dataset().assign(added)
        table = as_table(result, sample_dim=result.dims[0])
        if added:
            table = table.assign(**dataset_as_table(arrays[list(added)]).to_dict("list"))
        if out is not None:
            write_arrays(arrays, table, out)
        if out is None or as_json:
            facts = {"dims": result.dims, "samples": table.index}
            facts |= {str(name): values.values for name, values in arrays.items()}
            show(Description(table.to_string(), facts).with_warnings(notes), as_json)
