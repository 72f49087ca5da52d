"""The designs that may be chosen: a check of one, and a list of all."""

import math
from itertools import product

import numpy as np

from supply.regions.limits import operations_to_search
from supply.regions.region import ROUNDING, service_name
from supply.regions.welfare.design import FarePlan, Offer
from supply.regions.welfare.fare_space import FARE_DECIMALS
from supply.regions.welfare.plans import with_fares
from supply.regions.welfare.system import BusSystem


def admitted(system: BusSystem, design: FarePlan) -> FarePlan | None:
    """The design with any held fares, if it has the system's regions and keeps every limit but the cap and capacity."""
    limits, space = system.limits, system.fare_space
    operation = "timed" if design.timed else "uncoordinated"
    if set(design.regions) != set(system.area.names) or operation not in operations_to_search(limits.operation):
        return None
    offers = system.area.in_order(design.regions)
    for position, (region, offer) in enumerate(zip(system.area.regions, offers, strict=True)):
        if not (
            offer.service in region.allowed_services(limits.service)
            and offer.zones in region.allowed_zones(limits.max_zones)
            and (np.abs(system.headways(position) - offer.headway_min) < ROUNDING).any()
            and (np.abs(system.slacks(position, design.timed) - offer.slack_min) < ROUNDING).any()
        ):
            return None
    fares = np.where(space.is_free, [offer.fare for offer in offers], space.held)
    point = space.point(fares)
    is_in_space = np.allclose(space.fares(point), fares, rtol=ROUNDING, atol=0)
    if not is_in_space or not space.is_on_steps(point) or (point > space.highest * (1 + ROUNDING)).any():
        return None
    return with_fares(system, design, fares)


def all_designs(system: BusSystem, most: int) -> list[FarePlan] | None:
    """Every design, fares included; None if they pass `most`, or a free fare has no step."""
    space, step = system.fare_space, system.fare_rules.step
    if space.dimension and step is None:
        return None
    levels = round(space.highest / step) + 1 if step else 1
    menus = {
        operation == "timed": [system.menu(region, operation == "timed") for region in range(system.area.count)]
        for operation in operations_to_search(system.limits.operation)
    }
    services = sum(math.prod(len(menu.zones) for menu in by_region) for by_region in menus.values())
    if services * levels**space.dimension > most:
        return None

    designs = []
    for steps in product(range(levels), repeat=space.dimension):
        fares = space.fares(np.array(steps) * (step or 0.0)).round(FARE_DECIMALS).tolist()
        for timed, by_region in menus.items():
            offers = [
                [
                    Offer(service_name(flexible), int(zones), float(headway), fare, float(slack))
                    for flexible, zones, headway, slack in zip(
                        menu.flexible, menu.zones, menu.headway, menu.slack, strict=True
                    )
                ]
                for menu, fare in zip(by_region, fares, strict=True)
            ]
            designs += [FarePlan(dict(zip(system.area.names, row, strict=True)), timed) for row in product(*offers)]
    return designs
