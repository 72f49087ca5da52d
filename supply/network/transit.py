"""Lines and connectors as the arrays that the solver reads. Costs here are in minutes."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, combinations
from typing import Any, NamedTuple, get_args

import numpy as np

from supply.arrays import Floats, Ints
from supply.errors import ServiceError
from supply.network.parts import Connector, ConnectorKind, Line
from supply.network.roads import Graph, Roads, starts

MODES = ("auto", "walk_bus", "drive_bus", "walk_rail", "drive_rail")
NESTS = ("top", "transit", "bus", "rail")
ACCESS, EGRESS, PARK = range(3)
_MOST_COMMON_LINES = 62  # a set of them is one integer's bits


class Lines(NamedTuple):
    """A call is one line's visit to one stop. Those of line l are ``calls[l]`` up to ``calls[l + 1]``."""

    calls: Ints
    fixed: Floats
    fare: Floats
    dwell: Floats
    boarding: Floats
    alighting: Floats
    run: Floats  # by call: the time to the next off the roads
    first_road: Ints  # by call, into `roads`
    roads: Ints


class Sections(NamedTuple):
    """A section joins two stops, and its options are the lines that do. The graph has each stop twice: before the
    first ride, and after it."""

    graph: Graph
    first_option: Ints
    options: Ints  # by 3: the line, the call at which riders board, and that at which they alight


class Connectors(NamedTuple):
    """Sorted by kind and node: those of kind k at node n begin at ``first[k * nodes + n]``."""

    first: Ints
    node: Ints
    stop: Ints
    rail: Ints
    cost: Floats
    fee: Floats  # in money


def arrange(
    roads: Roads,
    nodes: Mapping[str, int],
    lines: Sequence[Line],
    connectors: Sequence[Connector],
    minutes_per_unit: float,
) -> tuple[Lines, Sections, Connectors]:
    slowest_first = np.argsort(-roads.table["free_time_min"].to_numpy(), kind="stable").tolist()
    links = {(roads.origin[link], roads.destination[link]): link for link in slowest_first}
    legs = [leg for line in lines for leg in (*line.legs(links), [])]
    calls = [0, *accumulate(len(line.stops) for line in lines)]
    figures = [[o.fixed_min, o.fare * minutes_per_unit, o.dwell_min, o.boarding_min, o.alighting_min] for o in lines]
    run = [time for line in lines for time in (*(line.run_min or [0] * (len(line.stops) - 1)), 0)]
    arrays: list[Any] = [np.array(calls), *np.array(figures, dtype=float).T.copy(), np.array(run, dtype=float)]
    arrays += [np.array([0, *accumulate(map(len, legs))]), np.array([link for leg in legs for link in leg], np.intp)]

    stops = {
        stop: n for n, stop in enumerate(dict.fromkeys((line.mode, name) for line in lines for name in line.stops))
    }
    options: dict[tuple[int, int], dict[int, tuple[int, int, int]]] = {}
    for index, line in enumerate(lines):
        own = [stops[line.mode, name] for name in line.stops]
        # Where a line calls twice, riders take its shortest way between the two stops.
        for on, off in sorted(combinations(range(len(own)), 2), key=lambda pair: pair[1] - pair[0]):
            if own[on] != own[off]:
                options.setdefault((own[on], own[off]), {}).setdefault(
                    index, (index, calls[index] + on, calls[index] + off)
                )
    if max(map(len, options.values())) > _MOST_COMMON_LINES:
        raise ServiceError(f"At most {_MOST_COMMON_LINES} lines may join the same two stops. Merge some.")
    tail, head = np.array(list(options)).T
    graph = Graph.of(np.append(tail, tail + len(stops)), np.tile(head + len(stops), 2), np.ones(2 * len(stops), bool))
    first = np.array([0, *accumulate(map(len, options.values()))])
    sections = Sections(graph, first, np.array([option for own in options.values() for option in own.values()]))

    rows = []
    for link in connectors:
        node, stop = link.node_and_stop
        if (link.mode, stop) not in stops or node not in nodes:
            raise ServiceError(
                f"The {link.kind} connector from {link.origin!r} to {link.destination!r} needs a node {node!r} and a "
                f"{link.mode} line that calls at {stop!r}. Correct or remove it."
            )
        place = get_args(ConnectorKind).index(link.kind) * len(nodes) + nodes[node]
        rows.append(
            (
                place,
                nodes[node],
                stops[link.mode, stop],
                link.mode == "rail",
                link.time_min + link.fee * minutes_per_unit,
                link.fee,
            )
        )
    table = np.array(sorted(rows), dtype=float).reshape(-1, 6).T.copy()
    places, at, stop_of, rail = table[:4].astype(np.intp)
    return (
        Lines._make(arrays),
        sections,
        Connectors(starts(places, 3 * len(nodes)), at, stop_of, rail, table[4], table[5]),
    )
