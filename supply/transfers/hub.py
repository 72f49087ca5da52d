"""A place where routes meet, reduced to what the search needs. Terminals and rail stations both become one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.transfers.timetable import Pulse
from supply.transfers.waits import Arrivals

SLIVER = 1e-9  # a limit is met if it is missed by no more than rounding


@dataclass(frozen=True, eq=False)
class Hub:
    """Arrays have one entry for each route. Times are minutes and costs are money an hour.

    A route costs `vehicle_cost` for each vehicle, `headway_cost` for each minute of headway, and `slack_cost` for
    each minute of slack beyond what its transfers are charged.
    """

    arrivals: Arrivals
    round_trip: Floats  # with layover, without slack
    vehicle_cost: Floats
    headway_cost: Floats
    slack_cost: Floats
    flows: Floats  # route to route: the cost of a minute of that transfer
    untimed_inflow: Floats  # the same for riders who come from elsewhere, at random
    shortest: Floats  # headway
    longest: Floats
    may_join: Bools  # the pulse
    may_leave: Bools
    held_slack: Floats  # NaN where it is to be chosen
    walk: float = 0.0
    whole_vehicles: bool = False
    listed: tuple[float, ...] = ()  # the only headways allowed, if any, to routes that are not held
    cycle_cost: float = 0.0  # for each minute of the cycle

    def __len__(self) -> int:
        return len(self.round_trip)

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        feeder, receiver = np.nonzero(self.flows)
        return feeder, receiver

    @cached_property
    def slack_limits(self) -> tuple[Floats, Floats]:
        most = np.array([lateness.useful_slack for lateness in self.arrivals.routes]) + self.walk
        held = np.isfinite(self.held_slack)
        return np.where(held, self.held_slack, 0.0), np.where(held, self.held_slack, most)

    def priced(self, price: float) -> "Hub":
        return replace(self, vehicle_cost=self.vehicle_cost + price)

    def vehicles(self, headway: Floats, slack: Floats | float) -> Floats:
        """Arguments have routes on their last axis."""
        need = (self.round_trip + slack) / headway
        return np.ceil(need - SLIVER) + 0.0 if self.whole_vehicles else need

    def allows(self, least: Floats, most: Floats) -> Bools:
        """Whether each route may have some headway in a range. With listed headways, the range is one point."""
        allowed = (most >= self.shortest - SLIVER) & (least <= self.longest + SLIVER)
        if self.listed:
            allowed &= (np.abs(least[..., None] - np.array(self.listed)) < 1e-7).any(axis=-1) | (
                self.shortest == self.longest
            )
        return allowed

    def free_cost(self, headway: Floats) -> Floats:
        """Of each route outside the pulse, with all the transfers into it."""
        inflow = self.flows.sum(axis=0) + self.untimed_inflow
        waiting = times(self.headway_cost + inflow / 2, headway) + inflow * self.arrivals.free_variance / headway
        return self.vehicle_cost * self.vehicles(headway, 0.0) + waiting + self.flows.sum(axis=0) * self.walk

    @cached_property
    def free_options(self) -> Floats:
        """Options by routes: the headways worth trying outside the pulse, or NaN. Infinite means no service."""
        inflow = self.flows.sum(axis=0) + self.untimed_inflow
        rising, falling = self.headway_cost + inflow / 2, inflow * self.arrivals.free_variance
        with np.errstate(divide="ignore", invalid="ignore"):
            best = np.sqrt((self.vehicle_cost * self.round_trip + falling) / rising).clip(self.shortest, self.longest)
            best = np.where(rising > 0, best, self.longest)
            if self.listed:
                options = np.where(self.shortest == self.longest, self.shortest, np.array(self.listed)[:, None])
            elif self.whole_vehicles:
                fleets = np.arange(1, np.ceil(self.round_trip / best).max() + 2)[:, None]
                options = np.maximum(self.round_trip / fleets, np.sqrt(falling / rising)).clip(self.shortest)
                options = np.where(rising > 0, options, self.longest)
                options = np.vstack([options, np.where(np.isfinite(self.longest), self.longest, np.nan)])
            else:
                options = best[None]
        return np.where(self.allows(options, options), options, np.nan)

    @cached_property
    def free_headways(self) -> Floats:
        """The best of `free_options` for each route; NaN if it has none."""
        costs = np.nan_to_num(self.free_cost(self.free_options), nan=np.inf)
        return self.free_options[costs.argmin(axis=0), np.arange(len(self))]

    def pulse(self, cycle: float, multiple: Ints, slack: Floats, free: Floats | None = None) -> Pulse:
        headway = np.where(multiple > 0, multiple * cycle, self.free_headways if free is None else free)
        return Pulse(cycle, multiple, headway, np.where(multiple > 0, slack, 0.0), np.zeros(len(self)))

    def own_costs(self, pulse: Pulse) -> Floats:
        """Each route's vehicles, waits and slack, and the transfers into it that are not timed."""
        untimed = (self.flows * ~(pulse.timed & pulse.timed[:, None])).sum(axis=0)
        costs = times(self.headway_cost, pulse.headway) + self.slack_cost * pulse.slack + untimed * self.walk
        if (inflow := untimed + self.untimed_inflow).any():
            costs = costs + times(inflow, np.add(*pulse.random_waits(self.arrivals)))
        return costs

    def cost(self, pulse: Pulse) -> float:
        feeder, receiver = self.timed_pairs(pulse)
        minutes = pulse.transfers(self.arrivals, feeder, receiver, self.walk)[0].sum(axis=0)
        own = self.own_costs(pulse) + self.vehicle_cost * self.vehicles(pulse.headway, pulse.slack)
        return float(own.sum() + self.flows[feeder, receiver] @ minutes + self.cycle_cost * pulse.cycle)

    def timed_pairs(self, pulse: Pulse) -> tuple[Ints, Ints]:
        feeder, receiver = self.pairs
        timed = pulse.timed[feeder] & pulse.timed[receiver]
        return feeder[timed], receiver[timed]


def times(weight: Floats, amount: Floats) -> Floats:
    """Their product, where no riders times an endless wait is nothing."""
    return weight * np.where(weight == 0, 0.0, amount)


@dataclass(frozen=True, eq=False)
class Plan:
    """For each place of a network: which of its variants is used, and its schedules."""

    cycle: float
    variants: tuple[int, ...]
    pulses: tuple[Pulse, ...]
    cost: float


@dataclass(frozen=True, eq=False)
class Network:
    """Places that share one cycle. Each place comes in variants, such as the train direction that it is timed to."""

    places: tuple[tuple[Hub, ...], ...]
    cycle_range: tuple[float, float]
    max_multiple: int = 1
    cycles: tuple[float, ...] | None = None  # the only cycles allowed, if they are not continuous
    fixed_cost: float = 0.0
    cycle_cost: float = 0.0  # for each minute of the cycle
    frequency_cost: float = 0.0  # divided by the cycle

    def hubs(self, variants: Sequence[int]) -> list[Hub]:
        return [place[variant] for place, variant in zip(self.places, variants, strict=True)]

    def shared_cost(self, cycle: float, inverse: float) -> float:
        """`inverse` is one over the cycle, or a bound on that."""
        return self.fixed_cost + self.cycle_cost * cycle + self.frequency_cost * inverse

    def plan(self, cycle: float, variants: Sequence[int], pulses: Sequence[Pulse]) -> Plan:
        """Cost the schedules; infinite if a headway is not allowed."""
        cost = self.shared_cost(cycle, 1 / cycle)
        for hub, pulse in zip(self.hubs(variants), pulses, strict=True):
            cost += hub.cost(pulse) if hub.allows(pulse.headway, pulse.headway).all() else math.inf
        return Plan(cycle, tuple(variants), tuple(pulses), cost)

    def fleet(self, plan: Plan) -> float:
        pairs = zip(self.hubs(plan.variants), plan.pulses, strict=True)
        return float(sum(hub.vehicles(pulse.headway, pulse.slack).sum() for hub, pulse in pairs))

    def priced(self, price: float) -> "Network":
        """With this much added to the hourly cost of every vehicle."""
        return replace(self, places=tuple(tuple(hub.priced(price) for hub in place) for place in self.places))
