"""The compiled passes that find the cheapest journeys in a `Graph`, for a batch of destinations at once.

A traveller who wants to set out at time t takes the journey of least

    c(t) = ride + walk weight * walks + wait weight * first wait + transfer weight * later waits + penalty * changes

Costs add, so `scan_back` finds the expected cost to go from every hop in one pass, as in the profile connection scan of
Dibbelt, Strasser and Wagner (2014). `set_out` then finds the best first hop for each time of setting out. Memory grows
with the hops times the batch, and not times the zones.

A destination's place in the batch is its lane, which is the last axis of every array. The loops over lanes have no
branches, so that the processor works on several lanes at once. Each function first unpacks its named tuples, since
reading an array out of one costs more than the arithmetic does.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from supply.arrays import Floats, Ints
from supply.compiling import compiled, inlined
from supply.transit.graph import NO_HOP, Access, Hops, Options
from supply.transit.routing import Routing

LANES = 64
TIE_MIN = 1e-9  # a change must save more than this


class Weights(NamedTuple):
    walk: float
    wait: float
    transfer: float
    penalty: float
    theta: float
    start: float  # of the window, in minutes
    end: float

    @classmethod
    def of(cls, routing: Routing) -> "Weights":
        figures = (routing.walk_weight, routing.wait_weight, routing.transfer_weight, routing.transfer_penalty_min)
        window_min = (seconds / 60 for seconds in routing.window)
        return cls._make(map(float, (*figures, routing.departure_sensitivity_per_min, *window_min)))


class Plan(NamedTuple):
    """By hop and lane, what is best from there on. A last row, which NO_HOP finds, has infinite costs."""

    cost: Floats  # from the hop's departure, aboard
    queue_cost: Floats  # the least, over it and later hops in its queue, of cost + transfer weight * departure
    alights_at: NDArray[np.int32]  # the last hop before alighting

    @classmethod
    def empty(cls, hops: int, lanes: int = LANES, real: Any = np.float64) -> "Plan":
        shape = (hops + 1, lanes)
        return cls(np.empty(shape, real), np.empty(shape, real), np.empty(shape, np.int32))


@inlined
def change_cost(weights: Weights, arrives: float, walk: float, made_up: float) -> float:
    """What is added to a queue's cost to give that of changing to it, on arriving on time."""
    waiting = weights.transfer * (made_up - arrives - walk)
    return weights.penalty + weights.walk * walk + waiting - made_up


@compiled
def scan_back(hops: Hops, options: Options, crowding: Floats, egress: Floats, weights: Weights, plan: Plan) -> None:
    """Fill the plan. `crowding` is the minutes added to each hop, and `egress` the cost of walking from each stop."""
    departs, arrives, onward_hops, queued_hops, to_stop, first_option = hops
    cost, queue_cost, alights_at = plan
    queue, walk, chance, late, made_up = options
    lanes = cost.shape[1]  # a constant would have the loops unrolled, and then not vectorised
    real = cost.dtype.type
    least, alighting = np.empty(lanes, real), np.empty(lanes, real)
    cost[NO_HOP], queue_cost[NO_HOP], alights_at[NO_HOP] = np.inf, np.inf, NO_HOP
    for hop in range(len(departs) - 1, -1, -1):
        stop, first, last = to_stop[hop], first_option[hop], first_option[hop + 1]
        delay = 0.0 if last > first else np.inf
        for option in range(first, last):
            delay += chance[option] * late[option]
        for lane in range(lanes):
            least[lane], alighting[lane] = np.inf, delay
        for option in range(first, last):
            joined, share = queue[option], real(chance[option])
            extra = real(change_cost(weights, arrives[hop], walk[option], made_up[option]))
            if share > 0:
                waited_aboard = real(weights.transfer * late[option])  # lateness takes the place of waiting
                for lane in range(lanes):
                    offer = least[lane] = min(least[lane], queue_cost[joined, lane] + extra)
                    alighting[lane] += share * min(offer - waited_aboard, egress[stop, lane])
            elif joined != NO_HOP:
                for lane in range(lanes):
                    least[lane] = min(least[lane], queue_cost[joined, lane] + extra)

        onward, queued, waited = onward_hops[hop], queued_hops[hop], real(weights.transfer * departs[hop])
        ride, dwell = real(arrives[hop] - departs[hop] + crowding[hop]), real(departs[onward] - arrives[hop])
        for lane in range(lanes):
            least[lane] = dwell + cost[onward, lane]
        for lane in range(lanes):
            stays = least[lane] <= alighting[lane] + real(TIE_MIN)
            later = alights_at[onward, lane]
            alights_at[hop, lane] = later if stays else hop
        for lane in range(lanes):
            cost[hop, lane] = ride + min(least[lane], alighting[lane])
        for lane in range(lanes):
            least[lane] = min(queue_cost[queued, lane], cost[hop, lane] + waited)
        for lane in range(lanes):  # apart, as a loop that reads and writes one array is not vectorised
            queue_cost[hop, lane] = least[lane]


class Departures(NamedTuple):
    """Each first hop that is best from an origin to a destination through some part of the window."""

    pair: Ints  # origin * LANES + lane
    access: Ints  # its row in `Access`
    span: Floats  # the minutes of setting out for which it is best
    cost: Floats  # c(t) at the last of those

    @classmethod
    def empty(cls, room: int) -> "Departures":
        return cls(np.empty(room, np.intp), np.empty(room, np.intp), np.empty(room), np.empty(room))

    def weight(self, weights: Weights) -> Floats:
        """The integral of exp(-theta c(t)) over each one's span."""
        rate = weights.theta * weights.wait
        return np.exp(-weights.theta * self.cost) * np.expm1(-rate * self.span) / -rate


@compiled
def set_out(access: Access, destinations: Ints, weights: Weights, cost: Floats, found: Departures) -> int:
    """Go back through each origin's window, and note each hop as it stops being the best.

    Returns how many were found, or -1 if there is no room for them.
    """
    first, first_in_window, first_hop, leaves_home, walk = access
    pair, taken, span, cost_at_last = found
    lanes, count = cost.shape[1], 0
    least, chosen, improved = np.empty(lanes), np.empty(lanes, np.intp), np.empty(lanes + 1, np.intp)
    for origin in range(len(first) - 1):
        least[:], chosen[:] = np.inf, -1
        for lane in range(len(destinations)):
            if destinations[lane] == origin:  # a zone has no journey to itself
                least[lane] = -np.inf
        for row in range(first[origin], first_in_window[origin]):
            hop, extra = first_hop[row], weights.walk * walk[row] + weights.wait * leaves_home[row]
            for lane in range(lanes):
                offer, best, earlier = cost[hop, lane] + extra, least[lane], chosen[lane]
                is_better = offer < best + TIE_MIN  # a stop's departures come in order, and the later wins a tie
                least[lane], chosen[lane] = offer if is_better else best, row if is_better else earlier

        end = first[origin + 1]
        for row in range(first_in_window[origin], end + 1):
            if count + LANES > len(pair):
                return -1
            # One row past the last stands for the window's start, which ends every hop's turn.
            hop, leaves = (first_hop[row], leaves_home[row]) if row < end else (NO_HOP, weights.start)
            extra = weights.walk * walk[row] + weights.wait * leaves if row < end else 0.0
            better = 0
            for lane in range(lanes):
                improved[better] = lane
                better += (cost[hop, lane] + extra < least[lane] - TIE_MIN) | (row == end)
            for place in range(better):
                lane = improved[place]
                latest = min(leaves_home[chosen[lane]], weights.end) if chosen[lane] >= 0 else leaves
                if leaves < latest:
                    pair[count], taken[count] = origin * LANES + lane, chosen[lane]
                    span[count], cost_at_last[count] = latest - leaves, least[lane] - weights.wait * latest
                    count += 1
                least[lane], chosen[lane] = cost[hop, lane] + extra, row
    return count
