"""Vehicles, from the blocks of trips that each of them runs.

A vehicle is in service while it runs a trip, and while it lays over for up to an hour between two trips of its block.

Where a feed has no blocks, and for any changed timetable, trips are chained as in the single-depot vehicle scheduling
problem (Bunte and Kliewer 2009). Trip j may follow trip i if

    end of i + least layover + deadhead from i's last stop to j's first  <=  start of j

A first assignment chooses the links of up to an hour, for the least time in service when sending a vehicle in and out
again costs that hour. A maximum matching then joins those pieces across longer breaks into the fewest blocks.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from supply.arrays import Floats, Ints
from supply.compiling import compiled
from supply.transit.geometry import distance_km
from supply.transit.timetable import NetworkTimetable, TimeWindow

LONGEST_LAYOVER_S = 3600  # after a longer break, a vehicle is out of service
NO_TRIP = -1

_SAME_TERMINUS_KM = 0.25  # a vehicle moves this far within its layover
_MOST_FOLLOWERS = 60  # of one trip, soonest first; later ones only add idle time


@dataclass(frozen=True)
class BlockingRule:
    """The least layover between two trips, and the speed of an empty run measured along the straight line."""

    min_layover_min: float = 0.0
    deadhead_speed_kmh: float = 25.0


def feed_successors(timetable: NetworkTimetable) -> Ints:
    """For each trip, the next one with its `block`, or `NO_TRIP`."""
    trips = timetable.trips
    numbers = pd.Series(np.arange(len(trips)))[trips["block"].to_numpy() != ""]
    following = numbers.groupby([trips["day"], trips["block"]]).shift(-1)
    return following.reindex(trips.index).fillna(NO_TRIP).to_numpy(dtype=np.intp)


def own_successors(timetable: NetworkTimetable, rule: BlockingRule) -> Ints:
    """As the feed's blocks have them. Trips with no block, or one of their own, are chained by the rule."""
    successors = feed_successors(timetable)
    is_blocked = successors != NO_TRIP
    is_blocked[successors[is_blocked]] = True
    if not is_blocked.any():
        return inferred_successors(timetable, rule)
    return np.where(is_blocked, successors, _chained(timetable, np.flatnonzero(~is_blocked), rule))


def inferred_successors(timetable: NetworkTimetable, rule: BlockingRule) -> Ints:
    """For each trip, the next one of its vehicle if all are chained by the rule, or `NO_TRIP`."""
    return timetable.remembered("blocks", rule, lambda: _chained(timetable, np.arange(len(timetable.trips)), rule))


def _chained(timetable: NetworkTimetable, trips: Ints, rule: BlockingRule) -> Ints:
    turns, successors = Turns.of(timetable, rule), np.full(len(timetable.trips), NO_TRIP, dtype=np.intp)
    successors[trips] = short_links(turns, trips, trips)
    return across_breaks(turns, successors, trips)


class Turns(NamedTuple):
    """By trip, in order of departure, what decides which may follow which."""

    starts_s: Floats
    ends_s: Floats
    ready_s: Floats  # its end, and its least layover
    origin: Ints  # a column of `deadhead_s`
    terminus: Ints  # a row
    deadhead_s: Floats  # infinite between two fleets

    @classmethod
    def of(cls, timetable: NetworkTimetable, rule: BlockingRule, *, within_days: bool = False) -> "Turns":
        """A vehicle keeps to one agency and one mode and, if so asked, to one service day."""
        fleet = timetable.routes.groupby(["agency", "route_type"]).ngroup().to_numpy()[timetable.route_of_trip]
        day = timetable.trips["day"].to_numpy(dtype=np.intp) * within_days
        stops = timetable.calls["stop"].to_numpy()
        (origins, origin), (termini, terminus) = (
            np.unique(np.column_stack([stops[calls], fleet, day]), axis=0, return_inverse=True)
            for calls in (timetable.first_calls, timetable.last_calls)
        )
        is_same = termini[:, None] == origins
        apart_km = distance_km(timetable.stop_positions[termini[:, :1]], timetable.stop_positions[origins[:, 0]])
        apart_km = np.where(is_same[..., 0], 0.0, np.where(np.isnan(apart_km), np.inf, apart_km))
        deadhead_s = np.where(apart_km <= _SAME_TERMINUS_KM, 0.0, np.ceil(3600 * apart_km / rule.deadhead_speed_kmh))
        deadhead_s[~is_same[..., 1:].all(axis=-1)] = np.inf
        starts_s, ends_s = timetable.starts_s.astype(float), timetable.ends_s.astype(float)
        return cls(starts_s, ends_s, ends_s + 60 * rule.min_layover_min, origin.ravel(), terminus.ravel(), deadhead_s)


def short_links(turns: Turns, trips: Ints, followers: Ints, most: int = _MOST_FOLLOWERS) -> Ints:
    """For each of the trips, the follower that it is linked to within an hour, or `NO_TRIP`. Both are in order."""
    if not len(trips):
        return trips
    shape = (len(trips), len(followers) + len(trips))
    _, matched = min_weight_full_bipartite_matching(csr_array(_link_costs(turns, trips, followers, most), shape))
    return np.append(followers, NO_TRIP)[np.minimum(matched, len(followers))]


@compiled
def _link_costs(turns: Turns, trips: Ints, followers: Ints, most: int) -> tuple[Floats, Any, Any]:
    """A sparse matrix of the cheapest few links of each trip. Older releases of SciPy need its indices in 32 bits."""
    starts_s, ends_s, ready_s, origin, terminus, deadhead_s = turns
    costs, columns = np.empty(len(trips) * (most + 1) + 1), np.empty(len(trips) * (most + 1) + 1, np.int32)
    row_starts, followers_start_s, count = np.zeros(len(trips) + 1, np.int32), starts_s[followers], 0
    for row, trip in enumerate(trips):
        first = count
        for column in range(np.searchsorted(followers_start_s, ready_s[trip]), len(followers)):
            gap_s = followers_start_s[column] - ends_s[trip]
            if gap_s > LONGEST_LAYOVER_S or (count - first == most and gap_s + 1 >= costs[count - 1]):
                break
            empty_s = deadhead_s[terminus[trip], origin[followers[column]]]
            if followers[column] <= trip or followers_start_s[column] < ready_s[trip] + empty_s:
                continue
            # An empty run counts twice, as it is driven and is paid for. A cost of 0 would be no link.
            cost, place = np.round(gap_s + empty_s) + 1, count
            while place > first and costs[place - 1] > cost:
                costs[place], columns[place] = costs[place - 1], columns[place - 1]
                place -= 1
            costs[place], columns[place] = cost, column
            count = min(count + 1, first + most)
        # Each trip has a column of its own, which stands for going out of service.
        costs[count], columns[count] = LONGEST_LAYOVER_S + 2, len(followers) + row
        count += 1
        row_starts[row + 1] = count
    return costs[:count], columns[:count], row_starts


def across_breaks(turns: Turns, successors: Ints, trips: Ints) -> Ints:
    """With the pieces that these trips form joined into the fewest blocks."""
    last_trips, first_trips = trips[successors[trips] == NO_TRIP], np.setdiff1d(trips, successors)
    if not len(last_trips):
        return successors
    columns = []
    for trip in last_trips:
        free_s = turns.ready_s[trip] + turns.deadhead_s[turns.terminus[trip], turns.origin[first_trips]]
        starts_s = turns.starts_s[first_trips]
        columns.append(first_trips[(starts_s >= free_s) & (starts_s > turns.ends_s[trip] + LONGEST_LAYOVER_S)])
    starts = np.cumsum([0, *map(len, columns)]).astype(np.int32)
    links = (np.ones(starts[-1]), np.concatenate(columns).astype(np.int32), starts)
    joined = successors.copy()
    joined[last_trips] = maximum_bipartite_matching(
        csr_array(links, (len(last_trips), len(successors))), perm_type="column"
    )
    return joined


def block_numbers(successors: Ints) -> Ints:
    """For each trip, the number of its block, counted from 0 in order of departure."""
    blocks, count = np.full(len(successors), -1, dtype=np.intp), 0
    for trip, following in enumerate(successors):
        if blocks[trip] < 0:
            blocks[trip], count = count, count + 1
        if following != NO_TRIP:
            blocks[following] = blocks[trip]
    return blocks


@dataclass(frozen=True, eq=False)
class Duties:
    """For each trip, the time for which it keeps a vehicle in service: its run, and any layover after it."""

    starts_s: Floats
    ends_s: Floats

    @classmethod
    def of(cls, timetable: NetworkTimetable, successors: Ints) -> "Duties":
        return cls.between(timetable.starts_s, timetable.ends_s, successors)

    @classmethod
    def between(cls, starts_s: Floats, ends_s: Floats, successors: Ints) -> "Duties":
        layover_s = np.where(successors == NO_TRIP, np.inf, starts_s[successors] - ends_s)
        return cls(starts_s, ends_s + np.where(layover_s <= LONGEST_LAYOVER_S, np.maximum(layover_s, 0.0), 0.0))

    def mean_vehicles(self, window: TimeWindow) -> Floats:
        """By trip, its part of the mean number of vehicles in service."""
        return window.overlap_s(self.starts_s, self.ends_s) / window.length_s

    def peak_vehicles(self, window: TimeWindow) -> int:
        """The most in service at once."""
        moments = np.append(self.starts_s[window.holds(self.starts_s)], window.start_s)
        begun = np.searchsorted(np.sort(self.starts_s), moments, side="right")
        return int((begun - np.searchsorted(np.sort(self.ends_s), moments, side="right")).max())


def blocks_of(timetable: NetworkTimetable, rule: BlockingRule) -> Ints:
    """For each trip of a changed timetable, the next one of its vehicle. A search's design has blocks of its own."""
    return feed_successors(timetable) if timetable.searched else inferred_successors(timetable, rule)


def route_table(timetable: NetworkTimetable, window: TimeWindow, successors: Ints) -> pd.DataFrame:
    """By route: trips and running hours in the service day, and trips, running vehicles and vehicles in the window."""
    starts_s, ends_s, is_today = timetable.starts_s, timetable.ends_s, timetable.trips["day"].to_numpy() == 0
    by_trip = {
        "trips_per_day": is_today.astype(int),
        "running_h_per_day": is_today * (ends_s - starts_s) / 3600,
        "trips_in_window": window.holds(starts_s).astype(int),
        "running_vehicles": window.overlap_s(starts_s, ends_s) / window.length_s,
        "vehicles": Duties.of(timetable, successors).mean_vehicles(window),
    }
    table = pd.DataFrame(by_trip).groupby(timetable.route_of_trip).sum()
    routes = timetable.routes.iloc[table.index]
    table.insert(0, "route_id", routes.index)
    return table.set_axis(pd.Index(routes["name"], name="route"))
