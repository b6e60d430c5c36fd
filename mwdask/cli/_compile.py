"""`mwdask compile`."""

import click

from mwdask._errors import collect_warnings
from mwdask.cli._console import say


@click.command()
def compile() -> None:
    """Compile all the kernels now, so that no later command or worker has to.

    Run it once after installing, such as in the build of a container or before starting a cluster. The results are
    kept beside the package, or in NUMBA_CACHE_DIR, and serve machines with the same processor.

    \b
    Example:
      mwdask compile
    """
    from mwdask.cli._small_fits import SMALL_FITS

    for number, (name, fit) in enumerate(SMALL_FITS.items(), 1):
        say(f"{number} of {len(SMALL_FITS)}: {name}")
        with collect_warnings():
            fit()
    click.echo("All the kernels are compiled.")
