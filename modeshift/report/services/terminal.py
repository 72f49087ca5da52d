"""The view of a timed-transfer terminal."""

import math
from dataclasses import dataclass, replace

import pandas as pd

from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.services.base import Context
from modeshift.report.services.findings import Reference, against, joint_cost, proof, show_costs
from modeshift.report.services.transfers import TransferView, show_cost_curves
from modeshift.report.wording import hourly, joined
from modeshift.rounding import number
from supply import Evaluation, InfeasibleError, Optimum, TimedTransfer, Timetable
from supply.terminal.fleet import as_printed
from supply.terminal.model import operation_of
from supply.transfers.curves import cost_curves

_MOST_HEADWAYS_NAMED = 4  # more are given as a range
_LEAST_SAVING = 1e-9  # as a share of the cost


@dataclass(frozen=True)
class TerminalView(TransferView):
    """Shows a terminal's design.

    Attributes:
        break_even: Whether to find the demand at which coordination stops paying.
    """

    departures_note = (
        "Times are on whole minutes. A vehicle that is back from its round trip, layover and slack may take any route."
    )
    break_even: bool

    def in_words(self, problem: TimedTransfer, optimum: Optimum[Timetable]) -> str:
        schedules = optimum.design.routes.values()
        running = [schedule.headway_min for schedule in schedules if math.isfinite(schedule.headway_min)]
        if not running:
            return "runs no route"
        headways = _headways_in_words(running)
        slacks = [schedule.slack_min for schedule in schedules if schedule.timed]
        if not slacks and len(schedules) > 1:
            return f"runs every {headways} min, with no timing between routes"
        if not slacks or problem.method == "today":
            return f"runs every {headways} min"
        routes = "the routes" if len(slacks) == len(schedules) else f"{len(slacks)} of {len(schedules)} routes"
        slack = f"{min(slacks):.1f} to {max(slacks):.1f} min of slack" if max(slacks) else "no slack"
        return f"times {routes} to meet, with headways of {headways} min and {slack}"

    def show(self, draft: Draft, problem: TimedTransfer, optimum: Optimum[Timetable], context: Context) -> None:
        design, evaluation = optimum.design, optimum.evaluation
        is_today = problem.method == "today"
        draft.facts["operation"] = "today" if is_today else operation_of(design)
        draft.facts["cycle_min"] = design.cycle_min
        draft.facts["peak_vehicles"] = self.peak_vehicles(problem, design)

        routes = evaluation.tables["routes"]
        if problem.today and not is_today:
            routes = routes.assign(today_headway_min=[today.headway_min for today in problem.today.routes.values()])
        note = "Riders are those who start their trip on the route. The peak load is on one vehicle."
        draft.show("routes", "Routes", routes, note)

        reference = None if is_today else _reference(problem, design)
        show_costs(draft, optimum, reference, hourly(context.currency))
        subject = "Today's service" if is_today else context.subject
        today = reference.evaluation if reference and reference.name == "today" else None
        draft.findings.append(
            f"{subject} {self.in_words(problem, optimum)}. It {joint_cost(optimum, context)}"
            f"{against(reference, optimum, context)}."
        )
        self._show_fleet(draft, problem, evaluation, today)
        if not is_today:
            draft.findings.append(proof(optimum, context))
        if today and not today.violations and today.objective < optimum.objective * (1 - _LEAST_SAVING):
            draft.findings.append(
                "Today's service costs less, and lies outside those limits: the search tries no offsets, and shares no "
                'vehicles between routes. Keep it with `method = "today"`, or search the whole network.'
            )

        self.show_transfers(draft, problem, optimum.evaluation, today)
        if not is_today and all(math.isfinite(schedule.headway_min) for schedule in design.routes.values()):
            show_cost_curves(draft, cost_curves(design, lambda scaled: problem.evaluate(scaled).objective), context)
        self.show_simulation(draft, problem, evaluation, context)
        table = self.departures(problem, design)
        draft.show("departures", "Departures from the terminal", table, self.departures_note, detail=True)
        if self.break_even:
            _show_break_even(draft, problem.break_even_demand())

    def as_printed(self, problem: TimedTransfer, design: Timetable) -> Timetable:
        return as_printed(problem.model, design)

    def _show_fleet(
        self,
        draft: Draft,
        problem: TimedTransfer,
        evaluation: Evaluation[Timetable],
        today: Evaluation[Timetable] | None,
    ) -> None:
        """Set whole vehicles against today's whole ones, and say where the cost counts others."""
        peak = draft.facts["peak_vehicles"]
        finding = f"Its timetable takes {self.fleet_in_words(problem, evaluation.design)}"
        if today:
            draft.facts["today_peak_vehicles"] = self.peak_vehicles(problem, today.design)
            finding += f", against {draft.facts['today_peak_vehicles']:,} today"
        finding += "."
        if not math.isclose(evaluation.vehicles, peak):
            counted = number(evaluation.vehicles, 3)
            if not problem.whole_vehicles:
                finding += " Costs count only the mean in use; set `whole_vehicles = true` to pay for whole ones."
            elif peak > evaluation.vehicles:
                finding += f" Its cost counts {counted}, which are enough only with times that are not whole minutes."
            else:
                finding += f" Its cost counts {counted}, which allows for less sharing between routes."
        draft.findings.append(finding)
        if problem.max_fleet and peak > problem.max_fleet:
            warn(
                f"The timetable takes {self.fleet_in_words(problem, evaluation.design)}, and `max_fleet` is "
                f"{problem.max_fleet:g}. To limit whole vehicles, set `whole_vehicles = true` and list headways of "
                "whole minutes."
            )


def _headways_in_words(headways: list[float]) -> str:
    distinct = sorted({round(headway, 1) for headway in headways})
    if len(distinct) > _MOST_HEADWAYS_NAMED:
        return f"{distinct[0]:g} to {distinct[-1]:g}"
    return joined([f"{headway:g}" for headway in distinct])


def _reference(problem: TimedTransfer, design: Timetable) -> Reference | None:
    """What to set a new design against: today's service or, if it is timed, the best untimed one."""
    if problem.today:
        return Reference("today", problem.evaluate(problem.today))
    if operation_of(design) == "uncoordinated":
        return None
    try:
        return Reference("uncoordinated", replace(problem, operation="uncoordinated").optimize(quick=True).evaluation)
    except InfeasibleError:
        return None


def _show_break_even(draft: Draft, table: pd.DataFrame) -> None:
    """Add the table of `TimedTransfer.break_even_demand`, with its chart and finding."""
    crossings = table.index[table["break_even"]]
    draft.facts["break_even_demand"] = float(crossings[0]) if len(crossings) else None
    draft.show("break_even", "Coordination as demand is scaled", table, detail=True)
    saving = {"saving": 100 * table["saving_share"]}
    draft.charts.append(
        charts.lines("What coordination saves", saving, "times the riders", "% of cost", log="x", guide=("y", 0))
    )
    if len(crossings):
        draft.findings.append(f"Coordination stops paying at about {crossings[0]:.2f} times these riders.")
    elif len(table):
        pays = table["saving_share"] > _LEAST_SAVING
        if pays.all():
            verdict = "pays at every"
        elif pays.any():
            verdict = "pays only at the higher"
        else:
            verdict = "pays at no"
        draft.findings.append(
            f"Coordination {verdict} demand tried, from {table.index[0]:g} to {table.index[-1]:g} times these riders."
        )
