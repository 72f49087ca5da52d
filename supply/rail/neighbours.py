"""The designs one step away from a rail design, for a local search.

A step changes the train's headway, and with it the timed feeders'; or one feeder's headway, its slack or whether it is
timed; or the direction that one station is timed to; or whether all a station's feeders are timed.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from supply.rail.model import RailLine, SearchOptions
from supply.rail.parts import DIRECTIONS, Feeder, RailPlan
from supply.rail.station import FeederStation, LineParameters
from supply.transfers.hub import LIMIT_TOLERANCE
from supply.transfers.steps import NEW_SLACK_SDS, headway_steps, nearest_on_each_side, slack_steps
from supply.transfers.timetable import Schedule


def neighbours(line: RailLine, options: SearchOptions, design: RailPlan) -> Iterator[RailPlan]:
    """Each design one step from this one that keeps every limit but capacity. The method "today" allows none."""
    if options.method == "today":
        return
    for neighbour in _steps(line, options, design):
        if _has_listed_headways(line, neighbour):  # the start, such as today's service, may not have
            yield neighbour


def _steps(line: RailLine, options: SearchOptions, design: RailPlan) -> Iterator[RailPlan]:
    trains = line.trains
    for headway in _headway_steps(
        line.parameters, design.train_headway_min, trains.round_trip, trains.dwell_vehicles, *options.headway_range
    ):
        timed = {name: replace(old, headway_min=headway) for name, old in design.routes.items() if old.timed}
        yield RailPlan(headway, {**design.routes, **timed}, design.directions)
    for station in line.feeder_stations:
        station.pulse(design)  # refuses a design that lacks a feeder or a direction
        for changes in _feeder_steps(station, design):
            yield from _with_schedules(station, design, changes)
        if options.operation == "best":
            for changes in _timing_steps(station, design):
                yield from _with_schedules(station, design, changes)
        if not station.is_end and any(design.routes[name].timed for name in station.route_names):
            for direction in DIRECTIONS:
                if direction != design.directions[station.name]:
                    yield replace(design, directions={**design.directions, station.name: direction})


def admitted(line: RailLine, options: SearchOptions, design: RailPlan) -> RailPlan | None:
    """The design with its timed feeders at the train's headway; None if it has other feeders, or breaks a limit."""
    headway = design.train_headway_min
    shortest, longest = options.headway_range
    if options.method == "today":
        return design if design == line.today else None
    if set(design.routes) != set(line.route_names) or not _has_listed_headways(line, design):
        return None
    if not shortest - LIMIT_TOLERANCE <= headway <= longest + LIMIT_TOLERANCE:
        return None
    timed = {name: replace(old, headway_min=headway) for name, old in design.routes.items() if old.timed}
    if (options.operation == "uncoordinated" and timed) or (
        options.operation == "timed" and len(timed) < len(design.routes)
    ):
        return None
    directions = {}
    for station in line.feeder_stations:
        if not station.is_end and any(name in timed for name in station.route_names):
            if station.name not in design.directions:
                return None
            directions[station.name] = design.directions[station.name]
    return RailPlan(headway, {**design.routes, **timed}, directions)


def _has_listed_headways(line: RailLine, design: RailPlan) -> bool:
    headways = {design.train_headway_min, *(schedule.headway_min for schedule in design.routes.values())}
    return all(map(line.parameters.lists, headways))


def _headway_steps(
    parameters: LineParameters,
    headway: float,
    round_trip: float,
    dwell_vehicles: float,
    shortest: float = 0.0,
    longest: float = math.inf,
) -> list[float]:
    """The next listed headways; or a step each way and, with whole vehicles, the next that just fit a fleet."""
    if parameters.listed_headways:
        return nearest_on_each_side(
            (each for each in parameters.listed_headways if shortest <= each <= longest), headway
        )
    steps = headway_steps(headway, shortest, longest)
    if parameters.whole_vehicles:
        fleets = range(math.floor(dwell_vehicles) + 1, math.ceil(round_trip / headway + dwell_vehicles) + 2)
        fitting = [round_trip / (fleet - dwell_vehicles) for fleet in fleets]
        steps += nearest_on_each_side((each for each in fitting if shortest <= each <= longest), headway)
    return steps


def _feeder_steps(station: FeederStation, design: RailPlan) -> Iterator[dict[str, Schedule]]:
    """The steps in a timed feeder's slack, and in an untimed feeder's headway."""
    for route, round_trip, dwell in zip(
        station.routes, station.round_trip_min.tolist(), station.dwell_vehicles.tolist(), strict=True
    ):
        schedule = design.routes[route.name]
        if schedule.timed:
            for slack in slack_steps(schedule.slack_min, 0.0, route.lateness.useful_slack):
                yield {route.name: replace(schedule, slack_min=slack)}
        else:
            for headway in _headway_steps(station.parameters, schedule.headway_min, round_trip, dwell):
                yield {route.name: replace(schedule, headway_min=headway)}


def _timing_steps(station: FeederStation, design: RailPlan) -> Iterator[dict[str, Schedule]]:
    """Timing or untiming each feeder alone, and then several together, as transfers between them pay only then."""
    for route in station.routes:
        yield _with_timing_reversed([route], design)
    timed = [route for route in station.routes if design.routes[route.name].timed]
    untimed = [route for route in station.routes if not design.routes[route.name].timed]
    for group in (timed, untimed):
        if len(group) > 1:
            yield _with_timing_reversed(group, design)


def _with_timing_reversed(routes: Sequence[Feeder], design: RailPlan) -> dict[str, Schedule]:
    schedules = {}
    for route in routes:
        if design.routes[route.name].timed:
            schedules[route.name] = Schedule(design.train_headway_min, timed=False)
        else:
            lateness = route.lateness
            slack = min(max(lateness.mean_min + NEW_SLACK_SDS * lateness.sd_min, 0.0), lateness.useful_slack)
            schedules[route.name] = Schedule(design.train_headway_min, slack)
    return schedules


def _with_schedules(station: FeederStation, design: RailPlan, changes: Mapping[str, Schedule]) -> Iterator[RailPlan]:
    """The design with new schedules at one station. A station that becomes timed gives one for each direction."""
    routes = {**design.routes, **changes}
    other_directions = {name: direction for name, direction in design.directions.items() if name != station.name}
    if station.is_end or not any(routes[name].timed for name in station.route_names):
        yield RailPlan(design.train_headway_min, routes, other_directions)
    elif station.name in design.directions:
        yield RailPlan(design.train_headway_min, routes, design.directions)
    else:
        for direction in DIRECTIONS:
            yield RailPlan(design.train_headway_min, routes, {**other_directions, station.name: direction})
