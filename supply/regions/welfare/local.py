"""Good designs, quickly: change one region at a time, valuing subsidy at what the fares would have to make up."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from supply.arrays import Floats, Ints
from supply.errors import InfeasibleError
from supply.regions.welfare.fares import FareSetter, Priced
from supply.regions.welfare.market import Choices, Running, Takings, both_ends, timed_loss, transfer_losses, wait_loss
from supply.search.effort import Effort

if TYPE_CHECKING:
    from supply.regions.welfare.problem import WelfareDesign

_SLACKS = (0.0, 0.5, 1.0, 1.5, 2.0, 2.5)  # spreads
_DEAR = 1e3  # a value of subsidy at which nothing else matters


def menus_of(problem: "WelfareDesign", timed: bool) -> list[Choices]:
    """Each region's options."""
    menus = []
    for region in problem.regions:
        longest = max(problem.max_headway_min, min(region.max_headway_min or 0, 240))
        headways = np.arange(math.ceil(problem.min_headway_min), math.floor(longest) + 1.0)
        headways = np.array([region.headway_min]) if region.headway_min else headways[region.allows(headways)]
        if not len(headways):
            raise InfeasibleError(f"Region {region.name!r} has no whole-minute headway within its limits. Widen them.")
        slacks = np.unique(np.array(_SLACKS) * region.arrival_sd_min * timed)
        flexible, zones = region.layouts(problem.service, problem.max_zones)
        layout, headway, slack = (
            grid.ravel() for grid in np.meshgrid(np.arange(len(zones)), headways, slacks, indexing="ij")
        )
        menus.append(Choices(flexible[layout], zones[layout], headway, slack))
    return menus


def subsidy_value(problem: "WelfareDesign", timed: bool, choices: Choices) -> float:
    if math.isinf(problem.cap):
        return 0.0
    waits = transfer_losses(problem, timed, choices)
    step = 1e-4 * float(Takings.of(problem, choices, waits, np.zeros(len(problem.regions))).cost[0])
    now, more = (
        FareSetter(replace(problem, max_subsidy_per_h=problem.cap + s)).best(choices, waits, stepped=False)
        for s in (0, step)
    )
    return max((more.welfare - now.welfare) / step, 0.0) if now.feasible else _DEAR


@dataclass(frozen=True, eq=False)
class Found:
    picks: Ints  # from each region's menu
    choices: Choices
    priced: Priced


class LocalSearch:
    def __init__(self, problem: "WelfareDesign", timed: bool, effort: Effort) -> None:
        self.problem, self.timed, self.effort = problem, timed, effort
        self.menus, self.fares = menus_of(problem, timed), FareSetter(problem)
        self.price = 0.0  # of subsidy, at the best design

    def found(self, picks: Ints, to_beat: float = -math.inf, stepped: bool = True) -> Found:
        choices = Choices.across(self.menus, picks[None])
        return Found(
            picks,
            choices,
            self.fares.best(choices, transfer_losses(self.problem, self.timed, choices), to_beat, stepped),
        )

    def run(self) -> Found:
        """From common headways if timed, since no change of one region moves a pulse."""
        best = self._descend(
            self.found(np.array([np.argmin(abs(m.headway - 20) + abs(m.zones - 3)) for m in self.menus]), stepped=False)
        )
        if self.timed:
            usual = float(np.median(best.choices.headway))
            for direction in (-1, 1):
                headway, misses = usual + (direction > 0) - 1, 0
                while misses < 3 and 1 <= headway + direction <= 240 and not self.effort.out_of_time:
                    headway += direction
                    trial = self._descend(best, round(headway))
                    best, misses = (trial, 0) if trial.priced.rank > best.priced.rank else (best, misses + 1)
            best = self._descend(best)
        self.price = self._price(best)
        return self.found(best.picks)

    def _price(self, found: Found) -> float:
        """From the fares where they are free; otherwise the least at which one region's change keeps the cap."""
        if not found.priced.feasible:
            return _DEAR
        return subsidy_value(self.problem, self.timed, found.choices) if self.fares.free.size else self.price

    def _descend(self, current: Found, headway: float | None = None) -> Found:
        """With `headway`, every region first takes the nearest that it can to that, and keeps to it."""
        for turn in range(30):
            best = None if turn == 0 and headway else current
            for price in self._prices(current):
                picks = current.picks.copy()
                if best is None:
                    picks = np.array([self._nearest(k, pick, headway) for k, pick in enumerate(picks)])
                for region in range(len(picks)):
                    picks[region] = self._best_option(region, picks, current.priced.fares, price, headway is not None)
                trial = self.found(picks, stepped=False) if best is None or (picks != best.picks).any() else best
                if best is None or trial.priced.rank > (best.priced.rank[0], best.priced.rank[1] + 1e-9):
                    best, self.price = trial, price
            assert best is not None
            if best is current or self.effort.out_of_time:
                return best
            current = best
        return current

    def _prices(self, current: Found) -> list[float]:
        """Where fares cannot answer a change in cost, the value of subsidy is not known, so several are tried."""
        price = self._price(current)
        at_limit = (current.priced.fares >= self.problem.max_fare - 1e-6).any() or not self.fares.free.size
        return (
            [0.0, *np.geomspace(0.02, 5, 12).tolist(), _DEAR]
            if at_limit and math.isfinite(self.problem.cap)
            else [price]
        )

    def _nearest(self, region: int, pick: int, headway: float | None) -> int:
        menu = self.menus[region]
        alike = sum(np.abs(1.0 * array - array[pick]) for array in (menu.flexible, menu.zones, menu.slack))
        return int(np.argmin(1e3 * np.abs(menu.headway - (headway or 0)) + alike))

    def _best_option(self, k: int, picks: Ints, fares: Floats, price: float, same_headway: bool) -> int:
        """By welfare plus `price` times the subsidy saved, with the other regions and their tours as they are."""
        problem, choices = self.problem, Choices.across(self.menus, picks[None])
        rows = np.flatnonzero((self.menus[k].headway == choices.headway[0, k]) | (not same_headway))
        menu, slope = self.menus[k][rows], problem.fare_sensitivity
        now = Takings.of(problem, choices, transfer_losses(problem, self.timed, choices), fares[None])
        paid = both_ends(fares, fares)[k]
        outward, inward = self._waits(k, menu, choices)
        rest = (
            1
            - slope * paid
            - [outward + np.append(now.running.arriving, 0), inward + np.append(now.running.leaving, 0)]
        )
        potential = np.array([problem.matrix[k], problem.matrix[:, k]])[:, None]
        ends = np.full(len(menu), problem.trip_ends[k])
        for _ in range(1 if problem.accounting == "published" else 4):
            running = Running.of(problem, menu, ends, k)
            shares = (rest - np.array([running.leaving, running.arriving])[:, :, None]).clip(0)
            ends = (potential * shares).sum(axis=(0, 2))
        score = (potential * shares * (shares / (2 * slope) + (1 + price) * paid)).sum(axis=(0, 2))
        score -= (1 + price) * problem.bus_cost_per_h * running.buses
        # Riders beyond the capacity would have to be priced off, and are worth their fare and their surplus.
        excess = (ends - (problem.bus_capacity or np.inf) * 60 * menu.zones / menu.headway).clip(0)
        return int(rows[np.argmax(score - (1 + price) * excess / slope)])

    def _waits(self, k: int, menu: Choices, choices: Choices) -> tuple[Floats, Floats]:
        """Options by places: the loss to the wait at the terminal, on trips from the region and on trips to it."""
        problem, count = self.problem, len(self.problem.regions)
        outward, inward = np.zeros((2, len(menu), count + 1))
        inward[:, -1] = wait_loss(problem, menu.headway, k, problem.terminal_wait_ratio)
        if not self.timed:
            outward[:, :-1] = wait_loss(problem, choices.headway, slice(None))
            inward[:, :-1] = wait_loss(problem, menu.headway, k)[:, None]
            return outward, inward
        timings, back = np.unique(menu.headway + 1j * menu.slack, return_inverse=True)
        ours = k, timings.real, timings.imag
        for other in set(range(count)) - {k}:
            theirs = other, choices.headway[:, other], choices.slack[:, other]
            outward[:, other] = timed_loss(problem, ours, theirs)[back, 0]
            inward[:, other] = timed_loss(problem, theirs, ours)[0, back]
        return outward, inward
