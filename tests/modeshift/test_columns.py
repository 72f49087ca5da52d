"""Ignored columns, places in several spellings, and Windows paths."""

import pandas as pd
import pytest

from modeshift.formats.columns import Columns
from modeshift.study.loading import Study
from modeshift.study.overrides import parse_value
from modeshift.study.services import service_keys
from survey_data import ModeshiftWarning, read_table

ROADS = {"origin": ["a", "b"], "destination": ["b", "c"], "free_time_min": 5, "capacity_per_h": 1000}
TRIPS = {"origin": ["a"], "destination": ["c"], "travellers_per_h": 100}


def assignment(roads, trips):
    study = Study.load({"service": {"kind": "assignment", "roads": pd.DataFrame(roads), "trips": pd.DataFrame(trips)}})
    return service_keys(study).problem(study)


@pytest.mark.parametrize("column", ["direction", "One way", "lanes", "is_active"])
def test_a_column_that_would_change_the_roads_is_told_of(column):
    with pytest.warns(ModeshiftWarning, match=f"'{column}' is ignored"):
        assignment(ROADS | {column: 1, "street": "High"}, TRIPS)


def test_a_column_that_would_change_the_trips_is_told_of():
    with pytest.warns(ModeshiftWarning, match="'expansion_factor' is ignored"):
        assignment(ROADS, TRIPS | {"expansion_factor": 3})


@pytest.mark.parametrize("column", ["rider_per_h", "ridership", "boardings_per_day", "riders_daily"])
def test_a_near_miss_of_an_optional_column_is_told_of(column):
    columns = Columns(read_table(pd.DataFrame({column: [1], "direction": 1, "income": 2})), None, "markets")
    columns.find("riders_per_h")
    with pytest.warns(ModeshiftWarning, match=f"'{column}' is ignored. Did you mean 'riders_per"):
        columns.finish(others_expected=True)


def test_a_node_in_two_spellings_joins_its_roads():
    with pytest.warns(ModeshiftWarning, match="'b' and 'B'"):
        problem = assignment(ROADS | {"destination": ["B", "c"]}, TRIPS)
    assert list(problem.roads.nodes()) == ["a", "b", "c"]


@pytest.mark.parametrize("path", [r"data\trips.csv", r"a\new\routes\b\f.xlsx", r"C:\Users\sam", r"\\host\data\s.dta"])
def test_a_windows_path_is_read_as_written(tmp_path, path):
    text = f'title = "a\\tb.csv"  # "\n[service]\ntrips = "{path}"\nroads = "x\\\\y.csv"\nnodes = \'x\\t.csv\'\n'
    (tmp_path / "study.toml").write_text(text, "utf-8")
    content = Study.load(tmp_path).content
    assert content == {"title": "a\tb.csv", "service": {"trips": path, "roads": r"x\y.csv", "nodes": r"x\t.csv"}}
    assert parse_value(f'"{path}"') == path


def test_a_path_whose_backslash_became_a_tab_is_found(tmp_path):
    assert Study({}, "the study", tmp_path).locate("data\trips.csv") == tmp_path / "data" / "trips.csv"
