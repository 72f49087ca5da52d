"""The welfare problem when the riders are given, as they are in each round of the demand-supply loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import pandas as pd

from supply.markets import Market
from supply.parameters import Parameter, documented
from supply.protocol import TimeValues
from supply.regions.welfare.base_problem import FarePlanProblem
from supply.regions.welfare.design import FarePlan
from supply.regions.welfare.fixed.model import FixedDemandModel
from supply.results import Evaluation, Optimum

# The searches are imported where they are used, as they load scipy.optimize, which is slow to start.


@documented
@dataclass(frozen=True, kw_only=True)
class FixedDemandDesign(FarePlanProblem):
    """Choose each region's service, zones and headway for the least cost to the operator and to given riders.

    The fares are the least that keep the cap. The cap changes the service only if the highest fares cannot keep it.

    Raises:
        ServiceError: A field is outside its range, two regions share a name, or a trip does not join two known places.
    """

    values: Annotated[
        TimeValues,
        Parameter("What riders' time is worth. Transfers are by default valued as waiting, and other time at 0."),
    ]

    @property
    def time_values(self) -> TimeValues:
        """The values of time in the objective, in money an hour, and the penalty for a flexible trip, in money."""
        wait = self.values.wait_per_h or 0.0
        defaults = TimeValues(wait, ride_per_h=0.0, transfer_per_h=wait, walk_per_h=0.0, penalties={"flexible": 0.0})
        return defaults.updated(self.values)

    @cached_property
    def model(self) -> FixedDemandModel:
        """The problem as plain data."""
        return FixedDemandModel(self.system, self.time_values)

    def evaluate(self, design: FarePlan) -> Evaluation[FarePlan]:
        """Cost any design, in money an hour. A fare that the problem holds replaces the design's."""
        return self.model.evaluate(design)

    def optimize(self, *, quick: bool = False) -> Optimum[FarePlan]:
        """Find the design of least cost, and a lower bound. Raises `InfeasibleError` if none keeps the limits."""
        from supply.regions.welfare.fixed.optimize import optimize

        return optimize(self.model, quick)

    def retune(self, design: FarePlan) -> FarePlan:
        """The same service, at the least fares that keep the cap for these riders."""
        from supply.regions.welfare.fixed.fares import with_least_fares

        return with_least_fares(self.model, design)

    def design_for_linear_demand(
        self, design: FarePlan, riders_lost_per_unit_fare: float, max_subsidy_per_h: float
    ) -> FarePlan | None:
        """Find the design with the most welfare for the linear demand that is tangent to the true one.

        Args:
            design: The design at which the problem's riders are those of the true demand.
            riders_lost_per_unit_fare: Trips an hour that the true demand loses if every trip costs one unit more.
            max_subsidy_per_h: The cap to keep, in place of the problem's; infinite for none.

        Returns:
            The design that a quick search finds, fares included. None if there are no riders, or none are lost.

        Raises:
            InfeasibleError: No design was found that keeps the limits.
        """
        from supply.regions.welfare.elastic.optimize import optimize
        from supply.regions.welfare.tangent import tangent_model

        if riders_lost_per_unit_fare <= 0 or not self.area.trips.any():
            return None
        capped = replace(self, max_subsidy_per_h=max_subsidy_per_h)
        return optimize(tangent_model(capped.model, design, riders_lost_per_unit_fare), quick=True).design

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """The same problem for other riders."""
        return replace(self, trips=riders_per_h)

    def with_time_values(self, values: TimeValues) -> Self:
        """The same problem with those of the values that are set."""
        return replace(self, values=self.values.updated(values))

    def level_of_service(self, design: FarePlan, markets: Sequence[Market]) -> pd.DataFrame:
        """A row for each market. The wait, the headway and the service are those of the first bus."""
        return self.model.run(design).level_of_service(markets)
