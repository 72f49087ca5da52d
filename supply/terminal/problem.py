"""The timed-transfer terminal as a service problem."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
import pandas as pd

from supply.common_parameters import Fare, FarePerKm, RideValue, TimeLimit, TransferValue, WaitValue
from supply.errors import ServiceError, check_known, check_names, check_type
from supply.markets import TERMINAL, Market
from supply.parameters import Parameter, check_parameters, documented
from supply.protocol import Accounting, FareRules, ResponsiveProblem, TimeValues
from supply.results import Evaluation, Optimum
from supply.terminal import fleet
from supply.terminal.costs import evaluate
from supply.terminal.enumeration import all_designs
from supply.terminal.markets import extra_columns, level_of_service, routes_carrying
from supply.terminal.model import Method, Operation, SearchOptions, Terminal
from supply.terminal.neighbours import admitted, neighbours
from supply.terminal.route import Route
from supply.transfers.departures import check_window
from supply.transfers.lateness import check_accounting_allows
from supply.transfers.network import CycleRange, cycle_parameter
from supply.transfers.pulse import pair_index
from supply.transfers.simulation import DEFAULT_VEHICLES, simulate_transfers
from supply.transfers.timetable import Timetable, slack_fault
from supply.transfers.waits import Arrivals

CLOCK_FACE = (5.0, 6.0, 7.5, 10.0, 12.0, 15.0, 20.0, 30.0, 60.0, 120.0)  # minutes
MAX_ROUTES = 150
MAX_MULTIPLE = 24


@documented
@dataclass(frozen=True)
class TimedTransfer(ResponsiveProblem[Timetable]):
    """Choose each route's headway and slack for the least cost to operator and riders together.

    The routes meet at one terminal, after Lee and Schonfeld (1993). A timed route's headway H is a whole multiple of
    one cycle, and its vehicles are due a slack w before they leave. The cost, in money an hour, is

        sum over routes of      vehicle cost * (round trip + layover + w) / H  +  wait value * riders * H / 2
        + sum over transfers of transfer value * riders * mean time of the transfer  +  the cost of riding

    Riders are taken to come at random, which overstates their wait where headways are long. The formulas for a
    transfer assume that no vehicle is held and that none overtakes another; `simulate` assumes neither.

    Raises:
        ServiceError: A field is out of range, a transfer does not join two different routes, today's slack does not
            fit its headway, or a route lacks what the method, the accounting or the fare needs.

    Example:
        >>> from supply import CLOCK_FACE, NormalLateness, Route
        >>> shared = {"ride_min": 20, "vehicle_cost_per_h": 80, "riders_per_h": 60, "lateness": NormalLateness(2)}
        >>> routes = [Route("A", round_trip_min=45, **shared), Route("B", round_trip_min=60, **shared)]
        >>> transfers = {("A", "B"): 40, ("B", "A"): 30}
        >>> terminal = TimedTransfer(
        ...     routes, transfers, wait_value_per_h=12, ride_value_per_h=6, headways_min=CLOCK_FACE
        ... )
        >>> best = terminal.optimize()
        >>> best.design.cycle_min, round(best.objective)
        (30.0, 1205)
    """

    routes: Annotated[Sequence[Route], Parameter(f"The routes that meet here, at most {MAX_ROUTES}.")]
    transfers: Annotated[
        Mapping[tuple[str, str], float],
        Parameter("Riders from one route to another, by their names.", "per hour", of_demand=True),
    ] = field(default_factory=dict)
    _: KW_ONLY
    wait_value_per_h: WaitValue
    ride_value_per_h: RideValue
    transfer_value_per_h: TransferValue = None
    slack_value_per_h: Annotated[
        float | None,
        Parameter(
            "Value of a transferring rider's time during slack; by default that of changing vehicles.",
            "money an hour",
            at_least=0,
            of_demand=True,
        ),
    ] = None
    accounting: Annotated[
        Accounting,
        Parameter("How a transfer is timed: `physical` from arrival to departure, or by the `published` formula."),
    ] = "physical"
    operation: Annotated[
        Operation,
        Parameter(
            "How routes are timed. A `common` headway is one cycle; `integer-ratio` headways, or `timed` ones, are 1 "
            "to `max_multiple` cycles; `best` compares those with `uncoordinated` service."
        ),
    ] = "best"
    method: Annotated[
        Method,
        Parameter(
            "How the design is found. `search` gives a bound, `paper` is the paper's clustering, and `today` keeps "
            "the routes' present service."
        ),
    ] = "search"
    min_cycle_min: Annotated[float, cycle_parameter("Shortest cycle to try.")] = 2.0
    max_cycle_min: Annotated[float, cycle_parameter("Longest cycle to try.")] = 60.0
    max_multiple: Annotated[int, Parameter("Most cycles in a timed headway.", at_least=1, at_most=MAX_MULTIPLE)] = 8
    headways_min: Annotated[Sequence[float], cycle_parameter("The only headways allowed; by default any are.")] = ()
    whole_vehicles: Annotated[
        bool, Parameter("Whether each route's fleet is rounded up. Today's routes share vehicles where they can.")
    ] = False
    min_layover_min: Annotated[
        float,
        Parameter(
            "Least layover in each round trip of a redesign. A route's own layover counts toward it, and today's "
            "service and held routes keep theirs.",
            "minutes",
            at_least=0,
        ),
    ] = 0.0
    max_fleet: Annotated[float | None, Parameter("Most vehicles on all routes together.", above=0)] = None
    leave_out: Annotated[bool, Parameter("Whether the search may leave routes out of the pulse.")] = False
    transfer_walk_min: Annotated[
        float, Parameter("Time to walk between bays, which every transfer needs.", "minutes", at_least=0)
    ] = 0.0
    fare: Fare = 0.0
    fare_per_km: FarePerKm = 0.0
    time_limit_s: TimeLimit = None

    def __post_init__(self) -> None:
        check_parameters(self)
        object.__setattr__(self, "routes", tuple(self.routes))
        object.__setattr__(self, "transfers", dict(self.transfers))
        if self.operation == "timed":
            object.__setattr__(self, "operation", "integer-ratio")
        check_names(self.names, "route", MAX_ROUTES)
        if self.min_cycle_min > self.max_cycle_min:
            raise ServiceError("`min_cycle_min` and `max_cycle_min` must be in that order, from 0.5 to 1,440 minutes.")
        for (origin, destination), riders in self.transfers.items():
            self._check_transfer(origin, destination, riders)
        for route in self.routes:
            self._check_route(route)

    def _check_transfer(self, origin: str, destination: str, riders: float) -> None:
        for name in (origin, destination):
            check_known(name, self.names, "a route, but a transfer names it")
        if origin == destination or not 0 <= riders < math.inf:
            raise ServiceError(
                f"The transfer from {origin!r} to {destination!r} has {riders:g} riders. A transfer joins two "
                "different routes, with 0 riders or more."
            )

    def _check_route(self, route: Route) -> None:
        check_accounting_allows(route.lateness, self.accounting, route.name)
        where = f"Route {route.name!r}: "
        if route.name == TERMINAL:
            raise ServiceError(f"{where}that name means the terminal itself. Rename the route.")
        if self.method == "today" and not route.today:
            raise ServiceError(f'{where}method "today" needs its present headway. Give it.')
        useful_slack = route.lateness.useful_slack + self.transfer_walk_min
        if route.today and (fault := slack_fault(route.today.headway_min, route.today.slack_min, useful_slack)):
            raise ServiceError(f"{where}{fault}")
        if self.fare_per_km and route.ride_km is None:
            raise ServiceError(f"{where}`fare_per_km` needs the length of its trips. Give it.")

    @cached_property
    def names(self) -> list[str]:
        """The routes' names, in order."""
        return [route.name for route in self.routes]

    @cached_property
    def model(self) -> Terminal:
        """The terminal as plain data, for the modules that cost and search it."""
        position = {name: index for index, name in enumerate(self.names)}
        flows = np.zeros((len(self.routes), len(self.routes)))
        for (origin, destination), riders in self.transfers.items():
            flows[position[origin], position[destination]] = riders
        lateness = [route.lateness for route in self.routes]
        transfer_value = self.wait_value_per_h if self.transfer_value_per_h is None else self.transfer_value_per_h
        return Terminal(
            routes=tuple(self.routes),
            flows=flows,
            arrivals=Arrivals(lateness, "paper" if self.accounting == "published" else "physical"),
            wait_value_per_h=self.wait_value_per_h,
            ride_value_per_h=self.ride_value_per_h,
            transfer_value_per_h=transfer_value,
            slack_value_per_h=transfer_value if self.slack_value_per_h is None else self.slack_value_per_h,
            transfer_walk_min=self.transfer_walk_min,
            listed_headways=tuple(sorted(set(map(float, self.headways_min)))),
            whole_vehicles=self.whole_vehicles,
            max_fleet=self.max_fleet,
            leave_out=self.leave_out,
            min_layover_min=self.min_layover_min,
        )

    @property
    def search_options(self) -> SearchOptions:
        """Which designs to search and how, as plain data."""
        cycle_range = CycleRange(float(self.min_cycle_min), float(self.max_cycle_min))
        return SearchOptions(self.operation, self.method, cycle_range, int(self.max_multiple), self.time_limit_s)

    @property
    def today(self) -> Timetable | None:
        """The present service as a design; None unless every route has a `today`."""
        return self.model.today

    @property
    def places(self) -> list[str]:
        """Where a market may start or end: each route, and "terminal"."""
        return self.model.places

    @property
    def extra_service_columns(self) -> Sequence[str]:
        """Reliability; the distance if every route has a `ride_km`; and the load factor if every one has a capacity."""
        return extra_columns(self.model)

    @property
    def time_values(self) -> TimeValues:
        """The values of waiting, riding and transfer time, in money an hour."""
        return TimeValues(self.wait_value_per_h, self.ride_value_per_h, self.model.transfer_value_per_h)

    @property
    def fare_rules(self) -> FareRules:
        """The fare, in money a trip. It is given, and has no limits."""
        return FareRules(self.fare)

    def evaluate(self, design: Timetable) -> Evaluation[Timetable]:
        """Cost any design, whether or not it keeps the limits.

        Args:
            design: A schedule for every route.

        Returns:
            Its costs in money an hour, the limits that it breaks, and the tables "routes" and "transfers".

        Raises:
            ServiceError: The design lacks a route, has an unknown one, or has a timed headway that does not fit its
                cycle.
        """
        check_type(design, Timetable, "design")
        return evaluate(self.model, design)

    def optimize(self, *, quick: bool = False) -> Optimum[Timetable]:
        """Find the design of least cost that keeps the limits.

        Args:
            quick: Whether to stop at a gap of 0.5%, or after much less work. The design may then be a little worse.

        Returns:
            The design, with a lower bound if `method` is "search". Its table "operations" compares the ways to operate.

        Raises:
            InfeasibleError: No design was found that keeps the limits.
        """
        from supply.terminal.optimize import optimize  # scipy.optimize is slow to load

        return optimize(self.model, self.search_options, quick)

    def retune(self, design: Timetable) -> Timetable:
        """Optimise a design's cycle, slacks and continuous headways, keeping its discrete choices.

        Args:
            design: The start.

        Returns:
            The local optimum; `design` itself if no cycle suits its choices, or it is timed and states no cycle.
        """
        from supply.terminal.optimize import retune  # scipy.optimize is slow to load

        return retune(self.model, self.search_options, design)

    def neighbours(self, design: Timetable) -> Iterator[Timetable]:
        """List the designs one step away: in a route's headway, slack or timing, in the cycle, or in having a pulse.

        Args:
            design: The design to step from.

        Returns:
            Designs that keep every limit but capacity; none if `method` is "today".
        """
        return neighbours(self.model, self.search_options, design)

    def admitted(self, design: Timetable) -> Timetable | None:
        """The design as this problem would run it; None if it is not among those that may be chosen."""
        return admitted(self.model, self.search_options, design)

    def all_designs(self, most: int) -> Sequence[Timetable] | None:
        """Every design that may be chosen; None if there are more than `most`, or a decision is continuous."""
        return all_designs(self.model, self.search_options, most)

    def break_even_demand(self) -> pd.DataFrame:
        """Find the saving from coordination as all riders are scaled from 1/16 to 64 times, and where it ends.

        Each cost is that of a quick search, and so may be up to about 0.5% too high.

        Returns:
            A row for each `demand_factor` at which both operations keep the limits, with `uncoordinated_cost_per_h`,
            `timed_cost_per_h`, `saving_share` and `break_even`. The last is true at the first factor, if there is one,
            at which coordination stops paying.
        """
        from supply.terminal.break_even import break_even_demand  # scipy.optimize is slow to load

        return break_even_demand(self.model, self.search_options)

    def departures(self, design: Timetable, start_min: float = 420, end_min: float = 600) -> pd.DataFrame:
        """List a design's departures from the terminal on whole minutes, each with its vehicle.

        A departure takes a vehicle for its route's round trip, layover and slack. The vehicle may then run any route.

        Args:
            design: A schedule for every route.
            start_min: The time of a pulse, at which the table starts, in minutes after midnight.
            end_min: The time before which it ends, at most a day later.

        Returns:
            A row for each departure, with its `route`, `arrives_min` and `departs_min` in minutes after midnight, and
            its `vehicle`, counted from 1.

        Raises:
            ServiceError: The design does not fit the terminal, or the times are out of order.
        """
        check_type(design, Timetable, "design")
        check_window(start_min, end_min)
        return fleet.departures(self.model, design, start_min, end_min)

    def peak_vehicles(self, design: Timetable, start_min: float = 420, end_min: float = 600) -> int:
        """Count the whole vehicles that a design's `departures` take, with any that are still away at their start.

        Args:
            design: A schedule for every route.
            start_min: The time of a pulse, in minutes after midnight.
            end_min: The end of the period, at most a day later.

        Returns:
            The most vehicles in use at once. No blocking of the trips takes fewer.

        Raises:
            ServiceError: The design does not fit the terminal, or the times are out of order.
        """
        check_type(design, Timetable, "design")
        check_window(start_min, end_min)
        return fleet.peak_vehicles(self.model, design, start_min, end_min)

    def simulate(
        self, design: Timetable, *, vehicles: int = DEFAULT_VEHICLES, hold_min: float = 0.0, seed: int = 0
    ) -> pd.DataFrame:
        """Simulate a design's transfers, vehicle by vehicle.

        Args:
            design: A schedule for every route.
            vehicles: How many run on the least frequent route, from 400 to 5,000,000.
            hold_min: The most minutes that a timed vehicle waits for a late feeder.
            seed: Seed of the random lateness.

        Returns:
            A row for each origin and destination that has transfers, with the minutes of a transfer (`mean_min`, its
            standard error `se_min`, and the 95th percentile `p95_min`), the share of planned connections that are
            missed (`missed_share`) and the receiver's mean hold (`held_min`).

        Raises:
            ServiceError: The design does not fit the terminal, or `vehicles` or `hold_min` is out of range.
        """
        check_type(design, Timetable, "design")
        feeder, receiver = np.nonzero(self.model.flows)
        table = simulate_transfers(
            self.model.pulse(design),
            self.model.arrivals.routes,
            (feeder, receiver),
            self.transfer_walk_min,
            vehicles=vehicles,
            holds=np.full(len(self.routes), hold_min),
            random=np.random.default_rng(seed),
        )
        return table.set_axis(pair_index(self.names, feeder, receiver))

    def level_of_service(self, design: Timetable, markets: Sequence[Market]) -> pd.DataFrame:
        """Work out what one trip takes and costs in each market.

        Transfer time is one column, so the table does not show what a separate `slack_value_per_h` applies to.

        Args:
            design: A schedule for every route.
            markets: Pairs of origin and destination, each a route's name or "terminal".

        Returns:
            A row for each market, with `walk_min` (always 0), `wait_min`, `transfer_min` (with the walk between bays),
            `ride_min`, `transfers`, `headway_min`, `fare` in money, `service`, and then `extra_service_columns`.

        Raises:
            ServiceError: The design does not fit the terminal, or a market has an unknown end or two that are the same.
        """
        check_type(design, Timetable, "design")
        return level_of_service(self.model, design, markets, self.fare, self.fare_per_km)

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """Make the problem of serving exactly these riders.

        Args:
            riders_per_h: Trips an hour by origin and destination, each a route's name or "terminal".

        Returns:
            A copy in which they replace the routes' riders and the transfers.

        Raises:
            ServiceError: A market has an unknown end or two that are the same, or a flow is negative.
        """
        transfers = {market: float(riders) for market, riders in riders_per_h.items() if TERMINAL not in market}
        return replace(self, routes=routes_carrying(self.model, riders_per_h), transfers=transfers)

    def with_fare(self, fare: float) -> Self:
        """Make the same problem with another fare.

        Args:
            fare: Money for one trip, to which `fare_per_km` is still added.

        Returns:
            The copy.

        Raises:
            ServiceError: The fare is negative.
        """
        return replace(self, fare=fare)

    def with_time_values(self, values: TimeValues) -> Self:
        """Make the same problem with those of the values of waiting, riding and transfer time that are set."""
        changes = values.as_fields("wait", "ride", "transfer")
        return replace(self, **changes)
