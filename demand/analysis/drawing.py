"""Drawing the tables of a fit on matplotlib axes. matplotlib is imported only when new axes are needed."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demand.analysis.tastes import WeightedValues
from demand.specification.mixture import MEDIAN
from demand.specification.segmentation import EVERYONE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE_INCHES = (6.4, 4.0)
_ROW_INCHES = 0.35
_MARGIN_INCHES = 1.1
_GUIDE: dict[str, Any] = {"color": "0.3", "linewidth": 0.8}
_HISTOGRAM_BINS = 30
_HISTOGRAM_RANGE = [0.01, 0.99]  # a lognormal's far tail would squeeze the rest into one bin


def _axes(given: "Axes | None", height: float = _SIZE_INCHES[1]) -> "Axes":
    if given is not None:
        return given
    from matplotlib import pyplot

    _, axes = pyplot.subplots(figsize=(_SIZE_INCHES[0], height), layout="constrained")
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _label(axes: "Axes", x: str, y: str, lines: Mapping[str, Any] | None = None) -> None:
    """Name the axes and any lines. A user's dollar signs are not mathematics."""
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    if lines:
        legend = axes.legend(list(lines.values()), ["-"] * len(lines), frameon=False)
        for text, name in zip(legend.get_texts(), lines, strict=True):  # matplotlib may skip a name like "_bus"
            text.set(text=name, parse_math=False)


def _row_name(levels: Mapping[Any, Any]) -> str:
    """As in "b_time", or "income = 20, segment = old"."""
    return ", ".join(
        str(value) if level == "parameter" or value in (EVERYONE, MEDIAN) else f"{level} = {value}"
        for level, value in levels.items()
    )


def intervals(table: pd.DataFrame, unit: str, given: "Axes | None", separate_scales: bool = False) -> "Axes":
    """Each row's `estimate`, on a line from its `lower` to its `upper` that is grey if it holds 0."""
    axes = _axes(given, _MARGIN_INCHES + _ROW_INCHES * len(table))
    ends = table[["estimate", "lower", "upper"]]
    drawn = ends.div(ends.abs().max(axis=1).replace(0, 1), axis=0) if separate_scales else ends
    rows = np.arange(len(table))
    colours = np.where(table["lower"] * table["upper"] > 0, "C0", "0.5").tolist()
    axes.hlines(rows, drawn["lower"], drawn["upper"], colors=colours, linewidth=2)
    axes.scatter(drawn["estimate"], rows, color=colours, zorder=3, s=22)
    for row, position, estimate in zip(rows, drawn["estimate"], table["estimate"], strict=True):
        axes.annotate(f"{estimate:.3g}", (position, row), (0, 5), textcoords="offset points", ha="center", fontsize=8)
    axes.axvline(0, **_GUIDE)
    if separate_scales:
        axes.set_xticks([0])
    labels = [_row_name(row) for row in table.index.to_frame().to_dict("records")]
    axes.set_yticks(rows, labels, parse_math=False)
    axes.set_ylim(len(table) - 0.5, -0.8)
    _label(axes, unit, "")
    return axes


def calibration(points: pd.DataFrame, given: "Axes | None") -> "Axes":
    """Each alternative's `observed` shares against those `predicted`."""
    axes = _axes(given)
    lines = {}
    for name, rows in points.groupby("alternative", sort=False):
        [lines[str(name)]] = axes.plot(rows["predicted"], rows["observed"], marker="o", markersize=4)
    axes.axline((0, 0), slope=1, linestyle="--", **_GUIDE)
    _label(axes, "Predicted probability, out of sample", "Observed share", lines)
    return axes


def shares(table: pd.DataFrame, column: str, given: "Axes | None") -> "Axes":
    """A line for each alternative's shares, against the table's index."""
    axes = _axes(given)
    lines = {str(name): axes.plot(table.index, values)[0] for name, values in table.items()}
    axes.set_ylim(bottom=0)
    _label(axes, column, "Share", lines)
    return axes


def bands(table: pd.DataFrame, column: str, unit: str, given: "Axes | None") -> "Axes":
    """Estimates against one level of the index, within their intervals. The other levels tell the lines apart."""
    axes = _axes(given)
    others: Sequence[Any] = [name for name in table.index.names if name != column]
    lines = {}
    for key, rows in table.reset_index().sort_values(column, kind="stable").groupby(list(others), sort=False):
        name = _row_name(dict(zip(others, key, strict=True)))
        [lines[name]] = axes.plot(rows[column], rows["estimate"])
        axes.fill_between(rows[column], rows["lower"], rows["upper"], color=lines[name].get_color(), alpha=0.2, lw=0)
    _label(axes, column, unit, lines if len(lines) > 1 else None)
    return axes


def histogram(spread: WeightedValues, unit: str, given: "Axes | None") -> "Axes":
    """The middle of a distribution, with its median and any mean."""
    axes = _axes(given)
    low, high = spread.quantiles(_HISTOGRAM_RANGE)
    heights, edges = np.histogram(spread.values, _HISTOGRAM_BINS, (low, high), weights=spread.probabilities)
    axes.stairs(heights, edges, fill=True, alpha=0.6)
    summary = spread.summary()
    lines = {
        f"{name} {summary[name]:.3g}": axes.axvline(summary[name], linestyle=style, **_GUIDE)
        for name, style in (("median", "-"), ("mean", "--"))
        if np.isfinite(summary[name])
    }
    _label(axes, f"{unit}, 1st to 99th percentile", "Share of the sample", lines)
    return axes
