"""Travel times in a rectangular region, by continuous approximation. Both models of regions share them.

A region of length L and width W lies a line haul J from the terminal, and is split into N zones. Buses run at speed V
among stops, y V on the line haul, and z V where they cross the region without stopping. With headway h:

                    conventional                     flexible
    round trip R    (2J/y + W/z + 2L) / V            (2J/y + (L + W)/z + tour) / V
    ride            R/2 - L/(2V)                     R/2
    walk            (W/N + stop spacing) / 4         0

The tour of one zone is phi sqrt(L W Q h / u) / N long, for Q trip ends an hour and u riders a stop. That is the
travelling-salesman approximation of Beardwood, Halton and Hammersley (1959), as Kim and Schonfeld (2014) use it.
"""

from dataclasses import dataclass

import numpy as np

from supply.arrays import Bools, Floats


@dataclass(frozen=True)
class Speeds:
    """The speeds of one type of service."""

    local_kmh: float  # V, among stops
    line_haul_ratio: float  # y
    nonstop_ratio: float  # z


@dataclass(frozen=True)
class Geometry:
    """Times in minutes, and distances, for arrays of designs.

    In each method, `dimensions` holds the line haul, the length and the width in kilometres along its first axis. Each
    of the three broadcasts against the designs.
    """

    conventional: Speeds
    flexible: Speeds
    walk_speed_kmh: float
    stop_spacing_km: float
    tour_constant: float  # phi
    passengers_per_stop: float  # u

    def round_trip_terms(
        self, dimensions: Floats, flexible: Bools, zones: Floats, trip_ends_per_h: Floats | float
    ) -> tuple[Floats, Floats]:
        """A and c, where a round trip takes A + c sqrt(headway) minutes. c is 0 on a fixed route, which has no tour."""
        line_haul, length, width = dimensions
        speeds = self.conventional
        route_h = (
            2 * line_haul / speeds.line_haul_ratio + width / speeds.nonstop_ratio + 2 * length
        ) / speeds.local_kmh
        speeds = self.flexible
        to_zone_h = (
            2 * line_haul / speeds.line_haul_ratio + (length + width) / speeds.nonstop_ratio
        ) / speeds.local_kmh
        tour = self.tour_constant * np.sqrt(length * width * trip_ends_per_h / 60 / self.passengers_per_stop) / zones
        return 60 * np.where(flexible, to_zone_h, route_h), np.where(flexible, 60 * tour / speeds.local_kmh, 0.0)

    def round_trip_km(self, dimensions: Floats, flexible: Bools, round_trip: Floats) -> Floats:
        """The kilometres of a round trip that takes these minutes. What the tour adds is run at the local speed."""
        line_haul, length, width = dimensions
        without_tour, _ = self.round_trip_terms(dimensions, flexible, np.ones_like(round_trip), 0.0)
        tour_km = (round_trip - without_tour) / 60 * self.flexible.local_kmh
        return 2 * line_haul + width + length + np.where(flexible, tour_km, length)

    def ride_km(self, dimensions: Floats, flexible: Bools, round_trip: Floats) -> Floats:
        """The kilometres of the mean `ride`."""
        return (self.round_trip_km(dimensions, flexible, round_trip) - np.where(flexible, 0.0, dimensions[1])) / 2

    def ride(self, dimensions: Floats, flexible: Bools, round_trip: Floats) -> Floats:
        """The mean ride: half a round trip, less half the region's length on a fixed route."""
        half_length_min = 30 * dimensions[1] / self.conventional.local_kmh
        return round_trip / 2 - np.where(flexible, 0.0, half_length_min)

    def least_ride(self, dimensions: Floats) -> Floats:
        """The part of the mean ride that no design avoids: that of a fixed route or, if less, the way to a tour."""
        rides = []
        for flexible in (np.array(False), np.array(True)):
            without_tour, _ = self.round_trip_terms(dimensions, flexible, np.ones(1), 0.0)
            rides.append(self.ride(dimensions, flexible, without_tour))
        return np.minimum(rides[0], rides[1])

    def walk(self, dimensions: Floats, flexible: Bools, zones: Floats) -> Floats:
        """The mean walk: across to the route and along it to a stop. Flexible buses come to the door."""
        to_stop_min = 60 * (dimensions[2] / zones + self.stop_spacing_km) / (4 * self.walk_speed_kmh)
        return np.where(flexible, 0.0, to_stop_min)
