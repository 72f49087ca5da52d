"""Studies of a whole network: its results, policies, exported feeds and appraisal."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from survey_data import InputError
from tests.feeds import DATE, TOWN_ZONES, read_quietly, town
from tests.modeshift.studies import run, warned
from tests.real_data import real

PAIRS = pd.DataFrame(permutations(TOWN_ZONES["zone"], 2), columns=["origin", "destination"])
POLICIES = {
    "same": {"service.routes.2.shift_min": 0},
    "cut": {"service.routes.2.remove": True},
    "often": {"service.routes.1.headway_min": 15},
    "new/X": {"service.new_routes.X": {"stops": ["W", [0.036, 10.0]], "headway_min": 30, "speed_kmh": 25}},
    "free": {"service.fare": 0},
}


@pytest.fixture
def fixed(tmp_path):
    service = {"kind": "transit-network", "feed": town(tmp_path / "feed"), "date": DATE, "zones": TOWN_ZONES}
    return {"service": service | {"vehicle_cost_per_h": 100, "fare": 2, "trips": PAIRS.assign(riders_per_h=10)}}


@pytest.fixture
def elastic(fixed):
    del fixed["service"]["trips"]
    tastes = {"b_cost": {"fixed": -0.2}, "b_time": {"fixed": -0.03}}
    choice = {"parameters": tastes, "alternatives": {"bus": "b_cost * fare + b_time * cost_min", "car": "0"}}
    markets = {"file": PAIRS.assign(travellers_per_h=100), "transit": "bus", "money": "b_cost"}
    return fixed | {"choice": choice, "markets": markets}


def test_results_and_their_files(fixed, tmp_path):
    result = run(fixed, service__ride_value_per_h=12)
    result.write(tmp_path / "out")
    found = json.loads((tmp_path / "out/results.json").read_text("utf-8"))["service"]
    skims = pd.read_csv(tmp_path / "out/tables/service_skims.csv")
    assert "skims" not in found and len(skims) == 12 and not result.warnings
    assert (found["vehicles"], found["peak_vehicles"], found["served_riders_per_h"]) == pytest.approx((3, 3, 120))
    assert (found["mean_cost_min"], found["mean_fare"]) == pytest.approx((skims["cost_min"].mean(), 2))
    assert found["objective"] == pytest.approx(300 + 120 * skims["cost_min"].mean() * 12 / 60)


def test_policies_have_the_logsums_gain_and_its_sources_add_up(elastic):
    result = run(elastic | {"policies": POLICIES}, service__zones_by="area")
    changes, sources = result.tables["policies.changes"], result.tables["policies.sources"]

    def surplus(fare=2, **overrides):
        costs_min = run(elastic, **overrides).tables["service.skims"]["cost_min"]
        return 100 * np.log1p(np.exp(-0.2 * fare - 0.03 * costs_min)).sum() / 0.2

    expected = [surplus(service__routes__2__remove=True), surplus(service__routes__1__headway_min=15), surplus(0)]
    assert changes["consumer_surplus_per_h"][["cut", "often", "free"]].tolist() == pytest.approx(
        np.array(expected) - surplus()
    )
    assert changes.loc["same"].tolist() == pytest.approx([0] * changes.shape[1], abs=1e-9)
    assert changes["operator_cost_per_h"]["cut"] == pytest.approx(-100)
    assert "other_per_h" not in sources and sources["wait_per_h"]["often"] > 0
    groups = result.tables["policies.zone_groups"].groupby("policy").sum()
    assert groups["gain_per_h"].to_dict() == pytest.approx(changes["consumer_surplus_per_h"].to_dict(), abs=1e-9)
    assert groups["jobs_within_30_min"]["often"] > 0 > groups["jobs_within_60_min"]["cut"]
    assert not warned(result, "No variable is linked")


def test_stranding_given_riders_is_no_saving(fixed):
    result = run(fixed | {"policies": {name: POLICIES[name] for name in ("cut", "often")}})
    assert result.tables["policies.changes"]["welfare_per_h"].isna().tolist() == [True, False]
    assert warned(result, "changes which of the given riders have a journey")


def test_a_model_that_values_times_apart_sets_the_weights_unless_they_are_given(elastic):
    utility = "b_cost * fare + b_time * (ride_min + 1.5 * wait_min + 3 * walk_min + 2.5 * transfer_min + 5 * transfers)"
    apart = elastic | {"choice": elastic["choice"] | {"alternatives": {"bus": utility, "car": "0"}}}
    stated = {"service__wait_weight": 1.5, "service__walk_weight": 3, "service__transfer_weight": 2.5}

    def costs(study, **overrides):
        return run(study, **overrides).tables["service.skims"]["cost_min"].tolist()

    assert costs(apart) == pytest.approx(costs(elastic, **stated))
    assert costs(apart, **dict.fromkeys(stated, 2)) == pytest.approx(costs(elastic))


def test_each_changed_timetable_is_a_valid_feed_of_the_same_trips(fixed, tmp_path):
    gtfs_guru = pytest.importorskip("gtfs_guru", reason="needs gtfs-guru, which is in the extra `test`")
    result = run(fixed | {"policies": POLICIES})
    result.write(tmp_path / "out")
    written = sorted((tmp_path / "out/gtfs").iterdir())
    assert [path.stem for path in written] == ["cut", "new_X", "often"]
    for path, name in zip(written, ["cut", "new/X", "often"], strict=True):
        assert [notice.code for notice in gtfs_guru.validate(str(path), date=DATE).errors()] == []
        again = run(fixed, service__feed=str(path)).tables["service.routes"]
        columns = ["trips_per_day", "running_h_per_day", "vehicles"]
        assert again[columns].to_numpy() == pytest.approx(
            result.tables["policies.routes"].loc[name][columns].to_numpy()
        )


def test_a_real_feed_with_fares_and_rules_by_route_is_written_validly(tmp_path):
    gtfs_guru = pytest.importorskip("gtfs_guru", reason="needs gtfs-guru, which is in the extra `test`")
    feed = real("cities/bart/gtfs-2023-04.zip")
    route = read_quietly(feed, "2023-05-10").trips["route_id"].mode()[0]
    service = {"kind": "transit-network", "feed": feed, "date": "2023-05-10", "vehicle_cost_per_h": 500, "fare": "feed"}
    service |= {"zones": real("cities/bart/stations.csv"), "routes": {f"id:{route}": {"headway_min": 10}}}
    run({"service": service}).write(tmp_path)
    assert [
        notice.code for notice in gtfs_guru.validate(str(tmp_path / "gtfs/base.zip"), date="2023-05-10").errors()
    ] == []


def test_draws_and_present_values_work_with_a_folder_as_the_feed(elastic):
    study = elastic | {"policies": {"cut": POLICIES["cut"]}, "appraisal": {"hours_per_year": 750}}
    result = run(study | {"uncertainty": {"draws": 2, "inputs": {"service.vehicle_cost_per_h": [80, 120]}}})
    gain = result.tables["policies.changes"]["total_per_h"]["cut"]
    assert result.tables["uncertainty.tornado"].iloc[0].tolist() == pytest.approx([gain - 20, gain + 20], abs=1e-2)


def test_zones_from_geojson_lie_at_their_centroids(fixed, tmp_path):
    def square(lon, lat, half):
        return [
            [lon + east * half, lat + north * half] for east, north in [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
        ]

    features = [
        {
            "properties": {"NAME": row.zone},
            "geometry": {"type": "Polygon", "coordinates": [square(row.lon, row.lat, size) for size in (0.01, 0.002)]},
        }
        for row in TOWN_ZONES.itertuples()
    ]
    (tmp_path / "zones.geojson").write_text(json.dumps({"features": features}), "utf-8")
    zones = {"file": tmp_path / "zones.geojson", "columns": {"zone": "NAME"}}
    found, expected = (
        run({"service": fixed["service"] | keys}).tables["service.skims"] for keys in ({"zones": zones}, {})
    )
    assert found["cost_min"].tolist() == pytest.approx(expected["cost_min"].tolist())


def test_riders_with_no_journey_and_a_grid_are_warned_of(fixed):
    assert warned(run(fixed, service__only_routes="1"), "60 riders an hour (50.0%)")
    del fixed["service"]["zones"], fixed["service"]["trips"]
    result = run(fixed)
    assert warned(result, "grid of 1 km") and len(result.tables["service.zones"]) == 4


@pytest.mark.parametrize(
    ("overrides", "says"),
    [
        ({"service__zones": TOWN_ZONES.rename(columns={"lat": "lon", "lon": "lat"})}, "not swapped"),
        ({"service__start": "20:00", "service__end": "21:00"}, "No journey joins two zones"),
        ({"service__routes__1__headway": 10}, "headway_min"),
        ({"service__zones_by": "aria"}, "Did you mean 'area'"),
        ({"service__fare": "feed"}, "no fare_attributes.txt"),
    ],
)
def test_faults(fixed, overrides, says):
    with pytest.raises(InputError, match=says):
        run(fixed, **overrides)
