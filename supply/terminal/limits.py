"""A terminal's limits: in the form that the search takes, and as a check on any design."""

import math
from collections.abc import Iterator

import numpy as np

from supply.arrays import Floats
from supply.terminal.model import Operation, SearchOptions, Terminal
from supply.transfers.hub import Hub, weighted
from supply.transfers.network import CycleRange, Network
from supply.transfers.pulse import Pulse
from supply.transfers.timetable import slack_fault

_LIMIT_MARGIN = 1 + 1e-6  # a design breaks a limit only if it passes it by this ratio
_LISTED_TOLERANCE = 1e-5  # as a share; lets a user type a listed headway to a few digits
_CYCLE_DECIMALS = 12  # cycles that agree to this many are the same
_MULTIPLE_TOLERANCE_MIN = 1e-8


def hub_of(terminal: Terminal, operation: Operation) -> Hub:
    """The terminal's costs and limits under one way to operate it."""
    routes = terminal.routes
    min_headway = np.array([route.min_headway_min or 0.0 for route in routes], dtype=float)
    max_headway = np.minimum([route.max_headway_min or math.inf for route in routes], terminal.capacity_headways)
    may_be_timed = np.array([operation != "uncoordinated" and route.pulse is not False for route in routes])
    may_be_untimed = ~may_be_timed | np.array([terminal.leave_out and route.pulse is None for route in routes])
    held_slack = np.full(len(routes), math.nan)
    for index, route in enumerate(routes):
        if route.held and route.today:
            today = route.today
            min_headway[index] = max_headway[index] = today.headway_min
            held_slack[index] = today.slack_min
            if not today.timed or today.offset_min % today.headway_min != 0:  # the search has no offsets
                may_be_timed[index] = False
                may_be_untimed[index] = True
    return Hub(
        arrivals=terminal.arrivals,
        round_trip=terminal.round_trip_min,
        vehicle_cost=terminal.vehicle_cost_per_h,
        headway_cost=terminal.headway_cost,
        slack_cost=terminal.slack_cost,
        transfer_weights=terminal.transfer_value_per_h / 60 * terminal.flows,
        external_weights=np.zeros(len(routes)),
        min_headway=min_headway,
        max_headway=max_headway,
        may_be_timed=may_be_timed,
        may_be_untimed=may_be_untimed,
        held_slack=held_slack,
        walk=terminal.transfer_walk_min,
        whole_vehicles=terminal.whole_vehicles,
        listed_headways=terminal.listed_headways,
    )


def network_of(terminal: Terminal, options: SearchOptions, operation: Operation) -> Network:
    """The problem to search for one operation: "uncoordinated", "common" or "integer-ratio"."""
    hub = hub_of(terminal, operation)
    max_multiple = options.max_multiple if operation == "integer-ratio" else 1
    cycles = _candidate_cycles(hub, options.cycle_range, max_multiple)
    return Network(((hub,),), options.cycle_range, max_multiple, cycles, fixed_cost=terminal.ride_cost_per_h)


def _candidate_cycles(hub: Hub, cycle_range: CycleRange, max_multiple: int) -> tuple[float, ...] | None:
    """The cycles worth trying, longest first, where listed or held headways leave only a few; otherwise None."""
    fixed = hub.may_be_timed & hub.headway_is_fixed
    if not hub.listed_headways and not (fixed & ~hub.may_be_untimed).any():
        return None
    headways = {*hub.listed_headways, *hub.min_headway[fixed].tolist()}
    multiples = range(1, max_multiple + 1)
    divisors = {round(headway / multiple, _CYCLE_DECIMALS) for headway in headways for multiple in multiples}
    cycles = [cycle for cycle in sorted(divisors, reverse=True) if cycle_range.shortest <= cycle <= cycle_range.longest]
    if not hub.listed_headways:
        return tuple(cycles)

    # A cycle adds nothing if a longer one reaches all the headways that it does.
    reach_by_cycle: dict[float, set[float]] = {}
    for cycle in cycles:
        reach = {
            headway
            for headway in headways
            if any(abs(headway - cycle * multiple) < _MULTIPLE_TOLERANCE_MIN for multiple in multiples)
        }
        if not any(reach <= longer_reach for longer_reach in reach_by_cycle.values()):
            reach_by_cycle[cycle] = reach
    return tuple(reach_by_cycle)


def vehicle_loads(terminal: Terminal, pulse: Pulse) -> Floats:
    """The riders on one vehicle of each route, in its busier direction."""
    return weighted(terminal.peak_loads_per_h, pulse.headway) / 60


def violations(terminal: Terminal, pulse: Pulse, fleet: float) -> Iterator[str]:
    """The limits on loads, headways, slacks and vehicles that a design breaks, in words."""
    listed = terminal.listed_headways
    for route, headway, load in zip(terminal.routes, pulse.headway, vehicle_loads(terminal, pulse), strict=True):
        runs = f"Route {route.name!r} runs every {headway:.4g} min"
        if route.capacity and load > route.capacity * _LIMIT_MARGIN:
            yield f"{runs} and so loads {load:.4g} riders on a vehicle that holds {route.capacity:g}."
        if route.held:
            continue
        shortest, longest = route.min_headway_min or 0, route.max_headway_min or math.inf
        if not shortest / _LIMIT_MARGIN <= headway <= longest * _LIMIT_MARGIN:
            yield f"{runs}, outside its limits."
        if listed and not any(math.isclose(headway, allowed, rel_tol=_LISTED_TOLERANCE) for allowed in listed):
            yield f"{runs}, which is not a listed headway."
    for route, headway, slack in zip(terminal.routes, pulse.headway, pulse.slack, strict=True):
        if fault := slack_fault(headway, slack, route.lateness.useful_slack + terminal.transfer_walk_min):
            yield f"Route {route.name!r}: {fault}"
    if terminal.max_fleet and fleet > terminal.max_fleet * _LIMIT_MARGIN:
        yield f"The design needs {fleet:.4g} vehicles, and `max_fleet` is {terminal.max_fleet:g}."
