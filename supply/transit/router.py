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
from typing import NamedTuple, TypeVar

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import thread_count
from supply.transit import passes
from supply.transit.fares import Tariff, journey_fares
from supply.transit.graph import Graph
from supply.transit.passes import Departures, Flows, Plan, Weights, Workspace
from supply.transit.routing import Routing, Zones
from supply.transit.timetable import NetworkTimetable

Answer = TypeVar("Answer")
Skims = dict[str, Floats]  # by column of a level of service, a matrix of origins by destinations

_BATCH = 16  # destinations in one pass
_MOST_HOPS_AT_ONCE = 2_000_000  # over all threads, whose plans then take 2 GB
_PART_COLUMNS = {
    "ride_min": passes.RIDE,
    "walk_min": passes.WALK,
    "transfer_min": passes.TRANSFER,
    "transfers": passes.CHANGES,
}


class _Batch(NamedTuple):
    """The best journeys to some destinations."""

    destinations: Ints
    egress: Floats
    plan: Plan
    departures: Departures
    zones: int

    def summed(self, by_departure: Floats) -> Floats:
        """By origin and destination."""
        cells = self.departures.origin * _BATCH + self.departures.lane
        sums = np.bincount(cells, by_departure, self.zones * _BATCH).reshape(-1, _BATCH)
        return sums[:, : len(self.destinations)].astype(float)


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
        return Graph.of(self.timetable, self.zones, self.routing)

    @cached_property
    def trip_of_hop(self) -> Ints:
        return self.timetable.calls["trip"].to_numpy()[self.graph.call]

    @cached_property
    def _weights(self) -> Weights:
        routing = self.routing
        figures = (routing.walk_weight, routing.wait_weight, routing.transfer_weight, routing.transfer_penalty_min)
        window_min = (seconds / 60 for seconds in routing.window)
        return Weights._make(map(float, (*figures, routing.departure_sensitivity_per_min, *window_min)))

    def _by_batch(
        self, work: Callable[[_Batch], Answer], destinations: Ints, crowding: Floats | None, tally: Floats | None = None
    ) -> list[Answer]:
        graph, weights = self.graph, self._weights
        hop_count = len(graph.call)
        added_min = np.zeros(hop_count) if crowding is None else crowding
        counted = np.ones(hop_count) if tally is None else tally
        zone, stop, walk_min = (graph.walks[column].to_numpy() for column in ("zone", "stop", "walk_min"))

        def answer(batch: Ints, plan: Plan) -> Answer:
            egress = np.full((len(self.timetable.stops), _BATCH), np.inf)
            near = np.isin(zone, batch)
            egress[stop[near], np.searchsorted(batch, zone[near])] = walk_min[near]
            passes.scan_back(
                graph.hops,
                graph.options,
                added_min,
                counted,
                egress,
                weights,
                plan,
                Workspace.empty(graph.hops, _BATCH),
            )
            departures = passes.set_out(graph.access, weights, plan)
            elsewhere = departures.origin != batch[departures.lane]  # a zone has no journey to itself
            departures = Departures(*(column[elsewhere] for column in departures))
            return work(_Batch(batch, egress, plan, departures, len(self.zones)))

        def answers(share: Ints) -> list[Answer]:
            plan = Plan.empty(hop_count, _BATCH)
            return [answer(destinations[start : start + _BATCH], plan) for start in share]

        threads = max(1, min(thread_count(), _MOST_HOPS_AT_ONCE // max(hop_count, 1)))
        with ThreadPoolExecutor(threads) as pool:
            shares = pool.map(answers, np.array_split(np.arange(0, len(destinations), _BATCH), threads))
            return [each for share in shares for each in share]

    @cached_property
    def uncrowded_skims(self) -> Skims:
        return self.skims(None)

    @cached_property
    def uncrowded_fares(self) -> Floats:
        return self.fares(None)

    def skims(self, crowding: Floats | None) -> Skims:
        """A pair with no journey has an infinite cost and wait. Crowding counts as riding."""
        access = self.graph.access

        def sums(batch: _Batch) -> Floats:
            departures = batch.departures
            parts = batch.plan.parts[access.hop[departures.access], departures.lane]
            parts[:, passes.WALK] += access.walk[departures.access]
            weighted = (departures.weight * part for part in parts.T)
            return np.stack([batch.summed(values) for values in (departures.weight, *weighted)])

        total, *parts = np.concatenate(self._by_batch(sums, np.arange(len(self.zones)), crowding), axis=2)
        routing, weights = self.routing, self.routing.weights
        with np.errstate(divide="ignore"):
            cost_min = -np.log(60 * total / routing.window.length_s) / routing.departure_sensitivity_per_min
        skims = {name: parts[part] / np.where(total > 0, total, 1.0) for name, part in _PART_COLUMNS.items()}
        rest_min = cost_min - sum(weights[name] * matrix for name, matrix in skims.items())
        return skims | {"wait_min": rest_min / routing.wait_weight, "cost_min": cost_min}

    def fares(self, crowding: Floats | None) -> Floats:
        """The mean of the feed's fares for each pair: infinite if a journey has none, and 0 if there is no journey."""
        graph, tariff = self.graph, Tariff.of(self.timetable, self.graph)

        def mean_fares(batch: _Batch) -> Floats:
            departures, total = batch.departures, batch.summed(batch.departures.weight)
            starts = graph.access.hop[departures.access]
            fares = journey_fares(tariff, graph.hops, batch.plan.on_time, starts, departures.lane)
            paid = np.where(departures.weight > 0, fares, 0.0) * departures.weight
            return batch.summed(paid) / np.where(total > 0, total, 1.0)

        return np.concatenate(self._by_batch(mean_fares, np.arange(len(self.zones)), crowding), axis=1)

    def summed_over_boardings(self, by_hop: Floats) -> Floats:
        """For each pair, riders' mean sum of a figure over the hops that they board. It is the transpose of `load`."""

        def means(batch: _Batch) -> Floats:
            departures, total = batch.departures, batch.summed(batch.departures.weight)
            first = self.graph.access.hop[departures.access]
            sums = by_hop[first] + batch.plan.parts[first, departures.lane, passes.CHANGES]
            return batch.summed(sums * departures.weight) / np.where(total > 0, total, 1.0)

        return np.concatenate(self._by_batch(means, np.arange(len(self.zones)), None, by_hop), axis=1)

    def load(self, riders_per_h: Floats, crowding: Floats | None) -> tuple[Flows, float]:
        """The flows that riders by origin and destination make, and the sum of their costs in minutes."""
        graph, routing = self.graph, self.routing
        hop_count, route_count = len(graph.call), len(self.timetable.routes)
        route = self.timetable.route_of_trip[self.trip_of_hop]

        def no_flows() -> Flows:
            return Flows(*np.zeros((3, hop_count)), np.zeros((route_count, route_count)))  # type: ignore[call-arg]

        def loaded(batch: _Batch) -> tuple[Flows, float]:
            departures, total = batch.departures, batch.summed(batch.departures.weight)
            travelling = riders_per_h[:, batch.destinations] * routing.window.length_s / 3600 * (total > 0)
            total = np.where(total > 0, total, 1.0)
            riders, flows = np.zeros((hop_count, _BATCH)), no_flows()
            setting_out = departures.weight * (travelling / total)[departures.origin, departures.lane]
            np.add.at(riders, (graph.access.hop[departures.access], departures.lane), setting_out)
            work = Workspace.empty(graph.hops, _BATCH)
            passes.load(graph.hops, graph.options, route, batch.egress, self._weights, batch.plan, work, riders, flows)
            costs_min = -np.log(60 * total / routing.window.length_s) / routing.departure_sensitivity_per_min
            return flows, float((travelling * costs_min).sum())

        summed, cost_min = no_flows(), 0.0
        destinations = np.flatnonzero(riders_per_h.any(axis=0))
        # A few batches at a time, since each has flows for every hop.
        for start in range(0, len(destinations), at_once := 4 * _BATCH * thread_count()):
            for flows, cost in self._by_batch(loaded, destinations[start : start + at_once], crowding):
                summed, cost_min = Flows(*map(np.add, summed, flows)), cost_min + cost
        return summed, cost_min

    def reachable(self, opportunities: Floats, limits_min: Sequence[float]) -> Floats:
        """By limit and origin, the opportunities in other zones whose c(t) is within it, as a mean over the window."""

        def reached(batch: _Batch) -> Floats:
            departures = batch.departures
            spare_min = (np.array(limits_min)[:, None] - departures.cost) / self.routing.wait_weight
            within_min = spare_min.clip(0, departures.latest - departures.earliest)
            return np.array([batch.summed(minutes) @ opportunities[batch.destinations] for minutes in within_min])

        by_batch = self._by_batch(reached, np.flatnonzero(opportunities), None)
        return sum(by_batch, np.zeros((len(limits_min), len(self.zones)))) * 60 / self.routing.window.length_s
