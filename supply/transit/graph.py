"""The time-expanded graph of a timetable, as the arrays that the compiled loops read. Times are in minutes.

A hop is a vehicle's move from one stop to the next. Hops are numbered in order of departure, so every journey moves to
higher numbers, and one backward pass finds the cost to go from each.

A rider who alights has options, each of which is to join the queue of departures at a stop from some hop on. The later
the vehicle, the fewer of them are left. They are listed from the one that bears most lateness to the one that bears
least, each with the chance that it is the last that is left.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.compiling import compiled, inlined
from supply.errors import ServiceError
from supply.transit.blocks import NO_TRIP
from supply.transit.layout import CallTraits, Footpaths, LatenessTable, Layout, Walks
from supply.transit.routing import Routing
from supply.transit.timetable import TripTimes

NO_HOP = -1
MAX_HOPS = 2_000_000
MAX_OPTIONS = 60_000_000  # with the hops, these take some gigabytes

_INSTANT_MIN = 1e-7  # times that differ by less are one
_USUAL_OPTIONS = 32  # room for each hop, at a first try


class Hops(NamedTuple):
    departs: Floats
    arrives: Floats
    onward: Ints  # the hop that a rider who stays aboard takes next
    queued: Ints  # the next hop that may be boarded in the same departure group
    to_stop: Ints
    first_option: Ints  # one more than the hops


class Options(NamedTuple):
    hop: Ints  # the first in the queue that it joins; NO_HOP only to carry the chance that no change is left
    walk: Floats
    chance: Floats
    late: Floats  # the mean lateness, given that
    made_up: Floats  # the mean lateness that a timed connection waits out, and then makes up


class Access(NamedTuple):
    """By zone, the hops that can be reached on foot: those after the window, and then the rest from the latest."""

    first: Ints
    first_in_window: Ints
    hop: Ints
    leaves: Floats  # the time of leaving home
    walk: Floats


@dataclass(frozen=True, eq=False)
class Graph:
    layout: Layout
    hops: Hops
    options: Options
    access: Access
    call: Ints  # for each hop, the row of the call that it leaves

    @classmethod
    def of(cls, layout: Layout, times: TripTimes, seated: Ints, routing: Routing) -> "Graph":
        """`seated` has, for each trip, the one into which a rider may stay seated."""
        call = _hop_calls(times, routing)
        departs, arrives = times.departs_s[call] / 60, times.arrives_s[call + 1] / 60
        leaving, reaching = times.repeats[call], times.repeats[call + 1]
        calls, group_count = layout.calls, layout.calls.departure_group.max() + 1
        boards = calls.boards[leaving]
        queued, heads = _queues(calls.departure_group[leaving], boards, group_count)
        first_option = np.zeros(len(call) + 1, np.intp)
        hops = Hops(departs, arrives, _onward_hops(times, seated, call), queued, calls.stop[reaching], first_option)
        at_stop, first_at_stop = _queues(calls.stop[leaving], boards, layout.stop_count)
        start, end = (seconds / 60 for seconds in routing.window)
        access = _access(layout.walks, layout.zone_count, departs, at_stop, first_at_stop, float(start), float(end))
        return cls(layout, hops, _options(layout, hops, leaving, reaching, heads), access, call)


def _hop_calls(times: TripTimes, routing: Routing) -> Ints:
    departs_s = times.departs_s
    exists = (departs_s >= routing.window.start_s) & (departs_s <= routing.window.end_s + 60 * routing.horizon_min)
    exists[times.last_calls] = False
    call = np.flatnonzero(exists)
    if len(call) > MAX_HOPS:
        raise ServiceError(
            f"The window and its horizon hold {len(call):,} hops between stops, and the limit is {MAX_HOPS:,}. Shorten "
            "them, or keep fewer routes."
        )
    return call[np.lexsort((times.arrives_s[call + 1], departs_s[call]))]


def _onward_hops(times: TripTimes, seated: Ints, call: Ints) -> Ints:
    hop_of_call = np.full(len(times.departs_s), NO_HOP, dtype=np.intp)
    hop_of_call[call] = np.arange(len(call))
    hop_of_call[times.last_calls] = np.where(seated == NO_TRIP, NO_HOP, hop_of_call[times.first_calls[seated]])
    onward = hop_of_call[call + 1]
    return np.where(onward > np.arange(len(call)), onward, NO_HOP)


@compiled
def _queues(group: Ints, boards: Bools, group_count: int) -> tuple[Ints, Ints]:
    """Of the hops that may be boarded: for each, the next in its group; and for each group, the first."""
    following, heads = np.full(len(group), NO_HOP, np.intp), np.full(group_count, NO_HOP, np.intp)
    for hop in range(len(group) - 1, -1, -1):
        if boards[hop]:
            following[hop], heads[group[hop]] = heads[group[hop]], hop
    return following, heads


def _options(layout: Layout, hops: Hops, leaving: Ints, reaching: Ints, heads: Ints) -> Options:
    """They are listed in arrays that are made larger until they fit. This fills the hops' `first_option` too."""
    room = min(_USUAL_OPTIONS * (len(leaving) + 1), MAX_OPTIONS)
    while True:
        options = Options(np.empty(room, np.intp), np.empty(room), np.empty(room), np.empty(room), np.empty(room))
        terms = (layout.calls, layout.footpaths, layout.lateness)
        if _list_options(*terms, hops, leaving, reaching, heads.copy(), options):
            return Options._make(column[: hops.first_option[-1]] for column in options)
        if room == MAX_OPTIONS:
            raise ServiceError(
                f"There are over {MAX_OPTIONS:,} ways to change vehicles, the limit. Shorten the window, its horizon "
                "or `max_transfer_walk_km`."
            )
        room = min(4 * room, MAX_OPTIONS)


@inlined
def _between_steps(table: Floats, kind: int, share: float) -> float:
    place = share * (table.shape[1] - 1)
    step = min(int(place), table.shape[1] - 2)
    return table[kind, step] + (place - step) * (table[kind, step + 1] - table[kind, step])


@compiled
def _list_options(
    calls: CallTraits,
    footpaths: Footpaths,
    lateness: LatenessTable,
    hops: Hops,
    leaving: Ints,
    reaching: Ints,
    heads: Ints,
    options: Options,
) -> bool:
    """Whether they fit. `heads` is moved on as the hops leave, so that it has each group's next departure."""
    _, boards, alights, arrival_group, departure_group, kind_of_call = calls
    first_path, to_group, walk_of_path, needed, timed = footpaths
    most, mean, chance_within, mean_within = lateness
    departs, arrives, _, queued, _, first_option = hops
    boarded, walk, chance, late, made_up = options
    slack, count = late, 0  # a hop's slacks are kept there until they are sorted
    for hop in range(len(departs)):
        first_option[hop] = first = count
        if boards[leaving[hop]]:
            heads[departure_group[leaving[hop]]] = queued[hop]
        call = reaching[hop]
        if not alights[call]:
            continue
        if count == len(boarded):
            return False
        kind, group = kind_of_call[call], arrival_group[call]
        boarded[count], walk[count], slack[count], made_up[count] = NO_HOP, 0.0, np.inf, 0.0
        count += 1
        for path in range(first_path[group], first_path[group + 1]):
            ready, following = arrives[hop] + needed[path], heads[to_group[path]]
            while following != NO_HOP:
                spare = departs[following] - ready
                is_safe = spare >= most[kind] - _INSTANT_MIN
                if spare >= -_INSTANT_MIN:
                    if count == len(boarded):
                        return False
                    borne, held, place = np.inf if is_safe else max(spare, 0.0), 0.0, count
                    if timed[path] and not is_safe:  # the next vehicle is held, and so is never missed
                        later = 1 - _between_steps(chance_within, kind, borne / most[kind])
                        held = mean[kind] - _between_steps(mean_within, kind, borne / most[kind]) - borne * later
                        borne = np.inf
                    while slack[place - 1] < borne:
                        boarded[place], walk[place] = boarded[place - 1], walk[place - 1]
                        slack[place], made_up[place] = slack[place - 1], made_up[place - 1]
                        place -= 1
                    boarded[place], walk[place] = following, walk_of_path[path]
                    slack[place], made_up[place] = borne, held
                    count += 1
                if is_safe:
                    break
                following = queued[following]

        chance_before, mean_before = 0.0, 0.0
        for option in range(count - 1, first - 1, -1):
            chance_so_far, mean_so_far = 1.0, mean[kind]
            if slack[option] < np.inf:
                chance_so_far = _between_steps(chance_within, kind, slack[option] / most[kind])
                mean_so_far = _between_steps(mean_within, kind, slack[option] / most[kind])
            share = chance[option] = chance_so_far - chance_before
            late[option] = (mean_so_far - mean_before) / share if share > 0 else 0.0
            chance_before, mean_before = chance_so_far, mean_so_far
    first_option[len(departs)] = count
    return True


@compiled
def _access(
    walks: Walks, zone_count: int, departs: Floats, at_stop: Ints, first_at_stop: Ints, start: float, end: float
) -> Access:
    zone_of_walk, stop_of_walk, minutes = walks
    departures = np.zeros(len(first_at_stop), np.intp)
    for stop in range(len(first_at_stop)):
        hop = first_at_stop[stop]
        while hop != NO_HOP:
            departures[stop], hop = departures[stop] + 1, at_stop[hop]
    room = departures[stop_of_walk].sum()
    first, first_in_window = np.zeros(zone_count + 1, np.intp), np.zeros(zone_count, np.intp)
    hops, leaves, walk = np.empty(room, np.intp), np.empty(room), np.empty(room)
    first_walk, count = np.searchsorted(zone_of_walk, np.arange(zone_count + 1)), 0
    for zone in range(zone_count):
        for earliest, latest in ((end, np.inf), (start, end)):
            first_in_window[zone] = count
            for row in range(first_walk[zone], first_walk[zone + 1]):
                hop = first_at_stop[stop_of_walk[row]]
                while hop != NO_HOP and departs[hop] - minutes[row] <= latest:
                    if departs[hop] - minutes[row] > earliest:
                        hops[count], leaves[count], walk[count] = hop, departs[hop] - minutes[row], minutes[row]
                        count += 1
                    hop = at_stop[hop]
        since, first[zone + 1] = first_in_window[zone], count
        order = since + np.argsort(-leaves[since:count], kind="mergesort")
        hops[since:count], leaves[since:count], walk[since:count] = hops[order], leaves[order], walk[order]
    return Access(first, first_in_window, hops[:count], leaves[:count], walk[:count])
