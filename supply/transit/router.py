"""Journeys between all zones: their level of service (skims), the loads that riders make, and what can be reached.

A pair's cost is a logsum over the window of length T, to which a time with no journey adds nothing:

    cost = -(1 / theta) ln((1 / T) * integral of exp(-theta c(t)) dt)

Unlike a mean, it is finite for a service that runs in part of the window, and never rises when a trip is added. Riders
are spread over times of setting out in proportion to exp(-theta c(t)).
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import thread_count
from supply.transit.batches import Batch, batches
from supply.transit.changes import seated_successors
from supply.transit.fares import Tariff, journey_fares
from supply.transit.graph import Graph
from supply.transit.journeys import Flows, mean_ahead
from supply.transit.layout import Layout
from supply.transit.passes import LANES, Weights
from supply.transit.routing import Routing, Zones
from supply.transit.timetable import NetworkTimetable

Answer = TypeVar("Answer")
Skims = dict[str, Floats]  # by column of a level of service, a matrix of origins by destinations

_MOST_HOPS_AT_ONCE = 2_000_000  # over all threads, whose plans then take 3 GB


@dataclass(frozen=True, eq=False)
class Router:
    """Wherever it is an argument, `crowding` is the minutes that are added to each hop."""

    timetable: NetworkTimetable
    zones: Zones
    routing: Routing

    @classmethod
    def of(cls, timetable: NetworkTimetable, zones: Zones, routing: Routing) -> "Router":
        """The same one each time, so that its graph and skims are made once."""
        return timetable.remembered("router", (zones, routing), lambda: cls(timetable, zones, routing))

    @cached_property
    def graph(self) -> Graph:
        timetable, routing = self.timetable, self.routing
        layout = Layout.of(timetable, self.zones, routing)
        return Graph.of(layout, timetable.times, seated_successors(timetable, routing), routing)

    @cached_property
    def trip_of_hop(self) -> Ints:
        return self.timetable.calls["trip"].to_numpy()[self.graph.call]

    def _by_batch(self, work: Callable[[Batch], Answer], destinations: Ints, crowding: Floats | None) -> list[Answer]:
        graph, weights = self.graph, Weights.of(self.routing)

        def answers(share: Ints) -> list[Answer]:
            return [work(batch) for batch in batches(graph, weights, share, crowding)]

        threads = max(1, min(thread_count(), _MOST_HOPS_AT_ONCE // max(len(graph.call), 1)))
        batches_each = max(1, -(-len(destinations) // (LANES * threads)))
        shares = np.split(destinations, range(LANES * batches_each, len(destinations), LANES * batches_each))
        with ThreadPoolExecutor(threads) as pool:
            return [each for share in pool.map(answers, shares) for each in share]

    def _by_pair(self, work: Callable[[Batch], Floats], crowding: Floats | None) -> Floats:
        return np.concatenate(self._by_batch(work, np.arange(len(self.zones)), crowding), axis=-1)

    @cached_property
    def uncrowded_skims(self) -> Skims:
        return self.skims(None)

    @cached_property
    def uncrowded_fares(self) -> Floats:
        return self.fares(None)

    def skims(self, crowding: Floats | None) -> Skims:
        """A pair with no journey has an infinite cost and wait. Crowding counts as riding."""
        access, weights = self.graph.access, self.routing.weights
        each_hop, no_hop = np.ones(len(self.graph.call)), np.zeros(len(self.graph.call))

        def means(batch: Batch) -> Floats:
            journeys, alightings = batch.journeys, batch.journeys.alightings
            by_departure = (
                batch.plan.cost[batch.first_hops, batch.lanes],
                access.walk[batch.departures.access],
                mean_ahead(journeys, alightings.walk, no_hop),
                mean_ahead(journeys, alightings.wait, no_hop),
                mean_ahead(journeys, np.zeros(len(alightings.hop)), each_hop),
            )
            return np.stack([batch.cost_min, *map(batch.mean, by_departure)])

        cost_min, once_aboard, first_walk, later_walks, transfer_min, transfers = self._by_pair(means, crowding)
        later = {"walk_min": later_walks, "transfer_min": transfer_min, "transfers": transfers}
        ride_min = once_aboard - sum(weights[name] * matrix for name, matrix in later.items())
        wait_min = (cost_min - once_aboard - weights["walk_min"] * first_walk) / weights["wait_min"]
        walks = {"walk_min": first_walk + later_walks}
        return {"ride_min": ride_min} | later | walks | {"wait_min": wait_min, "cost_min": cost_min}

    def costs_min(self, pairs: tuple[Ints, Ints]) -> Floats:
        """The `cost_min` alone of some origins and destinations, with no crowding."""
        destinations, place = np.unique(pairs[1], return_inverse=True)
        by_batch = self._by_batch(lambda batch: batch.cost_min, destinations, None)
        return np.concatenate([np.zeros((len(self.zones), 0)), *by_batch], axis=1)[pairs[0], place]

    def fares(self, crowding: Floats | None) -> Floats:
        """The mean of the feed's fares for each pair: infinite if a journey has none, and 0 if there is no journey."""
        tariff = Tariff.of(self.timetable, self.graph)

        def mean_fares(batch: Batch) -> Floats:
            fares = journey_fares(tariff, self.graph.hops, batch.journeys, batch.first_hops)
            return batch.mean(np.where(batch.weight > 0, fares, 0.0))

        return self._by_pair(mean_fares, crowding)

    def summed_over_boardings(self, by_hop: Floats) -> Floats:
        """For each pair, riders' mean sum of a figure over the hops that they board. It is the transpose of `load`."""

        def means(batch: Batch) -> Floats:
            journeys = batch.journeys
            later = mean_ahead(journeys, np.zeros(len(journeys.alightings.hop)), by_hop)
            return batch.mean(by_hop[batch.first_hops] + later)

        return self._by_pair(means, None)

    def load(self, riders_per_h: Floats, crowding: Floats | None) -> tuple[Flows, float]:
        """The flows that riders by origin and destination make, and the sum of their costs in minutes."""
        graph, hours = self.graph, self.routing.window.length_s / 3600
        route_count = len(self.timetable.routes)
        route = self.timetable.route_of_trip[self.trip_of_hop]

        def loaded(batch: Batch) -> tuple[Flows, float]:
            travelling = hours * riders_per_h[:, batch.destinations]
            costs_min = travelling * np.where(batch.total > 0, batch.cost_min, 0.0)
            return batch.flows(travelling, route, route_count), float(costs_min.sum())

        summed, cost_min = Flows.none(len(graph.call), route_count), 0.0
        destinations = np.flatnonzero(riders_per_h.any(axis=0))
        # A few batches at a time, since each has flows for every hop.
        for start in range(0, len(destinations), at_once := 4 * LANES * thread_count()):
            for flows, cost in self._by_batch(loaded, destinations[start : start + at_once], crowding):
                summed, cost_min = Flows(*map(np.add, summed, flows)), cost_min + cost
        return summed, cost_min

    def reachable(self, opportunities: Floats, limits_min: Sequence[float]) -> Floats:
        """By limit and origin, the opportunities in other zones whose c(t) is within it, as a mean over the window."""

        def reached(batch: Batch) -> Floats:
            departures = batch.departures
            spare_min = (np.array(limits_min)[:, None] - departures.cost) / self.routing.wait_weight
            within_min = spare_min.clip(0, departures.span)
            return np.array([batch.summed(minutes) @ opportunities[batch.destinations] for minutes in within_min])

        by_batch = self._by_batch(reached, np.flatnonzero(opportunities), None)
        return sum(by_batch, np.zeros((len(limits_min), len(self.zones)))) * 60 / self.routing.window.length_s
