"""A Sphinx extension that runs the Python blocks of each page, and shows what they print, draw and write.

The pages stay plain Markdown, and all of them share one process, so the kernels are loaded once. An error in a block
fails the build. Each page runs in a folder of its own, which holds the files that the pages speak of.
"""

import contextlib
import io
import re
import shutil
import tempfile
import textwrap
import warnings
from itertools import count
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib import pyplot
from users_files import write_users_files

import mwdask as mw

BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RESULTS = "_results"  # the folder beside the pages
STYLE = {
    "savefig.bbox": "tight",
    "figure.figsize": (6.4, 3.4),
    "savefig.dpi": 150,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
WIDTH = 110  # of a printed table, in letters
PROSE_WIDTH = 88
PIXELS_AN_INCH = 90  # on the page


def run(code, page, names):
    """What the code prints, with mwdask's warnings before it."""
    printed = io.StringIO()
    tables = pd.option_context("display.width", WIDTH, "display.max_columns", None, "display.max_colwidth", WIDTH)
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(printed), tables:
        warnings.simplefilter("always", mw.MwdaskWarning)
        exec(compile(code, page, "exec"), names)
    notes = [
        f"{note.category.__name__}: {note.message}" for note in caught if issubclass(note.category, mw.MwdaskWarning)
    ]
    lines = [*dict.fromkeys(notes), *printed.getvalue().splitlines()]
    return "\n".join(line if "  " in line else textwrap.fill(line, PROSE_WIDTH) for line in lines)  # tables stay whole


def with_results(text, page, results):
    names = {}
    numbers = count(1)

    def add_results(block):
        earlier_reports = set(Path().glob("*.html"))
        printed = run(block[1], page, names)
        parts = [block[0]]
        if printed:
            parts.append(f"```{{code-block}} text\n:class: output\n\n{printed}\n```")
        for figure in map(pyplot.figure, pyplot.get_fignums()):
            name = f"{page}-{next(numbers)}.png"
            figure.savefig(results / name)
            width = round(PIXELS_AN_INCH * figure.get_figwidth())
            parts.append(f"```{{image}} {RESULTS}/{name}\n:width: {width}px\n:alt: The figure of the code above\n```")
        pyplot.close("all")
        for report in sorted(set(Path().glob("*.html")) - earlier_reports):
            shutil.copy(report, results / f"{page}-{report.name}")
            parts.append(f"{{download}}`The report that this writes <{RESULTS}/{page}-{report.name}>`")
        return "\n\n".join(parts)

    return BLOCK.sub(add_results, text)


def on_source_read(app, page, source):
    if not BLOCK.search(source[0]):
        return
    results = Path(app.srcdir) / RESULTS
    results.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), matplotlib.rc_context(STYLE):
        write_users_files(Path(folder))
        source[0] = with_results(source[0], page, results)


def setup(app):
    matplotlib.use("agg")
    app.connect("source-read", on_source_read)
    return {"parallel_read_safe": False}
