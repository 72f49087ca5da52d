"""Local optimisation of a plan's continuous decisions, with its discrete ones held.

    min over the cycle y and the slacks w of   the network's cost
    subject to   the limits on y, on each headway m_i y and on each w_i,
                 (n_i - d_i) m_i y >= R_i + w_i   for each route with a whole fleet n_i, and likewise for whole trains

The variants, the multiples m and any whole fleets n are given. The method is sequential quadratic programming (SLSQP;
Kraft 1988), with gradients by central differences. The cost is not convex, so the minimum is a local one.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from supply.arrays import Floats
from supply.transfers.hub import LIMIT_TOLERANCE, Hub
from supply.transfers.network import CycleRange, Network, Plan
from supply.transfers.pulse import Pulse

_DIFFERENCE_STEP = 2e-5  # a share of the cycle, or of a route's spread
# The moves at which a transfer is costed: none; then its feeder's slack, its receiver's slack and the cycle each up by
# a step; then each down.
_STENCIL = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])[:, :, None]

# The solver starts from a unit Hessian, so each variable is scaled by the root of a rough curvature.
_CYCLE_CURVATURE = 0.3  # about the share of the cost that varies with the cycle
_SLACK_CURVATURE = 0.2  # about the slope of the normal density, where the best slacks lie
_LEAST_CURVATURE = 1e-9  # for a route with no transfers

_ROUGH_TOLERANCE = 1e-7  # on the cost, as a share
_FULL_TOLERANCE = 2e-15
_MOST_ITERATIONS = 60
_COST_ROUNDING = 1e-14  # a result that is dearer than the start by only this share is as good


def polish(network: Network, plan: Plan, fleets: Sequence[Floats] | None = None, rough: bool = False) -> Plan:
    """Descend from a plan to the nearest local minimum.

    Args:
        network: The problem.
        plan: The start, which need not keep the limits.
        fleets: By place and route, the whole vehicles to fit into; by default those that the plan needs.
        rough: Whether to stop at a loose tolerance.

    Returns:
        The plan at the minimum, or `plan` itself if that is no dearer or no cycle suits its discrete choices.
    """
    hubs = network.hubs(plan.variants)
    if fleets is None:
        fleets = [hub.vehicles(pulse.headway, pulse.slack) for hub, pulse in zip(hubs, plan.pulses, strict=True)]
    blocks = [_HubBlock(hub, pulse, fleet) for hub, pulse, fleet in zip(hubs, plan.pulses, fleets, strict=True)]

    allowed = network.cycle_range if network.cycles is None else CycleRange(plan.cycle, plan.cycle)
    trains_allow = network.shortest_cycle_of_trains(plan.cycle)
    shortest = max([allowed.shortest, trains_allow, *(block.cycles.shortest for block in blocks)])
    longest = min([allowed.longest, *(block.cycles.longest for block in blocks)])
    if shortest > longest * (1 + LIMIT_TOLERANCE):
        return plan

    programme = _Programme(network, blocks, CycleRange(min(shortest, longest), longest), plan.cycle)
    cycle, slacks = programme.solve(_ROUGH_TOLERANCE if rough else _FULL_TOLERANCE)
    pulses = [block.final_pulse(cycle, slack) for block, slack in zip(blocks, slacks, strict=True)]
    polished = network.plan(cycle, plan.variants, pulses)
    return polished if polished.cost <= plan.cost + _COST_ROUNDING * programme.cost_unit else plan


class _CostAndGradient(NamedTuple):
    cost: float
    by_cycle: float
    by_slack: Floats  # by route


class _HubBlock:
    """One hub's variables and its part of the cost.

    Its variables are the slacks of the routes in `free`, each in units of that route's spread. Those are the timed
    routes that are neither punctual nor held. `cycles` is the range that the hub's limits and fleets allow.
    """

    def __init__(self, hub: Hub, pulse: Pulse, fleet: Floats) -> None:
        self.hub = hub
        self.pulse = pulse
        self.fleet = fleet
        self.circulating = fleet - hub.dwell_vehicles  # n - d
        least_slack, most_slack = hub.slack_limits
        spreads = hub.arrivals.spreads
        self.free = np.flatnonzero(pulse.timed & (spreads > 0) & (least_slack < most_slack))
        self.slack_unit = np.where(spreads > 0, spreads, 1.0)
        self.start = (pulse.slack / self.slack_unit)[self.free]

        self._feeder, self._receiver = hub.timed_pairs(pulse)
        self._weights = hub.transfer_weights[self._feeder, self._receiver]
        self._divisor = np.gcd(pulse.multiple[self._feeder], pulse.multiple[self._receiver])

        min_headway = hub.min_headway
        if hub.whole_vehicles:
            shortest_slack = self.slack_at((least_slack / self.slack_unit)[self.free])
            min_headway = np.maximum(min_headway, hub.shortest_headways(np.maximum(fleet, 1), shortest_slack))
        multiple = np.maximum(pulse.multiple, 1)
        self.cycles = CycleRange(
            float((min_headway / multiple)[pulse.timed].max(initial=0.0)),
            float((hub.max_headway / multiple)[pulse.timed].min(initial=np.inf)),
        )

    @property
    def curvatures(self) -> Floats:
        """Roughly the cost's second derivative in each variable: from misses as feeder, and delay as receiver."""
        weights = self.hub.transfer_weights
        as_feeder = _SLACK_CURVATURE * self.pulse.cycle * weights.sum(axis=1)
        as_receiver = _SLACK_CURVATURE * self.slack_unit * weights.sum(axis=0)
        return (as_feeder + as_receiver)[self.free]

    def bounds(self, longest_cycle: float) -> Floats:
        """A row for each variable, with its least and its most value if the cycle is no longer than this."""
        least, most = self.hub.slack_limits
        if self.hub.whole_vehicles:
            most = np.clip(self.circulating * self.pulse.multiple * longest_cycle - self.hub.round_trip, least, most)
        return (np.array([least, most]) / self.slack_unit).T[self.free]

    def slack_at(self, variables: Floats) -> Floats:
        """The slack of every route, in minutes."""
        slack = self.pulse.slack.copy()
        slack[self.free] = variables * self.slack_unit[self.free]
        return slack

    def final_pulse(self, cycle: float, slack: Floats) -> Pulse:
        """The schedules with the solver's rounding taken off, so that limits hold exactly."""
        slack = slack.copy()
        slack[self.free] = np.minimum(slack[self.free], self.bounds(cycle)[:, 1] * self.slack_unit[self.free])
        return self._pulse_at(cycle, np.where(slack < LIMIT_TOLERANCE, 0.0, slack))

    def cost_and_gradient(self, cycle: float, slack: Floats) -> _CostAndGradient:
        """The hub's cost and its derivatives.

        No term has more than two slacks and the cycle in it, so seven evaluations give the whole gradient.
        """
        hub = self.hub
        slack_step = _DIFFERENCE_STEP * self.slack_unit
        cycle_step = _DIFFERENCE_STEP * cycle
        transfers = self._transfer_costs(cycle, slack, cycle_step, slack_step)
        feeder_rise, receiver_rise, cycle_rise = transfers[1:4] - transfers[4:]

        as_feeder = np.bincount(self._feeder, feeder_rise, len(hub))
        as_receiver = np.bincount(self._receiver, receiver_rise, len(hub))
        more_slack, less_slack = (self._route_costs(cycle, moved) for moved in (slack + slack_step, slack - slack_step))
        by_slack = (as_feeder + as_receiver + more_slack - less_slack) / (2 * slack_step)

        longer, shorter = (self._route_costs(moved, slack) for moved in (cycle + cycle_step, cycle - cycle_step))
        by_cycle = (cycle_rise.sum() + (longer - shorter).sum()) / (2 * cycle_step) + hub.cycle_cost

        cost = transfers[0].sum() + self._route_costs(cycle, slack).sum() + hub.cycle_cost * cycle
        return _CostAndGradient(float(cost), float(by_cycle), by_slack)

    def _pulse_at(self, cycle: float, slack: Floats) -> Pulse:
        headway = np.where(self.pulse.timed, self.pulse.multiple * cycle, self.pulse.headway)
        return replace(self.pulse, cycle=cycle, headway=headway, slack=slack)

    def _route_costs(self, cycle: float, slack: Floats) -> Floats:
        """By route, the costs that depend on no other route."""
        pulse = self._pulse_at(cycle, slack)
        vehicles = self.fleet if self.hub.whole_vehicles else self.hub.vehicles(pulse.headway, slack)
        return self.hub.rider_costs(pulse) + self.hub.vehicle_cost * vehicles

    def _transfer_costs(self, cycle: float, slack: Floats, cycle_step: float, slack_step: Floats) -> Floats:
        """The cost of each timed transfer, with a row for each move of `_STENCIL`."""
        i, j = self._feeder, self._receiver
        feeder_slack = slack[i] + _STENCIL[:, 0] * slack_step[i]
        receiver_slack = slack[j] + _STENCIL[:, 1] * slack_step[j]
        cycles = cycle + _STENCIL[:, 2] * cycle_step
        common = self._divisor * cycles
        headway = self.pulse.multiple[j] * cycles
        wait = self.hub.arrivals.timed(
            feeder=np.tile(i, len(_STENCIL)),
            receiver=np.tile(j, len(_STENCIL)),
            lead=(feeder_slack - self.hub.walk).ravel(),
            slack=receiver_slack.ravel(),
            common=common.ravel(),
            headway=headway.ravel(),
        )
        from_lateness = (wait.missed + wait.lateness).reshape(len(_STENCIL), -1)
        return self._weights * (feeder_slack + (headway - common) / 2 + from_lateness)


class _Programme:
    """The nonlinear programme. A point is the cycle, in units of the starting one, and then each block's variables."""

    def __init__(self, network: Network, blocks: Sequence[_HubBlock], cycles: CycleRange, start_cycle: float) -> None:
        self.network = network
        self.blocks = blocks
        self.cycles = cycles
        self.cycle_unit = float(np.clip(start_cycle, *cycles))
        edges = np.cumsum([1, *(len(block.free) for block in blocks)]).tolist()
        self.positions = [slice(first, end) for first, end in pairwise(edges)]  # of each block's variables in a point
        slacks = [np.minimum(block.start, block.bounds(self.cycle_unit)[:, 1]) for block in blocks]
        self.start = np.concatenate([[1.0], *slacks])
        self.cost_unit = abs(self._cost_and_gradient(self.start)[0]) or 1.0

    def solve(self, tolerance: float) -> tuple[float, list[Floats]]:
        """The cycle and each hub's slacks at a local minimum, in minutes."""
        slack_curvatures = [block.curvatures / self.cost_unit + _LEAST_CURVATURE for block in self.blocks]
        scale = np.sqrt(np.concatenate([[_CYCLE_CURVATURE], *slack_curvatures]))
        cycle_bounds = [cycle / self.cycle_unit for cycle in self.cycles]
        bounds = np.vstack([cycle_bounds, *(block.bounds(self.cycles.longest) for block in self.blocks)])

        def scaled_objective(scaled_point: Floats) -> tuple[float, Floats]:
            cost, gradient = self._cost_and_gradient(scaled_point / scale)
            return cost / self.cost_unit, gradient / scale / self.cost_unit

        result = minimize(  # type: ignore[call-overload]
            scaled_objective,
            self.start * scale,
            jac=True,
            method="SLSQP",
            bounds=bounds * scale[:, None],
            constraints=self._fleet_constraints(scale),
            options={"ftol": tolerance, "maxiter": _MOST_ITERATIONS},
        )
        cycle, slacks = self._in_minutes(result.x / scale)
        for limit in self.cycles:
            if abs(cycle - limit) < LIMIT_TOLERANCE * limit:
                return limit, slacks
        return min(max(cycle, self.cycles.shortest), self.cycles.longest), slacks

    def _in_minutes(self, point: Floats) -> tuple[float, list[Floats]]:
        slacks = [block.slack_at(point[position]) for block, position in zip(self.blocks, self.positions, strict=True)]
        return float(point[0]) * self.cycle_unit, slacks

    def _cost_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        network = self.network
        cycle, slacks = self._in_minutes(point)
        cost = network.shared_cost(cycle, 1 / cycle)
        gradient = np.empty(len(point))
        gradient[0] = (network.cycle_cost - network.frequency_cost / cycle**2) * self.cycle_unit
        for block, position, slack in zip(self.blocks, self.positions, slacks, strict=True):
            part = block.cost_and_gradient(cycle, slack)
            cost += part.cost
            gradient[0] += part.by_cycle * self.cycle_unit
            gradient[position] = (part.by_slack * block.slack_unit)[block.free]
        return cost, gradient

    def _fleet_constraints(self, scale: Floats) -> list[dict[str, Any]]:
        """(n_i - d_i) m_i y - w_i >= R_i, as the solver takes it. With one cycle, the slacks' bounds say this."""
        rows, round_trips = [], []
        for block, position in zip(self.blocks, self.positions, strict=True):
            if not block.hub.whole_vehicles:
                continue
            for variable, route in enumerate(block.free, start=position.start):
                row = np.zeros(len(scale))
                row[0] = block.circulating[route] * block.pulse.multiple[route] * self.cycle_unit
                row[variable] = -block.slack_unit[route]
                rows.append(row)
                round_trips.append(block.hub.round_trip[route])
        if not rows or self.cycles.shortest == self.cycles.longest:
            return []
        matrix, least = np.array(rows), np.array(round_trips)
        return [
            {"type": "ineq", "fun": lambda point: matrix @ (point / scale) - least, "jac": lambda _: matrix / scale}
        ]
