"""Quick costs between zones, by which a search compares thousands of timetables.

They are those of `supply.transit.router`, without their parts. They are found in single precision, for many
destinations at once, and are summed as exp(-theta cost), which needs no branch. They agree to about 0.001 minutes.
"""

import threading

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled
from supply.transit.graph import Access, Graph
from supply.transit.layout import Layout
from supply.transit.passes import Plan, Weights, scan_back

_MOST_LANES = 256
_LANE_MULTIPLE = 32  # so that no lanes are left over from the processor's vectors
_SPARE_HOPS = 1.25  # a thread's arrays have this much room, so that they are seldom made again


class Screen:
    """The `cost_min` of some pairs of zones, in any graph with this layout. Threads may share it."""

    def __init__(self, layout: Layout, weights: Weights, origins: Ints, destinations: Ints) -> None:
        self._weights = weights
        distinct, place = np.unique(destinations, return_inverse=True)
        batch_count = max(1, -(-len(distinct) // _MOST_LANES))
        self._lanes = _LANE_MULTIPLE * max(1, -(-len(distinct) // (batch_count * _LANE_MULTIPLE)))
        self._cells = place // self._lanes, origins, place % self._lanes
        (zone, stop, walk_min), is_wanted = layout.walks, np.isin(layout.walks.zone, distinct)
        batch, lane = np.divmod(np.searchsorted(distinct, zone[is_wanted]), self._lanes)
        self._egress = np.full((batch_count, layout.stop_count, self._lanes), np.inf, np.float32)
        self._egress[batch, stop[is_wanted], lane] = weights.walk * walk_min[is_wanted]
        self._threads = threading.local()

    def costs_min(self, graph: Graph) -> Floats:
        """Infinite for a pair with no journey."""
        weights, plan, no_crowding = self._weights, self._plan(len(graph.call)), np.zeros(len(graph.call))
        totals = np.zeros((len(self._egress), graph.layout.zone_count, self._lanes), np.float32)
        for egress, total in zip(self._egress, totals, strict=True):
            scan_back(graph.hops, graph.options, no_crowding, egress, weights, plan)
            np.multiply(plan.cost, np.float32(-weights.theta), out=plan.cost)
            _integrate(graph.access, weights, np.exp(plan.cost, out=plan.cost), total)
        with np.errstate(divide="ignore"):
            return -np.log(totals[self._cells].astype(float) / (weights.end - weights.start)) / weights.theta

    def work(self, graph: Graph) -> float:
        """A measure of the time that a graph and its costs take, which is the same on any machine."""
        rows = 4 * len(graph.call) + len(graph.options.hop) + len(graph.access.hop)
        return rows * (1 + len(self._egress) * self._lanes / _MOST_LANES)

    def _plan(self, hops: int) -> Plan:
        """The thread's own arrays, which are kept, as fresh memory is slow to touch."""
        plan: Plan | None = getattr(self._threads, "plan", None)
        if plan is None or len(plan.cost) <= hops:
            plan = self._threads.plan = Plan.empty(int(_SPARE_HOPS * hops), self._lanes, np.float32)
        return Plan._make(array[: hops + 1] for array in plan)


@compiled
def _integrate(access: Access, weights: Weights, appeal: Floats, total: Floats) -> None:
    """Add up exp(-theta c(t)) over the window, by origin and lane. `appeal` is exp(-theta cost) by hop and lane."""
    first, first_in_window, first_hop, leaves_home, walk = access
    rate, lanes = weights.theta * weights.wait, appeal.shape[1]
    best = np.empty(lanes, np.float32)  # at the time `since`
    for origin in range(len(first) - 1):
        best[:], since = 0, weights.end
        for row in range(first[origin], first_in_window[origin]):
            hop = first_hop[row]
            factor = np.float32(np.exp(-weights.theta * weights.walk * walk[row] - rate * (leaves_home[row] - since)))
            for lane in range(lanes):
                best[lane] = max(best[lane], factor * appeal[hop, lane])
        for row in range(first_in_window[origin], first[origin + 1]):
            hop, factor = first_hop[row], np.float32(np.exp(-weights.theta * weights.walk * walk[row]))
            lost = -np.expm1(rate * (leaves_home[row] - since))
            span, kept, since = np.float32(lost / rate), np.float32(1 - lost), leaves_home[row]
            for lane in range(lanes):
                total[origin, lane] += span * best[lane]
                best[lane] = max(kept * best[lane], factor * appeal[hop, lane])
        span = np.float32(-np.expm1(rate * (weights.start - since)) / rate)
        for lane in range(lanes):
            total[origin, lane] += span * best[lane]
