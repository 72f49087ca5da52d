"""Crowding, reliability and distances, and the limits that `evaluate` reports, against hand calculations."""

import math
from dataclasses import replace

import pytest
from scipy.stats import norm

from supply import (
    Buses,
    BusPlan,
    Connector,
    FarePlan,
    Feeder,
    FleetAllocation,
    Group,
    Intercity,
    IntercityRoute,
    Line,
    NormalLateness,
    Offer,
    Period,
    RailFeeder,
    RailPlan,
    Region,
    Roads,
    Route,
    Schedule,
    ServiceDay,
    ServiceError,
    ServiceType,
    Station,
    TimedTransfer,
    Timetable,
    Town,
    WelfareDesign,
)

VALUES = {"wait_value_per_h": 12, "ride_value_per_h": 6}
REGIONS = [
    Region("N", line_haul_km=8, length_km=6, width_km=4, arrival_sd_min=3),
    Region("S", line_haul_km=5, length_km=2, width_km=2),
]
TRIPS = {("N", "S"): 30, ("N", "terminal"): 60}
# North's fixed route runs 2 * 8 + 4 + 2 * 6 km. South's tour calls at 10 doors in 4 square km.
NORTH_KM, SOUTH_KM = 32, 2 * 5 + 2 + 2 + math.sqrt(4 * 10)


def extras(problem, design, market):
    return problem.level_of_service(design, [market]).iloc[0][list(problem.extra_service_columns)].to_dict()


def violations(problem, design):
    return " ".join(problem.evaluate(design).violations)


def test_terminal():
    shared = {"round_trip_min": 40, "ride_min": 10, "vehicle_cost_per_h": 40}
    routes = [
        Route("A", lateness=NormalLateness(3), capacity=60, ride_km=4, length_km=9, **shared),
        Route("B", capacity=10, ride_km=2, length_km=5, **shared),
    ]
    problem = TimedTransfer(routes, **VALUES).with_riders({("A", "B"): 30, ("A", "terminal"): 60})
    design = Timetable({"A": Schedule(30, 3), "B": Schedule(30)})
    expected = {"lateness_sd_min": 3, "missed_share": norm.sf(1), "distance_km": 6, "load_factor": 1.5}
    assert extras(problem, design, ("A", "B")) == pytest.approx(expected)
    expected |= {"missed_share": 0, "distance_km": 4, "load_factor": 0.75}
    assert extras(problem, design, ("A", "terminal")) == pytest.approx(expected)
    assert problem.evaluate(design).bus_km_per_h == pytest.approx(2 * 2 * (9 + 5))
    assert "does not fit its headway" in violations(problem, Timetable({"A": Schedule(10, 25), "B": Schedule(10)}))

    unknown = replace(problem, routes=[routes[0], Route("B", **shared)])
    assert unknown.extra_service_columns == ("lateness_sd_min", "missed_share")
    assert unknown.evaluate(design).bus_km_per_h is None


def test_rail():
    stations = [Station("W", 0), Station("M", 10), Station("E", 30)]
    feeder = Feeder("w", "W", length_km=6, lateness=NormalLateness(2))
    vehicles = {"bus_cost_per_h": 40, "train_cost_per_h": 300, "bus_speed_kmh": 20, "train_speed_kmh": 60}
    line = RailFeeder(stations, [feeder], bus_capacity=50, train_capacity=100, **vehicles, **VALUES)
    line = line.with_riders({("w", "M"): 60, ("M", "E"): 240})
    design = RailPlan(20, {"w": Schedule(20, 4)})
    expected = {"lateness_sd_min": 2, "missed_share": norm.sf(2), "distance_km": 13, "load_factor": 0.4}
    assert extras(line, design, ("w", "M")) == pytest.approx(expected)
    assert extras(line, design, ("W", "E"))["load_factor"] == pytest.approx(0.8)
    assert line.evaluate(design).bus_km_per_h == pytest.approx(3 * 12)
    assert "load_factor" not in replace(line, bus_capacity=None).extra_service_columns

    assert violations(line, design) == ""
    assert "Trains run every 20 min" in violations(replace(line, max_headway_min=15), design)
    assert "Trains run every 20 min" in violations(replace(line, min_headway_min=25), design)
    assert "does not fit its headway" in violations(line, RailPlan(20, {"w": Schedule(20, 24)}))


def test_service_type():
    speeds = {"conventional_speed_kmh": 30, "flexible_speed_kmh": 25, "conventional_nonstop_ratio": 2}
    problem = ServiceType(REGIONS, TRIPS, bus_cost_per_h=40, access_value_per_h=12, tour_constant=1, **speeds, **VALUES)
    buses = {"N": Buses("conventional", 20, 2, headway_min=20), "S": Buses("flexible", 16, 1, headway_min=20)}
    design = BusPlan(buses, timed=True)
    # North's round trip is 44 min, so three buses have 16 to spare. South is punctual.
    expected = {"lateness_sd_min": 3, "missed_share": norm.sf(16 / 3), "load_factor": 15 / 20}
    expected["distance_km"] = (NORTH_KM - 6 + SOUTH_KM) / 2
    assert extras(problem, design, ("N", "S")) == pytest.approx(expected)
    assert problem.evaluate(design).bus_km_per_h == pytest.approx(3 * (2 * NORTH_KM + SOUTH_KM))
    day = ServiceDay(problem, {"busy": Period(1), "quiet": Period(3, demand_factor=0)})
    mean_south_km = SOUTH_KM / 4 + 14 * 3 / 4
    assert day.evaluate({"busy": design, "quiet": design}).bus_km_per_h == pytest.approx(3 * (64 + mean_south_km))

    assert violations(problem, design) == ""
    assert "limits on the fleet" in violations(replace(problem, max_fleet_per_zone=2), design)
    assert "limits on the headway" in violations(replace(problem, max_headway_min=15), design)
    assert "max_timed_headway_min" in violations(replace(problem, max_timed_headway_min=15), design)
    limited = [replace(REGIONS[0], min_headway_min=25), REGIONS[1]]
    assert "limits on the headway" in violations(replace(problem, regions=limited), design)


def test_welfare_design():
    tastes = {f"{use}_sensitivity_per_h": 0 for use in ("wait", "ride", "access")} | {"fare_sensitivity": 0.1}
    tours = {"tour_constant": 1, "passengers_per_stop": 1}
    elastic = WelfareDesign(REGIONS, TRIPS, bus_cost_per_h=40, local_speed_kmh=30, bus_capacity=60, **tours, **tastes)
    design = FarePlan({"N": Offer("conventional", 2, 20, 0, slack_min=3), "S": Offer("flexible", 1, 20, 0)}, timed=True)
    expected = {"lateness_sd_min": 3, "missed_share": norm.sf(1), "load_factor": 15 / 60}
    expected["distance_km"] = (NORTH_KM - 6 + SOUTH_KM) / 2
    stale = FarePlan({**design.regions, "N": Offer("conventional", 2, 20, 0, slack_min=23)}, timed=True)
    for problem in (elastic, elastic.with_riders(TRIPS)):
        assert extras(problem, design, ("N", "S")) == pytest.approx(expected)
        assert problem.evaluate(design).bus_km_per_h == pytest.approx(3 * (2 * NORTH_KM + SOUTH_KM))
        assert "does not fit its headway" in violations(problem, stale)


def test_intercity():
    towns = [Town("P", 0, 3), Town("Q", 40, 2), Town("R", 110, 5)]
    routes = [
        IntercityRoute("long", "P", "R", forward_per_day=100),
        IntercityRoute("short", "Q", "R", forward_per_day=50),
    ]
    buses = {"bus_cost_per_km": 2, "bus_capacity": 50, "freeway_speed_kmh": 90, "local_speed_kmh": 30}
    corridor = Intercity(towns, routes, service_day_h=10, wait_value_per_h=6, **buses)
    design = [Group(["long", "short"], headways_min={"trunk": 60, "Q": 120})]
    assert extras(corridor, design, ("Q", "R")) == pytest.approx({"stops": 0, "load_factor": 0.3, "distance_km": 77})
    assert corridor.evaluate(design).bus_km_per_h == pytest.approx(2 * 118 + 2)
    assert "must run direct" in violations(
        replace(corridor, routes=[replace(routes[0], direct=True), routes[1]]), design
    )

    closed = replace(corridor, routes=routes[1:], closed_pairs=[("R", "P")])
    assert [closed.serves(market) for market in [("P", "R"), ("P", "Q"), ("P", "X")]] == [False, True, False]
    with pytest.raises(ServiceError, match="closed_pairs"):
        closed.with_riders({("P", "R"): 1})


def test_a_line_outside_its_limits_is_a_violation():
    roads = Roads(["A"], ["B"], free_time_min=15, capacity_per_h=800)
    line = Line("1", "bus", ["A", "B"], vehicles=3, min_vehicles=2, max_vehicles=4)
    walks = [Connector("access", "bus", "A", "A"), Connector("egress", "bus", "B", "B")]
    tastes = {"time_value_per_h": 15, "scales_per_min": {"top": 0.05}}
    problem = FleetAllocation(roads, [line], walks, {("A", "B"): 100}, bus_fleet=8, **tastes)
    assert [bool(violations(problem, {"1": count})) for count in (1, 2, 4, 5)] == [True, False, False, True]
