"""The report: one HTML file with its styles and pictures inside it."""

import base64
import io
import logging
import warnings
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from modeshift.report.result import plain
from modeshift.report.section import Chart, Exhibit
from modeshift.report.wording import cell, heading
from modeshift.version import __version__

if TYPE_CHECKING:
    from modeshift.report.result import Result

_MOST_ROWS = 400
_STYLE: Any = {
    "text.parse_math": False,  # a user's dollar signs are not mathematics
    "text.usetex": False,
    "svg.fonttype": "none",  # the browser draws the text, and so has every script
    "svg.hashsalt": "modeshift",
    "font.family": "sans-serif",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
}


def picture(chart: Chart) -> str:
    """As a data URL."""
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((8, chart.height), layout="constrained")
        chart.draw(figure.subplots())
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=130, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def _table(exhibit: Exhibit) -> dict[str, object]:
    headings, rows, numeric = exhibit.shown(_MOST_ROWS)
    return {"headings": headings, "rows": rows, "numeric": numeric, "more": len(exhibit.frame) - len(rows)}


def render(result: "Result") -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals.update(picture=picture, table=_table, heading=heading, cell=cell)
    template = resources.files("modeshift.report").joinpath("report.html.j2").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        result=result, version=__version__, overrides=plain(result.overrides)
    )
