"""The views of service and fares for the most welfare within a subsidy."""

from dataclasses import dataclass
from typing import Any

from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.services.base import Context
from modeshift.report.services.findings import proof, show_costs
from modeshift.report.services.regions import RegionsView, operation_name, span
from modeshift.report.wording import hourly, money
from modeshift.rounding import number
from supply import FarePlan, Optimum, WelfareDesign


@dataclass(frozen=True)
class FixedDemandView(RegionsView):
    """Shows a design for the riders of a demand model, whose welfare is in the sections on the equilibrium."""

    def show(self, draft: Draft, problem: Any, optimum: Optimum[FarePlan], context: Context) -> None:
        draft.show("regions", "Regions", optimum.evaluation.tables["regions"])
        show_costs(draft, optimum, None, hourly(context.currency))
        draft.findings += [f"{context.subject} {self.in_words(problem, optimum)}.", proof(optimum, context)]


@dataclass(frozen=True)
class WelfareDesignView(RegionsView):
    """Shows a design for the built-in linear demand, and the most welfare under any other caps on the subsidy."""

    frontier_caps: tuple[float, ...] = ()

    def show(self, draft: Draft, problem: WelfareDesign, optimum: Optimum[FarePlan], context: Context) -> None:
        evaluation, welfare = optimum.evaluation, optimum.evaluation.welfare
        subsidy_value = problem.subsidy_value(optimum.design)
        draft.facts |= {
            "operation": operation_name(optimum.design.timed),
            "riders_per_h": evaluation.riders_per_h,
            "revenue_per_h": welfare.revenue,
            "consumer_surplus_per_h": welfare.consumer_surplus,
            "producer_surplus_per_h": -welfare.subsidy,
            "subsidy_per_h": welfare.subsidy,
            "subsidy_value": subsidy_value,
        }
        note = "A rider who changes pays both regions' fares, and is a trip end in each."
        draft.show("regions", "Regions", evaluation.tables["regions"], note)
        draft.show("welfare", "Welfare", optimum.costs.to_frame(), "These add up to the objective.", keyed=True)
        draft.show("operations", "Ways to operate", optimum.tables["operations"], keyed=True)
        draft.show("trips", "Trips", evaluation.tables["trips"], detail=True)

        draft.findings += [self._headline(problem, optimum, context), proof(optimum, context)]
        if subsidy_value > 0:
            draft.findings.append(
                "One more unit of subsidy, spent on lower fares, would return itself to riders and "
                f"{number(subsidy_value, 2)} more."
            )
        if self.frontier_caps:
            self._show_frontier(draft, problem, hourly(context.currency))

    def _headline(self, problem: WelfareDesign, optimum: Optimum[FarePlan], context: Context) -> str:
        evaluation, currency = optimum.evaluation, context.currency
        fares = evaluation.tables["regions"]["fare"]
        fare_range = span(f"{fares.min():.2f}", f"{fares.max():.2f}")
        fare = f"{fare_range} {currency}".strip()
        subsidy = evaluation.welfare.subsidy
        balance = "needs a subsidy" if subsidy > 0 else "makes a profit"
        return (
            f"{context.subject} {self.in_words(problem, optimum)}, at a fare of {fare} a region. It carries "
            f"{number(evaluation.riders_per_h, 3)} of {number(evaluation.travellers_per_h, 3)} travellers an hour, "
            f"{balance} of {money(abs(subsidy), currency)} an hour, and yields {money(optimum.objective, currency)} "
            "an hour of welfare."
        )

    def _show_frontier(self, draft: Draft, problem: WelfareDesign, unit: str) -> None:
        frontier = problem.frontier(self.frontier_caps)
        note = "From a quick search, with no proof. A blank row is a cap that no design was found to meet."
        draft.show("frontier", "Welfare by cap on the subsidy", frontier, note)
        series = {"welfare": frontier["welfare_per_h"]}
        draft.charts.append(
            charts.lines("Welfare against subsidy", series, f"cap on the subsidy ({unit})", f"welfare ({unit})")
        )
