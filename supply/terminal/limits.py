"""A terminal's limits: in the form that the search takes, and as a check on any design."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from supply.arrays import Floats
from supply.transfers.hub import Hub, Network, times
from supply.transfers.timetable import Pulse

if TYPE_CHECKING:
    from supply.terminal.problem import TimedTransfer

_TOLERANCE = 1 + 1e-6


def capacity_headways(terminal: "TimedTransfer") -> Floats:
    """The longest headway at which each route's vehicles hold its riders."""
    with np.errstate(divide="ignore"):
        return 60 * terminal.column("capacity", math.inf) / terminal.peak_loads


def hub_of(terminal: "TimedTransfer", operation: str) -> Hub:
    shortest = terminal.column("min_headway_min", 0.0)
    longest = np.minimum(terminal.column("max_headway_min", math.inf), capacity_headways(terminal))
    timing = operation != "uncoordinated"
    may_join = np.array([timing and route.pulse is not False for route in terminal.routes])
    may_leave = ~may_join | np.array([terminal.leave_out and route.pulse is None for route in terminal.routes])
    held_slack = np.full(len(shortest), math.nan)
    for index, route in enumerate(terminal.routes):
        if route.held and route.today:
            today = route.today
            shortest[index] = longest[index] = today.headway_min
            held_slack[index] = today.slack_min
            may_join[index] &= today.timed and today.offset_min % today.headway_min == 0
            may_leave[index] |= not may_join[index]
    transfer_value, slack_value = terminal.transfer_values
    return Hub(
        arrivals=terminal.arrivals,
        round_trip=terminal.column("round_trip_min") + terminal.column("layover_min"),
        vehicle_cost=terminal.column("vehicle_cost_per_h"),
        headway_cost=terminal.wait_value_per_h / 60 * terminal.column("riders_per_h") / 2,
        slack_cost=(slack_value - transfer_value) / 60 * terminal.flows.sum(axis=1),
        flows=transfer_value / 60 * terminal.flows,
        untimed_inflow=np.zeros(len(shortest)),
        shortest=shortest,
        longest=longest,
        may_join=may_join,
        may_leave=may_leave,
        held_slack=held_slack,
        walk=terminal.transfer_walk_min,
        whole_vehicles=terminal.whole_vehicles,
        listed=tuple(sorted(set(map(float, terminal.headways_min)))),
    )


def network_of(terminal: "TimedTransfer", operation: str) -> Network:
    hub = hub_of(terminal, operation)
    most = terminal.max_multiple if operation == "integer-ratio" else 1
    span = float(terminal.min_cycle_min), float(terminal.max_cycle_min)
    return Network(((hub,),), span, most, _cycles(hub, span, most), fixed_cost=terminal.ride_cost)


def _cycles(hub: Hub, span: tuple[float, float], most: int) -> tuple[float, ...] | None:
    """The cycles worth trying, where listed or held headways leave only a few."""
    fixed = hub.may_join & (hub.shortest == hub.longest)
    if not hub.listed and not (fixed & ~hub.may_leave).any():
        return None
    headways = sorted({*hub.listed, *hub.shortest[fixed].tolist()})
    steps = range(1, most + 1)
    candidates = sorted({round(h / step, 12) for h in headways for step in steps}, reverse=True)
    kept: dict[float, set[float]] = {}
    for cycle in (cycle for cycle in candidates if span[0] <= cycle <= span[1]):
        reached = {headway for headway in headways if any(abs(headway - cycle * n) < 1e-8 for n in steps)}
        if not hub.listed or not any(reached <= others for others in kept.values()):
            kept[cycle] = reached
    return tuple(kept)


def violations(terminal: "TimedTransfer", pulse: Pulse, vehicles: Floats) -> Iterator[str]:
    loads = times(terminal.peak_loads, pulse.headway) / 60
    for route, headway, load in zip(terminal.routes, pulse.headway, loads, strict=True):
        runs = f"Route {route.name!r} runs every {headway:.4g} min"
        if route.capacity and load > route.capacity * _TOLERANCE:
            yield f"{runs} and so loads {load:.4g} riders on a vehicle that holds {route.capacity:g}."
        if route.held:
            continue
        if not (route.min_headway_min or 0) / _TOLERANCE <= headway <= (route.max_headway_min or math.inf) * _TOLERANCE:
            yield f"{runs}, outside its limits."
        if terminal.headways_min and not any(math.isclose(headway, own, rel_tol=1e-5) for own in terminal.headways_min):
            yield f"{runs}, which is not a listed headway."
    if terminal.max_fleet and vehicles.sum() > terminal.max_fleet * _TOLERANCE:
        yield f"The design needs {vehicles.sum():.4g} vehicles, and `max_fleet` is {terminal.max_fleet:g}."
