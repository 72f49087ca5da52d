"""A network's markets from what an agency has: its own columns, matrices, zones alone, counts and a survey."""

import numpy as np
import pandas as pd
import pytest

from modeshift.formats.omx import as_omx, read_omx
from supply.transit.trip_tables import gravity_trips
from survey_data import InputError
from tests.feeds import DATE, TOWN_ZONES, town
from tests.modeshift.studies import run, warned
from tests.modeshift.test_gtfs import read
from tests.modeshift.test_transit_studies import PAIRS, elastic, fixed  # noqa: F401
from tests.real_data import real

NO_H5PY = "needs h5py, which is in the extras `omx` and `test`"


@pytest.fixture
def study(elastic):  # noqa: F811
    return elastic | {"policies": {"free": {"service.fare": 0}}}


def riders(study, **overrides):
    return run(study, **overrides).tables["policies.summary"]["riders_per_h"].tolist()


def test_census_flows_with_their_own_columns(study):
    flows = pd.DataFrame({"h_geocode": PAIRS["origin"], "w_geocode": PAIRS["destination"], "S000": 300})
    own = {"columns": {"origin": "h_geocode", "destination": "w_geocode"}, "define": {"travellers_per_h": "S000 / 3"}}
    assert riders(study | {"markets": study["markets"] | own | {"file": flows}}) == pytest.approx(riders(study))


def test_omx_matrices_are_read_and_skims_are_written(study, tmp_path):
    pytest.importorskip("h5py", reason=NO_H5PY)
    names = list(TOWN_ZONES["zone"])
    (tmp_path / "trips.omx").write_bytes(as_omx({"travellers_per_h": 100 * (1 - np.eye(4))}, names[::-1]))
    result = run(study, markets__file=str(tmp_path / "trips.omx"), service__skims_omx=True)
    assert result.tables["policies.summary"]["riders_per_h"].tolist() == pytest.approx(riders(study))
    result.write(tmp_path / "out")
    written = read_omx(tmp_path / "out/skims.omx", None, []).query("cost_min < inf")
    assert written["cost_min"].tolist() == result.tables["service.skims"]["cost_min"].tolist()


@pytest.mark.parametrize(
    ("name", "matrix", "total"),
    [
        ("activitysim_mini", "distwalk", 817.9866),
        ("aequilibrae_sfalls_skims", "distance", 6712.3361),
        ("aequilibrae_no_index", "m1", 46.9603),
    ],
)
def test_other_programs_matrices(name, matrix, total):
    pytest.importorskip("h5py", reason=NO_H5PY)
    table = read_omx(real(f"omx/{name}.omx"), None, list("abcdefghij"))
    assert table[matrix].sum() == pytest.approx(total, abs=1e-3)


def test_gravity_by_hand():
    distances_km = np.array([[0, 5, 10], [5, 0, 5], [10, 5, 0]])
    trips = gravity_trips(np.array([100, 0, 50]), np.array([9, 1, 2]), distances_km, 5)
    assert trips[0].tolist() == pytest.approx([0, 100 / (1 + 2 / np.e), 100 / (1 + np.e / 2)])
    assert trips.sum(axis=1).tolist() == pytest.approx([100, 0, 50])


def test_with_no_table_travellers_and_car_times_are_assumed(study):
    del study["markets"]["file"]
    study["choice"]["alternatives"]["car"] = "b_time * car_min"
    result = run(study, markets__car_speed_kmh=30, appraisal__by="origin_area")
    assert result.tables["policies.summary"]["riders_per_h"]["base"] == pytest.approx(0.05 * 0.15 * 1000)
    assert warned(result, "travellers are assumed") and warned(result, "Car times are assumed")
    assert set(result.tables["appraisal.segments"].index) == {"rich", "poor"}


def test_a_thin_samples_zeros_are_no_constants_of_minus_infinity(study):
    study["markets"]["file"] = PAIRS.assign(travellers_per_h=100, riders_per_h=[100, 20] + [0] * 10)
    result = run(study)
    assert warned(result, "thin sample") and (result.tables["policies.riders"] > 0).all().all()
    assert result.tables["policies.summary"]["riders_per_h"]["base"] == pytest.approx(120)
    with pytest.raises(InputError, match="as many riders as travellers"):
        run(study, markets__calibrate="market")


def test_riders_alone_pivot_on_a_demand_function(study):
    del study["choice"]
    study["ridership"] = {"form": "log-log", "elasticities": {"fare": -0.4, "cost_min": -0.8}}
    study |= {"markets": {"file": PAIRS.assign(riders_per_h=10)}, "policies": {"dear": {"service.fare": 3}}}
    assert riders(study) == pytest.approx([120, 120 * 1.5**-0.4])


@pytest.mark.parametrize(
    "counts",
    [
        pd.DataFrame({"route": ["1", "2", "9"], "boardings_per_h": [150, 30, 20]}),
        pd.DataFrame({"stop": ["W", "N", "X"], "boardings_per_h": [150, 30, 20]}),
    ],
)
def test_riders_are_fitted_to_boardings(study, counts):
    result = run(study, service__boardings=counts)
    assert result.tables["service.counts"]["modelled_per_h"].tolist() == pytest.approx([150, 30], abs=1)
    assert warned(result, "10.0% of the boardings, are left out")


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"board_alight": "trip_id,stop_id,boardings\nt8,W,4\nt8,W,8\nt0,W,99\n"}, 6 * 2),
        (
            {
                "ridership": "total_boardings,ridership_start_date,ridership_end_date,route_id\n"
                "300,20260303,20260303,1\n420,20260304,20260304,1\n9,20260307,20260307,1\n"
            },
            360 * 12 / 36 / 3,
        ),
    ],
)
def test_gtfs_ride(study, tmp_path, tables, expected):
    result = run(study, service__boardings=town(tmp_path / "ride", **tables))
    assert result.tables["service.counts"]["observed_per_h"].tolist() == pytest.approx([expected])


def test_a_survey_takes_its_times_from_the_skims(study):
    skims = run(study).tables["service.skims"]["cost_min"]
    random = np.random.default_rng(0)
    simulated = skims.sample(6000, replace=True, random_state=0).reset_index()
    rides = random.random(6000) < 1 / (1 + np.exp(0.04 * simulated.pop("cost_min") - 2))
    choice = {"parameters": ["asc", "b_time"], "alternatives": {"bus": "asc + b_time * cost_min", "car": "0"}}
    survey = {"file": simulated.assign(choice=np.where(rides, "bus", "car")), "simulated": True}
    fit = run({"service": study["service"], "survey": survey, "choice": choice}).model
    assert fit.params.tolist() == pytest.approx([2, -0.04], rel=0.12)


def test_the_study_of_a_feeds_network_runs_as_it_stands(tmp_path):
    found = read(town(tmp_path / "feed"), DATE, tmp_path / "study", network=True)
    assert found.tables["feed.by_route"]["vehicles"].tolist() == pytest.approx([2, 1])
    result = run(tmp_path / "study")
    changes = result.tables["policies.changes"]
    assert (
        not result.failures and (changes["riders_per_h"] > 0).all() and warned(result, "assumed, not observed: zones")
    )
    assert result.tables["policies.summary"]["riders_per_h"]["base"] == pytest.approx(15 * 6)
