"""A region, with the decisions that it holds and its limits."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import numpy as np

from supply.arrays import Bools, Floats
from supply.markets import SERVICES, Service
from supply.parameters import Parameter, check_parameters, documented

MAX_ZONES = 100
ROUNDING = 1e-9  # a figure this close to a limit, or to a whole number, counts as on it


@documented
@dataclass(frozen=True)
class Region:
    """A rectangle whose buses feed the terminal. A decision that is given is held, and one that is None is chosen.

    Raises:
        ServiceError: A field is outside its range.

    Example:
        >>> north = Region("North", line_haul_km=8, length_km=6, width_km=5, service="flexible", max_headway_min=20)
        >>> north.zones is None
        True
    """

    name: Annotated[str, Parameter("What trips and designs call the region.")]
    _: KW_ONLY
    line_haul_km: Annotated[float, Parameter("Distance from the terminal to the region.", "kilometres", at_least=0)]
    length_km: Annotated[float, Parameter("Side along which fixed routes run.", "kilometres", above=0)]
    width_km: Annotated[float, Parameter("Side across which fixed routes are spaced.", "kilometres", above=0)]
    arrival_sd_min: Annotated[
        float, Parameter("Standard deviation of its buses' arrival at the terminal.", "minutes", at_least=0)
    ] = 0.0
    service: Annotated[Service | None, Parameter("Type of service to hold.")] = None
    zones: Annotated[
        int | None,
        Parameter("Number of zones to hold. Each zone has separate buses.", at_least=1, at_most=MAX_ZONES),
    ] = None
    headway_min: Annotated[float | None, Parameter("Headway to hold.", "minutes", above=0)] = None
    seats: Annotated[float | None, Parameter("Size of bus to hold, in `ServiceType` only.", "seats", above=0)] = None
    fleet_per_zone: Annotated[
        int | None, Parameter("Buses to hold in each zone, in `ServiceType` only.", at_least=1, at_most=100)
    ] = None
    fare: Annotated[float | None, Parameter("Fare to hold, in `WelfareDesign` only.", "money", at_least=0)] = None
    min_headway_min: Annotated[float | None, Parameter("Shortest headway to choose.", "minutes", above=0)] = None
    max_headway_min: Annotated[float | None, Parameter("Longest headway to choose.", "minutes", above=0)] = None
    max_zones: Annotated[
        int | None, Parameter("Most zones to choose, in place of the problem's limit.", at_least=1, at_most=MAX_ZONES)
    ] = None

    def __post_init__(self) -> None:
        check_parameters(self, f"Region {self.name!r}: ")

    def allowed_services(self, default: Service | None) -> Sequence[Service]:
        """The type that the region holds; failing that the problem's `default`; failing that, every type."""
        held = self.service or default
        return [held] if held else SERVICES

    def allowed_zones(self, default_max_zones: int) -> Sequence[int]:
        """The number of zones that the region holds, or else each up to its limit or the problem's."""
        if self.zones:
            return [int(self.zones)]
        return range(1, int(self.max_zones or default_max_zones) + 1)

    def layouts(self, default_service: Service | None, default_max_zones: int) -> tuple[Bools, Floats]:
        """Every allowed pairing of a type of service with a number of zones: whether it is flexible, and its zones."""
        flexible = [service == "flexible" for service in self.allowed_services(default_service)]
        zones = self.allowed_zones(default_max_zones)
        return np.repeat(flexible, len(zones)), np.tile(zones, len(flexible)).astype(float)

    def allows_headway(self, headway_min: Floats) -> Bools:
        """Whether each headway is within the region's limits."""
        shortest = self.min_headway_min or 0
        longest = self.max_headway_min or math.inf
        return (headway_min >= shortest - ROUNDING) & (headway_min <= longest + ROUNDING)


def service_name(flexible: bool | np.bool_) -> Service:
    """The type of service that a flag in an array of designs stands for."""
    return "flexible" if flexible else "conventional"
