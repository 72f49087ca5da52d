"""The user equilibrium of cars alone."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from supply.errors import ServiceError, check_numbers, check_types
from supply.network.roads import Roads, check_joined, missed, pairs_of
from supply.protocol import Market
from supply.results import Evaluation, Optimum, components
from supply.search.effort import Effort

MAX_CELLS = 300_000_000  # origins times links, at 12 bytes each


@dataclass(frozen=True, eq=False)
class Assignment:
    """Route the trips so that nobody can gain by another path. The objective is Beckmann's, in minutes an hour.

    Attributes:
        time_value_per_h: Turns the roads' money into minutes.
        gap: The relative gap to reach: 1 less the cost on the shortest paths over the cost on those used.
    """

    roads: Roads
    trips: Mapping[Market, float]
    _: KW_ONLY
    time_value_per_h: float = 60.0
    gap: float = 1e-6
    max_iterations: int = 500
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        check_types(self)
        check_numbers(self, "", positive=["time_value_per_h", "gap", "max_iterations", "time_limit_s"])
        self.__dict__["_pairs"] = ends, _ = pairs_of(self.trips, self.roads.nodes())
        if len(np.unique(ends[:, 0])) * len(self.roads.table) > MAX_CELLS:
            raise ServiceError(f"Origins times links may be at most {MAX_CELLS:,}. Merge some zones.")

    def evaluate(self, design: ArrayLike) -> Evaluation[ArrayLike]:
        """Of a flow for each link. The table `summary` has the gap, from fresh shortest paths."""
        from supply.network.shortest import least_costs

        flow, (ends, trips), nodes = np.asarray(design, dtype=float), self.__dict__["_pairs"], self.roads.nodes()
        free, capacity, alpha, power, money = self.roads.delays(self.time_value_per_h)
        delay = free * alpha * (flow / capacity) ** power
        least = least_costs(self.roads.graph(nodes), free + delay + money, ends)
        links = pd.DataFrame(
            {"flow_per_h": flow, "time_min": free + delay, "volume_to_capacity": flow / capacity},
            self.roads.table.index,
        )
        total, names = float(flow @ (free + delay + money)), np.array(list(nodes), dtype=object)
        pairs = pd.DataFrame(
            {"travellers_per_h": trips, "cost_min": least},
            pd.MultiIndex.from_arrays(list(names[ends.T]), names=["origin", "destination"]),
        )
        summary = {
            "gap": 1 - trips @ least / total if total else 0.0,
            "total_cost": total,
            "vehicle_hours": flow @ (free + delay) / 60,
        }
        parts = {"free_flow": flow @ free, "congestion": flow @ (delay / (power + 1)), "money": flow @ money}
        return Evaluation(
            flow, components(parts, "beckmann_per_h"), 0.0, 0.0,
            {"roads": links, "pairs": pairs, "summary": pd.DataFrame([summary])},
            missed(summary["gap"], self.gap),
        )  # fmt: skip

    def optimize(self, *, quick: bool = False) -> Optimum[ArrayLike]:
        """If the gap is not reached, the evaluation's `violations` say so."""
        from supply.network import bushes
        from supply.network.shortest import least_costs

        nodes = self.roads.nodes()
        (ends, trips) = self.__dict__["_pairs"]
        effort = Effort(time_limit_s=self.time_limit_s)
        graph = self.roads.graph(nodes)
        delays = self.roads.delays(self.time_value_per_h)
        origins = np.unique(ends[:, 0])
        check_joined(least_costs(graph, delays.free, ends), ends, nodes)
        shape, loads = (len(origins), len(graph.tail)), bushes.Loads(*np.zeros((3, len(graph.tail))))
        own = bushes.Bushes(origins, np.zeros(shape, np.int32), 0 * origins, np.zeros(shape), np.zeros(len(origins)))
        bushes.reload(delays, loads, np.zeros(shape[1]))
        bushes.plant(graph, delays, loads, own, ends, trips)
        history = []
        while True:
            bushes.reload(delays, loads, own.flows.sum(axis=0))
            total = float(loads.flow @ loads.cost)
            excess = total - trips @ least_costs(graph, loads.cost, ends)
            history.append(excess / total if total else 0.0)
            if history[-1] <= 0.99 * self.gap or len(history) > self.max_iterations or effort.out_of_time:
                break
            bushes.improve(graph, delays, loads, own, 3 if history[-1] > 1e-3 else 15, excess / trips.sum())
        result = self.evaluate(loads.flow)
        rounds = pd.DataFrame({"gap": history}, pd.RangeIndex(len(history), name="round"))
        return Optimum(result, result.objective - max(excess, 0.0), {"history": rounds})
