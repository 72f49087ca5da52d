"""Cells that are not what they seem: errors, durations, short floats, and labels in several spellings."""

import zipfile
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from survey_data import DataError, DataWarning, ExpressionError, Survey, cells, define, rake, read_table
from survey_data.expressions import Expression


def table_of(**columns):
    return read_table(pd.DataFrame(columns))


@pytest.fixture
def book(tmp_path):
    """A workbook whose second sheet has three routes, from cell B2."""
    workbook = xlsxwriter.Workbook(tmp_path / "routes.xlsx")
    workbook.add_worksheet("Notes").write(0, 0, "About")
    sheet = workbook.add_worksheet("Routes")
    for row, values in enumerate([["route", "seats", "ride_min"], ["a", 50, 11], ["b", 60, 17], ["c", 45, 13]], 1):
        sheet.write_row(row, 1, values)
    return workbook, sheet


def saved(workbook):
    workbook.close()
    return read_table(workbook.filename)


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#N/A"])
def test_an_error_cell_is_refused_only_where_it_is_used(book, error):
    workbook, sheet = book
    sheet.write_formula(3, 2, "=1/0", None, error)
    table = saved(workbook)
    assert table.numbers("ride_min").tolist() == [11, 17, 13]
    with pytest.raises(DataError, match=f"row 4: column 'seats' holds the spreadsheet error '{error}'"):
        table.numbers("seats", blank=0)


def test_a_formula_with_no_value_is_not_a_blank(book):
    workbook, sheet = book
    sheet.write_formula(3, 2, "=30*2", None, "")
    with pytest.raises(DataError, match=r"row 4.*never calculated"):
        saved(workbook).numbers("seats", blank=0)


def test_hidden_rows_are_read_and_told_of(book):
    workbook, sheet = book
    sheet.set_row(3, options={"hidden": True})
    with pytest.warns(DataWarning, match=r"hidden or filtered rows \(1, from row 4\)"):
        assert len(saved(workbook)) == 3


def test_errors_and_filters_in_opendocument(tmp_path):
    def row(*values, attributes=""):
        text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        content = "".join(value if value.startswith("<") else text.format(value) for value in values)
        return f"<table:table-row {attributes}>{content}</table:table-row>"

    error = (
        '<table:table-cell table:formula="of:=1/0" office:value-type="string" office:string-value="" '
        'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
    )
    rows = row("route", "seats") + row("a", "50", attributes='table:visibility="filter"') + row("b", error)
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext"))
    with zipfile.ZipFile(tmp_path / "r.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        sheet = f'<office:spreadsheet><table:table table:name="S">{rows}</table:table></office:spreadsheet>'
        archive.writestr("content.xml", f"<office:document-content {spaces}>{sheet}</office:document-content>")
    with pytest.warns(DataWarning, match="from row 2"):
        table = read_table(tmp_path / "r.ods")
    with pytest.raises(DataError, match=r"row 3.*#DIV/0!"):
        table.numbers("seats", blank=0)


@pytest.mark.parametrize("error", ["#N/A", "#NAME?", "#BEZUG!"])
def test_an_error_in_a_csv_file_is_neither_missing_nor_a_label(tmp_path, error):
    (tmp_path / "t.csv").write_text(f"x,y\n1,2\n{error},3\n", "utf-8")
    table = read_table(tmp_path / "t.csv")
    for text in ("x + 1", "missing(x)", "x == 'a'"):
        with pytest.raises(DataError, match=r"row 3.*spreadsheet error"):
            define(table, {"z": text})
    with pytest.raises(DataError, match="spreadsheet error"):
        table.ids("x")


@pytest.mark.parametrize("form", ["h:mm", "[h]:mm", "hh:mm:ss"])
def test_a_workbooks_times_are_durations(book, form):
    workbook, sheet = book
    for row, minutes in enumerate([45, 24 * 60, 26 * 60 + 5], 2):
        sheet.write_number(row, 3, minutes / 1440, workbook.add_format({"num_format": form}))
    assert saved(workbook).numbers("ride_min") == pytest.approx([45, 1440, 1565])


def test_durations_take_the_unit_of_their_column():
    assert table_of(ride_h=["7:30", "2"]).numbers("ride_h").tolist() == [7.5, 2]
    assert table_of(late_s=["0:01:30", "-0:00:20"]).numbers("late_s").tolist() == [90, -20]
    assert table_of(late_min=[timedelta(minutes=-2), None]).numbers("late_min", blank=0).tolist() == [-2, 0]
    with pytest.warns(DataWarning, match="hours and minutes"):
        assert table_of(ride_min=["1:10"]).numbers("ride_min").tolist() == [70]
    with pytest.raises(DataError, match="or minutes and seconds"):
        table_of(ride_min=["12:30"]).numbers("ride_min")
    with pytest.raises(DataError, match="end the column's name"):
        table_of(cost_per_h=["1:10:00"]).numbers("cost_per_h")


@pytest.mark.parametrize("form", ["dta", "parquet", "float32", "Float32", "category"])
def test_a_short_float_is_the_decimal_that_was_typed(tmp_path, form):
    frame = pd.DataFrame({"fare": np.float32([1.1, 2.2, np.nan]), "id": np.float32([123456792, 1, 2])})
    source = tmp_path / f"t.{form}"
    if form == "dta":
        frame.to_stata(source)
    elif form == "parquet":
        frame.to_parquet(source)
    else:
        source = frame.astype(form)
    table = read_table(source)
    assert table.numbers("fare", blank=0).tolist() == [1.1, 2.2, 0]
    assert table.labels("id")[0] == "123456792"


def test_a_repeated_value_label_costs_no_labels(tmp_path):
    labels = {"mode": {1: "bus", 2: "car"}, "why": {1: "other", 2: "other"}}
    pd.DataFrame({"why": [1, 2], "mode": [2, 1]}).to_stata(tmp_path / "t.dta", value_labels=labels)
    table = read_table(tmp_path / "t.dta")
    assert table.lookup("mode", ["bus", "car"], "a mode").tolist() == [1, 0]
    assert Expression("why == 'other'").evaluate(table).tolist() == [1, 1]


def test_spellings_are_one_group_but_generated_ids_are_not():
    with pytest.warns(DataWarning, match="'New Ash' and 'NEW  ASH'"):
        assert table_of(town=["New Ash", "07", "NEW  ASH", "7"]).groups("town").codes.tolist() == [0, 1, 0, 2]
    with pytest.warns(DataWarning, match="taken as one"):
        assert table_of(id=["p1", "P1", "p2"]).ids("id").codes.tolist() == [0, 0, 1]
    with pytest.warns(DataWarning, match="'x7Kq' and 'x7KQ' are kept apart"):
        assert table_of(id=["x7Kq", "x7KQ", "bB2c"]).ids("id").codes.tolist() == [0, 1, 2]


def test_raking_joins_spellings_and_refuses_negative_weights():
    frame = pd.DataFrame({"sex": ["f", "m", "M", "m"], "mode": "bus", "w": [1, 2, -1, 1]})
    margins = {"sex": {"f": 0.5, "m": 0.5}}
    with pytest.warns(DataWarning, match="'m' and 'M'"):
        assert rake(Survey(frame, choice="mode"), margins).effective_respondents == pytest.approx(3)
    with pytest.raises(DataError, match="index 2: the weight is -1"):
        rake(Survey(frame, choice="mode", weight="w"), margins)


def test_each_label_is_read_a_fixed_number_of_times(monkeypatch):
    calls = []
    monkeypatch.setattr(cells, "label_key", lambda cell: calls.append(cell) or cell.lower())
    known = [f"zone {number}" for number in range(300)]
    table = table_of(zone=[name.upper() for name in reversed(known)])
    assert table.lookup("zone", known, "a zone").tolist() == list(range(299, -1, -1))
    assert len(calls) < 3 * len(known)


def test_a_column_named_missing_something_keeps_its_blanks():
    table = define(table_of(missing_income=[1, None]), {"twice": "2 * missing_income"})
    assert table.numbers("twice", blank=-1).tolist() == [2, -1]


ATOMS = st.sampled_from(["x", "b", "mode", "`x`", "class", "é", "0", "-1", "1e299", "1e999", "2j", "'bus'", "''", "()"])
FORMS = [
    *(
        f"({{}} {operator} {{}})"
        for operator in ("+", "/", "%", "**", "==", "<", "in", "not in", "is", "and", "or", "@")
    ),
    *("log({})", "missing({})", "not {}", "boxcox({}, {})", "where({}, {}, {})", "max({}, *{})", "[{}, {}]", "{}{}"),
]
FORMULAS = st.recursive(
    ATOMS, lambda part: st.builds(str.format, st.sampled_from(FORMS), part, part, part), max_leaves=9
)
NOISE = st.text("xb1.e_+-*/()[]{},:=<!'\"`\\#\n\0 é²", max_size=12)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(FORMULAS | NOISE)
def test_any_text_gives_numbers_or_one_of_our_errors(text):
    table = table_of(x=[0.0, 2.0], mode=["bus", "car"])
    try:
        expression = Expression(text)
    except ExpressionError:
        return
    with suppress(ExpressionError, DataError):  # the second is for a row with no finite value
        values = expression.evaluate(table, {"b": 0.5})
        assert values.shape == (2,) and np.isfinite(values).all()
