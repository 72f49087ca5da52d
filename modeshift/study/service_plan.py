"""The supply side of a study: checked, solved and shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from demand import ChoiceFit, DemandFunction, Predictor, RidershipFit
from demand.choice.utilities import Utilities
from modeshift.equilibrium.policies import BASE
from modeshift.equilibrium.state import Equilibrium
from modeshift.equilibrium.system import unset
from modeshift.errors import StudyError, located, warn
from modeshift.report import appraisal
from modeshift.report import equilibrium as views
from modeshift.report import policies as policy_views
from modeshift.report.section import Section
from modeshift.report.services.base import Context
from modeshift.study.cases import Case, Cases, Report
from modeshift.study.loading import Study
from supply import InfeasibleError, Optimum
from supply.protocol import LEVEL_OF_SERVICE, Problem
from survey_data import ExpressionError
from survey_data.derivation import as_given, derive
from survey_data.situations import Layout

if TYPE_CHECKING:
    from modeshift.study.uncertainty import UncertaintyPlan


@dataclass(frozen=True, eq=False)
class ServicePlan:
    cases: Cases
    uncertainty: "UncertaintyPlan | None"

    @classmethod
    def read(cls, study: Study) -> "ServicePlan":
        cases = Cases.read(study)
        if not study.has("uncertainty"):
            return cls(cases, None)
        from modeshift.study.uncertainty import UncertaintyPlan

        return cls(cases, UncertaintyPlan.read(study))

    def check(self, model: Predictor | DemandFunction) -> None:
        """That every variable is set, before any time is spent on a fit. The model's values are stand-ins."""
        for case in (self.cases.base, *self.cases.policies.values()):
            markets = case.markets
            assert markets is not None
            with located(case.study.place("markets")):
                demand = markets.keys.demand(model)
                markets.check_links(demand.variables)
                service = {name: np.ones(len(markets.pairs)) for name in LEVEL_OF_SERVICE}
                try:
                    table = markets.linked(
                        service | {"service": np.full(len(markets.pairs), "conventional", dtype=object)}
                    )
                    if isinstance(model, Predictor):
                        stated, table = model.model, derive(table, model.derivation)
                        starts = {name: p.first(0.5) for name, p in stated.base_parameters.items()}
                        Utilities.on(stated, Layout().arrange(table, stated.codes), starts)
                        stated.check_all_used()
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

    def solve(self, model: Any, report: Report) -> tuple[Optimum[Any] | None, list[Section]]:
        """`model` is the study's demand model, fitted or typed in, if it has one."""
        base = self.cases.base
        try:
            return self._solve_together(model, report) if base.markets else self._solve_alone(model, report)
        except InfeasibleError as error:
            failed = Section(
                "service", "Service design", {"kind": base.keys.kind, "feasible": False}, failure=str(error)
            )
            loop = Section("equilibrium", "Equilibrium", {"converged": False, "status": "infeasible"})
            return None, [failed, loop] if base.markets else [failed]

    def _service_section(self, problem: Problem[Any], optimum: Optimum[Any], policies: Mapping[str, object]) -> Section:
        for name, outcome in policies.items():
            own = outcome.optimum if isinstance(outcome, Equilibrium) else outcome
            for message in own.warnings if isinstance(own, Optimum) else ():
                if message not in optimum.warnings:
                    warn(f"Policy {name!r}: {message}")
        base = self.cases.base
        with located(base.study.place("service")):
            top = base.study.top
            context = Context(
                base.keys.kind, top.currency, top.seed, bool(top.policies), base.study.has("markets"), base.keys.assumed
            )
            return base.keys.view(base.study).section(problem, optimum, context)

    def _solve_alone(self, model: object, report: Report) -> tuple[Optimum[Any], list[Section]]:
        def solve(name: str, case: Case) -> Optimum[Any]:
            report(f"Designing: {name}")
            return (problem if case is base else case.keys.with_model(case.problem, model, case.study)).optimize()

        base = self.cases.base
        with located(base.study.place("service")):
            problem = base.keys.with_model(base.problem, model, base.study)
            optimum = solve(BASE, base)
        outcomes = self.cases.each_policy(solve)
        sections = [self._service_section(problem, optimum, outcomes)]
        if outcomes:
            changes = {
                name: base.keys.view(base.study).changes(
                    problem, optimum, own, own.evaluation.welfare.less(optimum.evaluation.welfare)
                )
                for name, own in outcomes.items()
                if isinstance(own, Optimum)
            }
            sections.append(policy_views.cost_policies_section(optimum, outcomes, changes, base.study.top.currency))
        return optimum, sections

    def _solve_together(self, fit: Any, report: Report) -> tuple[Optimum[Any], list[Section]]:
        cases, model = self.cases, fit.function if isinstance(fit, RidershipFit) else fit
        solution, currency = cases.solve(model, report), cases.base.study.top.currency
        base = solution.base
        sections = [self._service_section(base.state.problem, base.optimum, solution.policies)]
        sections += [views.equilibrium_section(base, solution.calibration), views.welfare_section(base, currency)]
        if cases.policies:
            sections.append(policy_views.policies_section(cases, solution, currency))
        if solution.solved:
            sections.append(appraisal.appraisal_section(cases, solution, currency))
        if isinstance(fit, ChoiceFit) and fit.workings:
            appraisal.warn_of_extrapolation(as_given(fit.workings[0].table), {BASE: base, **solution.solved})
        if self.uncertainty and solution.solved:
            sections.append(self.uncertainty.solve(fit, cases, solution, report))
        return base.optimum, sections
