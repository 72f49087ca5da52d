"""A design's trips and the vehicles that run them, as arrays; and the timetable that those stand for.

Trips are chained into blocks in two steps. Where today's blocks run one line through into another, a trip takes the
first trip of that line that it can within 15 minutes, and riders may stay seated. The rest are matched as in
`supply.transit.blocks`. Each trip keeps its layover of today, up to a limit, or a search would save vehicles by taking
away the time in which late ones recover. Today's trips are chained in the same way, for a like comparison.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from supply.arrays import Bools, Floats, Ints
from supply.compiling import compiled
from supply.transit.blocks import (
    LONGEST_LAYOVER_S,
    NO_TRIP,
    BlockingRule,
    Duties,
    Turns,
    across_breaks,
    block_numbers,
    feed_successors,
    inferred_successors,
    own_successors,
    short_links,
)
from supply.transit.changes import LONGEST_SEATED_PAUSE_S, seated_successors, with_seated_links
from supply.transit.fleet import bus_km
from supply.transit.graph import Graph
from supply.transit.layout import Layout
from supply.transit.routing import Routing
from supply.transit.search.space import NO_CALL, Design, Space
from supply.transit.timetable import NetworkTimetable, Searched, TimeWindow, TripTimes

_FOLLOWERS = 16  # of one trip, among which the matching chooses
_SETTLING_S = 1800  # after the last trip that may change has ended, links are today's again
_AT_A_BAY_S = 60  # the least time for which a vehicle takes a bay
_NO_LINE = -1


@dataclass(frozen=True, eq=False)
class Schedule:
    """By trip of the whole day, in order of departure."""

    copied: Ints  # the trip of today
    shift_s: Floats
    slack_s: Floats  # by hub too
    is_changed: Bools
    turns: Turns
    seated: Ints
    successors: Ints  # within an hour

    @cached_property
    def duties(self) -> Duties:
        return Duties.between(self.turns.starts_s, self.turns.ends_s, self.successors)

    @property
    def fleet_size(self) -> int:
        """The vehicles that the whole day takes. One that has no next trip within an hour is of no use until then."""
        ends_s = self.duties.ends_s + LONGEST_LAYOVER_S * (self.successors == NO_TRIP)
        return Duties(self.duties.starts_s, ends_s).peak_vehicles(TimeWindow(-np.inf, np.inf))


class Scheduler:
    """Makes the schedules and the timetables of a space's designs. `reference` is today's before any edits."""

    def __init__(self, space: Space, rule: BlockingRule, routing: Routing, reference: NetworkTimetable) -> None:
        today, window = space.today, space.window
        self.space, self.routing, self._rule, self._reference = space, routing, rule, reference
        self.bus_km = bus_km(today)
        self._times = today.times
        self._lines = [line for route in space.routes for line in route.lines]
        is_planned = np.zeros(len(today.trips), dtype=bool)
        for line in self._lines:
            is_planned[line.trips] = True
        self._fixed = np.flatnonzero(~is_planned)

        turns = Turns.of(today, rule, within_days=True)
        own = own_successors(today, rule)
        spare_s = np.where(own == NO_TRIP, np.inf, turns.starts_s[own] - turns.ends_s - _empty_runs_s(turns, own))
        self._layover_s = np.maximum(spare_s.clip(0, 60 * space.rules.kept_layover_min), 60 * rule.min_layover_min)
        self._turns = turns = turns._replace(ready_s=turns.ends_s + self._layover_s)

        self.ready_s = turns.ready_s
        self._seated = seated_successors(today, routing)
        self._seated[_empty_runs_s(turns, self._seated) == np.inf] = NO_TRIP  # a block keeps to one fleet and day
        self._seated[_repeats(self._seated)] = NO_TRIP
        following = np.where(self._seated == NO_TRIP, feed_successors(today), self._seated)
        is_through = (following != NO_TRIP) & (_empty_runs_s(turns, following) == 0)
        self.through_line = np.where(is_through, space.line_of_trip[following], _NO_LINE)
        self._successors = _matched(turns, self._seated, *np.ones((2, len(own)), dtype=bool))

        # Only links that a change could reach are made afresh.
        longest_s = (turns.ends_s - turns.starts_s)[is_planned].max(initial=0.0)
        reach = TimeWindow(window.start_s, window.end_s + longest_s + _SETTLING_S)
        is_linked = self._successors != NO_TRIP
        is_in_reach = (turns.ends_s >= reach.start_s - LONGEST_LAYOVER_S) & (turns.ends_s < reach.end_s)
        self._may_lead = is_planned | np.where(is_linked, reach.holds(turns.starts_s)[self._successors], is_in_reach)
        self._may_follow = (turns.starts_s >= reach.start_s) & (turns.starts_s < reach.end_s + LONGEST_LAYOVER_S)
        self._may_follow[self._successors[is_linked]] = self._may_lead[is_linked]

    def schedule(self, design: Design) -> Schedule:
        copied, shift_s, slack_s = self._trips(design)
        today, added_s = self._turns, slack_s.sum(axis=1)
        ends_s = today.ends_s[copied] + shift_s + added_s
        starts_s, ready_s = today.starts_s[copied] + shift_s, ends_s + self._layover_s[copied]
        turns = Turns(starts_s, ends_s, ready_s, today.origin[copied], today.terminus[copied], today.deadhead_s)
        is_changed = (shift_s != 0) | (added_s != 0)

        place = np.full(len(today.starts_s) + 1, NO_TRIP)  # of each trip of today that is still there
        place[copied[~is_changed]] = np.flatnonzero(~is_changed)
        may_lead, may_follow = self._may_lead[copied], self._may_follow[copied]
        seated = np.where(is_changed, NO_TRIP, place[self._seated[copied]])
        lines = self.space.line_of_trip[copied], self.through_line[copied]
        _run_through(turns, *lines, is_changed, may_lead, may_follow, seated)
        held = np.where(may_lead, seated, place[self._successors[copied]])
        return Schedule(
            copied, shift_s, slack_s, is_changed, turns, seated, _matched(turns, held, may_lead, may_follow)
        )

    def _trips(self, design: Design) -> tuple[Ints, Floats, Floats]:
        copied = [self._fixed]
        shifts_s: list[Floats] = [np.zeros(len(self._fixed))]
        slack_by_line = np.zeros((len(self._lines) + 1, len(self.space.hubs)))
        by_line = ((plan.headway, *each) for plan in design for each in zip(plan.offsets, plan.slacks, strict=True))
        for line, (headway, offset, slacks) in zip(self._lines, by_line, strict=True):
            if any(slacks):
                slack_by_line[len(copied), line.through_hubs] = slacks
            places, moved_s = line.copies(headway, offset)
            copied.append(line.trips[places])
            shifts_s.append(moved_s)
        line_of_copy = np.repeat(np.arange(len(copied)), [len(trips) for trips in copied])
        trips, shift_s = np.concatenate(copied), np.concatenate(shifts_s)
        order = np.lexsort((trips, self._turns.starts_s[trips] + shift_s))
        slack_s = 60 * slack_by_line[line_of_copy[order]] * self.space.runs_through[trips[order]]
        return trips[order], shift_s[order], slack_s

    def times(self, schedule: Schedule, trips: Ints) -> TripTimes:
        """Of some of a schedule's trips."""
        copied, today = schedule.copied[trips], self._times
        first, counts = today.first_calls[copied], today.last_calls[copied] + 1 - today.first_calls[copied]
        moves = schedule.shift_s[trips], schedule.slack_s[trips], self.space.hub_calls[copied]
        last_calls = np.cumsum(counts) - 1
        moved = _moved_calls(today.arrives_s, today.departs_s, first, counts, *moves)
        return TripTimes(*moved, last_calls - counts + 1, last_calls)

    def graph(self, schedule: Schedule, layout: Layout) -> tuple[Graph, Ints]:
        """With the schedule's trip of each hop. The layout is today's."""
        routing, turns = self.routing, schedule.turns
        last_s = routing.window.end_s + 60 * routing.horizon_min
        trips = np.flatnonzero((turns.ends_s >= routing.window.start_s) & (turns.starts_s <= last_s))
        place = np.full(len(turns.starts_s) + 1, NO_TRIP)
        place[trips] = np.arange(len(trips))
        times = self.times(schedule, trips)
        graph = Graph.of(layout, times, place[schedule.seated[trips]], routing)
        return graph, np.repeat(trips, times.last_calls + 1 - times.first_calls)[graph.call]

    def at_hubs_s(self, schedule: Schedule) -> tuple[Floats, Floats]:
        """By trip and hub, its arrival and its departure; NaN if it does not call there."""
        calls, slack_s = self.space.hub_calls[schedule.copied], schedule.slack_s
        earlier_s = ((calls[:, None, :] < calls[:, :, None]) * slack_s[:, None, :]).sum(axis=2)
        moved_s = np.where(calls == NO_CALL, np.nan, schedule.shift_s[:, None] + earlier_s)
        return self._times.arrives_s[calls] + moved_s, self._times.departs_s[calls] + moved_s + slack_s

    def bays_needed(self, schedule: Schedule) -> list[int]:
        """By hub, the most vehicles there at once. One stays at its bay through a layover of up to 15 minutes."""
        turns, successors = schedule.turns, schedule.successors
        arrives_s, departs_s = self.at_hubs_s(schedule)
        needed = []
        for number, hub in enumerate(self.space.hubs):
            starts_here, ends_here = (
                np.isin(self.space.today.calls["stop"].to_numpy()[calls[schedule.copied]], hub.stops)
                for calls in (self._times.first_calls, self._times.last_calls)
            )
            next_start_s = np.where(successors == NO_TRIP, np.inf, turns.starts_s[successors])
            stays = ends_here & starts_here[successors] & (next_start_s - turns.ends_s <= LONGEST_SEATED_PAUSE_S)
            starts_here[successors[stays]] = False
            passes = self.space.runs_through[schedule.copied, number]
            since_s = [turns.starts_s[starts_here] - _AT_A_BAY_S, turns.ends_s[ends_here], arrives_s[passes, number]]
            until_s = [
                turns.starts_s[starts_here],
                np.where(stays, next_start_s, 0)[ends_here],
                departs_s[passes, number],
            ]
            begin_s = np.concatenate(since_s)
            visits = Duties(begin_s, np.maximum(np.concatenate(until_s), begin_s + _AT_A_BAY_S))
            needed.append(visits.peak_vehicles(self.space.window))
        return needed

    def timetable(self, design: Design) -> NetworkTimetable:
        """Today's itself, if nothing changes. Any other has its blocks, and says where riders may stay seated."""
        schedule = self.schedule(design)
        if len(schedule.copied) == len(self.bus_km) and not schedule.is_changed.any():
            return self.space.today
        return self._timetable(
            schedule, Searched(self.space.today, self._unchanged, self.surcharge, self.space.rules, design)
        )

    @cached_property
    def surcharge(self) -> tuple[float, int]:
        """Edits are costed by a looser rule. A design must not be credited with saving what that never counted."""
        if self._reference is self.space.today:
            return 0.0, 0
        rules = replace(self.space.rules, hubs=(), bays=())
        space = Space(self._reference, self.space.window, rules, self.routing.max_transfer_walk_km)
        before = Scheduler(space, self._rule, self.routing, self._reference)
        mean, peak = (self._beyond_loose_rule() - before._beyond_loose_rule()).clip(0).tolist()
        return mean, round(peak)

    @cached_property
    def todays_fleet_size(self) -> int:
        return self.schedule(self.space.as_today).fleet_size

    def _beyond_loose_rule(self) -> Floats:
        today, window = self.space.today, self.space.window
        both = self.schedule(self.space.as_today).duties, Duties.of(today, inferred_successors(today, self._rule))
        ours, loose = np.array([(duties.mean_vehicles(window).sum(), duties.peak_vehicles(window)) for duties in both])
        return ours - loose

    @cached_property
    def _unchanged(self) -> NetworkTimetable:
        as_today = self.space.as_today
        return self._timetable(
            self.schedule(as_today), Searched(self.space.today, None, (0.0, 0), self.space.rules, as_today)
        )

    def _timetable(self, schedule: Schedule, searched: Searched) -> NetworkTimetable:
        today, numbers = self.space.today, np.arange(len(schedule.copied))
        times = self.times(schedule, numbers)
        trip = np.repeat(numbers, times.last_calls + 1 - times.first_calls)
        calls = today.calls.iloc[times.repeats].assign(trip=trip, arrives_s=times.arrives_s, departs_s=times.departs_s)
        trips = today.trips.iloc[schedule.copied].reset_index(drop=True)
        moves = pd.Series([f" {seconds / 60:+.0f} min" for seconds in schedule.shift_s])
        ids = trips["trip_id"].where(~schedule.is_changed, trips["trip_id"] + moves)
        blocks = block_numbers(across_breaks(schedule.turns, schedule.successors, numbers)) + 1
        trips = trips.assign(trip_id=ids, source=ids, block=blocks.astype(str))
        calls = calls.reset_index(drop=True)
        timetable = replace(today, trips=trips, calls=calls, before_window_edits=None, searched=searched)
        return with_seated_links(timetable, schedule.seated, self.routing)


def _empty_runs_s(turns: Turns, successors: Ints) -> Floats:
    return np.where(successors == NO_TRIP, 0.0, turns.deadhead_s[turns.terminus, turns.origin[successors]])


def _repeats(successors: Ints) -> Bools:
    """The links to a trip that an earlier one leads to as well, as where trains are coupled."""
    return np.asarray(pd.Index(successors).duplicated())


def _matched(turns: Turns, links: Ints, may_lead: Bools, may_follow: Bools) -> Ints:
    """The links, with the rest of those trips matched."""
    successors, is_free = links.copy(), may_follow.copy()
    is_free[links[links != NO_TRIP]] = False
    leaders = np.flatnonzero(may_lead & (links == NO_TRIP))
    successors[leaders] = short_links(turns, leaders, np.flatnonzero(is_free), _FOLLOWERS)
    return successors


@compiled
def _run_through(
    turns: Turns, line: Ints, through_line: Ints, is_changed: Bools, may_lead: Bools, may_follow: Bools, seated: Ints
) -> None:
    """Add to `seated` the links that a changed trip makes."""
    starts_s, ends_s, ready_s, origin, terminus, deadhead_s = turns
    is_free = may_follow.copy()
    for following in seated:
        if following != NO_TRIP:
            is_free[following] = False
    for trip in range(len(seated)):
        if seated[trip] != NO_TRIP or through_line[trip] == _NO_LINE or not may_lead[trip]:
            continue
        for following in range(max(np.searchsorted(starts_s, ready_s[trip]), trip + 1), len(seated)):
            if starts_s[following] > ends_s[trip] + LONGEST_SEATED_PAUSE_S:
                break
            is_there = line[following] == through_line[trip] and deadhead_s[terminus[trip], origin[following]] == 0
            if is_there and is_free[following] and (is_changed[trip] or is_changed[following]):
                seated[trip], is_free[following] = following, False
                break


@compiled
def _moved_calls(
    arrives_s: Floats,
    departs_s: Floats,
    first: Ints,
    counts: Ints,
    shift_s: Floats,
    slack_s: Floats,
    hub_calls: Ints,
) -> tuple[Floats, Floats, Ints]:
    total = counts.sum()
    arrivals, departures, repeats, row = np.empty(total), np.empty(total), np.empty(total, np.intp), 0
    for trip in range(len(first)):
        for call in range(first[trip], first[trip] + counts[trip]):
            arrivals[row], departures[row] = arrives_s[call] + shift_s[trip], departs_s[call] + shift_s[trip]
            for hub in range(slack_s.shape[1]):
                arrivals[row] += slack_s[trip, hub] * (hub_calls[trip, hub] < call)
                departures[row] += slack_s[trip, hub] * (hub_calls[trip, hub] <= call)
            repeats[row] = call
            row += 1
    return arrivals, departures, repeats
