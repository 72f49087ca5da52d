"""The compiled passes over a `Graph`, each for a batch of destinations, which are the last axis of every array.

A traveller who wants to set out at time t takes the journey of least

    c(t) = ride + walk weight * walks + wait weight * first wait + transfer weight * later waits + penalty * changes

Costs add, so `scan_back` finds the expected cost to go from every hop in one pass, as in the profile connection scan of
Dibbelt, Strasser and Wagner (2014). `set_out` integrates exp(-theta c(t)) over the window, and `load` sends riders
forward along the choices that were made. Memory grows with the hops times the batch, and not times the zones.

Each loop first unpacks its named tuples, since reading an array out of one costs more than the arithmetic does.
"""

from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled
from supply.transit.graph import NO_HOP, Access, Hops, Options

# The parts of a journey, which are averaged over departures and over lateness.
RIDE, WALK, TRANSFER, CHANGES = range(4)
PARTS = 4
# What a rider does on reaching a stop, if it is not to board some hop there.
WALKS_AWAY, STAYS_ABOARD = -1, -2

_FIRST_ROOM = 1024  # rows of a list that grows
_TIE_MIN = 1e-9  # a change must save more than this


class Weights(NamedTuple):
    walk: float
    wait: float
    transfer: float
    penalty: float
    theta: float
    start: float  # of the window, in minutes
    end: float


class Plan(NamedTuple):
    """By hop and destination, what is best from there on."""

    cost: Floats  # from the hop's departure, aboard
    parts: Floats  # by part too, on a last axis
    queue_cost: Floats  # the least, over it and later hops in its queue, of cost + transfer weight * departure
    queue_best: Ints  # the hop that has that least
    on_time: Ints  # the next hop to board if this one is on time, or else WALKS_AWAY or STAYS_ABOARD

    @classmethod
    def empty(cls, hops: int, batch: int) -> "Plan":
        shape = (hops, batch)
        choices = np.empty(shape, np.int32), np.empty(shape, np.int32)
        return cls(np.empty(shape), np.empty((*shape, PARTS)), np.empty(shape), *choices)  # type: ignore[arg-type]


class Workspace(NamedTuple):
    """By destination, for the hop that is being looked at."""

    away: Floats  # the cost of walking there from its stop
    least: Floats  # of the options that are left
    best: Ints
    cost: Floats  # of alighting, as a mean over lateness
    chosen: Ints  # for each option's lateness, on a first axis: the option that is taken, or WALKS_AWAY

    @classmethod
    def empty(cls, hops: Hops, batch: int) -> "Workspace":
        chosen = np.empty((np.diff(hops.first_option).max(initial=0), batch), np.intp)
        return cls(np.empty(batch), np.empty(batch), np.empty(batch, np.intp), np.empty(batch), chosen)


@compiled
def _alight(
    options: Options, first: int, last: int, arrives: float, weights: Weights, queue_cost: Floats, work: Workspace
) -> None:
    """Fill the workspace's `cost` and `chosen` for a hop with these options. Its `away` must have been set."""
    away, least, best, cost, chosen = work
    queue, walk, chance, late, made_up = options
    batch = len(cost)
    for lane in range(batch):
        least[lane], best[lane], cost[lane] = np.inf, WALKS_AWAY, 0.0 if last > first else np.inf
    for option in range(first, last):
        hop, share, minutes_late = queue[option], chance[option], late[option]
        if hop != NO_HOP:
            extra = weights.penalty + (weights.walk - weights.transfer) * walk[option] - weights.transfer * arrives
            extra += (weights.transfer - 1) * made_up[option]
            for lane in range(batch):
                offer = queue_cost[hop, lane] + extra
                best[lane] = option if offer < least[lane] else best[lane]
                least[lane] = min(offer, least[lane])
        if share > 0:
            for lane in range(batch):
                changing = least[lane] - weights.transfer * minutes_late  # lateness takes the place of waiting
                chosen[option - first, lane] = best[lane] if changing < away[lane] - _TIE_MIN else WALKS_AWAY
                cost[lane] += share * (minutes_late + min(changing, away[lane]))


@compiled
def scan_back(
    hops: Hops,
    options: Options,
    crowding: Floats,
    tally: Floats,
    egress: Floats,
    weights: Weights,
    plan: Plan,
    work: Workspace,
) -> None:
    """Fill the plan. `crowding` is the minutes added to each hop, and `egress` the walk from each stop, if any.

    `tally` is what changing to each hop adds to the part `CHANGES`, which with 1 throughout is their number.
    """
    departs, arrives, onward_hops, queued_hops, to_stop, first_option = hops
    cost, parts, queue_cost, queue_best, on_time = plan
    queue, walk, chance, late, made_up = options
    away, _, _, alighting, chosen = work
    batch = len(away)
    for hop in range(len(departs) - 1, -1, -1):
        stop, first, last, onward = to_stop[hop], first_option[hop], first_option[hop + 1], onward_hops[hop]
        for lane in range(batch):
            away[lane] = weights.walk * egress[stop, lane] if egress[stop, lane] < np.inf else np.inf
        _alight(options, first, last, arrives[hop], weights, queue_cost, work)
        ride, dwell = arrives[hop] - departs[hop] + crowding[hop], departs[onward] - arrives[hop]
        for lane in range(batch):
            staying = dwell + cost[onward, lane] if onward != NO_HOP else np.inf
            if onward != NO_HOP and staying <= alighting[lane] + _TIE_MIN:
                cost[hop, lane], on_time[hop, lane] = ride + staying, STAYS_ABOARD
                for part in range(PARTS):
                    parts[hop, lane, part] = parts[onward, lane, part]
                parts[hop, lane, RIDE] += ride + dwell
                continue
            cost[hop, lane], on_time[hop, lane] = ride + alighting[lane], WALKS_AWAY
            riding, walking, waiting, changes = ride, 0.0, 0.0, 0.0
            for option in range(first, last if alighting[lane] < np.inf else first):
                share, best = chance[option], chosen[option - first, lane]
                if share > 0 and best == WALKS_AWAY:
                    on_time[hop, lane] = WALKS_AWAY
                    riding += share * late[option]
                    walking += share * egress[stop, lane]
                elif share > 0:
                    boarded = on_time[hop, lane] = queue_best[queue[best], lane]
                    lost = late[option] - made_up[best]
                    spare = departs[boarded] - arrives[hop] - walk[best] - lost
                    riding += share * (lost + parts[boarded, lane, RIDE])
                    walking += share * (walk[best] + parts[boarded, lane, WALK])
                    waiting += share * (spare + parts[boarded, lane, TRANSFER])
                    changes += share * (tally[boarded] + parts[boarded, lane, CHANGES])
            parts[hop, lane, RIDE], parts[hop, lane, WALK] = riding, walking
            parts[hop, lane, TRANSFER], parts[hop, lane, CHANGES] = waiting, changes

        # The hop now heads its queue.
        queued, waited = queued_hops[hop], weights.transfer * departs[hop]
        for lane in range(batch):
            if queued != NO_HOP and queue_cost[queued, lane] < cost[hop, lane] + waited:
                queue_cost[hop, lane], queue_best[hop, lane] = queue_cost[queued, lane], queue_best[queued, lane]
            else:
                queue_cost[hop, lane], queue_best[hop, lane] = cost[hop, lane] + waited, hop


class Departures(NamedTuple):
    """Each first hop that is best from an origin to a destination through some part of the window."""

    origin: Ints
    lane: Ints
    access: Ints  # its row in `Access`
    earliest: Floats  # the times of setting out for which it is best
    latest: Floats
    cost: Floats  # c(latest)
    weight: Floats  # the integral of exp(-theta c(t)) over those times


@compiled
def set_out(access: Access, weights: Weights, plan: Plan) -> Departures:
    """Go back through each origin's window, and note each hop that stops being the best."""
    first, first_hop, leaves_home, walk = access
    cost, batch = plan.cost, plan.cost.shape[1]
    least, chosen = np.empty(batch), np.empty(batch, np.intp)
    found, count = np.empty((_FIRST_ROOM, 6)), 0
    for origin in range(len(first) - 1):
        least[:], chosen[:] = np.inf, -1
        end = first[origin + 1]
        if count + batch * (end - first[origin]) > len(found):
            found = np.concatenate((found, np.empty((len(found) + batch * (end - first[origin]), 6))))
        for row in range(first[origin], end + 1):
            # One row past the last stands for the window's start, which ends every hop's turn.
            hop, leaves = (first_hop[row], leaves_home[row]) if row < end else (0, weights.start)
            extra = weights.walk * walk[row] + weights.wait * leaves if row < end else 0.0
            for lane in range(batch):
                offer = cost[hop, lane] + extra if row < end else -np.inf
                if offer < least[lane] - _TIE_MIN:
                    latest = min(leaves_home[chosen[lane]], weights.end) if chosen[lane] >= 0 else leaves
                    if leaves < latest:
                        found[count, 0], found[count, 1], found[count, 2] = origin, lane, chosen[lane]
                        found[count, 3], found[count, 4] = leaves, latest
                        found[count, 5] = least[lane] - weights.wait * latest
                        count += 1
                    least[lane], chosen[lane] = offer, row
    columns, rate = found[:count].T.copy(), weights.theta * weights.wait
    numbers = columns[:3].astype(np.intp)
    weight = -np.exp(-weights.theta * columns[5]) * np.expm1(-rate * (columns[4] - columns[3])) / rate
    return Departures(numbers[0], numbers[1], numbers[2], columns[3], columns[4], columns[5], weight)


class Flows(NamedTuple):
    """Riders in the whole window, summed over destinations."""

    aboard: Floats  # by hop
    boarding: Floats
    alighting: Floats
    changing: Floats  # from one route (row) to another


@compiled
def load(
    hops: Hops,
    options: Options,
    route: Ints,
    egress: Floats,
    weights: Weights,
    plan: Plan,
    work: Workspace,
    riders: Floats,
    flows: Flows,
) -> None:
    """Add to the flows. `riders` are by hop and destination, and are at first those who begin their journey there."""
    _, arrives, onward, _, to_stop, first_option = hops
    aboard, boarding, alighting, changing = flows
    _, _, queue_cost, queue_best, on_time = plan
    queue, _, chance, _, _ = options
    away, _, _, _, chosen = work
    boarding += riders.sum(axis=1)
    for hop in range(len(arrives)):
        leaving = 0.0
        for lane in range(len(away)):
            aboard[hop] += riders[hop, lane]
            if on_time[hop, lane] == STAYS_ABOARD:
                riders[onward[hop], lane] += riders[hop, lane]
                riders[hop, lane] = 0.0
            leaving += riders[hop, lane]
        if leaving == 0:
            continue
        alighting[hop] += leaving
        stop, first, last = to_stop[hop], first_option[hop], first_option[hop + 1]
        for lane in range(len(away)):
            away[lane] = weights.walk * egress[stop, lane] if egress[stop, lane] < np.inf else np.inf
        _alight(options, first, last, arrives[hop], weights, queue_cost, work)
        for option in range(first, last):
            for lane in range(len(away)):
                count = chance[option] * riders[hop, lane]
                if count > 0 and chosen[option - first, lane] != WALKS_AWAY:
                    boarded = queue_best[queue[chosen[option - first, lane]], lane]
                    riders[boarded, lane] += count
                    boarding[boarded] += count
                    changing[route[hop], route[boarded]] += count
