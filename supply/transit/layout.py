"""What a network's journeys depend on besides its times: where riders can walk, and how late vehicles may be.

It is worked out once for a timetable's calls, and serves any timetable that repeats those calls at other times.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.transfers.lateness import Lateness
from supply.transit.changes import footpaths, groups_of
from supply.transit.geometry import pairs_within
from supply.transit.routing import Routing, Zones
from supply.transit.timetable import NetworkTimetable

_RARE = 1e-3  # the share of arrivals whose lateness is taken to be no more than that of the others
_LATENESS_STEPS = 4096  # between which a normal distribution is straight to within 1e-7


class CallTraits(NamedTuple):
    """By call."""

    stop: Ints
    boards: Bools
    alights: Bools
    arrival_group: Ints
    departure_group: Ints
    lateness: Ints  # its row in `LatenessTable`


class Footpaths(NamedTuple):
    """In order by the arrival group that they leave."""

    first: Ints  # by arrival group, and one more
    to_group: Ints
    walk: Floats
    needed: Floats
    timed: Bools


class Walks(NamedTuple):
    """Between each zone and the stops in its reach, in order by zone."""

    zone: Ints
    stop: Ints
    minutes: Floats


class LatenessTable(NamedTuple):
    """By kind of lateness, at equal steps from 0 to `most` minutes. A vehicle arrives max(0, L) late."""

    most: Floats
    mean: Floats
    chance: Floats  # that lateness is at most these minutes
    part_of_mean: Floats  # what those arrivals add to the mean

    @classmethod
    def of(cls, kinds: list[Lateness]) -> "LatenessTable":
        most = np.array([max(kind.quantile(np.array([1 - _RARE]))[0], 0.0) for kind in kinds])
        minutes = np.linspace(0.0, most, _LATENESS_STEPS + 1, axis=1)
        later = np.array([kind.survival(steps) for kind, steps in zip(kinds, minutes, strict=True)])
        excess = np.array([kind.excess(steps) for kind, steps in zip(kinds, minutes, strict=True)])
        mean = excess[:, 0].copy()
        return cls(most, mean, 1 - later, np.ascontiguousarray(mean[:, None] - excess - minutes * later))


@dataclass(frozen=True, eq=False)
class Layout:
    calls: CallTraits
    footpaths: Footpaths
    walks: Walks
    lateness: LatenessTable
    stop_count: int
    zone_count: int

    @classmethod
    def of(cls, timetable: NetworkTimetable, zones: Zones, routing: Routing) -> "Layout":
        arrivals, departures = groups_of(timetable, "from"), groups_of(timetable, "to")
        paths = footpaths(timetable, routing, arrivals, departures)
        by_route = dict(routing.lateness_by_route)
        rows = {route_id: row for row, route_id in enumerate(by_route, start=1)}
        lateness_of_route = np.array([rows.get(route_id, 0) for route_id in timetable.routes.index], dtype=np.intp)
        zone, stop, distances_km = pairs_within(zones.positions, timetable.stop_positions, routing.max_walk_km)
        calls = timetable.calls
        return cls(
            CallTraits(
                stop=np.array(calls["stop"], dtype=np.intp),
                boards=np.array(calls["boards"], dtype=bool),
                alights=np.array(calls["alights"], dtype=bool),
                arrival_group=arrivals.of_call,
                departure_group=departures.of_call,
                lateness=lateness_of_route[timetable.route_of_trip[calls["trip"].to_numpy()]],
            ),
            Footpaths(
                first=np.searchsorted(paths["from_group"], np.arange(len(arrivals.table) + 1)),
                to_group=np.array(paths["to_group"], dtype=np.intp),
                walk=np.array(paths["walk_min"], dtype=float),
                needed=np.array(paths["needed_min"], dtype=float),
                timed=np.array(paths["timed"], dtype=bool),
            ),
            Walks(zone, stop, routing.walk_min(distances_km)),
            LatenessTable.of([routing.lateness, *by_route.values()]),
            len(timetable.stops),
            len(zones),
        )
