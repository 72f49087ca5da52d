"""A design of the welfare model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from supply.parameters import Parameter, check_parameters, documented
from supply.regions.parameters import ServiceOffered, Timed, Zones


@documented
@dataclass(frozen=True)
class Offer:
    """One region's service and fare.

    Raises:
        ServiceError: A field is outside its range.
    """

    service: ServiceOffered
    zones: Zones
    headway_min: Annotated[float, Parameter("Headway in each zone.", "minutes", above=0)]
    fare: Annotated[float, Parameter("Fare for each trip that starts or ends in the region.", "money", at_least=0)]
    slack_min: Annotated[
        float, Parameter("Time that buses are scheduled to stand at the terminal.", "minutes", at_least=0)
    ] = 0.0

    def __post_init__(self) -> None:
        check_parameters(self)


@documented
@dataclass(frozen=True)
class FarePlan:
    """A design: each region's `Offer`, and whether the buses meet at the terminal.

    Raises:
        ServiceError: `regions` is not a dictionary of `Offer` objects.

    Example:
        >>> plan = FarePlan({"North": Offer("conventional", zones=4, headway_min=26, fare=1.2)}, timed=True)
        >>> plan.regions["North"].fare
        1.2
    """

    regions: Annotated[Mapping[str, Offer], Parameter("The service and fare of each region, by its name.")]
    timed: Timed = False

    def __post_init__(self) -> None:
        check_parameters(self)
