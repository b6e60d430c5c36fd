"""Put the contents of a report into one HTML file, with its style and its scripts."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files

from jinja2 import Environment

from mwdask.report._packing import Figures


def page(**contents: object) -> str:
    """`contents` are the names that report.html uses. The page may run its own two scripts, and load nothing."""
    own = files(__package__)
    plotly = files("plotly").joinpath("package_data", "plotly.min.js")
    scripts = [plotly.read_text("utf-8"), own.joinpath("report.js").read_text("utf-8")]
    hashes = [b64encode(sha256(script.encode()).digest()).decode() for script in scripts]
    template = Environment(autoescape=True, trim_blocks=True).from_string(
        own.joinpath("report.html").read_text("utf-8")
    )
    return template.render(
        figures=Figures(),
        style=own.joinpath("report.css").read_text("utf-8"),
        scripts=scripts,
        script_hashes=" ".join(f"'sha256-{digest}'" for digest in hashes),
        **contents,
    )
