"""A network's skims, loads and reach, as labelled tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.transit.journeys import Flows
from supply.transit.router import Router
from supply.transit.routing import Zones

REACH_LIMITS_MIN = (30, 45, 60)


def skims_table(zones: Zones, skims: Mapping[str, Floats]) -> pd.DataFrame:
    """A row for each pair that has a journey."""
    pairs = np.nonzero(np.isfinite(skims["cost_min"]))
    index = pd.MultiIndex([zones.names] * 2, pairs, names=["origin", "destination"])  # type: ignore[arg-type]
    return pd.DataFrame({name: matrix[pairs] for name, matrix in skims.items()}, index)


def load_tables(router: Router, flows: Flows, capacity: Floats) -> dict[str, pd.DataFrame]:
    """Boardings by route and by stop, and transfers between routes, all by the hour; and each trip's highest load."""
    timetable, call, trip = router.timetable, router.graph.call, router.trip_of_hop
    hours, names = router.routing.window.length_s / 3600, timetable.routes["name"].to_numpy()
    route, stop = timetable.route_of_trip[trip], timetable.calls["stop"].to_numpy()
    events = pd.concat(
        [
            pd.DataFrame({"route": route, "stop": stop[call], "boardings_per_h": flows.boarding / hours}),
            pd.DataFrame({"route": route, "stop": stop[call + 1], "alightings_per_h": flows.alighting / hours}),
        ]
    )
    by_stop = events.groupby(["route", "stop"]).sum().query("boardings_per_h > 0 or alightings_per_h > 0").reset_index()
    stops = timetable.stops.iloc[by_stop["stop"]]
    by_stop = by_stop.assign(route=names[by_stop["route"]], stop=stops.index)
    by_stop.insert(2, "name", stops["name"].to_numpy())

    highest = np.zeros(len(timetable.trips))
    np.maximum.at(highest, trip, flows.aboard)
    by_trip = pd.DataFrame(
        {
            "route": names[timetable.route_of_trip],
            "starts_min": timetable.starts_s / 60,
            "boardings": np.bincount(trip, flows.boarding, len(highest)),
            "peak_load": highest,
            "capacity": np.where(np.isfinite(capacity), capacity, np.nan),
            "over_capacity": highest > capacity,
        },
        pd.Index(timetable.trips["trip_id"], name="trip"),
    )
    feeder, receiver = np.nonzero(flows.changing)
    pairs = pd.MultiIndex.from_arrays([names[feeder], names[receiver]], names=["from_route", "to_route"])
    transfers = pd.DataFrame({"riders_per_h": flows.changing[feeder, receiver] / hours}, pairs)
    return {
        "stops": by_stop.set_index(["route", "stop"]),
        "trips": by_trip[highest > 0],
        "transfers": transfers.sort_values("riders_per_h", ascending=False),
    }


def zone_table(router: Router, riders_per_h: Floats, cost_min: Floats) -> pd.DataFrame:
    """By origin: riders, their mean cost and, if the zones have `jobs`, those in other zones within each time."""
    zones, served = router.zones, np.isfinite(cost_min)
    riders = (riders_per_h * served).sum(axis=1)
    costs_min = (riders_per_h * np.where(served, cost_min, 0.0)).sum(axis=1)
    columns = {"riders_per_h": riders, "mean_cost_min": costs_min / np.where(riders > 0, riders, np.nan)}
    if "jobs" in zones.table:
        by_the_clock = Router(router.timetable, zones, router.routing.by_the_clock)
        jobs = by_the_clock.reachable(zones.table["jobs"].to_numpy(dtype=float), REACH_LIMITS_MIN)
        columns |= {f"jobs_within_{limit}_min": reached for limit, reached in zip(REACH_LIMITS_MIN, jobs, strict=True)}
    return pd.DataFrame(columns, pd.Index(zones.names, name="zone"))
