"""The shortest path of every mode and pair, joined to the paths in use. Compiled."""

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled
from supply.network.shortest import dijkstra, tree
from supply.network.state import Network, Paths, State, ride
from supply.network.transit import ACCESS, EGRESS, PARK

Reach = tuple[Floats, Ints, Ints]  # by stop, before and after riding: the cost and the last arc; by stop, the connector


@compiled
def _best_sets(net: Network, state: State) -> tuple[Floats, Ints]:
    """Each section's cost and lines: the quickest first, and others while their ride beats the cost so far."""
    sections = net.sections
    costs, bits = np.full(len(sections.first_option) - 1, np.inf), np.zeros(len(sections.first_option) - 1, np.intp)
    for section in range(len(costs)):
        low, total, frequency = sections.first_option[section], net.wait, 0.0
        while True:
            best, least = -1, costs[section]
            for option in range(low, sections.first_option[section + 1]):
                minutes = ride(net.lines, sections, state, option)
                if not bits[section] >> (option - low) & 1 and minutes < least:
                    best, least = option, minutes
            if best < 0:
                break
            own = state.frequency[sections.options[best, 0]]
            total, frequency = total + own * least, frequency + own
            costs[section], bits[section] = total / frequency, bits[section] | 1 << (best - low)
    return costs, bits


@compiled
def _reach(net: Network, riding: Floats, origin: int, driving: Floats, by_car: bool) -> Reach:
    links, nodes = net.connectors, len(driving)
    labels, entry = np.full(len(net.sections.graph.through), np.inf), np.full(len(net.sections.graph.through), -1)
    low, high = (PARK * nodes, (PARK + 1) * nodes) if by_car else (ACCESS * nodes + origin, ACCESS * nodes + origin + 1)
    for link in range(links.first[low], links.first[high]):
        cost = driving[links.node[link]] + links.cost[link]
        if by_car != (links.node[link] == origin) and cost < labels[links.stop[link]]:
            labels[links.stop[link]], entry[links.stop[link]] = cost, link
    return labels, dijkstra(net.sections.graph, riding, labels, -1), entry


@compiled
def _trace(
    net: Network, bits: Ints, by_road: Ints, reach: Reach, end: int, mode: int, steps: Ints
) -> tuple[float, int]:
    """Write a transit path's steps, last first; for a car, only the steps. Gives the cost and their number, or -1 for
    that if a drive to transit passes through the destination."""
    links, graph, roads = net.connectors, net.sections.graph, len(net.graph.tail)
    (labels, last, entry), stops, cost, count, node = reach, len(graph.through) // 2, np.inf, 0, end
    if mode > 0:
        best, place = -1, EGRESS * len(by_road) + end
        for link in range(links.first[place], links.first[place + 1]):
            if links.rail[link] == (mode > 2) and labels[stops + links.stop[link]] + links.cost[link] < cost:
                best, cost = link, labels[stops + links.stop[link]] + links.cost[link]
        if best < 0:
            return cost, 0
        steps[0, 0], steps[0, 1], stop, count = roads + best, 0, stops + links.stop[best], 1
        while stop >= stops:
            section = last[stop] % len(bits)
            steps[count, 0], steps[count, 1] = roads + len(links.cost) + section, bits[section]
            stop, count = graph.tail[last[stop]], count + 1
        steps[count, 0], steps[count, 1], node, count = roads + entry[stop], 0, links.node[entry[stop]], count + 1
    while by_road[node] >= 0:
        if mode > 0 and node == end:
            return cost, -1
        steps[count, 0], steps[count, 1] = by_road[node], 0
        node, count = net.graph.tail[by_road[node]], count + 1
    return cost, count


@compiled
def _copy(source: Ints, start: int, count: int, target: Ints, size: int) -> Ints:
    """Append steps to the first `size` of `target`, or of a larger copy."""
    if size + count > len(target):
        target = np.concatenate((target, np.empty((size + count, 2), np.intp)))
    for step in range(count):
        target[size + step, 0], target[size + step, 1] = source[start + step, 0], source[start + step, 1]
    return target


@compiled
def renew(net: Network, state: State, old: Paths) -> tuple[Paths, Floats]:
    """The paths with flow, and each group's shortest; and the least costs by pair and mode."""
    costs, bits = _best_sets(net, state)
    riding, driving = np.concatenate((costs, costs)), state.road_time + net.delays.money
    least, most = np.empty((len(net.ends), 5)), len(old.flow) + 5 * len(net.ends)
    first_path, first_step, flow = np.zeros(least.size + 1, np.intp), np.zeros(most + 1, np.intp), np.zeros(most)
    steps, count = np.empty((len(old.steps) + 64, 2), np.intp), 0
    found = np.empty((len(net.graph.through) + len(net.sections.graph.through) + 2, 2), np.intp)
    labels, by_road = tree(net.graph, driving, net.ends[0, 0], -1)
    walked = driven = _reach(net, riding, net.ends[0, 0], labels, False)
    for pair in range(len(net.ends)):
        origin, end = net.ends[pair, 0], net.ends[pair, 1]
        if pair == 0 or origin != net.ends[pair - 1, 0]:
            labels, by_road = tree(net.graph, driving, origin, -1)
            walked, driven = _reach(net, riding, origin, labels, False), _reach(net, riding, origin, labels, True)
        for mode in range(5):
            cost, length = _trace(net, bits, by_road, walked if mode % 2 else driven, end, mode, found)
            if length < 0:
                around, detour = tree(net.graph, driving, origin, end)
                cost, length = _trace(net, bits, detour, _reach(net, riding, origin, around, True), end, mode, found)
            least[pair, mode], group, known = labels[end] if mode == 0 else cost, 5 * pair + mode, length == 0
            for path in range(old.first_path[group], old.first_path[group + 1]):
                start, size = old.first_step[path], old.first_step[path + 1] - old.first_step[path]
                same = size == length
                for step in range(size if same else 0):
                    same &= (
                        old.steps[start + step, 0] == found[step, 0] and old.steps[start + step, 1] == found[step, 1]
                    )
                if same or old.flow[path] > 0:
                    steps, known = _copy(old.steps, start, size, steps, first_step[count]), known or same
                    first_step[count + 1], flow[count], count = first_step[count] + size, old.flow[path], count + 1
            if not known:
                steps = _copy(found, 0, length, steps, first_step[count])
                first_step[count + 1], count = first_step[count] + length, count + 1
            first_path[group + 1] = count
    return Paths(first_path, first_step[: count + 1], steps[: first_step[count]], flow[:count]), least
