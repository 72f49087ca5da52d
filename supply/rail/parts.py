"""The stations and feeder routes of a rail line, and a design for them. Direction 1 runs up the positions."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

from supply.errors import ServiceError, check_numbers, check_types
from supply.transfers.lateness import Lateness, NormalLateness
from supply.transfers.timetable import Schedule


@dataclass(frozen=True)
class Station:
    """Boardings and alightings by direction. They include those who come or go by feeder."""

    name: str
    position_km: float
    _: KW_ONLY
    on_1_per_h: float = 0.0
    on_2_per_h: float = 0.0
    off_1_per_h: float = 0.0
    off_2_per_h: float = 0.0

    def __post_init__(self) -> None:
        check_numbers(
            self, f"Station {self.name!r}: ", non_negative=["on_1_per_h", "on_2_per_h", "off_1_per_h", "off_2_per_h"]
        )
        if not math.isfinite(self.position_km):
            raise ServiceError(f"Station {self.name!r}: `position_km` is {self.position_km}. Give a finite number.")


@dataclass(frozen=True)
class Feeder:
    """A bus route that ends at a station, with its riders to and from the trains of each direction."""

    name: str
    station: str
    _: KW_ONLY
    length_km: float
    lateness: Lateness = field(default_factory=NormalLateness)
    to_train_1_per_h: float = 0.0
    to_train_2_per_h: float = 0.0
    from_train_1_per_h: float = 0.0
    from_train_2_per_h: float = 0.0

    def __post_init__(self) -> None:
        check_types(self)
        flows = ["to_train_1_per_h", "to_train_2_per_h", "from_train_1_per_h", "from_train_2_per_h"]
        check_numbers(self, f"Route {self.name!r}: ", positive=["length_km"], non_negative=flows)


@dataclass(frozen=True)
class RailPlan:
    """A timed route runs at the train's headway.

    `directions` gives, for each station between the ends that has timed routes, the train that they meet: 1 or 2.
    At the ends they meet both.
    """

    train_headway_min: float
    routes: Mapping[str, Schedule]
    directions: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_types(self)
        check_numbers(self, "", positive=["train_headway_min"])
        for name, schedule in self.routes.items():
            if schedule.timed and (
                schedule.offset_min or not math.isclose(schedule.headway_min, self.train_headway_min)
            ):
                raise ServiceError(f"Route {name!r} is timed, so it must have the train's headway and no offset.")
        for name, direction in self.directions.items():
            if direction not in (1, 2):
                raise ServiceError(f"Station {name!r} is timed to direction {direction!r}. Use 1 or 2.")
