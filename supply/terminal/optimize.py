"""Searching each way to operate a terminal, and choosing the best.

The designs fall into two sets: "uncoordinated", and "integer-ratio", of which "common" is a part. Each is searched by
`supply.transfers.fleet`, and the least of their bounds holds for all.
"""

import math
from dataclasses import replace

import numpy as np

from supply.errors import InfeasibleError
from supply.results import Evaluation, Optimum, comparison_table
from supply.search.effort import Effort
from supply.terminal.cautions import limits_reached, stretched_assumptions
from supply.terminal.clustering import cluster
from supply.terminal.costs import evaluate
from supply.terminal.limits import hub_of, network_of
from supply.terminal.model import Operation, SearchOptions, Terminal, operation_of
from supply.transfers.fleet import retune_within_fleet, search_within_fleet
from supply.transfers.network import Network, Plan, SearchResult
from supply.transfers.timetable import Timetable

_FLEET_TOLERANCE = 1e-6  # vehicles
_TIE = 1e-10  # operations whose costs differ by only this share are as good, and the simpler is chosen


def optimize(terminal: Terminal, options: SearchOptions, quick: bool) -> Optimum[Timetable]:
    """Find the best design, with a table that compares the operations. Raises `InfeasibleError` if there is none."""
    today = evaluate(terminal, terminal.today) if terminal.today else None
    if options.method == "today" and today:
        return Optimum(today, None, warnings=(*today.violations, *stretched_assumptions(terminal, today.design)))
    _check_each_route_has_a_headway(terminal)
    plans, bound = _search_operations(terminal, options, quick)

    results: dict[str, Evaluation[Timetable]] = {
        operation: evaluate(terminal, _timetable(terminal, options, plan)) for operation, plan in plans.items()
    }
    # The search for a common headway was a quick one, which the fuller search may have bettered.
    if "common" in results and "integer-ratio" in results and operation_of(results["integer-ratio"].design) == "common":
        results["common"] = results["integer-ratio"]
    least = min(result.objective for result in results.values())
    best = next(result for result in results.values() if result.objective <= least + _TIE * abs(least))

    if terminal.is_today(best.design):  # which is spared the least layover that the search allows for
        bound = min(bound, best.objective)

    compared = {"today": today, **results} if today else results
    warnings = (
        *best.violations,
        *limits_reached(terminal, options, best.design),
        *stretched_assumptions(terminal, best.design),
    )
    tables = {"operations": comparison_table(compared, best)}
    return Optimum(best, bound if options.method == "search" else None, tables, warnings)


def retune(terminal: Terminal, options: SearchOptions, design: Timetable) -> Timetable:
    """The best design with the same multiples, timed routes and whole fleets; `design` itself if there is none."""
    pulse = terminal.pulse(design)
    if options.method == "today" or (pulse.timed.any() and design.cycle_min is None):
        return design
    network = network_of(terminal, options, "integer-ratio" if pulse.timed.any() else "uncoordinated")
    if options.method == "paper":  # it tries only round cycles
        network = replace(network, cycles=(pulse.cycle,))
    plan = retune_within_fleet(network, network.single_hub_plan(pulse), terminal.max_fleet)
    return _timetable(terminal, options, plan) if math.isfinite(plan.cost) else design


def _search_operations(terminal: Terminal, options: SearchOptions, quick: bool) -> tuple[dict[str, Plan], float]:
    """The best plan of each operation that has one, simplest first, and a lower bound on them all."""
    operations: tuple[Operation, ...]
    if options.operation != "best":
        operations = (options.operation,)
    elif quick:
        operations = ("uncoordinated", "integer-ratio")
    else:
        operations = ("uncoordinated", "common", "integer-ratio")

    effort = Effort.of(options.time_limit_s, quick)
    plans: dict[str, Plan] = {}
    bound = math.inf
    fewest_vehicles = math.inf  # among the plans that need too many
    for operation in operations:
        network = network_of(terminal, options, operation)
        if operation == "common" and "integer-ratio" in operations:  # whose search covers it, and gives the bound
            plan = _search(terminal, options, network, effort.as_quick(), None).plan
        else:
            plan, operation_bound = _search(terminal, options, network, effort, plans.get("common"))
            bound = min(bound, operation_bound)
        if plan is None:
            continue
        if network.fleet(plan) <= (terminal.max_fleet or math.inf) + _FLEET_TOLERANCE:
            plans[operation] = plan
        else:
            fewest_vehicles = min(fewest_vehicles, network.fleet(plan))
    if not plans:
        raise InfeasibleError(_why_infeasible(terminal, options, fewest_vehicles))
    return plans, bound


def _search(
    terminal: Terminal, options: SearchOptions, network: Network, effort: Effort, start: Plan | None
) -> SearchResult:
    """Search one operation. A full search starts from the paper's heuristic, at which the paper's method stops."""
    has_pulse = network.only_hub.may_be_timed.any()
    if has_pulse and options.method == "paper":
        return SearchResult(cluster(network, effort, thorough=True), -math.inf)
    starts = [start] if start else []
    if has_pulse and not effort.quick and (clustered := cluster(network, effort, thorough=False)):
        starts.append(clustered)
    return search_within_fleet(network, terminal.max_fleet, effort, starts)


def _timetable(terminal: Terminal, options: SearchOptions, plan: Plan) -> Timetable:
    """A plan as a design. A factor that all multiples share goes into the cycle, if that keeps it within its limit."""
    pulse = plan.pulses[0]
    schedules = pulse.schedules(terminal.names)
    if not pulse.timed.any():
        return Timetable(schedules)
    cycle = plan.cycle * int(np.gcd.reduce(pulse.multiple))
    return Timetable(schedules, cycle if cycle <= options.cycle_range.longest else plan.cycle)


def _check_each_route_has_a_headway(terminal: Terminal) -> None:
    headways = hub_of(terminal, "uncoordinated").best_untimed_headways
    for name, headway, full_headway in zip(terminal.names, headways, terminal.capacity_headways, strict=True):
        if math.isnan(headway):
            load = f" Its riders fill a vehicle every {full_headway:.3g} min." if math.isfinite(full_headway) else ""
            raise InfeasibleError(
                f"Route {name!r} has no headway that is allowed.{load} Allow other headways, or larger vehicles."
            )


def _why_infeasible(terminal: Terminal, options: SearchOptions, fewest_vehicles: float) -> str:
    if math.isfinite(fewest_vehicles):
        return (
            f"No design was found within `max_fleet` = {terminal.max_fleet:g}; the leanest needs "
            f"{fewest_vehicles:.4g} vehicles. Raise the fleet, or allow longer headways."
        )
    shortest, longest = options.cycle_range
    return (
        f"No cycle from {shortest:g} to {longest:g} min gives every route a headway that it may have. Widen the "
        "limits, raise `max_multiple`, or set `leave_out`."
    )
