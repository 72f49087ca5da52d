"""The equilibrium of routes, modes and frequencies, by gradient projection on generated paths."""

from dataclasses import dataclass

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled
from supply.network.paths import renew
from supply.network.state import Network, Paths, State, carry, load, path_cost, split, split_all

_SWEEPS = 6  # between searches for new paths
_PATIENCE = 6  # rounds without a new least gap, after which steps shrink


@compiled
def _move(net: Network, state: State, paths: Paths, source: int, target: int, amount: float) -> None:
    paths.flow[source], paths.flow[target] = paths.flow[source] - amount, paths.flow[target] + amount
    carry(net, state, paths, source, -amount, True)
    carry(net, state, paths, target, amount, True)


@compiled
def _level(net: Network, state: State, paths: Paths, low: int, high: int, reach: float) -> None:
    """Move one group's flow toward its cheapest path. Off the road a slope can be near 0, so a step is tried in full
    and then cut back to where the costs cross."""
    best, least = low, np.inf
    for path in range(low, high):
        cost = path_cost(net, state, paths, path)[0]
        if cost < least:
            best, least = path, cost
    for path in range(low, high):
        if path == best or paths.flow[path] <= 0:
            continue
        gain = path_cost(net, state, paths, path)[0] - path_cost(net, state, paths, best)[0]
        if gain > 1e-13 * least:
            step = min(paths.flow[path], 1e4 * gain * reach)
            _move(net, state, paths, path, best, step)
            after = path_cost(net, state, paths, path)[0] - path_cost(net, state, paths, best)[0]
            if after < (1 - reach) * gain:
                _move(net, state, paths, best, path, step * (1 - reach * gain / (gain - after)))


@compiled
def _sweep(net: Network, state: State, paths: Paths, reach: float) -> None:
    load(net, state, paths, True)
    costs, slopes, totals, shares, cheapest = np.empty(5), np.empty(5), np.empty(5), np.empty(5), np.empty(5, np.intp)
    for pair in range(len(net.trips)):
        for mode in range(5):
            low, high = paths.first_path[5 * pair + mode], paths.first_path[5 * pair + mode + 1]
            if high - low > 1:
                _level(net, state, paths, low, high, reach)
            costs[mode], slopes[mode], totals[mode] = np.inf, 0.0, 0.0
            for path in range(low, high):
                cost, slope = path_cost(net, state, paths, path)
                totals[mode] += paths.flow[path]
                if cost < costs[mode]:
                    costs[mode], slopes[mode], cheapest[mode] = cost, slope, path
        split(net.scales, net.constants, costs, shares)
        feedback, loaded = 0.0, 0.0
        for mode in range(5):
            share = max(shares[mode], totals[mode] / net.trips[pair])
            scale = net.scales[0] if mode == 0 else max(net.scales[2], net.scales[3])
            feedback = feedback + scale * net.trips[pair] * min(share, 0.25) * slopes[mode]
            loaded = loaded + totals[mode]
        part = reach / (1 + feedback) if loaded > 0 else 1.0
        for mode in range(5):
            change = part * (net.trips[pair] * shares[mode] - totals[mode])
            for path in range(paths.first_path[5 * pair + mode], paths.first_path[5 * pair + mode + 1]):
                own = (
                    change * paths.flow[path] / totals[mode] if totals[mode] > 0 else change * (path == cheapest[mode])
                )
                if own != 0:
                    paths.flow[path] += own
                    carry(net, state, paths, path, own, True)


@compiled
def _total_cost(net: Network, state: State, paths: Paths) -> float:
    total = 0.0
    for path in range(len(paths.flow)):
        total += paths.flow[path] * path_cost(net, state, paths, path)[0]
    return total


@dataclass(frozen=True, eq=False)
class Solution:
    net: Network
    state: State
    paths: Paths
    least: Floats  # by pair and mode
    gaps: Floats  # by round: of routes, of modes and of service

    @property
    def gap(self) -> float:
        return float(self.gaps[-1].max())

    @property
    def group_of(self) -> Ints:
        return np.repeat(np.arange(self.least.size), np.diff(self.paths.first_path))

    @property
    def travellers(self) -> Floats:
        return 1.0 * np.bincount(self.group_of, self.paths.flow, self.least.size).reshape(-1, 5)


def empty(net: Network, vehicles: Floats) -> Solution:
    """With nobody travelling."""
    by_road, by_call = np.zeros((3, len(net.graph.tail))), np.zeros((4, len(net.lines.run)))
    state = State(vehicles, *np.full((3, len(vehicles)), 1e-3), *by_road, *by_call)
    paths = Paths(
        np.zeros(5 * len(net.trips) + 1, np.intp), np.zeros(1, np.intp), np.zeros((0, 2), np.intp), np.zeros(0)
    )
    load(net, state, paths, True)
    return Solution(net, state, *renew(net, state, paths), np.ones((1, 3)))


def solve(start: Solution, vehicles: Floats, goal: float, rounds: int) -> Solution:
    """From an earlier solution, until the largest of the three gaps is within `goal`."""
    net, paths = start.net, start.paths._replace(flow=start.paths.flow.copy())
    state = State(vehicles.astype(float), *(values.copy() for values in start.state[1:]))
    gaps: list[list[float]] = []
    reach, best, stale = 1.0, np.inf, 0
    while True:
        for _ in range(_SWEEPS):
            _sweep(net, state, paths, reach)
        service = load(net, state, paths, False)
        paths, least = renew(net, state, paths)
        travellers = Solution(net, state, paths, least, start.gaps).travellers
        route = 1 - (travellers * np.where(travellers > 0, least, 0)).sum() / (_total_cost(net, state, paths) or 1)
        mode = (
            np.abs(travellers - net.trips[:, None] * split_all(net.scales, net.constants, least)[0]).sum()
            / net.trips.sum()
        )
        gaps.append([max(route, 0.0), mode, service])
        if max(gaps[-1]) <= goal or len(gaps) >= rounds:
            return Solution(net, state, paths, least, np.array(gaps))
        best, stale = (max(gaps[-1]), 0) if max(gaps[-1]) < best else (best, stale + 1)
        if stale == _PATIENCE:
            reach, best, stale = max(0.7 * reach, 0.1), max(gaps[-1]), 0
