"""The cost of a design to the operator and to given riders.

    cost = bus cost * buses + sum over markets of riders * (value of walk, wait, ride and transfer time + penalty)

The penalty is for a first bus that is flexible. Fares move money between riders and operator, and are not in the cost.
"""

from dataclasses import dataclass

import numpy as np

from supply.arrays import Floats
from supply.protocol import TimeValues
from supply.regions.welfare.design import FarePlan
from supply.regions.welfare.plans import OVER_CAPACITY, OperatedPlan, arrays_of, over_cap, with_fares
from supply.regions.welfare.system import EVERY_REGION, BusSystem, Choices, Where, boardings_per_trip
from supply.results import Deferred, Evaluation, components
from supply.welfare import fixed_demand_welfare

# Of the operator's cost. In a loop, fares are set for riders who then move a little, and may pass the cap by this.
_CAP_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class FixedDemandModel:
    """A bus system whose area's trips are its riders. A value of time that is not set counts as 0."""

    system: BusSystem
    values: TimeValues

    def cost_per_minute(self, use: str) -> float:
        """What a minute of one of `TIME_USES` costs a rider."""
        return (self.values.by_use[use] or 0.0) / 60

    @property
    def flexible_penalty(self) -> float:
        return self.values.penalties.get("flexible", 0.0)

    @property
    def transfer_rates(self) -> Floats:
        """Origins by destinations: what a minute of transfer between two regions costs their riders an hour."""
        return self.cost_per_minute("transfer") * self.system.area.trips[:-1, :-1]

    def region_costs(self, choices: Choices, region: Where = EVERY_REGION) -> dict[str, Floats]:
        """Money an hour by component, for all that depends on one region alone: everything but transfers."""
        system, area = self.system, self.system.area
        trip_ends = area.trip_ends[region]
        from_region = area.trips[:-1].sum(axis=1)[region]
        from_terminal = area.trips[-1, :-1][region]
        operations = system.operate(choices, trip_ends, region)
        minutes_waited = from_region * system.wait(choices.headway, region)
        minutes_waited += from_terminal * system.wait_from_terminal(choices.headway, region)
        return {
            "operator": system.bus_cost_per_h * operations.buses,
            "walk": self.cost_per_minute("walk") * trip_ends * operations.walk,
            "wait": self.cost_per_minute("wait") * minutes_waited,
            "ride": self.cost_per_minute("ride") * trip_ends * operations.ride,
            "flexible_penalty": np.where(choices.flexible, self.flexible_penalty * (from_region + from_terminal), 0.0),
        }

    def transfer_costs(self, timed: bool, designs: Choices) -> Floats:
        """For each design, what all its transfers cost an hour."""
        return (self.transfer_rates * self.system.transfer_minutes(timed, designs)).sum(axis=(1, 2))

    def run(self, design: FarePlan) -> OperatedPlan:
        """One design at work. A fare that the problem holds replaces the design's."""
        system, space = self.system, self.system.fare_space
        choices, offered_fares = arrays_of(system, design)
        fares = np.where(space.is_free, offered_fares, space.held)
        if (fares != offered_fares).any():
            design = with_fares(system, design, fares[0])
        trip_ends = system.area.trip_ends[None]
        return OperatedPlan(system, design, choices, fares, trip_ends, system.operate(choices, trip_ends))

    def evaluate(self, design: FarePlan) -> Evaluation[FarePlan]:
        system, plan = self.system, self.run(design)
        parts = {part: cost.sum() for part, cost in self.region_costs(plan.choices).items()}
        costs = components(parts | {"transfer": self.transfer_costs(design.timed, plan.choices)[0]})
        operator_cost = float(parts["operator"])
        subsidy = operator_cost - float((plan.trip_ends * plan.fares).sum())

        violations = plan.slack_faults()
        if system.overfills(boardings_per_trip(plan.choices, plan.trip_ends)).any():
            violations.append(OVER_CAPACITY)
        if subsidy > system.cap + _CAP_TOLERANCE * operator_cost:
            violations.append(over_cap(subsidy))
        riders = float(system.area.trips.sum())
        least_ride_min = system.area.trip_ends @ system.geometry.least_ride(system.area.dimensions)
        return Evaluation(
            plan.design,
            costs,
            operator_cost,
            vehicles=float(plan.operations.buses.sum()),
            tables=Deferred(lambda: {"regions": plan.regions_table()}),
            violations=tuple(violations),
            welfare=fixed_demand_welfare(float(costs.to_numpy().sum()), operator_cost),
            riders_per_h=riders,
            travellers_per_h=riders,
            bus_km_per_h=plan.bus_km_per_h,
            fixed_cost=float(self.cost_per_minute("ride") * least_ride_min),
        )
