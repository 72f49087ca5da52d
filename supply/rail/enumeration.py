"""Every design of a rail line whose headways are listed, and whose timed feeders need no slack."""

import math
from collections.abc import Iterator
from itertools import product

from supply.rail.model import RailLine, SearchOptions
from supply.rail.parts import DIRECTIONS, RailPlan
from supply.transfers.timetable import Schedule


def all_designs(line: RailLine, options: SearchOptions, most: int) -> list[RailPlan] | None:
    """Each design that keeps every limit but capacity; None if they pass `most`, or a headway or slack is free."""
    if options.method == "today":
        return [line.today] if line.today else []
    listed = line.parameters.listed_headways
    may_be_timed, may_be_untimed = options.operation != "uncoordinated", options.operation != "timed"
    if not listed or (may_be_timed and any(route.lateness.useful_slack > 0 for route in line.routes)):
        return None
    shortest, longest = options.headway_range
    train_headways = [headway for headway in listed if shortest <= headway <= longest]
    untimed = [Schedule(headway, timed=False) for headway in listed if may_be_untimed]

    def count_at_station(feeders: int, directions: int) -> int:
        none_timed: int = len(untimed) ** feeders
        return none_timed + directions * ((len(untimed) + may_be_timed) ** feeders - none_timed)

    by_station = [count_at_station(len(station), len(station.directions)) for station in line.feeder_stations]
    if len(train_headways) * math.prod(by_station) > most:
        return None
    designs: list[RailPlan] = []
    for headway in train_headways:
        menu = [Schedule(headway), *untimed] if may_be_timed else untimed
        for schedules in product(menu, repeat=len(line.routes)):
            designs += _in_each_direction(line, headway, dict(zip(line.route_names, schedules, strict=True)))
    return designs


def _in_each_direction(line: RailLine, train_headway: float, routes: dict[str, Schedule]) -> Iterator[RailPlan]:
    """These schedules with every choice of train at the stations that have one."""
    choosing = [
        station.name
        for station in line.feeder_stations
        if not station.is_end and any(routes[name].timed for name in station.route_names)
    ]
    for directions in product(DIRECTIONS, repeat=len(choosing)):
        yield RailPlan(train_headway, routes, dict(zip(choosing, directions, strict=True)))
