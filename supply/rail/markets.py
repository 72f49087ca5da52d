"""Trips on a rail line: each starts and ends at a station or on a feeder."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.errors import ServiceError, check_known
from supply.markets import Market, service_table
from supply.rail.model import RailLine
from supply.rail.parts import DIRECTIONS, RailPlan, Station
from supply.rail.station import TRAINS
from supply.transfers.hub import weighted

_ByTransfer = dict[tuple[str, str], float]  # by the names of its two vehicles


@dataclass(frozen=True)
class _Trip:
    """The legs of a trip in one market.

    Attributes:
        first_bus: The feeder that it starts on, if any.
        last_bus: The feeder that it ends on, if any.
        boards: The position in the line of the first station that it reaches.
        alights: The position of the last, which is the same if it takes no train.
    """

    first_bus: str | None
    last_bus: str | None
    boards: int
    alights: int

    @property
    def takes_train(self) -> bool:
        return self.boards != self.alights

    @property
    def row(self) -> int:
        """The row of its train's direction in the line's arrays."""
        return 1 if self.alights < self.boards else 0

    @property
    def vehicles(self) -> list[str]:
        """The names of the feeders and the train that it takes, in order."""
        train = TRAINS[self.row] if self.takes_train else None
        return [name for name in (self.first_bus, train, self.last_bus) if name is not None]


def carrying(line: RailLine, riders_per_h: Mapping[Market, float]) -> RailLine:
    """The line with all its flows replaced by those of these markets."""
    # Each count has an entry for each direction.
    on, off = np.zeros((2, len(line.stations), len(DIRECTIONS))).tolist()
    to_train = {name: [0.0, 0.0] for name in line.route_names}
    from_train = {name: [0.0, 0.0] for name in line.route_names}
    transfers = {}
    for trip, market in zip(_trips(line, list(riders_per_h)), riders_per_h, strict=True):
        riders = float(riders_per_h[market])
        if not trip.takes_train:
            transfers[market] = riders
            continue
        on[trip.boards][trip.row] += riders
        off[trip.alights][trip.row] += riders
        if trip.first_bus is not None:
            to_train[trip.first_bus][trip.row] += riders
        if trip.last_bus is not None:
            from_train[trip.last_bus][trip.row] += riders

    stations = [
        replace(station, on_1_per_h=on_1, on_2_per_h=on_2, off_1_per_h=off_1, off_2_per_h=off_2)
        for station, (on_1, on_2), (off_1, off_2) in zip(line.stations, on, off, strict=True)
    ]
    routes = [
        replace(
            route, to_train_1_per_h=to_1, to_train_2_per_h=to_2, from_train_1_per_h=from_1, from_train_2_per_h=from_2
        )
        for route, (to_1, to_2), (from_1, from_2) in zip(
            line.routes, to_train.values(), from_train.values(), strict=True
        )
    ]
    return replace(line, stations=stations, routes=routes, transfers=transfers)


def level_of_service(
    line: RailLine, design: RailPlan, markets: Sequence[Market], fare: float, fare_per_km: float
) -> pd.DataFrame:
    """The times and the fare of one trip in each market. A ride includes the dwell that the line's riders cause."""
    transfer_min, chance_missed = _transfers(line, design)
    trips = _trips(line, markets)
    headways = dict.fromkeys(TRAINS, design.train_headway_min)
    headways |= {name: schedule.headway_min for name, schedule in design.routes.items()}

    mean_ride_km = {route.name: route.length_km / 2 for route in line.routes}
    positions = [station.position_km for station in line.stations]
    bus_km = np.array([sum(mean_ride_km.get(name, 0.0) for name in trip.vehicles) for trip in trips], dtype=float)
    train_km = np.array([abs(positions[trip.alights] - positions[trip.boards]) for trip in trips], dtype=float)
    running_min = 60 * (bus_km / line.parameters.bus.speed_kmh + train_km / line.parameters.train.speed_kmh)
    variance = {route.name: route.lateness.sd_min**2 for route in line.routes}
    chances_made = [math.prod(1 - chance_missed[pair] for pair in pairwise(trip.vehicles)) for trip in trips]
    extra = {
        "lateness_sd_min": np.sqrt([sum(variance.get(name, 0.0) for name in trip.vehicles) for trip in trips]),
        "missed_share": 1 - np.array(chances_made, dtype=float),
        "distance_km": bus_km + train_km,
    }
    if knows_capacities(line):
        extra["load_factor"] = _load_factors(line, design, trips)
    return service_table(
        markets,
        headway=np.array([headways[trip.vehicles[0]] for trip in trips], dtype=float),
        transfer=np.array([sum(transfer_min[pair] for pair in pairwise(trip.vehicles)) for trip in trips], dtype=float),
        ride=running_min + _dwell_minutes(line, design, trips),
        changes=np.array([len(trip.vehicles) - 1 for trip in trips], dtype=float),
        fare=fare + fare_per_km * (bus_km + train_km),
        **extra,
    )


def knows_capacities(line: RailLine) -> bool:
    """Whether the trains, and any buses, have a capacity."""
    return bool(line.parameters.train.capacity and (line.parameters.bus.capacity or not line.routes))


def _load_factors(line: RailLine, design: RailPlan, trips: Sequence[_Trip]) -> Floats:
    """For each trip, the highest ratio of load to capacity: on its feeders, or on the links that it rides by train."""
    by_feeder: dict[str, float] = {}
    for station in line.feeder_stations:
        loads = weighted(station.peak_loads_per_h, station.pulse(design).headway[: len(station)]) / 60
        by_feeder |= zip(station.route_names, loads / (line.parameters.bus.capacity or math.inf), strict=True)
    by_link = line.link_loads * design.train_headway_min / 60 / (line.parameters.train.capacity or math.inf)

    factors = np.zeros(len(trips))
    for index, trip in enumerate(trips):
        lower, upper = sorted((trip.boards, trip.alights))
        on_feeders = [by_feeder.get(name, 0.0) for name in trip.vehicles]
        factors[index] = max(by_link[trip.row, lower:upper].max(initial=0.0), *on_feeders)
    return factors


def station_trips(line: RailLine) -> pd.DataFrame:
    """Trips between the line's stations that fit its boardings and alightings."""
    return trips_between(line.stations)


def trips_between(stations: Sequence[Station]) -> pd.DataFrame:
    """Trips that fit the counts of these stations, which are in order, if all aboard are equally likely to alight."""
    up_the_line = [(station.name, station.on_1_per_h, station.off_1_per_h) for station in stations]
    down_the_line = [(station.name, station.on_2_per_h, station.off_2_per_h) for station in reversed(stations)]
    rows = []
    for calls in (up_the_line, down_the_line):
        aboard: dict[str, float] = {}  # by the station at which they boarded
        for name, boarding, alighting in calls:
            share_alighting = min(alighting / (sum(aboard.values()) or 1), 1.0)
            rows += [(origin, name, share_alighting * riders) for origin, riders in aboard.items()]
            aboard = {origin: (1 - share_alighting) * riders for origin, riders in aboard.items()}
            aboard[name] = boarding
    return pd.DataFrame(rows, columns=["origin", "destination", "riders_per_h"]).set_index(["origin", "destination"])


def _trips(line: RailLine, markets: Sequence[Market]) -> list[_Trip]:
    stations = {station.name: index for index, station in enumerate(line.stations)}
    for name in line.route_names:
        if name in stations or name in TRAINS:
            raise ServiceError(
                f"{name!r} names both a route and a station or train, so a market cannot use it. Rename it."
            )
    station_of = stations | {route.name: stations[route.station] for route in line.routes}
    trips = []
    for origin, destination in markets:
        for name in (origin, destination):
            check_known(name, station_of, "a route or a station")
        trip = _Trip(
            first_bus=None if origin in stations else origin,
            last_bus=None if destination in stations else destination,
            boards=station_of[origin],
            alights=station_of[destination],
        )
        changes_bus = trip.first_bus is not None and trip.last_bus is not None and origin != destination
        if not trip.takes_train and not changes_bus:
            raise ServiceError(
                f"The market from {origin!r} to {destination!r} takes no train and changes no bus. The model has no "
                "such riders; remove it."
            )
        trips.append(trip)
    return trips


def _transfers(line: RailLine, design: RailPlan) -> tuple[_ByTransfer, _ByTransfer]:
    """The minutes of every transfer that could be made, and the chance of missing it where a connection is planned."""
    minutes: _ByTransfer = {}
    chance_missed: _ByTransfer = {}
    for station in line.feeder_stations:
        names = station.vehicle_names
        feeder, receiver = np.nonzero(~np.eye(len(names), dtype=bool))
        times = station.transfer_times(station.pulse(design), feeder, receiver)
        pairs = [(names[i], names[j]) for i, j in zip(feeder, receiver, strict=True)]
        minutes |= zip(pairs, times.total.tolist(), strict=True)
        chance_missed |= zip(pairs, np.nan_to_num(times.chance_missed).tolist(), strict=True)
    return minutes, chance_missed


def _dwell_minutes(line: RailLine, design: RailPlan, trips: Sequence[_Trip]) -> Floats:
    """The time that each trip spends aboard standing vehicles, as `supply.rail.station` and `model` state it."""
    inbound: dict[str, float] = {}
    outbound: dict[str, float] = {}
    for station in line.feeder_stations:
        minutes_per_rider = station.pulse(design).headway[: len(station)] / (2 * line.parameters.bus.boardings_per_h)
        inbound |= zip(station.route_names, weighted(station.inbound, minutes_per_rider), strict=True)
        outbound |= zip(station.route_names, weighted(station.outbound, minutes_per_rider), strict=True)
    train_stops = design.train_headway_min * (line.boardings + line.alightings) / line.parameters.train.boardings_per_h

    minutes = np.zeros(len(trips))
    for index, trip in enumerate(trips):
        lower, upper = sorted((trip.boards, trip.alights))
        minutes[index] = train_stops[trip.row, lower + 1 : upper].sum()
        if trip.first_bus is not None:
            minutes[index] += inbound[trip.first_bus]
        if trip.last_bus is not None:
            minutes[index] += outbound[trip.last_bus]
    return minutes
