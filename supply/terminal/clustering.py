"""Lee and Schonfeld's heuristic: cluster routes around multiples of a round cycle, then move the boundaries."""

import math
from dataclasses import replace

import numpy as np

from supply.arrays import Floats, Ints
from supply.search.effort import Effort
from supply.transfers.hub import Hub, Network, Plan
from supply.transfers.polish import polish


def cluster(network: Network, effort: Effort, thorough: bool) -> Plan | None:
    """The best design over cycles that divide the hour. Unless `thorough`, only the likeliest cycle is worked on."""
    hub = network.places[0][0]
    alone = square_root_headways(hub).clip(hub.shortest, hub.longest)
    low, high = network.cycle_range
    cycles = network.cycles or [60 / count for count in range(1, 121) if low <= 60 / count <= high] or [low]
    cycles = sorted(cycles, key=lambda cycle: abs(math.log(cycle / min(alone.min(), high) / 2)))
    starts = [
        _plan(network, cycle, _nearest(network, alone, cycle), hub.slack_limits[0])
        for cycle in cycles[: None if thorough else 5]
    ]
    starts = sorted((plan for plan in starts if math.isfinite(plan.cost)), key=lambda plan: plan.cost)
    results = []
    for plan in starts[: None if thorough else 1]:
        results.append(_improve(replace(network, cycles=(plan.cycle,)), plan, np.argsort(alone), effort))
        if effort.out_of_time:
            break
    return min(results, key=lambda plan: plan.cost, default=None)


def square_root_headways(hub: Hub) -> Floats:
    """The paper's rule for a route on its own. It takes as many riders to transfer onto a route as start on it."""
    with np.errstate(divide="ignore"):
        return np.sqrt(hub.vehicle_cost * hub.round_trip / (2 * hub.headway_cost))


def _nearest(network: Network, alone: Floats, cycle: float) -> Ints:
    """Each route's allowed multiple that is nearest, in ratio, to the headway that it would have alone."""
    hub = network.places[0][0]
    headways = cycle * np.arange(1, network.max_multiple + 1)[:, None]
    distance = np.where(hub.allows(headways, headways), np.abs(np.log(headways / np.minimum(alone, 1e9))), np.inf)
    return (1 + distance.argmin(axis=0)) * hub.may_join


def _plan(network: Network, cycle: float, multiple: Ints, slack: Floats) -> Plan:
    return network.plan(cycle, [0], [network.places[0][0].pulse(cycle, multiple, slack)])


def _improve(network: Network, plan: Plan, ranking: Ints, effort: Effort) -> Plan:
    """Alternate between moving boundaries and setting slacks."""
    while True:
        before = plan.cost
        while not effort.out_of_time and (moved := _move_a_boundary(network, plan, ranking)):
            plan = moved
        plan = polish(network, plan)
        if plan.cost > before * (1 - 1e-6) or effort.out_of_time:
            return plan


def _move_a_boundary(network: Network, plan: Plan, ranking: Ints) -> Plan | None:
    """The first gain from passing a cluster's last route up, or its first route down."""
    pulse = plan.pulses[0]
    for level in np.unique(pulse.multiple[pulse.timed]).tolist():
        members = ranking[pulse.multiple[ranking] == level]
        for route, step in ((members[-1], 1), (members[0], -1)):
            if 1 <= level + step <= network.max_multiple:
                multiple = pulse.multiple + step * (np.arange(len(ranking)) == route)
                trial = _plan(network, plan.cycle, multiple, pulse.slack)
                if trial.cost < plan.cost * (1 - 1e-12):
                    return trial
    return None
