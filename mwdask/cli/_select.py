"""`mwdask select`."""

from pathlib import Path

import click

from mwdask.cli._console import notices
from mwdask.cli._files import mark_in_use
from mwdask.cli._limits import LimitOptions, limits_option
from mwdask.cli._models import ModelOptions, build_model, model_options
from mwdask.cli._options import (
    ClusterOptions,
    InputOptions,
    OutputOptions,
    cluster_options,
    groups_option,
    input_options,
    output_options,
    store_option,
)
from mwdask.cli._parse import parse_components, parse_cv
from mwdask.cli._preprocessing import PreprocessingOptions, preprocessing_options


@click.command()
@model_options
@preprocessing_options
@click.option("--max-components", metavar="N", help="The largest number to try, or one for each mode.")
@click.option("--cv", metavar="N|loo|venetian:K", help="The segments of the cross-validation.  [default: 10]")
@click.option("--rule", metavar="NAME", help="One classical criterion, in place of weighing them all.")
@groups_option
@limits_option
@store_option
@output_options
@cluster_options
@input_options
def select(
    settings: ModelOptions,
    preprocessing: PreprocessingOptions,
    max_components: str | None,
    cv: str | None,
    rule: str | None,
    groups: str | None,
    limits: bool | None,
    store: Path | None,
    output: OutputOptions,
    cluster: ClusterOptions,
    inputs: InputOptions,
) -> None:
    """Find how many components DATA supports, and fit that model.

    \b
    Example:
      mwdask select landscapes.mat --constraint nonneg --max-components 5 --out results
    \b
    From a folder of excitation-emission matrices with their blanks:
      mwdask select EEMs --blank blank --absorbance absorbance --raman-units \\
        --scatter nan --constraint nonneg --export openfluor --out results
    """
    from mwdask.cli._inputs import check_response, read_inputs
    from mwdask.cli._results import prepare_output, present_selection
    from mwdask.selection._select import select_components

    largest = parse_components(max_components, "--max-components")
    segments = parse_cv(cv)
    limit_options = LimitOptions.of(limits, segments, groups, output.out)
    mark_in_use(store)
    with notices() as notes:
        data = read_inputs(inputs, settings.sample_dim, settings.classifies)
        model = preprocessing.before(build_model(settings, data.samples.X.dims))
        check_response(model, data.y)
        prepare_output(output, model, data)
        with cluster.connect() as client:
            selection = select_components(
                model,
                data.samples.X,
                data.y,
                max_components=largest,
                cv=segments,
                groups=groups,
                rule=rule,
                client=client,
                store=store,
            )
            learnt = limit_options.learn(selection.model, data, client)
        present_selection(output, selection, data, notes, learnt)
