"""The report: one HTML file with its styles and pictures inside it."""

import base64
import io
import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from modeshift.report.section import Chart, Section
from modeshift.report.wording import cell, heading
from modeshift.version import __version__

_MAX_ROWS = 400  # of a table; the CSV file and the workbook have the rest
_CHART_WIDTH_INCHES = 8
_BITMAP_DPI = 130  # for the parts of a chart that are not drawn as vectors
_NO_METADATA = dict.fromkeys(["Date", "Creator", "Format", "Type"])  # so that the same result gives the same file
_STYLE: Any = {
    "text.parse_math": False,  # a user's dollar signs are not mathematics
    "text.usetex": False,
    "svg.fonttype": "none",  # the browser draws the text, and so has every script
    "svg.hashsalt": "modeshift",  # or the ids in a picture would be random
    "font.family": "sans-serif",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
}


@dataclass(frozen=True, eq=False)
class Page:
    """All that the template report.html.j2 shows. Each field is as in `Result`."""

    title: str
    description: str | None
    findings: Sequence[str]
    failures: Sequence[str]
    warnings: Sequence[str]
    sections: Sequence[Section]
    overrides: Mapping[str, Any]
    study_text: str | None
    currency: str

    def render(self) -> str:
        """The page as HTML, with every text escaped."""
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.globals.update(picture=_picture, heading=heading, cell=cell, max_rows=_MAX_ROWS)
        template = resources.files("modeshift.report").joinpath("report.html.j2").read_text(encoding="utf-8")
        return environment.from_string(template).render(page=self, version=__version__)


def _picture(chart: Chart) -> str:
    """Draw a chart, and give it as the data URL of an SVG image."""
    # matplotlib's fonts only measure the text, so it is no fault that they lack a user's script.
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((_CHART_WIDTH_INCHES, chart.height), layout="constrained")
        chart.draw(figure.subplots())
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=_BITMAP_DPI, metadata=_NO_METADATA)
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
