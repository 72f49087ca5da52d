"""A terminal as plain data, which the modules that cost and search it take."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from supply.arrays import Floats
from supply.errors import check_known
from supply.markets import TERMINAL
from supply.terminal.route import Route, with_scaled_riders
from supply.transfers.network import CycleRange
from supply.transfers.pulse import Pulse
from supply.transfers.timetable import Timetable
from supply.transfers.waits import Arrivals

Operation = Literal["best", "uncoordinated", "timed", "common", "integer-ratio"]
Method = Literal["search", "paper", "today"]


@dataclass(frozen=True)
class SearchOptions:
    """Which designs to search, and how. The fields are those of `TimedTransfer`; "timed" is "integer-ratio" here."""

    operation: Operation
    method: Method
    cycle_range: CycleRange
    max_multiple: int
    time_limit_s: float | None


@dataclass(frozen=True, eq=False)
class Terminal:
    """The routes, riders, costs and limits of a terminal, checked and with defaults filled in.

    Its other fields are those of `TimedTransfer`. Its arrays have an entry for each route.

    Attributes:
        flows: Feeders by receivers: transfers an hour.
        arrivals: The routes' lateness, with the formula that the accounting calls for.
        listed_headways: The only headways allowed, in minutes and in order; empty if any are.
    """

    routes: tuple[Route, ...]
    flows: Floats
    arrivals: Arrivals
    wait_value_per_h: float
    ride_value_per_h: float
    transfer_value_per_h: float
    slack_value_per_h: float
    transfer_walk_min: float
    listed_headways: tuple[float, ...]
    whole_vehicles: bool
    max_fleet: float | None
    leave_out: bool
    min_layover_min: float = 0.0

    @cached_property
    def names(self) -> list[str]:
        return [route.name for route in self.routes]

    @property
    def places(self) -> list[str]:
        """Where a market may start or end: the routes, and then the terminal itself."""
        return [*self.names, TERMINAL]

    @property
    def today(self) -> Timetable | None:
        """The present service, if every route has one."""
        schedules = {route.name: route.today for route in self.routes if route.today}
        return Timetable(schedules) if len(schedules) == len(self.routes) else None

    @cached_property
    def round_trip_min(self) -> Floats:
        """Each route's running time and layover in a redesign. A held route keeps today's."""
        least = _array(route.round_trip_min + (0.0 if route.held else self.min_layover_min) for route in self.routes)
        return np.maximum(self.todays_round_trip_min, least)

    @cached_property
    def todays_round_trip_min(self) -> Floats:
        """Each route's running time and its own layover."""
        return _array(route.round_trip_min + route.layover_min for route in self.routes)

    def is_today(self, design: Timetable) -> bool:
        """Whether a design is the present service."""
        return all(design.routes[route.name] == route.today for route in self.routes)

    @cached_property
    def vehicle_cost_per_h(self) -> Floats:
        return _array(route.vehicle_cost_per_h for route in self.routes)

    @cached_property
    def riders_per_h(self) -> Floats:
        """The riders who begin their trip on each route."""
        return _array(route.riders_per_h for route in self.routes)

    @cached_property
    def ride_min(self) -> Floats:
        return _array(route.ride_min for route in self.routes)

    @cached_property
    def peak_loads_per_h(self) -> Floats:
        """The riders in each route's busier direction."""
        by_default = np.maximum(self.riders_per_h, self.flows.sum(axis=0))
        return _array((route.peak_load_per_h for route in self.routes), by_default)

    @cached_property
    def capacity_headways(self) -> Floats:
        """The longest headway at which each route's vehicles hold its riders, in minutes."""
        capacity = _array((route.capacity for route in self.routes), math.inf)
        with np.errstate(divide="ignore"):
            return 60 * capacity / self.peak_loads_per_h

    @cached_property
    def headway_cost(self) -> Floats:
        """What a minute of headway costs each route's starting riders, in money an hour."""
        return self.wait_value_per_h / 60 * self.riders_per_h / 2

    @cached_property
    def slack_cost(self) -> Floats:
        """What a minute of slack costs each route's transferring riders beyond the value of transfer time."""
        return (self.slack_value_per_h - self.transfer_value_per_h) / 60 * self.flows.sum(axis=1)

    @cached_property
    def ride_cost_per_h(self) -> float:
        """The cost of all time aboard, which no design affects."""
        rides_per_h = _array((route.rides_per_h for route in self.routes), 2 * self.riders_per_h)
        return float(self.ride_value_per_h / 60 * rides_per_h @ self.ride_min)

    @cached_property
    def fixed_cost_per_h(self) -> float:
        """The cost that no design changes: all riding, and the running and the first waits of held routes."""
        cost = self.ride_cost_per_h
        for index, route in enumerate(self.routes):
            if route.held and route.today and math.isfinite(headway := route.today.headway_min):
                cost += (
                    route.vehicle_cost_per_h * self.round_trip_min[index] / headway + self.headway_cost[index] * headway
                )
        return float(cost)

    def pulse(self, design: Timetable) -> Pulse:
        """A design as arrays. Raises `ServiceError` unless it has exactly this terminal's routes."""
        for name in design.routes:
            check_known(name, self.names, "a route of this terminal")
        return Pulse.from_timetable(design, self.names)

    def with_scaled_riders(self, factor: float) -> "Terminal":
        """The terminal with every flow of riders multiplied."""
        routes = tuple(with_scaled_riders(route, factor) for route in self.routes)
        return replace(self, routes=routes, flows=factor * self.flows)


def operation_of(design: Timetable) -> Operation:
    """The narrowest operation that a design belongs to."""
    timed_headways = {round(schedule.headway_min, 9) for schedule in design.routes.values() if schedule.timed}
    if not timed_headways:
        return "uncoordinated"
    return "common" if len(timed_headways) == 1 else "integer-ratio"


def _array(values: Iterable[float | None], default: float | Floats = math.nan) -> Floats:
    """The values as an array, with `default` in place of None."""
    array = np.array(list(values), dtype=float)
    return np.where(np.isnan(array), default, array)
