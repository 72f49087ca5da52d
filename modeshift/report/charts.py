"""The kinds of chart. Each is only a recipe until a report is drawn, so matplotlib is not imported here.

Heights are in inches. A chart with a row for each item is as high as its axis and legend, plus so much for each row.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from modeshift.report.section import Chart
from modeshift.rounding import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with colour blindness can tell apart, with grey in place of its black.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
GREY = "#777777"
COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", "#D55E00", GREY, "#F0E442")
INK = "#333333"

MAX_ROWS = 40  # of a chart with a row for each item; its table has the rest
RULE_STYLE: dict[str, Any] = {"color": INK, "linewidth": 0.8}  # of a line that marks a value, such as zero
GUIDE_STYLE: dict[str, Any] = RULE_STYLE | {"linestyle": "--"}

_MAX_LABEL_LENGTH = 40
_MAX_LEVEL_LABELS_LENGTH = 60  # characters that fit side by side along the x axis
_MAX_ANNOTATED_CELLS = 24  # along a side of a matrix; in a larger one, figures would not fit
_DARK_SHADE = 0.6  # of the darkest; above it, figures are white
_CROWDED_POINTS = 100  # more are drawn small and faint
_MAX_VECTOR_POINTS = 500  # more are drawn as a bitmap, to keep the report small
_MAX_PULSE_SPAN_MIN = 180


def label(value: object) -> str:
    """Short text for a name, or for a pair such as an origin and a destination."""
    text = " → ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return text if len(text) <= _MAX_LABEL_LENGTH else f"{text[: _MAX_LABEL_LENGTH - 1]}…"


def label_rotation(names: Sequence[str]) -> int:
    """Degrees by which to turn the labels of the x axis, so that they do not overlap."""
    return 90 if sum(map(len, names)) > _MAX_LEVEL_LABELS_LENGTH else 0


def row_labels(axes: "Axes", index: Sequence[Any] | pd.Index) -> None:
    """Name the rows of a chart, with the first at the top."""
    axes.set_yticks(range(len(index)), [label(value) for value in index])
    axes.set_ylim(len(index) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)


def legend(axes: "Axes", handles: Sequence[Any], names: Sequence[Any]) -> None:
    """Put a legend above a chart."""
    labels = [label(name) for name in names]
    axes.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)


def _colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def _capped(title: str, frame: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """The rows that fit in a chart, and a title that says if any were left out."""
    if len(frame) > MAX_ROWS:
        title = f"{title} (first {MAX_ROWS} of {len(frame):,})"
    return title, frame.head(MAX_ROWS)


def bars(title: str, frame: pd.DataFrame, unit: str) -> Chart:
    """A group of bars for each row, with a bar for each column. `unit` labels their axis."""
    title, frame = _capped(title, frame)
    bars_per_group = frame.shape[1]
    has_legend = bars_per_group > 1

    def draw(axes: "Axes") -> None:
        handles = []
        for column in range(bars_per_group):
            values = frame.iloc[:, column].to_numpy(dtype=float)
            from_middle = column - (bars_per_group - 1) / 2
            positions = np.arange(len(frame)) + from_middle * 0.8 / bars_per_group
            drawn = axes.barh(positions, np.nan_to_num(values), height=0.75 / bars_per_group, color=_colour(column))
            figures = [number(round(value, 6), digits=3) for value in values]  # rounded, so that noise shows as 0
            axes.bar_label(drawn, figures, padding=3, fontsize=8)
            handles.append(drawn)
        axes.axvline(0, **RULE_STYLE)
        axes.use_sticky_edges = bool((frame.fillna(0) >= 0).all().all())  # no margin left of 0 unless a bar is there
        axes.margins(x=0.1)
        axes.set_xlabel(unit)
        row_labels(axes, frame.index)
        if has_legend:
            legend(axes, handles, list(frame.columns))

    margin = 1.15 if has_legend else 0.9
    return Chart(title, draw, height=margin + len(frame) * (0.14 + 0.16 * bars_per_group))


def intervals(title: str, frame: pd.DataFrame, unit: str, separate_scales: bool = False) -> Chart:
    """Each row's `estimate`, on a line from its `lower` to its `upper` that is grey if it includes zero.

    With `separate_scales`, for rows in different units, each is scaled to the chart's width and they share only zero.
    """
    title, frame = _capped(title, frame.dropna(subset=["lower", "upper"]))

    def draw(axes: "Axes") -> None:
        scale = frame[["lower", "upper"]].abs().max(axis=1).replace(0, 1) if separate_scales else 1.0
        rows = np.arange(len(frame))
        excludes_zero = frame["lower"] * frame["upper"] > 0
        colours = np.where(excludes_zero, BLUE, GREY).tolist()
        positions = frame["estimate"] / scale
        axes.hlines(rows, frame["lower"] / scale, frame["upper"] / scale, colors=colours, linewidth=2)
        axes.scatter(positions, rows, color=colours, zorder=3, s=22)
        for row, position, estimate in zip(rows, positions, frame["estimate"], strict=True):
            figure = number(estimate, digits=3)
            axes.annotate(figure, (position, row), xytext=(0, 5), textcoords="offset points", ha="center", fontsize=8)
        axes.axvline(0, **RULE_STYLE)
        if separate_scales:
            axes.set_xticks([0])
        axes.set_xlabel(unit)
        row_labels(axes, frame.index)

    return Chart(title, draw, height=0.9 + 0.34 * len(frame))


def tornado(title: str, frame: pd.DataFrame, centre: float, unit: str) -> Chart:
    """Bars from `centre` to each row's two columns: the outcome at the low and at the high end of one input."""
    title, frame = _capped(title, frame)

    def draw(axes: "Axes") -> None:
        rows = np.arange(len(frame))
        at_low = axes.barh(rows, frame.iloc[:, 0] - centre, height=0.6, left=centre, color=ORANGE)
        at_high = axes.barh(rows, frame.iloc[:, 1] - centre, height=0.6, left=centre, color=BLUE)
        for row, end in np.argwhere(frame.iloc[:, :2].isna().to_numpy()):
            words, side = ("low end failed ", "right") if end == 0 else (" high end failed", "left")
            axes.text(centre, row, words, ha=side, va="center", fontsize=8, color=INK)
        axes.use_sticky_edges = False
        axes.axvline(centre, **RULE_STYLE)
        axes.set_xlabel(unit)
        row_labels(axes, frame.index)
        legend(axes, [at_low, at_high], ["at its low end", "at its high end"])

    return Chart(title, draw, height=1.2 + 0.28 * len(frame))


def lines(
    title: str,
    series: "dict[str, pd.Series[float]]",
    x: str,
    y: str,
    *,
    log: str = "",
    guide: tuple[str, float] | None = None,
) -> Chart:
    """A line for each series, against its index.

    Args:
        title: The caption.
        series: The lines, by their names in the legend.
        x: The label of the x axis.
        y: The label of the y axis.
        log: The axes that are logarithmic: "x", "y" or "xy".
        guide: A dashed line: ("x", value) or ("y", value) marks a value on that axis, and ("diagonal", 0) is y = x.

    Returns:
        The chart.
    """

    def draw(axes: "Axes") -> None:
        from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

        handles = []
        for position, values in enumerate(series.values()):
            handles += axes.plot(values.index, values.to_numpy(), marker="o", markersize=3, color=_colour(position))
        if all(pd.api.types.is_integer_dtype(values.index) for values in series.values()):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        for name, axis, set_scale in (("x", axes.xaxis, axes.set_xscale), ("y", axes.yaxis, axes.set_yscale)):
            if name in log:
                set_scale("log")
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.set_minor_formatter(NullFormatter())
        if guide:
            _draw_guide(axes, *guide)
        axes.set(xlabel=x, ylabel=y)
        if len(series) > 1:
            legend(axes, handles, list(series))

    return Chart(title, draw, height=2.8)


def _draw_guide(axes: "Axes", kind: str, value: float) -> None:
    if kind == "x":
        axes.axvline(value, **GUIDE_STYLE)
    elif kind == "y":
        axes.axhline(value, **GUIDE_STYLE)
    else:
        axes.axline((value, value), slope=1, **GUIDE_STYLE)


def scatter(title: str, x_values: "pd.Series[float]", y_values: "pd.Series[float]", x: str, y: str) -> Chart:
    """A point for each pair of values. `x` and `y` label the axes."""

    def draw(axes: "Axes") -> None:
        crowded = len(y_values) > _CROWDED_POINTS
        axes.scatter(
            x_values,
            y_values,
            s=6 if crowded else 20,
            alpha=0.4 if crowded else 0.8,
            color=BLUE,
            linewidths=0,
            rasterized=len(y_values) > _MAX_VECTOR_POINTS,
        )
        if y_values.min() < 0 < y_values.max():
            axes.axhline(0, **RULE_STYLE)
        axes.set(xlabel=x, ylabel=y)

    return Chart(title, draw)


def matrix(title: str, shares: pd.DataFrame, x: str, y: str) -> Chart:
    """A heat map of shares from 0 to 1; a missing one is left blank. `x` labels the columns, and `y` the rows."""

    def draw(axes: "Axes") -> None:
        percent = 100 * shares.to_numpy(dtype=float)
        darkest = max(float(np.nanmax(percent)), 1.0)
        image = axes.imshow(percent, cmap="Oranges", vmin=0, vmax=darkest, aspect="auto", interpolation="nearest")
        axes.figure.colorbar(image, ax=axes, label="%")
        if max(percent.shape) <= _MAX_ANNOTATED_CELLS:
            for (row, column), value in np.ndenumerate(percent):
                if np.isfinite(value):
                    colour = "white" if value > _DARK_SHADE * darkest else INK
                    axes.text(column, row, f"{value:.0f}", ha="center", va="center", fontsize=7, color=colour)
        names = [label(name) for name in shares.columns]
        axes.set_xticks(range(len(names)), names, rotation=label_rotation(names))
        row_labels(axes, shares.index)
        axes.grid(visible=False)
        axes.set(xlabel=x, ylabel=y)

    return Chart(title, draw, height=min(1.3 + 0.24 * len(shares), 12))


def pulse(title: str, routes: pd.DataFrame) -> Chart:
    """Each timed route's departures, over two of the longest headways, with its slack before each.

    `routes` has the columns `headway_min` and `slack_min`, and may have `offset_min`.
    """
    title, routes = _capped(title, routes)

    def draw(axes: "Axes") -> None:
        span_min = min(2 * routes["headway_min"].max(), _MAX_PULSE_SPAN_MIN)
        for row, (_, route) in enumerate(routes.iterrows()):
            headway, slack = route["headway_min"], route["slack_min"]
            first = route.get("offset_min", 0.0) % headway
            departures = np.arange(first, span_min + 1e-6, headway)  # with one that falls on the very end
            rows = [row] * len(departures)
            slack_bars = axes.barh(rows, slack, height=0.5, left=departures - slack, color=ORANGE)
            departure_marks = axes.scatter(departures, rows, marker=">", color=BLUE, zorder=3, s=26)
        axes.use_sticky_edges = False
        axes.set_xlabel("minutes after a pulse")
        row_labels(axes, routes.index)
        legend(axes, [slack_bars, departure_marks], ["slack", "departure"])

    return Chart(title, draw, height=1.2 + 0.26 * len(routes))
