"""The cheapest journeys in a graph, found for one batch of destinations after another."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from supply.arrays import Floats, Ints
from supply.transit.graph import Graph
from supply.transit.journeys import Flows, Journeys, riders_aboard, riders_along, traced
from supply.transit.passes import LANES, Departures, Plan, Weights, scan_back, set_out

_USUAL_DEPARTURES = 16  # room for each row of `Access`, at a first try


@dataclass(frozen=True, eq=False)
class Batch:
    """The best journeys to some destinations. It holds only until the next batch is made, which reuses its arrays."""

    graph: Graph
    weights: Weights
    destinations: Ints
    egress_min: Floats  # by stop and lane; infinite if it is out of reach
    plan: Plan
    departures: Departures

    @cached_property
    def weight(self) -> Floats:
        """By departure, the integral of exp(-theta c(t))."""
        return self.departures.weight(self.weights)

    @cached_property
    def total(self) -> Floats:
        """That integral over the window, by origin and destination. It is 0 where there is no journey."""
        return self.summed(self.weight)

    @property
    def cost_min(self) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(self.total / (self.weights.end - self.weights.start)) / self.weights.theta

    @cached_property
    def first_hops(self) -> Ints:
        return self.graph.access.hop[self.departures.access]

    @cached_property
    def lanes(self) -> Ints:
        return self.departures.pair & (LANES - 1)

    @cached_property
    def journeys(self) -> Journeys:
        graph = self.graph
        return traced(graph.hops, graph.options, self.egress_min, self.weights, self.plan, self.first_hops, self.lanes)

    def summed(self, by_departure: Floats) -> Floats:
        """By origin and destination."""
        sums = np.bincount(self.departures.pair, by_departure, self.graph.layout.zone_count * LANES)
        return sums.reshape(-1, LANES)[:, : len(self.destinations)].astype(float)

    def mean(self, by_departure: Floats) -> Floats:
        """Over each pair's riders; 0 where there is no journey."""
        return self.summed(self.weight * by_departure) / np.where(self.total > 0, self.total, 1.0)

    def shared_out(self, by_pair: Floats) -> Floats:
        """By departure, its part of a figure that is by origin and destination."""
        by_lane = np.zeros((len(by_pair), LANES))
        by_lane[:, : len(self.destinations)] = by_pair / np.where(self.total > 0, self.total, 1.0)
        return self.weight * by_lane.ravel()[self.departures.pair]

    def flows(self, riders: Floats, route: Ints, route_count: int) -> Flows:
        """Of riders in the whole window, by origin and destination. `route` is by hop."""
        journeys, setting_out, hop_count = self.journeys, self.shared_out(riders), len(route)
        leaving, changing = riders_along(journeys, setting_out)
        boarded = np.concatenate([self.first_hops, journeys.changes.boarded])
        boarding = np.bincount(boarded, np.concatenate([setting_out, changing]), hop_count).astype(float)
        alighting = np.bincount(journeys.alightings.hop, leaving, hop_count).astype(float)
        routes = route[journeys.hops_left] * route_count + route[journeys.changes.boarded]
        by_routes = np.bincount(routes, changing, route_count**2).reshape(route_count, route_count).astype(float)
        return Flows(riders_aboard(boarding, alighting, self.graph.hops.onward), boarding, alighting, by_routes)


def batches(graph: Graph, weights: Weights, destinations: Ints, crowding: Floats | None = None) -> Iterator[Batch]:
    """`destinations` are rows of zones, in order. `crowding` is the minutes that are added to each hop."""
    layout, hop_count = graph.layout, len(graph.call)
    zone, stop, walk_min = layout.walks
    added_min = np.zeros(hop_count) if crowding is None else crowding
    plan, found = Plan.empty(hop_count), Departures.empty(_USUAL_DEPARTURES * len(graph.access.hop) + LANES)
    for start in range(0, len(destinations), LANES):
        batch = destinations[start : start + LANES]
        near = np.isin(zone, batch)
        cells = stop[near], np.searchsorted(batch, zone[near])
        egress_min, egress = np.full((2, layout.stop_count, LANES), np.inf)
        egress_min[cells], egress[cells] = walk_min[near], weights.walk * walk_min[near]
        scan_back(graph.hops, graph.options, added_min, egress, weights, plan)
        while (count := set_out(graph.access, batch, weights, plan.cost, found)) < 0:
            found = Departures.empty(2 * len(found.pair))
        yield Batch(graph, weights, batch, egress_min, plan, Departures._make(column[:count] for column in found))
