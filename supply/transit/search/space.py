"""The timetables among which a search chooses.

A line is one direction of a route. A route's plan keeps its trips of today or gives it a headway, and gives each line
an offset in time and slack at each hub that it runs through. A plan replaces only the trips that start in the window.
Every new trip is a copy of one of today's, moved by whole minutes, so stops, branches and running times are kept.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints
from supply.transit.edits import in_proportion
from supply.transit.search.hubs import Hub, hubs_of
from supply.transit.timetable import NetworkTimetable, TimeWindow

AS_TODAY = 0  # in place of a headway
NO_CALL = -1
LONGEST_SHIFT_MIN = 30  # of today's trips, either way

# A line with one trip in the window and fewer than this in the day is likely timed for a school or a shift.
_LEAST_DAILY_TRIPS = 6


@dataclass(frozen=True)
class Rules:
    """The fields are those of `TransitNetwork`. `held` has routes' ids."""

    headways_min: tuple[int, ...]
    max_headway_min: float | None
    step_min: int
    max_slack_min: int
    max_changed_routes: int | None
    kept_layover_min: float
    hubs: tuple[str, ...]
    bays: tuple[tuple[str, float], ...]
    held: frozenset[str]


class RoutePlan(NamedTuple):
    """In minutes. An offset moves today's trips or, with a headway, is the first time at the line's timing point."""

    headway: int
    offsets: tuple[int, ...]  # by line
    slacks: tuple[tuple[int, ...], ...]  # by line, at each of its `through_hubs`


Design = tuple[RoutePlan, ...]  # by route of the space


@dataclass(frozen=True, eq=False)
class Line:
    trips: Ints  # today's in the window
    starts_s: Floats
    passes_s: Floats  # at its timing point, which is the stop that most share; NaN for a trip that misses it
    branch: Ints
    through_hubs: tuple[int, ...]
    window: TimeWindow
    _copies: dict[tuple[int, int], tuple[Ints, Floats]] = field(default_factory=dict, init=False)

    @property
    def headway_min(self) -> float:
        """The mean between its trips; or more, if they are bunched in a part of the window."""
        count, length_s = len(self.trips), self.window.length_s
        return (max(float(np.ptp(self.starts_s)) / (count - 1), length_s / (count + 1)) if count > 1 else length_s) / 60

    @property
    def longest_gap_min(self) -> float:
        """At its timing point. The times before its first trip and after its last count as one gap."""
        passes_s = np.sort(self.passes_s[np.isfinite(self.passes_s)])
        return float(np.diff(passes_s, append=passes_s[0] + self.window.length_s).max()) / 60

    def copies(self, headway: int, offset: int) -> tuple[Ints, Floats]:
        """Each trip's place among the line's trips of today, which it copies, and the seconds by which it is moved."""
        if (headway, offset) not in self._copies:
            made = self._shifted(offset) if headway == AS_TODAY else self._spaced(headway, offset)
            self._copies[headway, offset] = made
        return self._copies[headway, offset]

    def _shifted(self, offset: int) -> tuple[Ints, Floats]:
        """A trip that leaves the window by one end comes in at the other."""
        start_s, length_s = self.window.start_s, self.window.length_s
        return np.arange(len(self.trips)), start_s + (self.starts_s + 60 * offset - start_s) % length_s - self.starts_s

    def _spaced(self, headway: int, offset: int) -> tuple[Ints, Floats]:
        """Each copies the nearest trip on its branch, and branches keep their shares. Any that miss the point stay."""
        timed, others = np.flatnonzero(np.isfinite(self.passes_s)), np.flatnonzero(np.isnan(self.passes_s))
        passes_s, branch = self.passes_s[timed], np.unique(self.branch[timed], return_inverse=True)[1]
        leads_s = passes_s - self.starts_s[timed]
        wanted_s = np.arange(self.window.start_s + 60 * offset, self.window.end_s + leads_s.max(), 60 * headway)
        wanted_s = wanted_s[wanted_s > self.window.start_s + leads_s.min() - 60]
        chosen = np.fromiter(in_proportion(branch, len(wanted_s)), np.intp)
        nearest = np.where(branch == chosen[:, None], np.abs(passes_s - wanted_s[:, None]), np.inf).argmin(axis=1)
        shifts_s = 60 * np.floor((wanted_s - passes_s[nearest]) / 60 + 0.5)
        is_inside = self.window.holds(self.starts_s[timed[nearest]] + shifts_s)
        return np.append(timed[nearest[is_inside]], others), np.append(shifts_s[is_inside], np.zeros(len(others)))


@dataclass(frozen=True, eq=False)
class Route:
    route_id: str
    name: str
    lines: tuple[Line, ...]
    todays_headway: float  # the mean in the window, in its busier direction
    headways: tuple[int, ...]  # that it may have, AS_TODAY among them unless that is too long

    @property
    def as_today(self) -> RoutePlan:
        return RoutePlan(AS_TODAY, (0,) * len(self.lines), tuple((0,) * len(line.through_hubs) for line in self.lines))

    def period(self, plan: RoutePlan) -> float:
        return plan.headway or self.todays_headway


class Space:
    """The routes that may change, and their plans.

    Args:
        today: The timetable, with any edits.
        window: In which trips may be replaced.
        rules: What may be chosen.
        reach_km: The stops this near to a hub that is found are part of it.

    Attributes:
        hub_calls: By trip of today and hub, the row of its call there, or NO_CALL.
        line_of_trip: A number for each route and direction, whether or not it may change.
    """

    def __init__(self, today: NetworkTimetable, window: TimeWindow, rules: Rules, reach_km: float) -> None:
        self.today, self.window, self.rules = today, window, rules
        self.hubs = hubs_of(today, window, rules.hubs, dict(rules.bays), reach_km)
        self.hub_calls = np.array([self._calls_at(hub) for hub in self.hubs], np.intp).reshape(-1, len(today.trips)).T
        self.runs_through = (self.hub_calls > today.first_calls[:, None]) & (self.hub_calls < today.last_calls[:, None])
        self.line_of_trip = np.array(today.trips.groupby(["route_id", "heading"]).ngroup(), dtype=np.intp)
        self.routes = list(self._routes())
        self.as_today: Design = tuple(route.as_today for route in self.routes)

    def _calls_at(self, hub: Hub) -> Ints:
        """For each trip, its first call at the hub; but its last call if it ends there, and does not start there."""
        today = self.today
        is_there = np.isin(today.calls["stop"], hub.stops)
        calls, at_hub = np.full(len(today.trips), NO_CALL), np.flatnonzero(is_there)[::-1]
        calls[today.calls["trip"].to_numpy()[at_hub]] = at_hub
        return np.where(is_there[today.last_calls] & ~is_there[today.first_calls], today.last_calls, calls)

    def _routes(self) -> Iterator[Route]:
        today, rules = self.today, self.rules
        longest = rules.max_headway_min or math.inf
        in_window = np.flatnonzero(self.window.holds(today.starts_s))
        daily = np.bincount(self.line_of_trip, today.trips["day"] == 0)[self.line_of_trip]
        for row in np.unique(today.route_of_trip[in_window]):
            own = in_window[today.route_of_trip[in_window] == row]
            by_line = [own[self.line_of_trip[own] == line] for line in np.unique(self.line_of_trip[own])]
            by_line = [trips for trips in by_line if len(trips) > 1 or daily[trips[0]] >= _LEAST_DAILY_TRIPS]
            lines = tuple(map(self._line, by_line))
            if lines and today.routes.index[row] not in rules.held:
                headway = min(line.headway_min for line in lines)
                headways = [AS_TODAY] * all(line.longest_gap_min <= longest for line in lines)
                headways += [each for each in rules.headways_min if each <= longest]
                yield Route(today.routes.index[row], today.routes["name"].iloc[row], lines, headway, tuple(headways))

    def _line(self, trips: Ints) -> Line:
        today = self.today
        patterns = [today.patterns[trip] for trip in trips]
        counts = Counter(stop for pattern in patterns for stop in dict.fromkeys(pattern))
        at_hubs = [call for call in self.hub_calls[trips].T.ravel() if call != NO_CALL]
        # Of the stops that are shared as much, it is one at the first hub, so that headways are even where routes meet.
        point = max([*today.calls["stop"].to_numpy()[at_hubs].tolist(), *counts], key=counts.__getitem__)
        departs_s = today.calls["departs_s"].to_numpy()
        passes_s = [
            departs_s[today.first_calls[trip] + pattern.index(point)] if point in pattern else np.nan
            for trip, pattern in zip(trips, patterns, strict=True)
        ]
        branch = np.array([patterns.index(pattern) for pattern in patterns])
        through_hubs = np.flatnonzero(self.runs_through[trips].any(axis=0) & (self.rules.max_slack_min > 0))
        return Line(trips, today.starts_s[trips], np.array(passes_s), branch, tuple(through_hubs.tolist()), self.window)

    def changed(self, design: Design) -> list[int]:
        """The routes whose plan is not today's."""
        return [number for number, plan in enumerate(design) if plan != self.as_today[number]]

    def offset(self, headway: int, minutes: float) -> int:
        """The nearest offset that a plan with this headway may have."""
        step = self.rules.step_min
        if headway == AS_TODAY:
            minutes = (minutes + LONGEST_SHIFT_MIN) % (2 * LONGEST_SHIFT_MIN) - LONGEST_SHIFT_MIN
            return step * round(max(-(LONGEST_SHIFT_MIN // step), min(minutes / step, (LONGEST_SHIFT_MIN - 1) // step)))
        offset = step * round(minutes % headway / step)
        return offset if offset < headway else 0

    def _offsets(self, headway: int) -> Sequence[int]:
        step = self.rules.step_min
        if headway == AS_TODAY:
            return range(-(LONGEST_SHIFT_MIN // step) * step, LONGEST_SHIFT_MIN, step)
        return range(0, headway, step)

    @property
    def slacks(self) -> Sequence[int]:
        return range(0, self.rules.max_slack_min + 1, self.rules.step_min)

    @property
    def size(self) -> int:
        """How many designs there are, with no limit on the routes that change."""
        return math.prod(
            sum(len(self._offsets(headway)) ** len(route.lines) for headway in route.headways)
            * len(self.slacks) ** sum(len(line.through_hubs) for line in route.lines)
            for route in self.routes
        )

    def all_designs(self) -> Iterator[Design]:
        return itertools.product(*map(self._all_plans, self.routes))

    def _all_plans(self, route: Route) -> Iterator[RoutePlan]:
        by_line = (itertools.product(self.slacks, repeat=len(line.through_hubs)) for line in route.lines)
        for slacks, headway in itertools.product(itertools.product(*by_line), route.headways):
            for offsets in itertools.product(self._offsets(headway), repeat=len(route.lines)):
                yield RoutePlan(headway, offsets, slacks)
