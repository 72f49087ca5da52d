"""kind = "assignment": the equilibrium of cars alone."""

from dataclasses import replace
from typing import Any

from modeshift.report.section import Draft, Section
from modeshift.report.wording import number
from modeshift.study.keys import key
from modeshift.study.loading import Study
from modeshift.study.services.roads import RoadKeys
from supply import Assignment, Optimum


class AssignmentKeys(RoadKeys):
    """The equilibrium of cars alone."""

    time_value_per_h: float | None = key(None, "Needed if the roads cost money.", gt=0)

    def problem(self, study: Study) -> Any:
        roads = self.read_roads(study, self.time_value_per_h)
        options = self.given("time_value_per_h", "gap", "max_iterations", "time_limit_s")
        return Assignment(roads, self.read_trips(study, list(roads.nodes())), **options)

    def section(self, problem: Any, optimum: Optimum[Any], study: Study) -> Section:
        section = super().section(problem, optimum, study)
        facts = {
            name: fact
            for name, fact in section.facts.items()
            if name not in ("vehicles", "operator_cost_per_h", "feasible", "proven")
        }
        return replace(section, title="Road equilibrium", facts=facts)

    def show(self, draft: Draft, problem: Assignment, optimum: Optimum[Any], study: Study) -> None:
        tables = optimum.evaluation.tables
        summary, over = tables["summary"].iloc[0], int((tables["roads"]["volume_to_capacity"] > 1).sum())
        draft.facts |= {
            **{str(name): value for name, value in summary.items()},
            "iterations": len(optimum.tables["history"]) - 1,
        }
        self.show_roads(draft, problem, optimum.evaluation, optimum.tables["history"], study)
        trips = tables["pairs"]["travellers_per_h"].sum()
        draft.findings.append(
            f"At a relative gap of {summary['gap']:.1e}, {number(trips)} trips an hour take "
            f"{number(60 * summary['vehicle_hours'] / trips, 3)} minutes each on average, and {over:,} of "
            f"{len(tables['roads']):,} roads carry more than their capacity."
        )

    def compared(self, problem: Assignment, base: Optimum[Any], policy: Optimum[Any]) -> dict[str, float]:
        before, after = (own.evaluation.tables["summary"].iloc[0] for own in (base, policy))
        return {name: after[name] - before[name] for name in ("vehicle_hours", "total_cost")}
