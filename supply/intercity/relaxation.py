"""The linear programme whose optimum is a lower bound on the cost of any design. `bound` solves it.

The exact problem is set covering: choose networks, at least cost, so that each route is in one. Feeder networks stay
whole here. Transfer networks are too many and too hard to price, so they are taken apart into their lines.

An *itinerary* is a route's way through one hub or two, and has a *leg* on each line that it rides. The variables, all
0 or more, and their costs a day are

    x_S   a direct route, or a feeder network, for the set of routes S     its whole cost
    y_i   itinerary i is used                                              its transfer penalties
    z_i   the longest headway on itinerary i                               s * wait value * riders / 2
    v_L   a hub line runs at headway h_L and carries the legs L            its buses, and (1 - s) of its first waits

where s = min(transfer value / wait value, 1). The constraints are

    cover      for each route:      sum of x_S that hold it + sum of y_i of its itineraries >= 1
    carry      for each leg of i:   sum of v_L that hold it - y_i >= 0
    headway    for each leg of i:   z_i - sum of h_L v_L that hold it >= 0

Every design gives a solution that costs no more. A change from headway h to h' waits (h' - gcd(h, h')) / 2, which is at
least (h' - h) / 2, so a trip's first wait and transfer waits add up to at least half of its longest headway. They thus
cost at least wait value * ((1 - s) * first headway + s * longest headway) / 2, which is what is charged here. The rules
that tie a network's headways to one base, and that say which sets may form a network, are dropped.
"""

from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints
from supply.intercity.corridor import HIGH, LEAVING, LOW, Corridor
from supply.intercity.pricing import BestLoad, Candidates, most_profitable_load

# The cover row of a route has the route's number. Then come two rows for each leg: carry, and after it headway.
_ROWS_PER_LEG = 2
_TO_HEADWAY_ROW = 1  # from the carry row of the same leg


class Column(NamedTuple):
    """One variable."""

    cost: float
    entries: dict[int, float]  # by row

    def reduced_cost(self, duals: Floats) -> float:
        return self.cost - float(duals[list(self.entries)] @ list(self.entries.values()))


@dataclass(frozen=True)
class Itinerary:
    route: int
    penalties: float  # for its transfers, a day
    carry_rows: list[int]  # by leg


@dataclass(frozen=True, eq=False)
class FeederTrunk:
    """The feeder networks whose trunk joins two given terminals: the variables x_S of one pricing problem."""

    first_terminal: int
    bus_rate: float  # its cost a day at a bus an hour
    branch_rates: Floats  # those of a branch to each terminal from the first to the last
    routes: Ints  # that it could carry
    candidates: Candidates
    penalties: Floats  # by candidate: for its transfers, a day

    def best_load(self, corridor: Corridor, duals: Floats, most_nodes: int) -> BestLoad:
        prices = duals[self.routes] - self.penalties
        waiting = self.candidates.riders.sum(axis=1)
        return most_profitable_load(
            corridor, self.bus_rate, self.branch_rates, self.candidates, prices, waiting, most_nodes
        )

    def column(self, duals: Floats, load: BestLoad) -> Column:
        """The variable of a load, whose cost is what its rows pay less its profit."""
        routes = self.routes[load.is_carried]
        return Column(duals[routes].sum() - load.profit, dict.fromkeys(routes.tolist(), 1.0))


@dataclass(frozen=True, eq=False)
class HubLine:
    """A spoke, or a trunk between two hubs: the variables v_L of one pricing problem. Its candidates are legs."""

    bus_rate: float  # its cost a day at a bus an hour
    routes: Ints  # by candidate
    carry_rows: Ints
    candidates: Candidates
    first_waiting: Floats  # by candidate: (1 - s) times the riders a day who start their trips on it

    def best_load(self, corridor: Corridor, duals: Floats, most_nodes: int) -> BestLoad:
        # The dual of a headway row is money for each hour of headway, as is the wait of this many more riders.
        waiting = self.first_waiting + 2 * duals[self.carry_rows + _TO_HEADWAY_ROW] / corridor.wait_value
        no_branches = np.zeros(2)
        return most_profitable_load(
            corridor, self.bus_rate, no_branches, self.candidates, duals[self.carry_rows], waiting, most_nodes
        )

    def column(self, duals: Floats, load: BestLoad) -> Column:
        """The variable of a load, whose cost is what its rows pay less its profit."""
        carry_rows = self.carry_rows[load.is_carried]
        headway_rows = carry_rows + _TO_HEADWAY_ROW
        cost = duals[carry_rows].sum() - load.profit - load.headway_h * duals[headway_rows].sum()
        entries = dict.fromkeys(carry_rows.tolist(), 1.0) | dict.fromkeys(headway_rows.tolist(), -load.headway_h)
        return Column(cost, entries)


@dataclass(frozen=True, eq=False)
class Relaxation:
    row_count: int
    columns: list[Column]  # those that need no pricing: direct routes, y and z
    itineraries: list[Itinerary]
    lines: list[FeederTrunk | HubLine]  # the pricing problems


class _Leg(NamedTuple):
    route: int
    line: tuple[str, int, int]  # ("spoke", terminal, hub) or ("trunk", low hub, high hub)
    bus_rate: float
    riders: Floats  # in the line's two directions; on a spoke, LEAVING the terminal and ARRIVING there
    starting_riders: float


def relax(corridor: Corridor, direct_costs: Floats, free_routes: Ints, *, with_hubs: bool) -> Relaxation:
    """Build the programme. Without its hubs it has feeder networks only, and is then no bound."""
    row_count = len(direct_costs)
    columns = [Column(cost, {route: 1.0}) for route, cost in enumerate(direct_costs.tolist())]
    longest_share = min(corridor.transfer_value / corridor.wait_value, 1.0)  # s
    itineraries = []
    legs_by_line: dict[tuple[str, int, int], dict[int, _Leg]] = {}  # and by carry row
    hub_routes = free_routes.tolist() if with_hubs else []
    for route in hub_routes:
        riders = corridor.riders[route].sum()
        for legs in _ways_through_hubs(corridor, route):
            carry_rows = [row_count + _ROWS_PER_LEG * leg for leg in range(len(legs))]
            row_count += _ROWS_PER_LEG * len(legs)
            for row, leg in zip(carry_rows, legs, strict=True):
                legs_by_line.setdefault(leg.line, {})[row] = leg
            penalties = corridor.transfer_penalty * riders * (len(legs) - 1)
            itineraries.append(Itinerary(route, penalties, carry_rows))
            is_used = Column(penalties, {route: 1.0} | dict.fromkeys(carry_rows, -1.0))
            longest_headway = Column(
                longest_share * corridor.wait_value * riders / 2, {row + _TO_HEADWAY_ROW: 1.0 for row in carry_rows}
            )
            columns += [is_used, longest_headway]

    lines: list[FeederTrunk | HubLine] = [*_feeder_trunks(corridor, free_routes)]
    lines += [_hub_line(legs, 1 - longest_share) for legs in legs_by_line.values()]
    lines.sort(key=lambda line: -len(line.routes))  # the slowest to price first, so that threads end together
    return Relaxation(row_count, columns, itineraries, lines)


def _feeder_trunks(corridor: Corridor, free_routes: Ints) -> list[FeederTrunk]:
    """One for each pair of terminals that two or more routes could have as their outermost."""
    low, high = corridor.ends[:, LOW], corridor.ends[:, HIGH]
    trunks = []
    for first, last in combinations(range(len(corridor.position_km)), 2):
        transfers = (low > first).astype(int) + (high < last).astype(int)
        can_ride = (low >= first) & (high <= last) & (transfers <= corridor.max_transfers)
        routes = np.intersect1d(np.flatnonzero(can_ride), free_routes)
        if len(routes) < 2 or low[routes].min() != first or high[routes].max() != last:
            continue
        local_rates = corridor.local_km_cost * corridor.local_km[first : last + 1]
        freeway_rate = corridor.freeway_km_cost * (corridor.position_km[last] - corridor.position_km[first])
        riders = corridor.riders[routes]
        trunk = FeederTrunk(
            first_terminal=first,
            bus_rate=freeway_rate + local_rates[0] + local_rates[-1],
            branch_rates=local_rates,
            routes=routes,
            candidates=Candidates(corridor.ends[routes] - first, riders),
            penalties=corridor.transfer_penalty * riders.sum(axis=1) * transfers[routes],
        )
        trunks.append(trunk)
    return trunks


def _ways_through_hubs(corridor: Corridor, route: int) -> list[list[_Leg]]:
    """The legs of each of a route's itineraries."""
    position_km, hubs_km = corridor.position_km, corridor.hubs_km
    low, high = corridor.ends[route].tolist()
    riders = corridor.riders[route]

    def spoke(terminal: int, hub: int, leaving_first: Floats) -> _Leg:
        freeway_rate = corridor.freeway_km_cost * abs(position_km[terminal] - hubs_km[hub])
        bus_rate = freeway_rate + corridor.local_km_cost * corridor.local_km[terminal]
        return _Leg(route, ("spoke", terminal, hub), bus_rate, leaving_first, starting_riders=leaving_first[LEAVING])

    crossed = np.flatnonzero((position_km[low] < hubs_km) & (hubs_km < position_km[high])).tolist()
    ways = []
    for low_hub, high_hub in combinations_with_replacement(crossed, 2):
        legs = [spoke(low, low_hub, riders), spoke(high, high_hub, riders[::-1])]
        if low_hub != high_hub:
            bus_rate = corridor.freeway_km_cost * (hubs_km[high_hub] - hubs_km[low_hub])
            legs.append(_Leg(route, ("trunk", low_hub, high_hub), bus_rate, riders, starting_riders=0.0))
        if len(legs) - 1 <= corridor.max_transfers:
            ways.append(legs)
    return ways


def _hub_line(legs_by_row: dict[int, _Leg], first_wait_share: float) -> HubLine:
    legs = list(legs_by_row.values())
    only_section = np.tile([0, 1], (len(legs), 1))
    return HubLine(
        bus_rate=legs[0].bus_rate,
        routes=np.array([leg.route for leg in legs]),
        carry_rows=np.array(list(legs_by_row)),
        candidates=Candidates(only_section, np.array([leg.riders for leg in legs])),
        first_waiting=first_wait_share * np.array([leg.starting_riders for leg in legs]),
    )
