"""Where a rider may change vehicles, and how long that takes.

Arrivals at one stop that the same rules of transfers.txt govern form a group, and so do departures. A footpath joins an
arrival group to a departure group. Of several rules for one footpath the most specific holds, as GTFS ranks them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.arrays import Ints
from supply.transit.blocks import NO_TRIP, BlockingRule, block_numbers, feed_successors, inferred_successors
from supply.transit.geometry import distance_km, pairs_within
from supply.transit.routing import Routing
from supply.transit.timetable import FORBIDDEN, NOT_SEATED, SEATED, TIMED, NetworkTimetable

LONGEST_SEATED_PAUSE_S = 15 * 60


class Groups(NamedTuple):
    of_call: Ints
    table: pd.DataFrame  # by group: the `stop`'s row, and any `route` and `trip` that a rule names


def groups_of(timetable: NetworkTimetable, end: str) -> Groups:
    """The groups of the calls as arrivals, if `end` is "from", or as departures, if it is "to"."""
    stop, trip = (timetable.calls[column].to_numpy() for column in ("stop", "trip"))
    rules = _stop_rules(timetable)
    keys = pd.DataFrame({"stop": stop})
    for what, column in (("route", "route_id"), ("trip", "source")):
        naming = rules[rules[f"{end}_{what}"] != ""]
        if len(naming):
            labels = timetable.trips[column].to_numpy()[trip]
            named = pd.MultiIndex.from_frame(naming[[f"{end}_stop", f"{end}_{what}"]])
            keys[what] = np.where(pd.MultiIndex.from_arrays([stop, labels]).isin(named), labels, "")
    numbers = np.array(keys.groupby(list(keys.columns), sort=False).ngroup(), dtype=np.intp)
    table = keys.drop_duplicates().reset_index(drop=True)
    return Groups(numbers, table.reindex(columns=["stop", "route", "trip"], fill_value=""))


def _stop_rules(timetable: NetworkTimetable) -> pd.DataFrame:
    """The rules for changing vehicles, with their stops as rows, and the most specific last."""
    rules = timetable.transfers[timetable.transfers["kind"] <= FORBIDDEN]
    stops = {end: timetable.stops.index.get_indexer(pd.Index(rules[end])) for end in ("from_stop", "to_stop")}
    rules = rules.assign(**stops)[(stops["from_stop"] >= 0) & (stops["to_stop"] >= 0)]
    # A trip outranks both routes together, and a route that stands beside its own trip adds nothing.
    rank = sum(np.where(rules[f"{end}_trip"] != "", 3, rules[f"{end}_route"] != "") for end in ("from", "to"))
    return rules.iloc[np.argsort(rank, kind="stable")]


def footpaths(timetable: NetworkTimetable, routing: Routing, arrivals: Groups, departures: Groups) -> pd.DataFrame:
    """In order by arrival group (`from_group`): `to_group`, `walk_min`, `needed_min` and whether it is `timed`."""
    places, rules = timetable.stop_positions, _stop_rules(timetable)
    served = np.union1d(arrivals.table["stop"], departures.table["stop"]).astype(np.intp)
    first, second, _ = pairs_within(places[served], places[served], routing.max_transfer_walk_km)
    near = pd.DataFrame({"from_stop": np.append(served[first], served), "to_stop": np.append(served[second], served)})
    stop_pairs = pd.concat([near.assign(near=True), rules[["from_stop", "to_stop"]].assign(near=False)])
    paths = stop_pairs.drop_duplicates(["from_stop", "to_stop"])
    for end, groups in (("from", arrivals), ("to", departures)):
        paths = paths.merge(groups.table.reset_index(names="group").add_prefix(f"{end}_"), on=f"{end}_stop")

    matches = paths.reset_index(names="path").merge(
        rules.assign(rank=np.arange(len(rules))), on=["from_stop", "to_stop"], suffixes=("", "_named")
    )
    for column in ("from_route", "to_route", "from_trip", "to_trip"):
        matches = matches[(matches[f"{column}_named"] == "") | (matches[f"{column}_named"] == matches[column])]
    ruling = matches.sort_values("rank").drop_duplicates("path", keep="last").set_index("path").reindex(paths.index)
    kind = ruling["kind"].to_numpy(dtype=float)

    apart_km = distance_km(places[paths["from_stop"].to_numpy()], places[paths["to_stop"].to_numpy()])
    walk_min = routing.walk_min(np.nan_to_num(apart_km))
    stated_min = np.where(kind == TIMED, 0.0, ruling["time_s"].to_numpy(dtype=float) / 60)
    needed_min = np.where(np.isnan(kind), np.maximum(walk_min, routing.min_transfer_min), stated_min)
    paths = paths.assign(walk_min=np.minimum(walk_min, needed_min), needed_min=needed_min, timed=kind == TIMED)
    return paths[np.where(np.isnan(kind), paths["near"], kind != FORBIDDEN)].sort_values("from_group", kind="stable")


def seated_successors(timetable: NetworkTimetable, routing: Routing) -> Ints:
    """For each trip, the one into which a rider may stay seated, or `NO_TRIP`."""
    successors = feed_successors(timetable)
    places = timetable.call_positions
    apart_km = np.nan_to_num(distance_km(places[timetable.last_calls], places[timetable.first_calls[successors]]))
    pause_s = timetable.starts_s[successors] - timetable.ends_s
    is_close = (apart_km <= routing.max_transfer_walk_km) & (pause_s >= 0) & (pause_s <= LONGEST_SEATED_PAUSE_S)
    successors = np.where(is_close, successors, NO_TRIP)

    trips = timetable.trips.reset_index(names="number")[["number", "trip_id", "source", "day"]]
    once = trips.drop_duplicates(["source", "day"], keep=False)
    linked = timetable.transfers[timetable.transfers["kind"].isin([SEATED, NOT_SEATED])]
    linked = linked.merge(once, left_on="from_trip", right_on="source")
    linked = linked.merge(once, left_on=["to_trip", "day"], right_on=["source", "day"], suffixes=("", "_next"))
    for trip, following, kind in zip(linked["number"], linked["number_next"], linked["kind"], strict=True):
        if kind == SEATED and timetable.starts_s[following] >= timetable.ends_s[trip]:
            successors[trip] = following
        elif successors[trip] == following:
            successors[trip] = NO_TRIP
    return successors


def with_seated_links(timetable: NetworkTimetable, seated: Ints, routing: Routing) -> NetworkTimetable:
    """With the rules by which riders stay seated along just these links, whatever its blocks allow.

    Each trip must be its own `source`.
    """
    rules = timetable.transfers[timetable.transfers["kind"] <= FORBIDDEN]
    by_blocks = seated_successors(replace(timetable, transfers=rules), routing)
    ids, stops = timetable.trips["trip_id"].to_numpy(), timetable.stops.index[timetable.calls["stop"]].to_numpy()
    tables = [rules]
    for kind, links, others in ((NOT_SEATED, by_blocks, seated), (SEATED, seated, by_blocks)):
        trips = np.flatnonzero((links != NO_TRIP) & (links != others))
        ends = {"from_stop": stops[timetable.last_calls[trips]], "to_stop": stops[timetable.first_calls[links[trips]]]}
        named = {"from_route": "", "to_route": "", "from_trip": ids[trips], "to_trip": ids[links[trips]]}
        tables.append(pd.DataFrame(ends | named | {"kind": kind, "time_s": 0.0}))
    return replace(
        timetable, transfers=pd.concat([table for table in tables if len(table)] or [rules], ignore_index=True)
    )


def with_blocks(timetable: NetworkTimetable, rule: BlockingRule, routing: Routing) -> NetworkTimetable:
    """With the rule's blocks in place of its own, and with riders staying seated just where they did."""
    blocks = block_numbers(inferred_successors(timetable, rule)) + 1
    trips = timetable.trips.assign(block=blocks.astype(str), source=timetable.trips["trip_id"])
    return with_seated_links(replace(timetable, trips=trips), seated_successors(timetable, routing), routing)
