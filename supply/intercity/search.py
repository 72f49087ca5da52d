"""Which routes share buses: an exact search, or for large corridors a local one with a bound."""

from collections.abc import Sequence

import numpy as np

from supply.intercity.annealing import anneal
from supply.intercity.bound import Master
from supply.intercity.heuristics import MOST_ENUMERATED, stepwise
from supply.intercity.pool import Pool, Routes
from supply.search.effort import Effort

_UNION = 10  # routes that are solved exactly together


def search(pool: Pool, effort: Effort, seed: int) -> tuple[list[Routes], float | None]:
    """Groups, and a bound on the total cost."""
    if len(pool.free) <= MOST_ENUMERATED:
        groups, most = pool.pack(pool.subsets(pool.free), seconds=effort.time_limit_s)
        return groups, float(pool.direct.sum() - most)
    random, groups = np.random.default_rng(seed), stepwise(pool, effort)
    groups = _annealed(pool, groups, random, effort)
    if effort.quick:
        return groups, None
    groups = _solve_unions(pool, groups, random, effort, 0.2)
    if len(pool.corridor.hubs):  # the bound's prices are then too low to pick out good feeder networks
        Master(pool, hubs=False).explore(effort, 0.3, groups)
        groups = _repacked(pool, groups, random, effort, 0.4)
    bound = Master(pool).bound(effort, 0.9, groups)
    return _repacked(pool, groups, random, effort, 1.0), bound


def _repacked(
    pool: Pool, groups: list[Routes], random: np.random.Generator, effort: Effort, share_of_time: float
) -> list[Routes]:
    """The best choice among all the sets that have been met, improved by unions."""
    if effort.out_of_time:
        return groups
    seconds = effort.time_limit_s and 0.05 * effort.time_limit_s
    packed = pool.pack([own for own, saving in pool.saved.items() if saving > 0], 1500, seconds)[0]
    return _solve_unions(pool, max(groups, packed, key=pool.total), random, effort, share_of_time)


def _annealed(pool: Pool, start: Sequence[Routes], random: np.random.Generator, effort: Effort) -> list[Routes]:
    """One cooling. The sets that it passes through join the pool."""
    free, best = pool.free, list(start)
    labels = np.arange(len(free))
    for own in start:
        labels[np.isin(free, list(own))] = np.searchsorted(free, min(own))
    for heat in pool.direct[free].mean() * np.geomspace(0.03, 0.003, 100):
        if effort.spent(0, 1, 0.15):
            break
        anneal(
            pool.corridor, free, pool.direct, labels, heat, random.random(((3 if effort.quick else 60) * len(free), 4))
        )
        sets = [frozenset(free[labels == label].tolist()) for label in np.unique(labels)]
        best = max(best, list(filter(pool.saving, sets)), key=pool.total)
    return best


def _solve_unions(
    pool: Pool, groups: list[Routes], random: np.random.Generator, effort: Effort, share_of_time: float
) -> list[Routes]:
    """Again and again, solve exactly the union of some groups that lie near each other."""
    ends = pool.corridor.ends
    for _ in range(3 * len(pool.free)):
        if effort.spent(0, 1, share_of_time):
            break
        every = [*groups, *(frozenset([route]) for route in set(pool.free.tolist()).difference(*groups))]
        spans = np.array([[ends[list(own)].min(), ends[list(own)].max()] for own in every])
        apart = np.abs(spans - spans[random.integers(len(every))]).sum(axis=1) + random.exponential(3, len(every))
        union: Routes = frozenset()
        for index in np.argsort(apart):
            union |= every[index] if len(union | every[index]) <= _UNION else frozenset()
        inside, best = [own for own in groups if own <= union], _best_split(pool, union)
        if pool.total(best) > pool.total(inside) + 1e-6:
            groups = [*(own for own in groups if not own <= union), *best]
    return groups


def _best_split(pool: Pool, union: Routes) -> list[Routes]:
    """By recursion on the lowest route, which for so few is quicker than an integer programme."""
    sets, known = pool.subsets(union), {}

    def best(left: Routes) -> tuple[float, list[Routes]]:
        if len(left) > 1 and left not in known:
            lowest = min(left)
            rests = [(own, best(left - own)) for own in sets if lowest in own and own <= left]
            options = [(pool.saved[own] + rest[0], [own, *rest[1]]) for own, rest in rests]
            known[left] = max([best(left - {lowest}), *options], key=lambda option: option[0])
        return known.get(left, (0.0, []))

    return best(union)[1]
