"""A corridor as plain data, for the modules that cost and search it. Times are in hours, and costs are by the day."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints
from supply.intercity.parts import IntercityRoute, Town

LOW, HIGH = range(2)  # the two ends of a route, by their position along the freeway
UP, DOWN = range(2)  # the two directions: from the low end to the high one, and back
LEAVING, ARRIVING = range(2)  # the two directions as seen from a terminal

NO_HUB = -1
TOLERANCE = 1e-9  # relative; a headway may sit exactly on its limit, whatever the rounding


class Corridor(NamedTuple):
    """What the compiled code reads. Terminals and hubs are numbered in the order of their positions."""

    position_km: Floats  # by terminal
    local_km: Floats
    hubs_km: Floats
    ends: Ints  # by route: its LOW and its HIGH terminal
    riders: Floats  # by route: riders a day UP and DOWN
    wait_value: float  # money an hour
    transfer_value: float
    transfer_penalty: float  # money a rider, each time
    stop_penalty: float
    freeway_km_cost: float  # of one kilometre of line with a bus each way every hour
    local_km_cost: float
    capacity: float  # riders a day in one direction, at a bus every hour
    step_h: float  # headways are multiples of this
    max_headway_h: float
    max_transfers: int


@dataclass(frozen=True, eq=False)
class CorridorModel:
    """The arrays, with the names and the separate rates that a design's tables need."""

    arrays: Corridor
    terminals: Sequence[Town]
    routes: Sequence[IntercityRoute]
    hubs_km: Sequence[float]
    service_day_h: float
    freeway_speed_kmh: float
    local_speed_kmh: float
    bus_cost_per_km: float
    bus_cost_per_day: float

    @property
    def routes_with_riders(self) -> list[int]:
        return np.flatnonzero(self.arrays.riders.any(axis=1)).tolist()

    @property
    def free_routes(self) -> list[int]:
        """The routes that a search may put in a group: those with riders that are not held direct."""
        return [route for route in self.routes_with_riders if not self.routes[route].direct]


def route_arrays(terminals: Sequence[Town], routes: Sequence[IntercityRoute]) -> tuple[Ints, Floats]:
    """`Corridor.ends` and `Corridor.riders`, for terminals that are in order."""
    numbers = {town.name: number for number, town in enumerate(terminals)}
    ends = np.empty((len(routes), 2), np.intp)
    riders = np.empty((len(routes), 2))
    for row, route in enumerate(routes):
        origin, destination = numbers[route.origin], numbers[route.destination]
        if origin < destination:
            ends[row] = origin, destination
            riders[row] = route.forward_per_day, route.backward_per_day
        else:
            ends[row] = destination, origin
            riders[row] = route.backward_per_day, route.forward_per_day
    return ends, riders
