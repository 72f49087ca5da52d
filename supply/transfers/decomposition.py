"""The best plan for a network of several places, by searching each place apart at one cycle.

    C(y) = the shared cost at y + sum over places of   min over variants, multiples and slacks of   C_hub(y)

`supply.transfers.branch_and_bound` takes all places together. The errors of their relaxations add up, so it rules out
little at any one place, and may keep a choice there that is cheapest only in the relaxation, such as the wrong
direction of train. Once the cycle is fixed, a place can be searched against its own best cost, which is nearly exact.

- A free cycle is improved by block coordinate descent: each place at the best plan's cycle, and then the cycle. A
  change at one place may pay only once the cycle has moved to suit it, so a cycle on either side is tried too.
- Listed cycles are each solved in that way, unless a bound rules them out. The places' bounds add up to one on all.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from supply.search.effort import Effort
from supply.transfers.branch_and_bound import search
from supply.transfers.network import Network, Plan, SearchResult
from supply.transfers.polish import polish
from supply.transfers.pulse import Pulse

_LEAST_GAIN = 1e-6  # as a share of the cost; a round that gains less only repeats the last polish
_MOST_ROUNDS = 5  # a second gain is rare, as the cycle moves little
_CYCLE_RATIOS = (1.0, 0.98, 1.02)  # timing one more route of some dozens moves the best cycle by 1 or 2%


def search_by_place(network: Network, effort: Effort, starts: Sequence[Plan] = ()) -> SearchResult:
    """Find the best plan. A quick search takes the places only together.

    Args:
        network: The problem.
        effort: When to stop.
        starts: Plans that are already known, costed for this network.

    Returns:
        The best plan found, or None if there is none, and a lower bound on the cost of every plan.
    """
    plan, bound = search(network, effort.as_quick() if network.cycles else effort, starts)
    if plan is None or effort.quick:
        return SearchResult(plan, bound)
    if network.cycles:
        plan, listed_bound = _at_each_listed_cycle(network, network.cycles, plan, effort)
        return SearchResult(plan, min(max(bound, listed_bound), plan.cost))
    plan = _descend(network, plan, effort)
    return SearchResult(plan, min(bound, plan.cost))


def _descend(network: Network, plan: Plan, effort: Effort) -> Plan:
    """Alternate between the places and the cycle, until neither gains."""
    for _ in range(_MOST_ROUNDS):
        improved = _first_improvement(network, plan, effort)
        if improved is None:
            break
        plan = improved
    return plan


def _first_improvement(network: Network, plan: Plan, effort: Effort) -> Plan | None:
    """A cheaper plan from searching the places at this plan's cycle or at one beside it, if there is one."""
    shortest, longest = network.cycle_range
    for cycle in dict.fromkeys(min(max(ratio * plan.cycle, shortest), longest) for ratio in _CYCLE_RATIOS):
        if effort.out_of_time:
            break
        # Beside the cycle only the discrete choices matter, and the next round refines them.
        found = _at_cycle(network, cycle, plan, effort if cycle == plan.cycle else effort.as_quick()).plan
        if found and (polished := polish(network, found)).cost < plan.cost * (1 - _LEAST_GAIN):
            return polished
    return None


def _at_each_listed_cycle(network: Network, cycles: Sequence[float], plan: Plan, effort: Effort) -> tuple[Plan, float]:
    """The best plan, which may be the one given, and a lower bound. The cycles nearest to its own come first."""
    least_bound = math.inf
    for cycle in sorted(cycles, key=lambda cycle: abs(math.log(cycle / plan.cycle))):
        if effort.out_of_time:
            return plan, -math.inf
        bound = -math.inf
        if cycle != plan.cycle:
            found, bound = search(replace(network, cycles=(cycle,)), effort, [plan])
            plan = found or plan
        if bound < plan.cost * (1 - effort.gap):
            found, bound_by_place = _at_cycle(network, cycle, plan, effort)
            bound = max(bound, bound_by_place)
            if found and found.cost < plan.cost:
                plan = found
        least_bound = min(least_bound, bound)
    return plan, least_bound


def _at_cycle(network: Network, cycle: float, known: Plan, effort: Effort) -> SearchResult:
    """The best plan with this cycle, and a bound on such plans. A known plan of that cycle starts each search."""
    variants: list[int] = []
    pulses: list[Pulse] = []
    bound = network.shared_cost(cycle, 1 / cycle) + network.whole_train_cost(cycle)
    for place, variant, pulse in zip(network.places, known.variants, known.pulses, strict=True):
        alone = Network((place,), network.cycle_range, network.max_multiple, cycles=(cycle,))
        starts = [alone.plan(cycle, [variant], [pulse])] if known.cycle == cycle else []
        best, place_bound = search(alone, effort, starts)
        if best is None:
            return SearchResult(None, place_bound)
        variants += best.variants
        pulses += best.pulses
        bound += place_bound
    return SearchResult(network.plan(cycle, variants, pulses), bound)
