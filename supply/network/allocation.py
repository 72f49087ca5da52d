"""The search over vehicles by line: every allocation if they are few, and otherwise a climb from several starts."""

from collections.abc import Iterator
from itertools import islice, permutations

import numpy as np

from supply.arrays import Floats
from supply.network.accounts import Accounts
from supply.network.equilibrium import solve
from supply.network.problem import Allocation, FleetAllocation
from supply.results import Optimum
from supply.search.effort import Effort

_MOST_ENUMERATED = 400
_MOST_MOVES = 120  # of one vehicle, tried around the best allocation before it is accepted


class _Search:
    def __init__(self, problem: FleetAllocation, effort: Effort) -> None:
        self.problem, self.effort, self.today = problem, effort, problem.vehicles(problem.today)
        modes = np.array([line.mode for line in problem.lines])
        self.pools = [(np.flatnonzero(modes == mode), fleet) for mode, fleet in problem.fleets.items() if mode in modes]
        self.low, self.high = self.today.copy(), self.today.copy()
        for members, fleet in self.pools:
            self.low[members] = [problem.lines[line].min_vehicles for line in members.tolist()]
            self.high[members] = [problem.lines[line].max_vehicles or fleet for line in members.tolist()]
        self.values: dict[tuple[float, ...], float] = {}
        self.unsettled = 0

    def allowed(self, vehicles: Floats) -> bool:
        within = all(vehicles[members].sum() <= fleet for members, fleet in self.pools)
        return within and bool(((self.low <= vehicles) & (vehicles <= self.high)).all())

    def every(self, vehicles: Floats, line: int = 0) -> Iterator[Floats]:
        """That differ from `vehicles` only by more on this line and later ones."""
        while self.allowed(vehicles):
            yield from self.every(vehicles, line + 1) if line + 1 < len(vehicles) else [vehicles]
            vehicles = vehicles + (np.arange(len(vehicles)) == line)

    def at(self, vehicles: Floats, near: Accounts, gap: float | None = None) -> Accounts:
        problem = self.problem
        found = Accounts(problem, solve(near.solution, vehicles, gap or problem.gap, problem.max_iterations))
        self.unsettled += not found.solution.gap <= (gap or problem.gap)
        return found

    def value(self, accounts: Accounts) -> float:
        return accounts.value(self.problem.objective)

    def project(self, vehicles: Floats) -> Floats:
        """The nearest point within the limits."""
        vehicles = vehicles.copy()
        for members, fleet in self.pools:
            own, low, high = vehicles[members], 0.0, float(np.abs(vehicles).max())
            for _ in range(60):
                cut = (low + high) / 2
                low, high = (
                    (cut, high) if (own - cut).clip(self.low[members], self.high[members]).sum() > fleet else (low, cut)
                )
            vehicles[members] = own - high
        return vehicles.clip(self.low, self.high)

    def climb(self, start: Floats, near: Accounts) -> Accounts:
        """By the projected gradient, with fractional vehicles and a loose equilibrium."""
        loose = max(self.problem.gap, 1e-5)
        best, reach = self.at(self.project(start), near, loose), max(2.0, self.today.mean() / 2)
        for _ in range(25):
            vehicles, slopes = best.solution.state.vehicles, best.slopes(self.problem.objective)
            unit = 1e-3 / (np.abs(slopes).max() or 1)
            steepest = np.abs(self.project(vehicles + unit * slopes) - vehicles).max() / unit
            while reach > 0.3 and steepest > 1e-6 * np.abs(slopes).max() and not self.effort.out_of_time:
                trial = self.at(self.project(vehicles + reach * slopes / steepest), best, loose)
                if self.value(trial) > self.value(best):
                    best, reach = trial, 1.3 * reach
                    break
                reach /= 2
            else:
                break
        return best

    def rounded(self, vehicles: Floats) -> Floats:
        whole = vehicles.copy()
        for members, _ in self.pools:
            whole[members] = np.floor(vehicles[members] + 1e-9)
            left = round((vehicles - whole)[members].sum())
            whole[members[np.argsort((whole - vehicles)[members])[:left]]] += 1
        return whole

    def polish(self, best: Accounts, most: int) -> Accounts:
        """Add, remove or move one vehicle, in the order that the gradient suggests, until `most` in a row fail."""
        while True:
            vehicles = best.solution.state.vehicles
            slopes = best.slopes(self.problem.objective)
            one = np.eye(len(self.today) + 1)[:, :-1]
            pairs = [pair for members, _ in self.pools for pair in permutations([*members, -1], 2)]
            ranked = sorted(pairs, key=lambda pair: slopes @ (one[pair[1]] - one[pair[0]]))
            for moved in islice(filter(self.allowed, (vehicles + one[to] - one[away] for to, away in ranked)), most):
                if self.effort.out_of_time or self.values.get(tuple(moved), np.inf) <= self.value(best):
                    continue
                trial = self.at(moved, best)
                self.values[tuple(moved)] = self.value(trial)
                if self.value(trial) > self.value(best):
                    best = trial
                    break
            else:
                return best


def optimize(problem: FleetAllocation, quick: bool) -> Optimum[Allocation]:
    base = Accounts(problem, problem.base)
    search = _Search(problem, Effort.of(problem.time_limit_s, quick))
    every, tried = list(islice(search.every(search.low), _MOST_ENUMERATED + 1)), 0
    if len(every) <= _MOST_ENUMERATED:
        best = last = search.at(search.rounded(search.project(search.today)), base)
        while tried < len(every) and not search.effort.out_of_time:
            last, tried = search.at(every[tried], last), tried + 1
            best = max(best, last, key=search.value)
    else:
        random, total = np.random.default_rng(problem.seed), sum(fleet for _, fleet in search.pools)
        # Today's, a random one, and the corners in which the two lines that gain most take every spare vehicle.
        movable = np.flatnonzero(search.high > search.low)
        keenest = movable[np.argsort(-base.slopes(problem.objective)[movable])[:2]]
        starts = [search.today, total * random.dirichlet(np.full(len(search.today), 2))]
        starts += list(total * np.eye(len(search.today))[keenest])
        found = [search.at(search.rounded(search.project(search.today)), base)]
        for start in starts[: 1 if quick else None]:
            if not search.effort.out_of_time:
                top = search.climb(start, base)
                found.append(search.polish(search.at(search.rounded(top.solution.state.vehicles), top), 4))
        best = search.polish(max(found, key=search.value), 4 if quick else _MOST_MOVES)
    warnings = [
        f"{search.unsettled} of the allocations tried did not reach equilibrium, so they may be misjudged."
    ] * bool(search.unsettled)
    if problem.rail_fleet and "rail" not in problem.fleets:
        warnings.append(
            "`rail_fleet` is ignored: trains are held under bus revenue, which would gain from cutting them."
        )
    if unused := [name for name, riders in zip(problem.names, base.flows.boardings, strict=True) if riders == 0]:
        warnings.append(f"Nobody rides {', '.join(map(repr, unused))} today. Check the stops and their connectors.")
    result = best.evaluation()
    proven = tried == len(every) and not search.unsettled
    return Optimum(result, result.objective if proven else None, warnings=tuple(warnings), maximises=True)
