"""The lines that a set of routes needs, and their best headways. Compiled; times are hours and costs are by the day."""

from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled

NO_HUB = -1
TOLERANCE = 1e-9


class Corridor(NamedTuple):
    """Terminals and hubs are in the order of their positions, and each route starts at its lower end."""

    position: Floats
    local: Floats
    hubs: Floats
    ends: Ints  # routes by 2
    riders: Floats  # routes by direction
    wait: float
    transfer_wait: float
    transfer_penalty: float
    stop_penalty: float
    per_freeway_km: float  # the cost of a km of line with a bus each way every hour
    per_local_km: float
    seats: float  # a day's capacity, one way, at a bus an hour
    step: float
    longest: float
    max_transfers: int


class Layout(NamedTuple):
    """A network. It has no lines if it is not allowed. Any trunk is the first line."""

    slots: (
        Ints  # 0 for a trunk; 1 + its terminal for a branch or a spoke; and the count of terminals more at a second hub
    )
    freeway: Floats
    local: Floats
    peak: Floats
    paths: Ints  # members by 3: the lines of the forward trip, and then -1
    stops: Ints


@compiled
def lay_out(c: Corridor, members: Ints, near: int, far: int) -> Layout:
    """A feeder network if `near` is NO_HUB; a single-hub one if `far` is the same hub."""
    towns, size = len(c.position), len(members)
    paths, stops = np.full((size, 3), -1), np.zeros(size, np.intp)
    loads, sections = np.zeros((1 + 2 * towns, 2)), np.zeros((towns, 2))
    used, spanned = np.zeros(1 + 2 * towns, np.bool_), np.zeros(towns, np.bool_)
    first, last, allowed = towns, 0, True
    for route in members:
        first, last = min(first, c.ends[route, 0]), max(last, c.ends[route, 1])
    for row in range(size):
        origin, end = c.ends[members[row]]
        forward, backward = c.riders[members[row]]
        if near == NO_HUB:
            start, trunk, finish = (1 + origin if origin > first else -1), 0, (1 + end if end < last else -1)
            spanned[origin + 1 : end] = True
            sections[origin:end, 0] += forward
            sections[origin:end, 1] += backward
        else:
            at_near = c.position[origin] < c.hubs[near] < c.position[end]
            at_far = far != near and c.position[origin] < c.hubs[far] < c.position[end]
            allowed &= at_near or at_far
            start, finish = 1 + origin + (0 if at_near else towns), 1 + end + (towns if at_far else 0)
            trunk = 0 if at_near and at_far else -1
            if trunk == 0:
                sections[0, 0] += forward
                sections[0, 1] += backward
        ridden = 0
        for slot, leaving, arriving in ((start, forward, backward), (trunk, 0.0, 0.0), (finish, backward, forward)):
            if slot >= 0:
                paths[row, ridden], used[slot], ridden = slot, True, ridden + 1
                loads[slot, 0] += leaving
                loads[slot, 1] += arriving
        allowed &= ridden - 1 <= c.max_transfers
    allowed &= used[0] or near == far
    for town in range(towns):
        allowed &= near != NO_HUB or not used[1 + town] or spanned[town]

    slots = np.flatnonzero(used)[: len(used) if allowed else 0]
    freeway, local, peak = np.zeros(len(slots)), np.zeros(len(slots)), np.zeros(len(slots))
    for line, slot in enumerate(slots):
        if slot > 0:
            town = (slot - 1) % towns
            local[line], peak[line] = c.local[town], max(loads[slot, 0], loads[slot, 1])
            freeway[line] = 0.0 if near == NO_HUB else abs(c.position[town] - c.hubs[near if slot <= towns else far])
        elif near == NO_HUB:
            freeway[0] = c.position[last] - c.position[first]
            local[0] = c.local[first] + c.local[last]
            peak[0] = sections.max()
        else:
            freeway[0], peak[0] = c.hubs[far] - c.hubs[near], sections.max()
    for row in range(size):
        for leg in range(3):
            paths[row, leg] = np.searchsorted(slots, paths[row, leg]) if paths[row, leg] >= 0 else -1
        if near == NO_HUB:
            stops[row] = used[2 + c.ends[members[row], 0] : 1 + c.ends[members[row], 1]].sum()
    return Layout(slots, freeway, local, peak, paths, stops)


@compiled
def _change(flows: Floats, i: int, n: int, j: int, m: int) -> float:
    """Riders times base headways waited, both ways between line i at multiple n and line j at multiple m."""
    common = np.gcd(n, m)
    return flows[i, j] * (m - common) + flows[j, i] * (n - common)


@compiled
def _multiples(own: Floats, flows: Floats, rate: float, anchor: int, cutoff: float, best: Ints) -> float:
    """The least cost below `cutoff` with line `anchor` at the base headway, by branch and bound. It fills `best`."""
    count, most = own.shape
    order = np.argsort(-flows.sum(axis=0) - flows.sum(axis=1) - 1e300 * (np.arange(count) == anchor))
    left = np.empty((count + 1, count, most))  # by depth: each later line's costs, given the lines before it
    left[0], left[0, anchor, 1:] = own, np.inf
    spent, chosen, depth = np.zeros(count + 1), np.zeros(count, np.intp), 0
    while depth >= 0:
        line = order[depth]
        chosen[line] += 1
        if chosen[line] > most:
            chosen[line], depth = 0, depth - 1
            continue
        spent[depth + 1] = floor = spent[depth] + left[depth, line, chosen[line] - 1]
        for other in order[depth + 1 :]:
            if floor >= cutoff:
                break
            left[depth + 1, other] = left[depth, other]
            if flows[line, other] + flows[other, line] > 0:
                for n in range(most):
                    left[depth + 1, other, n] += rate * _change(flows, line, chosen[line], other, n + 1)
            floor += left[depth + 1, other].min()
        if floor < cutoff and depth + 1 == count:
            cutoff, best[:] = floor, chosen
        elif floor < cutoff:
            depth += 1
    return cutoff


@compiled
def best_headways(c: Corridor, members: Ints, layout: Layout, cutoff: float) -> tuple[float, Floats]:
    """The least cost and each line's headway; or an infinite cost if none is below `cutoff`."""
    count = len(layout.slots)
    waits, flows, fixed, headways = np.zeros(count), np.zeros((count, count)), 0.0, np.zeros(count)
    if count == 0:
        return np.inf, headways
    for row, path in enumerate(layout.paths):
        forward, backward = c.riders[members[row]]
        changes = int(path[1] >= 0) + int(path[2] >= 0)
        waits[path[0]] += c.wait * forward / 2
        waits[path[changes]] += c.wait * backward / 2
        for leg in range(changes):
            flows[path[leg], path[leg + 1]] += forward
            flows[path[leg + 1], path[leg]] += backward
        fixed += (forward + backward) * (c.transfer_penalty * changes + c.stop_penalty * layout.stops[row])
    buses = c.per_freeway_km * layout.freeway + c.per_local_km * layout.local
    caps = np.minimum(c.longest, c.seats / np.maximum(layout.peak, 1e-300)) * (1 + TOLERANCE)
    ideal = np.minimum(np.sqrt(buses / np.maximum(waits, 1e-300)), caps) + 1e-300
    floors = waits * ideal + buses / ideal
    best = cutoff - fixed
    if floors.sum() >= best:
        return np.inf, headways

    bases = c.step * np.arange(1, int(caps.min() / c.step) + 1)
    common = waits.sum() * bases + buses.sum() / bases
    if len(bases) and common.min() < best:
        best = common.min()
        headways[:] = bases[common.argmin()]
    multiples = np.zeros(count, np.intp)
    for base in bases[: len(bases) if count > 1 else 0]:
        for anchor in range(1 if layout.slots[0] == 0 else count):
            floor = waits[anchor] * base + buses[anchor] / base
            for line in range(count):  # each line alone with the anchor, at any headway from the base up
                slope = c.transfer_wait * flows[anchor, line] / 2
                h = max(min(np.sqrt(buses[line] / max(waits[line] + slope, 1e-300)), caps[line]), base)
                floor += (line != anchor) * (waits[line] * h + buses[line] / h + slope * (h - base))
            if floor >= best:
                continue
            steps = base * np.arange(1, int(caps.max() / base) + 1)
            own = np.empty((count, len(steps)))
            for line in range(count):
                own[line] = np.where(steps <= caps[line], waits[line] * steps + buses[line] / steps, np.inf)
            cost = _multiples(own, flows, c.transfer_wait * base / 2, anchor, best, multiples)
            if cost < best:
                best = cost
                headways[:] = base * multiples
    return (best + fixed if headways[0] > 0 else np.inf), headways


@compiled
def best_network(c: Corridor, members: Ints, cutoff: float) -> tuple[float, int, int]:
    """The least cost of any network for these routes, and its hubs. The cost is infinite unless it beats `cutoff`."""
    best, hubs = best_headways(c, members, lay_out(c, members, NO_HUB, NO_HUB), cutoff)[0], (NO_HUB, NO_HUB)
    low, high = c.position[c.ends[members, 1].min()], c.position[c.ends[members, 0].max()]
    for near in range(len(c.hubs) if len(members) > 1 else 0):
        for far in range(near, len(c.hubs)):
            if c.hubs[near] < low and c.hubs[far] > high:
                cost = best_headways(c, members, lay_out(c, members, near, far), min(best, cutoff))[0]
                best, hubs = (cost, (near, far)) if cost < best else (best, hubs)
    return best, hubs[0], hubs[1]


@compiled
def savings_of_subsets(c: Corridor, routes: Ints, direct: Floats) -> Floats:
    """What each subset of two or more saves on direct service, or 0. Bit k of its index marks `routes[k]`."""
    savings = np.zeros(1 << len(routes))
    for subset in range(1, len(savings)):
        if subset & (subset - 1):
            members = routes[(subset >> np.arange(len(routes))) & 1 == 1]
            alone = direct[members].sum()
            savings[subset] = max(alone - best_network(c, members, alone)[0], 0.0)
    return savings
