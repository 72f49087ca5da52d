"""The designs that may be chosen: a check of one, and a list of all."""

import math
from itertools import product

import numpy as np

from supply.regions.limits import operations_to_search
from supply.regions.service_type.design import Buses, BusPlan
from supply.regions.service_type.model import CostModel
from supply.regions.service_type.options import option_of


def admitted(model: CostModel, design: BusPlan) -> BusPlan | None:
    """The design, if it has the model's regions and keeps every limit but that on loads."""
    limits = model.limits
    operation = "timed" if design.timed else "uncoordinated"
    if set(design.regions) != set(model.area.names) or operation not in operations_to_search(limits.operation):
        return None
    for position, region in enumerate(model.area.regions):
        buses = design.regions[region.name]
        by_headway = design.timed or region.headway_min is not None
        if not (
            buses.service in region.allowed_services(limits.service)
            and buses.zones in region.allowed_zones(limits.max_zones)
            and buses.seats in model.seat_options(position)
            and by_headway == (buses.headway_min is not None)
            and not (buses.fleet_per_zone or 0) % 1
            and (region.headway_min is None or math.isclose(buses.headway_min or 0, region.headway_min))
            and option_of(model, position, design.timed, buses).within_limits[0]
        ):
            return None
    if design.timed:
        headways = np.array([buses.headway_min for buses in design.regions.values()], dtype=float)
        if not any(np.isclose(headways[:, None], cycle).any(axis=1).all() for cycle in model.timed_headways()):
            return None
    return design


def all_designs(model: CostModel, most: int) -> list[BusPlan] | None:
    """Every design, or None if they pass `most`. If seats cost nothing, only the largest bus is listed."""
    families: list[list[float] | None] = []  # the timed headways of each base cycle; None for untimed service
    for operation in operations_to_search(model.limits.operation):
        families += [cycle.tolist() for cycle in model.timed_headways()] if operation == "timed" else [None]
    designs: dict[tuple[bool, tuple[Buses, ...]], BusPlan] = {}
    for headways in families:
        menus, timed = [], headways is not None
        for region in range(model.area.count):
            menus.append(_menu(model, region, headways))
            if math.prod(map(len, menus)) > most:
                return None
        for chosen in product(*menus):
            designs[timed, chosen] = BusPlan(dict(zip(model.area.names, chosen, strict=True)), timed)
        if len(designs) > most:
            return None
    return list(designs.values())


def _menu(model: CostModel, position: int, timed_headways: list[float] | None) -> list[Buses]:
    """One region's options. A flexible tour grows with its riders, so its limits cannot be checked yet."""
    region, limits = model.area.regions[position], model.limits
    held = region.headway_min
    frequencies: list[dict[str, float]]
    if timed_headways is not None:
        frequencies = [{"headway_min": each} for each in timed_headways if not held or math.isclose(each, held)]
    elif held:
        frequencies = [{"headway_min": held}]
    else:
        fleets = [region.fleet_per_zone] if region.fleet_per_zone else range(1, limits.max_fleet_per_zone + 1)
        frequencies = [{"fleet_per_zone": fleet} for fleet in fleets]
    sizes = model.seat_options(position)
    if not model.unit_costs.seat_per_h:
        sizes = sizes[-1:]

    menu = []
    layouts = product(region.allowed_services(limits.service), region.allowed_zones(limits.max_zones))
    for (service, zones), frequency in product(layouts, frequencies):
        options = [Buses(service, seats, zones, **frequency) for seats in sizes]
        if service == "flexible" or option_of(model, position, timed_headways is not None, options[0]).within_limits[0]:
            menu += options
    return menu
