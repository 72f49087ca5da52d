"""Hubs that share one cycle y, and a plan for them. A plan costs, in money an hour,

    fixed_cost + cycle_cost * y + frequency_cost / y + the cost of any whole trains + the cost of each place's hub

A terminal is a network of one place. A rail line has a place for each station, and its trains set the cycle.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from supply.parameters import Parameter
from supply.transfers.hub import LIMIT_TOLERANCE, Hub
from supply.transfers.pulse import Pulse

_SHORTEST_CYCLE_MIN = 0.5
_LONGEST_CYCLE_MIN = 24 * 60
_MOST_CYCLES_AN_HOUR = round(60 / _SHORTEST_CYCLE_MIN)


def cycle_parameter(meaning: str) -> Parameter:
    """Declare a field that limits a cycle, with the range that any cycle must be in."""
    return Parameter(meaning, "minutes", at_least=_SHORTEST_CYCLE_MIN, at_most=_LONGEST_CYCLE_MIN)


class CycleRange(NamedTuple):
    """A range of cycles, in minutes. An `end` of it is an index: 0 for the shortest cycle, and 1 for the longest."""

    shortest: float
    longest: float

    @property
    def ends(self) -> tuple[int, ...]:
        """The ends that differ."""
        return (0, 1) if self.shortest < self.longest else (0,)

    @property
    def middle(self) -> float:
        return (self.shortest + self.longest) / 2

    def tangent_inverse(self, end: int) -> float:
        """The value at one end of the line that touches 1/y in the middle of the range, and lies below it elsewhere."""
        return (2 - self[end] / self.middle) / self.middle


class Trains(NamedTuple):
    """The vehicles that leave once in each cycle, and belong to no hub.

    Attributes:
        vehicle_cost: The cost of one, in money an hour.
        round_trip: Their running time and layover, in minutes.
        dwell_vehicles: Those that boarding and alighting take up, whatever the cycle.
    """

    vehicle_cost: float
    round_trip: float
    dwell_vehicles: float

    def fractional(self, cycle: float) -> float:
        """The vehicles that a cycle needs, before rounding."""
        return self.round_trip / cycle + self.dwell_vehicles

    def whole(self, cycle: float) -> int:
        """The whole vehicles that a cycle needs."""
        return math.ceil(self.fractional(cycle) - LIMIT_TOLERANCE)

    def shortest_cycle(self, fleet: int) -> float:
        """The shortest cycle that a fleet can run; infinite if dwell takes it all."""
        return self.round_trip / (fleet - self.dwell_vehicles) if fleet > self.dwell_vehicles else math.inf


@dataclass(frozen=True, eq=False)
class Plan:
    """A solution for a network.

    Attributes:
        cycle: The cycle, in minutes.
        variants: For each place, which of its hubs is used.
        pulses: For each place, its schedules.
        cost: Money an hour; infinite if a headway is not allowed.
    """

    cycle: float
    variants: tuple[int, ...]
    pulses: tuple[Pulse, ...]
    cost: float


class SearchResult(NamedTuple):
    """The best plan that a search found, if any, and a lower bound on the cost of every plan."""

    plan: Plan | None
    bound: float


@dataclass(frozen=True, eq=False)
class Network:
    """Places that share one cycle.

    Attributes:
        places: For each place, a hub for each of its variants, such as the direction of train that it is timed to.
        cycle_range: The shortest and the longest cycle allowed.
        max_multiple: The most cycles in a timed headway.
        cycles: The only cycles allowed; None if any in the range is.
        fixed_cost: The cost that no decision affects.
        cycle_cost: The cost of each minute of the cycle.
        frequency_cost: The cost that is divided by the cycle.
        whole_trains: Trains that are counted whole. Fractional ones are in the other costs instead.
    """

    places: tuple[tuple[Hub, ...], ...]
    cycle_range: CycleRange
    max_multiple: int = 1
    cycles: tuple[float, ...] | None = None
    fixed_cost: float = 0.0
    cycle_cost: float = 0.0
    frequency_cost: float = 0.0
    whole_trains: Trains | None = None

    @property
    def only_hub(self) -> Hub:
        """The hub of a network that has one place, with one variant."""
        return self.places[0][0]

    @property
    def most_routes(self) -> int:
        """The number of routes at the largest hub."""
        return max((len(hub) for place in self.places for hub in place), default=1)

    @property
    def round_cycles(self) -> Sequence[float]:
        """The listed cycles, or else those in the range that divide the hour; failing both, the shortest allowed."""
        shortest, longest = self.cycle_range
        divisors_of_hour = [60 / count for count in range(1, _MOST_CYCLES_AN_HOUR + 1)]
        return self.cycles or [cycle for cycle in divisors_of_hour if shortest <= cycle <= longest] or [shortest]

    def hubs(self, variants: Sequence[int]) -> list[Hub]:
        """The hub of each place, in these variants."""
        return [place[variant] for place, variant in zip(self.places, variants, strict=True)]

    def shared_cost(self, cycle: float, inverse_cycle: float) -> float:
        """The cost that belongs to no hub, but for whole trains. `inverse_cycle` is 1/y, or a lower bound on it."""
        return self.fixed_cost + self.cycle_cost * cycle + self.frequency_cost * inverse_cycle

    def whole_train_cost(self, cycle: float) -> float:
        """The cost of any whole trains, which falls in steps as the cycle grows."""
        return self.whole_trains.vehicle_cost * self.whole_trains.whole(cycle) if self.whole_trains else 0.0

    def shortest_cycle_of_trains(self, cycle: float) -> float:
        """The shortest cycle that needs no more whole trains than this one; 0 if they are not whole."""
        return self.whole_trains.shortest_cycle(self.whole_trains.whole(cycle)) if self.whole_trains else 0.0

    def plan(self, cycle: float, variants: Sequence[int], pulses: Sequence[Pulse]) -> Plan:
        """Cost these schedules."""
        cost = self.shared_cost(cycle, 1 / cycle) + self.whole_train_cost(cycle)
        for hub, pulse in zip(self.hubs(variants), pulses, strict=True):
            cost += hub.cost(pulse) if hub.allows(pulse.headway).all() else math.inf
        return Plan(cycle, tuple(variants), tuple(pulses), cost)

    def single_hub_plan(self, pulse: Pulse) -> Plan:
        """Cost the schedules of `only_hub`."""
        return self.plan(pulse.cycle, [0], [pulse])

    def recosted(self, plan: Plan) -> Plan:
        """A plan that was made under other costs, at this network's."""
        return self.plan(plan.cycle, plan.variants, plan.pulses)

    def fleet(self, plan: Plan) -> float:
        """The vehicles that a plan needs at all places together."""
        return sum(hub.fleet(pulse) for hub, pulse in zip(self.hubs(plan.variants), plan.pulses, strict=True))

    def with_vehicle_surcharge(self, surcharge: float) -> "Network":
        """The network with this much added to the hourly cost of every vehicle."""
        places = tuple(tuple(hub.with_vehicle_surcharge(surcharge) for hub in place) for place in self.places)
        return replace(self, places=places)
