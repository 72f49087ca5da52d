"""The places where routes meet. Departures are timed there, slack is added, and bays may be few."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.arrays import Bools, Ints
from supply.errors import ServiceError, check_known
from supply.transit.geometry import distance_km, pairs_within
from supply.transit.timetable import NetworkTimetable, TimeWindow

_MOST_HUBS_FOUND = 6
_LEAST_APART_KM = 0.8  # of two hubs that are found
_BAYS_APART_KM = 0.1  # stops of one name that are further apart are not one station


class Hub(NamedTuple):
    name: str
    stops: Ints  # rows
    bays: float  # infinite if there is no limit


def hubs_of(
    timetable: NetworkTimetable, window: TimeWindow, names: Sequence[str], bays: Mapping[str, float], reach_km: float
) -> list[Hub]:
    """Those that are named or have bays; and if none is named, those that are found too."""
    hubs = [Hub(name, _stops_named(timetable, name), bays.get(name, np.inf)) for name in dict.fromkeys([*names, *bays])]
    return hubs if names else hubs + _found(timetable, window, reach_km, hubs)


def _stops_named(timetable: NetworkTimetable, name: str) -> Ints:
    """A station's platforms, or a stop and any others close by, which are taken for its bays."""
    stops, places = timetable.stops, timetable.stop_positions
    check_known(name, [*stops["name"], *stops.index], "a stop's name or id", "For a hub, ")
    named = np.flatnonzero(stops.index == name if name in stops.index else stops["name"] == name)
    rows = np.flatnonzero(stops["parent"].isin(stops.index[named]))
    if not len(rows):
        rows = np.union1d(named, pairs_within(places[named], places, _BAYS_APART_KM)[1])
    if not np.isin(timetable.calls["stop"], rows).any():
        raise ServiceError(f"No trip calls at the hub {name!r} on {timetable.date}. Name another stop.")
    return rows


def _found(timetable: NetworkTimetable, window: TimeWindow, reach_km: float, known: Sequence[Hub]) -> list[Hub]:
    """In turn, the stop near which most routes call, a route that starts or ends there counting twice."""
    trip, stop = (timetable.calls[column].to_numpy() for column in ("trip", "stop"))
    is_end = np.zeros(len(trip), dtype=bool)
    is_end[timetable.first_calls] = is_end[timetable.last_calls] = True
    calls = pd.DataFrame({"near": stop, "route": timetable.route_of_trip[trip], "is_end": is_end})
    calls = calls[window.holds(timetable.starts_s)[trip]].drop_duplicates()
    places = timetable.stop_positions
    centre, near, _ = pairs_within(places, places, reach_km)
    meetings = pd.DataFrame({"centre": centre, "near": near})[np.isin(centre, calls["near"])].merge(calls)
    by_centre = meetings.groupby(["centre", "route"])["is_end"].any().groupby("centre").agg(["size", "sum"])
    by_centre = by_centre[by_centre["size"] > 1]
    own_routes = calls.groupby("near")["route"].nunique()[by_centre.index].to_numpy()
    order = np.lexsort((-own_routes, -by_centre.sum(axis=1).to_numpy()))

    hubs: list[Hub] = []
    taken = [int(hub.stops[0]) for hub in known]
    for row in by_centre.index[order]:
        is_close: Bools = distance_km(places[taken], places[row]) < _LEAST_APART_KM
        if not is_close.any() and len(hubs) < _MOST_HUBS_FOUND:
            hubs.append(
                Hub(timetable.stops["name"].iloc[row] or timetable.stops.index[row], near[centre == row], np.inf)
            )
            taken.append(row)
    return hubs
