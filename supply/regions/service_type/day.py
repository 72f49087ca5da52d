"""Several periods of a day: one size of bus for each region, and every other decision free by period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import pandas as pd

from supply.errors import ServiceError, check_known, check_names
from supply.markets import Market
from supply.parameters import Parameter, check_parameters, documented
from supply.protocol import Problem
from supply.regions.service_type.design import BusPlan
from supply.regions.service_type.evaluation import design_warnings
from supply.regions.service_type.problem import ServiceType
from supply.regions.service_type.search import WeightedPeriod, cheapest, solve
from supply.results import Evaluation, Optimum
from supply.welfare import fixed_demand_welfare

MAX_PERIODS = 8

DayPlan = Mapping[str, BusPlan]  # by period


@documented
@dataclass(frozen=True)
class Period:
    """A part of the day in which demand is steady.

    Raises:
        ServiceError: A field is outside its range.
    """

    hours: Annotated[float, Parameter("Length of the period.", "hours", above=0, of_demand=True)]
    demand_factor: Annotated[
        float, Parameter("Factor by which the period's trips are multiplied.", at_least=0, of_demand=True)
    ] = 1.0
    trips: Annotated[
        Mapping[Market, float] | None,
        Parameter(
            "Riders by origin and destination; by default those of the problem.", "trips an hour", of_demand=True
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.trips is not None and hasattr(self.trips, "items"):  # a dictionary, or a pandas series
            object.__setattr__(self, "trips", dict(self.trips.items()))
        check_parameters(self, "A period's ")


@documented
@dataclass(frozen=True)
class ServiceDay(Problem[DayPlan]):
    """Plan several periods together, with one size of bus for each region all day.

    The objective is the mean cost an hour, with each period weighted by its hours. The day is timed throughout, on one
    base cycle, or not at all. A bus costs nothing while it is idle, so a large peak fleet is not penalised.

    Raises:
        ServiceError: There are no periods or more than 8, or they last more than 24 hours in all.

    Example:
        >>> from supply import Region
        >>> hour = ServiceType(
        ...     [Region("North", line_haul_km=8, length_km=6, width_km=5)],
        ...     {("North", "terminal"): 40, ("terminal", "North"): 30},
        ...     bus_cost_per_h=50,
        ...     wait_value_per_h=10,
        ...     ride_value_per_h=10,
        ...     access_value_per_h=15,
        ...     conventional_speed_kmh=35,
        ...     flexible_speed_kmh=30,
        ... )
        >>> day = ServiceDay(hour, {"peak": Period(4, demand_factor=10), "night": Period(6, demand_factor=0.05)})
        >>> {name: plan.regions["North"].service for name, plan in day.optimize().design.items()}
        {'peak': 'conventional', 'night': 'flexible'}
    """

    problem: Annotated[ServiceType, Parameter("The regions, costs and limits that all periods share.")]
    periods: Annotated[Mapping[str, Period], Parameter("The periods, by name.")]

    def __post_init__(self) -> None:
        check_parameters(self)
        check_names(list(self.periods), "period", MAX_PERIODS)
        if sum(period.hours for period in self.periods.values()) > 24:
            raise ServiceError("The periods last more than 24 hours in all. Correct their `hours`.")

    @cached_property
    def problems(self) -> dict[str, ServiceType]:
        """By period, the problem of that period alone."""
        problems = {}
        for name, period in self.periods.items():
            trips = self.problem.trips if period.trips is None else period.trips
            scaled = {market: period.demand_factor * riders for market, riders in trips.items()}
            problems[name] = self.problem.with_riders(scaled)
        return problems

    @cached_property
    def shares_of_hours(self) -> dict[str, float]:
        """By period, its share of the hours of all periods."""
        total = sum(period.hours for period in self.periods.values())
        return {name: period.hours / total for name, period in self.periods.items()}

    def evaluate(self, design: Mapping[str, BusPlan]) -> Evaluation[Mapping[str, BusPlan]]:
        """Cost any design, whether or not it keeps the limits.

        Args:
            design: A plan for each period, by its name.

        Returns:
            Mean costs and riders an hour, and the tables of `ServiceType.evaluate` with the period as the first level
            of their index. `vehicles` is the sum of each region's largest fleet. Two sizes of bus in one region are a
            violation.

        Raises:
            ServiceError: The design lacks a period or a region.
        """
        for name in self.periods:
            check_known(name, design, "in the design, which needs every period")
        by_period = {name: problem.evaluate(design[name]) for name, problem in self.problems.items()}
        tables = {
            title: pd.concat({name: result.tables[title] for name, result in by_period.items()}, names=["period"])
            for title in ("regions", "cost_by_region")
        }

        violations = [f"{name}: {text}" for name, result in by_period.items() for text in result.violations]
        sizes = tables["regions"]["seats"].groupby("region", sort=False).nunique()
        violations += [f"Region {name!r} has more than one size of bus." for name in sizes.index[sizes > 1]]

        costs_by_period = pd.DataFrame({name: result.costs for name, result in by_period.items()})
        costs = (costs_by_period @ pd.Series(self.shares_of_hours)).rename("cost_per_h")
        operator_cost = float(costs["operator"])
        riders = sum(share * by_period[name].riders_per_h for name, share in self.shares_of_hours.items())
        bus_km = sum(share * (by_period[name].bus_km_per_h or 0.0) for name, share in self.shares_of_hours.items())
        return Evaluation(
            design,
            costs,
            operator_cost,
            vehicles=float(tables["regions"]["vehicles"].groupby("region").max().sum()),
            tables=tables,
            violations=tuple(violations),
            welfare=fixed_demand_welfare(float(costs.sum()), operator_cost),
            riders_per_h=riders,
            travellers_per_h=riders,
            bus_km_per_h=bus_km,
        )

    def optimize(self, *, quick: bool = False) -> Optimum[Mapping[str, BusPlan]]:
        """Find the design of least mean cost, by enumeration if untimed and by branch and bound if timed.

        Args:
            quick: Whether to stop within 0.5% of the bound, or after little work.

        Returns:
            The best plan for each period, and a lower bound on the mean cost, in money an hour. The table
            "operations" compares timed and uncoordinated service.

        Raises:
            InfeasibleError: The limits leave a region no size of bus that serves it in every period.
        """
        periods = [WeightedPeriod(self.problems[name].model, share) for name, share in self.shares_of_hours.items()]
        solutions = solve(periods, quick)
        evaluations = {
            operation: self.evaluate(dict(zip(self.periods, found.plans, strict=True)))
            for operation, found in solutions.items()
        }
        optimum = cheapest(solutions, evaluations)
        warnings = [
            f"{name}: {text}"
            for name, problem in self.problems.items()
            for text in design_warnings(problem.model, optimum.design[name])
        ]
        return replace(optimum, warnings=tuple(warnings))
