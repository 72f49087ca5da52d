"""A whole search: its stages, its limits on work and time, and the confirming of its result.

Designs are scored against a `Goal`, which is only a tangent to the demand model. So the best of each stage is made
into a timetable and judged in full, and the next stage takes its tangent there. The result is the best that was judged.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.arrays import Bools
from supply.compiling import thread_count
from supply.goals import Goal
from supply.transit.model import NetworkModel
from supply.transit.search import advice, description
from supply.transit.search.descent import Allowance, Descent
from supply.transit.search.moves import Moves
from supply.transit.search.schedule import Scheduler
from supply.transit.search.scoring import Scorer, Setting
from supply.transit.search.smoothing import smoothed
from supply.transit.search.space import Design
from supply.transit.timetable import NetworkTimetable

MOST_ENUMERATED = 3000  # designs

_MOST_WORK = 8e9  # in the units of `Screen.work`, which is some minutes
_SCORES_A_ROUTE = 300  # unless the work runs out first
_LEAST_SCORES = 3000
_QUICK_SHARE = 0.1
_ROAMING_SHARE = 0.7  # of a search
_HOLDOUT_SHARE = 0.35  # of a search's allowance, for the search that checks it
_CORRECTIONS = 4  # tangents after the first
_CORRECTION_SHARE = 0.05
_MARGIN = 1e-4  # of a vehicle's cost, kept under the cap for each correction that has failed
_THIN_SHARE = 0.1  # demand is thin if its riders are on less than this share of the pairs with a journey
_LEAST_HELD_OUT_PAIRS = 20
_SEARCH_TIME_SHARE = 0.8  # of a time limit; the rest is for the tables
_SEED = 0


class Options(NamedTuple):
    """The fields are those of `TransitNetwork`."""

    max_peak_vehicles: float
    smoothing_km: float
    holdout_share: float | None
    time_limit_s: float | None


class Judged(NamedTuple):
    design: Design
    timetable: NetworkTimetable
    goal: Goal


@dataclass
class Outcome:
    best: Judged
    is_proven: bool = False  # among all designs, if the goal is exact
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Search:
    """`goal_at` judges a timetable in full."""

    def __init__(
        self,
        model: NetworkModel,
        scheduler: Scheduler,
        options: Options,
        goal_at: Callable[[NetworkTimetable], Goal],
        progress: Callable[[str], None],
    ) -> None:
        self.model, self.scheduler, self.space, self.options = model, scheduler, scheduler.space, options
        self.goal_at, self.progress = goal_at, progress
        self.moves = Moves(scheduler, np.random.default_rng(_SEED))
        self._enumerates = self.space.size <= MOST_ENUMERATED
        self.judged: dict[Design, Judged] = {}
        self._allowance = Allowance(math.inf)
        self._descent: Descent | None = None  # whose best is yet to be judged
        self._started, self._scored, self._planned = time.monotonic(), 0.0, 1.0
        self._stage_ends = math.inf, 0.0  # by the clock, and the seconds in a unit of its allowance

    def run(self, start: Design, *, quick: bool) -> Outcome:
        """A quick search is short, and its tables only describe the design."""
        pool = ThreadPoolExecutor(thread_count())
        self._setting = Setting(self.model, self.scheduler, self.options.max_peak_vehicles, pool)
        self._judge(self.space.as_today)
        outcome = Outcome(self._judge(start))
        try:
            self._search(outcome, quick)
        except KeyboardInterrupt:
            if self._descent:
                self._judge(self._descent.best)
            outcome.best = self._best
            outcome.warnings.append("The search was interrupted. The design is the best that it had found.")
        finally:
            pool.shutdown(cancel_futures=True)
        design, timetable, _ = outcome.best
        outcome.tables = {
            "design": description.route_table(self.scheduler, design),
            "blocks": description.block_table(self.model, timetable),
            "hubs": description.hub_table(self.scheduler, design),
            **outcome.tables,
        }
        return outcome

    def _search(self, outcome: Outcome, quick: bool) -> None:
        start = outcome.best
        scorer = self._scorer(start)
        scores = max(min(_SCORES_A_ROUTE * len(self.space.routes), _MOST_WORK / scorer.work), self._least(scorer))
        scores *= _QUICK_SHARE if quick else 1.0
        hidden = None if quick else self._hidden(start.goal)
        self._planned = scores * (1.3 + _HOLDOUT_SHARE * (hidden is not None))
        if self._enumerates:
            outcome.is_proven = self._enumerate(scorer, start.design) and not self.options.smoothing_km
        else:
            self._descend(scorer, start.design, scores, 1.0 if hidden is None else 1 - _HOLDOUT_SHARE)
        self._confirm(scores * _CORRECTION_SHARE)
        best = outcome.best = self._best
        self._descent = None
        if quick or not best.goal.feasible:
            return

        if hidden is not None and best.timetable is not self.space.today:
            outcome.tables["holdout"] = self._hold_out(hidden, scores * _HOLDOUT_SHARE)
        exact = Scorer(self._setting, best.goal, best.design, self._count)
        self._begin(math.inf)
        outcome.tables["changes"] = advice.ranked_changes(exact, self.moves)
        outcome.tables["one_more_vehicle"] = advice.one_more_vehicle(exact, self.moves)
        outcome.tables["frontier"] = advice.frontier(exact, self.moves)
        outcome.tables["shoulders"] = advice.shoulders(self.model, best.goal, self.space.today, best.timetable)

    @staticmethod
    def _least(scorer: Scorer) -> float:
        return min(_LEAST_SCORES, 3 * _MOST_WORK / scorer.work)

    # Judging in full.

    def _judge(self, design: Design) -> Judged:
        if design not in self.judged:
            timetable = self.scheduler.timetable(design)
            self.judged[design] = Judged(design, timetable, self.goal_at(timetable))
        return self.judged[design]

    @property
    def _best(self) -> Judged:
        """Today's wins a tie. If none keeps the limits, it is the last, which is the nearest to them."""
        feasible = [each for each in self.judged.values() if each.goal.feasible]
        return max(feasible, key=lambda each: each.goal.objective, default=list(self.judged.values())[-1])

    def _scorer(self, anchor: Judged, goal: Goal | None = None) -> Scorer:
        goal = goal or anchor.goal
        if self.options.smoothing_km:
            goal = smoothed(goal, self.model, self._is_served, self.options.smoothing_km)
        return Scorer(self._setting, goal, anchor.design, self._count)

    @property
    def _is_served(self) -> Bools:
        return np.isfinite(self.model.skims(self.space.today)["cost_min"])

    def _confirm(self, scores: float) -> None:
        """Judge the best in full. Where the tangent was wrong about it, search a little more from a new one there."""
        assert self._descent is not None
        for failures in range(_CORRECTIONS):
            descent, is_new = self._descent, self._descent.best not in self.judged
            judged, expected = self._judge(descent.best), descent.scorer.score(descent.best)
            anchor, cost = descent.scorer.goal, self.model.vehicle_cost_per_h
            error = abs(judged.goal.objective - anchor.objective - expected.gain)
            is_right = judged.goal.feasible and error <= 1e-3 * abs(expected.gain)
            if is_right or not descent.is_feasible or (judged.goal.feasible and (failures or not is_new)):
                return
            scorer = self._scorer(judged)
            scorer.room -= _MARGIN * cost * 10**failures * (not judged.goal.feasible)
            if self._enumerates:
                self._enumerate(scorer, judged.design)
            else:
                self._descent = Descent(scorer, self.moves, judged.design, self._begin(scores))
                self._descent.settle()
        self._judge(self._descent.best)

    # Searching.

    def _enumerate(self, scorer: Scorer, start: Design) -> bool:
        """Returns whether every design was scored in time."""
        descent = self._descent = Descent(scorer, self.moves, start, self._begin(2 * self.space.size, 1.0))
        most = self.space.rules.max_changed_routes
        designs = [each for each in self.space.all_designs() if most is None or len(self.space.changed(each)) <= most]
        for first in range(0, len(designs), 100):
            if self._is_out_of_time:
                return False
            descent.offer(designs[first : first + 100])
        descent.tidy()
        return True

    def _descend(
        self, scorer: Scorer, start: Design, scores: float, share_of_time: float, *, keep: bool = True
    ) -> Descent:
        descent = Descent(scorer, self.moves, start, self._begin(scores, share_of_time))
        if keep:
            self._descent = descent
        descent.roam(_ROAMING_SHARE)
        descent.settle()
        descent.restart()
        descent.tidy()
        return descent

    def _hidden(self, goal: Goal) -> Bools | None:
        """By market, whether the search that checks the gain is not to see it; None if there is no such search."""
        riders, share = goal.response.riders_per_h, self.options.holdout_share
        if share is None:
            is_thin = _LEAST_HELD_OUT_PAIRS <= np.count_nonzero(riders) < _THIN_SHARE * self._is_served.sum()
            share = 0.5 if is_thin else 0.0
        hidden = np.random.default_rng(_SEED).random(len(riders)) < share
        return hidden if riders[hidden].any() and riders[~hidden].any() else None

    def _hold_out(self, hidden: Bools, scores: float) -> pd.DataFrame:
        today = self.judged[self.space.as_today]
        riders = today.goal.response.riders_per_h
        seen, unseen = (
            today.goal.with_riders(riders * part * riders.sum() / (riders @ part)) for part in (~hidden, hidden)
        )
        found = self._descend(self._scorer(today, seen), today.design, scores, 1.0, keep=False).best
        rows = {}
        for name, goal, part in (("seen", seen, ~hidden), ("unseen", unseen, hidden)):
            score = Scorer(self._setting, goal, today.design, self._count).score(found)
            rows[name] = {"pairs": int((riders[part] > 0).sum()), **advice.figures(score, goal)}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("trips")

    # Work and time.

    def _begin(self, scores: float, share_of_time: float | None = None) -> Allowance:
        """A stage. Under a time limit, one with a share of the time that is left spends its allowance by the clock."""
        self._allowance, self._stage_ends = Allowance(scores), (math.inf, 0.0)
        if self.options.time_limit_s is not None and share_of_time:
            now = time.monotonic()
            seconds = share_of_time * max(self._started + _SEARCH_TIME_SHARE * self.options.time_limit_s - now, 1e-9)
            self._stage_ends = now + seconds, seconds / scores
        return self._allowance

    @property
    def _is_out_of_time(self) -> bool:
        return time.monotonic() > self._stage_ends[0]

    def _count(self, scores: float) -> None:
        ends, seconds_each = self._stage_ends
        self._scored += scores
        self._allowance.left = (
            (ends - time.monotonic()) / seconds_each if seconds_each else self._allowance.left - scores
        )
        limit_s = self.options.time_limit_s
        done = (time.monotonic() - self._started) / limit_s if limit_s else self._scored / self._planned
        self.progress(f"searching, {self._scored:,.0f} timetables scored, {min(done, 0.99):.0%}")
