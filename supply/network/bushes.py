"""Road equilibrium by Dial's (2006) algorithm B. Compiled.

Each origin's flow lies on a bush, an acyclic set of links. Flow moves from the longest used path to a node onto the
shortest, and the bush takes in the links that would shorten it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from supply.arrays import Floats, Ints
from supply.compiling import compiled, inlined
from supply.network.roads import Delays, Graph
from supply.network.shortest import link_time, tree

_DUST = 1e-11  # less flow than this is none


class Bushes(NamedTuple):
    """By origin, its links in an order in which every link comes after all that lead to its tail."""

    origins: Ints
    links: NDArray[np.int32]
    sizes: Ints
    flows: Floats  # by origin and link
    excess: Floats  # by origin: the most that a used path was last seen to cost above the shortest


class Loads(NamedTuple):
    flow: Floats
    cost: Floats
    slope: Floats


@inlined
def _add(delays: Delays, loads: Loads, link: int, change: float) -> None:
    loads.flow[link] += change
    time, loads.slope[link] = link_time(delays, link, loads.flow[link])
    loads.cost[link] = time + delays.money[link]


@compiled
def reload(delays: Delays, loads: Loads, flow: Floats) -> None:
    loads.flow[:] = 0.0
    for link in range(len(flow)):
        _add(delays, loads, link, flow[link])


@compiled
def _sort(graph: Graph, bushes: Bushes, row: int, member: NDArray[np.bool_]) -> None:
    waiting, queue = np.zeros(len(graph.through), np.intp), np.empty(len(graph.through), np.intp)
    for link in range(len(member)):
        waiting[graph.head[link]] += member[link]
    queue[0], done, count, size = bushes.origins[row], 0, 1, 0
    while done < count:
        for place in range(graph.first[queue[done]], graph.first[queue[done] + 1]):
            link = graph.leaving[place]
            if member[link]:
                bushes.links[row, size], size = link, size + 1
                waiting[graph.head[link]] -= 1
                if waiting[graph.head[link]] == 0:
                    queue[count], count = graph.head[link], count + 1
        done += 1
    bushes.sizes[row] = size


@compiled
def plant(graph: Graph, delays: Delays, loads: Loads, bushes: Bushes, ends: Ints, trips: Floats) -> None:
    """Load each origin in turn on its shortest paths."""
    pair = 0
    for row, origin in enumerate(bushes.origins):
        last = tree(graph, loads.cost, origin, -1)[1]
        member = np.zeros(len(graph.tail), np.bool_)
        passing = np.zeros(len(graph.through))
        member[last[last >= 0]] = True
        _sort(graph, bushes, row, member)
        while pair < len(ends) and ends[pair, 0] == origin:
            passing[ends[pair, 1]] += trips[pair]
            pair += 1
        for link in bushes.links[row, : bushes.sizes[row]][::-1]:
            bushes.flows[row, link] = passing[graph.head[link]]
            passing[graph.tail[link]] += passing[graph.head[link]]
            _add(delays, loads, link, passing[graph.head[link]])


@compiled
def _label(graph: Graph, cost: Floats, bushes: Bushes, row: int, labels: Floats, last: Ints) -> None:
    """For each node: the shortest and the longest used path, their last links, and its place in the order."""
    flows, origin = bushes.flows[row], bushes.origins[row]
    for node in range(len(labels)):
        labels[node, 0], labels[node, 1], last[node, 1] = np.inf, -np.inf, -1
    labels[origin, 0], labels[origin, 1], last[origin, 2] = 0.0, 0.0, -1
    for place in range(bushes.sizes[row]):
        link = bushes.links[row, place]
        tail, head = graph.tail[link], graph.head[link]
        last[head, 2] = place
        if labels[tail, 0] + cost[link] < labels[head, 0]:
            labels[head, 0], last[head, 0] = labels[tail, 0] + cost[link], link
        if flows[link] > _DUST and labels[tail, 1] + cost[link] > labels[head, 1]:
            labels[head, 1], last[head, 1] = labels[tail, 1] + cost[link], link


@compiled
def _regrow(graph: Graph, cost: Floats, bushes: Bushes, row: int, labels: Floats, last: Ints) -> None:
    """Drop unused links, and add those that shorten a longest path, which cannot close a cycle."""
    _label(graph, cost, bushes, row, labels, last)
    member, longest, origin = np.zeros(len(cost), np.bool_), np.full(len(labels), -np.inf), bushes.origins[row]
    longest[origin] = 0.0
    for link in bushes.links[row, : bushes.sizes[row]]:
        tail, head = graph.tail[link], graph.head[link]
        if labels[tail, 1] < 0 or bushes.flows[row, link] <= _DUST:
            bushes.flows[row, link] = 0.0  # rounding can leave flow that nothing feeds
        if bushes.flows[row, link] > 0 or last[head, 0] == link:
            member[link], longest[head] = True, max(longest[head], longest[tail] + cost[link])
    for link in range(len(cost)):
        tail = graph.tail[link]
        if longest[tail] >= 0 and longest[tail] + cost[link] < longest[graph.head[link]]:
            member[link] |= graph.through[tail] or tail == origin
    _sort(graph, bushes, row, member)


@compiled
def _shift(graph: Graph, delays: Delays, loads: Loads, bushes: Bushes, row: int, labels: Floats, last: Ints) -> None:
    _label(graph, loads.cost, bushes, row, labels, last)
    flows, worst = bushes.flows[row], 0.0
    for place in range(bushes.sizes[row] - 1, -1, -1):
        node = graph.head[bushes.links[row, place]]
        if last[node, 2] != place or last[node, 1] < 0 or last[node, 0] == last[node, 1]:
            continue
        short, long, gain, slope, most = node, node, 0.0, 0.0, np.inf
        while short != long or short == node:  # back to where the two paths part
            if last[short, 2] > last[long, 2]:
                link = last[short, 0]
                short, gain = graph.tail[link], gain - loads.cost[link]
            else:
                link = last[long, 1]
                long, gain, most = graph.tail[link], gain + loads.cost[link], min(most, flows[link])
            slope += loads.slope[link]
        if gain > 0 and most > 0:
            worst, step = max(worst, gain), most if gain >= most * slope else gain / slope
            for side in range(2):
                at, change = node, step * (1 - 2 * side)
                while at != short:
                    link = last[at, side]
                    flows[link] += change
                    _add(delays, loads, link, change)
                    at = graph.tail[link]
    bushes.excess[row] = worst


@compiled
def improve(graph: Graph, delays: Delays, loads: Loads, bushes: Bushes, sweeps: int, enough: float) -> None:
    """Regrow every bush; then sweep again those in which some path is more than `enough` above the shortest."""
    labels, last = np.empty((len(graph.through), 2)), np.empty((len(graph.through), 3), np.intp)
    for sweep in range(sweeps):
        for row in range(len(bushes.origins)):
            if sweep == 0:
                _regrow(graph, loads.cost, bushes, row, labels, last)
            if sweep == 0 or bushes.excess[row] > enough:
                _shift(graph, delays, loads, bushes, row, labels, last)
