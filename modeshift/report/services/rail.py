"""The view of a rail line with feeders."""

from dataclasses import dataclass, replace

import pandas as pd

from modeshift.report.section import Draft
from modeshift.report.services.base import Context
from modeshift.report.services.findings import Reference, against, joint_cost, proof, show_costs
from modeshift.report.services.transfers import TransferView, show_cost_curves, show_transfers
from modeshift.report.wording import hourly
from supply import Optimum, RailFeeder, RailPlan, Timetable
from supply.rail.markets import station_trips
from supply.transfers.curves import cost_curves


@dataclass(frozen=True)
class RailView(TransferView):
    """Shows the design of a rail line and its feeders."""

    def in_words(self, problem: RailFeeder, optimum: Optimum[RailPlan]) -> str:
        design = optimum.design
        if not design.routes:
            return f"runs trains every {design.train_headway_min:.1f} min, with no feeders"
        feeders = f"{_timed_feeders(design)} of {len(design.routes)} feeders"
        return f"runs trains every {design.train_headway_min:.1f} min and times {feeders} to them"

    def show(self, draft: Draft, problem: RailFeeder, optimum: Optimum[RailPlan], context: Context) -> None:
        design, tables = optimum.design, optimum.evaluation.tables
        timed_feeders = _timed_feeders(design)
        draft.facts |= {
            "operation": "timed" if timed_feeders else "uncoordinated",
            "train_headway_min": design.train_headway_min,
            "timed_routes": timed_feeders,
        }
        draft.show("train", "Train", tables["train"])
        draft.show("routes", "Routes", tables["routes"], "Direction 1 runs from the lowest position to the highest.")

        reference = None
        if timed_feeders:
            reference = Reference("uncoordinated", replace(problem, operation="uncoordinated").optimize().evaluation)
        show_costs(draft, optimum, reference, hourly(context.currency))
        draft.show("cost_by_part", "Cost by station", tables["cost_by_part"], detail=True)
        note = "Fitted to the boardings and alightings; a start for the table of [markets]."
        draft.show("station_trips", "Trips between stations", station_trips(problem.model), note, detail=True)
        if "iterations" in optimum.tables:
            draft.show("iterations", "The paper's iterations", optimum.tables["iterations"])
        draft.findings += [
            f"{context.subject} {self.in_words(problem, optimum)}. It {joint_cost(optimum, context)}"
            f"{against(reference, optimum, context)}.",
            proof(optimum, context),
        ]

        show_transfers(draft, optimum.evaluation)
        show_cost_curves(draft, _cost_curves(problem, design), context)
        self.show_simulation(draft, problem, optimum.evaluation, context)


def _timed_feeders(design: RailPlan) -> int:
    return len([schedule for schedule in design.routes.values() if schedule.timed])


def _cost_curves(problem: RailFeeder, design: RailPlan) -> dict[str, pd.DataFrame]:
    """The curves of the feeders' timetable, whose cycle is the train's headway."""

    def cost_of(timetable: Timetable) -> float:
        assert timetable.cycle_min is not None
        return problem.evaluate(RailPlan(timetable.cycle_min, timetable.routes, design.directions)).objective

    return cost_curves(Timetable(design.routes, design.train_headway_min), cost_of)
