"""Editing one row of a table is the same as editing a copy of its file."""

import pandas as pd
import pytest

import modeshift
from modeshift.study.loading import Study
from modeshift.study.services import service_keys
from survey_data import InputError
from tests.modeshift.studies import run, warned

NAMES = ["A", "St. Paul", "1.5", "07", "7", "file", "rows", "High Street"]


def terminal(routes=None, **service):
    if routes is None:
        routes = pd.DataFrame({"route": NAMES, "round_trip_min": 60, "headway_min": 20, "riders_per_h": 30})
    keys = {"kind": "timed-transfer", "method": "today", "routes": routes, "vehicle_cost_per_h": 40}
    return {"service": keys | {"wait_value_per_h": 12, "ride_value_per_h": 6} | service}


def routes_of(study, overrides=None):
    loaded = Study.load(study, overrides)
    return {route.name: route for route in service_keys(loaded).problem(loaded).routes}


def headways(study, overrides=None):
    return {name: route.today.headway_min for name, route in routes_of(study, overrides).items()}


@pytest.mark.parametrize("name", NAMES)
def test_any_name_can_be_edited_however_the_key_is_written(name):
    expected = dict.fromkeys(NAMES, 20) | {name: 30}
    assert headways(terminal(), {f"service.routes.{name}.headway_min": 30}) == expected
    assert headways(terminal(), {f'service.routes."{name}".headway_h': 0.5}) == expected
    assert headways(terminal(), {"service": {"routes": {name: {"headway_s": 1800}}}}) == expected


def test_an_override_replaces_the_bases_own_edit_in_any_unit_and_keeps_its_others():
    study = terminal()
    edits = {"A": {"headway_h": 1, "layover_min": 5}, "rows": {"file": {"headway_min": 10}}}
    study["service"]["routes"] = {"file": study["service"]["routes"], **edits}
    assert (headways(study)["A"], headways(study)["file"]) == (60, 10)
    route = routes_of(study, {"service.routes.A.headway_min": 15})["A"]
    assert (route.today.headway_min, route.layover_min) == (15, 5)


def test_a_column_that_the_file_lacks_leaves_the_other_rows_as_they_were():
    edits = {"service.routes.A.arrival_sd_s": 120, "service.routes.A.arrival_mean_min": 1}
    routes = routes_of(terminal(), edits | {"service.routes.A.held": True})
    assert (routes["A"].lateness.sd_min, routes["A"].lateness.mean_min, routes["A"].held) == (2, 1, True)
    assert routes["7"] == routes_of(terminal())["7"]


def test_a_file_keeps_its_decimal_comma_and_its_row_numbers(tmp_path):
    path = tmp_path / "routes.csv"
    path.write_text("route;Length km;speed_kmh;headway_min;riders_per_h\nA;7,5;15;7,5;30\nB;5;20;12,5;30\n")
    new = {"service.new_routes.C": {"length_mi": 10, "speed_mph": 20, "headway_min": 1.125, "riders_per_h": 0}}
    routes = routes_of(terminal(path), {"service.routes.B.round_trip_min": 42.5} | new)
    assert [route.round_trip_min for route in routes.values()] == pytest.approx([60, 42.5, 60])
    assert [route.today.headway_min for route in routes.values()] == [7.5, 12.5, 1.125]
    with pytest.raises(InputError, match=r"row 3, with `routes.B.headway_min`.*above 0"):
        routes_of(terminal(path), {"service.routes.B.headway_min": -1})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("routes.High Stret.headway_min", 30, r"`routes.High Stret` names no row.*'High Street'.*new_routes"),
        ("routes.A.hedway_min", 30, r"`routes.A.hedway_min` would change nothing.*'headway_min'"),
        ("routes.A.layover", 3, r"`routes.A.layover` would change nothing.*'layover_min'"),
        ("routes.A.speed_kmh", 30, r"`routes.A.speed_kmh` would change nothing"),
        ("routes.A.headway_min", "often", r"`routes.A.headway_min`.*'often'"),
        ("routes.A.remove", "no", "true or false"),
        ("routes.A.route", "B", "rename"),
        ("routes.headway_min", 30, r"service.routes.NAME.headway_min"),
        ("new_routes.a.headway_min", 30, "already"),
        ("new_routes.Z.headway_min", 30, r"`new_routes.Z`.*round_trip_min"),
    ],
)
def test_a_wrong_edit_is_named(key, value, message):
    with pytest.raises(InputError, match=message):
        modeshift.check(terminal(), {f"service.{key}": value})


def test_policies_sweeps_and_uncertain_inputs_edit_rows():
    """From 20 min to H, a route saves 2400 (1/20 - 1/H) of buses, and its riders wait 3 (H - 20) more."""
    study = terminal() | {"policies": {"less": {"service": {"routes": {"St. Paul": {"headway_min": 30}}}}}}
    assert run(study).tables["policies.summary"].loc["less", "objective_change"] == pytest.approx(-40 + 30)

    cases = modeshift.sweep(terminal(), {"service.routes.St. Paul.headway_min": [10, 60]}).tables["sweep.cases"]
    assert cases["service.vehicles"].tolist() == pytest.approx([21 + 6, 21 + 1])
    swept = run(study, **{"policies.less.service.routes.St. Paul.headway_h": 1})
    assert swept.tables["policies.summary"].loc["less", "objective_change"] == pytest.approx(-80 + 120)

    inputs = {"service": {"routes": {"St. Paul": {"round_trip_min": [120, 120.001]}}}}
    drawn = run(study | {"uncertainty": {"draws": 4, "inputs": inputs}})
    intervals = next(table for name, table in drawn.tables.items() if name.startswith("uncertainty."))
    assert intervals.select_dtypes("number").sub(80 - 30).abs().min().min() < 0.01


def test_a_removed_route_takes_its_transfers_and_delays_and_is_no_plain_saving():
    transfers = pd.DataFrame({"origin": ["07", "7", "A"], "destination": ["A", "A", "07"], "riders_per_h": 5})
    delays = pd.DataFrame({"route": "07", "delay_min": [i % 7 for i in range(60)]})
    study = terminal(transfers=transfers, delays=delays)
    result = run(study | {"policies": {"cut": {"service.routes.07.remove": True}}})
    assert warned(result, "policy 'cut': removing '07' from `routes` also removes 2 of the rows of the transfers")
    assert "07" not in result.tables["policies.routes"].loc["cut"].index
    change = result.tables["policies.changes"].loc["cut"]
    assert change["riders_per_h"] == -30
    assert pd.isna(change["welfare_per_h"])
    assert warned(result, "has no meaning")
    assert not any("under 'cut'" in finding for finding in result.findings)


def test_a_slack_that_no_longer_fits_its_headway_is_refused():
    routes = pd.DataFrame({"route": ["6"], "round_trip_min": 22, "headway_min": 60, "slack_min": 38, "riders_per_h": 9})
    modeshift.check(terminal(routes))
    with pytest.raises(InputError, match=r"slack of 38 min does not fit its headway of 30 min.* 8 keeps"):
        modeshift.check(terminal(routes), {"service.routes.6.headway_min": 30})
    # Very frequent buses may need more than a headway, to cover their lateness.
    modeshift.check(terminal(routes.assign(headway_min=3, slack_min=4, arrival_sd_min=3)))
