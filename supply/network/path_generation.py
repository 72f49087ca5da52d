"""Column generation for the intermodal equilibrium: each pair's shortest path by each mode joins its paths. Compiled.

    auto                    roads
    walk to bus or rail     an access connector, one or more sections, an egress connector
    drive to bus or rail    one or more roads that avoid the destination, a car park, sections, an egress connector

Each section is costed with its attractive set of lines, by the greedy rule of Chriqui and Robillard (1975): take the
lines in order of their ride, for as long as the next one's ride is less than the section's cost so far.
"""

from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled, inlined
from supply.network.graph import NO_ARC, NO_NODE
from supply.network.loading import ARC, LINE_SET, Paths, State, ride_cost
from supply.network.modes import AUTO, DRIVE_RAIL, MODE_COUNT, WALK_BUS, WALK_RAIL
from supply.network.shortest_paths import dijkstra, shortest_path_tree
from supply.network.transit import ACCESS, EGRESS, LINE, PARK, Network

_NONE = -1  # no option, or no connector
_CROSSES_DESTINATION = -1  # in place of a path's number of steps
_SPARE_STEPS = 64  # room for new paths, before the array of steps has to grow


class _TransitTree(NamedTuple):
    """The shortest paths from one origin to each node of the sections' graph."""

    cost: Floats
    last_arc: Ints
    connector: Ints  # at a node of the first layer: the connector by which the path reaches that stop


@compiled
def _attractive_sets(network: Network, state: State) -> tuple[Floats, Ints]:
    """Each section's least cost, and the set of lines that gives it."""
    sections = network.sections
    section_count = len(sections.first_option) - 1
    costs = np.full(section_count, np.inf)
    line_sets = np.zeros(section_count, np.intp)
    for section in range(section_count):
        first_option = sections.first_option[section]
        weighted_cost = network.unit_wait_min
        joint_frequency = 0.0
        while True:
            quickest = _NONE
            quickest_ride = costs[section]
            for option in range(first_option, sections.first_option[section + 1]):
                ride = ride_cost(network.lines, sections, state, option)
                is_taken = line_sets[section] >> (option - first_option) & 1
                if not is_taken and ride < quickest_ride:
                    quickest, quickest_ride = option, ride
            if quickest == _NONE:
                break
            frequency = state.frequency[sections.options[quickest, LINE]]
            weighted_cost += frequency * quickest_ride
            joint_frequency += frequency
            costs[section] = weighted_cost / joint_frequency
            line_sets[section] |= 1 << (quickest - first_option)
    return costs, line_sets


@compiled
def _transit_tree(network: Network, arc_costs: Floats, origin: int, drive_costs: Floats, by_car: bool) -> _TransitTree:
    """Shortest paths over the sections, entered from any car park or else on foot from the origin.

    `drive_costs` are the least costs of driving from the origin to each road node.
    """
    connectors, graph = network.connectors, network.sections.graph
    node_count = len(drive_costs)
    if by_car:
        first, end = connectors.first[PARK * node_count], connectors.first[(PARK + 1) * node_count]
    else:
        first, end = connectors.first[ACCESS * node_count + origin], connectors.first[ACCESS * node_count + origin + 1]
    costs = np.full(len(graph.passable), np.inf)
    entries = np.full(len(graph.passable), _NONE)
    for connector in range(first, end):
        node, stop = connectors.node[connector], connectors.stop[connector]
        if by_car and node == origin:
            continue  # a drive takes at least one road
        cost = drive_costs[node] + connectors.cost_min[connector]
        if cost < costs[stop]:
            costs[stop] = cost
            entries[stop] = connector
    last_arc = dijkstra(graph, arc_costs, costs, NO_NODE)
    return _TransitTree(costs, last_arc, entries)


@inlined
def _write_step(steps: Ints, length: int, arc: int, line_set: int) -> int:
    """Add a step to a path of `length` steps, and give its new length."""
    steps[length, ARC] = arc
    steps[length, LINE_SET] = line_set
    return length + 1


@compiled
def _trace_path(
    network: Network, line_sets: Ints, last_road: Ints, tree: _TransitTree, destination: int, mode: int, steps: Ints
) -> tuple[float, int]:
    """Write a mode's shortest path into `steps`, from the destination back.

    Gives its cost, which is left infinite for auto, and its number of steps. That is 0 if there is no path, and
    `_CROSSES_DESTINATION` if the drive to a car park passes through the destination.
    """
    connectors, graph = network.connectors, network.sections.graph
    first_connector = len(network.roads.tail)
    first_section = first_connector + len(connectors.cost_min)
    stop_count = len(graph.passable) // 2
    cost = np.inf
    length = 0
    road_node = destination
    if mode != AUTO:
        by_rail = mode in (WALK_RAIL, DRIVE_RAIL)
        egress = _NONE
        key = EGRESS * len(last_road) + destination
        for connector in range(connectors.first[key], connectors.first[key + 1]):
            cost_by_connector = tree.cost[stop_count + connectors.stop[connector]] + connectors.cost_min[connector]
            if connectors.is_rail[connector] == by_rail and cost_by_connector < cost:
                egress, cost = connector, cost_by_connector
        if egress == _NONE:
            return cost, 0
        length = _write_step(steps, length, first_connector + egress, 0)
        node = stop_count + connectors.stop[egress]
        while node >= stop_count:  # until the first layer, where the first ride starts
            section = tree.last_arc[node] % len(line_sets)
            length = _write_step(steps, length, first_section + section, line_sets[section])
            node = graph.tail[tree.last_arc[node]]
        length = _write_step(steps, length, first_connector + tree.connector[node], 0)
        road_node = connectors.node[tree.connector[node]]
    while last_road[road_node] != NO_ARC:
        if mode != AUTO and road_node == destination:
            return cost, _CROSSES_DESTINATION
        length = _write_step(steps, length, last_road[road_node], 0)
        road_node = network.roads.tail[last_road[road_node]]
    return cost, length


@compiled
def _same_steps(steps: Ints, start: int, other_steps: Ints, length: int) -> bool:
    """Whether `length` of the `steps`, from `start`, are the first of the others."""
    for step in range(length):
        if steps[start + step, ARC] != other_steps[step, ARC]:
            return False
        if steps[start + step, LINE_SET] != other_steps[step, LINE_SET]:
            return False
    return True


@compiled
def _append_steps(target: Ints, used: int, source: Ints, start: int, length: int) -> Ints:
    """Put `length` steps of `source`, from `start`, after the `used` steps of `target`. Gives it, or a larger copy."""
    if used + length > len(target):
        target = np.concatenate((target, np.empty((used + length, 2), np.intp)))
    for step in range(length):
        target[used + step, ARC] = source[start + step, ARC]
        target[used + step, LINE_SET] = source[start + step, LINE_SET]
    return target


@compiled
def generate_paths(network: Network, state: State, old: Paths) -> tuple[Paths, Floats]:
    """The old paths that carry flow, together with each group's shortest; and the least costs by pair and mode."""
    demand = network.demand
    section_costs, line_sets = _attractive_sets(network, state)
    arc_costs = np.concatenate((section_costs, section_costs))  # for the two layers
    road_costs = state.road_min + network.link_functions.money_min
    least_costs = np.empty((len(demand.trips), MODE_COUNT))

    most_paths = len(old.flow) + least_costs.size
    first_path = np.zeros(least_costs.size + 1, np.intp)
    first_step = np.zeros(most_paths + 1, np.intp)
    steps = np.empty((len(old.steps) + _SPARE_STEPS, 2), np.intp)
    flow = np.zeros(most_paths)
    path_count = 0
    most_steps = len(network.roads.passable) + len(network.sections.graph.passable) + 2  # and two connectors
    shortest = np.empty((most_steps, 2), np.intp)

    for pair in range(len(demand.trips)):
        origin, destination = demand.origin[pair], demand.destination[pair]
        if pair == 0 or origin != demand.origin[pair - 1]:
            drive_costs, last_road = shortest_path_tree(network.roads, road_costs, origin, NO_NODE)
            walk_tree = _transit_tree(network, arc_costs, origin, drive_costs, False)
            drive_tree = _transit_tree(network, arc_costs, origin, drive_costs, True)
        for mode in range(MODE_COUNT):
            tree = walk_tree if mode in (WALK_BUS, WALK_RAIL) else drive_tree
            cost, length = _trace_path(network, line_sets, last_road, tree, destination, mode, shortest)
            if length == _CROSSES_DESTINATION:
                detour_costs, detour_road = shortest_path_tree(network.roads, road_costs, origin, destination)
                detour_tree = _transit_tree(network, arc_costs, origin, detour_costs, True)
                cost, length = _trace_path(network, line_sets, detour_road, detour_tree, destination, mode, shortest)
            least_costs[pair, mode] = drive_costs[destination] if mode == AUTO else cost

            group = pair * MODE_COUNT + mode
            shortest_is_new = length > 0
            for path in range(old.first_path[group], old.first_path[group + 1]):
                start = old.first_step[path]
                old_length = old.first_step[path + 1] - start
                is_shortest = old_length == length and _same_steps(old.steps, start, shortest, length)
                if is_shortest:
                    shortest_is_new = False
                if is_shortest or old.flow[path] > 0:
                    steps = _append_steps(steps, first_step[path_count], old.steps, start, old_length)
                    first_step[path_count + 1] = first_step[path_count] + old_length
                    flow[path_count] = old.flow[path]
                    path_count += 1
            if shortest_is_new:
                steps = _append_steps(steps, first_step[path_count], shortest, 0, length)
                first_step[path_count + 1] = first_step[path_count] + length
                path_count += 1
            first_path[group + 1] = path_count

    paths = Paths(first_path, first_step[: path_count + 1], steps[: first_step[path_count]], flow[:path_count])
    return paths, least_costs
