"""The choice of conventional or flexible buses as a service problem."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import pandas as pd

from supply.common_parameters import Fare, RideValue, TimeLimit, TransferValue, WaitValue, WalkValue
from supply.errors import InfeasibleError, ServiceError, check_known
from supply.markets import SERVICES, Market, Service
from supply.parameters import Parameter, check_parameters, declarations, documented
from supply.protocol import Accounting, FareRules, ResponsiveProblem, TimeValues
from supply.regions.area import ServiceArea
from supply.regions.geometry import Geometry, Speeds
from supply.regions.parameters import (
    PAPERS_TOUR_CONSTANT,
    PAPERS_WALK_SPEED_KMH,
    MaxZones,
    OnlyService,
    OperationChoice,
    PassengersPerStop,
    Regions,
    StopSpacing,
    TourConstant,
    WalkSpeed,
)
from supply.regions.service_type import evaluation
from supply.regions.service_type.design import BusPlan
from supply.regions.service_type.enumeration import admitted, all_designs
from supply.regions.service_type.model import CostModel, SearchLimits, UnitCosts
from supply.regions.service_type.neighbours import neighbours
from supply.regions.service_type.search import WeightedPeriod, cheapest, solve
from supply.regions.service_type.threshold import threshold_table
from supply.results import Evaluation, Optimum

_REGION_DIMENSIONS = ("line_haul_km", "length_km", "width_km", "arrival_sd_min")


@documented
@dataclass(frozen=True)
class ServiceType(ResponsiveProblem[BusPlan]):
    """Choose each region's service, seats, zones, fleet and headway for the least cost to operator and riders.

    The model is Kim and Schonfeld's (2014), and the defaults are theirs. For given trips, it minimises

        sum over regions of (bus_cost_per_h + seat_cost_per_h * seats) * buses
        + sum over trips of the value of their walking, waiting, riding and transfer time

    with every rider seated. Timed headways are multiples of one base cycle, and their slack is the time that whole
    buses have to spare. Riders are taken to come at random, which overstates the wait at long headways.

    Raises:
        ServiceError: A field is outside its range, two regions share a name, or a trip has an unknown end.

    Example:
        >>> from supply import Region
        >>> problem = ServiceType(
        ...     [Region("North", line_haul_km=8, length_km=6, width_km=5)],
        ...     {("North", "terminal"): 40, ("terminal", "North"): 30},
        ...     bus_cost_per_h=50,
        ...     wait_value_per_h=10,
        ...     ride_value_per_h=10,
        ...     access_value_per_h=15,
        ...     conventional_speed_kmh=35,
        ...     flexible_speed_kmh=30,
        ... )
        >>> best = problem.optimize()
        >>> best.design.regions["North"].service, round(best.objective), best.proven
        ('conventional', 679, True)
    """

    regions: Regions
    trips: Annotated[
        Mapping[Market, float],
        Parameter('Riders by origin and destination, each a region or "terminal".', "trips an hour", of_demand=True),
    ]
    _: KW_ONLY
    bus_cost_per_h: Annotated[float, Parameter("Cost of running one bus, seats aside.", "money an hour", above=0)]
    wait_value_per_h: WaitValue
    ride_value_per_h: RideValue
    access_value_per_h: WalkValue
    conventional_speed_kmh: Annotated[
        float, Parameter("Speed of a fixed-route bus among its stops.", "kilometres an hour", above=0)
    ]
    flexible_speed_kmh: Annotated[
        float, Parameter("Speed of a flexible bus on its tour.", "kilometres an hour", above=0)
    ]
    seat_cost_per_h: Annotated[float, Parameter("Cost added for each seat of a bus.", "money an hour", at_least=0)] = (
        0.0
    )
    transfer_value_per_h: TransferValue = None
    walk_speed_kmh: WalkSpeed = PAPERS_WALK_SPEED_KMH
    stop_spacing_km: StopSpacing = 0.3218688  # 0.2 miles
    conventional_nonstop_ratio: Annotated[
        float, Parameter("Ratio of a fixed-route bus's non-stop speed to its speed among stops.", above=0)
    ] = 1.8
    flexible_nonstop_ratio: Annotated[
        float, Parameter("Ratio of a flexible bus's non-stop speed to its speed on the tour.", above=0)
    ] = 2.0
    tour_constant: TourConstant = PAPERS_TOUR_CONSTANT
    passengers_per_stop: PassengersPerStop = 1.0
    flexible_penalty: Annotated[
        float,
        Parameter(
            "Cost to a rider whose first bus is flexible; negative if riders prefer that. By default it is 0, or "
            "what a demand model implies.",
            "money a trip",
            of_demand=True,
        ),
    ] = 0.0
    load_factor: Annotated[float, Parameter("Most riders on a bus for each of its seats.", above=0)] = 1.0
    seat_options: Annotated[Sequence[float], Parameter("Sizes of bus to choose from.", "seats", at_least=1)] = (
        7,
        10,
        16,
        25,
        35,
        45,
    )
    base_cycles_min: Annotated[
        Sequence[float], Parameter("Timed headways are all multiples of one of these cycles.", "minutes", at_least=0.5)
    ] = (2, 3, 4, 5, 6, 7.5, 10, 12, 15, 20, 30)
    accounting: Annotated[
        Accounting,
        Parameter("`physical` counts each wait and each bus once, and `published` gives the paper's numbers."),
    ] = "physical"
    operation: OperationChoice = "best"
    service: OnlyService = None
    max_zones: MaxZones = 15
    max_fleet_per_zone: Annotated[
        int, Parameter("Most buses to choose for one zone.", at_least=1, at_most=1000, rounds_down=True)
    ] = 40
    max_timed_headway_min: Annotated[
        float, Parameter("Longest headway to choose for timed buses.", "minutes", above=0, at_most=1440)
    ] = 60.0
    max_headway_min: Annotated[
        float | None,
        Parameter("Longest headway, timed or not, in a region that sets no limit for itself.", "minutes", above=0),
    ] = None
    fare: Fare = 0.0
    time_limit_s: TimeLimit = None

    def __post_init__(self) -> None:
        check_parameters(self)
        # Copies, so that a later change to the caller's list or dictionary does not reach the problem.
        object.__setattr__(self, "regions", tuple(self.regions))
        object.__setattr__(self, "trips", dict(self.trips))
        _ = self.area  # making it checks the regions' names and the trips
        if not len(self.seat_options):
            raise ServiceError("`seat_options` must list at least one number, each 1 or more.")
        if not len(self.base_cycles_min):
            raise ServiceError("`base_cycles_min` must list at least one number, each 0.5 or more.")

    @cached_property
    def area(self) -> ServiceArea:
        """The regions and the trips an hour among them, as arrays."""
        return ServiceArea.of(self.regions, self.trips)

    @cached_property
    def model(self) -> CostModel:
        """The problem as plain data."""
        geometry = Geometry(
            Speeds(self.conventional_speed_kmh, self.conventional_nonstop_ratio, self.conventional_nonstop_ratio),
            Speeds(self.flexible_speed_kmh, self.flexible_nonstop_ratio, self.flexible_nonstop_ratio),
            self.walk_speed_kmh,
            self.stop_spacing_km,
            self.tour_constant,
            self.passengers_per_stop,
        )
        unit_costs = UnitCosts(
            bus_per_h=self.bus_cost_per_h,
            seat_per_h=self.seat_cost_per_h,
            wait_per_h=self.wait_value_per_h,
            ride_per_h=self.ride_value_per_h,
            walk_per_h=self.access_value_per_h,
            transfer_per_h=self.wait_value_per_h if self.transfer_value_per_h is None else self.transfer_value_per_h,
            flexible_per_trip=self.flexible_penalty,
        )
        limits = SearchLimits(
            operation=self.operation,
            service=self.service,
            seat_options=self.seat_options,
            base_cycles_min=self.base_cycles_min,
            max_zones=self.max_zones,
            max_fleet_per_zone=self.max_fleet_per_zone,
            max_timed_headway_min=self.max_timed_headway_min,
            max_headway_min=self.max_headway_min,
            time_limit_s=self.time_limit_s,
        )
        return CostModel(self.area, geometry, unit_costs, self.accounting, self.load_factor, limits)

    def evaluate(self, design: BusPlan) -> Evaluation[BusPlan]:
        """Cost any design, whether or not it keeps the limits.

        Args:
            design: The buses of every region.

        Returns:
            Costs in money an hour, and the tables "regions" and "cost_by_region". Each region whose buses are
            overloaded, or whose fleet or headway is outside its limits, is among the violations.

        Raises:
            ServiceError: The design lacks a region, or is timed and lacks a headway.
        """
        return evaluation.evaluate(self.model, design)

    def optimize(self, *, quick: bool = False) -> Optimum[BusPlan]:
        """Find the design of least cost, by enumeration if untimed and by branch and bound if timed.

        Args:
            quick: Whether to stop within 0.5% of the bound, or after little work.

        Returns:
            The best design and a lower bound on the cost, in money an hour. The table "operations" compares timed
            and uncoordinated service.

        Raises:
            InfeasibleError: The limits leave a region no service that carries its riders.
        """
        solutions = solve([WeightedPeriod(self.model, 1.0)], quick)
        optimum = cheapest(solutions, {name: self.evaluate(found.plans[0]) for name, found in solutions.items()})
        return replace(optimum, warnings=tuple(evaluation.design_warnings(self.model, optimum.design)))

    @classmethod
    def threshold_inputs(cls) -> list[str]:
        """The names that `threshold` can vary."""
        numbers = [name for name, declared in declarations(cls).items() if declared.type_if_set is float]
        return ["demand", *_REGION_DIMENSIONS, *numbers]

    def threshold(
        self, name: str, low: float, high: float, *, region: str | None = None, steps: int = 16
    ) -> pd.DataFrame:
        """Find the least cost of conventional and of flexible service as one input varies, and where they cross.

        Args:
            name: The input. It is "demand", which is a factor of all trips; or a region's `line_haul_km`,
                `length_km`, `width_km` or `arrival_sd_min`; or any field of the problem that is a real number.
            low: The first value, in the input's unit.
            high: The last value, in the input's unit.
            region: The one region whose type of service is set, and whose dimension varies. By default, all.
            steps: The number of equal steps, from 1 to 200. Two flips within one step are missed.

        Returns:
            A row for each value, with `conventional_cost_per_h`, `flexible_cost_per_h`, and which is `better`. A cost
            is infinite where that service is infeasible. An added row, with `flips` true, lies just past each
            crossing.

        Raises:
            ServiceError: The input or the region is unknown, or the range or the steps are not as described.
        """
        check_known(name, self.threshold_inputs(), "an input that can be varied")
        if region:
            check_known(region, self.area.names, "a region")

        def least_cost(value: float, service: Service) -> float:
            try:
                return self._varied(name, value, service, region).optimize().objective
            except InfeasibleError:
                return math.inf

        return threshold_table(least_cost, low, high, steps)

    def _varied(self, name: str, value: float, service: Service, only_region: str | None) -> Self:
        """The problem with one input set to a value, and the type of service held in one region or in all."""
        region_changes: dict[str, Any] = {"service": service}
        changes: dict[str, Any] = {}
        if name in _REGION_DIMENSIONS:
            region_changes[name] = value
        elif name == "demand":
            changes["trips"] = {market: value * riders for market, riders in self.trips.items()}
        else:
            changes[name] = value
        regions = [
            replace(region, **region_changes) if only_region in (None, region.name) else region
            for region in self.regions
        ]
        return replace(self, regions=regions, **changes)

    @property
    def places(self) -> list[str]:
        """The regions' names, and then "terminal"."""
        return self.area.places

    @property
    def extra_service_columns(self) -> Sequence[str]:
        """Reliability, the distance ridden, and the riders for each seat."""
        return ("lateness_sd_min", "missed_share", "distance_km", "load_factor")

    @property
    def time_values(self) -> TimeValues:
        """The values of time in the objective, in money an hour, and the penalty for a flexible trip, in money."""
        unit = self.model.unit_costs
        penalties = {"flexible": unit.flexible_per_trip}
        return TimeValues(unit.wait_per_h, unit.ride_per_h, unit.transfer_per_h, unit.walk_per_h, penalties)

    @property
    def fare_rules(self) -> FareRules:
        """The one fare of every trip, in money. The problem sets no limit on it."""
        return FareRules(self.fare)

    @property
    def variants(self) -> list[Self]:
        """The problem with each type of service alone, unless it has only one already."""
        if self.service:
            return []
        return [replace(self, service=service) for service in SERVICES]

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """Make the same problem for other riders.

        Args:
            riders_per_h: Trips an hour by origin and destination, which replace `trips`.

        Returns:
            The new problem.

        Raises:
            ServiceError: A market has an unknown end, or its riders are negative.
        """
        return replace(self, trips=riders_per_h)

    def with_time_values(self, values: TimeValues) -> Self:
        """The same problem with those of the values that are set."""
        changes = values.as_fields("wait", "ride", "transfer")
        if values.walk_per_h is not None:
            changes["access_value_per_h"] = values.walk_per_h
        if "flexible" in values.penalties:
            changes["flexible_penalty"] = values.penalties["flexible"]
        return replace(self, **changes)

    def with_fare(self, fare: float) -> Self:
        """Make the same problem with another fare, which changes the level of service but not the cost.

        Args:
            fare: Money for one trip, transfers included.

        Returns:
            The new problem.

        Raises:
            ServiceError: The fare is negative.
        """
        return replace(self, fare=fare)

    def level_of_service(self, design: BusPlan, markets: Sequence[Market]) -> pd.DataFrame:
        """Find what a design offers the riders of each market.

        Args:
            design: The buses of every region.
            markets: Pairs of an origin and a destination, each a region or "terminal".

        Returns:
            A row for each market, with `walk_min`, `wait_min`, `transfer_min`, `ride_min`, `transfers`,
            `headway_min`, `fare`, `service`, and then `extra_service_columns`. The wait, the headway and the service
            are those of the first bus.

        Raises:
            ServiceError: A market has an unknown end, or the design lacks a region.
        """
        return evaluation.level_of_service(self.model, design, markets, self.fare)

    def neighbours(self, design: BusPlan) -> Iterator[BusPlan]:
        """The designs one step away in service, zones, seats, fleet, timed headway, base cycle, or being timed."""
        return neighbours(self.model, design)

    def admitted(self, design: BusPlan) -> BusPlan | None:
        """The design as this problem would run it; None if it is not among those that may be chosen."""
        return admitted(self.model, design)

    def all_designs(self, most: int) -> Sequence[BusPlan] | None:
        """Every design that may be chosen; None if there are more than `most`, or a decision is continuous."""
        return all_designs(self.model, most)
