"""The best design for a rail line and its feeders.

Once the train's headway is given, the stations are independent. So `supply.transfers.branch_and_bound` branches on
that headway, and `supply.transfers.decomposition` then settles each station's direction, timed feeders and slacks.
"""

import math
from collections.abc import Iterator

import pandas as pd

from supply.errors import InfeasibleError
from supply.rail.costs import evaluate
from supply.rail.model import RailLine, SearchOptions
from supply.rail.neighbours import admitted
from supply.rail.network import best_for_group, design_of, network_of, variants_of
from supply.rail.parts import RailPlan
from supply.rail.two_stage import drop_feeders
from supply.results import Optimum, comparison_table
from supply.search.effort import Effort
from supply.transfers.decomposition import search_by_place
from supply.transfers.network import Network, Plan


def optimize(line: RailLine, options: SearchOptions, quick: bool) -> Optimum[RailPlan]:
    """Find the best design, with a table that compares the operations. Raises `InfeasibleError` if there is none."""
    today = evaluate(line, line.today, options.headway_range) if line.today else None
    if options.method == "today" and today:
        return Optimum(today, None, warnings=today.violations)
    network = network_of(line, options)
    _check_each_feeder_has_a_headway(line, network)
    plans: dict[str, Plan] = {}
    method_tables: dict[str, pd.DataFrame] = {}
    bound: float | None = None
    if options.operation != "timed" or not line.routes:
        plans["uncoordinated"] = best_for_group(line, network, [0] * len(line.feeder_stations), timed=())
    if options.operation == "uncoordinated" or not line.routes:
        bound = plans["uncoordinated"].cost  # the cost is convex in the train's headway, or its steps were all tried
    elif options.method == "paper":
        plans["timed"], method_tables["iterations"] = drop_feeders(line, network)
    else:
        plan, bound = search_by_place(network, Effort.of(options.time_limit_s, quick), list(plans.values()))
        if plan is None:
            raise InfeasibleError(
                "No train headway within its limits lets every feeder carry its riders. Lower `min_headway_min`, or "
                'set `operation` to "best".'
            )
        plans["timed"] = plan

    results = {operation: evaluate(line, design_of(line, plan)) for operation, plan in plans.items()}
    best = min(results.values(), key=lambda result: result.objective)
    if today:
        results = {"today": today, **results}
        may_stay = options.method == "search" and not today.violations and admitted(line, options, today.design)
        if may_stay and today.objective < best.objective:
            best = today
    if today and bound is not None and best.design == today.design:
        bound = min(bound, best.objective)  # today is spared the least layover that the search allows for
    tables = {"operations": comparison_table(results, best), **method_tables}
    warnings = () if network.cycles else tuple(_limits_reached(options, best.design))
    return Optimum(best, bound, tables, warnings)


def retune(line: RailLine, options: SearchOptions, design: RailPlan) -> RailPlan:
    """The best design with the same timed feeders and directions; `design` itself if none holds its riders."""
    if options.method == "today":
        return design
    timed = {name for name, schedule in design.routes.items() if schedule.timed}
    plan = best_for_group(line, network_of(line, options), variants_of(line, design), timed, design)
    return design_of(line, plan) if math.isfinite(plan.cost) else design


def _check_each_feeder_has_a_headway(line: RailLine, network: Network) -> None:
    for station, (hub, *_) in zip(line.feeder_stations, network.places, strict=True):
        for route, name in enumerate(station.route_names):
            if math.isnan(hub.best_untimed_headways[route]):
                raise InfeasibleError(
                    f"Route {name!r} has no headway that is allowed. Its riders fill a bus every "
                    f"{hub.max_headway[route]:.3g} min. List a shorter headway, or raise `bus_capacity`."
                )


def _limits_reached(options: SearchOptions, design: RailPlan) -> Iterator[str]:
    shortest, longest = options.headway_range
    for key, limit in (("min_headway_min", shortest), ("max_headway_min", longest)):
        if shortest < longest and design.train_headway_min == limit:
            yield f"The train's headway is on the limit `{key}` = {limit:g}. A better design may lie beyond it."
