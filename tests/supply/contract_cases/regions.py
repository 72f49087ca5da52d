"""The published accounting of `ServiceType` has no case: it charges waits that no rider has, by design."""

from dataclasses import replace

from supply import Period, ServiceDay, ServiceType, WelfareDesign
from tests.supply.contract import Case
from tests.supply.regions import CHEN, KIM, random_regions

LATE, TRIPS = random_regions(3, seed=1, spread=1.5)
PUNCTUAL = [replace(region, arrival_sd_min=0.0) for region in LATE]
HELD = [replace(PUNCTUAL[0], service="flexible", headway_min=10), replace(PUNCTUAL[1], zones=2), PUNCTUAL[2]]
RIDERS = {market: trips / 3 for market, trips in TRIPS.items()}
WITH_LOCAL_RIDERS = RIDERS | {("0", "0"): 5.0}


def service_type(regions=LATE, **options):
    return ServiceType(regions, RIDERS, **KIM | {"max_zones": 4, "base_cycles_min": [5, 6]} | options)


def welfare(regions=PUNCTUAL, **options):
    limits = {"max_zones": 4, "min_headway_min": 10, "max_headway_min": 25, "accounting": "published"}
    return WelfareDesign(regions, TRIPS, **CHEN | limits | options)


CASES = [
    Case("service type, timed", service_type(operation="timed"), WITH_LOCAL_RIDERS),
    Case("service type, untimed", service_type(operation="uncoordinated", max_headway_min=12), WITH_LOCAL_RIDERS),
    Case("service type, held", service_type(HELD, seat_options=[10, 16]), RIDERS),
    Case("service day", ServiceDay(service_type(PUNCTUAL), {"peak": Period(4, 2), "night": Period(8, 0.3)})),
    Case("welfare, late buses", welfare(LATE, operation="timed", terminal_wait_ratio=0.3), RIDERS),
    Case("welfare, physical", welfare(operation="uncoordinated", accounting="physical", service="flexible"), RIDERS),
    Case("welfare, held", welfare(HELD, fare_step=0.25, flat_fare=True, whole_vehicles=True), RIDERS),
    Case(
        "welfare, tight limits",
        welfare(max_subsidy_per_h=450, fare=0.3, bus_capacity=60, service="conventional", min_headway_min=18),
        RIDERS,
    ),
]
