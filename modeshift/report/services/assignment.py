"""The view of a road equilibrium."""

from dataclasses import dataclass, replace
from typing import Any

from modeshift.report import charts
from modeshift.report.section import Draft, Section
from modeshift.report.services.base import Context
from modeshift.report.services.roads import RoadView
from modeshift.rounding import number
from supply import Assignment, Optimum
from supply.welfare import Welfare

_FACTS_OF_A_SERVICE = ("vehicles", "operator_cost_per_h", "feasible", "proven")  # which roads alone do not have
_LEAST_GAP_DRAWN = 1e-15  # a logarithmic axis cannot show a gap of 0


@dataclass(frozen=True, eq=False)
class AssignmentView(RoadView):
    """Shows the equilibrium of cars alone."""

    def section(self, problem: Assignment, optimum: Optimum[Any], context: Context) -> Section:
        section = super().section(problem, optimum, context)
        facts = {name: fact for name, fact in section.facts.items() if name not in _FACTS_OF_A_SERVICE}
        return replace(section, title="Road equilibrium", facts=facts)

    def show(self, draft: Draft, problem: Assignment, optimum: Optimum[Any], context: Context) -> None:
        evaluation = optimum.evaluation
        summary = evaluation.tables["summary"].iloc[0]
        gaps = optimum.tables["history"]["gap"]
        iterations = len(gaps) - 1  # the first gap is that of the first loading
        draft.facts |= {str(name): value for name, value in summary.items()}
        draft.facts["iterations"] = iterations
        self.show_roads(draft, evaluation, problem.trips, line_nodes={})
        if iterations > 1:
            drawn = {"gap": gaps.clip(lower=_LEAST_GAP_DRAWN)}
            draft.charts.append(charts.lines("Convergence", drawn, "round", "gap", log="y"))

        trips = evaluation.travellers_per_h
        loads = evaluation.tables["roads"]["volume_to_capacity"]
        draft.findings.append(
            f"At a relative gap of {summary['gap']:.1e}, {number(trips)} trips an hour take "
            f"{number(60 * summary['vehicle_hours'] / trips, 3)} minutes each on average, and {(loads > 1).sum():,} of "
            f"{len(loads):,} roads carry more than their capacity."
        )

    def in_words(self, problem: Assignment, optimum: Optimum[Any]) -> str:
        return f"routes {number(optimum.evaluation.travellers_per_h)} trips an hour"

    def changes(
        self, problem: Assignment, base: Optimum[Any], policy: Optimum[Any], welfare: Welfare[float]
    ) -> dict[str, float]:
        before = base.evaluation.tables["summary"].iloc[0]
        after = policy.evaluation.tables["summary"].iloc[0]
        return {name: after[name] - before[name] for name in ("vehicle_hours", "total_cost")}
