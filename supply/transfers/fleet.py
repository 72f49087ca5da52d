"""The best plan for one hub within a limit on vehicles, by Lagrangian relaxation of the limit.

    min C(x)  subject to  F(x) <= limit,      so for any multiplier m >= 0:      C* >= min [C(x) + m F(x)] - m limit

The inner problem is the hub's with m added to the cost of every vehicle, which `supply.transfers.branch_and_bound`
bounds. Its fleet falls as m rises, so bisection finds the multiplier at which the limit is just met. Discrete choices
leave a duality gap, and the plans met on the way need not use the fleet well; the best few are therefore repaired.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from supply.search.effort import Effort
from supply.transfers.branch_and_bound import search
from supply.transfers.network import Network, Plan, SearchResult
from supply.transfers.polish import polish
from supply.transfers.reallocation import FLEET_TOLERANCE, reallocate, within_limit

_LARGEST_MULTIPLIER = 1e4  # times the dearest vehicle's cost; at this, only the size of the fleet matters
_GROWTH = 10  # of the multiplier, from one trial to the next, until the limit is met
_WIDEST_BRACKET = 9  # the ratio of the ends that bisection assumes, where the lower one is 0 or far below
_BISECTION_STEPS = 8  # each is a quick search
_PLANS_REPAIRED = 5
_PLANS_REPAIRED_QUICKLY = 2
_FLEET_DECIMALS = 3  # fleets that agree to this many are the same
_MOST_ROOT_STEPS = 60
_MULTIPLIER_TOLERANCE = 1e-9  # as a share


@dataclass
class _Dual:
    """The progress of the search for the multiplier.

    Attributes:
        network: The problem, at its true costs.
        limit: The most vehicles.
        bound: The best lower bound so far.
        plans: The plans met so far, at their true costs, within the limit or not.
        multiplier: The multiplier that gave the bound.
    """

    network: Network
    limit: float
    bound: float
    plans: list[Plan]
    multiplier: float = 0.0

    def solve_at(self, multiplier: float, effort: Effort, starts: Sequence[Plan]) -> float:
        """Solve the inner problem, add its plan to `plans`, and return the lower bound that it gives."""
        relaxed = self.network.with_vehicle_surcharge(multiplier)
        plan, bound = _search_without_limit(relaxed, effort, [relaxed.recosted(start) for start in starts])
        assert plan is not None  # there was one with no multiplier, which changes no limit
        self.plans.append(self.network.recosted(plan))
        return bound - multiplier * self.limit

    def bisect(self, effort: Effort) -> None:
        """Raise the multiplier until the limit is met, and then bisect on a logarithmic scale."""
        multiplier = float(self.network.only_hub.vehicle_cost.max())
        largest = _LARGEST_MULTIPLIER * multiplier
        too_low, high_enough = 0.0, math.inf
        for _ in range(_BISECTION_STEPS):
            bound = self.solve_at(multiplier, effort.as_quick(), self.plans[-1:])
            if bound > self.bound:
                self.bound = bound
                self.multiplier = multiplier
            if within_limit(self.network, self.plans[-1], self.limit):
                high_enough = multiplier
            else:
                too_low = multiplier
            bracketed = high_enough < math.inf
            if too_low >= largest or (bracketed and effort.out_of_time):
                return
            if bracketed:
                multiplier = math.sqrt(max(too_low, high_enough / _WIDEST_BRACKET) * high_enough)
            else:
                multiplier = min(multiplier * _GROWTH, largest)


def search_within_fleet(
    network: Network, limit: float | None, effort: Effort, starts: Sequence[Plan] = ()
) -> SearchResult:
    """Find the best plan for a network of one hub.

    Args:
        network: The problem.
        limit: The most vehicles; None for no limit.
        effort: When to stop.
        starts: Plans that are already known.

    Returns:
        The best plan and a lower bound. If no plan found is within the limit, the plan is the one with the fewest
        vehicles; it is None if the other limits leave none.
    """
    if limit is None:
        return _search_without_limit(network, effort, starts)
    unlimited, bound = _search_without_limit(network, effort.as_quick(), starts)
    if unlimited is None:
        return SearchResult(None, bound)

    dual = _Dual(network, limit, bound, [unlimited])
    if not within_limit(network, unlimited, limit):
        dual.bisect(effort)
    if not effort.quick:
        dual.bound = max(dual.bound, dual.solve_at(dual.multiplier, effort, dual.plans))

    distinct = _distinct(network, [*dual.plans, *starts])
    ranked = sorted(distinct, key=lambda plan: plan.cost + dual.multiplier * network.fleet(plan))
    count = _PLANS_REPAIRED_QUICKLY if effort.quick else _PLANS_REPAIRED
    repaired = [_repair(network, plan, limit) for plan in ranked[:count]]
    feasible = [
        plan for plan in (*repaired, *ranked) if within_limit(network, plan, limit) and math.isfinite(plan.cost)
    ]
    if not feasible:
        return SearchResult(min((*repaired, *dual.plans), key=network.fleet), dual.bound)
    best = min(feasible, key=lambda plan: plan.cost)
    if not network.only_hub.may_be_timed.any():
        return SearchResult(best, best.cost)  # without a pulse, the repair is exact
    return SearchResult(best, dual.bound)


def _search_without_limit(network: Network, effort: Effort, starts: Sequence[Plan]) -> SearchResult:
    hub = network.only_hub
    if hub.may_be_timed.any():
        return search(network, effort, starts)
    # Each route has its own best headway, and the cycle means nothing.
    untimed = hub.pulse(cycle=1.0, multiple=np.zeros(len(hub), dtype=np.intp), slack=np.zeros(len(hub)))
    plan = network.single_hub_plan(untimed)
    return SearchResult(plan, plan.cost) if math.isfinite(plan.cost) else SearchResult(None, math.inf)


def _distinct(network: Network, plans: Sequence[Plan]) -> list[Plan]:
    """One plan for each combination of multiples, fleet and cycle."""
    by_choices = {
        (plan.pulses[0].multiple.tobytes(), round(network.fleet(plan), _FLEET_DECIMALS), plan.cycle): plan
        for plan in plans
    }
    return list(by_choices.values())


def _repair(network: Network, plan: Plan, limit: float) -> Plan:
    """Bring a plan within the limit, and use any vehicles that are left, changing as little as it takes."""
    hub = network.only_hub
    if hub.whole_vehicles or hub.listed_headways:
        plan = reallocate(network, plan, limit)
    return retune_within_fleet(network, plan, limit)


@dataclass
class _BracketEnd:
    """A multiplier, its plan, and (limit / fleet)^2 - 1, which the square-root rule makes nearly linear in it."""

    multiplier: float
    plan: Plan
    residual: float


def retune_within_fleet(network: Network, plan: Plan, limit: float | None) -> Plan:
    """Polish a plan for one hub, keeping every discrete choice.

    Fractional vehicles get the least multiplier that keeps the limit, found by regula falsi in its Illinois form. If
    none does, the result is the plan with the fewest vehicles.
    """
    unlimited = _polish_at(network, plan, 0.0)
    if limit is None or network.only_hub.whole_vehicles or within_limit(network, unlimited, limit):
        return unlimited

    def bracket_end(multiplier: float, start: Plan) -> _BracketEnd:
        polished = _polish_at(network, start, multiplier)
        return _BracketEnd(multiplier, polished, (limit / network.fleet(polished)) ** 2 - 1)

    largest = _LARGEST_MULTIPLIER * float(network.only_hub.vehicle_cost.max())
    over = _BracketEnd(0.0, unlimited, (limit / network.fleet(unlimited)) ** 2 - 1)
    within = bracket_end(largest, unlimited)
    if not within_limit(network, within.plan, limit):
        return within.plan

    previous = None
    for _ in range(_MOST_ROOT_STEPS):
        uses_whole_fleet = limit - network.fleet(within.plan) < FLEET_TOLERANCE
        if uses_whole_fleet or within.multiplier - over.multiplier < _MULTIPLIER_TOLERANCE * within.multiplier:
            break
        secant_root = (over.multiplier * within.residual - within.multiplier * over.residual) / (
            within.residual - over.residual
        )
        furthest = _GROWTH * over.multiplier + _GROWTH * largest / _LARGEST_MULTIPLIER
        trial = bracket_end(min(secant_root, furthest), over.plan)
        # An end that is kept twice running has its residual halved, so that the bracket closes from both sides.
        if within_limit(network, trial.plan, limit):
            if within is previous:
                over.residual /= 2
            within = trial
        else:
            if over is previous:
                within.residual /= 2
            over = trial
        previous = trial
    return within.plan


def _polish_at(network: Network, start: Plan, multiplier: float) -> Plan:
    """The plan with the same discrete choices that is best under a multiplier, at its true cost."""
    relaxed = network.with_vehicle_surcharge(multiplier)
    hub, pulse = relaxed.only_hub, start.pulses[0]
    headways_are_discrete = hub.whole_vehicles or hub.listed_headways
    untimed_headways = pulse.headway if headways_are_discrete else None
    plan = relaxed.single_hub_plan(hub.pulse(start.cycle, pulse.multiple, pulse.slack, untimed_headways))
    if pulse.timed.any():
        plan = polish(relaxed, plan)
    return network.recosted(plan)
