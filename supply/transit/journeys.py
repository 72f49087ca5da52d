"""The journeys that a `Plan` leads to: their parts, and the loads that their riders make.

Few of a plan's hops are ever the best place to alight, so only those are traced. An alighting is one such hop for one
destination. From it a rider walks away or, with some chance, makes a change that leads to a later alighting. Means of
what lies ahead are then summed backwards over the changes, and riders are sent forwards along them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from supply.arrays import Floats, Ints
from supply.compiling import compiled, inlined
from supply.transit.graph import NO_HOP, Hops, Options
from supply.transit.passes import LANES, TIE_MIN, Plan, Weights, change_cost

Bytes = NDArray[np.uint8]

NO_CHANGE = -1

_ROUNDING = 1e-12  # the share of a load below which those who stay aboard are only an error of rounding


class Alightings(NamedTuple):
    """In order of hop."""

    hop: Ints
    first_change: Ints  # one more than the alightings
    on_time: Ints  # the change that is made if the vehicle is on time, or NO_CHANGE
    walk: Floats  # the mean, to the next vehicle or to the destination
    wait: Floats  # the mean, for the next vehicle


class Changes(NamedTuple):
    chance: Floats
    boarded: Ints  # a hop
    alighting: Ints  # the next


class Journeys(NamedTuple):
    first_alighting: Ints  # by departure
    alightings: Alightings
    changes: Changes

    @property
    def hops_left(self) -> Ints:
        """For each change, the hop after which it is made."""
        return np.repeat(self.alightings.hop, np.diff(self.alightings.first_change))


def traced(
    hops: Hops, options: Options, egress_min: Floats, weights: Weights, plan: Plan, first_hops: Ints, lanes: Ints
) -> Journeys:
    """The journeys that begin with these hops, in these lanes. `egress_min` is by stop and lane."""
    room = len(first_hops) + LANES
    while True:
        alightings = Alightings._make([*np.empty((3, room), np.intp), *np.empty((2, room))])
        changes = Changes(np.empty(room), np.empty(room, np.intp), np.empty(room, np.intp))
        journeys = Journeys(np.empty(len(first_hops), np.intp), alightings, changes)
        count = _trace(hops, options, egress_min, weights, plan, first_hops, lanes, journeys)
        if count >= 0:
            first_change = alightings.first_change[: count + 1]
            alightings = Alightings._make(column[:count] for column in alightings)._replace(first_change=first_change)
            changes = Changes._make(column[: first_change[-1]] for column in changes)
            return Journeys(journeys.first_alighting, alightings, changes)
        room *= 4


@inlined
def _noted(hop: int, lane: int, lists: Bytes, listed: Ints, place_in_list: Bytes) -> int:
    """Add a lane to a hop's list, unless it is there, and return its cell. Places count from 1."""
    cell = hop * LANES + lane
    if not place_in_list[cell]:
        lists[hop, listed[hop]] = lane
        listed[hop] += 1
        place_in_list[cell] = listed[hop]
    return cell


@compiled
def _trace(
    hops: Hops,
    options: Options,
    egress_min: Floats,
    weights: Weights,
    plan: Plan,
    first_hops: Ints,
    lanes: Ints,
    journeys: Journeys,
) -> int:
    """Fill the journeys, and return the number of alightings; or -1 if there is no room for them."""
    departs, arrives, _, queued, to_stop, first_option = hops
    queue, walk, chance, late, made_up = options
    cost, queue_cost, alights_at = plan
    first_alighting, alightings, (shares, boarded, next_alighting) = journeys
    hop_of, first_change, on_time, walks, waits = alightings
    # Each hop has a list of the lanes that alight there. A cell, which is hop * LANES + lane, stands for an alighting
    # until they are all numbered.
    place_in_list, listed = np.zeros(len(departs) * LANES, np.uint8), np.zeros(len(departs), np.intp)
    lists = np.empty((len(departs), LANES), np.uint8)
    for departure in range(len(first_hops)):
        lane = lanes[departure]
        first_alighting[departure] = _noted(alights_at[first_hops[departure], lane], lane, lists, listed, place_in_list)

    first_at_hop, count, change_count = np.empty(len(departs), np.intp), 0, 0
    for hop in range(len(departs)):
        first_at_hop[hop] = count
        first, last = first_option[hop], first_option[hop + 1]
        for place in range(listed[hop]):
            if count + 1 >= len(hop_of) or change_count + last - first > len(shares):
                return -1
            lane = int(np.intp(lists[hop, place]))
            egress = egress_min[to_stop[hop], lane]
            away = weights.walk * egress if egress < np.inf else np.inf
            hop_of[count], first_change[count] = hop, change_count
            least, best, taken, change, walking, waiting = np.inf, -1, -1, NO_CHANGE, 0.0, 0.0
            for option in range(first, last):
                extra = change_cost(weights, arrives[hop], walk[option], made_up[option])
                offer = queue_cost[queue[option], lane] + extra
                if offer < least:
                    least, best = offer, option
                share = chance[option]
                if share <= 0:
                    continue
                if least - weights.transfer * late[option] >= away - TIE_MIN:
                    change, walking = NO_CHANGE, walking + share * egress
                    continue
                if best != taken:
                    taken, following = best, queue[best]
                    while queue_cost[queued[following], lane] < (
                        cost[following, lane] + weights.transfer * departs[following]
                    ):
                        following = queued[following]
                    shares[change_count], boarded[change_count] = 0.0, following
                    next_alighting[change_count] = _noted(
                        alights_at[following, lane], lane, lists, listed, place_in_list
                    )
                    change_count += 1
                change = change_count - 1
                shares[change] += share
                walking += share * walk[best]
                waiting += share * (departs[boarded[change]] - arrives[hop] - walk[best] - late[option] + made_up[best])
            on_time[count], walks[count], waits[count] = change, walking, waiting
            count += 1
    first_change[count] = change_count

    for cells in (first_alighting, next_alighting[:change_count]):
        for row in range(len(cells)):
            cells[row] = first_at_hop[cells[row] // LANES] + place_in_list[cells[row]] - 1
    return count


@compiled
def mean_ahead(journeys: Journeys, by_alighting: Floats, by_boarding: Floats) -> Floats:
    """For each departure, the mean sum of a figure over its alightings, and of one over the hops that it changes to."""
    first_alighting, alightings, (chance, boarded, next_alighting) = journeys
    first_change, ahead = alightings.first_change, np.empty(len(alightings.hop))
    for alighting in range(len(ahead) - 1, -1, -1):
        total = by_alighting[alighting]
        for change in range(first_change[alighting], first_change[alighting + 1]):
            total += chance[change] * (by_boarding[boarded[change]] + ahead[next_alighting[change]])
        ahead[alighting] = total
    return ahead[first_alighting]


@compiled
def riders_along(journeys: Journeys, riders: Floats) -> tuple[Floats, Floats]:
    """From the riders of each departure, those of each alighting and of each change."""
    first_alighting, alightings, (chance, _, next_alighting) = journeys
    first_change, alighting, changing = alightings.first_change, np.zeros(len(alightings.hop)), np.empty(len(chance))
    for departure in range(len(riders)):
        alighting[first_alighting[departure]] += riders[departure]
    for row in range(len(alighting)):
        for change in range(first_change[row], first_change[row + 1]):
            changing[change] = chance[change] * alighting[row]
            alighting[next_alighting[change]] += changing[change]
    return alighting, changing


@compiled
def riders_aboard(boarding: Floats, alighting: Floats, onward: Ints) -> Floats:
    """All three are by hop."""
    aboard = boarding.copy()
    for hop in range(len(aboard)):
        if onward[hop] != NO_HOP and aboard[hop] - alighting[hop] > _ROUNDING * aboard[hop]:
            aboard[onward[hop]] += aboard[hop] - alighting[hop]
    return aboard


class Flows(NamedTuple):
    """Riders in the whole window, summed over destinations."""

    aboard: Floats  # by hop
    boarding: Floats
    alighting: Floats
    changing: Floats  # from one route (row) to another

    @classmethod
    def none(cls, hops: int, routes: int) -> "Flows":
        return cls(np.zeros(hops), np.zeros(hops), np.zeros(hops), np.zeros((routes, routes)))
