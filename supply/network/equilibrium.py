"""The equilibrium of routes, modes and frequencies (Perić and Boilé 2013), by gradient projection on generated paths.

Path flows h >= 0 and frequencies f are in equilibrium when three conditions hold. With c a path's cost, u the least
cost of a pair and mode, g its travellers, q the pair's trips and P the nested logit's shares, each has its gap:

    only the cheapest paths carry flow       route gap   = 1 - sum g u / sum h c
    g = q P(u)                               mode gap    = sum |g - q P(u)| / sum q
    f * cycle time = 60 * vehicles           service gap = the largest |f * cycle time / (60 * vehicles) - 1|

Cars slow buses more than buses slow cars, so no objective is minimised, and the equilibrium need not be unique.

An iteration sweeps several times over the pairs, in the manner of Gauss and Seidel: costs respond to each move at once.
For each pair, it shifts each mode's flow toward its cheapest path, and then moves the modes' totals toward q P(u). It
ends by generating new shortest paths, which also give the gaps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled
from supply.network.loading import Paths, State, load_path, path_cost, reload
from supply.network.mode_choice import fill_shares, shares_and_logsums
from supply.network.modes import AUTO, MODE_COUNT
from supply.network.path_generation import generate_paths
from supply.network.transit import Network

_SWEEPS = 6  # in one iteration; a sweep costs much less than the search for new paths
# Every step is scaled by a step size that starts at 1, and shrinks when the iterations oscillate.
_PATIENCE = 6  # iterations without a new least gap, after which it shrinks
_STEP_SHRINKAGE = 0.7
_LEAST_STEP_SIZE = 0.1
_EQUAL_COSTS = 1e-13  # a relative difference between two paths that is only rounding
_MOST_FLOW_PER_MIN = 1e4  # travellers an hour in a trial shift, for each minute that a path is dearer
_STEEPEST_LOGIT = 0.25  # the largest value of share * (1 - share)
_START_FREQUENCY = 1e-3  # vehicles an hour: above 0, as dwell divides by it, but too few to congest a road


class Gaps(NamedTuple):
    route: float
    mode: float
    service: float


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A loaded network, and how near to equilibrium it is."""

    network: Network
    state: State
    paths: Paths
    least_costs: Floats  # minutes, by pair and mode
    gaps: list[Gaps]  # by iteration

    @property
    def gap(self) -> float:
        """The largest of the three gaps."""
        return float(np.max(self.gaps[-1]))

    @property
    def travellers(self) -> Floats:
        """Travellers an hour, by pair and mode."""
        return _travellers(self.paths)


def group_of_path(paths: Paths) -> Ints:
    return np.repeat(np.arange(len(paths.first_path) - 1), np.diff(paths.first_path))


def _travellers(paths: Paths) -> Floats:
    by_group = np.bincount(group_of_path(paths), paths.flow, minlength=len(paths.first_path) - 1)
    return by_group.astype(float).reshape(-1, MODE_COUNT)


def empty_network(network: Network, vehicles: Floats) -> Equilibrium:
    """A start for `solve`: nobody travels, and each pair has its shortest path by each mode."""
    line_count, link_count, call_count = len(vehicles), len(network.roads.tail), len(network.lines.off_road_min)
    state = State(
        vehicles=vehicles,
        frequency=np.full(line_count, _START_FREQUENCY),
        loaded_frequency=np.zeros(line_count),
        service_derivative=np.zeros(line_count),
        road_flow=np.zeros(link_count),
        road_min=np.zeros(link_count),
        road_derivative=np.zeros(link_count),
        service_min=np.zeros(call_count),
        run_min=np.zeros(call_count),
        arrival_min=np.zeros(call_count),
        departure_min=np.zeros(call_count),
    )
    no_paths = Paths(
        first_path=np.zeros(len(network.demand.trips) * MODE_COUNT + 1, np.intp),
        first_step=np.zeros(1, np.intp),
        steps=np.zeros((0, 2), np.intp),
        flow=np.zeros(0),
    )
    reload(network, state, no_paths, True)
    paths, least_costs = generate_paths(network, state, no_paths)
    return Equilibrium(network, state, paths, least_costs, [Gaps(1.0, 1.0, 1.0)])


def solve(start: Equilibrium, vehicles: Floats, target_gap: float, max_iterations: int) -> Equilibrium:
    """The equilibrium with these vehicles on each line, from an earlier one that is left unchanged."""
    network = start.network
    paths = start.paths._replace(flow=start.paths.flow.copy())
    state = State(*(values.copy() for values in start.state))._replace(vehicles=vehicles.astype(float))
    history: list[Gaps] = []
    step_size = 1.0
    least_gap = np.inf
    iterations_stalled = 0
    while True:
        for _ in range(_SWEEPS):
            _sweep(network, state, paths, step_size)
        service_gap = reload(network, state, paths, False)
        paths, least_costs = generate_paths(network, state, paths)
        history.append(_gaps(network, state, paths, least_costs, service_gap))
        gap = max(history[-1])
        if gap <= target_gap or len(history) >= max_iterations:
            return Equilibrium(network, state, paths, least_costs, history)

        iterations_stalled += 1
        if gap < least_gap:
            least_gap = gap
            iterations_stalled = 0
        elif iterations_stalled == _PATIENCE:
            step_size = max(_STEP_SHRINKAGE * step_size, _LEAST_STEP_SIZE)
            least_gap = gap
            iterations_stalled = 0


def _gaps(network: Network, state: State, paths: Paths, least_costs: Floats, service_gap: float) -> Gaps:
    travellers, trips = _travellers(paths), network.demand.trips
    least_total = (travellers * np.where(travellers > 0, least_costs, 0)).sum()
    route_gap = 1 - least_total / (_total_cost(network, state, paths) or 1)
    shares, _ = shares_and_logsums(network.logit, least_costs)
    mode_gap = np.abs(travellers - trips[:, None] * shares).sum() / trips.sum()
    return Gaps(max(route_gap, 0.0), mode_gap, service_gap)


@compiled
def _total_cost(network: Network, state: State, paths: Paths) -> float:
    total = 0.0
    for path in range(len(paths.flow)):
        cost, _ = path_cost(network, state, paths, path)
        total += paths.flow[path] * cost
    return total


@compiled
def _shift_flow(network: Network, state: State, paths: Paths, source: int, target: int, flow: float) -> None:
    paths.flow[source] -= flow
    paths.flow[target] += flow
    load_path(network, state, paths, source, -flow, True)
    load_path(network, state, paths, target, flow, True)


@compiled
def _equilibrate_paths(network: Network, state: State, paths: Paths, first: int, end: int, step_size: float) -> None:
    """Shift the flow of one group, the paths from `first` up to `end`, toward its cheapest path.

    Off the roads a cost's derivative can be near 0, which rules out a Newton step. So a large shift is tried, and if it
    closes more than `step_size` of the difference in cost, the secant rule takes part of it back.
    """
    cheapest = first
    least_cost = np.inf
    for path in range(first, end):
        cost, _ = path_cost(network, state, paths, path)
        if cost < least_cost:
            cheapest, least_cost = path, cost
    for path in range(first, end):
        if path == cheapest or paths.flow[path] <= 0:
            continue
        excess = path_cost(network, state, paths, path)[0] - path_cost(network, state, paths, cheapest)[0]
        if excess > _EQUAL_COSTS * least_cost:
            trial = min(paths.flow[path], _MOST_FLOW_PER_MIN * excess * step_size)
            _shift_flow(network, state, paths, path, cheapest, trial)
            excess_after = path_cost(network, state, paths, path)[0] - path_cost(network, state, paths, cheapest)[0]
            if excess_after < (1 - step_size) * excess:
                share_kept = step_size * excess / (excess - excess_after)
                _shift_flow(network, state, paths, cheapest, path, trial * (1 - share_kept))


@compiled
def _sweep(network: Network, state: State, paths: Paths, step_size: float) -> None:
    """Pass once over the pairs, and equilibrate each one's paths and then its modes."""
    reload(network, state, paths, True)
    scales = network.logit.scales
    # By mode, for the pair in hand. The cost and its derivative are those of the cheapest path.
    cheapest = np.empty(MODE_COUNT, np.intp)
    costs, derivatives = np.empty(MODE_COUNT), np.empty(MODE_COUNT)
    travellers, shares = np.empty(MODE_COUNT), np.empty(MODE_COUNT)
    for pair, trips in enumerate(network.demand.trips):
        for mode in range(MODE_COUNT):
            group = pair * MODE_COUNT + mode
            first, end = paths.first_path[group], paths.first_path[group + 1]
            if end - first > 1:
                _equilibrate_paths(network, state, paths, first, end, step_size)
            costs[mode] = np.inf
            derivatives[mode] = travellers[mode] = 0.0
            for path in range(first, end):
                cost, derivative = path_cost(network, state, paths, path)
                travellers[mode] += paths.flow[path]
                if cost < costs[mode]:
                    cheapest[mode] = path
                    costs[mode], derivatives[mode] = cost, derivative
        fill_shares(network.logit, costs, shares)

        # Travellers who move to a mode raise its cost, which sends some back. A Newton step allows for that feedback:
        # the derivative of demand by cost, times that of cost by flow. A pair's first loading is taken in full.
        feedback = loaded = 0.0
        for mode in range(MODE_COUNT):
            share = max(shares[mode], travellers[mode] / trips)
            scale = scales.top if mode == AUTO else max(scales.bus, scales.rail)
            feedback += scale * trips * min(share, _STEEPEST_LOGIT) * derivatives[mode]
            loaded += travellers[mode]
        step = step_size / (1 + feedback) if loaded > 0 else 1.0

        # A mode's paths share its change in proportion to their flows. If it has none, the cheapest takes it all.
        for mode in range(MODE_COUNT):
            group = pair * MODE_COUNT + mode
            mode_change = step * (trips * shares[mode] - travellers[mode])
            for path in range(paths.first_path[group], paths.first_path[group + 1]):
                if travellers[mode] > 0:
                    change = mode_change * paths.flow[path] / travellers[mode]
                else:
                    change = mode_change if path == cheapest[mode] else 0.0
                if change != 0:
                    paths.flow[path] += change
                    load_path(network, state, paths, path, change, True)
