"""How many compounds are in a set of fluorescence landscapes, and what are their spectra?

    python examples/fluorescence.py [FILE] [--out DIR]

Without a file it uses the four-way kinetic data of Nikolajsen, Booksh, Hansen and Bro (2003).
"""

import argparse
from pathlib import Path

import mwdask as mw
from mwdask.cli import main

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--out", type=Path, default=Path("output/demo"))
arguments = parser.parse_args()

source = arguments.file
if source is None:
    arguments.out.mkdir(parents=True, exist_ok=True)
    source = arguments.out / "kinetic.nc"
    mw.datasets.kinetic(outliers=True).to_netcdf(source, engine="scipy")

main(["analyse", str(source), "--out", str(arguments.out)])
