"""Whole commands, and the design of an experiment."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, timed
from modeshift.analyses.experiment import read_experiment
from modeshift.study.loading import Study
from tests.real_data import ROOT


def command_seconds(*arguments: str) -> float:
    def job() -> None:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, "-m", "modeshift", *arguments], cwd=folder, check=True, capture_output=True)

    return timed(job, 30)[1]


def commands() -> Iterator[Row]:
    for name in ("--help", "demo"):
        yield {"Command": f"`modeshift {name}`", "Seconds": f"{command_seconds(name):.3g}"}


def experiment() -> Iterator[Row]:
    plan = read_experiment(Study.load(ROOT / "modeshift" / "examples" / "stated-preference"))
    design, seconds = timed(plan.design)
    random = np.random.default_rng(0)
    best = min(plan.d_error(plan.judge(plan.random_levels(random))[0]) for _ in range(1000))
    yield {
        "Case": "36 blocks of 10",
        "Seconds": f"{seconds:.3g}",
        "D-error": f"{design.d_error:.4g}",
        "Best of 1,000 random designs": f"{best:.4g}",
    }
