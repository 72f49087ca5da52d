"""A best-first local search over a problem's neighbours, under a cap on the subsidy.

    maximise f(x)  subject to  S(x) <= cap,        L(x) = f(x) - m (S(x) - cap)  for a Lagrange multiplier m >= 0

A cap couples the routes: the way to a better design often passes through one that is over the cap, or worse. But any
feasible design that beats the best has L above the best's f. So the search expands every design that it meets with
such an L, highest first, feasible or not. The multiplier is the one that leaves the fewest: it minimises the highest L
among the designs judged so far. A few other designs are expanded too, as L may dip on the way.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from modeshift.equilibrium.candidates import Candidate, Judge
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.moves import design_key
from modeshift.equilibrium.neighbourhood import Neighbourhood, tuned

_LEAST_PROMISE = 1e-6  # of the objective's scale, by which L must pass the best
_MULTIPLIER_ROUNDS = 20


@dataclass(frozen=True)
class Effort:
    """How long a local search goes on."""

    most_choices: int  # to judge; the step under way is finished
    patience: int  # how many designs that promise nothing are expanded after each improvement


THOROUGH = Effort(most_choices=2000, patience=6)
QUICK = Effort(most_choices=100, patience=0)


def search_locally(judge: Judge, starts: Sequence[Candidate], effort: Effort, progress: Progress) -> None:
    """Improve on the judge's best, beginning with it and with these other candidates."""
    _LocalSearch(judge, starts, effort).run(progress)


class _LocalSearch:
    def __init__(self, judge: Judge, starts: Sequence[Candidate], effort: Effort) -> None:
        self.judge = judge
        self.starts = starts
        self.effort = effort
        self.last_count = judge.count + effort.most_choices
        self.seen: set[Candidate] = set()
        self.figures: list[tuple[float, float]] = []  # the objective and subsidy of those that break no other limit
        self.waiting: dict[Hashable, Candidate] = {}
        self.expanded: set[Hashable] = set()
        self.tuned: list[Neighbourhood] = []
        self._queue(starts)

    def run(self, progress: Progress) -> None:
        judge, patience = self.judge, self.effort.patience
        while judge.count < self.last_count:
            progress(f"anticipating, {judge.count} designs judged")
            best = centre = judge.best
            if design_key(best.choice) in self.expanded:
                if not self.waiting:
                    return
                centre, is_promising = self._next()
                if not is_promising:
                    if any(around.reaches_by_tuning(centre) for around in self.tuned):
                        self._close(centre)
                        continue
                    if not patience:
                        return
                    patience -= 1
            self._expand(centre)
            if judge.best.feasible != best.feasible or judge.improves(judge.best, best, _LEAST_PROMISE):
                patience = self.effort.patience

    def _next(self) -> tuple[Candidate, bool]:
        """The waiting candidate to expand, and whether it promises a better design."""
        judge, multiplier = self.judge, self._multiplier()
        if not judge.best.feasible:
            return max(self.waiting.values(), key=lambda candidate: candidate.score), False

        def priority(candidate: Candidate) -> tuple[bool, bool, float]:
            lagrangian = candidate.objective - (multiplier * (candidate.subsidy - judge.cap) if multiplier else 0.0)
            is_promising = lagrangian > judge.best.objective + _LEAST_PROMISE * judge.scale
            return is_promising, not candidate.broken_limits, lagrangian

        centre = max(self.waiting.values(), key=priority)
        return centre, priority(centre)[0]

    def _multiplier(self) -> float:
        """The slope at the cap of the upper convex hull of the objective against the subsidy."""
        objective, subsidy = np.array(self.figures).reshape(-1, 2).T
        cap = max(self.judge.cap, self.judge.best.subsidy) if self.judge.best.feasible else self.judge.cap
        within, over = np.flatnonzero(subsidy <= cap), np.flatnonzero(subsidy > cap)
        if not len(over):
            return 0.0
        if not len(within):
            return math.inf
        multiplier = 0.0
        for _ in range(_MULTIPLIER_ROUNDS):
            left = within[np.argmax(objective[within] - multiplier * subsidy[within])]
            slope = max(float(((objective[over] - objective[left]) / (subsidy[over] - subsidy[left])).max()), 0.0)
            if slope == multiplier:
                break
            multiplier = slope
        return multiplier

    def _expand(self, centre: Candidate) -> None:
        judge = self.judge
        self._close(centre)
        if judge.chooses_fare:
            centre = max(centre, judge.price(centre.choice.design, centre), key=lambda candidate: candidate.rank)
            self._close(centre)
        around = Neighbourhood(judge, centre)
        if (better := tuned(around, self.last_count)) is not centre:
            self._close(better)
            centre, around = better, Neighbourhood(judge, better)
        self.tuned.append(around)

        borrowed = around.borrowed_moves(self.starts) if centre is judge.best else []
        discrete = around.steps([*around.discrete, *borrowed])
        continuous = around.steps(around.continuous) if discrete else []
        self._note(step.result for step in (*discrete, *continuous))
        joint = around.joint_steps([*discrete, *continuous], self._multiplier()) if discrete else []
        results = [step.result for step in (*discrete, *joint)]
        if centre.broken_limits and judge.best.feasible:
            # Overloaded designs are cheap, and so all seem promising. One may be a bridge, but not a chain of them.
            results = [result for result in results if not result.broken_limits]
        self._queue(results)

    def _note(self, candidates: Iterable[Candidate]) -> None:
        for candidate in candidates:
            if not candidate.broken_limits and candidate not in self.seen:
                self.seen.add(candidate)
                self.figures.append((candidate.objective, candidate.subsidy))

    def _queue(self, candidates: Sequence[Candidate]) -> None:
        self._note(candidates)
        for candidate in candidates:
            if (key := design_key(candidate.choice)) not in self.expanded:
                self.waiting[key] = candidate

    def _close(self, candidate: Candidate) -> None:
        self._note([candidate])
        key = design_key(candidate.choice)
        self.expanded.add(key)
        self.waiting.pop(key, None)
