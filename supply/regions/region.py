"""A region with its limits, and the trips among regions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from supply.arrays import Bools, Floats
from supply.errors import ServiceError, check_known, check_names, check_numbers
from supply.protocol import TERMINAL, Market, market_ends

Service = Literal["conventional", "flexible"]
SERVICES: tuple[Service, Service] = ("conventional", "flexible")
MAX_REGIONS = 100
MAX_ZONES = 100


@dataclass(frozen=True)
class Region:
    """A rectangle, `line_haul_km` from the terminal. Any decision that is given is held; the limits are optional.

    Attributes:
        zones: The strips or patches that it is split into, each with buses of its own.
        seats: For the service-type model; likewise `fleet_per_zone`.
        fare: For the welfare model.
    """

    name: str
    _: KW_ONLY
    line_haul_km: float
    length_km: float
    width_km: float
    arrival_sd_min: float = 0.0
    service: Service | None = None
    zones: int | None = None
    headway_min: float | None = None
    seats: float | None = None
    fleet_per_zone: int | None = None
    fare: float | None = None
    min_headway_min: float | None = None
    max_headway_min: float | None = None
    max_zones: int | None = None

    def __post_init__(self) -> None:
        where, counts = f"Region {self.name!r}: ", ["zones", "fleet_per_zone", "max_zones"]
        positive = ["length_km", "width_km", "headway_min", "seats", "min_headway_min", "max_headway_min", *counts]
        check_numbers(self, where, positive=positive, non_negative=["line_haul_km", "arrival_sd_min", "fare"])
        if self.service is not None:
            check_known(self.service, SERVICES, f"a kind of service, but region {self.name!r} has it")
        for name in counts:
            if (value := getattr(self, name)) is not None and value not in range(1, MAX_ZONES + 1):
                raise ServiceError(f"{where}`{name}` is {value:g}. Give a whole number from 1 to {MAX_ZONES}.")

    def layouts(self, service: Service | None, max_zones: int) -> tuple[Bools, Floats]:
        """Every allowed pairing of a kind of service (true for flexible) with a number of zones."""
        kinds = [kind == "flexible" for kind in SERVICES if kind == (self.service or service or kind)]
        zones = [self.zones] if self.zones else range(1, int(self.max_zones or max_zones) + 1)
        return np.repeat(kinds, len(zones)), np.tile(zones, len(kinds)).astype(float)

    def allows(self, headway: Floats) -> Bools:
        return (headway >= (self.min_headway_min or 0) - 1e-9) & (headway <= (self.max_headway_min or math.inf) + 1e-9)


class AmongRegions:
    """The arrays of a problem's regions and trips."""

    regions: Sequence[Region]
    trips: Mapping[Market, float]

    @property
    def names(self) -> list[str]:
        return [region.name for region in self.regions]

    @property
    def places(self) -> list[str]:
        return [*self.names, TERMINAL]

    @cached_property
    def matrix(self) -> Floats:
        return trip_matrix(self.regions, self.trips)

    @cached_property
    def trip_ends(self) -> Floats:
        return (self.matrix.sum(axis=0) + self.matrix.sum(axis=1))[:-1]

    @cached_property
    def shapes(self) -> Floats:
        return np.array([[own.line_haul_km, own.length_km, own.width_km] for own in self.regions], dtype=float).T


def trip_matrix(regions: Sequence[Region], trips: Mapping[Market, float]) -> Floats:
    """Trips an hour, with the terminal last. It checks the regions too."""
    names = [region.name for region in regions]
    check_names(names, "region", MAX_REGIONS)
    if TERMINAL in names:
        raise ServiceError(f"A region cannot be named {TERMINAL!r}, which means the terminal itself. Rename it.")
    matrix = np.zeros((len(names) + 1, len(names) + 1))
    matrix[market_ends([*names, TERMINAL], list(trips), "region")] = list(trips.values())
    if not (np.isfinite(matrix) & (matrix >= 0)).all() or matrix[-1, -1]:
        raise ServiceError("Trips must be 0 or more, and none can run from the terminal to itself. Correct them.")
    return matrix


def on_limit(names: Sequence[str], marked: Bools | Sequence[bool], key: str, value: float) -> list[str]:
    """The warning for regions whose decision sits on a limit of the search, if there are any."""
    listed = ", ".join(repr(name) for name, mark in zip(names, marked, strict=True) if mark)
    return [f"In {listed}, the design is on the limit `{key}` = {value:g}. A better one may lie beyond it."] * bool(
        listed
    )
