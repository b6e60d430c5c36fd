"""Sphinx builds the manual: `make docs`."""

import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import mwdask

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "mwdask"
release = mwdask.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click", "run_blocks"]
smartquotes = False  # or the two dashes of an option would become one
default_role = "literal"
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator, TransformerMixin, RegressorMixin, ClassifierMixin, Exception",
}
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]

html_theme = "pydata_sphinx_theme"
html_title = "mwdask"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_sidebars = {"index": [], "installation": []}
html_context = {"default_mode": "light"}
html_show_copyright = False
html_show_sourcelink = False
html_math_renderer = "mathml"  # browsers draw it themselves, so the manual needs no network


def _is_sklearns_plumbing(app, what, name, member, skip, options):
    return skip or name.endswith("_request") or name in ("get_metadata_routing", "set_output")


def _write_formula(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def _examples_as_code(app, context, lines):
    """sphinx-click gives the examples of a command as lines that begin with a bar."""
    rewritten = []
    for line in lines:
        if line.startswith("|   "):
            rewritten.append(line[1:])
        elif line.startswith("| "):
            rewritten += ["", line[2:], "", ".. code-block:: text", ""] if line.endswith(":") else [line[2:]]
        else:
            rewritten.append(line)
    lines[:] = rewritten


def setup(app):
    app.connect("sphinx-click-process-description", _examples_as_code)
    app.connect("autodoc-skip-member", _is_sklearns_plumbing)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
