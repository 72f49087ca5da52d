"""The supply side of a study, in the order in which it runs: the base, the policies, their appraisal and the draws."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from modeshift.appraisal.front import Appraisal
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.markets import DemandModel
from modeshift.errors import located
from modeshift.report.section import Section
from modeshift.report.service_study import infeasible_sections, service_sections
from modeshift.report.services.base import Context
from modeshift.report.uncertainty import uncertainty_section
from modeshift.study.cases import Cases
from modeshift.study.loading import Study
from supply import InfeasibleError, Optimum

if TYPE_CHECKING:  # only a study that has the section imports it, to start quickly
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

    def check(self, model: DemandModel) -> None:
        self.cases.check_links(model)

    def solve(self, model: Any, progress: Progress) -> tuple[Optimum[Any] | None, list[Section]]:
        """The base's design, if it has one, and the sections. `model` is the study's demand model, or None."""
        study, keys = self.cases.base.study, self.cases.base.keys
        top = study.top
        context = Context(keys.kind, top.currency, top.seed, bool(top.policies), study.has("markets"), keys.assumed)
        try:
            with located(study.place("markets" if study.has("markets") else "service")):
                options = self.cases.options(model)
                appraisal = Appraisal(options, options.solve(progress))
            with located(study.place("service")):
                is_appraised = study.has("appraisal") or study.has("uncertainty")
                sections = service_sections(appraisal, keys.view(study), context, is_appraised=is_appraised)
        except InfeasibleError as error:
            return None, infeasible_sections(error, context)
        if self.uncertainty and appraisal.comparison.solved:
            intervals = self.uncertainty.solve(model, appraisal.comparison, progress)
            sections.append(uncertainty_section(intervals, top.currency))
        return appraisal.comparison.base.optimum, sections
