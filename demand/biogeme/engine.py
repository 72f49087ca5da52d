"""Fitting with Biogeme, and exporting for it."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from demand.biogeme.script import SCRIPT, script_files
from demand.errors import ModelError
from demand.estimation.newton import Evaluation, Summit
from demand.estimation.sample import Sample, Solution
from survey_data.files import write_atomically


def check_installed() -> None:
    if importlib.util.find_spec("biogeme") is None:
        raise ModelError(
            'The Biogeme engine is not installed. In the folder of modeshift, run: pip install ".[biogeme]" '
            "(about 1.1 GB, and it holds pandas below 3). Or use the default engine."
        )


def rough_start(solution: Solution) -> dict[str, float]:
    """Our estimates to one figure: far enough that Biogeme must climb, and near enough to climb the same hill."""
    space = solution.space
    rounded = {name: float(f"{value:.1g}") for name, value in solution.values.items()}
    return space.values(space.without_starts().start(rounded))


def export(sample: Sample, solution: Solution, folder: str | os.PathLike[str]) -> Path:
    for name, content in script_files(sample, rough_start(solution)).items():
        write_atomically(Path(folder, name), content)
    return Path(folder, SCRIPT)


def solve_with_biogeme(sample: Sample) -> Solution:
    """Estimates, likelihood and Hessian are Biogeme's. The scores for robust errors are ours, at its estimates."""
    check_installed()
    ours = sample.model.family.solve(sample)  # which also names any parameter that cannot be estimated
    space = ours.space
    if not space.free:
        raise ModelError("Every parameter is fixed, so Biogeme has nothing to estimate. Use the default engine.")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, str(export(sample, ours, folder))]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
        if run.returncode:
            cause = (run.stderr.strip().splitlines() or [f"exit status {run.returncode}"])[-1]
            raise ModelError(
                f"Biogeme failed: {cause[:500]}. Export its script to look closer, or use the default engine."
            )
        found = json.loads(Path(folder, "biogeme_results.json").read_text(encoding="utf-8"))

    order = [list(found["estimates"]).index(name) for name in space.free]
    point = space.vector(found["estimates"])
    room = space.normals @ point - space.floors
    if (room < -1e-9).any():
        raise ModelError(
            "Biogeme's lambda for a nest exceeds its parent's, which it cannot prevent. Fix or bound them."
        )
    gradient, hessian = np.array(found["gradient"])[order], np.array(found["hessian"])[np.ix_(order, order)]
    scores = ours.likelihood(point, sample.choices.weights).scores
    failure = None if found["converged"] else "Biogeme stopped short of its tolerance"
    summit = Summit(
        point, Evaluation(found["loglike"], gradient, hessian, scores), room < 1e-9, found["iterations"], failure
    )
    return replace(ours, summit=summit)
