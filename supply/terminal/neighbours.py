"""The designs one step away from a timetable, for a local search.

A step changes one route's headway, its slack or whether it is timed; or the cycle, and with it all timed headways; or
whether there is a pulse at all. Each is proposed as a set of schedules, and kept if it is within the limits and some
allowed cycle divides its timed headways.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from supply.terminal.limits import network_of
from supply.terminal.model import SearchOptions, Terminal
from supply.transfers.hub import LIMIT_TOLERANCE
from supply.transfers.steps import NEW_SLACK_SDS, headway_steps, slack_steps
from supply.transfers.timetable import Schedule, Timetable

Schedules = Mapping[str, Schedule]

_MULTIPLE_TOLERANCE = 1e-7  # of a cycle
_HEADWAY_DECIMALS = 9  # headways that agree to this many are the same
_FLEET_TOLERANCE = 1e-6  # vehicles


def neighbours(terminal: Terminal, options: SearchOptions, design: Timetable) -> Iterator[Timetable]:
    """Each design one step from this one that keeps every limit but capacity. The method "today" allows none."""
    if options.method == "today":
        return
    terminal.pulse(design)  # refuses a design for other routes
    schedules = {name: design.routes[name] for name in terminal.names}
    seen = {_fingerprint(schedules)}
    for neighbour in _Neighbourhood(terminal, options, schedules).designs():
        if (fingerprint := _fingerprint(neighbour.routes)) not in seen:
            seen.add(fingerprint)
            yield neighbour


def admitted(terminal: Terminal, options: SearchOptions, design: Timetable) -> Timetable | None:
    """The design with a cycle that suits it; None if it has other routes, or breaks a limit other than capacity."""
    if set(design.routes) != set(terminal.names):
        return None
    schedules = {name: design.routes[name] for name in terminal.names}
    today = terminal.today
    is_today = today is not None and schedules == today.routes
    if options.method == "today":
        return design if is_today else None
    for route in terminal.routes:
        schedule = schedules[route.name]
        if (
            route.held
            and route.today
            and schedule.timed
            and not math.isclose(schedule.slack_min, route.today.slack_min)
        ):
            return None
    if is_today and options.operation == "best":
        # It may have offsets, or no cycle, which a search never proposes. `evaluate` reports its other limits.
        flags_kept = all(route.pulse in (None, schedules[route.name].timed) for route in terminal.routes)
        if flags_kept:
            return design
    return Rules(terminal, options).as_design(schedules)


def without_capacities(terminal: Terminal) -> Terminal:
    """Capacity depends on the riders, who will answer a change of design, so it is left for `evaluate` to report."""
    return replace(terminal, routes=tuple(replace(route, capacity=None) for route in terminal.routes))


class Rules:
    """A terminal's limits, but for capacity, as a check on sets of schedules in the order of its routes."""

    def __init__(self, terminal: Terminal, options: SearchOptions) -> None:
        self.terminal = terminal
        self.options = options
        operation = "integer-ratio" if options.operation == "best" else options.operation
        self.network = network_of(without_capacities(terminal), options, operation)
        self.hub = self.network.only_hub

    def as_design(self, schedules: Schedules) -> Timetable | None:
        """The schedules with a cycle that suits them; None if there is none, or they break a limit."""
        hub = self.hub
        headway = np.array([schedule.headway_min for schedule in schedules.values()], dtype=float)
        slack = np.array([schedule.slack_min for schedule in schedules.values()], dtype=float)
        timed = np.array([schedule.timed for schedule in schedules.values()], dtype=bool)
        fleet = hub.vehicles(headway, slack).sum()
        if not hub.allows(headway).all() or fleet > (self.terminal.max_fleet or math.inf) + _FLEET_TOLERANCE:
            return None
        if not timed.any():
            return Timetable(schedules) if self.options.operation == "best" or hub.may_be_untimed.all() else None
        if not np.where(timed, hub.may_be_timed, hub.may_be_untimed).all():
            return None
        cycle = self._longest_cycle(headway[timed].tolist())
        return None if cycle is None else Timetable(schedules, cycle)

    def _longest_cycle(self, headways: Sequence[float]) -> float | None:
        """The longest allowed cycle of which these headways are all allowed multiples, if there is one."""
        if not headways:
            return None
        shortest, longest = self.options.cycle_range
        for divisor in range(1, self.network.max_multiple + 1):
            cycle = min(headways) / divisor
            multiples = np.array(headways) / cycle
            if (
                shortest - LIMIT_TOLERANCE <= cycle <= longest + LIMIT_TOLERANCE
                and (np.abs(multiples - multiples.round()) < _MULTIPLE_TOLERANCE).all()
                and multiples.max().round() <= self.network.max_multiple
            ):
                return cycle
        return None


class _Neighbourhood(Rules):
    """The steps from one set of schedules, which are in the order of the terminal's routes."""

    def __init__(self, terminal: Terminal, options: SearchOptions, schedules: Schedules) -> None:
        super().__init__(terminal, options)
        self.schedules = schedules
        self.new_slacks = self.hub.slack_covering(NEW_SLACK_SDS).tolist()
        self.timed_headways = [schedule.headway_min for schedule in schedules.values() if schedule.timed]
        self.cycle = self._longest_cycle(self.timed_headways)

    def designs(self) -> Iterator[Timetable]:
        """Every neighbour, some perhaps twice."""
        for route, name in enumerate(self.schedules):
            for alternatives in self._route_steps(route, self.schedules[name]):
                yield from self._first_allowed({**self.schedules, name: schedule} for schedule in alternatives)
        if self.timed_headways:
            for headways in self._cycle_steps():
                yield from self._first_allowed(map(self._with_shortest_timed_headway, headways))
            yield from self._first_allowed([self._without_pulse()])
        if self.cycle is None:  # there is no pulse, or none that is allowed
            yield from self._first_allowed(map(self._with_pulse, self._starting_cycles()))

    def _route_steps(self, route: int, schedule: Schedule) -> Iterator[list[Schedule]]:
        """The steps of one route. Each is a list of alternatives, nearest first, of which the first allowed counts."""
        hub, headway = self.hub, schedule.headway_min
        if not hub.headway_is_fixed[route]:
            for headways in self._headway_steps(route, schedule):
                yield [replace(schedule, headway_min=new_headway) for new_headway in headways]
        if schedule.timed:
            least, most = hub.slack_limits
            for slack in slack_steps(schedule.slack_min, least[route], most[route]):
                yield [replace(schedule, slack_min=slack)]
            yield [Schedule(headway, timed=False)]
        elif self.cycle is not None:
            headways = _nearest_first([*self._multiples(self.cycle), *self._timed_choices()], headway)
            yield [Schedule(new_headway, self.new_slacks[route]) for new_headway in headways]

    def _headway_steps(self, route: int, schedule: Schedule) -> Iterator[list[float]]:
        """The shorter and the longer headways for one route, as lists of alternatives."""
        hub, headway = self.hub, schedule.headway_min
        if schedule.timed:
            yield from _on_each_side(self._timed_choices(), headway)
            if self.cycle is not None and not hub.listed_headways:
                yield from _on_each_side(self._multiples(self.cycle), headway)
        elif hub.listed_headways:
            yield from _on_each_side(hub.listed_headways, headway)
        else:
            for step in headway_steps(headway, hub.min_headway[route], hub.max_headway[route]):
                yield [step]
            if hub.whole_vehicles:  # the shortest headways of one vehicle more, and of one fewer
                round_trip = float(hub.round_trip[route])
                fleets = range(1, math.ceil(round_trip / headway) + 2)
                yield from _on_each_side([round_trip / fleet for fleet in fleets], headway)

    def _cycle_steps(self) -> Iterator[list[float]]:
        """Shorter and longer values for the shortest timed headway, with which the others are to be scaled."""
        shortest = min(self.timed_headways)
        if self.network.cycles is not None:
            yield from _on_each_side(self._timed_choices(), shortest)
        elif self.cycle is not None:
            for cycle in headway_steps(self.cycle, *self.options.cycle_range):
                yield [shortest / self.cycle * cycle]

    def _timed_choices(self) -> Sequence[float]:
        """The headways that a timed route can have where listed or held ones leave only a few; otherwise none."""
        if self.hub.listed_headways:
            return self.hub.listed_headways
        return [headway for cycle in self.network.cycles or () for headway in self._multiples(cycle)]

    def _multiples(self, cycle: float) -> list[float]:
        return [multiple * cycle for multiple in range(1, self.network.max_multiple + 1)]

    def _with_shortest_timed_headway(self, headway: float) -> Schedules:
        """With the timed headways scaled together so that the shortest is this, but for those that are fixed."""
        shortest = min(self.timed_headways)
        scaled = dict(self.schedules)
        for (name, schedule), fixed in zip(self.schedules.items(), self.hub.headway_is_fixed, strict=True):
            if schedule.timed and not fixed:
                scaled[name] = replace(schedule, headway_min=schedule.headway_min / shortest * headway)
        return scaled

    def _without_pulse(self) -> Schedules:
        return {name: Schedule(schedule.headway_min, timed=False) for name, schedule in self.schedules.items()}

    def _starting_cycles(self) -> list[float]:
        """Cycles for a new pulse, in order of their distance from the shortest headway."""
        shortest_headway = min(schedule.headway_min for schedule in self.schedules.values())
        target = float(np.clip(shortest_headway, *self.options.cycle_range))
        cycles = list(self.network.round_cycles)
        if self.network.cycles is None:
            cycles.append(target)
        return _nearest_first(cycles, target)

    def _with_pulse(self, cycle: float) -> Schedules:
        """With every route that may be timed at the allowed multiple of this cycle nearest to its headway."""
        headways = np.array(self._multiples(cycle))
        allowed = self.hub.allows(headways[:, None])  # multiples by routes
        timed = dict(self.schedules)
        for route, (name, schedule) in enumerate(self.schedules.items()):
            choices = _nearest_first(headways[allowed[:, route]].tolist(), schedule.headway_min)
            if self.hub.may_be_timed[route] and choices:
                timed[name] = Schedule(choices[0], self.new_slacks[route])
        return timed

    def _first_allowed(self, alternatives: Iterable[Schedules]) -> Iterator[Timetable]:
        """The first of the alternatives that keeps the limits, if any does."""
        return islice(filter(None, map(self.as_design, alternatives)), 1)


def _on_each_side(choices: Sequence[float], headway: float) -> tuple[list[float], list[float]]:
    """The choices shorter than a headway, and those longer, each nearest first."""
    others = sorted(choice for choice in choices if not math.isclose(choice, headway))
    shorter = [choice for choice in reversed(others) if choice < headway]
    longer = [choice for choice in others if choice > headway]
    return shorter, longer


def _nearest_first(choices: Sequence[float], headway: float) -> list[float]:
    """The choices in order of their ratio to a headway. The longest is the nearest to an infinite one."""
    target = min(headway, max(choices, default=headway))
    return sorted(choices, key=lambda choice: abs(math.log(choice / target)))


def _fingerprint(schedules: Schedules) -> Hashable:
    """What is equal for schedules that differ only by rounding."""
    return tuple(
        (round(schedule.headway_min, _HEADWAY_DECIMALS), schedule.slack_min, schedule.timed, schedule.offset_min)
        for schedule in schedules.values()
    )
