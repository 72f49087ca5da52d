"""The pricing problem of column generation: the most profitable load for one line. Compiled.

A line passes terminals 0, 1, ..., and section s joins terminals s and s + 1. Each candidate route i offers a price p_i
to be carried over its span. Choose a headway h on the grid and a set of candidates, the *load*, to maximise

    sum over the load of (p_i - wait value * waiting_i * h / 2)  -  line cost / h  -  branches  -  stop penalties

subject to the capacity of each section in each direction. On a feeder network's trunk, each terminal between the ends
that the load uses needs a branch, and is a stop for those who sit through it. Other lines have one section.

For each h this is a multidimensional knapsack problem with fixed charges, solved by branch and bound: first on whether
each terminal is a stop, and then on the candidates. The bounds come from Lagrangian relaxation of capacity. With v_i a
candidate's value, any multipliers m >= 0 by section and direction give

    value of a load  <=  capacity * sum of m  +  sum over the load of (v_i - riders_i . m over its span)

The bracket is the candidate's *reduced value*. Leaving out branches and undecided stops only raises the bound.
"""

from typing import NamedTuple

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.compiling import compiled
from supply.intercity.corridor import ARRIVING, DOWN, HIGH, LEAVING, LOW, TOLERANCE, UP, Corridor

_LEAST_GAIN = 1e-6  # money a day; a load must beat the best by more than rounding, and the bound allows for that
_NEGLIGIBLE = 1e-9  # what rounding leaves of riders who were added and taken off again
_NONE = -1

# The subgradient method, with Polyak's step toward a level just below the bound that would prune
_SUBGRADIENT_STEPS = 40
_TARGET_LEVEL = 0.98
_STEP_SHRINKAGE = 0.7  # after a step that does not lower the bound
_NODES_PER_RELAXATION = 100  # what one run of the method costs, in nodes of the search


class Candidates(NamedTuple):
    """The routes that a line might carry."""

    spans: Ints  # by candidate: the LOW and the HIGH terminal of the line between which it rides
    riders: Floats  # by candidate: riders a day UP and DOWN


class BestLoad(NamedTuple):
    profit: float  # of the best load found; 0 if none is profitable
    is_carried: Bools  # by candidate
    headway_h: float
    profit_bound: float  # no load is more profitable, even if the search was cut short
    nodes: int  # the work done


@compiled
def _lagrangian_bound(
    values: Floats, candidates: Candidates, capacity: float, multipliers: Floats, cutoff: float
) -> tuple[float, Floats]:
    """An upper bound on the value of any load that fits, and the candidates' reduced values.

    The `multipliers` are improved in place, and no further once the bound is down to `cutoff`.
    """
    spans, riders = candidates
    best_bound = np.inf
    best_multipliers, best_reduced = multipliers.copy(), values.copy()
    step_size = 1.0
    for _ in range(_SUBGRADIENT_STEPS):
        cumulative = np.zeros((len(multipliers) + 1, 2))  # by terminal: the multipliers of the sections before it
        for section in range(len(multipliers)):
            for direction in (UP, DOWN):
                cumulative[section + 1, direction] = cumulative[section, direction] + multipliers[section, direction]

        # The relaxed problem takes every candidate whose reduced value is positive.
        bound = capacity * multipliers.sum()
        overload = np.full(multipliers.shape, -capacity)
        reduced = values.copy()
        for item in range(len(values)):
            low, high = spans[item, LOW], spans[item, HIGH]
            reduced[item] -= riders[item, UP] * (cumulative[high, UP] - cumulative[low, UP])
            reduced[item] -= riders[item, DOWN] * (cumulative[high, DOWN] - cumulative[low, DOWN])
            if reduced[item] > 0:
                bound += reduced[item]
                for section in range(low, high):
                    overload[section, UP] += riders[item, UP]
                    overload[section, DOWN] += riders[item, DOWN]
        if bound < best_bound:
            best_bound, best_reduced = bound, reduced
            best_multipliers[:] = multipliers
        else:
            step_size *= _STEP_SHRINKAGE

        subgradient = np.where((overload > 0) | (multipliers > 0), overload, 0.0)  # projected: none may fall below 0
        squared_norm = (subgradient**2).sum()
        if best_bound <= cutoff or squared_norm == 0:
            break
        step = step_size * (bound - _TARGET_LEVEL * cutoff) / squared_norm
        multipliers[:] = np.maximum(multipliers + step * subgradient, 0.0)
    multipliers[:] = best_multipliers
    return best_bound, best_reduced


@compiled
def _cost_of_branches(corridor: Corridor, trunk_h: float, branch_rates: Floats, terminal_riders: Floats) -> float:
    """The branches' buses, and the waits that they add, with each at its best multiple of the trunk's headway.

    It is infinite if a branch cannot carry its riders. More riders never lower it, so the cost of part of a load
    bounds that of the whole.
    """
    total = 0.0
    for terminal in range(1, len(branch_rates) - 1):
        leaving, arriving = terminal_riders[terminal, LEAVING], terminal_riders[terminal, ARRIVING]
        if leaving + arriving <= _NEGLIGIBLE:
            continue
        longest_h = min(corridor.max_headway_h, corridor.capacity / max(leaving, arriving))
        most_multiple = int(longest_h * (1 + TOLERANCE) / trunk_h)
        if most_multiple == 0:
            return np.inf
        # The cost is convex in the multiple, so the best is one of the two beside the square-root rule's.
        bus_rate = branch_rates[terminal]
        wait_rate = (corridor.wait_value * leaving + corridor.transfer_value * arriving) / 2
        below = max(min(int(np.sqrt(bus_rate / max(wait_rate, _NEGLIGIBLE)) / trunk_h), most_multiple), 1)
        above = min(below + 1, most_multiple)
        total += min(
            bus_rate / (below * trunk_h) + wait_rate * (below - 1) * trunk_h,
            bus_rate / (above * trunk_h) + wait_rate * (above - 1) * trunk_h,
        )
    return total


@compiled
def _solve_knapsack(
    corridor: Corridor,
    headway_h: float,
    branch_rates: Floats,
    candidates: Candidates,
    values: Floats,
    reduced: Floats,
    multipliers: Floats,
    cutoff: float,
    nodes_left: int,
) -> tuple[float, Ints, int]:
    """Depth-first branch and bound over candidates that are sorted by falling reduced value.

    Gives the best value above `cutoff`, net of branches; its load, which is empty if there is none; and the nodes
    left, which are 0 if the search was cut short.
    """
    spans, riders = candidates
    capacity = corridor.capacity / headway_h * (1 + TOLERANCE)
    terminal_count = len(branch_rates)
    section_riders = np.zeros((terminal_count - 1, 2))
    terminal_riders = np.zeros((terminal_count, 2))
    load, best_load = np.zeros(len(values), np.intp), np.zeros(0, np.intp)  # the load is a stack of `depth` candidates
    depth = first_undecided = 0
    value = branch_cost = 0.0
    relaxed_value = capacity * multipliers.sum()
    while nodes_left > 0:
        nodes_left -= 1
        # Find the next candidate that fits. The bound counts it, and each later one that fits and would add to it.
        bound = relaxed_value - branch_cost
        item = _NONE
        for other in range(first_undecided, len(values)):
            if reduced[other] <= 0 and (item != _NONE or bound + reduced[other] <= cutoff):
                break
            fits = True
            for section in range(spans[other, LOW], spans[other, HIGH]):
                fits &= (
                    section_riders[section, UP] + riders[other, UP] <= capacity
                    and section_riders[section, DOWN] + riders[other, DOWN] <= capacity
                )
            if fits:
                bound += reduced[other]
                if item == _NONE:
                    item = other

        if item != _NONE and bound > cutoff:  # take it on
            sign = 1.0
            load[depth] = item
            depth += 1
        elif depth > 0:  # backtrack: take the last one off, and go on without it
            sign = -1.0
            depth -= 1
            item = load[depth]
        else:
            break
        first_undecided = item + 1
        value += sign * values[item]
        relaxed_value += sign * reduced[item]
        low, high = spans[item, LOW], spans[item, HIGH]
        up, down = sign * riders[item, UP], sign * riders[item, DOWN]
        terminal_riders[low, LEAVING] += up
        terminal_riders[low, ARRIVING] += down
        terminal_riders[high, LEAVING] += down
        terminal_riders[high, ARRIVING] += up
        for section in range(low, high):
            section_riders[section, UP] += up
            section_riders[section, DOWN] += down
        branch_cost = _cost_of_branches(corridor, headway_h, branch_rates, terminal_riders)
        if value - branch_cost > cutoff:
            cutoff = value - branch_cost
            best_load = load[:depth].copy()
    return cutoff, best_load, nodes_left


@compiled
def most_profitable_load(
    corridor: Corridor,
    bus_rate: float,
    branch_rates: Floats,
    candidates: Candidates,
    prices: Floats,
    waiting: Floats,
    most_nodes: int,
) -> BestLoad:
    """Solve the pricing problem over all headways, with about `most_nodes` of search for each.

    `bus_rate` is the line's cost a day at a bus an hour, and `branch_rates` are those of a branch to each terminal.
    `waiting` is, by candidate, the riders a day who wait half of this line's headway.
    """
    spans, riders = candidates
    terminal_count = len(branch_rates)
    peak_riders = np.maximum(riders[:, UP], riders[:, DOWN])
    stop_costs = corridor.stop_penalty * riders.sum(axis=1)
    # A stop near the middle affects the most routes, so those are decided first.
    stop_order = 1 + np.argsort(np.abs(np.arange(1, terminal_count - 1) - terminal_count / 2))
    multipliers = np.zeros((terminal_count - 1, 2))  # each relaxation starts from the last one's

    profit = best_headway_h = unexplored_bound = 0.0
    is_carried = np.zeros(len(prices), np.bool_)
    nodes = 0
    for steps in range(1, int(corridor.max_headway_h * (1 + TOLERANCE) / corridor.step_h) + 1):
        headway_h = steps * corridor.step_h
        line_cost = bus_rate / headway_h
        capacity = corridor.capacity / headway_h * (1 + TOLERANCE)
        values = np.where(peak_riders <= capacity, prices - corridor.wait_value * waiting * headway_h / 2, 0.0)
        nodes_left = most_nodes
        # A subproblem is the number of stops decided, its parent's bound, and the candidates' values given those stops.
        subproblems = [(0, np.inf, values)]
        while subproblems:
            stops_decided, bound, values = subproblems.pop()
            items = np.flatnonzero(values > 0)
            cutoff = line_cost + profit + _LEAST_GAIN
            if min(bound, values[items].sum()) <= cutoff:
                continue
            if nodes_left > 0:
                nodes_left -= _NODES_PER_RELAXATION
                worthwhile = Candidates(spans[items], riders[items])
                relaxed_bound, reduced = _lagrangian_bound(values[items], worthwhile, capacity, multipliers, cutoff)
                bound = min(bound, relaxed_bound)
                if bound <= cutoff:
                    continue
                if stops_decided < len(stop_order):
                    terminal = stop_order[stops_decided]
                    passes = (spans[:, LOW] < terminal) & (terminal < spans[:, HIGH])
                    ends_there = (spans[:, LOW] == terminal) | (spans[:, HIGH] == terminal)
                    with_stop = np.where(passes, values - stop_costs, values)
                    without_stop = np.where(ends_there, 0.0, values)
                    subproblems.append((stops_decided + 1, bound, with_stop))
                    subproblems.append((stops_decided + 1, bound, without_stop))
                    continue
                order = np.argsort(-reduced)
                items, reduced = items[order], reduced[order]
                ranked = Candidates(spans[items], riders[items])
                value, load, nodes_left = _solve_knapsack(
                    corridor, headway_h, branch_rates, ranked, values[items], reduced, multipliers, cutoff, nodes_left
                )
                if len(load):
                    profit, best_headway_h = value - line_cost, headway_h
                    is_carried[:] = False
                    is_carried[items[load]] = True
            if nodes_left <= 0:  # the subproblem was not searched to its end, so its bound stands
                unexplored_bound = max(unexplored_bound, bound - line_cost)
        nodes += most_nodes - nodes_left
    return BestLoad(profit, is_carried, best_headway_h, max(profit, unexplored_bound) + _LEAST_GAIN, nodes)
