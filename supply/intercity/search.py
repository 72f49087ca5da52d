"""Which routes share buses: the disjoint sets of routes whose networks save the most on direct service.

With few routes, every subset is costed and the set-packing problem is solved exactly. With more, the stages are:

1. Stepwise clustering, and then simulated annealing.
2. Large neighbourhood search, which solves the union of some nearby groups exactly, again and again.
3. Column generation, which gives a lower bound and meets more sets.
4. Set packing over all the sets that have been met, and large neighbourhood search once more.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from supply.intercity.annealing import DRAWS_PER_MOVE, anneal
from supply.intercity.bound import explore_feeders, lower_bound
from supply.intercity.heuristics import MOST_ENUMERATED, stepwise
from supply.intercity.pool import Pool, RouteSet
from supply.search.effort import Effort

# The share of a time limit by which each stage ends
_ANNEALED_BY = 0.15
_IMPROVED_BY = 0.2
_EXPLORED_BY = 0.3
_REPACKED_BY = 0.4
_BOUNDED_BY = 0.9
_PACKING_SHARE = 0.05  # what one integer programme may take
_SHORTLIST = 1500  # sets in one integer programme

# Annealing
_TEMPERATURES = np.geomspace(0.03, 0.003, 100)  # as shares of a route's mean direct cost
_MOVES_PER_ROUTE = 60  # at each temperature
_QUICK_MOVES_PER_ROUTE = 3

# Large neighbourhood search
_UNION_ROUTES = 10  # that are solved exactly together
_UNIONS_PER_ROUTE = 3
_DISTANCE_NOISE = 3  # terminals, on average; it varies which groups count as near
_LEAST_GAIN = 1e-6  # money a day; any less is rounding


@dataclass(frozen=True)
class SearchResult:
    groups: list[RouteSet]  # any other route runs direct
    bound: float | None  # on the cost a day of any design


def search(pool: Pool, effort: Effort, seed: int | None) -> SearchResult:
    """The best groups found. A quick search of a large corridor ends after annealing, with no bound."""
    if len(pool.free_routes) <= MOST_ENUMERATED:
        packing = pool.pack(pool.saving_subsets(pool.free_routes), time_limit_s=effort.time_limit_s)
        return SearchResult(packing.groups, float(pool.direct_costs.sum() - packing.most_saving))
    random = np.random.default_rng(seed)
    groups = _anneal(pool, stepwise(pool, effort), random, effort)
    if effort.quick:
        return SearchResult(groups, None)
    groups = _solve_unions(pool, groups, random, effort, _IMPROVED_BY)
    if len(pool.corridor.hubs_km):  # the bound's duals are then too low to pick out good feeder networks
        explore_feeders(pool, groups, effort, _EXPLORED_BY)
        groups = _repack(pool, groups, random, effort, _REPACKED_BY)
    bound = lower_bound(pool, groups, effort, _BOUNDED_BY)
    return SearchResult(_repack(pool, groups, random, effort, share_of_time=1.0), bound)


def _past(effort: Effort, share_of_time: float) -> bool:
    """Whether this share of the time limit has passed; never, if there is none."""
    return effort.spent(work=0, allowance=np.inf, share_of_time=share_of_time)


def _repack(
    pool: Pool, groups: list[RouteSet], random: np.random.Generator, effort: Effort, share_of_time: float
) -> list[RouteSet]:
    """The best choice among all the sets that have been met, improved by unions."""
    if effort.out_of_time:
        return groups
    time_limit_s = None if effort.time_limit_s is None else _PACKING_SHARE * effort.time_limit_s
    sets = [routes for routes, saving in pool.savings.items() if saving > 0]
    packed = pool.pack(sets, shortlist=_SHORTLIST, time_limit_s=time_limit_s).groups
    return _solve_unions(pool, max(groups, packed, key=pool.total_saving), random, effort, share_of_time)


def _anneal(pool: Pool, start: Sequence[RouteSet], random: np.random.Generator, effort: Effort) -> list[RouteSet]:
    """The best groups of one cooling. Those at the end of each temperature join the pool."""
    free = pool.free_routes
    labels = np.arange(len(free))
    for routes in start:
        labels[np.isin(free, list(routes))] = np.searchsorted(free, min(routes))
    moves = len(free) * (_QUICK_MOVES_PER_ROUTE if effort.quick else _MOVES_PER_ROUTE)
    best = list(start)
    for temperature in pool.direct_costs[free].mean() * _TEMPERATURES:
        if _past(effort, _ANNEALED_BY):
            break
        anneal(pool.corridor, free, pool.direct_costs, labels, temperature, random.random((moves, DRAWS_PER_MOVE)))
        sets = [frozenset(free[labels == label].tolist()) for label in np.unique(labels)]
        groups = [routes for routes in sets if pool.saving(routes)]
        best = max(best, groups, key=pool.total_saving)
    return best


def _solve_unions(
    pool: Pool, groups: list[RouteSet], random: np.random.Generator, effort: Effort, share_of_time: float
) -> list[RouteSet]:
    """Again and again, replace some groups that lie near each other by the best grouping of their routes."""
    for _ in range(_UNIONS_PER_ROUTE * len(pool.free_routes)):
        if _past(effort, share_of_time):
            break
        union = _nearby_union(pool, groups, random)
        regrouped = _best_grouping(pool, union)
        replaced = [routes for routes in groups if routes <= union]
        if pool.total_saving(regrouped) > pool.total_saving(replaced) + _LEAST_GAIN:
            groups = [routes for routes in groups if not routes <= union] + regrouped
    return groups


def _nearby_union(pool: Pool, groups: list[RouteSet], random: np.random.Generator) -> RouteSet:
    """The routes of the groups, and direct routes, whose outermost terminals are nearest to those of a random one."""
    direct_routes = set(pool.free_routes.tolist()).difference(*groups)
    parts = [*groups, *(frozenset([route]) for route in direct_routes)]
    terminals = [pool.corridor.ends[list(routes)] for routes in parts]
    spans = np.array([[ends.min(), ends.max()] for ends in terminals])
    centre = spans[random.integers(len(parts))]
    distances = np.abs(spans - centre).sum(axis=1) + random.exponential(_DISTANCE_NOISE, len(parts))
    union: RouteSet = frozenset()
    for part in np.argsort(distances):
        if len(union) + len(parts[part]) <= _UNION_ROUTES:
            union |= parts[part]
    return union


def _best_grouping(pool: Pool, routes: RouteSet) -> list[RouteSet]:
    """By dynamic programming over subsets, which for so few routes is quicker than an integer programme."""
    sets = pool.saving_subsets(routes)

    @cache
    def best(remaining: RouteSet) -> tuple[float, list[RouteSet]]:
        """The greatest saving, and its groups. The lowest route either runs direct or is in one of the sets."""
        if len(remaining) < 2:
            return 0.0, []
        lowest = min(remaining)
        best_saving, best_groups = best(remaining - {lowest})
        for group in sets:
            if lowest in group and group <= remaining:
                other_saving, other_groups = best(remaining - group)
                if pool.savings[group] + other_saving > best_saving:
                    best_saving, best_groups = pool.savings[group] + other_saving, [group, *other_groups]
        return best_saving, best_groups

    _, groups = best(routes)
    return groups
