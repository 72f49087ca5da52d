"""Exact minimisation of a pairwise cost whose routes have too many options to tabulate every pair.

    min over x of   sum_i u_i(x_i) + sum_{i<j} p_ij(x_i, x_j),      with every p_ij >= 0

The method is state-space relaxation with variable fixing. Tables are built only for a shortlist of each route's
cheapest options. One aggregate state stands for all its other options, with the least u among them and with p = 0.
That can only understate them, so the bounds of `supply.search.pairwise` on the small problem hold for the whole one.

An option whose bound reaches the cutoff is eliminated, and the shortlists refill. When elimination stalls they
double in length. Once they hold every option that is left, the solutions below the cutoff are enumerated.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from supply.arrays import Floats, Ints
from supply.search.effort import Effort
from supply.search.pairwise import Pairwise, overall_bound

# p_ij, from the routes i and j and some options of each. It has a row for each of i's, and is never negative.
Table = Callable[[int, int, Ints, Ints], Floats]

_MOST_STATES = 4000  # of all routes together; the tables have the square of this many entries
_FIRST_LENGTH = 16
_SWEEPS = 30  # of message passing; more than usual, as they are cheap beside building the tables
_STALLED_SHARE = 0.7  # elimination has stalled when a round leaves at least this share of the options
# The work of enumerating, counted in table entries that take as long.
_WORK_PER_BATCH = 1e5
_WORK_PER_STATE = 20


class Incumbent(Protocol):
    """Keeps the best design found so far."""

    @property
    def cutoff(self) -> float:
        """Only designs that might cost less than this are of interest."""

    def consider(self, options: Ints, lower_bounds: Floats, /) -> None:
        """Look at designs, a row of options each, whose true costs are no less than `lower_bounds`."""


class _Tables(NamedTuple):
    """The tables of one round, and the options for which they were built."""

    shortlists: list[Ints]
    pairwise: Floats


class Shortlists:
    """One search, which advances by `step`.

    Its `bound` is a lower bound on every design, and its `work` counts the table entries handled so far.

    Args:
        unary: For each route, u by option; infinite where an option is not allowed.
        pairs: The pairs of routes that have a table, each once.
        table: Builds part of a pair's table.
        incumbent: Is shown the designs that are found, and gives the cutoff.
    """

    def __init__(
        self, unary: Sequence[Floats], pairs: Sequence[tuple[int, int]], table: Table, incumbent: Incumbent
    ) -> None:
        self.unary = unary
        self.pairs = pairs
        self.table = table
        self.incumbent = incumbent
        self.bound = float(sum(costs.min(initial=np.inf) for costs in unary))
        self.work = 0.0
        # For each route, the options that are not yet eliminated, cheapest first.
        self._candidates = [np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()] for costs in unary]
        self._length = _FIRST_LENGTH
        self._finished = False
        self._last_tables: _Tables | None = None

    @property
    def open(self) -> bool:
        """Whether another step could raise the bound or find a better design."""
        return not self._finished and self.bound < self.incumbent.cutoff

    def step(self, effort: Effort, allowance: float) -> None:
        """Run one round of tables and elimination, and enumerate if that stalls with every option on a shortlist.

        An enumeration stops when `effort` is spent, with `allowance` as the limit on this search's `work`.
        """
        self._eliminate(self._unary_bounds())
        if not self.open:
            return
        shortlists = [candidates[: self._length] for candidates in self._candidates]
        relaxed = self._relaxed_problem(shortlists)
        state_bounds = relaxed.state_bounds(self.incumbent.cutoff, _SWEEPS)
        self.work += relaxed.pairwise.size
        self.bound = max(self.bound, min(overall_bound(state_bounds), self.incumbent.cutoff))
        self._offer_local_optimum(relaxed, shortlists, state_bounds)

        count_before = self._candidate_count
        all_listed = all(len(candidates) <= self._length for candidates in self._candidates)
        self._eliminate([self._candidate_bounds(route, bounds) for route, bounds in enumerate(state_bounds)])
        if not self.open or self._candidate_count < _STALLED_SHARE * count_before:
            return
        if all_listed:
            self._enumerate(effort, allowance)
        elif (2 * self._length + 1) * len(self.unary) <= _MOST_STATES:
            self._length *= 2
        else:
            self._finished = True

    @property
    def _candidate_count(self) -> int:
        return sum(map(len, self._candidates))

    def _unary_bounds(self) -> list[Floats]:
        """For each route's candidates, the bound in which the other routes are at their cheapest and p = 0."""
        costs = [unary[candidates] for unary, candidates in zip(self.unary, self._candidates, strict=True)]
        least_total = sum(route_costs[0] for route_costs in costs)
        return [least_total + route_costs - route_costs[0] for route_costs in costs]

    def _candidate_bounds(self, route: int, state_bounds: Floats) -> Floats:
        """Bounds for all a route's candidates. One off the shortlist has the aggregate state's, plus its extra u."""
        candidates = self._candidates[route]
        if len(candidates) <= self._length:
            return state_bounds[: len(candidates)]
        unlisted_costs = self.unary[route][candidates[self._length :]]
        return np.append(state_bounds[: self._length], state_bounds[-1] + unlisted_costs - unlisted_costs[0])

    def _eliminate(self, bounds: list[Floats]) -> None:
        """Drop the candidates whose bound reaches the cutoff. If a route has none left, the incumbent is optimal."""
        cutoff = self.incumbent.cutoff
        self._candidates = [
            candidates[route_bounds < cutoff] for candidates, route_bounds in zip(self._candidates, bounds, strict=True)
        ]
        if not all(map(len, self._candidates)):
            self.bound = max(self.bound, cutoff)
            self._finished = True

    def _relaxed_problem(self, shortlists: list[Ints]) -> Pairwise:
        """The problem whose states are the shortlisted options and, last, the aggregate state."""
        state_count = max(map(len, shortlists)) + 1
        unary = np.full((len(shortlists), state_count), np.inf)
        for route, (shortlist, candidates) in enumerate(zip(shortlists, self._candidates, strict=True)):
            unary[route, : len(shortlist)] = self.unary[route][shortlist]
            if len(candidates) > len(shortlist):
                unary[route, -1] = self.unary[route][candidates[len(shortlist)]]
        return Pairwise(unary, self._tables(shortlists, state_count))

    def _tables(self, shortlists: list[Ints], state_count: int) -> Floats:
        """Build the pairs' tables, copying the entries that the last round had.

        A shortlist only loses options and gains others at its end, so the copied entries are the top left of a table.
        """
        pairwise = np.zeros((len(shortlists), len(shortlists), state_count, state_count))
        last = self._last_tables or _Tables([shortlist[:0] for shortlist in shortlists], pairwise)
        kept = [np.flatnonzero(np.isin(old, new)) for old, new in zip(last.shortlists, shortlists, strict=True)]
        for i, j in self.pairs:
            block = pairwise[i, j, : len(shortlists[i]), : len(shortlists[j])]
            rows, columns = len(kept[i]), len(kept[j])
            block[:rows, :columns] = last.pairwise[i, j][np.ix_(kept[i], kept[j])]
            if block[rows:].size:
                block[rows:] = self.table(i, j, shortlists[i][rows:], shortlists[j])
            if block[:rows, columns:].size:
                block[:rows, columns:] = self.table(i, j, shortlists[i][:rows], shortlists[j][columns:])
            pairwise[j, i] = pairwise[i, j].T
        self._last_tables = _Tables(shortlists, pairwise)
        return pairwise

    def _offer_local_optimum(self, relaxed: Pairwise, shortlists: list[Ints], state_bounds: Floats) -> None:
        """Descend among the real options from those with the lowest bounds, and show the incumbent the result."""
        unary = relaxed.unary.copy()
        unary[:, -1] = np.inf  # the aggregate state is no design
        restricted = Pairwise(unary, relaxed.pairwise)
        states = restricted.descend(state_bounds[:, :-1].argmin(axis=1))
        self.incumbent.consider(_options_of(shortlists, states[None]), np.array([restricted.cost(states)]))

    def _enumerate(self, effort: Effort, allowance: float) -> None:
        """Show the incumbent every design below the cutoff. If that ends in time, the incumbent is optimal."""
        self._finished = True
        problem = self._relaxed_problem(self._candidates)
        for states, costs in problem.solutions_below(lambda: self.incumbent.cutoff):
            self.work += _WORK_PER_BATCH + _WORK_PER_STATE * states.size
            if len(states):
                self.incumbent.consider(_options_of(self._candidates, states), costs)
            if effort.spent(self.work, allowance):
                return
        self.bound = max(self.bound, self.incumbent.cutoff)


def _options_of(shortlists: list[Ints], states: Ints) -> Ints:
    """Turn positions on the shortlists into options. Both have a row for each design and a column for each route."""
    return np.column_stack([shortlist[column] for shortlist, column in zip(shortlists, states.T, strict=True)])


def search_best_first(searches: Sequence[Shortlists], effort: Effort, allowance: float) -> float:
    """Advance whichever search has the lowest bound, until all are closed or the effort is spent.

    Args:
        searches: Searches that together cover the designs.
        effort: The stopping rule, which applies only once there is a design.
        allowance: The work of all searches together, roughly in table entries, if there is no time limit.

    Returns:
        A lower bound on every design of every search.
    """
    while open_searches := [search for search in searches if search.open]:
        work = sum(search.work for search in searches)
        lowest = min(open_searches, key=lambda search: search.bound)
        if math.isfinite(lowest.incumbent.cutoff) and effort.spent(work, allowance):
            break
        lowest.step(effort, allowance - work + lowest.work)
    return min((search.bound for search in searches), default=math.inf)
