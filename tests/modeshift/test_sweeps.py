import json
import os
import signal

import pandas as pd
import pytest
from typer.testing import CliRunner

import modeshift
from modeshift.cli import app
from survey_data import InputError
from tests.modeshift.studies import one_route, warned

pytestmark = pytest.mark.filterwarnings("ignore::modeshift.StudyWarning")
FARES = {"service.fare": [0, 0.5, 1, 2]}


def on_disk(folder):
    study = one_route()
    study["markets"]["file"].to_csv(folder / "markets.csv", index=False)
    study["markets"]["file"] = str(folder / "markets.csv")
    return study


def cases(result):
    return result.tables["sweep.cases"]


def test_a_grid_gives_what_single_runs_do_and_a_failure_stops_nothing():
    result = modeshift.sweep(one_route(), {"service.fare": [0, -1, 2], "markets.growth": [1, 0.1]})
    assert cases(result)["status"].tolist() == ["done", "not solved", "failed", "failed", "done", "not solved"]
    assert cases(result)["welfare.total_per_h"][[0, 4]].tolist() == pytest.approx([366.9874, 268.7561], abs=1e-3)
    assert "`fare` is '-1'" in cases(result)["message"][2] and "4 cases" in result.failures[0]


def test_a_hypercube_fills_every_stratum():
    table = cases(modeshift.sweep(one_route(), {"service.fare": [0, 2], "markets.growth": [1, 3]}, samples=4))
    assert sorted(table["service.fare"] // 0.5) == sorted((table["markets.growth"] - 1) // 0.5) == [0, 1, 2, 3]


def test_an_interrupted_sweep_resumes_but_not_once_an_input_has_changed(tmp_path):
    def interrupt(step):
        if step.startswith("2 of"):
            raise KeyboardInterrupt

    def again():
        return modeshift.sweep(study, FARES, folder=tmp_path)

    study = on_disk(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        modeshift.sweep(study, FARES, folder=tmp_path, progress=interrupt)
    resumed = again()
    assert resumed.to_dict()["sweep"]["resumed"] == 2
    pd.testing.assert_frame_equal(cases(resumed), cases(modeshift.sweep(study, FARES, workers=2)))
    next((tmp_path / "cases").iterdir()).write_text("{")
    assert again().to_dict()["sweep"]["resumed"] == 3
    (tmp_path / "markets.csv").write_text("origin,destination,travellers_per_h\nA,terminal,700\n")
    assert again().to_dict()["sweep"]["resumed"] == 0


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_cluster_needs_no_shared_disk_and_survives_the_loss_of_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    study, fares = on_disk(tmp_path), {"service.fare": [n / 10 for n in range(16)]}
    expected, killed = cases(modeshift.sweep(study, fares)), []
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path,
    }
    with distributed.LocalCluster(**options) as cluster:

        def sabotage(step):
            if not killed:
                (tmp_path / "markets.csv").unlink()
                killed.append(cluster.workers[0].pid)
                os.kill(killed[0], signal.SIGKILL)

        found = modeshift.sweep(study, fares, scheduler=cluster.scheduler_address, progress=sabotage)
    assert killed
    pd.testing.assert_frame_equal(cases(found), expected)


def test_the_command(tmp_path):
    study = modeshift.copy_example("rail-feeder", tmp_path / "line")
    arguments = [
        "sweep",
        str(study),
        "--vary",
        "service.bus_cost_per_h=60:80:2",
        "--vary",
        "service.accounting=physical,published",
    ]
    result = CliRunner().invoke(app, [*arguments, "--json", "--out", str(tmp_path / "out")], catch_exceptions=False)
    rows = json.loads(result.stdout)["sweep"]["cases"]
    assert [row["service.bus_cost_per_h"] for row in rows] == [60, 60, 80, 80]
    assert rows[1]["service.objective"] < rows[0]["service.objective"] < rows[2]["service.objective"]
    assert (tmp_path / "out" / "tables" / "sweep_cases.csv").exists()
    assert "cannot be read" in CliRunner().invoke(app, [*arguments, "--vary", "seed=1:2"]).stderr


def test_a_misspelt_key_ends_it_at_once():
    with pytest.raises(InputError, match="`fair` is not a key"):
        modeshift.sweep(one_route(), {"service.fair": [1, 2]})


def test_a_sweep_that_would_calibrate_its_own_change_away_is_warned_of():
    study = one_route(riders_per_h=100) | {"policies": {"new": {"service": {"fare": 1}}}}
    result = modeshift.sweep(study, {"service.fare": [1.5, 2]})
    assert cases(result)["equilibrium.riders_per_h"].tolist() == pytest.approx([100, 100])
    assert warned(result, "vary policies.NAME.service.fare instead")
    assert not warned(modeshift.sweep(study, {"policies.new.service.fare": [0, 1]}), "instead")
