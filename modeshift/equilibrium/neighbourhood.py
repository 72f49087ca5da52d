"""The steps from one candidate, alone and together, and the tuning of its continuous decisions.

Each step is judged alone. What several would do together is predicted by adding their effects, and only the best
predictions are judged. For continuous decisions that is sequential linear programming, within a shrinking trust region.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import linprog

from modeshift.equilibrium.candidates import Candidate, Choice, Judge
from modeshift.equilibrium.moves import Address, Move, design_key, move_between, moved, overlap, shortened
from supply import ServiceError
from survey_data.arrays import Floats

_FARE_STEP_SHARE = 1 / 40  # of the highest fare, where the service sets no step
_PROBE_SHARE = 0.382  # of a step. No grid has a point there, so a design that is allowed there is continuous
PART_DEPTH = 3  # as in design.routes["A"]: the length of the address of one route, region or line
_PAIRS_JUDGED = 4

_MAX_TUNING_ROUNDS = 40
_SHRINKAGE = 4
_LEAST_STEP_SHARE = 0.01  # of a neighbour's step
_WORTHWHILE_GAIN = 1e-4  # of the objective's scale, for a whole step: with less, the steps are shortened
_REACH = 0.01  # of the objective's scale: the most that tuning is taken to gain after a whole step has failed
_CAP_CORRECTIONS = 3
_CORRECTION_MARGIN = 0.2  # of a correction, by which the next try aims inside the cap


@dataclass(frozen=True, eq=False)
class Step:
    """A move from a candidate, and where it leads."""

    move: Move
    result: Candidate


class Neighbourhood:
    """The moves from one candidate."""

    def __init__(self, judge: Judge, centre: Candidate, *, fare_only: bool = False) -> None:
        self.judge = judge
        self.fare_only = fare_only
        self.centre = centre
        self.problem = judge.coupling.problem_for(centre.riders)
        self.continuous: list[Move] = []
        self.discrete: list[Move] = []
        for choice in self._neighbours():
            if move := move_between(centre.choice, choice):
                (self.continuous if self._is_continuous(move) else self.discrete).append(move)

    def _neighbours(self) -> Iterator[Choice]:
        design, fare, fares = self.centre.choice.design, self.centre.choice.fare, self.judge.fares
        if not self.fare_only:
            yield from (Choice(neighbour, fare) for neighbour in self.problem.neighbours(design))
        if fare is not None:
            step = fares.step or _FARE_STEP_SHARE * fares.highest
            yield Choice(design, fares.beside(fare - step)[-1])
            yield Choice(design, fares.beside(fare + step)[0])

    def reaches_by_tuning(self, other: Candidate) -> bool:
        """Whether another candidate differs from the centre in continuous decisions alone."""
        return bool(self.continuous) and self._is_continuous(move_between(self.centre.choice, other.choice))

    def _is_continuous(self, move: Move) -> bool:
        part = shortened(self.centre.choice, move, _PROBE_SHARE)
        return part is not None and self._choice_after(part) is not None

    def _choice_after(self, move: Move) -> Choice | None:
        try:
            choice = moved(self.centre.choice, move)
            design = self.problem.admitted(choice.design)
        except ServiceError:  # the changes make no design together
            return None
        if design is None or (choice.fare is not None and not self.judge.fares.allows(choice.fare)):
            return None
        return Choice(design, choice.fare)

    def steps(self, moves: Sequence[Move]) -> list[Step]:
        """Those of the moves that lead to a design, each judged."""
        choices = [(move, self._choice_after(move)) for move in moves]
        return [Step(move, self.judge.judge(choice, self.centre)) for move, choice in choices if choice]

    def borrowed_moves(self, others: Sequence[Candidate]) -> list[Move]:
        """Give one route or region the service that it has in another design.

        A change of its type of service may pay only with other zones and another fleet, which no one step gives.
        """
        moves: dict[Hashable, Move] = {}
        for other in others:
            by_part: dict[Address, Move] = {}
            for address, value in move_between(self.centre.choice.design, other.choice.design, ("design",)).items():
                by_part.setdefault(address[:PART_DEPTH], {})[address] = value
            moves |= {design_key(move): move for move in by_part.values()}
        return [move for move in moves.values() if not self._is_continuous(move)]

    def joint_steps(self, steps: Sequence[Step], multiplier: float) -> list[Step]:
        """The pairs that promise most within the cap, and all the steps that pay at this multiplier of the cap."""
        centre, judge = self.centre, self.judge
        steps = [step for step in steps if step.result.broken_limits <= centre.broken_limits]
        gains = np.array([step.result.objective - centre.objective for step in steps])
        costs = np.array([step.result.subsidy - centre.subsidy for step in steps])

        pair_gains = gains[:, None] + gains
        promising = np.triu(centre.subsidy + costs[:, None] + costs <= judge.cap, 1)
        if judge.best.feasible:
            promising &= centre.objective + pair_gains > judge.best.objective
        moves: list[Move] = []
        for first, second in np.argwhere(promising)[np.argsort(-pair_gains[promising], kind="stable")]:
            if len(moves) == _PAIRS_JUDGED:
                break
            if not overlap(steps[first].move, steps[second].move):
                moves.append(steps[first].move | steps[second].move)

        net_gains = -costs if math.isinf(multiplier) else gains - multiplier * costs
        together: Move = {}
        for position in np.argsort(-net_gains, kind="stable"):
            parts = [address[:PART_DEPTH] for address in steps[position].move]
            if net_gains[position] > 0 and not overlap(parts, together):
                together |= steps[position].move
        return self.steps([*moves, together] if together else moves)

    def tuned_once(self, share: float) -> Candidate:
        """The best that is found by moving each continuous decision no more than this share of its step."""
        centre = self.centre
        steps = self.steps([shortened(centre.choice, move, share) or {} for move in self.continuous])
        found = [centre, *(step.result for step in steps)]
        steps = [step for step in steps if step.result.broken_limits <= centre.broken_limits]
        if steps:
            found += self._blends(steps)
        return max(found, key=lambda candidate: candidate.rank)

    def _blends(self, steps: Sequence[Step]) -> Iterator[Candidate]:
        """The best mix of shares of the steps, if effects add. They do not quite, so the cap is aimed at again."""
        centre, judge = self.centre, self.judge
        gains = np.array([step.result.objective - centre.objective for step in steps])
        costs = np.array([step.result.subsidy - centre.subsidy for step in steps])
        conflicts = [pair for pair in combinations(range(len(steps)), 2) if overlap(*(steps[i].move for i in pair))]
        error = margin = 0.0
        for _ in range(_CAP_CORRECTIONS):
            shares = _best_shares(gains, costs, judge.cap - centre.subsidy - error - margin, conflicts)
            move: Move = {}
            for position in np.argsort(shares, kind="stable"):  # so that the larger of two that overlap prevails
                if shares[position] > 0:
                    move |= shortened(centre.choice, steps[position].move, float(shares[position])) or {}
            blend = self.steps([move] if move else [])
            if not blend:
                return
            result = blend[0].result
            yield result
            new_error = result.subsidy - centre.subsidy - float(costs @ shares)
            error, margin = new_error, _CORRECTION_MARGIN * abs(new_error - error)


def _best_shares(gains: Floats, costs: Floats, room: float, conflicts: list[tuple[int, int]]) -> Floats:
    """Shares from 0 to 1 with the most gain that cost no more than the room; if there are none, with the least cost."""
    rows = np.zeros((len(conflicts) + 1, len(gains)))
    for row, pair in enumerate(conflicts):
        rows[row, list(pair)] = 1.0
    limits = np.ones(len(rows))
    # The solver's tolerances are absolute.
    gain_unit, cost_unit = np.abs(gains).max() or 1.0, np.abs(costs).max() or 1.0
    if math.isfinite(room):
        rows[-1], limits[-1] = costs / cost_unit, room / cost_unit
    solution = linprog(-gains / gain_unit, rows, limits, bounds=(0, 1))
    if not solution.success:
        rows[-1], limits[-1] = 0.0, 1.0
        solution = linprog(costs / cost_unit, rows, limits, bounds=(0, 1))
    return np.asarray(solution.x)


def tuned(around: Neighbourhood, last_count: float = math.inf) -> Candidate:
    """The centre with its continuous decisions tuned, for as long as it might become the best.

    It stops early once the judge has judged `last_count` choices.
    """
    judge, share = around.judge, 1.0
    for _ in range(_MAX_TUNING_ROUNDS):
        if not around.continuous or share < _LEAST_STEP_SHARE or judge.count >= last_count:
            break
        centre, better = around.centre, around.tuned_once(share)
        if not judge.improves(better, centre, _WORTHWHILE_GAIN * share):
            if judge.best.rank > (better.feasible, better.rank[1] + _REACH * share * judge.scale):
                return better
            share /= _SHRINKAGE
        if better is not centre:
            around = Neighbourhood(judge, better, fare_only=around.fare_only)
    return around.centre


def with_tuned_fare(judge: Judge, candidate: Candidate) -> Candidate:
    """The candidate at the best fare near its own, allowing for what riders do to the service and its cost."""
    while judge.fares.step:
        around = Neighbourhood(judge, candidate, fare_only=True)
        best = max([candidate, *(step.result for step in around.steps(around.discrete))], key=lambda each: each.rank)
        if best is candidate:
            return candidate
        candidate = best
    return tuned(Neighbourhood(judge, candidate, fare_only=True))
