"""The reader of GTFS against the cases of its reference, and the hub's today against the feed's trips and blocks."""

import pandas as pd
import pytest

from modeshift import StudyWarning, read_gtfs
from survey_data import InputError
from tests.feeds import DATE, TOWN_STOPS, line, read_quietly, town, write_feed
from tests.modeshift.studies import run, warned
from tests.modeshift.test_gtfs import read
from tests.real_data import real

HEADER = "trip_id,stop_sequence,stop_id,arrival_time,departure_time,start_pickup_drop_off_window\n"
SOUND = "t0,1,W,07:00:00,07:00:00,\nt0,2,E,07:20:00,07:20:00,\n"


def two_trips(folder, second):
    return write_feed(folder, TOWN_STOPS, line("1", "WE", [0, 20], [420, 450]), stop_times=HEADER + SOUND + second)


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        ("t1,1,W,08:00:00,,\nt1,2,E,,,\n", "row 5, trip 't1': its first or last stop has no time"),
        ("t1,1,W,08:00:00,,\nt1,2,E,8:72:00,,\n", "row 5, trip 't1': arrival_time is not a time"),
        ("t1,1,W,08:00:00,,\nt1,2,X,08:20:00,,\n", "stop_id is not in stops.txt"),
        ("t1,1,W,08:00:00,,\nt1,2,E,07:50:00,,\n", "its times go backwards"),
        ("t1,1,W,08:00:00,,\nt1,,E,08:20:00,,\n", "stop_sequence is not a number"),
        ("t1,1,W,08:00:00,,\n", "only one stop"),
        ("t1,1,W,08:00:00,,\nt1,2,,,,07:00:00\n", "it runs on demand"),
        ("", "no rows for trip 't1'"),
    ],
)
def test_a_trip_that_cannot_be_used_is_left_out_and_counted(tmp_path, rows, says):
    with pytest.warns(StudyWarning, match=f"{says}.*1 in all"):
        timetable = read_gtfs(two_trips(tmp_path, rows), DATE)
    assert timetable.trips["trip_id"].tolist() == ["t0"]


def test_midnight_written_as_zero_and_the_day_before(tmp_path):
    feed = two_trips(tmp_path, "t1,1,W,23:50:00,,\nt1,2,H,,,\nt1,3,E,00:10:00,,\n")
    with pytest.warns(StudyWarning, match="pass midnight"):
        timetable = read_gtfs(feed, DATE)
    assert timetable.trips["day"].tolist() == [-1, 0, 0]
    assert (timetable.calls["arrives_s"] / 60).tolist() == [-10, 0, 10, 420, 440, 1430, 1440, 1450]
    assert read_quietly(feed, until="32:00").trips["day"].tolist() == [-1, 0, 0, 1]
    assert read_quietly(feed, "2026-03-03").trips["day"].tolist() == [0, 0]


def test_directions_are_inferred_even_on_the_other_side_of_the_street(tmp_path):
    stops = TOWN_STOPS | {name.lower(): (east, north + 0.02) for name, (east, north) in TOWN_STOPS.items()}
    trips = (
        line("1", "WHE", [0, 9, 20], [420, 421]) + line("1", "ehw", [0, 9, 20], [422]) + line("1", "HE", [0, 9], [423])
    )
    assert read_quietly(write_feed(tmp_path, stops, trips)).trips["heading"].tolist() == list("0010")


def test_several_feeds_keep_their_ids_apart_and_can_be_filtered(tmp_path):
    rail = write_feed(
        tmp_path / "rail",
        {"W": (20, 0), "E": (30, 0)},
        line("1", "WE", [0, 10], [430]),
        routes="route_id,route_short_name,route_type\n1,S1,109\n",
        agency="agency_id,agency_name\nr,Railway\n",
        transfers="from_stop_id,to_stop_id,from_route_id,transfer_type\nW,E,1,1\n",
    )
    feeds = [town(tmp_path / "bus"), rail]
    both = read_quietly(feeds)
    assert both.trips["trip_id"].is_unique and set(both.trips["route_id"]) == {"1", "2", "rail:1"}
    assert both.transfers.iloc[0][["from_stop", "from_route"]].tolist() == ["rail:W", "rail:1"]
    for only in ({"modes": ["rail"]}, {"agencies": ["railway"]}, {"routes": ["S1"]}):
        kept = read_quietly(feeds, **only)
        assert kept.stops.index[kept.calls["stop"]].tolist() == ["rail:W", "rail:E"]
    with pytest.raises(InputError, match="no mode 'tram'"):
        read_gtfs(feeds, DATE, modes=["tram"])
    with pytest.raises(InputError, match="named twice"):
        read_gtfs([rail, rail], DATE)


def test_a_rule_for_a_station_stands_for_its_stops_unless_they_have_their_own(tmp_path):
    stops = "stop_id,stop_lat,stop_lon,parent_station\nS,1,1,\nW,1,1,S\nE,1,1,S\n"
    rules = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\nS,S,2,300\nW,E,3,\n"
    feed = write_feed(tmp_path, TOWN_STOPS, line("1", "WE", [0, 9], [420]), stops=stops, transfers=rules)
    kinds = read_quietly(feed).transfers.set_index(["from_stop", "to_stop"])["kind"]
    assert (kinds["W", "E"], kinds["E", "W"], kinds["E", "E"]) == (3, 2, 2)


def hub_today(tmp_path, trips):
    read(write_feed(tmp_path / "feed", TOWN_STOPS, trips), DATE, tmp_path / "out", hub="H")
    return run(tmp_path / "out", service__method="today")


def test_the_hubs_today_has_the_vehicles_of_the_blocks(tmp_path):
    read(town(tmp_path / "feed"), DATE, tmp_path / "out")
    routes = run(tmp_path / "out", service__method="today").tables["service.routes"]
    assert routes["headway_min"].tolist() == [30, 30, 60]
    assert routes["vehicles"].tolist() == pytest.approx([1, 1, 1], abs=1e-3)
    markets = pd.read_csv(tmp_path / "out/markets.csv")
    assert markets["riders_per_h"].sum() == pytest.approx(routes["riders_per_h"].sum(), abs=1e-2)


def test_one_bus_on_two_routes_counts_once(tmp_path):
    trips = line("1", "HNH", [0, 12, 25], range(360, 720, 60), block_id="b")
    result = hub_today(tmp_path, trips + line("2", "HEH", [0, 12, 25], range(390, 720, 60), block_id="b"))
    assert result.to_dict()["service"]["vehicles"] == pytest.approx(1, abs=1e-3)
    assert warned(result, "From the import: The vehicles of '1'")


def test_two_school_buses_a_minute_apart_are_held_as_they_are(tmp_path):
    trips = line("1", "HNH", [0, 12, 25], range(360, 720, 30), block_id="b")
    result = hub_today(tmp_path, trips + line("school", "HEH", [0, 30, 60], [468, 469]))
    assert result.tables["service.routes"]["vehicles"].tolist() == [1, 1]
    mean = run(tmp_path / "out", service__method="today", service__whole_vehicles=False).tables["service.routes"]
    assert mean["vehicles"].tolist() == pytest.approx([1, 120 / 180], abs=1e-3)
    assert run(tmp_path / "out").tables["service.routes"]["headway_min"]["school"] == 90


@pytest.mark.parametrize(
    ("name", "date"), [("nord.zip", "2019-01-30"), ("samtrans.zip", "2018-01-03"), ("cairns.zip", "2014-06-04")]
)
def test_real_hubs_need_the_vehicles_that_their_routes_do(name, date, tmp_path):
    found = read(real(f"gtfs/{name}"), date, tmp_path).tables
    lines = found["hub.departures"]["route"].unique()
    vehicles = run(tmp_path, service__method="today", service__whole_vehicles=False).to_dict()["service"]["vehicles"]
    assert vehicles == pytest.approx(found["feed.by_route"]["vehicles"][lines].sum(), rel=1e-3)
