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
from supply.transfers.network import CycleRange
from supply.transfers.pulse import pair_index
from supply.transfers.timetable import slack_fault
from supply.welfare import fixed_demand_welfare

_LIMIT_MARGIN = 1 + 1e-6  # a design breaks a limit only if it passes it by this ratio

# The tables of a line with no feeders.
_NO_ROUTES = pd.DataFrame(
    index=pd.Index([], name="route", dtype=object),
    columns=["station", "timed", "meets_train", "headway_min", "slack_min", "vehicles", "peak_load"],
).astype({"timed": bool, "headway_min": float, "slack_min": float, "vehicles": float, "peak_load": float})
_NO_TRANSFERS = pd.DataFrame(
    index=pd.MultiIndex.from_arrays([[], []], names=["origin", "destination"]),
    columns=["station", "riders_per_h", "transfer_min", "missed_share"],
    dtype=float,
)


@dataclass(frozen=True, eq=False)
class _StationResult:
    """One station's part of an evaluation. As in the paper, transfers to a train count under the train."""

    costs: dict[str, float]
    transfers_to_train_cost: float
    routes: pd.DataFrame
    transfers: pd.DataFrame


def evaluate(line: RailLine, design: RailPlan, headway_range: CycleRange | None = None) -> Evaluation[RailPlan]:
    """Cost a design, whether or not it keeps the capacities, the list of headways and the train's range."""
    for name in design.routes:
        check_known(name, line.route_names, "a route of this line")
    is_today = design == line.today
    stations = {station.name: _evaluate_station(station, design, is_today) for station in line.feeder_stations}
    headway = design.train_headway_min
    trains = float(
        line.parameters.fleet(np.array(line.trains.round_trip / headway), np.array(line.trains.dwell_vehicles))
    )
    train_costs = {"operator": line.trains.vehicle_cost * trains}
    train_costs |= {name: cost.at(headway) for name, cost in line.train_rider_costs.items()}
    train_costs["transfer"] = sum(result.transfers_to_train_cost for result in stations.values())

    costs = {f"station {name}": result.costs for name, result in stations.items()} | {"train": train_costs}
    cost_by_part = pd.DataFrame.from_dict(costs, orient="index").rename_axis("part")
    buses = pd.concat([result.routes for result in stations.values()] or [_NO_ROUTES]).loc[line.route_names]
    train = pd.DataFrame(
        {
            "headway_min": headway,
            "vehicles": trains,
            "peak_load": line.link_loads.max() * headway / 60,
        },
        pd.Index(["train"], name="line"),
    )
    tables = {
        "routes": buses,
        "train": train,
        "cost_by_part": cost_by_part.add_suffix("_per_h"),
        "transfers": pd.concat([result.transfers for result in stations.values()] or [_NO_TRANSFERS]),
    }
    components = cost_by_part.sum().rename("cost_per_h").rename_axis("component")
    operator_cost = float(components["operator"])
    return Evaluation(
        design,
        components,
        operator_cost,
        float(buses["vehicles"].sum() + train["vehicles"].sum()),
        tables,
        (*_overloads(line, buses, train), *_schedule_faults(line, design, headway_range)),
        welfare=fixed_demand_welfare(float(components.sum()), operator_cost),
        riders_per_h=line.riders_per_h,
        travellers_per_h=line.riders_per_h,
        fixed_cost=line.running_cost_per_h,
        bus_km_per_h=float(
            sum(2 * route.length_km * 60 / design.routes[route.name].headway_min for route in line.routes)
        ),
    )


def _evaluate_station(station: FeederStation, design: RailPlan, is_today: bool) -> _StationResult:
    parameters = station.parameters
    pulse = station.pulse(design)
    headway, slack = pulse.headway[: len(station)], pulse.slack[: len(station)]
    round_trip = station.todays_round_trip_min if is_today else station.round_trip_min
    vehicles = parameters.fleet((round_trip + slack) / headway, station.dwell_vehicles)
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


def _schedule_faults(line: RailLine, design: RailPlan, headway_range: CycleRange | None) -> Iterator[str]:
    """Headways outside their limits, and slacks that do not fit their headways, in words."""
    headway = design.train_headway_min
    if headway_range and not headway_range.shortest / _LIMIT_MARGIN <= headway <= headway_range.longest * _LIMIT_MARGIN:
        yield f"Trains run every {headway:.4g} min, outside `min_headway_min` and `max_headway_min`."
    if not line.parameters.lists(headway):
        yield f"Trains run every {headway:.4g} min, which is not a listed headway."
    for route in line.routes:
        schedule = design.routes[route.name]
        if not line.parameters.lists(schedule.headway_min):
            yield f"Route {route.name!r} runs every {schedule.headway_min:.4g} min, which is not a listed headway."
        if fault := slack_fault(schedule.headway_min, schedule.slack_min, route.lateness.useful_slack):
            yield f"Route {route.name!r}: {fault}"


def _overloads(line: RailLine, buses: pd.DataFrame, train: pd.DataFrame) -> Iterator[str]:
    """The vehicles that do not hold their riders, in words."""
    loads = [(f"Route {name!r}", load, line.parameters.bus.capacity) for name, load in buses["peak_load"].items()]
    loads.append(("The train", train["peak_load"].iloc[0], line.parameters.train.capacity))
    for subject, load, capacity in loads:
        if capacity and load > capacity * _LIMIT_MARGIN:
            yield f"{subject} loads {load:.4g} riders on a vehicle that holds {capacity:g}."
