"""The primal side of the branch and bound: turning solutions of the relaxation into real plans, and keeping the best.

A local search on a hub's relaxed problem gives multiples and slacks on the grid. They are costed truly at the middle
of the range of cycles and, if that comes near the best so far, polished over the continuous cycle and slacks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from supply.arrays import Floats, Ints
from supply.search.effort import Effort
from supply.search.pairwise import Pairwise
from supply.transfers.network import Network, Plan
from supply.transfers.polish import polish
from supply.transfers.pulse import Pulse
from supply.transfers.relaxation import Relaxation

_PROMISING_GAP = 3e-3  # a candidate within this share of the best cost is polished
_UNIFORM_STARTS = 2  # descents from all routes in one state, besides that from the states with the lowest bounds
_SLACK_STRIDE = 3  # such starts are taken at every third point of the grid of slacks
# Cost often has one local minimum at no slack and one at a real slack. This many standard deviations part the two.
_REAL_SLACK_SDS = 0.25
# The work of one polish, counted in array elements that take as long.
_POLISH_WORK = 1e6
_POLISH_WORK_PER_PAIR = 3e3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A solution of one hub's relaxed problem.

    Attributes:
        relaxation: The relaxation that it solves.
        columns: Each route's column of multiples.
        points: Each route's point on its grid of slacks.
        relaxed_cost: Its cost in the relaxed problem.
    """

    relaxation: Relaxation
    columns: Ints
    points: Ints
    relaxed_cost: float

    @classmethod
    def from_multiples(cls, relaxation: Relaxation, problem: Pairwise, state_bounds: Floats) -> "Candidate":
        """Choose multiples in the problem `by_multiple`, and then slacks for them."""
        columns = _local_search(problem, state_bounds, stride=1)
        with_slacks = relaxation.by_multiple_and_slack(0, columns[:, None])
        points = _local_search(with_slacks, with_slacks.unary, stride=_SLACK_STRIDE)
        return cls(relaxation, columns, points, with_slacks.cost(points))

    @classmethod
    def from_multiples_and_slacks(
        cls, relaxation: Relaxation, shortlist: Ints, problem: Pairwise, state_bounds: Floats
    ) -> "Candidate":
        """Choose both at once, in the problem `by_multiple_and_slack` for this shortlist."""
        states = problem.descend(state_bounds.argmin(axis=1))
        slots, points = np.divmod(states, relaxation.slack.shape[1])
        return cls(relaxation, shortlist[np.arange(len(states)), slots], points, problem.cost(states))

    def pulse(self, cycle: float) -> Pulse:
        """The schedules at this cycle."""
        relaxation = self.relaxation
        slack = relaxation.slack[np.arange(len(self.points)), self.points]
        return relaxation.hub.pulse(cycle, relaxation.multiples[self.columns], slack)

    def fleet(self, pulse: Pulse) -> Floats:
        """The vehicles of each route for the polish to fit. Whole ones are as few as the relaxation counted."""
        hub = self.relaxation.hub
        needed = hub.vehicles(pulse.headway, pulse.slack)
        if not hub.whole_vehicles:
            return needed
        counted = self.relaxation.whole_vehicles[np.arange(len(hub)), self.columns, self.points]
        return np.where(pulse.timed, counted, needed)


class Incumbent:
    """The best `plan` found so far, or None, and the `work` that polishing has taken.

    Args:
        network: The problem.
        effort: Gives the gap at which a branch is pruned.
        starts: Plans that are already known.
    """

    def __init__(self, network: Network, effort: Effort, starts: Sequence[Plan]) -> None:
        self.network = network
        self.effort = effort
        feasible = [plan for plan in starts if math.isfinite(plan.cost)]
        self.plan = min(feasible, key=lambda plan: plan.cost, default=None)
        self.work = 0.0
        self._polished: set[bytes] = set()

    @property
    def cost(self) -> float:
        """The best plan's cost; infinite if there is none."""
        return self.plan.cost if self.plan else math.inf

    @property
    def cutoff(self) -> float:
        """The cost that a branch must be able to beat to be worth searching."""
        return self.plan.cost - self.effort.gap * abs(self.plan.cost) if self.plan else math.inf

    def offer(self, cycle: float, variants: Sequence[int], candidates: Sequence[Candidate]) -> None:
        """Polish a candidate for each place into a plan, if it is new and promising, and keep it if it is the best."""
        network = self.network
        pulses = [candidate.pulse(cycle) for candidate in candidates]
        fleets = [candidate.fleet(pulse) for candidate, pulse in zip(candidates, pulses, strict=True)]
        signature = self._signature(cycle, variants, pulses, fleets)
        if signature in self._polished:
            return
        # What the plan would cost if the cycle and slacks can be moved a little to meet its limits and its fleets.
        shared_cost = network.shared_cost(cycle, 1 / cycle) + network.whole_train_cost(cycle)
        optimistic_cost = shared_cost + sum(
            hub.cost(pulse) - hub.vehicle_cost @ (hub.vehicles(pulse.headway, pulse.slack) - fleet)
            for hub, pulse, fleet in zip(network.hubs(variants), pulses, fleets, strict=True)
        )
        if self.plan is None or optimistic_cost < self.cost + _PROMISING_GAP * abs(self.cost):
            self._polished.add(signature)
            self.work += _POLISH_WORK + _POLISH_WORK_PER_PAIR * network.most_routes**2
            plan = polish(network, network.plan(cycle, variants, pulses), fleets, rough=self.effort.quick)
            if plan.cost < self.cost:
                self.plan = plan

    def _signature(
        self, cycle: float, variants: Sequence[int], pulses: Sequence[Pulse], fleets: Sequence[Floats]
    ) -> bytes:
        """A plan's discrete choices. Plans that share them would be polished to the same local minimum."""
        choices: list[ArrayLike] = [
            variants,
            [cycle if self.network.cycles else 0, self.network.whole_train_cost(cycle)],
        ]
        for hub, pulse, fleet in zip(self.network.hubs(variants), pulses, fleets, strict=True):
            has_real_slack = pulse.slack > hub.walk + _REAL_SLACK_SDS * hub.arrivals.spreads
            choices += [pulse.multiple, has_real_slack]
            if hub.whole_vehicles:
                choices.append(fleet)
        return np.concatenate(choices, dtype=float).tobytes()


def _local_search(problem: Pairwise, scores: Floats, stride: int) -> Ints:
    """The best of several descents.

    One starts with each route in its state of lowest score. Timing pays only when many routes share it, which moves
    of one route do not find. So the others start with all routes in one state: the cheapest of every `stride`-th.
    """
    lowest_scores = scores.argmin(axis=1)
    uniform = [
        np.where(np.isfinite(problem.unary[:, state]), state, lowest_scores)
        for state in range(0, scores.shape[1], stride)
    ]
    starts = [lowest_scores, *sorted(uniform, key=problem.cost)[:_UNIFORM_STARTS]]
    return min(map(problem.descend, starts), key=problem.cost)
