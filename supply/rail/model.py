"""A rail line as plain data, which the modules that cost and search it take.

At headway H, a train stands at a station for H (on + off) / q minutes, where q is its rate of boarding or alighting.
That takes up trains, and delays the riders who stay aboard. Each of the train's costs is so of the form
a + b H + c / H (Chowdhury and Chien 2001), unless trains are counted whole.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from supply.arrays import Floats
from supply.protocol import Operation
from supply.rail.parts import Feeder, RailPlan, Station
from supply.rail.station import FeederStation, LineParameters
from supply.transfers.network import CycleRange, Trains

Method = Literal["search", "paper", "today"]


@dataclass(frozen=True)
class SearchOptions:
    """Which designs to search, and how. `headway_range` is the train's; the rest are fields of `RailFeeder`."""

    operation: Operation
    method: Method
    headway_range: CycleRange
    time_limit_s: float | None


class TrainCost(NamedTuple):
    """A cost of constant + by_headway * H + by_frequency / H, in money an hour, for a headway of H minutes."""

    constant: float = 0.0
    by_headway: float = 0.0
    by_frequency: float = 0.0

    def at(self, headway: float) -> float:
        return float(np.dot(self, [1, headway, 1 / headway]))


@dataclass(frozen=True, eq=False)
class RailLine:
    """The stations, feeders and riders of a line. In its arrays, row 0 is direction 1 and row 1 is direction 2.

    Attributes:
        stations: The stations, in order of position.
        routes: The feeders.
        transfers: Riders an hour from one feeder to another at the same station.
        parameters: The vehicles and the values of time.
        train_headway_min: The train's headway today, if it is known.
    """

    stations: Sequence[Station]
    routes: Sequence[Feeder]
    transfers: Mapping[tuple[str, str], float]
    parameters: LineParameters
    train_headway_min: float | None

    @property
    def today(self) -> RailPlan | None:
        """The present service, if the train and every feeder have one."""
        schedules = {route.name: route.today for route in self.routes if route.today}
        if self.train_headway_min is None or len(schedules) < len(self.routes):
            return None
        directions = {}
        for station in self.feeder_stations:
            direction = self.stations[station.index].meets_train
            if direction and not station.is_end and any(schedules[name].timed for name in station.route_names):
                directions[station.name] = int(direction)
        return RailPlan(self.train_headway_min, schedules, directions)

    @cached_property
    def route_names(self) -> list[str]:
        return [route.name for route in self.routes]

    @cached_property
    def feeder_stations(self) -> list[FeederStation]:
        """The stations that have feeders, in order of position."""
        found = []
        for index, station in enumerate(self.stations):
            routes = tuple(route for route in self.routes if route.station == station.name)
            if routes:
                flows = [[self.transfers.get((first.name, second.name), 0.0) for second in routes] for first in routes]
                bus_to_bus = np.array(flows, dtype=float)
                is_end = index in (0, len(self.stations) - 1)
                found.append(FeederStation(station.name, index, is_end, routes, bus_to_bus, self.parameters))
        return found

    @cached_property
    def boardings(self) -> Floats:
        """Directions by stations: riders an hour who board."""
        return np.array([[station.on_1_per_h, station.on_2_per_h] for station in self.stations], dtype=float).T

    @cached_property
    def alightings(self) -> Floats:
        """Directions by stations: riders an hour who alight."""
        return np.array([[station.off_1_per_h, station.off_2_per_h] for station in self.stations], dtype=float).T

    @cached_property
    def link_loads(self) -> Floats:
        """Directions by links: riders an hour aboard. Link k joins stations k and k + 1."""
        net_boardings = self.boardings - self.alightings
        up_the_line = net_boardings[0].cumsum()[:-1]
        down_the_line = net_boardings[1][::-1].cumsum()[::-1][1:]
        return np.array([up_the_line, down_the_line])

    @cached_property
    def run_min(self) -> Floats:
        """The train's running time from the first station to each."""
        positions = np.array([station.position_km for station in self.stations])
        return 60 * (positions - positions[0]) / self.parameters.train.speed_kmh

    @property
    def riders_per_h(self) -> float:
        """All trips: those that take a train, and those from bus to bus."""
        return float(self.boardings.sum() + sum(self.transfers.values()))

    @cached_property
    def running_cost_per_h(self) -> float:
        """The cost of riders' time aboard moving trains and buses, which no design affects."""
        on_buses = sum(float(station.running_hours.sum()) for station in self.feeder_stations)
        return float(self.train_rider_costs["ride"].constant + self.parameters.ride_value_per_h * on_buses)

    @cached_property
    def trains(self) -> Trains:
        """What the number of trains depends on, and the cost of each."""
        train = self.parameters.train
        return Trains(
            vehicle_cost=train.cost_per_h,
            round_trip=float(2 * self.run_min[-1] + self.parameters.train_layover_min),
            dwell_vehicles=float((self.boardings + self.alightings).sum() / train.boardings_per_h),
        )

    @cached_property
    def train_rider_costs(self) -> dict[str, TrainCost]:
        """The costs of the train's riders by component, but for transfers."""
        parameters, train = self.parameters, self.parameters.train
        on_and_off = self.boardings + self.alightings
        from_feeders = sum(station.flows[:, len(station) :].sum() for station in self.feeder_stations)
        walk_in = self.boardings.sum() - from_feeders
        # At each station between the ends: the riders on the link above it, less those who get on or off there.
        staying_aboard = self.link_loads[:, 1:] - np.array([self.boardings[0, 1:-1], self.alightings[1, 1:-1]])
        running_hours = self.link_loads.sum(axis=0) @ np.diff(self.run_min) / 60
        dwelling_hours = (staying_aboard * on_and_off[:, 1:-1]).sum() / train.boardings_per_h / 60
        return {
            "origin_wait": TrainCost(by_headway=parameters.wait_value_per_h / 60 * walk_in / 2),
            "ride": TrainCost(
                constant=parameters.ride_value_per_h * running_hours,
                by_headway=parameters.ride_value_per_h * dwelling_hours,
            ),
        }
