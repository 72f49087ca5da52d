"""Every demand model drives every optimiser, and `anticipate` finds what brute force does."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest

import modeshift
from modeshift.equilibrium.fixed_point import settled_state
from modeshift.study.cases import Cases
from modeshift.study.loading import Study
from supply import Schedule, Timetable
from supply.rail.markets import station_trips
from tests.modeshift.studies import one_route, run, three_routes
from tests.supply.papers import example

REGIONS = pd.DataFrame({"region": ["A", "B"], "line_haul_km": [3, 8], "length_km": 5, "width_km": 4})
SERVICES = {
    "timed-transfer": {
        "routes": pd.DataFrame({"route": ["A", "B"], "round_trip_min": [40, 60], "arrival_sd_min": 1}),
        "vehicle_cost_per_h": 50,
        "operation": "common",
    },
    "rail-feeder": {
        "stations": pd.DataFrame({"station": ["terminal", "C", "B"], "position_km": [0, 8, 15]}),
        "routes": pd.DataFrame({"route": ["A"], "station": "C", "length_km": 6, "arrival_sd_min": 1}),
        "bus_cost_per_h": 50,
        "train_cost_per_h": 150,
        "bus_speed_kmh": 25,
        "train_speed_kmh": 60,
    },
    "service-type": {
        "regions": REGIONS,
        "bus_cost_per_h": 50,
        "conventional_speed_kmh": 35,
        "flexible_speed_kmh": 30,
        "max_zones": 4,
        "base_cycles_min": [10],
    },
    "welfare-design": {
        "regions": REGIONS,
        "bus_cost_per_h": 50,
        "local_speed_kmh": 35,
        "max_zones": 4,
        "max_headway_min": 30,
    },
    "intercity": {
        "terminals": pd.DataFrame({"terminal": ["A", "B", "terminal"], "position_km": [0, 20, 45], "local_km": 2}),
        "service_day_h": 12,
        "bus_cost_per_km": 1,
        "freeway_speed_kmh": 80,
        "local_speed_kmh": 30,
        "bus_capacity": 60,
    },
}
TASTES = {"b_cost": -0.2, "b_wait": -0.04, "b_time": -0.02}
SLOPES = {"fare": -0.15, "wait": -0.03, "time": -0.015}
FAMILIES = {
    "multinomial": ({}, {}),
    "nested": ({"nests": {"roads": ["car", "taxi"]}}, {"lambda_roads": 0.6}),
    "cross-nested": (
        {"nests": {"roads": {"car": 1, "taxi": 0.5}, "hired": {"bus": 1, "taxi": 0.5}}},
        {"lambda_roads": 0.6, "lambda_hired": 0.8},
    ),
    "observed": (
        {"segments": {"kind": "observed", "by": "group", "levels": ["x", "y"], "separate": ["asc"]}},
        {"asc_x": 0, "asc_y": 1},
    ),
    "captive": ({"segments": {"kind": "captive", "mode": "car"}}, {"captive_constant": -1}),
    "latent": (
        {"segments": {"kind": "latent", "classes": 2, "separate": ["asc"]}},
        {"asc_class1": 0, "asc_class2": 1, "class1_constant": 0.3},
    ),
    "mixed": ({"random": {"asc": "normal"}, "draws": 16}, {"sd_asc": 0.8}),
}
FUNCTIONS = {
    "log-log": {"elasticities": {"fare": -0.3, "wait": -0.3, "time": -0.3}},
    "semi-log": {"coefficients": SLOPES, "constant": 0},
    "poisson": {"coefficients": SLOPES, "constant": 0, "logged": []},
    "linear": {"coefficients": {name: slope / 5 for name, slope in SLOPES.items()}, "constant": 1},
    "bounded-linear": {"coefficients": {name: slope / 5 for name, slope in SLOPES.items()}, "constant": 1},
}


def paired(model, kind):
    markets = pd.DataFrame(permutations(["A", "B", "terminal"], 2), columns=["origin", "destination"])
    markets = markets.assign(travellers_per_h=200, riders_per_h=[30, 60, 25, 50, 55, 40], group=[*"xyxyxy"])
    link = {"fare": "fare", "wait": "wait_min + transfer_min", "time": "ride_min + walk_min"}
    study = {"service": {"kind": kind, "fare": 2} | SERVICES[kind], "markets": {"file": markets, "link": link}}
    study["policies"] = {"cheaper": {"service": {"fare": 1}}}
    if model in FUNCTIONS:
        return study | {"ridership": {"form": model} | FUNCTIONS[model]}
    keys, values = FAMILIES[model]
    parameters = {"asc": {} if "separate" in keys.get("segments", {}) else {"fixed": 0.5}} | {
        name: {"fixed": value} for name, value in (TASTES | values).items()
    }
    utilities = {"bus": "asc + b_cost * fare + b_wait * wait + b_time * time", "car": "0", "taxi": "-1"}
    study["markets"] |= {"transit": "bus", "money": "b_cost"}
    return study | {"choice": {"parameters": parameters, "alternatives": utilities} | keys}


@pytest.mark.parametrize(("model", "kind"), list(product([*FAMILIES, *FUNCTIONS], SERVICES)))
def test_every_pairing_settles_and_its_accounts_add_up(model, kind):
    found = run(paired(model, kind), equilibrium__tolerance=1e-4).to_dict()
    change = found["policies"]["changes"]["cheaper"]
    assert found["equilibrium"]["status"] == "converged"
    assert found["equilibrium"]["riders_per_h"] == pytest.approx(260, rel=1e-3)
    assert change["riders_per_h"] > 0
    assert change["total_per_h"] == pytest.approx(
        change["consumer_surplus_per_h"] + change["revenue_per_h"] - change["operator_cost_per_h"]
    )
    assert sum(row["cheaper"] for row in found["appraisal"]["markets"]) == pytest.approx(
        change["consumer_surplus_per_h"]
    )
    sources = found["appraisal"]["origins"]["cheaper"]
    assert sum(sources.values()) == pytest.approx(2 * change["riders_per_h"])


@pytest.mark.parametrize("kind", SERVICES)
def test_anticipation_keeps_its_cap_and_beats_iteration(kind):
    study = paired("multinomial", kind) | {"policies": {}}
    before = run(study).to_dict()["welfare"]
    found = run(
        study,
        equilibrium={"method": "anticipate", "optimize_fares": True, "max_subsidy_per_h": before["subsidy_per_h"] + 20},
    ).to_dict()
    assert found["welfare"]["subsidy_per_h"] <= before["subsidy_per_h"] + 20.001
    assert found["equilibrium"]["gain_over_iterate"] == pytest.approx(
        found["welfare"]["total_per_h"] - before["total_per_h"], abs=1e-3
    )
    assert found["equilibrium"]["gain_over_iterate"] > 0
    assert not found["service"]["proven"]


@pytest.mark.parametrize(
    ("keys", "figures"),
    [
        ({}, [11.8363, 103.0348, 285.9185]),
        ({"optimize_fares": True, "max_subsidy_per_h": 0}, [14.6301, 112.1281, 310.3152]),
        ({"optimize_fares": True}, [11.1510, 193.0107, 366.9874]),
    ],
)
def test_one_route_anticipated(keys, figures):
    found = run(one_route(), equilibrium={"method": "anticipate"} | keys).to_dict()
    ours = (
        found["service"]["routes"][0]["headway_min"],
        found["equilibrium"]["riders_per_h"],
        found["welfare"]["total_per_h"],
    )
    assert ours == pytest.approx(figures, abs=2e-3)


@pytest.mark.parametrize(("objective", "cap"), [("riders", 50), ("profit", None), ("welfare", -30)])
def test_each_aim_matches_a_grid_of_headways_and_fares(objective, cap):
    headway, fare = np.meshgrid(np.linspace(5, 40, 1500), np.linspace(0, 6, 1500))
    odds = np.exp(-0.3 - 0.4 * fare - 0.04 * headway)
    riders = 600 * odds / (1 + odds)
    profit = riders * fare - 2400 / headway
    aims = {"riders": riders, "profit": profit, "welfare": 1500 * np.log1p(odds) + profit}
    found = run(
        one_route(),
        equilibrium={"method": "anticipate", "objective": objective, "optimize_fares": True, "max_subsidy_per_h": cap},
    ).to_dict()
    ours = {
        "riders": found["equilibrium"]["riders_per_h"],
        "profit": -found["welfare"]["subsidy_per_h"],
        "welfare": found["welfare"]["total_per_h"],
    }
    assert ours[objective] == pytest.approx(
        aims[objective][-profit <= (np.inf if cap is None else cap)].max(), rel=3e-4
    )


@pytest.mark.parametrize("limits", [{}, {"capacity": 22}])
def test_three_routes_match_brute_force(limits):
    study, headways = three_routes(), [7.5, 10, 15, 20, 30]
    study["service"] |= {"operation": "uncoordinated", "headways_min": headways, "min_cycle_min": 2} | limits
    result = run(study, equilibrium__method="anticipate")
    base = Cases.read(Study.load(study)).options(result.model).base.solved_base()
    designs = (
        Timetable({name: Schedule(h, timed=False) for name, h in zip("ABC", chosen, strict=True)})
        for chosen in product(headways, repeat=3)
    )
    states = [settled_state(base.coupling, design, base.state.riders, 1e-9) for design in designs]
    best = max(state.welfare.total for state in states if not state.evaluation.violations)
    assert result.to_dict()["welfare"]["total_per_h"] == pytest.approx(best)


def test_chens_linear_demand_reaches_the_welfare_design_optimum(tmp_path):
    path = modeshift.copy_example("welfare-design", tmp_path)
    stated = Study.load(path).content["service"]
    service = {
        name: stated[name] for name in ("kind", "regions", "max_subsidy_per_h", "bus_cost_per_h", "local_speed_mph")
    }
    slopes = {"fare": -0.03, "wait": -0.3, "walk": -0.45, "ride": -0.15}
    result = run(
        {
            "service": service | {"regions": tmp_path / "regions.csv", "operation": "timed"},
            "ridership": {"form": "bounded-linear", "coefficients": slopes, "constant": 1},
            "markets": {
                "file": tmp_path / "trips.csv",
                "link": {"wait": "wait_h + transfer_h", "walk": "walk_h", "ride": "ride_h"},
            },
            "equilibrium": {"method": "anticipate"},
        }
    ).to_dict()
    assert result["welfare"]["total_per_h"] == pytest.approx(6198.42, abs=0.01)
    assert result["welfare"]["subsidy_per_h"] == pytest.approx(600, abs=0.01)


def test_a_cap_that_cannot_be_met_is_a_failure():
    assert (
        "needs a subsidy of"
        in run(one_route(), equilibrium={"method": "anticipate", "max_subsidy_per_h": -900}).failures[0]
    )


@pytest.mark.parametrize(("constant", "kind"), [(-2, "conventional"), (2, "flexible")])
def test_each_kind_of_service_has_its_own_alternative(constant, kind):
    study = paired("multinomial", "service-type")
    utilities = study["choice"]["alternatives"]
    utilities["van"] = f"{constant} + {utilities['bus']}"
    study["markets"]["transit"] = {"conventional": "bus", "flexible": "van"}
    found = run(study).to_dict()
    assert found["equilibrium"]["flexible_penalty"] == pytest.approx(constant / -0.2, rel=1e-4)
    assert {row["service"] for row in found["service"]["regions"]} == {kind}


def test_station_trips_add_up_to_the_counts():
    line = example("rail-feeder")
    trips = station_trips(line.model)["riders_per_h"]
    for station in line.stations:
        assert trips.xs(station.name, level="origin").sum() == pytest.approx(station.on_1_per_h + station.on_2_per_h)
        assert trips.xs(station.name, level="destination").sum() == pytest.approx(
            station.off_1_per_h + station.off_2_per_h
        )
