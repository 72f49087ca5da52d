"""Branch and bound over the cycle, for the best pulse and a bound on it."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from supply.arrays import Floats, Ints
from supply.search.effort import Effort
from supply.search.pairwise import Pairwise
from supply.transfers.hub import Network, Plan
from supply.transfers.polish import polish
from supply.transfers.relaxation import Relaxation, Window, tangent_inverse

Key = tuple[int, int]  # a place and one of its variants
Choice = tuple[Relaxation, Ints, Ints, float]  # tables, picked columns, each route's state, and their relaxed cost

_FIRST_WIDTH = 1.3  # the ratio of the longest cycle of a first range to its shortest
_MOST_STATES = 1500  # of all routes together, for which tables by slack are built
_PROMISING = 3e-3  # a candidate this near the best is polished


@dataclass(frozen=True, order=True)
class _Branch:
    bound: float
    cycles: tuple[float, float]
    depth: int = field(compare=False)
    windows: dict[Key, Window] = field(compare=False)


@dataclass
class _Stage:
    costs: list[dict[Key, float]]  # at each end of the range, a bound on each hub
    bound: float = math.inf
    floors: dict[Key, Floats] = field(default_factory=dict)  # bounds on the whole network, by route and state
    problems: dict[Key, Pairwise] = field(default_factory=dict)

    def survivors(self, cutoff: float) -> dict[Key, Floats]:
        return {key: floors for key, floors in self.floors.items() if floors.min(axis=1).max() < cutoff}


def search(network: Network, effort: Effort, starts: Sequence[Plan] = ()) -> tuple[Plan | None, float]:
    """The best plan found, or None if there is none, and a bound on the cost of every plan."""
    return _Search(network, effort, starts).run()


class _Search:
    def __init__(self, network: Network, effort: Effort, starts: Sequence[Plan]) -> None:
        self.network, self.effort = network, effort
        self.best = min((plan for plan in starts if math.isfinite(plan.cost)), key=lambda plan: plan.cost, default=None)
        self.tried: set[bytes] = set()
        self.closed = math.inf  # the least bound of what has been set aside
        self.work = 0.0
        self.routes = max((len(hub) for place in network.places for hub in place), default=1)

    @property
    def cutoff(self) -> float:
        return self.best.cost - self.effort.gap * abs(self.best.cost) if self.best else math.inf

    def run(self) -> tuple[Plan | None, float]:
        heap = self._first_branches()
        allowance = (4e7 + 2.5e5 * sum(len(place[0]) ** 2 for place in self.network.places)) * (
            0.15 if self.effort.quick else 1
        )
        while heap and heap[0].bound < self.cutoff:
            branch = heapq.heappop(heap)
            # Every first range is looked at once, unless the clock has run out.
            if self.best and (self.effort.spent(self.work, allowance) if branch.depth else self.effort.out_of_time):
                self.closed = min(self.closed, branch.bound)
                continue
            for child in self._split(self._tighten(branch)):
                heapq.heappush(heap, child)
        bounds = [self.closed, *(branch.bound for branch in heap[:1]), self.best.cost if self.best else math.inf]
        return self.best, min(bounds)

    def _first_branches(self) -> list[_Branch]:
        network = self.network
        low, high = network.cycle_range
        edges = np.geomspace(low, high, 1 + max(1, math.ceil(math.log(high / low, _FIRST_WIDTH)))).tolist()
        ranges = list(pairwise(edges)) if network.cycles is None else [(cycle, cycle) for cycle in network.cycles]
        whole = {
            (place, variant): Window.whole(hub, network.max_multiple)
            for place, hubs in enumerate(network.places)
            for variant, hub in enumerate(hubs)
        }
        branches = []
        for cycles in ranges:
            tables = {key: self._relax(key, window, cycles, 2, 2) for key, window in whole.items()}
            ends = [{key: table.separable(end) for key, table in tables.items()} for end in (0, 1)]
            branches.append(_Branch(min(self._total(cycles, end, ends[end]) for end in (0, 1)), cycles, 0, whole))
        return sorted(branches)

    def _relax(self, key: Key, window: Window, cycles: tuple[float, float], points: int, overruns: int) -> Relaxation:
        return Relaxation(self.network.places[key[0]][key[1]], window, cycles, points, overruns)

    def _total(self, cycles: tuple[float, float], end: int, costs: dict[Key, float]) -> float:
        """The network's cost, with each place at its cheapest variant."""
        shared = self.network.shared_cost(cycles[end], tangent_inverse(cycles, end))
        return shared + sum(self._cheapest(place, costs) for place in range(len(self.network.places)))

    @staticmethod
    def _cheapest(place: int, costs: dict[Key, float]) -> float:
        return min((cost for key, cost in costs.items() if key[0] == place), default=math.inf)

    def _tighten(self, branch: _Branch) -> _Branch:
        """Raise a branch's bound and narrow its windows, first by multiples alone and then with slacks."""
        cycles = branch.cycles
        narrow = cycles[1] < 1.08 * cycles[0] and not self.effort.quick
        points = 21 if narrow and self.routes <= 25 else 13
        overruns = min(24 * 2 ** max(0, branch.depth - 1), 192)
        every = {key: self._relax(key, window, cycles, points, overruns) for key, window in branch.windows.items()}
        tables = {key: table for key, table in every.items() if table.allowed.any(axis=1).all()}
        known = [{key: table.separable(end) for key, table in tables.items()} for end in (0, 1)]

        stage = self._bound(cycles, known, lambda key, end: tables[key].coarse(end))
        picks = {key: _ranked(floors, self.cutoff) for key, floors in stage.survivors(self.cutoff).items()}
        alive = {key: np.repeat((own >= 0)[:, :, None], points, axis=2) for key, own in picks.items()}
        self._offer(cycles, {key: self._choose(tables[key], stage.problems[key], stage.floors[key]) for key in picks})

        if narrow and stage.bound < self.cutoff and all(own.size * points <= _MOST_STATES for own in picks.values()):
            known = [{key: costs[key] for key in picks} for costs in stage.costs]
            stage = self._bound(cycles, known, lambda key, end: tables[key].fine(end, picks[key]))
            survivors = stage.survivors(self.cutoff)
            alive = {key: (floors < self.cutoff).reshape(alive[key].shape) for key, floors in survivors.items()}
            self._offer(
                cycles, {k: (tables[k], picks[k], *_descend(stage.problems[k], f)) for k, f in survivors.items()}
            )
        self.work += sum(table.work + 5e5 for table in every.values())
        self.closed = min(self.closed, self.cutoff)  # what was narrowed away costs at least this
        windows = {key: tables[key].narrowed(picks[key], alive[key]) for key in alive}
        return _Branch(max(stage.bound, branch.bound), cycles, branch.depth + 1, windows)

    def _bound(
        self, cycles: tuple[float, float], known: list[dict[Key, float]], build: Callable[[Key, int], Pairwise]
    ) -> _Stage:
        """Improve on the `known` bounds of each hub, at each end of the range."""
        stage = _Stage(costs=[dict(costs) for costs in known[: 1 + (cycles[0] < cycles[1])]])
        for end, costs in enumerate(stage.costs):
            floors = {}
            for key in costs:
                problem = build(key, end)
                rest = self._total(cycles, end, costs) - self._cheapest(key[0], costs)
                floors[key] = problem.floors(self.cutoff - rest)
                costs[key] = max(costs[key], float(floors[key].min(axis=1).max()))
                stage.problems.setdefault(key, problem)
            total = self._total(cycles, end, costs)
            stage.bound = min(stage.bound, total)
            for key in costs:
                rest = total - self._cheapest(key[0], costs) if math.isfinite(total) else math.inf
                stage.floors[key] = np.minimum(stage.floors.get(key, np.inf), floors[key] + rest)
        return stage

    @staticmethod
    def _choose(table: Relaxation, coarse: Pairwise, floors: Floats) -> Choice:
        """Choose multiples on the coarse tables, and then slacks for them."""
        picks = _descend(coarse, floors, stride=1)[0][:, None]
        fine = table.fine(0, picks)
        return table, picks, *_descend(fine, fine.own, stride=3)

    def _offer(self, cycles: tuple[float, float], choices: dict[Key, Choice]) -> None:
        network, cycle = self.network, (cycles[0] + cycles[1]) / 2
        variants, pulses, fleets, marks = [], [], [], []
        for place in range(len(network.places)):
            key = min((key for key in choices if key[0] == place), key=lambda key: choices[key][3], default=None)
            if key is None:
                return
            table, picks, states, _ = choices[key]
            routes, (slot, point) = np.arange(len(states)), np.divmod(states, table.slack.shape[1])
            pulse = table.hub.pulse(cycle, table.columns[picks[routes, slot]], table.slack[routes, point])
            fleet = table.hub.vehicles(pulse.headway, pulse.slack)
            if table.hub.whole_vehicles:
                fleet = np.where(pulse.timed, table.vehicles[routes, picks[routes, slot], point], fleet)
                marks.append(fleet)
            variants.append(key[1])
            pulses.append(pulse)
            fleets.append(fleet)
            marks += [1.0 * pulse.multiple, 1.0 * (pulse.slack > table.hub.walk + table.hub.arrivals.spreads / 4)]
        mark = np.concatenate([variants, [cycle if network.cycles else 0], *marks]).tobytes()
        if mark in self.tried:
            return
        plan = network.plan(cycle, variants, pulses)
        hubs = network.hubs(variants)
        # What the plan would cost if the cycle and slacks can be moved a little to meet its limits.
        hope = network.shared_cost(cycle, 1 / cycle) + sum(
            hub.cost(pulse) - hub.vehicle_cost @ (hub.vehicles(pulse.headway, pulse.slack) - fleet)
            for hub, pulse, fleet in zip(hubs, pulses, fleets, strict=True)
        )
        if self.best is None or hope < self.best.cost + _PROMISING * abs(self.best.cost):
            self.tried.add(mark)
            self.work += 1e6 + 3e3 * self.routes**2
            plan = polish(network, plan, fleets, rough=self.effort.quick)
            if plan.cost < (self.best.cost if self.best else math.inf):
                self.best = plan

    def _split(self, branch: _Branch) -> list[_Branch]:
        low, high = branch.cycles
        if branch.bound >= self.cutoff or branch.depth >= (4 if low == high else 12):
            self.closed = min(self.closed, branch.bound)
            return []
        # Where all the multiples left share a factor, the same timetables are met again at that many times the cycle.
        left = [np.flatnonzero(window.multiples.any(axis=0)) for window in branch.windows.values()]
        factor = int(np.gcd.reduce(np.concatenate([[0], *left])))
        if factor > 1 and low < high <= self.network.cycle_range[1] / factor:
            return []
        middle = math.sqrt(low * high)
        return [branch] if low == high else [replace(branch, cycles=half) for half in ((low, middle), (middle, high))]


def _ranked(floors: Floats, cutoff: float) -> Ints:
    """For each route, the columns that can still beat the cutoff, best first and padded with -1."""
    order = floors.argsort(axis=1)[:, : (floors < cutoff).sum(axis=1).max()]
    return np.where(np.take_along_axis(floors, order, axis=1) < cutoff, order, -1)


def _descend(problem: Pairwise, floors: Floats, stride: int = 0) -> tuple[Ints, float]:
    """The best of descents from the likeliest states and, for every `stride`-th state, from all routes in it."""
    starts = [floors.argmin(axis=1)]
    for state in range(0, floors.shape[1], stride) if stride else ():
        starts.append(np.where(np.isfinite(problem.own[:, state]), state, starts[0]))
    ends = [problem.descend(start) for start in [starts[0], *sorted(starts[1:], key=problem.cost)[:2]]]
    best = min(ends, key=problem.cost)
    return best, problem.cost(best)
