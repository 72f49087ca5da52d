"""Service and fares for the most welfare, as a service problem with linear demand."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Annotated, Any, Self

import pandas as pd

from supply.errors import InfeasibleError, ServiceError, check_type
from supply.markets import Market
from supply.parameters import Parameter, documented
from supply.protocol import TimeValues
from supply.regions.welfare.base_problem import BAD_TRIPS, FarePlanProblem
from supply.regions.welfare.design import FarePlan
from supply.regions.welfare.elastic.model import ElasticModel, Sensitivities
from supply.regions.welfare.fixed_problem import FixedDemandDesign
from supply.regions.welfare.plans import arrays_of, with_fares
from supply.results import Evaluation, Optimum

# The searches are imported where they are used, as they load scipy.optimize, which is slow to start.


@documented
@dataclass(frozen=True, kw_only=True)
class WelfareDesign(FarePlanProblem):
    """Choose each region's service, zones, headway and fare for the most welfare within a subsidy.

    The model is Chen, Schonfeld and Miller-Hooks's (2015), and the defaults are theirs. Of q potential trips,

        riders Q = q * max(0, 1 - sum of sensitivity * quantity)
        welfare  = sum of Q^2 / (2 q fare_sensitivity) + revenue - operator cost

    where the quantities are the hours of waiting, walking and riding, and the fares. A rider who changes pays both
    regions' fares. The sensitivities are slopes with units, and not elasticities. If no region has `arrival_sd_min`,
    timed buses never miss each other, so the gain from timing is a ceiling.

    Raises:
        ServiceError: A field is outside its range, two regions share a name, a trip does not join two known places,
            or there are no trips.

    Example:
        >>> from supply import Region
        >>> problem = WelfareDesign(
        ...     [Region("North", line_haul_km=8, length_km=6, width_km=5)],
        ...     {("North", "terminal"): 150, ("terminal", "North"): 100},
        ...     bus_cost_per_h=50,
        ...     local_speed_kmh=30,
        ...     max_subsidy_per_h=100,
        ...     wait_sensitivity_per_h=0.3,
        ...     access_sensitivity_per_h=0.45,
        ...     ride_sensitivity_per_h=0.15,
        ...     fare_sensitivity=0.03,
        ... )
        >>> best = problem.optimize()
        >>> round(best.objective), round(best.evaluation.welfare.subsidy)
        (2769, 100)
    """

    wait_sensitivity_per_h: Annotated[
        float,
        Parameter(
            "Share of potential trips lost to waiting, transfers included.", "for each hour", at_least=0, of_demand=True
        ),
    ]
    access_sensitivity_per_h: Annotated[
        float, Parameter("Share of potential trips lost to walking.", "for each hour", at_least=0, of_demand=True)
    ]
    ride_sensitivity_per_h: Annotated[
        float, Parameter("Share of potential trips lost to riding.", "for each hour", at_least=0, of_demand=True)
    ]
    fare_sensitivity: Annotated[
        float,
        Parameter("Share of potential trips lost to the fare.", "for each unit of money", above=0, of_demand=True),
    ]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.area.trips.any():
            raise ServiceError(BAD_TRIPS)

    @cached_property
    def model(self) -> ElasticModel:
        """The problem as plain data."""
        sensitivities = Sensitivities(
            wait_per_h=self.wait_sensitivity_per_h,
            ride_per_h=self.ride_sensitivity_per_h,
            walk_per_h=self.access_sensitivity_per_h,
            transfer_per_h=self.wait_sensitivity_per_h,
            fare=self.fare_sensitivity,
        )
        return ElasticModel(self.system, sensitivities, tours_follow_riders=self.accounting == "physical")

    @property
    def maximises(self) -> bool:
        """True, as the objective is welfare."""
        return True

    def evaluate(self, design: FarePlan) -> Evaluation[FarePlan]:
        """Find the riders and the welfare of any design, whether or not it keeps the limits.

        Args:
            design: The service and the fare of every region.

        Returns:
            An evaluation whose `costs` are the parts of welfare, in money an hour: consumer surplus, revenue, and the
            operator's cost as a negative. Its tables are "regions" and "trips". Passing the cap or the capacity is a
            violation.

        Raises:
            ServiceError: The design lacks a region.
        """
        return self.model.evaluate(design)

    def optimize(self, *, quick: bool = False) -> Optimum[FarePlan]:
        """Find the design with the most welfare, by local search and then branch and bound.

        Args:
            quick: Whether to spend almost nothing on branch and bound, and to give no warnings.

        Returns:
            The best design and an upper bound on welfare, in money an hour. The table "operations" compares timed and
            uncoordinated service.

        Raises:
            InfeasibleError: No design was found within the capacity, or within the cap. For the cap, the message
                gives the least subsidy that would do.
        """
        from supply.regions.welfare.elastic.optimize import optimize

        return optimize(self.model, quick)

    def subsidy_value(self, design: FarePlan) -> float:
        """Find the welfare from one more unit of subsidy, spent on lower fares: the Lagrange multiplier of the cap.

        Args:
            design: The service, which is held. Its fares are replaced by the best continuous ones.

        Returns:
            Money of welfare for each unit of money. It is 0 where the cap does not bind or no fare is free, and 1,000
            where no fares keep the limits.

        Raises:
            ServiceError: The design lacks a region.
        """
        from supply.regions.welfare.elastic.fares import cap_multiplier

        choices, _ = arrays_of(self.system, design)
        return cap_multiplier(self.model, design.timed, choices)

    def frontier(self, caps: Iterable[float]) -> pd.DataFrame:
        """Find the most welfare under each of some caps, by a quick search that proves nothing.

        Args:
            caps: Caps on the subsidy, in money an hour.

        Returns:
            A row for each cap, with `welfare_per_h`, `subsidy_per_h`, `riders_per_h` and the `mean_fare` of a trip.
            The row is NaN where no design was found to keep the cap.

        Raises:
            ServiceError: `caps` is not a list of numbers.
        """
        check_type(caps, Iterable, "caps")
        index = list(caps)
        columns = ["welfare_per_h", "subsidy_per_h", "riders_per_h", "mean_fare"]
        rows = []
        for cap in index:
            try:
                best = replace(self, max_subsidy_per_h=cap).optimize(quick=True).evaluation
            except InfeasibleError:
                rows.append([math.nan] * len(columns))
                continue
            mean_fare = best.welfare.revenue / best.riders_per_h if best.riders_per_h else math.nan
            rows.append([best.objective, best.welfare.subsidy, best.riders_per_h, mean_fare])
        return pd.DataFrame(rows, pd.Index(index, name="max_subsidy_per_h"), columns)

    @property
    def time_values(self) -> TimeValues:
        """Each sensitivity to time over that to the fare, in money an hour. Transfers are valued as waiting."""
        wait = self.wait_sensitivity_per_h / self.fare_sensitivity
        ride = self.ride_sensitivity_per_h / self.fare_sensitivity
        walk = self.access_sensitivity_per_h / self.fare_sensitivity
        return TimeValues(wait_per_h=wait, ride_per_h=ride, transfer_per_h=wait, walk_per_h=walk)

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> FixedDemandDesign:
        """Make the problem of serving exactly these riders, which is what a demand-supply loop solves.

        Args:
            riders_per_h: Trips an hour by origin and destination. They replace `trips` and the linear demand.

        Returns:
            A problem with the same buses and limits, that minimises the cost to operator and riders at the least fares
            that keep the cap. Its values of time are the sensitivities to time over that to the fare.

        Raises:
            ServiceError: A market does not join two known places, or its riders are negative.
        """
        shared = {field.name: getattr(self, field.name) for field in fields(FarePlanProblem)}
        shared["trips"] = riders_per_h
        values = replace(self.time_values, transfer_per_h=None)  # so that it follows any new value of waiting
        return FixedDemandDesign(**shared, values=values)

    def with_time_values(self, values: TimeValues) -> Self:
        """The same problem with the sensitivities that these values of waiting, riding and walking imply."""
        given = {
            "wait_sensitivity_per_h": values.wait_per_h,
            "ride_sensitivity_per_h": values.ride_per_h,
            "access_sensitivity_per_h": values.walk_per_h,
        }
        changes: dict[str, Any] = {
            name: value * self.fare_sensitivity for name, value in given.items() if value is not None
        }
        return replace(self, **changes)

    def level_of_service(self, design: FarePlan, markets: Sequence[Market]) -> pd.DataFrame:
        """Find what a design offers the riders of each market.

        Args:
            design: The service and the fare of every region.
            markets: Pairs of an origin and a destination, each a region or "terminal".

        Returns:
            A row for each market, with `walk_min`, `wait_min`, `transfer_min`, `ride_min`, `transfers`,
            `headway_min`, `fare`, `service`, and then `extra_service_columns`. The wait, the headway and the service
            are those of the first bus.

        Raises:
            ServiceError: A market has an unknown end, or the design lacks a region.
        """
        plan, _ = self.model.run(design)
        return plan.level_of_service(markets)

    def retune(self, design: FarePlan) -> FarePlan:
        """The same service, at its best fares."""
        from supply.regions.welfare.elastic.fares import FareSetter

        choices, _ = arrays_of(self.system, design)
        pricing, _ = FareSetter(self.model, design.timed, choices).stepped()
        return with_fares(self.system, design, pricing.fares)
