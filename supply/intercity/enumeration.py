"""The designs that may be chosen: a check of one, and a list of all.

A group's base headway is a multiple of the step. It is the trunk's, or else the shortest, and each other line's headway
is a multiple of it.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, islice, product

from supply.errors import ServiceError
from supply.intercity.corridor import TOLERANCE, CorridorModel
from supply.intercity.groups import HEADWAY_DECIMALS, design_order, lay_out_design, lay_out_group
from supply.intercity.parts import TRUNK, Group, Grouping

_MAX_FREE_ROUTES = 7  # these have 877 partitions, and one more has 4,140


def admitted(model: CorridorModel, design: Grouping, *, regroup: bool) -> Grouping | None:
    """The design, if it serves every route that has riders and keeps every limit but capacity.

    Without `regroup`, its groups must be today's.
    """
    try:
        networks = lay_out_design(model, design)
    except ServiceError:  # it names other routes or hubs, or forms no network
        return None
    with_riders = frozenset(model.routes_with_riders)
    parts = [frozenset(network.routes.tolist()) for network in networks]
    if with_riders.difference(*parts):
        return None
    if regroup:
        if any(len(part) > 1 and model.routes[route].direct for part in parts for route in part):
            return None
    elif {part & with_riders for part in parts if part & with_riders} != set(_todays_partition(model)):
        return None
    groups = tuple(network.group for network in networks)
    return groups if all(_is_on_grid(model, group) for group in groups) else None


def all_designs(model: CorridorModel, most: int, *, regroup: bool) -> list[Grouping] | None:
    """Every design that serves all the routes that have riders; None if they pass `most`."""
    if not regroup:
        partitions = [_todays_partition(model)]
    elif len(model.free_routes) > _MAX_FREE_ROUTES:
        return None
    else:
        direct = [frozenset([route]) for route in model.routes_with_riders if model.routes[route].direct]
        partitions = [[*shared, *direct] for shared in _partitions(model.free_routes)]

    @cache
    def menu(routes: frozenset[int]) -> list[Group]:
        return list(islice(_groups(model, sorted(routes)), most + 1))

    designs: list[Grouping] = []
    for partition in partitions:
        menus = [menu(routes) for routes in sorted(partition, key=design_order)]
        if len(designs) + math.prod(map(len, menus)) > most:
            return None
        designs += product(*menus)
    return designs


def _is_on_grid(model: CorridorModel, group: Group) -> bool:
    headways = group.headways_min or {}
    base = headways.get(TRUNK, min(headways.values()))
    multiples = [base / (60 * model.arrays.step_h), *(headway / base for headway in headways.values())]
    is_short_enough = max(headways.values()) <= 60 * model.arrays.max_headway_h * (1 + TOLERANCE)
    return is_short_enough and all(math.isclose(multiple, round(multiple), rel_tol=1e-7) for multiple in multiples)


def _todays_partition(model: CorridorModel) -> list[frozenset[int]]:
    members: dict[str | int, set[int]] = {}  # by label, or by the number of a route that has none
    for route in model.routes_with_riders:
        members.setdefault(model.routes[route].group or route, set()).add(route)
    return [frozenset(routes) for routes in members.values()]


def _partitions(routes: Sequence[int]) -> Iterator[list[frozenset[int]]]:
    if not routes:
        yield []
        return
    for rest in _partitions(routes[1:]):
        yield [frozenset([routes[0]]), *rest]
        for position, part in enumerate(rest):
            yield [*rest[:position], part | {routes[0]}, *rest[position + 1 :]]


def _groups(model: CorridorModel, routes: Sequence[int]) -> Iterator[Group]:
    """These routes in each form of network that they can take, at each set of headways."""
    names = tuple(model.routes[route].name for route in routes)
    step_min = 60 * model.arrays.step_h
    most_steps = math.floor(model.arrays.max_headway_h * (1 + TOLERANCE) / model.arrays.step_h)
    hub_choices = [(), *combinations(model.hubs_km, 1), *combinations(model.hubs_km, 2)] if len(routes) > 1 else [()]
    for hubs_km in hub_choices:
        try:
            lines = [line.name for line in lay_out_group(model, Group(names, hubs_km)).lines]
        except ServiceError:  # they form no such network, or it cannot carry them
            continue
        for base in range(1, most_steps + 1):
            choices = [[base] if line == TRUNK else range(base, most_steps + 1, base) for line in lines]
            for steps in product(*choices):
                if min(steps) == base:
                    headways = [round(count * step_min, HEADWAY_DECIMALS) for count in steps]
                    yield Group(names, hubs_km, dict(zip(lines, headways, strict=True)))
