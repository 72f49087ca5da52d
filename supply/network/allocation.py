"""The upper level of Perić and Boilé's (2013) bilevel programme: how many vehicles each line gets.

    max J(equilibrium(n))    over whole n,    least <= n <= most on each line,    sum of n <= fleet for each mode

If the allocations are few, all are tried, which is a proof. Otherwise, as J is not concave, the search has several
starts. From each it runs projected gradient ascent on fractional vehicles, rounds by largest remainders, and ends with
a local search that moves one vehicle at a time. That gives no bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, permutations

import numpy as np

from supply.arrays import Floats, Ints
from supply.network.accounts import Accounts
from supply.network.equilibrium import solve
from supply.network.fleet_model import FleetModel
from supply.search.effort import Effort

_MOST_ENUMERATED = 400  # allocations; each costs an equilibrium
_BISECTIONS = 60  # enough to reach the precision of a float
_WHOLE_TOLERANCE = 1e-9  # vehicles; so that rounding error does not lose one

# Starts
_CORNER_STARTS = 2  # that give every spare vehicle to one line
_RANDOM_START_CONCENTRATION = 2  # of a Dirichlet distribution; above 1, it keeps away from the corners

# Gradient ascent. A step's length is the most that it moves any one line, in vehicles.
_ASCENT_GAP = 1e-5  # its equilibria may be this loose, as its result is rounded anyway
_MOST_ASCENT_STEPS = 25
_LEAST_FIRST_STEP = 2.0
_LEAST_STEP = 0.3  # a shorter one would be lost in the rounding
_STEP_GROWTH = 1.3  # after a step that gains; one that does not is halved
_PROBE_STEP = 1e-3  # short enough to meet only the limits that already bind
_STATIONARY = 1e-6  # the projected gradient, as a share of the gradient

# Local search: the moves in a row that may fail before an allocation is accepted
_FEW_MOVES = 4
_MANY_MOVES = 120
_RESERVE = -1  # in place of a line: the vehicles that no line has


@dataclass(frozen=True, eq=False)
class SearchResult:
    best: Accounts
    tried_all: bool
    unconverged: int  # the allocations whose equilibrium missed its gap


@dataclass(frozen=True, eq=False)
class _Fleet:
    lines: Ints
    size: int


class _Limits:
    """The feasible allocations. A line whose mode has no fleet to allocate is held at today's vehicles."""

    def __init__(self, model: FleetModel, today: Floats) -> None:
        modes = np.array([line.mode for line in model.lines])
        self.fleets = [
            _Fleet(np.flatnonzero(modes == mode), size) for mode, size in model.fleets.items() if mode in modes
        ]
        self.least, self.most = today.copy(), today.copy()
        for fleet in self.fleets:
            for number in fleet.lines.tolist():
                line = model.lines[number]
                self.least[number] = line.min_vehicles
                self.most[number] = line.max_vehicles or fleet.size

    def allow(self, vehicles: Floats) -> bool:
        within_fleets = all(vehicles[fleet.lines].sum() <= fleet.size for fleet in self.fleets)
        return within_fleets and bool(((self.least <= vehicles) & (vehicles <= self.most)).all())

    def allocations(self, vehicles: Floats, line: int = 0) -> Iterator[Floats]:
        """Every feasible allocation that is `vehicles` with none or more added to this line and to later ones."""
        while self.allow(vehicles):
            if line + 1 < len(vehicles):
                yield from self.allocations(vehicles, line + 1)
            else:
                yield vehicles
            vehicles = vehicles.copy()
            vehicles[line] += 1

    def project(self, vehicles: Floats) -> Floats:
        """The nearest feasible point.

        That takes the same cut from each line of a fleet, and clips the result to the lines' limits. The cut is the
        Lagrange multiplier of the fleet's size, and is found by bisection.
        """
        vehicles = vehicles.copy()
        for fleet in self.fleets:
            wanted, least, most = vehicles[fleet.lines], self.least[fleet.lines], self.most[fleet.lines]
            too_small, large_enough = 0.0, float(np.abs(vehicles).max())
            for _ in range(_BISECTIONS):
                cut = (too_small + large_enough) / 2
                if (wanted - cut).clip(least, most).sum() > fleet.size:
                    too_small = cut
                else:
                    large_enough = cut
            vehicles[fleet.lines] = wanted - large_enough
        return vehicles.clip(self.least, self.most)

    def rounded(self, vehicles: Floats) -> Floats:
        """Whole vehicles, by the largest remainders within each fleet."""
        whole = vehicles.copy()
        for fleet in self.fleets:
            whole[fleet.lines] = np.floor(vehicles[fleet.lines] + _WHOLE_TOLERANCE)
            remainders = (vehicles - whole)[fleet.lines]
            rounded_up = np.argsort(-remainders)[: round(remainders.sum())]
            whole[fleet.lines[rounded_up]] += 1
        return whole

    def moves(self, vehicles: Floats, gradient: Floats) -> Iterator[Floats]:
        """The feasible allocations that add, remove or move one vehicle, the most promising first."""
        gain = np.append(gradient, 0.0)  # the last is that of the reserve
        pairs = [pair for fleet in self.fleets for pair in permutations([*fleet.lines, _RESERVE], 2)]
        predicted_losses = {(receiver, giver): gain[giver] - gain[receiver] for receiver, giver in pairs}
        for receiver, giver in sorted(pairs, key=lambda pair: predicted_losses[pair]):
            moved = vehicles.copy()
            if receiver != _RESERVE:
                moved[receiver] += 1
            if giver != _RESERVE:
                moved[giver] -= 1
            if self.allow(moved):
                yield moved


class _Search:
    def __init__(self, today: Accounts, effort: Effort) -> None:
        self.today = today
        self.model = today.model
        self.effort = effort
        self.limits = _Limits(today.model, today.vehicles)
        self.unconverged = 0
        self._known_values: dict[tuple[float, ...], float] = {}

    def value(self, accounts: Accounts) -> float:
        return accounts.value(self.model.objective)

    def solve(self, vehicles: Floats, start: Accounts, target_gap: float | None = None) -> Accounts:
        """The accounts of an allocation, whose equilibrium is solved from that of `start`."""
        target_gap = target_gap or self.model.target_gap
        equilibrium = solve(start.equilibrium, vehicles, target_gap, self.model.max_iterations)
        if not equilibrium.gap <= target_gap:
            self.unconverged += 1
        return Accounts(self.model, equilibrium)

    def nearest_to_today(self) -> Accounts:
        """The feasible allocation that is nearest to today's, which stands if the time runs out at once."""
        return self.solve(self.limits.rounded(self.limits.project(self.today.vehicles)), self.today)

    def try_each(self, allocations: list[Floats]) -> SearchResult:
        best = latest = self.nearest_to_today()
        for vehicles in allocations:
            if self.effort.out_of_time:
                return SearchResult(best, tried_all=False, unconverged=self.unconverged)
            latest = self.solve(vehicles, latest)
            best = max(best, latest, key=self.value)
        return SearchResult(best, tried_all=True, unconverged=self.unconverged)

    def multistart(self, seed: int | None) -> SearchResult:
        starts = [self.today.vehicles] if self.effort.quick else self._starts(seed)
        candidates = [self.nearest_to_today()]
        for start in starts:
            if self.effort.out_of_time:
                break
            fractional = self._ascend(start)
            whole = self.solve(self.limits.rounded(fractional.vehicles), fractional)
            candidates.append(self._local_search(whole, _FEW_MOVES))
        best = self._local_search(max(candidates, key=self.value), _FEW_MOVES if self.effort.quick else _MANY_MOVES)
        return SearchResult(best, tried_all=False, unconverged=self.unconverged)

    def _starts(self, seed: int | None) -> list[Floats]:
        """Today's allocation, a random one, and the corners of the lines that gain most from another vehicle."""
        line_count = len(self.today.vehicles)
        all_vehicles = sum(fleet.size for fleet in self.limits.fleets)
        random_shares = np.random.default_rng(seed).dirichlet(np.full(line_count, _RANDOM_START_CONCENTRATION))
        movable = np.flatnonzero(self.limits.most > self.limits.least)
        gradient = self.today.gradient(self.model.objective)
        steepest = movable[np.argsort(-gradient[movable])[:_CORNER_STARTS]]
        corners = all_vehicles * np.eye(line_count)[steepest]
        return [self.today.vehicles, all_vehicles * random_shares, *corners]

    def _ascend(self, start: Floats) -> Accounts:
        """Projected gradient ascent with backtracking, on fractional vehicles."""
        target_gap = max(self.model.target_gap, _ASCENT_GAP)
        best = self.solve(self.limits.project(start), self.today, target_gap)
        step = max(_LEAST_FIRST_STEP, self.today.vehicles.mean() / 2)
        for _ in range(_MOST_ASCENT_STEPS):
            gradient = best.gradient(self.model.objective)
            norm = self._projected_norm(best.vehicles, gradient)
            if not norm > _STATIONARY * np.abs(gradient).max():
                return best
            while True:
                if step <= _LEAST_STEP or self.effort.out_of_time:
                    return best
                trial = self.solve(self.limits.project(best.vehicles + step * gradient / norm), best, target_gap)
                if self.value(trial) > self.value(best):
                    break
                step /= 2
            best = trial
            step *= _STEP_GROWTH
        return best

    def _projected_norm(self, vehicles: Floats, gradient: Floats) -> float:
        """The largest component of the gradient, once the parts that push against a limit are taken out."""
        scale = _PROBE_STEP / (np.abs(gradient).max() or 1)
        return np.abs(self.limits.project(vehicles + scale * gradient) - vehicles).max() / scale

    def _local_search(self, best: Accounts, most_moves: int) -> Accounts:
        """Take the first move of one vehicle that gains, until none of the `most_moves` most promising does."""
        while better := self._first_improvement(best, most_moves):
            best = better
        return best

    def _first_improvement(self, current: Accounts, most_moves: int) -> Accounts | None:
        to_beat = self.value(current)
        moves = self.limits.moves(current.vehicles, current.gradient(self.model.objective))
        for vehicles in islice(moves, most_moves):
            if self.effort.out_of_time:
                return None
            if self._known_values.get(tuple(vehicles), np.inf) <= to_beat:
                continue
            trial = self.solve(vehicles, current)
            self._known_values[tuple(vehicles)] = self.value(trial)
            if self.value(trial) > to_beat:
                return trial
        return None


def best_allocation(today: Accounts, effort: Effort, seed: int | None) -> SearchResult:
    """Search for the best allocation, from the accounts of today's."""
    search = _Search(today, effort)
    allocations = list(islice(search.limits.allocations(search.limits.least), _MOST_ENUMERATED + 1))
    if len(allocations) <= _MOST_ENUMERATED:
        return search.try_each(allocations)
    return search.multistart(seed)
