"""Small seeded services with every one of their designs, and a demand-supply loop written apart from the package's."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from demand import ChoiceModel
from modeshift import Markets, System
from supply import (
    Buses,
    BusPlan,
    FarePlan,
    Feeder,
    Group,
    Intercity,
    IntercityRoute,
    Offer,
    RailFeeder,
    RailPlan,
    Region,
    Route,
    Schedule,
    ServiceType,
    Station,
    TimedTransfer,
    Timetable,
    Town,
    WelfareDesign,
)

SERVICES = ("conventional", "flexible")
B_COST, B_WAIT, B_TIME = -0.25, -0.06, -0.02
VALUES = {"wait_value_per_h": 60 * B_WAIT / B_COST, "ride_value_per_h": 60 * B_TIME / B_COST}


def terminal(random, variant):
    names, headways = ("AB", [10.0, 15.0, 20.0, 30.0, 60.0]) if variant % 2 else ("ABC", [10.0, 15.0, 30.0, 60.0])
    routes = [
        Route(
            name,
            round_trip_min=random.uniform(30, 100),
            ride_min=15,
            vehicle_cost_per_h=random.uniform(40, 120),
            capacity=70 if variant % 4 == 2 else None,
            today=Schedule(float(random.choice(headways[:-1])), timed=False),
        )
        for name in names
    ]
    operation = "best" if variant % 2 else "uncoordinated"
    service = TimedTransfer(routes, operation=operation, headways_min=headways, max_multiple=6, fare=2, **VALUES)
    designs = [
        Timetable({name: Schedule(headway, timed=timed) for name, headway in zip(names, chosen, strict=True)})
        for chosen in product(headways, repeat=len(names))
        for timed in ([False, True] if variant % 2 else [False])
    ]
    return service, designs, [*((name, "terminal") for name in names), ("A", "B"), ("B", "A")]


def rail(random, _):
    """Its headways are continuous, so the designs are only a grid."""
    service = RailFeeder(
        [Station("West", 0), Station("City", random.uniform(10, 20))],
        [Feeder("A", "West", length_km=random.uniform(4, 9))],
        bus_cost_per_h=random.uniform(40, 80),
        train_cost_per_h=random.uniform(120, 250),
        bus_speed_kmh=25,
        train_speed_kmh=60,
        max_headway_min=60,
        fare=2,
        **VALUES,
    )
    grid = np.geomspace(6, 50, 7).tolist()
    designs = [RailPlan(train, {"A": Schedule(bus, timed=False)}) for train, bus in product(grid, grid)]
    designs += [RailPlan(train, {"A": Schedule(train)}) for train in np.geomspace(6, 50, 20).tolist()]
    return service, designs, [("A", "City"), ("City", "A"), ("West", "City")]


def regions(random, names):
    return [
        Region(name, line_haul_km=random.uniform(2, 9), length_km=random.uniform(2, 5), width_km=random.uniform(2, 5))
        for name in names
    ]


def service_type(random, variant):
    names, zones, fleets, sizes = ("A", 3, 4, (16, 45)) if variant % 2 else ("AB", 2, 3, (90,))
    service = ServiceType(
        regions(random, names),
        {},
        bus_cost_per_h=random.uniform(30, 60),
        seat_cost_per_h=0.2,
        access_value_per_h=VALUES["ride_value_per_h"],
        conventional_speed_kmh=30,
        flexible_speed_kmh=30,
        operation="uncoordinated",
        seat_options=sizes,
        max_zones=zones,
        max_fleet_per_zone=fleets,
        fare=2,
        **VALUES,
    )
    options = [
        Buses(kind, seats, count + 1, fleet_per_zone=fleet + 1)
        for kind, seats, count, fleet in product(SERVICES, sizes, range(zones), range(fleets))
    ]
    designs = [BusPlan(dict(zip(names, chosen, strict=True))) for chosen in product(options, repeat=len(names))]
    return service, designs, [market for name in names for market in ((name, "terminal"), ("terminal", name))]


def welfare_design(random, variant):
    """One region that chooses its fare in steps, or two whose fare is held."""
    names, kinds, fares = ("A", SERVICES, [0.0, 1.0, 2.0, 3.0]) if variant % 2 else ("AB", SERVICES[:1], [1.5])
    service = WelfareDesign(
        regions(random, names),
        {("A", "terminal"): 1},
        bus_cost_per_h=random.uniform(30, 60),
        local_speed_kmh=30,
        operation="uncoordinated",
        service=None if variant % 2 else "conventional",
        max_zones=2,
        min_headway_min=16,
        max_headway_min=19,
        fare=None if variant % 2 else 1.5,
        fare_step=1,
        max_fare=3,
        fare_sensitivity=-B_COST,
        wait_sensitivity_per_h=-60 * B_WAIT,
        ride_sensitivity_per_h=-60 * B_TIME,
        access_sensitivity_per_h=-60 * B_TIME,
    )
    offers = [Offer(*chosen) for chosen in product(kinds, (1, 2), (16.0, 17.0, 18.0, 19.0), fares)]
    designs = [FarePlan(dict(zip(names, chosen, strict=True))) for chosen in product(offers, repeat=len(names))]
    return service, designs, [market for name in names for market in ((name, "terminal"), ("terminal", name))]


def intercity(random, _):
    towns = [Town("Port", 0, 3), Town("Mill", random.uniform(10, 25), 2), Town("City", random.uniform(35, 50), 3)]
    service = Intercity(
        towns,
        [IntercityRoute("long", "Port", "City"), IntercityRoute("short", "Mill", "City")],
        service_day_h=12,
        wait_value_per_h=VALUES["wait_value_per_h"],
        bus_cost_per_km=random.uniform(0.5, 1.2),
        freeway_speed_kmh=90,
        local_speed_kmh=30,
        bus_capacity=90,
        headway_step_min=10,
        max_headway_min=50,
        fare=2,
    )
    grid = [10.0, 20.0, 30.0, 40.0, 50.0]
    designs = [
        [Group(["long"], (), {"trunk": one}), Group(["short"], (), {"trunk": other})]
        for one, other in product(grid, grid)
    ]
    designs += [
        [Group(["long", "short"], (), {"trunk": trunk, "Mill": branch})]
        for trunk, branch in product(grid, grid)
        if branch % trunk == 0
    ]
    return service, designs, [("Port", "City"), ("City", "Port"), ("Mill", "City")]


KINDS = {maker.__name__: maker for maker in (terminal, rail, service_type, welfare_design, intercity)}


@dataclass(frozen=True, eq=False)
class SmallSystem:
    service: object
    designs: list
    travellers: dict  # an hour, by market
    constant: float

    def system(self, method, currency=1.0):
        values = {"asc": self.constant, "b_cost": B_COST / currency, "b_wait": B_WAIT, "b_time": B_TIME}
        utility = "asc + b_cost * fare + b_wait * (wait_min + transfer_min) + b_time * (ride_min + walk_min)"
        model = ChoiceModel({"bus": utility, "car": "0"}, list(values)).with_values(values)
        table = pd.DataFrame(list(self.travellers), columns=["origin", "destination"])
        table["travellers_per_h"] = list(self.travellers.values())
        return System(model, self.service, Markets(table, transit="bus", money="b_cost"), method=method)

    def outcome(self, design, fare=None):
        """Welfare, riders, profit, and whether the vehicles hold the riders, by plain successive substitution."""
        service = self.service if fare is None else self.service.with_fare(fare)
        markets, travellers = list(self.travellers), np.array(list(self.travellers.values()))
        riders = travellers / 5
        for _ in range(200):
            problem = service.with_riders(dict(zip(markets, riders, strict=True)))
            trip = {name: column.to_numpy() for name, column in problem.level_of_service(design, markets).items()}
            waiting, moving = trip["wait_min"] + trip["transfer_min"], trip["ride_min"] + trip["walk_min"]
            odds = np.exp(self.constant + B_COST * trip["fare"] + B_WAIT * waiting + B_TIME * moving)
            assumed, riders = riders, travellers * odds / (1 + odds)
            if np.allclose(assumed, riders, rtol=1e-7):
                break
            riders = riders if _ < 8 else (riders + assumed) / 2
        evaluation = problem.evaluate(design)
        profit = riders @ trip["fare"] - evaluation.operator_cost_per_h
        welfare = travellers @ np.log1p(odds) / -B_COST + profit
        return {"welfare": welfare, "riders": riders.sum(), "profit": profit, "fits": not evaluation.violations}


@cache
def small_system(kind, seed):
    random = np.random.default_rng([seed, list(KINDS).index(kind)])
    service, designs, markets = KINDS[kind](random, seed)
    most = 150 if kind in ("service_type", "welfare_design") else 500
    travellers = {market: random.uniform(most / 5, most) for market in markets}
    return SmallSystem(service, designs, travellers, random.uniform(0.3, 1.3))


@cache
def outcomes(kind, seed, fares=(None,)):
    """Of every design whose vehicles hold its riders, at each fare."""
    small = small_system(kind, seed)
    table = pd.DataFrame([small.outcome(design, fare) for design in small.designs for fare in fares])
    return table[table["fits"]]
