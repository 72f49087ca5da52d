"""The best plan for a network of hubs and a bound on it, by spatial branch and bound over the cycle.

    min over y of   shared_cost(y) + sum over places of   min over variants, multiples and slacks of   C_hub(y)

Only the cycle y joins the places. A node of the search is a range of cycles, with a domain of multiples and slacks for
each hub. Nodes are taken lowest bound first (Land and Doig 1960), and each is worked on in four steps:

1. *Bound.* `supply.transfers.relaxation` bounds each hub at both ends of the range. The relaxed cost of every plan is
   linear in y, so the lower of the network's two totals bounds the whole range.
2. *Find plans.* `supply.transfers.incumbent` makes real plans from the relaxed problems.
3. *Reduce the domains.* The same relaxation bounds the total with one route held in one state. A state whose bound
   reaches the cutoff is ruled out, and the children's grids of slacks are finer for covering less.
4. *Branch.* The range is split at its geometric mean. A listed cycle cannot be split, and is bounded again instead.

The bound returned is the least over all nodes, whether they were pruned, left open or given up.
"""

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints
from supply.search.effort import Effort
from supply.search.pairwise import Pairwise, overall_bound
from supply.transfers.incumbent import Candidate, Incumbent
from supply.transfers.network import CycleRange, Network, Plan, SearchResult
from supply.transfers.relaxation import PADDING, Domain, Relaxation

# The width of a range is the ratio of its longest cycle to its shortest.
_ROOT_WIDTH = 1.3  # wider ranges give bounds too weak to prune
_NARROW_WIDTH = 1.08  # below this the error from the cycle is small, so that tables by slack are worth building
_MOST_DEPTH = 12
_MOST_DEPTH_AT_ONE_CYCLE = 4  # where only the domains shrink, and soon stop

_ROOT_POINTS = 2  # of both grids, for a first bound that has no transfers in it
_SLACK_POINTS = 13
_FINE_SLACK_POINTS = 21
_MOST_ROUTES_FOR_FINE_GRID = 25
_FIRST_DELAY_POINTS = 24  # doubled at each depth after the first
_MOST_DELAY_POINTS = 192
_MOST_STATES = 1500  # of a hub's routes together, for which tables by slack are built

# Work is counted in array elements handled, so that with no time limit any machine gives the same result.
_BASE_ALLOWANCE = 4e7
_ALLOWANCE_PER_PAIR = 2.5e5
_QUICK_SHARE = 0.15  # of the allowance
_WORK_PER_RELAXATION = 5e5  # its overhead


class _HubKey(NamedTuple):
    place: int
    variant: int


@dataclass(frozen=True, order=True)
class _Node:
    """A range of cycles, and the domain of each hub that could still be in a better plan. Nodes sort by bound."""

    bound: float
    cycles: CycleRange
    depth: int = field(compare=False)
    domains: dict[_HubKey, Domain] = field(compare=False)


@dataclass
class _Bounds:
    """What one kind of relaxed problem shows of a node.

    Attributes:
        by_hub: For each end of the range, a bound on each hub's cost.
        total: A bound on the network's cost over the whole range.
        by_state: For each hub, by route and state: a bound on the network's cost if the route is in that state.
        problems: Each hub's relaxed problem at the shortest cycle.
    """

    by_hub: list[dict[_HubKey, float]]
    total: float = math.inf
    by_state: dict[_HubKey, Floats] = field(default_factory=dict)
    problems: dict[_HubKey, Pairwise] = field(default_factory=dict)

    def survivors(self, cutoff: float) -> dict[_HubKey, Floats]:
        """The entries of `by_state` for the hubs that could be in a plan that costs less than the cutoff."""
        return {key: bounds for key, bounds in self.by_state.items() if overall_bound(bounds) < cutoff}


def search(network: Network, effort: Effort, starts: Sequence[Plan] = ()) -> SearchResult:
    """Find the best plan.

    Args:
        network: The problem.
        effort: When to stop.
        starts: Plans that are already known, costed for this network.

    Returns:
        The best plan found, or None if there is none, and a lower bound on the cost of every plan.
    """
    return _BranchAndBound(network, effort, starts).run()


class _BranchAndBound:
    def __init__(self, network: Network, effort: Effort, starts: Sequence[Plan]) -> None:
        self.network = network
        self.effort = effort
        self.incumbent = Incumbent(network, effort, starts)
        self.closed_bound = math.inf  # the least bound of all that is no longer in the heap
        self.bounding_work = 0.0
        pairs = sum(len(place[0]) ** 2 for place in network.places)
        self.allowance = _BASE_ALLOWANCE + _ALLOWANCE_PER_PAIR * pairs
        if effort.quick:
            self.allowance *= _QUICK_SHARE

    def run(self) -> SearchResult:
        heap = sorted(self._root_nodes())
        while heap and heap[0].bound < self.incumbent.cutoff:
            node = heapq.heappop(heap)
            if self._must_give_up(node):
                self._close(node.bound)
                continue
            for child in self._branch(self._tighten(node)):
                heapq.heappush(heap, child)
        open_bound = heap[0].bound if heap else math.inf
        return SearchResult(self.incumbent.plan, min(self.closed_bound, open_bound, self.incumbent.cost))

    def _must_give_up(self, node: _Node) -> bool:
        """Never before there is a plan. And every root is worked on once, unless the clock has run out."""
        if self.incumbent.plan is None:
            return False
        if node.depth == 0:
            return self.effort.out_of_time
        return self.effort.spent(self.bounding_work + self.incumbent.work, self.allowance)

    def _close(self, bound: float) -> None:
        self.closed_bound = min(self.closed_bound, bound)

    def _root_nodes(self) -> list[_Node]:
        domains = {
            _HubKey(place, variant): Domain.full(hub, self.network.max_multiple)
            for place, hubs in enumerate(self.network.places)
            for variant, hub in enumerate(hubs)
        }
        nodes = []
        for cycles in _root_ranges(self.network):
            by_hub = _separable_bounds(self._relax(domains, cycles, _ROOT_POINTS, _ROOT_POINTS), cycles)
            bound = min(self._network_bound(cycles, end, by_hub[end]) for end in cycles.ends)
            nodes.append(_Node(bound, cycles, 0, domains))
        return nodes

    def _relax(
        self, domains: Mapping[_HubKey, Domain], cycles: CycleRange, slack_points: int, delay_points: int
    ) -> dict[_HubKey, Relaxation]:
        return {
            key: Relaxation(self.network.places[key.place][key.variant], domain, cycles, slack_points, delay_points)
            for key, domain in domains.items()
        }

    def _network_bound(self, cycles: CycleRange, end: int, by_hub: Mapping[_HubKey, float]) -> float:
        """The network's relaxed cost at one end of a range, with each place in its cheapest variant."""
        shared = self.network.shared_cost(cycles[end], cycles.tangent_inverse(end))
        shared += self.network.whole_train_cost(cycles.longest)  # where they are fewest
        return shared + sum(_place_bound(place, by_hub) for place in range(len(self.network.places)))

    def _tighten(self, node: _Node) -> _Node:
        """Raise a node's bound and reduce its domains: by multiples alone and then, if it is narrow, with slacks."""
        cycles, incumbent = node.cycles, self.incumbent
        narrow = cycles.longest < _NARROW_WIDTH * cycles.shortest and not self.effort.quick
        fine = narrow and self.network.most_routes <= _MOST_ROUTES_FOR_FINE_GRID
        slack_points = _FINE_SLACK_POINTS if fine else _SLACK_POINTS
        delay_points = min(_FIRST_DELAY_POINTS * 2 ** max(0, node.depth - 1), _MOST_DELAY_POINTS)
        all_relaxations = self._relax(node.domains, cycles, slack_points, delay_points)
        relaxations = {key: relaxation for key, relaxation in all_relaxations.items() if relaxation.feasible}

        known = _separable_bounds(relaxations, cycles)
        bounds = self._bound(cycles, known, lambda key, end: relaxations[key].by_multiple(end))
        shortlists, surviving, candidates = {}, {}, {}
        for key, by_state in bounds.survivors(incumbent.cutoff).items():
            shortlists[key] = _shortlist(by_state, incumbent.cutoff)
            surviving[key] = np.repeat((shortlists[key] != PADDING)[:, :, None], slack_points, axis=2)
            candidates[key] = Candidate.from_multiples(relaxations[key], bounds.problems[key], by_state)
        self._offer(cycles, candidates)

        small = all(shortlist.size * slack_points <= _MOST_STATES for shortlist in shortlists.values())
        if narrow and small and bounds.total < incumbent.cutoff:
            known = [{key: by_hub[key] for key in shortlists} for by_hub in bounds.by_hub]
            bounds = self._bound(
                cycles, known, lambda key, end: relaxations[key].by_multiple_and_slack(end, shortlists[key])
            )
            surviving, candidates = {}, {}
            for key, by_state in bounds.survivors(incumbent.cutoff).items():
                surviving[key] = (by_state < incumbent.cutoff).reshape(*shortlists[key].shape, slack_points)
                candidates[key] = Candidate.from_multiples_and_slacks(
                    relaxations[key], shortlists[key], bounds.problems[key], by_state
                )
            self._offer(cycles, candidates)

        self.bounding_work += sum(relaxation.work + _WORK_PER_RELAXATION for relaxation in all_relaxations.values())
        self._close(incumbent.cutoff)  # what was ruled out costs at least this
        domains = {key: relaxations[key].reduced_domain(shortlists[key], surviving[key]) for key in surviving}
        return _Node(max(bounds.total, node.bound), cycles, node.depth + 1, domains)

    def _bound(
        self, cycles: CycleRange, known: list[dict[_HubKey, float]], problem_of: Callable[[_HubKey, int], Pairwise]
    ) -> _Bounds:
        """Improve on the `known` bounds of each hub at each end of the range, by its relaxed problem at that end."""
        bounds = _Bounds(by_hub=[dict(by_hub) for by_hub in known])
        for end, by_hub in enumerate(bounds.by_hub):
            hub_state_bounds = {}
            for key in by_hub:
                problem = problem_of(key, end)
                elsewhere = self._network_bound(cycles, end, by_hub) - _place_bound(key.place, by_hub)
                hub_state_bounds[key] = problem.state_bounds(self.incumbent.cutoff - elsewhere)
                by_hub[key] = max(by_hub[key], overall_bound(hub_state_bounds[key]))
                bounds.problems.setdefault(key, problem)

            total = self._network_bound(cycles, end, by_hub)
            bounds.total = min(bounds.total, total)
            for key, state_bounds in hub_state_bounds.items():
                elsewhere = total - _place_bound(key.place, by_hub) if math.isfinite(total) else math.inf
                bounds.by_state[key] = np.minimum(bounds.by_state.get(key, np.inf), state_bounds + elsewhere)
        return bounds

    def _offer(self, cycles: CycleRange, candidates: Mapping[_HubKey, Candidate]) -> None:
        """Offer the incumbent each place's cheapest candidate, if every place has one."""
        chosen = []
        for place in range(len(self.network.places)):
            keys = [key for key in candidates if key.place == place]
            if not keys:
                return
            chosen.append(min(keys, key=lambda key: candidates[key].relaxed_cost))
        # Any whole trains are to be as few as the bound counted.
        cycle = min(max(cycles.middle, self.network.shortest_cycle_of_trains(cycles.longest)), cycles.longest)
        self.incumbent.offer(cycle, [key.variant for key in chosen], [candidates[key] for key in chosen])

    def _branch(self, node: _Node) -> list[_Node]:
        """The nodes that replace this one; none if it is pruned, too deep or a duplicate."""
        shortest, longest = node.cycles
        one_cycle = shortest == longest
        most_depth = _MOST_DEPTH_AT_ONE_CYCLE if one_cycle else _MOST_DEPTH
        if node.bound >= self.incumbent.cutoff or node.depth >= most_depth:
            self._close(node.bound)
            return []
        if one_cycle:
            return [node]
        # Where all the multiples left share a factor, the same timetables are met again at that many times the cycle.
        multiples_left = [np.flatnonzero(domain.multiples.any(axis=0)) for domain in node.domains.values()]
        factor = int(np.gcd.reduce(np.concatenate([[0], *multiples_left])))
        if factor > 1 and longest <= self.network.cycle_range.longest / factor:
            return []
        split = math.sqrt(shortest * longest)
        return [replace(node, cycles=CycleRange(shortest, split)), replace(node, cycles=CycleRange(split, longest))]


def _root_ranges(network: Network) -> list[CycleRange]:
    """Each listed cycle, or ranges of equal width that cover all cycles."""
    if network.cycles is not None:
        return [CycleRange(cycle, cycle) for cycle in network.cycles]
    shortest, longest = network.cycle_range
    count = max(1, math.ceil(math.log(longest / shortest, _ROOT_WIDTH)))
    return [CycleRange(*ends) for ends in pairwise(np.geomspace(shortest, longest, count + 1).tolist())]


def _separable_bounds(relaxations: Mapping[_HubKey, Relaxation], cycles: CycleRange) -> list[dict[_HubKey, float]]:
    """For each end of the range, the quickest bound on each hub."""
    return [{key: relaxation.separable_bound(end) for key, relaxation in relaxations.items()} for end in cycles.ends]


def _place_bound(place: int, by_hub: Mapping[_HubKey, float]) -> float:
    """The least bound among a place's variants; infinite if it has none left."""
    return min((bound for key, bound in by_hub.items() if key.place == place), default=math.inf)


def _shortlist(state_bounds: Floats, cutoff: float) -> Ints:
    """For each route, the columns that can still beat the cutoff, best first and filled out with `PADDING`."""
    slots = (state_bounds < cutoff).sum(axis=1).max()
    best_first = state_bounds.argsort(axis=1)[:, :slots]
    return np.where(np.take_along_axis(state_bounds, best_first, axis=1) < cutoff, best_first, PADDING)
