"""The supply side of a study: the base and each policy, read, checked and then solved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from demand import ChoiceModel, DemandFunction, Predictor
from demand.choice.utilities import Utilities
from modeshift.equilibrium import policy_views, views
from modeshift.equilibrium.calibration import Calibration, calibrate
from modeshift.equilibrium.loop import Equilibrium, EquilibriumKeys, iterate
from modeshift.equilibrium.markets import MarketKeys, Markets
from modeshift.equilibrium.policies import BASE, read_policies
from modeshift.equilibrium.system import AppraisalKeys, System, unset
from modeshift.errors import StudyError, located, warn
from modeshift.results.section import Section
from modeshift.services import service_keys
from modeshift.services.base import ServiceKeys
from modeshift.study.loading import Study
from supply import InfeasibleError, Optimum, Problem
from supply.protocol import LEVEL_OF_SERVICE
from survey_data import ExpressionError
from survey_data.situations import Layout

Report = Callable[[str], None]
Solved = TypeVar("Solved")


@dataclass(frozen=True, eq=False)
class Case:
    """The base, or one policy."""

    study: Study
    keys: ServiceKeys
    problem: Problem[Any]
    markets: Markets | None
    loop: EquilibriumKeys
    description: str = ""

    @classmethod
    def read(cls, study: Study, description: str = "") -> "Case":
        keys, markets = service_keys(study), None
        with located(study.place("service")):
            problem = keys.problem(study)
        if study.has("markets"):
            own = study.section("markets", MarketKeys)
            with located(study.place("markets")):
                markets = Markets.read(study, own, problem.places)
                problem.with_riders(markets.riders(markets.by_market(markets.travellers)))
        return cls(study, keys, problem, markets, study.section("equilibrium", EquilibriumKeys), description)


@dataclass(frozen=True, eq=False)
class ServicePlan:
    base: Case
    policies: dict[str, Case]
    appraisal: AppraisalKeys

    @classmethod
    def read(cls, study: Study) -> "ServicePlan":
        base = Case.read(study)
        policies = {name: Case.read(own.study, own.description) for name, own in read_policies(study).items()}
        for case in policies.values():
            ours, theirs = base.markets, case.markets
            if ours and theirs and (ours.pairs != theirs.pairs or not np.array_equal(ours.market_of, theirs.market_of)):
                raise StudyError(f"{case.study.source}: its markets must have the base's rows, in the same order.")
        return cls(base, policies, study.section("appraisal", AppraisalKeys))

    def check(self, model: ChoiceModel | DemandFunction) -> None:
        """That every variable is set, before any time is spent on a fit."""
        for case in (self.base, *self.policies.values()):
            markets = case.markets
            assert markets is not None
            with located(case.study.place("markets")):
                lambdas = {
                    name: p.first(1.0 if name.startswith("lambda_") else -0.01)
                    for name, p in getattr(model, "all_parameters", {}).items()
                }
                demand = markets.keys.demand(model.with_values(lambdas) if isinstance(model, ChoiceModel) else model)
                markets.check_links(demand.variables)
                service = {name: np.ones(len(markets.pairs)) for name in LEVEL_OF_SERVICE}
                try:
                    table = markets.linked(
                        service | {"service": np.full(len(markets.pairs), "conventional", dtype=object)}
                    )
                    if isinstance(model, ChoiceModel):
                        starts = {name: p.first(0.5) for name, p in model.base_parameters.items()}
                        Utilities.on(model, Layout().arrange(table, model.codes), starts)
                        model.check_all_used()
                    elif lacking := [name for name in demand.variables if not table.has(name)]:
                        raise StudyError(
                            f"The demand function's variable {lacking[0]!r} is not set. Set it in [markets.link]."
                        )
                    elif model.constant is None and markets.observed is None:
                        raise StudyError(
                            "The demand function gives only changes. Add today's `riders_per_h` to the markets."
                        )
                except ExpressionError as error:
                    raise unset(error) from None

    def solve(
        self, model: Predictor | DemandFunction | None, report: Report
    ) -> tuple[Optimum[Any] | None, list[Section]]:
        study = self.base.study
        try:
            if model is None or self.base.markets is None:
                return self._solve_alone(model, report)
            return self._solve_together(model, self.base.markets, report)
        except InfeasibleError as error:
            facts = {"kind": self.base.keys.kind, "feasible": False}
            loop = [Section("equilibrium", "Equilibrium", {"converged": False, "status": "infeasible"})] * study.has(
                "markets"
            )
            return None, [Section("service", "Service design", facts, failure=str(error)), *loop]

    def _each_policy(self, solve: Callable[[str, Case], Solved]) -> dict[str, Solved | InfeasibleError]:
        outcomes: dict[str, Solved | InfeasibleError] = {}
        for name, case in self.policies.items():
            try:
                with located(case.study.source):
                    outcomes[name] = solve(name, case)
            except InfeasibleError as error:
                outcomes[name] = error
        return outcomes

    def _service_section(self, problem: Problem[Any], optimum: Optimum[Any], policies: Mapping[str, object]) -> Section:
        for name, outcome in policies.items():
            own = outcome.optimum if isinstance(outcome, Equilibrium) else outcome
            for message in own.warnings if isinstance(own, Optimum) else ():
                if message not in optimum.warnings:
                    warn(f"Policy {name!r}: {message}")
        with located(self.base.study.place("service")):
            return self.base.keys.section(problem, optimum, self.base.study)

    def _solve_alone(self, model: object, report: Report) -> tuple[Optimum[Any], list[Section]]:
        def solve(name: str, case: Case) -> Optimum[Any]:
            report(f"Designing: {name}")
            return (problem if case is self.base else case.keys.with_model(case.problem, model, case.study)).optimize()

        study, keys = self.base.study, self.base.keys
        with located(study.place("service")):
            problem = keys.with_model(self.base.problem, model, study)
            optimum = solve(BASE, self.base)
        outcomes = self._each_policy(solve)
        sections = [self._service_section(problem, optimum, outcomes)]
        if outcomes:
            changes = {
                name: keys.compared(problem, optimum, own) for name, own in outcomes.items() if isinstance(own, Optimum)
            }
            sections.append(policy_views.cost_policies_section(optimum, outcomes, changes, study.top.currency))
        return optimum, sections

    def _solve_together(
        self, model: Predictor | DemandFunction, markets: Markets, report: Report
    ) -> tuple[Optimum[Any], list[Section]]:
        study, currency = self.base.study, self.base.study.top.currency
        report("Calibrating")
        with located(study.place("markets")):
            system = System(
                self.base.problem, markets, markets.keys.demand(model), np.zeros(len(markets.table)), self.appraisal
            )
            calibration = calibrate(system, self.base.keys.stated_values)
            today = None if markets.observed is None else markets.by_market(markets.observed)
            base = iterate(
                calibration.system, self.base.loop, today, calibration.optimum, lambda step: report(f"Base: {step}")
            )

        def solve(name: str, case: Case) -> Equilibrium:
            start = base.state.outcome.riders if today is not None and base.state.outcome.riders.any() else today
            return iterate(_under(case, calibration), case.loop, start, report=lambda step: report(f"{name}: {step}"))

        outcomes = self._each_policy(solve)
        sections = [self._service_section(base.state.problem, base.optimum, outcomes)]
        sections += [views.equilibrium_section(base, calibration), views.welfare_section(base, currency)]
        if outcomes:
            descriptions = {name: case.description for name, case in self.policies.items()}
            services = {name: case.keys for name, case in self.policies.items()}
            sections.append(
                policy_views.policies_section(base, outcomes, descriptions, services, calibration, currency)
            )
        return base.optimum, sections


def _under(case: Case, calibration: Calibration) -> System:
    """A policy keeps the base's constants and, unless it states its own, its values of time."""
    assert case.markets is not None
    problem = case.problem.with_time_values(calibration.values).with_time_values(case.keys.stated_values)
    return replace(calibration.system, problem=problem, markets=case.markets)
