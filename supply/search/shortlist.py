"""Exact search over one term for each route plus one table for each pair, when the routes have many options.

Tables are built only for a shortlist of each route's cheapest options. One more state stands for all the rest, at
the least own cost among them and no pair cost, which can only understate them. Message passing then strikes options
out and the shortlists refill, until nothing is left off them and the survivors can be enumerated.
"""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from supply.arrays import Floats, Ints
from supply.search.effort import Effort
from supply.search.pairwise import Pairwise

Table = Callable[[int, int, Ints, Ints], Floats]  # of two routes and some options of each; never negative

_MOST_STATES = 4000  # of all routes together
_FIRST_LENGTH = 16


class Judge(Protocol):
    """Keeps the best design so far."""

    @property
    def cutoff(self) -> float:
        """Only designs that might cost less than this are of interest."""

    def consider(self, options: Ints, floors: Floats) -> None:
        """Look at designs, a row each, whose true costs are no less than `floors`."""


class Shortlists:
    """One search. `pairs` lists, each once, the pairs of routes that have a table."""

    def __init__(self, own: Sequence[Floats], pairs: Sequence[tuple[int, int]], table: Table, judge: Judge) -> None:
        self.own, self.pairs, self.table, self.judge = own, pairs, table, judge
        self.alive = [np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()] for costs in own]
        self.bound = float(sum(costs.min(initial=np.inf) for costs in own))
        self.length, self.work, self.settled = _FIRST_LENGTH, 0.0, False
        self._known: tuple[list[Ints], Floats] | None = None

    @property
    def open(self) -> bool:
        """Whether another step could raise the bound or find a better design."""
        return not self.settled and self.bound < self.judge.cutoff

    def step(self, effort: Effort, allowance: float) -> None:
        """One round of tables and striking out; or the enumeration, once everything is on the shortlists."""
        least = sum(costs[alive[0]] for costs, alive in zip(self.own, self.alive, strict=True))
        self._keep([least + c[alive] - c[alive[0]] for c, alive in zip(self.own, self.alive, strict=True)])
        if not self.open:
            return
        listed = [alive[: self.length] for alive in self.alive]
        problem = self._problem(listed)
        floors = problem.floors(self.judge.cutoff, sweeps=30)
        self.work += problem.pairs.size
        self.bound = max(self.bound, min(float(floors.min(axis=1).max()), self.judge.cutoff))
        real = Pairwise(np.where(np.arange(floors.shape[1]) < floors.shape[1] - 1, problem.own, np.inf), problem.pairs)
        states = real.descend(floors[:, :-1].argmin(axis=1))
        self.judge.consider(self._options(listed, states[None]), np.array([real.cost(states)]))

        before, complete = sum(map(len, self.alive)), all(len(alive) <= self.length for alive in self.alive)
        each = zip(self.own, self.alive, listed, floors, strict=True)
        self._keep(
            [
                np.append(row[: len(top)], row[-1] + c[alive[len(top) :]] - c[alive[len(top) :][:1]])
                for c, alive, top, row in each
            ]
        )
        if not self.open or sum(map(len, self.alive)) < 0.7 * before:
            return
        if complete:
            self._enumerate(effort, allowance)
        elif (2 * self.length + 1) * len(self.own) <= _MOST_STATES:
            self.length *= 2
        else:
            self.settled = True

    def _keep(self, floors: list[Floats]) -> None:
        self.alive = [alive[own < self.judge.cutoff] for alive, own in zip(self.alive, floors, strict=True)]
        if not all(map(len, self.alive)):
            self.bound, self.settled = max(self.bound, self.judge.cutoff), True

    def _problem(self, listed: list[Ints]) -> Pairwise:
        count, size = len(listed), max(map(len, listed)) + 1
        own, pairs = np.full((count, size), np.inf), np.zeros((count, count, size, size))
        for route, (top, alive) in enumerate(zip(listed, self.alive, strict=True)):
            own[route, : len(top)] = self.own[route][top]
            own[route, -1] = self.own[route][alive[len(top)]] if len(alive) > len(top) else np.inf
        # A shortlist only loses options and gains others at its end, so entries of the last round come first.
        earlier, known = self._known or ([top[:0] for top in listed], pairs)
        kept = [np.flatnonzero(np.isin(old, top)) for old, top in zip(earlier, listed, strict=True)]
        for i, j in self.pairs:
            block, rows, columns = pairs[i, j, : len(listed[i]), : len(listed[j])], len(kept[i]), len(kept[j])
            block[:rows, :columns] = known[i, j][np.ix_(kept[i], kept[j])]
            for new_rows, new_columns in ((slice(rows, None), slice(None)), (slice(rows), slice(columns, None))):
                if block[new_rows, new_columns].size:
                    block[new_rows, new_columns] = self.table(i, j, listed[i][new_rows], listed[j][new_columns])
            pairs[j, i] = pairs[i, j].T
        self._known = listed, pairs
        return Pairwise(own, pairs)

    @staticmethod
    def _options(listed: list[Ints], states: Ints) -> Ints:
        return np.column_stack([top[column] for top, column in zip(listed, states.T, strict=True)])

    def _enumerate(self, effort: Effort, allowance: float) -> None:
        self.settled = True
        for states, costs in self._problem(self.alive).below(lambda: self.judge.cutoff):
            self.work += 1e5 + 20 * states.size
            if len(states):
                self.judge.consider(self._options(self.alive, states), costs)
            if effort.spent(self.work, allowance):
                return
        self.bound = max(self.bound, self.judge.cutoff)


def settle(searches: Sequence[Shortlists], effort: Effort, allowance: float) -> float:
    """Work on whichever search has the lowest bound, until all are closed or the effort is spent. Returns that bound.

    `allowance` is the work, roughly in table entries, that may be done if there is no time limit.
    """
    while active := [search for search in searches if search.open]:
        done = sum(search.work for search in searches)
        lowest = min(active, key=lambda search: search.bound)
        if math.isfinite(lowest.judge.cutoff) and effort.spent(done, allowance):
            break
        lowest.step(effort, allowance - done + lowest.work)
    return min((search.bound for search in searches), default=math.inf)
