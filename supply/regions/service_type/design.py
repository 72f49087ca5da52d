"""A design of the service-type model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from supply.errors import ServiceError
from supply.parameters import Parameter, check_parameters, documented
from supply.regions.parameters import ServiceOffered, Timed, Zones


@documented
@dataclass(frozen=True)
class Buses:
    """One region's service. Give the headway or, if it is untimed, the fleet; the other follows.

    Raises:
        ServiceError: A field is outside its range, or both or neither of the headway and the fleet are given.
    """

    service: ServiceOffered
    seats: Annotated[float, Parameter("Size of each bus.", "seats", above=0)]
    zones: Zones
    _: KW_ONLY
    headway_min: Annotated[
        float | None, Parameter("Headway in each zone, which the fewest whole buses then keep.", "minutes", above=0)
    ] = None
    fleet_per_zone: Annotated[
        float | None, Parameter("Buses in each zone, which then run with no time to spare.", above=0)
    ] = None

    def __post_init__(self) -> None:
        check_parameters(self)
        if (self.headway_min is None) == (self.fleet_per_zone is None):
            raise ServiceError("A region's service has either `headway_min` or `fleet_per_zone`. Give one.")


@documented
@dataclass(frozen=True)
class BusPlan:
    """A design: each region's `Buses`, and whether they meet at the terminal.

    Raises:
        ServiceError: `regions` is not a dictionary of `Buses`.

    Example:
        >>> plan = BusPlan({"North": Buses("flexible", seats=16, zones=3, headway_min=12)}, timed=True)
        >>> plan.regions["North"].zones
        3
    """

    regions: Annotated[Mapping[str, Buses], Parameter("The service of each region, by its name.")]
    timed: Timed = False

    def __post_init__(self) -> None:
        check_parameters(self)
