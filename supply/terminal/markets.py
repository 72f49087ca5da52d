"""Trips through a terminal. Each runs between two routes, or between a route and the terminal itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from supply.arrays import Ints
from supply.errors import ServiceError
from supply.markets import Market, market_ends, service_table
from supply.terminal.limits import vehicle_loads
from supply.terminal.model import Terminal
from supply.terminal.route import Route
from supply.transfers.timetable import Timetable


def routes_carrying(terminal: Terminal, riders_per_h: Mapping[Market, float]) -> list[Route]:
    """The routes, with their flows replaced by those of these markets."""
    trips = np.zeros((len(terminal.places), len(terminal.places)))
    trips[_ends(terminal, list(riders_per_h))] = list(riders_per_h.values())
    inbound = trips.sum(axis=1).tolist()
    outbound = trips.sum(axis=0).tolist()
    from_terminal = trips[-1].tolist()
    return [
        replace(
            route,
            riders_per_h=inbound[index] + from_terminal[index],
            rides_per_h=inbound[index] + outbound[index],
            peak_load_per_h=max(inbound[index], outbound[index]),
        )
        for index, route in enumerate(terminal.routes)
    ]


def level_of_service(
    terminal: Terminal, design: Timetable, markets: Sequence[Market], fare: float, fare_per_km: float
) -> pd.DataFrame:
    """The times and the fare of one trip in each market. The walk between bays is part of the transfer."""
    pulse = terminal.pulse(design)
    origin, destination = _ends(terminal, markets)
    starts_on_route = origin < len(terminal.routes)
    changes = starts_on_route & (destination < len(terminal.routes))
    times = pulse.transfer_times(terminal.arrivals, origin[changes], destination[changes], terminal.transfer_walk_min)
    transfer_min, missed_share = np.zeros((2, len(markets)))
    transfer_min[changes] = times.total
    missed_share[changes] = np.nan_to_num(times.chance_missed)

    # The terminal is the last place, and has no ride.
    ride_min = np.append(terminal.ride_min, 0.0)
    ride_km = np.array([*(route.ride_km or 0.0 for route in terminal.routes), 0.0])
    spread = np.append(terminal.arrivals.spreads, 0.0)
    capacity = np.array([route.capacity or np.nan for route in terminal.routes])
    load_factor = np.append(vehicle_loads(terminal, pulse) / capacity, 0.0)
    extra = {
        "lateness_sd_min": np.hypot(spread[origin], spread[destination]),
        "missed_share": missed_share,
        "distance_km": ride_km[origin] + ride_km[destination],
        "load_factor": np.maximum(load_factor[origin], load_factor[destination]),
    }
    return service_table(
        markets,
        headway=pulse.headway[np.where(starts_on_route, origin, destination)],
        transfer=transfer_min,
        ride=ride_min[origin] + ride_min[destination],
        changes=changes.astype(float),
        fare=fare + fare_per_km * extra["distance_km"],
        **{name: extra[name] for name in extra_columns(terminal)},
    )


def extra_columns(terminal: Terminal) -> tuple[str, ...]:
    """The columns of a level of service beyond the standard ones. Those that some route cannot give are left out."""
    columns = ["lateness_sd_min", "missed_share"]
    if all(route.ride_km is not None for route in terminal.routes):
        columns.append("distance_km")
    if all(route.capacity for route in terminal.routes):
        columns.append("load_factor")
    return tuple(columns)


def _ends(terminal: Terminal, markets: Sequence[Market]) -> tuple[Ints, Ints]:
    """The positions of each market's origin and destination among the terminal's `places`."""
    for origin, destination in markets:
        if origin == destination:
            raise ServiceError(f"The market from {origin!r} to itself passes no terminal. Remove it.")
    return market_ends(terminal.places, markets, "route")
