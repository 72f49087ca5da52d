"""The designs that are one step from a given one, for a local search.

A step changes one group's base headway, one line's multiple of it, or one group's hubs; or it moves one route to
another group, or out to run direct. Any group can be taken apart, and built up, one route at a time, so these steps
connect all designs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from supply.errors import ServiceError
from supply.intercity.corridor import TOLERANCE, CorridorModel
from supply.intercity.groups import (
    HEADWAY_DECIMALS,
    GroupNetwork,
    best_group,
    design_order,
    lay_out_design,
    lay_out_group,
)
from supply.intercity.parts import TRUNK, Group, Grouping


def neighbours(model: CorridorModel, design: Grouping, *, regroup: bool) -> Iterator[Grouping]:
    """Each neighbour once. Routes move between groups only with `regroup`."""
    networks = lay_out_design(model, design)
    groups = [network.group for network in networks]
    for position, network in enumerate(networks):
        for changed in (*_other_headways(model, network), *_other_hubs(model, network.group)):
            yield (*groups[:position], changed, *groups[position + 1 :])
    if regroup:
        yield from _regroupings(model, networks)


def _other_headways(model: CorridorModel, network: GroupNetwork) -> Iterator[Group]:
    """The group with a step more or less in its base headway, or in one line's multiple of that."""
    step_min = 60 * model.arrays.step_h
    longest_min = 60 * model.arrays.max_headway_h * (1 + TOLERANCE)
    headways = {line.name: headway for line, headway in zip(network.lines, network.headways_min, strict=True)}
    base_min = headways.get(TRUNK, min(headways.values()))
    steps = max(round(base_min / step_min), 1)
    multiples = {name: max(round(headway / base_min), 1) for name, headway in headways.items()}

    candidates = [(steps - 1, multiples), (steps + 1, multiples)]
    for name in multiples:
        if name != TRUNK:
            candidates += [(steps, multiples | {name: multiples[name] + change}) for change in (-1, 1)]
    for new_steps, new_multiples in candidates:
        has_anchor = min(new_multiples.values()) == 1
        changed = {name: round(n * new_steps * step_min, HEADWAY_DECIMALS) for name, n in new_multiples.items()}
        if new_steps >= 1 and has_anchor and max(changed.values()) <= longest_min and changed != headways:
            yield replace(network.group, headways_min=changed)


def _other_hubs(model: CorridorModel, group: Group) -> Iterator[Group]:
    """The group's routes in each other form of network that they can take, at its best headways."""
    if len(group.routes) == 1:
        return
    for hubs_km in [(), *combinations(model.hubs_km, 1), *combinations(model.hubs_km, 2)]:
        if hubs_km != group.hubs_km:
            try:
                network = lay_out_group(model, Group(group.routes, hubs_km))
            except ServiceError:  # they form no such network, or it cannot carry them
                continue
            yield network.group


def _regroupings(model: CorridorModel, networks: Sequence[GroupNetwork]) -> Iterator[Grouping]:
    """The designs in which one route has moved. The groups that it leaves and joins get their best networks."""
    groups = {frozenset(network.routes.tolist()): network.group for network in networks}
    free = frozenset(model.free_routes)
    held = {number for number, route in enumerate(model.routes) if route.direct}
    no_group: frozenset[int] = frozenset()
    seen = {frozenset(groups)}
    for source in groups:
        targets = [no_group, *(routes for routes in groups if routes != source and not routes & held)]
        for route in sorted(source & free):
            for target in targets:
                kept = {routes: group for routes, group in groups.items() if routes not in (source, target)}
                changed = [routes for routes in (source - {route}, target | {route}) if routes]
                partition = frozenset([*kept, *changed])
                if partition in seen:
                    continue
                seen.add(partition)
                try:
                    moved = kept | {routes: best_group(model, sorted(routes)) for routes in changed}
                except ServiceError:  # one of the two forms no network, or none that can carry its riders
                    continue
                yield tuple(moved[routes] for routes in sorted(moved, key=design_order))
