"""Sets of routes with what they save on direct service, and the best way to choose among them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from supply.arrays import Floats, Ints
from supply.intercity.networks import Corridor, best_network, savings_of_subsets

Routes = frozenset[int]


class Pool:
    """`free` are the routes that may share buses."""

    def __init__(self, corridor: Corridor, direct: Floats, free: Ints) -> None:
        self.corridor, self.direct, self.free = corridor, direct, free
        self.saved: dict[Routes, float] = {}

    def saving(self, routes: Routes) -> float:
        """Or 0, if they are better left direct."""
        if len(routes) < 2:
            return 0.0
        if routes not in self.saved:
            members = np.array(sorted(routes))
            alone = float(self.direct[members].sum())
            self.saved[routes] = max(alone - best_network(self.corridor, members, alone)[0], 0.0)
        return self.saved[routes]

    def total(self, groups: Iterable[Routes]) -> float:
        return sum(map(self.saving, groups))

    def subsets(self, routes: Iterable[int]) -> list[Routes]:
        """Every subset that saves something."""
        members = np.array(sorted(routes), dtype=np.intp)
        savings = savings_of_subsets(self.corridor, members, self.direct)
        found = {
            frozenset(members[(index >> np.arange(len(members))) & 1 == 1].tolist()): float(savings[index])
            for index in np.flatnonzero(savings)
        }
        self.saved |= found
        return list(found)

    def pack(
        self, sets: Sequence[Routes], most: int | None = None, seconds: float | None = None
    ) -> tuple[list[Routes], float]:
        """The disjoint sets that save the most, and a bound on their saving.

        With `most`, only that many are tried, those that the linear relaxation likes best, and the bound is theirs.
        """
        if not sets:
            return [], 0.0
        gains = np.array([self.saved[own] for own in sets])
        rows, columns = np.array([(route, column) for column, own in enumerate(sets) for route in own]).T
        matrix: Any = sparse.csc_array((np.ones(len(rows)), (rows, columns)))
        kept = np.arange(len(sets))
        if most and len(sets) > most:
            kept = np.argsort(-gains - linprog(-gains, matrix, np.ones(matrix.shape[0])).ineqlin.marginals @ matrix)[
                :most
            ]
        options = {"mip_rel_gap": 1e-9} | ({"node_limit": 200} if most else {})
        solved = milp(
            -gains[kept], integrality=[1], bounds=Bounds(0, 1), constraints=LinearConstraint(matrix[:, kept], ub=1),
            options=options | ({} if seconds is None else {"time_limit": seconds}),  # type: ignore[arg-type]
        )  # fmt: skip
        if solved.x is None:
            return [], float(self.direct.sum())
        return [sets[index] for index in kept[solved.x > 0.5]], -float(solved.mip_dual_bound)
