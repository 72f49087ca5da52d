"""A base with its policies, and solving them all: in full, or quickly for a draw of other figures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from modeshift.appraisal.comparison import Comparison, Outcome, Standalone
from modeshift.appraisal.distribution import segments_of
from modeshift.equilibrium.calibration import recalibrate
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.solver import WarmStart, solve_policy, solve_quickly, solve_with_design_held
from modeshift.equilibrium.system import BASE, Policy, System
from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import StudyError, located
from supply import InfeasibleError, Optimum
from supply.protocol import Problem, searches_itself
from survey_data.errors import expect

Base = System | Problem[Any]


@dataclass(frozen=True, eq=False)
class CentralDesigns:
    """What the central figures gave, from which each draw is solved. It is light enough to send to a worker."""

    designs: Mapping[str, Any]  # by case
    warm_starts: Mapping[str, WarmStart]  # by case, for a `System`
    calibrated_at: Any  # the design

    @classmethod
    def of(cls, comparison: Comparison) -> "CentralDesigns":
        designs = {name: case.optimum.design for name, case in comparison.cases.items()}
        warm = {name: WarmStart.of(case) for name, case in comparison.cases.items() if isinstance(case, Equilibrium)}
        base = comparison.base
        return cls(designs, warm, base.calibration.base.design if isinstance(base, Equilibrium) else None)


@dataclass(frozen=True, eq=False)
class Options:
    """`source` says where they were stated, and starts the message of an error in a policy."""

    base: Base
    policies: Mapping[str, Policy]
    valuation: Valuation
    source: str = "The appraisal"

    def check(self) -> None:
        """Refuse, before anything is solved, a policy that could not be set against the base."""
        for name, policy in self.policies.items():
            with located(self._place(name)):
                expect(policy, Policy, "policy", "Policy(dataclasses.replace(service, fare=0))")
                if name == BASE:
                    raise StudyError("that name stands for the base. Give the policy another.")
                check_capital(policy.capital_cost, self.valuation)
                if isinstance(self.base, System):
                    self.base.check_policy(policy)
                elif (
                    policy.markets or policy.method or policy.time_values or type(policy.service) is not type(self.base)
                ):
                    raise StudyError(f"with no `System`, a policy is another {type(self.base).__name__} and no more.")
        if isinstance(self.base, System):
            segments_of(self.base.markets.rows(self.base.service.places), self.valuation)
        else:
            check_no_segments(self.valuation)

    def solve(self, progress: Progress) -> Comparison:
        if isinstance(self.base, System):
            return self._solve_system(self.base, progress)

        def solve(name: str) -> Standalone:
            progress(f"Designing: {name}")
            problem = self._problem(name)
            return Standalone(problem, _optimum(problem, lambda step: progress(f"{name}: {step}")), self.valuation)

        return self._compare(solve(BASE), solve, list(self.policies))

    def _solve_system(self, system: System, progress: Progress) -> Comparison:
        progress("Calibrating")
        base = system.solved_base(lambda step: progress(f"{BASE}: {step}"))

        def solve(name: str) -> Equilibrium:
            return solve_policy(base, system.scenario(self.policies[name]), lambda step: progress(f"{name}: {step}"))

        return self._compare(base, solve, list(self.policies))

    def solve_near(self, central: CentralDesigns, *, redesign: bool, same_service: bool) -> Comparison:
        """Solve the cases that had a design at the central figures.

        Without `redesign`, each keeps that design. With it, the central design is the start of a quick search only if
        the draw has the `same_service`: under other limits, or another held headway, it might not be allowed.
        """
        solve: Callable[[str], Outcome]
        if isinstance(self.base, System):
            solve = self._system_solver(self.base, central, redesign, same_service)
        else:
            solve = self._standalone_solver(central, redesign)
        return self._compare(solve(BASE), solve, [name for name in central.designs if name != BASE])

    def _system_solver(
        self, system: System, central: CentralDesigns, redesign: bool, same_service: bool
    ) -> Callable[[str], Equilibrium]:
        base, model = system.scenario(Policy()), system.demand_model
        coupling = base.uncalibrated(model, system.valuation)
        keeps_designs = same_service or not redesign
        calibrated_at = central.calibrated_at if keeps_designs else None
        calibration = recalibrate(coupling, model, base.stated_values, calibrated_at, redesign)

        def solve(name: str) -> Equilibrium:
            scenario = base if name == BASE else system.scenario(self.policies[name])
            warm = central.warm_starts[name]
            if not redesign:
                return solve_with_design_held(calibration, scenario, warm)
            warm = warm if keeps_designs else replace(warm, design=None)
            return solve_quickly(calibration, scenario, warm, is_base=name == BASE)

        return solve

    def _standalone_solver(self, central: CentralDesigns, redesign: bool) -> Callable[[str], Standalone]:
        def solve(name: str) -> Standalone:
            problem = self._problem(name)
            if redesign and not searches_itself(problem):
                return Standalone(problem, problem.optimize(quick=True), self.valuation)
            held = Optimum(problem.evaluate(central.designs[name]), None, maximises=problem.maximises)
            return Standalone(problem, held, self.valuation)

        return solve

    def _problem(self, name: str) -> Any:
        return self.base if name == BASE else self.policies[name].service.set_against(self.base)

    def _compare(self, base: Outcome, solve: Callable[[str], Outcome], names: list[str]) -> Comparison:
        outcomes: dict[str, Outcome | InfeasibleError] = {}
        for name in names:
            try:
                with located(self._place(name)):
                    outcome = outcomes[name] = solve(name)
                    self.valuation.check_same_distances(base.optimum.evaluation, outcome.optimum.evaluation)
            except InfeasibleError as error:
                outcomes[name] = error
        return Comparison(base, outcomes, self.policies, self.valuation)

    def _place(self, name: str) -> str:
        return f"{self.source}, policy {name!r}"


def _optimum(problem: Problem[Any], progress: Progress) -> Optimum[Any]:
    return problem.search(progress=progress) if searches_itself(problem) else problem.optimize()


def check_capital(capital_cost: float, valuation: Valuation) -> None:
    if capital_cost and not valuation.hours_per_year:
        raise StudyError("a `capital_cost` needs the appraisal's `hours_per_year`. Add it.")


def check_no_segments(valuation: Valuation) -> None:
    """For a problem with no markets, whose travellers cannot be told apart."""
    if valuation.weights or valuation.by != Valuation.by:
        raise StudyError(
            "`by` and `weights` divide a gain among the rows of the markets, and there are none. Remove them."
        )
