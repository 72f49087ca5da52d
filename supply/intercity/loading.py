"""The most profitable load for one line, when each route pays a price to be carried. Compiled.

A line runs over sections, and a route rides from section `lo` up to `hi`. On a feeder network's trunk, each terminal
between the ends that some route uses costs a branch, and a stop for those who sit through it.
"""

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.compiling import compiled
from supply.intercity.networks import TOLERANCE, Corridor

_NODES_A_BOUND = 100  # what one bound from tolls costs, in nodes of the search


@compiled
def _priced_capacity(
    values: Floats, spans: Ints, riders: Floats, room: float, tolls: Floats, goal: float
) -> tuple[float, Floats]:
    """A bound on the value that fits, from tolls by section that are moved to lower it; and values net of them."""
    least, best, net, reach = np.inf, tolls.copy(), values.copy(), 1.0
    for _ in range(40):
        bound, excess, paid = room * tolls.sum(), np.full(tolls.shape, -room), np.zeros((len(tolls) + 1, 2))
        for section in range(len(tolls)):
            for way in range(2):
                paid[section + 1, way] = paid[section, way] + tolls[section, way]
        left = values.copy()
        for item in range(len(values)):
            lo, hi = spans[item]
            for way in range(2):
                left[item] -= riders[item, way] * (paid[hi, way] - paid[lo, way])
            if left[item] > 0:
                bound += left[item]
                for section in range(lo, hi):
                    for way in range(2):
                        excess[section, way] += riders[item, way]
        if bound < least:
            least, net, best[:] = bound, left, tolls
        else:
            reach *= 0.7
        excess *= (excess > 0) | (tolls > 0)
        size = (excess**2).sum()
        if least <= goal or size == 0:
            break
        tolls[:] = np.maximum(tolls + reach * (bound - 0.98 * goal) / size * excess, 0.0)
    tolls[:] = best
    return least, net


@compiled
def _branches(c: Corridor, base: float, costs: Floats, ends: Floats) -> float:
    """What the branches add to the riders' wait at the base headway."""
    total = 0.0
    for town in range(1, len(costs) - 1):
        leaving, arriving = ends[town]
        if leaving + arriving > 1e-9:
            most = int(min(c.longest, c.seats / max(leaving, arriving)) * (1 + TOLERANCE) / base)
            if most == 0:
                return np.inf
            slope = (c.wait * leaving + c.transfer_wait * arriving) / 2
            n = max(min(int(np.sqrt(costs[town] / max(slope, 1e-9)) / base), most), 1)
            up = min(n + 1, most)
            total += min(
                costs[town] / (n * base) + slope * (n - 1) * base, costs[town] / (up * base) + slope * (up - 1) * base
            )
    return total


@compiled
def _fill(
    c: Corridor, base: float, branch_costs: Floats, values: Floats, net: Floats, spans: Ints, riders: Floats,
    tolls: Floats, goal: float, nodes: int,
) -> tuple[float, Ints, int]:  # fmt: skip
    """The best load worth more than `goal`, by branch and bound; and the nodes left, which are 0 if it gave up."""
    room, towns, count = c.seats / base * (1 + TOLERANCE), len(branch_costs), len(values)
    load, ends = np.zeros((towns - 1, 2)), np.zeros((towns, 2))
    stack, best, depth, item = np.zeros(count, np.intp), np.zeros(0, np.intp), 0, 0
    value, tolled, extra = 0.0, room * tolls.sum(), 0.0
    while nodes > 0:
        nodes -= 1
        bound, taken = tolled - extra, -1
        for other in range(item, count):
            if net[other] <= 0 and (taken >= 0 or bound + net[other] <= goal):
                break
            fits = True
            for section in range(spans[other, 0], spans[other, 1]):
                fits &= load[section, 0] + riders[other, 0] <= room and load[section, 1] + riders[other, 1] <= room
            if fits:
                bound, taken = bound + net[other], other if taken < 0 else taken
        if taken >= 0 and bound > goal:
            sign, stack[depth], depth = 1.0, taken, depth + 1
        elif depth == 0:
            break
        else:
            sign, taken, depth = -1.0, stack[depth - 1], depth - 1
        lo, hi = spans[taken]
        item, value, tolled = taken + 1, value + sign * values[taken], tolled + sign * net[taken]
        for way in range(2):
            ends[lo, way] += sign * riders[taken, way]
            ends[hi, 1 - way] += sign * riders[taken, way]
            for section in range(lo, hi):
                load[section, way] += sign * riders[taken, way]
        extra = _branches(c, base, branch_costs, ends)
        if value - extra > goal:
            goal, best = value - extra, stack[:depth].copy()
    return goal, best, nodes


@compiled
def best_load(
    c: Corridor, line_cost: float, branch_costs: Floats, prices: Floats, starting: Floats, spans: Ints, riders: Floats,
    nodes: int,
) -> tuple[float, Bools, float, float, int]:  # fmt: skip
    """Over all headways: the best profit found above 0, its routes and headway, a bound on profit, and the work.

    `starting` are the riders of each route who wait half this line's headway. It branches first on whether each
    terminal is a stop, and then on the routes. Each headway may take about `nodes`.
    """
    profit, headway, ceiling, work, chosen = 0.0, 0.0, 0.0, 0, np.zeros(len(prices), np.bool_)
    towns, heavier = len(branch_costs), np.maximum(riders[:, 0], riders[:, 1])
    tolls, sitting = np.zeros((towns - 1, 2)), c.stop_penalty * riders.sum(axis=1)
    order = 1 + np.argsort(np.abs(np.arange(1, towns - 1) - towns / 2))
    for steps in range(1, int(c.longest * (1 + TOLERANCE) / c.step) + 1):
        base, left = steps * c.step, nodes
        room = c.seats / base * (1 + TOLERANCE)
        pending = [(0, np.inf, np.where(heavier <= room, prices - c.wait * starting * base / 2, 0.0))]
        while pending:
            decided, bound, values = pending.pop()
            items, goal = np.flatnonzero(values > 0), line_cost / base + profit + 1e-6
            if min(bound, values[items].sum()) <= goal:
                continue
            if left > 0:
                tolled, net = _priced_capacity(values[items], spans[items], riders[items], room, tolls, goal)
                bound, left = min(bound, tolled), left - _NODES_A_BOUND
                if bound <= goal:
                    continue
                if decided < len(order):
                    town = order[decided]
                    pending.append(
                        (decided + 1, bound, values - sitting * ((spans[:, 0] < town) & (town < spans[:, 1])))
                    )
                    pending.append((decided + 1, bound, values * ((spans[:, 0] != town) & (spans[:, 1] != town))))
                    continue
                items, net = items[np.argsort(-net)], -np.sort(-net)
                found, best, left = _fill(
                    c, base, branch_costs, values[items], net, spans[items], riders[items], tolls, goal, left
                )
                if len(best):
                    profit, headway, chosen[:] = found - line_cost / base, base, False
                    chosen[items[best]] = True
            if left <= 0:
                ceiling = max(ceiling, bound - line_cost / base)
        work += nodes - left
    return profit, chosen, headway, max(profit, ceiling) + 1e-6, work
