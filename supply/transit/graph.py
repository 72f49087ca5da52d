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
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import ServiceError
from supply.transfers.lateness import Lateness
from supply.transit.blocks import NO_TRIP
from supply.transit.changes import footpaths, groups_of, seated_successors
from supply.transit.geometry import pairs_within
from supply.transit.routing import Routing, Zones
from supply.transit.timetable import NetworkTimetable

NO_HOP = -1
MAX_HOPS = 2_000_000
MAX_OPTIONS = 60_000_000  # with the hops, these take some gigabytes

_RARE = 1e-3  # the share of arrivals whose lateness is taken to be no more than that of the others
_INSTANT_MIN = 1e-7  # times that differ by less are one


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
    """By zone, the hops that can be reached on foot, from the latest time of leaving home to the earliest."""

    first: Ints
    hop: Ints
    leaves: Floats
    walk: Floats


@dataclass(frozen=True, eq=False)
class Graph:
    hops: Hops
    options: Options
    access: Access
    walks: pd.DataFrame  # `zone`, `stop` and `walk_min`, for each pair within reach
    call: Ints  # for each hop, the row of the call that it leaves

    @classmethod
    def of(cls, timetable: NetworkTimetable, zones: Zones, routing: Routing) -> "Graph":
        call = _hop_calls(timetable, routing)
        column = {name: values.to_numpy() for name, values in timetable.calls.items()}
        departs, arrives = column["departs_s"][call] / 60, column["arrives_s"][call + 1] / 60
        boards, alights = column["boards"][call], column["alights"][call + 1]

        arrivals, departures = groups_of(timetable, call + 1, "from"), groups_of(timetable, call, "to")
        queues = _Queues(np.flatnonzero(boards), departures.of_call, departs)
        paths = footpaths(timetable, routing, arrivals, departures)
        lateness = _LatenessByHop(timetable, routing, column["trip"][call])
        owner, options = _options(np.flatnonzero(alights), arrivals.of_call, arrives, paths, queues, lateness)
        hops = Hops(
            departs=departs,
            arrives=arrives,
            onward=_onward_hops(timetable, routing, call),
            queued=queues.successors,
            to_stop=column["stop"][call + 1].astype(np.intp),
            first_option=np.searchsorted(owner, np.arange(len(call) + 1)),
        )
        zone, stop, distances_km = pairs_within(zones.positions, timetable.stop_positions, routing.max_walk_km)
        walks = pd.DataFrame({"zone": zone, "stop": stop, "walk_min": routing.walk_min(distances_km)})
        boarding = pd.DataFrame({"hop": np.arange(len(call)), "stop": column["stop"][call], "departs": departs})[boards]
        return cls(hops, options, _access(walks, boarding, len(zones), routing), walks, call)


def _hop_calls(timetable: NetworkTimetable, routing: Routing) -> Ints:
    departs_s, arrives_s = timetable.calls["departs_s"].to_numpy(), timetable.calls["arrives_s"].to_numpy()
    exists = (departs_s >= routing.window.start_s) & (departs_s <= routing.window.end_s + 60 * routing.horizon_min)
    exists[timetable.last_calls] = False
    call = np.flatnonzero(exists)
    if len(call) > MAX_HOPS:
        raise ServiceError(
            f"The window and its horizon hold {len(call):,} hops between stops, and the limit is {MAX_HOPS:,}. Shorten "
            "them, or keep fewer routes."
        )
    return call[np.lexsort((call, arrives_s[call + 1], departs_s[call]))]


def _onward_hops(timetable: NetworkTimetable, routing: Routing, call: Ints) -> Ints:
    hop_of_call = np.full(len(timetable.calls), NO_HOP, dtype=np.intp)
    hop_of_call[call] = np.arange(len(call))
    seated = seated_successors(timetable, routing)
    hop_of_call[timetable.last_calls] = np.where(seated == NO_TRIP, NO_HOP, hop_of_call[timetable.first_calls[seated]])
    onward = hop_of_call[call + 1]
    return np.where(onward > np.arange(len(call)), onward, NO_HOP)


class _Queues:
    """The hops that may be boarded, by departure group and then in order."""

    def __init__(self, hops: Ints, group_of_hop: Ints, departs: Floats) -> None:
        self.departs = departs
        self.hops = hops[np.argsort(group_of_hop[hops], kind="stable")]
        self._group = group_of_hop[self.hops]
        self._keys = self._group * (len(departs) + 1) + self.hops
        self.successors = np.full(len(departs), NO_HOP, dtype=np.intp)
        self.successors[self.hops[:-1]] = np.where(np.diff(self._group) == 0, self.hops[1:], NO_HOP)

    def first_from(self, group: Ints, time: Floats, after_hop: Ints) -> Ints:
        """The place of each group's first hop that leaves at that time or later; past its last if there is none."""
        earliest = np.maximum(np.searchsorted(self.departs, time - _INSTANT_MIN), after_hop + 1)
        return np.searchsorted(self._keys, group * (len(self.departs) + 1) + earliest)

    def end_of(self, group: Ints) -> Ints:
        return np.searchsorted(self._group, group, side="right")


class _LatenessByHop:
    """A vehicle arrives max(0, L) late."""

    def __init__(self, timetable: NetworkTimetable, routing: Routing, trip_of_hop: Ints) -> None:
        by_route = dict(routing.lateness_by_route)
        self.kinds: list[Lateness] = [routing.lateness, *by_route.values()]
        self.kind = pd.Index(list(by_route), dtype=object).get_indexer(timetable.routes.index) + 1
        self.kind = self.kind[timetable.route_of_trip[trip_of_hop]]
        self.most = np.array([max(kind.quantile(np.array([1 - _RARE]))[0], 0.0) for kind in self.kinds])[self.kind]
        self.mean = np.array([kind.excess(np.zeros(1))[0] for kind in self.kinds])[self.kind]

    def up_to(self, hop: Ints, minutes: Floats) -> tuple[Floats, Floats]:
        """The chance that lateness is at most these minutes, and what those arrivals add to the mean lateness."""
        chance, part_of_mean = np.ones(len(hop)), self.mean[hop]
        for number, kind in enumerate(self.kinds):
            rows = np.flatnonzero((self.kind[hop] == number) & (minutes < self.most[hop]))
            later = kind.survival(minutes[rows])
            chance[rows] -= later
            part_of_mean[rows] -= kind.excess(minutes[rows]) + minutes[rows] * later
        return chance, part_of_mean


def _options(
    alighting: Ints, group_of_hop: Ints, arrives: Floats, paths: pd.DataFrame, queues: _Queues, lateness: _LatenessByHop
) -> tuple[Ints, Options]:
    """For each option the hop that has it, in order, and the options."""
    path_ends = np.searchsorted(paths["from_group"], [group_of_hop[alighting], group_of_hop[alighting] + 1])
    row, path = _ranges(*path_ends)
    hop, group = alighting[row], paths["to_group"].to_numpy()[path]
    ready = arrives[hop] + paths["needed_min"].to_numpy()[path]
    first = queues.first_from(group, ready, hop)
    first_safe = queues.first_from(group, ready + lateness.most[hop], hop)
    row, place = _ranges(first, np.minimum(first_safe + 1, queues.end_of(group)))
    boarded = queues.hops[place]
    slack = np.where(place >= first_safe[row], np.inf, np.maximum(queues.departs[boarded] - ready[row], 0.0))
    held = np.flatnonzero(paths["timed"].to_numpy()[path[row]] & np.isfinite(slack))  # and so never missed
    made_up = np.zeros(len(slack))
    in_time, their_part = lateness.up_to(hop[row[held]], slack[held])
    made_up[held] = lateness.mean[hop[row[held]]] - their_part - slack[held] * (1 - in_time)
    slack[held] = np.inf

    # Each hop starts with an option that boards nothing, for arrivals so late that no change is left.
    owner = np.concatenate([alighting, hop[row]])
    slack = np.concatenate([np.full(len(alighting), np.inf), slack])
    order = np.lexsort((-slack, owner))
    boarded = np.concatenate([np.full(len(alighting), NO_HOP), boarded])[order]
    walk = np.concatenate([np.zeros(len(alighting)), paths["walk_min"].to_numpy()[path[row]]])[order]
    made_up = np.concatenate([np.zeros(len(alighting)), made_up])[order]
    owner, slack = owner[order], slack[order]

    has_next = np.diff(owner, append=-1) == 0
    chance, part_of_mean = (sums - has_next * np.roll(sums, -1) for sums in lateness.up_to(owner, slack))
    late = np.divide(part_of_mean, chance, out=np.zeros(len(chance)), where=chance > 0)
    return owner, Options(boarded.astype(np.intp), walk, chance, late, made_up)


def _ranges(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Each number from each start up to its end, beside the row that it came from."""
    counts = np.maximum(ends - starts, 0)
    if counts.sum() > MAX_OPTIONS:
        raise ServiceError(
            f"There are over {MAX_OPTIONS:,} ways to change vehicles, the limit. Shorten the window, its horizon or "
            "`max_transfer_walk_km`."
        )
    row = np.repeat(np.arange(len(starts)), counts)
    return row, np.arange(len(row)) + (starts - np.cumsum(counts) + counts)[row]


def _access(walks: pd.DataFrame, boarding: pd.DataFrame, zone_count: int, routing: Routing) -> Access:
    boarding = boarding.sort_values("stop", kind="stable")
    walk, row = _ranges(*np.searchsorted(boarding["stop"], [walks["stop"], walks["stop"] + 1]))
    zone, walk_min = walks["zone"].to_numpy()[walk], walks["walk_min"].to_numpy()[walk]
    leaves = boarding["departs"].to_numpy()[row] - walk_min
    order = np.lexsort((-leaves, zone))
    order = order[leaves[order] > routing.window.start_s / 60]
    first = np.searchsorted(zone[order], np.arange(zone_count + 1))
    return Access(first, boarding["hop"].to_numpy()[row[order]], leaves[order], walk_min[order])
