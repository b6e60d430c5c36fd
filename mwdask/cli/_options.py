"""The options of the commands that fit a model: what they read, where they run, and what they write."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mwdask._errors import InputError
from mwdask.cli._data import DataOptions, data_options
from mwdask.cli._files import LocalPath
from mwdask.cli._fluorescence import FluorescenceOptions, fluorescence_options
from mwdask.cli._option_groups import option_group

if TYPE_CHECKING:
    from distributed import Client

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result alone, as JSON.")
groups_option = click.option(
    "--groups", metavar="NAME", help="A coordinate of the samples. Each group is left out whole."
)
store_option = click.option("--store", type=LocalPath(), help="Keep finished fits here, and resume from them.")


@dataclass(frozen=True)
class InputOptions:
    """The responses, the corrections of the samples, and the file that holds the samples."""

    y: str | None
    y_variable: str | None
    response: tuple[str, ...]
    fluorescence: FluorescenceOptions
    source: DataOptions


input_options = option_group(
    "inputs",
    InputOptions,
    click.option("--y", metavar="FILE|NAME", help="The responses or classes: a file, or a variable or column of DATA."),
    click.option("--y-variable", metavar="NAME", help="The array or column of the --y file."),
    click.option("--response", multiple=True, metavar="LABEL", help="Predict only this response. Repeatable."),
    fluorescence_options,
    data_options,
)


@dataclass(frozen=True)
class ScreeningOptions:
    """What the user overrides of the screening."""

    skip: tuple[str, ...]
    keep: tuple[str, ...]

    def kept_labels(self, labels: Iterable[Hashable]) -> list[Hashable]:
        """The labels that ``--keep`` spells. An unknown one stays as it is, for screening to refuse."""
        by_text = {str(label): label for label in labels}
        return [by_text.get(text, text) for text in self.keep]


screening_options = option_group(
    "screening",
    ScreeningOptions,
    click.option(
        "--skip",
        multiple=True,
        metavar="CHECK",
        help="Leave out scatter, saturation, spikes, slices, blanks, outliers or sizes. Repeatable.",
    ),
    click.option("--keep", multiple=True, metavar="LABEL", help="Do not set this sample aside. Repeatable."),
)


@dataclass(frozen=True)
class ClusterOptions:
    """Where the fits run."""

    scheduler: str | None
    workers: int | None

    @contextmanager
    def connect(self) -> Iterator[Client | None]:
        """The client that the options ask for, or None for threads."""
        if self.scheduler is None and self.workers is None:
            yield None
            return
        if self.scheduler is not None and self.workers is not None:
            raise InputError("--scheduler joins a cluster and --workers starts one: give only one of them")

        from mwdask.runner._cluster import connect

        with connect(self.scheduler, self.workers) as client:
            yield client


cluster_options = option_group(
    "cluster",
    ClusterOptions,
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    click.option("--workers", type=click.IntRange(1), metavar="N", help="Run on N local worker processes."),
)


@dataclass(frozen=True)
class OutputOptions:
    """The folder for the results, the forms of any export, its validation, and how the result is printed."""

    out: Path | None
    export: tuple[str, ...]
    split_half: str | None
    as_json: bool


output_options = option_group(
    "output",
    OutputOptions,
    click.option("--out", type=LocalPath(file_okay=False), help="Write the model and a report here."),
    click.option(
        "--export",
        type=click.Choice(["csv", "xlsx", "openfluor"], case_sensitive=False),
        multiple=True,
        help="Also write the scores and loadings to --out in this form. Repeatable.",
    ),
    click.option(
        "--split-half",
        type=click.Choice(["S4C6T3", "S4C4T2"], case_sensitive=False),
        is_flag=False,
        flag_value="S4C6T3",
        metavar="[S4C6T3|S4C4T2]",
        help="Validate the model by this split-half analysis.  [without a name: S4C6T3]",
    ),
    json_option,
)
