"""Trips on a rail line: each starts and ends at a station or on a feeder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from supply.errors import ServiceError, check_known
from supply.protocol import Market, service_table
from supply.rail.costs import transfer_minutes
from supply.rail.parts import RailPlan
from supply.rail.problem import RailFeeder
from supply.rail.stops import TRAINS


@dataclass(frozen=True)
class _Trip:
    first_bus: str | None
    last_bus: str | None
    boards: int  # the stations' positions in the line; equal if no train is taken
    alights: int

    @property
    def side(self) -> int:
        """0 for direction 1."""
        return int(self.alights < self.boards)

    @property
    def vehicles(self) -> list[str]:
        train = TRAINS[self.side] if self.boards != self.alights else None
        return [name for name in (self.first_bus, train, self.last_bus) if name is not None]


def _trips(line: RailFeeder, markets: Sequence[Market]) -> list[_Trip]:
    stations = {station.name: index for index, station in enumerate(line.stations)}
    if clash := [route.name for route in line.routes if route.name in stations or route.name in TRAINS]:
        raise ServiceError(
            f"{clash[0]!r} names both a route and a station or train, so a market cannot use it. Rename it."
        )
    places = stations | {route.name: stations[route.station] for route in line.routes}
    trips = []
    for origin, destination in markets:
        for name in (origin, destination):
            check_known(name, places, "a route or a station")
        first, last = (None if name in stations else name for name in (origin, destination))
        if origin == destination or (places[origin] == places[destination] and None in (first, last)):
            raise ServiceError(
                f"The market from {origin!r} to {destination!r} takes no train and changes no bus. The model has no "
                "such riders; remove it."
            )
        trips.append(_Trip(first, last, places[origin], places[destination]))
    return trips


def flows_of(line: RailFeeder, riders_per_h: Mapping[Market, float]) -> dict[str, Any]:
    """The stations, routes and transfers that carry these riders."""
    counts = np.zeros((len(line.stations), 2, 2))  # by station, on or off, and direction
    feeding = {route.name: np.zeros((2, 2)) for route in line.routes}
    transfers = {}
    for trip, (market, riders) in zip(_trips(line, list(riders_per_h)), riders_per_h.items(), strict=True):
        if trip.boards == trip.alights:
            transfers[market] = float(riders)
            continue
        for way, (station, bus) in enumerate([(trip.boards, trip.first_bus), (trip.alights, trip.last_bus)]):
            counts[station, way, trip.side] += riders
            if bus is not None:
                feeding[bus][way, trip.side] += riders

    def named(ways: tuple[str, str], flows: Any) -> dict[str, Any]:
        return {f"{ways[way]}_{side + 1}_per_h": float(flows[way, side]) for way, side in np.ndindex(2, 2)}

    return {
        "stations": [replace(s, **named(("on", "off"), own)) for s, own in zip(line.stations, counts, strict=True)],
        "routes": [replace(r, **named(("to_train", "from_train"), feeding[r.name])) for r in line.routes],
        "transfers": transfers,
    }


def level_of_service(line: RailFeeder, design: RailPlan, markets: Sequence[Market]) -> pd.DataFrame:
    """Ride times leave out dwell, which depends on other riders and is a small part of them."""
    change: dict[tuple[str, str], float] = {}
    headway = dict.fromkeys(TRAINS, design.train_headway_min) | {n: s.headway_min for n, s in design.routes.items()}
    bus_km = {route.name: route.length_km / 2 for route in line.routes}
    for stop in line.stops:
        names = [*stop.names, *TRAINS]
        feeder, receiver = np.nonzero(~np.eye(len(names), dtype=bool))
        minutes = transfer_minutes(stop, stop.pulse(design), feeder, receiver)[0]
        change |= {(names[i], names[j]): time for i, j, time in zip(feeder, receiver, minutes.tolist(), strict=True)}
    rows = []
    for trip in _trips(line, markets):
        vehicles = trip.vehicles
        by_bus = sum(bus_km.get(name, 0.0) for name in vehicles)
        by_train = abs(line.stations[trip.alights].position_km - line.stations[trip.boards].position_km)
        rows.append(
            (
                headway[vehicles[0]],
                sum(change[pair] for pair in pairwise(vehicles)),
                60 * (by_bus / line.bus_speed_kmh + by_train / line.train_speed_kmh),
                len(vehicles) - 1,
                line.fare + line.fare_per_km * (by_bus + by_train),
            )
        )
    headways, transfer, ride, changes, fare = np.array(rows, dtype=float).T
    return service_table(markets, headway=headways, transfer=transfer, ride=ride, changes=changes, fare=fare)


def station_trips(line: RailFeeder) -> pd.DataFrame:
    """Trips between stations that fit the boardings and alightings, if all aboard are equally likely to alight."""
    rows = []
    for side, stations in ((1, line.stations), (2, line.stations[::-1])):
        aboard: dict[str, float] = {}
        for station in stations:
            share = min(getattr(station, f"off_{side}_per_h") / (sum(aboard.values()) or 1), 1.0)
            rows += [(origin, station.name, share * riders) for origin, riders in aboard.items()]
            aboard = {origin: (1 - share) * riders for origin, riders in aboard.items()}
            aboard[station.name] = getattr(station, f"on_{side}_per_h")
    return pd.DataFrame(rows, columns=["origin", "destination", "riders_per_h"]).set_index(["origin", "destination"])
