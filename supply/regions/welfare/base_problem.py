"""What the welfare problem is whether its demand is elastic or fixed: the buses, the fares and their limits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Annotated, Self

from supply.common_parameters import TimeLimit
from supply.errors import ServiceError
from supply.markets import SERVICES, Market
from supply.parameters import Parameter, check_parameters
from supply.protocol import Accounting, FareRules, ResponsiveProblem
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
from supply.regions.welfare.design import FarePlan
from supply.regions.welfare.enumeration import admitted, all_designs
from supply.regions.welfare.neighbours import neighbours
from supply.regions.welfare.system import LONGEST_HEADWAY_MIN, BusSystem, SearchLimits

BAD_TRIPS = "Trips must join two different places, and there must be some. Correct them."


@dataclass(frozen=True)
class FarePlanProblem(ResponsiveProblem[FarePlan]):
    """The choice of each region's service, zones, headway and fare, within a subsidy. A subclass adds the demand."""

    regions: Regions
    trips: Annotated[
        Mapping[Market, float],
        Parameter(
            'Trips by origin and destination, each a region or "terminal". Where demand is elastic, they are the '
            "potential trips, of which a share is made.",
            "trips an hour",
            of_demand=True,
        ),
    ]
    _: KW_ONLY
    bus_cost_per_h: Annotated[float, Parameter("Cost of running one bus.", "money an hour", above=0)]
    local_speed_kmh: Annotated[float, Parameter("Speed of a bus among its stops.", "kilometres an hour", above=0)]
    max_subsidy_per_h: Annotated[
        float | None,
        Parameter("Cap on operator cost less revenue; negative for a profit. By default, none.", "money an hour"),
    ] = None
    walk_speed_kmh: WalkSpeed = PAPERS_WALK_SPEED_KMH
    stop_spacing_km: StopSpacing = 0.402336  # a quarter of a mile
    nonstop_ratio: Annotated[float, Parameter("Ratio of non-stop speed in a region to local speed.", above=0)] = 2.0
    express_ratio: Annotated[float, Parameter("Ratio of speed on the line haul to local speed.", above=0)] = 2.0
    tour_constant: TourConstant = PAPERS_TOUR_CONSTANT
    passengers_per_stop: PassengersPerStop = 1.2
    terminal_wait_ratio: Annotated[
        float, Parameter("Wait of riders who start at the terminal, as a share of the headway.", at_least=0)
    ] = 0.5
    accounting: Annotated[
        Accounting,
        Parameter(
            "`physical` sizes flexible tours for those who ride, and `published` for all potential trips, as the "
            "paper does. With riders from a demand model, tours are always for those who ride."
        ),
    ] = "physical"
    operation: OperationChoice = "best"
    service: OnlyService = None
    fare: Annotated[
        float | None,
        Parameter("Fare to hold in each region that holds none itself. By default, it is chosen.", "money", at_least=0),
    ] = None
    flat_fare: Annotated[bool, Parameter("Whether the fares that are chosen must be equal.")] = False
    fare_step: Annotated[float | None, Parameter("Chosen fares are multiples of this amount.", "money", above=0)] = None
    max_fare: Annotated[float, Parameter("Highest fare to choose in one region.", "money", at_least=0)] = 10.0
    min_headway_min: Annotated[
        float, Parameter("Shortest headway to choose. Chosen headways are whole minutes.", "minutes", above=0)
    ] = 1.0
    max_headway_min: Annotated[
        float,
        Parameter(
            "Longest headway to choose in a region that sets no limit for itself.",
            "minutes",
            above=0,
            at_most=LONGEST_HEADWAY_MIN,
        ),
    ] = 60.0
    max_zones: MaxZones = 20
    bus_capacity: Annotated[
        float | None, Parameter("Most boardings on one round trip of a bus. By default, no limit.", above=0)
    ] = None
    whole_vehicles: Annotated[
        bool, Parameter("Whether each region's fleet, which its zones share, is rounded up to whole buses.")
    ] = False
    time_limit_s: TimeLimit = None

    def __post_init__(self) -> None:
        if self.max_subsidy_per_h == math.inf:
            object.__setattr__(self, "max_subsidy_per_h", None)
        check_parameters(self)
        # Copies, so that a later change to the caller's list or dictionary does not reach the problem.
        object.__setattr__(self, "regions", tuple(self.regions))
        object.__setattr__(self, "trips", dict(self.trips))
        if self.min_headway_min > self.max_headway_min:
            raise ServiceError("`min_headway_min` is above `max_headway_min`. Give headways in order.")
        if self.area.trips.diagonal().any():
            raise ServiceError(BAD_TRIPS)

    @cached_property
    def area(self) -> ServiceArea:
        """The regions and the trips an hour among them, as arrays."""
        return ServiceArea.of(self.regions, self.trips)

    @cached_property
    def system(self) -> BusSystem:
        """The supply side of the problem, as plain data."""
        speeds = Speeds(self.local_speed_kmh, self.express_ratio, self.nonstop_ratio)
        return BusSystem(
            area=self.area,
            geometry=Geometry(
                speeds, speeds, self.walk_speed_kmh, self.stop_spacing_km, self.tour_constant, self.passengers_per_stop
            ),
            bus_cost_per_h=self.bus_cost_per_h,
            terminal_wait_ratio=self.terminal_wait_ratio,
            whole_vehicles=self.whole_vehicles,
            bus_capacity=self.bus_capacity or math.inf,
            fare_rules=self.fare_rules,
            flat_fare=self.flat_fare,
            limits=SearchLimits(
                operation=self.operation,
                service=self.service,
                max_zones=self.max_zones,
                min_headway_min=self.min_headway_min,
                max_headway_min=self.max_headway_min,
                time_limit_s=self.time_limit_s,
            ),
        )

    @property
    def places(self) -> list[str]:
        """The regions' names, and then "terminal"."""
        return self.area.places

    @property
    def extra_service_columns(self) -> Sequence[str]:
        """Reliability and the distance ridden and, with a `bus_capacity`, a round trip's boardings over that."""
        columns = ("lateness_sd_min", "missed_share", "distance_km")
        return (*columns, "load_factor") if self.bus_capacity else columns

    @property
    def fare_rules(self) -> FareRules:
        """The fare that is held, the limits on one region's fare, in money, and the cap, in money an hour."""
        cap = math.inf if self.max_subsidy_per_h is None else self.max_subsidy_per_h
        return FareRules(self.fare, self.max_fare, self.fare_step, cap)

    @property
    def variants(self) -> list[Self]:
        """The problem with each type of service alone, unless it has only one already."""
        if self.service:
            return []
        return [replace(self, service=service) for service in SERVICES]

    def with_fare(self, fare: float) -> Self:
        """Make the same problem with the fare held. The cap stays, and only the service can then keep it.

        Args:
            fare: Money for each region that holds no fare itself. A rider who changes pays two regions' fares.

        Returns:
            The new problem.

        Raises:
            ServiceError: The fare is negative.
        """
        return replace(self, fare=fare)

    def without_subsidy_cap(self) -> Self:
        """The same problem with no cap on the subsidy."""
        return replace(self, max_subsidy_per_h=None)

    def neighbours(self, design: FarePlan) -> Iterator[FarePlan]:
        """The designs one step away in service, zones, headway, a shared headway, slack, fare, or being timed."""
        return neighbours(self.system, design)

    def admitted(self, design: FarePlan) -> FarePlan | None:
        """The design as this problem would run it; None if it is not among those that may be chosen."""
        return admitted(self.system, design)

    def all_designs(self, most: int) -> Sequence[FarePlan] | None:
        """Every design that may be chosen; None if there are more than `most`, or a decision is continuous."""
        return all_designs(self.system, most)
