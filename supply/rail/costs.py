"""What a design of the rail line and its feeders costs, by station and by component."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from supply.errors import check_known
from supply.rail.model import RailLine
from supply.rail.parts import RailPlan
from supply.rail.station import FeederStation
from supply.results import Evaluation
from supply.transfers.hub import weighted
from supply.transfers.pulse import pair_index
from supply.welfare import fixed_demand_welfare

_LOAD_MARGIN = 1 + 1e-6  # a load breaks the capacity only if it passes it by this ratio


@dataclass(frozen=True, eq=False)
class _StationResult:
    """One station's part of an evaluation. As in the paper, transfers to a train count under the train."""

    costs: dict[str, float]
    transfers_to_train_cost: float
    routes: pd.DataFrame
    transfers: pd.DataFrame


def evaluate(line: RailLine, design: RailPlan) -> Evaluation[RailPlan]:
    """Cost a design, whether or not its vehicles hold their riders."""
    for name in design.routes:
        check_known(name, line.route_names, "a route of this line")
    stations = {station.name: _evaluate_station(station, design) for station in line.feeder_stations}
    headway = design.train_headway_min
    train_costs = {name: cost.at(headway) for name, cost in line.train_costs.items()}
    train_costs["transfer"] = sum(result.transfers_to_train_cost for result in stations.values())

    costs = {f"station {name}": result.costs for name, result in stations.items()} | {"train": train_costs}
    cost_by_part = pd.DataFrame.from_dict(costs, orient="index").rename_axis("part")
    buses = pd.concat([result.routes for result in stations.values()]).loc[line.route_names]
    train = pd.DataFrame(
        {
            "headway_min": headway,
            "vehicles": train_costs["operator"] / line.parameters.train.cost_per_h,
            "peak_load": line.link_loads.max() * headway / 60,
        },
        pd.Index(["train"], name="line"),
    )
    tables = {
        "routes": buses,
        "train": train,
        "cost_by_part": cost_by_part.add_suffix("_per_h"),
        "transfers": pd.concat([result.transfers for result in stations.values()]),
    }
    components = cost_by_part.sum().rename("cost_per_h").rename_axis("component")
    operator_cost = float(components["operator"])
    return Evaluation(
        design,
        components,
        operator_cost,
        float(buses["vehicles"].sum() + train["vehicles"].sum()),
        tables,
        tuple(_overloads(line, buses, train)),
        welfare=fixed_demand_welfare(float(components.sum()), operator_cost),
        riders_per_h=line.riders_per_h,
        travellers_per_h=line.riders_per_h,
    )


def _evaluate_station(station: FeederStation, design: RailPlan) -> _StationResult:
    parameters = station.parameters
    pulse = station.pulse(design)
    headway, slack = pulse.headway[: len(station)], pulse.slack[: len(station)]
    vehicles = (2 * station.run_min + slack) / headway + station.dwell_vehicles
    hours_aboard = station.running_hours + weighted(station.dwelling_hours, headway)

    feeder, receiver = np.nonzero(station.flows)
    riders = station.flows[feeder, receiver]
    times = station.transfer_times(pulse, feeder, receiver)
    transfer_costs = parameters.transfer_value_per_h / 60 * riders * times.total
    to_train = receiver >= len(station)
    costs = {
        "operator": parameters.bus.cost_per_h * vehicles.sum(),
        "origin_wait": parameters.wait_value_per_h / 60 * weighted(station.inbound, headway).sum() / 2,
        "ride": parameters.ride_value_per_h * hours_aboard.sum(),
        "transfer": transfer_costs[~to_train].sum(),
    }

    peak_load = weighted(station.peak_loads_per_h, headway) / 60
    routes = pulse.table(station.route_names).assign(vehicles=vehicles, peak_load=peak_load)
    train_met = "both" if station.is_end else str(design.directions.get(station.name))
    routes.insert(0, "station", station.name)
    routes.insert(2, "meets_train", np.where(routes["timed"], train_met, ""))
    transfers = pd.DataFrame(
        {
            "station": station.name,
            "riders_per_h": riders,
            "transfer_min": times.total,
            "missed_share": times.chance_missed,
        },
        pair_index(station.vehicle_names, feeder, receiver),
    )
    return _StationResult(costs, transfer_costs[to_train].sum(), routes, transfers)


def _overloads(line: RailLine, buses: pd.DataFrame, train: pd.DataFrame) -> Iterator[str]:
    """The vehicles that do not hold their riders, in words."""
    loads = [(f"Route {name!r}", load, line.parameters.bus.capacity) for name, load in buses["peak_load"].items()]
    loads.append(("The train", train["peak_load"].iloc[0], line.parameters.train.capacity))
    for subject, load, capacity in loads:
        if capacity and load > capacity * _LOAD_MARGIN:
            yield f"{subject} loads {load:.4g} riders on a vehicle that holds {capacity:g}."
