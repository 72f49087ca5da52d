"""Caps that only a distant design meets, and limits that hold a chosen fare down."""

import pandas as pd
import pytest

from modeshift.equilibrium import anticipation
from tests.modeshift.studies import one_route, run, warned
from tests.modeshift.test_pairings import paired


def four_routes(cap):
    """Route B is over capacity at 30 and 60 minutes, but not at 120, as its riders then leave."""
    routes = {"route": list("ABCD"), "round_trip_min": [30, 60, 80, 45], "headway_min": [20, 15, 30, 20]}
    markets = {
        "origin": list("ABCDABCD"),
        "destination": ["terminal"] * 4 + list("BADA"),
        "travellers_per_h": [838, 751, 299, 246, 557, 279, 1188, 1193],
        "riders_per_h": [105, 32, 13, 4, 14, 31, 175, 59],
    }
    study = one_route()
    study["choice"]["parameters"] |= {"b_cost": {"fixed": -0.25}, "b_wait": {"fixed": -0.1}}
    study["service"] |= {"routes": pd.DataFrame(routes), "vehicle_cost_per_h": 120, "capacity": 60, "clock_face": True}
    study["markets"]["file"] = pd.DataFrame(markets)
    return study | {"equilibrium": {"method": "anticipate", "max_subsidy_per_h": cap}}


def test_a_long_move_crosses_headways_at_which_a_route_is_full(monkeypatch):
    monkeypatch.setattr(anticipation, "MAX_DESIGNS", 0)
    result = run(four_routes(237.92))  # brute force finds this one design within the cap
    assert result.tables["service.routes"]["headway_min"].tolist() == [10, 120, 60, 20]


def test_more_designs_are_enumerated_before_a_cap_is_called_too_tight(monkeypatch):
    study = one_route() | {"equilibrium": {"method": "anticipate", "max_subsidy_per_h": -1e6}}
    study["service"]["clock_face"] = True
    monkeypatch.setattr(anticipation, "MAX_DESIGNS", 5)
    assert "all were tried" in run(study).failures[0]
    monkeypatch.setattr(anticipation, "MAX_DESIGNS", 1)
    assert "too many to try all" in run(study).failures[0]


@pytest.mark.parametrize(("max_fare", "is_held_down"), [(1, True), (50, False)])
def test_a_fare_on_the_services_own_limit_is_warned_of(max_fare, is_held_down):
    study = paired("multinomial", "welfare-design") | {"policies": {}}
    study["service"] |= {
        "fare": 1,
        "max_fare": max_fare,
        "fare_step": 0.25,
        "max_zones": 1,
        "operation": "uncoordinated",
    }
    result = run(study, equilibrium={"method": "anticipate", "optimize_fares": True, "objective": "profit"})
    assert warned(result, "held down by the service's `max_fare`") == is_held_down


def test_travellers_whom_a_policy_takes_away_are_no_winners():
    study = one_route() | {"policies": {"fewer": {"markets.growth": 0.5, "service.fare": 1}}}
    tables = run(study).tables
    riders = tables["policies.summary"]["riders_per_h"]["fewer"]
    assert tables["appraisal.winners"]["gaining_riders_per_h"]["fewer"] == pytest.approx(riders)
