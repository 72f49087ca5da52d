"""The best pulse within a limit on vehicles, found by putting a price on them.

At any price, the least cost less the price of the whole fleet is a bound on the limited problem.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from supply.arrays import Floats
from supply.search.effort import Effort
from supply.transfers.hub import Hub, Network, Plan
from supply.transfers.polish import polish
from supply.transfers.search import search
from supply.transfers.timetable import Pulse

_DEAR = 1e4  # times the dearest vehicle's cost: a price at which only the size of the fleet matters
_SPARE = 1e-7


def search_within_fleet(
    network: Network, limit: float | None, effort: Effort, starts: Sequence[Plan] = ()
) -> tuple[Plan | None, float]:
    """As `search`, for a network of one place. If no plan found fits the limit, the leanest is returned."""
    plan, bound = _solve(network, effort if limit is None else effort.hurried(), starts)
    if plan is None or limit is None:
        return plan, bound
    hub = network.places[0][0]
    found, cheap, dear, price = [plan], 0.0, math.inf, float(hub.vehicle_cost.max())
    best_price, most = 0.0, _DEAR * price
    for _ in range(8 if network.fleet(plan) > limit + _SPARE else 0):
        plan, priced = _solve(network.priced(price), effort.hurried(), _costed(network.priced(price), found[-1:]))
        assert plan is not None  # prices change no limit
        found += _costed(network, [plan])
        if priced - price * limit > bound:
            bound, best_price = priced - price * limit, price
        cheap, dear = (price, dear) if network.fleet(plan) > limit + _SPARE else (cheap, price)
        if cheap >= most or (effort.out_of_time and dear < math.inf):
            break
        price = min(price * 10, most) if dear == math.inf else math.sqrt(max(cheap, dear / 9) * dear)
    if not effort.quick:
        plan, priced = _solve(network.priced(best_price), effort, _costed(network.priced(best_price), found))
        found += _costed(network, [plan] if plan else [])
        bound = max(bound, priced - best_price * limit)

    distinct = {(p.pulses[0].multiple.tobytes(), round(network.fleet(p), 3), p.cycle): p for p in (*found, *starts)}
    near = sorted(distinct.values(), key=lambda p: p.cost + best_price * network.fleet(p))
    fitted = [fit_fleet(network, p, limit) for p in near[: 2 if effort.quick else 5]]
    feasible = [p for p in (*fitted, *near) if network.fleet(p) <= limit + _SPARE and math.isfinite(p.cost)]
    if not feasible:
        return min((*fitted, *found), key=network.fleet), bound
    best = min(feasible, key=lambda p: p.cost)
    return best, best.cost if not hub.may_join.any() else bound  # without a pulse, the fit is exact


def _solve(network: Network, effort: Effort, starts: Sequence[Plan]) -> tuple[Plan | None, float]:
    hub = network.places[0][0]
    if hub.may_join.any():
        return search(network, effort, starts)
    plan = network.plan(1.0, [0], [hub.pulse(1.0, np.zeros(len(hub), dtype=np.intp), np.zeros(len(hub)))])
    return (plan, plan.cost) if math.isfinite(plan.cost) else (None, math.inf)


def _costed(network: Network, plans: Sequence[Plan]) -> list[Plan]:
    return [network.plan(plan.cycle, plan.variants, plan.pulses) for plan in plans]


def fit_fleet(network: Network, plan: Plan, limit: float) -> Plan:
    """Bring a plan within the limit, and spend any vehicles that are left, changing as little as it takes."""
    hub = network.places[0][0]
    if hub.whole_vehicles or hub.listed:
        for _ in range(20):
            better = _reallocate(network, plan, limit)
            if better is None:
                break
            plan = better
    return retune_within_fleet(network, plan, limit)


def retune_within_fleet(network: Network, plan: Plan, limit: float | None) -> Plan:
    """Polish, keeping every discrete choice. Fractional vehicles are priced just high enough to keep the limit."""
    hub, pulse = network.places[0][0], plan.pulses[0]

    def at(price: float, start: Plan) -> Plan:
        priced = network.priced(price)
        own = priced.places[0][0]
        keep = pulse.headway if hub.whole_vehicles or hub.listed else None
        start = priced.plan(start.cycle, [0], [own.pulse(start.cycle, pulse.multiple, start.pulses[0].slack, keep)])
        return _costed(network, [polish(priced, start) if pulse.timed.any() else start])[0]

    best = at(0.0, plan)
    if limit is None or hub.whole_vehicles or network.fleet(best) <= limit + _SPARE:
        return best
    # Regula falsi on 1 / fleet^2, which is nearly linear in the price.
    dear = _DEAR * float(hub.vehicle_cost.max())
    ends = [(0.0, best), (dear, at(dear, best))]
    if network.fleet(ends[1][1]) > limit + _SPARE:
        return ends[1][1]
    misses = [(limit / network.fleet(each)) ** 2 - 1 for _, each in ends]
    last = -1
    for _ in range(60):
        if limit - network.fleet(ends[1][1]) < _SPARE or ends[1][0] - ends[0][0] < 1e-9 * ends[1][0]:
            break
        price = (ends[0][0] * misses[1] - ends[1][0] * misses[0]) / (misses[1] - misses[0])
        price = min(price, 10 * ends[0][0] + 10 * dear / _DEAR)
        trial = at(price, ends[0][1])
        side = int(network.fleet(trial) <= limit + _SPARE)
        ends[side], misses[side] = (price, trial), (limit / network.fleet(trial)) ** 2 - 1
        misses[1 - side] /= 2 if side == last else 1
        last = side
    return ends[1][1]


def _reallocate(network: Network, plan: Plan, limit: float) -> Plan | None:
    """The best set of one-route changes by a knapsack, if it truly helps. Exact when no route is timed."""
    hub, pulse = network.places[0][0], plan.pulses[0]
    options = list(_options(hub, pulse, network.max_multiple))
    if not options:
        return None
    changed = [_changed(pulse, [option]) for option in options]
    gains = np.array([hub.cost(each) for each in changed]) - hub.cost(pulse)
    vehicles = np.array([hub.vehicles(each.headway, each.slack).sum() for each in changed]) - network.fleet(plan)
    routes = np.array([route for route, *_ in options]) == np.arange(len(hub))[:, None]
    rows = np.vstack([routes, vehicles, np.ones(len(options))])
    over = network.fleet(plan) > limit + _SPARE
    for most in (len(hub), 2):  # changes interact, so a large set may disappoint where a small one does not
        tops = [*np.ones(len(hub)), limit - network.fleet(plan) + _SPARE / 2, most]
        picked = milp(
            gains, constraints=LinearConstraint(rows, ub=tops), integrality=np.ones(len(gains), dtype=int),
            bounds=Bounds(0, 1),
            options={"mip_rel_gap": 0.0},
        ).x  # fmt: skip
        if picked is None:
            return None
        trial = network.plan(plan.cycle, [0], [_changed(pulse, [options[k] for k in np.flatnonzero(picked > 0.5)])])
        if network.fleet(trial) <= limit + _SPARE and (over or trial.cost < plan.cost - 1e-9 * abs(plan.cost)):
            return trial
    return None


def _options(hub: Hub, pulse: Pulse, max_multiple: int) -> Iterator[tuple[int, int, float, float]]:
    """Each is a route, a multiple, a headway and a slack."""
    least, most = hub.slack_limits
    usual = np.clip(hub.walk + hub.arrivals.means + 1.2 * hub.arrivals.spreads, least, most)
    for headways in hub.free_options:
        for route in np.flatnonzero(hub.may_leave & ~np.isnan(headways)).tolist():
            yield route, 0, headways[route], 0.0
    for multiple in range(1, max_multiple + 1):
        headway: Floats = np.full(len(hub), multiple * pulse.cycle)
        tight = (hub.vehicles(headway, usual) - 1) * headway - hub.round_trip  # the slack that saves a vehicle
        for route in np.flatnonzero(hub.may_join & hub.allows(headway, headway)).tolist():
            saving = hub.whole_vehicles and tight[route] >= least[route] and hub.arrivals.spreads[route] > 0
            for slack in (usual[route], *[tight[route]] * int(saving)):
                yield route, multiple, headway[route], slack


def _changed(pulse: Pulse, options: Sequence[tuple[int, int, float, float]]) -> Pulse:
    multiple, headway, slack = pulse.multiple.copy(), pulse.headway.copy(), pulse.slack.copy()
    for route, *values in options:
        multiple[route], headway[route], slack[route] = values
    return replace(pulse, multiple=multiple, headway=headway, slack=slack)
