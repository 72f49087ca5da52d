"""The buses of the welfare model as plain data, with no demand: their fleet, and their riders' times in minutes.

A region with N zones, round trip R, slack s and headway h needs N (R + s) / h buses. A rider who comes at random waits
h/2 + sd^2/h. A timed transfer between punctual buses takes (h_j - gcd(h_i, h_j)) / 2, as in Chen, Schonfeld and
Miller-Hooks (2015); between buses that may be late, it takes the physical wait of `supply.regions.transfers`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.errors import InfeasibleError
from supply.markets import Service
from supply.protocol import FareRules, Operation
from supply.regions.area import ServiceArea
from supply.regions.geometry import Geometry
from supply.regions.region import ROUNDING
from supply.regions.transfers import Timings, common_headway, physical_minutes
from supply.regions.welfare.fare_space import FareSpace

LONGEST_HEADWAY_MIN = 240
_SLACKS_IN_SDS = np.array([0.0, 0.5, 1.0, 1.5, 2.0, 2.5])  # to choose from; the last covers 99.4% of arrivals
_CAPACITY_TOLERANCE = 1e-7  # relative; fares that hold riders to the capacity come from a numerical solver

Where = int | slice  # one region's position, or `EVERY_REGION`
EVERY_REGION = slice(None)


@dataclass(frozen=True, eq=False)
class Choices:
    """Every decision but the fares. The arrays are either designs by regions, or one region's menu of options."""

    flexible: Bools
    zones: Floats
    headway: Floats
    slack: Floats

    def __len__(self) -> int:
        return len(self.zones)

    def __getitem__(self, index: Any) -> "Choices":
        return Choices(*(array[index] for array in self.arrays))

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.flexible, self.zones, self.headway, self.slack

    @classmethod
    def from_menus(cls, menus: "Sequence[Choices]", picks: Ints) -> "Choices":
        """Designs, from each region's menu and, for each design, a row of positions in those menus."""
        picked = [menu[column].arrays for menu, column in zip(menus, picks.T, strict=True)]
        return cls(*(np.stack(arrays, axis=1) for arrays in zip(*picked, strict=True)))


@dataclass(frozen=True, eq=False)
class Operations:
    """What the buses of some choices do. Each array has the shape of the choices, and times are in minutes."""

    round_trip: Floats
    buses: Floats
    ride: Floats
    walk: Floats


@dataclass(frozen=True)
class SearchLimits:
    """What may be chosen, fares aside. The fields are those of `WelfareDesign`."""

    operation: Operation
    service: Service | None
    max_zones: int
    min_headway_min: float
    max_headway_min: float
    time_limit_s: float | None


@dataclass(frozen=True, eq=False)
class BusSystem:
    """The supply side of a problem. The area's trips are potential ones if demand is elastic, and riders if not."""

    area: ServiceArea
    geometry: Geometry
    bus_cost_per_h: float
    terminal_wait_ratio: float
    whole_vehicles: bool
    bus_capacity: float  # boardings on one round trip; infinite if there is no limit
    fare_rules: FareRules
    flat_fare: bool
    limits: SearchLimits

    @cached_property
    def fare_space(self) -> FareSpace:
        return FareSpace(self.area, self.fare_rules, self.flat_fare)

    @property
    def cap(self) -> float:
        """The most subsidy an hour; infinite if there is no limit."""
        return self.fare_rules.max_subsidy_per_h

    def with_cap(self, cap: float) -> "BusSystem":
        return replace(self, fare_rules=replace(self.fare_rules, max_subsidy_per_h=cap))

    def headways(self, region: int) -> Floats:
        """The headways that a region may have. Its limit on the longest may pass the problem's."""
        held = self.area.regions[region]
        if held.headway_min:
            return np.array([held.headway_min], dtype=float)
        longest = max(self.limits.max_headway_min, min(held.max_headway_min or 0, LONGEST_HEADWAY_MIN))
        whole_minutes = np.arange(math.ceil(self.limits.min_headway_min), math.floor(longest) + 1.0)
        return whole_minutes[held.allows_headway(whole_minutes)]

    def slacks(self, region: int, timed: bool) -> Floats:
        """The slacks that a region may have. Only timed buses that may be late gain from any."""
        return np.unique(_SLACKS_IN_SDS * self.area.arrival_sd_min[region]) if timed else np.zeros(1)

    def menu(self, region: int, timed: bool) -> Choices:
        """Every option of one region."""
        held, headways = self.area.regions[region], self.headways(region)
        if not len(headways):
            raise InfeasibleError(f"Region {held.name!r} has no whole-minute headway within its limits. Widen them.")
        flexible, zones = held.layouts(self.limits.service, self.limits.max_zones)
        slacks = self.slacks(region, timed)
        layout, headway, slack = np.indices((len(zones), len(headways), len(slacks))).reshape(3, -1)
        return Choices(flexible[layout], zones[layout], headways[headway], slacks[slack])

    def operate(self, choices: Choices, trip_ends: Floats | float, region: Where = EVERY_REGION) -> Operations:
        """What the buses do, when flexible tours serve these trip ends an hour."""
        dimensions = self.area.dimensions[:, region]
        fixed, tour = self.geometry.round_trip_terms(dimensions, choices.flexible, choices.zones, trip_ends)
        round_trip = fixed + tour * np.sqrt(choices.headway)
        buses = choices.zones * (round_trip + choices.slack) / choices.headway
        if self.whole_vehicles:
            buses = np.ceil(buses - ROUNDING)
        ride = self.geometry.ride(dimensions, choices.flexible, round_trip)
        return Operations(round_trip, buses, ride, self.geometry.walk(dimensions, choices.flexible, choices.zones))

    def most_trip_ends(self, choices: Choices) -> Floats:
        """The trip ends an hour that the buses have room for."""
        return self.bus_capacity * 60 * choices.zones / choices.headway

    def overfills(self, boardings: Floats) -> Bools:
        """Whether each number of boardings on a round trip passes the capacity."""
        return boardings > self.bus_capacity * (1 + _CAPACITY_TOLERANCE)

    def wait(self, headway: Floats, region: Where = EVERY_REGION) -> Floats:
        """The mean wait of a rider who comes at random: in the region, or from an untimed bus."""
        return headway / 2 + self.area.arrival_sd_min[region] ** 2 / headway

    def wait_from_terminal(self, headway: Floats, region: Where = EVERY_REGION) -> Floats:
        """The mean wait of a rider who starts at the terminal."""
        return self.terminal_wait_ratio * headway + self.area.arrival_sd_min[region] ** 2 / headway

    def timings(self, region: int, options: Choices) -> Timings:
        return Timings(options.headway, options.slack, self.area.arrival_sd_min[region])

    def timed_minutes(self, feeder: Timings, receiver: Timings) -> Floats:
        """Feeders by receivers: the minutes of a timed transfer."""
        if self.area.punctual:
            return _punctual_minutes(feeder.headway[:, None], receiver.headway)
        return physical_minutes(feeder, receiver)

    def transfer_minutes(self, timed: bool, designs: Choices, needed: Bools | None = None) -> Floats:
        """Designs by origins by destinations: the minutes of a transfer between regions.

        Only the entries that `needed` marks are sure to be filled in. By default, those are the pairs with trips.
        """
        headway, count = designs.headway, self.area.count
        if not timed:
            return np.repeat(self.wait(headway)[:, None], count, axis=1)
        if self.area.punctual:
            return _punctual_minutes(headway[:, :, None], headway[:, None])
        if needed is None:
            needed = self.area.trips[:-1, :-1] > 0
        # Few of the designs' timings differ, so each region's are listed once.
        distinct = [self.timings(region, designs[:, region]).distinct() for region in range(count)]
        minutes = np.zeros((len(designs), count, count))
        for origin, destination in np.argwhere(needed).tolist():
            feeders, rows = distinct[origin]
            receivers, columns = distinct[destination]
            minutes[:, origin, destination] = physical_minutes(feeders, receivers)[rows, columns]
        return minutes

    def transfer_minutes_of_options(
        self, timed: bool, region: int, options: Choices, design: Choices
    ) -> tuple[Floats, Floats]:
        """Options by regions: the minutes of a transfer out of one region and into it, the rest being `design`."""
        outward = np.zeros((len(options), self.area.count))
        inward = np.zeros_like(outward)
        if not timed:
            outward[:] = self.wait(design.headway)
            inward[:] = self.wait(options.headway, region)[:, None]
            return outward, inward
        timings, positions = self.timings(region, options).distinct()
        for other in range(self.area.count):
            if other != region:
                other_timing = self.timings(other, design[:, other])
                outward[:, other] = self.timed_minutes(timings, other_timing)[positions, 0]
                inward[:, other] = self.timed_minutes(other_timing, timings)[0, positions]
        return outward, inward


def boardings_per_trip(choices: Choices, trip_ends: Floats | float) -> Floats:
    """The riders who board one bus on a round trip."""
    return trip_ends * choices.headway / 60 / choices.zones


def _punctual_minutes(feeder_headway: Floats, receiver_headway: Floats) -> Floats:
    return (receiver_headway - common_headway(feeder_headway, receiver_headway)) / 2
