"""The argument DATA, and the options that say how to read it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mwdask._options import set_options
from mwdask.cli._files import Source, mark_in_use
from mwdask.cli._option_groups import option_group

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class DataOptions:
    """A file or a folder, and how to read it. The fields are as the user typed them."""

    path: Path | str
    variable: str | None = None
    dims: str | None = None
    layout: str | None = None
    header: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    excitation: str | None = None
    load_limit: str | None = None
    interpolate: bool = False

    def read(self, *, lazy: bool = False) -> xr.DataArray:
        """The labelled array. Any `load_limit` holds from then on, until the command ends."""
        from mwdask.io._read import read

        mark_in_use(self.path)
        if self.load_limit is not None:
            click.get_current_context().with_resource(set_options(load_limit=self.load_limit))
        dims = None
        if self.dims is not None:
            dims = [dim.strip() for dim in self.dims.split(",")]
        return read(
            self.path,
            self.variable,
            dims,
            lazy=lazy,
            layout=self.layout,
            header=self.header,
            delimiter=self.delimiter,
            decimal=self.decimal,
            encoding=self.encoding,
            excitation=self.excitation,
            interpolate=self.interpolate,
        )

    def is_at(self, path: Path | str) -> bool:
        return Path(self.path).resolve() == Path(path).resolve()

    def for_other_file(self, path: Path | str) -> DataOptions:
        """Only those options that hold for every text file of a command."""
        return DataOptions(path, delimiter=self.delimiter, decimal=self.decimal, encoding=self.encoding)

    def for_measurements(self, path: str) -> DataOptions:
        """For spectra or factors that go with the samples. They too may have been measured on different grids."""
        return replace(self.for_other_file(path), interpolate=self.interpolate)


data_options = option_group(
    "source",
    DataOptions,
    click.argument("path", metavar="DATA", type=Source()),
    click.option("--variable", metavar="NAME", help="The array, sheet or column to read, where there are several."),
    click.option("--dims", metavar="A,B,C", help="Names for the dims, in the order of the array."),
    click.option("--layout", metavar="NAME", help="Of a table: long, wide, plain, emission-rows, excitation-rows."),
    click.option("--header", type=int, metavar="LINE", help="The line of a table's header, or 0 for none."),
    click.option("--delimiter", metavar="CHAR", help="Of a table: one character, 'tab' or 'space'."),
    click.option("--decimal", metavar="CHAR", help="The decimal sign of a table."),
    click.option("--encoding", metavar="NAME", help="Of a text file, such as cp1251."),
    click.option("--excitation", metavar="FIRST:LAST:STEP", help="Wavelengths, for exports that lack them."),
    click.option("--load-limit", metavar="SIZE", help="Load a zarr store below this size.  [default: 500MB]"),
    click.option("--interpolate", is_flag=True, help="Bring samples on different grids to a common one."),
)
