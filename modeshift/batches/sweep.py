"""A study run over a grid or a Latin hypercube of any of its keys."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from modeshift.batches.saved_cases import SavedCases
from modeshift.errors import StudyError, gathered_warnings, warn
from modeshift.report.result import Result
from modeshift.report.sweep import FAILED, Figures, case_figures, failed_case, sweep_section
from modeshift.sampling import latin_hypercube
from modeshift.study import runner
from modeshift.study.advice import advising_on_keys
from modeshift.study.cases import is_calibrated
from modeshift.study.loading import Study, StudySource
from modeshift.study.parcel import Parcel
from modeshift.study.periods import first_period
from modeshift.workers import attempted, each_answer, running_on
from survey_data import InputError
from survey_data.outputs import check_writable

MAX_CASES = 100_000

Overrides = Mapping[str, Any]  # one case: the value of each varied key


def sweep(
    study: StudySource,
    vary: Mapping[str, Sequence[Any]],
    overrides: Mapping[str, Any] | None = None,
    *,
    samples: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Run a study many times. The result's table ``sweep.cases`` has a row for each run.

    Each case is a whole study, with its own calibration. So where riders are calibrated to observed ones, varying a key
    of [service] changes what is taken for today's service, and every case has the same riders. To see how riders
    respond to a change, vary the key within a policy, as in ``"policies.new.service.fare"``.

    Args:
        study: A TOML file, a folder that holds study.toml, or the same keys as a dictionary.
        vary: By dotted key, the values to try, in the unit that the key names. Every combination is a case. With
            `samples`, the low and the high end of each key's range instead.
        overrides: Keys to replace in every case, such as ``{"service.fare": 2}``.
        samples: The number of cases to draw as a Latin hypercube, with the study's seed, in place of a grid.
        folder: Each finished case is kept in its subfolder ``cases``, and is not run again while the inputs are the
            same.
        workers: The number of processes on this machine. By default, cases run one by one in this process.
        scheduler: The address of a Dask cluster to use instead.
        progress: Called with a few words as each case finishes.

    Returns:
        A result whose table ``sweep.cases`` has each case's varied keys, its `status` ("done", "not solved" or
        "failed"), any `message`, and its figures. A case that is not done stops no other, and is counted in `failures`.

    Raises:
        InputError: Nothing is varied, there are over 100,000 cases, a range cannot be sampled, or the first, the middle
            and the last case are all stated wrongly.

    Example:
        >>> import pandas as pd
        >>> routes = pd.DataFrame({"route": ["A"], "riders_per_h": [120], "round_trip_min": [30]})
        >>> service = {"kind": "timed-transfer", "routes": routes, "operation": "uncoordinated"}
        >>> service |= {"wait_value_per_h": 12, "ride_value_per_h": 6}
        >>> cases = sweep({"service": service}, {"service.vehicle_cost_per_h": [40, 160]}).tables["sweep.cases"]
        >>> cases["service.vehicles"].round(1).tolist()
        [3.0, 1.5]
    """
    loaded = Study.load(study, overrides)
    with advising_on_keys():
        cases = _cases(loaded, vary, samples)
    parcel = Parcel.of(loaded, list(vary.values()))
    if folder:
        check_writable(Path(folder))
    saved = SavedCases(folder, parcel, cases) if folder else None
    figures = saved.load() if saved else {}
    resumed = len(figures)
    with gathered_warnings() as messages:
        _warn_of_recalibration(_first_sound_case(loaded, cases), list(vary))
        jobs = [_Job(number, parcel, case) for number, case in enumerate(cases) if number not in figures]
        with running_on(workers, scheduler):
            for number, row in each_answer(_run_case, jobs, if_lost=_lost_case):
                figures[number] = row
                if saved and row["status"] != FAILED:
                    saved.save(number, row)
                if progress:
                    progress(f"{len(figures):,} of {len(cases):,} cases")
        section = sweep_section(cases, figures, sampled=samples is not None, resumed=resumed)
    return runner.finish(loaded, [section], messages)


def _cases(study: Study, vary: Mapping[str, Sequence[Any]], samples: int | None) -> Sequence[Overrides]:
    """Every point of the grid, or of the Latin hypercube."""
    if not vary:
        count = 0
    elif samples is None:
        count = math.prod(len(values) for values in vary.values())
    else:
        count = samples
    if not 1 <= count <= MAX_CASES:
        raise StudyError(f"A sweep needs a key to vary, and 1 to {MAX_CASES:,} cases; this has {count:,}.")
    if samples is not None:
        return latin_hypercube(vary, samples, study.top.seed)
    return [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]


def _first_sound_case(study: Study, cases: Sequence[Overrides]) -> Study:
    """The first, the middle or the last case, whichever first passes its checks.

    If none does, the fault is taken to be the study's, and ends the sweep before any work is spent on it.
    """
    faults = []
    for case in (cases[0], cases[len(cases) // 2], cases[-1]):
        try:
            candidate = study.overridden(case, study.source)
            runner.check_study(candidate)
        except InputError as error:
            faults.append(error)
        else:
            return candidate
    raise faults[0]


def _warn_of_recalibration(study: Study, varied: list[str]) -> None:
    service_keys = [name for name in varied if name.startswith("service.")]
    if service_keys and is_calibrated(first_period(study)):
        name = service_keys[0]
        warn(
            f"Each case takes its {name} for today's, and is calibrated to the same observed riders. To see how "
            f"riders answer a change, vary policies.NAME.{name} instead."
        )


@dataclass(frozen=True, eq=False)
class _Job:
    """All that a worker needs to run one case."""

    number: int
    parcel: Parcel
    case: Overrides


def _lost_case(job: _Job, reason: str) -> tuple[int, Figures]:
    return job.number, failed_case(reason)


def _run_case(job: _Job) -> tuple[int, Figures]:
    """The case's number, as answers come in any order, and its figures."""

    def solve() -> Figures:
        with job.parcel.opened() as study, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the result holds them, and they are counted among its figures
            return case_figures(runner.run_study(study.overridden(job.case, study.source), lambda _: None))

    answer = attempted(solve)
    return job.number, failed_case(answer) if isinstance(answer, str) else answer
