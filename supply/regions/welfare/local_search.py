"""Good designs, quickly, by coordinate ascent. Elastic and fixed demand share it.

    max W(x)  subject to  subsidy(x) <= cap,    where x_k is region k's option

Each region in turn takes the option that is best for the Lagrangian W(x) - m subsidy(x), with the others as they are.
The design is then priced afresh, and kept if it is better. No change of one region can move a pulse, so timed designs
are also started from each common headway near the best. The search proves nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from supply.arrays import Floats, Ints
from supply.regions.region import ROUNDING
from supply.regions.welfare.system import LONGEST_HEADWAY_MIN, Choices
from supply.search.effort import Effort

OVERRIDING_MULTIPLIER = 1e3  # of the cap; at this value, nothing matters but to save subsidy
# To try where fares cannot answer a change in cost, and so do not tell what subsidy is worth.
TRIAL_MULTIPLIERS = (0.0, *np.geomspace(0.02, 5, 12).tolist(), OVERRIDING_MULTIPLIER)

_START_HEADWAY_MIN = 20  # with the next, an ordinary service; the first sweep leaves it
_START_ZONES = 3
_MOST_SWEEPS = 30
_MOST_MISSES = 3  # common headways in a row that do no better, after which a direction is given up
_HEADWAY_WEIGHT = 1e3  # in the distance between two options, so that the headway counts first


@dataclass(frozen=True, eq=False)
class Pricing:
    """One design at some fares. If no fares keep the limits, these come nearest. Amounts are money an hour."""

    fares: Floats
    welfare: float
    subsidy: float
    crowded: bool
    feasible: bool

    @property
    def rank(self) -> tuple[int, float]:
        """Higher is better: feasible designs by welfare, then those over the cap by subsidy, then crowded ones."""
        if self.feasible:
            return 2, self.welfare
        return (0 if self.crowded else 1), -self.subsidy

    def beats(self, other: "Pricing") -> bool:
        """Whether this ranks higher by more than rounding, so that a search which takes such steps must end."""
        tier, score = other.rank
        return self.rank > (tier, score + ROUNDING)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design, and how good it is."""

    picks: Ints  # its position in each region's menu
    choices: Choices
    pricing: Pricing


def best_candidate(*candidates: Candidate) -> Candidate:
    """The one that ranks highest; the first, if they tie."""
    return max(candidates, key=lambda candidate: candidate.pricing.rank)


class LocalSearch(ABC):
    """The search of one way to operate. A subclass says what a design, and a region's option, are worth."""

    def __init__(self, menus: Sequence[Choices], timed: bool, effort: Effort) -> None:
        self.menus = menus
        self.timed = timed
        self.effort = effort
        self.multiplier = 0.0  # of the cap, as used in the last step that helped

    @abstractmethod
    def candidate(self, picks: Ints) -> Candidate:
        """Price one design."""

    @abstractmethod
    def multipliers(self, current: Candidate) -> Sequence[float]:
        """The multipliers of the cap to try from a design."""

    @abstractmethod
    def lagrangian(self, region: int, rows: Ints, design: Choices, fares: Floats, multiplier: float) -> Floats:
        """W - m subsidy, up to a constant, for some rows of a region's menu. The rest of the design is held."""

    def run(self) -> Candidate:
        start = [
            np.argmin(abs(menu.headway - _START_HEADWAY_MIN) + abs(menu.zones - _START_ZONES)) for menu in self.menus
        ]
        best = self._ascend(self.candidate(np.array(start)))
        if self.timed:
            best = self._ascend(self._scan_common_headways(best))
        return best

    def _scan_common_headways(self, best: Candidate) -> Candidate:
        """Walk down from the design's median headway, and then up from it."""
        median = float(np.median(best.choices.headway))
        for direction, headway in ((-1, median - 2), (1, median + 1)):
            misses = 0
            while misses < _MOST_MISSES and 1 <= headway <= LONGEST_HEADWAY_MIN and not self.effort.out_of_time:
                trial = self._ascend(best, round(headway))
                if trial.pricing.rank > best.pricing.rank:
                    best, misses = trial, 0
                else:
                    misses += 1
                headway += direction
        return best

    def _ascend(self, current: Candidate, common_headway: int | None = None) -> Candidate:
        """Sweep while that helps. With `common_headway`, each region first takes the nearest it can, and keeps it."""
        for sweep in range(_MOST_SWEEPS):
            if sweep == 0 and common_headway is not None:
                start, to_beat = self._nearest(current.picks, common_headway), None
            else:
                start, to_beat = current.picks, current
            best = self._best_sweep(current, start, to_beat, hold_headways=common_headway is not None)
            if best is current or self.effort.out_of_time:
                return best
            current = best
        return current

    def _best_sweep(self, current: Candidate, start: Ints, best: Candidate | None, hold_headways: bool) -> Candidate:
        """Sweep the regions once for each multiplier. Returns the best outcome, or `best` if none beats it."""
        for multiplier in self.multipliers(current):
            picks = start.copy()
            for region, menu in enumerate(self.menus):
                if hold_headways:
                    rows = np.flatnonzero(menu.headway == menu.headway[picks[region]])
                else:
                    rows = np.arange(len(menu))
                design = Choices.from_menus(self.menus, picks[None])
                picks[region] = rows[self.lagrangian(region, rows, design, current.pricing.fares, multiplier).argmax()]
            if best is not None and (picks == best.picks).all():
                continue
            trial = self.candidate(picks)
            if best is None or trial.pricing.beats(best.pricing):
                best, self.multiplier = trial, multiplier
        assert best is not None
        return best

    def _nearest(self, picks: Ints, headway: int) -> Ints:
        """For each region, of the options nearest to a headway, the one most like its present option."""
        nearest = []
        for menu, pick in zip(self.menus, picks, strict=True):
            others = (menu.flexible.astype(float), menu.zones, menu.slack)
            unlikeness = sum(np.abs(decision - decision[pick]) for decision in others)
            nearest.append(np.argmin(_HEADWAY_WEIGHT * np.abs(menu.headway - headway) + unlikeness))
        return np.array(nearest)
