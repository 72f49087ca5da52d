"""Linear demand, and the welfare of many designs at once (Chen, Schonfeld and Miller-Hooks 2015).

Of the q_ij potential trips from place i to place j, the share that is made is

    s_ij = max(0, 1 - leaving_i - terminal_ij - arriving_j - e (f_i + f_j))

Each "loss" in it is a sensitivity times a time: `leaving` for the walk, wait and ride from region i, `terminal` for the
wait there, and `arriving` for the ride and walk into region j. e is the sensitivity to fare. Then

    consumer surplus = sum q_ij s_ij^2 / (2 e),    revenue = sum q_ij s_ij (f_i + f_j)

If flexible tours follow the actual riders, tours and shares depend on each other, and are found by damped fixed-point
iteration. Arrays have designs first and regions last.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from supply.arrays import Bools, Floats
from supply.regions.welfare.design import FarePlan
from supply.regions.welfare.fare_space import SUBSIDY_TOLERANCE
from supply.regions.welfare.plans import OVER_CAPACITY, OperatedPlan, arrays_of, over_cap
from supply.regions.welfare.system import EVERY_REGION, BusSystem, Choices, Operations, Where, boardings_per_trip
from supply.results import Deferred, Evaluation, components
from supply.welfare import Welfare

_MOST_ITERATIONS = 200
_TARGET_GAP = 1e-11  # of trip ends, over the largest potential; tight, as fares are found by finite differences
_CONVERGED_GAP = 1e-6  # a design that ends above this is reported as not converged
_DAMPING = 0.15  # tours and riders swing about the answer, so keeping this much of the last value lands nearer
_PLAIN_ITERATIONS = 20  # most designs settle within these; after them, a region that still swings is damped more
_CAP_TOLERANCE = 1e-4  # money an hour by which a given design may pass the cap, as its fares may be rounded


@dataclass(frozen=True)
class Sensitivities:
    """The share of potential trips that is lost to an hour of each kind of time, and to a unit of fare."""

    wait_per_h: float
    ride_per_h: float
    walk_per_h: float
    transfer_per_h: float
    fare: float
    flexible: float = 0.0  # lost because the first bus is flexible; if negative, lost because it is conventional


@dataclass(frozen=True, eq=False)
class RegionLosses:
    """The shares of potential trips that a region's buses lose, with the operations from which they follow."""

    operations: Operations
    leaving: Floats
    arriving: Floats


@dataclass(frozen=True, eq=False)
class Response:
    """What travellers do, for each of some designs."""

    losses: RegionLosses
    shares: Floats  # by origin and destination, before they are kept from going below 0
    trip_ends: Floats  # of those who ride, an hour, by region
    boardings: Floats  # on one round trip, by region
    welfare: Welfare[Floats]
    crowded: Bools
    feasible: Bools  # within the capacity and the cap
    gap: float  # of the fixed point of tours and riders


@dataclass(frozen=True, eq=False)
class ElasticModel:
    """A bus system with linear demand."""

    system: BusSystem
    sensitivities: Sensitivities
    tours_follow_riders: bool  # if false, they are sized for the potential trips

    def region_losses(self, choices: Choices, trip_ends: Floats | float, region: Where = EVERY_REGION) -> RegionLosses:
        """The losses in the regions, when flexible tours serve these trip ends an hour."""
        operations = self.system.operate(choices, trip_ends, region)
        per_h = self.sensitivities
        arriving = (per_h.ride_per_h * operations.ride + per_h.walk_per_h * operations.walk) / 60
        leaving = arriving + self._boarding_loss(choices, self.system.wait(choices.headway, region))
        return RegionLosses(operations, leaving, arriving)

    def loss_from_terminal(self, choices: Choices, region: Where = EVERY_REGION) -> Floats:
        """The loss at the terminal, on a trip that starts there."""
        return self._boarding_loss(choices, self.system.wait_from_terminal(choices.headway, region))

    def _boarding_loss(self, choices: Choices, wait_min: Floats) -> Floats:
        """The loss to the wait for the first bus, and to its type."""
        loss = self.sensitivities.wait_per_h / 60 * wait_min
        if dislike := self.sensitivities.flexible:
            return loss + np.where(choices.flexible, max(dislike, 0.0), max(-dislike, 0.0))
        return loss

    def transfer_loss(self, minutes: Floats) -> Floats:
        return self.sensitivities.transfer_per_h / 60 * minutes

    def terminal_losses(self, timed: bool, designs: Choices) -> Floats:
        """Designs by origins by destinations: the loss at the terminal, which no fare or tour changes."""
        losses = np.zeros((len(designs), *self.system.area.trips.shape))
        losses[:, -1, :-1] = self.loss_from_terminal(designs)
        losses[:, :-1, :-1] = self.transfer_loss(self.system.transfer_minutes(timed, designs))
        return losses

    def respond(self, designs: Choices, terminal_losses: Floats, fares: Floats) -> Response:
        """Find the riders and the welfare. The designs and the rows of fares broadcast against each other."""
        system, area = self.system, self.system.area
        before_regions = 1 - terminal_losses - self.sensitivities.fare * both_ends(fares, fares)
        planned_ends = area.trip_ends
        damping: Floats | float = _DAMPING
        residual = np.zeros(area.count)
        gap = 0.0
        for iteration in range(_MOST_ITERATIONS):
            losses = self.region_losses(designs, planned_ends)
            shares = before_regions - both_ends(losses.leaving, losses.arriving)
            riders = area.trips * shares.clip(0)
            trip_ends = (riders.sum(axis=-1) + riders.sum(axis=-2))[..., :-1]
            if not self.tours_follow_riders:
                break
            last_residual, residual = residual, trip_ends - planned_ends
            gap = np.abs(residual).max() / area.trip_ends.max()
            if gap <= _TARGET_GAP:
                break
            if iteration >= _PLAIN_ITERATIONS:
                damping = _damped_where_swinging(damping, last_residual, residual)
            planned_ends = damping * planned_ends + (1 - damping) * trip_ends

        surplus = (riders * shares).sum(axis=(-2, -1)) / (2 * self.sensitivities.fare)
        operator_cost = np.full_like(surplus, system.bus_cost_per_h) * losses.operations.buses.sum(axis=-1)
        welfare = Welfare(surplus, (trip_ends * fares).sum(axis=-1), operator_cost)
        boardings = boardings_per_trip(designs, trip_ends)
        crowded = system.overfills(boardings.max(axis=-1))
        feasible = (welfare.subsidy <= system.cap + SUBSIDY_TOLERANCE) & ~crowded
        return Response(losses, shares, trip_ends, boardings, welfare, crowded, feasible, gap)

    def run(self, design: FarePlan) -> tuple[OperatedPlan, Response]:
        """One design at work for the riders who choose it."""
        choices, fares = arrays_of(self.system, design)
        response = self.respond(choices, self.terminal_losses(design.timed, choices), fares)
        plan = OperatedPlan(self.system, design, choices, fares, response.trip_ends, response.losses.operations)
        return plan, response

    def evaluate(self, design: FarePlan) -> Evaluation[FarePlan]:
        plan, response = self.run(design)
        accounts = response.welfare
        welfare = Welfare(
            float(accounts.consumer_surplus[0]), float(accounts.revenue[0]), float(accounts.operator_cost[0])
        )
        shares = response.shares[0].clip(0)
        converged = bool(response.gap <= _CONVERGED_GAP)

        violations = plan.slack_faults()
        if welfare.subsidy > self.system.cap + _CAP_TOLERANCE:
            violations.append(over_cap(welfare.subsidy))
        if response.crowded[0]:
            violations.append(OVER_CAPACITY)
        if not converged:
            violations.append("Flexible tours and their riders did not settle. Shorten the tours, with more zones.")
        parts = {
            "consumer_surplus": welfare.consumer_surplus,
            "revenue": welfare.revenue,
            "operator": -welfare.operator_cost,
        }
        return Evaluation(
            design,
            components(parts, "welfare_per_h"),
            welfare.operator_cost,
            vehicles=float(plan.operations.buses.sum()),
            tables=Deferred(lambda: {"regions": plan.regions_table(), "trips": self._trips_table(shares)}),
            violations=tuple(violations),
            welfare=welfare,
            riders_per_h=float((self.system.area.trips * shares).sum()),
            travellers_per_h=float(self.system.area.trips.sum()),
            converged=converged,
            bus_km_per_h=plan.bus_km_per_h,
        )

    def _trips_table(self, shares: Floats) -> pd.DataFrame:
        area = self.system.area
        ends = np.nonzero(area.trips)
        places = np.array(area.places, dtype=object)
        travellers = area.trips[ends]
        return pd.DataFrame(
            {"travellers_per_h": travellers, "riders_per_h": travellers * shares[ends], "share": shares[ends]},
            pd.MultiIndex.from_arrays([places[positions] for positions in ends], names=["origin", "destination"]),
        )


def _damped_where_swinging(damping: Floats | float, last_residual: Floats, residual: Floats) -> Floats:
    """Halve the step of each region whose residual has changed sign without falling by half.

    That happens where long tours turn away most riders, so that a few more riders lose many.
    """
    swinging = (residual * last_residual < 0) & (np.abs(residual) > np.abs(last_residual) / 2)
    return np.where(swinging, (1 + damping) / 2, damping)


def both_ends(at_origin: Floats, at_destination: Floats) -> Floats:
    """Origins by destinations: a figure of the origin plus one of the destination, where the terminal's is 0."""
    return _with_terminal(at_origin)[..., :, None] + _with_terminal(at_destination)[..., None, :]


def _with_terminal(by_region: Floats) -> Floats:
    return np.concatenate([by_region, np.zeros((*by_region.shape[:-1], 1))], axis=-1)
