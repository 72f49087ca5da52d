"""Every design of a terminal whose headways are listed or held."""

import math
from itertools import product

from supply.terminal.limits import hub_of
from supply.terminal.model import Operation, SearchOptions, Terminal
from supply.terminal.neighbours import Rules, without_capacities
from supply.transfers.timetable import Schedule, Timetable

_TRIED_PER_DESIGN = 10  # many combinations share no cycle, so more are tried than may be listed


def all_designs(terminal: Terminal, options: SearchOptions, most: int) -> list[Timetable] | None:
    """Each design that keeps every limit but capacity; None if they pass `most`, or a headway or slack is free."""
    if options.method == "today":
        return [terminal.today] if terminal.today else []
    operations: tuple[Operation, ...] = (
        ("uncoordinated", "integer-ratio") if options.operation == "best" else (options.operation,)
    )
    rules = Rules(terminal, options)
    designs: dict[tuple[Schedule, ...], Timetable] = {}
    for operation in operations:
        hub = hub_of(without_capacities(terminal), operation)
        least_slack, most_slack = hub.slack_limits
        has_free_slack = (most_slack > least_slack)[hub.may_be_timed].any()
        if has_free_slack or not (hub.listed_headways or hub.headway_is_fixed.all()):
            return None
        menus = []
        for index in range(len(terminal.routes)):
            shortest, longest = float(hub.min_headway[index]), float(hub.max_headway[index])
            listed = [headway for headway in hub.listed_headways if shortest <= headway <= longest]
            headways = [shortest] if hub.headway_is_fixed[index] else listed
            timed = [Schedule(headway, float(least_slack[index])) for headway in headways if hub.may_be_timed[index]]
            untimed = [Schedule(headway, timed=False) for headway in headways if hub.may_be_untimed[index]]
            menus.append(timed + untimed)
        if math.prod(map(len, menus)) > most * (1 if operation == "uncoordinated" else _TRIED_PER_DESIGN):
            return None
        for schedules in product(*menus):
            if design := rules.as_design(dict(zip(terminal.names, schedules, strict=True))):
                designs[schedules] = design
            if len(designs) > most:
                return None
    return list(designs.values())
