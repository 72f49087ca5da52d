"""Between a design's groups, which name their routes and lines, and the numbered networks of the compiled code."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from supply.arrays import Floats, Ints
from supply.errors import InfeasibleError, ServiceError, check_known
from supply.intercity.corridor import NO_HUB, CorridorModel
from supply.intercity.headways import best_headways
from supply.intercity.layout import FIRST_SPOKE_SLOT, NO_LINE, TRUNK_SLOT, Layout, lay_out
from supply.intercity.networks import best_network
from supply.intercity.parts import TRUNK, Group, Grouping

HEADWAY_DECIMALS = 9  # of a minute; rounding to these undoes the error of working in hours


@dataclass(frozen=True)
class LineSpan:
    """A line's name, and where it starts and ends along the freeway."""

    name: str
    from_km: float
    to_km: float


@dataclass(frozen=True, eq=False)
class GroupNetwork:
    """One group, checked and laid out, with a headway for each line."""

    group: Group  # with its headways filled in
    routes: Ints
    layout: Layout
    lines: Sequence[LineSpan]
    headways_min: Sequence[float]  # by line

    @property
    def form(self) -> str:
        """The name of its form of network."""
        hub_count = len(self.group.hubs_km)
        if hub_count == 0:
            return "direct" if len(self.routes) == 1 else "feeder"
        if hub_count == 1:
            return "single-hub"
        return "mixed" if (self.layout.legs == NO_LINE).any() else "double-hub"


def lay_out_design(model: CorridorModel, design: Grouping) -> list[GroupNetwork]:
    """The network of each group of a design, in which no route may stand twice."""
    networks = [lay_out_group(model, group) for group in design]
    for name, count in Counter(name for group in design for name in group.routes).items():
        if count > 1:
            raise ServiceError(f"Route {name!r} stands in the design twice. Put it in one group.")
    return networks


def lay_out_group(model: CorridorModel, group: Group) -> GroupNetwork:
    """Check a group against the corridor, and find its best headways if it gives none."""
    subject = f"The group of {', '.join(map(repr, group.routes))}"
    route_names = [route.name for route in model.routes]
    for name in group.routes:
        check_known(name, route_names, "a route")
    if not group.routes or len(group.hubs_km) > 2 or not set(group.hubs_km) <= set(model.hubs_km):
        raise ServiceError(f"{subject} needs a route, and at most two hubs, from among `hubs_km`.")

    routes = np.array([route_names.index(name) for name in group.routes])
    hubs_km = tuple(sorted(group.hubs_km))
    hubs = [model.hubs_km.index(hub) for hub in hubs_km] or [NO_HUB]
    layout = lay_out(model.arrays, routes, hubs[0], hubs[-1])
    if not len(layout.slots):
        raise ServiceError(
            f"{subject} forms no network. Its routes must overlap or cross its hubs, with at most "
            f"{model.arrays.max_transfers} transfers. Split it."
        )
    lines = [_line_span(model, routes, hubs_km, slot) for slot in layout.slots.tolist()]
    line_names = list(dict.fromkeys(line.name for line in lines))

    headways = group.headways_min
    if headways is None:
        cost, headways_h = best_headways(model.arrays, routes, layout, np.inf)
        if math.isinf(cost):
            raise InfeasibleError(f"{subject} has more riders than any headway on the grid can carry. Split it.")
        minutes = (60 * headways_h).round(HEADWAY_DECIMALS).tolist()
        headways = {line.name: headway for line, headway in zip(lines, minutes, strict=True)}
    if len(line_names) < len(lines) or not _covers(headways, line_names):
        raise ServiceError(
            f"{subject} needs a headway above 0 for each of its lines, {line_names}, and no terminal named {TRUNK!r}."
        )
    in_order = {name: headways[name] for name in line_names}
    return GroupNetwork(Group(tuple(group.routes), hubs_km, in_order), routes, layout, lines, list(in_order.values()))


def _covers(headways_min: Mapping[str, float], line_names: Sequence[str]) -> bool:
    return set(headways_min) == set(line_names) and all(0 < headway < np.inf for headway in headways_min.values())


def _line_span(model: CorridorModel, routes: Ints, hubs_km: Sequence[float], slot: int) -> LineSpan:
    if slot == TRUNK_SLOT:
        served_km = hubs_km or model.arrays.position_km[model.arrays.ends[routes]].ravel().tolist()
        return LineSpan(TRUNK, min(served_km), max(served_km))
    hub, terminal = divmod(slot - FIRST_SPOKE_SLOT, len(model.terminals))
    town = model.terminals[terminal]
    if not hubs_km:
        return LineSpan(town.name, town.position_km, town.position_km)  # a branch uses only local roads
    return LineSpan(f"{town.name}@{hubs_km[hub]:g}", town.position_km, hubs_km[hub])


def best_group(model: CorridorModel, routes: Sequence[int]) -> Group:
    """These routes in their best form of network, at its best headways."""
    _, low_hub, high_hub = best_network(model.arrays, np.array(routes), np.inf)
    hubs_km = [model.hubs_km[hub] for hub in sorted({low_hub, high_hub} - {NO_HUB})]
    return lay_out_group(model, Group([model.routes[route].name for route in routes], hubs_km)).group


def best_design(model: CorridorModel, shared: Sequence[frozenset[int]]) -> Grouping:
    """The design in which these sets of routes have their best networks, and other routes with riders are direct."""
    direct = [frozenset([route]) for route in set(model.routes_with_riders).difference(*shared)]
    return [best_group(model, sorted(routes)) for routes in sorted([*shared, *direct], key=design_order)]


def design_order(routes: frozenset[int]) -> tuple[bool, int]:
    """The key that sorts a design's groups: shared networks before direct routes, each by their first route."""
    return len(routes) == 1, min(routes)


def direct_costs(model: CorridorModel) -> Floats:
    """What each route costs a day if it runs direct at its best headway; 0 for a route with no riders."""
    corridor = model.arrays
    costs = np.zeros(len(model.routes))
    for route in model.routes_with_riders:
        costs[route], _, _ = best_network(corridor, np.array([route]), np.inf)
        if math.isinf(costs[route]):
            if corridor.step_h <= corridor.max_headway_h:
                carried = f"at most {corridor.capacity / corridor.step_h:,.0f} a day"
            else:
                carried = "none, as the step passes the longest headway"
            raise InfeasibleError(
                f"Route {model.routes[route].name!r} has {corridor.riders[route].max():,.0f} riders one way, but a bus "
                f"at every step carries {carried}. Lower `headway_step_min`, or raise `bus_capacity`."
            )
    return costs
