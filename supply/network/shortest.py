"""Link times and shortest paths. Compiled."""

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled, inlined
from supply.network.roads import Delays, Graph


@inlined
def link_time(delays: Delays, link: int, flow: float) -> tuple[float, float]:
    """And its slope."""
    ratio, power = max(flow, 0.0) / delays.capacity[link], delays.power[link]
    rise = delays.free[link] * delays.alpha[link] * (ratio * ratio * ratio if power == 4 else ratio ** (power - 1))
    return delays.free[link] + rise * ratio, rise * power / delays.capacity[link]


@compiled
def dijkstra(graph: Graph, costs: Floats, labels: Floats, barred: int) -> Ints:
    """Lower the `labels`, which are finite at the sources, never entering node `barred`. Gives each node's last arc."""
    last, size = np.full(len(labels), -1), 0
    keys, nodes = np.empty(len(costs) + len(labels) + 1), np.empty(len(costs) + len(labels) + 1, np.intp)
    for node in np.flatnonzero(labels < np.inf):
        size = _push(keys, nodes, size, labels[node], int(node))
    while size:
        label, node, size, hole = keys[1], nodes[1], size - 1, 1
        while 2 * hole <= size:
            child = 2 * hole + (2 * hole < size and keys[2 * hole + 1] < keys[2 * hole])
            if keys[child] >= keys[size + 1]:
                break
            keys[hole], nodes[hole], hole = keys[child], nodes[child], child
        keys[hole], nodes[hole] = keys[size + 1], nodes[size + 1]
        if label > labels[node] or (last[node] >= 0 and not graph.through[node]):
            continue
        for place in range(graph.first[node], graph.first[node + 1]):
            arc = graph.leaving[place]
            head = graph.head[arc]
            if label + costs[arc] < labels[head] and head != barred:
                labels[head], last[head] = label + costs[arc], arc
                size = _push(keys, nodes, size, labels[head], head)
    return last


@inlined
def _push(keys: Floats, nodes: Ints, size: int, key: float, node: int) -> int:
    hole = size + 1
    while hole > 1 and keys[hole // 2] > key:
        keys[hole], nodes[hole] = keys[hole // 2], nodes[hole // 2]
        hole //= 2
    keys[hole], nodes[hole] = key, node
    return size + 1


@compiled
def tree(graph: Graph, costs: Floats, origin: int, barred: int) -> tuple[Floats, Ints]:
    labels = np.full(len(graph.through), np.inf)
    labels[origin] = 0.0
    return labels, dijkstra(graph, costs, labels, barred)


@compiled
def least_costs(graph: Graph, costs: Floats, ends: Ints) -> Floats:
    """For pairs that are sorted by origin."""
    least = np.empty(len(ends))
    labels: Floats = np.empty(0)
    for pair in range(len(ends)):
        if pair == 0 or ends[pair, 0] != ends[pair - 1, 0]:
            labels = tree(graph, costs, ends[pair, 0], -1)[0]
        least[pair] = labels[ends[pair, 1]]
    return least
