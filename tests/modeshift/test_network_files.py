"""A network's files as people and spreadsheets save them: each gives the clean file's result, or says what is wrong."""

import json

import numpy as np
import pandas as pd
import pytest

from modeshift import StudyWarning, read_gtfs
from modeshift.formats.boardings import read_gtfs_ride
from modeshift.formats.omx import read_omx
from modeshift.formats.zones import geojson_zones, read_zones
from supply.transit.modes import is_bus, mode_of
from supply.transit.timetable import TimeWindow
from survey_data import InputError, read_table
from tests.feeds import DATE, TOWN_STOPS, TOWN_ZONES, line, write_feed

TABLES = {
    "agency": "agency_id,agency_name\nT,Town\n",
    "transfers": "from_stop_id,to_stop_id,transfer_type,min_transfer_time\nW,E,2,300\n",
    "fare_attributes": "fare_id,price,currency_type,transfers\nsingle,1.5,USD,0\n",
    "fare_rules": "fare_id,origin_id\nsingle,W\n",
}


def feed(folder, **tables):
    return write_feed(folder, TOWN_STOPS, line("1", "WE", [0, 20], [420, 450]), **TABLES | tables)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: f"Export\n\n{text}".encode(),
        lambda text: f"sep=,\n{text}".encode(),
    ],
    ids=["semicolons", "tabs", "title", "sep"],
)
def test_a_feed_that_went_through_a_spreadsheet(tmp_path, resave):
    for file in feed(tmp_path).iterdir():
        file.write_bytes(resave(file.read_text("utf-8")))
    timetable = read_gtfs(tmp_path, DATE)
    assert timetable.agencies["name"].to_dict() == {"T": "Town"}
    assert timetable.transfers["time_s"].tolist() == [300]
    assert timetable.fares[["price", "origin"]].to_numpy().tolist() == [[1.5, "W"]]
    assert timetable.stops["lon"]["E"] == pytest.approx(10.035973)
    assert (timetable.calls["departs_s"] / 60).tolist() == [420, 440, 450, 470]


@pytest.mark.parametrize("name", TABLES)
def test_a_table_without_its_header_is_not_taken_for_blanks(tmp_path, name):
    row = TABLES[name].partition("\n")[2]
    with pytest.raises(InputError, match=f"{name}.txt has no column"):
        read_gtfs(feed(tmp_path, **{name: row + row}), DATE)


@pytest.mark.parametrize(
    ("tables", "says"),
    [
        ({"routes": "route_id,route_type\n1,rail\n"}, "row 2: route_type holds 'rail'"),
        ({"transfers": "from_stop_id,to_stop_id,transfer_type\nW,E,inf\n"}, "row 2: transfer_type holds 'inf'"),
        ({"fare_attributes": "fare_id,price,transfers\nsingle,1,one\n"}, "row 2: transfers holds 'one'"),
        ({"frequencies": "trip_id,start_time,end_time,headway_secs\nt0,7:00:00,8:00:00,inf\n"}, "row 2: a period"),
        ({"trips": "trip_id,route_id,service_id\nt0,1,all\nt1,1,ALL\n"}, "service_id of trip 't1' is in neither"),
    ],
)
def test_a_cell_of_a_feed_that_cannot_be_used_is_told_of(tmp_path, tables, says):
    with pytest.warns(StudyWarning, match=f"{says}.*1 in all"):
        read_gtfs(feed(tmp_path, **tables), DATE)


def test_a_days_ridership_with_an_unreadable_date_is_not_dropped(tmp_path):
    header = "total_boardings,ridership_start_date,ridership_end_date,route_id\n"
    feed(tmp_path, ridership=header + "30,20260303,20260303,1\n40,3/4/2026,3/4/2026,1\n")
    with pytest.raises(InputError, match="row 3: ridership_start_date holds '3/4/2026'"):
        read_gtfs_ride(tmp_path, read_gtfs(tmp_path, DATE), TimeWindow(0, 36_000))


def test_a_group_of_zones_has_one_spelling():
    with pytest.warns(UserWarning, match="taken as one"):
        zones = read_zones(read_table(TOWN_ZONES.assign(area=["rich", "Rich", "poor", "POOR"])), {})
    assert zones["area"].tolist() == ["rich", "rich", "poor", "poor"]


def test_geojson_in_a_code_page_or_with_a_slip(tmp_path):
    feature = {"properties": {"zone": "São José"}, "geometry": {"type": "Point", "coordinates": [10, 1]}}
    text, file = json.dumps({"features": [feature]}, ensure_ascii=False), tmp_path / "zones.geojson"
    file.write_text(text, "cp1252")
    with pytest.warns(StudyWarning, match="read as cp1252"):
        assert geojson_zones(file)["zone"].tolist() == ["São José"]
    file.write_text(text.replace("}]", "}\n,]"), "utf-8")
    with pytest.raises(InputError, match="line 2: this is not JSON"):
        geojson_zones(file)


def omx_file(folder, contents, missing=None):
    h5py = pytest.importorskip("h5py", reason="needs h5py, which is in the extras `omx` and `test`")
    with h5py.File(folder / "trips.omx", "w") as file:
        file.update(contents)
        if missing is not None:
            file["data/trips"].attrs["NA"] = missing
    return folder / "trips.omx"


@pytest.mark.parametrize(("missing", "trips"), [(999, [0, 1, np.nan, 2]), (0, [0, 1, 999, 2]), ("NA", [0, 1, 999, 2])])
def test_omx_with_a_code_for_missing_cells_and_a_lookup_as_a_column(tmp_path, missing, trips):
    file = omx_file(tmp_path, {"data/trips": [[0, 1], [999, 2]], "lookup/zone": [[7], [8]]}, missing)
    expected = pd.DataFrame({"origin": [*"7788"], "destination": [*"7878"], "trips": trips})
    pd.testing.assert_frame_equal(read_omx(file, None, []), expected, check_dtype=False)


@pytest.mark.parametrize(
    ("contents", "says"),
    [
        ({"data": np.eye(2)}, "not an OMX file"),
        ({"data/am/trips": np.eye(2)}, "not an OMX file"),
        ({"data/trips": np.eye(2), "lookup/zone": 1}, "matrices of 1 by 1"),
        ({"data/trips": np.eye(2), "lookup/zone": [1, 1]}, "zone '1' stands twice"),
        ({"data/origin": np.eye(2)}, "a matrix named 'origin'"),
    ],
)
def test_omx_that_is_laid_out_otherwise(tmp_path, contents, says):
    with pytest.raises(InputError, match=says):
        read_omx(omx_file(tmp_path, contents), None, ["a", "b"])


def test_basic_and_extended_route_types():
    assert [mode_of(code) for code in (3, 704, 109, 1100)] == ["bus", "bus", "rail", "1100"]
    assert all(map(is_bus, (3, 11, 200, 715, 800, 9))) and not any(map(is_bus, (0, 2, 4, 12, 109, 900, 1100)))
