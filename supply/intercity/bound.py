"""A lower bound for large corridors, by column generation. The sets that it meets are good material for designs.

Feeder networks are priced whole. A transfer network is taken apart into its lines, each with a headway of its own. A
trip waits in all at least half the longest headway that it rides. For any prices,
the bound is what the routes pay less the most that lines could profit from them.
"""

import os
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning, linprog

from supply.arrays import Bools, Floats, Ints
from supply.intercity.loading import best_load
from supply.intercity.pool import Pool, Routes
from supply.search.effort import Effort

_SMOOTHING = 0.3  # prices are tried this far back toward the last ones, as raw duals swing
_WORK = 4e8  # nodes, if there is no time limit
_QUICK_NODES, _EXPLORING_NODES, _THOROUGH_NODES = 2000, 100_000, 20_000_000
_DISCOUNTS = (0.3, 0.2, 0.15, 0.1, 0.06, 0.03, 0.015, 0.005, 0.001)

Column = tuple[float, dict[int, float]]  # its cost, and its entry in each row


@dataclass(frozen=True, eq=False)
class _Line:
    cost: float
    branch_costs: Floats
    routes: Ints
    rows: Ints  # of the master, one for each route
    penalties: Floats
    starting: Floats
    spans: Ints
    riders: Floats
    family: int  # for trunks of feeder networks, the first terminal; otherwise -1


class Master:
    """Rows are the routes; and for each leg of each way through hubs, one row to carry it and the next for its wait."""

    def __init__(self, pool: Pool, hubs: bool = True) -> None:
        self.pool, self.rows, self.work = pool, len(pool.direct), 0
        self.columns: list[Column] = [(cost, {route: 1.0}) for route, cost in enumerate(pool.direct.tolist())]
        self.ways: list[tuple[int, float, list[int]]] = []  # through hubs: the route, its penalties and its rows
        self.lines = self._trunks()
        if hubs:
            self._add_hub_lines()
        self.lines.sort(key=lambda line: -len(line.routes))  # the slowest first, so that threads end together

    def _trunks(self) -> list[_Line]:
        c, lines = self.pool.corridor, []
        for first, last in combinations(range(len(c.position)), 2):
            changes = (c.ends[:, 0] > first).astype(int) + (c.ends[:, 1] < last)
            inside = (c.ends[:, 0] >= first) & (c.ends[:, 1] <= last) & (changes <= c.max_transfers)
            routes = np.intersect1d(np.flatnonzero(inside), self.pool.free)
            if len(routes) > 1 and c.ends[routes].min() == first and c.ends[routes].max() == last:
                branches, both = c.per_local_km * c.local[first : last + 1], c.riders[routes].sum(axis=1)
                cost = c.per_freeway_km * (c.position[last] - c.position[first]) + branches[0] + branches[-1]
                penalties = c.transfer_penalty * both * changes[routes]
                lines.append(
                    _Line(
                        cost, branches, routes, routes, penalties, both, c.ends[routes] - first, c.riders[routes], first
                    )
                )
        return lines

    def _add_hub_lines(self) -> None:
        c = self.pool.corridor
        uses: dict[tuple[int, int, float], list[tuple[int, int, float, Floats]]] = {}
        shared = min(c.transfer_wait / c.wait, 1.0)
        for route in self.pool.free.tolist():
            (origin, end), riders = c.ends[route], c.riders[route]
            crossed = np.flatnonzero((c.position[origin] < c.hubs) & (c.hubs < c.position[end])).tolist()
            for near, far in combinations_with_replacement(crossed, 2):
                if 1 + (near != far) > c.max_transfers:
                    continue
                legs = [
                    (
                        town,
                        hub,
                        c.per_freeway_km * abs(c.position[town] - c.hubs[hub]) + c.per_local_km * c.local[town],
                        own[0],
                        own,
                    )
                    for town, hub, own in ((origin, near, riders), (end, far, riders[::-1]))
                ]
                legs += [(-1 - near, far, c.per_freeway_km * (c.hubs[far] - c.hubs[near]), 0.0, riders)] * (near != far)
                rows = list(range(self.rows, self.rows + 2 * len(legs), 2))
                for row, (start, hub, cost, starting, own) in zip(rows, legs, strict=True):
                    uses.setdefault((start, hub, cost), []).append((route, row, (1 - shared) * starting, own))
                self.rows, penalty = self.rows + 2 * len(legs), c.transfer_penalty * riders.sum() * (len(legs) - 1)
                self.ways.append((route, penalty, rows))
                self.columns.append((penalty, {route: 1.0} | dict.fromkeys(rows, -1.0)))
                self.columns.append((shared * c.wait * riders.sum() / 2, {row + 1: 1.0 for row in rows}))
        for (_, _, cost), users in uses.items():
            routes, own_rows, waits, loads = map(np.array, zip(*users, strict=True))
            spans = np.tile([0, 1], (len(users), 1))
            self.lines.append(_Line(cost, np.zeros(2), routes, own_rows, 0 * waits, waits, spans, loads, -1))

    def _duals(self) -> tuple[float, Floats]:
        """The master is degenerate, and prices from the middle of its optimal face mislead far less than a corner's."""
        entries = [(row, index, -entry) for index, (_, own) in enumerate(self.columns) for row, entry in own.items()]
        rows, columns, values = zip(*entries, strict=True)
        matrix: Any = sparse.csc_array((values, (rows, columns)), (self.rows, len(self.columns)))
        costs = np.array([column[0] for column in self.columns])
        needed, central = np.arange(self.rows) < len(self.pool.direct), cast(Any, {"run_crossover": "off"})
        with warnings.catch_warnings():  # scipy warns that it hands the option to HiGHS as it is
            warnings.simplefilter("ignore", OptimizeWarning)
            solved = linprog(costs, matrix, -1.0 * needed, method="highs-ipm", options=central)
        if not solved.success:
            solved = linprog(costs, matrix, -1.0 * needed)
        return solved.fun or 0.0, (-solved.ineqlin.marginals).clip(0)

    def _price(self, prices: Floats, nodes: int) -> float:
        """The bound at these prices. Profitable loads become columns."""
        pool, count = self.pool, len(self.pool.direct)
        paid = np.minimum(prices[:count], pool.direct)
        for route, penalty, rows in self.ways:
            paid[route] = min(paid[route], penalty + prices[rows].sum())
        self.work += 300 * len(self.columns)
        bound, best_from = paid.sum(), np.zeros(len(pool.corridor.position))

        offers = [(paid if line.family >= 0 else prices)[line.rows] for line in self.lines]

        def load(line: _Line, own: Floats) -> tuple[float, Bools, float, float, int]:
            waiting = line.starting + (0.0 if line.family >= 0 else 2 * prices[line.rows + 1] / pool.corridor.wait)
            arrays = line.branch_costs, own - line.penalties, waiting, line.spans, line.riders
            return best_load(pool.corridor, line.cost, *arrays, nodes)

        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads:
            loads = list(threads.map(load, self.lines, offers))
        for line, own, (profit, chosen, headway, ceiling, done) in zip(self.lines, offers, loads, strict=True):
            feeder = line.family >= 0
            self.work, rows = self.work + done, line.rows[chosen].tolist()
            if feeder:
                best_from[line.family] = max(best_from[line.family], ceiling)
                self.columns += [(own[chosen].sum() - profit, dict.fromkeys(rows, 1.0))] * bool(rows)
                pool.saving(frozenset(rows))
            else:
                bound -= ceiling * len(set(line.routes))
                cost = own[chosen].sum() - profit - headway * prices[line.rows[chosen] + 1].sum()
                self.columns += [(cost, dict.fromkeys(rows, 1.0) | {row + 1: -headway for row in rows})] * bool(rows)
        # Each feeder network has a route of its own that starts at its first terminal.
        return float(bound - best_from[pool.corridor.ends[pool.free, 0]].sum())

    def _add_pooled(self, groups: Sequence[Routes]) -> None:
        pool = self.pool
        liked = sorted(pool.saved, key=lambda own: -pool.saved[own] / pool.direct[list(own)].sum())
        for own in (*groups, *liked[: 10 * len(pool.direct)]):
            self.columns.append((pool.direct[list(own)].sum() - pool.saving(own), dict.fromkeys(own, 1.0)))

    def explore(self, effort: Effort, share_of_time: float, groups: Sequence[Routes]) -> None:
        """Rounds of pricing that prove nothing, but fill the pool with sets that fit together."""
        self._add_pooled(groups)
        levels = [np.inf, np.inf]
        while not effort.spent(self.work, _WORK / 2, share_of_time):
            level, prices = self._duals()
            if level > (1 - 3e-4) * levels[-2]:
                return
            levels.append(level)
            self._price(prices, _EXPLORING_NODES)

    def bound(self, effort: Effort, share_of_time: float, groups: Sequence[Routes]) -> float:
        """Quick rounds of pricing bring the master near its optimum. Thorough ones then prove bounds at its prices less
        a discount, which leaves lines less to profit from. The discount shrinks while that succeeds."""
        c = self.pool.corridor
        self._add_pooled(groups)
        buses = c.per_freeway_km * np.ptp(c.position[c.ends], axis=1) + c.per_local_km * c.local[c.ends].sum(axis=1)
        best = float(c.riders.sum(axis=1) @ (buses / c.seats + c.wait * c.step) / 2)  # with every bus full
        centre, discounts = self._duals()[1], list(_DISCOUNTS)
        while discounts and not effort.spent(self.work, _WORK, share_of_time):
            (level, prices), known = self._duals(), len(self.columns)
            centre = _SMOOTHING * centre + (1 - _SMOOTHING) * prices
            best = max(best, self._price(centre, _QUICK_NODES))
            gains = [prices[list(own)] @ list(own.values()) - cost for cost, own in self.columns[known:]]
            if sum(np.clip(gains, 0, None)) > discounts[0] * level / 20 and not effort.spent(
                self.work, 0.8 * _WORK, 0.8 * share_of_time
            ):
                continue
            while discounts and not effort.spent(self.work, _WORK, share_of_time):
                goal = (1 - discounts[0]) * level
                best = max(best, self._price((1 - discounts[0]) * prices, _THOROUGH_NODES) if goal > best else 0.0)
                if best < goal - discounts[0] * level / 10:
                    break
                discounts.pop(0)
            if level - best < 1e-3 * level:
                break
        return best
