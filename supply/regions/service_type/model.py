"""The service-type problem as plain data, which the modules that cost and search it take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from supply.arrays import Floats
from supply.markets import Service
from supply.protocol import Accounting, Operation
from supply.regions.area import ServiceArea
from supply.regions.geometry import Geometry
from supply.regions.region import ROUNDING


@dataclass(frozen=True)
class UnitCosts:
    """Money for an hour of each thing, and for a trip whose first bus is flexible."""

    bus_per_h: float
    seat_per_h: float
    wait_per_h: float
    ride_per_h: float
    walk_per_h: float
    transfer_per_h: float
    flexible_per_trip: float


@dataclass(frozen=True)
class SearchLimits:
    """What may be chosen. The fields are those of `ServiceType`."""

    operation: Operation
    service: Service | None
    seat_options: Sequence[float]
    base_cycles_min: Sequence[float]
    max_zones: int
    max_fleet_per_zone: int
    max_timed_headway_min: float
    max_headway_min: float | None
    time_limit_s: float | None


@dataclass(frozen=True, eq=False)
class CostModel:
    """All that the cost of a design depends on, in one period, and the limits on designs."""

    area: ServiceArea
    geometry: Geometry
    unit_costs: UnitCosts
    accounting: Accounting
    load_factor: float
    limits: SearchLimits

    def seat_options(self, region: int) -> list[float]:
        """The sizes of bus that a region may have, smallest first."""
        held = self.area.regions[region].seats
        return [held] if held else sorted(self.limits.seat_options)

    @property
    def longest_timed_headway_min(self) -> float:
        """The search's limit, or the longest headway that a region holds if that is more."""
        held = [region.headway_min for region in self.area.regions if region.headway_min]
        return max([self.limits.max_timed_headway_min, *held])

    def timed_headways(self) -> list[Floats]:
        """For each base cycle, its multiples in minutes, up to the longest timed headway.

        A cycle that is a multiple of another is left out, as the shorter one offers all its headways.
        """
        cycles_s = {round(60 * cycle) for cycle in self.limits.base_cycles_min}
        needed_s = [cycle for cycle in sorted(cycles_s) if all(cycle % other for other in cycles_s - {cycle})]
        longest_s = 60 * self.longest_timed_headway_min
        return [np.arange(cycle, longest_s + 60 * ROUNDING, cycle) / 60 for cycle in needed_s]
