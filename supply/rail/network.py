"""A rail line as the network of hubs that the search takes, and the way between its plans and designs.

The cycle is the train's headway, and every timed feeder has the multiple 1. Each station with feeders is a place,
whose variants are the directions of train that they can be timed to.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from supply.errors import InfeasibleError
from supply.rail.model import RailLine, SearchOptions
from supply.rail.parts import RailPlan
from supply.transfers.hub import LIMIT_TOLERANCE
from supply.transfers.network import CycleRange, Network, Plan
from supply.transfers.polish import polish
from supply.transfers.steps import NEW_SLACK_SDS
from supply.transfers.timetable import Schedule

_STARTING_HEADWAY_MIN = 15.0  # of a descent; the cost is nearly convex in it, so any would do
_STARTS_POLISHED = 3  # the cheapest, where there are several; polishing seldom changes their order
_REFIT_RATIO = 1.02  # a fleet is kept if a headway this much longer would fit it


def network_of(line: RailLine, options: SearchOptions) -> Network:
    """The problem to search. Raises `InfeasibleError` if no headway that is allowed lets trains hold their riders."""
    parameters = line.parameters
    shortest, longest = options.headway_range
    peak_load = line.link_loads.max()
    full_headway = 60 * (parameters.train.capacity or math.inf) / peak_load if peak_load > 0 else math.inf
    if full_headway < shortest:
        raise InfeasibleError(
            f"Riders fill a train every {full_headway:.3g} min, but `min_headway_min` is {shortest:g}. Lower it, or "
            "raise `train_capacity`."
        )
    cycle_range = CycleRange(shortest, float(min(longest, full_headway)))
    _, cycle_cost, frequency_cost = np.sum(list(line.train_rider_costs.values()), axis=0).tolist()
    fixed_cost = line.running_cost_per_h
    if not parameters.whole_vehicles:
        fixed_cost += line.trains.vehicle_cost * line.trains.dwell_vehicles
        frequency_cost += line.trains.vehicle_cost * line.trains.round_trip
    all_timed = options.operation == "timed"
    places = tuple(
        tuple(station.hub(direction, all_timed) for direction in station.directions) for station in line.feeder_stations
    )
    return Network(
        places,
        cycle_range,
        cycles=_listed_cycles(parameters.listed_headways, cycle_range, full_headway),
        fixed_cost=fixed_cost,
        cycle_cost=cycle_cost,
        frequency_cost=frequency_cost,
        whole_trains=line.trains if parameters.whole_vehicles else None,
    )


def _listed_cycles(listed: Sequence[float], cycle_range: CycleRange, full_headway: float) -> tuple[float, ...] | None:
    """The listed headways that the train may have; None if there is no list."""
    if not listed:
        return None
    shortest, longest = cycle_range
    cycles = tuple(headway for headway in listed if shortest <= headway <= longest + LIMIT_TOLERANCE)
    if not cycles:
        load = f" Riders fill one every {full_headway:.3g} min." if longest == full_headway else ""
        raise InfeasibleError(
            f"Trains must run every {shortest:g} to {longest:.3g} min, and no listed headway is in that range.{load} "
            "List another, or widen the train's limits."
        )
    return cycles


def best_for_group(
    line: RailLine, network: Network, variants: Sequence[int], timed: Collection[str], start: RailPlan | None = None
) -> Plan:
    """Optimise the headways and slacks when just one group of feeders is timed: locally, unless the group is empty.

    Args:
        line: The line.
        network: Its network.
        variants: For each station with feeders, the position of its direction among its `directions`.
        timed: The names of the timed feeders.
        start: A design whose headway and slacks start the descent.

    Returns:
        The plan, whose cost is infinite if no headway lets the group's buses hold their riders.
    """
    hubs = network.hubs(variants)

    def plan_at(cycle: float) -> Plan:
        pulses = []
        for station, hub in zip(line.feeder_stations, hubs, strict=True):
            slack = station.pulse(start).slack[: len(station)] if start else hub.slack_covering(NEW_SLACK_SDS)[:-1]
            is_timed = [*(name in timed for name in station.route_names), True]  # the train comes last
            pulses.append(hub.pulse(cycle, np.array(is_timed, dtype=np.intp), np.append(slack, 0.0)))
        return network.plan(cycle, variants, pulses)

    if start is None:
        starts = sorted(map(plan_at, _starting_cycles(network)), key=lambda plan: plan.cost)[:_STARTS_POLISHED]
        return min((polish(network, plan) for plan in starts), key=lambda plan: plan.cost)

    first = plan_at(float(np.clip(start.train_headway_min, *network.cycle_range)))
    plans = [polish(network, first)]
    if network.whole_trains:
        # The start may just fit its fleets, and a few more riders would then add a vehicle. Try to do without it.
        fleets = [
            hub.vehicles(_REFIT_RATIO * pulse.headway, pulse.slack)
            for hub, pulse in zip(hubs, first.pulses, strict=True)
        ]
        longer = first if network.cycles else plan_at(min(_REFIT_RATIO * first.cycle, network.cycle_range.longest))
        plans.append(polish(network, longer, fleets))
    return min(plans, key=lambda plan: plan.cost)


def _starting_cycles(network: Network) -> Sequence[float]:
    """The listed headways; or the shortest that each fleet of whole trains can run; or else one that is typical."""
    shortest, longest = network.cycle_range
    if network.cycles:
        return network.cycles
    if trains := network.whole_trains:
        fleets = range(trains.whole(longest), trains.whole(shortest) + 1)
        return [min(max(trains.shortest_cycle(fleet), shortest), longest) for fleet in reversed(fleets)]
    return [min(max(_STARTING_HEADWAY_MIN, shortest), longest)]


def design_of(line: RailLine, plan: Plan) -> RailPlan:
    """A plan of the network as a design."""
    schedules: dict[str, Schedule] = {}
    directions = {}
    for station, variant, pulse in zip(line.feeder_stations, plan.variants, plan.pulses, strict=True):
        schedules |= pulse.schedules(station.route_names)
        if not station.is_end and pulse.timed[: len(station)].any():
            directions[station.name] = station.directions[variant]
    return RailPlan(plan.cycle, {name: schedules[name] for name in line.route_names}, directions)


def variants_of(line: RailLine, design: RailPlan) -> list[int]:
    """The variant of each place that a design uses; the first where it states no direction."""
    return [
        station.directions.index(design.directions[station.name])
        if station.name in design.directions and not station.is_end
        else 0
        for station in line.feeder_stations
    ]
