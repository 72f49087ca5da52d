import json
import warnings
import zipfile

import pandas as pd
import pytest

from modeshift import StudyWarning, study_from_gtfs
from survey_data import InputError
from tests.modeshift.studies import run, warned
from tests.real_data import real

# Bays 1 and 2 are 55 m apart, and bay 3 is far off but in the same station as bay 1.
FEED = {
    "stops.txt": """\
stop_id,stop_name,stop_lat,stop_lon,parent_station
S,Central,50,0,
1,Bay 1,50,0,S
2,Bay 2,50.0005,0,
3,Bay 3,50,0.003,S
N,North,50.05,0,
E,East,50,0.05,
W,West,50,-0.05,
""",
    "routes.txt": """\
route_id,route_short_name,route_long_name
n,10,
loop,,Figure of eight
night,N1,
""",
    "calendar.txt": """\
service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date
week,1,1,1,1,1,0,0,20260101,20261231
""",
    "calendar_dates.txt": """\
service_id,date,exception_type
week,20260406,2
late,20260406,1
late,20260407,1
""",
    "trips.txt": """\
route_id,service_id,trip_id,direction_id
n,week,out,0
n,week,in,1
loop,week,eight,
night,late,owl,0
""",
    "stop_times.txt": """\
trip_id,arrival_time,departure_time,stop_id,stop_sequence
out,0:00:00,0:00:00,1,1
out,0:12:00,0:12:00,N,2
in,0:14:00,0:14:00,1,10
in,0:00:00,0:00:00,N,9
eight,7:05:00,7:05:00,2,1
eight,,,E,2
eight,,,2,3
eight,,,W,4
eight,7:45:00,7:45:00,2,5
owl,24:30:00,24:30:00,3,1
owl,25:10:00,25:10:00,E,2
""",
    "frequencies.txt": """\
trip_id,start_time,end_time,headway_secs
out,07:00:00,09:00:00,1800
in,06:42:00,09:00:00,1800
eight,07:05:00,09:05:00,3600
""",
}


@pytest.fixture
def feed(tmp_path):
    def feed(**changes):
        with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
            for name, text in (FEED | {f"{key}.txt": value for key, value in changes.items()}).items():
                if text is not None:
                    archive.writestr(f"inner/{name}", "\ufeff" + text)
        return tmp_path / "feed.zip"

    return feed


def read(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)
        return study_from_gtfs(*arguments, **options)


def test_todays_service(feed):
    result = read(feed(), "2026-04-07", end="09:00")
    hub = result.to_dict()["hub"]
    assert (hub["stops"], hub["routes"]) == (["1", "2", "3"], ["10", "Figure of eight", "N1"])
    assert result.tables["hub.today"].iloc[:, :5].to_numpy().tolist() == [
        ["10", 26, 30, 0, 4],
        ["Figure of eight (1)", 20, 60, 5, 40],
        ["Figure of eight (2)", 20, 60, 25, 40],
    ]


def test_exceptions_to_the_calendar_and_times_past_midnight(feed):
    holiday = read(feed(), "2026-04-06", start="24:00", end="26:00").to_dict()
    assert (holiday["hub"]["routes"], holiday["feed"]["latest_departure"]) == (["N1"], "25:10:00")
    assert (
        read(feed(calendar=None, frequencies=None), "2026-04-07", start="24:00", end="26:00").to_dict()["feed"]["runs"]
        == 1
    )


def test_calls_of_a_trip_that_is_not_listed_are_warned_of(feed):
    result = read(feed(stop_times=FEED["stop_times.txt"].replace("eight,", "ate,")), "2026-04-07")
    assert warned(result, "row 6: trip_id 'ate' is not in trips.txt. Such rows, 5 in all")


def test_a_named_hub(feed):
    assert read(feed(), "2026-04-07", hub="central").to_dict()["hub"]["stop_id"] == "1"
    assert read(feed(), "2026-04-07", hub="N").to_dict()["hub"]["routes"] == ["10"]


def test_the_study_runs_and_marks_what_is_assumed(feed, tmp_path):
    read(feed(), "2026-04-07", tmp_path / "guessed")
    riders = pd.DataFrame({"route": ["10", "Figure of eight"], "riders_per_h": [70, 30]})
    transfers = pd.DataFrame({"origin": ["10"], "destination": ["Figure of eight"], "riders_per_h": [8]})
    read(feed(), "2026-04-07", tmp_path / "given", end="09:00", riders=riders, transfers=transfers)
    guessed, given = run(tmp_path / "guessed"), run(tmp_path / "given")
    assert "assumed, not observed: riders, transfers" in guessed.to_html()
    assert "riders" not in given.to_dict()["service"]["assumed"]
    assert given.tables["service.routes"]["riders_per_h"].tolist() == [70, 15, 15]
    assert given.tables["service.transfers"]["riders_per_h"].tolist() == [4, 4]
    # One bus is in service from 7:00 to 8:56, and one from 7:05 to 8:45.
    mean = run(tmp_path / "given", service__whole_vehicles=False).tables["service.operations"]["vehicles"]
    assert mean["today"] == pytest.approx((116 + 100) / 120, abs=1e-3)
    # The second bus's layover is spread over its two loops, which then overlap.
    assert warned(given, "today's service takes 3 vehicles; the feed's blocks peak at 2")


def test_the_study_has_whole_vehicles_and_a_layover_that_today_is_spared(feed, tmp_path):
    read(feed(), "2026-04-07", tmp_path / "study", end="09:00", routes=["10"])
    # 26 minutes of running and 4 of slack fill one bus's half hour, which leaves no room for 5 of layover.
    today = run(tmp_path / "study", service__method="today").to_dict()["service"]
    assert (today["vehicles"], today["peak_vehicles"]) == (1, 1)
    redesign = run(tmp_path / "study", service__max_headway_min=30, service__min_headway_min=30).to_dict()["service"]
    assert (redesign["vehicles"], redesign["peak_vehicles"], redesign["today_peak_vehicles"]) == (2, 2, 1)


def test_whatcoms_design_takes_the_vehicles_that_it_claims(tmp_path):
    hub = read(real("gtfs/whatcom-2026.zip"), "2026-07-15", tmp_path).to_dict()["hub"]
    found = run(tmp_path).to_dict()["service"]
    assert found["today_peak_vehicles"] == hub["peak_vehicles"] == 30
    assert found["peak_vehicles"] == found["vehicles"] == len({row["vehicle"] for row in found["departures"]}) <= 30


@pytest.mark.parametrize(
    ("changes", "options", "says"),
    [
        ({}, {"date": "2027-01-04"}, "runs from 2026-01-01 to 2026-12-31"),
        ({}, {"date": "7 April"}, "not a date"),
        ({}, {"hub": "Centrl"}, "Did you mean 'Central'"),
        ({}, {"start": "12:00", "end": "13:00"}, "Nothing leaves"),
        ({"trips": None}, {}, "has no trips.txt"),
    ],
)
def test_faults(feed, changes, options, says):
    with pytest.raises(InputError, match=says):
        read(feed(**changes), **{"date": "2026-04-07"} | options)


@pytest.mark.parametrize("name", ["whatcom-2026.zip", "bullrunner-2015.zip"])
def test_real_feeds_match_their_references(name, tmp_path):
    expected = json.loads(real("gtfs/reference.json").read_text("utf-8"))["feeds"][name]
    found = read(real(f"gtfs/{name}"), expected["service_date"], tmp_path).to_dict()
    keys = ["trip_rows_active", "runs_after_expanding_frequencies", "routes_active", "stops_served", "latest_departure"]
    assert list(found["feed"].values())[1:6] == [expected[key] for key in keys]
    hub, theirs = found["hub"], expected["hub"]
    assert [hub[k] for k in ("stop_id", "routes", "calls", "stops")] == [
        *(theirs[k] for k in ("centre_stop_id", "routes", "calls")),
        sorted(theirs["stops"]),
    ]
    ours = {
        (row["route_id"], row["direction"]): (row["departures"].split(), row["median_headway_min"])
        for row in hub["departures"]
    }
    assert ours == {
        (row["route_id"], "" if row["direction_id"] is None else str(row["direction_id"])): (
            row["departures"],
            (row["headway_min"] or {}).get("median"),
        )
        for row in expected["departures"]
    }
    result = run(tmp_path)
    assert not result.failures and result.service.gap < 0.01 and "Missed connections" in result.to_html()


def test_gtfs_kit_sees_the_same_day():
    kit = pytest.importorskip("gtfs_kit", reason='needs the extra: pip install ".[crosscheck]"')
    path = real("gtfs/whatcom-2026.zip")
    theirs = kit.read_feed(path, dist_units="km")
    for date in ("2026-07-04", "2026-07-19", "2026-08-21"):
        if len(trips := theirs.get_trips(date.replace("-", ""))):
            ours = read(path, date, end="20:00").to_dict()["feed"]
            assert (ours["trips"], ours["routes"]) == (len(trips), trips["route_id"].nunique())
