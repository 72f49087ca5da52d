"""What a design of the rail line and its feeders costs."""

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import check_known
from supply.rail.parts import RailPlan
from supply.rail.problem import RailFeeder
from supply.rail.stops import TRAINS, Stop
from supply.results import Evaluation
from supply.transfers.hub import times
from supply.transfers.timetable import Pulse, pair_index

_PARTS = ["operator", "origin_wait", "ride", "transfer"]


def transfer_minutes(stop: Stop, pulse: Pulse, feeder: Ints, receiver: Ints) -> tuple[Floats, Floats]:
    """Of each transfer, as it is costed, and the chance of missing it."""
    parts, chance = pulse.transfers(stop.arrivals(), feeder, receiver, 0.0)
    if stop.line.accounting == "published":
        parts[1, receiver >= len(stop)] = 0.0
    return parts.sum(axis=0), chance


def evaluate(line: RailFeeder, design: RailPlan) -> Evaluation[RailPlan]:
    for name in design.routes:
        check_known(name, [route.name for route in line.routes], "a route of this line")
    headway = design.train_headway_min
    train = {name: float(terms @ [1, headway, 1 / headway]) for name, terms in line.train_costs.items()} | {
        "transfer": 0.0
    }
    parts, routes, transfers = {}, [], []
    for stop in line.stops:
        pulse, count = stop.pulse(design), len(stop)
        feeder, receiver = np.nonzero(stop.flows)
        minutes, chance = transfer_minutes(stop, pulse, feeder, receiver)
        riders, own = stop.flows[feeder, receiver], pulse.headway[:count]
        spent = line.transfer_value / 60 * riders * minutes
        vehicles = (2 * stop.run_min + pulse.slack[:count]) / own + stop.dwell_vehicles
        train["transfer"] += spent[receiver >= count].sum()
        parts[f"station {stop.station}"] = {
            "operator": line.bus_cost_per_h * vehicles.sum(),
            "origin_wait": line.wait_value_per_h / 60 * times(stop.inbound, own).sum() / 2,
            "ride": line.ride_value_per_h * (stop.ride_hours[0] + times(stop.ride_hours[1], own)).sum(),
            "transfer": spent[receiver < count].sum(),
        }
        meets = "both" if stop.directions == (0,) else str(design.directions.get(stop.station))
        table = pulse.table(stop.names).assign(vehicles=vehicles, peak_load=times(stop.peak_loads, own) / 60)
        table.insert(0, "station", stop.station)
        table.insert(2, "meets_train", np.where(table["timed"], meets, ""))
        routes.append(table)
        columns = {"station": stop.station, "riders_per_h": riders, "transfer_min": minutes, "missed_share": chance}
        transfers.append(pd.DataFrame(columns, pair_index([*stop.names, *TRAINS], feeder, receiver)))

    by_part = pd.DataFrame.from_dict(parts | {"train": train}, orient="index")[_PARTS].rename_axis("part")
    buses = pd.concat(routes).loc[[route.name for route in line.routes]]
    trains = pd.DataFrame(
        {
            "headway_min": headway,
            "vehicles": train["operator"] / line.train_cost_per_h,
            "peak_load": line.link_loads.max() * headway / 60,
        },
        pd.Index(["train"], name="line"),
    )
    violations = [
        f"{what.format(name)} loads {load:.4g} riders on a vehicle that holds {capacity:g}."
        for what, table, capacity in (("Route {!r}", buses, line.bus_capacity), ("The {}", trains, line.train_capacity))
        for name, load in table["peak_load"].items()
        if capacity and load > capacity * (1 + 1e-6)
    ]
    return Evaluation(
        design,
        by_part.sum().rename("cost_per_h").rename_axis("component"),
        float(by_part["operator"].sum()),
        float(buses["vehicles"].sum() + trains["vehicles"].sum()),
        {
            "routes": buses,
            "train": trains,
            "cost_by_part": by_part.add_suffix("_per_h"),
            "transfers": pd.concat(transfers),
        },
        tuple(violations),
    )
