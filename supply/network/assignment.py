"""The user equilibrium of cars alone, as a problem."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from supply.common_parameters import TimeLimit
from supply.errors import ServiceError
from supply.markets import Market
from supply.network.convergence import MaxIterations, gap_violations
from supply.network.graph import TripTable, check_connected, trip_table
from supply.network.roads import Roads
from supply.parameters import Parameter, check_parameters, documented
from supply.protocol import Problem
from supply.results import Evaluation, Optimum, components
from supply.search.effort import Effort
from supply.welfare import Welfare

MAX_CELLS = 300_000_000  # origins times links; the solver keeps 12 bytes for each


@documented
@dataclass(frozen=True, eq=False)
class Assignment(Problem[ArrayLike]):
    """Route the trips so that nobody can gain by another path. The objective is Beckmann's, in minutes an hour.

    A design is the flow on each link, in cars an hour. Wardrop's user equilibrium minimises

        sum over links of the integral, from 0 to the flow, of (time + money / value of time)

    That objective is a device, and is nobody's cost. To compare two networks, use the evaluations' `welfare`, in which
    consumer surplus is minus the drivers' generalised cost in money, and tolls count again as the public's income.

    Raises:
        ServiceError: A field is out of its range, trips name an unknown node, or the network is too large.

    Example:
        >>> roads = Roads(["A", "A"], ["B", "B"], free_time_min=[10, 15], capacity_per_h=100, bpr_alpha=1, bpr_power=1)
        >>> equilibrium = Assignment(roads, {("A", "B"): 300}).optimize()
        >>> equilibrium.design.round().tolist()
        [200.0, 100.0]
    """

    roads: Annotated[Roads, Parameter("The road network.")]
    trips: Annotated[
        Mapping[Market, float],
        Parameter(
            "Trips by origin and destination node. Those within one zone load nothing.", "cars an hour", of_demand=True
        ),
    ]
    _: KW_ONLY
    time_value_per_h: Annotated[
        float,
        Parameter(
            "Value of time, which turns tolls and running costs into minutes.", "money an hour", above=0, of_demand=True
        ),
    ] = 60.0
    gap: Annotated[
        float,
        Parameter("The relative gap to reach: 1 less the cost on the shortest paths over that on those used.", above=0),
    ] = 1e-6
    max_iterations: MaxIterations = 500
    time_limit_s: TimeLimit = None

    def __post_init__(self) -> None:
        check_parameters(self)
        if len(np.unique(self._demand.origin)) * len(self.roads.table) > MAX_CELLS:
            raise ServiceError(f"Origins times links may be at most {MAX_CELLS:,}. Merge some zones.")

    @cached_property
    def _demand(self) -> TripTable:
        return trip_table(self.trips, self.roads.nodes())

    def evaluate(self, design: ArrayLike) -> Evaluation[ArrayLike]:
        """Cost given link flows, and measure how far they are from equilibrium.

        Args:
            design: Cars an hour on each link, in the order of `roads`. That they carry the trips is not checked.

        Returns:
            The evaluation, whose `costs` are the parts of Beckmann's objective in minutes an hour. Its tables are
            `roads`, `pairs` and `summary`, which has the gap from fresh shortest paths. If that is above `gap`,
            `converged` is false and `violations` says so.
        """
        from supply.network.shortest_paths import least_costs  # loads numba

        flow = np.asarray(design, dtype=float)
        demand, nodes = self._demand, self.roads.nodes()
        links = self.roads.link_functions(self.time_value_per_h)
        delay_min = links.free_min * links.alpha * (flow / links.capacity) ** links.power
        time_min = links.free_min + delay_min
        cost_min = time_min + links.money_min
        least_min = least_costs(self.roads.graph(nodes), cost_min, demand)
        total_min = float(flow @ cost_min)
        gap = 1 - float(demand.trips @ least_min) / total_min if total_min else 0.0

        names = np.array(list(nodes), dtype=object)
        ends = [names[demand.origin], names[demand.destination]]
        pairs = pd.MultiIndex.from_arrays(ends, names=["origin", "destination"])
        roads = {"flow_per_h": flow, "time_min": time_min, "volume_to_capacity": flow / links.capacity}
        tables = {
            "roads": pd.DataFrame(roads, self.roads.table.index),
            "pairs": pd.DataFrame({"travellers_per_h": demand.trips, "cost_min": least_min}, pairs),
            "summary": pd.DataFrame([{"gap": gap, "total_cost": total_min, "vehicle_hours": flow @ time_min / 60}]),
        }
        beckmann = {
            "free_flow": flow @ links.free_min,
            "congestion": flow @ (delay_min / (links.power + 1)),
            "money": flow @ links.money_min,
        }
        welfare = Welfare(
            consumer_surplus=-self.time_value_per_h / 60 * total_min,
            revenue=0.0,
            operator_cost=0.0,
            charges={"tolls": float(flow @ self.roads.table["fee"].to_numpy())},
        )
        return Evaluation(
            design=flow,
            costs=components(beckmann, "beckmann_per_h"),
            operator_cost_per_h=0.0,
            vehicles=0.0,
            tables=tables,
            violations=gap_violations(gap, self.gap),
            welfare=welfare,
            riders_per_h=0.0,
            travellers_per_h=float(demand.trips.sum()),
            converged=bool(gap <= self.gap),
        )

    def optimize(self, *, quick: bool = False) -> Optimum[ArrayLike]:
        """Find the equilibrium flows, by Dial's Algorithm B.

        Args:
            quick: Has no effect. For a quicker answer, raise `gap`.

        Returns:
            The flows, with a lower bound on Beckmann's objective, and the gap by iteration in the table `history`. If
            the iterations or the time ran out first, the evaluation's `converged` is false.

        Raises:
            ServiceError: No path joins a pair that has trips.
        """
        from supply.network.bushes import solve_user_equilibrium  # these load numba
        from supply.network.shortest_paths import least_costs

        effort = Effort(time_limit_s=self.time_limit_s)
        demand, nodes = self._demand, self.roads.nodes()
        graph = self.roads.graph(nodes)
        links = self.roads.link_functions(self.time_value_per_h)
        check_connected(least_costs(graph, links.free_min, demand), demand, nodes)
        equilibrium = solve_user_equilibrium(graph, links, demand, self.gap, self.max_iterations, effort)
        evaluation = self.evaluate(equilibrium.flow)
        bound = evaluation.objective - max(equilibrium.excess_cost, 0.0)
        history = pd.DataFrame({"gap": equilibrium.gaps}, pd.RangeIndex(len(equilibrium.gaps), name="round"))
        return Optimum(evaluation, bound, {"history": history})
