import json
import os
import shutil
import signal
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

import modeshift
from modeshift.cli import app
from modeshift.report.section import Exhibit, Section
from modeshift.study import runner
from survey_data import InputError, replacement
from survey_data.outputs import MANIFEST

SERVICE = """[service]
kind = "timed-transfer"
routes = "routes.csv"
operation = "uncoordinated"
vehicle_cost_per_h = 80
wait_value_per_h = 12
ride_value_per_h = 6
"""
CHOICE = """survey.file = "survey.csv"
choice.parameters = ["b"]
choice.alternatives = {bus = "b * bus", car = "b * car"}
"""


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(modeshift.Result, "to_html", lambda result: repr(result))  # charts are slow
    Path("service.toml").write_text(SERVICE)
    Path("choice.toml").write_text(CHOICE)
    Path("routes.csv").write_text("route,round_trip_min,riders_per_h\nMain,60,120\n")
    Path("survey.csv").write_text("bus,car,choice\n" + "1,2,bus\n3,1,car\n2,5,bus\n1,3,car\n" * 10)

    def call(command, status=0):
        result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.stderr

    return call


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and replacement.JOURNAL not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.mark.parametrize("spelling", ["survey.csv", "absent/../survey.csv", "soft.csv", "hard.csv"])
def test_no_spelling_of_an_input_is_written_over(call, spelling):
    Path("soft.csv").symlink_to("survey.csv")
    os.link("survey.csv", "hard.csv")
    before = contents(".")
    assert "is an input" in call(f"predict choice.toml survey.csv --out {spelling}", 2)
    assert contents(".") == before


def test_a_table_of_a_section_that_is_not_run_is_an_input_too(call):
    Path("both.toml").write_text(CHOICE + SERVICE)
    assert "is an input" in call("predict both.toml survey.csv --out routes.csv", 2)


def test_force_does_not_reach_an_input(call):
    Path("out/tables").mkdir(parents=True)
    shutil.copy("routes.csv", "out/tables/service_routes.csv")
    before = contents("out")
    reading = {"service.routes": "out/tables/service_routes.csv"}
    assert "is an input" in call(
        "run service.toml --out out --force --set service.routes=out/tables/service_routes.csv", 2
    )
    with pytest.raises(InputError, match="is an input"):
        modeshift.run("service.toml", reading).write("out", force=True)
    assert contents("out") == before


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("run choice.toml", "tables/summary.csv"),
        ("run choice.toml", "model.json"),
        ("biogeme choice.toml", "biogeme_model.py"),
    ],
)
def test_an_edit_is_refused_before_solving_and_replaced_by_force(call, monkeypatch, command, name):
    call(f"{command} --out out")
    call(f"{command} --out out")
    first = contents("out")
    Path("out", name).write_text("mine")
    with monkeypatch.context() as patch:
        patch.setattr(runner, "run", lambda *_, **__: pytest.fail("it was solved"))
        assert name in call(f"{command} --out out", 2)
    assert Path("out", name).read_text() == "mine"
    call(f"{command} --out out --force")
    assert Path("out", name).read_bytes() == first[name]


def test_a_users_design_is_kept(call):
    call("example stated-preference sp")
    Path("sp/design.csv").write_text("mine")
    for command in ("design", "simulate"):
        assert "design.csv" in call(f"survey {command} sp --out sp", 2)
    assert Path("sp/design.csv").read_text() == "mine"


@pytest.mark.parametrize("checksums", [True, False])
def test_a_run_takes_the_last_ones_model_away_and_leaves_the_rest(call, checksums):
    call("run choice.toml --out out")
    if not checksums:
        Path("out", MANIFEST).unlink()
    call("biogeme choice.toml --out out")
    Path("out/notes.txt").write_text("mine")
    call("run service.toml --out out")
    found = contents("out")
    listed = json.loads(found["results.json"])["files"]
    assert set(found) == {*listed, "results.json", MANIFEST, "notes.txt", "biogeme_model.py", "biogeme_data.csv"}
    assert "has no model.json" in call("predict out survey.csv", 2)


def test_an_edit_is_seen_in_a_folder_without_checksums(call):
    call("run service.toml --out out")
    Path("out", MANIFEST).unlink()
    table = Path("out/tables/service_routes.csv")
    table.write_bytes(table.read_bytes().replace(b"Main", b"Mine"))
    later = Path("out/results.json").stat().st_mtime + 60
    os.utime("out/report.html", (later, later))
    assert "holds 'report.html' and 'tables/service_routes.csv'," in call("run service.toml --out out", 2)


def small_result(title, *names):
    section = Section("part", "Part", files=dict.fromkeys(names, title.encode))
    return modeshift.Result(title, [section])


def write_and_die(result, folder, step):
    """Write in a child that is killed at its `step`th change to the disk. Return whether it got that far."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads; the child uses none
        child = os.fork()
    if child == 0:
        changes = []

        def count(event, _):
            if event in ("os.rename", "os.link", "os.remove", "os.rmdir", "tempfile.mkstemp", "os.mkdir"):
                changes.append(event)
                if len(changes) == step:
                    os.kill(os.getpid(), signal.SIGKILL)

        try:
            sys.addaudithook(count)
            result.write(folder)
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux exchanges folders")
@pytest.mark.parametrize("working_there", [False, True])
def test_a_run_killed_while_it_writes_leaves_one_whole_run(call, tmp_path, monkeypatch, working_there):
    old, new = small_result("old", "model.json", "gtfs/a.zip"), small_result("new", "skims/b.omx")
    folder = tmp_path / "out"
    old.write(folder)
    (folder / "notes.txt").write_text("mine")
    before = contents(folder)
    if working_there:
        monkeypatch.chdir(folder)
    outcomes = []
    for step in range(1, 200, 4):
        if not write_and_die(new, folder, step):
            break
        if working_there:
            assert not {"model.json", "skims/b.omx"} <= set(contents(folder))
            replacement.recover(folder)
        found = contents(folder)
        outcomes.append(found == before)
        if found != before:
            listed = json.loads(found["results.json"])["files"]
            assert set(found) == {*listed, "results.json", MANIFEST, "notes.txt"} and found["report.html"] == b"new"
            break
    assert sum(outcomes) >= 3
    new.write(folder)
    assert not list(tmp_path.rglob(".modeshift-*")) and (folder / "notes.txt").read_text() == "mine"
    assert not (folder / "gtfs").exists() and Path.cwd().exists()


def test_a_failed_move_is_undone_at_once(call, monkeypatch):
    small_result("old", "model.json").write("out")
    before, move = contents("out"), replacement._move

    def failing(source, target):
        if source.parts[-2:] == ("new", "report.html"):
            raise PermissionError(13, "Permission denied")
        move(source, target)

    monkeypatch.setattr(replacement, "_move", failing)
    monkeypatch.chdir("out")
    with pytest.raises(InputError, match="cannot be written"):
        small_result("new").write(".")
    assert contents(".") == before


def test_a_table_too_wide_for_a_sheet_is_left_out_with_a_note(call):
    wide = Section("part", "Part", tables={"wide": Exhibit("Wide", pd.DataFrame([range(16_385)]))})
    with pytest.warns(modeshift.StudyWarning, match="left out of results.xlsx"):
        replace(small_result("t"), sections=[wide]).write("out")
    book = CalamineWorkbook.from_path("out/results.xlsx")
    assert book.sheet_names == ["summary"] and "part_wide" in str(book.get_sheet_by_index(0).to_python())
    assert Path("out/tables/part_wide.csv").read_text("utf-8").endswith(",16384\n")


def test_a_closed_pipe_loses_nothing(call):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "modeshift", "run", "service.toml", "--out", "out"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writer)
    assert done.returncode == 0 and "Error" not in done.stderr and Path("out/results.json").exists()


@pytest.mark.parametrize("second", ["service.wait_value_per_h", "service.wait_value_per_min"])
def test_a_key_is_varied_once(call, second):
    assert "twice" in call(f"sweep service.toml --vary service.wait_value_per_h=1,2 --vary {second}=3,4", 2)
    assert "later one counts" in call(f"check service.toml --set service.wait_value_per_h=1 --set {second}=3")


def test_running_out_of_memory_is_one_message(call, monkeypatch):
    monkeypatch.setattr(runner, "run", lambda *_, **__: bytearray(2**62))
    message = call("run service.toml", 2)
    assert message.startswith("Error: Memory ran out") and message.count("\n") == 1
