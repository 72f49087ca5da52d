"""A route that serves the terminal."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated

from supply.errors import ServiceError
from supply.parameters import Parameter, check_parameters, documented
from supply.transfers.lateness import Lateness, NormalLateness
from supply.transfers.timetable import Schedule


@documented
@dataclass(frozen=True)
class Route:
    """A route that runs out from a timed-transfer terminal and back, with its riders, costs and limits.

    Raises:
        ServiceError: A field is out of range, the route is `held` with no service `today`, or its limits on the
            headway are in the wrong order.

    Example:
        >>> Route("A", round_trip_min=45, ride_min=15, vehicle_cost_per_h=80, riders_per_h=60).lateness
        NormalLateness(sd_min=0.0, mean_min=0.0)
    """

    name: Annotated[str, Parameter("The route's name, which no other route may have.")]
    _: KW_ONLY
    round_trip_min: Annotated[
        float, Parameter("Running time out and back, without layover or slack.", "minutes", above=0)
    ]
    ride_min: Annotated[float, Parameter("Mean time that a rider spends aboard.", "minutes", at_least=0)]
    vehicle_cost_per_h: Annotated[float, Parameter("Cost of running one vehicle.", "money an hour", above=0)]
    riders_per_h: Annotated[
        float,
        Parameter(
            "Riders who begin their trip on the route, and so wait half its headway.",
            "per hour",
            at_least=0,
            of_demand=True,
        ),
    ] = 0.0
    lateness: Annotated[Lateness, Parameter("How late vehicles reach the terminal; by default they are punctual.")] = (
        field(default_factory=NormalLateness)
    )
    ride_km: Annotated[
        float | None, Parameter("Mean distance ridden, for fares and links by distance.", "kilometres", at_least=0)
    ] = None
    length_km: Annotated[
        float | None, Parameter("Length one way, needed only for the distance that buses run.", "kilometres", above=0)
    ] = None
    layover_min: Annotated[
        float, Parameter("Time that a vehicle rests in each round trip, besides its slack.", "minutes", at_least=0)
    ] = 0.0
    capacity: Annotated[float | None, Parameter("Riders that one vehicle holds.", above=0)] = None
    min_headway_min: Annotated[float | None, Parameter("Shortest headway of a route.", "minutes", above=0)] = None
    max_headway_min: Annotated[float | None, Parameter("Longest headway of a route.", "minutes", above=0)] = None
    pulse: Annotated[
        bool | None,
        Parameter("True keeps the route in the pulse and False keeps it out; None follows the terminal's `leave_out`."),
    ] = None
    today: Annotated[Schedule | None, Parameter("The service that the route has now.")] = None
    interlined_min: Annotated[
        float,
        Parameter(
            "The part of today's slack that its vehicles spend on other routes. It lowers today's fleet only.",
            "minutes",
            at_least=0,
        ),
    ] = 0.0
    held: Annotated[bool, Parameter("Whether every design must keep the route's service of `today`.")] = False
    rides_per_h: Annotated[
        float | None,
        Parameter(
            "Riders in both directions; by default twice `riders_per_h`, as in the paper.",
            "per hour",
            at_least=0,
            of_demand=True,
        ),
    ] = None
    peak_load_per_h: Annotated[
        float | None,
        Parameter(
            "Riders in the busier direction; by default `riders_per_h`, or the transfers to the route if more.",
            "per hour",
            at_least=0,
        ),
    ] = None

    def __post_init__(self) -> None:
        where = f"Route {self.name!r}: "
        check_parameters(self, where)
        if self.held and self.today is None:
            raise ServiceError(f"{where}it is `held`, but has no service to hold. Give its headway today.")
        if self.min_headway_min and self.max_headway_min and self.min_headway_min > self.max_headway_min:
            raise ServiceError(f"{where}`min_headway_min` is above `max_headway_min`. Swap or widen them.")


def with_scaled_riders(route: Route, factor: float) -> Route:
    """The route with every flow of riders multiplied."""
    return replace(
        route,
        riders_per_h=factor * route.riders_per_h,
        rides_per_h=None if route.rides_per_h is None else factor * route.rides_per_h,
        peak_load_per_h=None if route.peak_load_per_h is None else factor * route.peak_load_per_h,
    )
