import pandas as pd
import pytest

import modeshift
from supply import ServiceError
from survey_data import InputError
from tests.modeshift.studies import one_route, run, warned

REGIONS = pd.DataFrame(
    {"region": ["A", "B"], "line_haul_mi": [1, 6], "length_mi": 4, "width_mi": 3, "arrival_sd_min": 1}
)
TRIPS = pd.DataFrame(
    {"origin": ["A", "B", "A", "terminal"], "destination": ["B", "terminal", "A", "A"], "riders_per_h": [30, 80, 5, 40]}
)
SERVICE = {"kind": "service-type", "regions": REGIONS, "bus_cost_per_h": 50, "conventional_speed_mph": 30}
SERVICE |= {"flexible_speed_mph": 25, "max_zones": 6, "seat_cost_per_h": 0.2}
VALUES = {"wait_value_per_h": 10, "ride_value_per_h": 10, "access_value_per_h": 15}


def types(**keys):
    return {"service": SERVICE | VALUES | {"trips": TRIPS} | keys}


def test_held_columns_are_kept_and_blank_cells_are_free():
    regions = REGIONS.assign(service=["Conventional", None], zones=[None, 2], max_headway_h=[0.2, None])
    table = run(types(regions=regions)).service.evaluation.tables["regions"]
    assert (table.loc["A", "service"], table.loc["B", "zones"]) == ("conventional", 2)
    assert table.loc["A", "headway_min"] <= 12


def test_a_blank_that_counts_as_zero_is_warned_of():
    assert warned(run(types(regions=REGIONS.assign(arrival_sd_min=[1, None]))), "'arrival_sd_min' has blanks")


def test_a_threshold_is_given_in_the_unit_of_its_name():
    def flip(name, high):
        study = types(operation="uncoordinated", thresholds={name: {"low": 0.1 * high, "high": high, "region": "A"}})
        return [row[name] for row in run(study).to_dict()["service"][f"threshold_{name}"] if row["flips"]]

    miles = flip("length_mi", 20)
    assert miles
    assert flip("length_km", 20 * 1.609344) == pytest.approx([1.609344 * value for value in miles])


def test_periods_are_weighted_by_their_hours(tmp_path):
    periods = {"peak": {"hours": 3, "demand_factor": 4}, "rest": {"hours": 9, "trips": TRIPS}}
    held = {"seat_options": [25], "operation": "uncoordinated"}
    day = run(types(periods=periods, **held))
    alone = [
        run(types(trips=TRIPS.assign(riders_per_h=TRIPS["riders_per_h"] * k), **held)).service.objective for k in (4, 1)
    ]
    assert day.service.objective == pytest.approx(alone[0] / 4 + alone[1] * 3 / 4)
    day.write(tmp_path)
    assert "peak" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_choice_model_drives_the_service_type():
    study = one_route() | {"service": SERVICE | {"operation": "uncoordinated", "fare": 1}}
    study["choice"]["parameters"] |= {"b_ride": {"fixed": -0.03}, "b_walk": {"fixed": -0.1}}
    study["choice"]["alternatives"]["bus"] += " + 2 + b_ride * ride + b_walk * walk"
    study["markets"]["file"] = TRIPS.drop(columns="riders_per_h").assign(travellers_per_h=400)
    study["markets"]["link"] |= {"ride": "ride_min", "walk": "walk_min"}
    result = run(study)
    assert not result.failures
    riders = pd.DataFrame(result.to_dict()["equilibrium"]["markets"])[["origin", "destination", "riders_per_h"]]
    values = {"wait_value_per_h": 12, "ride_value_per_h": 4.5, "access_value_per_h": 15, "operation": "uncoordinated"}
    assert run(types(trips=riders, **values)).service.objective == pytest.approx(result.service.objective, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"trips": None}, "`trips` is missing"),
        ({"access_value_per_h": None}, "`access_value_per_h` is missing"),
        ({"trips": TRIPS.replace("B", "C")}, "'C'"),
        ({"trips": TRIPS.replace("B", "terminal")}, "are the same"),
        ({"regions": REGIONS.assign(zones=2.5)}, "whole number"),
        ({"regions": REGIONS.assign(service="fixed")}, "'fixed'"),
        ({"thresholds": {"lenght_mi": {"low": 1, "high": 2}}}, "length_km"),
        ({"thresholds": {"demand": {"low": 3, "high": 2}}}, "`low` below `high`"),
        ({"periods": {"all": {"hours": 25}}}, "24 hours"),
    ],
)
def test_bad_input_is_named(keys, words):
    with pytest.raises((InputError, ServiceError), match=words):
        modeshift.check(types(**keys))


def test_the_welfare_example_gives_its_account_and_reports_a_cap_that_cannot_be_met(tmp_path):
    study = modeshift.copy_example("welfare-design", tmp_path)
    service = run(study).to_dict()["service"]
    assert service["objective"] == pytest.approx(5947.95, abs=0.01)
    assert service["consumer_surplus_per_h"] + service["producer_surplus_per_h"] == pytest.approx(service["objective"])
    assert service["frontier"][1]["welfare_per_h"] == pytest.approx(5886.72, abs=0.01)
    assert "least subsidy" in run(study, service__max_subsidy_per_h=-1e5).failures[0]


def test_a_walk_that_the_model_does_not_see_is_worth_nothing_and_is_warned_of():
    study = one_route() | {"service": SERVICE | {"operation": "uncoordinated", "fare": 0}}
    study["markets"]["file"] = TRIPS.drop(columns="riders_per_h").assign(travellers_per_h=800)
    result = run(study, service__service="conventional")
    assert warned(result, "No variable is linked to `walk_min`")
    assert result.service.evaluation.tables["regions"]["zones"].tolist() == [1, 1]


def test_a_welfare_design_is_planned_with_the_models_value_of_transfer_time():
    """Untimed fixed routes of one zone have the square-root headway, from the time that riders wait for them."""
    regions = REGIONS.assign(arrival_sd_min=0, service="conventional", zones=1)
    service = {"kind": "welfare-design", "regions": regions, "bus_cost_per_h": 50, "local_speed_mph": 20, "fare": 1}
    study = one_route() | {"service": service | {"operation": "uncoordinated"}}
    study["choice"]["parameters"] |= {"b_change": {"fixed": -0.8}}
    study["choice"]["alternatives"]["bus"] += " + 3 + b_change * change"
    study["markets"]["file"] = pd.DataFrame({"origin": ["A"], "destination": ["B"], "travellers_per_h": [400]})
    study["markets"]["link"] |= {"change": "transfer_min"}
    found = run(study).to_dict()
    round_trip_h = 6 / 20 + 3 / 40 + 4 / 10  # of region B, where riders wait only to transfer, at 120 an hour
    best_min = 60 * (2 * 50 * round_trip_h / (120 * found["equilibrium"]["riders_per_h"])) ** 0.5
    assert found["service"]["regions"][1]["headway_min"] == pytest.approx(best_min, abs=0.6)
