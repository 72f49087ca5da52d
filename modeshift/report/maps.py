"""Charts that show where things are."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from modeshift.report.charts import COLOURS, INK, MOST_ROWS, label, legend, row_labels
from modeshift.report.section import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def strip(
    title: str, terminals: Mapping[str, float], hubs: Sequence[float], groups: pd.DataFrame, lines: pd.DataFrame
) -> Chart:
    """A row for each group, with its lines along the freeway."""
    shown = groups.head(MOST_ROWS)

    def draw(axes: "Axes") -> None:
        keys: dict[str, Any] = {}
        for row, group in enumerate(shown.index):
            own = lines.loc[group]
            spokes = own[own["from_km"] != own["to_km"]]
            heights = row + (np.linspace(-0.3, 0.3, len(spokes)) if len(spokes) > 1 else 0)
            colour = COLOURS[0 if len(own) == 1 else 2]
            keys["direct" if len(own) == 1 else "shared"] = axes.hlines(
                heights, spokes["from_km"], spokes["to_km"], colour, linewidth=3
            )
            if len(branches := own["from_km"].drop(spokes.index)):
                keys["branch"] = axes.scatter(branches, [row] * len(branches), 30, COLOURS[1], zorder=3)
        for hub in hubs:
            keys["hub"] = axes.axvline(hub, color=INK, linestyle="--", linewidth=0.8)
        axes.set_xticks(
            list(terminals.values()), list(map(label, terminals)), rotation=90 * (sum(map(len, terminals)) > 60)
        )
        axes.set_xlabel("terminals, to scale")
        row_labels(axes, [f"{n}: every {own['headway_min']:g} min" for n, own in shown.iterrows()])
        legend(axes, list(keys.values()), list(keys))

    return Chart(title + f" (first {MOST_ROWS} groups)" * (len(groups) > MOST_ROWS), draw, 1.4 + 0.28 * len(shown))


def network(title: str, places: pd.DataFrame, loads: "pd.Series[float]", lines: Mapping[str, Sequence[str]]) -> Chart:
    """Roads shaded by volume over capacity, under the first few lines. `places` has each node's x and y."""

    def draw(axes: "Axes") -> None:
        from matplotlib.collections import LineCollection

        ordered, shown = loads.sort_values(), dict(list(lines.items())[: len(COLOURS)])
        ends = np.stack([places.loc[ordered.index.get_level_values(side)].to_numpy() for side in range(2)], axis=1)
        width = np.clip(60 / np.sqrt(len(ordered)), 0.6, 9)
        roads = LineCollection(
            list(ends), array=ordered.to_numpy(), cmap="Greys" if lines else "YlOrRd", linewidth=width, clim=(0, 1.5)
        )
        axes.add_collection(roads)
        axes.figure.colorbar(roads, ax=axes, label="volume over capacity, busier way", shrink=0.7, extend="max")
        drawn, apart = [], 0.004 * np.ptp(places.to_numpy(), axis=0).max()
        for number, nodes in enumerate(shown.values()):
            points = places.reindex(list(nodes)).dropna().to_numpy() + apart * (number - len(shown) / 2)
            drawn += axes.plot(*points.T, color=COLOURS[number], linewidth=1.5)
        for name, (x, y) in places.iterrows() if len(places) <= MOST_ROWS else ():
            axes.annotate(label(name), (x, y), (6, 6), textcoords="offset points", fontsize=8)
        axes.autoscale()
        axes.set_aspect("equal")
        axes.set_axis_off()
        if drawn:
            legend(axes, drawn, list(shown))

    return Chart(title + f" (first {len(COLOURS)} lines)" * (len(lines) > len(COLOURS)), draw, 5.0)
