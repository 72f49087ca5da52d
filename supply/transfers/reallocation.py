"""Moving vehicles between the routes of one hub, where headways or fleets are discrete.

A move k gives one route another multiple, headway or slack. Made alone, it changes the cost by c_k and the fleet by
v_k. The set of moves to make is a multiple-choice knapsack problem:

    min sum_k c_k z_k    subject to    sum_k v_k z_k <= the vehicles to spare,   at most one move a route,   z binary

That is exact when no route is timed. Otherwise moves interact through their transfers, so the result is costed afresh.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from supply.transfers.hub import Hub
from supply.transfers.network import Network, Plan
from supply.transfers.pulse import Pulse

FLEET_TOLERANCE = 1e-7  # vehicles by which a fleet may pass its limit, for rounding

_MOST_ROUNDS = 20
_FEW_MOVES = 2  # a pair of moves, one giving vehicles and one taking them, interacts the least
_USUAL_SLACK_SDS = 1.2  # near the best slack of most timed routes; the polish then sets it
_LEAST_GAIN = 1e-9  # as a share of the cost


class _Move(NamedTuple):
    """A new schedule for one route."""

    route: int
    multiple: int
    headway: float
    slack: float


def within_limit(network: Network, plan: Plan, limit: float) -> bool:
    """Whether a plan needs no more vehicles than the limit."""
    return network.fleet(plan) <= limit + FLEET_TOLERANCE


def reallocate(network: Network, plan: Plan, limit: float) -> Plan:
    """Bring a plan within the limit on vehicles if moves can, and then make moves while they lower its cost."""
    for _ in range(_MOST_ROUNDS):
        better = _after_best_moves(network, plan, limit)
        if better is None:
            break
        plan = better
    return plan


def _after_best_moves(network: Network, plan: Plan, limit: float) -> Plan | None:
    """The plan after one knapsack's moves; None unless it is within the limit, and is either newly so or cheaper."""
    hub, pulse = network.only_hub, plan.pulses[0]
    moves = list(_moves(hub, pulse.cycle, network.max_multiple))
    if not moves:
        return None
    fleet = network.fleet(plan)
    moved_alone = [_after(pulse, [move]) for move in moves]
    cost_changes = np.array([hub.cost(moved) for moved in moved_alone]) - hub.cost(pulse)
    fleet_changes = np.array([hub.fleet(moved) for moved in moved_alone]) - fleet
    is_of_route = np.array([move.route for move in moves]) == np.arange(len(hub))[:, None]
    rows = np.vstack([is_of_route, fleet_changes, np.ones(len(moves))])

    for most_moves in (len(hub), _FEW_MOVES):  # a large set may disappoint where a small one does not
        upper_limits = [*np.ones(len(hub)), limit - fleet + FLEET_TOLERANCE / 2, most_moves]
        made = milp(
            cost_changes,
            constraints=LinearConstraint(rows, ub=upper_limits),
            integrality=np.ones(len(moves), dtype=int),
            bounds=Bounds(0, 1),
            options={"mip_rel_gap": 0.0},
        ).x
        if made is None:
            return None
        trial = network.single_hub_plan(_after(pulse, [moves[k] for k in np.flatnonzero(made.round())]))
        cheaper = trial.cost < plan.cost - _LEAST_GAIN * abs(plan.cost)
        if within_limit(network, trial, limit) and (cheaper or not within_limit(network, plan, limit)):
            return trial
    return None


def _moves(hub: Hub, cycle: float, max_multiple: int) -> Iterator[_Move]:
    """Each route at each untimed headway and at each multiple that it may have."""
    for headways in hub.untimed_options:
        for route in np.flatnonzero(hub.may_be_untimed & ~np.isnan(headways)).tolist():
            yield _Move(route, 0, headways[route], 0.0)

    least_slack, _ = hub.slack_limits
    usual_slack = hub.slack_covering(_USUAL_SLACK_SDS)
    for multiple in range(1, max_multiple + 1):
        headways = np.full(len(hub), multiple * cycle)
        saving_slack = (hub.vehicles(headways, usual_slack) - 1) * headways - hub.round_trip  # with one vehicle fewer
        for route in np.flatnonzero(hub.may_be_timed & hub.allows(headways)).tolist():
            yield _Move(route, multiple, headways[route], usual_slack[route])
            if hub.whole_vehicles and saving_slack[route] >= least_slack[route] and hub.arrivals.spreads[route] > 0:
                yield _Move(route, multiple, headways[route], saving_slack[route])


def _after(pulse: Pulse, moves: Sequence[_Move]) -> Pulse:
    multiple, headway, slack = pulse.multiple.copy(), pulse.headway.copy(), pulse.slack.copy()
    for move in moves:
        multiple[move.route] = move.multiple
        headway[move.route] = move.headway
        slack[move.route] = move.slack
    return replace(pulse, multiple=multiple, headway=headway, slack=slack)
