"""The loop and its welfare, against cases that can be solved by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from demand import RidershipModel
from modeshift.study.cases import Case
from modeshift.study.loading import Study
from survey_data import InputError
from tests.demand.samples import FAMILIES, MODES, fitted
from tests.demand.test_elastic import VARIABLES, towns
from tests.modeshift.studies import one_route, run, three_routes, warned
from tests.supply.papers import example


def headway_for(riders):
    return 60 * np.sqrt(80 / (12 * riders))


@pytest.mark.parametrize(
    ("fare", "headway", "riders", "welfare"), [(0, 11.1510, 193.0107, 366.9874), (2, 16.5104, 88.0428, 268.7561)]
)
def test_one_route(fare, headway, riders, welfare):
    found = run(one_route(), service__fare=fare).to_dict()
    loop = found["equilibrium"]
    figures = [found["service"]["routes"][0]["headway_min"], loop["riders_per_h"], found["welfare"]["total_per_h"]]
    assert figures == pytest.approx([headway, riders, welfare], abs=2e-4)
    assumed = found["service"]["routes"][0]["riders_per_h"]
    assert loop["gap"] == pytest.approx(
        abs(600 * expit(-0.3 - 0.4 * fare - 0.04 * figures[0]) / assumed - 1), abs=1e-12
    )
    assert loop["converged"] and loop["gap"] <= 1e-6
    assert loop["time_values"]["wait"]["designed_with_per_h"] == 12


def test_unravelling_is_reported_and_so_is_a_low_start_that_unravels():
    result = run(one_route(60))
    assert "unravels" in result.failures[0]
    assert [result.to_dict()["equilibrium"][key] for key in ("converged", "riders_per_h")] == [False, 0]
    assert result.to_dict()["welfare"]["total_per_h"] == 0
    assert "runs no route" in result.to_html()
    assert run(one_route()).tables["equilibrium.starts"]["status"].tolist() == ["converged", "unravels"]


def test_near_the_tipping_point_it_still_finds_the_stable_root():
    def excess(riders, travellers):
        return travellers * expit(-1.1 - 0.04 * headway_for(riders)) - riders

    grid = np.linspace(3, 40, 4000)
    travellers = 1.0005 * (grid / expit(-1.1 - 0.04 * headway_for(grid))).min()
    root = brentq(excess, grid[excess(grid, travellers).argmax()], 100, (travellers,))
    assert run(one_route(travellers)).to_dict()["equilibrium"]["riders_per_h"] == pytest.approx(root, rel=2e-4)


def test_two_fixed_points_are_both_reported():
    result = run(one_route(250), service__headways_min=[20, 60], service__fare=2.5)
    riders = 250 * expit(-1.3 - 0.04 * np.array([20, 60]))
    assert result.tables["equilibrium.starts"]["riders_per_h"].tolist() == pytest.approx(riders)
    assert warned(result, "There is another equilibrium")
    assert result.to_dict()["equilibrium"]["riders_per_h"] == pytest.approx(riders[0])


def test_a_cycle_is_detected_and_its_best_design_reported():
    """These riders like a long headway, so the operator's answer to few riders brings many, and the reverse."""
    result = run(
        one_route(2000),
        service__headways_min=[10, 30],
        service__wait_value_per_h=12,
        markets__link__wait="wait_min + 30 * (headway_min < 20)",
    )
    cycle = result.tables["equilibrium.cycle"]
    assert sorted(cycle["riders_per_h"]) == pytest.approx(2000 * expit(-1.1 - 0.08 * np.array([35, 15])))
    assert result.to_dict()["welfare"]["total_per_h"] == cycle["welfare_per_h"].max()
    assert "cycles among 2 designs" in result.failures[0]
    assert result.to_dict()["equilibrium"]["gap"] > 0.5


def test_a_service_that_has_all_but_collapsed_does_not_stand_in_for_a_cycle():
    """As above, and hardly anybody takes a bus that comes every two hours."""
    today = 2000 * expit(-1.1 - 0.08 * 15)
    result = run(
        one_route(2000, riders_per_h=today),
        service__headways_min=[10, 30, 120],
        service__wait_value_per_h=12,
        markets__link__wait="wait_min + 30 * (headway_min < 20) + 20 * (headway_min > 60)",
        markets__calibrate="none",
    )
    starts = result.tables["equilibrium.starts"]
    assert starts["status"][["today", "low"]].tolist() == ["cycle", "converged"]
    assert result.to_dict()["equilibrium"]["status"] == "cycle"


def test_running_out_of_rounds_and_of_seats_are_failures():
    assert "had not settled after 2 rounds" in run(one_route(), equilibrium__max_iterations=2).failures[0]
    full = run(one_route(), service__headways_min=[20], service__capacity=10)
    assert "cannot be carried" in full.failures[0]
    assert "Not solved" in full.to_html()


def test_a_hub_rests_on_its_own_optimum_and_its_accounts_add_up():
    rates = {"cost_of_public_funds": 0.2, "external_cost_per_vehicle_hour": 3, "external_saving_per_rider": 0.5}
    result = run(three_routes() | {"appraisal": rates})
    markets, money = result.tables["equilibrium.markets"], result.to_dict()["welfare"]
    utility = -1.1 - 0.08 * (markets["wait_min"] + markets["transfer_min"])
    assert markets["riders_per_h"].to_numpy() == pytest.approx(markets["travellers_per_h"] * expit(utility))
    surplus = markets["travellers_per_h"] @ np.log1p(np.exp(utility)) / 0.4
    riders = markets["riders_per_h"].sum()
    fleet = result.service.evaluation.vehicles
    assert money["total_per_h"] == pytest.approx(surplus - 1.2 * (40 * fleet - 2 * riders) - 3 * fleet + 0.5 * riders)
    problem = Case.read(Study.load(three_routes())).problem.with_riders(markets["riders_per_h"].to_dict())
    assert problem.optimize().evaluation.tables["routes"]["headway_min"].tolist() == pytest.approx(
        result.tables["service.routes"]["headway_min"].tolist(), rel=1e-5
    )


def test_a_route_that_loses_its_riders_closes_while_the_others_run():
    study = three_routes()
    study["markets"]["file"] = (
        study["markets"]["file"].query("destination == 'terminal'").assign(travellers_per_h=[600, 600, 20])
    )
    result = run(study, service__operation="uncoordinated")
    assert not result.failures and warned(result, "Route 'C' has no riders")
    assert [route["headway_min"] is None for route in result.to_dict()["service"]["routes"]] == [False, False, True]
    assert "Routes" in result.to_html()


@pytest.mark.parametrize("by", ["market", "row", "total"])
def test_calibration_gives_the_observed_riders(by):
    study = three_routes(riders_per_h=lambda m: m["travellers_per_h"] * np.linspace(0.1, 0.3, 12), segment=0)
    rows = study["markets"]["file"]
    rows = study["markets"]["file"] = pd.concat([rows, rows.assign(segment=1, riders_per_h=rows["riders_per_h"] / 2)])
    study["service"]["routes"]["headway_min"] = [15, 30, 30]
    markets = run(study, service__method="today", markets__calibrate=by, markets__link__price="fare + segment").tables[
        "equilibrium.markets"
    ]
    assert markets["riders_per_h"].sum() == pytest.approx(rows["riders_per_h"].sum(), rel=1e-9)
    assert np.allclose(markets["riders_per_h"], markets["observed_riders_per_h"], rtol=1e-9) == (by != "total")


def test_without_todays_design_the_base_is_the_optimum_for_the_observed_riders():
    result = run(one_route(riders_per_h=150))
    assert result.to_dict()["equilibrium"]["riders_per_h"] == pytest.approx(150)
    assert result.tables["service.routes"]["headway_min"].iloc[0] == pytest.approx(headway_for(150))


def test_policies_are_changes_from_the_base_and_small_ones_obey_the_rule_of_a_half():
    policies = {"free": {"service": {"fare": 0}}, "nudge": {"service.fare": 1.98}, "dear": {"service.fare": 12}}
    result = run(one_route() | {"policies": policies})
    change, half = result.tables["policies.changes"], result.tables["policies.rule_of_half"]
    assert change["total_per_h"][["free", "dear"]].tolist() == pytest.approx([366.9874 - 268.7561, -268.7561], abs=3e-4)
    assert half["rule_of_half_per_h"]["nudge"] == pytest.approx(half["surplus_per_h"]["nudge"], rel=1e-4)
    assert np.isnan(half["rule_of_half_per_h"]["dear"])
    assert result.failures[0].startswith("Policy 'dear': The service unravels")


def test_a_dearer_car_is_a_loss_to_travellers_though_it_fills_the_bus():
    study = one_route() | {"policies": {"toll": {"markets.link.toll": "1"}}}
    result = run(
        study, choice__alternatives__other="b_cost * toll", markets__link__toll="0", service__headways_min=[20]
    )
    change = result.tables["policies.changes"].loc["toll"]
    logsums = np.logaddexp(-1.9, [0, -0.4])
    assert change["riders_per_h"] > 0
    assert change["consumer_surplus_per_h"] + change["other_modes_per_h"] == pytest.approx(
        600 * np.diff(logsums)[0] / 0.4
    )


def test_mistakes_that_would_bias_welfare_are_flagged():
    assert warned(run(one_route(), markets__money="b_cost * 100", service__wait_value_per_h=12), "fares do not cancel")
    assert warned(
        run(three_routes(), markets__link__wait="wait_min", service__operation="uncoordinated"),
        "No variable is linked to `transfer_min`",
    )
    assert warned(run(one_route(), markets__growth=0.02), "It is a factor")
    assert warned(
        run(one_route(), markets__link__wait="wait_min + 2 * ride_min - 60"),
        "values waiting (12 an hour) below riding (24)",
    )


@pytest.mark.parametrize(
    ("overrides", "says"),
    [
        ({"choice__alternatives__other": "b_cost * car_cost"}, r"'car_cost' is neither.*Set it in \[markets.link\]"),
        ({"markets__link__prise": "fare"}, "Did you mean 'price'"),
        ({"markets__link__price": "fair"}, "Did you mean 'fare'"),
        ({"markets__link__price": "1", "markets__link__wait": "1"}, "depends on the service"),
        ({"markets__link__wait": "5"}, "does not see the wait"),
        ({"markets__link__wait": "-wait_min"}, "would like more of it"),
        ({"markets__transit": "buss"}, "Did you mean 'bus'"),
        ({"markets__money": "-b_cost"}, "is not negative"),
        ({"markets__file": one_route(riders_per_h=600)["markets"]["file"]}, "as many riders as travellers"),
        ({"markets__file": one_route(origin=["B"])["markets"]["file"]}, "'B', which is not a place"),
        ({"policies__x__fare": 1}, "Write service.fare"),
        ({"policies__x__service__fair": 1}, r"policy 'x', \[service\].*Did you mean 'fare'"),
    ],
)
def test_bad_links_and_policies(overrides, says):
    with pytest.raises(InputError, match=says):
        run(one_route(), **overrides)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_drives_the_loop_from_a_saved_model(family, tmp_path):
    others = {f"{name}_{mode}": 20.0 if name == "time" else 4.0 for mode in MODES[1:] for name in ("time", "cost")}
    study = one_route(riders_per_h=90, has_car=1, old=1, **others)
    study["choice"] = {"model": str(fitted(family).save(tmp_path / "model.json"))}
    study["markets"]["link"] = {"time_bus": "wait_min + ride_min", "cost_bus": "fare"}
    result = run(study | {"policies": {"cheap": {"service.fare": 1}}})
    riders = result.tables["policies.summary"]["riders_per_h"]
    assert not result.failures
    assert riders["base"] == pytest.approx(90) and riders["cheap"] > 95


@pytest.mark.parametrize("kind", ["typed", "fitted", "tangent"])
def test_elastic_functions_drive_the_loop(kind):
    study = one_route(riders_per_h=100) | {"policies": {"cheap": {"service.fare": 1.9}}}
    choice, link = study.pop("choice"), {"fare": "fare", "service": "60 / headway_min"}
    study["markets"] = {"file": study["markets"]["file"], "link": link}
    if kind == "tangent":
        study |= {
            "choice": choice,
            "ridership": {"tangent": ["price", "wait"], "transit": "bus", "base": {"price": 2, "wait": 8}},
        }
        study["markets"] |= {"money": "price", "link": {"price": "fare", "wait": "wait_min"}}
    else:
        study["ridership"] = (
            {"elasticities": {"fare": -0.35, "service": 0.6}}
            if kind == "typed"
            else {"file": towns(), "variables": VARIABLES}
        )
    result = run(study)
    half = result.tables["policies.rule_of_half"].loc["cheap"]
    riders = result.tables["policies.summary"]["riders_per_h"]
    assert riders["base"] == pytest.approx(100)
    assert half["surplus_per_h"] == pytest.approx(half["rule_of_half_per_h"], rel=0.01)
    if kind != "tangent":  # frequency goes with the root of riders, which has a closed form
        fare, service = (-0.35, 0.6) if kind == "typed" else RidershipModel("trips", VARIABLES).fit(towns()).params[1:]
        assert riders["cheap"] == pytest.approx(100 * 0.95 ** (fare / (1 - service / 2)), rel=1e-5)
        assert result.to_dict()["welfare"]["total_per_h"] is None


def test_the_loop_runs_a_rail_line_through_the_same_protocol():
    line, study = example("rail-feeder"), one_route()
    study["service"] = {
        name: getattr(line, name) for name in ("bus_cost_per_h", "train_cost_per_h", "bus_speed_kmh", "train_speed_kmh")
    } | {
        "kind": "rail-feeder",
        "stations": pd.DataFrame({"station": ["X", "Y"], "position_km": [0, 20]}),
        "routes": pd.DataFrame({"route": ["A"], "station": "X", "length_km": 8, "arrival_sd_min": 1}),
    }
    study["markets"]["file"] = pd.DataFrame(
        {"origin": ["A", "Y", "X"], "destination": ["Y", "A", "Y"], "travellers_per_h": 500}
    )
    result = run(study)
    markets = result.tables["equilibrium.markets"]
    assert not result.failures and markets["transfers"].tolist() == [1, 1, 0]
    assert markets["share"].to_numpy() == pytest.approx(
        expit(-0.3 - 0.08 * (markets["wait_min"] + markets["transfer_min"]))
    )
