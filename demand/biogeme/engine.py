"""Fitting with Biogeme, and exporting for it."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from demand.biogeme.folder import EXPORT
from demand.biogeme.script import SCRIPT, script_files
from demand.errors import ModelError
from demand.estimation.estimate import solve
from demand.estimation.newton import Evaluation, Maximum
from demand.estimation.sample import Sample, Solution
from demand.estimation.space import BINDING_SLACK

_RESULTS = "biogeme_results.json"  # which the script writes
_MAX_CAUSE = 500  # characters of Biogeme's last line of errors that a message quotes


def check_installed() -> None:
    """Raise `ModelError`, with how to install it, unless Biogeme can be imported."""
    if importlib.util.find_spec("biogeme") is None:
        raise ModelError(
            'The Biogeme engine is not installed. In the folder of modeshift, run: pip install ".[biogeme]" '
            "(about 1.1 GB, and it holds pandas below 3). Or use the default engine."
        )


def export(sample: Sample, solution: Solution, folder: str | os.PathLike[str], force: bool = False) -> Path:
    """Write the script and the files that it reads, and return the script's path."""
    EXPORT.write(folder, script_files(sample, _rounded_values(solution)), force)
    return Path(folder, SCRIPT)


def solve_with_biogeme(sample: Sample) -> Solution:
    """Estimates, likelihood and Hessian are Biogeme's. The scores for robust errors are ours, at its estimates."""
    check_installed()
    ours = solve(sample)  # which also names any parameter that cannot be estimated
    space = ours.space
    if not space.free:
        raise ModelError("Every parameter is fixed, so Biogeme has nothing to estimate. Use the default engine.")
    results = _run(sample, ours)

    point = space.vector(results["estimates"])
    slack = space.constraints.slack(point)
    if (slack < -BINDING_SLACK).any():
        raise ModelError(
            "Biogeme's lambda for a nest exceeds its parent's, which it cannot prevent. Fix or bound them."
        )
    order = [list(results["estimates"]).index(name) for name in space.free]
    evaluation = Evaluation(
        loglike=results["loglike"],
        gradient=np.array(results["gradient"])[order],
        hessian=np.array(results["hessian"])[np.ix_(order, order)],
        scores=ours.likelihood(point, sample.choices.weights).scores,
    )
    failure = None if results["converged"] else "Biogeme stopped short of its tolerance"
    return replace(ours, maximum=Maximum(point, evaluation, slack < BINDING_SLACK, results["iterations"], failure))


def _rounded_values(solution: Solution) -> dict[str, float]:
    """Our estimates to one figure: far enough that Biogeme must search, and near enough to find the same maximum."""
    space = solution.space
    rounded = {name: float(f"{value:.1g}") for name, value in solution.values.items()}
    return space.values(space.without_starts().start(rounded))


def _run(sample: Sample, solution: Solution) -> dict[str, Any]:
    """Run the script in a folder and a process of its own, and read what it found."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, str(export(sample, solution, folder))]
        process = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
        if process.returncode:
            error_lines = process.stderr.strip().splitlines()
            cause = error_lines[-1] if error_lines else f"exit status {process.returncode}"
            raise ModelError(
                f"Biogeme failed: {cause[:_MAX_CAUSE]}. Export its script to look closer, or use the default engine."
            )
        return json.loads(Path(folder, _RESULTS).read_text(encoding="utf-8"))
