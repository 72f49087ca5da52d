"""The intermodal network, as the arrays that the compiled solver reads. Every cost is in minutes.

A *call* is one line's visit to one stop. A *section* joins two stops between which some line runs, and its *options*
are those lines (the common lines). Bus stops and rail stops are numbered apart, so that no path mixes the two.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate, combinations, pairwise
from typing import NamedTuple

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.errors import ServiceError
from supply.network.graph import Graph, LinkFunctions, TripTable, offsets
from supply.network.modes import NestedLogit
from supply.network.parts import Connector, Line
from supply.network.roads import Roads

ACCESS, EGRESS, PARK = range(3)
_CONNECTOR_KINDS = {"access": ACCESS, "egress": EGRESS, "park": PARK}
LINE, BOARDING_CALL, ALIGHTING_CALL = range(3)  # the columns of `Sections.options`
_MOST_COMMON_LINES = 62  # a set of them is held in the bits of one signed 64-bit integer

StopNumbers = Mapping[tuple[str, str], int]  # by mode and name


class Lines(NamedTuple):
    """The calls of line l are `first_call[l]` up to `first_call[l + 1]`."""

    first_call: Ints
    fixed_min: Floats  # by line, as are the next four
    fare_min: Floats
    dwell_min: Floats
    boarding_min: Floats
    alighting_min: Floats
    off_road_min: Floats  # by call: the time to the next, if the line does not use the roads
    first_road: Ints  # by call: where the links to the next call begin in `roads`
    roads: Ints


class Sections(NamedTuple):
    """The options of section s are `first_option[s]` up to `first_option[s + 1]`.

    The graph has two layers, so that a transit path must ride at least once. With n stops, node i is stop i before the
    first ride, and node n + i is that stop after a ride. With m sections, arcs s and m + s are section s, from the
    first layer and from the second.
    """

    graph: Graph
    first_option: Ints
    options: Ints  # by option: LINE, BOARDING_CALL and ALIGHTING_CALL


class Connectors(NamedTuple):
    """Connectors, sorted by kind and node: those of kind k at node i begin at `first[k * node_count + i]`."""

    first: Ints
    node: Ints
    stop: Ints
    is_rail: Bools
    cost_min: Floats  # the fee included
    fee: Floats  # in money


class Network(NamedTuple):
    """Everything that is given in an intermodal equilibrium, but for the vehicles on each line."""

    roads: Graph
    link_functions: LinkFunctions
    lines: Lines
    sections: Sections
    connectors: Connectors
    demand: TripTable
    logit: NestedLogit
    unit_wait_min: float  # the wait at a frequency of one vehicle an hour
    cars_per_bus: float


def line_arrays(lines: Sequence[Line], roads: Roads, minutes_per_money: float) -> Lines:
    """The lines' figures, calls and roads. Between two nodes a bus takes the link with the least free time."""
    slowest_first = np.argsort(-roads.table["free_time_min"].to_numpy(), kind="stable").tolist()
    ends = list(zip(roads.origin, roads.destination, strict=True))
    link_between = {ends[link]: link for link in slowest_first}
    roads_by_call: list[list[int]] = []
    off_road_min: list[float] = []
    for line in lines:
        if line.run_min:
            roads_by_call += [[] for _ in line.stops]
            off_road_min += [*line.run_min, 0.0]  # nothing follows the last call
        else:
            roads_by_call += [*_roads_between_stops(line, link_between), []]
            off_road_min += [0.0] * len(line.stops)
    return Lines(
        first_call=np.array(_first_calls(lines)),
        fixed_min=np.array([line.fixed_min for line in lines], float),
        fare_min=np.array([line.fare * minutes_per_money for line in lines], float),
        dwell_min=np.array([line.dwell_min for line in lines], float),
        boarding_min=np.array([line.boarding_min for line in lines], float),
        alighting_min=np.array([line.alighting_min for line in lines], float),
        off_road_min=np.array(off_road_min, float),
        first_road=np.array([0, *accumulate(map(len, roads_by_call))]),
        roads=np.array([link for links in roads_by_call for link in links], np.intp),
    )


def _first_calls(lines: Sequence[Line]) -> list[int]:
    return [0, *accumulate(len(line.stops) for line in lines)]


def _roads_between_stops(line: Line, link_between: Mapping[tuple[str, str], int]) -> list[list[int]]:
    """The links that a bus takes from each stop to the next."""
    nodes = list(line.nodes or line.stops)
    misplaced = ServiceError(
        f"The `nodes` of line {line.name!r} must run from its first stop to its last, through the others in order."
    )
    if (nodes[0], nodes[-1]) != (line.stops[0], line.stops[-1]):
        raise misplaced
    stop_positions = [0]
    for stop in line.stops[1:-1]:
        start = stop_positions[-1] + 1
        if stop not in nodes[start:-1]:
            raise misplaced
        stop_positions.append(nodes.index(stop, start))
    stop_positions.append(len(nodes) - 1)

    for origin, destination in pairwise(nodes):
        if (origin, destination) not in link_between:
            raise ServiceError(
                f"Line {line.name!r} runs from {origin!r} to {destination!r}, but no road does. Add the road, or "
                "correct its `nodes`."
            )
    links = [link_between[ends] for ends in pairwise(nodes)]
    return [links[start:end] for start, end in pairwise(stop_positions)]


def _stop_numbers(lines: Sequence[Line]) -> StopNumbers:
    stops = dict.fromkeys((line.mode, name) for line in lines for name in line.stops)
    return {stop: number for number, stop in enumerate(stops)}


def section_arrays(lines: Sequence[Line]) -> Sections:
    """The sections that the lines form. Where a line calls twice at a stop, riders pass the fewest stops."""
    stops, first_calls = _stop_numbers(lines), _first_calls(lines)
    sections: dict[tuple[int, int], dict[int, tuple[int, int, int]]] = {}  # by pair of stops and line: the option
    for number, line in enumerate(lines):
        called_at = [stops[line.mode, name] for name in line.stops]
        shortest_first = sorted(combinations(range(len(called_at)), 2), key=lambda ride: ride[1] - ride[0])
        for boarding, alighting in shortest_first:
            if called_at[boarding] != called_at[alighting]:
                options = sections.setdefault((called_at[boarding], called_at[alighting]), {})
                options.setdefault(number, (number, first_calls[number] + boarding, first_calls[number] + alighting))
    if max(map(len, sections.values())) > _MOST_COMMON_LINES:
        raise ServiceError(f"At most {_MOST_COMMON_LINES} lines may join the same two stops. Merge some.")

    from_stop, to_stop = np.array(list(sections)).T
    graph = Graph.of(
        tail=np.append(from_stop, from_stop + len(stops)),
        head=np.tile(to_stop + len(stops), 2),
        passable=np.ones(2 * len(stops), bool),
    )
    return Sections(
        graph=graph,
        first_option=np.array([0, *accumulate(map(len, sections.values()))]),
        options=np.array([option for options in sections.values() for option in options.values()]),
    )


def connector_arrays(
    connectors: Sequence[Connector], lines: Sequence[Line], nodes: Mapping[str, int], minutes_per_money: float
) -> Connectors:
    """The connectors, in an order that does not depend on that in which they were given."""
    stops = _stop_numbers(lines)
    for connector in connectors:
        if (connector.mode, connector.stop) not in stops or connector.node not in nodes:
            raise ServiceError(
                f"The {connector.kind} connector from {connector.origin!r} to {connector.destination!r} needs a node "
                f"{connector.node!r} and a {connector.mode} line that calls at {connector.stop!r}. Correct or "
                "remove it."
            )
    kind = np.array([_CONNECTOR_KINDS[connector.kind] for connector in connectors], np.intp)
    node = np.array([nodes[connector.node] for connector in connectors], np.intp)
    stop = np.array([stops[connector.mode, connector.stop] for connector in connectors], np.intp)
    is_rail = np.array([connector.mode == "rail" for connector in connectors], bool)
    fee = np.array([connector.fee for connector in connectors], float)
    cost_min = np.array([connector.time_min for connector in connectors], float) + fee * minutes_per_money
    order = np.lexsort((fee, cost_min, stop, node, kind))  # by the last of these first
    return Connectors(
        first=offsets(kind * len(nodes) + node, len(_CONNECTOR_KINDS) * len(nodes)),
        node=node[order],
        stop=stop[order],
        is_rail=is_rail[order],
        cost_min=cost_min[order],
        fee=fee[order],
    )
