"""A route that serves the terminal."""

from dataclasses import KW_ONLY, dataclass, field

from supply.errors import ServiceError, check_numbers, check_types
from supply.transfers.lateness import Lateness, NormalLateness
from supply.transfers.timetable import Schedule


@dataclass(frozen=True)
class Route:
    """Times are minutes, and flows and money are per hour.

    Attributes:
        round_trip_min: Running time out and back, without layover or slack.
        ride_min: The mean time that a rider spends aboard.
        riders_per_h: Those who begin their trip on this route, and so wait half its headway.
        ride_km: The mean distance ridden, needed only for fares by distance.
        capacity: Riders that one vehicle holds.
        pulse: True to keep it in the pulse, False to keep it out; None follows the terminal's `leave_out`.
        today: The service that it has now.
        held: Whether `today` must be kept.
        rides_per_h: Riders in both directions. By default twice `riders_per_h`, as in the paper.
        peak_load_per_h: Riders in the busier direction. By default `riders_per_h`, or the transfers to it if more.
    """

    name: str
    _: KW_ONLY
    round_trip_min: float
    ride_min: float
    vehicle_cost_per_h: float
    riders_per_h: float = 0.0
    lateness: Lateness = field(default_factory=NormalLateness)
    ride_km: float | None = None
    layover_min: float = 0.0
    capacity: float | None = None
    min_headway_min: float | None = None
    max_headway_min: float | None = None
    pulse: bool | None = None
    today: Schedule | None = None
    held: bool = False
    rides_per_h: float | None = None
    peak_load_per_h: float | None = None

    def __post_init__(self) -> None:
        check_types(self)
        where = f"Route {self.name!r}: "
        check_numbers(
            self,
            where,
            positive=["round_trip_min", "vehicle_cost_per_h", "capacity", "min_headway_min", "max_headway_min"],
            non_negative=["ride_min", "riders_per_h", "ride_km", "layover_min", "rides_per_h", "peak_load_per_h"],
        )
        if self.held and self.today is None:
            raise ServiceError(f"{where}it is `held`, but has no service to hold. Give its headway today.")
        if self.min_headway_min and self.max_headway_min and self.min_headway_min > self.max_headway_min:
            raise ServiceError(f"{where}`min_headway_min` is above `max_headway_min`. Swap or widen them.")
