"""Charts that show where things are."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from modeshift.report.charts import (
    BLUE,
    COLOURS,
    GREEN,
    GUIDE_STYLE,
    MAX_ROWS,
    ORANGE,
    label,
    label_rotation,
    legend,
    row_labels,
)
from modeshift.report.section import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_NAMED_NODES = 40
_DARKEST_LOAD = 1.5  # volume over capacity
_LINE_SPACING = 0.004  # of the map's size, so that lines on one road lie side by side


def strip(
    title: str, terminals: Mapping[str, float], hubs: Sequence[float], groups: pd.DataFrame, lines: pd.DataFrame
) -> Chart:
    """A strip map of a freeway, with a row for each group of routes that run together.

    Args:
        title: The caption.
        terminals: Each terminal's position along the freeway, in km.
        hubs: The positions of the hubs, in km.
        groups: A row for each group, with its `headway_min`.
        lines: The groups' lines, indexed first by group, with `from_km` and `to_km`. One whose two ends are at the same
            place is a branch.

    Returns:
        The chart.
    """
    shown = groups.head(MAX_ROWS)
    if len(groups) > MAX_ROWS:
        title += f" (first {MAX_ROWS} groups)"

    def draw(axes: "Axes") -> None:
        handles: dict[str, Any] = {}
        for row, group in enumerate(shown.index):
            group_lines = lines.loc[group]
            on_freeway = group_lines[group_lines["from_km"] != group_lines["to_km"]]
            branches_km = group_lines["from_km"].drop(on_freeway.index)
            offsets = np.linspace(-0.3, 0.3, len(on_freeway)) if len(on_freeway) > 1 else 0
            kind, colour = ("direct", BLUE) if len(group_lines) == 1 else ("shared", GREEN)
            handles[kind] = axes.hlines(row + offsets, on_freeway["from_km"], on_freeway["to_km"], colour, linewidth=3)
            if len(branches_km):
                handles["branch"] = axes.scatter(branches_km, [row] * len(branches_km), s=30, c=ORANGE, zorder=3)
        for hub_km in hubs:
            handles["hub"] = axes.axvline(hub_km, **GUIDE_STYLE)
        names = [label(name) for name in terminals]
        axes.set_xticks(list(terminals.values()), names, rotation=label_rotation(list(terminals)))
        axes.set_xlabel("terminals, to scale")
        row_labels(axes, [f"{group}: every {headway:g} min" for group, headway in shown["headway_min"].items()])
        legend(axes, list(handles.values()), list(handles))

    return Chart(title, draw, height=1.4 + 0.28 * len(shown))


def network(title: str, places: pd.DataFrame, loads: "pd.Series[float]", lines: Mapping[str, Sequence[str]]) -> Chart:
    """A map of roads shaded by congestion, under as many transit lines as there are colours.

    Args:
        title: The caption.
        places: Each node's x and y, indexed by its name.
        loads: Each road's volume over capacity, indexed by the nodes at its two ends.
        lines: The nodes of each transit line, in order, by its name.

    Returns:
        The chart.
    """
    shown_lines = dict(list(lines.items())[: len(COLOURS)])
    if len(lines) > len(shown_lines):
        title += f" (first {len(shown_lines)} lines)"

    def draw(axes: "Axes") -> None:
        _draw_roads(axes, places, loads, colour_map="Greys" if lines else "YlOrRd")
        handles = []
        spacing = _LINE_SPACING * np.ptp(places.to_numpy(), axis=0).max()
        for position, nodes in enumerate(shown_lines.values()):
            points = places.reindex(list(nodes)).dropna().to_numpy() + spacing * (position - len(shown_lines) / 2)
            handles += axes.plot(*points.T, color=COLOURS[position], linewidth=1.5)
        if len(places) <= _MAX_NAMED_NODES:
            for name, (x, y) in places.iterrows():
                axes.annotate(label(name), (x, y), xytext=(6, 6), textcoords="offset points", fontsize=8)
        axes.autoscale()
        axes.set_aspect("equal")
        axes.set_axis_off()
        if handles:
            legend(axes, handles, list(shown_lines))

    return Chart(title, draw, height=5.0)


def _draw_roads(axes: "Axes", places: pd.DataFrame, loads: "pd.Series[float]", colour_map: str) -> None:
    from matplotlib.collections import LineCollection

    loads = loads.sort_values()  # the busiest are drawn last, and so on top
    starts = places.loc[loads.index.get_level_values(0)].to_numpy()
    ends = places.loc[loads.index.get_level_values(1)].to_numpy()
    segments = list(np.stack([starts, ends], axis=1))
    width = np.clip(60 / np.sqrt(len(loads)), 0.6, 9)  # in points; thinner in a denser network
    roads = LineCollection(segments, array=loads.to_numpy(), cmap=colour_map, linewidth=width, clim=(0, _DARKEST_LOAD))
    axes.add_collection(roads)
    axes.figure.colorbar(roads, ax=axes, label="volume over capacity, busier way", shrink=0.7, extend="max")
