"""A key that would change nothing, or a comparison on two bases, never passes for a result."""

import pytest

from survey_data import InputError
from tests.modeshift.studies import run, warned
from tests.modeshift.test_periods_and_years import PEAK, QUIET, hour, routes, study, with_periods


def with_policy(keys, **service):
    content = study() | {"policies": {"it": keys}}
    content["service"] |= service
    return content


def test_a_key_that_every_row_overrides_is_warned_of():
    assert warned(run(with_policy({"service.vehicle_cost_per_h": 120})), "`vehicle_cost_per_h` is not used")
    assert not warned(run(with_policy({"service.routes.A.vehicle_cost_per_h": 120})), "is not used")


def test_an_edited_headway_that_the_search_may_replace_is_warned_of():
    edit = {"service.routes.A.headway_min": 10}
    assert warned(run(with_policy(edit, method="search")), "only says what runs today")
    assert not warned(run(with_policy(edit | {"service.routes.A.held": True}, method="search")), "only says")
    assert not warned(run(with_policy(edit)), "only says")


def test_a_new_route_that_no_market_names_is_warned_of():
    new = {"round_trip_min": 30, "headway_min": 30, "vehicle_cost_per_h": 40}
    assert warned(run(with_policy({"service.new_routes.B": new})), "No market starts or ends at 'B'")


def test_distances_from_lengths_are_not_set_against_those_from_a_speed():
    new = {"round_trip_min": 30, "headway_min": 30, "vehicle_cost_per_h": 40}
    content = with_policy({"service.new_routes.B": new}, routes=routes(20).assign(length_km=10))
    content["appraisal"] |= {"bus_co2_kg_per_km": 1, "mean_bus_speed_kmh": 12}
    with pytest.raises(InputError, match="a route of the policy has no length"):
        run(content)


def test_grams_are_not_taken_for_kilograms():
    with pytest.raises(InputError, match="bus_co2_kg_per_km"):
        run(study({"bus_co2_kg_per_km": 1200}))


def test_a_drawn_headway_that_a_held_design_ignores_is_warned_of():
    content = with_policy({"service.routes.A.headway_min": 10})
    inputs = {"policies.it.service.routes.A.headway_min": [5, 15]}
    result = run(content | {"uncertainty": {"draws": 2, "redesign": False, "inputs": inputs}})
    assert warned(result, "moves nothing in the tornado")
    assert any("None of the uncertain figures moves it" in finding for finding in result.findings)


def test_drawn_hours_move_the_gain_as_they_move_the_present_value():
    inputs = {"periods.quiet.hours_per_year": [1000, 6000]}
    tornado = run(with_periods() | {"uncertainty": {"draws": 2, "inputs": inputs}}).tables["uncertainty.tornado"]
    peak = (hour(headway_min=10) - hour())["welfare"]
    quiet = (hour(200, headway_min=10) - hour(200, headway_min=30))["welfare"]
    expected = [(PEAK * peak + hours * quiet) / (PEAK + QUIET) for hours in (1000, 6000)]
    assert tornado.iloc[0].tolist() == pytest.approx(expected, rel=1e-4)


def test_a_drawn_key_that_a_period_replaces_is_warned_of():
    content = with_periods() | {"uncertainty": {"draws": 2, "inputs": {"markets.growth": [0.8, 1.2]}}}
    content["periods"]["quiet"]["markets.growth"] = 0.4
    assert warned(run(content), "Period 'quiet' sets its own `markets.growth`")
