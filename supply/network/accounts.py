"""Revenue, riders and welfare at one equilibrium, and its tables."""

from typing import get_args

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.network.equilibrium import Solution
from supply.network.problem import Aim, Allocation, FleetAllocation
from supply.network.roads import missed
from supply.network.sensitivity import Flows
from supply.network.state import split_all
from supply.network.transit import MODES
from supply.results import Evaluation, components


class Accounts:
    """Travellers' surplus has no natural zero, so only changes in welfare have a meaning."""

    def __init__(self, problem: FleetAllocation, solution: Solution) -> None:
        self.problem, self.solution, self.flows, net = problem, solution, Flows(solution), solution.net
        figures = [(line.fare, line.mode == "bus", line.vehicle_cost_per_h) for line in problem.lines]
        self.fares, self.is_bus, self.hourly = np.array(figures, dtype=float).T
        self.fees = np.append(problem.roads.table["fee"], net.connectors.fee)
        self.logsum = float(net.trips @ split_all(net.scales, net.constants, solution.least)[1])

    def parts(self, aim: Aim) -> dict[str, float]:
        flows, roads = self.flows, len(self.flows.cars)
        if aim == "revenue":
            return {"bus_fares": float(self.fares * self.is_bus @ flows.boardings)}
        if aim == "riders":
            return dict(zip(MODES[1:], self.solution.travellers.sum(axis=0)[1:].tolist(), strict=True))
        return {
            "travellers_surplus": -self.problem.time_value_per_h / 60 * self.logsum,
            "fares": float(self.fares @ flows.boardings),
            "tolls": float(self.fees[:roads] @ flows.cars),
            "parking_fees": float(self.fees[roads:] @ flows.walkers),
            "operator": 0.0 - float(self.hourly @ self.solution.state.vehicles),
        }

    def value(self, aim: Aim) -> float:
        return sum(self.parts(aim).values())

    def slopes(self, aim: Aim) -> Floats:
        """By each line's vehicles."""
        if aim == "welfare":
            return (
                self.flows.slopes(self.fares, self.fees, np.zeros(5), -self.problem.time_value_per_h / 60) - self.hourly
            )
        return self.flows.slopes(
            self.fares * self.is_bus * (aim == "revenue"),
            0 * self.fees,
            1.0 * (np.arange(5) > 0) * (aim == "riders"),
            0.0,
        )

    def evaluation(self) -> Evaluation[Allocation]:
        problem, solution, state, net = self.problem, self.solution, self.solution.state, self.solution.net
        names, travellers = pd.Index(problem.names, name="line"), solution.travellers
        lines = {
            "mode": [line.mode for line in problem.lines],
            "vehicles": state.vehicles,
            "frequency_per_h": state.frequency,
        }
        lines |= {"cycle_min": 60 * state.vehicles / state.frequency, "boardings_per_h": self.flows.boardings}
        roads = {
            "flow_per_h": self.flows.cars,
            "time_min": state.road_time,
            "volume_to_capacity": state.road_flow / net.delays.capacity,
        }
        pair, mode = np.nonzero(np.isfinite(solution.least))
        ends = np.array(list(problem.nodes), dtype=object)[net.ends[pair].T]
        index = pd.MultiIndex.from_arrays(
            [*ends, np.array(MODES, dtype=object)[mode]], names=["origin", "destination", "mode"]
        )
        summary = {f"{aim}_per_h": self.value(aim) for aim in get_args(Aim)} | {
            "mean_logsum_min": self.logsum / net.trips.sum()
        }
        tables = {
            "lines": pd.DataFrame(lines, names),
            "summary": pd.DataFrame([summary | {"gap": solution.gap}]),
            "welfare": pd.Series(self.parts("welfare")).rename_axis("component").to_frame("welfare_per_h"),
            "modes": pd.DataFrame({"travellers_per_h": travellers.sum(axis=0)}, pd.Index(MODES, name="mode")),
            "marginal": pd.DataFrame({f"{aim}_per_h": self.slopes(aim) for aim in get_args(Aim)}, names),
            "pairs": pd.DataFrame(
                {"travellers_per_h": travellers[pair, mode], "cost_min": solution.least[pair, mode]}, index
            ),
            "roads": pd.DataFrame(roads, problem.roads.table.index),
            "history": pd.DataFrame(
                solution.gaps, pd.RangeIndex(1, len(solution.gaps) + 1, name="round"), ["route", "mode", "service"]
            ),
        }
        violations = list(missed(solution.gap, problem.gap))
        used = tables["lines"].groupby("mode")["vehicles"].sum()
        violations += [
            f"The {mode} lines pass their fleet."
            for mode, fleet in problem.fleets.items()
            if used.get(mode, 0) > fleet + 1e-9
        ]
        return Evaluation(
            dict(zip(problem.names, state.vehicles.tolist(), strict=True)),
            components(self.parts(problem.objective), f"{problem.objective}_per_h"),
            float(self.hourly @ state.vehicles), float(state.vehicles.sum()), tables, tuple(violations),
        )  # fmt: skip
