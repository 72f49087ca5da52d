"""The exact search for the service-type model, over one period or several that share each region's size of bus.

Each region k takes an option x_pk in each period p, which lasts a share w_p of the hours:

    min  sum_p w_p [ sum_k cost_pk(x_pk) + sum_(j != k) transfer value * trips_pjk * T(x_pj, x_pk) ]
    subject to  seats(x_pk) being the same in every period.

Untimed service has no T, so each region is enumerated alone. Timed headways are multiples of one base cycle. For each
cycle, the cost is a term for each node (p, k) plus a table for each pair of nodes, which `supply.search` minimises by
branch and bound. Kim and Schonfeld (2014) re-optimise only the headways; this search frees every decision.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from supply.arrays import Floats, Ints
from supply.errors import InfeasibleError
from supply.regions.limits import operations_to_search
from supply.regions.service_type.design import BusPlan
from supply.regions.service_type.model import CostModel
from supply.regions.service_type.options import Options, allowed_options, timed_transfer_minutes
from supply.results import Design, Evaluation, Optimum, comparison_table
from supply.search.effort import Effort
from supply.search.shortlist import Shortlists, search_best_first

_WORK = 2e8  # table entries, roughly, that a search with no time limit may compute
_QUICK_WORK = 5e6
_COMMON_HEADWAYS_TRIED = 6  # first, since they give a good design early, which prunes the rest
_MIXED_SIZES_PENALTY = 1e3  # times the cost of the dearest design, for two sizes of bus in one region
_LEAST_MISSED_SDS = -0.4  # the published missed term can be negative, but is above this many of the feeder's sd


@dataclass(frozen=True, eq=False)
class WeightedPeriod:
    model: CostModel
    share_of_hours: float


@dataclass(frozen=True, eq=False)
class Solution:
    """The best design found for one way to operate."""

    plans: list[BusPlan]  # one for each period
    bound: float  # no design that operates this way has a lower mean cost an hour


def solve(periods: Sequence[WeightedPeriod], quick: bool) -> dict[str, Solution]:
    """Search each way to operate that is asked for. One that is infeasible is left out, unless all are."""
    solutions: dict[str, Solution] = {}
    errors = []
    for operation in operations_to_search(periods[0].model.limits.operation):
        try:
            solutions[operation] = _solve_timed(periods, quick) if operation == "timed" else _solve_untimed(periods)
        except InfeasibleError as error:
            errors.append(error)
    if not solutions:
        raise errors[0]
    return solutions


def cheapest(solutions: Mapping[str, Solution], evaluations: Mapping[str, Evaluation[Design]]) -> Optimum[Design]:
    """The best of the ways to operate, given the evaluation of each one's design."""
    best = min(evaluations.values(), key=lambda evaluation: evaluation.objective)
    bound = min(solution.bound for solution in solutions.values())
    return Optimum(best, bound, {"operations": comparison_table(evaluations, best)})


def _menus(periods: Sequence[WeightedPeriod], timed_headways: Floats | None) -> list[Options]:
    """The options of each node. Nodes run through the regions of the first period, then of the second, and so on."""
    return [
        allowed_options(period.model, region, timed_headways, every_size=len(periods) > 1)
        for period in periods
        for region in range(period.model.area.count)
    ]


def _plans(periods: Sequence[WeightedPeriod], chosen: Sequence[Options]) -> list[BusPlan]:
    """Each period's design, from one option for each node."""
    plans = []
    for period in periods:
        names = period.model.area.names
        regions = {names[option.region]: option.as_buses() for option in chosen if option.model is period.model}
        plans.append(BusPlan(regions, chosen[0].timed))
    return plans


def _no_service(name: str) -> InfeasibleError:
    return InfeasibleError(
        f"Region {name!r} has no service that carries its riders within its limits. Allow more "
        "zones, larger buses or other headways, or hold fewer of its decisions."
    )


def _solve_untimed(periods: Sequence[WeightedPeriod]) -> Solution:
    """Regions are independent, and so are a region's periods once its size of bus is set."""
    area = periods[0].model.area
    menus = _menus(periods, None)
    chosen: list[Options] = []
    total = 0.0
    for region, name in enumerate(area.names):
        by_period = menus[region :: area.count]
        sizes = set.intersection(*(set(menu.seats.tolist()) for menu in by_period))
        if not sizes:
            raise _no_service(name)
        by_size = [[_cheapest_with(menu, seats) for menu in by_period] for seats in sizes]
        best = min(by_size, key=lambda options: _mean_cost(periods, options))
        total += _mean_cost(periods, best)
        chosen += best
    return Solution(_plans(periods, chosen), total)


def _cheapest_with(menu: Options, seats: float) -> Options:
    return menu.take(np.argmin(np.where(menu.seats == seats, menu.total_cost, np.inf), keepdims=True))


def _mean_cost(periods: Sequence[WeightedPeriod], options: Sequence[Options]) -> float:
    return sum(
        period.share_of_hours * float(option.total_cost[0]) for period, option in zip(periods, options, strict=True)
    )


@dataclass
class _Incumbent:
    """The best timed design so far, on any cycle."""

    gap: float  # the relative saving below which another design is of no interest
    cost: float = math.inf
    chosen: Sequence[Options] = ()


class _Cycle:
    """The timed designs on one base cycle, as a cost for each node and a table for each pair.

    Tables must not be negative. So the least that each transfer can take is counted at the node that receives it, and
    the tables hold the rest.
    """

    def __init__(self, periods: Sequence[WeightedPeriod], headways: Floats, incumbent: _Incumbent) -> None:
        self.headways = headways
        self.incumbent = incumbent
        self.menus = _menus(periods, headways)
        count = periods[0].model.area.count
        self._shares = [period.share_of_hours for period in periods for _ in range(count)]
        self._node_costs = [menu.total_cost * share for menu, share in zip(self.menus, self._shares, strict=True)]
        self._mixed_sizes_cost = _MIXED_SIZES_PENALTY * sum(costs.max(initial=0.0) for costs in self._node_costs)
        for node, menu in enumerate(self.menus):
            for feeder in range(count):
                if feeder != menu.region:
                    rate = self._cost_per_minute(node, feeder, menu.region)
                    self._node_costs[node] += rate * _least_transfer_minutes(feeder, menu)
        self._pairs = [pair for pair in combinations(range(len(self.menus)), 2) if self._interact(*pair)]

    def _cost_per_minute(self, node: int, feeder: int, receiver: int) -> float:
        """What a minute of transfer between two regions adds to the objective, in the period of `node`."""
        model = self.menus[node].model
        return self._shares[node] * model.unit_costs.transfer_per_h * model.area.trips[feeder, receiver] / 60

    def _interact(self, first_node: int, second_node: int) -> bool:
        """Whether two nodes share a size of bus, or have transfers that cost something."""
        first, second = self.menus[first_node], self.menus[second_node]
        if first.region == second.region:
            return True
        if first.model is not second.model:
            return False
        there = self._cost_per_minute(first_node, first.region, second.region)
        back = self._cost_per_minute(first_node, second.region, first.region)
        return bool(there or back)

    def pair_costs(self, first_node: int, second_node: int, rows: Ints, columns: Ints) -> Floats:
        """The table of two nodes, for some options of each."""
        first = self.menus[first_node].take(rows)
        second = self.menus[second_node].take(columns)
        if first.region == second.region:
            return np.where(first.seats[:, None] == second.seats, 0.0, self._mixed_sizes_cost)
        there = self._transfer_costs(first_node, first, second)
        back = self._transfer_costs(first_node, second, first)
        return np.maximum(there + back.T, 0.0)

    def _transfer_costs(self, node: int, feeder: Options, receiver: Options) -> Floats:
        minutes = timed_transfer_minutes(feeder, receiver).sum(axis=0)
        beyond_least = minutes - _least_transfer_minutes(feeder.region, receiver)
        return self._cost_per_minute(node, feeder.region, receiver.region) * beyond_least

    @property
    def cutoff(self) -> float:
        """Only designs that cost less than this are of interest."""
        return self.incumbent.cost * (1 - self.incumbent.gap)

    def consider(self, options: Ints, floors: Floats) -> None:
        """Take the cheapest of these designs if it is the best so far. Nothing is relaxed, so `floors` are costs."""
        row = floors.argmin()
        if floors[row] < min(self.incumbent.cost, self._mixed_sizes_cost):
            self.incumbent.cost = float(floors[row])
            self.incumbent.chosen = [menu.take(pick[None]) for menu, pick in zip(self.menus, options[row], strict=True)]

    def search(self, common_headway: float | None = None) -> Shortlists:
        """A search of all the cycle's designs, or of those in which every region has one headway."""
        node_costs = self._node_costs
        if common_headway is not None:
            node_costs = [
                np.where(np.isclose(menu.headway, common_headway), costs, np.inf)
                for menu, costs in zip(self.menus, node_costs, strict=True)
            ]
        return Shortlists(node_costs, self._pairs, self.pair_costs, self)


def _least_transfer_minutes(feeder: int, receiver: Options) -> Floats | float:
    """A lower bound on a timed transfer into each option, whichever option the feeding region takes."""
    if receiver.model.accounting == "physical":
        return 0.0
    return receiver.slack + _LEAST_MISSED_SDS * receiver.model.area.regions[feeder].arrival_sd_min


def _solve_timed(periods: Sequence[WeightedPeriod], quick: bool) -> Solution:
    model = periods[0].model
    effort = Effort.of(model.limits.time_limit_s, quick, exact=True)
    incumbent = _Incumbent(effort.gap)
    cycles = [_Cycle(periods, headways, incumbent) for headways in model.timed_headways()]

    cycle_of_headway = {headway: cycle for cycle in cycles for headway in cycle.headways.tolist()}
    common_searches = [cycle.search(headway) for headway, cycle in cycle_of_headway.items()]
    for search in sorted(common_searches, key=lambda search: search.bound)[:_COMMON_HEADWAYS_TRIED]:
        if search.open and not (incumbent.chosen and effort.out_of_time):
            search.step(effort, 0)

    bound = search_best_first([cycle.search() for cycle in cycles], effort, _QUICK_WORK if quick else _WORK)
    if incumbent.chosen:
        return Solution(_plans(periods, incumbent.chosen), min(bound, incumbent.cost))
    for node, menu in enumerate(cycles[0].menus):
        if not any(len(cycle.menus[node]) for cycle in cycles):
            raise _no_service(model.area.names[menu.region])
    raise InfeasibleError("No base cycle and bus size suit every region's limits at once. Widen them, or add a cycle.")
