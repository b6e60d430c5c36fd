"""`mwdask screen`."""

import click

from mwdask._errors import InputError
from mwdask.cli._console import notices, show
from mwdask.cli._options import InputOptions, ScreeningOptions, input_options, json_option, screening_options


@click.command()
@click.option("--sample-dim", metavar="DIM", help="The dim of the samples, if it is not the first.")
@screening_options
@json_option
@input_options
def screen(sample_dim: str | None, screening: ScreeningOptions, as_json: bool, inputs: InputOptions) -> None:
    """List what in DATA would mislead a model, and what to do about it.

    \b
    Example:
      mwdask screen EEMs --blank blank
    """
    from mwdask.cli._describe import describe_screening
    from mwdask.cli._inputs import read_inputs
    from mwdask.screening._screen import screen as screen_array

    if inputs.y is not None:
        raise InputError("screen does not use --y: leave it out")
    with notices() as notes:
        samples = read_inputs(inputs, sample_dim).samples
        keep = screening.kept_labels(samples.X.get_index(samples.sample_dim))
        result = screen_array(samples.X, sample_dim=samples.sample_dim, skip=screening.skip, keep=keep)
        show(describe_screening(result).with_warnings(notes), as_json)
