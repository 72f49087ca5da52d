"""The sets of routes that a search has met, and the best choice among them, by set packing.

A route that is in no set runs direct. So with s the saving of a set's best network on direct service, the best design
from given sets solves the integer programme

    max sum of s_S x_S    subject to    sum of x_S over the sets that hold r <= 1 for each route r,    x_S in {0, 1}
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from supply.arrays import Floats, Ints
from supply.intercity.corridor import Corridor
from supply.intercity.networks import best_network, savings_of_subsets

RouteSet = frozenset[int]

_EXACT_GAP = 1e-9  # the solver's relative gap; its default would accept a design that is not the best
_SHORTLIST_NODES = 200  # of branch and bound; a shortlist proves nothing, so its solution need not be exact


@dataclass(frozen=True)
class Packing:
    groups: list[RouteSet]  # disjoint
    most_saving: float  # no choice among the sets that were tried saves more


class Pool:
    """Works out what sets of routes save, and remembers them.

    Args:
        corridor: The corridor.
        direct_costs: By route, its cost a day if it runs direct.
        free_routes: The routes that may share buses, in order.

    Attributes:
        savings: The saving of each set of two or more routes that has been met.
    """

    def __init__(self, corridor: Corridor, direct_costs: Floats, free_routes: Ints) -> None:
        self.corridor = corridor
        self.direct_costs = direct_costs
        self.free_routes = free_routes
        self.savings: dict[RouteSet, float] = {}

    def direct_cost(self, routes: RouteSet) -> float:
        return self.direct_costs[list(routes)].sum()

    def saving(self, routes: RouteSet) -> float:
        """What the routes' best network saves a day; 0 if they are better left direct."""
        if len(routes) < 2:
            return 0.0
        if routes not in self.savings:
            members = np.array(sorted(routes))
            all_direct = float(self.direct_costs[members].sum())
            cost, _, _ = best_network(self.corridor, members, all_direct)
            self.savings[routes] = max(all_direct - cost, 0.0)
        return self.savings[routes]

    def total_saving(self, groups: Iterable[RouteSet]) -> float:
        return sum(map(self.saving, groups))

    def saving_subsets(self, routes: Iterable[int]) -> list[RouteSet]:
        """Every subset of these routes that saves something."""
        members = np.array(sorted(routes), dtype=np.intp)
        savings = savings_of_subsets(self.corridor, members, self.direct_costs)
        bits = np.arange(len(members))
        found = {
            frozenset(members[(subset >> bits) & 1 == 1].tolist()): float(savings[subset])
            for subset in np.flatnonzero(savings)
        }
        self.savings |= found
        return list(found)

    def pack(
        self, sets: Sequence[RouteSet], *, shortlist: int | None = None, time_limit_s: float | None = None
    ) -> Packing:
        """The disjoint sets that save the most, from among these of the pool.

        With `shortlist`, only that many are tried: those with the best reduced costs in the linear relaxation.
        """
        if not sets:
            return Packing([], 0.0)
        savings = np.array([self.savings[routes] for routes in sets])
        rows, columns = np.array([(route, column) for column, routes in enumerate(sets) for route in routes]).T
        incidence: Any = sparse.csc_array((np.ones(len(rows)), (rows, columns)))
        tried = np.arange(len(sets))
        options: Any = {"mip_rel_gap": _EXACT_GAP}
        if time_limit_s is not None:
            options["time_limit"] = time_limit_s
        if shortlist:
            options["node_limit"] = _SHORTLIST_NODES
            if len(sets) > shortlist:
                duals = linprog(-savings, incidence, np.ones(incidence.shape[0])).ineqlin.marginals
                tried = np.argsort(-savings - duals @ incidence)[:shortlist]
        disjoint = LinearConstraint(incidence[:, tried], ub=1)
        solution = milp(-savings[tried], integrality=[1], bounds=Bounds(0, 1), constraints=disjoint, options=options)
        if solution.x is None:  # the time ran out
            return Packing([], float(self.direct_costs.sum()))
        chosen = tried[solution.x.round() == 1]
        return Packing([sets[column] for column in chosen], -float(solution.mip_dual_bound))
