"""`mwdask fit`."""

import click

from mwdask._errors import InputError
from mwdask.cli._console import notices
from mwdask.cli._limits import LimitOptions, limits_option
from mwdask.cli._models import ModelOptions, build_model, components_option, model_options
from mwdask.cli._options import (
    ClusterOptions,
    InputOptions,
    OutputOptions,
    cluster_options,
    groups_option,
    input_options,
    output_options,
)
from mwdask.cli._parse import parse_cv
from mwdask.cli._preprocessing import PreprocessingOptions, preprocessing_options


@click.command()
@components_option
@model_options
@preprocessing_options
@limits_option
@click.option("--cv", metavar="N|loo|venetian:K", help="The segments from which the limits come.  [default: 10]")
@groups_option
@output_options
@cluster_options
@input_options
def fit(
    components: str | None,
    settings: ModelOptions,
    preprocessing: PreprocessingOptions,
    limits: bool | None,
    cv: str | None,
    groups: str | None,
    output: OutputOptions,
    cluster: ClusterOptions,
    inputs: InputOptions,
) -> None:
    """Fit one model to DATA.

    \b
    Example:
      mwdask fit landscapes.mat --components 3 --constraint nonneg --out results
    """
    if components is None:
        raise InputError("give the size of the model with --components, or let `mwdask select` choose it")

    from mwdask.cli._describe import describe_model
    from mwdask.cli._inputs import check_response, read_inputs
    from mwdask.cli._results import prepare_output, present

    if limits is None and (cv is not None or groups is not None):
        limits = True
    limit_options = LimitOptions.of(limits, parse_cv(cv), groups, output.out)
    with notices() as notes:
        data = read_inputs(inputs, settings.sample_dim, settings.classifies)
        model = preprocessing.before(build_model(settings, data.samples.X.dims, components))
        check_response(model, data.y)
        prepare_output(output, model, data)
        with cluster.connect() as client:
            model.fit(data.samples.X, data.y)
            learnt = limit_options.learn(model, data, client)
        model = data.samples.with_model(model)
        present(output, model, describe_model(model), data, notes, learnt)
