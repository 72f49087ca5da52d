"""The designs one step from a given one, for a local search."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from supply.regions.limits import either_side, operations_to_search
from supply.regions.welfare.design import FarePlan, Offer
from supply.regions.welfare.fare_space import FARE_DECIMALS
from supply.regions.welfare.plans import offers_of
from supply.regions.welfare.system import BusSystem

_FARE_STEPS = 100  # from 0 to the highest fare, where the problem sets no step


def neighbours(system: BusSystem, design: FarePlan) -> Iterator[FarePlan]:
    """Each design once. One may pass the cap or the capacity, as no fare is adjusted to another decision's step."""
    offers = offers_of(system, design)
    for changed in (*_steps_of_service(system, offers, design.timed), *_steps_of_fares(system, offers)):
        by_name = {system.area.names[region]: offer for region, offer in changed.items()}
        yield replace(design, regions={**design.regions, **by_name})

    operations = operations_to_search(system.limits.operation)
    if design.timed and "uncoordinated" in operations:
        yield FarePlan({name: replace(offer, slack_min=0.0) for name, offer in design.regions.items()})
    if not design.timed and "timed" in operations:
        yield replace(design, timed=True)


def _steps_of_service(system: BusSystem, offers: list[Offer], timed: bool) -> Iterator[Mapping[int, Offer]]:
    """The offers that each step changes, by the position of their region."""
    regions_by_step: dict[tuple[float, float], list[int]] = {}  # by the headway before the step, and after it
    for position, (region, offer) in enumerate(zip(system.area.regions, offers, strict=True)):
        for service in region.allowed_services(system.limits.service):
            if service != offer.service:
                yield {position: replace(offer, service=service)}
        for zones in either_side(offer.zones, region.allowed_zones(system.limits.max_zones)):
            yield {position: replace(offer, zones=zones)}
        for slack in either_side(offer.slack_min, system.slacks(position, timed).tolist()):
            yield {position: replace(offer, slack_min=slack)}
        for headway in either_side(offer.headway_min, system.headways(position).tolist()):
            yield {position: replace(offer, headway_min=headway)}
            regions_by_step.setdefault((offer.headway_min, headway), []).append(position)

    # Timed regions that share a headway lose their connections unless they move together.
    for (_, headway), sharing in regions_by_step.items():
        if timed and len(sharing) > 1:
            yield {position: replace(offers[position], headway_min=headway) for position in sharing}


def _steps_of_fares(system: BusSystem, offers: list[Offer]) -> Iterator[Mapping[int, Offer]]:
    """Each free fare up and down. A flat fare moves in all its regions at once."""
    space = system.fare_space
    step = space.rules.step or space.highest / _FARE_STEPS
    for column in space.basis.T:
        sharing = np.flatnonzero(column).tolist()
        now = offers[sharing[0]].fare
        stepped = np.clip([now - step, now + step], 0, space.highest).round(FARE_DECIMALS)
        for fare in either_side(now, stepped.tolist()):
            yield {position: replace(offers[position], fare=fare) for position in sharing}
