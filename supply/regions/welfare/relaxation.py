"""A bound on welfare that is one term for each region plus one table for each pair.

Put a price on subsidy, and let every market have its own fare within the limits. A market's worth is then a convex,
rising function of its share at no fare, and no feasible design beats the sum.

Where tours follow the riders, or capacity limits them, an option also names a range for its region's trip ends. Its
tour is that of the range's low end, and each rider is charged a toll that is paid back on the high end.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from supply.arrays import Floats, Ints
from supply.regions.welfare.local import Found, LocalSearch
from supply.regions.welfare.market import Choices, Running, Takings, both_ends, timed_loss, transfer_losses, wait_loss

# Times the trip ends of the best design.
_RANGES = np.concatenate([[0, 0.4, 0.6, 0.75], np.arange(0.85, 1.16, 0.025), [1.25, 1.5]])
_PRICES = [0.0, *np.geomspace(0.01, 1, 24).tolist(), 10.0, 1e3]


@dataclass(frozen=True, eq=False)
class _States:
    """A region's options in the relaxation. Losses include the toll."""

    picks: Ints  # in its menu
    leaving: Floats
    arriving: Floats  # with the wait for an untimed transfer
    from_terminal: Floats
    cost: Floats


class Relaxation:
    def __init__(self, local: LocalSearch, best: Found, price: float) -> None:
        self.local, self.problem, self.price = local, local.problem, price
        problem, fares = self.problem, local.fares
        self.tolled = problem.bus_capacity is not None or problem.accounting == "physical"
        highest = np.where(np.isnan(fares.given), problem.max_fare, fares.held)
        self.fare_limits = both_ends(fares.held, fares.held), both_ends(highest, highest)
        self.at_best = Takings.of(
            problem, best.choices, transfer_losses(problem, local.timed, best.choices), best.priced.fares[None]
        )
        self.states = [self._states(region) for region in range(len(problem.regions))]
        # Each region's losses in the best design, about which a pair's worth is split between its ends.
        self.centre: list[tuple[float, float]] = []
        for states, menu, pick, leaving in zip(
            self.states, local.menus, best.picks, self.at_best.running.leaving[0], strict=True
        ):
            apart = np.abs(menu.headway[states.picks] - menu.headway[pick]) + np.abs(states.leaving - leaving)
            self.centre.append((states.leaving[apart.argmin()], states.arriving[apart.argmin()]))
        self.pairs = [
            (i, j) for i, j in combinations(range(len(self.states)), 2) if problem.matrix[i, j] or problem.matrix[j, i]
        ]

    def ceilings(self, choices: Choices, waits: Floats) -> Floats:
        """The most welfare that whole designs can have, each at its own best price of subsidy."""
        problem, least = self.problem, np.full(len(choices), np.inf)
        if problem.accounting == "physical" or math.isinf(problem.cap):
            return least
        free = Takings.of(problem, choices, waits, np.zeros(len(self.states)))
        for price in _PRICES:
            worth = self.worth(slice(None), slice(None), free.shares, price).sum(axis=(1, 2))
            least = np.minimum(least, worth - (1 + price) * free.cost + price * problem.cap)
        return least

    def worth(self, i: int | slice, j: int | slice, share: Floats, price: float | None = None) -> Floats:
        """Of the trips from i to j: their surplus, and their revenue with the price of subsidy added."""
        slope, price = self.problem.fare_sensitivity, self.price if price is None else price
        fare = price / (1 + 2 * price) * share.clip(0) / slope
        fare = fare if self.tolled else fare.clip(self.fare_limits[0][i, j], self.fare_limits[1][i, j])
        riding = (share - slope * fare).clip(0)
        return self.problem.matrix[i, j] * riding * (riding / (2 * slope) + (1 + price) * fare)

    def _states(self, k: int) -> _States:
        problem, menu, potential = self.problem, self.local.menus[k], self.problem.trip_ends[k]
        picks, low, high = np.arange(len(menu)), np.full(len(menu), potential), np.full(len(menu), np.inf)
        if problem.accounting == "physical":
            edges = np.unique(np.append(_RANGES * self.at_best.ends[0, k], potential).clip(0, potential))
            toured, ranges = np.flatnonzero(menu.flexible), max(len(edges) - 1, 1)
            fixed = picks[~menu.flexible]
            picks = np.concatenate([fixed, np.repeat(toured, ranges)])
            low = np.concatenate([low[fixed], np.tile(edges[:ranges], len(toured))])
            high = np.concatenate([high[fixed], np.tile(edges[-ranges:], len(toured))])
        menu = menu[picks]
        high = np.minimum(high, (problem.bus_capacity or np.inf) * 60 * menu.zones / menu.headway)
        running = Running.of(problem, menu, low, k)
        changing = 0.0 if self.local.timed else wait_loss(problem, menu.headway, k)

        # The toll that would bring the riders down to the high end, with the other regions as they are.
        now, riders = self.at_best.running, self.at_best.ends[0, k]
        gain = (now.leaving[0, k] + now.arriving[0, k] - running.leaving - running.arriving) / 2
        fares = problem.fare_sensitivity * self.at_best.revenue[0] / max(self.at_best.ends.sum(), 1e-300)
        changers = (problem.matrix[k, :-1].sum() + problem.matrix[:-1, k].sum()) / max(potential, 1e-300)
        unpriced = riders / max(potential, 1e-300) + gain + fares * (1 + changers)
        toll = (unpriced - high / max(potential, 1e-300) * (1 + 2 * self.price) / (1 + self.price)).clip(0)
        toll /= 1 + changers  # any toll is valid, and `_halves` counts it twice for those who change
        cost = problem.bus_cost_per_h * running.buses - toll * np.where(toll > 0, high, 0.0) / problem.fare_sensitivity
        waiting = wait_loss(problem, menu.headway, k, problem.terminal_wait_ratio)
        states = _States(
            picks, running.leaving + toll, running.arriving + changing + toll, running.arriving + waiting + toll, cost
        )

        # For one timing, an option with more loss and more cost than another is never needed.
        order = np.lexsort((states.leaving, cost, menu.slack, menu.headway))
        group = np.cumsum(
            (np.diff(menu.headway[order], prepend=-1) != 0) | (np.diff(menu.slack[order], prepend=-1) != 0)
        )
        loss = states.leaving[order] - group * (np.ptp(states.leaving) + 1)
        kept = order[loss < np.minimum.accumulate(np.append(np.inf, loss[:-1]))]
        return _States(*(values[kept] for values in vars(states).values()))

    def _halves(self, i: int, j: int, leaving: Floats, arriving: Floats) -> tuple[Floats, Floats]:
        """By convexity, a trip's worth is at most these two, one of which depends on each end."""
        ours, theirs = self.centre[i][0], self.centre[j][1]
        return self.worth(i, j, 1 + ours - theirs - 2 * leaving) / 2, self.worth(
            i, j, 1 - ours + theirs - 2 * arriving
        ) / 2

    @cached_property
    def own(self) -> list[Floats]:
        """As costs, to be minimised."""
        problem, count = self.problem, len(self.states)
        allowed = self.price * problem.cap / count if math.isfinite(problem.cap) else 0.0
        own: list[Floats] = [
            (1 + self.price) * s.cost
            - allowed
            - self.worth(k, count, 1 - s.leaving)
            - self.worth(count, k, 1 - s.from_terminal)
            for k, s in enumerate(self.states)
        ]
        for i, j in np.argwhere(problem.matrix[:-1, :-1]).tolist():
            for end, half in zip(
                (i, j), self._halves(i, j, self.states[i].leaving, self.states[j].arriving), strict=True
            ):
                own[end] -= half
        return own

    def table(self, i: int, j: int, rows: Ints, columns: Ints) -> Floats:
        return self._shortfall(i, j, rows, columns) + self._shortfall(j, i, columns, rows).T

    def _shortfall(self, i: int, j: int, rows: Ints, columns: Ints) -> Floats:
        leaving, arriving = self.states[i].leaving[rows, None], self.states[j].arriving[columns]
        share = 1 - leaving - arriving
        if self.local.timed:
            ours = self.local.menus[i][self.states[i].picks[rows]]
            theirs = self.local.menus[j][self.states[j].picks[columns]]
            share = share - timed_loss(self.problem, (i, ours.headway, ours.slack), (j, theirs.headway, theirs.slack))
        return np.maximum(np.add(*self._halves(i, j, leaving, arriving)) - self.worth(i, j, share), 0.0)
