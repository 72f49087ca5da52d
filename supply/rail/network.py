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
from supply.transfers.network import CycleRange, Network, Plan
from supply.transfers.polish import polish
from supply.transfers.steps import NEW_SLACK_SDS
from supply.transfers.timetable import Schedule

_STARTING_HEADWAY_MIN = 15.0  # of a descent; the cost is nearly convex in it, so any would do


def network_of(line: RailLine, options: SearchOptions) -> Network:
    """The problem to search. Raises `InfeasibleError` if trains at the shortest headway cannot hold their riders."""
    parameters = line.parameters
    shortest, longest = options.headway_range
    peak_load = line.link_loads.max()
    full_headway = 60 * (parameters.train.capacity or math.inf) / peak_load if peak_load > 0 else math.inf
    if full_headway < shortest:
        raise InfeasibleError(
            f"Riders fill a train every {full_headway:.3g} min, but `min_headway_min` is {shortest:g}. Lower it, or "
            "raise `train_capacity`."
        )
    fixed_cost, cycle_cost, frequency_cost = np.sum(list(line.train_costs.values()), axis=0).tolist()
    for station in line.feeder_stations:
        dwelling_buses = parameters.bus.cost_per_h * station.dwell_vehicles
        fixed_cost += float((dwelling_buses + parameters.ride_value_per_h * station.running_hours).sum())
    all_timed = options.operation == "timed"
    places = tuple(
        tuple(station.hub(direction, all_timed) for direction in station.directions) for station in line.feeder_stations
    )
    return Network(
        places,
        CycleRange(shortest, float(min(longest, full_headway))),
        fixed_cost=fixed_cost,
        cycle_cost=cycle_cost,
        frequency_cost=frequency_cost,
    )


def best_for_group(
    line: RailLine, network: Network, variants: Sequence[int], timed: Collection[str], start: RailPlan | None = None
) -> Plan:
    """Optimise the headways and slacks, locally, when just one group of feeders is timed.

    Args:
        line: The line.
        network: Its network.
        variants: For each station with feeders, the position of its direction among its `directions`.
        timed: The names of the timed feeders.
        start: A design whose headway and slacks start the descent.

    Returns:
        The plan, whose cost is infinite if no headway lets the group's buses hold their riders.
    """
    cycle = float(np.clip(start.train_headway_min if start else _STARTING_HEADWAY_MIN, *network.cycle_range))
    pulses = []
    for station, hub in zip(line.feeder_stations, network.hubs(variants), strict=True):
        slack = station.pulse(start).slack[: len(hub)] if start else hub.slack_covering(NEW_SLACK_SDS)
        is_timed = [*(name in timed for name in station.route_names), True]  # the train comes last
        pulses.append(hub.pulse(cycle, np.array(is_timed, dtype=np.intp), slack))
    return polish(network, network.plan(cycle, variants, pulses))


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
