"""The search for the best rail and feeder design, and the paper's two-stage procedure."""

import math
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from supply.errors import InfeasibleError
from supply.rail.parts import RailPlan
from supply.rail.problem import RailFeeder
from supply.results import Optimum, comparison_table
from supply.search.effort import Effort
from supply.transfers.hub import Network, Plan
from supply.transfers.polish import polish
from supply.transfers.search import search
from supply.transfers.timetable import Schedule


def network_of(line: RailFeeder) -> Network:
    fullest = 60 * (line.train_capacity or math.inf) / max(line.link_loads.max(), 1e-300)
    if fullest < line.min_headway_min:
        raise InfeasibleError(
            f"Riders fill a train every {fullest:.3g} min, but `min_headway_min` is {line.min_headway_min:g}. Lower "
            "it, or raise `train_capacity`."
        )
    fixed, by_cycle, by_frequency = np.sum(list(line.train_costs.values()), axis=0).tolist()
    for stop in line.stops:
        fixed += float((line.bus_cost_per_h * stop.dwell_vehicles + line.ride_value_per_h * stop.ride_hours[0]).sum())
    return Network(
        tuple(tuple(stop.hub(direction) for direction in stop.directions) for stop in line.stops),
        (float(line.min_headway_min), float(min(line.max_headway_min, fullest))),
        fixed_cost=fixed,
        cycle_cost=by_cycle,
        frequency_cost=by_frequency,
    )


def optimize(line: RailFeeder, quick: bool) -> Optimum[RailPlan]:
    network = network_of(line)
    plans: dict[str, Plan] = {}
    tables: dict[str, pd.DataFrame] = {}
    bound: float | None = None
    if line.operation != "timed":
        plans["uncoordinated"] = best_for_group(line, network, [0] * len(line.stops), ())
    if line.operation == "uncoordinated":
        bound = plans["uncoordinated"].cost  # convex in the one headway that is left to choose
    elif line.method == "paper":
        plans["timed"], tables["iterations"] = _two_stages(line, network)
    else:
        found, bound = search(network, Effort.of(line.time_limit_s, quick), list(plans.values()))
        if found is None:
            raise InfeasibleError(
                "No train headway within its limits lets every feeder carry its riders. Lower `min_headway_min`, or "
                'set `operation` to "best".'
            )
        plans["timed"] = found
    results = {name: line.evaluate(_design(line, plan)) for name, plan in plans.items()}
    best = min(results.values(), key=lambda result: result.objective)
    warnings = [
        f"The train's headway is on the limit `{key}` = {getattr(line, key):g}. A better design may lie beyond it."
        for key in ("min_headway_min", "max_headway_min")
        if line.min_headway_min < line.max_headway_min and best.design.train_headway_min == getattr(line, key)
    ]
    return Optimum(best, bound, {"operations": comparison_table(results, best), **tables}, tuple(warnings))


def retune(line: RailFeeder, design: RailPlan) -> RailPlan:
    network = network_of(line)
    variants = [design.directions.get(stop.station, 1) - 1 if len(stop.directions) > 1 else 0 for stop in line.stops]
    timed = {name for name, schedule in design.routes.items() if schedule.timed}
    plan = best_for_group(line, network, variants, timed, design)
    return _design(line, plan) if math.isfinite(plan.cost) else design


def best_for_group(
    line: RailFeeder, network: Network, variants: Sequence[int], timed: Collection[str], start: RailPlan | None = None
) -> Plan:
    """The best headways and slacks when just these routes are timed."""
    cycle = float(np.clip(start.train_headway_min if start else 15.0, *network.cycle_range))
    pulses = []
    for stop, hub in zip(line.stops, network.hubs(variants), strict=True):
        usual = np.clip(hub.arrivals.means + 1.5 * hub.arrivals.spreads, *hub.slack_limits)
        slack = stop.pulse(start).slack[:-1] if start else usual
        pulses.append(hub.pulse(cycle, np.array([*(name in timed for name in stop.names), 1], dtype=np.intp), slack))
    return polish(network, network.plan(cycle, variants, pulses))


def _design(line: RailFeeder, plan: Plan) -> RailPlan:
    routes: dict[str, Schedule] = {}
    directions = {}
    for stop, variant, pulse in zip(line.stops, plan.variants, plan.pulses, strict=True):
        routes |= pulse.schedules(stop.names)
        if stop.directions[variant] and pulse.timed[:-1].any():
            directions[stop.station] = stop.directions[variant]
    return RailPlan(plan.cycle, {route.name: routes[route.name] for route in line.routes}, directions)


def _two_stages(line: RailFeeder, network: Network) -> tuple[Plan, pd.DataFrame]:
    """Time every route to its station's busier train, then drop one a round: one that is full, or the least used."""
    variants = []
    demand: dict[str, float] = {}
    limit: dict[str, float] = {}
    for stop, hubs in zip(line.stops, network.places, strict=True):
        exchanged = [(stop.flows[:-2, -2:] + stop.flows[-2:, :-2].T) @ stop.met(d) for d in stop.directions]
        variants.append(int(np.argmax([flows.sum() for flows in exchanged])))
        demand |= dict(zip(stop.names, exchanged[variants[-1]].tolist(), strict=True))
        limit |= dict(zip(stop.names, hubs[0].longest.tolist(), strict=False))
    group = sorted(demand, key=lambda name: -demand[name])
    rounds, plans = [], []
    while group:
        plan = best_for_group(line, network, variants, group)
        tightest = min(group, key=limit.__getitem__)
        dropped = tightest if limit[tightest] <= plan.cycle * (1 + 1e-9) else group[-1]
        plans.append(plan)
        rounds.append((len(group), plan.cycle, plan.cost, dropped))
        group.remove(dropped)
    columns = ["timed_routes", "train_headway_min", "cost_per_h", "dropped_next"]
    table = pd.DataFrame(rounds, pd.RangeIndex(1, len(rounds) + 1, name="iteration"), columns)
    best = min(plans, key=lambda plan: plan.cost)
    return best if math.isfinite(best.cost) else best_for_group(line, network, variants, ()), table
