"""The regions of a problem and the trips among them, as arrays. Where places are listed, the terminal comes last."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.errors import ServiceError, check_known, check_names
from supply.markets import TERMINAL, Market, market_ends
from supply.regions.region import Region

MAX_REGIONS = 100

RegionDesign = TypeVar("RegionDesign")


@dataclass(frozen=True, eq=False)
class Itineraries:
    """How the trips of some markets run. Each array has an entry for each market, and places are positions."""

    origin: Ints
    destination: Ints
    from_terminal: Bools
    changes_bus: Bools  # true from a region to a region, as every bus turns at the terminal

    @property
    def first_region(self) -> Ints:
        """The region whose bus a rider boards first."""
        return np.where(self.from_terminal, self.destination, self.origin)

    def sum_over_ends(self, by_region: Floats) -> Floats:
        """A figure of the origin plus that of the destination, where the terminal's is 0."""
        by_place = np.append(by_region, 0.0)
        return by_place[self.origin] + by_place[self.destination]

    def max_over_ends(self, by_region: Floats) -> Floats:
        """The larger of a figure of the origin and that of the destination, where the terminal's is 0."""
        by_place = np.append(by_region, 0.0)
        return np.maximum(by_place[self.origin], by_place[self.destination])


@dataclass(frozen=True, eq=False)
class ServiceArea:
    """Regions around one terminal."""

    regions: tuple[Region, ...]
    trips: Floats  # an hour, origins by destinations

    @classmethod
    def of(cls, regions: Sequence[Region], trips_per_h: Mapping[Market, float]) -> Self:
        """Check the regions' names and the trips, and make the matrix."""
        names = [region.name for region in regions]
        check_names(names, "region", MAX_REGIONS)
        if TERMINAL in names:
            raise ServiceError(f"A region cannot be named {TERMINAL!r}, which means the terminal itself. Rename it.")
        matrix = np.zeros((len(names) + 1, len(names) + 1))
        matrix[market_ends([*names, TERMINAL], list(trips_per_h), "region")] = list(trips_per_h.values())
        if not (np.isfinite(matrix) & (matrix >= 0)).all() or matrix[-1, -1]:
            raise ServiceError("Trips must be 0 or more, and none can run from the terminal to itself. Correct them.")
        return cls(tuple(regions), matrix)

    @property
    def count(self) -> int:
        """The number of regions, which is also the position of the terminal."""
        return len(self.regions)

    @property
    def names(self) -> list[str]:
        return [region.name for region in self.regions]

    @property
    def places(self) -> list[str]:
        return [*self.names, TERMINAL]

    @cached_property
    def trip_ends(self) -> Floats:
        """By region, the trips an hour that start there plus those that end there."""
        return (self.trips.sum(axis=0) + self.trips.sum(axis=1))[:-1]

    @cached_property
    def dimensions(self) -> Floats:
        """Three rows by regions: the line haul, the length and the width, in kilometres."""
        sizes = [[region.line_haul_km, region.length_km, region.width_km] for region in self.regions]
        return np.array(sizes, dtype=float).T

    @cached_property
    def arrival_sd_min(self) -> Floats:
        return np.array([region.arrival_sd_min for region in self.regions], dtype=float)

    @cached_property
    def punctual(self) -> bool:
        """Whether every bus reaches the terminal on time."""
        return not self.arrival_sd_min.any()

    @cached_property
    def connected_pairs(self) -> list[tuple[int, int]]:
        """Each pair of regions with trips between them either way, with the lower position first."""
        between = self.trips[:-1, :-1]
        return [(first, second) for first, second in np.argwhere(np.triu(between + between.T, 1)).tolist()]

    def itineraries(self, markets: Sequence[Market]) -> Itineraries:
        origin, destination = market_ends(self.places, markets, "region")
        from_terminal = origin == self.count
        to_terminal = destination == self.count
        if (from_terminal & to_terminal).any():
            raise ServiceError("No market can run from the terminal to itself. Remove it.")
        return Itineraries(origin, destination, from_terminal, ~from_terminal & ~to_terminal)

    def in_order(self, by_name: Mapping[str, RegionDesign]) -> list[RegionDesign]:
        """The parts of a design, in the order of the regions."""
        for name in self.names:
            check_known(name, by_name, "in the design, which needs every region")
        return [by_name[name] for name in self.names]

    def without(self, region: int) -> "ServiceArea":
        """The area less one region and its trips."""
        kept = np.delete(np.arange(self.count + 1), region)
        return ServiceArea(self.regions[:region] + self.regions[region + 1 :], self.trips[np.ix_(kept, kept)])
