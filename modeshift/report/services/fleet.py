"""The view of a fleet allocation, beside today's."""

from dataclasses import dataclass, replace

import pandas as pd

from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.services.base import Context
from modeshift.report.services.roads import RoadView
from modeshift.report.wording import joined, money
from modeshift.rounding import number
from supply import Evaluation, FleetAllocation, Optimum
from supply.network.fleet_model import welfare_components
from supply.network.parts import Allocation
from supply.welfare import Welfare

_OBJECTIVES_IN_WORDS = {"revenue": "bus revenue", "riders": "transit riders", "welfare": "welfare"}
_MOST_LINES_NAMED = 12  # in one sentence
# By table: the columns for which today's figures are shown too.
_COMPARED_COLUMNS = {
    "lines": ("vehicles", "frequency_per_h", "boardings_per_h"),
    "modes": ("travellers_per_h",),
    "welfare": ("welfare_per_h",),
    "roads": ("flow_per_h", "time_min"),
    "pairs": ("travellers_per_h", "cost_min"),
}


@dataclass(frozen=True, eq=False)
class FleetView(RoadView):
    """Shows the vehicles of each line, and what they do for each of the three objectives."""

    def show(self, draft: Draft, problem: FleetAllocation, optimum: Optimum[Allocation], context: Context) -> None:
        today = problem.evaluate(problem.today)
        evaluation = _with_todays_columns(optimum.evaluation, today)
        tables = evaluation.tables
        summary = tables["summary"].iloc[0]
        draft.facts |= {"aim": problem.objective, "equilibrium_gap": summary["gap"]}
        draft.facts |= {str(name): value for name, value in summary.drop("gap").items()}

        objectives = _objective_table(evaluation, today)
        draft.show("lines", "Lines", tables["lines"])
        draft.show("aims", "The three aims", objectives, "Revenue is that of the buses.", keyed=True)
        draft.show("modes", "Modes", tables["modes"], keyed=True)
        note = "Rates at this design; a whole vehicle may give another figure."
        draft.show("marginal", "The value of one more vehicle", tables["marginal"], note)
        note = "Travellers' surplus has no natural zero, so only its change has a meaning."
        draft.show("welfare", "Welfare", tables["welfare"], note, keyed=True, detail=True)
        vehicles = tables["lines"][["today_vehicles", "vehicles"]].set_axis(["today", "this design"], axis=1)
        draft.charts.append(charts.bars("Vehicles by line", vehicles, "vehicles"))
        line_nodes = {line.name: line.nodes or line.stops for line in problem.lines}
        self.show_roads(draft, evaluation, problem.trips, line_nodes)
        draft.findings += self._findings(problem, optimum, objectives, context.currency)

    def _findings(
        self, problem: FleetAllocation, optimum: Optimum[Allocation], objectives: pd.DataFrame, currency: str
    ) -> list[str]:
        if not problem.fleets:
            return ["No fleet is given, so every line keeps its vehicles."]
        change = objectives.diff().iloc[-1]
        if optimum.proven:
            proof = "Every allocation was tried, so it is proven the best."
        else:
            proof = "It is the best of several local searches, and is not proven."
        return [
            f"For the most {_OBJECTIVES_IN_WORDS[problem.objective]}, the design {self.in_words(problem, optimum)}.",
            f"Against today, each hour, bus revenue changes by {money(change['revenue_per_h'], currency)}, transit "
            f"riders by {number(change['riders_per_h'], 3)} and welfare by "
            f"{money(change['welfare_change_per_h'], currency)}.",
            proof,
        ]

    def in_words(self, problem: FleetAllocation, optimum: Optimum[Allocation]) -> str:
        if len(optimum.design) > _MOST_LINES_NAMED:
            return f"spreads {optimum.evaluation.vehicles:g} vehicles over {len(optimum.design)} lines"
        counts = [f"{count:g} to {name}" for name, count in optimum.design.items()]
        return f"gives vehicles as follows: {joined(counts)}"

    def changes(
        self, problem: FleetAllocation, base: Optimum[Allocation], policy: Optimum[Allocation], welfare: Welfare[float]
    ) -> dict[str, float]:
        return {
            **{f"{name}_per_h": change for name, change in welfare_components(welfare).items()},
            "welfare_per_h": welfare.total,
            "riders_per_h": policy.evaluation.riders_per_h - base.evaluation.riders_per_h,
            "car_users_gain_per_h": problem.car_users_gain_per_h(base.evaluation, policy.evaluation),
        }


def _with_todays_columns(evaluation: Evaluation[Allocation], today: Evaluation[Allocation]) -> Evaluation[Allocation]:
    tables = dict(evaluation.tables)
    for name, columns in _COMPARED_COLUMNS.items():
        todays = {f"today_{column}": today.tables[name][column].to_numpy() for column in columns}
        tables[name] = tables[name].assign(**todays)
    return replace(evaluation, tables=tables)


def _objective_table(evaluation: Evaluation[Allocation], today: Evaluation[Allocation]) -> pd.DataFrame:
    """A row for today and one for the design. Welfare has no natural zero, so it is shown as a change from today."""
    summaries = {"today": today.tables["summary"], "this design": evaluation.tables["summary"]}
    table = pd.concat(summaries, names=["plan"]).droplevel(1).drop(columns="gap")
    table["welfare_per_h"] = [0.0, evaluation.welfare.less(today.welfare).total]
    return table.rename(columns={"welfare_per_h": "welfare_change_per_h"})
