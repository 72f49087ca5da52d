"""The view of a timed-transfer terminal."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from modeshift.clock import clock
from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.services.base import Context
from modeshift.report.services.findings import Reference, against, joint_cost, proof, show_costs
from modeshift.report.services.transfers import TransferView, show_cost_curves, show_transfers
from modeshift.report.wording import hourly, joined
from modeshift.rounding import number
from supply import InfeasibleError, Optimum, TimedTransfer, Timetable
from supply.terminal.model import operation_of
from supply.transfers.curves import cost_curves

_MOST_HEADWAYS_NAMED = 4  # more are given as a range
_CLOCK_DECIMALS = 6  # times in minutes that agree to this many are the same
_LEAST_SAVING = 1e-9  # as a share of the cost


@dataclass(frozen=True)
class TerminalView(TransferView):
    """Shows a terminal's design.

    Attributes:
        departures_from_min: The time of a pulse and the start of the table of departures, in minutes after midnight.
        departures_to_min: The end of that table, in minutes after midnight.
        break_even: Whether to find the demand at which coordination stops paying.
    """

    departures_from_min: float
    departures_to_min: float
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

        routes = evaluation.tables["routes"]
        if problem.today and not is_today:
            routes = routes.assign(today_headway_min=[today.headway_min for today in problem.today.routes.values()])
        note = "Riders are those who start their trip on the route. The peak load is on one vehicle."
        draft.show("routes", "Routes", routes, note)

        reference = None if is_today else _reference(problem, design)
        show_costs(draft, optimum, reference, hourly(context.currency))
        subject = "Today's service" if is_today else context.subject
        draft.findings.append(
            f"{subject} {self.in_words(problem, optimum)}. It needs {number(evaluation.vehicles, 3)} vehicles, and "
            f"{joint_cost(optimum, context)}{against(reference, optimum, context)}."
        )
        if not is_today:
            draft.findings.append(proof(optimum, context))

        show_transfers(draft, evaluation)
        if not is_today and all(math.isfinite(schedule.headway_min) for schedule in design.routes.values()):
            show_cost_curves(draft, cost_curves(design, lambda scaled: problem.evaluate(scaled).objective), context)
        self.show_simulation(draft, problem, evaluation, context)
        table = departures(design, self.departures_from_min, self.departures_to_min)
        draft.show("departures", "Departures from the terminal", table, "Times are rounded to the second.", detail=True)
        if self.break_even:
            _show_break_even(draft, problem.break_even_demand())


def departures(design: Timetable, start: float, end: float) -> pd.DataFrame:
    """Each vehicle's times at the terminal, from a pulse at `start` until `end`, in minutes after midnight."""
    leaving: list[tuple[float, str]] = []
    for name, schedule in design.routes.items():
        if math.isfinite(schedule.headway_min):
            first = start + schedule.offset_min % schedule.headway_min
            times = np.arange(first, end - 10.0**-_CLOCK_DECIMALS, schedule.headway_min)
            leaving += [(time, name) for time in times.tolist()]
    leaving.sort(key=lambda departure: round(departure[0], _CLOCK_DECIMALS))
    rows = [(name, clock(time - design.routes[name].slack_min), clock(time)) for time, name in leaving]
    return pd.DataFrame(rows, columns=["route", "arrives", "departs"])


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
