"""The stations and feeder routes of a rail line, and a design for them. Direction 1 runs up the positions."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated

from supply.errors import ServiceError
from supply.parameters import Parameter, check_parameters, documented
from supply.transfers.lateness import Lateness, NormalLateness
from supply.transfers.timetable import Schedule

DIRECTIONS = (1, 2)


def _riders(meaning: str) -> Parameter:
    return Parameter(meaning, "per hour", at_least=0, of_demand=True)


@documented
@dataclass(frozen=True)
class Station:
    """A station, with its boardings and alightings by direction. They include those who come or go by feeder.

    Direction 1 runs from the lowest position to the highest.

    Raises:
        ServiceError: A flow is negative, a number is not finite, or `meets_train` is not 1 or 2.
    """

    name: Annotated[str, Parameter("The station's name, which no other station may have.")]
    position_km: Annotated[float, Parameter("Distance along the line, from any origin.", "kilometres")]
    _: KW_ONLY
    on_1_per_h: Annotated[float, _riders("Riders who board trains of direction 1.")] = 0.0
    on_2_per_h: Annotated[float, _riders("Riders who board trains of direction 2.")] = 0.0
    off_1_per_h: Annotated[float, _riders("Riders who leave trains of direction 1.")] = 0.0
    off_2_per_h: Annotated[float, _riders("Riders who leave trains of direction 2.")] = 0.0
    meets_train: Annotated[
        int | None,
        Parameter(
            "The direction of the train that its timed feeders meet today. At an end of the line they meet both.",
            at_least=min(DIRECTIONS),
            at_most=max(DIRECTIONS),
        ),
    ] = None

    def __post_init__(self) -> None:
        check_parameters(self, f"Station {self.name!r}: ")


@documented
@dataclass(frozen=True)
class Feeder:
    """A bus route that ends at a station, with its riders to and from the trains of each direction.

    Raises:
        ServiceError: The length is not above 0, or a flow or the layover is negative.
    """

    name: Annotated[str, Parameter("The route's name, which no other route may have.")]
    station: Annotated[str, Parameter("The name of the station at which it ends.")]
    _: KW_ONLY
    length_km: Annotated[float, Parameter("Length of the route, one way.", "kilometres", above=0)]
    lateness: Annotated[Lateness, Parameter("How late buses reach the station; by default they are punctual.")] = field(
        default_factory=NormalLateness
    )
    to_train_1_per_h: Annotated[float, _riders("Riders who change from it to trains of direction 1.")] = 0.0
    to_train_2_per_h: Annotated[float, _riders("Riders who change from it to trains of direction 2.")] = 0.0
    from_train_1_per_h: Annotated[float, _riders("Riders who change to it from trains of direction 1.")] = 0.0
    from_train_2_per_h: Annotated[float, _riders("Riders who change to it from trains of direction 2.")] = 0.0
    layover_min: Annotated[
        float, Parameter("Time that a bus rests in each round trip, besides its slack.", "minutes", at_least=0)
    ] = 0.0
    today: Annotated[Schedule | None, Parameter("The service that the route has now.")] = None

    def __post_init__(self) -> None:
        check_parameters(self, f"Route {self.name!r}: ")


@documented
@dataclass(frozen=True)
class RailPlan:
    """A design for a rail line: the train's headway, and each feeder's schedule. A timed feeder has that headway.

    Raises:
        ServiceError: A timed feeder has another headway or an offset, or a direction is not 1 or 2.

    Example:
        >>> plan = RailPlan(20, {"A": Schedule(20, slack_min=3), "B": Schedule(12, timed=False)}, {"Midtown": 1})
        >>> [name for name, schedule in plan.routes.items() if schedule.timed]
        ['A']
    """

    train_headway_min: Annotated[float, Parameter("Time between trains of one direction.", "minutes", above=0)]
    routes: Annotated[Mapping[str, Schedule], Parameter("The schedule of every feeder, by its name.")]
    directions: Annotated[
        Mapping[str, int],
        Parameter(
            "For each station between the ends that has timed feeders, the direction of the train that they meet: 1 or "
            "2. At the ends they meet both."
        ),
    ] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_parameters(self)
        for name, schedule in self.routes.items():
            meets_trains = not schedule.offset_min and math.isclose(schedule.headway_min, self.train_headway_min)
            if schedule.timed and not meets_trains:
                raise ServiceError(f"Route {name!r} is timed, so it must have the train's headway and no offset.")
        for name, direction in self.directions.items():
            if direction not in DIRECTIONS:
                raise ServiceError(f"Station {name!r} is timed to direction {direction!r}. Use 1 or 2.")
