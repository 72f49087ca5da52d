"""The best headways of one network (Lan and Chiou 1999), by enumeration and branch and bound. Compiled.

Line k runs every h_k = n_k H hours, where the base headway H is a multiple of the step and each n_k is whole. An
*anchor* line has n = 1: the trunk, or any one spoke of a single-hub network. The cost of a day is

    sum over lines of (A_k h_k + B_k / h_k)                                 first waits, and buses
    + sum over changes from i to j of  b q_ij H (n_j - gcd(n_i, n_j)) / 2   transfer waits
    + penalties for transfers and stops, which no headway changes

with A_k half the value of waiting times the riders who start on k, B_k the line's cost at a bus an hour, b the value of
transfer time and q_ij the riders who change. Capacity and the longest headway cap each h_k.

Each H and anchor is tried, unless a bound rules it out. The greatest common divisors couple the multiples, which are
found by depth-first branch and bound.
"""

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled
from supply.intercity.corridor import DOWN, TOLERANCE, UP, Corridor
from supply.intercity.layout import MOST_LEGS, NO_LINE, TRUNK_SLOT, Layout

_TINY = 1e-300  # keeps a divisor above 0


@compiled
def _base_headways_waited(transfers: Floats, line: int, multiple: int, other: int, other_multiple: int) -> float:
    """The sum of q (n_j - gcd(n_i, n_j)) over the two directions of change between two lines."""
    divisor = np.gcd(multiple, other_multiple)
    return transfers[line, other] * (other_multiple - divisor) + transfers[other, line] * (multiple - divisor)


@compiled
def _best_multiples(
    line_costs: Floats, transfers: Floats, transfer_rate: float, anchor: int, cutoff: float, best_multiples: Ints
) -> float:
    """The least cost at one base headway. If none is below `cutoff` it gives that; else it fills `best_multiples`.

    `line_costs` are those of first waits and buses, by line and by multiple less 1. `transfer_rate` is b H / 2.

    The lines are fixed in turn, those with the most transfers first. A node's bound is the cost of the fixed lines,
    plus the least that each other line can cost given them. It leaves out only transfer waits among lines not yet
    fixed, which are 0 or more.
    """
    line_count, most_multiple = line_costs.shape
    priority = transfers.sum(axis=0) + transfers.sum(axis=1)
    priority[anchor] = np.inf
    order = np.argsort(-priority)
    # By depth: each later line's cost at each multiple, with its transfers to and from the lines fixed so far.
    conditional = np.empty((line_count + 1, line_count, most_multiple))
    conditional[0] = line_costs
    conditional[0, anchor, 1:] = np.inf
    fixed_cost = np.zeros(line_count + 1)  # by depth
    multiples = np.zeros(line_count, np.intp)  # 0 for a line that is not yet fixed
    depth = 0
    while depth >= 0:
        line = order[depth]
        multiples[line] += 1
        if multiples[line] > most_multiple:
            multiples[line] = 0
            depth -= 1
            continue
        fixed_cost[depth + 1] = fixed_cost[depth] + conditional[depth, line, multiples[line] - 1]
        bound = fixed_cost[depth + 1]
        for other in order[depth + 1 :]:
            if bound >= cutoff:
                break
            conditional[depth + 1, other] = conditional[depth, other]
            if transfers[line, other] + transfers[other, line] > 0:
                for multiple in range(1, most_multiple + 1):
                    waited = _base_headways_waited(transfers, line, multiples[line], other, multiple)
                    conditional[depth + 1, other, multiple - 1] += transfer_rate * waited
            bound += conditional[depth + 1, other].min()
        if bound < cutoff:
            if depth + 1 < line_count:
                depth += 1
            else:
                cutoff = bound
                best_multiples[:] = multiples
    return cutoff


@compiled
def _rider_terms(corridor: Corridor, routes: Ints, layout: Layout) -> tuple[Floats, Floats, float]:
    """A by line, q by pair of lines, and the penalties."""
    line_count = len(layout.slots)
    wait_rates = np.zeros(line_count)
    transfers = np.zeros((line_count, line_count))
    penalties = 0.0
    for row, legs in enumerate(layout.legs):
        up, down = corridor.riders[routes[row], UP], corridor.riders[routes[row], DOWN]
        changes = 0
        while changes + 1 < MOST_LEGS and legs[changes + 1] != NO_LINE:
            transfers[legs[changes], legs[changes + 1]] += up
            transfers[legs[changes + 1], legs[changes]] += down
            changes += 1
        wait_rates[legs[0]] += corridor.wait_value * up / 2
        wait_rates[legs[changes]] += corridor.wait_value * down / 2
        penalties += (up + down) * (corridor.transfer_penalty * changes + corridor.stop_penalty * layout.stops[row])
    return wait_rates, transfers, penalties


@compiled
def best_headways(corridor: Corridor, routes: Ints, layout: Layout, cutoff: float) -> tuple[float, Floats]:
    """The network's least cost, and each line's headway in hours. The cost is infinite unless it is below `cutoff`."""
    line_count = len(layout.slots)
    headways = np.zeros(line_count)
    if line_count == 0:
        return np.inf, headways
    wait_rates, transfers, penalties = _rider_terms(corridor, routes, layout)
    bus_rates = corridor.freeway_km_cost * layout.freeway_km + corridor.local_km_cost * layout.local_km
    caps = np.minimum(corridor.max_headway_h, corridor.capacity / np.maximum(layout.peak_riders, _TINY))
    caps *= 1 + TOLERANCE
    best = cutoff - penalties

    # A first bound: each line at the headway of the square-root rule, off the grid and with no transfer waits.
    relaxed = np.minimum(np.sqrt(bus_rates / np.maximum(wait_rates, _TINY)), caps) + _TINY
    if (wait_rates * relaxed + bus_rates / relaxed).sum() >= best:
        return np.inf, headways

    # A first solution: all lines at one headway, so that nobody waits to change.
    bases = corridor.step_h * np.arange(1, int(caps.min() / corridor.step_h) + 1)
    common_costs = wait_rates.sum() * bases + bus_rates.sum() / bases
    if len(bases) and common_costs.min() < best:
        best = common_costs.min()
        headways[:] = bases[common_costs.argmin()]

    if line_count > 1:
        anchor_count = 1 if layout.slots[0] == TRUNK_SLOT else line_count
        multiples = np.zeros(line_count, np.intp)
        for base in bases:
            for anchor in range(anchor_count):
                # A second bound: each line at any headway h from the base up, where riders from the anchor wait
                # (h - base) / 2 and no others wait to change.
                bound = wait_rates[anchor] * base + bus_rates[anchor] / base
                for line in range(line_count):
                    if line != anchor:
                        transfer_rate = corridor.transfer_value * transfers[anchor, line] / 2
                        h = np.sqrt(bus_rates[line] / max(wait_rates[line] + transfer_rate, _TINY))
                        h = max(min(h, caps[line]), base)
                        bound += wait_rates[line] * h + bus_rates[line] / h + transfer_rate * (h - base)
                if bound >= best:
                    continue
                grid = base * np.arange(1, int(caps.max() / base) + 1)
                costs = np.empty((line_count, len(grid)))
                for line in range(line_count):
                    costs[line] = np.where(grid <= caps[line], wait_rates[line] * grid + bus_rates[line] / grid, np.inf)
                cost = _best_multiples(costs, transfers, corridor.transfer_value * base / 2, anchor, best, multiples)
                if cost < best:
                    best = cost
                    headways[:] = base * multiples

    if not headways[0] > 0:
        return np.inf, headways
    return best + penalties, headways
