"""Fitting with Biogeme, and exporting for it."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from demand.biogeme.folder import EXPORT
from demand.biogeme.script import SCRIPT, check_has_script, script_files
from demand.errors import ModelError
from demand.estimation.estimate import solve
from demand.estimation.newton import Evaluation, Maximum
from demand.estimation.sample import Sample, Solution
from demand.estimation.space import BINDING_SLACK, ParameterSpace
from demand.estimation.starts import default_values

_RESULTS = "biogeme_results.json"  # which the script writes
_MAX_CAUSE = 500  # characters of Biogeme's last line of errors that a message quotes
_SAME_LOGLIKE = 1e-3  # Biogeme's tolerance leaves it nearer than this to a maximum
_LAMBDA_START = 0.9  # inside the range, and off its bound
_INNER_LAMBDA_START = 0.7  # below its parent's
_SPREAD_START = 0.1  # at 0 a spread has no slope

_FROM_ITS_OWN = "Biogeme searched from its own start, which owes nothing to modeshift's estimates."
_FROM_OURS = (
    "Biogeme started from modeshift's estimates, rounded, because {why}. So it confirms this maximum, but did not find "
    "it independently."
)
_MANY_OPTIMA = "latent classes have many maxima and no fixed order"
_TOO_SLOW = "with overlapping nests its search from afar is too slow"
_FELL_SHORT = "from its own start it did not reach as high a likelihood"
_ERRORS = "Its standard errors come from its own Hessian and scores. It was given {shared}."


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
    """Estimates, likelihood, Hessian and scores are Biogeme's. The solution's notes say what it took from us."""
    check_has_script(sample)
    check_installed()
    ours = solve(sample)  # which also names any parameter that cannot be estimated
    if not ours.space.free:
        raise ModelError("Every parameter is fixed, so Biogeme has nothing to estimate. Use the default engine.")

    if sample.model.mixture.segmentation.multi_start:
        maximum, start_note = _search(sample, ours.space, _rounded_values(ours)), _FROM_OURS.format(why=_MANY_OPTIMA)
    elif sample.model.kernel.nests_overlap:
        maximum, start_note = _search(sample, ours.space, _rounded_values(ours)), _FROM_OURS.format(why=_TOO_SLOW)
    elif own := _search_alone(sample, ours):
        maximum, start_note = own, _FROM_ITS_OWN
    else:
        maximum, start_note = _search(sample, ours.space, _rounded_values(ours)), _FROM_OURS.format(why=_FELL_SHORT)
    shared = "the data as modeshift read them" + (", and its draws" if sample.model.mixture.random.coefficients else "")
    return replace(ours, maximum=maximum, engine_notes=(start_note, _ERRORS.format(shared=shared)))


def _search_alone(sample: Sample, ours: Solution) -> Maximum | None:
    """Biogeme's maximum from a start that owes nothing to our estimates; None if it ends lower than ours, or fails."""
    try:
        maximum = _search(sample, ours.space, _neutral_values(sample))
    except ModelError:  # if the start was not the cause, the next search raises it again
        return None
    is_as_high = maximum.loglike > ours.maximum.loglike - _SAME_LOGLIKE
    return maximum if is_as_high and (maximum.failure is None or ours.maximum.failure) else None


def _search(sample: Sample, space: ParameterSpace, starts: Mapping[str, float]) -> Maximum:
    results = _run(sample, starts)
    point = space.vector(results["estimates"])
    slack = space.constraints.slack(point)
    if (slack < -BINDING_SLACK).any():
        raise ModelError(
            "Biogeme's lambda for a nest exceeds its parent's, which it cannot prevent. Fix or bound them."
        )
    order = [list(results["estimates"]).index(name) for name in space.free]
    scores = np.array(results["scores"])[order]
    evaluation = Evaluation(
        loglike=results["loglike"],
        gradient=scores.sum(axis=1),  # which is sure to be weighted as the likelihood is
        hessian=np.array(results["hessian"])[np.ix_(order, order)],
        scores=lambda: scores,
    )
    failure = None if results["converged"] else "Biogeme stopped short of its tolerance"
    return Maximum(point, evaluation, slack < BINDING_SLACK, results["iterations"], failure)


def _neutral_values(sample: Sample) -> dict[str, float]:
    """The user's starts; otherwise 0, but with lambdas, spreads and shapes where the likelihood has a slope in them."""
    model = sample.model
    mixing = model.mixture.random
    tastes = default_values(sample.utilities, sample.pooled_space.parameters)
    for name in mixing.log_scaled:
        tastes[name] = 0.0
    defaults = {names[name]: value for names in model.segment_names.values() for name, value in tastes.items()}
    defaults |= dict.fromkeys(model.lambda_names, _LAMBDA_START)
    defaults |= {inner: _INNER_LAMBDA_START for inner, _ in model.lambda_orderings}
    defaults |= dict.fromkeys(map(mixing.diagonal_spread, mixing.distributions), _SPREAD_START)
    return sample.space.values(sample.space.start(defaults))


def _rounded_values(solution: Solution) -> dict[str, float]:
    """Our estimates to one figure: far enough that Biogeme must search, and near enough to find the same maximum."""
    space = solution.space
    rounded = {name: float(f"{value:.1g}") for name, value in solution.values.items()}
    return space.values(space.without_starts().start(rounded))


def _run(sample: Sample, starts: Mapping[str, float]) -> dict[str, Any]:
    """Run the script in a folder and a process of its own, and read what it found."""
    with tempfile.TemporaryDirectory() as folder:
        EXPORT.write(folder, script_files(sample, starts), False)
        command = [sys.executable, str(Path(folder, SCRIPT))]
        process = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
        if process.returncode:
            error_lines = process.stderr.strip().splitlines()
            cause = error_lines[-1] if error_lines else f"exit status {process.returncode}"
            raise ModelError(
                f"Biogeme failed: {cause[:_MAX_CAUSE]}. Export its script to look closer, or use the default engine."
            )
        return json.loads(Path(folder, _RESULTS).read_text(encoding="utf-8"))
