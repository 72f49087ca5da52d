"""The protocols of a service model. The demand-supply loop and the appraisal know nothing else of one.

Every problem is a `Problem`. One whose riders can come from a demand model is a `ResponsiveProblem` too.
tests/supply/test_contract.py holds each problem to what is stated here.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, Self, TypeGuard, runtime_checkable

import pandas as pd

from supply.goals import Goal
from supply.markets import SERVICES, Market
from supply.results import Design, Evaluation, Optimum

Accounting = Literal["physical", "published"]
Operation = Literal["best", "uncoordinated", "timed"]

TIME_USES = ("wait", "ride", "transfer", "walk")  # each is the column `{use}_min` of a level of service


@dataclass(frozen=True)
class TimeValues:
    """What riders' time is worth. A value of None is not set.

    Attributes:
        wait_per_h: Money for an hour of waiting for the first vehicle.
        ride_per_h: Money for an hour aboard.
        transfer_per_h: Money for an hour of changing vehicles.
        walk_per_h: Money for an hour of walking to and from stops.
        penalties: By type of service, what a rider would pay to have the problem's first type instead, times being
            equal. It is money a trip, and negative for a type that riders prefer.
        per_transfer: Money for each change of vehicles, besides its time.
    """

    wait_per_h: float | None = None
    ride_per_h: float | None = None
    transfer_per_h: float | None = None
    walk_per_h: float | None = None
    penalties: Mapping[str, float] = field(default_factory=dict)
    per_transfer: float = 0.0

    @property
    def by_use(self) -> dict[str, float | None]:
        """Money an hour, by each of `TIME_USES`."""
        return dict(
            zip(TIME_USES, (self.wait_per_h, self.ride_per_h, self.transfer_per_h, self.walk_per_h), strict=True)
        )

    def updated(self, others: "TimeValues") -> "TimeValues":
        """These values, but for those that `others` set."""
        given: dict[str, Any] = {f"{use}_per_h": value for use, value in others.by_use.items() if value is not None}
        return replace(self, **given, penalties={**self.penalties, **others.penalties})

    def scaled(self, factor: float) -> "TimeValues":
        """With every value that is set multiplied by `factor`."""
        hourly: dict[str, Any] = {
            f"{use}_per_h": factor * value for use, value in self.by_use.items() if value is not None
        }
        penalties = {name: factor * value for name, value in self.penalties.items()}
        return TimeValues(**hourly, penalties=penalties, per_transfer=factor * self.per_transfer)

    def as_fields(self, *uses: str) -> dict[str, Any]:
        """Those of the named values that are set, as the fields `{use}_value_per_h` of a problem."""
        return {f"{use}_value_per_h": value for use in uses if (value := self.by_use[use]) is not None}

    def cost_per_trip(self, service: pd.DataFrame) -> "pd.Series[float]":
        """What the time of one trip costs in each market of a level of service, with any penalty and no fare."""
        cost = service["service"].map(lambda name: self.penalties.get(name, 0.0)).astype(float)
        for use, value in self.by_use.items():
            if value:
                cost += value / 60 * service[f"{use}_min"]
        return cost + self.per_transfer * service["transfers"] if self.per_transfer else cost


@dataclass(frozen=True)
class FareRules:
    """How a problem's fares are set, and their limits. Amounts are money.

    Attributes:
        fare: What `with_fare` replaces; None if the problem chooses fares as part of its design.
        highest: The highest fare that may be chosen.
        step: Chosen fares are multiples of this; None if any amount will do.
        max_subsidy_per_h: The problem's own cap on operator cost less revenue, which its choice of fares keeps.
    """

    fare: float | None
    highest: float = math.inf
    step: float | None = None
    max_subsidy_per_h: float = math.inf


@runtime_checkable
class Problem(Protocol[Design]):
    """A service model with an objective. A class that inherits from this gets the defaults below."""

    @property
    def maximises(self) -> bool:
        """True if the objective is a benefit, and false if it is a cost."""
        return False

    @property
    def today(self) -> Design | None:
        """The service that runs now; None if it is not known."""
        return None

    def set_against(self, base: Self) -> Self:
        """The same problem as a policy of this base, for one whose costs are counted from the base's."""
        return self

    def evaluate(self, design: Design) -> Evaluation[Design]:
        """Cost any design, whether or not it keeps the limits."""

    def optimize(self, *, quick: bool = False) -> Optimum[Design]:
        """Find the best design that keeps the limits. `quick` spends little on the bound, and may miss a better one."""


@runtime_checkable
class ResponsiveProblem(Problem[Design], Protocol[Design]):
    """A problem whose riders can come from a demand model.

    Given riders by `with_riders`, it minimises

        operator cost + sum over markets of riders * time_values.cost_per_trip(level_of_service)

    so that the waits which riders answer are the waits which the optimiser costed.
    """

    @property
    def places(self) -> Sequence[str]:
        """Where a market may start or end."""

    @property
    def service_types(self) -> Sequence[str]:
        """The labels that the column `service` of a level of service may hold. Penalties are against the first."""
        return SERVICES

    @property
    def extra_service_columns(self) -> Sequence[str]:
        """The columns of numbers that its level of service has after the standard ones, for a model to link."""
        return ()

    @property
    def weighted_columns(self) -> Mapping[str, Mapping[str, float]]:
        """Each of its own columns that is a weighted sum of standard ones, with the weights."""
        return {}

    @property
    def time_values(self) -> TimeValues:
        """The values of time in the objective, with defaults filled in. One that the problem has no use for is None."""

    @property
    def fare_rules(self) -> FareRules:
        """How the fares are set, and their limits."""

    @property
    def variants(self) -> Sequence[Self]:
        """Narrower problems that are worth solving too, as riders may like their designs for reasons beyond time."""
        return ()

    def serves(self, market: Market) -> bool:
        """Whether it can carry a market at all. The loop gives it only those, and the others go unserved."""
        return all(place in self.places for place in market)

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> "ResponsiveProblem[Design]":
        """The problem of serving exactly these riders."""

    def with_time_values(self, values: TimeValues) -> Self:
        """The same problem with those of the values that are set, and that it has a use for."""

    def with_fare(self, fare: float) -> Self:
        """The same problem with this fare held."""

    def without_subsidy_cap(self) -> Self:
        """The same problem with no cap of its own, for a caller that keeps the cap once riders have answered."""
        return self

    def level_of_service(self, design: Design, markets: Sequence[Market]) -> pd.DataFrame:
        """A row for each market, with the columns `LEVEL_OF_SERVICE` and `extra_service_columns`.

        A market with no service has an infinite wait.
        """

    def neighbours(self, design: Design) -> Iterator[Design]:
        """The designs that differ from this one by one step in one decision, such as one route's headway.

        Each keeps the limits that do not depend on riders, such as listed headways and held routes. One may break a
        limit that does, such as capacity, which `evaluate` reports.
        """

    def admitted(self, design: Design) -> Design | None:
        """The design, with anything that follows from its decisions put right; None if it may not be chosen.

        It may be another problem's design, with other routes. The limits are those that `neighbours` keeps.
        """

    def all_designs(self, most: int) -> Sequence[Design] | None:
        """The designs among which the best must lie, for any riders; None if they pass `most`, or are a continuum.

        One may break a limit that depends on riders, which `evaluate` or `admitted` reports.
        """
        return None

    def retune(self, design: Design) -> Design:
        """The best design with the same discrete choices as this one, to full precision."""
        return design

    def design_for_linear_demand(
        self, design: Design, riders_lost_per_unit_fare: float, max_subsidy_per_h: float
    ) -> Design | None:
        """The best design, fares included, for the linear demand that is tangent to the true one at `design`.

        None if the problem has no optimiser for elastic demand.
        """
        return None


@runtime_checkable
class SearchesItself(Protocol[Design]):
    """A `ResponsiveProblem` whose designs are too slow to evaluate for the loop to search among them one by one.

    The loop judges a few designs instead, and tells the problem's own search how riders answer near each.
    """

    @property
    def searches(self) -> bool:
        """Whether it has any design to choose."""

    @property
    def subsidy_cap(self) -> float | Literal["today"] | None:
        """Its own cap on operator cost less revenue, in money an hour."""

    def search(
        self,
        goal_at: Callable[[Design], Goal] | None = None,
        *,
        start: Design | None = None,
        progress: Callable[[str], None] | None = None,
        quick: bool = False,
    ) -> Optimum[Design]:
        """The best design that `goal_at` judged; without that, the one that costs least for the problem's riders."""


def searches_itself(problem: object) -> TypeGuard[SearchesItself[Any]]:
    return isinstance(problem, SearchesItself) and problem.searches
