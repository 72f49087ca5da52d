"""The timed-transfer terminal as a service problem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Literal, Self, get_args

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import ServiceError, check_known, check_names, check_numbers, check_type, check_types
from supply.protocol import TERMINAL, Accounting, Market, ResponsiveProblem, TimeValues, market_ends, service_table
from supply.results import Deferred, Evaluation, Optimum, components
from supply.terminal.route import Route
from supply.transfers.hub import times
from supply.transfers.lateness import check_suits
from supply.transfers.simulation import simulate_transfers
from supply.transfers.timetable import TRANSFER_PARTS, Pulse, Timetable, pair_index
from supply.transfers.waits import Arrivals

Operation = Literal["best", "uncoordinated", "timed", "common", "integer-ratio"]
Method = Literal["search", "paper", "today"]

CLOCK_FACE = (5.0, 6.0, 7.5, 10.0, 12.0, 15.0, 20.0, 30.0, 60.0, 120.0)
MAX_ROUTES = 150
MAX_MULTIPLE = 24


@dataclass(frozen=True)
class TimedTransfer(ResponsiveProblem[Timetable]):
    """Choose each route's headway and slack for the least cost to operator and riders together.

    Attributes:
        transfers: Riders an hour from one route to another.
        transfer_value_per_h: Of time in a transfer; by default that of waiting.
        slack_value_per_h: Of a transferring rider's time during slack; by default that of the transfer.
        accounting: "physical" is the time from arrival to departure; "published" is the paper's formula.
        operation: A "common" headway is one cycle; "integer-ratio" headways, or "timed" ones, are 1 to
            `max_multiple` cycles. "best" compares those with "uncoordinated".
        method: "search" gives a bound; "paper" is the paper's clustering; "today" keeps the routes' present service.
        headways_min: The only headways allowed, if any.
        leave_out: Whether the search may leave routes out of the pulse.
        transfer_walk_min: The walk between bays, which every transfer needs.
        fare: For a trip, transfers included; `fare_per_km` is added for the distance ridden.
    """

    routes: Sequence[Route]
    transfers: Mapping[tuple[str, str], float] = field(default_factory=dict)
    _: KW_ONLY
    wait_value_per_h: float
    ride_value_per_h: float
    transfer_value_per_h: float | None = None
    slack_value_per_h: float | None = None
    accounting: Accounting = "physical"
    operation: Operation = "best"
    method: Method = "search"
    min_cycle_min: float = 2.0
    max_cycle_min: float = 60.0
    max_multiple: int = 8
    headways_min: Sequence[float] = ()
    whole_vehicles: bool = False
    max_fleet: float | None = None
    leave_out: bool = False
    transfer_walk_min: float = 0.0
    fare: float = 0.0
    fare_per_km: float = 0.0
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        check_types(self)
        self.__dict__.update(routes=tuple(self.routes), transfers=dict(self.transfers))
        if self.operation == "timed":
            self.__dict__["operation"] = "integer-ratio"
        check_names(self.names, "route", MAX_ROUTES)
        check_numbers(
            self,
            "",
            positive=["wait_value_per_h", "min_cycle_min", "max_cycle_min", "max_fleet", "time_limit_s"],
            non_negative=[
                *("ride_value_per_h", "transfer_value_per_h", "slack_value_per_h"),
                *("transfer_walk_min", "fare", "fare_per_km"),
            ],
        )
        for key, kind in (("accounting", Accounting), ("operation", Operation), ("method", Method)):
            check_known(getattr(self, key), get_args(kind), f"a choice for `{key}`")
        if not 0.5 <= self.min_cycle_min <= self.max_cycle_min <= 1440:
            raise ServiceError("`min_cycle_min` and `max_cycle_min` must be in that order, from 0.5 to 1,440 minutes.")
        if self.max_multiple not in range(1, MAX_MULTIPLE + 1):
            raise ServiceError(f"`max_multiple` is {self.max_multiple}. Give a whole number from 1 to {MAX_MULTIPLE}.")
        if not all(0.5 <= headway <= 1440 for headway in self.headways_min):
            raise ServiceError("`headways_min` lists a headway outside 0.5 to 1,440 minutes. Correct it.")
        for (origin, destination), riders in self.transfers.items():
            for name in (origin, destination):
                check_known(name, self.names, "a route, but a transfer names it")
            if origin == destination or not 0 <= riders < math.inf:
                raise ServiceError(
                    f"The transfer from {origin!r} to {destination!r} has {riders:g} riders. A transfer joins two "
                    "different routes, with 0 riders or more."
                )
        for route in self.routes:
            self._check_route(route)

    def _check_route(self, route: Route) -> None:
        check_suits(route.lateness, self.accounting, route.name)
        for wrong, message in (
            (route.name == TERMINAL, "that name means the terminal itself. Rename the route"),
            (self.method == "today" and not route.today, 'method "today" needs its present headway. Give it'),
            (self.fare_per_km and route.ride_km is None, "`fare_per_km` needs the length of its trips. Give it"),
        ):
            if wrong:
                raise ServiceError(f"Route {route.name!r}: {message}.")

    @cached_property
    def names(self) -> list[str]:
        return [route.name for route in self.routes]

    @cached_property
    def arrivals(self) -> Arrivals:
        return Arrivals(
            [route.lateness for route in self.routes], "paper" if self.accounting == "published" else "physical"
        )

    @cached_property
    def flows(self) -> Floats:
        """Transfers an hour, route by route."""
        position = {name: index for index, name in enumerate(self.names)}
        flows = np.zeros((len(self.routes), len(self.routes)))
        for (origin, destination), riders in self.transfers.items():
            flows[position[origin], position[destination]] = riders
        return flows

    @property
    def places(self) -> list[str]:
        return [*self.names, TERMINAL]

    @property
    def today(self) -> Timetable | None:
        """The present service, if every route has one."""
        schedules = {route.name: route.today for route in self.routes if route.today}
        return Timetable(schedules) if len(schedules) == len(self.routes) else None

    def column(self, name: str, default: float | Floats = math.nan) -> Floats:
        """An attribute of every route, with `default` where it is None."""
        values = np.array([getattr(route, name) for route in self.routes], dtype=float)
        return np.where(np.isnan(values), default, values)

    @cached_property
    def peak_loads(self) -> Floats:
        return self.column("peak_load_per_h", np.maximum(self.column("riders_per_h"), self.flows.sum(axis=0)))

    @property
    def transfer_values(self) -> tuple[float, float]:
        """Money for an hour of a transfer, and for an hour of its slack."""
        transfer = self.wait_value_per_h if self.transfer_value_per_h is None else self.transfer_value_per_h
        return transfer, transfer if self.slack_value_per_h is None else self.slack_value_per_h

    @property
    def ride_cost(self) -> float:
        rides = self.column("rides_per_h", 2 * self.column("riders_per_h"))
        return float(self.ride_value_per_h / 60 * rides @ self.column("ride_min"))

    def _pulse(self, design: Timetable) -> Pulse:
        check_type(design, Timetable, "design")
        for name in design.routes:
            check_known(name, self.names, "a route of this terminal")
        return design.columns(self.names)

    def evaluate(self, design: Timetable) -> Evaluation[Timetable]:
        from supply.terminal.limits import hub_of, violations

        pulse, hub = self._pulse(design), hub_of(self, "integer-ratio")
        feeder, receiver = np.nonzero(self.flows)
        riders = self.flows[feeder, receiver]
        parts, chance = pulse.transfers(self.arrivals, feeder, receiver, self.transfer_walk_min)
        vehicles = hub.vehicles(pulse.headway, pulse.slack)
        operator, running = hub.vehicle_cost * vehicles, hub.vehicle_cost * hub.round_trip / pulse.headway
        transfer_value, slack_value = self.transfer_values
        costs = {
            "vehicles_running": running.sum(),
            "vehicles_slack": (operator - running).sum(),
            "origin_wait": times(hub.headway_cost, pulse.headway).sum(),
            "ride": self.ride_cost,
        } | {
            f"transfer_{name}": transfer_value / 60 * riders @ part
            for name, part in zip(TRANSFER_PARTS, parts, strict=True)
        }
        costs["transfer_slack"] += (slack_value - transfer_value) / 60 * self.flows.sum(axis=1) @ pulse.slack

        def tables() -> dict[str, pd.DataFrame]:
            routes = pulse.table(self.names).assign(
                vehicles=vehicles,
                riders_per_h=self.column("riders_per_h"),
                peak_load=times(self.peak_loads, pulse.headway) / 60,
                operator_cost_per_h=operator,
            )
            transfers = pd.DataFrame(index=pair_index(self.names, feeder, receiver)).assign(
                riders_per_h=riders, transfer_min=parts.sum(axis=0), missed_share=chance
            )
            return {"routes": routes, "transfers": transfers}

        broken = tuple(violations(self, pulse, vehicles))
        return Evaluation(
            design, components(costs), float(operator.sum()), float(vehicles.sum()), Deferred(tables), broken
        )

    def optimize(self, *, quick: bool = False) -> Optimum[Timetable]:
        """The best design and a bound. Raises `InfeasibleError` if no design keeps the limits."""
        from supply.terminal.optimize import optimize

        return optimize(self, quick)

    def retune(self, design: Timetable) -> Timetable:
        from supply.terminal.optimize import retune

        return retune(self, design)

    def break_even_demand(self) -> "pd.DataFrame":
        """The saving from coordination as all riders are scaled from 1/16 to 64 times, with any point where it ends."""
        from supply.terminal.studies import break_even_demand

        return break_even_demand(self)

    def simulate(
        self, design: Timetable, *, vehicles: int = 20_000, hold_min: float = 0.0, seed: int = 0
    ) -> pd.DataFrame:
        """Simulated transfers by pair: mean minutes and its error, 95th percentile, share missed, and mean hold.

        `vehicles` is the number that run on the least frequent route. With `hold_min`, a vehicle waits up to that
        long for a late feeder.
        """
        feeder, receiver = np.nonzero(self.flows)
        table = simulate_transfers(
            self._pulse(design), self.arrivals.routes, (feeder, receiver), self.transfer_walk_min,
            vehicles=vehicles, holds=np.full(len(self.routes), hold_min), random=np.random.default_rng(seed),
        )  # fmt: skip
        return table.set_axis(pair_index(self.names, feeder, receiver))

    def with_time_values(self, values: TimeValues) -> Self:
        return replace(self, **values.as_fields("wait", "ride", "transfer"))

    def _ends(self, markets: Sequence[Market]) -> tuple[Ints, Ints]:
        """Each market's two routes, with the terminal as one past the last."""
        if circular := [origin for origin, destination in markets if origin == destination]:
            raise ServiceError(f"The market from {circular[0]!r} to itself passes no terminal. Remove it.")
        return market_ends(self.places, markets, "route")

    def with_fare(self, fare: float) -> Self:
        return replace(self, fare=fare)

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """Markets run between two routes, or between a route and "terminal"."""
        count = len(self.routes)
        trips = np.zeros((count + 1, count + 1))
        trips[self._ends(list(riders_per_h))] = list(riders_per_h.values())
        inbound, outbound = trips.sum(axis=1).tolist(), trips.sum(axis=0).tolist()
        routes = [
            replace(r, riders_per_h=i + float(starting), rides_per_h=i + o, peak_load_per_h=max(i, o))
            for r, i, o, starting in zip(self.routes, inbound, outbound, trips[count], strict=False)
        ]
        transfers = {market: float(riders) for market, riders in riders_per_h.items() if TERMINAL not in market}
        return replace(self, routes=routes, transfers=transfers)

    def level_of_service(self, design: Timetable, markets: Sequence[Market]) -> pd.DataFrame:
        pulse, (origin, destination) = self._pulse(design), self._ends(markets)
        changes = (origin < len(self.routes)) & (destination < len(self.routes))
        transfer = np.zeros(len(markets))
        parts, _ = pulse.transfers(self.arrivals, origin[changes], destination[changes], self.transfer_walk_min)
        transfer[changes] = parts.sum(axis=0)
        headway = pulse.headway[np.where(origin < len(self.routes), origin, destination)]
        ride, distance = np.append(self.column("ride_min"), 0.0), np.append(self.column("ride_km", 0.0), 0.0)
        fare = self.fare + self.fare_per_km * (distance[origin] + distance[destination])
        ride = ride[origin] + ride[destination]
        return service_table(markets, headway=headway, transfer=transfer, ride=ride, changes=changes * 1.0, fare=fare)
