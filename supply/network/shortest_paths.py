"""Shortest paths by Dijkstra's (1959) algorithm, with a binary heap. Compiled.

For arc costs c >= 0 it solves Bellman's equations, label(j) = min over arcs (i, j) of label(i) + c(i, j).

The heap is two arrays, of keys and of nodes, whose root is at position 1. A node whose label falls is pushed again,
and its stale entry is skipped when it comes up.
"""

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled, inlined
from supply.network.graph import NO_ARC, NO_NODE, Graph, TripTable

_ROOT = 1


@inlined
def _push(keys: Floats, nodes: Ints, size: int, key: float, node: int) -> int:
    """Add an entry to the heap, and give its new size."""
    hole = size + 1
    while hole > _ROOT and keys[hole // 2] > key:
        keys[hole], nodes[hole] = keys[hole // 2], nodes[hole // 2]
        hole //= 2
    keys[hole], nodes[hole] = key, node
    return size + 1


@inlined
def _remove_root(keys: Floats, nodes: Ints, size: int) -> int:
    """Replace the heap's least entry by sifting its last one down, and give its new size."""
    hole = _ROOT
    while 2 * hole < size:
        left = 2 * hole
        child = left + 1 if left + 1 < size and keys[left + 1] < keys[left] else left
        if keys[child] >= keys[size]:
            break
        keys[hole], nodes[hole] = keys[child], nodes[child]
        hole = child
    keys[hole], nodes[hole] = keys[size], nodes[size]
    return size - 1


@compiled
def dijkstra(graph: Graph, costs: Floats, labels: Floats, barred_node: int) -> Ints:
    """Lower the `labels`, which are finite at the sources only, to the least cost of reaching each node.

    No path enters `barred_node`. Gives the last arc of the path to each node, or `NO_ARC`.
    """
    last_arc = np.full(len(labels), NO_ARC)
    most_entries = len(costs) + len(labels) + _ROOT
    keys, nodes = np.empty(most_entries), np.empty(most_entries, np.intp)
    size = 0
    for source in np.flatnonzero(labels < np.inf):
        size = _push(keys, nodes, size, labels[source], int(source))
    while size:
        label, node = keys[_ROOT], nodes[_ROOT]
        size = _remove_root(keys, nodes, size)
        is_stale = label > labels[node]
        if is_stale or (last_arc[node] != NO_ARC and not graph.passable[node]):
            continue
        for position in range(graph.first_out[node], graph.first_out[node + 1]):
            arc = graph.out_arcs[position]
            head = graph.head[arc]
            if label + costs[arc] < labels[head] and head != barred_node:
                labels[head] = label + costs[arc]
                last_arc[head] = arc
                size = _push(keys, nodes, size, labels[head], head)
    return last_arc


@compiled
def shortest_path_tree(graph: Graph, costs: Floats, origin: int, barred_node: int) -> tuple[Floats, Ints]:
    """The least cost from one origin to each node, and the last arc of each path."""
    labels = np.full(len(graph.passable), np.inf)
    labels[origin] = 0.0
    return labels, dijkstra(graph, costs, labels, barred_node)


@compiled
def least_costs(graph: Graph, costs: Floats, demand: TripTable) -> Floats:
    """The cost of the shortest path of each origin-destination pair."""
    least = np.empty(len(demand.trips))
    labels: Floats = np.empty(0)
    for pair in range(len(least)):
        if pair == 0 or demand.origin[pair] != demand.origin[pair - 1]:
            labels, _ = shortest_path_tree(graph, costs, demand.origin[pair], NO_NODE)
        least[pair] = labels[demand.destination[pair]]
    return least
