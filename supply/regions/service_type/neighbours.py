"""The designs one step from a given one, for a local search."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from supply.arrays import Floats
from supply.regions.limits import either_side, operations_to_search
from supply.regions.service_type.design import Buses, BusPlan
from supply.regions.service_type.evaluation import chosen_options
from supply.regions.service_type.model import CostModel
from supply.regions.service_type.options import Options, option_of


def neighbours(model: CostModel, design: BusPlan) -> Iterator[BusPlan]:
    """Each design, once, whose changed regions keep the limits on fleet and headway. It may overload a bus."""
    chosen = chosen_options(model, design)
    seen = [design]
    for candidate in _steps(model, design, chosen):
        if candidate not in seen and _changes_keep_limits(model, design, candidate):
            seen.append(candidate)
            yield candidate


def _steps(model: CostModel, design: BusPlan, chosen: Sequence[Options]) -> Iterator[BusPlan]:
    for name, option in zip(model.area.names, chosen, strict=True):
        for buses in _steps_of_region(option, design.regions[name]):
            yield replace(design, regions={**design.regions, name: buses})

    operations = operations_to_search(model.limits.operation)
    headways = np.concatenate([option.headway for option in chosen])
    if design.timed:
        for stepped in _steps_of_timed_headways(model, headways):
            yield _timed_at(model, design, stepped)
    if "timed" in operations:
        # Onto each base cycle. For an untimed design, these are the steps to timed service.
        for multiples in model.timed_headways():
            if len(multiples):
                yield _timed_at(model, design, multiples[np.abs(headways[:, None] - multiples).argmin(axis=1)])
    if design.timed and "uncoordinated" in operations:
        untimed = [replace(option, timed=False).as_buses() for option in chosen]
        yield BusPlan(dict(zip(model.area.names, untimed, strict=True)))


def _steps_of_region(option: Options, buses: Buses) -> Iterator[Buses]:
    """The other type of service, and the next number of zones, size of bus and untimed fleet either way."""
    model = option.model
    region = model.area.regions[option.region]
    for service in region.allowed_services(model.limits.service):
        yield replace(buses, service=service)
    for zones in either_side(buses.zones, region.allowed_zones(model.limits.max_zones)):
        yield replace(buses, zones=zones)
    for seats in either_side(buses.seats, model.seat_options(option.region)):
        yield replace(buses, seats=seats)
    if not option.timed and region.headway_min is None:
        fleet = int(option.fleet[0])
        for stepped in (fleet - 1, fleet + 1):
            if stepped >= 1:
                yield replace(buses, headway_min=None, fleet_per_zone=stepped)


def _steps_of_timed_headways(model: CostModel, headways: Floats) -> Iterator[Floats]:
    """Move one region, or all that share a headway, to the next one that keeps every region on some base cycle."""
    alone = list(np.eye(len(headways), dtype=bool))
    sharing = [headways == headway for headway in np.unique(headways)]
    cycles = model.timed_headways()
    for moved in alone + sharing:
        allowed: set[float] = set()
        for multiples in cycles:
            if np.isclose(headways[~moved, None], multiples).any(axis=1).all():
                allowed.update(multiples.tolist())
        for headway in either_side(float(headways[moved][0]), allowed):
            yield np.where(moved, headway, headways)


def _timed_at(model: CostModel, design: BusPlan, headways: Floats) -> BusPlan:
    regions = {
        name: replace(design.regions[name], headway_min=headway, fleet_per_zone=None)
        for name, headway in zip(model.area.names, headways.tolist(), strict=True)
    }
    return BusPlan(regions, timed=True)


def _changes_keep_limits(model: CostModel, design: BusPlan, candidate: BusPlan) -> bool:
    for position, region in enumerate(model.area.regions):
        buses = candidate.regions[region.name]
        if buses == design.regions[region.name]:
            continue
        option = option_of(model, position, candidate.timed, buses)
        if not option.within_limits[0]:
            return False
        if region.headway_min and not np.isclose(option.headway[0], region.headway_min):
            return False
    return True
