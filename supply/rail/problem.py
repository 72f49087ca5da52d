"""The rail line with feeders as a service problem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, Self, get_args

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.errors import ServiceError, check_known, check_names, check_numbers, check_type, check_types
from supply.protocol import Accounting, Market, Operation, ResponsiveProblem, TimeValues
from supply.rail.parts import Feeder, RailPlan, Station
from supply.rail.stops import TRAINS, Stop
from supply.results import Evaluation, Optimum
from supply.transfers.lateness import check_suits
from supply.transfers.simulation import simulate_transfers
from supply.transfers.timetable import pair_index

Method = Literal["search", "paper"]

MAX_STATIONS = 500
MAX_ROUTES = 1000
MAX_ROUTES_AT_A_STATION = 60


@dataclass(frozen=True)
class RailFeeder(ResponsiveProblem[RailPlan]):
    """Choose the train's headway, which feeders are timed to it, their slacks, and the other feeders' headways.

    Attributes:
        transfers: Riders an hour from one bus to another at the same station.
        bus_boardings_per_h: The rate at which riders get on or off; likewise for the train.
        accounting: "physical" is the time from arrival to departure. "published" gives the paper's tables, which
            also leave out the slack that riders sit through on their way to a train.
        operation: "best" times the feeders for which that pays, and "timed" times them all.
        method: "search" gives a bound; "paper" is the paper's two-stage procedure.
        min_headway_min: Of the train; likewise `max_headway_min`.
    """

    stations: Sequence[Station]
    routes: Sequence[Feeder]
    transfers: Mapping[tuple[str, str], float] = field(default_factory=dict)
    _: KW_ONLY
    wait_value_per_h: float
    ride_value_per_h: float
    bus_cost_per_h: float
    train_cost_per_h: float
    bus_speed_kmh: float
    train_speed_kmh: float
    bus_boardings_per_h: float = 1800.0
    train_boardings_per_h: float = 21600.0
    bus_capacity: float | None = None
    train_capacity: float | None = None
    transfer_value_per_h: float | None = None
    accounting: Accounting = "physical"
    operation: Operation = "best"
    method: Method = "search"
    min_headway_min: float = 2.0
    max_headway_min: float = 120.0
    fare: float = 0.0
    fare_per_km: float = 0.0
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        check_types(self)
        stations = tuple(sorted(self.stations, key=lambda station: station.position_km))
        self.__dict__.update(stations=stations, routes=tuple(self.routes), transfers=dict(self.transfers))
        check_names([station.name for station in stations], "station", MAX_STATIONS)
        check_names([route.name for route in self.routes], "route", MAX_ROUTES)
        of_vehicles = ("cost_per_h", "speed_kmh", "boardings_per_h", "capacity")
        check_numbers(
            self,
            "",
            positive=[
                *(f"{vehicle}_{name}" for vehicle in ("bus", "train") for name in of_vehicles),
                *("wait_value_per_h", "min_headway_min", "max_headway_min", "time_limit_s"),
            ],
            non_negative=["ride_value_per_h", "transfer_value_per_h", "fare", "fare_per_km"],
        )
        for key, kind in (("accounting", Accounting), ("operation", Operation), ("method", Method)):
            check_known(getattr(self, key), get_args(kind), f"a choice for `{key}`")
        if not 0.5 <= self.min_headway_min <= self.max_headway_min <= 1440:
            raise ServiceError("`min_headway_min` and `max_headway_min` must be in that order, from 0.5 to 1,440.")
        if (self.operation, self.method) == ("timed", "paper"):
            raise ServiceError('The paper\'s method chooses which feeders to time. Set `operation` to "best".')
        self._check_places()
        self._check_flows()

    def _check_places(self) -> None:
        if len(self.stations) < 2:
            raise ServiceError("A rail line needs at least two stations. Add the other end.")
        for first, second in pairwise(self.stations):
            if first.position_km == second.position_km:
                raise ServiceError(f"Stations {first.name!r} and {second.name!r} are at one position. Move one.")
        for route in self.routes:
            check_known(
                route.station, [s.name for s in self.stations], f"a station, but route {route.name!r} ends there"
            )
            check_suits(route.lateness, self.accounting, route.name)
        for stop in self.stops:
            if len(stop) > MAX_ROUTES_AT_A_STATION:
                raise ServiceError(f"Station {stop.station!r} has over {MAX_ROUTES_AT_A_STATION} routes, the limit.")
        home = {route.name: route.station for route in self.routes}
        for (origin, destination), riders in self.transfers.items():
            for name in (origin, destination):
                check_known(name, home, "a route, but a transfer names it")
            if origin == destination or home[origin] != home[destination] or not 0 <= riders < math.inf:
                raise ServiceError(
                    f"The transfer from {origin!r} to {destination!r} has {riders:g} riders. A transfer joins two "
                    "different routes at one station, with 0 riders or more."
                )

    def _check_flows(self) -> None:
        slop = 1e-9 * self.boardings.sum()
        for stop in self.stops:
            index = [station.name for station in self.stations].index(stop.station)
            for feeders, counted, words in (
                (stop.flows[:, -2:].sum(axis=0), self.boardings[:, index], "board"),
                (stop.flows[-2:].sum(axis=1), self.alightings[:, index], "leave"),
            ):
                side = int((feeders - counted).argmax())
                if feeders[side] > counted[side] + slop:
                    raise ServiceError(
                        f"At station {stop.station!r}, {feeders[side]:g} feeder riders an hour {words} trains of "
                        f"direction {side + 1}, but only {counted[side]:g} riders do in all. Count them in the total."
                    )
        if (self.link_loads < -slop).any():
            side, link = np.argwhere(self.link_loads < -slop)[0]
            raise ServiceError(
                f"In direction {side + 1}, more riders have left the train than boarded it by station "
                f"{self.stations[link + side].name!r}. Check the counts; direction 1 runs up the positions."
            )

    @cached_property
    def stops(self) -> list[Stop]:
        """The stations that have feeders."""
        groups = {s.name: tuple(route for route in self.routes if route.station == s.name) for s in self.stations}
        return [Stop(self, name, routes) for name, routes in groups.items() if routes]

    @property
    def places(self) -> list[str]:
        return [place.name for places in (self.stations, self.routes) for place in places]

    @property
    def transfer_value(self) -> float:
        return self.wait_value_per_h if self.transfer_value_per_h is None else self.transfer_value_per_h

    @cached_property
    def boardings(self) -> Floats:
        """Directions by stations; likewise `alightings`."""
        return np.array([[s.on_1_per_h, s.on_2_per_h] for s in self.stations], dtype=float).T

    @cached_property
    def alightings(self) -> Floats:
        return np.array([[s.off_1_per_h, s.off_2_per_h] for s in self.stations], dtype=float).T

    @cached_property
    def link_loads(self) -> Floats:
        """Directions by links."""
        net = self.boardings - self.alightings
        return np.array([net[0].cumsum()[:-1], net[1][::-1].cumsum()[::-1][1:]])

    @cached_property
    def run_min(self) -> Floats:
        """From the first station to each."""
        positions = np.array([station.position_km for station in self.stations])
        return 60 * (positions - positions[0]) / self.train_speed_kmh

    @cached_property
    def train_costs(self) -> dict[str, Floats]:
        """For each component of the train's cost: a constant, a factor of the headway, and one of its inverse."""
        movers = self.boardings + self.alightings
        walk_in = self.boardings.sum() - sum(stop.flows[:, -2:].sum() for stop in self.stops)
        seated = self.link_loads[:, 1:] - np.array([self.boardings[0, 1:-1], self.alightings[1, 1:-1]])
        running = self.link_loads.sum(axis=0) @ np.diff(self.run_min) / 60
        dwelling = (seated * movers[:, 1:-1]).sum() / self.train_boardings_per_h / 60
        return {
            "operator": self.train_cost_per_h
            * np.array([movers.sum() / self.train_boardings_per_h, 0, 2 * self.run_min[-1]]),
            "origin_wait": np.array([0, self.wait_value_per_h / 60 * walk_in / 2, 0]),
            "ride": self.ride_value_per_h * np.array([running, dwelling, 0]),
        }

    def evaluate(self, design: RailPlan) -> Evaluation[RailPlan]:
        from supply.rail.costs import evaluate

        check_type(design, RailPlan, "design")
        return evaluate(self, design)

    def optimize(self, *, quick: bool = False) -> Optimum[RailPlan]:
        """The best design and a bound. Raises `InfeasibleError` if trains cannot carry the riders."""
        from supply.rail.optimize import optimize

        return optimize(self, quick)

    def retune(self, design: RailPlan) -> RailPlan:
        from supply.rail.optimize import retune

        return retune(self, design)

    def simulate(
        self, design: RailPlan, *, vehicles: int = 20_000, hold_min: float = 0.0, seed: int = 0
    ) -> pd.DataFrame:
        """As `TimedTransfer.simulate`, for every station. Trains are never held."""
        check_type(design, RailPlan, "design")
        random, tables = np.random.default_rng(seed), []
        for stop in self.stops:
            feeder, receiver = np.nonzero(stop.flows)
            holds = np.where(np.arange(len(stop.flows)) < len(stop), hold_min, 0.0)
            table = simulate_transfers(
                stop.pulse(design), stop.arrivals().routes, (feeder, receiver), 0.0,
                vehicles=vehicles, holds=holds, random=random,
            )  # fmt: skip
            tables.append(table.set_axis(pair_index([*stop.names, *TRAINS], feeder, receiver)))
        return pd.concat(tables)

    def with_time_values(self, values: TimeValues) -> Self:
        return replace(self, **values.as_fields("wait", "ride", "transfer"))

    def with_fare(self, fare: float) -> Self:
        return replace(self, fare=fare)

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """Each end of a market is a route or a station."""
        from supply.rail.markets import flows_of

        return replace(self, **flows_of(self, riders_per_h))

    def level_of_service(self, design: RailPlan, markets: Sequence[Market]) -> pd.DataFrame:
        from supply.rail.markets import level_of_service

        return level_of_service(self, design, markets)
