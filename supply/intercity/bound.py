"""A lower bound on a large corridor's cost, by column generation with a Lagrangian bound.

`relaxation` states a linear programme whose optimum is at most the cost of any design:

    min c . x    subject to    A x >= b,    x >= 0,    where b is 1 on each route's cover row and 0 on the others

It has a column for every load of every line, which are too many to list. The restricted master problem has only those
found so far, and its duals u >= 0 make the prices at which `pricing` seeks each line's most profitable load. The
master's optimum is no bound. But for any u >= 0, and any x that stands for a design,

    c . x  >=  b . u + sum over columns of (reduced cost at u) * x
           >=  sum of u over the routes - sum over lines of (the most copies of the line) * (the most profit of a load)

The second step needs the columns that are not priced to have no negative reduced cost. For the longest headways, the
master's duals ensure that, and so do their averages and fractions. For direct routes and itineraries, each route's dual
is lowered until it holds. A design has at most one copy of a hub line for each route that could ride it, and at most
one feeder network that starts at a terminal for each route that does. A search for a load that is cut short still
bounds its profit, so the result is valid whenever it is stopped.

The sets of routes that pricing meets join the pool, where they are good material for designs.
"""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning, linprog

from supply.arrays import Floats
from supply.compiling import thread_count
from supply.intercity.corridor import LOW, Corridor
from supply.intercity.pool import Pool, RouteSet
from supply.intercity.relaxation import Column, FeederTrunk, relax
from supply.search.effort import Effort

# Work is counted in nodes of branch and bound.
_WORK_ALLOWED = 4e8  # if there is no time limit
_WORK_PER_COLUMN = 300  # of one solution of the master
_QUICK_NODES = 2000  # for each line and headway, in a round of pricing that seeks columns
_EXPLORING_NODES = 100_000  # in one that seeks sets for designs
_THOROUGH_NODES = 20_000_000  # in one that proves a bound

_POOLED_SETS_PER_ROUTE = 10  # the master starts with this many of the pool's best sets
_SMOOTHING = 0.3  # duals swing from round to round, so pricing keeps this share of those that it last used
_STALLED = 3e-4  # exploring ends once two rounds lower the master's objective by less than this share
_CLOSE_ENOUGH = 1e-3  # bounding ends once the bound is within this share of the master's objective

# Duals that are lowered by a discount leave lines less to profit from, which makes thorough pricing quick. If no line
# profits at all, the bound is the master's objective less the discount. These are tried in turn.
_DISCOUNTS = (0.3, 0.2, 0.15, 0.1, 0.06, 0.03, 0.015, 0.005, 0.001)
_NEAR_OPTIMAL = 1 / 20  # of the discount: thorough pricing waits until quick pricing finds less profit than this
_SHORTFALL_ALLOWED = 1 / 10  # of the discount: by how much a bound may miss its goal, and the next still be tried
_QUICK_SHARE = 0.8  # of the work or the time, after which thorough pricing waits no longer


def explore_feeders(pool: Pool, groups: Sequence[RouteSet], effort: Effort, share_of_time: float) -> None:
    """Fill the pool with feeder networks that fit together, by column generation without hubs. It proves nothing."""
    master = _Master(pool, groups, with_hubs=False)
    objectives = [np.inf, np.inf]  # so that the first two rounds count as progress
    while not effort.spent(master.work, _WORK_ALLOWED / 2, share_of_time):
        objective, duals = master.solve()
        if objective > (1 - _STALLED) * objectives[-2]:
            return
        objectives.append(objective)
        master.price(duals, _EXPLORING_NODES)


def lower_bound(pool: Pool, groups: Sequence[RouteSet], effort: Effort, share_of_time: float) -> float:
    """A bound on the cost a day of any design. `groups` are those of the best design so far.

    Quick rounds of pricing bring the master near its optimum. Thorough ones then prove bounds at discounted duals, and
    the discount shrinks for as long as that succeeds. When it fails, the quick rounds go on.
    """
    master = _Master(pool, groups, with_hubs=True)

    def spent(share: float = 1.0) -> bool:
        return effort.spent(master.work, share * _WORK_ALLOWED, share * share_of_time)

    bound = _full_bus_bound(pool.corridor)
    _, smoothed_duals = master.solve()
    discounts = list(_DISCOUNTS)
    while discounts and not spent():
        objective, duals = master.solve()
        smoothed_duals = _SMOOTHING * smoothed_duals + (1 - _SMOOTHING) * duals
        first_new_column = len(master.columns)
        bound = max(bound, master.price(smoothed_duals, _QUICK_NODES))
        profit_found = sum(max(-column.reduced_cost(duals), 0.0) for column in master.columns[first_new_column:])
        if profit_found > _NEAR_OPTIMAL * discounts[0] * objective and not spent(_QUICK_SHARE):
            continue

        while discounts and not spent():
            discount = discounts[0]
            goal = (1 - discount) * objective
            if goal > bound:
                bound = max(bound, master.price((1 - discount) * duals, _THOROUGH_NODES))
            if bound < goal - _SHORTFALL_ALLOWED * discount * objective:
                break
            discounts.pop(0)
        if objective - bound < _CLOSE_ENOUGH * objective:
            break
    return bound


def _full_bus_bound(corridor: Corridor) -> float:
    """The cost if every bus were full in both directions, and riders waited half of the shortest headway."""
    freeway_km = np.ptp(corridor.position_km[corridor.ends], axis=1)
    local_km = corridor.local_km[corridor.ends].sum(axis=1)
    bus_rates = corridor.freeway_km_cost * freeway_km + corridor.local_km_cost * local_km
    per_round_trip = bus_rates / corridor.capacity + corridor.wait_value * corridor.step_h
    return float(corridor.riders.sum(axis=1) @ per_round_trip / 2)


class _Master:
    """The restricted master problem. It starts with the given groups, and the pool's sets that save the most."""

    def __init__(self, pool: Pool, groups: Sequence[RouteSet], *, with_hubs: bool) -> None:
        self.pool = pool
        self.relaxation = relax(pool.corridor, pool.direct_costs, pool.free_routes, with_hubs=with_hubs)
        self.route_count = len(pool.direct_costs)
        self.columns = list(self.relaxation.columns)
        self.work = 0
        by_share_saved = sorted(pool.savings, key=lambda routes: -pool.savings[routes] / pool.direct_cost(routes))
        for routes in (*groups, *by_share_saved[: _POOLED_SETS_PER_ROUTE * self.route_count]):
            self.columns.append(Column(pool.direct_cost(routes) - pool.saving(routes), dict.fromkeys(routes, 1.0)))

    def solve(self) -> tuple[float, Floats]:
        """The master's objective, and its duals by row.

        The master is degenerate, and duals from the middle of its optimal face mislead far less than a vertex's. So it
        is solved by an interior-point method with no crossover.
        """
        row_count = self.relaxation.row_count
        entries = [
            (row, number, entry) for number, column in enumerate(self.columns) for row, entry in column.entries.items()
        ]
        rows, columns, values = zip(*entries, strict=True)
        matrix: Any = sparse.csc_array((values, (rows, columns)), (row_count, len(self.columns)))
        costs = np.array([column.cost for column in self.columns])
        required = (np.arange(row_count) < self.route_count).astype(float)
        no_crossover: Any = {"run_crossover": "off"}
        with warnings.catch_warnings():  # scipy warns that it hands the option to HiGHS as it is
            warnings.simplefilter("ignore", OptimizeWarning)
            solution = linprog(costs, A_ub=-matrix, b_ub=-required, method="highs-ipm", options=no_crossover)
        if not solution.success:
            solution = linprog(costs, A_ub=-matrix, b_ub=-required)
        return solution.fun or 0.0, (-solution.ineqlin.marginals).clip(0)

    def price(self, duals: Floats, most_nodes: int) -> float:
        """Add each line's most profitable load as a column, and give the Lagrangian bound at these duals."""
        corridor, lines = self.pool.corridor, self.relaxation.lines
        duals = self._with_routes_capped(duals)
        with ThreadPoolExecutor(thread_count()) as threads:
            loads = list(threads.map(lambda line: line.best_load(corridor, duals, most_nodes), lines))
        self.work += _WORK_PER_COLUMN * len(self.columns) + sum(load.nodes for load in loads)

        bound = duals[: self.route_count].sum()
        feeder_profit = np.zeros(len(corridor.position_km))  # the most of any trunk, by its first terminal
        for line, load in zip(lines, loads, strict=True):
            if load.is_carried.any():
                self.columns.append(line.column(duals, load))
            if isinstance(line, FeederTrunk):
                feeder_profit[line.first_terminal] = max(feeder_profit[line.first_terminal], load.profit_bound)
                self.pool.saving(frozenset(line.routes[load.is_carried].tolist()))  # so that the pool has the set
            else:
                bound -= load.profit_bound * len(set(line.routes))
        return float(bound - feeder_profit[corridor.ends[self.pool.free_routes, LOW]].sum())

    def _with_routes_capped(self, duals: Floats) -> Floats:
        """The duals, with each route's lowered to what its direct service or its cheapest itinerary costs."""
        capped = duals.copy()
        capped[: self.route_count] = np.minimum(duals[: self.route_count], self.pool.direct_costs)
        for itinerary in self.relaxation.itineraries:
            cost = itinerary.penalties + duals[itinerary.carry_rows].sum()
            capped[itinerary.route] = min(capped[itinerary.route], cost)
        return capped
