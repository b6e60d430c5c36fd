"""The `mwdask` command: finds the subcommands, and turns failures into one line."""

import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from mwdask._errors import InputError
from mwdask._version import __version__
from mwdask.cli._console import say

_COMMANDS = (
    "analyse",
    "screen",
    "indices",
    "select",
    "fit",
    "search",
    "pcv",
    "predict",
    "monitor",
    "convert",
    "info",
    "compile",
)  # in the order of the help
_EXIT_BAD_INPUT = 2
_EXIT_INTERRUPTED = 130  # as a shell reports Ctrl-C

# Most objects come from imports and live to the end, so collecting them is wasted time.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


class _Commands(click.Group):
    """Imports each command when it is asked for: `fit` is the function of that name in the module `_fit`."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return getattr(import_module(f"mwdask.cli._{cmd_name}"), cmd_name)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="mwdask")
def commands() -> None:
    """Fast, validated multiway analysis.

    \b
    Example:
      mwdask analyse landscapes.mat --out results
    """


def start() -> NoReturn:
    """The installed command: `main`, in a process that does nothing else."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        main()
    finally:
        gc.freeze()  # spares the collection at exit


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command. Bad input exits with 2, and Ctrl-C with 130."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a label may not exist in the console's code page
    try:
        sys.exit(commands.main(arguments, "mwdask", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(_EXIT_BAD_INPUT)
    except click.Abort:
        say("interrupted")
        sys.exit(_EXIT_INTERRUPTED)
    except click.ClickException as error:
        message = error.format_message()
    except (InputError, OSError) as error:
        message = str(error)
    except MemoryError:
        message = "not enough memory: store the data as zarr with `mwdask convert`, and give that store"
    say("error: " + " ".join(message.split()))
    sys.exit(_EXIT_BAD_INPUT)
