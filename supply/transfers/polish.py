"""The best cycle and slacks for given multiples and, where they are whole, given fleets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from supply.arrays import Floats
from supply.transfers.hub import SLIVER, Hub, Network, Plan
from supply.transfers.timetable import Pulse

_STEP = 2e-5  # of central differences: a share of the cycle, or of a route's spread


def polish(network: Network, plan: Plan, fleets: Sequence[Floats] | None = None, rough: bool = False) -> Plan:
    """Descend from `plan`. `fleets`, by place and route, are the whole vehicles to fit into; by default the plan's."""
    hubs = network.hubs(plan.variants)
    if fleets is None:
        fleets = [hub.vehicles(pulse.headway, pulse.slack) for hub, pulse in zip(hubs, plan.pulses, strict=True)]
    parts = [_Part(*each) for each in zip(hubs, plan.pulses, fleets, strict=True)]
    least, most = network.cycle_range if network.cycles is None else (plan.cycle, plan.cycle)
    least, most = max([least, *(p.least_cycle for p in parts)]), min([most, *(p.most_cycle for p in parts)])
    if least > most * (1 + SLIVER):
        return plan
    least = min(least, most)
    unit = float(np.clip(plan.cycle, least, most))
    edges = np.cumsum([1, *(len(part.free) for part in parts)])

    def unpack(point: Floats) -> tuple[float, list[Floats]]:
        slacks = [part.slack_at(own) for part, own in zip(parts, np.split(point, edges)[1:], strict=False)]
        return float(point[0]) * unit, slacks

    def cost(point: Floats) -> tuple[float, Floats]:
        cycle, slacks = unpack(point)
        total = network.shared_cost(cycle, 1 / cycle)
        slopes = [np.array([network.cycle_cost - network.frequency_cost / cycle**2]) * unit]
        for part, slack in zip(parts, slacks, strict=True):
            value, by_cycle, by_slack = part.cost_and_slopes(cycle, slack)
            total += value
            slopes[0] += by_cycle * unit
            slopes.append((by_slack * part.unit)[part.free])
        return total, np.concatenate(slopes)

    start = np.concatenate([[1.0], *(np.minimum(part.start, part.bounds(unit)[:, 1]) for part in parts)])
    bounds = np.vstack([[least / unit, most / unit], *(part.bounds(most) for part in parts)])
    # Rescale each variable by roughly its curvature, as the solver starts from a unit Hessian.
    size = abs(cost(start)[0]) or 1.0
    scale = np.sqrt(np.concatenate([[0.3], *(part.stakes[part.free] / size + 1e-9 for part in parts)]))

    def scaled(point: Floats) -> tuple[float, Floats]:
        value, slopes = cost(point / scale)
        return value / size, slopes / scale / size

    tolerance = 1e-7 if rough else 2e-15
    rows, floors = _fleet_limits(parts, edges, unit)
    limits = [{"type": "ineq", "fun": lambda x: rows @ (x / scale) - floors, "jac": lambda _: rows / scale}]
    found = minimize(  # type: ignore[call-overload]
        scaled, start * scale, jac=True, method="SLSQP", bounds=bounds * scale[:, None],
        constraints=limits if len(rows) and least < most else (), options={"ftol": tolerance, "maxiter": 60},
    )  # fmt: skip
    cycle, slacks = unpack(found.x / scale)
    cycle = next((end for end in (least, most) if abs(cycle - end) < 1e-9 * end), min(max(cycle, least), most))
    pulses = [part.finished(cycle, slack) for part, slack in zip(parts, slacks, strict=True)]
    better = network.plan(cycle, plan.variants, pulses)
    return better if better.cost <= plan.cost + 1e-14 * size else plan


class _Part:
    """One hub's share of the problem."""

    def __init__(self, hub: Hub, pulse: Pulse, fleet: Floats) -> None:
        self.hub, self.pulse, self.fleet = hub, pulse, fleet
        low, high = hub.slack_limits
        spreads = hub.arrivals.spreads
        self.free = np.flatnonzero(pulse.timed & (spreads > 0) & (low < high))
        self.unit = np.where(spreads > 0, spreads, 1.0)
        self.start = (pulse.slack / self.unit)[self.free]
        self.feeder, self.receiver = hub.timed_pairs(pulse)
        self.flows = hub.flows[self.feeder, self.receiver]
        self.divisor = np.gcd(pulse.multiple[self.feeder], pulse.multiple[self.receiver])
        self.stakes = 0.2 * pulse.cycle * hub.flows.sum(axis=1) + 0.2 * self.unit * hub.flows.sum(axis=0)

        timed, multiple = pulse.timed, np.maximum(pulse.multiple, 1)
        shortest = hub.shortest
        if hub.whole_vehicles:
            needed = hub.round_trip + self.slack_at((low / self.unit)[self.free])
            shortest = np.maximum(shortest, needed / np.maximum(fleet, 1))
        self.least_cycle = float((shortest / multiple)[timed].max(initial=0.0))
        self.most_cycle = float((hub.longest / multiple)[timed].min(initial=np.inf))

    def bounds(self, cycle: float) -> Floats:
        """The least and the most of each variable, if the cycle is no longer than this."""
        low, high = self.hub.slack_limits
        if self.hub.whole_vehicles:
            high = np.clip(self.fleet * self.pulse.multiple * cycle - self.hub.round_trip, low, high)
        return (np.array([low, high]) / self.unit).T[self.free]

    def slack_at(self, variables: Floats) -> Floats:
        slack = self.pulse.slack.copy()
        slack[self.free] = variables * self.unit[self.free]
        return slack

    def _at(self, cycle: float, slack: Floats) -> Pulse:
        headway = np.where(self.pulse.timed, self.pulse.multiple * cycle, self.pulse.headway)
        return replace(self.pulse, cycle=cycle, headway=headway, slack=slack)

    def finished(self, cycle: float, slack: Floats) -> Pulse:
        """With the solver's rounding taken off, so that limits hold exactly."""
        slack[self.free] = np.minimum(slack[self.free], self.bounds(cycle)[:, 1] * self.unit[self.free])
        return self._at(cycle, np.where(slack < 1e-9, 0.0, slack))

    def _own(self, cycle: float, slack: Floats) -> Floats:
        pulse = self._at(cycle, slack)
        fleet = self.fleet if self.hub.whole_vehicles else self.hub.vehicles(pulse.headway, slack)
        return self.hub.own_costs(pulse) + self.hub.vehicle_cost * fleet

    def cost_and_slopes(self, cycle: float, slack: Floats) -> tuple[float, float, Floats]:
        """Each term has at most two slacks and the cycle in it, so seven evaluations give the whole gradient."""
        hub, i, j = self.hub, self.feeder, self.receiver
        step, tick = _STEP * self.unit, _STEP * cycle
        moves = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])[:, :, None]
        own_slack, other_slack = slack[i] + moves[:, 0] * step[i], slack[j] + moves[:, 1] * step[j]
        cycles = cycle + moves[:, 2] * tick
        common, headway = self.divisor * cycles, self.pulse.multiple[j] * cycles
        flat = (values.ravel() for values in (own_slack - hub.walk, other_slack, common, headway))
        wait = hub.arrivals.timed(np.tile(i, 7), np.tile(j, 7), *flat)
        costs = self.flows * (own_slack + (headway - common) / 2 + (wait.missed + wait.lateness).reshape(7, -1))
        changes = costs[1:4] - costs[4:]

        by_slack: Floats = 1.0 * np.bincount(i, changes[0], len(hub)) + np.bincount(j, changes[1], len(hub))
        by_slack = by_slack + self._own(cycle, slack + step) - self._own(cycle, slack - step)
        by_cycle = changes[2].sum() + (self._own(cycle + tick, slack) - self._own(cycle - tick, slack)).sum()
        value = costs[0].sum() + self._own(cycle, slack).sum() + hub.cycle_cost * cycle
        return float(value), float(by_cycle / (2 * tick) + hub.cycle_cost), by_slack / (2 * step)


def _fleet_limits(parts: Sequence[_Part], edges: Floats, unit: float) -> tuple[Floats, Floats]:
    """As rows @ point >= floors: whole vehicles times the headway cover the round trip and the slack."""
    rows, floors = [], []
    for part, first in zip(parts, edges, strict=False):
        for position, route in enumerate(part.free if part.hub.whole_vehicles else ()):
            row = np.zeros(int(edges[-1]))
            row[0] = part.fleet[route] * part.pulse.multiple[route] * unit
            row[int(first) + position] = -part.unit[route]
            rows.append(row)
            floors.append(part.hub.round_trip[route])
    return np.array(rows), np.array(floors)
