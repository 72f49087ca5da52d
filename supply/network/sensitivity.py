"""What an equilibrium yields, and how that changes with each line's vehicles, by implicit differentiation."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from supply.arrays import Floats, Ints
from supply.network.equilibrium import Solution
from supply.network.state import split_all

_RIDGE = 1e-9  # path flows are not unique; this picks the smallest change among those that give the same arc flows


def _matrix(rows: Ints, columns: Ints, values: Any, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((np.broadcast_to(values, len(rows)).astype(float), (rows, columns)), shape)


def _ranges(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """For each member of each range: which range, and the member."""
    owner = np.repeat(np.arange(len(low)), high - low)
    return owner, low[owner] + np.arange(len(owner)) - np.append(0, np.cumsum(high - low))[owner]


class Flows:
    """A set is a section with the lines that its riders board, and an entry is one of those lines."""

    def __init__(self, solution: Solution) -> None:
        net, paths = solution.net, solution.paths
        self.solution, roads = solution, len(net.graph.tail)
        others, (arcs, bits) = roads + len(net.connectors.cost), paths.steps.T
        path_of, riding = np.repeat(np.arange(len(paths.flow)), np.diff(paths.first_step)), arcs >= others
        codes, code_of = np.unique(bits[riding], return_inverse=True)
        sets, set_of = np.unique((arcs[riding] - others) * len(codes) + code_of, return_inverse=True)
        section, code = np.divmod(sets, max(len(codes), 1))
        self.plain = _matrix(
            arcs[~riding], path_of[~riding], 1, (others, len(paths.flow))
        )  # roads and connectors by path
        self.sets = _matrix(set_of, path_of[riding], 1, (len(sets), len(paths.flow)))
        first = net.sections.first_option
        owner, option = _ranges(first[section], first[section + 1])
        boarded = codes[code[owner]] >> (option - first[section[owner]]) & 1 == 1
        self.owner, (self.line, self.on, self.off) = owner[boarded], net.sections.options[option[boarded]].T
        frequency = solution.state.frequency[self.line]
        self.joint = np.bincount(self.owner, frequency)[self.owner]
        self.share, self.set_flow = frequency / self.joint, (self.sets @ paths.flow)[self.owner]
        self.cars, self.walkers = np.split(self.plain @ paths.flow, [roads])
        self.boardings = 1.0 * np.bincount(self.line, self.share * self.set_flow, len(solution.state.frequency))

    @cached_property
    def _boarding_slopes(self) -> tuple[Any, Any]:
        """Of each entry's riders: by path flow, and by frequency."""
        entries, sets, lines = len(self.line), self.sets.shape[0], len(self.boardings)
        every = np.arange(entries)
        spread = _matrix(every, self.owner, self.share, (entries, sets))
        own = _matrix(every, self.line, 1, (entries, lines))
        together = _matrix(self.owner, self.line, 1, (sets, lines))
        return spread @ self.sets, sparse.diags_array(self.set_flow / self.joint) @ (own - spread @ together)

    def _jacobian(self, used: Ints) -> Any:
        """Unknowns: used paths' flows, groups' costs, sets' costs, road flows, calls' work and frequencies."""
        solution, diagonal = self.solution, sparse.diags_array
        net, state, lines, least = solution.net, solution.state, solution.net.lines, solution.least
        roads, calls, count, sets = len(self.cars), len(lines.run), len(self.boardings), self.sets.shape[0]
        line_of, entries = np.repeat(np.arange(count), np.diff(lines.calls)), np.arange(len(self.line))
        own_calls = _matrix(line_of, np.arange(calls), 1, (count, calls))
        legs = _matrix(np.repeat(np.arange(calls), np.diff(lines.first_road)), lines.roads, 1, (calls, roads))
        running = legs @ diagonal(state.road_slope)
        groups = _matrix(solution.group_of[used], np.arange(len(used)), 1, (least.size, len(used)))

        def passed(skip: int) -> Any:
            entry, call = _ranges(self.on + skip, self.off)
            return _matrix(self.owner[entry], call, self.share[entry], (sets, calls))

        rides = state.arrives[self.off] - state.departs[self.on] + lines.fare[self.line]
        costs = net.wait / self.joint + np.bincount(self.owner, self.share * rides)[self.owner]
        per_vehicle = 1 / state.frequency[line_of]
        by_frequency = _matrix(self.owner, self.line, (rides - costs) / self.joint, (sets, count))
        by_frequency -= passed(1) @ diagonal(state.work * per_vehicle**2) @ own_calls.T
        work = _matrix(self.on, entries, lines.boarding[self.line], (calls, len(entries)))
        work += _matrix(self.off, entries, lines.alighting[self.line], (calls, len(entries)))
        nudged = [
            [split_all(net.scales, net.constants, least + way * step)[0] for way in (1e-4, -1e-4)] for step in np.eye(5)
        ]
        choice = np.stack([(up - down) / 2e-4 * net.trips[:, None] for up, down in nudged], axis=2)
        demand = sparse.bsr_array((choice, np.arange(len(least)), np.arange(len(least) + 1)))
        demand = demand - diagonal(1.0 * (groups.sum(axis=1) == 0))  # a mode with no path keeps its cost
        cars, (by_path, by_share) = self.plain[:roads][:, used], self._boarding_slopes
        bare = lines.fixed + own_calls @ (state.run + lines.dwell[line_of])
        one = sparse.eye_array
        return sparse.block_array([
            [_RIDGE * one(len(used)), -groups.T, self.sets[:, used].T, cars.T @ diagonal(state.road_slope), None, None],
            [groups, -demand, None, None, None, None],
            [None, None, -one(sets), passed(0) @ running, passed(1) @ diagonal(per_vehicle), by_frequency],
            [cars, None, None, -one(roads), None, net.cars_per_bus * (own_calls @ legs).T],
            [work @ by_path[:, used], None, None, None, -one(calls), work @ by_share],
            [None, None, None, diagonal(state.frequency) @ own_calls @ running, own_calls, diagonal(bare)],
        ], format="csc")  # fmt: skip

    @cached_property
    def _used(self) -> Ints:
        solution = self.solution
        return np.flatnonzero(solution.paths.flow > 1e-9 * solution.travellers.ravel()[solution.group_of])

    @cached_property
    def _adjoint(self) -> Any:
        """The factors of the Jacobian's transpose. This ordering leaves a third of the fill of the default."""
        return splu(self._jacobian(self._used).T.tocsc(), permc_spec="MMD_AT_PLUS_A")

    def slopes(self, by_line: Floats, by_arc: Floats, by_mode: Floats, by_logsum: float) -> Floats:
        """By each line's vehicles, of a weighted sum of boardings, flows on roads and connectors, trips and logsums."""
        solution, used, (by_path, by_share) = self.solution, self._used, self._boarding_slopes
        paths = by_line[self.line] @ by_path + by_arc @ self.plain + by_mode[solution.group_of % 5]
        direct, count = np.zeros(self._adjoint.shape[0]), len(by_line)
        direct[: len(used) + solution.least.size] = np.append(paths[used], by_logsum * solution.travellers.ravel())
        direct[-count:] = by_line[self.line] @ by_share
        return 60 * self._adjoint.solve(direct)[-count:]
