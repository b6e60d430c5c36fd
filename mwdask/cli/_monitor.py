"""`mwdask monitor fit` and `mwdask monitor check`."""

from pathlib import Path

import click

from mwdask._errors import InputError
from mwdask.cli._console import notices, show
from mwdask.cli._data import DataOptions, data_options
from mwdask.cli._files import LocalPath, Source, mark_in_use
from mwdask.cli._fluorescence import MeasurementOptions, measurement_options
from mwdask.cli._models import ModelOptions, build_model, components_option, model_options
from mwdask.cli._options import ClusterOptions, InputOptions, cluster_options, groups_option, input_options, json_option
from mwdask.cli._parse import parse_cv, parse_mode
from mwdask.cli._preprocessing import PreprocessingOptions, preprocessing_options


@click.group()
def monitor() -> None:
    """Learn limits from good samples, and hold new samples or running batches against them.

    \b
    Example:
      mwdask monitor fit spectra.nc --model pca --components 2 --out limits
      mwdask monitor check limits/monitor.zarr new.csv
    """


@monitor.command()
@components_option
@model_options
@preprocessing_options
@click.option("--alpha", type=float, default=0.01, show_default=True, help="The share of good samples past a limit.")
@click.option("--along", metavar="DIM", help="The dim of the time, so that running batches can be followed.")
@click.option("--align", is_flag=True, help="Align batches of uneven length along it, by time warping.")
@click.option("--indicator", metavar="LABEL", help="Align them by this variable instead.")
@click.option("--cv", metavar="N|loo|venetian:K", help="The segments.  [default: loo, or 20 from 51 samples on]")
@groups_option
@click.option("--out", type=LocalPath(file_okay=False), required=True, help="Write monitor.zarr and a report here.")
@json_option
@cluster_options
@input_options
def fit(
    components: str | None,
    settings: ModelOptions,
    preprocessing: PreprocessingOptions,
    alpha: float,
    along: str | None,
    align: bool,
    indicator: str | None,
    cv: str | None,
    groups: str | None,
    out: Path,
    as_json: bool,
    cluster: ClusterOptions,
    inputs: InputOptions,
) -> None:
    """Fit a model to the good samples in DATA, and learn its limits from those that are left out.

    \b
    Example:
      mwdask monitor fit spectra.nc --y y --model pls --components 2 --preprocess snv --out limits
    """
    if components is None:
        raise InputError("give the size of the model with --components: `mwdask select` helps to choose it")
    if (align or indicator is not None) and along is None:
        raise InputError("--align and --indicator need the dim of the time: give --along")

    from mwdask.cli._inputs import check_response, read_inputs
    from mwdask.cli._monitoring import aligning, describe_monitor, prepare_folder, with_corrections, write_folder
    from mwdask.monitoring._monitor import Monitor

    time = None if along is None else parse_mode(along)
    segments = parse_cv(cv)
    with notices() as notes:
        data = read_inputs(inputs, settings.sample_dim, settings.classifies)
        if data.samples.steps and time is not None:
            raise InputError("a running batch cannot be corrected as a fluorescence landscape: leave out --along")
        model = preprocessing.before(build_model(settings, data.samples.X.dims, components))
        check_response(model, data.y)
        if time is not None and (align or indicator is not None):
            model = aligning(model, data.samples.X, time, indicator)
        prepare_folder(out)
        with cluster.connect() as client:
            fitted = Monitor(model, alpha=alpha, along=time, cv=segments, client=client)
            fitted.fit(data.samples.X, data.y, groups)
        fitted = with_corrections(fitted, data.samples)
        show(describe_monitor(fitted).with_warnings(notes), as_json)
        write_folder(out, fitted, data.path.name, notes)


@monitor.command()
@click.argument("saved", metavar="MONITOR", type=Source())
@click.option("--follow", is_flag=True, help="The samples are batches that may be running: check each time.")
@click.option("--alpha", type=float, help="The share of good samples past a limit.  [default: that of the fit]")
@click.option("--contributions", metavar="DIM", help="Also give the parts of Q and T2 for each label of this dim.")
@click.option("--out", type=LocalPath(), help="Write a .csv, .nc or .zarr file.")
@click.option("--report", type=LocalPath(dir_okay=False), help="Write control charts to this HTML file.")
@json_option
@measurement_options
@data_options
def check(
    saved: Path | str,
    follow: bool,
    alpha: float | None,
    contributions: str | None,
    out: Path | None,
    report: Path | None,
    as_json: bool,
    measurements: MeasurementOptions,
    source: DataOptions,
) -> None:
    """Hold the samples in DATA against the limits of a saved MONITOR, or of a model that has limits.

    \b
    Example:
      mwdask monitor check limits/monitor.zarr new.csv --out checked.csv --report checked.html
    """
    from mwdask.cli._array_files import check_output, dataset_as_table, write_arrays
    from mwdask.cli._files import refuse_overwriting
    from mwdask.cli._monitoring import describe_checked, with_contributions, write_page
    from mwdask.cli._new_samples import open_model, read_new_samples

    mark_in_use(saved)
    mark_in_use(source.path)
    if out is not None:
        check_output(out)
    refuse_overwriting([] if report is None else [report])
    with notices() as notes:
        model = open_model(saved)
        watcher = model.required_monitor()
        if alpha is not None:
            watcher.set_params(alpha=alpha)
        X = read_new_samples(model, source, measurements)
        result = watcher.follow(X) if follow else watcher.check(X)
        if contributions is not None:
            parts = watcher.contributions(X, parse_mode(contributions), running=follow)
            result = with_contributions(result, parts)
        table = dataset_as_table(result)
        show(describe_checked(result, table).with_warnings(notes), as_json)
        if out is not None:
            write_arrays(result, table, out)
        if report is not None:
            write_page(report, watcher, X, Path(source.path).name, notes, is_running=follow)
