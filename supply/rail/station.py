"""One station with its feeders, seen as a transfer point at which the trains of each direction are one more route.

Feeder j runs r_j minutes one way, at headway h_j, and carries I_j riders an hour in and O_j out. They get on or off at
q riders an hour, and on average sit through half the stops of their own run. So the route takes

    (2 r_j + layover + slack) / h_j + 2 (I_j + O_j) / q   buses.

A ride takes r_j / 2 + h_j I_j / (2 q) minutes in, and likewise with O_j on the way out (Chowdhury and Chien 2001).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.errors import ServiceError, check_known
from supply.rail.parts import DIRECTIONS, Feeder, RailPlan
from supply.transfers.hub import LIMIT_TOLERANCE, Hub
from supply.transfers.lateness import NormalLateness
from supply.transfers.pulse import Pulse, TransferTimes
from supply.transfers.waits import Arrivals

TRAINS = ("train 1", "train 2")
BOTH_DIRECTIONS = 0  # what timed feeders meet at an end of the line

_LISTED_TOLERANCE = 1e-5  # as a share; lets a user type a listed headway to a few digits

# A hub's train has no cost of its own, as the line bears it. These only keep the hub's formulas finite.
_TRAIN_ROUND_TRIP_MIN = 1e-3
_TRAIN_MIN_HEADWAY_MIN = 1e-3


@dataclass(frozen=True)
class VehicleType:
    """The buses or the trains: a vehicle's cost, running speed, rate of boarding or alighting, and capacity."""

    cost_per_h: float
    speed_kmh: float
    boardings_per_h: float
    capacity: float | None


@dataclass(frozen=True)
class LineParameters:
    """What is the same all along a line. Its other fields are those of `RailFeeder`.

    Attributes:
        published: Whether the accounting is that of the paper's tables.
        listed_headways: The only headways allowed, in minutes and in order; empty if any are.
    """

    bus: VehicleType
    train: VehicleType
    wait_value_per_h: float
    ride_value_per_h: float
    transfer_value_per_h: float
    published: bool
    min_layover_min: float
    train_layover_min: float
    listed_headways: tuple[float, ...]
    whole_vehicles: bool

    def lists(self, headway: float) -> bool:
        """Whether the list of headways, if there is one, has this one."""
        listed = self.listed_headways
        return not listed or any(math.isclose(headway, allowed, rel_tol=_LISTED_TOLERANCE) for allowed in listed)

    def fleet(self, circulating: Floats, dwelling: Floats) -> Floats:
        """The vehicles of routes that have so many on their round trips, and so many taken up by dwell."""
        if self.whole_vehicles:
            return np.ceil(circulating + dwelling - LIMIT_TOLERANCE) + 0.0  # adding 0 turns -0 into 0
        return circulating + dwelling


@dataclass(frozen=True, eq=False)
class FeederStation:
    """A station that has feeders. Arrays have an entry for each feeder, unless they say otherwise.

    Attributes:
        name: The station's name.
        index: Its position among the line's stations.
        is_end: Whether it is at an end of the line.
        routes: Its feeders.
        bus_to_bus: Feeders by feeders: transfers an hour.
        parameters: The line's vehicles and values of time.
    """

    name: str
    index: int
    is_end: bool
    routes: tuple[Feeder, ...]
    bus_to_bus: Floats
    parameters: LineParameters

    def __len__(self) -> int:
        return len(self.routes)

    @cached_property
    def route_names(self) -> list[str]:
        return [route.name for route in self.routes]

    @property
    def vehicle_names(self) -> list[str]:
        """The feeders and then the two trains: the order of `flows`, `arrivals` and `pulse`."""
        return [*self.route_names, *TRAINS]

    @property
    def directions(self) -> tuple[int, ...]:
        """The choices of train for timed feeders to meet."""
        return (BOTH_DIRECTIONS,) if self.is_end else DIRECTIONS

    @cached_property
    def to_train(self) -> Floats:
        """Feeders by directions: transfers an hour."""
        return np.array([[route.to_train_1_per_h, route.to_train_2_per_h] for route in self.routes], dtype=float)

    @cached_property
    def from_train(self) -> Floats:
        """Directions by feeders: transfers an hour."""
        by_route = [[route.from_train_1_per_h, route.from_train_2_per_h] for route in self.routes]
        return np.ascontiguousarray(np.array(by_route, dtype=float).T)

    @cached_property
    def flows(self) -> Floats:
        """Transfers an hour from each of `vehicle_names` to each."""
        return np.block([[self.bus_to_bus, self.to_train], [self.from_train, np.zeros((len(TRAINS), len(TRAINS)))]])

    @cached_property
    def inbound(self) -> Floats:
        """I, the riders an hour towards the station."""
        return self.flows.sum(axis=1)[: len(self)]

    @cached_property
    def outbound(self) -> Floats:
        """O, the riders an hour away from the station."""
        return self.flows.sum(axis=0)[: len(self)]

    @property
    def peak_loads_per_h(self) -> Floats:
        return np.maximum(self.inbound, self.outbound)

    @property
    def capacity_headways(self) -> Floats:
        """The longest headway at which the buses hold their riders, in minutes."""
        with np.errstate(divide="ignore"):
            return 60 * (self.parameters.bus.capacity or np.inf) / self.peak_loads_per_h

    @cached_property
    def run_min(self) -> Floats:
        """r, the running time one way."""
        return 60 * np.array([route.length_km for route in self.routes]) / self.parameters.bus.speed_kmh

    @cached_property
    def round_trip_min(self) -> Floats:
        """The running time out and back and the layover, in a redesign."""
        return np.maximum(self.todays_round_trip_min, 2 * self.run_min + self.parameters.min_layover_min)

    @cached_property
    def todays_round_trip_min(self) -> Floats:
        """The running time out and back, and the feeder's own layover."""
        return 2 * self.run_min + np.array([route.layover_min for route in self.routes])

    @property
    def dwell_vehicles(self) -> Floats:
        """The buses that boarding and alighting take up."""
        return 2 * (self.inbound + self.outbound) / self.parameters.bus.boardings_per_h

    @property
    def running_hours(self) -> Floats:
        """Riders' hours aboard a moving bus, in each hour."""
        return self.run_min / 60 * (self.inbound + self.outbound) / 2

    @property
    def dwelling_hours(self) -> Floats:
        """Riders' hours aboard a standing bus, in each hour and for each minute of headway."""
        return (self.inbound**2 + self.outbound**2) / (2 * self.parameters.bus.boardings_per_h) / 60

    def arrivals(self, trains: int = len(TRAINS)) -> Arrivals:
        """The lateness of the feeders, and then of this many trains, which are punctual."""
        lateness = [route.lateness for route in self.routes] + [NormalLateness() for _ in range(trains)]
        return Arrivals(lateness, "paper" if self.parameters.published else "next")

    def pulse(self, design: RailPlan) -> Pulse:
        """A design's schedules here, in which the train that the feeders do not meet is untimed."""
        for name in self.route_names:
            check_known(name, design.routes, "in the design, which needs every route")
        schedules = [design.routes[name] for name in self.route_names]
        timed = [schedule.timed for schedule in schedules]
        if any(timed) and not self.is_end and self.name not in design.directions:
            raise ServiceError(f"Station {self.name!r} has timed routes. Say in `directions` which train they meet.")
        direction = BOTH_DIRECTIONS if self.is_end else design.directions.get(self.name, BOTH_DIRECTIONS)
        cycle = design.train_headway_min
        return Pulse(
            cycle=cycle,
            multiple=np.array([*timed, *trains_met(direction)], dtype=np.intp),
            headway=np.array([*(schedule.headway_min for schedule in schedules), cycle, cycle], dtype=float),
            slack=np.array([*(schedule.slack_min for schedule in schedules), 0, 0], dtype=float),
            offset=np.zeros(len(self.flows)),
        )

    def transfer_times(self, pulse: Pulse, feeder: Ints, receiver: Ints) -> TransferTimes:
        """The times of some transfers as they are costed. The paper's tables leave out slack on the way to a train."""
        times = pulse.transfer_times(self.arrivals(), feeder, receiver, walk=0.0)
        if self.parameters.published:
            times.slack[receiver >= len(self)] = 0.0
        return times

    def hub(self, direction: int, all_timed: bool) -> Hub:
        """The station for the search: the feeders and, last, the train that they meet.

        The other train's riders come and go at random. With `all_timed`, no feeder may be left untimed.
        """
        parameters = self.parameters
        met = trains_met(direction)
        minute_value = parameters.transfer_value_per_h / 60
        flows = np.zeros((len(self) + 1, len(self) + 1))
        flows[:-1, :-1] = self.bus_to_bus
        flows[:-1, -1] = self.to_train @ met
        flows[-1, :-1] = met @ self.from_train
        from_other_train = ~met @ self.from_train
        to_other_train = float(self.to_train.sum(axis=0) @ ~met)

        waiting = parameters.wait_value_per_h / 60 * self.inbound / 2
        dwelling = parameters.ride_value_per_h * self.dwelling_hours
        uncounted_slack = minute_value * flows[:, -1] if parameters.published else np.zeros(len(flows))
        is_bus = np.arange(len(flows)) < len(self)
        return Hub(
            arrivals=self.arrivals(trains=1),
            round_trip=np.append(self.round_trip_min, _TRAIN_ROUND_TRIP_MIN),
            vehicle_cost=np.where(is_bus, parameters.bus.cost_per_h, 0.0),
            headway_cost=np.append(waiting + dwelling, 0.0),
            slack_cost=-uncounted_slack,
            transfer_weights=minute_value * flows,
            external_weights=minute_value * np.append(from_other_train, 0.0),
            min_headway=np.where(is_bus, 0.0, _TRAIN_MIN_HEADWAY_MIN),
            max_headway=np.append(self.capacity_headways, np.inf),
            may_be_timed=np.ones(len(flows), dtype=bool),
            may_be_untimed=is_bus & (not all_timed),
            held_slack=np.full(len(flows), np.nan),
            cycle_cost=minute_value * to_other_train / 2,
            whole_vehicles=parameters.whole_vehicles,
            listed_headways=parameters.listed_headways,
            dwell_vehicles=np.append(self.dwell_vehicles, 0.0),
        )


def trains_met(direction: int) -> Bools:
    """For each of the two trains, whether feeders that are timed to this direction meet it."""
    return np.array([direction in (BOTH_DIRECTIONS, train) for train in DIRECTIONS])
