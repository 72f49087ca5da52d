"""A terminal's printed timetables, the whole vehicles that they take, and what the findings say of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from modeshift.clock import minutes_of
from supply import Optimum, Route, Schedule, ServiceError, TimedTransfer, Timetable
from supply.regions.geometry import Geometry, Speeds
from tests.modeshift.studies import run, three_routes, warned
from tests.supply.test_departures import fewest_blocks

ROUND_TRIPS = {"A": 35, "B": 35, "C": 35}


def study(**keys):
    routes = pd.DataFrame({"route": list(ROUND_TRIPS), "round_trip_min": ROUND_TRIPS.values()})
    service = {
        "kind": "timed-transfer",
        "routes": routes.assign(headway_min=20, slack_min=5, riders_per_h=25, arrival_sd_min=2),
        "transfers": pd.DataFrame({"origin": list("ABC"), "destination": list("BCA"), "riders_per_h": [10, 10, 5]}),
        "vehicle_cost_per_h": 120,
        "wait_value_per_h": 20,
        "ride_value_per_h": 10,
        "clock_face": True,
    }
    return {"service": service | keys}


def blocks_of(printed, round_trips):
    arrives, departs = printed["arrives"].map(minutes_of), printed["departs"].map(minutes_of)
    assert not (arrives % 1).any() and not (departs % 1).any()
    return fewest_blocks(departs, departs + printed["route"].map(round_trips) + (departs - arrives))


def terminal(*routes, **keys):
    return TimedTransfer(routes, wait_value_per_h=12, ride_value_per_h=6, **keys)


def route(name, round_trip_min, **keys):
    return Route(name, round_trip_min=round_trip_min, ride_min=10, vehicle_cost_per_h=60, riders_per_h=30, **keys)


def test_a_fractional_fleet_is_never_set_against_todays():
    result = run(study(max_fleet=5))
    service, findings = result.to_dict()["service"], " ".join(result.findings)
    assert service["vehicles"] < 4
    assert service["peak_vehicles"] == blocks_of(result.tables["service.departures"], ROUND_TRIPS) == 6
    assert "takes 6 vehicles, against 6 today" in findings and f"{service['vehicles']:.2f}" not in findings
    assert warned(result, "takes 6 vehicles, and `max_fleet` is 5")


def test_the_missed_share_is_weighted_by_riders():
    result = run(study())
    missed = result.tables["service.transfers"]["missed_share"] @ np.array([10, 10, 5]) / 25
    assert result.to_dict()["service"]["missed_share"] == pytest.approx(missed)
    assert any(f"timed, {missed:.1%} are missed, against" in finding for finding in result.findings)


@pytest.mark.parametrize("is_elastic", [False, True])
def test_each_policy_has_its_timetable_and_its_vehicles(is_elastic):
    given, round_trips = (three_routes(), {"A": 40, "B": 55, "C": 70}) if is_elastic else (study(), ROUND_TRIPS)
    given["service"]["clock_face"] = True
    given["policies"] = {"often": {"service": {"max_headway_min": 7.5, "min_cycle_min": 5}}}
    result = run(given)
    printed, peaks = result.tables["policies.departures"], result.tables["policies.summary"]["peak_vehicles"]
    assert peaks.to_dict() == {name: blocks_of(printed.loc[name], round_trips) for name in ("base", "often")}
    assert peaks["often"] > peaks["base"]
    findings = " ".join(result.findings)
    assert f"policy 'often' takes {peaks['often']} vehicles, against the base's {peaks['base']}" in findings
    assert is_elastic or (
        "Today has 75 riders an hour, 6 vehicles" in findings and "base has 75 riders an hour, 6 v" in findings
    )


def test_the_least_layover_is_not_added_to_a_routes_own():
    today = Schedule(10, timed=False)
    routes = [route("A", 20, layover_min=8, today=today), route("B", 20, layover_min=2, today=today)]
    problem = terminal(*routes, route("C", 20, today=today, held=True), min_layover_min=5)
    redesign = Timetable(problem.today.routes | {"A": Schedule(20, timed=False)})
    assert problem.evaluate(problem.today).tables["routes"]["vehicles"].tolist() == pytest.approx([2.8, 2.2, 2])
    assert problem.evaluate(redesign).tables["routes"]["vehicles"].tolist() == pytest.approx([1.4, 2.5, 2])


def test_todays_staggered_routes_share_a_whole_vehicle_and_held_ones_keep_their_times():
    first = route("A", 25, today=Schedule(60, 5))
    second = route("B", 25, today=Schedule(60, 35, offset_min=30), interlined_min=30, held=True)
    problem = terminal(first, second, whole_vehicles=True, headways_min=[30, 60])
    assert problem.evaluate(problem.today).vehicles == problem.peak_vehicles(problem.today) == 1
    assert problem.departures(problem.optimize().design).query("route == 'B'")["departs_min"].tolist() == [
        450,
        510,
        570,
    ]
    with pytest.raises(ServiceError, match="End later"):
        problem.departures(problem.today, 600, 420)


def test_the_gap_as_a_share_of_what_a_design_can_change():
    problem = terminal(route("A", 30), route("B", 30, today=Schedule(30, timed=False), held=True))
    evaluation = problem.evaluate(Timetable(dict.fromkeys("AB", Schedule(30, timed=False))))
    # Each route costs 60 to run, 90 in waiting and 60 in riding. Only A's running and waiting can change.
    optimum = Optimum(evaluation, 420 - 21)
    assert (optimum.gap, optimum.changeable_gap) == pytest.approx((21 / 420, 21 / 150))
    assert replace(optimum, bound=None).changeable_gap is None


def test_the_ride_that_no_design_of_a_region_avoids():
    geometry = Geometry(Speeds(30, 2, 1), Speeds(20, 2, 1), 4, 0.5, 1.15, 1.2)
    # 10 km of line haul at 60 km/h, and half the width and half the length at 30.
    assert geometry.least_ride(np.array([[10.0], [4.0], [2.0]])) == pytest.approx([10 + 2 + 4])
