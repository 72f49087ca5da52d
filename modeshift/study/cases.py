"""The base and each policy: read, calibrated and brought to equilibrium."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from demand import DemandFunction, Predictor
from modeshift.equilibrium.anticipation import anticipate
from modeshift.equilibrium.calibration import Calibration, calibrate
from modeshift.equilibrium.loop import EquilibriumKeys, iterate
from modeshift.equilibrium.markets import MarketKeys, Markets
from modeshift.equilibrium.policies import BASE, changes, read_policies
from modeshift.equilibrium.state import Equilibrium, Path, at_rest
from modeshift.equilibrium.system import AppraisalKeys, System
from modeshift.errors import StudyError, located, warn
from modeshift.study.loading import Study
from modeshift.study.services import service_keys
from modeshift.study.services.base import ServiceKeys
from supply import InfeasibleError, Optimum
from supply.protocol import Problem
from survey_data.arrays import Floats

Report = Callable[[str], None]
Model = Predictor | DemandFunction
Solved = TypeVar("Solved")
_DRAW_TOLERANCE = 1e-5  # of the gap, which is far finer than draws differ


@dataclass(frozen=True, eq=False)
class Case:
    """The base, or one policy."""

    study: Study
    keys: ServiceKeys
    problem: Problem[Any]
    markets: Markets | None
    loop: EquilibriumKeys
    description: str = ""
    capital_cost: float = 0.0

    @classmethod
    def read(cls, study: Study, description: str = "", capital_cost: float = 0.0) -> "Case":
        keys, markets, loop = service_keys(study), None, study.section("equilibrium", EquilibriumKeys)
        with located(study.place("service")):
            problem = keys.problem(study)
        if study.has("markets"):
            own = study.section("markets", MarketKeys)
            with located(study.place("markets")):
                markets = Markets.read(study, own, problem.places)
                problem.with_riders(markets.riders(markets.by_market(markets.travellers)))
        if loop.method == "iterate" and (
            loop.optimize_fares or loop.max_subsidy_per_h is not None or loop.objective != "welfare"
        ):
            warn(
                f"{study.place('equilibrium')}: `objective`, `optimize_fares` and `max_subsidy_per_h` are ignored, as "
                "the method is not `anticipate`."
            )
        return cls(study, keys, problem, markets, loop, description, capital_cost)


@dataclass(frozen=True)
class Earlier:
    """What a study found at its own figures, from which a draw of other figures is solved quickly."""

    calibrated_at: object
    designs: Mapping[str, tuple[object, float | None, Floats]]  # by case: the design, any chosen fare, and the riders
    redesign: bool


@dataclass(frozen=True, eq=False)
class Solution:
    calibration: Calibration
    base: Equilibrium
    policies: dict[str, Equilibrium | InfeasibleError]

    @property
    def solved(self) -> dict[str, Equilibrium]:
        return {name: own for name, own in self.policies.items() if isinstance(own, Equilibrium)}


@dataclass(frozen=True, eq=False)
class Cases:
    base: Case
    policies: dict[str, Case]
    appraisal: AppraisalKeys

    @classmethod
    def read(cls, study: Study) -> "Cases":
        base, appraisal = Case.read(study), study.section("appraisal", AppraisalKeys)
        policies = {
            name: Case.read(own.study, own.description, own.capital_cost) for name, own in read_policies(study).items()
        }
        for case in policies.values():
            ours, theirs = base.markets, case.markets
            if ours and theirs and (ours.pairs != theirs.pairs or not np.array_equal(ours.market_of, theirs.market_of)):
                raise StudyError(f"{case.study.source}: its markets must have the base's rows, in the same order.")
            if case.capital_cost and not appraisal.hours_per_year:
                raise StudyError(
                    f"{case.study.source}: a `capital_cost` needs `hours_per_year` in [appraisal]. Add it."
                )
        if base.markets:
            with located(study.place("appraisal")):
                appraisal.segments(base.markets)
        return cls(base, policies, appraisal)

    def capital_per_h(self, name: str) -> float:
        """A policy's capital, with the cost of raising it, spread over the hours of its life."""
        capital = (1 + self.appraisal.cost_of_public_funds) * self.policies[name].capital_cost
        return capital and capital / self.appraisal.present_hours

    def net_gains(self, solution: Solution) -> dict[str, float]:
        """Each solved policy's change in welfare an hour, less its capital."""
        return {
            name: changes(solution.base, own)["total_per_h"] - self.capital_per_h(name)
            for name, own in solution.solved.items()
        }

    def each_policy(self, solve: Callable[[str, Case], Solved]) -> dict[str, Solved | InfeasibleError]:
        outcomes: dict[str, Solved | InfeasibleError] = {}
        for name, case in self.policies.items():
            try:
                with located(case.study.source):
                    outcomes[name] = solve(name, case)
            except InfeasibleError as error:
                outcomes[name] = error
        return outcomes

    def solve(self, model: Model, report: Report, earlier: Earlier | None = None) -> Solution:
        """Every policy keeps the base's constants and, unless it states its own, its values of time."""
        markets = self.base.markets
        assert markets is not None
        report("Calibrating")
        with located(self.base.study.place("markets")):
            system = System(
                self.base.problem, markets, markets.keys.demand(model), np.zeros(len(markets.table)), self.appraisal
            )
            calibration = calibrate(
                system,
                model,
                self.base.keys.stated_values,
                earlier and earlier.calibrated_at,
                not earlier or earlier.redesign,
            )

        def settle(name: str, case: Case, start: Floats | None) -> Equilibrium:
            assert case.markets is not None
            values = calibration.values.updated(case.keys.stated_values)
            own = replace(calibration.system, problem=case.problem.with_time_values(values), markets=case.markets)
            first, loop = calibration.optimum if name == BASE else None, case.loop
            if earlier and name in earlier.designs and not first:
                design, fare, start = earlier.designs[name]
                loop = loop.model_copy(update={"tolerance": max(loop.tolerance, _DRAW_TOLERANCE)})
                if not earlier.redesign:
                    held = own if fare is None else replace(own, problem=own.problem.with_fare(fare))
                    return _held(held, design, start, loop.tolerance)
                problem = own.for_riders(start)
                first = Optimum(problem.evaluate(problem.retune(design)), None)
            found = iterate(own, loop, start, first, lambda step: report(f"{name}: {step}"), quick=bool(earlier))
            if loop.method == "anticipate":
                return anticipate(found, loop, values, lambda step: report(f"{name}: {step}"))
            return found

        with located(self.base.study.place("markets")):
            today = None if markets.observed is None else markets.by_market(markets.observed)
            base = settle(BASE, self.base, today)
        start = base.state.outcome.riders if today is not None and base.state.outcome.riders.any() else today
        return Solution(calibration, base, self.each_policy(lambda name, case: settle(name, case, start)))


def _held(system: System, design: object, riders: Floats, tolerance: float) -> Equilibrium:
    state = at_rest(system, design, riders, tolerance)
    path = Path(
        "today",
        "converged" if state.gap <= tolerance else "not converged",
        state,
        Optimum(state.evaluation, None),
        [state.gap],
    )
    return Equilibrium(system, path, [path])
