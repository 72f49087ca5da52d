"""What to know before trusting a design of the terminal."""

import math
from collections.abc import Iterator

import numpy as np

from supply.arrays import Bools
from supply.terminal.model import SearchOptions, Terminal
from supply.transfers.timetable import Timetable

_OVERTAKING_SDS = 3  # at a headway of this many standard deviations, about 1 vehicle in 60 overtakes another
_HOURLY_MIN = 60.001  # with room for a solver's rounding


def limits_reached(terminal: Terminal, options: SearchOptions, design: Timetable) -> Iterator[str]:
    """Where a design sits on a limit of the search."""
    cycle = design.cycle_min
    if cycle is None:
        return
    shortest, longest = options.cycle_range
    if not terminal.listed_headways and shortest < longest:
        for key, limit in (("min_cycle_min", shortest), ("max_cycle_min", longest)):
            if math.isclose(cycle, limit):
                yield f"The cycle is on the limit `{key}` = {cycle:g}. A better design may lie beyond it."
    longest_headway = max(schedule.headway_min for schedule in design.routes.values() if schedule.timed)
    if options.max_multiple > 1 and round(longest_headway / cycle) == options.max_multiple:
        yield f"A headway is on the limit `max_multiple` = {options.max_multiple}. A better design may lie beyond it."
    for route in terminal.routes:
        if route.held and route.today and route.today.timed and not design.routes[route.name].timed:
            yield f"Route {route.name!r} is held outside the pulse, so its transfers are costed as untimed."


def stretched_assumptions(terminal: Terminal, design: Timetable) -> Iterator[str]:
    """Where a design stretches the model's assumptions."""
    pulse = terminal.pulse(design)
    spreads = terminal.arrivals.spreads
    receives_transfers = terminal.flows.sum(axis=0) > 0
    yield from _of_routes(terminal, np.isinf(pulse.headway), "has no riders, and so no service")
    yield from _of_routes(
        terminal,
        receives_transfers & (pulse.headway < _OVERTAKING_SDS * spreads),
        "runs so often, for its spread, that vehicles would overtake. The formulas ignore that; simulate to check",
    )
    yield from _of_routes(
        terminal,
        np.isfinite(pulse.headway) & (pulse.headway > _HOURLY_MIN),
        "runs less than hourly. Riders would then time their arrival, but are charged half the headway",
    )
    if terminal.flows.any() and pulse.timed.any() and not spreads.any():
        yield "No route has any spread in its arrivals, so the gain from timing assumes that vehicles are punctual."


def _of_routes(terminal: Terminal, concerned: Bools, predicate: str) -> Iterator[str]:
    """One sentence about the routes concerned, if there are any."""
    names = [repr(terminal.names[route]) for route in np.flatnonzero(concerned)]
    if names:
        subject = "Each of the routes" if len(names) > 1 else "Route"
        yield f"{subject} {', '.join(names)} {predicate}."
