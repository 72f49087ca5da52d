"""Good designs for elastic demand, from the optimiser for fixed demand with a weight on riders' time.

At an optimum, a minute saved is worth riders' value of it times some weight: more than 1 if the riders whom it draws
bring fares, and less if the cap binds. So the service's own optimiser is run with the values of time multiplied by a
weight, and the search is over the weight. It reaches only designs that are best for some weight, which under a cap the
best discrete design need not be.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from modeshift.equilibrium.candidates import Candidate, Choice, Judge
from modeshift.equilibrium.fares import riders_lost_per_unit_fare
from modeshift.equilibrium.fixed_point import State, state_of
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.neighbourhood import Neighbourhood
from supply import InfeasibleError
from supply.protocol import ResponsiveProblem, TimeValues
from survey_data.arrays import Floats

Designer = Callable[[ResponsiveProblem[Any]], object]

# Each pass tries a grid around the best weight so far, and then refines it.
_MAX_PASSES = 3
_WEIGHT_GRIDS = ((0.15, 0.3, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0), (0.7, 0.85, 1.0, 1.2, 1.4))  # later passes only refine
_REFINED_LOG_RANGE = 0.7  # about a factor of 2 each way
_REFINING_OPTIONS: Any = {"xatol": 1e-5, "maxiter": 30}
_LEAST_GAIN_OF_A_PASS = 1e-8  # of the objective's scale
_LEAST_MARKET_WEIGHT = 0.1
_MAX_CAPACITY_ROUNDS = 6
_CAPACITY_OVERSHOOT = 0.5  # of the riders who did not fit, as the better service made for them will draw yet more
_NO_DESIGN_LOSS = 1e12  # times the objective's scale; finite, as the line search needs

_MAX_TANGENTS = 15
_SETTLED_TANGENT_SHARE = 1e-9  # of the objective's scale


def search_weights(judge: Judge, values: TimeValues, progress: Progress) -> list[Candidate]:
    """Search over the weight on these values of time. Returns the designs of the full searches, good or not."""
    search = _WeightSearch(judge, values)
    for number in range(_MAX_PASSES):
        progress(f"anticipating, pass {number + 1}")
        before = judge.best
        search.run_pass(_WEIGHT_GRIDS[number] if number < len(_WEIGHT_GRIDS) else ())
        if number > 0 and not judge.improves(judge.best, before, _LEAST_GAIN_OF_A_PASS):
            break
    if judge.method.objective == "welfare":
        with suppress(InfeasibleError):
            _follow_tangents(judge)
    return search.found


class _WeightSearch:
    def __init__(self, judge: Judge, values: TimeValues) -> None:
        self.judge = judge
        self.values = values
        self.weight = 1.0  # that led to the best design
        self.found: list[Candidate] = []

    def run_pass(self, grid: Sequence[float]) -> None:
        """Full searches over a grid of weights, and then a line search that retunes the best design."""
        judge, centre = self.judge, self.weight
        problem, riders = judge.coupling.problem, judge.best.riders
        premium = _revenue_premium(judge, judge.best_state)

        def candidate_at(designer: Designer, variant: ResponsiveProblem[Any], weight: float) -> Candidate | None:
            planned = riders * (1 + premium / weight).clip(_LEAST_MARKET_WEIGHT)
            before = judge.best
            candidate = self._try(designer, variant.with_time_values(self.values.scaled(weight)), planned)
            if judge.best is not before:
                self.weight = weight
            return candidate

        trials = [(problem, factor) for factor in grid]
        trials += [(variant, factor) for variant in problem.variants for factor in grid[::2]]
        for variant, factor in trials:
            if candidate := candidate_at(_search_quickly, variant, centre * factor):
                self.found.append(candidate)

        if all(("fare",) in move for move in Neighbourhood(judge, judge.best).continuous):
            return  # there is nothing to retune but discrete decisions, which the local search does better
        design, log_weight = judge.best.choice.design, math.log(self.weight)

        def loss(log: float) -> float:
            candidate = candidate_at(lambda weighted: weighted.retune(design), problem, math.exp(log))
            return -candidate.score / judge.scale if candidate else _NO_DESIGN_LOSS

        bounds = (log_weight - _REFINED_LOG_RANGE, log_weight + _REFINED_LOG_RANGE)
        if loss(bounds[0]) != loss(bounds[1]):  # or else the weight has no effect
            minimize_scalar(loss, bounds=bounds, options=_REFINING_OPTIONS)

    def _try(self, designer: Designer, problem: ResponsiveProblem[Any], planned: Floats) -> Candidate | None:
        """A design for the planned riders. If those who come do not fit, it is made again for more."""
        judge, candidate = self.judge, None
        with suppress(InfeasibleError):
            for _ in range(_MAX_CAPACITY_ROUNDS):
                design = designer(judge.coupling.problem_for(planned, problem))
                has_fare = judge.chooses_fare or judge.fares_in_design
                candidate = judge.price(design) if has_fare else judge.judge(Choice(design))
                if not candidate.broken_limits:
                    break
                planned = np.maximum(planned, candidate.riders + _CAPACITY_OVERSHOOT * (candidate.riders - planned))
        return candidate


def _follow_tangents(judge: Judge) -> None:
    """Successive linearisation, for a problem that can optimise against linear demand. Exact if demand is."""
    candidate = judge.best
    for _ in range(_MAX_TANGENTS):
        state = state_of(judge.coupling_at(candidate.choice.fare), candidate.choice.design, candidate.riders)
        lost = float(riders_lost_per_unit_fare(judge.coupling, state).sum())
        design = state.problem.design_for_linear_demand(state.design, lost, judge.cap) if lost > 0 else None
        if design is None:
            return
        previous, candidate = candidate, judge.price(design) if judge.chooses_fare else judge.judge(Choice(design))
        if abs(candidate.score - previous.score) < _SETTLED_TANGENT_SHARE * judge.scale:
            return


def _search_quickly(problem: ResponsiveProblem[Any]) -> object:
    return problem.optimize(quick=True).design


def _revenue_premium(judge: Judge, state: State) -> Floats:
    """By market: the fares that a unit of generalised cost saved for one rider would draw, less the mean of that.

    A market with a premium is planned for as if it had more riders, since time saved there earns more.
    """
    revenue_drawn = state.ridership.service["fare"] * riders_lost_per_unit_fare(judge.coupling, state)
    mean = revenue_drawn.sum() / (state.ridership.total or 1.0)
    return np.divide(revenue_drawn, state.riders, out=np.zeros_like(revenue_drawn), where=state.riders > 0) - mean
