import numpy as np
import pandas as pd
import pytest

from survey_data import DataError, DataWarning, InputError, ReadOptions, read_table
from survey_data.files import write_atomically

CLEAN = "id,mode,cost,time\n007,bus,1234.5,12\n08,car,0.75,30\n9,bus,3,45\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ReadOptions(**options))

    return read


def assert_clean(table):
    assert table.labels("id").tolist() == ["007", "08", "9"]
    assert table.lookup("mode", ["bus", "car"], "a mode").tolist() == [0, 1, 0]
    assert table.numbers("cost").tolist() == [1234.5, 0.75, 3]
    assert table.numbers("time").tolist() == [12, 30, 45]


FORMS = {
    "plain": CLEAN,
    "bom": b"\xef\xbb\xbf" + CLEAN.encode(),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-le"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "european": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1234.5", '"1,234.50"'),
    "swiss": CLEAN.replace("1234.5", "CHF 1'234.50").replace("0.75", "CHF 0.75"),
    "currency": CLEAN.replace("1234.5", '"$1,234.50"').replace("0.75", "$0.75"),
    "title": "Survey of 2024, final\n\n" + CLEAN,
    "padded title": "Survey,,,\nExported,2024,,\n,,,\n" + CLEAN + ",,,\n",
    "empty rows": CLEAN.replace("\n08", "\n\n  \n08"),
    "case and spaces": CLEAN.replace("id,mode,cost", " ID , Mode,COST ").replace("car", " CAR "),
    "space after commas": CLEAN.replace(",", ", ").replace("car", '"car"'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "index column": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "fence": f"```csv\n{CLEAN}```\n",
    "junk in another column": "".join(
        f"{line},{x}\n" for line, x in zip(CLEAN.split(), ["x", "a;b", "", "?"], strict=True)
    ),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_ordinary_forms_read_as_the_clean_file(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav"])
def test_other_formats(tmp_path, suffix):
    frame = pd.DataFrame(
        {"id": ["007", "08", "9"], "mode": ["bus", "car", "bus"], "cost": [1234.5, 0.75, 3], "time": [12, 30, 45]}
    )
    path = tmp_path / f"table.{suffix}"
    if suffix == "sav":
        coded = frame.assign(mode=[1.0, 2.0, 1.0])
        pytest.importorskip("pyreadstat").write_sav(
            coded, str(path), variable_value_labels={"mode": {1.0: "bus", 2.0: "car"}}
        )
    elif suffix == "dta":
        frame.astype({"mode": "category"}).to_stata(path, write_index=False)
    elif suffix == "xlsx":
        frame.to_excel(path, index=False, startrow=2, engine="xlsxwriter")
    else:
        frame.to_parquet(path)
    assert_clean(read_table(path))


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as book:
        pd.DataFrame({"Read me": ["Fares are in francs", "Collected in 2024"]}).to_excel(
            book, sheet_name="Notes", index=False
        )
        pd.DataFrame({"x": [2], "y": [0]}).to_excel(book, sheet_name="Data", index=False)
    assert read_table(tmp_path / "book.xlsx").numbers("x").tolist() == [2]


def test_a_workbook_of_two_sheets_needs_one_named(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path, engine="xlsxwriter") as book:
        for name, value in (("Pilot", 1), ("Main", 2)):
            pd.DataFrame({"x": [value], "y": [0]}).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(DataError, match="Set `sheet`"):
        read_table(path)
    with pytest.raises(DataError, match="Did you mean 'Main'"):
        read_table(path, ReadOptions(sheet="Mian"))
    assert read_table(path, ReadOptions(sheet="main")).numbers("x").tolist() == [2]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["yes", "No", "TRUE", "false"], [1, 0, 1, 0]),
        (["5%", "12.5 %", "0"], [0.05, 0.125, 0]),
        (["(5)", "−2", "-$3", "1e3"], [-5, -2, -3, 1000]),
        (["1.234", "0.5"], [1.234, 0.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1\u00a0234,5", "7 €"], [1234.5, 7]),
    ],
)
def test_numbers_as_people_write_them(read, cells, values):
    assert read("n;x\n" + "".join(f"1;{cell}\n" for cell in cells)).numbers("x").tolist() == values


@pytest.mark.parametrize(
    ("cells", "says"),
    [
        (["1.234", "2.500"], "could be 1.234 or 1234. Set `decimal`"),
        (["1.5", "2.5", "3,5"], "row 4.*decimal mark differs"),
        (["5%", "7%", "9"], "row 4.*percent sign differs"),
        (["$5", "$6", "€7"], "row 4.*currency"),
        (["1", "1_0"], "row 3.*not a number"),
        (["1", "n/a", ""], r"row 3.*a missing value.*1 more row"),
        (["1", "inf"], "row 3"),
        (["1", "12 min"], "'12 min', which is not a number"),
    ],
)
def test_what_could_be_misread_is_refused(read, cells, says):
    with pytest.raises(DataError, match=says):
        read("n;x\n" + "".join(f"1;{cell}\n" for cell in cells)).numbers("x")


def test_ambiguity_is_settled_by_the_key_or_by_other_columns(read):
    assert read("a;b\n1;1.234\n", decimal=",").numbers("b").tolist() == [1234]
    assert read("a;b\n1;1.234\n", decimal=".").numbers("b").tolist() == [1.234]
    assert read("a;b\n0,5;1.234\n").numbers("b").tolist() == [1234]
    with pytest.warns(DataWarning, match="thousands"):
        assert read('a,b\n1,"1,234"\n').numbers("b").tolist() == [1234]


@pytest.mark.parametrize(("word", "encoding"), [("Zürich café", "cp1252"), ("Площадь Революции и вокзал", "cp1251")])
def test_a_guessed_code_page_is_admitted_where_it_matters(read, word, encoding):
    table = read(f"stop,n\n{word},1\n".encode(encoding))
    assert table.numbers("n").tolist() == [1]
    with pytest.warns(DataWarning, match="set `encoding`"):
        assert table.labels("stop").tolist() == [word]


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of data"),
        ("a,b\n1,2\n1,2\n3,4,5\n", "row 4: 3 cells"),
        ('a,b\n1,"x\n2,y\n', "row 2: a quotation mark"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04 damaged", "cannot be read as a workbook"),
    ],
)
def test_broken_files(read, content, says):
    with pytest.raises(DataError, match=says):
        read(content)


def test_rows_that_are_set_aside_or_short_are_reported(read):
    with pytest.warns(DataWarning, match="row 5 .'Total'"):
        assert_clean(read(CLEAN + "Total,,1238.25,87\n\nSource: a survey\n"))
    with pytest.warns(DataWarning, match="fewer cells"):
        read(CLEAN + "10,bus,4\n")


def test_large_files_take_the_quick_path_to_the_same_cells_and_rows(read):
    values = np.random.default_rng(0).normal(size=9000).round(6)
    rows = [f'{n},"a, b",{value}' for n, value in enumerate(values)]
    table = read("\n".join(["Title", "n,note,x", *rows[:5], "", *rows[5:], "9000,c,oops"]))
    assert table.take(np.arange(9000)).numbers("x").tolist() == values.tolist()
    with pytest.raises(DataError, match="row 9004"):
        table.numbers("x")


def test_names(read, tmp_path):
    table = read("Travel time,x,x,ID,id\n1,2,3,4,5\n")
    assert (table.numbers("travel_time")[0], table.numbers("id")[0]) == (1, 5)
    for name, says in (("x", "more than one column"), ("Id", "could be column"), ("travle_time", "Did you mean")):
        with pytest.raises(DataError, match=says):
            table.numbers(name)
    with pytest.raises(DataError, match=r"Did you mean 'table\.csv'"):
        read_table(tmp_path / "tabel.csv")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = write_atomically(tmp_path / "out.txt", "old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(path, "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.txt", "old")]
