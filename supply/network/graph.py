"""A network and its trips, as the arrays that the compiled solvers read. Nodes, arcs and pairs are numbered from 0."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.errors import ServiceError, check_known
from supply.markets import Market

NO_ARC = -1
NO_NODE = -1


class Graph(NamedTuple):
    """A directed graph as a forward star: the arcs out of node n are `out_arcs[first_out[n] : first_out[n + 1]]`."""

    tail: Ints  # by arc
    head: Ints
    first_out: Ints  # by node, and one more
    out_arcs: Ints
    passable: Bools  # by node: whether a path may cross it

    @classmethod
    def of(cls, tail: Ints, head: Ints, passable: Bools) -> "Graph":
        return cls(tail, head, offsets(tail, len(passable)), np.argsort(tail, kind="stable"), passable)


class LinkFunctions(NamedTuple):
    """Each road link's BPR function: time = free_min * (1 + alpha * (flow / capacity) ** power)."""

    free_min: Floats
    capacity: Floats
    alpha: Floats
    power: Floats
    money_min: Floats  # tolls and running costs, as minutes. Only cars pay them.


class TripTable(NamedTuple):
    """The origin-destination pairs that load a network, sorted by origin."""

    origin: Ints
    destination: Ints
    trips: Floats  # an hour


def offsets(keys: Ints, key_count: int) -> Ints:
    """Where the items with each key begin, once they are sorted by key. The last entry is the number of items."""
    return np.append(0, np.bincount(keys, minlength=key_count).cumsum()).astype(np.intp)


def trip_table(trips: Mapping[Market, float], nodes: Mapping[str, int]) -> TripTable:
    """Check trips and number their ends. Empty pairs, and trips within one zone, are left out."""
    for name in {end for market in trips for end in market}.difference(nodes):
        check_known(name, nodes, "a node of the network, but trips start or end there")
    origins = np.array([nodes[origin] for origin, _ in trips], np.intp)
    destinations = np.array([nodes[destination] for _, destination in trips], np.intp)
    sizes = np.array(list(trips.values()), dtype=float)
    kept = np.flatnonzero((sizes > 0) & (origins != destinations))
    if not (np.isfinite(sizes) & (sizes >= 0)).all() or not len(kept):
        raise ServiceError("Trips must be 0 or more, and some must join two different nodes. Correct them.")
    kept = kept[np.argsort(origins[kept], kind="stable")]
    return TripTable(origins[kept], destinations[kept], sizes[kept])


def check_connected(least_costs: Floats, demand: TripTable, nodes: Mapping[str, int]) -> None:
    """Refuse trips between a pair whose least cost is infinite."""
    unconnected = np.flatnonzero(np.isinf(least_costs))
    if not len(unconnected):
        return
    names = list(nodes)
    origin = names[demand.origin[unconnected[0]]]
    destination = names[demand.destination[unconnected[0]]]
    others = f" (and {len(unconnected) - 1:,} more pairs)" if len(unconnected) > 1 else ""
    raise ServiceError(
        f"No path leads from {origin!r} to {destination!r}{others}. Links run one way; add the missing ones, or "
        "remove the trips."
    )
