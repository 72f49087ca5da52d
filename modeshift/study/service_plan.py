"""The supply side of a study, in the order in which it runs: the base, the policies, their appraisal and the draws."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from modeshift.appraisal.front import Appraisal
from modeshift.appraisal.programme import WHOLE_YEAR
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.markets import DemandModel
from modeshift.errors import gathered_warnings, located, warn
from modeshift.report.periods import side_by_side, summed_section
from modeshift.report.section import Section
from modeshift.report.service_study import infeasible_sections, service_sections
from modeshift.report.services.base import Context
from modeshift.report.uncertainty import uncertainty_section
from modeshift.study.cases import Cases
from modeshift.study.loading import Study
from modeshift.study.periods import PeriodCases
from supply import InfeasibleError, Optimum

if TYPE_CHECKING:  # only a study that has the section imports it, to start quickly
    from modeshift.study.uncertainty import UncertaintyPlan


@dataclass(frozen=True, eq=False)
class ServicePlan:
    cases: PeriodCases
    uncertainty: "UncertaintyPlan | None"

    @classmethod
    def read(cls, study: Study) -> "ServicePlan":
        cases = PeriodCases.read(study)
        if not study.has("uncertainty"):
            return cls(cases, None)
        from modeshift.study.uncertainty import UncertaintyPlan

        return cls(cases, UncertaintyPlan.read(study))

    def check(self, model: DemandModel) -> None:
        self.cases.check_links(model)

    def solve(self, model: Any, progress: Progress) -> tuple[Optimum[Any] | None, list[Section]]:
        """The base's design, if it has one, and the sections. `model` is the study's demand model, or None."""
        study = self.cases.study
        try:
            with located(study.place("markets" if study.has("markets") else "service")):
                solution = self.cases.programme(model).solve(progress)
            with located(study.place("service")):
                sections = self._sections(Appraisal(solution))
        except InfeasibleError as error:
            return None, infeasible_sections(error, _context(next(iter(self.cases.periods.values()))))
        if self.uncertainty and solution.names:
            intervals = self.uncertainty.solve(model, solution, progress)
            sections.append(uncertainty_section(intervals, study.top.currency))
        optima = [solution.comparisons[0, period].base.optimum for period in self.cases.periods]
        return max(optima, key=lambda optimum: optimum.evaluation.vehicles), sections

    def _sections(self, appraisal: Appraisal) -> list[Section]:
        study = self.cases.study
        is_appraised = study.has("appraisal") or study.has("uncertainty") or bool(appraisal.periods)

        def sections_of(one: Appraisal, cases: Cases) -> list[Section]:
            view = cases.base.keys.view(cases.base.study)
            return service_sections(one, view, _context(cases), is_appraised=is_appraised)

        if not appraisal.periods:
            return sections_of(appraisal, self.cases.periods[WHOLE_YEAR])
        by_period = {}
        for name, period in appraisal.periods.items():
            with gathered_warnings() as messages:
                by_period[name] = sections_of(period, self.cases.periods[name])
            for message in messages:
                warn(f"In {name!r}: {message}")
        return [*side_by_side(by_period), summed_section(appraisal, study.top.currency)]


def _context(cases: Cases) -> Context:
    study, keys = cases.base.study, cases.base.keys
    top = study.top
    return Context(keys.kind, top.currency, top.seed, bool(top.policies), study.has("markets"), keys.assumed)
