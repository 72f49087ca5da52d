"""Comparing the ways to run a terminal, and choosing the best."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from supply.errors import InfeasibleError
from supply.results import Evaluation, Optimum, comparison_table
from supply.search.effort import Effort
from supply.terminal.clustering import cluster
from supply.terminal.limits import capacity_headways, hub_of, network_of
from supply.terminal.problem import TimedTransfer
from supply.transfers.fleet import retune_within_fleet, search_within_fleet
from supply.transfers.hub import Network, Plan
from supply.transfers.timetable import Timetable

_OPERATIONS = ("uncoordinated", "common", "integer-ratio")


def optimize(terminal: TimedTransfer, quick: bool) -> Optimum[Timetable]:
    today = terminal.evaluate(terminal.today) if terminal.today else None
    if terminal.method == "today" and today:
        return Optimum(today, None, warnings=(*today.violations, *cautions(terminal, today)))
    _check_each_route(terminal)
    effort = Effort.of(terminal.time_limit_s, quick)
    # A common headway is one of the integer-ratio designs, so a quick search need not try it apart.
    operations = _OPERATIONS[:: 2 if quick else 1] if terminal.operation == "best" else (terminal.operation,)
    plans: dict[str, Plan] = {}
    bounds, leanest = [], math.inf
    for operation in operations:
        network = network_of(terminal, operation)
        subsumed = operation == "common" and len(operations) > 1  # its designs are integer-ratio ones too
        plan, bound = _best_plan(terminal, network, effort.hurried() if subsumed else effort, plans.get("common"))
        bounds += [] if subsumed else [bound]
        if plan and network.fleet(plan) <= (terminal.max_fleet or math.inf) + 1e-6:
            plans[operation] = plan
        elif plan:
            leanest = min(leanest, network.fleet(plan))
    if not plans:
        raise InfeasibleError(_why_none(terminal, leanest))

    results = {name: terminal.evaluate(_timetable(terminal, plan)) for name, plan in plans.items()}
    if "common" in results and "integer-ratio" in results and operation_of(results["integer-ratio"].design) == "common":
        results["common"] = results["integer-ratio"]
    least = min(result.objective for result in results.values())
    best = next(result for result in results.values() if result.objective <= least + 1e-10 * abs(least))
    tables = {"operations": comparison_table(({"today": today} if today else {}) | results, best)}
    warnings = (*best.violations, *_on_limits(terminal, best.design), *cautions(terminal, best))
    return Optimum(best, min(bounds) if terminal.method == "search" else None, tables, warnings)


def _best_plan(
    terminal: TimedTransfer, network: Network, effort: Effort, start: Plan | None
) -> tuple[Plan | None, float]:
    timed = network.places[0][0].may_join.any()
    starts = [start] if start else []
    if timed and (terminal.method == "paper" or not effort.quick):
        found = cluster(network, effort, thorough=terminal.method == "paper")
        if terminal.method == "paper":
            return found, -math.inf
        starts += [found] if found else []
    return search_within_fleet(network, terminal.max_fleet, effort, starts)


def retune(terminal: TimedTransfer, design: Timetable) -> Timetable:
    pulse = design.columns(terminal.names)
    if terminal.method == "today" or (pulse.timed.any() and design.cycle_min is None):
        return design
    network = network_of(terminal, "integer-ratio" if pulse.timed.any() else "uncoordinated")
    if terminal.method == "paper":  # it tries only round cycles
        network = replace(network, cycles=(pulse.cycle,))
    plan = retune_within_fleet(network, network.plan(pulse.cycle, [0], [pulse]), terminal.max_fleet)
    return _timetable(terminal, plan) if math.isfinite(plan.cost) else design


def _timetable(terminal: TimedTransfer, plan: Plan) -> Timetable:
    pulse = plan.pulses[0]
    if not pulse.timed.any():
        return Timetable(pulse.schedules(terminal.names))
    cycle = plan.cycle * int(np.gcd.reduce(pulse.multiple))
    return Timetable(pulse.schedules(terminal.names), cycle if cycle <= terminal.max_cycle_min else plan.cycle)


def operation_of(design: Timetable) -> str:
    headways = {round(schedule.headway_min, 9) for schedule in design.routes.values() if schedule.timed}
    return _OPERATIONS[min(len(headways), 2)]


def _check_each_route(terminal: TimedTransfer) -> None:
    hub = hub_of(terminal, "uncoordinated")
    for route, headway, fits in zip(terminal.routes, hub.free_headways, capacity_headways(terminal), strict=True):
        if math.isnan(headway):
            load = f" Its riders fill a vehicle every {fits:.3g} min." if math.isfinite(fits) else ""
            raise InfeasibleError(
                f"Route {route.name!r} has no headway that is allowed.{load} Allow other headways, or larger vehicles."
            )


def _why_none(terminal: TimedTransfer, leanest: float) -> str:
    if math.isfinite(leanest):
        return (
            f"No design was found within `max_fleet` = {terminal.max_fleet:g}; the leanest needs {leanest:.4g} "
            "vehicles. Raise the fleet, or allow longer headways."
        )
    return (
        f"No cycle from {terminal.min_cycle_min:g} to {terminal.max_cycle_min:g} min gives every route a headway that "
        "it may have. Widen the limits, raise `max_multiple`, or set `leave_out`."
    )


def _on_limits(terminal: TimedTransfer, design: Timetable) -> Iterator[str]:
    if design.cycle_min is None:
        return
    headways = [schedule.headway_min for schedule in design.routes.values() if schedule.timed]
    for key in ("min_cycle_min", "max_cycle_min") if not terminal.headways_min else ():
        if terminal.min_cycle_min < terminal.max_cycle_min and math.isclose(design.cycle_min, getattr(terminal, key)):
            yield f"The cycle is on the limit `{key}` = {design.cycle_min:g}. A better design may lie beyond it."
    if terminal.max_multiple > 1 and round(max(headways) / design.cycle_min) == terminal.max_multiple:
        yield f"A headway is on the limit `max_multiple` = {terminal.max_multiple}. A better design may lie beyond it."
    for route in terminal.routes:
        if route.held and route.today and route.today.timed and not design.routes[route.name].timed:
            yield f"Route {route.name!r} is held outside the pulse, so its transfers are costed as untimed."


def cautions(terminal: TimedTransfer, result: Evaluation[Timetable]) -> Iterator[str]:
    """Where the model's assumptions are stretched."""
    routes = result.tables["routes"]
    headway = routes["headway_min"].to_numpy()
    receiving = terminal.flows.sum(axis=0) > 0
    for rows, message in (
        (np.isinf(headway), "has no riders, and so no service"),
        (
            receiving & (headway < 3 * terminal.arrivals.spreads),
            "runs so often, for its spread, that vehicles would overtake. The formulas ignore that; simulate to check",
        ),
        (
            np.isfinite(headway) & (headway > 60.001),
            "runs less than hourly. Riders would then time their arrival, but are charged half the headway",
        ),
    ):
        if rows.any():
            names = ", ".join(map(repr, routes.index[rows]))
            yield f"{'Each of the routes' if rows.sum() > 1 else 'Route'} {names} {message}."
    if terminal.flows.any() and routes["timed"].any() and not terminal.arrivals.spreads.any():
        yield "No route has any spread in its arrivals, so the gain from timing assumes that vehicles are punctual."
