"""Writing the study of a feed's whole network."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from modeshift.formats.gtfs.service import Window
from modeshift.formats.zones import grid_zones
from modeshift.report.files import as_csv
from modeshift.study.toml_text import as_toml
from supply import NetworkTimetable

NETWORK_FILES = ("zones.csv", "study.toml")

_GRID_SIZES_KM = (0.8, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 20.0, 50.0)  # the finest that gives few enough zones is taken
_MOST_ZONES = 300  # which keeps a first run to some seconds

_STUDY = """\
format_version = 1
title = {title}
description = {description}

[service]
kind = "transit-network"
feed = {feed}
date = "{date}"
start = {start}
end = {end}
{selection}zones = {{ file = "zones.csv", totals = "keep" }}  # a grid of {grid_km:g} km; give yours, with `population`
max_walk_km = {max_walk_km:g}

# GTFS has none of the following. Replace each figure, and take it off this list.
assumed = ["zones", "travellers", "car times", "coefficients", "the fare", "vehicle cost"]
vehicle_cost_per_h = 120
fare = 2
# boardings = "boardings.csv"  # `route` and `boardings_per_h`, to which the riders are then fitted

# The US Federal Transit Administration's guidance on forecasts expects -0.02 to -0.03 for a minute aboard, and two to
# three times that out of a vehicle. The cost coefficient values riding at 10 an hour. Replace them with your own model.
[choice]
parameters = {{ b_time.fixed = -0.025, b_cost.fixed = -0.15 }}
alternatives = {{ transit = "b_time * cost_min + b_cost * fare", car = "b_time * car_min" }}

[markets]  # with no `file`, a gravity model spreads travellers among the zones
gravity = {{ transit_share = 0.05 }}
car_speed_kmh = 35
transit = "transit"
money = "b_cost"

[policies.half_fare]
service.fare = 1

[policies.faster]
description = {faster}
service.routes.{route}.speed_factor = 1.1
"""


def network_study(
    day: NetworkTimetable,
    by_route: pd.DataFrame,
    window: Window,
    feeds: Sequence[Path],
    selection: Mapping[str, Sequence[str]],
    out: Path,
) -> dict[str, str]:
    """The files of a study in `out` that runs as it stands. `selection` has the keys that choose routes."""
    for grid_km in _GRID_SIZES_KM:
        zones = grid_zones(day, grid_km)
        if len(zones) <= _MOST_ZONES:
            break
    name, busiest = " and ".join(feed.name for feed in feeds), str(by_route["vehicles"].idxmax())
    study = _STUDY.format(
        title=as_toml(f"The network of {name}"),
        description=as_toml(f"The timetable is from {name}. All else is assumed."),
        feed=as_toml([_seen_from(out, feed) for feed in feeds]),
        date=day.date,
        start=as_toml(window.start),
        end=as_toml(window.end),
        selection="".join(f"{key} = {as_toml(list(words))}\n" for key, words in selection.items() if words),
        grid_km=grid_km,
        max_walk_km=min(max(0.8 * grid_km, 0.8), 10),
        faster=as_toml(f"route {busiest} runs 10% faster"),
        route=as_toml(f"id:{by_route['route_id'][busiest]}"),
    )
    return dict(zip(NETWORK_FILES, (as_csv(zones.round(6).reset_index()), study), strict=True))


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()
