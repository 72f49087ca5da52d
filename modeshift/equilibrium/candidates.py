"""Judging designs and fares at their fixed points, and keeping the best, for the searches of `anticipate`."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from modeshift.equilibrium.coupling import Coupling
from modeshift.equilibrium.fares import FareRange, best_fare, choke_fare, objective_value
from modeshift.equilibrium.fixed_point import State, settled_state, state_of
from modeshift.equilibrium.methods import Anticipate
from modeshift.equilibrium.moves import design_key
from survey_data.arrays import Floats

_TOLERANCE_MARGIN = 100  # fixed points are solved this much finer than asked, so that noise does not rank designs
_SCREENING_TOLERANCE = 1e-4  # of the fixed point of a design that is far from the best
_CONTENDING_SHARE = 0.01  # a design this far behind the best, or over the cap, gets no more work
_LEAST_CAP_TOLERANCE = 1e-7  # of the operator's cost
_PENALTY = 100  # for each unit of money over the cap; a broken limit counts as the operator's whole cost
_TIE_SHARE = 1e-10  # of the objective's scale: the earlier of two such designs is kept

_MAX_FARE_ROUNDS = 8
_SETTLED_FARE_SHARE = 1e-4  # of the highest fare
_CAPACITY_BISECTIONS = 16


@dataclass(frozen=True)
class Choice:
    """All that `anticipate` decides."""

    design: Any
    fare: float | None = None  # None if the fare is held, or is part of the design


@dataclass(frozen=True, eq=False)
class Candidate:
    """What a choice comes to at its fixed point. It holds little, as thousands are kept."""

    choice: Choice
    riders: Floats  # by market
    objective: float
    subsidy: float
    broken_limits: int  # other than the cap
    feasible: bool
    score: float  # the objective less a penalty, which leads a search back within the limits

    @property
    def rank(self) -> tuple[bool, float]:
        """Any feasible candidate ranks above every infeasible one."""
        return self.feasible, self.objective if self.feasible else self.score


class Judge:
    """It remembers every choice that it has judged, and the best with its state.

    Args:
        coupling: The two sides, with no cap of the problem's own.
        method: The objective, the tolerance and the limits on the fare.
        cap: The most subsidy an hour; infinite if there is no limit.
        first: Any state with riders. It sets the scale, and is the first best.

    Attributes:
        fares_in_design: Whether the problem chooses fares as part of its design.
        chooses_fare: Whether a choice has a fare beside its design.
        scale: The size of the objective, against which a difference is large or small.
        all_settled: Whether every choice that might have been the best reached its fixed point.
        inexact_fares: Candidates whose fare was chosen as if riders did not change the service, though they do.
    """

    def __init__(self, coupling: Coupling, method: Anticipate, cap: float, first: State) -> None:
        rules = coupling.problem.fare_rules
        self.coupling = coupling
        self.method = method
        self.cap = cap
        self.fares_in_design = rules.fare is None
        self.chooses_fare = method.optimize_fares and not self.fares_in_design
        lowest, highest = (method.min_fare, method.max_fare) if method.optimize_fares else (0.0, None)
        highest = highest or lowest + choke_fare(coupling, first)
        self.fares = FareRange.within(lowest, min(highest, rules.highest), rules.step)

        self._cost = max(first.welfare.operator_cost, first.welfare.revenue) or 1.0  # if so, nothing runs
        self.scale = (first.ridership.total or 1.0) if method.objective == "riders" else self._cost
        self._judged: dict[Hashable, Candidate] = {}
        self._priced: dict[Hashable, Candidate] = {}
        self._flat_fares: dict[Hashable, float] = {}  # of designs that hold their fares, where `price` set those
        self.all_settled = True
        self.inexact_fares: list[Candidate] = []
        self.best_state = first
        self.best = self._candidate(self.at_own_fare(first.design), first, check_limits=True)

    @property
    def count(self) -> int:
        """How many choices have been judged."""
        return len(self._judged)

    @property
    def best_fare(self) -> float | None:
        """The one fare that was chosen with the best design, if there is such."""
        if self.fares_in_design and self.method.optimize_fares:
            return self._flat_fares.get(design_key(self.best.choice))
        return self.best.choice.fare

    def at_own_fare(self, design: object) -> Choice:
        """The design with the fare that the service states."""
        return Choice(design, self.coupling.problem.fare_rules.fare if self.chooses_fare else None)

    def coupling_at(self, fare: float | None) -> Coupling:
        return self.coupling if fare is None else self.coupling.with_problem(self.coupling.problem.with_fare(fare))

    def judge(self, choice: Choice, near: Candidate | None = None) -> Candidate:
        """The choice at its fixed point, which is sought from the riders of a like candidate, or of the best."""
        known = self._judged.get(design_key(choice))
        return known or self._record(choice, self._settle(choice, (near or self.best).riders))

    def contends(self, objective: float, subsidy: float = -math.inf) -> bool:
        """Whether rough figures are near enough to the best, and to the cap, to be worth refining."""
        is_near_best = not self.best.feasible or objective >= self.best.objective - _CONTENDING_SHARE * self.scale
        return is_near_best and subsidy <= self.cap + _CONTENDING_SHARE * self._cost

    def _objective(self, state: State) -> float:
        return objective_value(self.method.objective, state.welfare, state.ridership)

    def _settle(self, choice: Choice, riders: Floats) -> State:
        coupling, fine = self.coupling_at(choice.fare), self.method.tolerance / _TOLERANCE_MARGIN
        state = settled_state(coupling, choice.design, riders, _SCREENING_TOLERANCE)
        if state.gap > fine and self.contends(self._objective(state), state.welfare.subsidy):
            state = settled_state(coupling, choice.design, state.riders, fine)
            self.all_settled &= state.gap <= self.method.tolerance
        return state

    def _record(self, choice: Choice, state: State) -> Candidate:
        contends = self.contends(self._objective(state), state.welfare.subsidy)
        candidate = self._judged[design_key(choice)] = self._candidate(choice, state, check_limits=contends)
        if self.improves(candidate, self.best, _TIE_SHARE):
            self.best, self.best_state = candidate, state
        return candidate

    def improves(self, candidate: Candidate, other: Candidate, share: float) -> bool:
        """Whether a candidate ranks above another by more than this share of the objective's scale."""
        feasible, value = other.rank
        return candidate.rank > (feasible, value + share * self.scale)

    def _candidate(self, choice: Choice, state: State, *, check_limits: bool) -> Candidate:
        broken = len(state.evaluation.violations)
        if check_limits and not broken and not self._is_allowed(choice, state):
            broken = 1
        objective, subsidy = self._objective(state), state.welfare.subsidy
        over_cap = max(subsidy - self.cap, 0.0)
        cap_tolerance = max(_LEAST_CAP_TOLERANCE, self.method.tolerance / _TOLERANCE_MARGIN)
        within_cap = over_cap <= cap_tolerance * state.welfare.operator_cost
        feasible = within_cap and not broken and state.gap <= self.method.tolerance
        score = objective - _PENALTY * self.scale * (over_cap / self._cost + broken)
        return Candidate(Choice(state.design, choice.fare), state.riders, objective, subsidy, broken, feasible, score)

    def _is_allowed(self, choice: Choice, state: State) -> bool:
        """Whether it keeps the limits that `evaluate` does not report, for the riders who come."""
        if state.problem.admitted(state.design) is None:
            return False
        if choice.fare is not None:
            return self.fares.allows(choice.fare)
        if not self.method.optimize_fares or (not self.method.min_fare and self.method.max_fare is None):
            return True
        least, most = (
            self.coupling.level_of_service(state.problem.with_fare(fare), state.design)["fare"]
            for fare in (self.fares.lowest, self.fares.highest)
        )
        paid = state.ridership.service["fare"]
        return bool(np.allclose(paid, paid.clip(least, most), atol=0))

    # The fare.

    def price(self, design: object, near: Candidate | None = None) -> Candidate:
        """The design at its best single fare."""
        key = design_key(design)
        if key not in self._priced:
            self._priced[key] = self._price(design, near or self.best)
        return self._priced[key]

    def _price(self, design: object, near: Candidate) -> Candidate:
        """The fare changes the riders, and they may change the service and its cost, so the two are found in turn."""
        state, fare = state_of(self.coupling_at(near.choice.fare), design, near.riders), math.inf
        tried: list[Candidate] = []
        is_exact = False
        for _ in range(_MAX_FARE_ROUNDS):
            next_fare = best_fare(self.coupling, state, self.method.objective, self.fares, self.cap)
            has_settled = abs(next_fare - fare) <= _SETTLED_FARE_SHARE * self.fares.highest
            if next_fare == fare or (has_settled and (tried[-1].feasible or tried[-1].broken_limits)):
                break
            fare, previous = next_fare, state
            candidate, state = self._at_fare(design, fare, state.riders)
            tried.append(candidate)
            is_exact = len(tried) == 1 and _same_but_for_fare(previous, state)
            if is_exact or (len(tried) > 1 and not self.contends(candidate.objective, candidate.subsidy)):
                break
        if state.evaluation.violations and self.contends(tried[-1].objective, tried[-1].subsidy):
            tried += self._raised_until_riders_fit(design, fare, tried[-1])
        best = max(tried, key=lambda candidate: candidate.rank)
        if not is_exact:
            self.inexact_fares.append(best)
        return best

    def _raised_until_riders_fit(self, design: object, fare: float, crowded: Candidate) -> list[Candidate]:
        """Bisect for the least fare at which the vehicles hold those who come, while that could give the best."""
        tried: list[Candidate] = []
        low, high = fare, self.fares.highest
        fare = high
        for _ in range(_CAPACITY_BISECTIONS):
            if self.best.feasible and crowded.objective <= self.best.objective:
                break
            candidate, state = self._at_fare(design, fare, crowded.riders)
            tried.append(candidate)
            if state.evaluation.violations:
                low, crowded = fare, candidate
            else:
                high = fare
            fare = self.fares.beside((low + high) / 2)[0]
            if not low < fare < high:
                break
        return tried

    def _at_fare(self, design: object, fare: float, riders: Floats) -> tuple[Candidate, State]:
        choice = Choice(design, fare)
        state = self._settle(choice, riders)
        if self.fares_in_design:
            choice = Choice(state.design)  # into which evaluating it has written the fare
            self._flat_fares[design_key(choice)] = fare
        return self._record(choice, state), state


def _same_but_for_fare(one: State, other: State) -> bool:
    before, after = one.ridership.service, other.ridership.service
    same_service = all(np.array_equal(before[name], after[name]) for name in after if name != "fare")
    return same_service and one.welfare.operator_cost == other.welfare.operator_cost
