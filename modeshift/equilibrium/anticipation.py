"""The design and fare that do best once riders have responded: a bilevel, or Stackelberg, problem.

    maximise objective(x, fare, q)  subject to  q = D(level of service(x, fare, q)),  subsidy <= cap,  x's limits

The method is a heuristic, and proves nothing. At an optimum, a minute saved is worth riders' value of it times some
weight: more than 1 if the riders whom it draws bring fares, and less if the cap binds. So the service's own optimiser
is run with the values of time multiplied by a weight. Each design that it gives is judged at its true fixed point,
with its best fare, and the search is over the weight.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from modeshift.equilibrium.coupling import Coupling
from modeshift.equilibrium.fares import best_fare, objective_value, riders_lost_per_unit_fare
from modeshift.equilibrium.fixed_point import State, settled_state
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.methods import Anticipate, Objective
from modeshift.errors import warn
from supply import InfeasibleError
from supply.protocol import ResponsiveProblem, TimeValues
from survey_data.arrays import Floats

Designer = Callable[[ResponsiveProblem[Any]], object]

# The search over the weight. Each pass tries a grid around the best weight so far, and then refines it.
_MAX_PASSES = 6
_WEIGHT_GRIDS = ((0.15, 0.3, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0), (0.7, 0.85, 1.0, 1.2, 1.4))  # later passes only refine
_REFINED_LOG_RANGE = 0.7  # about a factor of 2 each way
_REFINING_OPTIONS: Any = {"xatol": 1e-5, "maxiter": 30}
_LEAST_GAIN_OF_A_PASS = 1e-8  # of the score
_LEAST_MARKET_WEIGHT = 0.1
_MAX_CAPACITY_ROUNDS = 6
_CAPACITY_OVERSHOOT = 0.5  # of the riders who did not fit, as the better service made for them will draw yet more
_RESTART_SHARE = 1 / 5  # of all travellers, who are designed for if `iterate` left no riders

# The fare.
_MAX_FARE_ROUNDS = 8
_SETTLED_FARE_SHARE = 1e-4  # of the highest fare
_LEAST_LOGGED_FARE = 0.01  # a constant elasticity gives no answer at 0
_CHOKE_FARE_MULTIPLE = 4  # at this many times the rise that would lose all riders along the tangent, few are left
_HOPELESS_SHARE = 0.01  # of the best score: a design this far behind it gets no more work on its fare
_ROUGH_TOLERANCE = 1e-2  # of a fixed point whose fare is about to change

# Judging a design.
_TOLERANCE_MARGIN = 100  # fixed points are solved this much finer than asked, so that noise does not rank designs
_CAP_TOLERANCE = 1e-7  # of the operator's cost
_PENALTY = 100  # for each unit of money over the cap; a broken limit counts as the operator's whole cost
_INFEASIBLE_SCORE = -1e18  # finite, as the line search needs

_MAX_TANGENTS = 15
_SETTLED_TANGENT_SHARE = 1e-9  # of the score


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design at its fixed point."""

    coupling: Coupling  # with the candidate's fare
    state: State
    weight: float = 1.0  # on the values of time, which led to the design
    fare: float | None = None  # if it was chosen


@dataclass(frozen=True)
class Anticipated:
    """What anticipating did, against designing for the riders that one has."""

    objective: Objective
    gain: float
    iterate_was_feasible: bool


def anticipate(
    coupling: Coupling, start: State, method: Anticipate, values: TimeValues, progress: Progress
) -> tuple[Candidate, Anticipated]:
    """Search for the best design and fare.

    Args:
        coupling: The two sides, calibrated.
        start: The result of `iterate`, which is the first candidate.
        method: The objective and the limits.
        values: The values of time that the weight multiplies.
        progress: Called with a few words in each pass.

    Returns:
        The best candidate, and its gain over the start.

    Raises:
        InfeasibleError: No design was found that keeps the limits once riders have responded.
    """
    search = _Search(coupling, start, method, values)
    search.run(progress)
    best = search.best
    if not search.is_feasible(best.state):
        nearest = f"The nearest needs a subsidy of {best.state.welfare.subsidy:,.2f} an hour."
        raise InfeasibleError(
            "No design was found within the limits once riders have answered. "
            f"{' '.join(best.state.evaluation.violations) or nearest} Ease the limits, or set `optimize_fares`."
        )
    if best.fare is not None and math.isclose(best.fare, search.highest_fare, rel_tol=1e-6):
        warn(f"The fare is on the limit of the search, {search.highest_fare:.4g}. Set `max_fare` to what is tolerable.")
    gain = search.objective(best.state) - search.objective(start)
    return best, Anticipated(method.objective, gain, search.is_feasible(start))


def design_key(design: Any) -> Hashable:
    """A value that is equal for equal designs, and only for those, by which to remember them."""
    if is_dataclass(design):
        return type(design).__name__, tuple(design_key(getattr(design, field.name)) for field in fields(design))
    if isinstance(design, Mapping):
        return frozenset((name, design_key(value)) for name, value in design.items())
    if isinstance(design, np.ndarray):
        return design.shape, tuple(design.ravel().tolist())
    if isinstance(design, list | tuple):
        return tuple(map(design_key, design))
    return design


class _Search:
    def __init__(self, coupling: Coupling, start: State, method: Anticipate, values: TimeValues) -> None:
        self.method = method
        self.values = values
        # A problem's own cap holds for assumed riders. It must hold for those who come, so the search takes it over.
        stated_cap = math.inf if method.max_subsidy_per_h is None else method.max_subsidy_per_h
        self.max_subsidy_per_h = min(stated_cap, coupling.problem.fare_rules.max_subsidy_per_h)
        self.coupling = coupling.with_problem(coupling.problem.without_subsidy_cap())
        self.judged: dict[Hashable, State] = {}
        self.best = Candidate(self.coupling, self._first_state(start))
        self.lowest_fare = method.min_fare or (0.0 if coupling.demand.has_surplus_level else _LEAST_LOGGED_FARE)
        self.highest_fare = method.max_fare or self._choke_fare()

    def _first_state(self, start: State) -> State:
        state = self._settle(self.coupling, start.design, start.riders)
        if not state.riders.any():
            with suppress(InfeasibleError):
                riders = _RESTART_SHARE * self.coupling.rows.by_market(self.coupling.travellers)
                design = self.coupling.problem_for(riders).optimize(quick=True).design
                return self._settle(self.coupling, design, riders)
        return state

    def _choke_fare(self) -> float:
        """A fare at which few would ride."""
        state = self.best.state
        lost = riders_lost_per_unit_fare(self.coupling, state).sum()
        rise = _CHOKE_FARE_MULTIPLE * state.ridership.total / lost if lost > 0 else 1.0
        return float(state.ridership.service["fare"].max() + rise)

    def _settle(self, coupling: Coupling, design: object, riders: Floats) -> State:
        return settled_state(coupling, design, riders, self.method.tolerance / _TOLERANCE_MARGIN)

    # How good a state is.

    def objective(self, state: State) -> float:
        return objective_value(self.method.objective, state.welfare, state.ridership)

    def is_feasible(self, state: State) -> bool:
        within_cap = state.welfare.subsidy <= self.max_subsidy_per_h + _CAP_TOLERANCE * state.welfare.operator_cost
        return within_cap and not state.evaluation.violations and state.gap <= self.method.tolerance

    def score(self, state: State) -> float:
        """The objective less a penalty, which leads the line search back within the limits."""
        over_cap = max(state.welfare.subsidy - self.max_subsidy_per_h, 0.0)
        broken_limits = state.welfare.operator_cost * len(state.evaluation.violations)
        return self.objective(state) - _PENALTY * (over_cap + broken_limits)

    def rank(self, state: State) -> tuple[bool, float]:
        """Any feasible state ranks above every infeasible one."""
        return self.is_feasible(state), self.score(state)

    # Judging one design.

    def judge(self, design: object, weight: float, *, choose_fare: bool) -> State:
        """The design at its fixed point. It becomes the best candidate if it ranks highest."""
        key = design_key(design)
        if key not in self.judged:
            if choose_fare:
                candidate = self._at_best_fare(design, weight)
            else:
                candidate = Candidate(
                    self.coupling, self._settle(self.coupling, design, self.best.state.riders), weight
                )
            self.judged[key] = candidate.state
            if self.rank(candidate.state) > self.rank(self.best.state):
                self.best = candidate
        return self.judged[key]

    def _at_best_fare(self, design: object, weight: float) -> Candidate:
        """The fare changes the riders, and they may change the service and its cost, so the two are found in turn."""
        coupling = self.best.coupling
        state = settled_state(coupling, design, self.best.state.riders, _ROUGH_TOLERANCE)
        if not state.riders.any():
            return Candidate(coupling, state, weight)
        limits, fare = (self.lowest_fare, self.highest_fare), math.inf
        for _ in range(_MAX_FARE_ROUNDS):
            next_fare = best_fare(coupling, state, self.method.objective, limits, self.max_subsidy_per_h)
            if self.is_feasible(state) and abs(next_fare - fare) < _SETTLED_FARE_SHARE * self.highest_fare:
                break
            fare, previous = next_fare, state
            coupling = coupling.with_problem(coupling.problem.with_fare(fare))
            state = self._settle(coupling, design, state.riders)
            if self._is_hopeless(state) or _same_but_for_fare(previous, state):
                break
        return Candidate(coupling, state, weight, fare)

    def _is_hopeless(self, state: State) -> bool:
        best_score = self.score(self.best.state)
        return self.is_feasible(self.best.state) and best_score - self.objective(state) > _HOPELESS_SHARE * abs(
            best_score
        )

    # The search over designs.

    def run(self, progress: Progress) -> None:
        self.judge(self.best.state.design, 1.0, choose_fare=self.method.optimize_fares)
        for number in range(_MAX_PASSES):
            progress(f"anticipating, pass {number + 1}")
            was_feasible, score = self.rank(self.best.state)
            self._search_weights(_WEIGHT_GRIDS[number] if number < len(_WEIGHT_GRIDS) else ())
            improved = self.rank(self.best.state) > (was_feasible, score + _LEAST_GAIN_OF_A_PASS * abs(score))
            if number > 0 and not improved:
                break
        if self.method.objective == "welfare":
            with suppress(InfeasibleError):
                self._follow_tangents()

    def _search_weights(self, grid: Sequence[float]) -> None:
        """One pass: full searches over a grid of weights, and then a line search that retunes the best design."""
        centre = self.best
        problem, riders = centre.coupling.problem, centre.state.riders
        premium = _revenue_premium(centre)

        def score_of(designer: Designer, variant: ResponsiveProblem[Any], weight: float) -> float:
            planned = riders * (1 + premium / weight).clip(_LEAST_MARKET_WEIGHT)
            return self._try(designer, variant.with_time_values(self.values.scaled(weight)), planned, weight)

        for factor in grid:
            score_of(_search_quickly, problem, centre.weight * factor)
        for variant in problem.variants:
            for factor in grid[::2]:
                score_of(_search_quickly, variant, centre.weight * factor)

        design, log_weight = self.best.state.design, math.log(self.best.weight)
        minimize_scalar(
            lambda log: -score_of(lambda weighted: weighted.retune(design), problem, math.exp(log)),
            bounds=(log_weight - _REFINED_LOG_RANGE, log_weight + _REFINED_LOG_RANGE),
            options=_REFINING_OPTIONS,
        )

    def _try(self, designer: Designer, problem: ResponsiveProblem[Any], planned: Floats, weight: float) -> float:
        """The score of a design for the planned riders. If those who come do not fit, it is made again for more."""
        score = _INFEASIBLE_SCORE
        with suppress(InfeasibleError):
            for _ in range(_MAX_CAPACITY_ROUNDS):
                design = designer(self.coupling.problem_for(planned, problem))
                state = self.judge(design, weight, choose_fare=self.method.optimize_fares)
                score = self.score(state)
                if not state.evaluation.violations:
                    break
                planned = np.maximum(planned, state.riders + _CAPACITY_OVERSHOOT * (state.riders - planned))
        return score

    def _follow_tangents(self) -> None:
        """Successive linearisation, for a problem that can optimise against linear demand. Exact if demand is."""
        state = self.best.state
        for _ in range(_MAX_TANGENTS):
            lost = float(riders_lost_per_unit_fare(self.coupling, state).sum())
            if lost <= 0:
                return
            problem = self.coupling.problem_for(state.riders)
            design = problem.design_for_linear_demand(state.design, lost, self.max_subsidy_per_h)
            if design is None:
                return
            previous, state = state, self.judge(design, 1.0, choose_fare=False)
            if abs(self.score(state) - self.score(previous)) < _SETTLED_TANGENT_SHARE * abs(self.score(state)):
                return


def _search_quickly(problem: ResponsiveProblem[Any]) -> object:
    return problem.optimize(quick=True).design


def _revenue_premium(candidate: Candidate) -> Floats:
    """By market: the fares that a unit of generalised cost saved for one rider would draw, less the mean of that.

    A market with a premium is planned for as if it had more riders, since time saved there earns more.
    """
    state = candidate.state
    revenue_drawn = state.ridership.service["fare"] * riders_lost_per_unit_fare(candidate.coupling, state)
    mean = revenue_drawn.sum() / (state.ridership.total or 1.0)
    return np.divide(revenue_drawn, state.riders, out=np.zeros_like(revenue_drawn), where=state.riders > 0) - mean


def _same_but_for_fare(one: State, other: State) -> bool:
    before, after = one.ridership.service, other.ridership.service
    return all(np.array_equal(before[name], after[name]) for name in after if name != "fare")
