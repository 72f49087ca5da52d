"""Vehicles, from the blocks of trips that each of them runs.

A vehicle is in service while it runs a trip, and while it lays over for up to an hour between two trips of its block.

Where a feed has no blocks, and for any changed timetable, trips are chained as in the single-depot vehicle scheduling
problem (Bunte and Kliewer 2009). Trip j may follow trip i if

    end of i + least layover + deadhead from i's last stop to j's first  <=  start of j

A first assignment chooses the links of up to an hour, for the least time in service when sending a vehicle in and out
again costs that hour. A maximum matching then joins those pieces across longer breaks into the fewest blocks.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from supply.arrays import Floats, Ints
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
    """A vehicle keeps to one agency and one mode."""
    successors = np.full(len(timetable.trips), NO_TRIP, dtype=np.intp)
    fleet_of_route = timetable.routes.groupby(["agency", "route_type"]).ngroup().to_numpy()
    fleet = fleet_of_route[timetable.route_of_trip[trips]]
    for number in np.unique(fleet):
        chain = _Chaining(timetable, trips[fleet == number], rule)
        following = chain.across_breaks(chain.short_links())
        successors[chain.trips] = np.where(following == NO_TRIP, NO_TRIP, chain.trips[following])
    return successors


class _Chaining:
    """The trips of one fleet, in order of departure. Links are between their places in that list."""

    def __init__(self, timetable: NetworkTimetable, trips: Ints, rule: BlockingRule) -> None:
        self.trips, self.rule = trips, rule
        self.starts_s, self.ends_s = timetable.starts_s[trips], timetable.ends_s[trips]
        stops = timetable.calls["stop"].to_numpy()
        origins, self.origin = np.unique(stops[timetable.first_calls[trips]], return_inverse=True)
        termini, self.terminus = np.unique(stops[timetable.last_calls[trips]], return_inverse=True)
        apart_km = distance_km(timetable.stop_positions[termini, None], timetable.stop_positions[origins])
        apart_km = np.where(termini[:, None] == origins, 0.0, np.nan_to_num(apart_km, nan=np.inf))
        self.deadhead_s = np.where(
            apart_km <= _SAME_TERMINUS_KM, 0.0, np.ceil(3600 * apart_km / rule.deadhead_speed_kmh)
        )

    def _followers(self, trip: int, among: Ints) -> tuple[Ints, Floats, Floats]:
        """Those that can follow a trip, with the gap before each and the deadhead to it."""
        gap_s = self.starts_s[among] - self.ends_s[trip]
        deadhead_s = self.deadhead_s[self.terminus[trip], self.origin[among]]
        can = (gap_s >= 60 * self.rule.min_layover_min + deadhead_s) & (among > trip)
        return among[can], gap_s[can], deadhead_s[can]

    def short_links(self) -> Ints:
        count = len(self.trips)
        first = np.searchsorted(self.starts_s, self.ends_s)
        last = np.searchsorted(self.starts_s, self.ends_s + LONGEST_LAYOVER_S, side="right")
        columns, costs = [], []
        for trip in range(count):
            followers, gap_s, deadhead_s = self._followers(trip, np.arange(first[trip], last[trip]))
            cost = np.round(gap_s + deadhead_s)  # an empty run counts twice, as it is driven and is paid for
            best = np.argsort(cost, kind="stable")[:_MOST_FOLLOWERS]
            # Each trip has a column of its own, which stands for going out of service.
            columns.append(np.append(followers[best], count + trip))
            costs.append(np.append(cost[best], LONGEST_LAYOVER_S + 1) + 1)  # a cost of 0 would be no link
        starts = np.cumsum([0, *map(len, columns)])
        graph = csr_array((np.concatenate(costs), np.concatenate(columns), starts), shape=(count, 2 * count))
        _, matched = min_weight_full_bipartite_matching(_with_small_indices(graph))
        return np.where(matched < count, matched, NO_TRIP).astype(np.intp)

    def across_breaks(self, successors: Ints) -> Ints:
        last_trips = np.flatnonzero(successors == NO_TRIP)
        first_trips = np.setdiff1d(np.arange(len(successors)), successors)
        columns = []
        for trip in last_trips:
            followers, gap_s, _ = self._followers(int(trip), first_trips)
            columns.append(followers[gap_s > LONGEST_LAYOVER_S])
        starts = np.cumsum([0, *map(len, columns)])
        graph = csr_array((np.ones(starts[-1]), np.concatenate(columns), starts), (len(last_trips), len(successors)))
        joined = successors.copy()
        joined[last_trips] = maximum_bipartite_matching(_with_small_indices(graph), perm_type="column")
        return joined


def _with_small_indices(graph: csr_array) -> csr_array:
    """Older releases of SciPy match only graphs with 32-bit indices."""
    return csr_array((graph.data, graph.indices.astype(np.int32), graph.indptr.astype(np.int32)), graph.shape)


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
        starts_s, ends_s = timetable.starts_s, timetable.ends_s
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
