"""A network's search in a study: with given riders, in the loop, and as an exported feed."""

import json

import numpy as np
import pytest

from supply import RouteEdit, TransitNetwork
from survey_data import InputError
from tests.feeds import DATE, TOWN_ZONES, read_quietly, town
from tests.modeshift.studies import run
from tests.modeshift.test_transit_studies import PAIRS

# With route 1 held, the designs are few enough to judge every one in full.
SEARCH = {"method": "search", "routes": {"1": {"held": True}}, "headways_min": [20, 30], "step_min": 15}


@pytest.fixture
def study(tmp_path):
    service = {"kind": "transit-network", "feed": town(tmp_path / "feed"), "date": DATE, "zones": TOWN_ZONES}
    tastes = {"b_cost": {"fixed": -0.2}, "b_time": {"fixed": -0.03}}
    return {
        "service": service | {"vehicle_cost_per_h": 40, "fare": 2, "end": "09:00"},
        "choice": {"parameters": tastes, "alternatives": {"bus": "b_cost * fare + b_time * cost_min", "car": "0"}},
        "markets": {"file": PAIRS.assign(travellers_per_h=100), "transit": "bus", "money": "b_cost"},
    }


def with_search(study, **equilibrium):
    policy = {f"service.{name}": value for name, value in SEARCH.items()}
    return study | {"policies": {"best": policy | ({"equilibrium": equilibrium} if equilibrium else {})}}


def every_design(study):
    """The riders, welfare and subsidy of each, by the logit's own formulas."""
    keys = SEARCH | {"routes": {"1": RouteEdit(held=True)}, "end": "09:00", "vehicle_cost_per_h": 40}
    network = TransitNetwork(read_quietly(study["service"]["feed"]), TOWN_ZONES, **keys)
    scheduler = network.limits.scheduler
    for design in [scheduler.space.as_today, *scheduler.space.all_designs()]:
        timetable = scheduler.timetable(design)
        odds = np.exp(-0.4 - 0.03 * network.model.skims(timetable)["cost_min"])
        riders = 100 * (odds / (1 + odds)).sum()
        subsidy = 40 * network.model.fleet(timetable).vehicles - 2 * riders
        yield {"riders": riders, "welfare": 100 * np.log1p(odds).sum() / 0.2 - subsidy, "subsidy": subsidy}


def test_anticipating_finds_the_best_of_every_design(study):
    today, *designs = every_design(study)
    for objective, column, cap in (("welfare", "total_per_h", None), ("riders", "riders_per_h", -50)):
        within = [each for each in designs if not cap or each["subsidy"] <= cap]
        best = max(each[objective] for each in within) - today[objective]
        limit = {"max_subsidy_per_h": cap} if cap else {}
        result = run(with_search(study, method="anticipate", objective=objective, **limit))
        assert result.tables["policies.changes"][column]["best"] == pytest.approx(best, abs=1e-3) and best > 0
        assert result.tables["policies.search_changes"].iloc[:, 2].sum() == pytest.approx(best, rel=1e-3)


def test_the_exported_design_gives_the_riders_and_vehicles_that_were_claimed(study, tmp_path):
    result = run(with_search(study, method="anticipate"))
    result.write(tmp_path / "out")
    feed, claimed = tmp_path / "out/gtfs/best.zip", result.tables["policies.summary"].loc["best"]
    gtfs_guru = pytest.importorskip("gtfs_guru", reason="needs gtfs-guru, which is in the extra `test`")
    assert [notice.code for notice in gtfs_guru.validate(str(feed), date=DATE).errors()] == []
    run(study, service__feed=feed).write(tmp_path / "again")
    again = json.loads((tmp_path / "again/results.json").read_text("utf-8"))["service"]
    assert again["served_riders_per_h"] == pytest.approx(claimed["riders_per_h"])
    assert again["peak_vehicles"] == claimed["peak_vehicles"] > 3
    assert again["vehicles"] == pytest.approx(claimed["vehicles"], rel=0.1)  # some of a change falls after the window


def test_iterating_settles_on_a_design_for_the_riders_who_come(study):
    result = run(with_search(study))
    assert result.tables["policies.summary"]["converged"].all()
    assert result.tables["policies.changes"]["total_per_h"]["best"] > 0
    with pytest.raises(InputError, match="only by anticipating"):
        run(with_search(study), service__max_subsidy_per_h="today")


def test_given_riders(study):
    service = study["service"] | SEARCH | {"trips": PAIRS.assign(riders_per_h=20), "ride_value_per_h": 12}
    result = run({"service": service})
    assert result.tables["service.search_design"]["change"].tolist()[0] == "held"
    assert any("It tried every design" in finding for finding in result.findings)
