"""The example that fits a model to expanded trips on a network's skims, and the study keys that it needs."""

import shutil

import numpy as np
import pandas as pd
import pytest

import modeshift
from modeshift.study.loading import Study
from modeshift.study.model_tasks import find_model
from modeshift.study.parcel import Parcel, named_files
from survey_data import InputError
from tests.feeds import DATE, TOWN_ZONES, town
from tests.real_data import real

pytestmark = pytest.mark.filterwarnings("ignore::survey_data.ModeshiftWarning")


def test_hamilton_from_real_trips_to_a_report(tmp_path):
    study = modeshift.copy_example("hamilton", tmp_path)
    for name in ("work_trips.csv", "zones.csv", "gtfs-2016-rebuilt.zip"):
        shutil.copy(real(f"cities/hamilton/{name}"), tmp_path)
    result = modeshift.run(study)
    minute = result.model.coefficients.loc["b_transit_min"]
    assert minute["estimate"] == pytest.approx(-0.040, abs=0.001)
    assert minute["t"] == pytest.approx(-7.2, abs=0.1)
    assert not result.failures
    assert any("no journey" in message and "529" in message for message in result.warnings)
    changes = result.tables["policies.changes"]
    assert len(changes) == 3 and (changes["riders_per_h"] > 0).all()
    result.write(tmp_path / "out")
    assert "not the agency" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_the_example_runs_on_another_town_and_ignores_the_expansion(tmp_path):
    study = modeshift.copy_example("hamilton", tmp_path / "study")
    with pytest.raises(InputError, match=r"work_trips\.csv does not exist"):
        modeshift.check(study)
    random = np.random.default_rng(0)
    trips = pd.merge(TOWN_ZONES["zone"].rename("origin"), TOWN_ZONES["zone"].rename("destination"), how="cross")
    trips = trips.assign(car_min=random.uniform(5, 30, len(trips)), car=random.integers(20, 60, len(trips)))
    is_hourly = trips[["origin", "destination"]].isin([TOWN_ZONES["zone"].iloc[-1]]).any(axis=1)
    trips["transit"] = (trips["origin"] != trips["destination"]) * np.where(is_hourly, 3, 20)
    town_keys = {
        "service.feed": str(town(tmp_path)),
        "service.date": DATE,
        "service.zones": TOWN_ZONES.assign(low_income_share=0.2),
        "markets.file": trips,
        "policies": {},
    }
    fit = modeshift.run(study, town_keys | {"survey.file": trips}).model
    expanded = trips.assign(car=20 * trips["car"], transit=20 * trips["transit"])
    again = find_model(study, town_keys | {"survey.file": expanded}).model
    assert fit.statistics["observations"] == again.statistics["observations"] <= 12
    pd.testing.assert_series_equal(fit.robust_std_errors, again.robust_std_errors, rtol=1e-4)


@pytest.mark.parametrize(
    "survey",
    [
        {"file": pd.DataFrame({"choice": ["a", "b"], "n": [75, 25]}), "frequency": "n"},
        {"file": pd.DataFrame({"a": [75], "b": [25]}), "counts": ["a", "b"]},
        {"file": pd.DataFrame({"p": [0.75]}), "shares": {"a": "p", "b": "1 - p"}, "frequency": 100},
    ],
)
def test_counts_in_a_study_by_hand(survey):
    choice = {"parameters": ["asc"], "alternatives": {"a": "asc", "b": "0"}}
    row = modeshift.run({"survey": survey, "choice": choice}).model.coefficients.loc["asc"]
    assert row[["estimate", "robust_se"]].tolist() == pytest.approx([np.log(3), np.sqrt(1 / 75 + 1 / 25)])


@pytest.mark.parametrize("written", ["feed", "feed/", "."])
def test_a_feeds_folder_is_packed_under_any_key(tmp_path, written):
    for name in ("feed/stop_times.txt", "other/notes.txt"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("trip_id\n", encoding="utf-8")
    study = Study({"title": "other", "description": "", "anything": [written]}, "the study", tmp_path)
    assert list(named_files(study)) == [written]
    with Parcel.of(study).opened() as unpacked:
        assert b"stop_times.txt" in unpacked.locate(written).read_bytes()
