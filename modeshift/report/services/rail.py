"""The view of a rail line with feeders."""

import math
from dataclasses import dataclass, replace

import pandas as pd

from modeshift.report.section import Draft
from modeshift.report.services.base import Context
from modeshift.report.services.findings import Reference, against, joint_cost, proof, show_costs
from modeshift.report.services.transfers import TransferView, show_cost_curves
from modeshift.report.wording import hourly
from modeshift.rounding import number
from supply import Evaluation, Optimum, RailFeeder, RailPlan, Timetable
from supply.rail.markets import station_trips
from supply.rail.timetable import as_printed, far_end_wait_min
from supply.transfers.curves import cost_curves

_LEAST_WAIT_NAMED_MIN = 1.0  # timetables are on whole minutes


@dataclass(frozen=True)
class RailView(TransferView):
    """Shows the design of a rail line and its feeders."""

    departures_note = (
        "Times are on whole minutes. A station's feeders share buses, and trains rest at one end of the line."
    )

    def in_words(self, problem: RailFeeder, optimum: Optimum[RailPlan]) -> str:
        design = optimum.design
        if not design.routes:
            return f"runs trains every {design.train_headway_min:.1f} min, with no feeders"
        feeders = f"{_timed_feeders(design)} of {len(design.routes)} feeders"
        return f"runs trains every {design.train_headway_min:.1f} min and times {feeders} to them"

    def show(self, draft: Draft, problem: RailFeeder, optimum: Optimum[RailPlan], context: Context) -> None:
        design, tables = optimum.design, optimum.evaluation.tables
        timed_feeders = _timed_feeders(design)
        is_today = problem.method == "today"
        today = problem.evaluate(problem.today) if problem.today and not is_today else None
        draft.facts |= {
            "operation": "today" if is_today else "timed" if timed_feeders else "uncoordinated",
            "train_headway_min": design.train_headway_min,
            "timed_routes": timed_feeders,
        }
        train, routes = tables["train"], tables["routes"]
        if today:
            train = train.assign(today_headway_min=today.tables["train"]["headway_min"])
            routes = routes.assign(today_headway_min=today.tables["routes"]["headway_min"])
        draft.show("train", "Train", train)
        draft.show("routes", "Routes", routes, "Direction 1 runs from the lowest position to the highest.")

        reference = None
        if today:
            reference = Reference("today", today)
        elif timed_feeders and not is_today:
            reference = Reference("uncoordinated", replace(problem, operation="uncoordinated").optimize().evaluation)
        show_costs(draft, optimum, reference, hourly(context.currency))
        draft.show("cost_by_part", "Cost by station", tables["cost_by_part"], detail=True)
        note = "Fitted to the boardings and alightings; a start for the table of [markets]."
        draft.show("station_trips", "Trips between stations", station_trips(problem.model), note, detail=True)
        if "iterations" in optimum.tables:
            draft.show("iterations", "The paper's iterations", optimum.tables["iterations"])
        subject = "Today's service" if is_today else context.subject
        draft.findings.append(
            f"{subject} {self.in_words(problem, optimum)}. It {joint_cost(optimum, context)}"
            f"{against(reference, optimum, context)}."
        )
        if not is_today:
            draft.findings.append(proof(optimum, context))
        self._show_fleet(draft, problem, optimum.evaluation, today)

        self.show_transfers(draft, problem, optimum.evaluation, today)
        if (wait := far_end_wait_min(problem.model, design)) >= _LEAST_WAIT_NAMED_MIN:
            draft.findings.append(
                f"Its cost has timed feeders meet both trains at each end, but in the timetable those at station "
                f"{problem.stations[-1].name!r} leave {wait:.0f} min after a train comes in."
            )
        if not is_today:
            show_cost_curves(draft, _cost_curves(problem, design), context)
        self.show_simulation(draft, problem, optimum.evaluation, context)
        table = self.departures(problem, design)
        draft.show("departures", "Departures from the stations", table, self.departures_note, detail=True)

    def as_printed(self, problem: RailFeeder, design: RailPlan) -> RailPlan:
        return as_printed(problem.model, design)

    def fleet_in_words(self, problem: RailFeeder, design: RailPlan) -> str:
        trains = problem.model.trains.whole(design.train_headway_min)
        buses = self.peak_vehicles(problem, design) - trains
        return f"{trains:,} train{'' if trains == 1 else 's'} and {buses:,} bus{'' if buses == 1 else 'es'}"

    def _show_fleet(
        self, draft: Draft, problem: RailFeeder, evaluation: Evaluation[RailPlan], today: Evaluation[RailPlan] | None
    ) -> None:
        """Set whole vehicles against today's whole ones, and say where the cost counts others."""
        draft.facts["peak_vehicles"] = peak = self.peak_vehicles(problem, evaluation.design)
        finding = f"Its timetable takes {self.fleet_in_words(problem, evaluation.design)}"
        if today:
            draft.facts["today_peak_vehicles"] = self.peak_vehicles(problem, today.design)
            finding += f", against {self.fleet_in_words(problem, today.design)} today"
        finding += "."
        if not math.isclose(evaluation.vehicles, peak):
            counted = f"Its cost counts {number(evaluation.vehicles, 3)} vehicles"
            if not problem.whole_vehicles:
                finding += " Costs count only the mean in use; set `whole_vehicles = true` to pay for whole ones."
            elif peak > evaluation.vehicles:
                finding += f" {counted}, which are enough only with times that are not whole minutes."
            else:
                finding += f" {counted}, as it shares no buses between feeders."
        draft.findings.append(finding)


def _timed_feeders(design: RailPlan) -> int:
    return len([schedule for schedule in design.routes.values() if schedule.timed])


def _cost_curves(problem: RailFeeder, design: RailPlan) -> dict[str, pd.DataFrame]:
    """The curves of the feeders' timetable, whose cycle is the train's headway."""

    def cost_of(timetable: Timetable) -> float:
        assert timetable.cycle_min is not None
        return problem.evaluate(RailPlan(timetable.cycle_min, timetable.routes, design.directions)).objective

    return cost_curves(Timetable(design.routes, design.train_headway_min), cost_of)
