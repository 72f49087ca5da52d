"""Lan and Chiou's two ways to group routes. Neither gives a bound."""

from collections.abc import Sequence

import numpy as np

from supply.intercity.pool import Pool, Routes
from supply.search.effort import Effort

MOST_ENUMERATED = 16


def stepwise(pool: Pool, effort: Effort) -> list[Routes]:
    """Take the set that saves the most, and repeat. With too many routes to enumerate, sets are grown from each one."""
    left: Routes = frozenset(pool.free.tolist())
    groups: list[Routes] = []
    sets = pool.subsets(left) if len(left) <= MOST_ENUMERATED else None
    while left and not effort.out_of_time:
        found = (
            [_grown(pool, route, left) for route in sorted(left)] if sets is None else [s for s in sets if s <= left]
        )
        best = max(found, key=pool.saving, default=frozenset())
        if not pool.saving(best):
            break
        groups, left = [*groups, best], left - best
    return groups


def _grown(pool: Pool, route: int, among: Routes) -> Routes:
    own = frozenset([route])
    while pool.saving(larger := max((own | {other} for other in among), key=pool.saving)) > pool.saving(own):
        own = larger
    return own


def genetic(pool: Pool, effort: Effort, seed: int, size: int = 50, generations: int = 400) -> list[Routes]:
    """The paper's simultaneous clustering: a gene for each route names its set. Sets that save nothing run direct."""
    random, count = np.random.default_rng(seed), len(pool.free)
    labels = max(2, count // 3)

    def sets(genes: Sequence[int]) -> list[Routes]:
        members: list[list[int]] = [[] for _ in range(labels + 1)]
        for route, gene in zip(pool.free.tolist(), genes, strict=True):
            members[gene].append(route)
        return [own for own in map(frozenset, members[1:]) if pool.saving(own)]

    people, generation = random.integers(0, labels + 1, (size, count)), 0
    while True:
        fitness = np.array([pool.total(sets(genes)) for genes in people.tolist()])
        best, generation = people[fitness.argmax()], generation + 1
        if effort.spent(generation, generations):
            return sets(best.tolist())
        rivals = random.integers(size, size=(2, 2, size))
        mothers, fathers = people[np.where(fitness[rivals[0]] > fitness[rivals[1]], *rivals)]
        people = np.where(np.arange(count) < random.integers(count + 1, size=(size, 1)), mothers, fathers)
        mutated = random.random(people.shape) < min(0.06, 1 / max(count, 1))
        people = np.where(mutated, random.integers(0, labels + 1, people.shape), people)
        people[0] = best
