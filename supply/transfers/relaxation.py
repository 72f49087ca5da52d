"""A lower bound on a hub's cost over a range of cycles and a window of slacks.

Three steps turn the continuous problem into tables, each giving up a known small amount:

- **Cycle.** Every term is replaced by one that is linear in the cycle and never higher, so the least total is at
  one of the two ends of the range.
- **Slack.** Rounding a slack up or down to a grid at random, keeping its mean, raises the expected cost by at most the
  sag of the lateness curve below its chords. So the best grid point, less that sag, bounds every slack in between.
- **The receiver's lateness** is rounded up to a grid, which can only make a connection easier.

The physical wait also holds a covariance between the receiver's lateness and a miss. It is never negative, and is
left out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.search.pairwise import Pairwise
from supply.transfers.grid import grid_for
from supply.transfers.hub import SLIVER, Hub


@dataclass(frozen=True, eq=False)
class Window:
    """What is still worth trying at a hub."""

    multiples: Bools  # routes by multiples, from 0 for outside the pulse
    least_slack: Floats
    most_slack: Floats

    @classmethod
    def whole(cls, hub: Hub, max_multiple: int) -> "Window":
        free = hub.may_leave & ~np.isnan(hub.free_headways)
        return cls(np.column_stack([free, np.tile(hub.may_join[:, None], max_multiple)]), *hub.slack_limits)


class Relaxation:
    """The tables of one hub. `end` is 0 for the shortest cycle of the range and 1 for the longest."""

    def __init__(self, hub: Hub, window: Window, cycles: tuple[float, float], points: int, overruns: int) -> None:
        self.hub, self.cycles = hub, cycles
        steps = np.arange(1, window.multiples.shape[1])[:, None]
        allowed = window.multiples.copy()
        allowed[:, 1:] &= hub.allows(steps * cycles[0], steps * cycles[1]).T
        self.window = replace(window, multiples=allowed)
        self.columns = np.flatnonzero(allowed.any(axis=0))  # the multiples that any route can take
        self.allowed = allowed[:, self.columns]

        # A punctual route has no slack, or just enough for its riders to walk over.
        self.punctual = hub.arrivals.spreads == 0
        spaced = np.where(self.punctual[:, None], np.arange(points) > 0, np.linspace(0, 1, points))
        self.slack = window.least_slack[:, None] + spaced * (window.most_slack - window.least_slack)[:, None]
        self.grid = grid_for(hub.arrivals, hub.walk, self.slack, cycles, overruns)
        self.step = self.grid.step
        self._divisors: set[int] = set()  # whose tables have been used
        self._handled = 0.0

    @property
    def work(self) -> float:
        """Roughly, the array elements handled so far. It is the same whether or not the grid was known."""
        return self._handled + self.grid.work(self._divisors)

    def inverse(self, end: int) -> float:
        return tangent_inverse(self.cycles, end)

    @cached_property
    def vehicles(self) -> Floats:
        """Routes by columns by slacks: no more whole vehicles than any slack and cycle that round to these need."""
        lower = np.maximum(self.slack - self.step[:, None], self.slack[:, :1])
        longest = np.maximum(self.columns, 1)[:, None] * self.cycles[1]
        return np.ceil((self.hub.round_trip[:, None] + lower)[:, None] / longest - SLIVER)

    def _own(self, end: int) -> tuple[Floats, Floats]:
        """Routes by columns by slacks: each route's own cost, and the wait for it of a rider who comes at random."""
        hub, timed = self.hub, (self.columns > 0)[:, None]
        multiple = np.maximum(self.columns, 1)[:, None]
        headway, inverse, slack = multiple * self.cycles[end], self.inverse(end) / multiple, self.slack[:, None]
        vehicles = self.vehicles if hub.whole_vehicles else (hub.round_trip[:, None, None] + slack) * inverse
        wait = timed * (headway / 2 + self.grid.variance[:, None] * inverse)
        rates = (hub.vehicle_cost, hub.headway_cost, hub.slack_cost, hub.untimed_inflow)
        own = sum(r[:, None, None] * amount for r, amount in zip(rates, (vehicles, headway, slack, wait), strict=True))
        own = np.where(timed, own, hub.free_cost(hub.free_headways)[:, None, None])
        own += hub.cycle_cost * self.cycles[end] / len(hub)
        return np.where(self.allowed[:, :, None], own, np.inf), wait + timed * hub.walk

    def separable(self, end: int) -> float:
        """A quick bound, in which a timed transfer takes no time."""
        return float(self._own(end)[0].min(axis=(1, 2), initial=np.inf).sum())

    def coarse(self, end: int) -> Pairwise:
        """States are the columns. Each pair picks its own slacks, and bears its share of the feeder's cost of slack."""
        flows, count = self.hub.flows, len(self.hub)
        own, wait = self._own(end)
        least = own.min(axis=2)
        extra = np.where(self.allowed[:, :, None], own, 0.0) - np.where(self.allowed, least, 0.0)[:, :, None]
        shares = flows / np.maximum(flows.sum(axis=1, keepdims=True), 1e-300)
        directed = np.zeros((count, count, len(self.columns), len(self.columns)))
        by_lead: dict[int, Floats] = {}
        for a, feeder in enumerate(self.columns.tolist()):
            by_divisor: dict[int, Floats] = {}
            for b, receiver in enumerate(self.columns.tolist()):
                if receiver and not feeder:
                    directed[:, :, a, b] = flows * wait[:, b].min(axis=1)
                elif receiver:
                    divisor = int(np.gcd(feeder, receiver))
                    if divisor not in by_lead:
                        by_lead[divisor] = flows[:, :, None] * self.grid.least(divisor, end)
                        self._divisors.add(divisor)
                        self._handled += self.slack.size**2
                    if divisor not in by_divisor:
                        by_divisor[divisor] = (by_lead[divisor] + shares[:, :, None] * extra[:, None, a]).min(axis=2)
                    directed[:, :, a, b] = by_divisor[divisor] + flows * receiver * self.cycles[end] / 2
        return Pairwise.from_directed(least, directed)

    def fine(self, end: int, picks: Ints) -> Pairwise:
        """States are a route's picked columns times the slacks. `picks` is routes by columns, padded with -1."""
        (count, width), points = picks.shape, self.slack.shape[1]
        own, wait = (np.take_along_axis(table, picks[:, :, None], axis=1) for table in self._own(end))
        own[picks < 0] = np.inf
        multiples = np.where(picks < 0, -1, self.columns[picks])
        directed = np.zeros((count, count, width, points, width, points))
        feeder, receiver = self.hub.pairs
        for a, b in np.ndindex(width, width):
            first, second = multiples[feeder, a], multiples[receiver, b]
            divisors = np.where((first < 0) | (second <= 0), -1, np.gcd(first, second) * (first > 0))
            for divisor in np.unique(divisors[divisors >= 0]).tolist():
                i, j = feeder[divisors == divisor], receiver[divisors == divisor]
                half = multiples[j, b, None, None] * self.cycles[end] / 2
                minutes = self.grid.timed(divisor, end, (i, j)) + half if divisor else wait[j, b][:, None]
                self._divisors |= {divisor} - {0}
                directed[i, j, a, :, b] = self.hub.flows[i, j, None, None] * minutes
        self._handled += 3 * directed.size
        size = width * points
        return Pairwise.from_directed(own.reshape(count, size), directed.reshape(count, count, size, size))

    def narrowed(self, picks: Ints, alive: Bools) -> Window:
        """The window that holds the states still `alive` (routes by picks by slacks), and the cells beside them."""
        multiples = np.zeros_like(self.window.multiples)
        routes, slots = np.nonzero(alive.any(axis=2))
        multiples[routes, self.columns[picks[routes, slots]]] = True
        slacks: Any = (alive & (self.columns[picks] > 0)[:, :, None]).any(axis=1)
        slacks |= (self.punctual | ~slacks.any(axis=1))[:, None]
        least = np.where(slacks, self.slack, np.inf).min(axis=1) - self.step
        most = np.where(slacks, self.slack, -np.inf).max(axis=1) + self.step
        return Window(multiples, np.maximum(least, self.slack[:, 0]), np.minimum(most, self.slack[:, -1]))


def tangent_inverse(cycles: tuple[float, float], end: int) -> float:
    """At one end of a range, the line that touches 1 / cycle in the middle and lies below it elsewhere."""
    middle = (cycles[0] + cycles[1]) / 2
    return (2 - cycles[end] / middle) / middle
