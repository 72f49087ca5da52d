"""What a design of the terminal costs, by component. The sum is that of `supply.transfers.hub`, plus riding."""

import numpy as np
import pandas as pd

from supply.results import Deferred, Evaluation, components
from supply.terminal.fleet import costed_vehicles, round_trips_min
from supply.terminal.limits import vehicle_loads, violations
from supply.terminal.model import Terminal
from supply.transfers.hub import weighted
from supply.transfers.pulse import pair_index
from supply.transfers.timetable import Timetable
from supply.welfare import fixed_demand_welfare


def evaluate(terminal: Terminal, design: Timetable) -> Evaluation[Timetable]:
    """Cost a design, whether or not it keeps the limits."""
    pulse = terminal.pulse(design)
    feeder, receiver = np.nonzero(terminal.flows)
    transferring = terminal.flows[feeder, receiver]
    times = pulse.transfer_times(terminal.arrivals, feeder, receiver, terminal.transfer_walk_min)
    vehicles = costed_vehicles(terminal, design, pulse)
    operator_costs = terminal.vehicle_cost_per_h * vehicles
    running_costs = terminal.vehicle_cost_per_h * round_trips_min(terminal, design) / pulse.headway

    parts = {
        "vehicles_running": running_costs.sum(),
        "vehicles_slack": (operator_costs - running_costs).sum(),
        "origin_wait": weighted(terminal.headway_cost, pulse.headway).sum(),
        "ride": terminal.ride_cost_per_h,
    }
    for name, minutes in times.parts.items():
        parts[f"transfer_{name}"] = terminal.transfer_value_per_h / 60 * transferring @ minutes
    parts["transfer_slack"] += terminal.slack_cost @ pulse.slack

    def tables() -> dict[str, pd.DataFrame]:
        routes = pulse.table(terminal.names).assign(
            vehicles=vehicles,
            riders_per_h=terminal.riders_per_h,
            peak_load=vehicle_loads(terminal, pulse),
            operator_cost_per_h=operator_costs,
        )
        transfers = pd.DataFrame(index=pair_index(terminal.names, feeder, receiver)).assign(
            riders_per_h=transferring, transfer_min=times.total, missed_share=times.chance_missed
        )
        return {"routes": routes, "transfers": transfers}

    operator_cost = float(operator_costs.sum())
    fleet = float(vehicles.sum().round() if terminal.whole_vehicles else vehicles.sum())
    riders = float(terminal.riders_per_h.sum())
    lengths_km = [route.length_km for route in terminal.routes]
    return Evaluation(
        design,
        components(parts),
        operator_cost,
        fleet,
        Deferred(tables),
        tuple(violations(terminal, pulse, fleet)),
        welfare=fixed_demand_welfare(float(sum(parts.values())), operator_cost),
        riders_per_h=riders,
        travellers_per_h=riders,
        bus_km_per_h=float(2 * np.array(lengths_km) @ (60 / pulse.headway)) if all(lengths_km) else None,
        fixed_cost=terminal.fixed_cost_per_h,
    )
