"""The user equilibrium of cars, by Dial's (2006) Algorithm B. Compiled, but for its outer loop.

With link flows x, link costs c and trips q between pairs w, the equilibrium solves Beckmann's convex programme

    min  B(x) = sum over links of the integral of c from 0 to x,    over the flows that carry q.

The excess cost, x . c(x) - sum of q_w * (least cost of w), is 0 at the optimum, and by convexity B(x) less the excess
is a lower bound. The relative gap is the excess over x . c(x).

Each origin's flow lies on a bush: an acyclic set of links that reaches every node that the origin can. An iteration
updates each bush's links, and then equilibrates it: at each node, a Newton step moves flow from the longest used path
onto the shortest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from supply.arrays import Bools, Floats, Ints
from supply.compiling import compiled, inlined
from supply.network.bpr import link_time
from supply.network.graph import NO_ARC, NO_NODE, Graph, LinkFunctions, TripTable
from supply.network.shortest_paths import least_costs, shortest_path_tree
from supply.search.effort import Effort

_NEGLIGIBLE_FLOW = 1e-11  # cars an hour; what rounding leaves on a link that has been emptied
_GAP_MARGIN = 0.99  # aim a little below the target, so that the gap still meets it when it is worked out afresh
# Far from equilibrium the bushes lack the right links, so more than a few sweeps between their updates are wasted.
_COARSE_GAP = 1e-3
_COARSE_SWEEPS = 3
_FINE_SWEEPS = 15


class _Bushes(NamedTuple):
    """A bush for each origin."""

    origin: Ints
    links: NDArray[np.int32]  # by bush, in topological order: each link comes after all that lead to its tail
    size: Ints  # by bush: its number of links
    flow: Floats  # by bush and link of the network
    imbalance: Floats  # by bush: the most that a used path was last seen to cost above the shortest


class _Links(NamedTuple):
    """The state of each link, with all origins' flows together."""

    flow: Floats
    cost: Floats
    derivative: Floats  # of the cost, by the flow


class _Labels(NamedTuple):
    """The paths to each node within one bush."""

    shortest: Floats
    longest: Floats  # among the paths that carry flow; minus infinity if none does
    shortest_link: Ints  # the last link of the shortest path
    longest_link: Ints
    rank: Ints  # topological: the position in the bush of the last link that enters the node


@dataclass(frozen=True, eq=False)
class UserEquilibrium:
    flow: Floats  # cars an hour, by link
    excess_cost: float  # minutes an hour
    gaps: list[float]  # the relative gap after the first loading, and after each iteration


def solve_user_equilibrium(
    graph: Graph, functions: LinkFunctions, demand: TripTable, target_gap: float, max_iterations: int, effort: Effort
) -> UserEquilibrium:
    """Iterate until the relative gap is within the target, or the iterations or the time run out."""
    origins = np.unique(demand.origin)
    link_count = len(graph.tail)
    links = _Links(flow=np.zeros(link_count), cost=np.zeros(link_count), derivative=np.zeros(link_count))
    bushes = _Bushes(
        origin=origins,
        links=np.zeros((len(origins), link_count), np.int32),
        size=np.zeros(len(origins), np.intp),
        flow=np.zeros((len(origins), link_count)),
        imbalance=np.zeros(len(origins)),
    )
    _set_flows(functions, links, np.zeros(link_count))
    _load_shortest_paths(graph, functions, links, bushes, demand)
    gaps = []
    while True:
        _set_flows(functions, links, bushes.flow.sum(axis=0))  # so that rounding errors do not build up
        total_cost = float(links.flow @ links.cost)
        excess_cost = total_cost - float(demand.trips @ least_costs(graph, links.cost, demand))
        gap = excess_cost / total_cost if total_cost else 0.0
        gaps.append(gap)
        if gap <= _GAP_MARGIN * target_gap or len(gaps) > max_iterations or effort.out_of_time:
            return UserEquilibrium(links.flow, excess_cost, gaps)
        sweeps = _COARSE_SWEEPS if gap > _COARSE_GAP else _FINE_SWEEPS
        _iterate(graph, functions, links, bushes, sweeps, excess_cost / demand.trips.sum())


@inlined
def _add_flow(functions: LinkFunctions, links: _Links, link: int, change: float) -> None:
    links.flow[link] += change
    time, links.derivative[link] = link_time(functions, link, links.flow[link])
    links.cost[link] = time + functions.money_min[link]


@compiled
def _set_flows(functions: LinkFunctions, links: _Links, flow: Floats) -> None:
    links.flow[:] = 0.0
    for link in range(len(flow)):
        _add_flow(functions, links, link, flow[link])


@compiled
def _set_links(graph: Graph, bushes: _Bushes, bush: int, in_bush: Bools) -> None:
    """Make the marked links the bush's, in topological order (Kahn's algorithm)."""
    links_to_come = np.zeros(len(graph.passable), np.intp)  # by node: the links into it that are not yet listed
    for link in range(len(in_bush)):
        links_to_come[graph.head[link]] += in_bush[link]
    queue = np.empty(len(graph.passable), np.intp)
    queue[0] = bushes.origin[bush]
    queued = 1
    visited = size = 0
    while visited < queued:
        node = queue[visited]
        visited += 1
        for position in range(graph.first_out[node], graph.first_out[node + 1]):
            link = graph.out_arcs[position]
            if in_bush[link]:
                bushes.links[bush, size] = link
                size += 1
                head = graph.head[link]
                links_to_come[head] -= 1
                if links_to_come[head] == 0:
                    queue[queued] = head
                    queued += 1
    bushes.size[bush] = size


@compiled
def _load_shortest_paths(
    graph: Graph, functions: LinkFunctions, links: _Links, bushes: _Bushes, demand: TripTable
) -> None:
    """Start each bush as a shortest-path tree, and load it before the next origin's tree is found."""
    pair = 0
    for bush, origin in enumerate(bushes.origin):
        _, last_link = shortest_path_tree(graph, links.cost, origin, NO_NODE)
        in_bush = np.zeros(len(graph.tail), np.bool_)
        in_bush[last_link[last_link != NO_ARC]] = True
        _set_links(graph, bushes, bush, in_bush)

        node_flow = np.zeros(len(graph.passable))
        while pair < len(demand.trips) and demand.origin[pair] == origin:
            node_flow[demand.destination[pair]] += demand.trips[pair]
            pair += 1
        for link in bushes.links[bush, : bushes.size[bush]][::-1]:
            flow = node_flow[graph.head[link]]
            bushes.flow[bush, link] = flow
            node_flow[graph.tail[link]] += flow
            _add_flow(functions, links, link, flow)


@compiled
def _label_nodes(graph: Graph, cost: Floats, bushes: _Bushes, bush: int, labels: _Labels) -> None:
    """Fill in the labels, by one pass over the bush in topological order."""
    flow = bushes.flow[bush]
    for node in range(len(labels.rank)):
        labels.shortest[node] = np.inf
        labels.longest[node] = -np.inf
        labels.longest_link[node] = NO_ARC
    origin = bushes.origin[bush]
    labels.shortest[origin] = labels.longest[origin] = 0.0
    labels.rank[origin] = -1  # before every link
    for position in range(bushes.size[bush]):
        link = bushes.links[bush, position]
        tail, head = graph.tail[link], graph.head[link]
        labels.rank[head] = position
        if labels.shortest[tail] + cost[link] < labels.shortest[head]:
            labels.shortest[head] = labels.shortest[tail] + cost[link]
            labels.shortest_link[head] = link
        if flow[link] > _NEGLIGIBLE_FLOW and labels.longest[tail] + cost[link] > labels.longest[head]:
            labels.longest[head] = labels.longest[tail] + cost[link]
            labels.longest_link[head] = link


@compiled
def _update_bush(graph: Graph, cost: Floats, bushes: _Bushes, bush: int, labels: _Labels) -> None:
    """Drop the links that are unused and on no shortest path, and add those that shorten a longest path.

    Every link then leads to a node whose longest path is no shorter than its tail's, and an added link to one whose
    path is strictly longer. So no cycle can form.
    """
    _label_nodes(graph, cost, bushes, bush, labels)
    origin = bushes.origin[bush]
    in_bush = np.zeros(len(cost), np.bool_)
    longest = np.full(len(labels.rank), -np.inf)  # over all the links that are kept, used or not
    longest[origin] = 0.0
    for link in bushes.links[bush, : bushes.size[bush]]:
        tail, head = graph.tail[link], graph.head[link]
        if labels.longest[tail] < 0 or bushes.flow[bush, link] <= _NEGLIGIBLE_FLOW:
            bushes.flow[bush, link] = 0.0  # rounding can leave flow that nothing feeds
        if bushes.flow[bush, link] > 0 or labels.shortest_link[head] == link:
            in_bush[link] = True
            longest[head] = max(longest[head], longest[tail] + cost[link])
    for link in range(len(cost)):
        tail = graph.tail[link]
        if longest[tail] >= 0 and longest[tail] + cost[link] < longest[graph.head[link]]:
            in_bush[link] |= graph.passable[tail] or tail == origin
    _set_links(graph, bushes, bush, in_bush)


@compiled
def _equilibrate_bush(
    graph: Graph, functions: LinkFunctions, links: _Links, bushes: _Bushes, bush: int, labels: _Labels
) -> None:
    """At each node, from the farthest back, move flow from its longest used path to its shortest."""
    _label_nodes(graph, links.cost, bushes, bush, labels)
    flow = bushes.flow[bush]
    imbalance = 0.0
    for position in range(bushes.size[bush] - 1, -1, -1):
        node = graph.head[bushes.links[bush, position]]
        if labels.rank[node] != position:
            continue  # a node is dealt with once, at the last link that enters it
        if labels.longest_link[node] == NO_ARC or labels.longest_link[node] == labels.shortest_link[node]:
            continue

        # Walk back along both paths, always from the later node, to the fork at which they part.
        on_shortest = on_longest = node
        cost_difference = derivative = 0.0
        movable_flow = np.inf
        while on_shortest != on_longest or on_shortest == node:
            if labels.rank[on_shortest] > labels.rank[on_longest]:
                link = labels.shortest_link[on_shortest]
                on_shortest = graph.tail[link]
                cost_difference -= links.cost[link]
            else:
                link = labels.longest_link[on_longest]
                on_longest = graph.tail[link]
                cost_difference += links.cost[link]
                movable_flow = min(movable_flow, flow[link])
            derivative += links.derivative[link]
        fork = on_shortest
        if not (cost_difference > 0 and movable_flow > 0):
            continue

        imbalance = max(imbalance, cost_difference)
        step = movable_flow if cost_difference >= movable_flow * derivative else cost_difference / derivative
        on_shortest = on_longest = node
        while on_shortest != fork:
            link = labels.shortest_link[on_shortest]
            flow[link] += step
            _add_flow(functions, links, link, step)
            on_shortest = graph.tail[link]
        while on_longest != fork:
            link = labels.longest_link[on_longest]
            flow[link] -= step
            _add_flow(functions, links, link, -step)
            on_longest = graph.tail[link]
    bushes.imbalance[bush] = imbalance


@compiled
def _iterate(
    graph: Graph, functions: LinkFunctions, links: _Links, bushes: _Bushes, sweeps: int, mean_excess_cost: float
) -> None:
    """Update and equilibrate every bush. Later sweeps revisit those whose imbalance is above a trip's mean excess."""
    node_count = len(graph.passable)
    labels = _Labels(
        shortest=np.empty(node_count),
        longest=np.empty(node_count),
        shortest_link=np.empty(node_count, np.intp),
        longest_link=np.empty(node_count, np.intp),
        rank=np.empty(node_count, np.intp),
    )
    for sweep in range(sweeps):
        for bush in range(len(bushes.origin)):
            if sweep == 0:
                _update_bush(graph, links.cost, bushes, bush, labels)
            if sweep == 0 or bushes.imbalance[bush] > mean_excess_cost:
                _equilibrate_bush(graph, functions, links, bushes, bush, labels)
