"""Between a `FarePlan` and the arrays that are costed, and the tables that show one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.errors import InfeasibleError, check_type
from supply.markets import Market, service_table
from supply.regions.region import service_name
from supply.regions.transfers import reliability
from supply.regions.welfare.design import FarePlan, Offer
from supply.regions.welfare.system import BusSystem, Choices, Operations, boardings_per_trip
from supply.transfers.lateness import NormalLateness
from supply.transfers.timetable import slack_fault

OVER_CAPACITY = "A round trip has more boardings than `bus_capacity`."


def over_cap(subsidy: float) -> str:
    return f"The subsidy, {subsidy:.6g} an hour, passes its cap."


def capacity_error() -> InfeasibleError:
    return InfeasibleError(
        "No design keeps the boardings within `bus_capacity`. Raise it, or allow more zones or higher fares."
    )


def cap_error(cap: float, least_subsidy: float) -> InfeasibleError:
    return InfeasibleError(
        f"No design was found within a subsidy of {cap:g} an hour. The least subsidy that would do is "
        f"{math.ceil(100 * least_subsidy) / 100:,.2f}; raise `max_subsidy_per_h` to that, or allow higher fares or "
        "longer headways."
    )


def offers_of(system: BusSystem, design: FarePlan) -> list[Offer]:
    """A design's offers, in the order of the regions."""
    check_type(design, FarePlan, "design")
    return system.area.in_order(design.regions)


def arrays_of(system: BusSystem, design: FarePlan) -> tuple[Choices, Floats]:
    """A design's choices and its fares, each as one row by regions."""
    offers = offers_of(system, design)
    choices = Choices(
        flexible=np.array([[offer.service == "flexible" for offer in offers]]),
        zones=np.array([[offer.zones for offer in offers]], dtype=float),
        headway=np.array([[offer.headway_min for offer in offers]], dtype=float),
        slack=np.array([[offer.slack_min for offer in offers]], dtype=float),
    )
    return choices, np.array([[offer.fare for offer in offers]], dtype=float)


def plan_of(system: BusSystem, timed: bool, choices: Choices, fares: Floats) -> FarePlan:
    """The design that one row of choices and a fare for each region make."""
    offers = {}
    for region, name in enumerate(system.area.names):
        option = choices[0, region]
        service = service_name(bool(option.flexible))
        offers[name] = Offer(
            service, int(option.zones), float(option.headway), float(fares[region]), float(option.slack)
        )
    return FarePlan(offers, timed)


def with_fares(system: BusSystem, design: FarePlan, fares: Floats) -> FarePlan:
    """The same service with these fares, one for each region."""
    offers = zip(system.area.names, offers_of(system, design), fares.tolist(), strict=True)
    return FarePlan({name: replace(offer, fare=fare) for name, offer, fare in offers}, design.timed)


@dataclass(frozen=True, eq=False)
class OperatedPlan:
    """One design at work for its riders. Each array is one row by regions."""

    system: BusSystem
    design: FarePlan
    choices: Choices
    fares: Floats
    trip_ends: Floats  # of those who ride, an hour
    operations: Operations

    @property
    def bus_km_per_h(self) -> float:
        system, choices = self.system, self.choices
        round_trip_km = system.geometry.round_trip_km(
            system.area.dimensions, choices.flexible, self.operations.round_trip
        )
        return float((choices.zones * round_trip_km * 60 / choices.headway).sum())

    def slack_faults(self) -> list[str]:
        """The slacks that do not fit their headways, in words."""
        faults = []
        for region, offer in zip(self.system.area.regions, offers_of(self.system, self.design), strict=True):
            if offer.slack_min:
                useful_slack = NormalLateness(region.arrival_sd_min).useful_slack
                if fault := slack_fault(offer.headway_min, offer.slack_min, useful_slack):
                    faults.append(f"Region {region.name!r}: {fault}")
        return faults

    def regions_table(self) -> pd.DataFrame:
        offers = [vars(offer) for offer in offers_of(self.system, self.design)]
        return pd.DataFrame(offers, pd.Index(self.system.area.names, name="region")).assign(
            vehicles=self.operations.buses[0],
            trip_ends_per_h=self.trip_ends[0],
            boardings_per_trip=boardings_per_trip(self.choices, self.trip_ends)[0],
            revenue_per_h=self.trip_ends[0] * self.fares[0],
            operator_cost_per_h=self.system.bus_cost_per_h * self.operations.buses[0],
        )

    def level_of_service(self, markets: Sequence[Market]) -> pd.DataFrame:
        system = self.system
        trips = system.area.itineraries(markets)
        first, headway = trips.first_region, self.choices.headway[0]

        feeders, receivers = trips.origin[trips.changes_bus], trips.destination[trips.changes_bus]
        needed = np.zeros((system.area.count, system.area.count), dtype=bool)
        needed[feeders, receivers] = True
        between_regions = system.transfer_minutes(self.design.timed, self.choices, needed)[0]
        transfer = np.zeros(len(markets))
        transfer[trips.changes_bus] = between_regions[feeders, receivers]

        extra = reliability(system.area, trips, self.design.timed, headway, self.choices.slack[0])
        ride_km = system.geometry.ride_km(system.area.dimensions, self.choices.flexible, self.operations.round_trip)
        extra["distance_km"] = trips.sum_over_ends(ride_km[0])
        if math.isfinite(system.bus_capacity):
            boardings = boardings_per_trip(self.choices, self.trip_ends)[0]
            extra["load_factor"] = trips.max_over_ends(boardings / system.bus_capacity)
        return service_table(
            markets,
            headway=headway[first],
            transfer=transfer,
            ride=trips.sum_over_ends(self.operations.ride[0]),
            changes=trips.changes_bus.astype(float),
            fare=trips.sum_over_ends(self.fares[0]),
            wait_min=np.where(
                trips.from_terminal, system.wait_from_terminal(headway)[first], system.wait(headway)[first]
            ),
            walk_min=trips.sum_over_ends(self.operations.walk[0]),
            service=[service_name(flexible) for flexible in self.choices.flexible[0, first]],
            **extra,
        )
