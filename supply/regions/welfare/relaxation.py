"""A bound on welfare that is one term for each region plus one table for each pair.

Put a price on subsidy, and let every market have its own fare within the limits. A market's worth is then a convex,
rising function of its share at no fare, and no feasible design beats the sum.

Where tours follow the riders, or capacity limits them, an option also names a range for its region's trip ends. Its
tour is that of the range's low end, and each rider is charged a toll that is paid back on the high end.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.regions.welfare.local import Found, LocalSearch
from supply.regions.welfare.market import Choices, Running, Takings, both_ends, timed_loss, transfer_losses, wait_loss

_RANGES = np.linspace(0, 1, 7) ** 2  # at first, as shares of the potential trip ends; a tour grows with their root
_SPLITS, _SPLIT_STATES = 10, 100  # rounds, and the most promising ranges that each one halves
_DOUBT = 8e-4  # of welfare: the ranges are fine enough. Finer ones would list each design many times.
_PRICES = [0.0, *np.geomspace(0.01, 1, 24).tolist(), 10.0, 1e3]


@dataclass(frozen=True, eq=False)
class _States:
    """A region's options in the relaxation. Losses include the toll."""

    picks: Ints  # in its menu
    leaving: Floats
    arriving: Floats  # with the wait for an untimed transfer
    cost: Floats  # of the region's own term, to be minimised
    buses: Floats  # their cost, less the toll that is paid back
    low: Floats  # trip ends
    high: Floats
    doubt: Floats  # roughly, the welfare that is overstated by taking the tour of the low end

    def take(self, rows: Ints | Bools) -> "_States":
        return _States(*(values[rows] for values in vars(self).values()))

    def joined(self, other: "_States") -> "_States":
        return _States(*map(np.append, vars(self).values(), vars(other).values()))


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
        # Each region's losses in the best design, about which a pair's worth is split between its ends.
        now, untimed = (
            self.at_best.running,
            wait_loss(problem, best.choices.headway[0], slice(None)) * (not local.timed),
        )
        self.centre = np.column_stack([now.leaving[0], now.arriving[0] + untimed])
        if self.tolled:
            self._add_tolls_to_centre(best.choices[0])
        self.states = [self._states(region) for region in range(len(problem.regions))]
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
        toured = menu.flexible & (problem.accounting == "physical")
        fixed, ranged = np.flatnonzero(~toured), np.repeat(np.flatnonzero(toured), len(_RANGES) - 1)
        states = self._priced(k, fixed, np.full(len(fixed), potential), np.full(len(fixed), np.inf))
        if len(ranged):
            low, high = (potential * np.tile(edges, toured.sum()) for edges in (_RANGES[:-1], _RANGES[1:]))
            states = states.joined(self._priced(k, ranged, low, high))
        for _ in range(_SPLITS if len(ranged) else 0):
            wide = np.flatnonzero(states.doubt > _DOUBT * abs(self.at_best.welfare[0]) / len(self.centre))
            rows = wide[np.argsort(states.cost[wide])[:_SPLIT_STATES]]
            split = states.take(rows)
            middle = (np.sqrt(split.low) + np.sqrt(split.high)) ** 2 / 4
            halves = self._priced(
                k, np.tile(split.picks, 2), np.append(split.low, middle), np.append(middle, split.high)
            )
            states = states.take(np.delete(np.arange(len(states.picks)), rows)).joined(halves)

        # For one timing, an option with more loss and more cost than another is never needed.
        headway, slack = menu.headway[states.picks], menu.slack[states.picks]
        order = np.lexsort((states.leaving, states.buses, slack, headway))
        group = np.cumsum((np.diff(headway[order], prepend=-1) != 0) | (np.diff(slack[order], prepend=-1) != 0))
        loss = states.leaving[order] - group * (np.ptp(states.leaving) + 1)
        return states.take(order[loss < np.minimum.accumulate(np.append(np.inf, loss[:-1]))])

    def _priced(self, k: int, picks: Ints, low: Floats, high: Floats) -> _States:
        problem, menu, count = self.problem, self.local.menus[k][picks], len(self.centre)
        most = np.minimum(high, (problem.bus_capacity or np.inf) * 60 * menu.zones / menu.headway)
        running = Running.of(problem, menu, low, k)
        changing = 0.0 if self.local.timed else wait_loss(problem, menu.headway, k)
        waiting = wait_loss(problem, menu.headway, k, problem.terminal_wait_ratio)
        losses = running.leaving, running.arriving + changing, running.arriving + waiting
        toll = self._toll(k, *losses, most)
        leaving, arriving, from_terminal = (loss + toll for loss in losses)
        buses = problem.bus_cost_per_h * running.buses - toll * np.where(toll > 0, most, 0.0) / problem.fare_sensitivity
        outward, inward = self._doubled(k, leaving, arriving)
        worth = (self.worth(k, slice(count), outward) + self.worth(slice(count), k, inward)).sum(axis=1) / 2
        worth += self.worth(k, count, 1 - leaving) + self.worth(count, k, 1 - from_terminal)
        allowed = self.price * problem.cap / count if math.isfinite(problem.cap) else 0.0
        riders = np.where(np.isfinite(high), high, low)
        longest = Running.of(problem, menu, riders, k)
        doubt = riders * (longest.arriving - running.arriving) / problem.fare_sensitivity
        doubt += problem.bus_cost_per_h * (longest.round_trip - running.round_trip) * menu.zones / menu.headway
        return _States(picks, leaving, arriving, (1 + self.price) * buses - allowed - worth, buses, low, high, doubt)

    def _doubled(self, k: int, leaving: Floats, arriving: Floats) -> tuple[Floats, Floats]:
        """States by regions: the shares of trips out and in at which `_halves` takes this region's half."""
        ours, theirs = self.centre[k], self.centre
        return 1 + ours[0] - theirs[:, 1] - 2 * leaving[:, None], 1 + ours[1] - theirs[:, 0] - 2 * arriving[:, None]

    def _add_tolls_to_centre(self, best: Choices) -> None:
        """Those that hold the best design's riders to their number. Each depends on the others."""
        bare, now, riders = self.centre.copy(), self.at_best.running, self.at_best.ends[0]
        from_terminal = now.arriving[0] + wait_loss(
            self.problem, best.headway, slice(None), self.problem.terminal_wait_ratio
        )
        limited = best.flexible * (self.problem.accounting == "physical") | (
            self.at_best.boardings[0] > 0.99 * (self.problem.bus_capacity or np.inf)
        )
        for k in np.tile(np.flatnonzero(limited), 4).tolist():
            self.centre[k] = bare[k] + self._toll(k, bare[k, :1], bare[k, 1:], from_terminal[[k]], riders[[k]])

    def _toll(self, k: int, leaving: Floats, arriving: Floats, from_terminal: Floats, most: Floats) -> Floats:
        """Any toll gives a bound. The tightest brings the riders that `own` counts down to the `most` allowed."""
        toll, rows, trips = np.zeros(len(most)), np.flatnonzero(np.isfinite(most)), self.problem.matrix
        potential = np.concatenate([trips[k, :-1], trips[:-1, k], [trips[k, -1], trips[-1, k]]])
        potential = potential * (1 + self.price) / (1 + 2 * self.price)
        pace = np.append(np.full(2 * len(self.centre), 2.0), [1.0, 1.0])
        outward, inward = self._doubled(k, leaving[rows], arriving[rows])
        shares = np.column_stack([outward, inward, 1 - leaving[rows], 1 - from_terminal[rows]])
        for _ in range(4):  # Newton's method, which on a convex broken line never overshoots
            left = shares - toll[rows, None] * pace
            excess = (left.clip(0) @ potential - most[rows]).clip(0)
            toll[rows] += excess / np.maximum((left > 0) @ (pace * potential), 1e-300)
            rows, shares = rows[excess > 1e-9], shares[excess > 1e-9]
        return toll

    def _halves(self, i: int, j: int, leaving: Floats, arriving: Floats) -> tuple[Floats, Floats]:
        """By convexity, a trip's worth is at most these two, one of which depends on each end."""
        ours, theirs = self.centre[i][0], self.centre[j][1]
        return self.worth(i, j, 1 + ours - theirs - 2 * leaving) / 2, self.worth(
            i, j, 1 - ours + theirs - 2 * arriving
        ) / 2

    @property
    def own(self) -> list[Floats]:
        return [states.cost for states in self.states]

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
