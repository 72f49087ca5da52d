import csv
import gzip
import io
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modeshift.formats.gtfs.files import FeedFiles
from survey_data import DataError, DataWarning, ReadOptions, read_table
from survey_data.readers import archives, delimited, packed

TABLE = "route,riders\nMain,120\nHill,85\nPark,140\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, ReadOptions(**options))

    return read


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize("notes", [('"', "", '"'), ('"late', "ok", 'said "no" twice'), ('"a', 'b"', "")])
def test_stray_quotes_swallow_no_rows(read, notes):
    text = "id,note,x\n" + "".join(f"{row},{note},5\n" for row, note in enumerate(notes))
    with pytest.raises(DataError, match=r"row 2: a quotation mark.*`quotes`"):
        read(text)
    assert read(text, quotes=False).numbers("id").tolist() == [0, 1, 2]


def test_cells_of_several_lines(read):
    assert read('id,note\n1,"late,\nand cold, too"\n2,ok\n').labels("note").tolist() == ["late,\nand cold, too", "ok"]
    assert len(read('id,note\n1,"x\n2,y"\n', quotes=True)) == 1


def test_a_point_among_whole_numbers(read):
    text = "route\triders\nMain\t1.200\nHill\t80\n"
    with pytest.raises(DataError, match="Set `decimal`"):
        read(text).numbers("riders")
    assert read(text, decimal=",").numbers("riders").tolist() == [1200, 80]
    assert read("a,b\nx,9.333\ny,80\n").numbers("b").tolist() == [9.333, 80]
    for doubtful in ("a,b\nx,1.125\ny,80\n", "a,b\n0.5,1.200\n2.5,80\n"):
        with pytest.warns(DataWarning, match="`decimal`"):
            read(doubtful).numbers("b")


def test_archives(read, monkeypatch):
    one = zipped({"data/a.csv": TABLE, "README.txt": "Hello", "__MACOSX/._a.csv": "x"})
    assert read(one, "a.zip").numbers("riders").tolist() == [120, 85, 140]
    with pytest.raises(DataError, match=r"'a\.csv' and 'b\.csv'\. Unzip"):
        read(zipped({"a.csv": TABLE, "b.csv": TABLE}), "a.zip")
    with pytest.raises(DataError, match="cannot be read as a gzip file"):
        read(gzip.compress(TABLE.encode())[:-9])
    monkeypatch.setattr(archives, "MAX_TABLE_BYTES", 10)
    with pytest.raises(DataError, match="unpacks to over 10 bytes"):
        read(one, "a.zip")


def test_spss_in_an_archive(read, tmp_path):
    pytest.importorskip("pyreadstat").write_sav(pd.DataFrame({"x": [1.5]}), str(tmp_path / "a.sav"))
    assert read(gzip.compress((tmp_path / "a.sav").read_bytes()), "a.sav.gz").numbers("x").tolist() == [1.5]


@pytest.mark.parametrize(
    "text",
    ['"","x"\n"1",7\n"2",9\n', '"x"\n"1" 7\n"2" 9\n', '"x","y"\n"a",7,1\n"b",9,2\n', '"x" "y"\n"1" 7 1\n"2" 9 2\n'],
)
def test_row_names_from_r(read, text):
    assert read(text).numbers("x").tolist() == [7, 9]


@pytest.mark.parametrize("note", ["Source: counts, 2024", "* provisional,", "Counted by the operator", "注\uff1a速報"])
def test_a_footnote_directly_under_the_table(read, note):
    with pytest.warns(DataWarning, match="left out row 5"):
        assert read(TABLE + note).numbers("riders").tolist() == [120, 85, 140]


def test_a_last_row_of_blanks_is_no_footnote(read):
    assert len(read(TABLE + "Quay,\n")) == 4


def test_every_row_of_a_feed_is_data(tmp_path):
    (tmp_path / "stop_times.txt").write_text("trip_id,x\nA,1204\nB,873\nSUM,2077\nNote: closed,\n")
    assert len(FeedFiles(tmp_path).required("stop_times.txt")) == 4


def test_blocks_may_end_anywhere(read, monkeypatch):
    for name, size in (("_BLOCK_CHARACTERS", 70), ("_FOOTER_CHARACTERS", 40), ("_MIN_BYTES_FOR_ARROW", 0)):
        monkeypatch.setattr(delimited, name, size)
    monkeypatch.setattr(packed, "_MAX_PLAIN_BYTES", 100)
    notes = ["one\ntwo\nthree" if row % 11 == 0 else f"é, {row}" for row in range(60)]
    text = "id,note\n" + "".join(f'{row},"{note}"\n' + ",\n" * (row == 30) for row, note in enumerate(notes))
    with pytest.warns(DataWarning, match="left out row 63"):
        table = read(text + "Source: a survey")
    assert table.labels("note").tolist() == notes
    assert table.numbers("id").tolist() == list(range(60))
    assert table.place(59).endswith("row 62")


LABELS = st.text("abcéЖ東 ,;|\"'\n", max_size=8).map(lambda text: f"r{text}x")
ROWS = st.lists(st.tuples(LABELS, st.integers(-(10**6), 10**6), st.integers(-(10**6), 10**6)), min_size=1, max_size=8)


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(
    rows=ROWS,
    form=st.sampled_from([",", ";", "\t", "|", "xlsx", "parquet", "dta"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    packing=st.sampled_from(["", ".gz", ".zip"]),
)
def test_any_table_reads_back_equal(tmp_path_factory, rows, form, encoding, newline, quoting, packing):
    frame = pd.DataFrame(rows, columns=["name", "riders", "fare"])
    frame["fare"] /= 100
    content = io.BytesIO()
    if form == "xlsx":
        frame.to_excel(content, index=False, engine="xlsxwriter")
    elif form == "parquet":
        frame.to_parquet(content)
    elif form == "dta":
        frame.to_stata(content, write_index=False, version=118)
    else:
        decimal = "," if form == ";" else "."
        text = frame.to_csv(index=False, sep=form, decimal=decimal, lineterminator=newline, quoting=quoting)
        content.write(text.encode(encoding))
    name = f"table.{form if form.isalpha() else 'csv'}"
    raw = content.getvalue()
    path = tmp_path_factory.getbasetemp() / (name + packing)
    path.write_bytes({"": raw, ".gz": gzip.compress(raw), ".zip": zipped({name: raw})}[packing])

    table = read_table(path, ReadOptions(totals="keep"))  # a drawn row may be the sum of others
    assert table.labels("name").tolist() == frame["name"].tolist()
    assert table.numbers("riders").tolist() == frame["riders"].tolist()
    assert table.numbers("fare").tolist() == frame["fare"].tolist()
