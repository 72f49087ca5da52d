"""What a design for a corridor costs, line by line and trip by trip."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import InfeasibleError, ServiceError, check_known
from supply.intercity.networks import NO_HUB, Layout, best_headways, best_network, lay_out
from supply.intercity.parts import Group
from supply.intercity.problem import Grouping, Intercity
from supply.results import Evaluation

_LINES = [
    "group",
    "line",
    "from_km",
    "to_km",
    "length_km",
    "headway_min",
    "vehicles",
    "peak_share",
    "operation_per_day",
    "fleet_per_day",
]
_TRIPS = [
    "origin",
    "destination",
    "route",
    "group",
    "riders_per_day",
    "headway_min",
    "transfer_min",
    "transfers",
    "stops",
]


def direct_costs(problem: Intercity) -> Floats:
    costs, c = np.zeros(len(problem.routes)), problem.corridor
    for index in problem.in_use:
        costs[index] = best_network(c, np.array([index]), np.inf)[0]
        if math.isinf(costs[index]):
            most = (
                f"at most {c.seats / c.step:,.0f} a day"
                if c.step <= c.longest
                else "none, as the step passes the longest headway"
            )
            raise InfeasibleError(
                f"Route {problem.routes[index].name!r} has {c.riders[index].max():,.0f} riders one way, but a bus at "
                f"every step carries {most}. Lower `headway_step_min`, or raise `bus_capacity`."
            )
    return costs


def best_group(problem: Intercity, members: Sequence[int]) -> Group:
    """The best network for these routes."""
    _, near, far = best_network(problem.corridor, np.array(members), np.inf)
    hubs = [problem.hubs_km[hub] for hub in sorted({near, far} - {NO_HUB})]
    return _Network(problem, Group([problem.routes[index].name for index in members], hubs)).group


class _Network:
    """One group, laid out, with its headways filled in."""

    def __init__(self, problem: Intercity, group: Group) -> None:
        self.problem, c = problem, problem.corridor
        names, who = [route.name for route in problem.routes], f"The group of {', '.join(map(repr, group.routes))}"
        for name in group.routes:
            check_known(name, names, "a route")
        if not group.routes or len(group.hubs_km) > 2 or not set(group.hubs_km) <= set(problem.hubs_km):
            raise ServiceError(f"{who} needs a route, and at most two hubs, from among `hubs_km`.")
        self.members: Ints = np.array([names.index(name) for name in group.routes])
        hubs = sorted(map(problem.hubs_km.index, group.hubs_km)) or [NO_HUB]
        self.layout: Layout = lay_out(c, self.members, hubs[0], hubs[-1])
        if not len(self.layout.slots):
            raise ServiceError(
                f"{who} forms no network. Its routes must overlap or cross its hubs, with at most "
                f"{problem.max_transfers} transfers. Split it."
            )
        self.lines = dict(self._line(slot, sorted(group.hubs_km)) for slot in self.layout.slots.tolist())
        headways = group.headways_min
        if headways is None:
            cost, hours = best_headways(c, self.members, self.layout, np.inf)
            if math.isinf(cost):
                raise InfeasibleError(f"{who} has more riders than any headway on the grid can carry. Split it.")
            headways = dict(zip(self.lines, (60 * hours).round(9).tolist(), strict=True))
        if (
            len(self.lines) < len(self.layout.slots)
            or set(headways) != set(self.lines)
            or not all(0 < h < np.inf for h in headways.values())
        ):
            raise ServiceError(
                f"{who} needs a headway above 0 for each of its lines, {list(self.lines)}, and no terminal named "
                "'trunk'."
            )
        self.group = Group(
            tuple(group.routes), tuple(sorted(group.hubs_km)), {name: headways[name] for name in self.lines}
        )
        self.minutes = [headways[name] for name in self.lines]

    def _line(self, slot: int, hubs: list[float]) -> tuple[str, tuple[float, float]]:
        """Its name, and where it starts and ends."""
        c, towns = self.problem.corridor, self.problem.terminals
        if slot == 0:
            served = hubs or c.position[c.ends[self.members]].ravel().tolist()
            return "trunk", (min(served), max(served))
        second, index = divmod(slot - 1, len(towns))
        town = towns[index]
        return (
            (f"{town.name}@{hubs[second]:g}", (town.position_km, hubs[second]))
            if hubs
            else (town.name, (town.position_km,) * 2)
        )

    @property
    def kind(self) -> str:
        if not self.group.hubs_km:
            return "direct" if len(self.members) == 1 else "feeder"
        return (
            "single-hub" if len(self.group.hubs_km) == 1 else "double-hub" if self.layout.paths.min() >= 0 else "mixed"
        )

    @property
    def summary(self) -> list[Any]:
        hubs = ", ".join(f"{hub:g}" for hub in self.group.hubs_km)
        return [self.kind, ", ".join(self.group.routes), hubs, min(self.minutes)]

    def line_rows(self, number: int) -> list[list[Any]]:
        problem, layout, rows = self.problem, self.layout, []
        for line, (name, span) in enumerate(self.lines.items()):
            freeway, local, hours = layout.freeway[line], layout.local[line], self.minutes[line] / 60
            buses = 2 * (freeway / problem.freeway_speed_kmh + local / problem.local_speed_kmh) / hours
            operation = problem.bus_cost_per_km * 2 * (freeway + local) * problem.service_day_h / hours
            full = layout.peak[line] * hours / problem.corridor.seats
            rows.append(
                [
                    number,
                    name,
                    *span,
                    freeway + local,
                    60 * hours,
                    buses,
                    full,
                    operation,
                    problem.bus_cost_per_day * buses,
                ]
            )
        return rows

    def trip_rows(self, number: int) -> list[list[Any]]:
        c, places, rows = self.problem.corridor, self.problem.places, []
        for member, path, stops in zip(self.members, self.layout.paths, self.layout.stops.tolist(), strict=True):
            for way, order in enumerate((1, -1)):
                ridden = [self.minutes[line] for line in path[path >= 0][::order]]
                waited = (
                    sum(then - math.gcd(round(1e6 * now), round(1e6 * then)) / 1e6 for now, then in pairwise(ridden))
                    / 2
                )
                ends = [places[end] for end in c.ends[member][::order]]
                rows.append(
                    [
                        *ends,
                        self.problem.routes[member].name,
                        number,
                        c.riders[member, way],
                        ridden[0],
                        waited,
                        len(ridden) - 1,
                        stops,
                    ]
                )
        return rows


def evaluate(problem: Intercity, design: Grouping) -> Evaluation[Grouping]:
    networks, c = [_Network(problem, group) for group in design], problem.corridor
    listed = Counter(name for group in design for name in group.routes)
    if twice := [name for name, count in listed.items() if count > 1]:
        raise ServiceError(f"Route {twice[0]!r} stands in the design twice. Put it in one group.")
    lines = pd.DataFrame([row for n, own in enumerate(networks, 1) for row in own.line_rows(n)], columns=_LINES)
    trips = pd.DataFrame([row for n, own in enumerate(networks, 1) for row in own.trip_rows(n)], columns=_TRIPS)
    each = {
        "origin_wait": c.wait * trips["headway_min"] / 120,
        "transfer_wait": c.transfer_wait * trips["transfer_min"] / 60,
        "transfer_penalty": c.transfer_penalty * trips["transfers"],
        "stop_penalty": c.stop_penalty * trips["stops"],
    }
    by_trip = pd.DataFrame(each, dtype=float).mul(trips["riders_per_day"], axis=0)
    trips["riders_cost_per_day"] = by_trip.sum(axis=1)
    running = (
        lines.groupby("group")[["operation_per_day", "fleet_per_day"]].sum().set_axis(["operation", "fleet"], axis=1)
    )
    by_group = by_trip.groupby(trips["group"]).sum().join(running).astype(float)
    groups = pd.DataFrame(
        [own.summary for own in networks], by_group.index, ["network", "routes", "hubs_km", "headway_min"],
    ).assign(vehicles=lines.groupby("group")["vehicles"].sum(), cost_per_day=by_group.sum(axis=1))  # fmt: skip
    broken = lines[(lines["peak_share"] > 1 + 1e-8) | (lines["headway_min"] > 60 * c.longest + 1e-6)]
    violations = [
        f"Line {row.line!r} of group {row.group} passes its capacity or the longest headway."
        for row in broken.itertuples()
    ]
    violations += [
        f"Route {name!r} has riders but no service."
        for name in (problem.routes[i].name for i in problem.in_use)
        if name not in listed
    ]
    tables = {
        "groups": groups,
        "lines": lines.set_index(_LINES[:2]),
        "trips": trips.set_index(_TRIPS[:2]),
        "cost_by_group": by_group.add_suffix("_per_day"),
    }
    return Evaluation(
        tuple(own.group for own in networks), by_group.sum().rename("cost_per_day").rename_axis("component"),
        float(running.to_numpy().sum()) / problem.service_day_h, float(lines["vehicles"].sum()), tables,
        tuple(violations),
    )  # fmt: skip
