"""Several periods of a day: one bus size for each region, and every other decision free by period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from supply.errors import ServiceError, check_known, check_names, check_numbers, check_types
from supply.protocol import Market
from supply.regions.service_type.optimize import best_plans, cautions
from supply.regions.service_type.problem import BusPlan, ServiceType
from supply.results import Evaluation, Optimum, comparison_table

MAX_PERIODS = 8


@dataclass(frozen=True)
class Period:
    """Its trips an hour are `demand_factor` times its own `trips` or, without those, times the problem's."""

    hours: float
    demand_factor: float = 1.0
    trips: Mapping[Market, float] | None = None

    def __post_init__(self) -> None:
        check_numbers(self, "A period's ", positive=["hours"], non_negative=["demand_factor"])


@dataclass(frozen=True)
class ServiceDay:
    """Costs are means over the hours of all periods. The day is timed throughout, on one base cycle, or not at all."""

    problem: ServiceType
    periods: Mapping[str, Period]

    def __post_init__(self) -> None:
        check_types(self)
        check_names(list(self.periods), "period", MAX_PERIODS)
        if sum(period.hours for period in self.periods.values()) > 24:
            raise ServiceError("The periods last more than 24 hours in all. Correct their `hours`.")

    @cached_property
    def parts(self) -> dict[str, tuple[ServiceType, float]]:
        """Each period's own problem, and its share of the hours."""
        total = sum(period.hours for period in self.periods.values())
        parts = {}
        for name, period in self.periods.items():
            trips = self.problem.trips if period.trips is None else period.trips
            scaled = {market: period.demand_factor * count for market, count in trips.items()}
            parts[name] = replace(self.problem, trips=scaled), period.hours / total
        return parts

    def evaluate(self, design: Mapping[str, BusPlan]) -> Evaluation[Mapping[str, BusPlan]]:
        """`vehicles` is the sum of each region's largest fleet."""
        for name in self.periods:
            check_known(name, design, "in the design, which needs every period")
        results = {name: problem.evaluate(design[name]) for name, (problem, _) in self.parts.items()}
        shares = pd.Series({name: share for name, (_, share) in self.parts.items()})
        keys = next(iter(results.values())).tables
        tables = {
            key: pd.concat({name: r.tables[key] for name, r in results.items()}, names=["period"]) for key in keys
        }
        regions = tables["regions"]
        sizes = regions["seats"].groupby("region", sort=False).nunique()
        violations = [f"{name}: {text}" for name, result in results.items() for text in result.violations]
        violations += [f"Region {name!r} has more than one size of bus." for name in sizes.index[sizes > 1]]
        costs = (pd.DataFrame({name: result.costs for name, result in results.items()}) @ shares).rename("cost_per_h")
        fleet = regions["vehicles"].groupby("region").max().sum()
        return Evaluation(design, costs, float(costs["operator"]), float(fleet), tables, tuple(violations))

    def optimize(self, *, quick: bool = False) -> Optimum[Mapping[str, BusPlan]]:
        found = best_plans(list(self.parts.values()), quick)
        results = {
            name: self.evaluate(dict(zip(self.periods, plans, strict=True))) for name, (plans, _) in found.items()
        }
        best = min(results.values(), key=lambda result: result.objective)
        warnings = [
            f"{name}: {text}"
            for name, (problem, _) in self.parts.items()
            for text in cautions(problem, best.design[name])
        ]
        return Optimum(
            best,
            min(bound for _, bound in found.values()),
            {"operations": comparison_table(results, best)},
            tuple(warnings),
        )
