"""One station with its feeders, seen as a hub in which the trains of the two directions are two more routes."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from supply.arrays import Bools, Floats
from supply.errors import ServiceError, check_known
from supply.rail.parts import Feeder, RailPlan
from supply.transfers.hub import Hub
from supply.transfers.lateness import NormalLateness
from supply.transfers.timetable import Pulse
from supply.transfers.waits import Arrivals

if TYPE_CHECKING:
    from supply.rail.problem import RailFeeder

TRAINS = ("train 1", "train 2")


@dataclass(frozen=True, eq=False)
class Stop:
    line: "RailFeeder"
    station: str
    routes: tuple[Feeder, ...]

    def __len__(self) -> int:
        return len(self.routes)

    @cached_property
    def names(self) -> list[str]:
        return [route.name for route in self.routes]

    @property
    def directions(self) -> tuple[int, ...]:
        """The choices of train to meet. 0 is both, as at an end of the line."""
        return (0,) if self.station in (self.line.stations[0].name, self.line.stations[-1].name) else (1, 2)

    @cached_property
    def flows(self) -> Floats:
        """Riders an hour among the routes and then the two trains."""
        flows = np.zeros((len(self) + 2, len(self) + 2))
        for i, route in enumerate(self.routes):
            flows[i, :-2] = [self.line.transfers.get((route.name, other), 0.0) for other in self.names]
            flows[i, -2:] = route.to_train_1_per_h, route.to_train_2_per_h
            flows[-2:, i] = route.from_train_1_per_h, route.from_train_2_per_h
        return flows

    @property
    def inbound(self) -> Floats:
        return self.flows.sum(axis=1)[:-2]

    @property
    def outbound(self) -> Floats:
        return self.flows.sum(axis=0)[:-2]

    @property
    def peak_loads(self) -> Floats:
        return np.maximum(self.inbound, self.outbound)

    @cached_property
    def run_min(self) -> Floats:
        """One way."""
        return 60 * np.array([route.length_km for route in self.routes]) / self.line.bus_speed_kmh

    @property
    def dwell_vehicles(self) -> Floats:
        """The buses that boarding and alighting take up."""
        return 2 * (self.inbound + self.outbound) / self.line.bus_boardings_per_h

    @property
    def ride_hours(self) -> tuple[Floats, Floats]:
        """Riders' hours aboard in each hour: while running, and while dwelling for each minute of headway."""
        dwelling = (self.inbound**2 + self.outbound**2) / (2 * self.line.bus_boardings_per_h) / 60
        return self.run_min / 60 * (self.inbound + self.outbound) / 2, dwelling

    def arrivals(self, trains: int = 2) -> Arrivals:
        routes = [*(route.lateness for route in self.routes), *[NormalLateness()] * trains]
        return Arrivals(routes, "paper" if self.line.accounting == "published" else "next")

    def met(self, direction: int) -> Bools:
        return np.array([direction in (0, 1), direction in (0, 2)])

    def pulse(self, design: RailPlan) -> Pulse:
        for name in self.names:
            check_known(name, design.routes, "in the design, which needs every route")
        rows = [design.routes[name] for name in self.names]
        direction = 0 if self.directions == (0,) else design.directions.get(self.station)
        if direction is None and any(row.timed for row in rows):
            raise ServiceError(f"Station {self.station!r} has timed routes. Say in `directions` which train they meet.")
        multiple = np.array([*(row.timed for row in rows), *self.met(direction or 0)], dtype=np.intp)
        headway = np.array([*(row.headway_min for row in rows), *[design.train_headway_min] * 2], dtype=float)
        slack = np.array([*(row.slack_min for row in rows), 0, 0], dtype=float)
        return Pulse(design.train_headway_min, multiple, headway, slack, np.zeros(len(slack)))

    def hub(self, direction: int) -> Hub:
        """The routes and, last, the train that they can meet. The other train's riders come and go at random."""
        line, met = self.line, self.met(direction)
        value = line.transfer_value / 60
        flows = np.zeros((len(self) + 1, len(self) + 1))
        flows[:-1, :-1] = self.flows[:-2, :-2]
        flows[:-1, -1], flows[-1, :-1] = self.flows[:-2, -2:] @ met, met @ self.flows[-2:, :-2]
        with np.errstate(divide="ignore"):
            longest = 60 * (line.bus_capacity or np.inf) / self.peak_loads
        waiting = line.wait_value_per_h / 60 * self.inbound / 2 + line.ride_value_per_h * self.ride_hours[1]
        is_bus = np.arange(len(flows)) < len(self)
        return Hub(
            arrivals=self.arrivals(trains=1),
            round_trip=np.append(2 * self.run_min, 1.0),
            vehicle_cost=line.bus_cost_per_h * is_bus,
            headway_cost=np.append(waiting, 0.0),
            slack_cost=-value * flows[:, -1] * (line.accounting == "published"),  # the paper's tables leave it out
            flows=value * flows,
            untimed_inflow=value * np.append(~met @ self.flows[-2:, :-2], 0.0),
            shortest=np.where(is_bus, 0.0, 1e-3),
            longest=np.append(longest, np.inf),
            may_join=np.ones(len(flows), dtype=bool),
            may_leave=is_bus & (line.operation != "timed"),
            held_slack=np.full(len(flows), np.nan),
            cycle_cost=value * float(self.flows[:-2, -2:].sum(axis=0) @ ~met) / 2,
        )
