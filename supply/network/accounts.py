"""Bus revenue, transit riders and welfare at one equilibrium, with their gradients and the evaluation's tables."""

from functools import cached_property

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.network.convergence import gap_violations
from supply.network.equilibrium import Equilibrium
from supply.network.fleet_model import OBJECTIVES, FleetModel, Objective, welfare_components
from supply.network.flows import Flows
from supply.network.mode_choice import shares_and_logsums
from supply.network.modes import MODE_COUNT, MODES, TRANSIT_MODES
from supply.network.parts import Allocation
from supply.network.sensitivity import Outcome, Sensitivity
from supply.results import Evaluation, components
from supply.welfare import Welfare

_FLEET_TOLERANCE = 1e-9  # vehicles; for rounding in a sum of fractional ones


class Accounts:
    """What one allocation of vehicles yields at its equilibrium."""

    def __init__(self, model: FleetModel, equilibrium: Equilibrium) -> None:
        self.model = model
        self.equilibrium = equilibrium
        self.vehicles = equilibrium.state.vehicles
        self.flows = Flows(equilibrium)
        self._fares = np.array([line.fare for line in model.lines], float)
        self._bus_fares = np.where([line.mode == "bus" for line in model.lines], self._fares, 0.0)
        self._vehicle_costs = np.array([line.vehicle_cost_per_h for line in model.lines], float)
        self._tolls = model.roads.table["fee"].to_numpy()
        _, logsums = shares_and_logsums(model.network.logit, equilibrium.least_costs)
        self._total_logsum_min = float(model.network.demand.trips @ logsums)

    @cached_property
    def welfare(self) -> Welfare[float]:
        """The account. Consumer surplus is minus the logsum in money, so only its changes have a meaning."""
        return Welfare(
            consumer_surplus=-self.model.time_value_per_h / 60 * self._total_logsum_min,
            revenue=float(self._fares @ self.flows.boardings),
            operator_cost=float(self._vehicle_costs @ self.vehicles),
            charges={
                "tolls": float(self._tolls @ self.flows.cars),
                "parking_fees": float(self.model.network.connectors.fee @ self.flows.connector_flow),
            },
        )

    def components(self, objective: Objective) -> dict[str, float]:
        """The parts of an objective, by the hour."""
        if objective == "revenue":
            return {"bus_fares": float(self._bus_fares @ self.flows.boardings)}
        if objective == "riders":
            by_mode = self.equilibrium.travellers.sum(axis=0)
            return dict(zip(MODES[TRANSIT_MODES], by_mode[TRANSIT_MODES].tolist(), strict=True))
        return welfare_components(self.welfare)

    def value(self, objective: Objective) -> float:
        """An objective, by the hour."""
        if objective == "welfare":
            return self.welfare.total
        return sum(self.components(objective).values())

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self.equilibrium, self.flows)

    def gradient(self, objective: Objective) -> Floats:
        """The derivative of an objective by each line's vehicles."""
        fees = np.append(self._tolls, self.model.network.connectors.fee)
        per_traveller = np.zeros(MODE_COUNT)
        if objective == "welfare":
            benefits = Outcome(self._fares, fees, per_traveller, per_logsum_min=-self.model.time_value_per_h / 60)
            return self._sensitivity.gradient(benefits) - self._vehicle_costs
        per_boarding = np.zeros_like(self._fares)
        if objective == "revenue":
            per_boarding = self._bus_fares
        else:
            per_traveller[TRANSIT_MODES] = 1.0
        return self._sensitivity.gradient(Outcome(per_boarding, np.zeros_like(fees), per_traveller, per_logsum_min=0.0))

    def evaluation(self) -> Evaluation[Allocation]:
        model, gap = self.model, self.equilibrium.gap
        return Evaluation(
            design={line.name: count for line, count in zip(model.lines, self.vehicles.tolist(), strict=True)},
            costs=components(self.components(model.objective), f"{model.objective}_per_h"),
            operator_cost_per_h=self.welfare.operator_cost,
            vehicles=float(self.vehicles.sum()),
            tables=self._tables(),
            violations=(*gap_violations(gap, model.target_gap), *self._fleet_violations()),
            welfare=self.welfare,
            riders_per_h=self.value("riders"),
            travellers_per_h=float(model.network.demand.trips.sum()),
            converged=gap <= model.target_gap,
        )

    def _fleet_violations(self) -> list[str]:
        modes = np.array([line.mode for line in self.model.lines])
        violations = [
            f"The {mode} lines pass their fleet."
            for mode, fleet in self.model.fleets.items()
            if self.vehicles[modes == mode].sum() > fleet + _FLEET_TOLERANCE
        ]
        for line, count in zip(self.model.lines, self.vehicles, strict=True):
            most = line.max_vehicles or np.inf
            is_within = line.min_vehicles - _FLEET_TOLERANCE <= count <= most + _FLEET_TOLERANCE
            if line.mode in self.model.fleets and not is_within:  # the limits are on vehicles that are allocated
                violations.append(f"Line {line.name!r} has {count:g} vehicles, outside its limits.")
        return violations

    def _tables(self) -> dict[str, pd.DataFrame]:
        model, equilibrium, state = self.model, self.equilibrium, self.equilibrium.state
        line_names = pd.Index([line.name for line in model.lines], name="line")
        lines = {
            "mode": [line.mode for line in model.lines],
            "vehicles": self.vehicles,
            "frequency_per_h": state.frequency,
            "cycle_min": 60 * self.vehicles / state.frequency,
            "boardings_per_h": self.flows.boardings,
        }
        summary = {
            **{f"{objective}_per_h": self.value(objective) for objective in OBJECTIVES},
            "mean_logsum_min": self._total_logsum_min / model.network.demand.trips.sum(),
            "gap": equilibrium.gap,
        }
        modes = {"travellers_per_h": equilibrium.travellers.sum(axis=0)}
        marginal = {f"{objective}_per_h": self.gradient(objective) for objective in OBJECTIVES}
        roads = {
            "flow_per_h": self.flows.cars,
            "time_min": state.road_min,
            "volume_to_capacity": state.road_flow / model.network.link_functions.capacity,
        }
        return {
            "lines": pd.DataFrame(lines, line_names),
            "summary": pd.DataFrame([summary]),
            "welfare": components(self.components("welfare"), "welfare_per_h").to_frame(),
            "modes": pd.DataFrame(modes, pd.Index(MODES, name="mode")),
            "marginal": pd.DataFrame(marginal, line_names),
            "pairs": self._pair_table(),
            "roads": pd.DataFrame(roads, model.roads.table.index),
            "history": pd.DataFrame(equilibrium.gaps, pd.RangeIndex(1, len(equilibrium.gaps) + 1, name="round")),
        }

    def _pair_table(self) -> pd.DataFrame:
        """A row for each pair and each mode that has a path."""
        demand, least_costs = self.model.network.demand, self.equilibrium.least_costs
        pair, mode = np.nonzero(np.isfinite(least_costs))
        names = np.array(self.model.node_names, dtype=object)
        levels = [names[demand.origin[pair]], names[demand.destination[pair]], np.array(MODES, dtype=object)[mode]]
        columns = {"travellers_per_h": self.equilibrium.travellers[pair, mode], "cost_min": least_costs[pair, mode]}
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays(levels, names=["origin", "destination", "mode"]))
