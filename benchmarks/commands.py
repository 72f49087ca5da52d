"""Whole commands, and the design of an experiment."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import modeshift
from benchmarks.measure import Row, timed
from modeshift.study.experiment import read_experiment
from modeshift.study.loading import Study
from tests.modeshift.studies import one_route
from tests.real_data import ROOT
from tests.supply.papers import example


def command_seconds(*arguments: str) -> float:
    def job() -> None:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, "-m", "modeshift", *arguments], cwd=folder, check=True, capture_output=True)

    _, seconds = timed(job, budget_s=30)
    return seconds


def commands() -> Iterator[Row]:
    for name in ("--help", "demo"):
        yield {"Command": f"`modeshift {name}`", "Seconds": f"{command_seconds(name):.3g}"}


def experiment() -> Iterator[Row]:
    plan = read_experiment(Study.load(ROOT / "modeshift" / "examples" / "stated-preference"))
    design, seconds = timed(plan.design)
    random = np.random.default_rng(0)
    best = min(plan.d_error(plan.assess(plan.random_levels(random)).information) for _ in range(1000))
    yield {
        "Case": "36 blocks of 10",
        "Seconds": f"{seconds:.3g}",
        "D-error": f"{design.d_error:.4g}",
        "Best of 1,000 random designs": f"{best:.4g}",
    }


def batches() -> Iterator[Row]:
    """Lee and Schonfeld's routes, driven by an invented logit, with a free fare as the policy."""
    study = one_route()
    transfers = example("terminal").transfers
    study["markets"]["file"] = pd.DataFrame(
        [(*pair, 4 * riders, riders) for pair, riders in transfers.items() if riders],
        columns=["origin", "destination", "travellers_per_h", "riders_per_h"],
    )
    routes = pd.read_csv(ROOT / "modeshift" / "examples" / "terminal" / "routes.csv")
    study["service"] |= {"routes": routes, "operation": "best", "clock_face": True, "vehicle_cost_per_h": 40}
    study["policies"] = {"free": {"service": {"fare": 0}}}
    yield _draws_row(study, redesign=False, workers=1)
    yield _draws_row(study, redesign=True, workers=1)
    yield _draws_row(study, redesign=True, workers=2)


def _draws_row(study: dict[str, Any], redesign: bool, workers: int, draws: int = 200) -> Row:
    overrides = {"uncertainty": {"draws": draws, "redesign": redesign, "inputs": {"markets.growth": [0.8, 1.2]}}}
    started = draws_started = time.perf_counter()

    def note_step(step: str) -> None:
        nonlocal draws_started
        if not step.endswith("draws"):  # the draws start after the last step of any other kind
            draws_started = time.perf_counter()

    result = modeshift.run(study, overrides, workers=workers, progress=note_step)
    ended = time.perf_counter()
    return {
        "Draws": str(draws),
        "`redesign`": str(redesign).lower(),
        "Workers": str(workers),
        "Seconds in all": f"{ended - started:.3g}",
        "For the draws": f"{ended - draws_started:.3g}",
        "Failed": str(result.to_dict()["uncertainty"]["failed"]),
    }
