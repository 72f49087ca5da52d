"""Today's service and the limits of operation in studies of a rail line."""

import pandas as pd
import pytest

from survey_data import InputError
from tests.modeshift.studies import one_route, run, warned

FARE = 2


def line(**keys):
    """Buses run 30 min and trains 60, and boarding takes no time."""
    stations = pd.DataFrame({"station": ["W", "M", "E"], "position_km": [0, 10, 30], "meets_train": [None, 1, None]})
    routes = pd.DataFrame({"route": ["m1"], "station": "M", "length_km": 5, "headway_min": 30, "slack_min": 2})
    service = {"kind": "rail-feeder", "stations": stations, "routes": routes, "train_headway_min": 30, "fare": FARE}
    service |= {"bus_cost_per_h": 40, "train_cost_per_h": 300, "bus_speed_kmh": 20, "train_speed_kmh": 60}
    service |= {"bus_boardings_per_h": 1e15, "train_boardings_per_h": 1e15, "layover_min": 4, "whole_vehicles": True}
    study = one_route() | {"service": service | keys}
    study["markets"]["file"] = pd.DataFrame({"origin": ["W", "m1"], "destination": "E", "travellers_per_h": 900})
    return study


def test_today_is_the_base_and_a_policy_gets_its_timetable():
    policy = {"service.method": "search", "service.headways_min": [20], "service.train_layover_min": 5}
    result = run(line(method="today") | {"policies": {"new": policy}})
    summary = result.tables["policies.summary"]
    assert summary["operator_cost_per_h"].tolist() == [2 * 40 + 2 * 300, 2 * 40 + 4 * 300]
    assert summary["peak_vehicles"].tolist() == [4, 6]
    assert not warned(result, "The base is a redesign")
    departures = result.tables["policies.departures"].loc["new"]
    assert departures.query("route == 'm1'")["departs"].tolist()[:2] == ["07:10:00", "07:30:00"]


def test_anticipation_keeps_to_todays_subsidy_and_to_the_list():
    today = run(line(method="today")).to_dict()
    study = line(headways_min=[20, 30, 60]) | {"equilibrium": {"method": "anticipate", "max_subsidy_per_h": "today"}}
    result = run(study)
    found = result.to_dict()
    assert found["equilibrium"]["proven"] and found["service"]["today_peak_vehicles"] == 4
    assert found["welfare"]["subsidy_per_h"] <= today["welfare"]["subsidy_per_h"] + 1e-6
    assert found["welfare"]["total_per_h"] > today["welfare"]["total_per_h"]  # a punctual bus needs no slack
    assert result.tables["service.routes"]["today_headway_min"].tolist() == [30]


def test_the_loop_settles_with_whole_vehicles_that_boarding_takes_up():
    found = run(line(bus_boardings_per_h=1800, train_boardings_per_h=9000)).to_dict()
    assert found["equilibrium"]["converged"] and found["service"]["vehicles"] % 1 == 0


def test_keys_that_would_do_nothing_or_clash_are_pointed_out():
    study = line(clock_face=True)
    assert warned(run(study, service__routes__m1__slack_min=3), "only says what runs today")
    with pytest.raises(InputError, match="Keep one"):
        run(study, service__headways_min=[20])
    del study["service"]["train_headway_min"]
    assert warned(run(study), "Give `train_headway_min`")
