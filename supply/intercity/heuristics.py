"""Lan and Chiou's (1999) two ways to group routes. Neither gives a bound.

Both seek disjoint sets of routes with the greatest sum of savings on direct service. Stepwise clustering is greedy.
Simultaneous clustering is a genetic algorithm, with selection by tournament, one-point crossover and elitism.
"""

from collections.abc import Sequence

import numpy as np

from supply.intercity.pool import Pool, RouteSet
from supply.search.effort import Effort

MOST_ENUMERATED = 16  # routes whose subsets are all costed; each one more doubles the time

_POPULATION = 50
_GENERATIONS = 400  # if there is no time limit
_ROUTES_PER_GROUP = 3  # on average, which sets the number of labels that a gene can take
_HIGHEST_MUTATION_RATE = 0.06  # the paper's; with many routes, one gene of each chromosome is enough


def stepwise(pool: Pool, effort: Effort) -> list[RouteSet]:
    """Take the set that saves the most, and repeat. With too many routes to enumerate, sets are grown from each one."""
    remaining: RouteSet = frozenset(pool.free_routes.tolist())
    all_sets = pool.saving_subsets(remaining) if len(remaining) <= MOST_ENUMERATED else None
    groups = []
    while remaining and not effort.out_of_time:
        if all_sets is None:
            candidates = [_grow_set(pool, route, remaining) for route in sorted(remaining)]
        else:
            candidates = [routes for routes in all_sets if routes <= remaining]
        best = max(candidates, key=pool.saving, default=frozenset())
        if not pool.saving(best):
            break
        groups.append(best)
        remaining = remaining - best
    return groups


def _grow_set(pool: Pool, first_route: int, available: RouteSet) -> RouteSet:
    """From one route, add the route that raises the saving most, for as long as any does."""
    routes = frozenset([first_route])
    while True:
        larger = max((routes | {other} for other in available), key=pool.saving)
        if not pool.saving(larger) > pool.saving(routes):
            return routes
        routes = larger


def genetic(pool: Pool, effort: Effort, seed: int | None) -> list[RouteSet]:
    """A chromosome has a gene for each route, which labels its set. Label 0, or a set that saves nothing, is direct."""
    random = np.random.default_rng(seed)
    gene_count = len(pool.free_routes)
    label_count = 1 + max(2, gene_count // _ROUTES_PER_GROUP)
    mutation_rate = min(_HIGHEST_MUTATION_RATE, 1 / max(gene_count, 1))

    def decode(chromosome: Sequence[int]) -> list[RouteSet]:
        members: list[list[int]] = [[] for _ in range(label_count)]
        for route, label in zip(pool.free_routes.tolist(), chromosome, strict=True):
            members[label].append(route)
        return [routes for routes in map(frozenset, members[1:]) if pool.saving(routes)]

    population = random.integers(0, label_count, (_POPULATION, gene_count))
    generation = 1
    while True:
        fitness = np.array([pool.total_saving(decode(chromosome)) for chromosome in population.tolist()])
        fittest = population[fitness.argmax()]
        if effort.spent(generation, _GENERATIONS):
            return decode(fittest.tolist())
        # Each of a child's two parents is the fitter of two contestants.
        first, second = random.integers(_POPULATION, size=(2, 2, _POPULATION))
        mothers, fathers = population[np.where(fitness[first] > fitness[second], first, second)]
        crossover_points = random.integers(gene_count + 1, size=(_POPULATION, 1))
        children = np.where(np.arange(gene_count) < crossover_points, mothers, fathers)
        is_mutated = random.random(children.shape) < mutation_rate
        population = np.where(is_mutated, random.integers(0, label_count, children.shape), children)
        population[0] = fittest
        generation += 1
