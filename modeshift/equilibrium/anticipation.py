"""The design and fare that do best once riders have answered.

A minute saved is worth more than riders' value of it if it draws fares, and less if money is short. So the service's
own optimiser is run with the values of time multiplied by a weight, and each design that it gives is judged by what
really follows from it. The search is over that weight and the fare, and it proves nothing.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from modeshift.equilibrium.loop import EquilibriumKeys
from modeshift.equilibrium.state import Equilibrium, Path, State, at_rest
from modeshift.equilibrium.system import System, Welfare
from modeshift.errors import warn
from supply import InfeasibleError, Optimum
from supply.protocol import Problem, SetsFares, TimeValues
from survey_data.arrays import Floats

_PASSES = 6
_WEIGHTS = (
    (0.15, 0.3, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0),
    (0.7, 0.85, 1.0, 1.2, 1.4),
)  # in the first passes, times the best


class _Search:
    def __init__(self, start: Equilibrium, keys: EquilibriumKeys, values: TimeValues) -> None:
        self.keys, self.values, self.weight = keys, values, 1.0
        self.system, self.cap = start.system, math.inf if keys.max_subsidy_per_h is None else keys.max_subsidy_per_h
        if isinstance(problem := start.system.problem, SetsFares):  # its cap must hold for the riders who come
            self.system, self.cap = replace(start.system, problem=problem.uncapped()), min(self.cap, problem.cap)
        elif hasattr(problem, "fare_rules") and problem.fare_rules is not None:
            self.system = replace(start.system, problem=problem.without_subsidy_cap())
            self.cap = min(self.cap, problem.fare_rules.max_subsidy_per_h)
        self.best = self.system, self.rest(self.system, start.state.evaluation.design, start.state.outcome.riders)
        self.fare: float | None = None
        self.scores: dict[str, tuple[float, State]] = {}

    def rest(self, system: System, design: object, riders: Floats) -> State:
        return at_rest(system, design, riders, self.keys.tolerance / 100)

    def aim(self, welfare: Welfare, riders: float) -> float:
        return {"welfare": welfare.total, "riders": riders, "profit": -welfare.subsidy}[self.keys.objective]

    def feasible(self, state: State) -> bool:
        within = state.welfare.subsidy <= self.cap + 1e-7 * state.welfare.operator_cost
        return within and not state.evaluation.violations and state.gap <= self.keys.tolerance

    def score(self, state: State) -> float:
        excess = max(state.welfare.subsidy - self.cap, 0.0) + state.welfare.operator_cost * len(
            state.evaluation.violations
        )
        return self.aim(state.welfare, state.outcome.riders.sum()) - 100 * excess

    def rank(self, state: State) -> tuple[bool, float]:
        return self.feasible(state), self.score(state)

    def loss_to_fare(self, system: System, state: State) -> Floats:
        """By market, the riders lost to a unit of fare."""
        dearer = system.answer({**state.outcome.service, "fare": state.outcome.service["fare"] + 1e-5})
        return (state.outcome.riders - dearer.riders) / 1e-5

    def best_fare(self, system: System, state: State) -> float:
        """With the service and its cost as they are."""
        design, keys = state.evaluation.design, self.keys
        free, one = (system.service(state.problem.with_fare(fare), design) for fare in (0.0, 1.0))

        @cache
        def figures(fare: float) -> tuple[float, float]:
            outcome = system.answer({**free, "fare": free["fare"] + fare * (one["fare"] - free["fare"])})
            welfare = system.welfare(outcome, state.evaluation)
            return -self.aim(welfare, outcome.riders.sum()), welfare.subsidy

        def least(which: int) -> float:
            inside = minimize_scalar(
                lambda fare: figures(fare)[which], bounds=limits, options={"xatol": 1e-5 * self.max_fare}
            ).x
            return min((limits[0], float(inside), limits[1]), key=lambda fare: figures(fare)[which])

        limits = keys.min_fare or (0.0 if system.demand.has_surplus_level else 0.01), self.max_fare
        fare = least(0)
        if figures(fare)[1] <= self.cap:
            return fare
        dearest = next(
            (f for f in np.linspace(fare, limits[1], 5)[1:3].tolist() if figures(f)[1] < self.cap), None
        ) or least(1)
        return (
            dearest
            if figures(dearest)[1] > self.cap
            else brentq(lambda f: figures(f)[1] - self.cap, fare, dearest, xtol=1e-9)
        )

    def judge(self, design: object, weight: float, set_fare: bool) -> tuple[float, State]:
        if repr(design) not in self.scores:
            system, fare = self.best[0] if set_fare else self.system, math.nan
            riders = self.best[1].outcome.riders
            state = at_rest(system, design, riders, 1e-2) if set_fare else self.rest(system, design, riders)
            for _ in range(8 * (set_fare and state.outcome.riders.any())):
                before, fare = fare, self.best_fare(system, state)
                if abs(fare - before) < 1e-4 * self.max_fare * self.feasible(state):
                    break
                system, service = replace(system, problem=system.problem.with_fare(fare)), state.outcome.service
                state = self.rest(system, design, state.outcome.riders)
                behind = self.score(self.best[1]) - self.aim(state.welfare, state.outcome.riders.sum())
                hopeless = self.feasible(self.best[1]) and behind > 0.01 * abs(self.score(self.best[1]))
                after = state.outcome.service
                if hopeless or all(np.array_equal(service[name], after[name]) for name in after if name != "fare"):
                    break
            self.scores[repr(design)] = self.score(state), state
            if self.rank(state) > self.rank(self.best[1]):
                self.best, self.weight, self.fare = (system, state), weight, None if math.isnan(fare) else fare
        return self.scores[repr(design)]

    def attempt(
        self, make: Callable[[Problem[Any]], object], problem: Problem[Any], weight: float, riders: Floats, tilt: Floats
    ) -> float:
        """Markets that bring more in fares count for more. If the riders who come do not fit, design for them."""
        values = self.values.scaled(weight)
        planned, score = riders * (1 + tilt / weight).clip(0.1), -1e18
        with suppress(InfeasibleError):
            for _ in range(6):
                design = make(problem.with_time_values(values).with_riders(self.system.markets.riders(planned)))
                score, state = self.judge(design, weight, self.keys.optimize_fares)
                if not state.evaluation.violations:
                    break
                planned = np.maximum(planned, state.outcome.riders + 0.5 * (state.outcome.riders - planned))
        return score

    def run(self, report: Callable[[str], None]) -> None:
        if not self.best[1].outcome.riders.any():
            with suppress(InfeasibleError):
                some = self.system.markets.by_market(self.system.travellers) / 5
                self.best = (
                    self.system,
                    self.rest(self.system, self.system.for_riders(some).optimize(quick=True).design, some),
                )
        riders, lost = self.best[1].outcome.riders.sum(), self.loss_to_fare(*self.best).sum()
        self.max_fare = self.keys.max_fare or (
            self.best[1].outcome.service["fare"].max() + (4 * riders / lost if lost > 0 else 1)
        )
        self.judge(self.best[1].evaluation.design, 1.0, self.keys.optimize_fares)
        for number in range(_PASSES):
            report(f"anticipating, pass {number + 1}")
            before = self.rank(self.best[1])
            self.one_pass(_WEIGHTS[number] if number < len(_WEIGHTS) else ())
            if number and self.rank(self.best[1]) <= (before[0], before[1] + 1e-8 * abs(before[1])):
                break
        if self.keys.objective == "welfare":
            self.follow_tangents()

    def one_pass(self, factors: tuple[float, ...]) -> None:
        (system, state), centre = self.best, self.weight
        riders = state.outcome.riders
        drawn = state.outcome.service["fare"] * self.loss_to_fare(system, state)
        tilt = drawn / np.maximum(riders, 1e-300) - drawn.sum() / (riders.sum() or 1)
        for problem in (system.problem, *system.problem.variants):
            for factor in factors[:: 1 if problem is system.problem else 2]:
                self.attempt(lambda own: own.optimize(quick=True).design, problem, centre * factor, riders, tilt)
        design, middle = self.best[1].evaluation.design, math.log(self.weight)
        minimize_scalar(
            lambda log: -self.attempt(lambda own: own.retune(design), system.problem, math.exp(log), riders, tilt),
            bounds=(middle - 0.7, middle + 0.7), options={"xatol": 1e-5, "maxiter": 30},
        )  # fmt: skip

    def follow_tangents(self) -> None:
        """Solve for the linear demand that touches the true one, and again from where that leads."""
        state = self.best[1]
        with suppress(InfeasibleError):
            for _ in range(15):
                problem = self.system.for_riders(state.outcome.riders)
                if (lost := self.loss_to_fare(self.system, state).sum()) <= 0:
                    return
                propose = getattr(problem, "propose", problem.design_for_linear_demand)
                before, design = state, propose(state.evaluation.design, lost, self.cap)
                if design is None:
                    return
                state = self.judge(design, 1.0, set_fare=False)[1]
                if abs(self.score(state) - self.score(before)) < 1e-9 * abs(self.score(state)):
                    return


def anticipate(
    start: Equilibrium, keys: EquilibriumKeys, values: TimeValues, report: Callable[[str], None]
) -> Equilibrium:
    """It starts from the result of `iterate`, so it does no worse whenever that keeps the limits."""
    search = _Search(start, keys, values)
    search.run(report)
    system, state = search.best
    if not search.feasible(state):
        cause = (
            " ".join(state.evaluation.violations)
            or f"The nearest needs a subsidy of {state.welfare.subsidy:,.2f} an hour."
        )
        raise InfeasibleError(
            f"No design was found within the limits once riders have answered. {cause} Ease the limits, or set "
            "`optimize_fares`."
        )
    if keys.optimize_fares and (search.fare or 0) >= search.max_fare * (1 - 1e-6):
        warn(
            f"The fare is on the limit of the search, {search.max_fare:.4g}. Set `max_fare` in [equilibrium] to what "
            "is tolerable."
        )
    riders = float(state.outcome.riders.sum())
    path = Path(
        "anticipate",
        "converged" if riders else "unravels",
        state,
        Optimum(state.evaluation, None),
        [state.gap],
        [riders],
    )
    gain = search.aim(state.welfare, riders) - search.aim(start.state.welfare, start.state.outcome.riders.sum())
    return Equilibrium(
        system, path, [*start.paths, path], (keys.objective, gain, search.feasible(start.state)), search.fare
    )
