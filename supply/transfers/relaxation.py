"""A lower bound on a hub's cost, by relaxing it to a pairwise problem with finitely many states.

**The problem.** Choose a cycle y in [y0, y1] and, for each route i, a multiple m_i and a slack w_i within its domain,
where m_i = 0 leaves the route untimed. In the notation of `supply.transfers.hub`, with H_i = m_i y,

    min   C = c y + sum_i f_i(m_i, w_i, y) + sum_ij Q_ij T_ij(m_i, w_i, m_j, w_j, y)

    f_i = B_i ((R_i + w_i)/H_i + d_i) + a_i H_i + s_i w_i + q_i (H_i/2 + V_i(w_i)/H_i)        if m_i > 0

An untimed route's f_i is a constant: its cost at its best headway, with all the transfers into it. C is not convex in
the slacks, and both they and the cycle are continuous.

**The relaxation** replaces C by a function L <= C whose minimum is at one of finitely many points.

1. *The cycle.* 1/y is replaced by its tangent at the middle of the range, which lies below it. Whole vehicles are
   counted at y1, where they are fewest. `supply.transfers.grid` bounds each T_ij by a function that is linear in y.
   So for any multiples and slacks L is linear in y, and is least at y0 or at y1.
2. *The slacks.* Each term is tabulated on a grid of slacks, less the error of linear interpolation, and L is the
   interpolation of those tables. Equivalently, L is their mean when every slack is rounded at random to a point beside
   it, keeping its mean. A mean is no less than the least value, so L is least at a point of the grid. A punctual route
   needs no grid: its best slack is none, or just enough for its riders to make the connection.

Therefore   min C >= min over the ends y0 and y1 of   min over states x of   sum_i u_i(x_i) + sum_ij p_ij(x_i, x_j),

where a state is a multiple and a point of the grid. `supply.search.pairwise` bounds the inner minimum. The relaxation's
error shrinks with the range of cycles and with the grid's step, which branching and domain reduction narrow.

**Three bounds** trade strength for work:

- `separable_bound` takes every timed transfer to last no time, so that each route is minimised alone.
- `by_multiple` has a state for each multiple, and lets each transfer choose the two slacks that suit it.
- `by_multiple_and_slack` is the problem above, for the multiples that the second bound could not rule out.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.search.pairwise import Pairwise
from supply.transfers.grid import grid_for
from supply.transfers.hub import LIMIT_TOLERANCE, Hub
from supply.transfers.network import CycleRange

PADDING = -1  # fills the rows of a shortlist, as some routes have fewer multiples left than others

_PASSES_OVER_TABLES = 3  # filling, adding and reading them, for the count of work
_TINY = 1e-300  # stands in for a divisor of 0


@dataclass(frozen=True, eq=False)
class Domain:
    """The choices at a hub that have not been ruled out.

    Attributes:
        multiples: Routes by multiples, from 0 for untimed: whether the route may still take it.
        least_slack: The least slack of each route, in minutes.
        most_slack: The most slack of each route, in minutes.
    """

    multiples: Bools
    least_slack: Floats
    most_slack: Floats

    @classmethod
    def full(cls, hub: Hub, max_multiple: int) -> "Domain":
        """Every choice that the hub's limits leave."""
        untimed = hub.may_be_untimed & ~np.isnan(hub.best_untimed_headways)
        timed = np.tile(hub.may_be_timed[:, None], max_multiple)
        return cls(np.column_stack([untimed, timed]), *hub.slack_limits)


class _RouteTables(NamedTuple):
    """What depends on one route alone, by route, column and slack."""

    cost: Floats  # f_i, with an equal share of c y; infinite where the multiple is not allowed
    random_transfer: Floats  # the minutes of a transfer to the route, if it is timed, from one that is not


class Relaxation:
    """The relaxed problems of one hub, over one domain and one range of cycles.

    Tables have a *column* for each multiple that some route can take, and `multiples` gives each column's multiple.
    `allowed` says, by route and column, which the route can take. `slack` is the grid, by route and point. A
    *shortlist* is an array with a row of columns for each route, filled out with `PADDING`. An `end` is 0 for the
    shortest cycle of the range, and 1 for the longest.

    Args:
        hub: The costs and limits.
        domain: The multiples and slacks over which to bound the cost.
        cycles: The range of cycles over which to bound it.
        slack_points: The size of each route's grid of slacks.
        delay_points: The size of the grid of a receiver's departure delay.
    """

    def __init__(self, hub: Hub, domain: Domain, cycles: CycleRange, slack_points: int, delay_points: int) -> None:
        self.hub = hub
        self.cycles = cycles
        timed_multiples = np.arange(1, domain.multiples.shape[1])[:, None]
        allowed = domain.multiples.copy()
        allowed[:, 1:] &= hub.allows_some(timed_multiples * cycles.shortest, timed_multiples * cycles.longest).T
        self.domain = replace(domain, multiples=allowed)
        self.multiples = np.flatnonzero(allowed.any(axis=0))
        self.allowed = allowed[:, self.multiples]

        # A punctual route's first point is its least slack, and all its others are its most.
        self._punctual = hub.arrivals.spreads == 0
        fractions = np.where(self._punctual[:, None], np.arange(slack_points) > 0, np.linspace(0, 1, slack_points))
        self.slack = domain.least_slack[:, None] + fractions * (domain.most_slack - domain.least_slack)[:, None]
        self._grid = grid_for(hub.arrivals, hub.walk, self.slack, cycles, delay_points)
        self._divisors_used: set[int] = set()
        self._elements_handled = 0.0

    @property
    def feasible(self) -> bool:
        """Whether every route has a multiple that it can take."""
        return bool(self.allowed.any(axis=1).all())

    @property
    def work(self) -> float:
        """Roughly the array elements handled so far. It is the same whether or not the grid was cached."""
        return self._elements_handled + self._grid.work(self._divisors_used)

    @cached_property
    def whole_vehicles(self) -> Floats:
        """Routes by columns by slacks: the fewest whole vehicles at any cycle, and any slack that rounds to this."""
        slack_below = np.maximum(self.slack - self._grid.step[:, None], self.slack[:, :1])
        longest_headway = np.maximum(self.multiples, 1)[:, None] * self.cycles.longest
        circulating = (self.hub.round_trip[:, None] + slack_below)[:, None] / longest_headway
        return np.ceil(circulating + self._dwell_vehicles - LIMIT_TOLERANCE)

    @property
    def _dwell_vehicles(self) -> Floats:
        """d, shaped for a table by route, column and slack."""
        return np.reshape(self.hub.dwell_vehicles, (-1, 1, 1))

    def separable_bound(self, end: int) -> float:
        """The bound, at one end of the range of cycles, in which transfers to timed routes take no time."""
        return float(self._route_tables(end).cost.min(axis=(1, 2), initial=np.inf).sum())

    def by_multiple(self, end: int) -> Pairwise:
        """The relaxed problem, at one end of the range of cycles, whose states are the columns.

        A route's term is its f_i at its cheapest slack. What another slack would add to f_i is shared among the
        transfers from the route, and each transfer then takes the slacks that make it and its share cheapest. The
        shares add up to at most 1, so no design can cost less. This is a Lagrangian decomposition, with a copy of each
        slack for each transfer and fixed multipliers.
        """
        weights = self.hub.transfer_weights
        routes = self._route_tables(end)
        least_cost = routes.cost.min(axis=2)
        cost_of_slack = (
            np.where(self.allowed[:, :, None], routes.cost, 0.0) - np.where(self.allowed, least_cost, 0.0)[:, :, None]
        )
        shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), _TINY)

        multiples = self.multiples.tolist()
        timed_columns = [(column, multiple) for column, multiple in enumerate(multiples) if multiple > 0]
        divisors = {math.gcd(first, second) for _, first in timed_columns for _, second in timed_columns}
        # By divisor: the cost of each transfer at each of the feeder's slacks, but for half the receiver's headway.
        transfer_costs = {divisor: weights[:, :, None] * self._grid.least_minutes(divisor, end) for divisor in divisors}
        self._divisors_used |= divisors
        self._elements_handled += len(divisors) * self.slack.size**2

        # Transfers to an untimed route are in its f_i, so its columns stay 0.
        tables = np.zeros((len(self.hub), len(self.hub), len(multiples), len(multiples)))
        for feeder_column, feeder_multiple in enumerate(multiples):
            if feeder_multiple == 0:
                for column, _ in timed_columns:
                    tables[:, :, feeder_column, column] = weights * routes.random_transfer[:, column].min(axis=1)
                continue
            share_of_slack = shares[:, :, None] * cost_of_slack[:, None, feeder_column]
            at_best_slack = {
                divisor: (transfer_costs[divisor] + share_of_slack).min(axis=2)
                for divisor in {math.gcd(feeder_multiple, multiple) for _, multiple in timed_columns}
            }
            for column, multiple in timed_columns:
                half_headway = weights * multiple * self.cycles[end] / 2
                tables[:, :, feeder_column, column] = at_best_slack[math.gcd(feeder_multiple, multiple)] + half_headway
        return Pairwise.from_directed(least_cost, tables)

    def by_multiple_and_slack(self, end: int, shortlist: Ints) -> Pairwise:
        """The relaxed problem, at one end of the range of cycles, with a state for each multiple and slack.

        State number `slot * points + point` is the multiple in that slot of the route's row of the shortlist, with
        the slack at that point of its grid.
        """
        route_count, slots = shortlist.shape
        points = self.slack.shape[1]
        routes = self._route_tables(end)
        cost = np.take_along_axis(routes.cost, shortlist[:, :, None], axis=1)
        cost[shortlist == PADDING] = np.inf
        random_transfer = np.take_along_axis(routes.random_transfer, shortlist[:, :, None], axis=1)
        multiples = np.where(shortlist == PADDING, PADDING, self.multiples[shortlist])

        weights = self.hub.transfer_weights
        feeder, receiver = self.hub.pairs
        tables = np.zeros((route_count, route_count, slots, points, slots, points))
        for feeder_slot, receiver_slot in np.ndindex(slots, slots):
            block = tables[:, :, feeder_slot, :, receiver_slot]  # a view, by feeder, receiver and their two slacks
            feeder_multiple, receiver_multiple = multiples[feeder, feeder_slot], multiples[receiver, receiver_slot]

            from_untimed = (feeder_multiple == 0) & (receiver_multiple > 0)
            if from_untimed.any():
                i, j = feeder[from_untimed], receiver[from_untimed]
                block[i, j] = weights[i, j, None, None] * random_transfer[j, receiver_slot][:, None]

            timed = (feeder_multiple > 0) & (receiver_multiple > 0)
            divisors = np.gcd(feeder_multiple, receiver_multiple)
            for divisor in np.unique(divisors[timed]).tolist():
                chosen = timed & (divisors == divisor)
                i, j = feeder[chosen], receiver[chosen]
                half_headway = receiver_multiple[chosen, None, None] * self.cycles[end] / 2
                block[i, j] = weights[i, j, None, None] * (self._grid.minutes(divisor, end, (i, j)) + half_headway)
                self._divisors_used.add(divisor)
        self._elements_handled += _PASSES_OVER_TABLES * tables.size

        states = slots * points
        return Pairwise.from_directed(
            cost.reshape(route_count, states), tables.reshape(route_count, route_count, states, states)
        )

    def reduced_domain(self, shortlist: Ints, surviving: Bools) -> Domain:
        """The least domain that holds the `surviving` states, which are by route, slot and point.

        A slack between two points may round to either, so the domain reaches one step beyond the surviving points.
        """
        multiples = np.zeros_like(self.domain.multiples)
        routes, slots = np.nonzero(surviving.any(axis=2))
        multiples[routes, self.multiples[shortlist[routes, slots]]] = True

        timed = self.multiples[shortlist] > 0
        kept_points = np.any(surviving & timed[:, :, None], axis=1)
        keeps_all = self._punctual | ~kept_points.any(axis=1)
        kept_points[keeps_all] = True
        least = np.where(kept_points, self.slack, np.inf).min(axis=1) - self._grid.step
        most = np.where(kept_points, self.slack, -np.inf).max(axis=1) + self._grid.step
        return Domain(multiples, np.maximum(least, self.slack[:, 0]), np.minimum(most, self.slack[:, -1]))

    def _route_tables(self, end: int) -> _RouteTables:
        hub = self.hub
        timed = (self.multiples > 0)[:, None]
        multiple = np.maximum(self.multiples, 1)[:, None]
        headway = multiple * self.cycles[end]
        inverse_headway = self.cycles.tangent_inverse(end) / multiple
        slack = self.slack[:, None]
        if hub.whole_vehicles:
            vehicles = self.whole_vehicles
        else:
            vehicles = (hub.round_trip[:, None, None] + slack) * inverse_headway + self._dwell_vehicles
        random_wait = headway / 2 + self._grid.variance[:, None] * inverse_headway
        timed_cost = (
            hub.vehicle_cost[:, None, None] * vehicles
            + hub.headway_cost[:, None, None] * headway
            + hub.slack_cost[:, None, None] * slack
            + hub.external_weights[:, None, None] * random_wait
        )
        cost = np.where(timed, timed_cost, hub.untimed_cost(hub.best_untimed_headways)[:, None, None])
        cost += hub.cycle_cost * self.cycles[end] / len(hub)
        return _RouteTables(np.where(self.allowed[:, :, None], cost, np.inf), random_wait + hub.walk)
