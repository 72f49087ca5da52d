"""Forks, killed workers, killed parents, and users' files that bear our packages' names."""

import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from joblib import Parallel, delayed

import modeshift
from demand.estimation import compiled, threads
from modeshift.appraisal.uncertainty import Draw, _DrawSolver
from modeshift.workers import each_answer, running_on
from supply import compiling
from tests.modeshift.studies import one_route

HOME = Path(modeshift.__file__).parents[1]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(HOME)}
HUNG_S = 120
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")


def python(folder, *arguments):
    options = {"cwd": folder, "env": ENVIRONMENT, "capture_output": True, "text": True, "timeout": HUNG_S}
    return subprocess.run([sys.executable, *arguments], **options)


@posix
def test_a_forked_pool_fits_mixed_logit_after_its_parent_has(tmp_path):
    script = """
import multiprocessing, numpy as np, pandas as pd, modeshift

def fit(_):
    random = np.random.default_rng(0)
    person, x = np.repeat(np.arange(80), 6), random.normal(size=480)
    bus = random.normal(-1, 1, 80)[person] * x + random.logistic(size=480) > 0
    table = pd.DataFrame({"person": person, "x": x, "mode": np.where(bus, "bus", "car")})
    choice = {"alternatives": {"bus": "b_x * x", "car": "0"}, "random": {"b_x": "normal"}, "draws": 100}
    choice["parameters"] = ["b_x"]
    study = {"survey": {"file": table, "choice": "mode", "respondent": "person"}, "choice": choice}
    return modeshift.run(study).model.params.tolist()

first = fit(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(fit, range(2)).get(60) == [first, first]
"""
    done = python(tmp_path, "-c", script)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("count", [2, 3, 8])
def test_the_number_of_threads_changes_no_digit(monkeypatch, count):
    random = np.random.default_rng(0)
    edges = np.array([0, 1, 3, 40, 41, 50])  # so uneven that some threads have no one
    data = random.normal(size=(50, 2, 3)), np.zeros((50, 2)), edges, random.normal(size=(2, 5, 7)), np.ones(1)
    alone = compiled.panel_logit(*data)
    monkeypatch.setattr(compiled, "_CELLS_PER_THREAD", 1)
    monkeypatch.setattr(threads, "_available_cores", lambda: count)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    np.testing.assert_equal(compiled.panel_logit(*data), alone)


@pytest.mark.parametrize("module", [threads, compiling])
def test_threads_keep_to_a_workers_share_of_the_cores(monkeypatch, module):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert module.thread_count() == 1


@posix
def test_a_killed_worker_costs_only_a_job_that_kills_it_again(tmp_path, capfd):
    def work(job):
        if job == 5 and not (tmp_path / "once").exists():
            (tmp_path / "once").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        if job == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        return job

    with running_on(2, None):
        answers = list(each_answer(work, range(1, 10), if_lost=lambda job, _: -job))
    assert sorted(answers) == [-2, 1, 3, 4, 5, 6, 7, 8, 9]
    assert "Traceback" not in capfd.readouterr().err


@posix
def test_a_job_that_a_cluster_gives_up_is_lost_and_not_awaited(tmp_path):
    pytest.importorskip("distributed")
    script = """
import dask, distributed, signal
from modeshift.workers import each_answer, running_on

def work(job):
    return signal.raise_signal(signal.SIGKILL) if job == 2 else job

dask.config.set({"distributed.scheduler.allowed-failures": 0})  # each retry would start a worker afresh
options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
with distributed.LocalCluster(local_directory=".", **options) as cluster, running_on(None, cluster.scheduler_address):
    print(sorted(each_answer(work, range(1, 6), lambda job, _: -job)))
"""
    done = python(tmp_path, "-c", script)
    assert done.stdout == "[-2, 1, 3, 4, 5]\n", done.stderr


@pytest.fixture
def second_job_is_lost(monkeypatch):
    """Stands in for the pool, which is slow to start, with the error that the test above meets."""
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    def numbered(work, number, job):
        if number == 1:
            raise TerminatedWorkerError
        return number, work(job)

    monkeypatch.setattr("modeshift.workers._numbered", numbered)


@pytest.mark.filterwarnings("ignore::modeshift.StudyWarning")
def test_a_lost_case_fails_alone_and_is_not_saved(second_job_is_lost, tmp_path):
    cases = modeshift.sweep(one_route(), {"service.fare": [0, 1, 2]}, folder=tmp_path).tables["sweep.cases"]
    assert cases["status"].tolist() == ["done", "failed", "done"] and "was killed" in cases["message"][1]
    assert len(list((tmp_path / "cases").glob("*.json"))) == 2


def test_a_lost_batch_fails_its_own_draws(second_job_is_lost, monkeypatch):
    monkeypatch.setattr(_DrawSolver, "_solve_batch", lambda _, batch: {number: {"new": 1.0} for number, _ in batch})
    answers = _DrawSolver(None, None, None, None, None, True).solve_all([Draw()] * 25, lambda _: None)
    assert [number for number, answer in enumerate(answers) if "was killed" in answer] == list(range(10, 20))


@posix
def test_work_that_needs_every_job_gives_one_error():
    with pytest.raises(modeshift.StudyError, match=r"killed.*fewer `workers`"), running_on(2, None):
        Parallel()([delayed(partial(signal.raise_signal, signal.SIGKILL))()])


@posix
def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    script = f"""
import time
from modeshift.workers import each_answer, running_on

def work(job):
    print("working", flush=True)
    time.sleep({HUNG_S})

with running_on(2, None):
    list(each_answer(work, range(2), print))
"""
    options = {"cwd": tmp_path, "env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], start_new_session=True, **options) as parent:
        assert b"working" in parent.stdout.readline()
        parent.kill()
        try:
            parent.communicate(timeout=HUNG_S / 2)  # the pipe closes when the last process that holds it ends
        except subprocess.TimeoutExpired:
            os.killpg(parent.pid, signal.SIGKILL)
            raise


@pytest.fixture
def shadows(tmp_path):
    (tmp_path / "supply").mkdir()
    for name in ("demand.py", "survey_data.py", "supply/__init__.py"):
        (tmp_path / name).write_text("print('theirs')")
    return tmp_path


def test_the_command_and_its_workers_import_none_of_the_users_files(shadows):
    modeshift.copy_example("rail-feeder", shadows)
    (shadows / "typer.py").write_text("print('theirs')")
    done = python(shadows, "-m", "modeshift", "sweep", ".", "--vary", "service.bus_cost_per_h=60,80", "--workers", "2")
    assert done.returncode == 0 and "theirs" not in done.stdout and "rename" not in done.stderr, done.stderr


def test_a_script_gets_our_packages_and_is_told_once(shadows):
    (shadows / "demand.py").write_text("""
from modeshift.workers import each_answer, running_on

def work(_):
    import demand, supply
    return demand.ChoiceFit.__name__

with running_on(2, None):
    print(*each_answer(work, [0], print))
""")
    done = python(shadows, "demand.py")
    assert done.stdout == "ChoiceFit\n", done.stderr
    assert done.stderr.count("`import supply` gives modeshift's") == 1 and "`import demand`" not in done.stderr


def test_a_script_that_has_imported_its_own_is_told_to_rename_it(shadows):
    last_line = python(shadows, "-c", "import demand, modeshift").stderr.splitlines()[-1]
    assert "demand.py has been imported as 'demand'" in last_line and "Rename" in last_line
