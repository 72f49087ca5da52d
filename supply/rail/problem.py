"""The rail line with feeders as a service problem."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
import pandas as pd

from supply.common_parameters import Fare, FarePerKm, RideValue, TimeLimit, TransferValue, WaitValue
from supply.errors import ServiceError, check_type
from supply.markets import Market
from supply.parameters import Parameter, check_parameters, documented
from supply.protocol import Accounting, FareRules, Operation, ResponsiveProblem, TimeValues
from supply.rail import timetable
from supply.rail.checks import MAX_ROUTES, MAX_ROUTES_AT_A_STATION, MAX_STATIONS, check_has_today, check_line
from supply.rail.costs import evaluate
from supply.rail.enumeration import all_designs
from supply.rail.markets import carrying, knows_capacities, level_of_service
from supply.rail.model import Method, RailLine, SearchOptions
from supply.rail.neighbours import admitted, neighbours
from supply.rail.parts import Feeder, RailPlan, Station
from supply.rail.station import LineParameters, VehicleType
from supply.results import Evaluation, Optimum
from supply.transfers.departures import check_window
from supply.transfers.lateness import check_accounting_allows
from supply.transfers.network import CycleRange, cycle_parameter
from supply.transfers.pulse import pair_index
from supply.transfers.simulation import DEFAULT_VEHICLES, simulate_transfers


@documented
@dataclass(frozen=True)
class RailFeeder(ResponsiveProblem[RailPlan]):
    """Choose the train's headway, which feeders are timed to it, their slacks, and the other feeders' headways.

    The model is that of Chowdhury and Chien (2001). It minimises, in money an hour,

        bus cost * buses + train cost * trains + the values of riders' waiting, transferring and riding

    A timed feeder has the train's headway, and meets one direction, or both at an end of the line. Boarding and
    alighting lengthen round trips and rides. Trains are punctual, and every bus rider transfers. As in the paper,
    vehicles are by default fractional and have no layover, so a real timetable needs more of them.

    Raises:
        ServiceError: A field is out of range, a feeder or a transfer names an unknown place, the counts of riders
            disagree, or today's service does not fit the train's or is missing where the method needs it.

    Example:
        >>> from supply import Feeder, NormalLateness, Station
        >>> west = Station("West", 0, on_1_per_h=300, off_2_per_h=200)
        >>> city = Station("City", 18, on_2_per_h=200, off_1_per_h=300)
        >>> bus = Feeder("W1", "West", length_km=7, lateness=NormalLateness(1.5), to_train_1_per_h=80)
        >>> costs = {"wait_value_per_h": 12, "ride_value_per_h": 6, "bus_cost_per_h": 80, "train_cost_per_h": 400}
        >>> line = RailFeeder([west, city], [bus], bus_speed_kmh=25, train_speed_kmh=60, **costs)
        >>> design = line.optimize().design
        >>> round(design.train_headway_min, 1), design.routes["W1"].timed
        (18.4, True)
    """

    stations: Annotated[Sequence[Station], Parameter(f"The stations, from 2 to {MAX_STATIONS}, in any order.")]
    routes: Annotated[
        Sequence[Feeder],
        Parameter(f"The feeders: up to {MAX_ROUTES:,}, and at most {MAX_ROUTES_AT_A_STATION} at one station."),
    ]
    transfers: Annotated[
        Mapping[tuple[str, str], float],
        Parameter("Riders from one feeder to another at the same station, by their names.", "per hour", of_demand=True),
    ] = field(default_factory=dict)
    _: KW_ONLY
    wait_value_per_h: WaitValue
    ride_value_per_h: RideValue
    bus_cost_per_h: Annotated[float, Parameter("Cost of running one bus.", "money an hour", above=0)]
    train_cost_per_h: Annotated[float, Parameter("Cost of running one train.", "money an hour", above=0)]
    bus_speed_kmh: Annotated[float, Parameter("Speed of a bus while it is moving.", "km/h", above=0)]
    train_speed_kmh: Annotated[float, Parameter("Speed of a train while it is moving.", "km/h", above=0)]
    bus_boardings_per_h: Annotated[
        float, Parameter("Rate at which riders get on or off a bus.", "riders an hour", above=0)
    ] = 1800.0
    train_boardings_per_h: Annotated[
        float, Parameter("Rate at which riders get on or off a train.", "riders an hour", above=0)
    ] = 21600.0
    bus_capacity: Annotated[float | None, Parameter("Riders that one bus holds.", above=0)] = None
    train_capacity: Annotated[float | None, Parameter("Riders that one train holds.", above=0)] = None
    transfer_value_per_h: TransferValue = None
    accounting: Annotated[
        Accounting,
        Parameter(
            "How a transfer is timed: `physical` from arrival to departure, or as in the `published` tables, which "
            "leave out the slack that riders sit through on their way to a train."
        ),
    ] = "physical"
    operation: Annotated[
        Operation, Parameter("Which feeders are timed: `best` times those for which that pays, and `timed` all.")
    ] = "best"
    method: Annotated[
        Method,
        Parameter(
            "How the design is found. `search` gives a bound, `paper` is the paper's two-stage procedure, and `today` "
            "keeps the present service."
        ),
    ] = "search"
    min_headway_min: Annotated[float, cycle_parameter("Shortest headway of the train.")] = 2.0
    max_headway_min: Annotated[float, cycle_parameter("Longest headway of the train.")] = 120.0
    headways_min: Annotated[
        Sequence[float], cycle_parameter("The only headways allowed, to trains and feeders; by default any are.")
    ] = ()
    whole_vehicles: Annotated[bool, Parameter("Whether each feeder's fleet, and the trains, are rounded up.")] = False
    min_layover_min: Annotated[
        float,
        Parameter(
            "Least layover in each round trip of a redesigned feeder. Its own layover counts toward it, and today's "
            "service keeps that.",
            "minutes",
            at_least=0,
        ),
    ] = 0.0
    train_layover_min: Annotated[
        float, Parameter("Time that a train rests in each round trip.", "minutes", at_least=0)
    ] = 0.0
    train_headway_min: Annotated[float | None, cycle_parameter("The headway that the train has today.")] = None
    fare: Fare = 0.0
    fare_per_km: FarePerKm = 0.0
    time_limit_s: TimeLimit = None

    def __post_init__(self) -> None:
        check_parameters(self)
        object.__setattr__(self, "stations", tuple(sorted(self.stations, key=lambda station: station.position_km)))
        object.__setattr__(self, "routes", tuple(self.routes))
        object.__setattr__(self, "transfers", dict(self.transfers))
        if self.min_headway_min > self.max_headway_min:
            raise ServiceError("`min_headway_min` and `max_headway_min` must be in that order, from 0.5 to 1,440.")
        if self.operation == "timed" and self.method == "paper":
            raise ServiceError('The paper\'s method chooses which feeders to time. Set `operation` to "best".')
        for route in self.routes:
            check_accounting_allows(route.lateness, self.accounting, route.name)
        check_line(self.model)
        if self.method == "today":
            check_has_today(self.model)

    @cached_property
    def model(self) -> RailLine:
        """The line as plain data, for the modules that cost and search it."""
        transfer_value = self.wait_value_per_h if self.transfer_value_per_h is None else self.transfer_value_per_h
        parameters = LineParameters(
            bus=VehicleType(self.bus_cost_per_h, self.bus_speed_kmh, self.bus_boardings_per_h, self.bus_capacity),
            train=VehicleType(
                self.train_cost_per_h, self.train_speed_kmh, self.train_boardings_per_h, self.train_capacity
            ),
            wait_value_per_h=self.wait_value_per_h,
            ride_value_per_h=self.ride_value_per_h,
            transfer_value_per_h=transfer_value,
            published=self.accounting == "published",
            min_layover_min=self.min_layover_min,
            train_layover_min=self.train_layover_min,
            listed_headways=tuple(sorted(set(map(float, self.headways_min)))),
            whole_vehicles=self.whole_vehicles,
        )
        return RailLine(self.stations, self.routes, self.transfers, parameters, self.train_headway_min)

    @property
    def search_options(self) -> SearchOptions:
        """Which designs to search and how, as plain data."""
        headway_range = CycleRange(float(self.min_headway_min), float(self.max_headway_min))
        return SearchOptions(self.operation, self.method, headway_range, self.time_limit_s)

    @property
    def today(self) -> RailPlan | None:
        """The present service as a design; None unless `train_headway_min` is given and every feeder has a `today`."""
        return self.model.today

    @property
    def places(self) -> list[str]:
        """Where a market may start or end: each station, and each feeder."""
        return [*(station.name for station in self.stations), *self.model.route_names]

    @property
    def extra_service_columns(self) -> Sequence[str]:
        """Reliability and distance and, if the vehicles have capacities, the load factor."""
        columns = ("lateness_sd_min", "missed_share", "distance_km")
        return (*columns, "load_factor") if knows_capacities(self.model) else columns

    @property
    def time_values(self) -> TimeValues:
        """The values of waiting, riding and transfer time, in money an hour."""
        return TimeValues(self.wait_value_per_h, self.ride_value_per_h, self.model.parameters.transfer_value_per_h)

    @property
    def fare_rules(self) -> FareRules:
        """The fare, in money a trip. It is given, and has no limits."""
        return FareRules(self.fare)

    def evaluate(self, design: RailPlan) -> Evaluation[RailPlan]:
        """Cost any design, whether or not it keeps the limits.

        Args:
            design: The train's headway, and a schedule for every feeder.

        Returns:
            Its costs in money an hour, the limits that it breaks, and the tables "routes", "train",
            "cost_by_part" and "transfers".

        Raises:
            ServiceError: The design lacks a feeder, has an unknown one, or does not say which train a station's timed
                feeders meet.
        """
        check_type(design, RailPlan, "design")
        return evaluate(self.model, design, self.search_options.headway_range)

    def optimize(self, *, quick: bool = False) -> Optimum[RailPlan]:
        """Find the design of least cost whose vehicles hold their riders.

        Args:
            quick: Whether to stop at a gap of 0.5%, or after much less work. The design may then be a little worse.

        Returns:
            The design, with a lower bound unless it is today's or the paper's method chose the timed feeders. Its table
            "operations" compares the ways to operate, and the paper's method adds "iterations".

        Raises:
            InfeasibleError: No headway within the limits lets the trains, or some feeder, hold their riders.
        """
        from supply.rail.optimize import optimize  # scipy.optimize is slow to load

        return optimize(self.model, self.search_options, quick)

    def retune(self, design: RailPlan) -> RailPlan:
        """Optimise a design's headways and slacks, keeping its timed feeders and their directions.

        Args:
            design: The start.

        Returns:
            The local optimum; `design` itself if no headway lets its timed feeders hold their riders.

        Raises:
            InfeasibleError: No headway within the limits lets the trains hold their riders.
        """
        from supply.rail.optimize import retune  # scipy.optimize is slow to load

        return retune(self.model, self.search_options, design)

    def neighbours(self, design: RailPlan) -> Iterator[RailPlan]:
        """List the designs one step away: in a headway, a slack, the timing of feeders, or a station's direction.

        Args:
            design: The design to step from.

        Returns:
            Designs that keep every limit but capacity; none if `method` is "today".
        """
        return neighbours(self.model, self.search_options, design)

    def admitted(self, design: RailPlan) -> RailPlan | None:
        """The design as this problem would run it; None if it is not among those that may be chosen."""
        return admitted(self.model, self.search_options, design)

    def all_designs(self, most: int) -> Sequence[RailPlan] | None:
        """Every design that may be chosen; None if there are more than `most`, or a decision is continuous."""
        return all_designs(self.model, self.search_options, most)

    def departures(self, design: RailPlan, start_min: float = 420, end_min: float = 600) -> pd.DataFrame:
        """List a design's departures on whole minutes, from the ends of the line and the stations with feeders.

        Args:
            design: The train's headway, and a schedule for every feeder.
            start_min: When the table starts, and a train leaves one end, in minutes after midnight.
            end_min: The time before which it ends, at most a day later.

        Returns:
            A row for each departure, with its `station`, `route`, `arrives_min` and `departs_min` in minutes after
            midnight, and its `vehicle`, counted from 1 with the trains first. Trains are "train 1" and "train 2".

        Raises:
            ServiceError: The design does not fit the line, or the times are out of order.
        """
        check_type(design, RailPlan, "design")
        check_window(start_min, end_min)
        return timetable.departures(self.model, design, start_min, end_min)

    def peak_vehicles(self, design: RailPlan, start_min: float = 420, end_min: float = 600) -> int:
        """Count the whole trains and buses that a design's `departures` take. A station's feeders share buses.

        Args:
            design: The train's headway, and a schedule for every feeder.
            start_min: When a train leaves one end, in minutes after midnight.
            end_min: The end of the period, at most a day later.

        Returns:
            The trains, and the most buses in use at once at each station, with any still away at the start.

        Raises:
            ServiceError: The design does not fit the line, or the times are out of order.
        """
        check_type(design, RailPlan, "design")
        check_window(start_min, end_min)
        return timetable.peak_vehicles(self.model, design, start_min, end_min)

    def simulate(
        self, design: RailPlan, *, vehicles: int = DEFAULT_VEHICLES, hold_min: float = 0.0, seed: int = 0
    ) -> pd.DataFrame:
        """Simulate a design's transfers at every station, vehicle by vehicle.

        Args:
            design: The train's headway, and a schedule for every feeder.
            vehicles: How many run on each station's least frequent route, from 400 to 5,000,000.
            hold_min: The most minutes that a timed bus waits for a late feeder. Trains are never held.
            seed: Seed of the random lateness.

        Returns:
            A row for each origin and destination that has transfers, with the minutes of a transfer (`mean_min`, its
            standard error `se_min`, and the 95th percentile `p95_min`), the share of planned connections that are
            missed (`missed_share`) and the receiver's mean hold (`held_min`). Trains are "train 1" and "train 2".

        Raises:
            ServiceError: The design does not fit the line, or `vehicles` or `hold_min` is out of range.
        """
        check_type(design, RailPlan, "design")
        random = np.random.default_rng(seed)
        tables = []
        for station in self.model.feeder_stations:
            feeder, receiver = np.nonzero(station.flows)
            is_bus = np.arange(len(station.flows)) < len(station)
            table = simulate_transfers(
                station.pulse(design),
                station.arrivals().routes,
                (feeder, receiver),
                walk=0.0,
                vehicles=vehicles,
                holds=np.where(is_bus, hold_min, 0.0),
                random=random,
            )
            tables.append(table.set_axis(pair_index(station.vehicle_names, feeder, receiver)))
        if not tables:
            raise ServiceError("The line has no feeders, and so no transfers to simulate.")
        return pd.concat(tables)

    def level_of_service(self, design: RailPlan, markets: Sequence[Market]) -> pd.DataFrame:
        """Work out what one trip takes and costs in each market.

        A ride on a feeder is half its length. A ride includes the dwell that this problem's riders cause.

        Args:
            design: The train's headway, and a schedule for every feeder.
            markets: Pairs of origin and destination, each the name of a station or of a feeder.

        Returns:
            A row for each market, with `walk_min` (always 0), `wait_min`, `transfer_min`, `ride_min`, `transfers`,
            `headway_min`, `fare` in money, `service`, and then `extra_service_columns`.

        Raises:
            ServiceError: The design does not fit the line, a market has an unknown end or neither takes a train nor
                changes bus, or a feeder has the name of a station.
        """
        return level_of_service(self.model, design, markets, self.fare, self.fare_per_km)

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """Make the problem of serving exactly these riders.

        Args:
            riders_per_h: Trips an hour by origin and destination, each the name of a station or of a feeder.

        Returns:
            A copy in which they replace the flows of the stations and feeders, and the transfers.

        Raises:
            ServiceError: A market has an unknown end or neither takes a train nor changes bus, or a flow is negative.
        """
        line = carrying(self.model, riders_per_h)
        return replace(self, stations=line.stations, routes=line.routes, transfers=line.transfers)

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
