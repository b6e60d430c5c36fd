"""`mwdask analyse`."""

from pathlib import Path

import click

from mwdask.cli._console import notices
from mwdask.cli._files import mark_in_use
from mwdask.cli._models import ModelOptions, build_model, model_options
from mwdask.cli._options import (
    ClusterOptions,
    InputOptions,
    OutputOptions,
    ScreeningOptions,
    cluster_options,
    input_options,
    output_options,
    screening_options,
    store_option,
)
from mwdask.cli._parse import parse_components


@click.command()
@model_options
@click.option("--max-components", metavar="N", help="The most to choose.  [default: until the evidence falls off]")
@screening_options
@store_option
@output_options
@cluster_options
@input_options
def analyse(
    settings: ModelOptions,
    max_components: str | None,
    screening: ScreeningOptions,
    store: Path | None,
    output: OutputOptions,
    cluster: ClusterOptions,
    inputs: InputOptions,
) -> None:
    """Screen and prepare DATA, choose the number of components, and fit that model.

    Without any option of the model it is PARAFAC, non-negative if the data are.

    \b
    Example, from a folder of excitation-emission matrices with their blanks:
      mwdask analyse EEMs --blank blank --absorbance absorbance --raman-units --export csv --out results
    """
    from mwdask.cli._inputs import check_response, read_inputs
    from mwdask.cli._results import prepare_output, present_selection
    from mwdask.selection._analyse import analyse as analyse_array

    largest = parse_components(max_components, "--max-components")
    mark_in_use(store)
    with notices() as notes:
        data = read_inputs(inputs, settings.sample_dim)
        X = data.samples.X
        model = build_model(settings, X.dims)
        check_response(model, data.y)
        prepare_output(output, model, data)
        with cluster.connect() as client:
            result = analyse_array(
                X,
                model if settings.describes_a_model else None,
                max_components=largest,
                skip=screening.skip,
                keep=screening.kept_labels(X.get_index(data.samples.sample_dim)),
                client=client,
                store=store,
            )
        present_selection(output, result, data, notes)
