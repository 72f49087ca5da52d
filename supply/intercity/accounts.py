"""What a design for a corridor costs, line by line and trip by trip. A trip is one route in one direction."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.intercity.corridor import DOWN, UP, CorridorModel
from supply.intercity.groups import GroupNetwork, lay_out_design
from supply.intercity.layout import NO_LINE
from supply.intercity.parts import Grouping
from supply.results import Evaluation
from supply.welfare import fixed_demand_welfare

_TICKS_PER_MIN = 1e6  # headways are rounded to whole ticks, so that they have a greatest common divisor
# A headway may sit exactly on a limit, whatever the rounding.
_CAPACITY_TOLERANCE = 1e-8
_HEADWAY_TOLERANCE_MIN = 1e-6


class _LineRow(NamedTuple):
    group: int
    line: str
    from_km: float
    to_km: float
    length_km: float
    headway_min: float
    vehicles: float
    peak_share: float  # the load factor on the busiest section
    operation_per_day: float
    fleet_per_day: float


class _TripRow(NamedTuple):
    origin: str
    destination: str
    route: str
    group: int
    riders_per_day: float
    headway_min: float  # of the first line
    transfer_min: float
    transfers: int
    stops: int
    load_factor: float  # the highest `peak_share` of its lines


def evaluate(model: CorridorModel, design: Grouping) -> Evaluation[Grouping]:
    """Cost a design by the day. Its groups are numbered from 1."""
    networks = lay_out_design(model, design)
    lines = line_table(model, networks)
    trips = trip_table(model, networks).drop(columns="load_factor")
    rider_costs = _rider_costs(model, trips)
    trips["riders_cost_per_day"] = rider_costs.sum(axis=1)
    operator_costs = lines.groupby("group")[["operation_per_day", "fleet_per_day"]].sum()
    operator_costs = operator_costs.set_axis(["operation", "fleet"], axis=1)
    group_costs = rider_costs.groupby(trips["group"]).sum().join(operator_costs).astype(float)

    groups = pd.DataFrame(map(_describe, networks), group_costs.index, ["network", "routes", "hubs_km", "headway_min"])
    groups["vehicles"] = lines.groupby("group")["vehicles"].sum()
    groups["cost_per_day"] = group_costs.sum(axis=1)
    costs = group_costs.sum().rename("cost_per_day").rename_axis("component")
    operator_cost_per_h = float(operator_costs.to_numpy().sum()) / model.service_day_h
    riders_per_h = float(trips["riders_per_day"].sum()) / model.service_day_h
    return Evaluation(
        design=tuple(network.group for network in networks),
        costs=costs,
        operator_cost_per_h=operator_cost_per_h,
        vehicles=float(lines["vehicles"].sum()),
        tables={
            "groups": groups,
            "lines": lines.set_index(["group", "line"]),
            "trips": trips.set_index(["origin", "destination"]),
            "cost_by_group": group_costs.add_suffix("_per_day"),
        },
        violations=tuple(_violations(model, design, lines)),
        welfare=fixed_demand_welfare(float(costs.sum()) / model.service_day_h, operator_cost_per_h),
        riders_per_h=riders_per_h,
        travellers_per_h=riders_per_h,
        bus_km_per_h=float((2 * lines["length_km"] * 60 / lines["headway_min"]).sum()),
    )


def line_table(model: CorridorModel, networks: Sequence[GroupNetwork]) -> pd.DataFrame:
    """Each line's buses and costs. Buses are fractional, and have no layover."""
    rows = []
    for number, network in enumerate(networks, start=1):
        layout = network.layout
        for line, span in enumerate(network.lines):
            freeway_km, local_km = layout.freeway_km[line], layout.local_km[line]
            headway_h = network.headways_min[line] / 60
            cycle_h = 2 * (freeway_km / model.freeway_speed_kmh + local_km / model.local_speed_kmh)
            buses = cycle_h / headway_h
            row = _LineRow(
                group=number,
                line=span.name,
                from_km=span.from_km,
                to_km=span.to_km,
                length_km=freeway_km + local_km,
                headway_min=60 * headway_h,
                vehicles=buses,
                peak_share=layout.peak_riders[line] * headway_h / model.arrays.capacity,
                operation_per_day=model.bus_cost_per_km * 2 * (freeway_km + local_km) * model.service_day_h / headway_h,
                fleet_per_day=model.bus_cost_per_day * buses,
            )
            rows.append(row)
    return pd.DataFrame(rows, columns=list(_LineRow._fields))


def trip_table(model: CorridorModel, networks: Sequence[GroupNetwork]) -> pd.DataFrame:
    """Each trip's riders, and what they meet on the way."""
    rows = []
    for number, network in enumerate(networks, start=1):
        load_factors = network.layout.peak_riders * np.array(network.headways_min) / 60 / model.arrays.capacity
        for route, legs, stops in zip(network.routes, network.layout.legs, network.layout.stops.tolist(), strict=True):
            low, high = (model.terminals[end].name for end in model.arrays.ends[route])
            headways_up = [network.headways_min[line] for line in legs if line != NO_LINE]
            for direction, origin, destination, headways in (
                (UP, low, high, headways_up),
                (DOWN, high, low, headways_up[::-1]),
            ):
                row = _TripRow(
                    origin=origin,
                    destination=destination,
                    route=model.routes[route].name,
                    group=number,
                    riders_per_day=model.arrays.riders[route, direction],
                    headway_min=headways[0],
                    transfer_min=sum((_transfer_wait_min(*change) for change in pairwise(headways)), 0.0),
                    transfers=len(headways) - 1,
                    stops=stops,
                    load_factor=load_factors[legs[legs != NO_LINE]].max(),
                )
                rows.append(row)
    return pd.DataFrame(rows, columns=list(_TripRow._fields))


def _transfer_wait_min(from_headway_min: float, to_headway_min: float) -> float:
    """The mean wait between two lines that meet whenever their headways allow."""
    common_ticks = math.gcd(round(_TICKS_PER_MIN * from_headway_min), round(_TICKS_PER_MIN * to_headway_min))
    return (to_headway_min - common_ticks / _TICKS_PER_MIN) / 2


def _rider_costs(model: CorridorModel, trips: pd.DataFrame) -> pd.DataFrame:
    """By trip and component, in money a day."""
    corridor = model.arrays
    per_rider = {
        "origin_wait": corridor.wait_value * (trips["headway_min"] / 2) / 60,
        "transfer_wait": corridor.transfer_value * trips["transfer_min"] / 60,
        "transfer_penalty": corridor.transfer_penalty * trips["transfers"],
        "stop_penalty": corridor.stop_penalty * trips["stops"],
    }
    return pd.DataFrame(per_rider, dtype=float).mul(trips["riders_per_day"], axis=0)


def _describe(network: GroupNetwork) -> tuple[str, str, str, float]:
    """A group's form, routes, hubs and shortest headway."""
    hubs = ", ".join(f"{hub:g}" for hub in network.group.hubs_km)
    return network.form, ", ".join(network.group.routes), hubs, min(network.headways_min)


def _violations(model: CorridorModel, design: Grouping, lines: pd.DataFrame) -> Iterator[str]:
    overloaded = lines["peak_share"] > 1 + _CAPACITY_TOLERANCE
    too_rare = lines["headway_min"] > 60 * model.arrays.max_headway_h + _HEADWAY_TOLERANCE_MIN
    for row in lines[overloaded | too_rare].itertuples():
        yield f"Line {row.line!r} of group {row.group} passes its capacity or the longest headway."
    held_direct = {route.name for route in model.routes if route.direct}
    for group in design:
        if len(group.routes) > 1 or group.hubs_km:
            yield from (
                f"Route {name!r} must run direct, but does not." for name in group.routes if name in held_direct
            )
    served = {name for group in design for name in group.routes}
    for route in model.routes_with_riders:
        if model.routes[route].name not in served:
            yield f"Route {model.routes[route].name!r} has riders but no service."
