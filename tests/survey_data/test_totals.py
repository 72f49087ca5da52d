import numpy as np
import pandas as pd
import pytest

from survey_data import DataWarning, ReadOptions, read_table

HEADER = "route,riders,hours,fare\n"
NORTH = "Main,1204,311,1.25\nHill,873,207,2.10\nPark,2290,468,1.60\n"
SOUTH = "Quay,655,149,2.45\nMill,1731,392,1.05\nDock,948,256,1.90\n"
RIDERS = [1204, 873, 2290, 655, 1731, 948]


def read(folder, text, **options):
    (folder / "table.csv").write_text(text, encoding="utf-8")
    return read_table(folder / "table.csv", ReadOptions(**options))


SUMMARIES = {
    "any label": (NORTH + SOUTH + "Hela nätet,7701,1783,1.73\n", r"row 8 \('Hela nätet'\)"),
    "no label": (NORTH + SOUTH + ",7701,,\n", r"row 8 \(no label\)"),
    "first": ("Network,7701,1783,1.73\n" + NORTH + SOUTH, "row 2"),
    "rounded": (NORTH + SOUTH + "Network,7700,1780,\n", "row 8"),
    "average": (NORTH + SOUTH + "Typical,1283.5,297.17,1.725\n", "row 8"),
    "total and average": (NORTH + SOUTH + "All,7701,1783,\nMean,1283.5,297.2,1.73\n", "row 8.*row 9"),
    "subtotals": (f"{NORTH}North,4367,986,1.65\n{SOUTH}South,3334,797,1.8\nBoth,7701,1783,\n", "row 5.*row 9.*row 10"),
    "subtotals above": (f"Both,7701,1783,\nNorth,4367,986,\n{NORTH}South,3334,797,\n{SOUTH}", "row 2.*row 3.*row 7"),
    "sorted into the middle": (f"{NORTH}Network,7701,1783,1.73\n{SOUTH}", "row 5"),
    "an average in the middle": (f"{NORTH}Typical,1283.5,297.167,1.725\n{SOUTH}", "row 5"),
    "a block of subtotals": (f"{NORTH}{SOUTH}Alle,4367,986,1.65\nAlle,3334,797,1.8\n", "row 8.*row 9"),
    "one subtotal": (f"{NORTH}North,4367,986,1.65\n{SOUTH}", "row 5"),
}


@pytest.mark.parametrize(("rows", "says"), SUMMARIES.values(), ids=SUMMARIES)
def test_summaries_are_left_out_and_named(tmp_path, rows, says):
    with pytest.warns(DataWarning, match=f"left out {says}"):
        assert read(tmp_path, HEADER + rows).numbers("riders").tolist() == RIDERS
    assert len(read(tmp_path, HEADER + rows, totals="keep")) == rows.count("\n")


def test_a_doubtful_row_is_kept_until_the_key_settles_it(tmp_path):
    text = HEADER + NORTH + "Total,9999,1,1\n"
    with pytest.warns(DataWarning, match="kept row 5.*`totals`"):
        assert len(read(tmp_path, text)) == 4
    with pytest.warns(DataWarning, match="left out row 5"):
        assert len(read(tmp_path, text, totals="drop")) == 3


def test_workbooks_and_data_frames(tmp_path):
    frame = read(tmp_path, HEADER + NORTH + SOUTH).to_frame().set_index("route")
    frame.loc["Summe"] = frame.sum()
    frame.to_excel(tmp_path / "book.xlsx", engine="xlsxwriter")
    for source in (frame, tmp_path / "book.xlsx"):
        with pytest.warns(DataWarning, match="left out .*Summe"):
            assert read_table(source).numbers("riders").tolist() == RIDERS
    with pytest.warns(DataWarning, match="kept index 6"):
        assert len(read_table(frame.reset_index(drop=True))) == 7


def test_a_total_under_a_long_table(tmp_path):
    riders = np.random.default_rng(0).integers(100, 999, 9000)
    text = "stop,riders\n" + "".join(f"s{row},{count}\n" for row, count in enumerate(riders))
    with pytest.warns(DataWarning, match="row 9002"):
        assert read(tmp_path, f"{text}all,{riders.sum()}\n").numbers("riders").tolist() == riders.tolist()


def test_chance_raises_no_alarm(tmp_path):
    assert len(read(tmp_path, "route,headway,riders\nA,20,100\nB,20,200\nC,40,300\n")) == 3
    assert (
        len(read(tmp_path, "from,to,trips\nHub,1,80\nHub,2,20\nHub,3,100\n1,Hub,40\n1,2,30\n1,3,130\n2,Hub,20\n")) == 7
    )
    random = np.random.default_rng(1)
    for rows in (3, 4, 6, 12, 40, 300) * 5:
        survey = pd.DataFrame(random.integers(0, 6, (rows, 5))).assign(id=range(1, rows + 1))
        trips = pd.DataFrame({"from": np.arange(rows) // 4, "to": np.arange(rows) % 4})
        trips["trips"] = random.lognormal(3, 1.5, rows).round()
        assert len(read_table(survey)) == len(read_table(trips)) == rows


def test_a_through_route_as_long_as_two_others_is_kept(tmp_path):
    text = "route,length_km,run_min,stops,riders\nNorth,4.3,17,12,310\nSouth,5.8,24,17,420\nCross,10.1,41,29,505\n"
    with pytest.warns(DataWarning, match="kept row 4"):
        assert len(read(tmp_path, text)) == 3


def test_return_trips_are_not_the_totals_of_the_outward_ones(tmp_path):
    trips = {"A": 1204, "B": 873, "C": 2290}
    rows = [f"{name},terminal,{count}\nterminal,{name},{count}\n" for name, count in trips.items()]
    assert len(read(tmp_path, "origin,destination,riders\n" + "".join(rows))) == 6


def test_a_footnote_mark_is_not_a_digit(tmp_path):
    with pytest.raises(ValueError, match="'20¹', which is not a number"):
        read(tmp_path, "route,headway_min\nA,20¹\nB,30\n").numbers("headway_min")


def test_the_middle_of_even_steps_is_no_average(tmp_path):
    assert len(read(tmp_path, "route,out,back\n" + "".join(f"{n},{21 * n},{17 * n}\n" for n in range(1, 16)))) == 15
