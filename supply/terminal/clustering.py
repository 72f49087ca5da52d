"""The clustering heuristic of Lee and Schonfeld (1993) for integer-ratio headways. It gives no bound.

On its own, route i would have the headway h_i = sqrt(B_i R_i / (2 a_i)), in the notation of `supply.transfers.hub`.
For a cycle y that divides the hour, each route starts at the multiple of y nearest to h_i, and the routes of one
multiple form a cluster. A local search then moves the boundaries between clusters, and sets the slacks, in turn.
"""

import math
from dataclasses import replace

import numpy as np

from supply.arrays import Floats, Ints
from supply.search.effort import Effort
from supply.transfers.hub import Hub
from supply.transfers.network import Network, Plan
from supply.transfers.polish import polish

_LIKELY_CYCLE_RATIO = 2  # the best cycle is often about this many times the shortest h_i
_CYCLES_SCREENED = 5  # when the heuristic only gives the search a start
_ENDLESS_HEADWAY_MIN = 1e9  # stands in for the h_i of a route with no riders
_LEAST_ROUND_GAIN = 1e-6  # as a share of the cost
_LEAST_MOVE_GAIN = 1e-12


def cluster(network: Network, effort: Effort, thorough: bool) -> Plan | None:
    """The heuristic's best plan, if it finds one. Unless `thorough`, only the most promising cycle is improved."""
    hub = network.only_hub
    independent = square_root_headways(hub).clip(hub.min_headway, hub.max_headway)
    shortest_headway = min(independent.min(), network.cycle_range.longest)
    cycles = sorted(
        network.round_cycles, key=lambda cycle: abs(math.log(cycle / shortest_headway / _LIKELY_CYCLE_RATIO))
    )
    if not thorough:
        cycles = cycles[:_CYCLES_SCREENED]

    least_slack, _ = hub.slack_limits
    plans = [_plan(network, cycle, _nearest_multiples(network, independent, cycle), least_slack) for cycle in cycles]
    starts = sorted((plan for plan in plans if math.isfinite(plan.cost)), key=lambda plan: plan.cost)
    if not thorough:
        starts = starts[:1]

    improved = []
    for start in starts:
        improved.append(_improve(replace(network, cycles=(start.cycle,)), start, np.argsort(independent), effort))
        if effort.out_of_time:
            break
    return min(improved, key=lambda plan: plan.cost, default=None)


def square_root_headways(hub: Hub) -> Floats:
    """The paper's h_i, in minutes. It takes as many riders to transfer onto a route as start on it."""
    with np.errstate(divide="ignore"):
        return np.sqrt(hub.vehicle_cost * hub.round_trip / (2 * hub.headway_cost))


def _nearest_multiples(network: Network, independent: Floats, cycle: float) -> Ints:
    """Each route's allowed multiple that is nearest, in ratio, to its h_i; 0 for a route that may not be timed."""
    hub = network.only_hub
    headways = cycle * np.arange(1, network.max_multiple + 1)[:, None]
    distance = np.abs(np.log(headways / np.minimum(independent, _ENDLESS_HEADWAY_MIN)))
    nearest = 1 + np.where(hub.allows(headways), distance, np.inf).argmin(axis=0)
    return np.where(hub.may_be_timed, nearest, 0)


def _plan(network: Network, cycle: float, multiple: Ints, slack: Floats) -> Plan:
    return network.single_hub_plan(network.only_hub.pulse(cycle, multiple, slack))


def _improve(network: Network, plan: Plan, ranking: Ints, effort: Effort) -> Plan:
    """Alternate between moving boundaries and setting slacks. `ranking` lists the routes in order of h_i."""
    while True:
        cost_before = plan.cost
        while not effort.out_of_time and (moved := _move_a_boundary(network, plan, ranking)):
            plan = moved
        plan = polish(network, plan)
        if plan.cost > cost_before * (1 - _LEAST_ROUND_GAIN) or effort.out_of_time:
            return plan


def _move_a_boundary(network: Network, plan: Plan, ranking: Ints) -> Plan | None:
    """The first plan that gains by passing a cluster's last route up, or its first route down."""
    pulse = plan.pulses[0]
    for multiple in np.unique(pulse.multiple[pulse.timed]).tolist():
        members = ranking[pulse.multiple[ranking] == multiple]
        for route, new_multiple in ((members[-1], multiple + 1), (members[0], multiple - 1)):
            if 1 <= new_multiple <= network.max_multiple:
                multiples = pulse.multiple.copy()
                multiples[route] = new_multiple
                trial = _plan(network, plan.cycle, multiples, pulse.slack)
                if trial.cost < plan.cost * (1 - _LEAST_MOVE_GAIN):
                    return trial
    return None
