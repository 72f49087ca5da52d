"""The design of least cost for given riders, within a subsidy.

    min  sum_k cost_k(x_k) + sum_(i != j) transfer rate_ij * T(x_i, x_j)    subject to    sum_k C_k(x_k) <= B

x_k is region k's option, among those with room for its riders, and C_k its cost to the operator. The budget B is the
cap plus the revenue at the highest fares. Fares do not enter the cost, so they are set afterwards.

A local search gives an incumbent. For any Lagrange multiplier m >= 0, no design within the budget costs less than its
Lagrangian, cost + m (sum_k C_k - B). That is a term for each region plus a table for each timed pair, on which
`supply.search` runs branch and bound. The budget seldom binds, so the problem is first solved without it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from supply.arrays import Floats, Ints
from supply.regions.limits import operations_to_search
from supply.regions.welfare.design import FarePlan
from supply.regions.welfare.dominance import undominated
from supply.regions.welfare.fare_space import SUBSIDY_TOLERANCE
from supply.regions.welfare.fixed.fares import highest_fares, with_least_fares
from supply.regions.welfare.fixed.model import FixedDemandModel
from supply.regions.welfare.local_search import TRIAL_MULTIPLIERS, Candidate, LocalSearch, Pricing, best_candidate
from supply.regions.welfare.plans import cap_error, capacity_error, plan_of
from supply.regions.welfare.system import Choices, boardings_per_trip
from supply.results import Optimum
from supply.search.effort import Effort
from supply.search.shortlist import Shortlists, search_best_first

_WORK = 2e6  # table entries, roughly, for one way to operate. It is little, as a loop solves the problem many times.


@dataclass(frozen=True, eq=False)
class _CostedMenu:
    """The options of one region that are worth trying. Costs are money an hour."""

    options: Choices
    cost: Floats  # to operator and riders, with untimed transfers into the region
    operator_cost: Floats


def _costed_menu(model: FixedDemandModel, region: int, timed: bool, capped: bool) -> _CostedMenu:
    system = model.system
    options = system.menu(region, timed)
    options = options[~system.overfills(boardings_per_trip(options, system.area.trip_ends[region]))]
    if not len(options):
        raise capacity_error()
    parts = model.region_costs(options, region)
    cost = np.sum(list(parts.values()), axis=0)
    if not timed:
        cost += model.transfer_rates[:, region].sum() * system.wait(options.headway, region)
    # Other regions see only an option's timing. Of those that share one, a dearer option can only help with the cap.
    against_cap = parts["operator"] if capped else np.zeros(len(options))
    rows = undominated([options.headway, options.slack], cost, against_cap)
    return _CostedMenu(options[rows], cost[rows], parts["operator"][rows])


class _Search(LocalSearch):
    """The search of one way to operate. A design has the highest fares, and its welfare is minus its cost."""

    def __init__(self, model: FixedDemandModel, timed: bool, cap: float, effort: Effort) -> None:
        self.model = model
        self.system = model.system
        self.cap = cap
        self.costed = [
            _costed_menu(model, region, timed, math.isfinite(cap)) for region in range(model.system.area.count)
        ]
        super().__init__([menu.options for menu in self.costed], timed, effort)
        self.fares = highest_fares(self.system.fare_space)
        self.revenue = float(self.system.area.trip_ends @ self.fares)
        self.transfer_rates = model.transfer_rates
        # The design that costs the operator least keeps the cap if any does, so it is the first incumbent.
        self.incumbent = self.candidate(np.array([menu.operator_cost.argmin() for menu in self.costed]))

    def solve(self) -> float:
        """Improve the incumbent, and return a lower bound on the cost."""
        if not self.incumbent.pricing.feasible:
            raise cap_error(self.cap, self.incumbent.pricing.subsidy)
        self.incumbent = best_candidate(self.run(), self.incumbent)
        relaxations = [self._region_terms(multiplier) for multiplier in self.multipliers(self.incumbent)]
        tightest = max(relaxations, key=lambda terms: sum(term.min() for term in terms))
        pairs = self.system.area.connected_pairs if self.timed else []
        shortlists = Shortlists(tightest, pairs, self._pair_table, self)
        bound = search_best_first([shortlists], self.effort, 0 if self.effort.quick else _WORK)
        return min(bound, -self.incumbent.pricing.welfare)

    def _best_of(self, picks: Ints) -> Candidate:
        """Of some designs, a row each, the cheapest that keeps the cap; the first, if none does."""
        designs = Choices.from_menus(self.menus, picks)
        columns = list(zip(self.costed, picks.T, strict=True))
        cost = np.sum([menu.cost[column] for menu, column in columns], axis=0)
        if self.timed:
            cost += self.model.transfer_costs(self.timed, designs)
        subsidy = np.sum([menu.operator_cost[column] for menu, column in columns], axis=0) - self.revenue
        feasible = subsidy <= self.cap + SUBSIDY_TOLERANCE
        row = np.where(feasible, cost, np.inf).argmin()
        pricing = Pricing(
            self.fares, -float(cost[row]), float(subsidy[row]), crowded=False, feasible=bool(feasible[row])
        )
        return Candidate(picks[row], designs[[row]], pricing)

    # What the local search asks.

    def candidate(self, picks: Ints) -> Candidate:
        return self._best_of(picks[None])

    def multipliers(self, current: Candidate) -> Sequence[float]:
        return TRIAL_MULTIPLIERS if math.isfinite(self.cap) else [0.0]

    def lagrangian(self, region: int, rows: Ints, design: Choices, fares: Floats, multiplier: float) -> Floats:
        menu = self.costed[region]
        cost = menu.cost[rows] + multiplier * menu.operator_cost[rows]
        if self.timed:
            outward, inward = self.system.transfer_minutes_of_options(self.timed, region, menu.options[rows], design)
            cost += outward @ self.transfer_rates[region] + inward @ self.transfer_rates[:, region]
        return -cost

    # What branch and bound asks.

    def _region_terms(self, multiplier: float) -> list[Floats]:
        if not multiplier:  # the budget may be infinite
            return [menu.cost for menu in self.costed]
        share_of_budget = (self.cap + SUBSIDY_TOLERANCE + self.revenue) / len(self.costed)
        return [menu.cost + multiplier * (menu.operator_cost - share_of_budget) for menu in self.costed]

    def _pair_table(self, first: int, second: int, rows: Ints, columns: Ints) -> Floats:
        first_timings = self.system.timings(first, self.menus[first][rows])
        second_timings = self.system.timings(second, self.menus[second][columns])
        there = self.transfer_rates[first, second] * self.system.timed_minutes(first_timings, second_timings)
        back = self.transfer_rates[second, first] * self.system.timed_minutes(second_timings, first_timings)
        return there + back.T

    @property
    def cutoff(self) -> float:
        """Only designs that might cost less than this are of interest."""
        cost = -self.incumbent.pricing.welfare
        return cost - self.effort.gap * abs(cost)

    def consider(self, options: Ints, floors: Floats) -> None:
        self.incumbent = best_candidate(self.incumbent, self._best_of(options))


def optimize(model: FixedDemandModel, quick: bool) -> Optimum[FarePlan]:
    """The design of least cost at its least fares, and a lower bound on the cost."""
    system = model.system
    effort = Effort.of(system.limits.time_limit_s, quick, exact=True)
    evaluations, bounds = [], []
    for operation in operations_to_search(system.limits.operation):
        timed = operation == "timed"
        search = _Search(model, timed, math.inf, effort)
        bound = search.solve()
        if search.incumbent.pricing.subsidy > system.cap + SUBSIDY_TOLERANCE:
            search = _Search(model, timed, system.cap, effort)
            bound = max(bound, search.solve())
        plan = plan_of(system, timed, search.incumbent.choices, search.fares)
        evaluations.append(model.evaluate(with_least_fares(model, plan)))
        bounds.append(bound)
    return Optimum(min(evaluations, key=lambda evaluation: evaluation.objective), min(bounds))
