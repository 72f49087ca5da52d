"""kind = "timed-transfer": routes that meet at one terminal."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from modeshift.clock import clock, minutes_of
from modeshift.errors import StudyError, located, warn
from modeshift.formats.columns import Columns
from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.wording import hourly, joined, number
from modeshift.study.keys import key
from modeshift.study.loading import Study
from modeshift.study.services.findings import against, joint_cost, proof, show_costs, subject
from modeshift.study.services.transfers import TransferKeys
from supply import CLOCK_FACE, Evaluation, InfeasibleError, Optimum, Route, Schedule, TimedTransfer, Timetable
from supply.terminal.optimize import operation_of
from supply.terminal.problem import Method, Operation
from supply.transfers.curves import cost_curves


class TimedTransferKeys(TransferKeys):
    """Routes that meet at one terminal."""

    operation: Operation = key("best", "`timed` is `integer-ratio`; `best` compares them all.")
    method: Method = key("search", "`paper` is the paper's clustering; `today` evaluates the present service.")
    slack_value_per_h: float | None = key(None, "For riders' time during slack; by default that of a transfer.", ge=0)
    min_cycle_min: float = key(TimedTransfer.min_cycle_min, "The shortest cycle to try.")
    max_cycle_min: float = key(TimedTransfer.max_cycle_min, "The longest.")
    max_multiple: int = key(TimedTransfer.max_multiple, "The most cycles in a headway.")
    headways_min: list[float] = key([], "The only headways allowed.")
    clock_face: bool = key(False, "Allows only 5, 6, 7.5, 10, 12, 15, 20, 30, 60 and 120 minutes.")
    whole_vehicles: bool = key(False, "Round each route's fleet up.")
    max_fleet: float | None = key(None, "Of all routes together.", gt=0)
    leave_out: bool = key(False, "Whether the search may leave routes out of the pulse.")
    transfer_walk_min: float = key(0.0, "The walk between bays.", ge=0)
    vehicle_cost_per_h: float | None = key(None, "For routes that do not give their own; likewise the next four.", gt=0)
    capacity: float | None = key(None, "Riders on one vehicle.", gt=0)
    layover_min: float = key(0.0, "In each round trip.", ge=0)
    min_headway_min: float | None = key(None, "A limit.", gt=0)
    max_headway_min: float | None = key(None, "A limit.", gt=0)
    break_even: bool = key(False, "Find the demand at which coordination stops paying.")
    departures_from: str = key("07:00", "The time of a pulse, and the start of the departure table.")
    departures_to: str = key("10:00", "Its end.")

    def problem(self, study: Study) -> TimedTransfer:
        if self.clock_face and self.headways_min:
            raise StudyError("`clock_face` and `headways_min` both list the headways. Keep one.")
        if not 0 < minutes_of(self.departures_to) - minutes_of(self.departures_from) <= 1440:
            raise StudyError("`departures_to` must be after `departures_from`, by at most a day.")
        routes = self._routes(study)
        transfers = self.flows(study, "transfers", [route.name for route in routes], "a route")
        shared = {field.name for field in fields(TimedTransfer)} - {"routes", "transfers"}
        options: dict[str, Any] = self.given(*shared) | self.time_values(study)
        options |= {"headways_min": CLOCK_FACE} if self.clock_face else {}
        terminal = TimedTransfer(routes, transfers, **options)
        over = terminal.flows.sum(axis=1) > 1.02 * terminal.column("riders_per_h")
        if over.any():
            names = joined([repr(route.name) for route, marked in zip(routes, over, strict=True) if marked])
            warn(
                f"More riders transfer from {names} than ride it. A route's riders include those who go on to transfer."
            )
        return terminal

    def _routes(self, study: Study) -> list[Route]:
        table = self.columns(study, "routes")
        names = table.names("route")
        columns: dict[str, Any] = _times(table) | {
            "lateness": self.lateness(study, table, names),
            "today": _today(table),
        }
        columns |= {"pulse": table.flags("pulse"), "held": [bool(flag) for flag in table.flags("held")]}
        columns |= table.riders(["riders_per_h"], "[markets]" if study.has("markets") else None)
        if self.vehicle_cost_per_h is None:
            table.numbers("vehicle_cost_per_h", positive=True)
        for name in ("vehicle_cost_per_h", "capacity", "layover_min", "min_headway_min", "max_headway_min"):
            own = table.optional(name, positive=name != "layover_min")
            columns[name] = [getattr(self, name) if value is None else value for value in own]
        return table.build(Route, names, **columns)

    def in_words(self, optimum: Optimum[Timetable]) -> str:
        schedules = optimum.design.routes.values()
        headways = sorted({round(own.headway_min, 1) for own in schedules if math.isfinite(own.headway_min)})
        if not headways:
            return "runs no route"
        every = joined([f"{h:g}" for h in headways]) if len(headways) <= 4 else f"{headways[0]:g} to {headways[-1]:g}"
        slacks = [own.slack_min for own in schedules if own.timed]
        if not slacks or self.method == "today":
            return f"runs every {every} min" + (
                "" if slacks or len(schedules) == 1 else ", with no timing between routes"
            )
        which = "the routes" if len(slacks) == len(schedules) else f"{len(slacks)} of {len(schedules)} routes"
        slack = f"{min(slacks):.1f} to {max(slacks):.1f} min of slack" if max(slacks) else "no slack"
        return f"times {which} to meet, with headways of {every} min and {slack}"

    def show(self, draft: Draft, problem: TimedTransfer, optimum: Optimum[Timetable], study: Study) -> None:
        design, evaluation, currency = optimum.design, optimum.evaluation, study.top.currency
        operation = "today" if problem.method == "today" else operation_of(design)
        draft.facts |= {"operation": operation, "cycle_min": design.cycle_min}
        routes = evaluation.tables["routes"]
        if problem.today and operation != "today":
            routes = routes.assign(
                today_headway_min=[schedule.headway_min for schedule in problem.today.routes.values()]
            )
        draft.show(
            "routes",
            "Routes",
            routes,
            "Riders are those who start their trip on the route. The peak load is on one vehicle.",
        )
        base = _base(problem, operation)
        what = "Today's service" if operation == "today" else subject(study)
        show_costs(draft, optimum, base, hourly(currency))
        draft.findings.append(
            f"{what} {self.in_words(optimum)}. It needs {number(evaluation.vehicles, 3)} vehicles, and "
            f"{joint_cost(optimum, study)}{against(base, optimum, study)}."
        )
        if operation != "today":
            draft.findings.append(proof(optimum, study))
        running = all(math.isfinite(schedule.headway_min) for schedule in design.routes.values())
        curves = (
            cost_curves(design, lambda other: problem.evaluate(other).objective)
            if running and operation != "today"
            else {}
        )
        self.show_transfers(draft, evaluation, curves, problem.simulate, study)
        table = departures(design, minutes_of(self.departures_from), minutes_of(self.departures_to))
        draft.show("departures", "Departures from the terminal", table, "Times are rounded to the second.", detail=True)
        if self.break_even:
            _show_break_even(draft, problem)


def _times(table: Columns) -> dict[str, list[Any]]:
    """From `round_trip_min`, or from length and speed."""
    if table.find("round_trip_min"):
        round_trip = table.numbers("round_trip_min", positive=True)
        length = table.numbers("length_km", positive=True, blank=np.nan)
        table.find("speed_kmh")
    else:
        length = table.numbers("length_km", positive=True)
        round_trip = 120 * length / table.numbers("speed_kmh", positive=True)
    distance, ride = table.numbers("trip_length_km", blank=np.nan), table.numbers("ride_min", blank=np.nan)
    if (lost := ~np.isnan(distance) & np.isnan(length) & np.isnan(ride)).any():
        raise table.table.error(lost, "a trip's length needs the route's length too. Give that, or `ride_min`")
    ride = np.where(np.isnan(ride), round_trip / 2 * np.nan_to_num(distance / length, nan=1.0), ride)
    ridden = [None if math.isnan(km) else km for km in np.where(np.isnan(distance), length, distance).tolist()]
    return {"round_trip_min": round_trip.tolist(), "ride_min": ride.tolist(), "ride_km": ridden}


def _today(table: Columns) -> list[Schedule | None]:
    """A present headway alone is an untimed route; with a slack or an offset it is timed, unless `timed` says not."""
    columns = table.optional("headway_min", positive=True), table.optional("slack_min"), table.optional("offset_min")
    schedules: list[Schedule | None] = []
    for row, (headway, slack, offset, timed) in enumerate(zip(*columns, table.flags("timed"), strict=True)):
        timed = (slack is not None or offset is not None) if timed is None else timed
        with located(table.table.place(row)):
            schedules.append(
                None if headway is None else Schedule(headway, slack or 0.0, timed, (offset or 0.0) * timed)
            )
    return schedules


def _base(problem: TimedTransfer, operation: str) -> tuple[str, Evaluation[Timetable]] | None:
    if problem.today and operation != "today":
        return "today", problem.evaluate(problem.today)
    if operation in ("today", "uncoordinated"):
        return None
    try:
        return "uncoordinated", replace(problem, operation="uncoordinated").optimize(quick=True).evaluation
    except InfeasibleError:
        return None


def departures(design: Timetable, start: float, end: float) -> pd.DataFrame:
    """With a pulse at `start`, in minutes after midnight."""
    schedules: Mapping[str, Schedule] = {n: s for n, s in design.routes.items() if math.isfinite(s.headway_min)}
    rows = [
        (time, name, own.slack_min)
        for name, own in schedules.items()
        for time in np.arange(start + own.offset_min % own.headway_min, end - 1e-6, own.headway_min).tolist()
    ]
    rows.sort(key=lambda row: round(row[0], 6))
    return pd.DataFrame(
        [(n, clock(t - slack), clock(t)) for t, n, slack in rows], columns=["route", "arrives", "departs"]
    )


def _show_break_even(draft: Draft, problem: TimedTransfer) -> None:
    table = problem.break_even_demand()
    crossing = table.index[table["break_even"]]
    draft.facts["break_even_demand"] = float(crossing[0]) if len(crossing) else None
    draft.show("break_even", "Coordination as demand is scaled", table, detail=True)
    saving = {"saving": 100 * table["saving_share"]}
    draft.charts.append(
        charts.lines("What coordination saves", saving, "times the riders", "% of cost", log="x", guide=("y", 0))
    )
    if len(crossing):
        draft.findings.append(f"Coordination stops paying at about {crossing[0]:.2f} times these riders.")
    elif len(table):
        pays = table.index[table["saving_share"] > 1e-9]
        verdict = (
            "pays at every" if len(pays) == len(table) else "pays only at the higher" if len(pays) else "pays at no"
        )
        draft.findings.append(
            f"Coordination {verdict} demand tried, from {table.index[0]:g} to {table.index[-1]:g} times these riders."
        )
