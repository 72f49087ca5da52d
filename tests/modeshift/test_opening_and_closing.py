"""A policy opens or closes a route, region, station, terminal or line, for every kind of service."""

import math

import pandas as pd
import pytest
from scipy.optimize import brentq

import modeshift
from survey_data import InputError
from tests.modeshift.studies import one_route, run, warned

FARE = 2
VALUES = {"wait_value_per_h": 12, "ride_value_per_h": 6}
REGIONS = pd.DataFrame({"region": ["N", "S"], "line_haul_km": 9, "length_km": 6, "width_km": 3, "zones": 1})
STATIONS = pd.DataFrame({"station": ["W", "M", "E"], "position_km": [0, 10, 30]})
FEEDERS = pd.DataFrame({"route": ["m1"], "station": "M", "length_km": 5})
RAIL = {"kind": "rail-feeder", "bus_cost_per_h": 40, "train_cost_per_h": 300, "bus_speed_kmh": 20}
RAIL |= {"train_speed_kmh": 60, "train_boardings_per_h": 1e12, "stations": STATIONS, "routes": FEEDERS, **VALUES}
CORRIDOR = {
    "kind": "intercity",
    "terminals": pd.DataFrame({"terminal": ["P", "Q", "R"], "position_km": [0, 40, 100]}),
    "routes": pd.DataFrame({"route": ["long", "short"], "origin": ["P", "Q"], "destination": ["R", "R"]}),
    **{"service_day_h": 10, "bus_cost_per_km": 1, "bus_capacity": 500, "hubs_km": [20], "max_headway_min": 30},
    **{"freeway_speed_kmh": 90, "local_speed_kmh": 30, "headway_step_min": 30, "wait_value_per_h": 12},
}


def with_markets(service, pairs, policy):
    study = one_route()
    study["service"] = service | {"fare": FARE}
    study["markets"]["file"] = pd.DataFrame(pairs, columns=["origin", "destination"]).assign(travellers_per_h=600)
    return study | {"policies": {"p": {f"service.{key}": value for key, value in policy.items()}}}


def riders(headway_min, crowding=0.0):
    return 600 / (1 + math.exp(0.3 + 0.4 * FARE + 0.08 * headway_min / 2 + crowding))


def worth(headway_min):
    """Consumer surplus and revenue in one market."""
    return -600 * math.log(1 - riders(headway_min) / 600) / 0.4 + FARE * riders(headway_min)


def gain(result):
    assert not result.failures
    return result.tables["policies.changes"].loc["p", "total_per_h"]


def today(**columns):
    routes = pd.DataFrame({"route": ["A", "B"], "round_trip_min": 60, "headway_min": 20, **columns})
    return {"kind": "timed-transfer", "method": "today", "routes": routes, "vehicle_cost_per_h": 40}


def test_a_route_closes_and_opens(tmp_path):
    pairs = [("A", "terminal"), ("B", "terminal")]
    closed = run(with_markets(today(), pairs, {"routes.B.remove": True}))
    assert gain(closed) == pytest.approx(120 - worth(20))
    closed.write(tmp_path / "out")
    new = {"new_routes.C": {"round_trip_min": 30, "headway_min": 10}}
    assert gain(run(with_markets(today(), [*pairs, ("C", "terminal")], new))) == pytest.approx(worth(10) - 120)


def test_a_route_closes_under_a_search():
    service = today() | {"method": "search", "operation": "uncoordinated"}
    study = with_markets(service, [("A", "terminal"), ("B", "terminal")], {"routes.B.remove": True})
    assert gain(run(study)) == pytest.approx(-268.7561, abs=1e-3)


@pytest.mark.parametrize(
    ("service", "buses"),
    [
        ({"kind": "service-type", "conventional_speed_kmh": 30, "flexible_speed_kmh": 30, "seat_options": [99]}, 3),
        ({"kind": "welfare-design", "local_speed_kmh": 30}, (9 + 1.5 + 12) * 2 / 20),
    ],
)
def test_a_region_closes_and_opens(service, buses):
    service = service | {"regions": REGIONS.assign(headway_min=20), "bus_cost_per_h": 40, "service": "conventional"}
    study = with_markets(service, [("N", "terminal"), ("S", "terminal")], {"regions.S.remove": True})
    assert gain(run(study)) == pytest.approx(40 * buses - worth(20))
    reopened = run(study, service__regions__S__remove=True, **{"policies.p.service.regions.S.remove": False})
    assert gain(reopened) == pytest.approx(worth(20) - 40 * buses)


@pytest.mark.parametrize("search", [{"operation": "best"}, {"operation": "timed"}, {"method": "paper"}])
@pytest.mark.parametrize(("station", "round_trip_min"), [("M", 60), ("E", 20)])
def test_a_station_closes_and_the_line_may_have_no_feeders(search, station, round_trip_min):
    service = RAIL | search | {"min_headway_min": 20, "max_headway_min": 20}
    policy = {f"stations.{station}.remove": True}
    result = run(with_markets(service, [("W", "E"), ("W", "M"), ("m1", "E")], policy))
    after = result.tables["policies.summary"].loc["p"]
    assert after["riders_per_h"] == pytest.approx(riders(20))
    idle_feeder = 40 * 30 / 20 if station == "E" and search.get("operation") == "timed" else 0
    assert after["operator_cost_per_h"] == pytest.approx(300 * round_trip_min / 20 + idle_feeder)
    assert warned(result, "also removes 'm1' from `routes`") == (station == "M")


def test_a_closed_station_takes_the_other_ends_of_its_trips_out_of_the_counts(tmp_path):
    """Of 100 from W, 40 leave at M, where 30 board. So 60 ride from W to E."""
    counts = {"on_1_per_h": [100, 30, 0], "off_1_per_h": [0, 40, 90], "on_2_per_h": 0, "off_2_per_h": 0}
    flows = {"to_train_1_per_h": 10, "to_train_2_per_h": 0, "from_train_1_per_h": 5, "from_train_2_per_h": 0}
    study = {"service": RAIL | {"stations": STATIONS.assign(**counts), "routes": FEEDERS.assign(**flows)}}
    result = run(study, service__stations__M__remove=True)
    assert result.service.evaluation.riders_per_h == pytest.approx(60)
    assert result.service.design.train_headway_min == pytest.approx(60 * math.sqrt(2 * 300 / (12 * 60)), rel=1e-6)
    result.write(tmp_path / "out")
    assert run(study, service__stations__E__remove=True).service.evaluation.riders_per_h == pytest.approx(40)


@pytest.mark.parametrize("method", ["today", "search"])
@pytest.mark.parametrize("policy", [{"routes.long.remove": True}, {"terminals.P.remove": True}])
def test_an_intercity_route_or_terminal_closes(method, policy):
    result = run(with_markets(CORRIDOR | {"method": method}, [("P", "R"), ("Q", "R")], policy))
    after = result.tables["policies.summary"].loc["p"]
    assert (after["riders_per_h"], after["operator_cost_per_h"]) == pytest.approx((riders(30), 2 * 2 * 60))
    if method == "today":
        assert gain(result) == pytest.approx(2 * 2 * 100 - worth(30))


def test_a_table_of_trips_does_not_put_a_closed_route_back():
    trips = pd.DataFrame({"origin": ["P", "R", "Q"], "destination": ["R", "P", "R"], "riders_per_h": [7, 6, 5]})
    study = {"service": CORRIDOR | {"trips": trips}}
    for closing in ({"service__routes__long__remove": True}, {"service__terminals__P__remove": True}):
        assert run(study, **closing).service.evaluation.riders_per_h == 5
    assert run(study, service__routes=None, service__closed_pairs=[["R", "P"]]).service.evaluation.riders_per_h == 5


@pytest.mark.parametrize("fleets", [{}, {"bus_fleet": 3, "rail_fleet": 2}])
def test_a_line_closes_with_its_connectors(fleets):
    """Car takes 20 min. Each line takes 20 min, and a wait of half its cycle of 40 min over its vehicles."""
    lines = {"line": ["bus", "train"], "mode": ["bus", "rail"], "stops": "A B", "run_min": "20", "fixed_min": 20}
    walks = {"kind": ["access", "egress"] * 2, "mode": ["bus", "bus", "rail", "rail"], "time_min": 0}
    service = {
        "kind": "fleet-allocation",
        "roads": pd.DataFrame({"origin": ["A"], "destination": "B", "free_time_min": 20, "capacity_per_h": 1e9}),
        "trips": pd.DataFrame({"origin": ["A"], "destination": "B", "travellers_per_h": 100}),
        "lines": pd.DataFrame(lines | {"vehicles": 2}),
        "connectors": pd.DataFrame(walks | {"origin": ["A", "B"] * 2, "destination": ["A", "B"] * 2}),
        **{"time_value_per_h": 60, "scales_per_min": {"top": 0.1}, **fleets},
    }
    result = run({"service": service, "policies": {"p": {"service.lines.train.remove": True}}})
    bus, train = math.exp(-0.1 * 20 / fleets.get("bus_fleet", 2)), math.exp(-0.1 * 10)
    expected = 100 / 0.1 * math.log((1 + bus) / (1 + bus + train))
    assert result.tables["policies.changes"].loc["p", "welfare_per_h"] == pytest.approx(expected, rel=1e-5)
    assert warned(result, "also removes 2 of the connectors")


def crowded(service):
    study = with_markets(service, [("A", "terminal")], {"routes.A.capacity": 100})
    study["choice"]["parameters"]["b_crowd"] = {"fixed": -0.9}
    study["choice"]["alternatives"]["bus"] += " + b_crowd * crowding"
    study["markets"]["link"]["crowding"] = "load_factor"
    return study


def test_riders_who_mind_crowding_settle_where_they_do_by_hand():
    summary = run(crowded(today(capacity=40))).tables["policies.summary"]
    for case, capacity in (("base", 40), ("p", 100)):
        by_hand = brentq(lambda q, capacity=capacity: riders(20, 0.9 * q / 3 / capacity) - q, 0, 600)
        assert summary.loc[case, "riders_per_h"] == pytest.approx(by_hand, rel=1e-5)


def test_crowding_leaves_the_value_of_waiting_alone():
    """The model's 0.08 / 0.4 a minute is 12 an hour, so the headway for Q riders is sqrt(80 / 12 Q) hours."""
    result = run(crowded(today(capacity=40) | {"method": "search", "operation": "uncoordinated"}))

    def headway(q):
        return 60 * math.sqrt(80 / (12 * q))

    by_hand = brentq(lambda q: riders(headway(q), 0.9 * q * headway(q) / 60 / 40) - q, 10, 600)
    assert result.service.design.routes["A"].headway_min == pytest.approx(headway(by_hand), rel=1e-5)


def test_crowding_cannot_be_linked_without_a_capacity():
    with pytest.raises(InputError, match="load_factor"):
        modeshift.check(crowded(today()))
