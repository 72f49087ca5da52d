"""The kinds of chart. Each is only a recipe until a report is drawn, so matplotlib is not imported here."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from modeshift.report.section import Chart
from modeshift.report.wording import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777", "#F0E442")  # Okabe and Ito
INK = "#333333"
MOST_ROWS = 40


def label(value: object) -> str:
    text = " → ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return text if len(text) <= 40 else f"{text[:39]}…"


def row_labels(axes: "Axes", index: Sequence[Any] | pd.Index) -> None:
    axes.set_yticks(range(len(index)), [label(value) for value in index])
    axes.set_ylim(len(index) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)


def legend(axes: "Axes", handles: Sequence[Any], names: Sequence[Any]) -> None:
    axes.legend(
        handles, [label(name) for name in names], loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False
    )


def _capped(title: str, frame: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    return (f"{title} (first {MOST_ROWS} of {len(frame):,})" if len(frame) > MOST_ROWS else title), frame.head(
        MOST_ROWS
    )


def bars(title: str, frame: pd.DataFrame, unit: str) -> Chart:
    """A group of bars for each row, with a bar for each column."""
    title, frame = _capped(title, frame)
    count = frame.shape[1]

    def draw(axes: "Axes") -> None:
        groups = []
        for column in range(count):
            values = frame.iloc[:, column].to_numpy(dtype=float)
            places = np.arange(len(frame)) + (column - (count - 1) / 2) * 0.8 / count
            groups.append(axes.barh(places, np.nan_to_num(values), 0.75 / count, color=COLOURS[column % len(COLOURS)]))
            axes.bar_label(groups[-1], [number(round(value, 6), 3) for value in values], padding=3, fontsize=8)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.use_sticky_edges = bool((frame.fillna(0) >= 0).all().all())
        axes.margins(x=0.1)
        axes.set_xlabel(unit)
        row_labels(axes, frame.index)
        if count > 1:
            legend(axes, groups, list(frame.columns))

    return Chart(title, draw, 0.9 + 0.25 * (count > 1) + len(frame) * (0.14 + 0.16 * count))


def intervals(title: str, frame: pd.DataFrame, unit: str, own_scales: bool = False) -> Chart:
    """Each row's `estimate`, `lower` and `upper`. With `own_scales`, rows share only their zero."""
    title, frame = _capped(title, frame.dropna(subset=["lower", "upper"]))

    def draw(axes: "Axes") -> None:
        scale = frame[["lower", "upper"]].abs().max(axis=1).clip(lower=1e-300) if own_scales else 1.0
        rows = np.arange(len(frame))
        colours = np.where(frame["lower"] * frame["upper"] > 0, COLOURS[0], COLOURS[6]).tolist()
        axes.hlines(rows, frame["lower"] / scale, frame["upper"] / scale, colors=colours, linewidth=2)
        axes.scatter(frame["estimate"] / scale, rows, color=colours, zorder=3, s=22)
        for row, place, value in zip(rows, frame["estimate"] / scale, frame["estimate"], strict=True):
            axes.annotate(number(value, 3), (place, row), (0, 5), textcoords="offset points", ha="center", fontsize=8)
        axes.axvline(0, color=INK, linewidth=0.8)
        if own_scales:
            axes.set_xticks([0])
        axes.set_xlabel(unit)
        row_labels(axes, frame.index)

    return Chart(title, draw, 0.9 + 0.34 * len(frame))


def tornado(title: str, frame: pd.DataFrame, centre: float, unit: str) -> Chart:
    """Each row's two columns, at the low and the high end of an input, as bars from the centre."""
    title, frame = _capped(title, frame)

    def draw(axes: "Axes") -> None:
        rows = np.arange(len(frame))
        sides = [
            axes.barh(rows, frame.iloc[:, side] - centre, 0.6, centre, color=COLOURS[1 - side]) for side in range(2)
        ]
        axes.use_sticky_edges = False
        axes.axvline(centre, color=INK, linewidth=0.8)
        axes.set_xlabel(unit)
        row_labels(axes, frame.index)
        legend(axes, sides, ["at its low end", "at its high end"])

    return Chart(title, draw, 1.2 + 0.28 * len(frame))


def lines(
    title: str,
    series: "dict[str, pd.Series[float]]",
    x: str,
    y: str,
    *,
    log: str = "",
    guide: tuple[str, float] | None = None,
) -> Chart:
    """`log` names the axes that are logarithmic. `guide` is an axis and a value to mark on it, or ("diagonal", 0)."""

    def draw(axes: "Axes") -> None:
        from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

        drawn = [
            axes.plot(values.index, values.to_numpy(), marker="o", markersize=3, color=COLOURS[n % len(COLOURS)])[0]
            for n, values in enumerate(series.values())
        ]
        if all(pd.api.types.is_integer_dtype(values.index) for values in series.values()):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        for name in log:
            axes.set(**{f"{name}scale": "log"})
            getattr(axes, f"{name}axis").set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            getattr(axes, f"{name}axis").set_minor_formatter(NullFormatter())
        if guide:
            style: dict[str, Any] = {"color": INK, "linewidth": 0.8, "linestyle": "--"}
            marks = {
                "x": axes.axvline,
                "y": axes.axhline,
                "diagonal": lambda at, **k: axes.axline((at, at), slope=1, **k),
            }
            marks[guide[0]](guide[1], **style)  # type: ignore[operator]
        axes.set(xlabel=x, ylabel=y)
        if len(series) > 1:
            legend(axes, drawn, list(series))

    return Chart(title, draw, 2.8)


def scatter(title: str, across: "pd.Series[float]", up: "pd.Series[float]", x: str, y: str) -> Chart:
    def draw(axes: "Axes") -> None:
        axes.scatter(
            across,
            up,
            s=6 if len(up) > 100 else 20,
            alpha=0.4 if len(up) > 100 else 0.8,
            color=COLOURS[0],
            linewidths=0,
            rasterized=len(up) > 500,
        )
        if up.min() < 0 < up.max():
            axes.axhline(0, color=INK, linewidth=0.8)
        axes.set(xlabel=x, ylabel=y)

    return Chart(title, draw)


def matrix(title: str, shares: pd.DataFrame, x: str, y: str) -> Chart:
    """Shares from 0 to 1, shaded; a missing one is left blank."""

    def draw(axes: "Axes") -> None:
        percent = 100 * shares.to_numpy(dtype=float)
        top = max(float(np.nanmax(percent)), 1.0)
        image = axes.imshow(percent, cmap="Oranges", vmin=0, vmax=top, aspect="auto", interpolation="nearest")
        axes.figure.colorbar(image, ax=axes, label="%")
        for (row, column), value in np.ndenumerate(percent) if max(percent.shape) <= 24 else ():
            if np.isfinite(value):
                colour = "white" if value > 0.6 * top else INK
                axes.text(column, row, f"{value:.0f}", ha="center", va="center", fontsize=7, color=colour)
        names = [label(name) for name in shares.columns]
        axes.set_xticks(range(len(names)), names, rotation=90 if sum(map(len, names)) > 60 else 0)
        row_labels(axes, shares.index)
        axes.grid(visible=False)
        axes.set(xlabel=x, ylabel=y)

    return Chart(title, draw, min(1.3 + 0.24 * len(shares), 12))


def pulse(title: str, routes: pd.DataFrame) -> Chart:
    """Departures of each timed route, from its `headway_min`, `slack_min` and any `offset_min`."""
    title, routes = _capped(title, routes)

    def draw(axes: "Axes") -> None:
        span = min(2 * routes["headway_min"].max(), 180)
        for row, (_, route) in enumerate(routes.iterrows()):
            leaves = np.arange(route.get("offset_min", 0.0) % route["headway_min"], span + 1e-6, route["headway_min"])
            waits = axes.barh(
                [row] * len(leaves), route["slack_min"], 0.5, leaves - route["slack_min"], color=COLOURS[1]
            )
            marks = axes.scatter(leaves, [row] * len(leaves), marker=">", color=COLOURS[0], zorder=3, s=26)
        axes.use_sticky_edges = False
        axes.set_xlabel("minutes after a pulse")
        row_labels(axes, routes.index)
        legend(axes, [waits, marks], ["slack", "departure"])

    return Chart(title, draw, 1.2 + 0.26 * len(routes))
