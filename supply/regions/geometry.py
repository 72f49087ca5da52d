"""The times of a region's buses and riders. Both models of regions share this."""

from dataclasses import dataclass

import numpy as np

from supply.arrays import Bools, Floats


@dataclass(frozen=True)
class Speeds:
    """Of one kind of service: among stops, and as many times that on the line haul and without stops in the region."""

    local_kmh: float
    line_haul_ratio: float
    nonstop_ratio: float


@dataclass(frozen=True)
class Geometry:
    """Minutes, for arrays of designs. `shape` is the line haul, length and width, which broadcast against them."""

    conventional: Speeds
    flexible: Speeds
    walk_speed_kmh: float
    stop_spacing_km: float
    tour_constant: float
    passengers_per_stop: float

    def round_trip_terms(
        self, shape: Floats, flexible: Bools, zones: Floats, trip_ends_per_h: Floats | float
    ) -> tuple[Floats, Floats]:
        """A and c, where a round trip takes A + c times the root of the headway. The second term is a flexible tour."""
        haul, length, width = shape
        fixed, free = self.conventional, self.flexible
        by_route = (2 * haul / fixed.line_haul_ratio + width / fixed.nonstop_ratio + 2 * length) / fixed.local_kmh
        to_zone = (2 * haul / free.line_haul_ratio + (length + width) / free.nonstop_ratio) / free.local_kmh
        tour = self.tour_constant * np.sqrt(length * width * trip_ends_per_h / 60 / self.passengers_per_stop) / zones
        return 60 * np.where(flexible, to_zone, by_route), 60 * flexible * tour / free.local_kmh

    def ride(self, shape: Floats, flexible: Bools, round_trip: Floats) -> Floats:
        """Half a flexible round trip; on a fixed route, riders go only half the region's length."""
        return round_trip / 2 - ~flexible * 30 * shape[1] / self.conventional.local_kmh

    def walk(self, shape: Floats, flexible: Bools, zones: Floats) -> Floats:
        return ~flexible * 60 * (shape[2] / zones + self.stop_spacing_km) / (4 * self.walk_speed_kmh)
