"""`mwdask search`."""

from pathlib import Path

import click

from mwdask.cli._console import notices
from mwdask.cli._files import LocalPath, mark_in_use
from mwdask.cli._limits import LimitOptions, limits_option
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
from mwdask.cli._parse import parse_cv
from mwdask.cli._preprocessing import PreprocessingOptions, preprocessing_options


@click.command()
@click.option("--grid", type=LocalPath(), required=True, help="A TOML file with [model] and [grid].")
@click.option("--cv", metavar="N|loo|venetian:K", help="The segments, instead of the file's.  [default: 10]")
@preprocessing_options
@groups_option
@limits_option
@store_option
@output_options
@cluster_options
@input_options
def search(
    grid: Path,
    cv: str | None,
    preprocessing: PreprocessingOptions,
    groups: str | None,
    limits: bool | None,
    store: Path | None,
    output: OutputOptions,
    cluster: ClusterOptions,
    inputs: InputOptions,
) -> None:
    """Cross-validate a grid of settings on DATA, and fit the best.

    \b
    Example:
      mwdask search spectra.nc --y y --grid grid.toml --out results
    \b
    where grid.toml holds:
      cv = "venetian:4"
      [model]
      kind = "PLS"
      [grid]
      n_components = { from = 1, to = 10 }
      scale = [false, true]
    """
    from mwdask.cli._describe import describe_search
    from mwdask.cli._inputs import read_inputs
    from mwdask.cli._results import prepare_output, present
    from mwdask.cli._search_file import read_search
    from mwdask.selection._grid_search import GridSearch
    from mwdask.view._settings import is_classification

    mark_in_use(grid)
    mark_in_use(store)
    file = read_search(grid).after(preprocessing)
    segments = file.cv if cv is None else parse_cv(cv)
    limit_options = LimitOptions.of(limits, segments, groups, output.out)
    study = GridSearch(file.model, file.grid, cv=segments, store=None if store is None else str(store))
    sample_dim = None if study.sample_dim is None else str(study.sample_dim)
    with notices() as notes:
        data = read_inputs(inputs, sample_dim, is_classification(file.model))
        prepare_output(output, file.model, data, is_search=True)
        with cluster.connect() as client:
            study.set_params(client=client)
            study.fit(data.samples.X, data.y, groups=groups)
            learnt = limit_options.learn(study.best_estimator_, data, client)
        study.best_estimator_ = data.samples.with_model(study.best_estimator_)
        present(output, study, describe_search(study), data, notes, learnt)
